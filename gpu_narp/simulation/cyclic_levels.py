"""The initial level of cyclic stores: that to which a weather year returns, if it is repeated from full."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_narp.engines.devices.choice import why_not_compiled
from gpu_narp.engines.engine import Engine
from gpu_narp.errors import log
from gpu_narp.model import Array
from gpu_narp.prepare import Plan, prepare
from gpu_narp.prepare.expected_study import expected_study
from gpu_narp.rules.storage import rated
from gpu_narp.study import Store, Study
from gpu_narp.study.storage_order import stores_in_order

LEVEL_DECIMALS = 9  # rounding hides which engine found a level
SETTLED_FALL = 1e-7  # in a year, as a share of a store's energy
MAX_REPEATS = 400


def _with_initial_levels(plan: Plan, initial_level: Array) -> Plan:
    return replace(plan, model=replace(plan.model, stores=replace(plan.model.stores, initial_level=initial_level)))


def _falls(plan: Plan, is_cyclic: Array, weather_year: int, start: Array) -> Array:
    """[store]: by how much a cyclic store ends a weather year below its start, as a share of its energy."""
    plan = _with_initial_levels(plan, np.broadcast_to(start, plan.model.stores.initial_level.shape))
    recorded = Engine(plan, "numpy" if why_not_compiled() else "compiled").record(weather_year, 1)
    stores, last_step = plan.model.stores, np.array([plan.model.step_count - 1])
    end_energy = recorded.trace.storage_state(last_step, is_after=True)[: stores.count, 0]
    full_energy = rated(stores, stores.energy, recorded.time_offset)[:, 0]
    end = np.divide(end_energy, full_energy, out=start.copy(), where=is_cyclic & (full_energy > 0))
    return np.asarray(np.maximum(start - end, 0).round(LEVEL_DECIMALS))


def _settle(falls_from: Callable[[Array], Array], level: Array) -> tuple[Array, bool]:
    """The levels from which none falls, and whether they were reached.

    A large reservoir may fall slowly for thousands of years. So repeats are skipped, in strides that double for as
    long as each store goes on falling at least half as fast, which shows that it has not passed its resting point.
    """
    fall, stride = falls_from(level), 1
    for _ in range(MAX_REPEATS):
        is_falling = fall > SETTLED_FALL
        if not is_falling.any():
            return level, True
        trial = np.maximum(level - stride * fall * is_falling, 0)
        trial_fall = falls_from(trial)
        keeps_falling = (trial_fall >= fall / 2)[is_falling].all()
        if stride == 1 or keeps_falling:
            level, fall = trial, trial_fall
        stride = 2 * stride if keeps_falling else max(stride // 4, 1)
    return level, False


def plan_run(study: Study, seed: int) -> Plan:
    """`prepare`, with the initial levels of any cyclic stores."""
    return with_cyclic_levels(study, prepare(study, seed), seed)


def with_cyclic_levels(study: Study, plan: Plan, seed: int) -> Plan:
    """A study's plan, with the initial levels of any cyclic stores."""
    cyclic = {store.name for store in study.stores if isinstance(store.initial_level, str)}
    if not cyclic:
        return plan
    expected = expected_study(study, plan.maintenance)
    expected_plan, parts = replace(prepare(expected, seed), traces_stores=True), stores_in_order(expected)
    is_cyclic = np.array([isinstance(part, Store) and part.name in cyclic for part in parts])
    # Without their outages the stores may come in another order.
    number_of = {(type(part), part.name): number for number, part in enumerate(parts)}
    order = [number_of[type(part), part.name] for part in stores_in_order(study)]
    levels = []
    for weather_year, full in enumerate(expected_plan.model.stores.initial_level):
        level, is_settled = _settle(partial(_falls, expected_plan, is_cyclic, weather_year), full)
        if not is_settled:
            log.warning(
                "The cyclic stores were still falling in weather year %d, so they may start too full. Give each an "
                "initial_level.",
                weather_year + 1,
            )
        levels.append(level[order])
    return _with_initial_levels(plan, np.array(levels))
