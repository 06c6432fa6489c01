"""Accreditation: the marginal credit of every resource, from one run."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from gpu_narp.analyses.accreditation.credits import FEW_YEARS, CreditAccumulator
from gpu_narp.analyses.accreditation.curve import RUNS_OF_A_CURVE, Curve
from gpu_narp.analyses.accreditation.records import (
    COVERAGE,
    Accreditation,
    CreditAtSize,
    CreditOfBoth,
    KindCredit,
    ResourceCredit,
)
from gpu_narp.analyses.accreditation.surface import RUNS_OF_A_SURFACE, Surface
from gpu_narp.analyses.common.criterion import season_of
from gpu_narp.analyses.common.options import RunOptions, simulates, study_asked_for
from gpu_narp.analyses.common.paired import PairedRuns
from gpu_narp.analyses.common.resources import PREFIXES, resources_of_kind, spelt_kind
from gpu_narp.analyses.common.variants import in_words, keeping_its_maintenance
from gpu_narp.errors import listed, refusal
from gpu_narp.formats import StudyLike
from gpu_narp.results.estimate import Estimate, IndexEstimate
from gpu_narp.study import Study
from gpu_narp.study.fields import Array

CONGESTED_FACTOR = 0.5  # an area is behind congestion if a perfect MW there is surely worth less than this share


def _resources(run: CreditAccumulator) -> dict[str, ResourceCredit]:
    (mean, error), (credit, credit_error), reference = run.saved(), run.credits(), run.references()
    has_credit, at_risk = run.has_credit(), run.saved_by_shared_mw(run.risk_shares())
    system, system_error = run.system_credits(at_risk) if at_risk else np.zeros((2, run.count))
    found, unit = {}, run.plan.calendar.period.unit("eue")
    for at, (prefix, part) in enumerate(run.savings.resources):
        share, size = Estimate(mean=credit[at], stderr=credit_error[at]), run.savings.nameplate_mw[at]
        system_share = Estimate(mean=system[at], stderr=system_error[at])
        found[f"{prefix}:{part.name}" if part.name in found else part.name] = ResourceCredit(
            installed_mw=size,
            credit_pct=share.scaled(100, "%") if has_credit[at] else None,
            credit_mw=share.scaled(size, "MW") if has_credit[at] else None,
            system_credit_pct=system_share.scaled(100, "%") if at_risk else None,
            system_credit_mw=system_share.scaled(size, "MW") if at_risk else None,
            kind=run.kinds[at],
            area=run.study.areas[reference[at]].name,
            eue_saved_per_mw=Estimate(mean=mean[at], stderr=error[at], unit=unit),
        )
    return found


def _kinds(run: CreditAccumulator, risk_shares: Array) -> dict[str, KindCredit]:
    found, kinds, has_credit = {}, np.array(run.kinds), run.has_credit()
    at_risk = run.saved_by_shared_mw(risk_shares)
    system_mw = run.system_credit_mw_by_kind(at_risk) if at_risk else {}
    for kind, credit_mw in run.credit_mw_by_kind().items():
        size_mw = run.savings.nameplate_mw * (kinds == kind)
        measured_mw = size_mw[has_credit].sum()
        found[kind] = KindCredit(
            installed_mw=size_mw.sum(),
            credit_pct=credit_mw.scaled(100 / measured_mw, "%") if measured_mw else None,
            credit_mw=credit_mw if measured_mw else None,
            unmeasured_mw=size_mw[~has_credit].sum(),
            system_credit_pct=_as_pct(system_mw.get(kind), size_mw.sum()),
            system_credit_mw=system_mw.get(kind),
        )
    return found


def _as_pct(credit_mw: Estimate | None, size_mw: float) -> Estimate | None:
    return credit_mw.scaled(100 / size_mw, "%") if credit_mw is not None and size_mw else None


def _eue(run: CreditAccumulator) -> IndexEstimate:
    return run.sample("eue").as_index(run.plan.calendar.period.unit("eue"))


def _curve(runs: PairedRuns, base: CreditAccumulator, kind: str) -> list[CreditAtSize]:
    curve, points = Curve(runs, base, resources_of_kind(base.study, kind)), []
    for run, cumulative_mw in curve.sizes():
        marginal = _kinds(run, curve.shares)[kind]
        average_pct = _as_pct(cumulative_mw, marginal.installed_mw)
        points.append(
            CreditAtSize(
                **dict(marginal), eue=_eue(run), cumulative_elcc_mw=cumulative_mw, average_elcc_pct=average_pct
            )
        )
    return points


def _with_kinds(study: Study, wanted: str | Sequence[str] | None) -> tuple[Study, list[str]]:
    """The kinds as the study spells them, and the study, in which a table's name is made the kind of its resources."""
    names = [] if wanted is None else [wanted] if isinstance(wanted, str) else wanted
    kinds = [spelt_kind(study, name) for name in names]
    kind_by_id = {id(part): kind for kind in kinds for part in resources_of_kind(study, kind)}
    if len(kinds) > 2 or len(kind_by_id) < sum(len(resources_of_kind(study, kind)) for kind in kinds):
        raise refusal(
            "this takes one kind, or two that differ", "Give at most two, such as solar and battery", field="kind"
        )
    if not kinds:
        return study, kinds
    relabelled = {
        table: [
            part.replace(kind=kind_by_id[id(part)]) if id(part) in kind_by_id else part
            for part in getattr(study, table)
        ]
        for table in PREFIXES.values()
    }
    return keeping_its_maintenance(study.replace(**relabelled)), kinds


def _synergy_notes(kinds: list[str], surface: list[CreditOfBoth]) -> list[str]:
    today = surface[len(surface) // 2] if surface else None
    if today is None or today.synergy_mw is None:
        return []
    more = today.synergy_mw.scaled(1 if today.synergy_mw.mean >= 0 else -1, "MW")
    return [
        f"At today's sizes, {kinds[0]} and {kinds[1]} together carry {today.combined_elcc_mw} of load. That is {more} "
        f"{'more' if today.synergy_mw.mean >= 0 else 'less'} than the sum of what each carries without the other."
    ]


def _congestion_notes(run: CreditAccumulator, placed: dict[str, float]) -> list[str]:
    if (at_risk := run.saved_by_shared_mw(run.risk_shares())) is None or len(run.study.areas) == 1:
        return []
    factors, measured = run.locational_factors(at_risk), np.unique(run.references()[run.has_credit()]).tolist()
    behind = sorted(
        (at for at in measured if factors[at].interval[1] < CONGESTED_FACTOR), key=lambda at: factors[at].mean
    )
    notes = [f"System credits are measured by a perfect MW placed where the risk is: {in_words(placed)}."]
    if not behind:
        return notes
    names = [run.study.areas[at].name for at in behind]
    warning = (
        f"Little of a MW in area {listed(names)} reaches the load that is lost. A perfect MW in '{names[0]}' saves "
        f"only {100 * factors[behind[0]].mean:.2g}% of what it saves where the risk is. The credits there are "
        "relative to that MW, so go by the system credits."
    )
    return [warning, *notes]


def _notes(run: CreditAccumulator) -> list[str]:
    if not run.yearly("eue").any():
        return [f"No load was lost in {run.years:,} years, so no credit can be measured. Raise the load."]
    names, years, notes = np.array([area.name for area in run.study.areas]), run.telling_years(), []
    if idle := names[years == 0].tolist():
        notes.append(f"Even a perfect MW saved nothing in area {listed(idle)}, so no credit can be measured there.")
    if thin := names[(years > 0) & (years < FEW_YEARS) & run.is_random].tolist():
        notes.append(f"The credits in area {listed(thin)} rest on few years, so their errors are wide. Give more.")
    return notes


@simulates
def accredit(
    study: StudyLike,
    *,
    kind: str | Sequence[str] | None = None,
    season: str | None = None,
    **options: Unpack[RunOptions],
) -> Accreditation:
    """The marginal credit of every unit, store, hydro plant, demand response and tie, from one run.

    Args:
        study: a `Study`, or what `load_study` takes.
        kind: also give the marginal, average and cumulative ELCC of this kind, at its own size and at four others.
            Two kinds give their combined ELCC instead, against the size of each.
        season: count only the losses in this season.

    Returns:
        The credits, their totals by kind, and what a perfect MW saves in each area.

    Raises:
        InputError: for a bad study or option, or a study of daily peaks only.

    >>> credits = accredit("rts79", years=200).resources
    >>> credits["U400-1"].credit_pct.mean < 50 < 90 < credits["U50-1"].credit_pct.mean
    True
    """
    base = study_asked_for(study, options)
    COVERAGE.check(base)
    base, kinds = _with_kinds(base, kind)
    variants = (1, RUNS_OF_A_CURVE, RUNS_OF_A_SURFACE)[len(kinds)]
    runs = PairedRuns(base, variants, new_accumulator=CreditAccumulator, season=season_of(base, season), **options)
    run = runs.base
    assert isinstance(run, CreditAccumulator)
    (mean, error), unit = run.saved(), runs.period.unit("eue")
    area_columns = enumerate(base.areas, run.count)
    areas = {area.name: Estimate(mean=mean[at], stderr=error[at], unit=unit) for at, area in area_columns}
    placed = {area.name: share for area, share in zip(base.areas, run.risk_shares().tolist(), strict=True) if share}
    only = kinds[0] if len(kinds) == 1 else None
    surface = Surface(runs, run, [resources_of_kind(base, own) for own in kinds]).points() if len(kinds) == 2 else []
    return Accreditation(
        **runs.header,
        notes=_synergy_notes(kinds, surface) + _notes(run) + _congestion_notes(run, placed),
        resources=_resources(run),
        areas=areas,
        kinds=_kinds(run, run.risk_shares()),
        placed=placed,
        eue=_eue(run),
        kind=only,
        curve=[] if only is None else _curve(runs, run, only),
        surface_kinds=kinds if surface else [],
        surface=surface,
    ).noting_omissions(base)
