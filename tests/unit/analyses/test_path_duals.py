"""Duals that are found along paths, against those of the linear program and against finite differences."""

import numpy as np
import pytest

from gpu_narp import Area, Store, Study, Tie, Unit, accredit, corridors
from gpu_narp.analyses.accreditation import backward_pass
from gpu_narp.analyses.common.variants import with_tie_limits
from gpu_narp.dispatch import marginal_values
from gpu_narp.dispatch.path_duals import has_plain_batteries
from gpu_narp.prepare import prepare
from tests.checks import run

HERE = {"years": 2, "backend": "cpu", "workers": 1}
SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 20))]


def with_batteries(seed, dc=False):
    """Five areas, with no chance in them, that are short in the evenings."""
    random, names = np.random.default_rng(seed), "ABCDE"
    daily = 80 + 30 * np.sin(np.arange(48) / 3)
    stores = [
        Store(
            name=f"S{at}",
            area=names[random.integers(5)],
            discharge_mw=random.uniform(5, 25),
            energy_mwh=random.uniform(10, 90),
            charge_efficiency=random.uniform(0.6, 1),
            initial_level=random.random(),
        )
        for at in range(4)
    ]
    ties = [
        Tie(
            name=ends,
            from_area=ends[0],
            to_area=ends[1],
            forward_mw=random.uniform(2, 15),
            admittance=random.uniform(5, 15) if dc else None,
        )
        for ends in ("AB", "BC", "CA", "CD", "DE", "EB")
    ]
    areas = [Area(name=name, load_mw=(daily * random.uniform(0.8, 1.2, 48)).round(2)) for name in names]
    units = [Unit(name=name, area=name, capacity_mw=random.uniform(70, 115)) for name in names]
    return Study(areas=areas, units=units, ties=ties, stores=stores)


@pytest.fixture(autouse=True)
def slopes_at_the_limit(monkeypatch):
    """Near a kink the program gives the slope a tenth of a MW beyond, which the small differences here do not see."""
    monkeypatch.setattr(marginal_values, "WIDENING_MW", 0.002)


def savings(study):
    answer = accredit(study, **HERE)
    credits = {name: own.credit_pct.mean for name, own in answer.resources.items() if own.credit_pct}
    return credits | {f"perfect in {name}": own.mean for name, own in answer.areas.items()}


@pytest.mark.parametrize("seed", SEEDS)
def test_they_give_the_credits_that_the_program_does(seed, monkeypatch):
    study = with_batteries(seed)
    assert has_plain_batteries(prepare(study, 1).model)
    by_paths = savings(study)
    monkeypatch.setattr(backward_pass, "has_plain_batteries", lambda _model: False)
    assert by_paths == pytest.approx(savings(study), abs=0.01) and any(by_paths.values())


@pytest.mark.parametrize("dc", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_with_stores_a_corridor_saves_what_a_slightly_wider_tie_does(seed, dc):
    study, more_mw = with_batteries(seed, dc), 0.004
    found, eue = corridors(study, **HERE).corridors, run(study, 1).pool.eue.mean
    for at, corridor in enumerate(found):
        wider = with_tie_limits(study, study.ties[at // 2], add_mw=(more_mw * (1 - at % 2), more_mw * (at % 2)))
        saved = (eue - run(wider, 1).pool.eue.mean) / more_mw
        assert corridor.eue_saved_per_mw.mean == pytest.approx(saved, rel=0.02, abs=0.03)
    assert any(corridor.eue_saved_per_mw.mean for corridor in found)
