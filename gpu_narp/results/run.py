"""The results of a run as users hold them, and the reading of saved ones."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import ValidationError

from gpu_narp.errors import refusal
from gpu_narp.layout import frame_of, html_table
from gpu_narp.results.records import FORMAT_VERSION, RunRecord
from gpu_narp.results.tables import TABLES, headline

if TYPE_CHECKING:
    import pandas as pd

RESULTS_FILE = "results.json"


class Results(RunRecord):
    """What `assess` returns.

    >>> import gpu_narp
    >>> results = gpu_narp.assess("five-area", years=100, audit=0)
    >>> results.years, list(results.areas)
    (100, ['A1', 'A2', 'A3', 'A4', 'A5'])
    >>> results.pool.eue.unit
    'MWh/yr'
    """

    def to_frame(self, table: str = "indices") -> "pd.DataFrame":
        """One of the tidy tables that `--out` writes, as a pandas frame. Raises InputError for an unknown one."""
        return frame_of({name: rows(self) for name, rows in TABLES.items()}, table)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Results of {self.years:,} years, {state}: pool {self.pool!r}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return html_table(f"{self.years:,} years, seed {self.seed}", headline(self))


def load_results(path: str | Path) -> Results:
    """Read the results that a run saved.

    Args:
        path: the folder that was given as `out`, or the results.json in it.

    Raises:
        InputError: if the file is missing, damaged, or from a newer release.
    """
    file = Path(path) / RESULTS_FILE if Path(path).is_dir() else Path(path)
    remedy = "Give a folder that `gpu-narp run --out` wrote"
    try:
        saved = json.loads(file.read_bytes())
        version = saved["format_version"]
        is_newer = version > FORMAT_VERSION
    except OSError as error:
        raise refusal(f"cannot be read ({error.strerror})", remedy, file) from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise refusal("is damaged, or is not a results file", remedy, file) from None
    if is_newer:
        raise refusal(f"format version {version} is newer than this release reads", "Upgrade gpu-narp", file)
    try:
        return Results.model_validate(saved)
    except ValidationError as error:
        first = error.errors()[0]
        raise refusal(first["msg"].lower(), remedy, file, field=".".join(map(str, first["loc"]))) from None
