"""Running sums of the savings, and the credits that follow from them."""

from dataclasses import replace

import numpy as np

from gpu_narp.analyses.accreditation.savings import Savings
from gpu_narp.engines.year_block import YearBlock
from gpu_narp.results.estimate import Estimate
from gpu_narp.results.overview import is_random
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.strata import Sample
from gpu_narp.study import Study, Tie
from gpu_narp.study.fields import Array

FEW_YEARS = 30
NO_KIND = {"unit": "units", "store": "stores", "hydro": "hydro", "demand": "demand response", "tie": "ties"}


class CreditAccumulator(Accumulator):
    """A run that also sums the savings. A resource has two *ends*: those of a tie, or else its area twice."""

    def __init__(self, study: Study, seed: int) -> None:
        plan = plan_run(study, seed)
        self.is_random = is_random(study)
        self.savings = savings = Savings(study, plan)
        super().__init__(study, replace(plan, recorders=(savings,), traces_stores=True), keep_years=True)
        number_of, self.count = {area.name: at for at, area in enumerate(study.areas)}, len(savings.resources)
        parts = [part for _, part in savings.resources]
        ends = [(each.to_area, each.from_area) if isinstance(each, Tie) else (each.area,) * 2 for each in parts]
        self.ends = np.array([[number_of[name] for name in pair] for pair in ends], np.int64).reshape(-1, 2)
        self.kinds = [part.kind or NO_KIND[prefix] for prefix, part in savings.resources]
        groups: dict[tuple[str, int, int], int] = {}
        keys = [(kind, one, other) for kind, (one, other) in zip(self.kinds, self.ends.tolist(), strict=True)]
        self._group = [groups.setdefault(key, len(groups)) for key in keys]
        self._groups = list(groups)
        self._sums = np.zeros((4, len(self.strata), savings.width))  # plain, squared, and times each end's saving
        self._yearly = [np.zeros((0, len(groups) + len(study.areas)))]  # of whole groups, and of a MW in each area

    def add(self, block: YearBlock, stop_when_converged: bool) -> None:
        """Add the next years, with their savings."""
        first_year = self.years
        super().add(block, stop_when_converged)
        saved = self.savings.values_in(block)[: self.years - first_year]
        stratum = self.strata.of_years(first_year, len(saved))
        by_group = np.zeros((len(self._groups), len(saved)))
        np.add.at(by_group, self._group, (saved[:, : self.count] * self.savings.nameplate_mw).T)
        self._yearly.append(np.hstack([by_group.T, saved[:, self.count :]]))
        for number in np.unique(stratum):
            own = saved[(stratum == number) & saved.any(axis=1)]
            self._sums[:2, number] += own.sum(axis=0), np.square(own).sum(axis=0)
            for row, area in enumerate(self.ends.T, 2):
                self._sums[row, number, : self.count] += (own[:, : self.count] * own[:, self.count + area]).sum(axis=0)

    def saved(self) -> tuple[Array, Array]:
        """The mean and the error of each column of the savings."""
        return self.mean_and_error(self._sums[0], self._sums[1])

    def references(self) -> Array:
        """[resource]: the area whose perfect MW it is measured by. For a tie, the end at which that is worth more."""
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

    def credit_mw_by_kind(self) -> dict[str, Estimate]:
        """Resources of one kind share their years, so their errors are not independent."""
        yearly = np.concatenate(self._yearly)
        perfect = [self.strata.sample(column) for column in yearly.T[len(self._groups) :]]
        totals = dict.fromkeys(self.kinds, Sample(0.0, np.zeros(self.years)))
        for (kind, *ends), column in zip(self._groups, yearly.T, strict=False):
            bottom = max((perfect[area] for area in ends), key=lambda sample: sample.mean)
            if bottom.mean * self.years > 1e-9:
                top = self.strata.sample(column)
                ratio = top.mean / bottom.mean
                deviations = (top - bottom * ratio).deviations / bottom.mean
                totals[kind] = Sample(totals[kind].mean + ratio, totals[kind].deviations + deviations)
        return {kind: total.estimate("MW") for kind, total in totals.items()}
