"""Firm capacity goes where the least of it is needed."""

import json
from itertools import product

import numpy as np
import pytest

import gpu_narp
from gpu_narp import Area, InputError, Study, Tie, Unit, firm_capacity, save_study
from gpu_narp.analyses.common.variants import with_firm_capacity
from tests.checks import run
from tests.mixed import mixed_study

HERE = {"backend": "cpu", "workers": 1}


def system(loads, units=None, ties=()):
    return Study(
        areas=[Area(name=name, load_mw=load) for name, load in loads.items()],
        units=[Unit(name=f"Gas {area}", area=area, capacity_mw=mw) for area, mw in (units or {}).items()],
        ties=[Tie(name=a + b, from_area=a, to_area=b, forward_mw=mw, admittance=y) for a, b, mw, y in ties],
    )


def pocket(**settings):
    """Only the pocket is short, by 100 - 40 - 10 MW."""
    study = system({"Big": [900] * 3, "Pocket": [100] * 3}, {"Big": 2000, "Pocket": 40}, [("Big", "Pocket", 10, None)])
    return study.with_settings(**settings)


def with_what_was_found(study, answer):
    total_mw = answer.firm_mw.mean
    return with_firm_capacity(study, total_mw, {area: mw / total_mw for area, mw in answer.firm_mw_by_area.items()})


@pytest.mark.long
@pytest.mark.parametrize("settings", [{}, {"loss_sharing": True}, {"peak_hours_only": True}])
def test_it_goes_to_the_pocket(settings):
    answer = firm_capacity(pocket(**settings), years=2, **HERE)
    assert answer.firm_mw_by_area == pytest.approx({"Big": 0, "Pocket": 50}, abs=0.1)
    assert answer.firm_mw.mean == pytest.approx(50, abs=0.1) and "goes to Pocket, where it saves most" in str(answer)
    assert answer.reserve_margin_pct.mean == pytest.approx(109, abs=0.02)
    assert run(with_what_was_found(pocket(**settings), answer), 2).pool.lole.mean == 0


def test_it_goes_where_it_is_told(cli):
    save_study(pocket(), "study")

    def placed(*options):
        return json.loads(cli("firm-capacity", "study", "--years", 2, "--json", *options).out)["firm_mw_by_area"]

    assert placed("--placement", "peak") == pytest.approx({"Big": 450, "Pocket": 50}, abs=0.3)
    assert placed("--at", "big=3", "--at", "Pocket") == pytest.approx({"Big": 150, "Pocket": 50}, abs=0.2)
    assert placed("--area", "Pocket") == pytest.approx({"Big": 0, "Pocket": 50}, abs=0.1) and not placed("--at", "Big")
    for options in ({"placement": "Typo"}, {"placement": "peak", "at": "Big"}, {"at": "Typo"}):
        with pytest.raises(InputError):
            firm_capacity(pocket(), **options)


def test_capacity_to_spare_is_shared_by_peak():
    answer = firm_capacity(pocket().with_load(0.4), years=2, **HERE)
    assert answer.firm_mw_by_area == pytest.approx({"Big": -90, "Pocket": -10}, abs=0.2)
    assert "load that can be added to Big (90%), Pocket (10%), in proportion to their peaks" in str(answer)


HARD = {
    "two short zones": (system({"A": [1300, 900], "B": [100, 800], "C": 4000}, {"C": 5000}), 2100),
    "one is seldom short": (system({"A": [2000] * 50, "B": [0] * 49 + [10]}), 2010),
    "neighbours take turns": (system({"A": [100, 0], "B": [0, 100], "C": 100}, ties=[("A", "B", 500, None)]), 200),
    "a weak tie": (system({"A": [100, 0], "B": [0, 100]}, ties=[("A", "B", 30, None)]), 140),
    "a hub serves three": (
        system(
            {"H": 0, **dict(zip("ABC", 100 * np.eye(3), strict=True))}, ties=[("H", end, 100, None) for end in "ABC"]
        ),
        100,
    ),
    # GA is full. Of a MW from G to B a third takes that way, and one from A to B takes a third of a MW off it.
    "a loop flow": (
        system(
            {"G": 0, "A": [0], "B": 100}, {"G": 1000}, [("G", "A", 20, 1), ("G", "B", None, 1), ("A", "B", None, 1)]
        ),
        20,
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", HARD)
def test_the_least_total_by_hand(name):
    study, least_mw = HARD[name]
    answer = firm_capacity(study, 0.1, index="hlole", years=2, **HERE)
    assert answer.firm_mw.mean == pytest.approx(least_mw, rel=0.01)
    assert run(with_what_was_found(study, answer), 2).pool.hlole.mean == 0


def islands():
    """A large fleet and a small one. Each loses load at other hours, so that their indices add up."""
    shape = np.linspace(0.7, 1, 24)
    loads = {"Large": 2400 * np.r_[shape, shape * 0], "Small": 130 * np.r_[shape * 0, shape], "Safe": 500}
    units = [
        Unit(name=f"{area} {at}", area=area, capacity_mw=mw, forced_outage_rate=0.08)
        for area, mw in (("Large", 200), ("Small", 10))
        for at in range(12)
    ]
    return system(loads).replace(units=[*units, Unit(name="Firm", area="Safe", capacity_mw=600)])


@pytest.mark.long
@pytest.mark.parametrize(("index", "target"), [("hlole", 0.3), ("eue", 20)])
def test_the_least_total_against_convolution(index, target):
    study, amounts = islands(), {"Large": np.arange(0, 900, 4), "Small": np.arange(0, 90, 1)}
    risk = {
        area: [gpu_narp.exact(with_firm_capacity(study, mw, {area: 1})).areas[area][index].mean for mw in mws.tolist()]
        for area, mws in amounts.items()
    }
    pairs = product(*(zip(amounts[area], risk[area], strict=True) for area in amounts))
    least_mw = min(one + other for (one, first), (other, second) in pairs if first + second <= target)
    answer = firm_capacity(study, target, index=index, years=20_000, **HERE)
    assert answer.firm_mw.mean == pytest.approx(least_mw, rel=0.03) and not answer.firm_mw_by_area["Safe"]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_it_meets_the_target_with_no_more_than_sharing_by_peak_needs(seed):
    study = mixed_study(seed, days=2).with_load(1.2)
    least, by_peak = (
        firm_capacity(study, 5, index="eue", placement=own, years=12, **HERE) for own in ("least", "peak")
    )
    assert run(with_what_was_found(study, least), 12).pool.eue.mean <= 5 + 1e-6
    assert least.firm_mw.mean <= by_peak.firm_mw.mean + 0.002 * abs(by_peak.firm_mw.mean)


def test_the_reserve_margin_at_both_peaks():
    answer = firm_capacity(system({"A": [[900], [1000], [1200]]}, {"A": 1150}), years=3, **HERE)
    margins = answer.reserve_margin_pct.mean, answer.median_reserve_margin_pct.mean
    assert margins == pytest.approx((0, 20), abs=0.02) and "50/50" in str(answer)


def test_a_sweep_says_where_its_capacity_goes():
    answer = gpu_narp.sweep(pocket(), "capacity", [50], years=2, **HERE)
    assert answer.placed == {"Big": 0.9, "Pocket": 0.1} and "Big (90%), Pocket (10%), in proportion" in answer.notes[0]
    assert answer.points[0].pool["eue"].mean == pytest.approx(3 * 45)
    assert gpu_narp.sweep(pocket(), "capacity", [50], at="Pocket", years=2, **HERE).points[0].pool["eue"].mean == 0
    with pytest.raises(InputError, match="sweep of capacity"):
        gpu_narp.sweep(pocket(), "load", [1], at="Big")
