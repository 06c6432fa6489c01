"""The results of a run as users hold them, and the reading of saved ones."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import PrivateAttr, ValidationError

from gpu_narp.errors import log, refusal, suggest
from gpu_narp.files import without_apostrophe
from gpu_narp.layout import TableRows, frame_of, html_table
from gpu_narp.results import explanation, readable, wording
from gpu_narp.results.places import PlaceIndices
from gpu_narp.results.records import FORMAT_VERSION, Finding, RunRecord
from gpu_narp.results.tables import TABLES
from gpu_narp.results.verdict_table import VerdictRow, verdict_rows

if TYPE_CHECKING:
    import pandas as pd

RESULTS_FILE, CHECKPOINT_FILE, EVENTS_FILE = "results.json", "checkpoint.npz", "events.csv"


@dataclass(frozen=True)
class EventSource:
    """Results are equal whether or not they have one."""

    rows: Callable[[], TableRows] | None = field(default=None, compare=False)


class Results(RunRecord):
    """What `assess` returns.

    >>> import gpu_narp
    >>> results = gpu_narp.assess("five-area", years=100, audit=0)
    >>> results.years, list(results.areas)
    (100, ['A1', 'A2', 'A3', 'A4', 'A5'])
    >>> results.pool.eue.unit
    'MWh/yr'
    """

    _events: EventSource = PrivateAttr(default_factory=EventSource)

    def with_events(self, rows: Callable[[], TableRows]) -> Self:
        """Itself, with what gives the table of events when that is asked for. JSON has only the worst."""
        self._events = EventSource(rows)
        return self

    def event_rows(self) -> TableRows | None:
        """The table of events.csv. None unless these results come from a run, or from a folder that has that file."""
        return self._events.rows and self._events.rows()

    def to_frame(self, table: str = "indices") -> "pd.DataFrame":
        """One of the tables that `--out` writes, as a pandas frame. Raises InputError for an unknown one."""
        events = self.event_rows() if table == "events" else ()
        if events is None:
            remedy = "Load the run's folder with its events.csv, or ask for worst_events"
            raise refusal("these results have no list of events", remedy, field="table")
        return frame_of({name: rows(self) for name, rows in TABLES.items()} | {"events": events}, table)

    def place(self, area: str | None = None) -> PlaceIndices:
        """The indices of an area, or of the pool. Raises InputError if there is no such area."""
        if area is not None and area not in self.areas:
            raise refusal(f"unknown area '{area}'", suggest(area, self.areas), field="area")
        return self.pool if area is None else self.areas[area]

    def verdicts(self, criterion_days: float | None = None) -> list[tuple[Finding, str]]:
        """For each criterion: the pool's finding, and the verdict in words. `criterion_days` replaces the study's."""
        rows = self.verdict_rows(criterion_days)
        return [(row.pool, row.sentence) for row in rows] or [("open", wording.no_verdict_sentence(self))]

    def verdict_rows(self, criterion_days: float | None = None) -> list[VerdictRow]:
        """For each criterion: the pool's figure and interval, who misses it, and why a verdict is open."""
        return verdict_rows(self, criterion_days)

    def explanation(self) -> dict[str, str]:
        """Where, when and why load is lost, what that costs, and how sure the run is, in words."""
        sentences = {
            "Where": explanation.where(self),
            "When": explanation.when(self),
            "Why": explanation.why(self),
            "Cost": f"Lost load is expected to cost {self.pool.cost}." if self.pool.cost else "",
            "How sure": f"{wording.convergence_sentence(self)} {wording.reduction_sentence(self)}".strip(),
        }
        return {question: sentence for question, sentence in sentences.items() if sentence}

    def readable_tables(self, area: str | None = None) -> dict[str, list[Sequence[Any]]]:
        """Tables with headings, for people to read. The first five are of an area, or of the pool."""
        place, (header, *_) = self.place(area), readable.headline(self)
        tables = {
            "indices": [header, (area or "Pool", *(place[index.name] for index in readable.headline_indices(self)))],
            "by_cause": readable.by_cause(self, "Cause", place),
            "percentiles": readable.percentile_rows(place),
            "seasons": readable.by_season(self, place),
            "months": readable.by_month(self, place),
            "fleet": self.study.fleet_table(),
            "areas": readable.ranked_areas(self),
            "binding_ties": readable.binding_ties(self),
            "binding_flow_limits": readable.binding_flow_limits(self),
            "energy_given": readable.use_rows(self),
        }
        return {name: list(rows) for name, rows in tables.items()}

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Results of {self.years:,} years, {state}: pool {self.pool!r}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return html_table(f"{self.years:,} years, seed {self.seed}", readable.headline(self))


def indices_file(checkpoint: Path) -> Path:
    """Where the indices of a checkpoint that has been set aside are kept. It holds no names or weights of its own."""
    return checkpoint.with_suffix(".json")


def _run_of(fields: Any) -> tuple[str, int, int]:
    return fields["fingerprint"], fields["seed"], fields["years"]


def _identity(results: Results) -> tuple[str, int, int]:
    return results.fingerprint, results.seed, results.years


def holds_results_of(folder: Path, fingerprint: str, seed: int, years: int) -> bool:
    """Whether a folder's results.json is of just these years of a study."""
    try:
        return _run_of(json.loads((folder / RESULTS_FILE).read_bytes())) == (fingerprint, seed, years)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False


def _run_of_checkpoint(file: Path) -> tuple[str, int, int] | None:
    """That of the checkpoint beside a results.json, if there is one."""
    if file.name != RESULTS_FILE or not file.with_name(CHECKPOINT_FILE).is_file():
        return None
    try:
        with file.with_name(CHECKPOINT_FILE).open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            return _run_of(json.loads(arrays["header"].tobytes()))
    except Exception:  # a damaged checkpoint does not harm the results, and `resume` explains it
        return None


def _warn_of_later_run(file: Path, results: Results) -> None:
    found = _run_of_checkpoint(file)
    if found is not None and found != _identity(results):
        _, seed, years = found
        log.warning(
            "%s has %s years of seed %s, but the checkpoint beside it is of a later run that has not finished, with "
            "%s years of seed %s. Finish that with --resume.",
            *(file, f"{results.years:,}", results.seed, f"{years:,}", seed),
        )


def _saved_events(folder: Path, run: tuple[str, int, int]) -> TableRows:
    import pandas as pd

    file, remedy = folder / EVENTS_FILE, "Load the results again, or repeat the run"
    if not holds_results_of(folder, *run):
        raise refusal("it is of another run than these results", remedy, file)
    try:
        names = dict.fromkeys(("area", "weather_year", "start"), str)
        frame = pd.read_csv(file, dtype=names, keep_default_na=False, float_precision="round_trip")
        for column in ("area", "weather_year"):
            frame[column] = frame[column].map(without_apostrophe)
    except (OSError, ValueError, KeyError) as error:
        raise refusal(f"cannot be read ({type(error).__name__})", remedy, file) from None
    return [list(frame.columns), *frame.itertuples(index=False, name=None)]


def load_results(path: str | Path) -> Results:
    """Read the results that a run saved.

    Args:
        path: the folder that was given as `out`, or the results.json in it; or a checkpoint that `resume` has set
            aside, such as checkpoint-4.npz.

    Raises:
        InputError: if the file is missing, damaged, or from a newer release.
    """
    file = Path(path) / RESULTS_FILE if Path(path).is_dir() else Path(path)
    remedy = "Give a folder that `gpu-narp run --out` wrote"
    if file.suffix == ".npz" and file.is_file():
        if not indices_file(file).is_file():
            cause = f"a checkpoint is read with the {indices_file(file).name} that is written when it is set aside"
            raise refusal(cause, "Put it in a folder as checkpoint.npz, and run its study there with --resume", file)
        file = indices_file(file)
    try:
        saved = json.loads(file.read_bytes())
        version = saved["format_version"]
        is_newer = version > FORMAT_VERSION
    except OSError as error:
        if not file.exists() and _run_of_checkpoint(file):
            raise refusal("the run here has not finished", "Finish it with --resume", file.parent) from None
        raise refusal(f"cannot be read ({error.strerror})", remedy, file) from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise refusal("is damaged, or is not a results file", remedy, file) from None
    if is_newer:
        raise refusal(f"format version {version} is newer than this release reads", "Upgrade gpu-narp", file)
    try:
        results = Results.model_validate(saved)
    except ValidationError as error:
        first = error.errors()[0]
        raise refusal(first["msg"].lower(), remedy, file, field=".".join(map(str, first["loc"]))) from None
    _warn_of_later_run(file, results)
    has_events = file.name == RESULTS_FILE and results.events and file.with_name(EVENTS_FILE).is_file()
    return (
        results.with_events(partial(_saved_events, file.resolve().parent, _identity(results)))
        if has_events
        else results
    )
