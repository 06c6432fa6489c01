"""Commands that answer a planner's questions."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gpu_narp
from gpu_narp.cli import options as opt
from gpu_narp.cli.answering import command
from gpu_narp.errors import refusal

if TYPE_CHECKING:
    from gpu_narp.analyses.common.answer import Answer


def _number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise refusal(f"'{text}' is not a number", "Write one such as 1.05", field=option) from None


def _by_term(pairs: list[str] | None, option: str) -> dict[str, float]:
    return {pair.partition("=")[0].strip(): _number(pair.partition("=")[2], option) for pair in pairs or ()}


def _weights(areas: list[str] | None) -> dict[str, float] | None:
    pairs = [each.rpartition("=") if "=" in each else (each, "", "1") for each in areas or ()]
    return {name: _number(weight, "--at") for name, _, weight in pairs} or None


@command
def exact(source: opt.Source, target_year: opt.TargetYear = None) -> "Answer":
    """Exact indices by convolution: each area alone, and the pool with unlimited ties."""
    return gpu_narp.exact(source, target_year=target_year, progress=True)


@command
def maintenance(
    source: opt.Source,
    coordinated: Annotated[
        bool, typer.Option("--coordinated", help="Schedule the areas together, and report the gain.")
    ] = False,
    apart: Annotated[
        list[str] | None, typer.Option(metavar="UNIT,UNIT", help="Units that may not share a week. Repeatable.")
    ] = None,
    max_weekly_hlole: Annotated[float | None, typer.Option(metavar="HOURS", help="Cap the worst week's HLOLE.")] = None,
    neighbours_apart: Annotated[
        float | None,
        typer.Option(metavar="MW", help="Areas that share a tie never have units this large out together."),
    ] = None,
    **run: Any,
) -> "Answer":
    """Show the maintenance schedule, and the weekly load before and after."""
    study = gpu_narp.load_study(source)
    limits: dict[str, Any] = {"max_weekly_hlole": max_weekly_hlole, "neighbours_apart_mw": neighbours_apart}
    if not (coordinated or apart or set(limits.values()) != {None} or study.settings.coordination):
        return gpu_narp.maintenance_schedule(study, target_year=run["target_year"], progress=True)
    groups = [group.split(",") for group in apart or ()]
    return gpu_narp.coordinate_maintenance(study, apart=groups, **limits, **run)


@command
def capacity_credit(
    source: opt.Source,
    resources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME...]", help="Units, stores, demand response or ties, valued together."),
    ] = None,
    kind: Annotated[str | None, typer.Option(metavar="NAME", help="Value all of this kind together.")] = None,
    index: opt.Index = "eue",
    area: opt.AreaName = None,
    at: opt.At = None,
    season: opt.SeasonName = None,
    **run: Any,
) -> "Answer":
    """The ELCC and EFC of a unit, store, tie, group or kind."""
    return gpu_narp.capacity_credit(
        source, resources or (), kind=kind, index=index, area=area, at=_weights(at), season=season, **run
    )


@command
def accredit(
    source: opt.Source,
    kind: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Also give this kind's ELCC against its MW. Give two for their surface."),
    ] = None,
    season: opt.SeasonName = None,
    **run: Any,
) -> "Answer":
    """The marginal credit of every resource, from one run."""
    return gpu_narp.accredit(source, kind=kind, season=season, **run)


@command
def replay(
    source: opt.Source,
    year: Annotated[int, typer.Option(metavar="N", help="The simulated year, as events.csv gives it.")],
    area: opt.AreaName = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="The event that begins then. Default: the worst.")
    ] = None,
    z: Annotated[float | None, typer.Option(help="The level of the load forecast. Default: the worst.")] = None,
    hours: Annotated[float, typer.Option(help="How many to show before and after the event.")] = 12,
    rarity_years: Annotated[
        int | None,
        typer.Option(metavar="N", help="Years to simulate, to say how rare the event is. Default: up to 1,000."),
    ] = None,
    seed: opt.Seed = None,
    backend: opt.Backend = opt.BackendName.auto,
    target_year: opt.TargetYear = None,
) -> "Answer":
    """One simulated year, step by step around its worst event, and why that happened."""
    return gpu_narp.replay(
        source,
        year,
        area=area,
        start=start,
        z=z,
        hours=hours,
        seed=seed,
        backend=backend,
        target_year=target_year,
        rarity_years=rarity_years,
    )


@command
def foresight(source: opt.Source, **run: Any) -> "Answer":
    """The least EUE that any dispatch could reach, and how much a better operator could remove."""
    return gpu_narp.foresight(source, **run)


@command
def corridors(source: opt.Source, **run: Any) -> "Answer":
    """Each tie's utilisation, how often it binds, and the EUE that one more MW saves."""
    return gpu_narp.corridors(source, **run)


@command
def zone_to_zone(source: opt.Source, **run: Any) -> "Answer":
    """How much each area relies on each other one, and its indices in isolation."""
    return gpu_narp.zone_to_zone(source, **run)


class Quantity(StrEnum):
    """What a sweep can vary."""

    load = "load"
    capacity = "capacity"
    tie = "tie"


@command
def sweep(
    source: opt.Source,
    values: Annotated[
        str, typer.Option(metavar="X,Y,...", help="Factors on load, added firm MW, or tie limits in MW.")
    ],
    over: Annotated[Quantity, typer.Option(help="What to vary.")] = Quantity.load,
    area: opt.AreaName = None,
    tie: Annotated[str | None, typer.Option(metavar="NAME", help="The tie to vary.")] = None,
    at: opt.At = None,
    **run: Any,
) -> "Answer":
    """Indices against load, added capacity or a tie's limit."""
    numbers = [_number(text, "--values") for text in values.split(",")]
    return gpu_narp.sweep(source, over, numbers, area=area, tie=tie, at=_weights(at), **run)


@command
def firm_capacity(
    source: opt.Source,
    target: Annotated[
        float | None, typer.Option(help="For the index. Default: 0.1, or the season's criterion.")
    ] = None,
    index: opt.CriterionIndex = None,
    area: opt.AreaName = None,
    at: opt.At = None,
    placement: opt.Placement = opt.PlacementName.least,
    season: opt.SeasonName = None,
    **run: Any,
) -> "Answer":
    """The firm MW needed to meet a target, where they go, and the reserve margin that they give."""
    return gpu_narp.firm_capacity(
        source, target, index=index, area=area, at=_weights(at), placement=placement, season=season, **run
    )


@command
def compare(
    before: Annotated[str, typer.Argument(metavar="BEFORE", help="A study.")],
    after: Annotated[str, typer.Argument(metavar="AFTER", help="The changed study.")],
    **run: Any,
) -> "Answer":
    """The paired difference between two studies, and the effectiveness of the change."""
    return gpu_narp.compare(before, after, **run)


@command
def score(
    source: opt.Source,
    ac_case: Annotated[Path | None, typer.Option(metavar="FILE", help="A MATPOWER case with the AC data.")] = None,
    ac_samples: opt.AcSamples = 200,
    weight: Annotated[
        list[str] | None, typer.Option(metavar="TERM=X", help="For hlole, voltage or thermal. Repeatable.")
    ] = None,
    limit: Annotated[
        list[str] | None, typer.Option(metavar="TERM=X", help="Where a term loses all its points. Repeatable.")
    ] = None,
    **run: Any,
) -> "Answer":
    """The deliverability score from 0 to 100, with its breakdown."""
    weights, limits = _by_term(weight, "--weight"), _by_term(limit, "--limit")
    return gpu_narp.deliverability_score(
        source, ac_case=ac_case, ac_samples=ac_samples, weights=weights, limits=limits, **run
    )


@command
def volt_var(
    case: Annotated[str, typer.Argument(metavar="CASE", help="A MATPOWER file.")],
    min_score: Annotated[float, typer.Option(help="The floor on the deliverability score.")] = 80,
    loss_weight: Annotated[float, typer.Option(help="Of losses. It falls while the floor is missed.")] = 0.6,
    voltage_weight: Annotated[float, typer.Option(help="Of voltage deviation.")] = 0.4,
    hour: Annotated[int | None, typer.Option(help="Of the load shape, from 1. Default: the peak.")] = None,
    tap_range: Annotated[float, typer.Option(help="How far from 1 a ratio may go. 0 holds the taps.")] = 0.1,
    tap_step: Annotated[float, typer.Option(help="The change of ratio for one position.")] = 0.00625,
    shunt_steps: Annotated[int, typer.Option(help="The blocks of each shunt. 0 holds the shunts.")] = 1,
    ac_samples: opt.AcSamples = 200,
    **run: Any,
) -> "Answer":
    """Voltages, taps and shunts that lower losses and keep the score at a floor."""
    return gpu_narp.volt_var(
        case,
        min_score=min_score,
        loss_weight=loss_weight,
        voltage_weight=voltage_weight,
        hour=hour,
        tap_range=tap_range,
        tap_step=tap_step,
        shunt_steps=shunt_steps,
        ac_samples=ac_samples,
        **run,
    )


@command
def restoration(
    source: opt.Source,
    fault: Annotated[
        str | None, typer.Option(metavar="TIE", help="The tie or common cause. Default: rank all.")
    ] = None,
    close: Annotated[
        list[str] | None,
        typer.Option(metavar="TIE", help="A normally open tie to close. Repeatable. Default: the best one."),
    ] = None,
    detect_minutes: Annotated[float, typer.Option(help="To find the fault.")] = 5,
    isolate_minutes: Annotated[float, typer.Option(help="To isolate it.")] = 10,
    restore_minutes: Annotated[float, typer.Option(help="To close the other path.")] = 15,
    repair_hours: Annotated[float | None, typer.Option(help="For ties with no repair time of their own.")] = None,
    samples: Annotated[int | None, typer.Option(help="The most hours to solve. Default: by the study's size.")] = None,
    seed: opt.Seed = None,
    target_year: opt.TargetYear = None,
) -> "Answer":
    """The load that a tie's fault cuts off, and what switching restores."""
    return gpu_narp.restoration(
        source,
        fault,
        close=close or (),
        detect_minutes=detect_minutes,
        isolate_minutes=isolate_minutes,
        restore_minutes=restore_minutes,
        repair_hours=repair_hours,
        samples=samples,
        seed=seed,
        progress=True,
        target_year=target_year,
    )
