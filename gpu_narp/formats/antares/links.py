"""Links, which become transport ties."""

from typing import Any, NamedTuple

import numpy as np

from gpu_narp.errors import refusal, suggest
from gpu_narp.formats.antares.files import HOURS
from gpu_narp.formats.antares.ini import Section, id_of
from gpu_narp.formats.antares.layout import LINK, remark_on_keys
from gpu_narp.formats.antares.reading import Reading, plain
from gpu_narp.study.fields import Series
from gpu_narp.study.limits import MAX_MW

SPLIT_FILES_SINCE = 8, 2
OWN_LIMIT_MW = {"enabled": None, "ignore": 0.0, "infinite": MAX_MW}
# What the study's own setting does to physical links, and to virtual ones.
STUDY_LIMITS_MW = {
    **dict.fromkeys(("local-values", "true", "enabled"), (None, None)),
    **dict.fromkeys(("null-for-all-links", "false", "disabled"), (0.0, 0.0)),
    **dict.fromkeys(("infinite-for-all-links", "infinite"), (MAX_MW, MAX_MW)),
    "null-for-physical-links": (0.0, None),
    "infinite-for-physical-links": (MAX_MW, None),
}


class Link(NamedTuple):
    """Its ends are ids."""

    start: str
    end: str
    section: Section

    def capacity_file(self, direction: str) -> str:
        """From version 8.2, for "direct" or "indirect"."""
        return f"input/links/{self.start}/capacities/{self.end}_{direction}.txt"


def links_from(reading: Reading, area: str) -> list[Link]:
    """In the order of their other ends."""
    found: dict[str, Link] = {}
    for section in reading.files.ini(f"input/links/{area}/properties.ini").sections:
        if (end := id_of(section.name)) not in reading.areas:
            raise refusal(f"unknown area '{section.name}'", suggest(end, reading.areas), section.file, section.line)
        found[end] = Link(area, end, section)
    return [found[end] for end in sorted(found)]


def has_alternatives(reading: Reading, link: Link) -> bool:
    """Whether Antares draws a column for it."""
    return reading.version >= SPLIT_FILES_SINCE and reading.files.width(link.capacity_file("direct")) > 1


def _stored_limits_mw(reading: Reading, link: Link) -> list[Series]:
    if reading.version >= SPLIT_FILES_SINCE:
        key = "ntc", link.start, link.end
        return [reading.hourly(link.capacity_file(way), key, is_required=True) for way in ("direct", "indirect")]
    matrix = reading.files.matrix(f"input/links/{link.start}/{link.end}.txt", HOURS, np.zeros(2), is_required=True)
    return [plain(column) for column in matrix[reading.hours, :2].T]


def tie_fields(reading: Reading, link: Link) -> dict[str, Any]:
    """With its name."""
    start, end, section = reading.areas[link.start], reading.areas[link.end], link.section
    remark_on_keys(section, LINK, "links", name := f"{start} - {end}", reading.remarks)
    by_study = STUDY_LIMITS_MW[reading.optimization.choice("transmission-capacities", "true", STUDY_LIMITS_MW)]
    limit_mw = by_study[section.text("asset-type").lower() == "virt"]
    if limit_mw is None:
        limit_mw = OWN_LIMIT_MW[section.choice("transmission-capacities", "enabled", OWN_LIMIT_MW)]
    forward_mw, reverse_mw = (
        plain(np.minimum(reading.not_below_zero(own, "a capacity", name), MAX_MW))
        for own in (_stored_limits_mw(reading, link) if limit_mw is None else [limit_mw] * 2)
    )
    return {"name": name, "from_area": start, "to_area": end, "forward_mw": forward_mw, "reverse_mw": reverse_mw}
