"""States of a study, hour by hour, for analyses that solve them in their own way."""

from typing import NamedTuple

import numpy as np

from gpu_narp.engines.numpy_batch import NumpyBatch
from gpu_narp.model import Array, Model, States, load_at_level
from gpu_narp.model.arrays import ceil_div
from gpu_narp.prepare import Plan

SAMPLES_PER_YEAR = 20


class Sample(NamedTuple):
    """Some states. Each has a time among the steps of all weather years, and a weight. The weights add up to 1."""

    matrix: Array  # a column for each, with the load at its forecast level
    time: Array
    weight: Array


def _at_level(model: Model, matrix: Array, level: int | Array) -> Array:
    matrix = matrix.copy()
    load = States.of(model, matrix).load
    load[:] = load_at_level(model, load, level)
    return matrix


def random_states(plan: Plan, samples: int, seed: int) -> Sample:
    """At random steps, weather years and load levels, each with its outages."""
    model, generator = plan.model, np.random.default_rng(seed)
    years = ceil_div(samples, SAMPLES_PER_YEAR)
    steps = generator.integers(model.step_count, size=(years, SAMPLES_PER_YEAR))
    level = generator.choice(model.level_count, samples, p=plan.levels.weight)
    weather = generator.choice(model.weather_count, steps.shape, p=plan.weather_weights)
    matrix = np.empty((model.state_rows, *steps.shape))
    for year in range(years):
        for own in np.unique(weather[year]):
            batch, has_it = NumpyBatch(model, year, np.array([own * model.step_count])), weather[year] == own
            matrix[:, year, has_it] = batch.states(steps[year, has_it])
    matrix = _at_level(model, matrix.reshape(model.state_rows, -1)[:, :samples], level)
    return Sample(matrix, (weather * model.step_count + steps).ravel()[:samples], np.full(samples, 1 / samples))


def every_state(plan: Plan) -> Sample:
    """Each step of each weather year, at each load level. That is all there is, if nothing is left to chance."""
    model = plan.model
    time, levels = np.arange(model.time_count), range(model.level_count)
    matrix = NumpyBatch(model, 0, time[:: model.step_count]).states(time)
    weight = np.outer(plan.levels.weight, np.repeat(plan.weather_weights, model.step_count)) / model.step_count
    matrix = np.hstack([_at_level(model, matrix, level) for level in levels])
    return Sample(matrix, np.tile(time, len(levels)), weight.ravel())
