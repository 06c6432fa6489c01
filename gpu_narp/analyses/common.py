"""What analyses share: paired runs, edits of a study, and the shape of an answer."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from gpu_narp.analyses.options import RunOptions, with_defaults
from gpu_narp.errors import refusal, suggest
from gpu_narp.indices import HEADLINES, INDICES
from gpu_narp.layout import aligned, frame_of, html_table
from gpu_narp.results.estimate import Estimate, Record
from gpu_narp.results.tally import Tally
from gpu_narp.simulation.runner import Compute, check_count, seed_of, simulate
from gpu_narp.study import Study, Tie, Unit
from gpu_narp.study.fields import Array, fold
from gpu_narp.study.limits import MOST_MW, MOST_YEARS

if TYPE_CHECKING:
    import pandas as pd

FEWEST_PAIRED_YEARS = 100

Table = list[Sequence[Any]]


class Answer(Record):
    """What an analysis returns. It prints as its tables."""

    format_version: int = 1
    """Of its JSON."""
    notes: list[str] = []  # noqa: RUF012 (pydantic copies defaults)
    """What to know before relying on it."""

    def tables(self) -> dict[str, Table]:
        """The main table first; the first row of each is its header."""
        raise NotImplementedError

    def to_frame(self, table: str | None = None) -> "pd.DataFrame":
        """One of its tables, by default the main one, as a pandas frame."""
        return frame_of(self.tables(), table or next(iter(self.tables())))

    def __str__(self) -> str:
        lines = [line for rows in self.tables().values() for line in (*aligned(rows), "")]
        return "\n".join(lines + self.notes).rstrip()

    def _repr_html_(self) -> str:
        notes = html_table("", [["Notes"], *([note] for note in self.notes)]) if self.notes else ""
        return "".join(html_table(name, rows) for name, rows in self.tables().items()) + notes


class Simulated(Answer):
    """An answer that comes from paired runs."""

    years: int
    """Of each run."""
    seed: int
    """Of the random numbers that the runs share."""
    backend: str
    """Where the years ran."""


def named(name: str, parts: Iterable[Any], kind: str) -> Any:
    """The part of this name, in any case or spacing. Raises InputError if there is none."""
    name, by_name = str(name), {fold(part.name): part for part in parts}
    if fold(name) not in by_name:
        raise refusal(f"unknown {kind} '{name}'", suggest(name, (part.name for part in by_name.values())), field=kind)
    return by_name[fold(name)]


def place_of(study: Study, area: str | None) -> int:
    """The column of an area, or of the pool, in yearly values."""
    return -1 if area is None else [each.name for each in study.areas].index(named(area, study.areas, "area").name)


def indices_of(*studies: Study) -> list[str]:
    """The headline indices that all these studies have."""
    has_every_hour = not any(study.settings.peak_hours_only for study in studies)
    return [name for name in HEADLINES if has_every_hour or not INDICES[name].needs_every_hour]


def check_index(study: Study, index: str) -> None:
    """Raises InputError unless an analysis of this study can go by this index."""
    if index not in indices_of(study):
        raise refusal(f"this study has no index '{index}'", f"Use {' or '.join(indices_of(study))}", field="index")


def estimates(annual: Array, names: Iterable[str]) -> dict[str, Estimate]:
    """From [year, index]."""
    return {name: Estimate.of(annual[:, HEADLINES.index(name)], INDICES[name].unit) for name in names}


class PairedRuns:
    """Runs variants of a study on the same random numbers."""

    def __init__(self, study: Study, fewest_years: int = FEWEST_PAIRED_YEARS, **options: Unpack[RunOptions]) -> None:
        options = with_defaults(options)
        years = options["years"]
        check_count("years", years, 2, MOST_YEARS)
        self.seed = seed_of(study, options["seed"])
        self.compute = Compute(options["backend"], options["workers"], options["scheduler"])
        self.base = simulate(study, years, self.seed, self.compute, keep_years=True)
        self.years = years or max(self.base.years, fewest_years)
        if self.years > self.base.years:
            self.base = self.run(study)

    def run(self, variant: Study) -> Tally:
        """Simulate a variant."""
        return simulate(variant, self.years, self.seed, self.compute, keep_years=True)

    @property
    def header(self) -> dict[str, Any]:
        """The fields of `Simulated`."""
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
