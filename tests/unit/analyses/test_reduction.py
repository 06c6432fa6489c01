"""Buses to zones."""

from collections import Counter

import pytest

from gpu_narp import Area, InputError, Study, Tie, Unit, load_study, reduce_to_zones
from gpu_narp.analyses.reduction.zonal import COVERAGE
from gpu_narp.study.features import FEATURES
from tests.checks import agrees, run
from tests.mixed import mixed_study, with_losses_and_flow_limits


def buses(loads, capacities, lines):
    """A line is its ends, its reactance and its rating."""
    return Study(
        areas=[Area(name=name, load_mw=[load]) for name, load in loads.items()],
        units=[Unit(name=name, area=name, capacity_mw=size) for name, size in capacities.items()],
        ties=[Tie(name=ends, from_area=ends[0], to_area=ends[1], reactance=x, forward_mw=mw) for ends, x, mw in lines],
    )


def limits(study):
    return {each.name: (each.forward_mw, each.reverse_mw) for each in (*study.ties, *study.interfaces)}


def test_a_limit_is_what_the_dc_flow_allows_and_not_the_sum_of_the_ratings():
    study = buses({"A": 0, "B": 0, "C": 300}, {"A": 500}, [("AC", 1, 120), ("AB", 1, 200), ("BC", 1, 90)])
    zonal = reduce_to_zones(study, {"A": "West", "C": "East", "B": "West"})
    assert limits(zonal) == {"West-East": (180, 180)}
    assert run(zonal, 1).pool.eue.mean == run(study, 1).pool.eue.mean == 120


def test_a_line_inside_a_zone_can_set_the_limit_after_its_own_load(caplog):
    study = buses({"A": 0, "B": 30, "C": 200, "D": 50}, {"A": 500}, [("AB", 1, 100), ("BC", 1, 999), ("CD", 1, 20)])
    zonal = reduce_to_zones(study, {"A": 1, "B": 1, "C": 2, "D": 2})
    assert zonal.ties[0].forward_mw == 70 and [area.peak_mw for area in zonal.areas] == [30, 250]
    assert "30.0 MW of the peak of zone '2'" in caplog.text and "outages of 3 branches" in caplog.text


def test_a_zone_whose_ties_cannot_all_be_full_gets_an_interface():
    lines = [("AB", 1, 100), ("BC", 1, 80), ("BD", 1, 80)]
    study = buses({"A": 0, "B": 0, "C": 90, "D": 90}, {"A": 500, "C": 1, "D": 1}, lines)
    zonal = reduce_to_zones(study, {"A": "Hub", "B": "Hub", "C": "C", "D": "D"})
    assert limits(zonal) == {"Hub-C": (80, 80), "Hub-D": (80, 80), "Out of Hub": (100, 160)}
    assert run(zonal, 1).pool.eue.mean == pytest.approx(run(study, 1).pool.eue.mean)


def test_transport_ties_keep_their_losses_and_outages_and_lines_without_ratings_set_no_limit():
    study = buses({"A": 0, "B": 10}, {"A": 50}, [("AB", 1, None)])
    cable = Tie(name="Cable", from_area="B", to_area="A", forward_mw=9, loss_pct=2, forced_outage_rate=0.1)
    zonal = reduce_to_zones(study.replace(ties=[*study.ties, cable]), {"A": "A", "B": "B"})
    assert zonal.ties == (cable, Tie(name="A-B", from_area="A", to_area="B"))


def test_every_feature_is_kept_or_named(caplog):
    assert Counter(" ".join([COVERAGE.models, *COVERAGE.leaves_out]).split()) == Counter(list(FEATURES))
    study = with_losses_and_flow_limits(mixed_study(0, everything=True, days=2), 0)
    zonal = reduce_to_zones(study, {"A0": "X", "A1": "Y", "A2": "Y", "A3": "X"})
    assert sum(area.load_mw for area in zonal.areas) == pytest.approx(sum(area.load_mw for area in study.areas))
    assert [len(own) for own in (zonal.units, zonal.energy_limited)] == [len(study.units), len(study.energy_limited)]
    assert all(note in caplog.text for note in COVERAGE.left_out_of(study)[1]) and run(zonal, 2).pool.eue.mean > 0


CASE = """mpc.bus = [
1 3 0 0 0 0 1 1 0 230 5 1.1 0.9; 2 1 0 0 0 0 1 1 0 230 6 1.1 0.9; 3 1 300 0 0 0 2 1 0 230 6 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 500 0];
mpc.branch = [1 2 0 0.1 0 200 0 0 0 0 1; 2 3 0 0.1 0 90 0 0 0 0 1; 1 3 0 0.1 0 120 0 0 0 0 1];
"""


@pytest.mark.parametrize(("zones", "name"), [("area", "1-2"), ("zone", "5-6"), ("zones.csv", "West-East")])
def test_the_command_takes_a_column_or_a_table(cli, tmp_path, zones, name):
    (tmp_path / "tiny.m").write_text(CASE)
    (tmp_path / "zones.csv").write_text("Bus;Zone\n1;West\n3;East\n")  # bus 2 holds nothing
    done = cli("convert", "tiny.m", "zonal", "--zones", zones)
    assert limits(load_study("zonal"))[name][0] == 180 and name in done.out and "hide" in done.err


@pytest.mark.parametrize(
    ("zones", "table", "words"),
    [
        ("zones.csv", "bus,zone\n1,West\n", "bus '3' has no zone"),
        ("zones.csv", "bus,zone\n1,West\n33,East\n", "row 3, bus: unknown bus '33'"),
        ("zones.csv", "bus,zone\n1,West\n1,East\n", "row 3, bus: bus '1' is a duplicate"),
        ("other.csv", "", "no such file"),
        ("country", "", "Give area, zone or a CSV file"),
    ],
)
def test_bad_zones_are_refused(cli, tmp_path, zones, table, words):
    (tmp_path / "tiny.m").write_text(CASE)
    (tmp_path / "zones.csv").write_text(table)
    assert (
        words in cli("convert", "tiny.m", "zonal", "--zones", zones, status=2).err and not (tmp_path / "zonal").exists()
    )


def test_a_pypsa_network_goes_by_a_column_of_its_buses():
    network = pytest.importorskip("pypsa").Network()
    network.add("Bus", ["A", "B", "C"], country=["NO", "NO", "SE"])
    network.add("Line", ["AB", "BC", "AC"], bus0=["A", "B", "A"], bus1=["B", "C", "C"], x=1, s_nom=[200, 90, 120])
    network.add("Generator", "G", bus="A", p_nom=500)
    network.add("Load", "L", bus="C", p_set=300)
    assert limits(reduce_to_zones(network, "country")) == {"NO-SE": (180, 180)}
    with pytest.raises(InputError, match="no column 'area'"):
        reduce_to_zones(network)


@pytest.mark.long
def test_the_zones_of_rts_gmlc_lose_what_its_buses_do_for_lack_of_generation(data):
    study = load_study(data / "rts-gmlc" / "73-bus").with_load(1.2)
    zonal = reduce_to_zones(study, {area.name: area.name[0] for area in study.areas})
    of_buses, of_zones = (run(each, 400).pool for each in (study, zonal))
    expected = of_buses.by_cause["generation"].eue
    agrees(of_zones.by_cause["generation"].eue, expected.mean, expected.stderr)
    assert of_zones.by_cause["transmission"].eue.mean < of_buses.by_cause["transmission"].eue.mean
