"""Losses on ties, interfaces with weights, and flow limits."""

import numpy as np
import pytest

import gpu_narp
from gpu_narp import Area, Contract, FlowLimit, HydroPlant, Interface, Settings, Store, Study, Tie, Unit
from gpu_narp.dispatch import one_way
from tests.checks import on_every_engine, run
from tests.mixed import mixed_study, with_losses_and_flow_limits
from tests.separate_program import least_shed_mw

STEPS = 12


def system(capacity, load, ties, **more):
    """Areas A, B, C and so on. A tie's name gives its ends."""
    names = "ABCDEF"[: len(load)]
    return Study(
        areas=[Area(name=name, load_mw=np.atleast_1d(own)) for name, own in zip(names, load, strict=True)],
        units=[Unit(name=name, area=name, capacity_mw=own) for name, own in zip(names, capacity, strict=True)],
        ties=[Tie(name=name, from_area=name[0], to_area=name[1], **fields) for name, fields in ties.items()],
        **more,
    )


def shed_of(study):
    return [round(area.eue.mean, 4) for area in on_every_engine(study, 1, audit=5).areas.values()]


@pytest.mark.parametrize("admittance", [None, 1.0])
@pytest.mark.parametrize("name", ["AB", "BA"])
def test_the_limit_is_on_what_is_sent(cuda, name, admittance):
    study = system([200, 0], [0, 100], {name: {"forward_mw": 80, "loss_pct": 5, "admittance": admittance}})
    assert shed_of(study) == [0, 24]
    assert run(study, 1).study.ties[name].binding_hours == ((1, 0) if name == "AB" else (0, 1))


def test_losses_compound_along_a_path_and_the_nearest_is_helped_first(cuda):
    study = system([100, 0, 0], [0, 45, 60], {"AB": {"loss_pct": 10}, "BC": {"loss_pct": 20}})
    assert shed_of(study) == [0, 0, 24]  # 90 reach B, and 36 of the other 45 reach C
    assert run(study, 1).pool.by_cause["generation"].eue.mean == 24


def test_a_dc_tie_follows_the_angles_and_its_receiving_end_bears_the_loss(cuda):
    ties = {"AC": {"admittance": 1, "forward_mw": 60, "loss_pct": 10}, "AB": {"admittance": 1}, "BC": {"admittance": 1}}
    assert shed_of(system([500, 0, 0], [0, 0, 100], ties)) == [0, 0, 16]  # 54 arrive directly, and 30 through B


@pytest.mark.long
def test_a_contract_sends_no_more_than_it_must(cuda):
    for lacking_mw, expected in ((45, [10, 0]), (100, [40, 28])):
        contract = Contract(from_area="A", to_area="B", power_mw=80)
        assert shed_of(system([100, 0], [60, lacking_mw], {"AB": {"loss_pct": 10}}, contracts=[contract])) == expected


def test_a_dam_refills_a_battery_across_a_tie_with_losses(cuda):
    more = {
        "hydro_plants": [HydroPlant(name="Dam", area="A", turbine_mw=50, energy_mwh=30_000)],
        "stores": [Store(name="Battery", area="B", discharge_mw=100, energy_mwh=100, initial_level=0)],
    }
    assert shed_of(system([0, 0], [[0, 0], [0, 100]], {"AB": {"loss_pct": 10}}, **more)) == [0, 10]


def wasteful():
    """C's export would make room for A's, but D has no load to take it. Only waste on their tie could."""
    limit = FlowLimit(name="Line", limit_mw=50, factors={"A": 1, "C": -1})
    ties = {"AB": {"forward_mw": 999}, "CD": {"forward_mw": 100, "loss_pct": 10}}
    return system([500, 0, 500, 0], [0, 100, 0, 0], ties, flow_limits=[limit])


@pytest.mark.long
def test_no_tie_sends_both_ways_even_where_that_would_pay(cuda):
    assert least_shed_mw(wasteful(), 0, may_send_both_ways=True) == pytest.approx(50 - (100 - 81))
    assert shed_of(wasteful()) == [0, 50, 0, 0]


def test_a_search_that_is_cut_short_says_so(monkeypatch, caplog):
    monkeypatch.setattr(one_way, "MAX_BRANCHES", 0)
    assert run(wasteful(), 1).pool.eue.mean == 50 and "may shed slightly more" in caplog.text


def test_weights_and_signs(cuda):
    for terms, ties, expected in (
        (["AC", "0.5*BC"], ("AC", "BC"), 200),
        (["AC", "-0,5 * CB"], ("AC", "CB"), 200),
        (["AC", "0.5*CB"], ("AC", "CB"), 100),  # each counts in its own direction, so B's export makes room
        (["AC", "CB"], ("AC", "CB"), 250),
        (["2*AC"], ("AC", "BC"), 225),
    ):
        cut = Interface(name="Cut", ties=terms, forward_mw=150)
        assert shed_of(system([500, 100, 0], [0, 0, 400], {name: {} for name in ties}, interfaces=[cut]))[2] == expected


def flow_based():
    limits = [
        FlowLimit(name="Line 1", limit_mw=[120, 500, 60], factors={"A": 0.5, "B": 0.1}),
        FlowLimit(name="Line 2", limit_mw=1000, factors={"A": 1}),
    ]
    loads = [[0] * 3, [0] * 3, [400] * 3]
    return system([500, 100, 0], loads, {"AB": {}, "AC": {}, "BC": {}}, flow_limits=limits)


@pytest.mark.long
def test_flow_limits_and_how_often_they_bind(cuda, tmp_path):
    assert shed_of(flow_based()) == [0, 0, 80 + 0 + 200]
    results = run(flow_based(), 1, out=tmp_path)
    assert [limit.binding_hours for limit in results.study.flow_limits.values()] == [2, 0]
    assert results.to_frame("binding_flow_limits").to_numpy().tolist() == [["Line 1", 500, 2], ["Line 2", 1000, 0]]
    assert "(most often Line 1)" in (tmp_path / "report.html").read_text("utf-8")


def random_grid(seed):
    random = np.random.default_rng(seed)
    names = "ABCDEF"[: random.integers(3, 7)]
    dc_share, ties = random.choice([0, 0.5, 1]), {}
    for _ in range(len(names) + 3):
        admittance = round(random.uniform(1, 9), 2) if random.random() < dc_share else None
        limits = dict(zip(("forward_mw", "reverse_mw"), random.uniform(3, 50, 2).round(1), strict=True))
        ties["".join(random.choice(list(names), 2, replace=False))] = {"admittance": admittance, **limits}
    capacity, load = random.uniform(0, 130, (len(names), STEPS)).round(1), random.uniform(0, 100, (len(names), STEPS))
    study = system(capacity, load.round(1), ties, settings=Settings(loss_sharing=random.random() < 0.5))
    changes = [{}, {}, {}, {"gives_help": False}, {"net_flow_limit_mw": 25}]
    areas = [area.replace(**random.choice(changes)) for area in study.areas]
    return with_losses_and_flow_limits(study.replace(areas=areas), seed)


@pytest.mark.long_except("0", "1", "2")
@pytest.mark.parametrize("seed", range(40))
def test_random_grids_shed_what_a_separate_program_does(cuda, seed):
    study = random_grid(seed)
    expected = sum(least_shed_mw(study, step) for step in range(STEPS))
    assert on_every_engine(study, 1, audit=4).pool.eue.mean == pytest.approx(expected, abs=0.02)


@pytest.mark.long_except("0")
@pytest.mark.parametrize("seed", range(4))
def test_engines_agree_with_every_other_feature(cuda, seed):
    study = with_losses_and_flow_limits(mixed_study(seed, days=2), seed)
    results = on_every_engine(study, 2 * study.shape[0], audit=6)
    assert gpu_narp.foresight(study, years=2 * study.shape[0], seed=1, workers=1).eue.mean == pytest.approx(
        results.pool.eue.mean
    )


def _slope(study, wider, change_mw=0.01):
    return (run(study, 1).pool.eue.mean - run(wider, 1).pool.eue.mean) / change_mw


@pytest.mark.long_except("1-True")
@pytest.mark.parametrize("has_store", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_marginal_values_agree_with_reruns(seed, has_store):
    stores = [Store(name="Battery", area="B", discharge_mw=21.3, energy_mwh=47.1, charge_efficiency=0.9)] * has_store
    study = random_grid(seed).replace(stores=stores)
    credits = gpu_narp.accredit(study, years=2, workers=1)
    for area in study.areas:
        firmer = study.replace(units=[*study.units, Unit(name="More", area=area.name, capacity_mw=0.01)])
        assert credits.areas[area.name].mean == pytest.approx(_slope(study, firmer), abs=0.01)
    change_mw = 0.01 if has_store else 1
    found = gpu_narp.corridors(study, years=2, workers=1).corridors
    for tie, both in zip(study.ties, zip(found[::2], found[1::2], strict=True), strict=True):
        for field, corridor in zip(("forward_mw", "reverse_mw"), both, strict=True):
            wider = tie.replace(**{field: getattr(tie, field) + change_mw})
            expected = _slope(
                study, study.replace(ties=[wider if each is tie else each for each in study.ties]), change_mw
            )
            assert corridor.eue_saved_per_mw.mean == pytest.approx(expected, abs=0.02)


def test_foresight_and_replay_have_the_losses_and_the_limits():
    study = system([200, 0], [0, 100], {"AB": {"forward_mw": 80, "loss_pct": 5}})
    assert gpu_narp.foresight(study).eue_with_foresight.mean == pytest.approx(24)
    assert gpu_narp.foresight(flow_based()).eue_with_foresight.mean == pytest.approx(280)
    replay = gpu_narp.replay(study, 1)
    assert [place.imports_mw for place in (*replay.areas.values(), replay.pool)] == [[-80], [76], [-4]]
