"""The shape of an answer. Its tables have keys for headers in files and frames, and headings where people read them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import PrivateAttr

from gpu_narp.analyses.common.coverage import Coverage
from gpu_narp.errors import refusal
from gpu_narp.indices import HOURS_PER_YEAR, INDICES, Period
from gpu_narp.layout import aligned, frame_of, html_table
from gpu_narp.results.estimate import Record
from gpu_narp.study import Study

if TYPE_CHECKING:
    import pandas as pd

Table = list[Sequence[Any]]

UNITS_BY_SUFFIX = {"_mw": ", MW", "_mwh": ", MWh", "_pct": ", %", "_pu": ", pu"}
# Where a key's own words would not do.
HEADINGS = {
    "perfect_mw": "What a perfect MW saves",
    "replay_out": "What is out",
    "replay_areas": "Every area",
    "binding_pct": "Binding, % of loss hours",
    "eue_saved_per_mw": "EUE saved by a MW, MWh/yr",
    "eue_with_foresight": "EUE with foresight, MWh/yr",
    "avoidable_eue": "Difference, MWh/yr",
    "avoidable_pct": "Avoidable, %",
    "average_elcc_pct": "Average ELCC, %",
    "cumulative_elcc_mw": "Cumulative ELCC, MW",
    "firm_mw": "Firm capacity needed, MW",
    "marginal_elcc_pct": "Marginal ELCC, %",
    "median_reserve_margin_pct": "At the 50/50 peak, %",
    "high_95_mw": "95% to, MW",
    "accredited_reserve_margin_pct": "Accredited margin, %",
    "installed_reserve_margin_pct": "Installed margin, %",
    "isolated_mw": "Needed in isolation, MW",
    "import_mw": "Import relied on, MW",
    "local_mw": "Must be local, MW",
    "combined_elcc_mw": "Combined ELCC, MW",
    "synergy_mw": "Added to each other, MW",
    "elcc_surface": "The ELCC of both kinds",
    "build_indices": "Before and after",
    "build_criteria": "The criteria",
    "runners_up": "Runners-up",
    "replay": "Step by step",
    "is_fixed": "Fixed date",
    "load_scale": "Factor on load",
    "low_95_mw": "95% from, MW",
    "net_peak_plus_effective_mw": "Net peak + effective capacity out, MW",
    "pct_of_nameplate": "Of nameplate, %",
    "peak_plus_capacity_mw": "Peak + capacity out, MW",
    "peak_plus_effective_mw": "Peak + effective capacity out, MW",
    "outages": "Outages/yr",
    "repair_hours": "Repair, h",
    "switching_minutes": "Switching, min",
    "volt_var": "Before and after",
    "volt_var_attempts": "Weights tried",
    "volt_var_settings": "Settings",
    "week_hlole": "HLOLE, h",
}


def heading(key: str, period: Period) -> str:
    """What people read for the key of a column, with its unit."""
    if ", " in key:  # a name with its unit
        return key
    if key in HEADINGS:
        return HEADINGS[key].replace("/yr", period.per)
    for form, words in (("{}", "{}"), ("{}_rise", "Rise in {}"), ("isolated_{}", "Isolated {}")):
        if index := next((name for name in INDICES if form.format(name) == key), None):
            return words.format(period.heading(index))
    suffix = next((suffix for suffix in UNITS_BY_SUFFIX if key.endswith(suffix)), "")
    return key.removesuffix(suffix).replace("_", " ").capitalize() + UNITS_BY_SUFFIX.get(suffix, "")


class Answer(Record):
    """What an analysis returns. It prints as its tables."""

    command: ClassVar[str]  # that gives it, and after which its files are named
    title: ClassVar[str]
    coverage: ClassVar[Coverage]  # of the analysis

    format_version: int = 1
    """Of its JSON."""
    notes: list[str] = []  # noqa: RUF012 (pydantic copies defaults)
    """What to know before relying on it."""
    left_out: list[str] = []  # noqa: RUF012
    """The features of the study that it leaves out, wholly or in part. The notes name each and say what follows."""
    period_hours: float = HOURS_PER_YEAR
    """The length of the study, which its indices are for."""
    target_year: int | None = None
    """The year whose fleet and load were studied, if one was chosen."""

    @property
    def period(self) -> Period:
        """Gives the units of its indices."""
        return Period(self.period_hours)

    @property
    def full_title(self) -> str:
        """With its target year."""
        return self.title + (f", {self.target_year}" if self.target_year else "")

    def noting_omissions(self, study: Study) -> Self:
        """With its study's target year, and the features that it leaves out."""
        left_out, notes = self.coverage.left_out_of(study)
        return self.model_copy(
            update={"left_out": left_out, "notes": [*self.notes, *notes], "target_year": study.settings.target_year}
        )

    def tables(self) -> dict[str, Table]:
        """The main table first; the first row of each is its header."""
        raise NotImplementedError

    def printed_tables(self) -> dict[str, Table]:
        """Those that people read."""
        return self.tables()

    def readable_tables(self, are_whole: bool = False) -> dict[str, Table]:
        """Those, or all the tables whole, with headings and with the labels of indices for their keys."""

        def readable(name: str, header: Sequence[str], *body: Sequence[Any]) -> Table:
            keys = ["week_hlole" if (name, key) == ("worst_week", "hlole") else key for key in header]
            rows = [
                [INDICES[cell].label if key == "index" else cell for key, cell in zip(keys, row, strict=True)]
                for row in body
            ]
            return [[heading(key, self.period) for key in keys], *rows]

        tables = self.tables() if are_whole else self.printed_tables()
        return {name: readable(name, *rows) for name, rows in tables.items()}

    def table_title(self, name: str) -> str:
        """What people call one of its tables."""
        return heading(name, self.period)

    def to_frame(self, table: str | None = None) -> "pd.DataFrame":
        """One of its tables, by default the main one, as a pandas frame."""
        return frame_of(self.tables(), table or next(iter(self.tables())))

    def __str__(self) -> str:
        lines = [line for rows in self.readable_tables().values() for line in (*aligned(rows), "")]
        return "\n".join(lines + self.notes).rstrip()

    def _repr_html_(self) -> str:
        notes = html_table("", [["Notes"], *([note] for note in self.notes)]) if self.notes else ""
        return (
            "".join(html_table(self.table_title(name), rows) for name, rows in self.readable_tables().items()) + notes
        )


class Simulated(Answer):
    """An answer that comes from paired runs."""

    years: int
    """Of each run."""
    seed: int
    """Of the random numbers that the runs share."""
    backend: str
    """Where the years ran."""
    season: str | None = None
    """The season whose losses alone were counted. None is the whole year."""

    @property
    def basis(self) -> str:
        """What it rests on, in words."""
        return (
            f"{self.years:,} years of each variant, on the same random numbers. {self._scope}± is one standard error."
        )

    @property
    def _scope(self) -> str:
        year = f"The target year is {self.target_year}. " if self.target_year else ""
        return year + (f"Only losses in {self.season} count. " if self.season else "")


class WithStudy(Simulated):
    """An answer that also gives a changed study."""

    _study: Study | None = PrivateAttr(None)

    @property
    def study(self) -> Study:
        """The changed study, for `save_study` or another analysis. Raises InputError if there is none."""
        if self._study is None:
            raise refusal("this answer has no study", "See its notes for why", field="study")
        return self._study

    def giving(self, study: Study | None) -> Self:
        """Itself, with that study."""
        self._study = study
        return self
