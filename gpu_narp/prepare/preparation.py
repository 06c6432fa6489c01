"""Turns a study into a plan."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np

from gpu_narp.mapped_memory import large_zeros
from gpu_narp.model import Model
from gpu_narp.model.arrays import ceil_div
from gpu_narp.model.constants import HEADERS_PER_BLOCK, MAX_SCREENED_KW, FirstScreen
from gpu_narp.model.groups import Areas
from gpu_narp.prepare.calendar import Calendar, kilowatts
from gpu_narp.prepare.causes import prepare_causes
from gpu_narp.prepare.graphs import NO_FACTORS, elimination_order, intact_factors, transport_arcs
from gpu_narp.prepare.maintenance.by_area import Schedule
from gpu_narp.prepare.maintenance.coordination import plan_maintenance
from gpu_narp.prepare.neighbourhoods import prepare_neighbourhoods
from gpu_narp.prepare.net_load import net_load_kw
from gpu_narp.prepare.network import limit_kw, prepare_network, tie_states
from gpu_narp.prepare.plan import Levels, Plan, weather_weights
from gpu_narp.prepare.sequential import SequentialList
from gpu_narp.prepare.sources import Fleet, can_fail, window_width
from gpu_narp.prepare.stores import prepare_stores, top_up_kw
from gpu_narp.prepare.streams import Components, stream_keys
from gpu_narp.prepare.transfer_room import UNKNOWN_ROOM, prepare_transfer_room
from gpu_narp.prepare.triggers import Triggers
from gpu_narp.study import Area, Study
from gpu_narp.study.fields import Array, within
from gpu_narp.study.resolved import resolved

OFTEN = 0.25  # of the hours: enough to choose a screen for


def _contract_kw(study: Study, calendar: Calendar) -> Array:
    number_of = {area.name: number for number, area in enumerate(study.areas)}
    exports = large_zeros((len(study.areas), calendar.times), np.int64)
    day = calendar.spread(calendar.day + 1)
    last_day = max(int(day.max()), *(contract.first_day for contract in study.contracts), 1)
    for contract in study.contracts:
        power = kilowatts(contract.power_mw) * within(day, contract.first_day, contract.last_day or last_day)
        exports[number_of[contract.from_area]] += power
        exports[number_of[contract.to_area]] -= power
    return exports


def _areas(study: Study, levels: Levels, fleet: Fleet, firm_kw: Array, has_schedule: bool, seed: int) -> Areas:
    calendar = fleet.calendar
    load = large_zeros((len(study.areas), calendar.times), np.int64)
    margin = large_zeros((calendar.times, len(study.areas)), np.int64)
    for number, area in enumerate(study.areas):
        own_kw = kilowatts(area.load_mw)  # below zero it is firm supply
        load[number] = calendar.spread(np.maximum(own_kw, 0))
        needed_kw = own_kw + (kilowatts(area.held_back_mw) - firm_kw[number])
        margin[:, number] = calendar.spread(fleet.undrawn_kw(number) - needed_kw)
    variation = np.array([area.load_variation_pct / 100 for area in study.areas])
    net_limit_kw = np.array([limit_kw(area.net_flow_limit_mw) for area in study.areas], float)
    gives_help = np.array([area.gives_help for area in study.areas])
    return Areas(
        count=len(study.areas),
        load_kw=load,
        window_width=window_width(len(study.areas)),
        keeps_reserve=any(np.any(area.held_back_mw) for area in study.areas),
        margin_kw=margin,
        level_factor=levels.factor,
        load_variation=variation,
        load_key=stream_keys(seed, (f"load/{area.name}" for area in study.areas)),
        has_plain_load=len(levels.z) == 1 and not variation.any(),
        net_limit_kw=net_limit_kw,
        gives_help=gives_help,
        max_help_kw=(net_limit_kw * gives_help).astype(np.float32),
        all_give_help=bool(gives_help.all()),
        has_exchange_limits=any(area.net_flow_limit_mw is not None or not area.gives_help for area in study.areas),
        contract_kw=_contract_kw(study, calendar) if has_schedule else np.zeros(0, np.int64),
    )


def _highest_load_kw(areas: Areas, area: int) -> Array:
    """[time], at the top of its variation and at the highest level."""
    if areas.has_plain_load:
        return np.asarray(areas.load_kw[area])
    varied = np.rint(areas.load_kw[area] * (1 + areas.load_variation[area]))
    return np.asarray(np.rint(varied * areas.level_factor[0, area]), np.int64)


def _undrawn_slack_kw(areas: Areas, top_up: Array, area: int) -> Array:
    """[time]: the margin at the most that an area can need in a step that is to be passed over."""
    slack_kw = areas.margin_kw[:, area] - top_up[area]
    return np.asarray(
        slack_kw if areas.has_plain_load else slack_kw + areas.load_kw[area] - _highest_load_kw(areas, area)
    )


def _screened_margins_kw(model: Model, study: Study) -> Array | None:
    """`Intact.margin_kw`, unless an area is too large for 32 bits. Firm capacity beyond that is left out."""
    failing_mw: Counter[str] = Counter()
    for unit in filter(can_fail, study.units):
        failing_mw[unit.area] += ceil(unit.highest_mw)
    peak_kw = max(_highest_load_kw(model.areas, area).max() for area in range(model.areas.count))
    if 1000 * max(failing_mw.values(), default=0) + peak_kw >= MAX_SCREENED_KW:
        return None
    if not model.sequential.count:  # only trajectories read it
        return model.intact.margin_kw
    blocks, areas = model.step_count // HEADERS_PER_BLOCK, model.areas.count
    margin_kw = large_zeros((model.weather_count, blocks, areas, HEADERS_PER_BLOCK), np.int32)
    for own, by_step in zip(margin_kw, model.areas.margin_kw.reshape(-1, model.step_count, areas), strict=True):
        by_block = by_step[: blocks * HEADERS_PER_BLOCK].reshape(blocks, HEADERS_PER_BLOCK, areas)
        own[:] = np.minimum(by_block, MAX_SCREENED_KW).transpose(0, 2, 1)
    return margin_kw


def _with_first_screen(model: Model, study: Study) -> Model:
    """Choose the cheap proof that is likely to settle most short hours. The choice changes no result."""
    if not study.ties or model.has_schedule or model.network.interface_count or study.deratings:
        return model
    if model.sources.always_short.mean() < OFTEN:
        return replace(model, first_screen=FirstScreen.NEIGHBOURS) if model.allows_local_help else model
    intact_chance = np.prod([tie_states(tie)[0].probability for tie in study.ties])
    if intact_chance < OFTEN or model.network.has_varying_limits or model.intact is NO_FACTORS:
        return model
    if model.areas.keeps_reserve:  # the intact screen does not stop capacity at nothing
        return model
    if (margin_kw := _screened_margins_kw(model, study)) is None:
        return model
    return replace(model, first_screen=FirstScreen.INTACT, intact=replace(model.intact, margin_kw=margin_kw))


def peak_times(study: Study, calendar: Calendar, maintenance: Schedule) -> Array:
    """[time]: whether it is the peak of its day."""
    units = () if study.settings.peak_hour == "gross" else study.units
    return calendar.daily_peaks(net_load_kw(study.areas, units, calendar, maintenance))


class Preparation:
    """All of a study that does not depend on its load or its firm capacity, which a search prepares only once."""

    def __init__(self, study: Study, seed: int) -> None:
        self.study = study = resolved(study)
        self.seed, self.calendar, self.maintenance = seed, Calendar.of(study), plan_maintenance(study)
        components = Components(self.calendar)
        chains = SequentialList(components)
        self.fleet = fleet = Fleet(study, self.maintenance, components, chains)
        unit_chains = len(chains)
        self.network = prepare_network(study, fleet.number_of, len(fleet.all), components, chains)
        tie_chains = len(chains) - unit_chains
        self.stores = prepare_stores(study, self.maintenance, fleet.number_of, components, chains)
        self.causes = prepare_causes(study, fleet.number_of, len(fleet.all), components, chains)
        self.sequential = chains.finish(seed, len(study.areas), tie_chains)
        self.tables = components.tables.finish()
        self.outages = components.finish(seed, self.sequential.channel, self.tables)
        self.profile_kw, self.output_share = components.profiles.time_rows(), components.output_share()
        self.elimination = elimination_order(self.network, len(study.areas))
        self.arcs = transport_arcs(self.network, len(study.areas))

    def plan(self, areas: Sequence[Area] | None = None, firm_mw: Array | None = None) -> Plan:
        """That of the study, or of it with other loads in the same `areas`, or with more firm MW in each."""
        study = self.study if areas is None else self.study.model_copy(update={"areas": tuple(areas)})
        levels = Levels.of(study)
        model = self._model(study, levels, np.zeros(len(study.areas)) if firm_mw is None else firm_mw)
        model = _with_first_screen(replace(model, intact=intact_factors(model)), study)
        return Plan(
            model=replace(model, transfer_room=prepare_transfer_room(model)),
            calendar=self.calendar,
            levels=levels,
            maintenance=self.maintenance,
            weather_weights=weather_weights(study, self.calendar),
            source_units=[[unit.name for unit in source.units] for source in self.fleet.all],
            logs_hours=study.settings.reporting.log_solved_hours,
            sets_debt_apart=bool(self.stores.must_repay.any()),
        )

    def _model(self, study: Study, levels: Levels, firm_mw: Array) -> Model:
        calendar, fleet, network, stores = self.calendar, self.fleet, self.network, self.stores
        has_schedule = bool(fleet.shared or (study.contracts and not study.settings.loss_sharing))
        areas = _areas(study, levels, fleet, kilowatts(firm_mw), has_schedule, self.seed)
        is_peak = peak_times(study, calendar, self.maintenance)
        is_evaluated = is_peak | (not study.settings.peak_hours_only)
        undrawn_slack_kw = partial(_undrawn_slack_kw, areas, top_up_kw(stores, areas.count))
        sources = fleet.finish(Triggers(fleet, undrawn_slack_kw, is_evaluated).fields())
        has_plain_margins = not (areas.load_variation.any() or areas.keeps_reserve)
        marks_every_step = np.array_equal(sources.always_short, is_evaluated)
        is_always_short = marks_every_step and has_plain_margins and not stores.some_are_topped_up
        has_plain_ties = not (network.has_losses or network.has_shifts or network.has_negative_admittance)
        steps_per_draw = calendar.steps_per_day if study.settings.daily_draws else 1
        return Model(
            step_count=calendar.steps,
            weather_count=calendar.weather_years,
            time_count=calendar.times,
            level_count=len(levels.z),
            steps_per_draw=steps_per_draw,
            blocks_per_cell=ceil_div(calendar.steps, steps_per_draw * HEADERS_PER_BLOCK),
            loss_sharing=study.settings.loss_sharing,
            has_schedule=has_schedule,
            bounds_suffice=study.settings.loss_sharing and is_always_short,
            first_screen=FirstScreen.NO_SCREEN,
            allows_local_help=bool(study.ties) and has_plain_ties and not (has_schedule or network.interface_count),
            is_peak=is_peak,
            is_evaluated=is_evaluated,
            week=calendar.week.astype(np.int32),
            week_start=calendar.week_start.astype(np.int32),
            profile_kw=self.profile_kw,
            output_share=self.output_share,
            areas=areas,
            sources=sources,
            outages=self.outages,
            tables=self.tables,
            sequential=self.sequential,
            network=network,
            neighbourhoods=prepare_neighbourhoods(areas, sources, network, self.outages, has_plain_margins),
            elimination=self.elimination,
            intact=NO_FACTORS,
            transfer_room=UNKNOWN_ROOM,
            arcs=self.arcs,
            stores=stores,
            causes=self.causes,
        )


def prepare(study: Study, seed: int) -> Plan:
    """Turn a study into arrays, with the random streams of a seed. Cyclic stores start full; see `plan_run`."""
    return Preparation(study, seed).plan()
