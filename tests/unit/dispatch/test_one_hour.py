"""The rules of one hour: the screens, pivoting and cvxpy must all give the same answer."""

import json

import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpu_fallback.screen_hours import UNSETTLED, screen_hours
from gpu_narp import Area, Interface, Settings, Store, Study, Tie, TieState, Unit, load_study
from gpu_narp.dispatch import Hours, Method, conic, pivoting, solve_dispatch
from gpu_narp.engines.numpy_batch import NumpyBatch
from gpu_narp.errors import SolverError
from gpu_narp.prepare import prepare
from tests.checks import on_every_engine, run
from tests.systems import CASES, importers, mesh, one_hour

SINGLE_HOURS = [json.loads(line) for line in (CASES / "single-hours.jsonl").read_text().splitlines()]


def first_year(study):
    model = prepare(study, 1).model
    batch = NumpyBatch(model, 0, np.zeros(1, np.int64))
    return model, batch, batch.states(np.arange(model.step_count))


@pytest.mark.long
@pytest.mark.parametrize("backend", ["cpu", pytest.param("numpy", marks=pytest.mark.long)])
def test_every_single_hour_through_the_whole_program(backend):
    assert len(SINGLE_HOURS) == 240
    for case in SINGLE_HOURS:
        assert [area.eue.mean for area in run(one_hour(case), 1, backend=backend).areas.values()] == pytest.approx(
            case["shed"], abs=0.01
        )


@pytest.mark.long
@pytest.mark.parametrize("method", Method)
def test_every_single_hour_by_each_solver(method):
    for case in SINGLE_HOURS:
        model, _, matrix = first_year(one_hour(case))
        dispatch = solve_dispatch(model, Hours.of(model, matrix, 0), method=method)
        assert dispatch.shed[0] == pytest.approx(case["shed"], abs=0.01)
        assert method is Method.HIGHS or dispatch.needed_cvxpy[0] == (method is Method.CVXPY)


def random_network(seed):
    """Meshes with islands, parallel and transport ties, an interface, flow limits and shared units."""
    random = np.random.default_rng(seed)
    names = [f"a{at}" for at in range(random.integers(2, 9))]
    fails = random.choice([0.01, 0.2])
    ties = []
    for at in range(random.integers(1, 2 * len(names) + 1)):
        ends = dict(zip(("from_area", "to_area"), map(str, random.choice(names, 2, replace=False)), strict=True))
        admittance = None if random.random() < 0.2 else 10 ** random.uniform(0, 2.5)
        limits = dict(zip(("forward_mw", "reverse_mw"), random.integers(0, 9, 2) * 15.0, strict=True))
        ties.append(Tie(name=at, admittance=admittance, forced_outage_rate=fails, **ends, **limits))
    owners = dict.fromkeys(names[:2], 50) if random.random() < 0.3 else None
    return Study(
        areas=[
            Area(
                name=name,
                load_mw=random.integers(0, 130, 60),
                net_flow_limit_mw=60 if random.random() < 0.2 else None,
                gives_help=random.random() < 0.9,
            )
            for name in names
        ],
        units=[
            Unit(
                name=f"{name}/{at}",
                area=name,
                capacity_mw=size * 10.0,
                forced_outage_rate=0.2,
                owners_pct=None if at else owners,
            )
            for name in names
            for at, size in enumerate(random.integers(random.choice([0, 5]), 9, 3))
        ],
        ties=ties,
        interfaces=[Interface(name="i", ties=[tie.name for tie in ties[:2]], forward_mw=40)] * (random.random() < 0.2),
        settings=Settings(loss_sharing=random.random() < 0.5),
    )


@pytest.mark.long
@given(st.integers(0, 2**32))
@settings(max_examples=150)
def test_whatever_the_screens_settle_the_full_solve_settles_the_same_way(seed):
    model, batch, matrix = first_year(random_network(seed))
    solved = solve_dispatch(model, Hours.of(model, matrix, 0)).shed
    screened, unsettled = np.zeros_like(solved), np.zeros(len(solved), bool)
    for part in batch.screen():
        if part.is_settled:
            screened[part.hours] = part.columns[: model.areas.count].T / 1e6
        else:
            unsettled[part.hours] = True
    assert screened[~unsettled] == pytest.approx((solved * (solved > 0.01))[~unsettled], abs=1e-4)


@pytest.mark.long
@given(st.integers(0, 2**32))
@settings(max_examples=40)
def test_pivoting_agrees_with_cvxpy(seed):
    model, _, matrix = first_year(random_network(seed))
    hours = Hours.of(model, matrix[:, :25], 0)
    ours, record = (solve_dispatch(model, hours, method=method) for method in (Method.FASTEST, Method.CVXPY))
    assert ours.shed == pytest.approx(record.shed, abs=0.01)
    assert not ours.needed_cvxpy.any()


@pytest.mark.long
def test_the_kernels_screen_random_networks_like_the_reference(cuda):
    for seed in range(40):
        on_every_engine(random_network(seed), 2)


def test_reported_flows_have_helpers_give_in_proportion_to_surplus():
    case = {"loss_sharing": False, "capacity": [0, 100, 300], "load": [80, 0, 0], "net_flow_limit": [None] * 3}
    model, _, matrix = first_year(
        one_hour(case | {"lines": [[1, 0, 5, 99, 99], [2, 0, 1, 99, 99]], "scheduled_export": [0] * 3})
    )
    for method in Method:
        assert solve_dispatch(model, Hours.of(model, matrix, 0), with_flows=True, method=method).flow[
            0
        ] == pytest.approx([20, 60], abs=1e-3)


def test_importing_areas_are_nearly_all_settled_by_the_screens():
    model, _, matrix = first_year(importers())
    status, is_short, _ = screen_hours(model, matrix, 0)
    assert is_short.all() and np.mean(status == UNSETTLED) < 0.01


def short_mesh():
    study = load_study(CASES / "exact" / "everything")
    return study.replace(
        areas=[area.replace(load_mw=area.load_mw[:200]) for area in study.areas], contracts=study.contracts[:1]
    )


@pytest.mark.long_except("stores0")
@pytest.mark.parametrize("stores", [[], [Store(name="s", area="SOU", discharge_mw=30, energy_mwh=50)]])
def test_hours_without_a_certificate_go_to_cvxpy(monkeypatch, stores):
    study = short_mesh().replace(stores=stores)
    expected = run(study, 1, backend="numpy")
    monkeypatch.setattr(pivoting, "MAX_DUAL_RESIDUAL", -1.0)
    results = run(study, 1, backend="numpy")
    assert results.hours.solved > 0 == expected.hours.solved
    assert (results.pool.hlole, results.pool.eue.mean) == (
        expected.pool.hlole,
        pytest.approx(expected.pool.eue.mean, rel=1e-5),
    )


def test_the_certificate_rejects_an_answer_that_is_not_optimal(monkeypatch):
    monkeypatch.setattr(pivoting.Pivoting, "_descend", lambda self, *_: np.zeros(self.row_of.shape))
    case = next(case for case in SINGLE_HOURS if 0 < sum(case["shed"]) < 50)
    model, _, matrix = first_year(one_hour(case))
    dispatch = solve_dispatch(model, Hours.of(model, matrix, 0))
    assert dispatch.needed_cvxpy[0] and dispatch.shed[0] == pytest.approx(case["shed"], abs=0.01)


@pytest.mark.long
def test_highs_gives_the_same_answers_in_the_linear_objectives(monkeypatch):
    monkeypatch.setattr(conic, "LINEAR_ATTEMPTS", [conic.HIGHS])
    for case in SINGLE_HOURS[::4]:
        model, _, matrix = first_year(one_hour(case))
        assert solve_dispatch(model, Hours.of(model, matrix, 0), method=Method.CVXPY).shed[0] == pytest.approx(
            case["shed"], abs=0.01
        )


def test_a_failed_block_is_retried_in_parts(monkeypatch):
    model, _, matrix = first_year(short_mesh())
    hours = Hours.of(model, matrix[:, :8], 0)
    solves = conic._reaches_optimum
    monkeypatch.setattr(
        conic,
        "_reaches_optimum",
        lambda problem, *how: problem.variables()[0].size < 20 and solves(problem, *how),
    )
    assert solve_dispatch(model, hours, method=Method.CVXPY).shed == pytest.approx(
        solve_dispatch(model, hours).shed, abs=0.01
    )


def test_a_solver_failure_is_never_zero_shed(monkeypatch):
    def fail(*_, **__):
        raise cvxpy.SolverError

    monkeypatch.setattr(pivoting, "PIVOTS_PER_VARIABLE", 0)
    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.raises(SolverError, match="no result"):
        run(short_mesh(), 1, backend="numpy")


def test_a_state_with_no_limits_or_no_admittance_is_open():
    for state in (
        TieState(probability=1, admittance=0, forward_mw=500),
        TieState(probability=1, admittance=9, forward_mw=0),
    ):
        study = one_hour(
            {
                "loss_sharing": False,
                "capacity": [100, 0],
                "load": [0, 70],
                "net_flow_limit": [None] * 2,
                "scheduled_export": [0, 0],
                "lines": [[0, 1, 1, 50, 50]],
            }
        )
        study = study.replace(ties=[*study.ties, Tie(name="beside", from_area="a0", to_area="a1", states=[state])])
        assert run(study, 1).pool.eue.mean == 20


@pytest.mark.long
def test_an_hour_of_a_large_mesh_that_stalls_clarabels_defaults():
    study = mesh(500)
    model = prepare(study.replace(units=[], areas=[area.replace(load_mw=[0]) for area in study.areas]), 1).model
    saved = np.load(CASES / "stiff-hour.npz")
    hours = Hours(**saved, schedule=saved["wanted"], unheld_reserve=np.zeros((1, 0)))
    assert solve_dispatch(model, hours).shed.sum() == pytest.approx(2.538, abs=0.001)


def test_a_stage_that_only_breaks_ties_keeps_the_least_shed_if_no_solver_can_finish_it(monkeypatch, caplog):
    case = next(case for case in SINGLE_HOURS if case["loss_sharing"] and np.count_nonzero(case["shed"]) > 1)
    monkeypatch.setattr(conic, "SQUARES_ATTEMPTS", ())
    model, _, matrix = first_year(one_hour(case))
    shed = solve_dispatch(model, Hours.of(model, matrix, 0), method=Method.CVXPY).shed
    assert shed.sum() == pytest.approx(sum(case["shed"]), abs=0.01) and "total shed is exact" in caplog.text


@pytest.mark.parametrize("admittance", [None, 1])
def test_a_tie_binds_only_if_it_is_full_in_every_dispatch(admittance):
    """The hub can take its 50 MW from either side, so only the tie from the hub to the town binds."""
    ends = [("West", "Hub"), ("East", "Hub"), ("Hub", "Town")]
    study = Study(
        areas=[Area(name=name, load_mw=[80 * (name == "Town")]) for name in ("West", "East", "Hub", "Town")],
        units=[Unit(name=name, area=name, capacity_mw=100) for name in ("West", "East")],
        ties=[Tie(name=a, from_area=a, to_area=b, admittance=admittance, forward_mw=50) for a, b in ends],
    )
    ties = on_every_engine(study, 1, ["cpu"]).study.ties
    assert [tie.binding_hours for tie in ties.values()] == [(0, 0), (0, 0), (1, 0)]


@pytest.mark.parametrize("count", [3, 70], ids=["dense", "sparse"])
def test_each_simplex_sends_power_over_several_transport_ties_by_itself(count):
    limits = {f"B{limit}": limit for limit in range(1, count + 1)}
    study = Study(
        areas=[
            Area(name="A"),
            *(Area(name=name, load_mw=[limit + 5 * (limit == 1)]) for name, limit in limits.items()),
        ],
        units=[Unit(name="U", area="A", capacity_mw=5000)],
        ties=[Tie(name=name, from_area="A", to_area=name, forward_mw=limit) for name, limit in limits.items()],
    )
    model, _, matrix = first_year(study)
    dispatch = solve_dispatch(model, Hours.of(model, matrix, 0))
    assert dispatch.shed[0] == pytest.approx([0, 5] + [0] * (count - 1), abs=0.01)
    assert dispatch.flow[0] == pytest.approx(list(limits.values()), abs=0.01) and not dispatch.needed_cvxpy[0]


def test_a_coupler_takes_all_the_flow_from_the_tie_beside_it():
    ends = {"from_area": "A", "to_area": "B"}
    study = Study(
        areas=[Area(name="A"), Area(name="B", load_mw=[100])],
        units=[Unit(name="U", area="A", capacity_mw=500)],
        ties=[Tie(name="Coupler", reactance=0, forward_mw=30, **ends), Tie(name="Line", reactance=0.1, **ends)],
    )
    assert run(study, 1).pool.eue.mean == pytest.approx(70, abs=0.01)
