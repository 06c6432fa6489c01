"""Thermal clusters: their stored availability, or outages of our own at the rates from which Antares generates it."""

from typing import Any, NamedTuple

import numpy as np

from gpu_narp.errors import refusal
from gpu_narp.formats.antares.files import DAYS, HOURS
from gpu_narp.formats.antares.layout import THERMAL, remark_on_keys
from gpu_narp.formats.antares.reading import Cluster, Reading, plain
from gpu_narp.study.fields import Array, Series
from gpu_narp.study.limits import MAX_UNITS

GENERATION_CHOICES = ("use global", "use global parameter", "force generation", "force no generation")
DEFAULT_OUTAGE_DATA = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 0.0])
DEFAULT_MODULATION, CAPACITY_COLUMN = np.array([1.0, 1.0, 1.0]), 2
MAX_RATE = 1 - 1e-6
OWN_OUTAGES = (
    "Antares would generate outages. Ours have the same rates and mean durations, with forced and planned outages as "
    "one Markov chain, for"
)


class Fleet(NamedTuple):
    """The like units of a cluster. One whose availability is stored is a single unit that never fails."""

    unit_count: int
    capacity_mw: Series  # of each
    outage_rate: Series = 0.0
    repair_hours: Series = 0.0

    @property
    def expected_mw(self) -> Series:
        """Of all."""
        return self.unit_count * self.capacity_mw * (1 - self.outage_rate)

    @property
    def outage_fields(self) -> dict[str, Any]:
        """Those of each unit."""
        if not np.any(self.outage_rate):
            return {}
        if not (np.ndim(self.outage_rate) or np.ndim(self.repair_hours)):
            return {"forced_outage_rate": self.outage_rate, "mttr_hours": self.repair_hours}
        repair = 1 / self.repair_hours
        failure = repair * self.outage_rate / (1 - self.outage_rate)
        too_fast = np.maximum(failure, 1)  # for steps of an hour
        return {"failure_probability": plain(failure / too_fast), "repair_probability": plain(repair / too_fast)}


def _check_outage_data(file: str, data: Array) -> None:
    is_wrong = (data < [1, 1, 0, 0, 0, 0]) | (data > [DAYS, DAYS, 1, 1, np.inf, np.inf])
    is_wrong[:, :2] &= data[:, 2:4] > 0  # or else the duration is not used
    for day, column in np.argwhere(is_wrong)[:1].tolist():
        remedy = "Give durations of 1 to 365 days, rates from 0 to 1, and counts of 0 or more"
        raise refusal(f"{data[day, column]:g} is out of range", remedy, file, day + 1, f"column {column + 1}")


def _outages(reading: Reading, cluster: Cluster, count: int) -> tuple[Series, Series]:
    """The share of the time that a unit is out, and the mean length of an outage in hours.

    Each of Antares's rates is of the time that a unit is not on the other kind of outage, so their odds add up.
    """
    name = f"input/thermal/prepro/{cluster.area}/{cluster.id}/data.txt"
    data = reading.files.matrix(name, DAYS, DEFAULT_OUTAGE_DATA, is_required=True)[:, :6]
    _check_outage_data(reading.files.place(name), data)
    days, rates, (fewest, most) = np.maximum(data.T[:2], 1), data.T[2:4].copy(), data.T[4:]
    if np.any((fewest > 0) | ((rates[1] > 0) & (most > 0) & (most < count))):
        reading.remarks.add("the least and most units on maintenance bound only the mean rate, in", cluster.name)
    rates[1] = np.minimum(np.maximum(rates[1], fewest / count), most / count)
    odds = np.minimum(rates, MAX_RATE) / (1 - np.minimum(rates, MAX_RATE))
    all_odds, starts = odds.sum(axis=0), (odds / days).sum(axis=0)
    mean_days = np.divide(all_odds, starts, out=days[0].copy(), where=starts > 0)
    return reading.by_hour(all_odds / (1 + all_odds)), reading.by_hour(24 * mean_days)


def is_generated(reading: Reading, cluster: Cluster) -> bool:
    """Whether Antares would make its availability itself."""
    choice = cluster.section.choice("gen-ts", "use global", GENERATION_CHOICES)
    return choice == "force generation" or (choice.startswith("use global") and reading.generates("thermal"))


def fleet_of(reading: Reading, cluster: Cluster) -> Fleet:
    """Of a cluster that is enabled."""
    section, folder = cluster.section, f"{cluster.area}/{cluster.id}"
    holds_reserve = reading.optimization.truth("include-spinningreserve", True)
    share = 1 - section.number("spinning", most=100) / 100 * holds_reserve
    if not is_generated(reading, cluster):
        key = "t", cluster.area, cluster.id
        return Fleet(1, share * reading.hourly(f"input/thermal/series/{folder}/series.txt", key, is_required=True))
    count, size_mw = section.count("unitcount", 1, most=MAX_UNITS), section.number("nominalcapacity")
    if not count or not size_mw:
        return Fleet(0, 0.0)
    modulation = reading.files.matrix(f"input/thermal/prepro/{folder}/modulation.txt", HOURS, DEFAULT_MODULATION)
    capacity_mw = plain(share * size_mw * modulation[reading.hours, CAPACITY_COLUMN])
    fleet = Fleet(count, capacity_mw, *_outages(reading, cluster, count))
    return Fleet(1, plain(fleet.expected_mw)) if reading.years.is_derated else fleet


def add_thermal(reading: Reading, area: str) -> None:
    """The units of an area."""
    for cluster in (cluster for cluster in reading.clusters("thermal", area) if cluster.is_enabled):
        section, fleet = cluster.section, fleet_of(reading, cluster)
        remark_on_keys(section, THERMAL, "thermal clusters", cluster.name, reading.remarks)
        if not np.any(fleet.capacity_mw):
            continue
        fields: dict[str, Any] = {"area": area, "kind": cluster.kind("thermal"), "capacity_mw": fleet.capacity_mw}
        if outages := fleet.outage_fields:
            reading.remarks.add(OWN_OUTAGES, cluster.name)
        installed_mw = section.number("nominalcapacity") * section.count("unitcount", 1) / fleet.unit_count
        fields["nameplate_mw"] = installed_mw if installed_mw > np.max(fleet.capacity_mw) else None
        for number in range(1, fleet.unit_count + 1):
            name = f"{cluster.name} {number}" if fleet.unit_count > 1 else cluster.name
            reading.add("units", section.file, section.line, name, **fields, **outages)
