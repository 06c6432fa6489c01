"""An event in words, its supply by kind, and how rare it is."""

import numpy as np
import pytest

import gpu_narp
from gpu_narp import Area, CommonCause, ForecastLevel, Settings, Store, Study, Tie, Unit
from tests.checks import run
from tests.mixed import mixed_study
from tests.systems import two_areas


def dark_evening():
    """On the second of two days the wind is gone and the town needs 200 MW for three hours, from 17:00."""
    load, wind = np.full(48, 50.0), np.repeat([0.8, 0.0], 24)
    load[41:44], coal_out = 200, np.arange(48) >= 40
    return Study(
        areas=[Area(name="Town", load_mw=load), Area(name="Hills")],
        units=[
            Unit(name="Gas", area="Town", kind="gas", capacity_mw=100),
            Unit(name="Coal", area="Town", kind="coal", capacity_mw=60, forced_outage_rate=coal_out),
            Unit(name="Farm", area="Town", kind="wind", capacity_mw=50, capacity_profile=wind),
            Unit(name="Dam", area="Hills", kind="hydro", capacity_mw=500),
        ],
        stores=[Store(name="Cell", area="Town", discharge_mw=20, energy_mwh=40)],
        ties=[Tie(name="Line", from_area="Town", to_area="Hills", forward_mw=30)],
    )


def test_an_event_by_hand():
    answer = gpu_narp.replay(dark_evening(), 1, backend="cpu")
    assert answer.notes[0] == "In year 1, the pool sheds 170.0 MWh in 3 h from 01-02 17:00, and up to 70.0 MW."
    assert answer.explanation == {
        "Who was short": "Town was short. The pool had enough, but could not deliver it. "
        "The load there averaged 200 MW.",
        "Outages": "On average 60 MW was out there, against a usual 10 MW. The largest outage was Coal (60 MW).",
        "Wind and sun": "For that month and time of day there, wind gave 0 MW against a normal 20 MW.",
        "Stores": "Cell ran empty in the step from 01-02 18:00.",
        "Ties": "Line (into Town) was full.",
        "How rare": "An event as large comes about once a period, judged from 1 simulated period(s).",
    }
    supply = answer.where_it_shows().shown_supply
    assert {kind: (own[0], own[-1]) for kind, own in supply.items()} == {"gas": (100, 100), "coal": (60, 0)}


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 3])
def test_the_kinds_add_up_to_the_available_capacity(seed):
    study = mixed_study(seed, everything=True, days=2)
    study = study.replace(
        areas=[area.replace(operating_reserve_mw=0, operating_reserve_pct=0) for area in study.areas],
        stores=[store.replace(inflow_mw=0) for store in study.stores],
    )
    answer = gpu_narp.replay(study, 2, backend="cpu", rarity_years=0)
    for name, kinds in answer.supply_by_kind.items():
        assert np.sum(list(kinds.values()), axis=0) == pytest.approx(answer.areas[name].available_mw, abs=0.02)
    assert "How rare" not in answer.explanation and gpu_narp.plot(answer).axes


def test_the_return_period_is_that_of_the_chance():
    """A year of one hour loses 20 MWh one time in five."""
    study = two_areas(steps=1)
    year = run(study, 30).events.worst[0].year
    answer = gpu_narp.replay(study, year, backend="cpu", rarity_years=10_000)
    assert answer.return_period_years == pytest.approx(5, abs=4 * 5 * np.sqrt(0.8 / 2000))


def test_a_common_cause_is_named_and_counts_in_the_usual_outage():
    cause = CommonCause(name="Frost", units=["U"], mttf_hours=30, mttr_hours=10)
    study = Study(
        areas=[Area(name="A", load_mw=np.full(99, 50))],
        units=[Unit(name="U", area="A", capacity_mw=80)],
        common_causes=[cause],
    )
    said = gpu_narp.replay(study, 1, backend="cpu", rarity_years=0).explanation["Outages"]
    assert said == "On average 80 MW was out, against a usual 20 MW. The common cause Frost had struck."


def test_the_worst_events_have_each_day_once():
    load = np.zeros(72)
    load[[10, 14, 58]] = 120, 110, 105
    levels = [ForecastLevel(z=z, weight=weight) for z, weight in ((1, 0.25), (0, 0.5), (-1, 0.25))]
    study = Study(
        areas=[Area(name="A", load_mw=load, forecast_uncertainty_pct=2)],
        units=[Unit(name="U", area="A", capacity_mw=100)],
        settings=Settings(forecast_levels=levels),
    )
    results = run(study, 1)
    assert [(event.start, event.z) for event in results.events.worst] == [("01-01 10:00", 1), ("01-03 10:00", 1)]
    assert len(results.to_frame("events")) == results.events.count == 2 * 9
