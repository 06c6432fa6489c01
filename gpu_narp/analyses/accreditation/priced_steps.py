"""The steps of some years in which a MW more would save shed, then or later, with their prices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpu_fallback.store_step import StoreStep, is_same_period
from gpu_narp.analyses.accreditation.step_prices import NUDGE_MW, Pricer
from gpu_narp.backends.twins import TwinBatch
from gpu_narp.model import Array, Model, Reserve, States
from gpu_narp.model.constants import Rest
from gpu_narp.relief import Hours, relieve
from gpu_narp.simulation.ledger import Ledger

MOST_STEP_CELLS = 2_000_000  # of the states that are drawn at once
STRETCH_STEPS = 48  # that are drawn at once on the way back from a loss
MOST_AREAS_SOLVED = 24  # of transport ties. In a small system, round figures make ties fill together.
WORTHLESS = 1e-9


class PricedSteps(NamedTuple):
    """Arrays have a row for each step. Prices are the MW of shed that a MW saves."""

    position: Array  # of the ledger
    area: Array
    tie: Array  # [step, tie] the price of each direction, times its limit in the step

    @classmethod
    def joined(cls, parts: list["PricedSteps"]) -> "PricedSteps":
        """In rising order."""
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = columns[0].argsort()
        return cls(*(column[order] for column in columns))


def _reach(model: Model, found: Array, has_room: Array) -> Array:
    """[area, step]: whether power can get from it to one that is `found`. `has_room` is [tie, direction, step]."""
    ends = list(zip(model.network.tie_from.tolist(), model.network.tie_to.tolist(), has_room, strict=True))
    found, count = found.copy(), -1
    while count < (count := int(found.sum())):
        for first, second, (forward, reverse) in ends:
            found[first] |= found[second] & forward
            found[second] |= found[first] & reverse
        ends.reverse()
    return found


def _limits(hours: Hours, ties: int) -> Array:
    """[step, tie, direction] in MW, and 0 for none."""
    return np.asarray(np.nan_to_num(np.stack([hours.forward, hours.reverse], axis=-1)[..., :ties, :], posinf=0))


class Stretch:
    """Some steps of a ledger, with their states drawn again."""

    def __init__(self, ledger: Ledger, batch: TwinBatch, first_year: int, position: Array) -> None:
        model, self.position = ledger.model, position
        run, step = np.divmod(position, model.step_count)
        year, level = np.divmod(run, model.level_count)
        matrix = batch.states((year - first_year) * model.step_count + step)
        self.time, self.hours = ledger.time_offset[year] + step, Hours.of(model, matrix, level)
        self.store_out = States.of(model, matrix).store_out
        self.delivered = relieve(model, self.hours).delivered if model.has_schedule else np.zeros(self.hours.load.shape)
        self.limits = _limits(self.hours, model.network.tie_count)


def _by_reach(ledger: Ledger, steps: Stretch, is_binding: Array) -> tuple[Array, Array]:
    """Where nothing but the binding ties stands in the way, a MW saves a MW if it can get to an area that sheds."""
    model, network = ledger.model, ledger.model.network
    has_room = (steps.hours.admittance != 0)[..., None] & ~is_binding
    has_room = np.ascontiguousarray(has_room.transpose(1, 2, 0))
    saves = _reach(model, ledger.shed_w_in(steps.position) > 0, has_room)
    is_fed = _reach(model, (steps.hours.margin.T > 0) & ~saves, has_room[:, ::-1])
    gains = np.stack(
        [is_fed[network.tie_from] & saves[network.tie_to], is_fed[network.tie_to] & saves[network.tie_from]]
    )
    return saves.T * 1.0, (gains.T * is_binding * steps.limits).sum(axis=2)


def _without_stores(ledger: Ledger, pricer: Pricer, steps: Stretch) -> PricedSteps:
    model, is_binding = ledger.model, ledger.binds_in(steps.position)
    area, tie = _by_reach(ledger, steps, is_binding)
    has_other_limits = model.areas.has_exchange_limits or model.network.interface_count or model.has_schedule
    is_large_graph = model.arcs.suffice and model.areas.count > MOST_AREAS_SOLVED
    nothing, no_outlets = np.zeros(0), Reserve.none(1).take(0)
    for at in np.flatnonzero(bool(has_other_limits) | (is_binding.any(axis=(1, 2)) & (not is_large_graph))).tolist():
        prices = pricer(steps.hours.take(at), no_outlets, steps.delivered[at], nothing, nothing, nothing)
        area[at], tie[at] = prices.area, (prices.tie * steps.limits[at]).sum(axis=1)
    return PricedSteps(steps.position, area, tie)


class StoreStretch(Stretch):
    """With what the stores could do in each step, and did. Arrays are [store, step]."""

    def __init__(self, ledger: Ledger, batch: TwinBatch, first_year: int, position: Array) -> None:
        super().__init__(ledger, batch, first_year, position)
        stores, before = ledger.model.stores, ledger.trace.facts(position)
        now = StoreStep(stores, self.time, before, self.store_out)
        output, self.reserve = ledger.trace.outputs(position), now.reserve()

        def each_step(rating: Array) -> Array:
            return np.broadcast_to(rating, output.shape)

        self.giving_efficiency = each_step(now.rated(stores.discharge_efficiency))
        self.taking_efficiency = each_step(now.rated(stores.charge_efficiency))
        self.ends_full = now.level_after(output) == now.top
        self.falls_due = ledger.debts.unpaid_in(position) > now.overdue + WORTHLESS
        self.is_overdue = (now.overdue > 0) & stores.must_repay[:, None]
        self.carryover = each_step(now.rated(stores.carryover))
        self.is_clipped = before[: stores.count] * self.carryover > now.top
        self.spills = now.inflow - np.clip(output, 0, now.direct) > now.intake
        self.could_yield = (output > 0) | (output > NUDGE_MW - now.from_grid) & (now.from_grid > 0)
        has_power = (now.most_discharge > now.deliverable) & now.may_give
        self.lacks_budget = has_power & (now.budget_left <= now.deliverable + 2 * NUDGE_MW)
        self.lacks_energy = has_power & ~self.lacks_budget
        room = (now.top - now.level) / self.taking_efficiency
        self.lacks_room = (now.from_grid > 0) & (now.from_grid >= room - now.inflow - WORTHLESS)


class WayBack:
    """Goes back in time from the losses of one lane, for as long as stored energy is worth anything."""

    def __init__(self, ledger: Ledger, pricer: Pricer, batch: TwinBatch, first_year: int) -> None:
        self.ledger, self.pricer, self.batch, self.first_year = ledger, pricer, batch, first_year
        self.stores = stores = ledger.model.stores
        self.flowing = np.flatnonzero(stores.has_inflow)
        self.level_worth, self.budget_worth = np.zeros((2, stores.count))  # the shed that a MW for a step saves
        self.time = -1  # of the step that those come before

    @property
    def _is_worth_something(self) -> Array:
        return np.asarray(np.abs(self.level_worth) + np.abs(self.budget_worth) > WORTHLESS)

    def _price(self, steps: StoreStretch, at: int) -> PricedSteps:
        count, giving, taking = self.stores.count, steps.giving_efficiency[:, at], steps.taking_efficiency[:, at]
        of_taking, for_inflows = self.level_worth * taking, np.zeros(len(self.flowing))
        of_inflow = (of_taking * ~steps.spills[:, at])[self.flowing]
        prices = self.pricer(
            steps.hours.take(at),
            steps.reserve.take(at),
            steps.delivered[at],
            give_worth=np.append(self.level_worth / giving + self.budget_worth, of_inflow),
            take_worth=np.append(of_taking, for_inflows),
            may_give_more=np.append(steps.lacks_energy[:, at] | steps.lacks_budget[:, at], for_inflows),
        )
        self.level_worth += prices.give[:count] * giving * steps.lacks_energy[:, at]
        self.level_worth -= prices.take[:count] / taking * steps.lacks_room[:, at]
        self.budget_worth += prices.give[:count] * steps.lacks_budget[:, at]
        return PricedSteps(steps.position[[at]], prices.area[None], (prices.tie * steps.limits[at]).sum(axis=1)[None])

    def _step_back(self, steps: StoreStretch, at: int, has_loss: bool) -> Iterator[PricedSteps]:
        if self.budget_worth.any():
            self.budget_worth *= is_same_period(self.stores, steps.time[[at]], np.array(self.time))[:, 0]
        self.level_worth[steps.ends_full[:, at]] = 0
        self.level_worth[steps.falls_due[:, at]] = 1
        if has_loss or (steps.could_yield[:, at] & self._is_worth_something).any():
            yield self._price(steps, at)
        self.level_worth[steps.is_overdue[:, at]] = 1
        self.level_worth *= steps.carryover[:, at] * ~steps.is_clipped[:, at]
        self.time = int(steps.time[at])

    def _stretch_before(self, end: int, first: int, starts: Array) -> Array:
        """The next positions to look at, all below `end`. A store that never fills changes only when it gives."""
        worth_something = self._is_worth_something
        if worth_something.any() and (self.stores.rest[worth_something] == Rest.ALWAYS).all():
            giving = self.ledger.trace.giving_positions
            starts = np.union1d(starts, giving[slice(*giving.searchsorted([first, end]))])
        if not worth_something.any() or (self.stores.rest[worth_something] == Rest.ALWAYS).all():
            end = int(starts[starts < end].max(initial=first - 1)) + 1
        return np.arange(max(end - STRETCH_STEPS, first), end)

    def through(self, losses: Array, starts: Array) -> Iterator[PricedSteps]:
        """From the lane's steps that shed; `starts` also has those in which debt falls due."""
        first = int(starts[0] - starts[0] % self.ledger.model.step_count)
        end = int(starts[-1]) + 1
        while len(position := self._stretch_before(end, first, starts)):
            steps, end = StoreStretch(self.ledger, self.batch, self.first_year, position), int(position[0])
            has_loss, is_start = np.isin(position, losses), np.isin(position, starts)
            for at in reversed(range(len(position))):
                if is_start[at] or self._is_worth_something.any():
                    yield from self._step_back(steps, at, bool(has_loss[at]))


def priced_steps(
    ledger: Ledger, pricer: Pricer, batch: TwinBatch, first_year: int, losses: Array, starts: Array
) -> list[PricedSteps]:
    """For a batch that begins with this year of the ledger. `starts` are its `losses` and its debts that fall due."""
    model = ledger.model
    if not model.stores.count:
        pieces = np.array_split(losses, 1 + len(losses) * model.state_rows // MOST_STEP_CELLS)
        return [_without_stores(ledger, pricer, Stretch(ledger, batch, first_year, piece)) for piece in pieces]
    lanes = np.split(starts, np.flatnonzero(np.diff(starts // model.step_count)) + 1)
    return [
        priced
        for own in lanes
        for priced in WayBack(ledger, pricer, batch, first_year).through(
            losses[slice(*losses.searchsorted([own[0], own[-1] + 1]))], own
        )
    ]
