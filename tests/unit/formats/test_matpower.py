"""MATPOWER's DC model and the MATLAB that holds it, on cases that can be solved by hand."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_narp import Area, InputError, Settings, Study, Tie, Unit, load_results, load_study, save_study
from gpu_narp.analyses.ac.case import AcData
from gpu_narp.analyses.ac.power_flow import AcNetwork
from gpu_narp.formats.matpower.case import read_case
from gpu_narp.formats.matpower.layout import COLUMNS, FIELDS
from gpu_narp.formats.matpower.matlab import CaseFile
from tests.checks import on_every_engine, refused
from tests.systems import STORED

SHIFT_MW = 1000 * math.radians(1)  # that one degree takes off a branch with x = 0.1


KW_AND_OHMS = """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
pf = 0.8;
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
mpc.bus(:, PD) = mpc.bus(:, PD) * pf;"""


def branch(x=0.1, limit=100, tap=0, shift=0, angles="-360 360"):
    return f"1 2 0 {x} 0 {limit} 0 0 {tap} {shift} 1 {angles};"


@pytest.fixture
def write_case(tmp_path):
    """Bus 1 has 300 MW, and bus 2 has a load of 200 MW for one hour. Nothing fails."""

    def write(*branches, base=100, gs=0, gen="", after=""):
        (tmp_path / "c.load.csv").write_text("shape\n1\n")
        for kind, stem, count in (("generator", "generators", 1 + bool(gen)), ("branch", "branches", len(branches))):
            rows = "".join(f"{number + 1},0\n" for number in range(count))
            (tmp_path / f"c.{stem}.csv").write_text(f"{kind},forced_outage_rate\n{rows}")
        (tmp_path / "c.m").write_text(
            f"function mpc = c\nmpc.baseMVA = {base};\n"
            f"mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 200 0 {gs} 0 1 1 0 230 1 1.1 0.9];\n"
            f"mpc.gen = [1 0 0 Inf -Inf 1 100 1 300 0; {gen}];\nmpc.branch = [{' '.join(branches)}];\n{after}\n"
        )
        return tmp_path / "c.m"

    return write


@pytest.mark.parametrize(
    ("branches", "options", "shed"),
    [
        ([branch(tap=0.8), branch()], {}, 20),
        ([branch(), branch(shift=1)], {}, SHIFT_MW),
        ([branch(), branch(shift=1)], {"base": 1000}, 10 * SHIFT_MW),
        ([branch(), branch(shift=-1, limit=0)], {}, 0),
        ([branch(), branch(x=-0.4)], {}, 125),
        ([branch(x=0), branch()], {}, 100),
        ([branch(limit=0)], {"gs": 130}, 30),
        ([branch()], {"gs": -30}, 70),
        ([branch(limit="Inf")], {"gen": "2 0 0 0 0 1 100 1 0 -150"}, 50),
        ([branch()], {"gen": "2 0 0 0 0 1 100 1 Inf 0"}, 0),
        ([branch()], {"after": "mpc.dcline = [2 1 1 0 0 0 0 1 1 -40 5 0 0 0 0 0 0];"}, 60),
        ([branch(angles="-1 3")], {}, 200 - 3 * SHIFT_MW),
        ([branch(angles="-1 3", limit=0, shift=1)], {}, 200 - 2 * SHIFT_MW),
        ([branch(angles="-1 3", x=-0.1)], {}, 200 - SHIFT_MW),
        ([branch(angles="0 0")], {}, 100),
        ([branch(), branch()], {"after": "mpc.if.map = [7 1; 7 2]; mpc.if.lims = [7 -10 160];"}, 40),
        ([branch(), branch()], {"after": "mpc.if.map = [7 -1]; mpc.if.lims = [7 -10 160];"}, 180),
        ([branch()], {"after": "mpc.switch = [1 2 0 0 1 150 1; 1 2 0 0 0 900 1; 1 2 0 0 1 900 0];"}, 50),
        ([branch()], {"after": "mpc.storage = [2 0 0 30 100 50 70 0.8 0.9 100 0 0 0 0 0 0 1];"}, 73),
        ([branch()], {"after": "mpc.storage = [2 90 100 50 70 0.8 0.9 60 0 0 0 0 0 1];"}, 40),
        ([branch()], {"after": "define_constants; mpc.gen(1, PMAX) = mpc.gen(1, PMAX) / 5;"}, 140),
        ([branch(limit="2 * 3^2 + sqrt( 4 )")], {}, 180),
        ([branch()], {"after": "mpc.gen = [1 0 0 0 0 1 100 1 70 0];"}, 130),
        ([branch()], {"after": "%{\n%{\n%}\nmpc = scale_load(2, mpc);\n%}\nmpc.bus_name = {'a;%]'};"}, 100),
    ],
)
def test_the_dc_model_and_its_native_form(write_case, tmp_path, branches, options, shed):
    study = load_study(write_case(*branches, **options))
    assert on_every_engine(study, 1, ["cpu"], audit=1).pool.eue.mean == pytest.approx(shed, abs=0.005)
    save_study(study, tmp_path / "native")
    assert load_study(tmp_path / "native").fingerprint == study.fingerprint


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * growth;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.bus(:, 3) = 2 / mpc.bus(:, 3);",
        "mpc.bus(:, 99) = 1;",
        "mpc.bus(2, :) = [];",
        "mpc.if = struct('map', [1 1]);",
        "mpc.gen = [mpc.gen; [1 0 0 0 0 1 100 1 9 0]];",
        "mpc.branch = mpc.branch';",
        "[mpc, found] = toggle(mpc);",
        "if false, mpc.baseMVA = 1; end",
        "adjust_loads",
    ],
)
def test_code_that_may_change_the_case_is_refused_with_its_line(write_case, code):
    refused(write_case(branch(), after=code), "row 6", "code", "savecase")


def test_what_is_left_out_or_replaced_is_said(write_case, caplog):
    load_study(write_case(branch(), after="mpc.dcline = [1 2 1 0 0 0 0 1 1 5 9 0 0 0 0 1 0.01];\nmpc.baseMVA = 50;"))
    assert all(words in caplog.text for words in ("losses of mpc.dcline", "least flow", "mpc.baseMVA is set again"))
    more = "mpc.reserves.req = 5; mpc.busdc = [1 2]; mpc.A = []; mpc.gencost = [2 0 0 2 1 0]; mpc.gen(1, 10) = 20;"
    load_study(write_case(branch(angles="1 2"), after=more))
    assert all(words in caplog.text for words in ("'mpc.reserves'", "not read: 'mpc.busdc'.", "PMIN", "ANGMIN"))
    assert "mpc.A" not in caplog.text and "gencost" not in caplog.text


def test_every_column_is_used_harmless_or_left_out():
    for matrix, fields in FIELDS.items():
        assert sorted([*fields.used.split(), *fields.harmless.split(), *fields.left_out]) == sorted(
            COLUMNS[matrix].split()
        )


def test_a_feeder_in_kw_and_ohms(write_case):
    """The base impedance is 230 kV squared over 100 MVA, or 529 ohms."""
    case = read_case(write_case(branch(x=52.9), after=KW_AND_OHMS))
    assert (*case.bus[1, 2:4], case.branch[0, 3]) == pytest.approx((0.16, 0.12, 0.1))


def test_an_interface_with_an_unknown_branch_is_refused(write_case):
    refused(write_case(branch(), after="mpc.if.map = [1 5]; mpc.if.lims = [1 -9 9];"), "mpc.if.map", "interface 1")


def matrix_of(text):
    return CaseFile(Path("c.m"), text, ["bus"]).matrices["bus"]


def test_blanks_part_cells_as_in_matlab():
    assert matrix_of("k = 4; mpc.bus = [1 -2, 1 - 2 ... % on\n k/ 2 (1 +2) -2^2\n]") == [[1, -2, -1, 2, 3, -4]]


@given(st.lists(st.lists(st.floats(allow_nan=False), min_size=1), min_size=1), st.sampled_from([";", "\n", "; % ]\n"]))
def test_any_matrix_of_numbers_reads_back(rows, end):
    assert matrix_of(f"mpc.bus = [{end.join(' '.join(map(repr, row)) for row in rows)}];") == rows


@given(st.text("mpc.bus=[]();,'%{}^*/-1e \n", max_size=60))
def test_any_text_is_read_or_cleanly_refused(text):
    try:
        assert set(CaseFile(Path("c.m"), f"mpc.bus = {text}", ["bus"]).matrices) == {"bus"}
    except InputError as error:
        assert error.problems[0].row


def parallel_ties(*ties):
    return Study(
        areas=[Area(name="A"), Area(name="B", load_mw=[150])],
        units=[Unit(name="U", area="A", capacity_mw=300)],
        ties=[Tie(name=at, from_area="A", to_area="B", forward_mw=100, **own) for at, own in enumerate(ties)],
        settings=Settings(loss_sharing=True),
    )


@pytest.mark.parametrize(
    ("ties", "shed"),
    [
        ([{"admittance": 10}, {"admittance": -10}], 0),  # the sign of an admittance means nothing
        ([{"reactance": 0.1}, {"reactance": -0.1}], 150),  # these cancel, and carry nothing together
        ([{"reactance": 0.1}, {"reactance": 0.1, "phase_shift_deg": 60}], 150),  # eased until the limits can be kept
    ],
)
def test_ties_that_a_plain_dc_flow_cannot_solve(ties, shed):
    assert on_every_engine(parallel_ties(*ties), 1, ["cpu"], audit=1).pool.eue.mean == pytest.approx(shed, abs=0.005)


@pytest.mark.parametrize("fields", [{"admittance": 1, "reactance": 1}, {"phase_shift_deg": 5}])
def test_contradictory_ties_are_refused(fields):
    with pytest.raises(ValueError, match="admittance"):
        parallel_ties(fields)


def test_a_checkpoint_that_began_without_the_taps_is_set_aside(tmp_path, cli, no_html):
    folder = Path(shutil.copytree(STORED / "v1-matpower", tmp_path / "old"))
    assert "has its taps" in cli("run", folder / "taps.m", "--years=6", "--out", folder, "--resume").err
    assert [load_results(each).pool.eue.mean for each in (folder, folder / "checkpoint-1.npz")] == pytest.approx(
        [35, 10]
    )


def admittance_matrix(case):
    index = {number: at for at, number in enumerate(case.bus[:, 0])}
    matrix = np.diag(case.bus[:, 4] + 1j * case.bus[:, 5]) / case.base_mva
    for first, second, r, x, b, *_, tap, shift in case.branch[:, :10]:
        ends, series, ratio = (
            [index[first], index[second]],
            1 / complex(r, x),
            (tap or 1) * np.exp(1j * np.radians(shift)),
        )
        own = series + 0.5j * b
        matrix[np.ix_(ends, ends)] += [[own / abs(ratio) ** 2, -series / ratio.conjugate()], [-series / ratio, own]]
    return matrix


@pytest.mark.long_except("89_pegase")
@pytest.mark.parametrize("name", ["24_ieee_rts", "89_pegase", "300_ieee"])
@pytest.mark.filterwarnings("ignore")
def test_the_ac_network_has_the_admittance_matrix_of_the_file(data, name):
    path = data / "pglib" / f"pglib_opf_case{name}.m"
    study = load_study(path)
    network, nothing = AcNetwork(AcData.of(study, path)), np.zeros(len(study.areas))
    network.violations(network.data.installed, nothing, nothing, np.ones(len(study.ties), bool))
    assert np.abs(network.net._ppc["internal"]["Ybus"].toarray() - admittance_matrix(read_case(path))).max() < 1e-9
