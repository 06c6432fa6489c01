"""Commands of the planner's annual study."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gpu_narp
from gpu_narp.cli import options as opt
from gpu_narp.cli.answering import command

if TYPE_CHECKING:
    from gpu_narp.analyses.common.answer import Answer

Target = Annotated[float | None, typer.Option(help="The most that the index may be. Default: the study's criterion.")]
Save = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Write the changed study to this folder or workbook.", rich_help_panel=opt.OUTPUT),
]


@command
def outlook(
    source: opt.Source,
    first_year: Annotated[int | None, typer.Option("--from", metavar="YEAR", help="Default: base_year.")] = None,
    last_year: Annotated[int | None, typer.Option("--to", metavar="YEAR", help="Default: the tenth year.")] = None,
    index: opt.CriterionIndex = None,
    target: Target = None,
    season: opt.SeasonName = None,
    placement: opt.Placement = opt.PlacementName.least,
    **run: Any,
) -> "Answer":
    """The indices, the verdict and the firm capacity needed in each target year."""
    goal: dict[str, Any] = {"index": index, "target": target, "season": season}
    return gpu_narp.outlook(source, first_year, last_year, placement=placement, **goal, **run)


@command
def reserve_margin(
    source: opt.Source,
    index: opt.CriterionIndex = None,
    target: Target = None,
    season: opt.SeasonName = None,
    no_areas: Annotated[
        bool, typer.Option("--no-areas", help="Leave out the areas' local needs, to be quicker.")
    ] = False,
    save: Save = None,
    **run: Any,
) -> "Answer":
    """The load that the fleet can carry at the criterion, its reserve margins, and each area's local need."""
    return gpu_narp.reserve_margin(source, index=index, target=target, season=season, by_area=not no_areas, **run)


@command
def expand(
    source: opt.Source,
    candidates: Annotated[
        str,
        typer.Argument(metavar="CANDIDATES", help="A folder or workbook of what could be built.", show_default=False),
    ],
    index: opt.CriterionIndex = None,
    target: Target = None,
    season: opt.SeasonName = None,
    value_of_lost_load: Annotated[
        float | None,
        typer.Option(metavar="PER_MWH", help="With no target, minimise the total cost. Default: the study's."),
    ] = None,
    save: Save = None,
    **run: Any,
) -> "Answer":
    """The cheapest additions that meet the criterion."""
    goal: dict[str, Any] = {"index": index, "target": target, "season": season}
    return gpu_narp.expand(source, candidates, value_of_lost_load=value_of_lost_load, **goal, **run)
