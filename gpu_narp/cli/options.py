"""The options that commands share, so that each has one name and one meaning."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpu_narp.indices import CHOICES

RUNNING, OUTPUT = "Running", "Output"


class BackendName(StrEnum):
    """The choices of `--backend`."""

    auto = "auto"
    cuda = "cuda"
    cpu = "cpu"
    numpy = "numpy"


class SolverName(StrEnum):
    """The choices of `--solver`."""

    auto = "auto"
    cvxpy = "cvxpy"


class PlacementName(StrEnum):
    """How firm capacity is shared among the areas."""

    least = "least"
    peak = "peak"


if TYPE_CHECKING:
    IndexName = str
else:
    IndexName = StrEnum("IndexName", CHOICES)


Source = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study's folder or file, or an example's name.", show_default=False)
]
YearsOption = Annotated[
    int | None,
    typer.Option(
        help="Simulate exactly this many years. Default: enough for a precise answer.", rich_help_panel=RUNNING
    ),
]
Seed = Annotated[int | None, typer.Option(help="Default: the study's own.", rich_help_panel=RUNNING)]
Backend = Annotated[
    BackendName,
    typer.Option(help="auto takes a GPU if one works; numpy is the slow reference.", rich_help_panel=RUNNING),
]
Workers = Annotated[int | None, typer.Option(help="Processes to use. Default: all cores.", rich_help_panel=RUNNING)]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.", rich_help_panel=RUNNING)
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the results to this folder.", rich_help_panel=OUTPUT)
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace files that are already there.", rich_help_panel=OUTPUT)
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.", rich_help_panel=OUTPUT)]
Index = Annotated[IndexName, typer.Option(help="The index to go by.")]
AreaName = Annotated[str | None, typer.Option(metavar="NAME", help="One area. Default: the pool.")]
At = Annotated[
    list[str] | None,
    typer.Option(metavar="AREA[=WEIGHT]", help="The areas that get the added MW. Repeatable.", show_default=False),
]
AcSamples = Annotated[int, typer.Option(help="How many random hours get an AC power flow, for the score.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", show_default=False)]
Placement = Annotated[
    PlacementName, typer.Option(help="Where the least firm capacity is needed, or in proportion to the areas' peaks.")
]
CriterionIndex = Annotated[IndexName | None, typer.Option(help="Default: that of the criterion.", show_default=False)]
SeasonName = Annotated[
    str | None, typer.Option(metavar="NAME", help="Count only the losses in this season.", show_default=False)
]
TargetYear = Annotated[
    int | None, typer.Option(metavar="YEAR", help="Study the fleet and the load of this year.", show_default=False)
]
