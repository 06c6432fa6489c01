from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_narp import (
    Area,
    InputError,
    PlannedOutage,
    Study,
    Unit,
    coordinate_maintenance,
    load_study,
    maintenance_schedule,
)
from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.maintenance.by_area import effective_capacities
from gpu_narp.prepare.maintenance.group_risk import risk_curve
from tests.checks import run
from tests.systems import five_areas_with_maintenance


def planned(outages, weekly=None, **area):
    """`outages` are (plant, MW, weeks...)."""
    load = np.repeat(np.full(52, 100.0) if weekly is None else weekly, 168)
    units = [
        Unit(
            name=f"U{at}",
            plant=plant,
            area="A",
            capacity_mw=mw,
            forced_outage_rate=0.05,
            maintenance=[PlannedOutage(weeks=each) for each in weeks],
        )
        for at, (plant, mw, *weeks) in enumerate(outages)
    ]
    return Study(areas=[Area(name="A", load_mw=load, **area)], units=units)


def weeks_of(answer):
    return [(outage.unit, set(range(outage.first_week, outage.last_week + 1))) for outage in answer.study.maintenance]


def fit_somehow(durations, free):
    if not durations:
        return True
    spans = (set(range(start, start + durations[0])) for start in free)
    return any(fit_somehow(durations[1:], free - span) for span in spans if span <= free)


OUTAGES = st.lists(
    st.builds(
        lambda head, weeks: (*head, *weeks),
        st.tuples(st.sampled_from("PQRS"), st.integers(1, 300)),
        st.lists(st.integers(1, 5), min_size=1, max_size=2),
    ),
    min_size=1,
    max_size=4,
)


@given(
    OUTAGES,
    st.integers(1, 20),
    st.integers(3, 15),
    st.integers(1, 25),
    st.integers(0, 3),
    st.integers(0, 99),
    st.booleans(),
)
@settings(max_examples=70)
def test_every_schedule_keeps_the_rules(outages, first, length, barred, barred_length, seed, is_coordinated):
    weekly = np.random.default_rng(seed).uniform(50, 400, 52)
    study = planned(
        outages, weekly, maintenance_window=(first, first + length), forbidden_weeks=(barred, barred + barred_length)
    )
    study = study.with_settings(coordination={} if is_coordinated else None)
    free = set(range(first, first + length + 1)) - set(range(barred, barred + barred_length + 1))
    by_plant = [[weeks for plant, _, *own in outages for weeks in own if plant == name] for name in "PQRS"]
    if not all(sum(durations) <= len(free) and fit_somehow(sorted(durations)[::-1], free) for durations in by_plant):
        with pytest.raises(InputError, match=r"unit 'U\d'"):
            maintenance_schedule(study)
        return
    scheduled = weeks_of(maintenance_schedule(study))
    assert all(weeks <= free for _, weeks in scheduled)
    for at, (_, _, *durations) in enumerate(outages):
        assert sorted(len(weeks) for unit, weeks in scheduled if unit == f"U{at}") == sorted(durations)
    for (one, its), (other, theirs) in combinations(scheduled, 2):
        assert not (outages[int(one[1])][0] == outages[int(other[1])][0] and its & theirs)


def test_outages_go_to_the_valley_and_two_take_either_side():
    weekly = np.full(52, 500.0)
    weekly[9:13], weekly[40] = 100, 300
    scheduled = weeks_of(
        maintenance_schedule(planned([("P", 50, 2, 1), ("Q", 40, 2)], weekly, forbidden_weeks=(30, 31)))
    )
    assert scheduled == [("U0", {10, 11}), ("U0", {41}), ("U1", {12, 13})]


def test_a_fixed_outage_is_cut_at_week_52_which_runs_to_the_years_end():
    unit = Unit(name="U", area="A", capacity_mw=5, maintenance=[PlannedOutage(weeks=9, start_week=51)])
    assert run(Study(areas=[Area(name="A", load_mw=1)], units=[unit]), 1).pool.hlole.mean == 168 + 192


def test_effective_capacity_is_below_capacity_and_falls_back():
    units = five_areas_with_maintenance().units[:32]
    effective = effective_capacities(units)
    assert all(
        0.6 * unit.installed_mw < effective[unit.name] < unit.installed_mw * (1 - unit.forced_outage_rate)
        for unit in units
    )
    assert effective_capacities(units[-1:]) == {units[-1].name: pytest.approx(400 * 0.88)}


@pytest.mark.long
def test_coordination_lowers_the_pools_eue_and_keeps_named_units_apart():
    group = ["A1-U400-1", "A2-U400-1", "A3-U350-1"]
    answer = coordinate_maintenance(five_areas_with_maintenance(), apart=[group], years=2000, backend="cpu", workers=1)
    assert answer.pool["eue"].difference.interval[1] < 0 and answer.worst_week.week == 51
    scheduled = dict(weeks_of(answer))
    assert not any(scheduled[one] & scheduled[other] for one, other in combinations(group, 2))


def test_the_cap_moves_maintenance_out_of_the_worst_week():
    """Week 1 has one high hour and week 2 many lower ones, so EUE and HLOLE prefer different weeks."""
    load = np.concatenate([[500.0], np.zeros(167), np.full(168, 110.0), np.zeros(168)])
    load[168:336] = np.where(np.arange(168) < 12, 101.0, 0)
    units = [
        Unit(name="Firm", area="A", capacity_mw=100),
        Unit(name="Serviced", area="A", capacity_mw=400, maintenance=[PlannedOutage(weeks=1)]),
    ]
    study = Study(areas=[Area(name="A", load_mw=load, maintenance_window=(1, 2))], units=units)
    free, capped = (coordinate_maintenance(study, max_weekly_hlole=cap, years=2, backend="cpu") for cap in (None, 5))
    assert (free.worst_week.hlole.mean, capped.worst_week.hlole.mean) == (12, 1)
    assert " keeps to" in capped.notes[0]


def test_units_that_cannot_be_kept_apart_are_named():
    study = planned([("P", 10, 3), ("Q", 10, 3)], maintenance_window=(1, 5))
    with pytest.raises(InputError, match="U0, U1 apart"):
        maintenance_schedule(study.with_settings(coordination={"apart": [["U0", "U1"]]}))
    assert not maintenance_schedule(load_study("rts79")).study.maintenance


def test_the_risk_curve_of_a_group_counts_seasonal_ratings():
    area = Area(name="A", load_mw=np.full(8736, 90.0))
    units = [Unit(name=at, area="A", seasonal_capacity_mw=(50, 50, 35, 50), forced_outage_rate=0.1) for at in range(3)]
    study = Study(areas=[area], units=units)
    weekly = risk_curve(study, Calendar.of(study), {"A"}).log_risk[1, 0]
    assert weekly[30] > weekly[0] + 1 and weekly[45] == pytest.approx(weekly[0])
