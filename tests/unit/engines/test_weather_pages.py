"""A GPU that has no room for all the weather years holds a few at a time, and gives the same results."""

import pytest

from gpu_narp.engines import launcher
from gpu_narp.model.pages import weather_years_within
from gpu_narp.prepare import prepare
from tests.checks import run, same_indices
from tests.mixed import mixed_study
from tests.systems import every_feature
from tests.unit.engines.test_flow_screens import buses
from tests.unit.study.test_shared_series import failing_farms, shared


def with_weather(study, count):
    factors = [[0.9 + 0.05 * year] for year in range(count)]
    return study.replace(areas=[area.replace(load_mw=area.load_mw * factors) for area in study.areas])


STUDIES = {
    "every feature": every_feature,
    "farms": lambda: failing_farms(6, 5, shared),
    "buses": lambda: with_weather(buses(1, 50), 5),
    "buses with repair times": lambda: with_weather(buses(1, 50, repair=5), 5),
    **{f"mixed {seed}": lambda seed=seed: mixed_study(seed, everything=True) for seed in range(2)},
}


@pytest.mark.long_except("farms-2", "buses-2")
@pytest.mark.parametrize("held", [1, 2])
@pytest.mark.parametrize("name", STUDIES)
def test_the_results_are_the_same(emulator, monkeypatch, name, held):
    study = STUDIES[name]()
    expected = run(study, 7)
    monkeypatch.setattr(launcher, "weather_years_within", lambda model, _size: min(held, model.weather_count))
    same_indices(run(study, 7, backend="cuda"), expected)
    assert study.shape[0] > 1 and expected.pool.eue.mean > 0


def test_it_holds_as_many_as_fit_and_at_least_one():
    model = prepare(failing_farms(6, 40, shared), 1).model
    assert [weather_years_within(model, size) for size in (0, 2**30)] == [1, 40]
    assert 1 < weather_years_within(model, model.areas.load_kw.nbytes) < 20
