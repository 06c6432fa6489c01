"""Antares's hydro and short-term storage."""

import numpy as np

from gpu_narp.formats.antares.files import DAYS
from gpu_narp.formats.antares.ini import Ini
from gpu_narp.formats.antares.layout import STORAGE, remark_on_keys
from gpu_narp.formats.antares.reading import Cluster, Reading, plain
from gpu_narp.study.fields import Array, Series

DEFAULT_MAX_POWER = np.array([0.0, 24.0, 0.0, 24.0])
DEFAULT_RULE_CURVES = np.array([0.0, 0.5, 1.0])
LOSES_INFLOW = "the efficiency of charging also applies to the inflow that is stored, in"


class Hydro:
    """That of one area. `properties` is hydro.ini."""

    def __init__(self, reading: Reading, properties: Ini, area: str) -> None:
        self.reading, self.properties, self.area, self.key = reading, properties, area, ("h", area)
        self.folder, self.name = f"input/hydro/series/{area}", f"{reading.areas[area]} hydro"
        self.file = reading.files.place(self.folder)

    def _daily(self, stem: str, default: Array | float) -> Array:
        """[column, day]."""
        return self.reading.files.matrix(f"input/hydro/common/capacity/{stem}_{self.area}.txt", DAYS, default).T

    def _has_hourly_maxima(self) -> bool:
        settings = self.reading.settings
        chosen = settings["compatibility"].text("hydro-pmax", settings["other preferences"].text("hydro-pmax-format"))
        are_used = self.reading.version == (9, 1) or (self.reading.version > (9, 1) and chosen.lower() == "hourly")
        return are_used and self.reading.files.has(f"{self.folder}/maxHourlyGenPower.txt")

    def _max_power_mw(self, pumps: bool) -> Series:
        """Of the turbines or of the pumps."""
        reading, word = self.reading, "Pump" if pumps else "Gen"
        if self._has_hourly_maxima():
            power_mw = reading.hourly(f"{self.folder}/maxHourly{word}Power.txt", self.key)
            daily_hours = self._daily(f"maxDaily{word}Energy", 24.0)[0]
        else:
            daily_mw, daily_hours = self._daily("maxpower", DEFAULT_MAX_POWER)[2 * pumps :][:2]
            power_mw = reading.by_hour(daily_mw)
        hours = reading.by_hour(daily_hours)
        if np.any((power_mw > 0) & (hours > 0) & (hours < 24)):
            reading.remarks.left_out("the hours a day at full power", self.name)
        return plain(power_mw * (hours > 0))

    def _add_monthly_plant(self, daily_mwh: Array, turbine_mw: Series, least_mw: Series) -> None:
        """With no reservoir to manage, Antares uses each month's inflow in that month."""
        reading, month = self.reading, self.reading.month_of_day
        monthly_mwh = np.add.reduceat(daily_mwh, month.searchsorted(np.arange(12)), axis=1)
        of_hour = month.repeat(24)[reading.hours]
        share = np.bincount(of_hour, minlength=12) / (24 * np.bincount(month))
        least_mwh = np.broadcast_to(least_mw, reading.shape) @ (of_hour[:, None] == np.arange(12))
        if np.any(least_mwh > monthly_mwh * share + 1e-6):
            reading.remarks.add("a month has less inflow than mingen needs, so it is given more, in", self.name)
            monthly_mwh = np.maximum(monthly_mwh, least_mwh / np.maximum(share, 1e-9))
        if of_hour[0] == of_hour[-1]:  # a study inside one month would get all of its water
            monthly_mwh = monthly_mwh * share
        fields = {"turbine_mw": turbine_mw, "minimum_mw": least_mw, "energy_mwh": plain(monthly_mwh[:, of_hour])}
        reading.add("hydro_plants", self.file, 0, self.name, area=self.area, kind="hydro", **fields)
        if np.any(self._max_power_mw(pumps=True)):
            reading.remarks.left_out("pumping without a reservoir", self.name)

    def _initial_level(self, mean_curve: Array) -> float:
        if not (levels := self.reading.years.levels(self.area)):
            return float(mean_curve[self.reading.hours.start // 24])
        if np.ptp(levels) or len(levels) < self.reading.shape[0]:
            self.reading.remarks.add("every year starts at the mean of the scenario builder's levels in", self.name)
        return float(np.mean(levels))

    def _add_reservoir(self, daily_mwh: Array, turbine_mw: Series, least_mw: Series) -> None:
        reading, inflow_mw = self.reading, self.reading.by_hour(daily_mwh / 24)
        if np.any(least_mw):  # it is a unit, whose water comes out of the year's inflow
            reading.add(
                "units", self.file, 0, f"{self.name} mingen", area=self.area, kind="hydro", capacity_mw=least_mw
            )
            all_mwh, used_mwh = (np.broadcast_to(mw, reading.shape).sum(axis=1) for mw in (inflow_mw, least_mw))
            inflow_mw = plain(inflow_mw * np.maximum(1 - used_mwh / np.maximum(all_mwh, 1e-9), 0)[:, None])
        low_curve, mean_curve, high_curve = self._daily("reservoir", DEFAULT_RULE_CURVES)[:3]
        if np.any(high_curve < 1):
            reading.remarks.left_out("the upper rule curve", self.name)
        pump_mw = self._max_power_mw(pumps=True)
        efficiency = self.properties["pumping efficiency"].number(self.area, 1.0) if np.any(pump_mw) else 1.0
        if 0 < efficiency < 1 and np.any(inflow_mw):
            reading.remarks.add(LOSES_INFLOW, self.name)
        reading.remarks.add("the year may end at the lower rule curve, and not where it began, in", self.name)
        fields = {
            "energy_mwh": self.properties["reservoir capacity"].number(self.area),
            "discharge_mw": turbine_mw - least_mw,
            "grid_injection_mw": turbine_mw - least_mw,
            "charge_mw": pump_mw * (efficiency > 0),
            "charge_efficiency": efficiency or 1.0,
            "inflow_mw": inflow_mw,
            "minimum_level": reading.by_hour(low_curve),
            "initial_level": self._initial_level(mean_curve),
        }
        reading.add("stores", self.file, 0, self.name, area=self.area, kind="hydro", **fields)

    def add(self) -> None:
        """Its run of river, and its reservoir or its monthly water."""
        reading, files = self.reading, self.reading.files
        daily_mwh = np.zeros((1, DAYS))
        if not reading.generates("hydro"):  # or else it has been found to generate nothing
            daily_mwh = reading.by_year(files.matrix(f"{self.folder}/mod.txt", DAYS), self.key)
            if np.any(river_mw := reading.hourly(f"{self.folder}/ror.txt", self.key)):
                fields = {"area": self.area, "kind": "run of river", "capacity_mw": river_mw}
                reading.add("units", f"{self.file}/ror.txt", 0, f"{reading.areas[self.area]} run of river", **fields)
        if np.any(daily_mwh < 0):
            reading.remarks.add("an inflow below 0 is taken as 0 in", self.name)
            daily_mwh = np.maximum(daily_mwh, 0)
        turbine_mw = self._max_power_mw(pumps=False)
        least_mw = plain(np.minimum(reading.hourly(f"{self.folder}/mingen.txt", self.key), turbine_mw))
        if np.any(turbine_mw) and self.properties["reservoir"].truth(self.area):
            self._add_reservoir(daily_mwh, turbine_mw, least_mw)
        elif np.any(turbine_mw):
            self._add_monthly_plant(daily_mwh, turbine_mw, least_mw)
        elif daily_mwh.any():
            reading.remarks.add("there is inflow, but no turbine to use it, in", self.name)


def add_short_term_store(reading: Reading, store: Cluster) -> None:
    """To Antares, injection is charging."""
    section, folder = store.section, f"input/st-storage/series/{store.area}/{store.id}"

    def series(stem: str, default: float) -> Series:
        return reading.hourly(f"{folder}/{stem}.txt", ("sts", store.area, store.id), default)

    remark_on_keys(section, STORAGE, "short-term stores", store.name, reading.remarks)
    reading.remarks.add("energy is carried from week to week, and not restored in each, by", store.name)
    constraints = f"input/st-storage/constraints/{store.area}"
    if any(
        reading.files.text(f"{own}/additional-constraints.ini") for own in (constraints, f"{constraints}/{store.id}")
    ):
        reading.remarks.left_out("the additional constraints", store.name)
    top, floor = series("upper-rule-curve", 1.0), series("lower-rule-curve", 0.0)
    discharge_mw = section.number("withdrawalnominalcapacity") * series("PMAX-withdrawal", 1.0)
    # A MWh that is withdrawn takes this much from the level, so energy is counted here by what it can deliver.
    drawn = section.number("efficiencywithdrawal", 1.0, least=1e-6)
    inflow_mw = reading.not_below_zero(series("inflows", 0.0), "an inflow", store.name) / drawn
    efficiency = section.number("efficiency", 1.0, most=drawn) / drawn
    if 0 < efficiency < 1 and np.any(inflow_mw):
        reading.remarks.add(LOSES_INFLOW, store.name)
    level = 1.0 if section.truth("initialleveloptim") else section.number("initiallevel", 0.5, most=1)
    fields = {
        "discharge_mw": discharge_mw,
        "charge_mw": section.number("injectionnominalcapacity") * series("PMAX-injection", 1.0) * (efficiency > 0),
        "energy_mwh": section.number("reservoircapacity") * top / drawn,
        "minimum_level": plain(np.minimum(floor / np.maximum(top, 1e-9), 1)),
        "initial_level": min(level / max(float(np.ravel(top)[0]), 1e-9), 1.0),
        "charge_efficiency": efficiency or 1.0,
        "inflow_mw": inflow_mw,
        "grid_injection_mw": discharge_mw if np.any(inflow_mw) else None,
    }
    reading.add("stores", section.file, section.line, store.name, area=store.area, kind=store.kind("storage"), **fields)
