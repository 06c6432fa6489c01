"""The load that a fleet can carry at the criterion, its reserve margins then, and what each area needs locally."""

from dataclasses import replace
from math import hypot
from typing import NamedTuple, Unpack

from gpu_narp.analyses.accreditation.credits import CreditAccumulator
from gpu_narp.analyses.common.criterion import Goal, peak_in
from gpu_narp.analyses.common.firm_variants import FirmVariants
from gpu_narp.analyses.common.options import RunOptions, simulates, study_asked_for
from gpu_narp.analyses.common.paired import PairedRuns, indices_of
from gpu_narp.analyses.common.resources import supply_mw
from gpu_narp.analyses.common.search import RUNS_OF_A_SEARCH
from gpu_narp.analyses.common.variants import area_alone, keeping_its_maintenance, with_unlimited_ties
from gpu_narp.analyses.firm.search import Search, meeting_target
from gpu_narp.analyses.planning.margin_records import LocalNeed, Margin, ReserveMargin, RiskAtPeak
from gpu_narp.errors import listed, refusal
from gpu_narp.formats import StudyLike
from gpu_narp.results.estimate import Estimate
from gpu_narp.results.verdict import misses_the_risk
from gpu_narp.simulation.progress import working_on
from gpu_narp.statistics.strata import Sample
from gpu_narp.study import Study

STEP = 0.05  # of the peak, with which a search begins
LEAST_SCALE, LEAST_MW = 1e-3, 0.05  # of the load, and of an area's. A fleet that carries less carries nothing.


class Calibrated(NamedTuple):
    """A study at its criterion. It has none if no load gives that."""

    margin: Margin
    study: Study | None = None
    is_bounded: bool = True


class Calibration:
    """Scales all the load of a study until the pool's index meets a goal."""

    def __init__(self, study: Study, goal: Goal, options: RunOptions) -> None:
        self.study, self.goal, self.peak_mw = study, goal, peak_in(study, study.areas, goal.season)
        self.runs = PairedRuns(study, RUNS_OF_A_SEARCH + 1, season=goal.season, **options)
        self._variants, self._found = FirmVariants(self.runs, study), dict[float, dict[str, Sample]]()

    def _indices(self, peak_mw: float) -> dict[str, Sample]:
        if (peak_mw := max(peak_mw, 0.0)) not in self._found:
            run = self.runs.base if peak_mw == self.peak_mw else self._variants.run(0, {}, peak_mw / self.peak_mw)
            self._found[peak_mw] = {name: run.sample(name) for name in indices_of(self.study)}
        return self._found[peak_mw]

    def _search(self, index: str) -> tuple[Estimate | None, bool]:
        """The peak, and whether its interval has both ends."""

        def index_at(less_mw: float) -> Sample:
            return self._indices(self.peak_mw - less_mw)[index]

        found = meeting_target(self.runs, index_at, index, self.goal.target, STEP * self.peak_mw)
        least_mw = max(LEAST_SCALE * self.peak_mw, LEAST_MW * len(self.study.areas))
        if found is None or (peak_mw := self.peak_mw - found.megawatts.mean) < least_mw:
            return None, True
        return Estimate(mean=peak_mw, stderr=found.megawatts.stderr, unit="MW"), found.is_bounded

    def choose_index(self) -> str:
        """The goal's, or else that by which a run would judge the study at its criterion."""
        if self.goal.index is not None:
            return self.goal.index
        peak, _ = self._search("lole")
        there = self._indices(self.peak_mw if peak is None else peak.mean)
        return "loss_days" if misses_the_risk(there["hlole"].mean, there["lole"].mean) else "lole"

    def _accredited_mw(self, calibrated: Study) -> Estimate | None:
        if calibrated.settings.peak_hours_only:
            return None
        run = self.runs.extend(CreditAccumulator(calibrated, self.runs.seed))
        reference = run.saved_by_shared_mw(run.risk_shares())
        return None if reference is None else run.system_credit_mw_of_supply(reference)

    def calibrated(self, index: str) -> Calibrated:
        """By this index."""
        (peak, is_bounded), unit = self._search(index), self.runs.period.unit(index)
        curve = [RiskAtPeak(peak_mw=mw, risk=self._found[mw][index].as_index(unit)) for mw in sorted(self._found)]
        if peak is None:
            return Calibrated(Margin(peak_mw=None, curve=curve))
        study = self.study.with_load(peak.mean / self.peak_mw)
        accredited = self._accredited_mw(study)
        margin = Margin(
            peak_mw=peak,
            load_scale=peak.scaled(1 / self.peak_mw, ""),
            installed_reserve_margin_pct=_margin_pct(Estimate(mean=supply_mw(study), stderr=0), peak),
            accredited_mw=accredited,
            accredited_reserve_margin_pct=accredited and _margin_pct(accredited, peak),
            curve=curve,
        )
        return Calibrated(margin, study, is_bounded)


def _margin_pct(capacity: Estimate, peak: Estimate) -> Estimate:
    """The two errors are taken to be independent."""
    ratio = capacity.mean / peak.mean
    return Estimate(
        mean=100 * (ratio - 1), stderr=100 * hypot(capacity.stderr, ratio * peak.stderr) / peak.mean, unit="%"
    )


def _needed_mw(runs: PairedRuns, place: int, index: str, target: float) -> Estimate | None:
    """An area's installed capacity, with the firm MW, of either sign, that bring its own index to the target."""
    study = runs.base.study
    area = study.areas[place]
    found = Search(runs, place, target).crossing(index, {area.name: 1.0}, STEP * area.peak_mw)
    if found is None:
        return None
    needed_mw = supply_mw(study, area.name) + found.megawatts.mean
    return Estimate(mean=max(needed_mw, 0.0), stderr=found.megawatts.stderr, unit="MW")


def _local_needs(study: Study, goal: Goal, index: str, options: RunOptions) -> dict[str, LocalNeed]:
    with_load = [(place, area) for place, area in enumerate(study.areas) if area.peak_mw]
    connected = PairedRuns(study, RUNS_OF_A_SEARCH * len(with_load), season=goal.season, **options)
    needs = {}
    for place, area in with_load:
        with working_on(f"area {area.name}"):
            alone = PairedRuns(area_alone(study, area.name), RUNS_OF_A_SEARCH, season=goal.season, **options)
            isolated = _needed_mw(alone, 0, index, goal.target)
            local = _needed_mw(connected, place, index, goal.target) if study.ties else isolated
        relied_on = None
        if isolated is not None and local is not None:
            error_mw = hypot(isolated.stderr, local.stderr) if study.ties else 0.0
            relied_on = Estimate(mean=isolated.mean - local.mean, stderr=error_mw, unit="MW")
        needs[area.name] = LocalNeed(
            peak_mw=peak_in(study, [area], goal.season),
            installed_mw=supply_mw(study, area.name),
            isolated_mw=isolated,
            import_mw=relied_on,
            local_mw=local,
        )
    return needs


def _notes(found: Calibrated, own_peak_mw: float, criterion: str, needs: dict[str, LocalNeed]) -> list[str]:
    peak, accredited = found.margin.peak_mw, found.margin.accredited_reserve_margin_pct
    if peak is None:
        is_too_short = len(found.margin.curve) > 1 and found.margin.curve[-1].peak_mw > own_peak_mw
        why = "the study is too short to have more" if is_too_short else "it is missed even with next to no load"
        return [f"No load brings the study to {criterion}: {why}."]
    notes = [
        f"At {criterion} the fleet carries a 50/50 peak of {peak}. The study's own is {own_peak_mw:,.6g} MW.",
        "Installed capacity includes stores and demand response.",
    ]
    if accredited is None:
        notes.append("There is no accredited margin: credits need every hour, and some loss at the criterion.")
    elif accredited.mean < 0:
        notes.append(
            "Marginal credits add up to about the load served in hours of loss, so their margin can be negative."
        )
    if not found.is_bounded:
        notes.append("Noise hides the answer: the run meets too few losses to bound its error. Try more years.")
    if needs:
        notes.append("An area's needs are its installed capacity plus or minus firm MW, with the others as they are.")
    if unknown := [name for name, need in needs.items() if need.import_mw is None]:
        notes.append(f"No amount of capacity brings area {listed(unknown)} to the criterion, alone or connected.")
    return notes


@simulates
def reserve_margin(
    study: StudyLike,
    *,
    index: str | None = None,
    target: float | None = None,
    season: str | None = None,
    by_area: bool = True,
    **options: Unpack[RunOptions],
) -> ReserveMargin:
    """The load that the fleet can carry at the criterion, and its reserve margins then.

    Args:
        study: a `Study`, or what `load_study` takes.
        index: "lole", "loss_days", "hlole" or "eue". By default that of the verdict.
        target: in the unit of the index. By default the study's criterion.
        season: count only the losses in this season, and go by its criterion. Peaks are then the season's.
        by_area: also find what each area needs locally, which takes two searches for each.

    Returns:
        The 50/50 peak of that load, the installed and the accredited margin, and the same with unlimited ties. Its
        `study` has that load.

    Raises:
        InputError: for a bad study or option, or a study with no load.

    >>> round(reserve_margin("rts79", years=2000).peak_mw.mean, -2)
    2500.0
    """
    base = keeping_its_maintenance(study_asked_for(study, options))
    goal = Goal.of(base, index, target, season)
    if not peak_in(base, base.areas, goal.season):
        raise refusal("the study has no load to scale", "Give its areas some", field="load")
    options["years"] = goal.years_to_see(base) if options.get("years") is None else options["years"]
    with working_on("the ties as they are"):
        calibration = Calibration(base, goal, options)
        index = calibration.choose_index()
        found = unlimited = calibration.calibrated(index)
    if base.ties:
        with working_on("unlimited ties"):
            unlimited = Calibration(with_unlimited_ties(base), goal, options).calibrated(index)
    needs = _local_needs(found.study, goal, index, options) if found.study is not None and by_area else {}
    answer = ReserveMargin(
        **calibration.runs.header,
        **dict(found.margin),
        notes=_notes(found, calibration.peak_mw, replace(goal, index=index).in_words(base), needs),
        index=index,
        target=goal.target,
        study_peak_mw=calibration.peak_mw,
        installed_mw=supply_mw(base),
        unlimited_ties=unlimited.margin,
        areas=needs,
    )
    return answer.giving(found.study)
