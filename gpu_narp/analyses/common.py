"""What analyses share: paired runs, edits of a study, and the shape of an answer."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np

from gpu_narp.errors import refusal, suggest
from gpu_narp.results.estimate import UNITS, Estimate, Record
from gpu_narp.results.tables import aligned, frame_of, html_table
from gpu_narp.results.tally import Tally
from gpu_narp.simulation.runner import Compute, check_count, seed_of, simulate
from gpu_narp.study import Study, Tie, Unit
from gpu_narp.study.fields import Array, fold
from gpu_narp.study.limits import MOST_MW, MOST_YEARS

if TYPE_CHECKING:
    import pandas as pd

INDICES = ("hlole", "eue", "lole")
FEWEST_PAIRED_YEARS = 100

Table = list[Sequence[Any]]


class RunOptions(TypedDict, total=False):
    """As for `assess`. Without `years`, every variant gets as many as the study itself needs to converge."""

    years: int | None
    seed: int | None
    backend: str
    workers: int | None
    scheduler: Any


class Answer(Record):
    format_version: int = 1
    notes: list[str] = []  # noqa: RUF012 (pydantic copies defaults)

    def tables(self) -> dict[str, Table]:
        """The main table first; the first row of each is its header."""
        raise NotImplementedError

    def to_frame(self, table: str | None = None) -> "pd.DataFrame":
        return frame_of(self.tables(), table or next(iter(self.tables())))

    def __str__(self) -> str:
        lines = [line for rows in self.tables().values() for line in (*aligned(rows), "")]
        return "\n".join(lines + self.notes).rstrip()

    def _repr_html_(self) -> str:
        notes = html_table("", [["Notes"], *([note] for note in self.notes)]) if self.notes else ""
        return "".join(html_table(name, rows) for name, rows in self.tables().items()) + notes


class Simulated(Answer):
    years: int
    seed: int
    backend: str


def named(name: str, parts: Iterable[Any], kind: str) -> Any:
    by_name = {fold(part.name): part for part in parts}
    if fold(name) not in by_name:
        raise refusal(f"unknown {kind} '{name}'", suggest(name, (part.name for part in by_name.values())), field=kind)
    return by_name[fold(name)]


def place_of(study: Study, area: str | None) -> int:
    """The column of an area, or of the pool, in yearly values."""
    return -1 if area is None else [each.name for each in study.areas].index(named(area, study.areas, "area").name)


def indices_of(*studies: Study) -> list[str]:
    return ["lole"] if any(study.settings.peak_hours_only for study in studies) else list(INDICES)


def check_index(study: Study, index: str) -> None:
    if index not in indices_of(study):
        raise refusal(f"this study has no index '{index}'", f"Use {' or '.join(indices_of(study))}", field="index")


def estimates(annual: Array, names: Iterable[str]) -> dict[str, Estimate]:
    """From [year, index]."""
    return {name: Estimate.of(annual[:, INDICES.index(name)], UNITS[name]) for name in names}


class PairedRuns:
    """Runs variants of a study on the same random numbers."""

    def __init__(self, study: Study, fewest_years: int = FEWEST_PAIRED_YEARS, **options: Unpack[RunOptions]) -> None:
        if unknown := options.keys() - RunOptions.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
        years = options.get("years")
        check_count("years", years, 2, MOST_YEARS)
        self.seed = seed_of(study, options.get("seed"))
        self.compute = Compute(options.get("backend", "auto"), options.get("workers"), options.get("scheduler"))
        self.base = simulate(study, years, self.seed, self.compute, keep_years=True)
        self.years = years or max(self.base.years, fewest_years)
        if self.years > self.base.years:
            self.base = self.run(study)

    def run(self, variant: Study) -> Tally:
        return simulate(variant, self.years, self.seed, self.compute, keep_years=True)

    @property
    def header(self) -> dict[str, Any]:
        return {"years": self.years, "seed": self.seed, "backend": self.base.backend}


def shares_by_peak(study: Study, area: str | None) -> dict[str, float]:
    """Where added capacity goes: all to one area, or to each in proportion to its peak."""
    if area is not None:
        return {named(area, study.areas, "area").name: 1.0}
    total = sum(each.peak_mw for each in study.areas)
    return {each.name: each.peak_mw / total if total else 1 / len(study.areas) for each in study.areas}


def with_firm_capacity(study: Study, megawatts: float, shares: Mapping[str, float]) -> Study:
    """Capacity that never fails. A negative amount is added load."""
    if megawatts < 0:
        areas = [area.replace(load_mw=area.load_mw - megawatts * shares.get(area.name, 0)) for area in study.areas]
        return study.replace(areas=areas)
    added = [Unit(name=f"<firm in {area}>", area=area, capacity_mw=megawatts * share) for area, share in shares.items()]
    return study.replace(units=[*study.units, *added])


def with_tie_limits(study: Study, tie: Tie, scale: Iterable[float] = (1, 1), add_mw: Iterable[float] = (0, 0)) -> Study:
    """Change a tie's forward and reverse limits in every state that is not open."""

    def changed(link: Any) -> Any:
        limits = (link.forward_mw, link.forward_mw if link.reverse_mw is None else link.reverse_mw)
        forward, reverse = (
            MOST_MW if limit is None else np.minimum(limit * factor + extra, MOST_MW)
            for limit, factor, extra in zip(limits, scale, add_mw, strict=True)
        )
        return link.replace(forward_mw=forward, reverse_mw=reverse)

    new = (
        tie.replace(states=[state if state.is_open else changed(state) for state in tie.states])
        if tie.states
        else changed(tie)
    )
    return study.replace(ties=[new if each.name == tie.name else each for each in study.ties])
