"""A small test of a GPU: every kernel must run on it, and give what NumPy gives."""

import numpy as np

from gpu_narp.engines.devices.device import Device
from gpu_narp.engines.launcher import KernelBatch, Launcher, Wishes
from gpu_narp.engines.numpy_batch import NumpyBatch
from gpu_narp.model import Model
from gpu_narp.prepare import prepare
from gpu_narp.study import Area, Study, Tie, Unit

YEARS = 4


def _models() -> list[Model]:
    """Between them they use both kinds of sampling, meet both first screens, and use paths and the simplex."""
    areas = tuple(Area(name=area, load_mw=np.linspace(40, 130, 48)) for area in "ab")
    drawn = Unit(name="drawn", area="a", capacity_mw=150.0, forced_outage_rate=0.2)
    sequential = Unit(name="sequential", area="b", capacity_mw=170.0, mttf_hours=20, mttr_hours=5)
    tie = Tie(name="tie", from_area="a", to_area="b", admittance=1, forward_mw=70.0, forced_outage_rate=0.1)
    studies = (
        Study(areas=areas, units=(drawn, drawn.replace(name="other", area="b")), ties=(tie,)),
        Study(areas=areas, units=(drawn, sequential), ties=(tie.replace(admittance=None),)),
        Study(areas=areas, units=(drawn.replace(capacity_mw=300.0),), ties=(tie,)),
    )
    return [prepare(study, seed=1).model for study in studies]


def matches_numpy(device: Device) -> bool:
    """Whether the device gives NumPy's totals on studies that neither needs the host for."""
    for model in _models():
        time_offset = np.zeros(YEARS, np.int64)
        reference = NumpyBatch(model, 0, time_offset)
        batch = KernelBatch(Launcher(model, device), 0, time_offset, Wishes())
        batch.search()
        for _ in (*reference.screen(), *batch.follow()):
            pass
        pairs = zip(batch.totals(), reference.totals(), strict=True)
        if not all(np.allclose(ours, theirs, rtol=1e-7, atol=0) for ours, theirs in pairs):
            return False
    return True
