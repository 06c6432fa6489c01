"""The unit that the header of a series gives, and the factor that takes its values to MW or MWh."""

import re

from gpu_narp.study.system import TABLES

PREFIXES = {"k": 1e-3, "m": 1.0, "g": 1e3}
UNIT = r"(?P<prefix>[kmg])w(?P<energy>h)?"
IN_BRACKETS = re.compile(rf"[(\[]\s*(?:in )?{UNIT}\s*[)\]]", re.IGNORECASE)
AT_THE_END = re.compile(rf"(?<=[^\s_,])[\s_,]+(?:in )?{UNIT}$", re.IGNORECASE)
# A saved study names each series after the first field that has it, whatever else shares it.
OWN_FIELDS = tuple(f" {field}" for part in TABLES.values() for field in part.model_fields)


def _unit_in(header: str, title: str, is_a_name: bool) -> re.Match[str] | None:
    if header.removesuffix(" series").endswith(OWN_FIELDS):
        return None
    in_title = re.search(rf"(?<!\w){re.escape(header)} in {UNIT}\b", title, re.IGNORECASE)
    if is_a_name:
        return in_title
    return IN_BRACKETS.search(header) or AT_THE_END.search(header) or re.fullmatch(UNIT, header, re.I) or in_title


def without_unit(header: str) -> str:
    """The header's name alone.

    >>> without_unit("North [kW]"), without_unit("north_mwh")
    ('North', 'north')
    """
    return AT_THE_END.sub("", IN_BRACKETS.sub("", header)).strip()


def factor_to(unit: str, header: str, title: str, step_hours: float, is_a_name: bool = False) -> float:
    """For a field whose unit is this. Energy for each step becomes its mean power.

    If the header `is_a_name`, such as that of an area, only the title can give its unit.

    >>> factor_to("MW", "Load [MWh]", "", 0.25), factor_to("MWh", "Water (GWh)", "", 0.25)
    (4.0, 1000.0)
    """
    found = _unit_in(header, title, is_a_name) if unit in ("MW", "MWh") else None
    if found is None:
        return 1.0
    return PREFIXES[found["prefix"].lower()] / (step_hours if found["energy"] and unit == "MW" else 1)
