"""How the time to read a load file grows with its rows: `python -m tests.benchmarks.reading`."""

import logging
import tempfile
from datetime import datetime
from io import StringIO
from pathlib import Path
from time import perf_counter

import pandas as pd

from gpu_narp import load_study
from tests import operators

FORMS = ("ercot", "pjm", "caiso", "entsoe", "eia", "opsd", "gmlc", "day_rows", "xlsx", "parquet")


def seconds(form, days):
    with tempfile.TemporaryDirectory() as name:
        folder, times = Path(name), operators.moments(datetime(2001, 1, 1), "UTC", days)
        operators.write_study(folder, load=(text := getattr(operators, form, operators.opsd)(times)))
        if form in ("xlsx", "parquet"):
            frame = pd.read_csv(StringIO(text))
            (frame.to_excel if form == "xlsx" else frame.to_parquet)(folder / f"load.{form}", index=False)
            (folder / "load.csv").unlink()
        timings = []
        for _ in range(2):
            started = perf_counter()
            load_study(folder)
            timings.append(perf_counter() - started)
        return min(timings)


if __name__ == "__main__":
    logging.disable()
    for form in FORMS:
        one, ten = seconds(form, 365), seconds(form, 3652)
        print(f"{form:9} one year {one:.2f} s, ten years {ten / one:.1f} times that")
