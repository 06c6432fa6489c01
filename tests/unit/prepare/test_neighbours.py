from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_narp import Area, Coordination, InputError, PlannedOutage, Study, Tie, Unit, load_study, save_study
from gpu_narp.prepare.maintenance.coordination import plan_maintenance

LOAD = np.repeat(100 + np.arange(52.0), 7)


def chain(outages, last_weeks, size=100):
    """Areas in a row. Each has units of 100 MW with these outages, and a small one that is out in weeks 1 to 3."""
    areas = [Area(name=f"A{at}", load_mw=LOAD, maintenance_window=(1, last)) for at, last in enumerate(last_weeks)]
    units = [
        Unit(name=f"U{at}-{number}", area=f"A{at}", capacity_mw=mw, forced_outage_rate=0.05, maintenance=[outage])
        for at, own in enumerate(outages)
        for number, (mw, outage) in enumerate(
            [(99, PlannedOutage(weeks=3, start_week=1)), *((100, each) for each in own)]
        )
    ]
    ties = [Tie(name=f"T{at}", from_area=f"A{at}", to_area=f"A{at + 1}", forward_mw=50) for at in range(len(areas) - 1)]
    study = Study(areas=areas, units=units, ties=ties)
    return study.with_settings(step_minutes=1440, coordination=Coordination(neighbours_apart_mw=size))


def weeks(outage):
    return set(range(outage.start + 1, outage.start + outage.weeks + 1))


def test_neighbours_take_turns_and_others_may_share():
    schedule = plan_maintenance(chain([[PlannedOutage(weeks=2)] * 2] * 3, [4, 4, 4]))
    first, middle, last = (weeks(schedule[f"U{at}-1"][0]) | weeks(schedule[f"U{at}-2"][0]) for at in range(3))
    assert first == last == {1, 2, 3, 4} - middle and len(middle) == 2


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(1, 3), st.integers(3, 7)), min_size=2, max_size=4))
def test_a_schedule_is_found_whenever_there_is_one(areas):
    def are_apart(outages):
        return not any(one & other for one, other in pairwise(outages))

    study = chain([[PlannedOutage(weeks=length)] for length, _ in areas], [last for _, last in areas])
    options = [[set(range(start, start + length)) for start in range(1, last - length + 2)] for length, last in areas]
    if any(map(are_apart, product(*options))):
        schedule = plan_maintenance(study)
        found = [weeks(schedule[f"U{at}-1"][0]) for at in range(len(areas))]
        assert are_apart(found) and all(own in allowed for own, allowed in zip(found, options, strict=True))
    else:
        with pytest.raises(InputError, match="no schedule keeps"):
            plan_maintenance(study)


def test_a_plants_units_stay_apart_too():
    study = chain([[PlannedOutage(weeks=2)] * 2, [PlannedOutage(weeks=2)]], [6, 2])
    study = study.replace(units=[unit.replace(plant="P") if unit.capacity_mw == 100 else unit for unit in study.units])
    schedule = plan_maintenance(study)
    assert sorted(schedule[name][0].start for name in ("U0-1", "U0-2", "U1-1")) == [0, 2, 4]


def test_conflicts_are_named(cli):
    fixed = [[PlannedOutage(weeks=3, start_week=10)], [PlannedOutage(weeks=4, start_week=11)], [PlannedOutage(weeks=2)]]
    save_study(chain(fixed, [52] * 3).with_settings(coordination=None), "study")
    error = cli("maintenance", "study", "--coordinated", "--neighbours-apart", 100, "--years", 2, status=2).err
    assert "areas 'A0' and 'A1' both have a unit of 100 MW or more out in weeks 11, 12" in error and "A2" not in error
    assert "units of 101 MW or more" in cli("maintenance", "study", "--neighbours-apart", 101, "--years", 2).out
    assert "neighbours_apart_mw" in cli("maintenance", "study", "--neighbours-apart", -1, status=2).err


def test_the_rule_is_saved_with_a_study(tmp_path):
    save_study(study := chain([[PlannedOutage(weeks=2)]] * 2, [8, 8]), tmp_path)
    assert load_study(tmp_path) == study
