"""Hydro plants, which have so much water for each month."""

from typing import Self

import numpy as np
from pydantic import model_validator

from gpu_narp.study.fields import AreaName, Array, EnergySeries, MegawattHours, PowerSeries, Series, invalid
from gpu_narp.study.outages import Resource
from gpu_narp.study.settings import Settings

MONTHS = 12
HOURS_OF_LONGEST_MONTH = 31 * 24


class HydroPlant(Resource):
    """It always gives its minimum flow, and keeps the rest of each month's energy for when load would be shed.

    >>> HydroPlant(name="Dam", area="North", turbine_mw=200, minimum_mw=20, energy_mwh=30_000).minimum_mw
    20.0
    """

    area: AreaName
    """Where it stands."""
    turbine_mw: PowerSeries
    """The most that it gives."""
    minimum_mw: PowerSeries = 0.0
    """What it must give in every step. That water counts against the month's energy, even during an outage."""
    energy_mwh: EnergySeries | None = None
    """The energy of each month. Of a series, the value in the month's first step counts."""
    monthly_energy_mwh: tuple[MegawattHours, ...] | None = None
    """The energy of each of the twelve months from January, in place of `energy_mwh`."""

    def spare_energy_mwh(self, settings: Settings, shape: tuple[int, int]) -> Array:
        """[weather year, step]: what the minimum flow leaves of the energy of the step's month."""
        month, step_hours = settings.moments(shape[1]).astype("datetime64[M]"), settings.step_minutes / 60
        months, first_step, which, steps = np.unique(month, return_index=True, return_inverse=True, return_counts=True)
        if self.monthly_energy_mwh is not None:
            energy = np.array(self.monthly_energy_mwh)[months.astype(np.int64) % MONTHS]
        else:
            energy = np.broadcast_to(np.asarray(self.energy_mwh), shape)[:, first_step]
        if shape[1] * step_hours > HOURS_OF_LONGEST_MONTH:  # or a year that starts in mid-month would have thirteen
            whole_hours = ((months + 1).astype("datetime64[h]") - months.astype("datetime64[h]")).astype(np.int64)
            energy = energy * np.minimum(steps * step_hours / whole_hours, 1)
        flow_mwh = np.add.reduceat(np.broadcast_to(self.minimum_mw, shape), first_step, axis=1) * step_hours
        return np.asarray((energy - flow_mwh)[:, which])

    @property
    def spare_mw(self) -> Series:
        """What the turbine can give beyond the minimum flow."""
        return self.turbine_mw - self.minimum_mw

    @model_validator(mode="after")
    def _check_plant(self) -> Self:
        if (self.energy_mwh is None) == (self.monthly_energy_mwh is None):
            raise invalid("a plant has one energy for all months, or twelve", "Give one or the other", "energy_mwh")
        if self.monthly_energy_mwh is not None and len(self.monthly_energy_mwh) != MONTHS:
            cause = f"there are {len(self.monthly_energy_mwh)} monthly energies"
            raise invalid(cause, "Give twelve, from January", "monthly_energy_mwh")
        return self
