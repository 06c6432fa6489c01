"""What the rows of NARP's cards mean, whether they came from a folder or from a deck."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpu_narp.errors import log, refusal, suggest
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.narp import card_layouts as layouts
from gpu_narp.formats.narp.eei import AreaLoad, read_eei
from gpu_narp.formats.tables.cells import Decimals, clean_name, split_list
from gpu_narp.formats.tables.table import Row, header_key
from gpu_narp.formats.tables.text import find_file
from gpu_narp.indices import HOURS_PER_YEAR
from gpu_narp.study import Contract, Study
from gpu_narp.study.fields import WEEKS, fold, sums_to, within
from gpu_narp.study.grid import scaled_to_peak

DAYS = 365
EVERY_DAY = np.arange(1, DAYS + 1)
STATE_HEADER = re.compile(
    r"(?:state)?(\d?)(adm|admittance|cap|capf|forward|capr|reverse|prob|probability)(?:state)?(\d?)"
)
STATE_ORDER = {"adm": 0, "admittance": 0, "cap": 1, "capf": 1, "forward": 1, "capr": 2, "reverse": 2}


def _option(row: Row, column: str, meanings: Mapping[int, Any]) -> Any:
    value = row.integer(column)
    if value is not None and value not in meanings:
        row.refuse(column, f"{value} is not an option", f"Give {' or '.join(map(str, meanings))}")
    return meanings.get(value, next(iter(meanings.values())))


def _settings(draft: Draft, row: Row, area_names: list[str]) -> None:
    def is_on(column: str) -> bool:
        return bool(_option(row, column, {0: False, 1: True}))

    area = None
    if _option(row, "WHERE", {2: False, 0: True, 1: True}) and (number := row.integer("KVL")) is not None:
        if 1 <= number <= len(area_names):
            area = area_names[number - 1]
        elif area_names:
            row.refuse(
                "KVL", f"there is no area number {number}", f"Give 1 to {len(area_names)}, or WHERE = 2 for the pool"
            )
    by_statistic = _option(row, "WHEN", {1: ("hlole", "eue"), 2: ("lole", "peak_shed")})
    fields = {
        "seed": row.integer("SEED"),
        "loss_sharing": not is_on("LS"),
        "season_end_weeks": [row.integer(column) for column in ("W1", "W2", "W3")],
        "peak_hours_only": _option(row, "STEP", {1: False, 24: True}),
        "daily_draws": _option(row, "FREQ", {1: False, 24: True}),
        "convergence": {
            "index": by_statistic[_option(row, "KVS", {1: 0, 2: 1})],
            "area": area or None,
            "weighted": _option(row, "KVT", {1: True, 2: False}),
            "tolerance": row.number("CVT", percent="fraction") or 0.025,
            "max_years": row.integer("FIN"),
        },
        "reporting": {
            "eue_histogram_max_mwh": row.number("MAXE") or 1000.0,
            "log_solved_hours": is_on("II"),
            "each_year": is_on("IJ"),
            "keep_checkpoint": is_on("IR"),
            "checkpoint_years": row.integer("IN") or 1,
            "echo_input": is_on("D"),
            "print_maintenance": is_on("M"),
        },
    }
    draft.set_settings(row, fields, layouts.SETTINGS_COLUMNS)


def _load(row: Row, name: str | None, loads: dict[str, AreaLoad] | None) -> Any:
    peak = row.number("PEAK")
    if peak is not None and peak < 0:
        row.refuse("PEAK", f"{peak:g} is negative", "Give a peak of 0 or more")
    if peak is None or peak < 0 or name is None or loads is None:
        return peak
    if fold(name) not in loads:
        others = suggest(name, (entry.name for entry in loads.values()))
        row.refuse("AREA NAME", f"LEEI has no load for area '{name}'", f"Add AREA:{name} to it. {others}")
        return None
    shape = loads[fold(name)].load_mw
    if shape is None and peak:
        log.warning("LEEI gives area %s no load (9999), so its peak of %g MW is not used.", name, peak)
    elif shape is not None and peak and not shape.any():
        row.refuse("PEAK", "the area's load in LEEI is all zero", "Give it load, or a PEAK of 0")
    return np.zeros(HOURS_PER_YEAR) if shape is None else scaled_to_peak(shape, shape.max(), peak)


def _areas(draft: Draft, rows: list[Row], folder: Path) -> list[str]:
    loads, path = None, None
    with draft.reading():
        if (path := find_file(folder, "LEEI")) is None:
            raise refusal("the load file LEEI is missing", "Put it in this folder", folder)
        loads = read_eei(path, keep_leap_day=False)
    names = [row.name("AREA NAME") for row in rows]
    if loads and "" in loads and len(rows) == 1 and names[0]:
        loads = {fold(names[0]): loads[""]}
    for row, name in zip(rows, names, strict=True):
        window, forbidden = (
            [row.integer(f"{period} {end} WK", 0) for end in ("BEG", "END")] for period in ("OUTAGE", "FORBIDDEN")
        )
        fields = {
            "name": name,
            "load_mw": _load(row, name, loads),
            "forecast_uncertainty_pct": row.number("LFU", percent="keep"),
            "maintenance_window": window if any(window) else (1, WEEKS),
            "forbidden_weeks": forbidden if any(forbidden) else None,
            "net_flow_limit_mw": row.number("SUM OF FLOWS CONSTRAINT"),
        }
        draft.add("areas", row, fields, layouts.AREA_COLUMNS)
    unused = (loads or {}).keys() - {fold(name) for name in names if name}
    if loads and unused and not draft.problems:
        log.warning("%s: the load of %s is not used.", path, ", ".join(sorted(loads[key].name for key in unused)))
    return [name or "" for name in names]


def _tail_numbers(row: Row, cells: list[str], labels: list[str], percent: Any) -> list[float] | None:
    """The values after a row's named columns: one list in a cell, or a cell each."""
    while cells and not cells[-1].strip():
        cells = cells[:-1]
    decimals = row.decimals
    if len(filled := [cell for cell in cells if cell.strip()]) == 1:
        cells = split_list(filled[0], decimals)
        decimals = Decimals.COMMA if any("," in cell for cell in cells) else Decimals.POINT
        cells = cells[:-1] if cells[-1] == "" else cells
    names = [labels[at] if at < len(labels) else f"value {at + 1}" for at in range(len(cells))]
    items = replace(row, cells=dict(zip(names, cells, strict=True)), decimals=decimals, is_bad=False)
    values = [items.number(name, percent=percent) for name in names]
    row.is_bad |= items.is_bad
    return None if items.is_bad else values


def _shares(row: Row, area_names: list[str]) -> dict[str, float] | None:
    cells, headers = [cell for _, cell in row.tail], [fold(clean_name(label)) for label, _ in row.tail if label]
    if len(headers) > 1 and set(headers) == set(map(fold, area_names)):
        cells = [
            next(cell for label, cell in row.tail if fold(clean_name(label)) == fold(name)).strip() or "0"
            for name in area_names
        ]
    elif len(headers) > 1 and len(headers) == len(cells) and all(re.search(r"\d$", label) for label in headers):
        cells = [cell for _, cell in sorted(row.tail, key=lambda pair: int(re.findall(r"\d{1,9}", pair[0])[-1]))]
    shares = _tail_numbers(row, cells, [f"share of area {at + 1}" for at in range(len(cells) + 15)], "keep")
    if shares is None:
        return None
    if len(shares) < len(area_names) or any(shares[len(area_names) :]):
        row.refuse(
            "PERCENT", f"there are {len(shares)} shares for {len(area_names)} areas", "Give one for each area of ZZLD"
        )
    elif min(shares, default=0) < 0 or max(shares, default=0) > 100 or not sums_to(shares, 100):
        row.refuse("PERCENT", f"the shares add up to {sum(shares):.6g}%", "Give shares from 0 to 100 that sum to 100")
    return (
        None if row.is_bad else {name: share for name, share in zip(area_names, shares, strict=False) if share and name}
    )


def _units(draft: Draft, rows: list[Row], ownership: list[Row], area_names: list[str]) -> None:
    for row in rows:
        draft.declare("units", row.name("NAME", None))
    owners = {}
    for row in ownership if area_names else ():
        if (unit := draft.refer("units", row, "NAME")) is not None and unit in owners:
            row.refuse("NAME", f"'{unit}' has a duplicate row", "Keep one")
        owners[unit] = _shares(row, area_names)
    for row in rows:
        name, is_fixed = row.name("NAME"), row.has("P/A") and _option(row, "P/A", {0: False, 1: True})
        given = [
            (row.integer(f"B{at}", 0), row.integer(f"D{at}", ... if row.integer(f"B{at}", 0) else 0), at) for at in "12"
        ]
        outages = [outage for outage in given if outage[1]]
        fields = {
            "name": name,
            "plant": name and name[:4],
            "area": row.name("LOC"),
            "seasonal_capacity_mw": [row.number(f"CAP{season}") for season in "1234"],
            "derated_rate": row.number("DFOR", percent="fraction"),
            "forced_outage_rate": row.number("FOR", percent="fraction"),
            "derating_pct": row.number("DER", percent="keep"),
            "maintenance": [{"weeks": weeks, "start_week": start if is_fixed else None} for start, weeks, _ in outages],
            "owners_pct": owners.get(name),
        }
        columns = {
            f"maintenance.{at}.{field}": letter + outage[2]
            for at, outage in enumerate(outages)
            for field, letter in (("weeks", "D"), ("start_week", "B"))
        }
        draft.add("units", row, fields, layouts.UNIT_COLUMNS | columns if columns else layouts.UNIT_COLUMNS)


def _state_cells(row: Row) -> list[str]:
    """In the order of the states, if the header numbers them."""
    matches = [STATE_HEADER.fullmatch(header_key(label)) for label, _ in row.tail if label]
    keys = [(match[1] + match[3], STATE_ORDER.get(match[2], 3)) for match in matches if match]
    if len(set(keys)) < max(len(matches), 4) or any(cell.strip() and not label for label, cell in row.tail):
        return [cell for _, cell in row.tail]
    return [cell for _, cell in sorted(zip(keys, (cell for label, cell in row.tail if label), strict=True))]


def _line_name(row: Row) -> str | None:
    number = row.integer("LINE NUMBER")
    return None if number is None else str(number)


def _ties(draft: Draft, rows: list[Row]) -> None:
    labels = [f"{label} of state {state}" for state in range(1, 7) for label in layouts.STATE_FIELDS.values()]
    for row in rows:
        values = _tail_numbers(row, _state_cells(row), labels, "fraction")
        if values is not None and len(values) not in range(4, 25, 4):
            row.refuse(
                "states", f"there are {len(values)} values", "Give ADM, CAP, CAPR and PROB for each of 1 to 6 states"
            )
        states = [] if row.is_bad else np.reshape(values or [], (-1, 4)).tolist()
        fields = {
            "name": _line_name(row),
            "from_area": row.name("FROM AREA"),
            "to_area": row.name("TO AREA"),
            "states": [dict(zip(layouts.STATE_FIELDS, state, strict=True)) for state in states],
        }
        draft.add("ties", row, fields, layouts.TIE_COLUMNS)


def _contracts(draft: Draft, rows: list[Row]) -> None:
    """A later row replaces an earlier one between the same areas on the days that they share."""
    holder: dict[tuple[str, str], Any] = defaultdict(lambda: np.full(DAYS + 1, -1))
    valid: list[tuple[Row, Contract]] = []
    for row in rows:
        ends = {field: draft.refer("areas", row, layouts.CONTRACT_COLUMNS[field]) for field in ("from_area", "to_area")}
        row.is_bad |= None in ends.values()
        fields = ends | {
            "first_day": row.integer("BEG DAY"),
            "last_day": row.integer("END DAY"),
            "power_mw": row.number("MW"),
        }
        if (contract := draft.validate(Contract, row, fields, layouts.CONTRACT_COLUMNS)) is None:
            continue
        first, last = contract.first_day, contract.last_day or DAYS
        if max(first, last) > DAYS:
            column = "END DAY" if last > DAYS else "BEG DAY"
            row.refuse(column, f"day {max(first, last)} is after the year's end", f"Give 1 to {DAYS}")
            continue
        days, covered = holder[contract.from_area, contract.to_area], 1 + np.flatnonzero(within(EVERY_DAY, first, last))
        if days[covered].max() >= 0:
            log.warning(
                "%s: row %d overlaps row %d and replaces it on those days.",
                row.file,
                row.line,
                valid[days[covered].max()][0].line,
            )
        days[covered] = len(valid)
        valid.append((row, contract))
    for days in holder.values():
        starts = np.flatnonzero(np.diff(days, prepend=-2)).tolist()
        for first, following in zip(starts, [*starts[1:], DAYS + 1], strict=True):
            if days[first] >= 0:
                row, contract = valid[days[first]]
                draft.add("contracts", row, dict(contract) | {"first_day": first, "last_day": following - 1})


def _deratings(draft: Draft, rows: list[Row]) -> None:
    for row in rows:
        used = [column for column in ("UNIT1", "UNIT2", "UNIT3", "UNIT4") if row.name(column, "XX").upper() != "XX"]
        units = [draft.refer("units", row, column) for column in used]
        row.is_bad |= None in units
        fields = {
            "tie": _line_name(row),
            "units": [unit for unit in units if unit],
            "forward_factor": row.number("FORWARD", percent="fraction"),
            "reverse_factor": row.number("BACKWARD", percent="fraction"),
        }
        draft.add("deratings", row, fields, layouts.DERATING_COLUMNS)


def study_from_cards(draft: Draft, cards: Mapping[str, list[Row]], folder: Path) -> Study:
    """The study of NARP's cards, from the rows of each. `folder` holds LEEI."""
    area_names = _areas(draft, cards.get("ZZLD", []), folder)
    options = cards.get("ZZMC", [])
    if options:
        _settings(draft, options[0], area_names)
    elif not draft.problems:
        draft.place(draft.source).refuse("ZZMC", "the card has no row of options", "Add one")
    for extra in options[1:2]:
        extra.refuse("", "ZZMC has more than one row", "Keep one")
    _units(draft, cards.get("ZZUD", []), cards.get("ZZOD", []), area_names)
    _ties(draft, cards.get("ZZTD", []))
    _contracts(draft, cards.get("ZZFC", []))
    _deratings(draft, cards.get("ZZDD", []))
    return draft.finish()
