"""What a PyPSA network holds, as plain numbers: its steps, and each component's size and series."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_narp.errors import listed, log, refusal
from gpu_narp.formats.series.time_axis import is_leap_day
from gpu_narp.formats.series.timestamps import shown
from gpu_narp.study.fields import Series
from gpu_narp.study.settings import MINUTES_PER_DAY

SIZES = {
    "generators": "p_nom",
    "links": "p_nom",
    "storage_units": "p_nom",
    "lines": "s_nom",
    "transformers": "s_nom",
    "stores": "e_nom",
}


@dataclass(frozen=True)
class Component:
    """One row of one of a network's tables."""

    table: str
    name: str
    static: dict[str, Any]
    series: dict[str, Any]  # by attribute: a frame with a column for each component that has it in time
    size: float

    def __getitem__(self, attribute: str) -> Any:
        return self.static[attribute]

    def at_each_step(self, attribute: str) -> Series:
        """An attribute's series, or its constant."""
        frame = self.series.get(attribute)
        if frame is not None and self.name in frame.columns:
            return np.asarray(frame[self.name], float)
        return float(self.static[attribute])


class Remarks:
    """Collects the components of which the same is to be said, and says it once."""

    def __init__(self, source: str) -> None:
        self.source, self._names = source, defaultdict[str, list[str]](list)

    def add(self, remark: str, name: str) -> None:
        """Note a remark about a component."""
        self._names[remark].append(name)

    def warn(self) -> None:
        """Log them all."""
        for remark, names in self._names.items():
            log.warning("%s: %s: %s.", self.source, remark, listed(names))


def components(network: Any, table: str, remarks: Remarks) -> Iterator[Component]:
    """The active ones. An extendable one has its optimised size if the network is solved."""
    is_solved = any((getattr(network, each)[f"{size}_opt"] > 0).any() for each, size in SIZES.items())
    series = dict(getattr(network, f"{table}_t").items())
    for name, static in getattr(network, table).to_dict("index").items():
        if not static.get("active", True):
            continue
        size = static[SIZES[table]] if table in SIZES else 0.0
        if table in SIZES and static[f"{SIZES[table]}_extendable"]:
            size = static[f"{SIZES[table]}_opt"] if is_solved else size
            remarks.add(
                "optimised sizes are used for" if is_solved else "it is not solved, so today's sizes are used for", name
            )
        yield Component(table, name, static, series, max(float(size), 0.0))


def _spacing_minutes(network: Any, source: str) -> tuple[Any, int | None]:
    """The first snapshot and the minutes between them, if they are dates."""
    if getattr(network.snapshots.dtype, "kind", "") != "M":
        return None, None
    minutes = np.asarray(network.snapshots.to_numpy("datetime64[m]"), np.int64)
    gaps = np.diff(minutes)
    gaps = gaps - MINUTES_PER_DAY * (
        (gaps > MINUTES_PER_DAY) & (gaps < 2 * MINUTES_PER_DAY) & is_leap_day(minutes[:-1] + gaps // 2)
    )
    if len(uneven := np.flatnonzero((gaps != gaps[:1]) | (gaps <= 0))):
        at = uneven[0]
        cause = (
            f"the snapshots are uneven: {shown(minutes[at + 1])} comes {gaps[at]:,} minutes after the one before, and "
            f"not {gaps[0]:,}. Segments and typical days lose the order of the hours"
        )
        raise refusal(cause, "Use the network from before its time series were aggregated", source, field="snapshots")
    return network.snapshots[0].to_pydatetime().replace(tzinfo=None), int(gaps[0]) if len(gaps) else None


def check_one_period(network: Any, source: str) -> None:
    """Raises InputError for a network that is several systems."""
    if network.snapshots.nlevels > 1 or getattr(network, "has_scenarios", False):
        cause = "the network has several investment periods or scenarios"
        raise refusal(cause, "Make a network of the one that you mean", source, field="snapshots")


def timing(network: Any, source: str) -> dict[str, Any]:
    """The settings `start` and `step_minutes`. Raises InputError unless the snapshots are even."""
    hours = np.asarray(network.snapshot_weightings["stores"], float)
    if np.ptp(hours) > 1e-9:
        cause = (
            f"the snapshots are uneven: they stand for {hours.min():g} to {hours.max():g} hours, as after clustering"
        )
        remedy = "Use the network from before its time series were aggregated"
        raise refusal(cause, remedy, source, field="snapshot_weightings")
    start, spacing = _spacing_minutes(network, source)
    weighted = round(60 * hours[0], 6)
    fits_a_day = (
        weighted > 0 and weighted == int(weighted) and not (MINUTES_PER_DAY % weighted and weighted % MINUTES_PER_DAY)
    )
    step = spacing if spacing and (weighted == 60 or not fits_a_day) else weighted
    if spacing and spacing != weighted:
        message = "%s: the snapshots are %g minutes apart but are weighted as %g. A step is taken to be %g minutes."
        log.warning(message, source, spacing, weighted, step)
    return {"start": start, "step_minutes": step}
