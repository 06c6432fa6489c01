"""Exact probability tables of available capacity, and the integer thresholds that draw from them."""

from collections.abc import Sequence
from math import gcd
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.model.constants import DRAW_BITS, GUIDE_WIDTH, MILLION
from gpu_narp.model.groups import Tables
from gpu_narp.study import Unit
from gpu_narp.study.fields import Array

MAX_ENTRIES = 2**16


def derated_ppm(unit: Unit) -> int:
    """The part of its rating that a derated unit keeps."""
    return round(MILLION * (1 - unit.derating_pct / 100))


class Block(NamedTuple):
    """A unit with a constant rating."""

    rating_kw: int
    derated_kw: int
    outage_rate: float
    derated_rate: float

    @classmethod
    def of(cls, unit: Unit, rating_kw: int, outage_rate: float | None = None) -> "Block":
        """A unit at a rating. Without an outage rate, its mean one."""
        derated = rating_kw * derated_ppm(unit) // MILLION if unit.derated_rate else 0
        if outage_rate is None:
            rate = unit.unavailability
            outage_rate = rate if isinstance(rate, float) else float(np.mean(rate))
        return cls(rating_kw, derated, outage_rate, unit.derated_rate)

    @property
    def states(self) -> list[tuple[int, float]]:
        """The kW and the chance of each state that can occur."""
        whole = max(0.0, 1 - self.outage_rate - self.derated_rate)
        pairs = ((0, self.outage_rate), (self.derated_kw, self.derated_rate), (self.rating_kw, whole))
        return [pair for pair in pairs if pair[1] > 0]


def grid_kw(blocks: Sequence[Block]) -> int:
    """The largest step of which all sizes are multiples."""
    return gcd(*(size for block in blocks for size in block[:2])) or 1


def convolve_on_grid(blocks: Sequence[Block], grid: float, others: Array | None = None) -> Array:
    """The probability of each multiple of `grid` kW. Exact if `grid` divides every size."""
    chance = np.ones(1) if others is None else others
    for block in sorted(blocks):
        grown = np.zeros(len(chance) + round(block.rating_kw / grid))
        for size, probability in block.states:
            shift = round(size / grid)
            grown[shift : shift + len(chance)] += probability * chance
        chance = grown
    return chance


def convolve(
    blocks: Sequence[Block], max_points: int = 2 * MAX_ENTRIES, others: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """Each possible available capacity in rising order, and its probability. `others` is the same of further units."""
    capacity, chance = others or (np.zeros(1, np.int64), np.ones(1))
    grid = gcd(int(np.gcd.reduce(capacity)), *(size for block in blocks for size in block[:2])) or 1
    if (capacity[-1] + sum(block.rating_kw for block in blocks)) // grid <= max_points:
        chance = convolve_on_grid(blocks, grid, np.bincount(capacity // grid, chance))
        possible = np.flatnonzero(chance)
        return possible * grid, chance[possible]
    for block in sorted(blocks):
        capacity, merged = np.unique([capacity + size for size, _ in block.states], return_inverse=True)
        chance = np.bincount(merged.ravel(), np.concatenate([chance * probability for _, probability in block.states]))
    return capacity, chance


def split_fleet(seasons_of: dict[str, list[Block]]) -> list[list[str]]:
    """Group units so that no group's exact table can grow too large. Round sizes go together."""
    fleets: list[list[str]] = []
    grid = total = entries = 0
    for name in sorted(seasons_of, key=lambda name: (-gcd(grid_kw(seasons_of[name]), 1000), seasons_of[name])):
        blocks = seasons_of[name]
        own_grid, size, states = grid_kw(blocks), max(blocks).rating_kw, len(blocks[0].states)
        grid, total = gcd(grid, own_grid), total + size
        entries = min(entries * states, total // grid + 1)
        if not fleets or entries > MAX_ENTRIES:
            fleets.append([])
            grid, total, entries = own_grid, size, states
        fleets[-1].append(name)
    return fleets


class TableBook:
    """All the tables of a study, each stored once."""

    def __init__(self) -> None:
        self._ends: list[Array] = []
        self._values: list[Array] = []
        self._known: dict[object, int] = {}
        self.of_states([0], [1.0])

    def _add(self, values: Array, chance: Array) -> int:
        cumulative = np.cumsum(chance)
        ends = np.rint(cumulative / cumulative[-1] * 2**DRAW_BITS).astype(np.int64)
        drawable = np.diff(ends, prepend=0) > 0
        self._ends.append(ends[drawable] + (len(self._ends) << DRAW_BITS))
        self._values.append(values[drawable])
        return len(self._ends) - 1

    def of_states(self, values: Sequence[int], chances: Sequence[float]) -> int:
        """The number of the table that gives these values with these chances."""
        key = ("states", *values, *chances)
        if key not in self._known:
            self._known[key] = self._add(np.array(values, np.int64), np.array(chances))
        return self._known[key]

    def of_fleet(self, blocks: Sequence[Block]) -> int:
        """The number of the table of the kW that some independent units give together."""
        key = tuple(sorted(blocks))
        if key not in self._known:
            self._known[key] = self._add(*convolve(blocks))
        return self._known[key]

    def draws_below(self, table: Array, value: Array) -> Array:
        """How many draws give less than `value` from `table`, whose values rise."""
        count = np.zeros(len(value), np.int64)
        groups: list[Any] = [slice(None)]
        if (table != table[0]).any():
            order = np.argsort(table, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(table[order])) + 1)
        for times in groups:
            number = int(table[times][0])
            below = self._values[number].searchsorted(value[times])
            count[times] = np.where(below > 0, self._ends[number][below - 1] - (number << DRAW_BITS), 0)
        return count

    def only_value(self, table: int) -> int | None:
        """The value of a table that has just one."""
        return int(self._values[table][0]) if len(self._values[table]) == 1 else None

    def finish(self) -> Tables:
        """The tables end to end, with a guide to each."""
        keys, values = np.concatenate(self._ends), np.concatenate(self._values)
        byte_starts = np.minimum(np.arange(GUIDE_WIDTH) << 32, 2**DRAW_BITS - 1)
        table_starts = np.arange(len(self._ends))[:, None] << DRAW_BITS
        guide = keys.searchsorted(table_starts + byte_starts, side="right")
        is_odd = values[guide[:, :-1]] != 0
        return Tables(
            key=keys,
            value=values,
            guide=guide,
            guide_value=values[guide],
            tail_value=values[keys.searchsorted(table_starts + (np.arange(256) << 24), side="right")],
            last_odd_byte=(is_odd * np.arange(256)).max(axis=1).astype(np.uint8),
        )
