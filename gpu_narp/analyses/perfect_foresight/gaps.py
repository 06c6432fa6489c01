"""What happens to stored energy in the steps that a program leaves out: at best, and if they follow the rule."""

from typing import NamedTuple

import numpy as np

from gpu_narp.analyses.perfect_foresight.storage import StorageYear
from gpu_narp.model import Array

ROUNDING_MWH = 1e-6


class RuleYear(NamedTuple):
    """What the rule did in one year at one load level. Arrays are [step, resource]."""

    energy_mwh: Array  # after the step
    given_mwh: Array


class Gaps(NamedTuple):
    """The runs of steps that are left out. Arrays are [gap, resource] in MWh, unless they say otherwise."""

    first: Array  # [gap] its first step
    end: Array  # [gap] the step after it
    kept: Array  # the energy after a gap is at most this share of that before it,
    added: Array  # plus this,
    max_after: Array  # and at most this
    least_before: Array
    given: Array  # [step of the year, resource] what the gaps take of the budgets

    @classmethod
    def at_best(cls, storage: StorageYear, steps: Array, step_hours: float) -> "Gaps":
        """Every resource takes in all that it can, whatever the grid has to spare. No dispatch does better."""
        rated, (first, end) = storage.rated, _bounds(steps, len(storage.min_energy))
        intake_mwh = np.minimum(rated.charge + rated.inflow, rated.intake) * rated.charge_efficiency * step_hours
        return cls(
            first=first,
            end=end,
            kept=_reduced(np.multiply, np.minimum(rated.carryover, 1), first, end),
            added=_reduced(np.add, intake_mwh + storage.forgiven_debt, first, end),
            max_after=np.asarray(rated.max_energy)[end - 1],
            least_before=np.full((len(first), len(storage.area)), -np.inf),
            given=np.zeros(storage.min_energy.shape),
        )

    @classmethod
    def by_rule(cls, storage: StorageYear, steps: Array, rule: RuleYear) -> "Gaps":
        """Every resource gives and takes as it did under the rule, which lost no load in the gaps.

        It may hold more or less than it then did, as far as it stays within its limits throughout the gap.
        """
        rated, (first, end) = storage.rated, _bounds(steps, len(storage.min_energy))
        before, after = np.vstack([storage.initial_energy, rule.energy_mwh])[first], rule.energy_mwh[end - 1]
        usable_mwh = np.maximum(rule.energy_mwh - np.maximum(rated.floor, rated.min_energy), 0)
        may_lack_mwh = _reduced(np.minimum, np.where(rated.carryover > 1, 0, usable_mwh), first, end)
        kept = _reduced(np.multiply, np.minimum(rated.carryover, 1), first, end)
        room_mwh = _reduced(np.minimum, rated.max_energy - rule.energy_mwh, first, end)
        given = rule.given_mwh.copy()
        given[steps] = 0
        least_before = before - may_lack_mwh - ROUNDING_MWH
        return cls(first, end, kept, after - kept * before, after + kept * room_mwh, least_before, given)


def _bounds(steps: Array, step_count: int) -> tuple[Array, Array]:
    first, end = np.append(0, steps + 1), np.append(steps, step_count)
    return first[first < end], end[first < end]


def _reduced(operation: np.ufunc, by_step: Array, first: Array, end: Array) -> Array:
    """[gap, resource], from [step, resource]."""
    by_gap = [operation.reduce(by_step[own_first:own_end]) for own_first, own_end in zip(first, end, strict=True)]
    return np.reshape(by_gap, (len(first), by_step.shape[1]))
