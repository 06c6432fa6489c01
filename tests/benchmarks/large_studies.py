"""The time to read large studies, and their peak memory, against an earlier commit in this one run.

    python -m tests.benchmarks.large_studies [--release COMMIT] [STUDY ...]

It needs the repository's history, and Linux. Each figure comes from a process of its own, which
reads the study and then simulates one year for each weather year. The release may use up to `--gigabytes`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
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
seconds = time.perf_counter() - started
gpu_narp.assess(study, study.shape[0], backend="cpu", workers=1)
peak_kb = next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]  # ru_maxrss is inherited
print(f"read in {seconds:5.1f} s, peak {int(peak_kb) * 1024 / 1e9:5.2f} GB")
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


STUDIES = {
    "1000-farms": wind_farms,
    "1000-farms-that-fail": partial(wind_farms, rate=0.03),
    "10000-farms": partial(wind_farms, count=10_000),
    "60-zones": zones,
}


def measure(code, folder, gigabytes):
    environment = os.environ | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", MEASURE, folder, str(int(gigabytes * 1e9))]
    done = subprocess.run(command, cwd=code, env=environment, capture_output=True, text=True)
    return done.stdout.strip() or f"failed: {done.stderr.strip().splitlines()[-1][:50]}"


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
