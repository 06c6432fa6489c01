"""Years a second against assetra, which gets the same fleet and load with no network.

    pip install assetra && python -m tests.benchmark_assetra

Both are timed in this one run, from a study in memory to its indices; the best of three counts. assetra gets the
batch size that suits it, since it slows down with large ones.
"""

import subprocess
import sys
import time

import numpy as np
import pandas as pd
import xarray as xr
from assetra.metrics import ExpectedUnservedEnergy, LossOfLoadHours
from assetra.simulation import ProbabilisticSimulation
from assetra.system import EnergySystemBuilder
from assetra.units import DemandUnit, StochasticUnit, StorageUnit

import gpu_narp
from tests.systems import five_areas_with_durations_and_battery


def best_seconds(job):
    timings = []
    for _ in range(3):
        started = time.perf_counter()
        job()
        timings.append(time.perf_counter() - started)
    return min(timings)


def assetra_rate(study, years):
    hours = pd.date_range("2001-01-01", periods=study.shape[1], freq="h")

    def hourly(values):
        return xr.DataArray(np.broadcast_to(values, len(hours)).astype(float), coords={"time": hours})

    builder = EnergySystemBuilder()
    builder.add_unit(DemandUnit(0, hourly(sum(area.load_mw for area in study.areas))))
    for number, unit in enumerate(study.units, 1):
        builder.add_unit(
            StochasticUnit(number, unit.installed_mw, hourly(unit.installed_mw), hourly(unit.unavailability))
        )
    for number, store in enumerate(study.stores, len(study.units) + 1):
        power = store.discharge_mw
        builder.add_unit(StorageUnit(number, power, power, power, store.energy_mwh, store.charge_efficiency))
    system = builder.build()

    def job():
        simulation = ProbabilisticSimulation(hours[0], hours[-1], years)
        simulation.assign_energy_system(system)
        simulation.run()
        return LossOfLoadHours(simulation).evaluate(), ExpectedUnservedEnergy(simulation).evaluate()

    return years / best_seconds(job)


def report(label, study, years, peer_rate, workers=None):
    rate = years / best_seconds(lambda: gpu_narp.assess(study, years=years, backend="cpu", workers=workers))
    print(f"{label:42} {rate:10,.1f} years/s   assetra {peer_rate:6.1f}   ratio {rate / peer_rate:8,.2f}", flush=True)


def main():
    five = gpu_narp.load_study("five-area")
    peer = assetra_rate(five, 100)
    report("Five areas, one core", five, 30_000, peer, workers=1)
    report("Five areas", five, 100_000, peer)
    command = [sys.executable, "-m", "gpu_narp", "run", "five-area", "--backend", "cpu"]
    seconds = best_seconds(lambda: subprocess.run(command, check=True, capture_output=True))
    print(
        f"Five areas to convergence, whole process: {seconds:.2f} s, {seconds * peer / 500:.3f} of assetra's 500 years"
    )
    for label, study, years, peer_years in (
        ("Fifty areas", gpu_narp.load_study("fifty-area"), 2_000, 10),
        ("Five areas, outage durations and a battery", five_areas_with_durations_and_battery(), 20_000, 50),
        ("RTS-79 with its network", gpu_narp.load_study("rts79-composite"), 1_000, 100),
    ):
        report(label, study, years, assetra_rate(study, peer_years))


if __name__ == "__main__":
    main()
