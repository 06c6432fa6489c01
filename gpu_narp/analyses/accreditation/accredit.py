"""Accreditation: the marginal credit of every resource, from one run."""

from typing import Unpack

import numpy as np

from gpu_narp.analyses.accreditation.credits import FEW_YEARS, NO_KIND, CreditAccumulator
from gpu_narp.analyses.common.answer import Simulated, Table
from gpu_narp.analyses.common.options import RunOptions, simulates
from gpu_narp.analyses.common.paired import PairedRuns
from gpu_narp.analyses.common.resources import PREFIXES, scaled
from gpu_narp.analyses.common.variants import keeping_its_maintenance
from gpu_narp.errors import listed, refusal, suggest
from gpu_narp.formats import StudyLike, load_study
from gpu_narp.results.estimate import Estimate, IndexEstimate, Record
from gpu_narp.study import Study
from gpu_narp.study.fields import fold

SMALLER, LARGER = (0.6, 0.2), (1.5, 2.0)  # factors on a kind, outward from the study
MAX_PRINTED = 50


class Credit(Record):
    """What some capacity counts for."""

    installed_mw: float
    """The most that it can give."""
    credit_pct: Estimate | None
    """The fall in EUE for a MW more of it, over that for a perfect MW in the same area. None if the latter is 0."""
    credit_mw: Estimate | None
    """That share of its installed capacity."""


class KindCredit(Credit):
    """The credit of all resources of a kind. It is of those that have one."""

    unmeasured_mw: float
    """The installed capacity of the others."""


class ResourceCredit(Credit):
    """The credit of one resource."""

    kind: str
    """Its own, or without one that of its table."""
    area: str
    """Whose perfect MW it is measured by: its own, or the end of a tie at which one is worth more."""
    eue_saved_per_mw: Estimate
    """The fall in the pool's EUE for a MW more of it."""


class CreditAtSize(KindCredit):
    """The credit of a kind, if all of it were larger or smaller."""

    eue: IndexEstimate
    """Of the pool then. A change of load keeps it near that of the study."""


class Accreditation(Simulated):
    """What `accredit` returns."""

    command, title = "accredit", "Accreditation"

    resources: dict[str, ResourceCredit]
    """By name. A name that is taken gets a prefix, such as "tie:"."""
    areas: dict[str, Estimate]
    """By name: the fall in the pool's EUE for a perfect MW there."""
    kinds: dict[str, KindCredit]
    """Totals by kind."""
    eue: IndexEstimate
    """Of the pool."""
    kind: str | None = None
    """The kind whose size was varied."""
    curve: list[CreditAtSize] = []  # noqa: RUF012 (pydantic copies defaults)
    """Its credit at each size, smallest first."""

    @property
    def basis(self) -> str:
        """What it rests on, in words."""
        return f"{self.years:,} years. ± is one standard error."

    def tables(self) -> dict[str, Table]:
        """The resources from the largest down, with the unmeasured last; the kinds; the areas; and any curve."""
        own = ("area", "kind", "installed_mw", "credit_pct", "credit_mw", "eue_saved_per_mw")
        largest_first = sorted(
            self.resources.items(), key=lambda pair: (pair[1].credit_pct is None, -pair[1].installed_mw)
        )
        resources = [(name, *(getattr(each, key) for key in own)) for name, each in largest_first]
        kinds = [(name, *dict(each).values()) for name, each in self.kinds.items()]
        curve: Table = [tuple(CreditAtSize.model_fields), *(tuple(dict(each).values()) for each in self.curve)]
        return {
            "accreditation": [("resource", *own), *resources],
            "credit_by_kind": [("kind", *KindCredit.model_fields), *kinds],
            "perfect_mw": [("area", "eue_saved_per_mw"), *sorted(self.areas.items(), key=lambda pair: -pair[1].mean)],
            **({"credit_curve": curve} if self.curve else {}),
        }

    def printed_tables(self) -> dict[str, Table]:
        """Of a large fleet, only the largest resources."""
        tables = self.tables()
        header, *rows = tables["accreditation"]
        if (others := len(rows) - MAX_PRINTED) > 1:
            rows[MAX_PRINTED:] = [(f"{others:,} more: see --out or --json", *[None] * (len(header) - 1))]
        return tables | {"accreditation": [header, *rows]}


def _resources(run: CreditAccumulator) -> dict[str, ResourceCredit]:
    (mean, error), (credit, credit_error), reference = run.saved(), run.credits(), run.references()
    has_credit = run.has_credit()
    found, unit = {}, run.plan.calendar.period.unit("eue")
    for at, (prefix, part) in enumerate(run.savings.resources):
        share, size = Estimate(mean=credit[at], stderr=credit_error[at]), run.savings.nameplate_mw[at]
        found[f"{prefix}:{part.name}" if part.name in found else part.name] = ResourceCredit(
            installed_mw=size,
            credit_pct=share.scaled(100, "%") if has_credit[at] else None,
            credit_mw=share.scaled(size, "MW") if has_credit[at] else None,
            kind=run.kinds[at],
            area=run.study.areas[reference[at]].name,
            eue_saved_per_mw=Estimate(mean=mean[at], stderr=error[at], unit=unit),
        )
    return found


def _kinds(run: CreditAccumulator) -> dict[str, KindCredit]:
    found, kinds, has_credit = {}, np.array(run.kinds), run.has_credit()
    for kind, credit_mw in run.credit_mw_by_kind().items():
        size_mw = run.savings.nameplate_mw * (kinds == kind)
        measured_mw = size_mw[has_credit].sum()
        found[kind] = KindCredit(
            installed_mw=size_mw.sum(),
            credit_pct=credit_mw.scaled(100 / measured_mw, "%") if measured_mw else None,
            credit_mw=credit_mw if measured_mw else None,
            unmeasured_mw=size_mw[~has_credit].sum(),
        )
    return found


def _eue(run: CreditAccumulator) -> IndexEstimate:
    return run.sample("eue").as_index(run.plan.calendar.period.unit("eue"))


def _known_kind(study: Study, kind: str) -> str:
    tables = [(prefix, getattr(study, table)) for prefix, table in PREFIXES.items()]
    kinds = [part.kind or NO_KIND[prefix] for prefix, parts in tables for part in parts]
    known = {fold(own): own for own in kinds}
    if fold(str(kind)) not in known:
        raise refusal(f"no resource is of kind '{kind}'", suggest(str(kind), known.values()), field="kind")
    return known[fold(str(kind))]


def _curve(runs: PairedRuns, base: CreditAccumulator, kind: str) -> list[CreditAtSize]:
    """What each change of size is worth is added to the load of its area, so the system stays about as tight."""
    study, chosen = base.study, np.flatnonzero(np.array(base.kinds) == kind)
    parts, area = [base.savings.resources[at][1] for at in chosen], base.references()[chosen]
    sized = {1.0: base}
    for factors in (SMALLER, LARGER):
        last, gained_mw = 1.0, np.zeros(len(study.areas))
        for factor in factors:
            credit_mw = sized[last].credits()[0][chosen] * base.savings.nameplate_mw[chosen]
            gained_mw += (factor - last) * np.bincount(area, np.maximum(credit_mw, 0), len(study.areas))
            areas = [each.replace(load_mw=each.load_mw + mw) for each, mw in zip(study.areas, gained_mw, strict=True)]
            variant = scaled(study, parts, factor).replace(areas=areas)
            last = factor
            sized[last] = runs.extend(CreditAccumulator(variant, runs.seed))
    return [CreditAtSize(**dict(_kinds(sized[factor])[kind]), eue=_eue(sized[factor])) for factor in sorted(sized)]


def _notes(run: CreditAccumulator) -> list[str]:
    if not run.yearly("eue").any():
        return [f"No load was lost in {run.years:,} years, so no credit can be measured. Raise the load."]
    names, years, notes = np.array([area.name for area in run.study.areas]), run.telling_years(), []
    if idle := names[years == 0].tolist():
        notes.append(f"Even a perfect MW saved nothing in area {listed(idle)}, so no credit can be measured there.")
    if thin := names[(years > 0) & (years < FEW_YEARS) & run.is_random].tolist():
        notes.append(f"The credits in area {listed(thin)} rest on few years, so their errors are wide. Give more.")
    programmes = run.study.demand_response
    call_limits = [(each.calls_per_year, each.hours_per_call, each.hours_per_year) for each in programmes]
    if any(limits != (None, None, None) for limits in call_limits):
        notes.append("Extra capacity can save a demand-response call for later. The credits ignore that benefit.")
    if any(isinstance(store.initial_level, str) for store in run.study.stores):
        notes.append("Extra capacity can raise the initial level of a cyclic store. The credits ignore that benefit.")
    return notes


@simulates
def accredit(study: StudyLike, *, kind: str | None = None, **options: Unpack[RunOptions]) -> Accreditation:
    """The marginal credit of every unit, store, hydro plant, demand response and tie, from one run.

    Args:
        study: a `Study`, or what `load_study` takes.
        kind: also give the credit of this kind at four other sizes, which takes a run for each.

    Returns:
        The credits, their totals by kind, and what a perfect MW saves in each area.

    Raises:
        InputError: for a bad study or option, or a study of daily peaks only.

    >>> credits = accredit("rts79", years=200).resources
    >>> credits["U400-1"].credit_pct.mean < 50 < 90 < credits["U50-1"].credit_pct.mean
    True
    """
    base = load_study(study)
    if base.settings.peak_hours_only:
        raise refusal("accreditation needs every hour", "Turn off peak_hours_only (STEP = 1)", field="peak_hours_only")
    if kind is not None:
        base, kind = keeping_its_maintenance(base), _known_kind(base, kind)
    variant_count = 1 + len(SMALLER + LARGER) * (kind is not None)
    runs = PairedRuns(base, variant_count, new_accumulator=CreditAccumulator, **options)
    run = runs.base
    assert isinstance(run, CreditAccumulator)
    (mean, error), unit = run.saved(), runs.period.unit("eue")
    area_columns = enumerate(base.areas, run.count)
    areas = {area.name: Estimate(mean=mean[at], stderr=error[at], unit=unit) for at, area in area_columns}
    return Accreditation(
        **runs.header,
        notes=_notes(run),
        resources=_resources(run),
        areas=areas,
        kinds=_kinds(run),
        eue=_eue(run),
        kind=kind,
        curve=[] if kind is None else _curve(runs, run, kind),
    )
