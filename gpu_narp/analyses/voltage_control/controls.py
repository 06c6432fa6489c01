"""What can be set in a case, as one vector: generator voltages, then tap ratios, then the share of each shunt."""

from typing import NamedTuple

import numpy as np

from gpu_narp.analyses.ac.case import BS, VMAX, VMIN, AcData
from gpu_narp.formats.matpower.case import TAP
from gpu_narp.model import Array


class Steps(NamedTuple):
    """What a MATPOWER case does not say of its taps and shunts."""

    tap_range: float
    tap_step: float
    shunt_steps: int


class Controls:
    """Each setting lies from `low` to `high`. Where `step` is not 0, it is whole steps away from `given`."""

    def __init__(self, data: AcData, steps: Steps) -> None:
        self.data = data
        self.generators = np.flatnonzero(data.holds_voltage)
        self.transformers = np.flatnonzero(data.branch[:, TAP] > 0)
        self.shunts = np.flatnonzero(data.bus[:, BS])
        counts = [len(self.generators), len(self.transformers), len(self.shunts)]
        self.is_voltage, self.is_tap, self.is_shunt = np.repeat(np.eye(3, dtype=bool), counts, axis=1)
        tap, on = data.branch[self.transformers, TAP], np.ones(len(self.shunts))
        down, up = (
            np.floor(np.maximum(room, 0) / steps.tap_step + 1e-9) * steps.tap_step * (steps.tap_range > 0)
            for room in (tap - (1 - steps.tap_range), 1 + steps.tap_range - tap)
        )
        self.given = np.concatenate([data.setpoint[self.generators], tap, on])
        self.low = np.concatenate([data.bus[self.generators, VMIN], tap - down, on * (steps.shunt_steps == 0)])
        self.high = np.concatenate([data.bus[self.generators, VMAX], tap + up, on])
        self.step = np.repeat([0, steps.tap_step, 1 / max(steps.shunt_steps, 1)], counts)

    def rounded(self, values: Array, which: Array) -> Array:
        """With some taps or shunts at their nearest positions."""
        values, step, given = values.copy(), self.step[which], self.given[which]
        values[which] = given + np.round((values[which] - given) / step) * step
        return values

    def applied(self, values: Array) -> AcData:
        """The case with these settings."""
        bus, branch, setpoint = self.data.bus.copy(), self.data.branch.copy(), self.data.setpoint.copy()
        setpoint[self.generators] = values[self.is_voltage]
        branch[self.transformers, TAP] = values[self.is_tap]
        bus[self.shunts, BS] *= values[self.is_shunt]
        return self.data._replace(bus=bus, branch=branch, setpoint=setpoint)
