"""Commands that run, check and copy studies."""

import shlex
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from gpu_narp.cli import options as opt
from gpu_narp.errors import refusal
from gpu_narp.simulation.cvxpy_process import cvxpy_process

if TYPE_CHECKING:
    from gpu_narp.study import Study


def _edited(
    load_scale: float,
    load_add: float,
    reduce_variance: bool,
    coordinated: bool,
    study: "Study",
) -> "Study":
    """With what the options of `run` change."""
    from gpu_narp.formats.draft import as_input_error
    from gpu_narp.study import Coordination

    if (load_scale, load_add) != (1, 0):
        with as_input_error("--load-scale or --load-add"):
            study = study.with_load(load_scale, load_add)
    study = study.with_settings(reduce_variance=True) if reduce_variance else study
    return study.with_settings(coordination=study.settings.coordination or Coordination()) if coordinated else study


def run(
    source: opt.Source,
    years: opt.YearsOption = None,
    seed: opt.Seed = None,
    backend: opt.Backend = opt.BackendName.auto,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    tolerance: Annotated[
        float | None, typer.Option(help="Stop at this relative error (CVT).", rich_help_panel=opt.RUNNING)
    ] = None,
    solver: Annotated[
        opt.SolverName,
        typer.Option(
            help="cvxpy solves every hour that loses load: slower, and the same results.", rich_help_panel=opt.RUNNING
        ),
    ] = opt.SolverName.auto,
    audit: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Hours for cvxpy to check; 0 is none. Default: up to 50.", rich_help_panel=opt.RUNNING
        ),
    ] = None,
    reduce_variance: Annotated[
        bool,
        typer.Option(
            "--reduce-variance", help="Use control variates, to need fewer years.", rich_help_panel=opt.RUNNING
        ),
    ] = False,
    target_year: opt.TargetYear = None,
    load_scale: Annotated[float, typer.Option(metavar="FACTOR", help="Multiply all load by this.")] = 1.0,
    load_add: Annotated[float, typer.Option(metavar="MW", help="Then add this to each area's load.")] = 0.0,
    coordinated: Annotated[
        bool, typer.Option("--coordinated", help="Schedule all areas' maintenance together.")
    ] = False,
    out: opt.Out = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue or extend the run in DIR.", rich_help_panel=opt.OUTPUT)
    ] = False,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
) -> None:
    """Simulate a study and report LOLE, HLOLE and EUE."""
    if not load_scale >= 0:
        raise refusal(f"{load_scale} is not a factor", "Give 0 or more, such as 1.05", field="--load-scale")
    command = ["gpu-narp", "run", source]
    command += [f"--load-scale={load_scale}", f"--load-add={load_add}"] * ((load_scale, load_add) != (1, 0))
    command += [f"--target-year={target_year}"] * (target_year is not None)
    command += ["--coordinated"] * coordinated + ["--reduce-variance"] * reduce_variance
    edit = partial(_edited, load_scale, load_add, reduce_variance, coordinated)
    with cvxpy_process(is_wanted=audit != 0 and solver != opt.SolverName.cvxpy) as audit_process:
        from gpu_narp.api import Request, execute
        from gpu_narp.reports.terminal import print_results, say
        from gpu_narp.simulation.runner import Compute

        request = Request(
            years,
            seed,
            out,
            resume,
            overwrite,
            progress=True,
            command=shlex.join(command),
            solver=solver.value,
            audit=audit,
            audit_process=audit_process,
            tolerance=tolerance,
            target_year=target_year,
        )
        results = execute(source, edit, request, Compute(backend.value, workers, scheduler))
    if json:
        print(results.to_json())
    else:
        print_results(results)
    if out is not None:
        say(f"Wrote the results to {out}. Open {out / 'report.html'} for the report.", stderr=True)


def gui(
    source: Annotated[str | None, typer.Argument(metavar="[STUDY]", help="A study to open at once.")] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="Default: any that is free.", show_default=False)] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address, as over SSH.")] = False,
    target_year: opt.TargetYear = None,
) -> None:
    """Open a window in the browser, to do all this without a terminal."""
    from importlib.util import find_spec

    if not find_spec("nicegui"):
        raise refusal("the window needs NiceGUI", 'Run pip install ".[gui]" in the gpu-narp folder')
    from gpu_narp.gui.server import serve
    from gpu_narp.reports.terminal import say

    say("The window is at this address, until Ctrl-C. Keep the address to yourself.", stderr=True)
    serve(source, port, opens_browser=not no_browser, target_year=target_year)


def check(source: opt.Source, target_year: opt.TargetYear = None, json: opt.Json = False) -> None:
    """Report every problem in a study, or summarise its areas."""
    from gpu_narp.errors import log
    from gpu_narp.formats import study_to_assess
    from gpu_narp.prepare.maintenance.coordination import plan_maintenance
    from gpu_narp.reports.terminal import print_table, say
    from gpu_narp.results.overview import overview
    from gpu_narp.results.records import reserve_pct
    from gpu_narp.study.system import TABLES

    study = study_to_assess(source, target_year)
    summary = overview(study, plan_maintenance(study))
    reserve = reserve_pct(sum(area.installed_mw for area in summary.areas.values()), summary.pool_peak_mw)
    if reserve is not None and not -50 < reserve < 500:
        log.warning("The pool's reserve is %s%%. Check that load and capacity are both in MW.", f"{reserve:,.0f}")
    if json:
        print(summary.to_json())
        return
    print_table(summary.readable_table(), summary.heading)
    if len(summary.fleet) > 1:
        print_table(summary.fleet_table())
    counts = ", ".join(
        f"{table.replace('_', ' ')}: {len(getattr(study, table)):,}" for table in TABLES if getattr(study, table)
    )
    weather = f" in each of {summary.weather_years} weather years" if summary.weather_years > 1 else ""
    say(f"The study is valid ({counts}; {summary.steps:,} steps of {study.settings.step_minutes} minutes{weather}).")


def example(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Leave out to list the examples.")] = None,
    folder: Annotated[str | None, typer.Argument(metavar="DIR", help="Default: the example's name.")] = None,
    overwrite: opt.Overwrite = False,
) -> None:
    """Copy an example study to a folder, to edit."""
    from pathlib import Path

    from gpu_narp.formats.examples import copy_example, example_titles
    from gpu_narp.reports.terminal import print_table, say

    if name is None:
        print_table([("Example", "What it is"), *example_titles().items()])
        return
    copy_example(name, Path(folder or name), overwrite)
    say(f"Copied {name}. Run it with: gpu-narp run {shlex.quote(folder or name)}")


def convert(
    source: opt.Source,
    folder: opt.Folder,
    overwrite: opt.Overwrite = False,
    zones: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN|FILE",
            help="Gather the buses into zones: by area, zone or another column of the buses, or by a table of them.",
        ),
    ] = None,
    target_year: opt.TargetYear = None,
) -> None:
    """Write a study of any format in the native one: to a folder, or to one workbook if the name ends in .xlsx."""
    from gpu_narp.formats import load_study, save_study
    from gpu_narp.reports.terminal import print_table, say

    if zones is None:
        study = load_study(source, target_year=target_year)
    else:
        from gpu_narp.analyses.reduction.zonal import limit_rows, reduce_to_zones

        study = reduce_to_zones(source, zones, target_year=target_year)
        print_table(list(limit_rows(study)), f"{len(study.areas):,} zone(s)")
    save_study(study, folder, overwrite=overwrite)
    say(f"Wrote {folder / 'study.toml'} and its tables." if folder.is_dir() else f"Wrote {folder}.")


def report(
    folder: opt.Folder,
    criterion: Annotated[
        float | None, typer.Option(metavar="DAYS", help="Days a year to judge by. Default: the study's, or 0.1.")
    ] = None,
) -> None:
    """Join the run and the analyses saved in DIR into one report.html."""
    from gpu_narp.reports.folder import rebuild_html
    from gpu_narp.reports.terminal import say

    if criterion is not None and not 0 < criterion < float("inf"):
        raise refusal(f"{criterion} is not above 0", "Give days a year, such as 0.1", field="--criterion")
    say(f"Wrote {rebuild_html(folder, criterion)}.")
