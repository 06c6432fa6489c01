"""Everything that a worker needs to simulate any year of a study."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpu_fallback.dc_flow import Network
from cpu_fallback.model import HEADERS_PER_BLOCK, INTACT, NEIGHBOURS, NO_SCREEN, Model
from cpu_fallback.philox import HALF, draw
from gpu_narp.prepare.calendar import Calendar, kilowatts
from gpu_narp.prepare.coordination import plan_maintenance
from gpu_narp.prepare.maintenance import Schedule
from gpu_narp.prepare.network import add_two_state, limit_kw, network_fields, tie_states
from gpu_narp.prepare.reservoirs import Reservoirs, prepare_reservoirs, reservoir_parts
from gpu_narp.prepare.sources import Sources
from gpu_narp.prepare.streams import Components, stream_keys
from gpu_narp.prepare.walkers import Walkers
from gpu_narp.study import Study
from gpu_narp.study.fields import Array
from gpu_narp.study.settings import NARP_LEVELS

MOST_FLOW_FACTOR_AREAS = 500


@dataclass(frozen=True)
class Levels:
    """Forecast levels, highest load first. One of them has no error, if need be with no weight."""

    z: Array
    weight: Array
    factor: Array  # [level, area]

    @classmethod
    def of(cls, study: Study) -> "Levels":
        spread = np.array([area.forecast_uncertainty_pct / 100 for area in study.areas])
        own = [(level.z, level.weight) for level in study.settings.forecast_levels or ()]
        weight_of = {0.0: 0.0} | dict(own or NARP_LEVELS) if spread.any() else {0.0: 1.0}
        z, weight = np.array(sorted(weight_of.items(), reverse=True)).T
        return cls(z, weight / weight.sum(), np.maximum(1 + np.outer(z, spread), 0))

    @property
    def no_error(self) -> int:
        return int(np.flatnonzero(self.z == 0)[0])


def weather_weights(study: Study, calendar: Calendar) -> Array:
    weights = np.array(study.settings.weather_weights or [1.0] * calendar.weather_years)
    return np.asarray(weights / weights.sum())


def load_kw(study: Study, calendar: Calendar) -> Array:
    return np.array([calendar.spread(kilowatts(area.load_mw)) for area in study.areas])


@dataclass(frozen=True)
class Plan:
    model: Model
    calendar: Calendar
    levels: Levels
    reservoirs: Reservoirs
    maintenance: Schedule
    weather_key: Array
    weather_weights: Array
    logs_hours: bool

    def time_offsets(self, first_year: int, count: int) -> Array:
        """The first time of the weather year that each simulated year draws."""
        if len(self.weather_weights) == 1:
            return np.zeros(count, np.int64)
        bits = draw(self.weather_key, 0, np.arange(first_year, first_year + count), 0) >> HALF
        ends = np.rint(np.cumsum(self.weather_weights[:-1]) * 2**32).astype(np.uint64)
        return np.asarray(ends.searchsorted(bits, side="right") * self.calendar.steps)

    def demand_mwh(self) -> Array:
        """Expected yearly demand, [level, area]."""
        by_weather = self.model.load_kw.reshape(self.model.area_count, -1, self.calendar.steps).sum(axis=2)
        return np.asarray(self.levels.factor * (by_weather @ self.weather_weights) * self.calendar.step_hours / 1000)


def _contract_kw(study: Study, calendar: Calendar) -> Array:
    number_of = {area.name: number for number, area in enumerate(study.areas)}
    exports = np.zeros((len(study.areas), calendar.times), np.int64)
    day = calendar.spread(calendar.day + 1)
    for contract in study.contracts:
        power = kilowatts(contract.power_mw) * ((day >= contract.first_day) & (day <= (contract.last_day or day.max())))
        exports[number_of[contract.from_area]] += power
        exports[number_of[contract.to_area]] -= power
    return exports


def _area_fields(study: Study, calendar: Calendar, levels: Levels, seed: int) -> dict[str, Any]:
    load = load_kw(study, calendar)
    is_peak = calendar.daily_peaks(load.sum(axis=0))
    return {
        "area_count": len(study.areas),
        "load_kw": load,
        "level_count": len(levels.z),
        "level_factor": levels.factor,
        "load_variation": np.array([area.load_variation_pct / 100 for area in study.areas]),
        "load_key": stream_keys(seed, (f"load/{area.name}" for area in study.areas)),
        "net_limit_kw": np.array([limit_kw(area.net_flow_limit_mw) for area in study.areas], float),
        "gives_help": np.array([area.gives_help for area in study.areas]),
        "is_peak": is_peak,
        "is_evaluated": is_peak | (not study.settings.peak_hours_only),
    }


def _with_first_screen(model: Model, study: Study) -> Model:
    """Choose the cheap proof that is likely to settle most short hours. The choice changes no result."""
    if model.always_short.mean() < 0.25:
        return replace(model, first_screen=NEIGHBOURS)
    intact_chance = np.prod([tie_states(tie)[0].probability for tie in study.ties])
    if intact_chance < 0.25 or model.area_count > MOST_FLOW_FACTOR_AREAS or (model.tie_profile >= 0).any():
        return model
    network = Network(model, np.tile(model.state_admittance[model.state_start, None], model.area_count))
    if len(network.split):
        return model
    return replace(model, first_screen=INTACT, flow_factor=network.flows(np.eye(model.area_count)))


def prepare(study: Study, seed: int) -> Plan:
    calendar, levels, maintenance = Calendar.of(study), Levels.of(study), plan_maintenance(study)
    components = Components(calendar)
    walkers = Walkers(components)
    sources = Sources(study, maintenance, components, walkers)
    network = network_fields(study, sources.number_of, components, walkers)
    for part in reservoir_parts(study):
        add_two_state(f"{type(part).__name__}/{part.name}", part, components, walkers)

    areas = _area_fields(study, calendar, levels, seed)
    highest_load = np.rint(
        np.rint(areas["load_kw"] * (1 + areas["load_variation"][:, None])) * levels.factor[0, :, None]
    )
    triggers = sources.triggers(highest_load.astype(np.int64), areas["is_evaluated"])
    has_schedule = bool(sources.shared or (study.contracts and not study.settings.loss_sharing))
    is_plain_network = study.ties and not (has_schedule or study.deratings or network["interface_count"])
    is_always_short = (
        np.array_equal(triggers["always_short"], areas["is_evaluated"]) and not areas["load_variation"].any()
    )
    steps_per_draw = calendar.steps_per_day if study.settings.daily_draws else 1
    model = Model(
        store_count=len(study.stores) + len(study.demand_response),
        step_count=calendar.steps,
        time_count=calendar.times,
        steps_per_draw=steps_per_draw,
        blocks_per_cell=-(-calendar.steps // (steps_per_draw * HEADERS_PER_BLOCK)),
        loss_sharing=study.settings.loss_sharing,
        has_schedule=has_schedule,
        bounds_suffice=study.settings.loss_sharing and is_always_short,
        first_screen=NO_SCREEN,
        flow_factor=np.zeros(0),
        contract_kw=_contract_kw(study, calendar) if has_schedule else np.zeros(0, np.int64),
        **areas,
        **triggers,
        **network,
        **sources.fields(),
        **walkers.fields(seed),
        **components.fields(seed),
    )
    return Plan(
        _with_first_screen(model, study) if is_plain_network else model,
        calendar,
        levels,
        prepare_reservoirs(study, calendar),
        maintenance,
        stream_keys(seed, ["weather"]),
        weather_weights(study, calendar),
        study.settings.reporting.log_solved_hours,
    )
