"""Years a second against gen-adequacy and assetra, which get the same fleet and load with no network.

    pip install assetra gen-adequacy && python -m tests.benchmarks.against_peers

All are timed in this one run on one core, from a study in memory to its indices; the best of three counts. assetra
gets the batch size that suits it, since it slows down with large ones. gen-adequacy has no storage, and gets none.
"""

import time
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from assetra.metrics import ExpectedUnservedEnergy, LossOfLoadHours
from assetra.simulation import ProbabilisticSimulation
from assetra.system import EnergySystemBuilder
from assetra.units import DemandUnit, StochasticUnit, StorageUnit
from gen_adequacy import Generator, SingleNodeSystem

import gpu_narp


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
            StochasticUnit(number, unit.installed_mw, hourly(unit.capacity_mw), hourly(unit.unavailability))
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


def gen_adequacy_rate(study, years):
    """Like units are grouped, as it prefers. Those with no repair time get RTS-79's for their size."""
    repair = {unit.installed_mw: unit.mttr_hours for unit in gpu_narp.load_study("rts79").units}
    failing = [unit for unit in study.units if unit.unavailability]
    kinds = Counter(
        (unit.installed_mw, unit.unavailability, unit.mttr_hours or repair[unit.installed_mw]) for unit in failing
    )
    load = sum(area.load_mw for area in study.areas) - sum(
        unit.capacity_mw for unit in study.units if not unit.unavailability
    )
    system = SingleNodeSystem(
        [Generator(mw, 1 - rate, hours / rate, count) for (mw, rate, hours), count in kinds.items()], load
    )

    def job():
        random = np.random.default_rng(1)
        shed = (np.maximum(load - system.generation_trace(rng=random), 0) for _ in range(years))
        return np.mean([(np.count_nonzero(each), each.sum()) for each in shed], axis=0)

    return years / best_seconds(job)


def main():
    for name, years, peer_years in (
        ("five-area", 60_000, 100),
        ("fifty-area", 4_000, 10),
        ("twelve-zones", 4_000, 20),
        ("rts79-composite", 2_000, 100),
    ):
        study = gpu_narp.load_study(name)
        rate = years / best_seconds(partial(gpu_narp.assess, study, years=years, backend="cpu", workers=1))
        peers = {"gen-adequacy": gen_adequacy_rate(study, 2 * peer_years), "assetra": assetra_rate(study, peer_years)}
        ratios = "".join(f"   {peer} {own:7.1f}, ratio {rate / own:7,.1f}" for peer, own in peers.items())
        print(f"{name:16} {rate:9,.1f} years/s{ratios}", flush=True)


if __name__ == "__main__":
    main()
