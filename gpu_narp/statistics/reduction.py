"""Takes out of each year's indices what its control variates explain.

A year's reduced value is Y - b·(X - E[X]). The slopes b are fitted to *earlier* years only, so the term that is
taken off has a mean of exactly zero, however short the run.
"""

from collections.abc import MutableMapping

import numpy as np

from gpu_narp.indices import CAUSES
from gpu_narp.prepare.controls import FAMILIES, HLOLE, Controls
from gpu_narp.statistics.measures import ALL, Measures
from gpu_narp.statistics.strata import Strata
from gpu_narp.study.fields import Array

FAMILY_OF = {"hlole": "hlole", "eue": "eue", "lole": "lole", "loss_days": "hlole"}  # of each index that is reduced
UNSEEN_EVENTS = 2  # that the error allows for: what the controls miss is rare, so a short run may show none of it
FEW_LOSS_HOURS = 10


def _next_fit(years: int) -> int:
    """The first length of a run after this one at which the slopes are fitted again."""
    spacing = 16 if years < 128 else 64 if years < 1024 else 1024
    return (years // spacing + 1) * spacing


class Reducer:
    """Replaces its sums in an accumulator's `arrays`, and never changes them. A *target* is a place's column."""

    def __init__(self, controls: Controls, measures: Measures, strata: Strata, arrays: MutableMapping[str, Array]):
        self.controls, self.strata, self.arrays, self.plan = controls, strata, arrays, measures.plan
        self.reduced = [each for each in measures.column if each[0] in FAMILY_OF]
        self.columns = [measures.column[each] for each in self.reduced]
        self.family = np.array([FAMILIES.index(FAMILY_OF[name]) for name, _ in self.reduced])
        self._events_column = measures.column["events", ALL]
        places, cuts = self.plan.model.areas.count + 1, len(controls.cuts)
        self.first_slopes, self.usual = self._first_slopes(), self._usual_sizes()
        targets, by_family = (places, len(self.columns)), (len(FAMILIES), cuts)
        arrays.update(
            slopes=self.first_slopes,  # [cut, place, column]
            unseen=np.broadcast_to(self.usual[self.family, 0], targets).copy(),  # the size of an event, by target
            unfitted_controls=np.zeros((0, *by_family)),  # the years since the last fit
            unfitted_measures=np.zeros((0, places, len(self.columns) + 1)),  # with the events last
            control_sums=np.zeros((len(strata), *by_family)),
            control_products=np.zeros((*by_family, cuts)),
            target_sums=np.zeros((len(strata), places, len(self.columns) + 1)),
            target_squares=np.zeros(targets),
            target_products=np.zeros((cuts, *targets)),
        )

    def _first_slopes(self) -> Array:
        """Until years say otherwise, what the pool lacks is shed by all, and what one area lacks by that area."""
        peak_kw = self.plan.model.areas.load_kw.max(axis=1)
        slopes = np.zeros((len(self.controls.cuts), len(peak_kw) + 1, len(self.columns)))
        for number, cut in enumerate(self.controls.cuts):
            is_pool = len(cut.areas) == len(peak_kw)
            if is_pool or len(cut.areas) == 1:
                causes = (ALL, CAUSES[0 if is_pool else 1])
                applies = np.array([name in FAMILIES and cause in causes for name, cause in self.reduced])
                slopes[number, cut.areas] = np.outer(peak_kw[cut.areas] / max(peak_kw[cut.areas].sum(), 1), applies)
                slopes[number, -1] = applies
        return slopes

    def _usual_sizes(self) -> Array:
        """[family, cut]: the root mean square of what one short step adds, if shortfalls are exponential."""
        calendar = self.plan.calendar
        hours, energy, _ = np.tensordot(self.strata.weights, self.controls.mean, axes=1)
        step_mwh = np.sqrt(2) * calendar.step_hours * energy / np.maximum(hours, 1e-300)
        return np.array(np.broadcast_arrays(calendar.step_hours, np.maximum(step_mwh, 1e-3), calendar.days_per_step))

    def _fit(self, years: int) -> None:
        """Least squares within the strata, with one usual step of each cut that agrees with the first slopes."""
        arrays = self.arrays
        controls, measures = arrays["unfitted_controls"], arrays["unfitted_measures"]
        targets, of_targets = measures[..., :-1], controls[:, self.family]
        in_stratum = np.eye(len(self.strata))[self.strata.of_years(years - len(controls), len(controls))]
        for name, added in {
            "control_sums": np.tensordot(in_stratum.T, controls, axes=1),
            "control_products": controls.transpose(1, 2, 0) @ controls.transpose(1, 0, 2),
            "target_sums": np.tensordot(in_stratum.T, measures, axes=1),
            "target_squares": np.square(targets).sum(axis=0),
            "target_products": (of_targets.transpose(1, 2, 0) @ targets.transpose(2, 0, 1)).transpose(1, 2, 0),
        }.items():
            arrays[name] = arrays[name] + added
        arrays.update(unfitted_controls=controls[:0], unfitted_measures=measures[:0])

        count, sums = np.maximum(self.strata.counts(years), 1)[:, None, None], arrays["target_sums"][..., :-1]
        means = arrays["control_sums"] / count
        spread = arrays["control_products"] - np.einsum("sfk,sfj->fkj", means, arrays["control_sums"])
        together = arrays["target_products"] - np.einsum("sck,spc->kpc", means[:, self.family], sums)
        anchor = np.square(self.usual)[..., None] * np.eye(len(self.controls.cuts))
        right = together.transpose(2, 0, 1) + anchor[self.family] @ self.first_slopes.transpose(2, 0, 1)
        arrays["slopes"] = np.linalg.solve((spread + anchor)[self.family], right).transpose(1, 2, 0).copy()

        deviations = np.maximum(arrays["target_squares"] - (np.square(sums) / count).sum(axis=0), 0)
        events = arrays["target_sums"][..., -1:].sum(axis=0)
        arrays["unseen"] = np.maximum(np.sqrt(deviations / np.maximum(events, 1)), self.usual[self.family, 0])

    def _explained(self, controls: Array, first_year: int) -> Array:
        """[year, place, column]. It is added up cut by cut, so that batching cannot change a rounding."""
        slopes = self.arrays["slopes"]
        expected = np.einsum("sck,kpc->spc", self.controls.mean[:, self.family], slopes)
        explained = -expected[self.strata.of_years(first_year, len(controls))]
        for cut, of_cut in enumerate(np.moveaxis(controls, 2, 0)):
            short = np.flatnonzero(of_cut[:, HLOLE])
            explained[short] += of_cut[short][:, None, self.family] * slopes[cut]
        return np.asarray(explained)

    def reduce(self, measures: Array, controls: Array, first_year: int) -> tuple[Array, Array]:
        """From [year, place, column]: the same reduced, and the size of an unseen event as each year ends."""
        reduced, unseen, arrays = measures.copy(), np.zeros(measures.shape), self.arrays
        year, last_year = first_year, first_year + len(measures)
        while year < last_year:
            if year and _next_fit(year - 1) == year:
                self._fit(year)
            own = slice(year - first_year, min(_next_fit(year), last_year) - first_year)
            reduced[own, :, self.columns] -= self._explained(controls[own], year)
            unseen[own, :, self.columns] = self._unseen_sizes(first_year + 1 + np.arange(own.start, own.stop))
            kept = measures[own][..., [*self.columns, self._events_column]]
            arrays["unfitted_controls"] = np.concatenate([arrays["unfitted_controls"], controls[own]])
            arrays["unfitted_measures"] = np.concatenate([arrays["unfitted_measures"], kept])
            year = first_year + own.stop
        return reduced, unseen

    def _unseen_sizes(self, years: Array) -> Array:
        """[length of the run, place, column]. While few losses can have been met, the next may be a bad one."""
        expected_hours = years * (self.strata.weights @ self.controls.mean[:, HLOLE]).max()
        doubt = np.sqrt(FEW_LOSS_HOURS / (FEW_LOSS_HOURS + expected_hours))
        feared = doubt[:, None, None] * self.controls.bad_event[self.family]
        return np.asarray(np.maximum(self.arrays["unseen"], feared))

    def unseen(self, years: int, width: int) -> Array:
        """[place, column]: the size of an unseen event after the years so far."""
        sizes = np.zeros((len(self.arrays["unseen"]), width))
        sizes[:, self.columns] = self._unseen_sizes(np.array([years]))[0]
        return sizes


def with_unseen(error: Array, mean: Array, unseen: Array, strata: Strata, years: int | Array) -> Array:
    """An error that allows for events which the run has not met. An index that nothing has touched stays at 0."""
    heaviest_year = strata.weights.max() * len(strata) / np.maximum(years, 1)
    return np.asarray(np.hypot(error, UNSEEN_EVENTS**0.5 * unseen * heaviest_year * (mean != 0)))
