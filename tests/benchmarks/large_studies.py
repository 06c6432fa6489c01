"""The time to read and run large studies, and their peak memory, against an earlier commit in this one run.

    python -m tests.benchmarks.large_studies [--release COMMIT] [STUDY ...]

It needs the repository's history, and Linux. Each figure comes from a process of its own, which reads the study and
then simulates four years for each weather year. Memory is that of the process and its workers together, with shared
pages counted once. The release may use up to `--gigabytes`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.against_release import LAST_RELEASE, ROOT, check_out
from tests.operators import table, write_study

WEATHER_YEARS = 36
HOURS = pd.date_range("1980-01-01", f"{1979 + WEATHER_YEARS}-12-31 23:00", freq="h", name="timestamp")
MEASURE = """
import logging, resource, sys, time
resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[2]),) * 2)
logging.disable(logging.WARNING)
import gpu_narp
gpu_narp.load_study("rts79")
started = time.perf_counter()
study = gpu_narp.load_study(sys.argv[1])
read = time.perf_counter()
gpu_narp.assess(study, 4 * study.shape[0], backend="cpu", workers=int(sys.argv[3]))
print(f"read in {read - started:5.1f} s, run in {time.perf_counter() - read:5.1f} s")
"""


def series(names, low, high, decimals):
    values = np.random.default_rng(1).uniform(low, high, (len(HOURS), len(names))).round(decimals)
    return pd.DataFrame(values, HOURS, names).to_csv()


def wind_farms(folder, count=1000, rate=""):
    farms = [f"W{at},Vale,{1 + at / count},wind,{rate}" for at in range(count)]
    thermal = [f"G{at},Vale,100,,0.05" for at in range(40)]
    units = table("name,area,capacity_mw,capacity_profile,forced_outage_rate", farms + thermal)
    write_study(folder, units=units, load=series(["Vale"], 3000, 3500, 1), profiles=series(["wind"], 0, 1, 3))


def zones(folder, count=60):
    names = [f"Z{at}" for at in range(count)]
    profiles = [f"{kind} {name}" for kind in ("wind", "sun") for name in names]
    rows = [f"{name},{name.split()[1]},1000,{name}," for name in profiles]
    rows += [f"G{at} {name},{name},400,,0.05" for name in names for at in range(11)]
    tables = {"load": series(names, 3000, 3500, 1), "profiles": series(profiles, 0, 1, 3)}
    units = table("name,area,capacity_mw,capacity_profile,forced_outage_rate", rows)
    write_study(folder, areas=table("name", names), units=units, **tables)


def zones_in_parquet(folder, weather_years, count=60):
    """With repair times and batteries. The values are not rounded, so they take all of their eight bytes."""
    import pyarrow as pa
    from pyarrow import parquet

    names, random = [f"Z{at}" for at in range(count)], np.random.default_rng(1)
    profiles = [f"{kind} {name}" for kind in ("wind", "sun") for name in names]
    rows = [f"{name},{name.split()[1]},1000,{name},," for name in profiles]
    rows += [f"G{at} {name},{name},100,,0.05,50" for name in names for at in range(39)]
    write_study(
        folder,
        areas=table("name", names),
        units=table("name,area,capacity_mw,capacity_profile,forced_outage_rate,mttr_hours", rows),
        stores=table("name,area,discharge_mw,energy_mwh", [f"B {name},{name},100,400" for name in names]),
    )
    for stem, columns, low, high in (("load", names, 2000, 3500), ("profiles", profiles, 0, 1)):
        schema = pa.schema([("weather_year", pa.int64()), *((name, pa.float64()) for name in columns)])
        with parquet.ParquetWriter(folder / f"{stem}.parquet", schema, use_dictionary=False) as writer:
            for first in range(0, weather_years, 8):
                labels = np.arange(first, min(first + 8, weather_years)).repeat(8760) + 1
                writer.write_table(
                    pa.table([labels, *random.uniform(low, high, (len(columns), len(labels)))], schema=schema)
                )


STUDIES = {
    "1000-farms": wind_farms,
    "1000-farms-that-fail": partial(wind_farms, rate=0.03),
    "10000-farms": partial(wind_farms, count=10_000),
    "60-zones": zones,
    "60-zones-42-years": partial(zones_in_parquet, weather_years=42),
    "60-zones-416-years": partial(zones_in_parquet, weather_years=416),
}


def memory_bytes(session):
    """Of all the processes of a session."""
    total = 0
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, StopIteration):  # it may have ended
            if os.getsid(int(folder.name)) == session:
                lines = (folder / "smaps_rollup").read_text().splitlines()
                total += 1024 * int(next(line for line in lines if line.startswith("Pss:")).split()[1])
    return total


def measure(code, folder, gigabytes):
    environment = os.environ | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1"}
    workers = 2 if any(folder.glob("*.parquet")) else 1
    command = [sys.executable, "-c", MEASURE, folder, str(int(gigabytes * 1e9)), str(workers)]
    pipes, peak = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}, 0
    with subprocess.Popen(command, cwd=code, env=environment, start_new_session=True, **pipes) as process:
        while process.poll() is None:
            peak = max(peak, memory_bytes(process.pid))
            time.sleep(0.02 + peak / 2e10)  # reading the figure takes longer, the more there is
        said, errors = process.communicate()
    return f"{said.strip()}, peak {peak / 1e9:5.2f} GB" if said else f"failed: {errors.strip().splitlines()[-1][-60:]}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="STUDY")
    parser.add_argument("--release", default=LAST_RELEASE)
    parser.add_argument("--gigabytes", type=float, default=8.0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        release = check_out(options.release, Path(scratch))
        for name in options.names or STUDIES:
            STUDIES[name](folder := Path(scratch) / name)
            now, before = (measure(code, folder, options.gigabytes) for code in (ROOT, release))
            print(f"{name:22} {now}   before: {before}", flush=True)


if __name__ == "__main__":
    main()
