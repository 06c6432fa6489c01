"""Years a second on one core, against an earlier commit, both in this one run.

    python -m tests.benchmarks.against_release [--release COMMIT] [--data DIR] [STUDY ...]

It needs the repository's history. `--data` is a folder with the public files pras/rts.pras, nem/twelve-regions.pras,
rts-gmlc/73-bus and pglib/*.m. A study is left out if its files are missing.

Each side is timed from a study in memory to its results, preparation and audit included. It gets as many
years as take about `--seconds`, or more if one year takes long; the two take turns, and the better of two runs counts.
"""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import gpu_narp
from tests.modern import modern_study
from tests.systems import mesh

ROOT = Path(__file__).parents[2]
LONGEST_SECONDS = 40
LAST_RELEASE = "66a9501"
# Runs under either version: it loads a study, and then times a run for each number of years that it is sent.
TIMER = """
import logging, os, sys, time
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
logging.disable(logging.WARNING)
import cvxpy, gpu_narp
gpu_narp.assess("rts79", 1, backend="cpu")  # a fresh clone compiles its kernels
study = gpu_narp.load_study(sys.argv[1])
for years in map(int, sys.stdin):
    started = time.perf_counter()
    gpu_narp.assess(study, years, backend="cpu", workers=1)
    print(time.perf_counter() - started, flush=True)
"""


def leaking_battery():
    study = gpu_narp.load_study("solar-wind-battery")
    return study.replace(stores=[store.replace(carryover=0.9999) for store in study.stores])


def studies(data):
    """By name: a path or a function that gives the study."""
    pglib = {buses: data / "pglib" / f"pglib_opf_case{buses}.m" for buses in ("118_ieee", "240_pserc", "300_ieee")}
    return {
        "five-area": "five-area",
        "fifty-area": "fifty-area",
        "rts.pras": lambda: (
            gpu_narp.load_study(data / "pras" / "rts.pras").with_load(1.25).with_settings(refill_margin_hours=24)
        ),
        "12-zones": lambda: modern_study(12),
        "12-zones-hydro": lambda: modern_study(12, hydro=True),
        "12-zones-dc": lambda: modern_study(12, dc=True),
        "134-zones": lambda: modern_study(134),
        "134-zones-dc": lambda: modern_study(134, dc=True),
        "twelve-regions.pras": data / "nem" / "twelve-regions.pras",
        "leaking-battery": leaking_battery,
        "winter-storm": "winter-storm",
        "rts79": "rts79",
        "rts79-composite": "rts79-composite",
        "73-buses": data / "rts-gmlc" / "73-bus",
        "118-buses": pglib["118_ieee"],
        "240-buses": pglib["240_pserc"],
        "300-buses": pglib["300_ieee"],
        "500-areas": lambda: mesh(500),
    }


class Timer:
    def __init__(self, code, source, seconds):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        environment = os.environ | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1"}
        self.process = subprocess.Popen([sys.executable, "-c", TIMER, source], cwd=code, env=environment, **pipes)
        self.years, self.best = 1, 0.0
        taken = self.run()
        seconds = max(seconds, min(6 * taken, LONGEST_SECONDS))  # a large study takes long to prepare
        while taken < seconds * 2 / 3:
            self.years = int(self.years * min(8, seconds / taken)) + 1
            taken = self.run()

    def run(self):
        print(self.years, file=self.process.stdin, flush=True)
        taken = float(self.process.stdout.readline())
        self.best = max(self.best, self.years / taken)
        return taken


def _without_new_settings(path):
    """The last release would refuse these lines. At their defaults they change nothing."""
    new = ("refill_margin_hours = 24.0", 'peak_basis = "highest"', "skips_leap_day = false")
    path.write_text("\n".join(line for line in path.read_text().splitlines() if line not in new))


def check_out(commit, scratch):
    subprocess.run(["git", "clone", "-q", "--no-checkout", ROOT, scratch / "release"], check=True)
    subprocess.run(["git", "checkout", "-q", commit], cwd=scratch / "release", check=True)
    return scratch / "release"


def measure(source, versions, seconds):
    timers = [Timer(code, source, seconds) for code in versions]
    for timer in timers:
        timer.run()
        timer.process.communicate()
    return [timer.best for timer in timers]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="STUDY")
    parser.add_argument("--release", default=LAST_RELEASE)
    parser.add_argument("--data", type=Path, default=Path())
    parser.add_argument("--seconds", type=float, default=10.0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    known = studies(options.data.resolve())
    with tempfile.TemporaryDirectory() as scratch:
        release = check_out(options.release, Path(scratch))
        for name in options.names or known:
            source = known[name]
            try:
                if callable(source):
                    gpu_narp.save_study(source(), source := Path(scratch) / name)
                    _without_new_settings(source / "study.toml")
                else:
                    gpu_narp.load_study(source)
            except gpu_narp.InputError:
                print(f"{name:20} left out: its files are not under --data")
                continue
            now, before = measure(source, [ROOT, release], options.seconds)
            print(f"{name:20} {now:9,.2f} years/s   before {before:9,.2f}   ratio {now / before:5.2f}", flush=True)


if __name__ == "__main__":
    main()
