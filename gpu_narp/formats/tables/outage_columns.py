"""The ways in which tables write outage data that the study itself has no fields for."""

from typing import Any

from gpu_narp.formats.tables.table import Row
from gpu_narp.indices import HOURS_PER_YEAR

MEAN_TIMES = ("mttf_hours", "mttr_hours")


def _is_zero(value: Any) -> bool:
    return isinstance(value, float) and value == 0


def without_zero_times(fields: dict[str, Any]) -> dict[str, Any]:
    """Published tables write 0 for the rate and both mean times of what never fails."""
    rate, times = fields.get("forced_outage_rate"), [fields[name] for name in MEAN_TIMES if name in fields]
    if times and all(map(_is_zero, times)) and (rate is None or _is_zero(rate)):
        return {name: value for name, value in fields.items() if name not in MEAN_TIMES}
    return fields


def with_frequency(row: Row, fields: dict[str, Any]) -> dict[str, Any]:
    """Turns `outages_per_year` and `duration_hours` into mean times."""
    if not (row.has("outages_per_year") or row.has("duration_hours")):
        return fields
    frequency, duration = row.number("outages_per_year"), row.number("duration_hours")
    if any(name in fields for name in MEAN_TIMES):
        row.refuse("outages_per_year", "there are both a frequency and mean times", "Keep one pair")
    elif frequency is not None and duration is not None:
        if min(frequency, duration) < 0:
            row.refuse("outages_per_year" if frequency < 0 else "duration_hours", "it is negative", "Give 0 or more")
        elif frequency and duration:
            return fields | {"mttf_hours": HOURS_PER_YEAR / frequency, "mttr_hours": duration}
    return fields
