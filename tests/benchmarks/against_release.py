"""Years a second on one core, against the first release, both in this one run.

    python -m tests.benchmarks.against_release [--data DIR] [STUDY ...]

It needs the repository's history, and the package matpowercaseframes for the first release. `--data` is a folder with
the public files pras/rts.pras, nem/twelve-regions.pras, rts-gmlc/73-bus and pglib/*.m; studies without theirs are
left out. Each side is timed from a study in memory to its results, preparation and audit included. It gets as many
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
FIRST_RELEASE = "5e66885"
# Runs under either version: it loads a study, and then times a run for each number of years that it is sent.
TIMER = """
import logging, os, sys, time
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
logging.disable(logging.WARNING)
import cvxpy, gpu_narp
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
    """By name: a path or a function that gives the study, and whether the first release can finish it."""
    pglib = {buses: data / "pglib" / f"pglib_opf_case{buses}.m" for buses in ("118_ieee", "240_pserc", "300_ieee")}
    return {
        "five-area": ("five-area", True),
        "fifty-area": ("fifty-area", True),
        "rts.pras": (lambda: gpu_narp.load_study(data / "pras" / "rts.pras").with_load(1.25), True),
        "12-zones": (lambda: modern_study(12), True),
        "12-zones-dc": (lambda: modern_study(12, dc=True), True),
        "134-zones": (lambda: modern_study(134), True),
        "134-zones-dc": (lambda: modern_study(134, dc=True), False),
        "twelve-regions.pras": (lambda: gpu_narp.load_study(data / "nem" / "twelve-regions.pras"), True),
        "leaking-battery": (leaking_battery, True),
        "rts79": ("rts79", True),
        "rts79-composite": ("rts79-composite", True),
        "73-buses": (data / "rts-gmlc" / "73-bus", True),
        "118-buses": (pglib["118_ieee"], True),
        "240-buses": (pglib["240_pserc"], False),
        "300-buses": (pglib["300_ieee"], False),
        "500-areas": (lambda: mesh(500), True),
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


def measure(source, versions, seconds):
    timers = [Timer(code, source, seconds) for code in versions]
    for timer in timers:
        timer.run()
        timer.process.communicate()
    return [timer.best for timer in timers]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="STUDY")
    parser.add_argument("--data", type=Path, default=Path())
    parser.add_argument("--seconds", type=float, default=10.0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    known = studies(options.data.resolve())
    with tempfile.TemporaryDirectory() as scratch:
        release = Path(scratch) / "release"
        subprocess.run(["git", "clone", "-q", "--no-checkout", ROOT, release], check=True)
        subprocess.run(["git", "checkout", "-q", FIRST_RELEASE], cwd=release, check=True)
        for name in options.names or known:
            source, has_baseline = known[name]
            try:
                if callable(source):
                    gpu_narp.save_study(source(), source := Path(scratch) / name)
                else:
                    gpu_narp.load_study(source)
            except gpu_narp.InputError:
                print(f"{name:20} left out: its files are not under --data")
                continue
            now, *before = measure(source, [ROOT, release][: 1 + has_baseline], options.seconds)
            ratio = f"   first release {before[0]:9,.2f}   ratio {now / before[0]:7,.1f}" if before else ""
            print(f"{name:20} {now:9,.2f} years/s{ratio}", flush=True)


if __name__ == "__main__":
    main()
