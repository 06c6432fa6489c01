"""A new output of a run is one recorder."""

from dataclasses import replace

import pytest

from gpu_narp.prepare import prepare
from gpu_narp.simulation.runner import Compute, Run
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.recorders import Recorder
from gpu_narp.statistics.summary import summarise
from tests.systems import two_areas


class LossSteps(Recorder):
    """The example of docs/architecture.md."""

    def __init__(self, plan):
        super().__init__(loss_steps=(plan.model.areas.count + 1,))

    def record(self, batch):
        losses = batch.losses
        yield self.terms("loss_steps", losses.year, (losses.place,), batch.plan.levels.weight[losses.level])


@pytest.mark.parametrize("years", [40, None], ids=["fixed", "cut short by convergence"])
def test_a_recorder_of_loss_steps_gives_hlole(years):
    study = two_areas()
    study = study.replace(areas=[area.replace(forecast_uncertainty_pct=5) for area in study.areas])
    plan = prepare(study, 1)
    accumulator = Accumulator(study, replace(plan, recorders=(LossSteps(plan),)))
    results = summarise(Run(accumulator, years, Compute("cpu", 1)).finish(), 1)
    hlole = [place.hlole.mean for place in (*results.areas.values(), results.pool)]
    assert accumulator.mean_of("loss_steps") == pytest.approx(hlole) and hlole[-1] > 0
