"""The state of sources, ties and stores in chosen hours."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gpu_narp.model import Array, Model
from gpu_narp.model.constants import DRAW_BITS, GUIDE_WIDTH, HEADERS_PER_BLOCK, MILLION
from gpu_narp.sampling.batch import YearDraws
from gpu_narp.sampling.philox import HALF, draw, fine_bits
from gpu_narp.sampling.source_draws import as_draw, headroom, leading_byte, own_share

StatesOf: TypeAlias = Callable[[Array], Array]


class Clock(NamedTuple):
    """Where some hours lie."""

    year: Array  # of the batch
    step: Array
    time: Array
    draw: Array

    @classmethod
    def of(cls, model: Model, years: YearDraws, hours: Array) -> "Clock":
        """Of some hours, which are counted from the batch's first."""
        year, step = model.index.split_hour(hours)
        time = step if model.time_count == model.step_count else years.time_offset[year] + step
        return cls(year, step, time, step if model.steps_per_draw == 1 else step // model.steps_per_draw)


def tables_of(model: Model, components: Array, clock: Clock) -> Array:
    """[component, hour], or one column if no table changes during the year."""
    rows = model.outages.table_row[components, None]
    table_of = model.outages.table_of
    return table_of.at(rows, clock.time) if table_of.period > 1 else np.asarray(table_of.values[rows, 0])


def _places(components: Array, clock: Clock, flat: Array) -> tuple[Array, Array]:
    """The component and the column of flat places in a [component, hour] matrix."""
    if len(components) == 1:
        return components, flat
    row = flat // len(clock.step)
    return components[row], flat - row * len(clock.step)


def table_values(model: Model, table: Array, draws: Array) -> Array:
    """What each draw reads from its table. The two arrays broadcast."""
    return np.asarray(model.tables.value[model.tables.key.searchsorted(table << DRAW_BITS | draws, side="right")])


def _coarse_bytes(model: Model, years: YearDraws, components: Array, clock: Clock) -> Array:
    """One draw holds the bytes of eight consecutive years, so hours of the same step share it."""
    year = years.first + clock.year
    octet = year >> 3
    is_new = np.ones(len(octet), bool)
    is_new[1:] = (octet[1:] != octet[:-1]) | (clock.draw[1:] != clock.draw[:-1])
    new = is_new.nonzero()[0]
    words = draw(model.outages.stream_key, components[:, None], octet[new], clock.draw[new])
    return np.asarray(words.view(np.uint8).take(8 * np.cumsum(is_new) - 8 + (year & 7), axis=1))


def _amount_out(model: Model, years: YearDraws, components: Array, clock: Clock) -> Array:
    key = model.outages.channel[components, None] * (len(years.time_offset) * model.step_count)
    key = key + (model.index.hour(clock.year, clock.step))
    return np.asarray(years.history.amount[years.history.key.searchsorted(key, side="right") - 1])


def _by_kind(model: Model, components: Array, clock: Clock, drawn: StatesOf, sequential: StatesOf) -> Array:
    """A row for each component, from the function for its kind."""
    is_drawn = model.outages.table_row[components] >= 0
    if len(components) and (is_drawn == is_drawn[0]).all():
        return (drawn if is_drawn[0] else sequential)(components)
    rows = np.empty((len(components), len(clock.step)), np.int64)
    if len(components):
        rows[is_drawn], rows[~is_drawn] = drawn(components[is_drawn]), sequential(components[~is_drawn])
    return rows


def _drawn_values(model: Model, years: YearDraws, sources: Array, clock: Clock, exact: bool) -> Array:
    year = years.first + clock.year
    at = ((year >> 4) - (years.first >> 4)) * (model.blocks_per_cell * HEADERS_PER_BLOCK) + clock.draw
    header = np.array([years.headers[source].take(at) for source in sources])
    coarse = _coarse_bytes(model, years, sources, clock)
    is_other = (header ^ year.astype(np.uint16)) & 15 != 0
    guide = tables_of(model, sources, clock) * GUIDE_WIDTH
    lowest = guide + leading_byte(header, coarse, is_other, upper=False)
    value: Array = model.tables.guide_value.take(lowest)
    if exact:
        highest = guide + np.minimum(leading_byte(header, coarse, is_other, upper=True) + 1, GUIDE_WIDTH - 1)
        doubt = (value != model.tables.guide_value.take(highest)).ravel().nonzero()[0]
        source, column = _places(sources, clock, doubt)
        year, draw_number = year[column], clock.draw[column]
        share = np.where(is_other.take(doubt), own_share(model, source, year, draw_number, coarse.take(doubt)), 1.0)
        draws = as_draw(headroom(model, source, year >> 4, draw_number, header.take(doubt)) * share)
        value.put(doubt, table_values(model, lowest.take(doubt) // GUIDE_WIDTH, draws))
    return value


def profile_ratings_kw(model: Model, sources: Array, time: Array) -> Array:
    """[source, time], of sources that have a profile."""
    rows, size_mw = model.sources.profile[sources, None], model.sources.size_mw[sources]
    if not (has_size := size_mw > 0).any():
        return model.profile_kw.at(rows, time)
    rating_kw = np.empty((len(sources), len(time)), np.int64)
    rating_kw[has_size] = np.rint(size_mw[has_size, None] * model.output_share[rows[has_size], time] * 1000.0)
    rating_kw[~has_size] = model.profile_kw.at(rows[~has_size], time)
    if (weeks_out := model.sources.weeks_out[sources, None]).any():
        rating_kw *= weeks_out >> model.week[time % model.step_count].astype(np.uint64) & np.uint64(1) == 0
    return rating_kw


def firm_kw(model: Model, time: Array, areas: slice = slice(None)) -> Array:
    """[area, time]: the capacity that never fails, less the operating reserve."""
    first, last, _ = areas.indices(model.areas.count)
    capacity = model.areas.load_kw[areas].take(time, axis=1)
    capacity += model.areas.margin_kw[time, areas].T
    for source in range(model.sources.start[first], model.sources.start[last]):
        if model.outages.table_row[source] < 0:
            capacity[model.sources.area[source] - first] -= model.profile_kw.at(model.sources.profile[source], time)
    return np.asarray(capacity)


def own_capacity(model: Model, years: YearDraws, sources: Array, clock: Clock, exact: bool = True) -> Array:
    """The kW that their own outages leave, [source, hour], or a lower bound on it."""

    def drawn(sources: Array) -> Array:
        value = _drawn_values(model, years, sources, clock, exact)
        scaled = np.flatnonzero(model.sources.profile[sources] >= 0)
        if len(scaled):
            value[scaled] = value[scaled] * profile_ratings_kw(model, sources[scaled], clock.time) // MILLION
        return value

    def sequential(sources: Array) -> Array:
        return np.asarray(profile_ratings_kw(model, sources, clock.time) - _amount_out(model, years, sources, clock))

    return _by_kind(model, sources, clock, drawn, sequential)


def causes_lasting(model: Model, years: YearDraws, clock: Clock) -> Array:
    """[cause, hour]: whether it lasts."""
    return _amount_out(model, years, model.causes.first_component + np.arange(model.causes.count), clock).astype(bool)


def kept_ppm(model: Model, exposed: int, lasts: Array) -> Array:
    """[hour]: what the common causes leave of a source or a tie, by its component. `lasts` is [cause, hour]."""
    causes, kept = model.causes, np.full(lasts.shape[1], MILLION)
    for cause in causes.cause[causes.start[exposed] : causes.start[exposed + 1]]:
        kept[lasts[cause]] = kept[lasts[cause]] * causes.kept_ppm[cause] // MILLION
    return kept


def source_capacity(model: Model, years: YearDraws, sources: Array, clock: Clock, exact: bool = True) -> Array:
    """Available kW, [source, hour], or a lower bound on it."""
    capacity = own_capacity(model, years, sources, clock, exact)
    if model.causes.source_count:
        lasts = causes_lasting(model, years, clock)
        for row in np.flatnonzero(np.isin(sources, model.causes.source)):
            capacity[row] = capacity[row] * kept_ppm(model, sources[row], lasts) // MILLION
    return capacity


def component_state(model: Model, years: YearDraws, components: Array, clock: Clock) -> Array:
    """The state numbers of ties or stores, [component, hour]; 0 is the normal state."""

    def drawn(components: Array) -> Array:
        table, coarse = tables_of(model, components, clock), _coarse_bytes(model, years, components, clock)
        odd = (coarse <= model.tables.last_odd_byte[table]).ravel().nonzero()[0]
        cell = table.take(odd // len(clock.step) if table.shape[1] == 1 else odd) * GUIDE_WIDTH + coarse.take(odd)
        state = np.zeros(coarse.shape, np.uint8)
        state.put(odd, model.tables.guide_value.take(cell))
        in_doubt = (model.tables.guide.take(cell) != model.tables.guide.take(cell + 1)).nonzero()[0]
        doubt = odd[in_doubt]
        component, column = _places(components, clock, doubt)
        draws = fine_bits(model, component, years.first + clock.year[column], clock.draw[column])
        draws |= coarse.take(doubt).astype(np.int64) << 32
        state.put(doubt, table_values(model, cell[in_doubt] // GUIDE_WIDTH, draws))
        return state

    return _by_kind(model, components, clock, drawn, lambda components: _amount_out(model, years, components, clock))


def stores_out(model: Model, years: YearDraws, clock: Clock) -> Array:
    """[store, hour]: 1 where it is out. A hydro plant may follow the draw of its minimum flow."""
    first = model.sources.count + model.network.tie_count
    is_out = component_state(model, years, first + np.arange(model.stores.count), clock)
    if len(following := np.flatnonzero(model.stores.source >= 0)):
        is_out[following] = _drawn_values(model, years, model.stores.source[following], clock, exact=True) == 0
    return is_out


def capacity_less_reserve(model: Model, by_source: Array, clock: Clock) -> Array:
    """[area, hour] in kW, from the sources' capacity. It is below zero where the units cannot hold the reserve."""
    capacity = firm_kw(model, clock.time)
    for area, available in zip(model.sources.area.tolist(), by_source, strict=True):
        capacity[area] += available
    return capacity


def area_capacity(model: Model, by_source: Array, clock: Clock) -> Array:
    """The available kW, [area, hour], from that of the sources, [source, hour]."""
    capacity = capacity_less_reserve(model, by_source, clock)
    return np.maximum(capacity, 0) if model.areas.keeps_reserve else capacity


def area_load(model: Model, years: YearDraws, clock: Clock, areas: slice = slice(None)) -> Array:
    """The load in kW, [area, hour], with its random variation and no forecast error."""
    load: Array = model.areas.load_kw[areas].take(clock.time, axis=1)
    spread = model.areas.load_variation[areas]
    if spread.any():
        varied = np.flatnonzero(spread)
        bits = draw(model.areas.load_key[areas], varied[:, None], years.first + clock.year, clock.draw) >> HALF
        load[varied] = np.rint(load[varied] * (1.0 + spread[varied, None] * (bits / 2.0**31 - 1.0)))
    return load
