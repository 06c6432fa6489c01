"""Running sums of the savings, and the credits that follow from them."""

from dataclasses import replace

import numpy as np

from gpu_narp.analyses.accreditation.savings import Savings
from gpu_narp.analyses.common.resources import Resource
from gpu_narp.engines.year_block import YearBlock
from gpu_narp.results.estimate import Estimate
from gpu_narp.results.overview import is_random
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.strata import Sample
from gpu_narp.study import Study, Tie, Unit
from gpu_narp.study.fields import Array
from gpu_narp.study.kinds import kind_of

FEW_YEARS = 30


def _ends(study: Study, resource: Resource) -> tuple[str, str]:
    """The areas whose perfect MW it may be measured by: a tie's two, or its own and that of a unit's main owner."""
    if isinstance(resource, Tie):
        return resource.to_area, resource.from_area
    owners = resource.owners_pct if isinstance(resource, Unit) and not study.settings.loss_sharing else None
    abroad = {area: pct for area, pct in (owners or {}).items() if pct and area != resource.area}
    return resource.area, max(abroad, key=abroad.__getitem__, default=resource.area)


class CreditAccumulator(Accumulator):
    """A run that also sums the savings."""

    def __init__(self, study: Study, seed: int) -> None:
        plan = plan_run(study, seed)
        self.is_random = is_random(study)
        self.savings = savings = Savings(study, plan)
        super().__init__(study, replace(plan, recorders=(savings,), traces_stores=True), keep_years=True)
        number_of, self.count = {area.name: at for at, area in enumerate(study.areas)}, len(savings.resources)
        parts = [part for _, part in savings.resources]
        ends = [_ends(study, part) for part in parts]
        self.ends = np.array([[number_of[name] for name in pair] for pair in ends], np.int64).reshape(-1, 2)
        self.kinds = [kind_of(part) for part in parts]
        groups: dict[tuple[str, int, int], int] = {}
        keys = [(kind, one, other) for kind, (one, other) in zip(self.kinds, self.ends.tolist(), strict=True)]
        self._group = [groups.setdefault(key, len(groups)) for key in keys]
        self._groups = list(groups)
        self._sums = np.zeros((4, len(self.strata), savings.width))  # plain, squared, and times each end's saving
        self._yearly = [np.zeros((0, len(groups) + len(study.areas)))]  # of whole groups, and of a MW in each area
        self._of_ties = [np.zeros(0)]  # what all ties together save in each year
        self._tie_mw = savings.nameplate_mw * [isinstance(part, Tie) for part in parts]

    def add(self, block: YearBlock, stop_when_converged: bool) -> None:
        """Add the next years, with their savings."""
        first_year = self.years
        super().add(block, stop_when_converged)
        saved = self.savings.values_in(block)[: self.years - first_year]
        stratum = self.strata.of_years(first_year, len(saved))
        by_group = np.zeros((len(self._groups), len(saved)))
        np.add.at(by_group, self._group, (saved[:, : self.count] * self.savings.nameplate_mw).T)
        self._yearly.append(np.hstack([by_group.T, saved[:, self.count :]]))
        self._of_ties.append(saved[:, : self.count] @ self._tie_mw)
        for number in np.unique(stratum):
            own = saved[(stratum == number) & saved.any(axis=1)]
            self._sums[:2, number] += own.sum(axis=0), np.square(own).sum(axis=0)
            for row, area in enumerate(self.ends.T, 2):
                self._sums[row, number, : self.count] += (own[:, : self.count] * own[:, self.count + area]).sum(axis=0)

    def saved(self) -> tuple[Array, Array]:
        """The mean and the error of each column of the savings."""
        return self.mean_and_error(self._sums[0], self._sums[1])

    def references(self) -> Array:
        """[resource]: the area whose perfect MW it is measured by. Of its two ends, that at which one is worth more."""
        of_ends = self.saved()[0][self.count + self.ends]
        return np.asarray(self.ends[np.arange(self.count), of_ends.argmax(axis=1)])

    def telling_years(self) -> Array:
        """[area]: how many years of equal weight would say as much about it as those in which a MW saved anything."""
        total, squares = self._sums[:2, :, self.count :].sum(axis=1)
        return np.asarray(np.divide(total**2, squares, out=np.zeros(len(total)), where=total > 1e-9))

    def has_credit(self) -> Array:
        """[resource]: whether a perfect MW in its place saves anything."""
        return np.asarray(self.telling_years()[self.references()] > 0)

    def credits(self) -> tuple[Array, Array]:
        """[resource]: its saving over that of a perfect MW, and the error of that. 0 where the latter saves nothing."""
        (total, squares, *products), mean = self._sums, self.saved()[0]
        reference = self.references()
        perfect, own = self.count + reference, slice(self.count)
        scale = np.where(self.has_credit(), mean[perfect], np.inf)
        ratio = mean[own] / scale
        product = np.where(reference == self.ends[:, 0], products[0][:, own], products[1][:, own])
        residual_squares = squares[:, own] - 2 * ratio * product + ratio**2 * squares[:, perfect]
        error = self.mean_and_error(total[:, own] - ratio * total[:, perfect], residual_squares)[1] / scale
        # A few years may all show a resource alike, so the error allows for one more in which it is half as good.
        years = self.telling_years()[reference]
        return ratio, np.hypot(error, 0.5 / (years + 1) * (years < FEW_YEARS) * self.is_random)

    def _samples(self) -> tuple[list[Sample], list[Sample]]:
        """What each group saves as a whole, and what a perfect MW saves in each area."""
        samples = [self.strata.sample(column) for column in np.concatenate(self._yearly).T]
        return samples[: len(self._groups)], samples[len(self._groups) :]

    def credit_mw_by_kind(self) -> dict[str, Estimate]:
        """Resources of one kind share their years, so their errors are not independent."""
        of_groups, perfect = self._samples()
        totals = dict.fromkeys(self.kinds, Sample(0.0, np.zeros(self.years)))
        for (kind, *ends), top in zip(self._groups, of_groups, strict=True):
            bottom = max((perfect[area] for area in ends), key=lambda sample: sample.mean)
            if bottom.mean * self.years > 1e-9:
                ratio = top.mean / bottom.mean
                totals[kind] += Sample(ratio, (top - bottom * ratio).deviations / bottom.mean)
        return {kind: total.estimate("MW") for kind, total in totals.items()}

    def risk_shares(self) -> Array:
        """[area]: its share of the EUE."""
        eue = np.array([self.sample("eue", at).mean for at in range(len(self.study.areas))])
        return np.asarray(eue / eue.sum() if eue.any() else eue)

    def saved_by_shared_mw(self, shares: Array) -> Sample | None:
        """What a perfect MW saves if it is shared among the areas like this. None if it saves nothing."""
        saved = self.strata.sample(np.concatenate(self._yearly)[:, len(self._groups) :] @ shares)
        return saved if saved.mean * self.years > 1e-9 else None

    def locational_factors(self, reference: Sample) -> list[Estimate]:
        """[area]: what a perfect MW saves there, over what the `reference` MW saves."""
        return [perfect.over(reference) for perfect in self._samples()[1]]

    def system_credits(self, reference: Sample) -> tuple[Array, Array]:
        """[resource]: its saving over that of the `reference` MW, and the error of that.

        This is its credit times its area's locational factor, whose errors are taken to be independent.
        """
        (credit, error), factors = self.credits(), self.locational_factors(reference)
        factor, factor_error = np.array([(each.mean, each.stderr) for each in factors])[self.references()].T
        return self.saved()[0][: self.count] / reference.mean, np.hypot(error * factor, credit * factor_error)

    def system_credit_mw_by_kind(self, reference: Sample) -> dict[str, Estimate]:
        """What each kind saves as a whole, over what the `reference` MW saves."""
        totals = dict.fromkeys(self.kinds, Sample(0.0, np.zeros(self.years)))
        for (kind, *_), saved in zip(self._groups, self._samples()[0], strict=True):
            totals[kind] += saved
        return {kind: total.over(reference, "MW") for kind, total in totals.items()}

    def system_credit_mw_of_supply(self, reference: Sample) -> Estimate:
        """The same for all resources but the ties."""
        of_all = np.concatenate(self._yearly)[:, : len(self._groups)].sum(axis=1)
        return self.strata.sample(of_all - np.concatenate(self._of_ties)).over(reference, "MW")
