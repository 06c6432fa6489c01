"""Events, their percentiles and criteria, and replays."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_narp import Area, InputError, Settings, Store, Study, Unit, load_results, plot, replay
from tests.checks import agrees, on_every_engine, run
from tests.systems import every_feature, random_study, two_areas, with_winter_features

pytestmark = pytest.mark.usefixtures("no_html")


def three_events(**settings):
    """West has 100 MW to spare, but only 30 can reach East. In the last event the pool as a whole is short."""
    load = np.zeros(8760)
    load[[5, 6, 7]], load[800], load[[8758, 8759]] = (40, 70, 50), 31, (150, 35)
    study = two_areas(steps=8760).replace(units=two_areas().units[:1], settings=Settings(**settings))
    return study.replace(areas=[study.areas[0], Area(name="East", load_mw=load)])


def test_events_by_hand(cuda, tmp_path):
    results = on_every_engine(three_events(start="2030-01-01"), 2, out=tmp_path, overwrite=True)
    events = pd.read_csv(tmp_path / "events.csv")
    assert list(events) == ["year", "weather_year", "area", "start", "duration_hours", "peak_mw", "energy_mwh", "cause"]
    assert events.query("year == 2 and area == 'Pool'").to_numpy()[:, 3:].tolist() == [
        ["2030-01-01 05:00", 3, 40, 70, "transmission"],
        ["2030-02-03 08:00", 1, 1, 1, "transmission"],
        ["2030-12-31 22:00", 2, 120, 125, "generation"],
    ]
    assert (results.events.count, results.events.kept, results.events.worst[0].energy_mwh) == (12, 12, 125)
    percentiles = {name: (own.median, own.p95, own.p99) for name, own in results.pool.percentiles.items()}
    assert percentiles == {"annual_eue": (196, 196, 196), "event_duration": (2, 3, 3), "event_depth": (40, 120, 120)}
    assert list(results.risk.areas) == ["East"] and results.risk.areas["East"].eue_by_month_and_hour[1][8] == 1
    assert results.areas["West"].percentiles["annual_eue"].p99 == 0


def test_percentiles_of_annual_eue_follow_the_years():
    results = run(two_areas().with_settings(reporting={"each_year": True}), 400)
    expected = np.quantile(np.array(results.annual["eue"])[:, -1], [0.5, 0.95, 0.99], method="inverted_cdf")
    own = results.pool.percentiles["annual_eue"]
    assert [own.median, own.p95, own.p99] == pytest.approx(expected, rel=0.04)


def test_past_the_limit_the_worst_are_kept_however_the_run_is_cut(monkeypatch, tmp_path, caplog):
    whole = run(two_areas(), 60, out=tmp_path / "all")
    monkeypatch.setattr("gpu_narp.statistics.event_recorders.MAX_EVENTS", 50)
    run(two_areas(), 25, out=tmp_path / "few")
    results = run(two_areas(), 60, out=tmp_path / "few", resume=True)
    assert f"There were {whole.events.count:,} events. events.csv keeps the 50" in caplog.text
    assert results == run(two_areas(), 60) and results.events.worst == whole.events.worst
    every, few = (pd.read_csv(tmp_path / name / "events.csv").energy_mwh for name in ("all", "few"))
    assert sorted(few) == sorted(every)[-50:] and every.sum() == pytest.approx(2 * 60 * whole.pool.eue.mean)


def test_each_criterion_gets_a_verdict_and_lost_load_a_cost(cli):
    criteria = {"hlole_hours": 6, "eue_ppm": 200, "long_event_hours": 3, "long_event_share": 0}
    criteria |= {"deep_event_mw": 119, "deep_event_share": 0.5}
    results = run(three_events(criteria=criteria, reporting={"value_of_lost_load": 1000}), 2, out="out")
    assert [(each.index, each.pool, each.areas["West"]) for each in results.criteria] == [
        ("hlole", "met", "met"),
        ("eue_ppm", "missed", "met"),  # 196 of 876,376 MWh
        ("long_event_share", "met", "met"),
        ("deep_event_share", "missed", "met"),
    ]
    assert results.pool.cost.mean == 196_000 and load_results("out") == results
    assert len(pd.read_csv("out/criteria.csv")) == 15


def test_the_share_of_years_with_an_event_has_its_error():
    load = np.zeros(8760)
    load[:2] = 5
    study = Study(
        areas=[Area(name="A", load_mw=load)],
        units=[Unit(name="U", area="A", capacity_mw=5, forced_outage_rate=0.3)],
        settings=Settings(criteria={"long_event_hours": 1, "long_event_share": 0.12}),
    )
    results = run(study, 3000)
    agrees(results.pool.long_event_share, 0.09)
    assert (run(study, 20).criteria[0].pool, results.criteria[0].pool) == ("open", "met")
    with pytest.raises(ValueError, match="go together"):
        study.with_settings(criteria={"deep_event_mw": 1})


@pytest.mark.parametrize("backend", ["numpy", "cpu", "cuda"])
def test_a_replay_by_hand(cuda, backend):
    study = Study(
        areas=[Area(name="A", load_mw=[5, 18, 18, 18, 4, 4])],
        units=[Unit(name="U", area="A", capacity_mw=10), Unit(name="V", area="A", capacity_mw=7, forced_outage_rate=1)],
        stores=[Store(name="S", area="A", discharge_mw=8, energy_mwh=12)],
    )
    shown = replay(study, 1, hours=1, backend=backend)
    assert shown.times == [f"01-01 0{hour}:00" for hour in (1, 2, 3, 4)]
    assert dict(shown.pool) == {
        "load_mw": [18, 18, 18, 4],
        "available_mw": [10] * 4,
        "out_mw": [7] * 4,
        "imports_mw": [0] * 4,
        "stores_mw": [8, 4, 0, -6],
        "shed_mw": [0, 4, 8, 0],
    }
    assert shown.stores["S"].level_mwh == [4, 0, 0, 6] and [(each.name, each.lost_mw) for each in shown.out] == [
        ("V", 7)
    ]


@pytest.mark.long
@given(st.integers(0, 2**32))
@settings(max_examples=10)
def test_a_replay_is_the_runs_own_year_and_balances(seed):
    study = with_winter_features(random_study(seed, steps=30), seed)
    study = study.replace(demand_response=[each.replace(payback_hours=None) for each in study.demand_response])
    for event in run(study, 3).events.worst[:1]:
        shown = replay(study, event.year, start=event.start, z=event.z, hours=0, backend="cpu")
        assert shown.event == event and sum(shown.pool.shed_mw) == pytest.approx(event.energy_mwh, abs=0.02)
        for area in shown.areas.values():
            generated = np.subtract(area.load_mw, np.sum([area.imports_mw, area.stores_mw, area.shed_mw], axis=0))
            assert (generated > -0.02).all() and (generated < np.add(area.available_mw, 0.02)).all()


@pytest.mark.long
def test_every_engine_replays_alike(cuda):
    first, *others = (replay(every_feature(), 2, hours=5, backend=backend) for backend in ("numpy", "cpu", "cuda"))
    for other in others:
        assert other.out == first.out and other.event.start == first.event.start
        assert other.to_frame().iloc[:, 1:].to_numpy() == pytest.approx(
            first.to_frame().iloc[:, 1:].to_numpy(), abs=2e-3
        )
    assert len(plot(first).axes) == 4


def test_a_year_without_an_event_says_so(cli):
    printed = json.loads(cli("replay", "five-area", "--year", 1, "--area", "A1", "--json", "--seed", 1).out)
    assert (printed["event"] is None) == (max(printed["areas"]["A1"]["shed_mw"]) == 0)
    assert "loses no load" in str(replay(three_events(), 1, area="West"))
    with pytest.raises(InputError, match="'12-31 22:00'"):
        replay(three_events(), 1, start="06-01 00:00")
    with pytest.raises(InputError, match="year"):
        replay(three_events(), 0)
