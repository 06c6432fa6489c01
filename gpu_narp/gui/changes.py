"""The changes that a "what if" can make to a study."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_narp import Store, Study, Tie, Unit
from gpu_narp.gui.workspace import Refusal

RETIRABLE = {"units": "unit", "stores": "store", "hydro_plants": "hydro plant", "demand_response": "demand response"}


class Change(NamedTuple):
    """One change, in words and as a function."""

    words: str
    apply: Callable[[Study], Study]


@dataclass
class ChangeForm:
    """What the user has typed. A number that is left empty is None."""

    kind: str = "Scale load"
    area: str | None = None
    load_pct: float | None = 105
    name: str = "New"
    power_mw: float | None = 100
    outage_pct: float | None = 5
    repair_hours: float | None = None
    energy_mwh: float | None = 400
    efficiency_pct: float | None = 85
    resource: str | None = None
    tie: str | None = None
    forward_mw: float | None = None
    reverse_mw: float | None = None


def retirable(study: Study) -> dict[str, tuple[str, str]]:
    """What can be retired, by its label: the table that it is in, and its name."""
    return {
        f"{part.name} ({word})": (table, part.name)
        for table, word in RETIRABLE.items()
        for part in getattr(study, table)
    }


def _given(value: Any, what: str) -> Any:
    if value is None or value == "":
        raise Refusal(f"Give {what}.")
    return value


def _scale_load(form: ChangeForm, study: Study) -> Change:
    percent, area = _given(form.load_pct, "the load in percent of today's"), form.area
    if percent < 0:
        raise Refusal(f"{percent:g}% is negative. Give a percentage such as 105.")
    return Change(
        f"Load at {percent:g}% in {area or 'every area'}", lambda own: own.with_load(percent / 100, area=area)
    )


def _add_unit(form: ChangeForm, study: Study) -> Change:
    unit = Unit(
        name=form.name,
        area=_given(form.area, "the unit's area"),
        capacity_mw=_given(form.power_mw, "its capacity"),
        forced_outage_rate=(form.outage_pct or 0) / 100,
        mttr_hours=form.repair_hours,
    )
    words = f"Add unit {unit.name} in {unit.area}: {form.power_mw:g} MW, out {form.outage_pct or 0:g}% of the time"
    return Change(words, lambda own: own.replace(units=[*own.units, unit]))


def _add_store(form: ChangeForm, study: Study) -> Change:
    store = Store(
        name=form.name,
        area=_given(form.area, "the store's area"),
        discharge_mw=_given(form.power_mw, "its power"),
        energy_mwh=_given(form.energy_mwh, "its energy"),
        charge_efficiency=_given(form.efficiency_pct, "its round-trip efficiency") / 100,
    )
    words = f"Add store {store.name} in {store.area}: {form.power_mw:g} MW and {form.energy_mwh:g} MWh"
    return Change(words, lambda own: own.replace(stores=[*own.stores, store]))


def _without(study: Study, table: str, name: str) -> Study:
    """A unit stays with no capacity, so that whatever refers to it still can, and its area's draws stay paired."""
    if table == "units":
        idle = {"capacity_mw": 0.0, "seasonal_capacity_mw": None}
        changed = [unit.replace(**idle) if unit.name == name else unit for unit in study.units]
    else:
        changed = [part for part in getattr(study, table) if part.name != name]
    steps = np.ones(study.shape)  # it may hold the only series, and with it the length of the year
    keeps_length = study.replace(**{table: changed}).shape == study.shape
    areas = study.areas if keeps_length else [area.replace(load_mw=area.load_mw * steps) for area in study.areas]
    return study.replace(areas=areas, **{table: changed})


def _retire(form: ChangeForm, study: Study) -> Change:
    if (found := retirable(study).get(form.resource or "")) is None:
        raise Refusal("Choose the unit or store to retire.")
    return Change(f"Retire {form.resource}", lambda own: _without(own, *found))


def _with_limits(tie: Tie, forward_mw: float, reverse_mw: float) -> Tie:
    """Of a tie with states, the best gets these limits, and the others keep their share of it."""
    if not tie.states:
        return tie.replace(forward_mw=forward_mw, reverse_mw=reverse_mw)
    limits = np.array(
        [(own.forward_mw, own.forward_mw if own.reverse_mw is None else own.reverse_mw) for own in tie.states], float
    )
    best = np.nanmax(np.nan_to_num(limits, nan=0), axis=0)
    shares = np.nan_to_num(limits / np.where(best > 0, best, np.nan), nan=1)
    states = [
        state if state.is_open else state.replace(forward_mw=forward_mw * forward, reverse_mw=reverse_mw * reverse)
        for state, (forward, reverse) in zip(tie.states, shares.tolist(), strict=True)
    ]
    return tie.replace(states=states)


def _change_tie(form: ChangeForm, study: Study) -> Change:
    name, forward_mw = _given(form.tie, "the tie"), _given(form.forward_mw, "its forward limit")
    reverse_mw = forward_mw if form.reverse_mw is None else form.reverse_mw

    def apply(own: Study) -> Study:
        return own.replace(
            ties=[_with_limits(tie, forward_mw, reverse_mw) if tie.name == name else tie for tie in own.ties]
        )

    return Change(f"Tie {name} at {forward_mw:g} MW forward and {reverse_mw:g} MW back", apply)


KINDS: dict[str, Callable[[ChangeForm, Study], Change]] = {
    "Scale load": _scale_load,
    "Add a unit": _add_unit,
    "Add a store": _add_store,
    "Retire": _retire,
    "Change a tie": _change_tie,
}


def changed(study: Study, changes: list[Change]) -> Study:
    """A copy with the changes made in order."""
    for change in changes:
        study = change.apply(study)
    return study
