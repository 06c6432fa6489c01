"""What accreditation costs and what control variates gain, each against a plain run of the same years on one core.

    python -m tests.benchmarks.against_plain

Preparation is included. The two take turns, and the better of two runs counts.
"""

import logging
from functools import partial
from time import perf_counter

import gpu_narp
from tests.expansion import sixty_candidates
from tests.modern import modern_study

HERE = {"backend": "cpu", "workers": 1}


def timed(*calls):
    """The best time of each, and what the last returns."""
    best = [float("inf")] * len(calls)
    for _ in range(2):
        for at, call in enumerate(calls):
            started, found = perf_counter(), call()
            best[at] = min(best[at], perf_counter() - started)
    return *best, found


def main():
    logging.disable(logging.WARNING)
    load, zones = gpu_narp.load_study, modern_study(134)
    for name, years in (("rts79-composite", 2000), ("five-area", 50_000), ("fifty-area", 3000), ("twelve-zones", 3000)):
        plain = partial(gpu_narp.assess, load(name), years, audit=0, **HERE)
        plain_seconds, seconds, results = timed(plain, partial(plain, reduce_variance=True))
        gains = {
            index: round(gain * plain_seconds / seconds, 1) for index, gain in results.variance_reduction.gain.items()
        }
        print(f"{name:20} variance falls, for the same time, by {gains}", flush=True)
    for name, study, years in (
        ("134 zones", zones, 200),
        ("... without stores", zones.replace(stores=[]), 200),
        ("twelve-zones", load("twelve-zones"), 1000),
        ("five-area", load("five-area"), 3000),
    ):
        plain = partial(gpu_narp.assess, study, years, audit=0, **HERE)
        plain_seconds, seconds, _ = timed(plain, partial(gpu_narp.accredit, study, years=years, **HERE))
        print(f"{name:20} accreditation takes {seconds / plain_seconds:.1f} plain runs", flush=True)
    study = load("twelve-zones")
    solar = [unit.name for unit in study.units if "solar" in unit.name]
    plain = partial(gpu_narp.assess, study, 1000, audit=0, **HERE)
    plain_seconds, seconds, _ = timed(plain, partial(gpu_narp.capacity_credit, study, solar, years=1000, **HERE))
    print(f"twelve-zones         the ELCC and EFC of solar take {seconds / plain_seconds:.0f} plain runs")
    for scale in (1, 1.05):
        own, candidates = study.with_load(scale), sixty_candidates(study)
        plain = partial(gpu_narp.assess, own, 1000, audit=0, **HERE)
        plain_seconds, seconds, _ = timed(plain, partial(gpu_narp.expand, own, candidates, years=1000, **HERE))
        print(f"twelve-zones         sixty candidates at load x {scale} take {seconds / plain_seconds:.0f} plain runs")
    lossy = study.replace(ties=[tie.replace(loss_pct=3) for tie in study.ties])
    runs = (partial(gpu_narp.assess, each, 3000, audit=0, **HERE) for each in (study, lossy))
    plain_seconds, seconds, _ = timed(*runs)
    print(f"twelve-zones         3% losses on every tie take {seconds / plain_seconds:.1f} plain runs")


if __name__ == "__main__":
    main()
