"""Capacity credit: what a resource is worth in firm MW (EFC), or in load (ELCC)."""

from collections.abc import Mapping, Sequence
from math import ceil, hypot
from typing import Unpack

import numpy as np

from gpu_narp.analyses.common.answer import Simulated, Table
from gpu_narp.analyses.common.coverage import AS_A_RUN
from gpu_narp.analyses.common.criterion import season_of
from gpu_narp.analyses.common.firm_variants import FirmVariants
from gpu_narp.analyses.common.options import RunOptions, simulates, study_asked_for
from gpu_narp.analyses.common.paired import PairedRuns, check_index
from gpu_narp.analyses.common.resources import (
    Resource,
    chosen_shares,
    find_resource,
    nameplates_mw,
    resources_of_kind,
    shares_by_need,
    spelt_kind,
    without,
)
from gpu_narp.analyses.common.search import ROUNDING, RUNS_OF_A_SEARCH, Excess, crossing
from gpu_narp.analyses.common.variants import in_words, keeping_its_maintenance, place_of
from gpu_narp.errors import listed, refusal
from gpu_narp.formats import StudyLike
from gpu_narp.indices import INDICES
from gpu_narp.results.estimate import Z_95, Estimate, IndexEstimate
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.strata import Sample
from gpu_narp.study import Study

# An answer is useful once its 95% interval reaches no further than this share of the nameplate to either side.
USEFUL_HALF_WIDTH = 0.1
FEW_LOSS_YEARS = 10


class CapacityCredit(Simulated):
    """What `capacity_credit` returns."""

    command, title = "capacity_credit", "Capacity credit"
    coverage = AS_A_RUN

    resources: list[str]
    """The names of those that were valued together."""
    kind: str | None = None
    """The kind, if all of one was valued."""
    index: str
    """The index that was held equal."""
    area: str | None
    """Whose index it is. None is the pool."""
    placed: dict[str, float] = {}  # noqa: RUF012 (pydantic copies defaults)
    """The share of the added load, and of the firm capacity, that went to each area."""
    nameplate_mw: float
    """The installed capacity of the resources together."""
    with_resources: IndexEstimate
    """The index of the study as it is."""
    without_resources: IndexEstimate
    """The index without them."""
    elcc: Estimate | None
    """The load that they let the system carry, in MW. None if it could not be found, and a note says why."""
    efc: Estimate | None
    """The firm capacity that could take their place, in MW."""
    conclusive: bool
    """Whether both were found, to within a tenth of the nameplate either way at 95% confidence."""
    years_needed: int | None
    """If noise stands in the way, about how many years would do."""

    def tables(self) -> dict[str, Table]:
        """The credits, and the index with and without."""

        def row(method: str, credit: Estimate | None) -> Sequence[object]:
            if credit is None:
                return method, None, None, None, None
            ends = (round(max(end, 0.0), 2) for end in credit.interval)
            return method, credit, *ends, credit.scaled(100 / self.nameplate_mw, "%")

        header = ("method", "credit_mw", "low_95_mw", "high_95_mw", "pct_of_nameplate")
        indices = (self.index, self.with_resources.unit, self.without_resources, self.with_resources)
        return {
            "capacity_credit": [header, row("ELCC", self.elcc), row("EFC", self.efc)],
            "capacity_credit_indices": [("index", "unit", "without", "with"), indices],
        }


class Valuation:
    """Finds both credits from the runs with and without the resources, and notes what stands in the way."""

    def __init__(self, runs: PairedRuns, absent: Accumulator, index: str, place: int, nameplate: float) -> None:
        self.runs, self.index, self.place, self.nameplate = runs, index, place, nameplate
        self.whole, self.reduced, self.label = runs.base, absent, INDICES[index].label
        self.present, self.absent = runs.base.sample(index, place), absent.sample(index, place)
        self.notes: list[str] = []
        self.elcc: Estimate | None = None
        self.efc: Estimate | None = None

    def _unseen(self) -> float:
        """An error for what the run has not met: one more loss, which is a whole usual one if it met very few."""
        has_few = self.runs.is_random and np.count_nonzero(self.whole.yearly(self.index, self.place)) < FEW_LOSS_YEARS
        return max(self.runs.smallest_step(self.index), has_few * self.absent.stderr**2 / self.absent.mean)

    def _excess(self, difference: Sample) -> Excess:
        reach = Z_95 * hypot(difference.stderr * self.runs.is_random, self._unseen())
        return Excess(difference.mean - reach, difference.mean, difference.mean + reach)

    def _guess_mw(self) -> float:
        """The mean shed without the resources, which is about what it takes to remove two thirds of the losses."""
        count, amount = ("lole", "peak_shed") if self.whole.study.settings.peak_hours_only else ("hlole", "eue")
        steps, shed = (self.reduced.index_by_place(name)[self.place] for name in (count, amount))
        return float(shed / steps) if steps else 0.0

    def _search(self, shares: Mapping[str, float]) -> None:
        reduced, whole = (FirmVariants(self.runs, run.study) for run in (self.reduced, self.whole))

        def index_of(variants: FirmVariants, firm_mw: float) -> Sample:
            return variants.run(firm_mw, shares).sample(self.index, self.place)

        def with_firm(firm_mw: float) -> Excess:
            return self._excess((index_of(reduced, firm_mw) if firm_mw else self.absent) - self.present)

        def with_load(load_mw: float) -> Excess:
            """Load may grow for as long as the index is no worse than it was."""
            grown = index_of(whole, -load_mw) if load_mw else self.present
            return self._excess(self.absent - (grown - 2 * ROUNDING))

        # Runs with too much load are slow, so the search for the ELCC starts near the EFC.
        efc = crossing(with_firm, self.nameplate, is_signed=False, guess_mw=self._guess_mw())
        elcc = crossing(with_load, self.nameplate, is_signed=False, guess_mw=efc and efc.megawatts.mean)
        self.efc, self.elcc = efc and efc.megawatts, elcc and elcc.megawatts
        if efc is None:
            self.notes.append(f"There is no EFC: no firm capacity there lowers {self.label} so far. Try another --at.")
        if elcc is None:
            self.notes.append(
                f"There is no ELCC: no load there makes {self.label} worse than it is without the resources. "
                "Try --index eue, or another --at."
            )

    def find(self, shares: Mapping[str, float]) -> None:
        """With load and firm capacity shared among the areas like this."""
        with_them, without_them = (run.yearly(self.index, self.place) for run in (self.whole, self.reduced))
        if not without_them.any() and self.runs.is_random:
            self.notes.append("No load is lost even without the resources.")
        elif np.allclose(with_them, without_them, rtol=1e-9, atol=0):
            could_have_missed = self.runs.is_random * min(1, 3 / max(int(np.count_nonzero(without_them)), 1))
            self.elcc = self.efc = Estimate(mean=0, stderr=could_have_missed * self.nameplate / Z_95, unit="MW")
            why = "change nothing in" if without_them.any() else "are never needed, so they cannot lower"
            self.notes.append(f"The resources {why} {self.label}, and their credit by it is 0.")
        elif not without_them.any() or self.present.mean > self.absent.mean:
            self.elcc = self.efc = Estimate(mean=0, stderr=self.runs.is_random * self.nameplate / Z_95, unit="MW")
            self.notes.append(f"{self.label} is higher with the resources than without, so they get no credit.")
        else:
            self._search(shares)

    def years_needed(self) -> int | None:
        """None unless more years would help."""
        found = [credit for credit in (self.elcc, self.efc) if credit is not None]
        half_width = max((Z_95 * credit.stderr / self.nameplate for credit in found), default=1.0)
        if not self.runs.is_random or half_width <= USEFUL_HALF_WIDTH:
            return None
        return ceil(1.2 * self.runs.years * (half_width / USEFUL_HALF_WIDTH) ** 2)


def _chosen(study: Study, names: str | Sequence[str], kind: str | None) -> list[Resource]:
    found = [find_resource(study, str(name)) for name in ([names] if isinstance(names, str | int) else names)]
    found += [] if kind is None else resources_of_kind(study, kind)
    if not found:
        raise refusal("there is nothing to value", "Name some resources, or give their --kind", field="resource")
    return list({id(part): part for part in found}.values())


def _what_was_valued(parts: Sequence[Resource], kind: str | None, nameplate_mw: float) -> str:
    of_kind = "" if kind is None else f", with all of kind '{kind}'"
    return f"The credit is that of {listed([part.name for part in parts])}{of_kind}: {nameplate_mw:,.6g} MW installed."


@simulates
def capacity_credit(
    study: StudyLike,
    resources: str | Sequence[str] = (),
    *,
    kind: str | None = None,
    index: str = "eue",
    area: str | None = None,
    at: str | Mapping[str, float] | None = None,
    season: str | None = None,
    **options: Unpack[RunOptions],
) -> CapacityCredit:
    """What some resources of a study are worth in load (ELCC) and in firm capacity (EFC).

    Args:
        study: a `Study`, or what `load_study` takes.
        resources: the names of units, stores, demand response or ties, which are valued together.
        kind: value all resources of this kind together, with any that are named.
        index: the index that is held equal: "eue", "hlole", "lole" or "loss_days".
        area: the area whose index that is. By default the pool.
        at: the area that gets the load and the firm capacity, or weights by area. By default `area`; or else a
            resource's own area, if that loses load without it; or else all areas in proportion to their EUE.
        season: count only the losses in this season.

    Returns:
        The two credits in MW, with their errors.

    Raises:
        InputError: for a bad study or option, or an unknown name.

    >>> credit = capacity_credit("rts79", "U400-1", years=200)
    >>> credit.nameplate_mw, 200 < credit.elcc.mean < 300
    (400.0, True)
    """
    whole = keeping_its_maintenance(study_asked_for(study, options))
    check_index(whole, index)
    parts = _chosen(whole, resources, kind)
    kind = kind and spelt_kind(whole, kind)
    if not (nameplate := sum(nameplates_mw(whole, parts))):
        raise refusal("the resources have no capacity", "Name at least one that has some", field="resource")
    place, wanted_at = place_of(whole, area), area if at is None else at
    shares = {} if wanted_at is None else chosen_shares(whole, wanted_at)

    runs = PairedRuns(whole, 2 + 2 * RUNS_OF_A_SEARCH, season=season_of(whole, season), **options)
    absent = runs.run(without(whole, parts))
    shares = shares or shares_by_need(whole, parts, absent)
    valuation = Valuation(runs, absent, index, place, nameplate)
    valuation.find(shares)
    needed = valuation.years_needed()
    noise = [f"Noise hides the answer at {runs.years:,} years. About {needed:,} years would do."] if needed else []
    where = [f"Load and firm capacity went to {in_words(shares)}."] if shares else []
    return CapacityCredit(
        **runs.header,
        notes=[*noise, *valuation.notes, _what_was_valued(parts, kind, nameplate), *where],
        kind=kind,
        resources=[part.name for part in parts],
        index=index,
        area=area,
        placed=shares,
        nameplate_mw=nameplate,
        with_resources=valuation.present.as_index(runs.period.unit(index)),
        without_resources=valuation.absent.as_index(runs.period.unit(index)),
        elcc=valuation.elcc,
        efc=valuation.efc,
        conclusive=needed is None and None not in (valuation.elcc, valuation.efc),
        years_needed=needed,
    )
