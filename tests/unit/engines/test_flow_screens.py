"""The screens of bus-level studies pass over no hour that loses load, whatever the network is like."""

import numpy as np
import pytest

from gpu_narp import Area, Study, Tie, Unit
from gpu_narp.model.constants import FirstScreen
from gpu_narp.prepare import prepare
from tests.checks import on_every_engine, run, same_indices

BUSES, STEPS = 14, 130


def buses(seed, limit_mw, has_shifts=False, has_capacitor=False, repair=None, **settings):
    """A ring with chords and a spur. Even buses generate and odd ones do not, so every hour has flows."""
    random, names = np.random.default_rng(seed), [f"B{at}" for at in range(BUSES)]
    daily = 0.75 + 0.25 * np.sin(np.arange(STEPS) / 4)
    areas = [Area(name=name, load_mw=(random.uniform(20, 60) * daily).round(1)) for name in names]
    units = [
        Unit(name=f"{name}{letter}", area=name, capacity_mw=55 + seed, forced_outage_rate=0.04, mttr_hours=repair)
        for name in names[::2]
        for letter in "ab"
    ]
    ring = BUSES - 1
    ends = [(at, (at + 1) % ring) for at in range(ring)] + [(0, 5), (2, 9), (4, 11), (6, ring)]
    ties = [
        Tie(
            name=at,
            from_area=names[first],
            to_area=names[second],
            admittance=-900 if has_capacitor and at == ring else round(random.uniform(100, 400)),
            forward_mw=round(limit_mw * random.uniform(0.8, 1.4)),
            reverse_mw=round(limit_mw * random.uniform(0.8, 1.4)),
            phase_shift_deg=0.05 * (has_shifts and at % 6 == 1),
            forced_outage_rate=0.01,
            mttr_hours=repair,
        )
        for at, (first, second) in enumerate(ends)
    ]
    return Study(areas=areas, units=units, ties=ties).with_settings(**settings)


KINDS = {
    "roomy": {"limit_mw": 200},
    "congested": {"limit_mw": 45},
    "shifts": {"limit_mw": 55, "has_shifts": True},
    "capacitor": {"limit_mw": 55, "has_capacitor": True},
    "repair times": {"limit_mw": 50, "repair": 5},
    "loss sharing": {"limit_mw": 50, "loss_sharing": True},
}


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 6))])
@pytest.mark.parametrize("kind", KINDS)
def test_every_engine_loses_the_same_load(cuda, kind, seed):
    study = buses(seed, **KINDS[kind])
    assert prepare(study, 1).model.first_screen == FirstScreen.INTACT
    assert on_every_engine(study, 6).pool.eue.mean > 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_with_no_screen_loses_the_same_load(kind, monkeypatch):
    screened = run(buses(7, **KINDS[kind]), 100)
    monkeypatch.setattr("gpu_narp.prepare.preparation.OFTEN", 2)
    assert prepare(buses(7, **KINDS[kind]), 1).model.first_screen != FirstScreen.INTACT
    same_indices(screened, run(buses(7, **KINDS[kind]), 100))
    assert screened.hours.gathered < screened.hours.short / 20


def test_a_roomy_network_needs_no_flows():
    assert prepare(buses(1, **KINDS["roomy"]), 1).model.transfer_room.is_known
