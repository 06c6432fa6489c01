"""Losses, weights and flow limits in files."""

import pytest

from gpu_narp import FlowLimit, InputError, load_study, save_study
from tests.checks import refused, run
from tests.mixed import mixed_study, with_losses_and_flow_limits
from tests.operators import write_study


def write(folder, **tables):
    units, ties = "name,area,capacity_mw\nGas,A,500", "name,from_area,to_area,loss_pct\nAB,A,B,2.5%\n2*X,A,B,"
    write_study(folder, **{"areas": "name\nA\nB", "load": "A,B\n0,400\n0,400", "units": units, "ties": ties} | tables)
    return folder


@pytest.mark.parametrize("name", ["study", "study.xlsx"])
def test_they_are_saved_and_read_back(tmp_path, name):
    study = with_losses_and_flow_limits(mixed_study(2, everything=True, days=2), 4)
    assert study.flow_limits and any(tie.loss_pct for tie in study.ties)
    save_study(study, tmp_path / name)
    read = load_study(tmp_path / name)
    assert (read.flow_limits, read.interfaces, read.ties) == (study.flow_limits, study.interfaces, study.ties)


def test_factors_go_by_the_areas_in_the_header(tmp_path):
    table = "name;b;Limit MW;a;notes\nOne;-0,25;RAM;;from the operator\nTwo;0;unlimited;1;"
    limits = load_study(write(tmp_path, flow_limits=table, profiles="RAM\n50\n60")).flow_limits
    assert limits[0] == FlowLimit(name="One", limit_mw=[50, 60], factors={"B": -0.25})
    assert limits[1].factors == {"B": 0, "A": 1} and run(tmp_path, 1).pool.eue.mean == 200 + 160


def test_a_weight_may_come_before_a_name_in_any_case_and_a_name_may_look_like_one(tmp_path):
    study = load_study(write(tmp_path, interfaces="name,ties,forward_mw\nOne,-0.5 * ab,9\nTwo,2*X|AB,9"))
    tie_of = {tie.name: tie for tie in study.ties}
    assert [[member.weight for member in each.members(tie_of)] for each in study.interfaces] == [[-0.5], [1, 1]]
    assert study.ties[0].loss_pct == 2.5


@pytest.mark.parametrize(
    ("table", "text", "words"),
    [
        ("flow_limits", "name,limit_mw,A,Bee\nOne,5,1,1", ["Bee", "unknown area", "'B'"]),
        ("flow_limits", "name,limit_mw,A,a\nOne,5,1,1", ["appears twice"]),
        ("flow_limits", "name,limit_mw,A,A\nOne,5,1,1", ["appears twice"]),
        ("flow_limits", "name,limit_mw,A,B\nOne,5,1,x", ["row 2, B", "'x'"]),
        ("flow_limits", "name,limit_mw,A,B\nOne,5,1", ["row 2, B", "has 3 cells"]),
        ("flow_limits", "name,limit_mw,A\nOne,5,0,5", ["row 2", "no header"]),
        ("flow_limits", "name,limit_mw,A\nOne,5,5000", ["row 2, A", "above 1,000"]),
        ("flow_limits", "name,limit_mw,A\nOne,-5,1", ["row 2, limit_mw", "negative"]),
        ("flow_limits", "name,limit_mw\nOne,5", ["row 2", "no area has a factor"]),
        ("interfaces", "name,ties,forward_mw\nOne,0.5*AC,9", ["row 2, ties", "unknown tie 'AC'"]),
        ("interfaces", "name,ties,forward_mw\nOne,0.5*AB|AB,9", ["row 2, ties", "twice"]),
        ("interfaces", "name,ties,forward_mw\nOne,1e999*AB,9", ["row 2, ties", "above 1,000"]),
        ("ties", "name,from_area,to_area,loss_pct\nAB,A,B,97", ["row 2, loss_pct", "0 to 90"]),
    ],
)
def test_a_fault_is_refused_with_its_place(tmp_path, table, text, words):
    refused(write(tmp_path, **{table: text}), f"{table}.csv", *words)


def test_an_area_that_cannot_head_a_column_is_not_lost(tmp_path):
    study = load_study(write(tmp_path, areas="name,load\nA,0\nB,1\nName,0"))
    with pytest.raises(InputError, match="area 'Name' cannot head"):
        save_study(study.replace(flow_limits=[FlowLimit(name="One", limit_mw=1, factors={"Name": 1})]), tmp_path / "a")


def test_a_matpower_dc_line_loses_its_loss1(tmp_path, caplog):
    (tmp_path / "tiny.m").write_text(
        """mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 230 1 1.1 0.9];
        mpc.gen = [1 0 0 0 0 1 100 1 500 0];
        mpc.branch = [1 2 0 0.1 0 1 0 0 0 0 0];
        mpc.dcline = [1 2 1 0 0 0 0 1 1 0 80 0 0 0 0 1 0.05];"""
    )
    (tie,) = load_study(tmp_path / "tiny.m").ties
    assert (tie.forward_mw, tie.loss_pct) == (80, 5) and "LOSS0" in caplog.text and "LOSS1" not in caplog.text


def test_a_pypsa_link_sheds_what_pypsa_does():
    network = pytest.importorskip("pypsa").Network()
    network.add("Bus", ["A", "B"])
    network.add("Link", "AB", bus0="A", bus1="B", p_nom=80, efficiency=0.95)
    network.add("Generator", "G", bus="A", p_nom=60, forced_outage_rate=0.0)
    network.add("Load", "L", bus="B", p_set=100)
    study = load_study(network)
    assert (study.ties[0].forward_mw, study.ties[0].loss_pct, run(study, 1).pool.eue.mean) == (80, 5, 100 - 57)
