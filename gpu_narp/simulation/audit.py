"""Checks a sample of a run's own steps against cvxpy, on states that NumPy draws afresh."""

import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from gpu_narp.dispatch import Hours, Method, solve_dispatch
from gpu_narp.engines.audit_samples import AuditSamples
from gpu_narp.engines.numpy_batch import NumpyBatch
from gpu_narp.errors import SolverError
from gpu_narp.files import write_whole
from gpu_narp.model import Array, Model, States
from gpu_narp.model.constants import NEGLIGIBLE_SHED_W
from gpu_narp.results.records import Audit
from gpu_narp.rules.storage import StoreStep
from gpu_narp.simulation.cvxpy_process import CvxpyProcess
from gpu_narp.statistics.accumulator import Accumulator

DEFAULT_HOURS, MIN_HOURS, MAX_HOURS = 50, 2, 100_000
ROWS_IN_A_SECOND = 5_000  # of the hours' programs together, that cvxpy solves in under a second on a slow core
CLEARED_SHARE = 0.2
MAX_DIFFERENCE_MW = 0.01
FAILED_HOUR_FILE = "audit-failure.npz"


def default_hours(model: Model) -> int:
    """As many as take under a second. This goes by size and not by the clock, so that a run can be repeated."""
    rows = 3 * model.areas.count + model.network.tie_count + 4 * model.stores.count
    return int(np.clip(ROWS_IN_A_SECOND // rows, MIN_HOURS, DEFAULT_HOURS))


def _sample(accumulator: Accumulator) -> Array:
    """Mostly steps that lose load, unless there are too few."""
    wanted, lost, cleared = accumulator.plan.audited_hours, accumulator.lost_samples, accumulator.cleared_samples
    lost = lost[: wanted - min(len(cleared), round(CLEARED_SHARE * wanted + 0.2))]
    return np.vstack([lost, cleared[: wanted - len(lost)]])


class Evidence:
    """Audited steps, with their states and their stores."""

    def __init__(self, accumulator: Accumulator, table: Array) -> None:
        plan, self.table = accumulator.plan, table
        self.model = model = plan.model
        self.told = told = AuditSamples.of(model, table)
        year, step = told.year.astype(np.int64), told.step.astype(np.int64)
        matrix, time = np.empty((model.state_rows, len(table))), step.copy()
        for each in np.unique(year).tolist():
            own, time_offset = year == each, plan.time_offsets(each, 1)
            matrix[:, own] = NumpyBatch(model, each, time_offset).states(step[own])
            time[own] += time_offset
        self.hours = Hours.of(model, matrix, told.level.astype(np.int64))
        stores = StoreStep(model.stores, time, np.nan_to_num(told.level_before.T), States.of(model, matrix).store_out)
        storage = stores.bounds(self.hours.load, self.hours.unheld_reserve)
        # Where generation was found enough, it must be so with the inflow alone, whatever the stores held.
        by_generation = np.isnan(told.level_before[:, : model.stores.count])
        self.storage = storage._replace(
            discharge=storage.discharge * ~by_generation,
            charge=storage.charge * ~by_generation,
            inflow=storage.inflow * ~by_generation,
            surplus_inflow=storage.surplus_inflow + storage.inflow * by_generation,
        )

    def differences(self, method: Method, which: Array, process: CvxpyProcess | None = None) -> Array:
        """For each of some steps, in MW: the most by which an area's shed, or all discharge or charge, differs."""
        problem = self.model, self.hours.take(which), self.storage.take(which)
        dispatch = (process and process.solve(*problem)) or solve_dispatch(*problem, method=method)
        told_shed, told_output = self.told.shed_mw[which], self.told.output_mw[which]
        beyond_negligible = np.maximum(dispatch.shed - NEGLIGIBLE_SHED_W / 1e6, 0)
        difference = np.where(told_shed > 0, np.abs(dispatch.shed - told_shed), beyond_negligible).max(axis=1)
        # On DC ties several orders of discharge can be optimal, and each can leave room for another charge.
        for side in (np.maximum, np.minimum) if self.model.arcs.suffice else (np.maximum,):
            difference = np.maximum(difference, np.abs((side(dispatch.output, 0) - side(told_output, 0)).sum(axis=1)))
        return np.asarray(difference)

    def save(self, at: int, file: Path, about: str) -> None:
        """Write one step, with all that is needed to solve it again."""
        network, content = self.model.network, io.BytesIO()
        arrays: dict[str, Any] = {
            **vars(self.hours.take(at)),
            **self.storage.take(at)._asdict(),
            **{f"engine_{name}": column[at] for name, column in self.told._asdict().items()},
        }
        np.savez_compressed(content, about=about, tie_from=network.tie_from, tie_to=network.tie_to, **arrays)
        write_whole(file, content.getvalue())


def audit(accumulator: Accumulator, seed: int, folder: Path | None, process: CvxpyProcess | None = None) -> Audit:
    """Raises SolverError if an engine's step differs from cvxpy's, and saves it in `folder` or a temporary one."""
    table = _sample(accumulator)
    if not len(table):
        return Audit(hours=0, largest_difference_mw=0.0)
    evidence = Evidence(accumulator, table)
    difference = evidence.differences(Method.CVXPY, np.arange(len(table)), process)
    # An interior point cannot tell a very small dual from none, so a simplex has the last word on a difference.
    if len(doubtful := np.flatnonzero(~(difference <= MAX_DIFFERENCE_MW))):
        difference[doubtful] = evidence.differences(Method.HIGHS, doubtful)
    worst = int(difference.argmax())
    if not difference[worst] <= MAX_DIFFERENCE_MW:
        file = (folder or Path(tempfile.mkdtemp(prefix="gpu-narp-"))) / FAILED_HOUR_FILE
        engines, told = "+".join(accumulator.engines), evidence.told
        evidence.save(worst, file, f"study {accumulator.study.fingerprint}, seed {seed}, engine {engines}")
        raise SolverError(
            f"The audit failed, so no result is reported: in step {told.step[worst] + 1:.0f} of year "
            f"{told.year[worst] + 1:.0f} the {engines} engine and cvxpy differ by {difference[worst]:.3g} MW. "
            f"The step is saved in {file}; please send it with a bug report. Meanwhile try --backend numpy."
        )
    return Audit(hours=len(table), largest_difference_mw=round(float(difference[worst]), 4))
