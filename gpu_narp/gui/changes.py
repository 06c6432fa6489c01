"""The changes that a "what if" can make to a study."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpu_narp import DemandResponse, Store, Study, Tie, Unit
from gpu_narp.gui.retiring import retirable, without
from gpu_narp.gui.workspace import Refusal

MAX_NAMED = 6


class Change(NamedTuple):
    """One change, in words and as a function."""

    words: str
    apply: Callable[[Study], Study]


@dataclass
class ChangeForm:
    """What the user has typed for one kind of change. A number that is left empty is None."""

    area: str | None = None
    to_area: str | None = None
    load_pct: float | None = 105
    name: str = "New"
    power_mw: float | None = 100
    outage_pct: float | None = 5
    repair_hours: float | None = None
    energy_mwh: float | None = 400
    efficiency_pct: float | None = 85
    call_hours: float | None = None
    calls: float | None = None
    profile: str | None = None
    kind: str | None = None
    retired: list[str] = field(default_factory=list)
    tie: str | None = None
    forward_mw: float | None = None
    reverse_mw: float | None = None
    admittance: float | None = None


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
    words = f"Add unit '{unit.name}' in {unit.area}: {form.power_mw:g} MW, out {form.outage_pct or 0:g}% of the time"
    return Change(words, lambda own: own.replace(units=[*own.units, unit]))


def _add_store(form: ChangeForm, study: Study) -> Change:
    store = Store(
        name=form.name,
        area=_given(form.area, "the store's area"),
        discharge_mw=_given(form.power_mw, "its power"),
        energy_mwh=_given(form.energy_mwh, "its energy"),
        charge_efficiency=_given(form.efficiency_pct, "its round-trip efficiency") / 100,
    )
    words = f"Add store '{store.name}' in {store.area}: {form.power_mw:g} MW and {form.energy_mwh:g} MWh"
    return Change(words, lambda own: own.replace(stores=[*own.stores, store]))


def units_with_profiles(study: Study, kind: str) -> list[str]:
    """Those of a kind, or if the study does not say which they are, all that have a profile."""
    units = [unit for unit in study.units if unit.canonical().has_capacity_series and unit.installed_mw]
    return [unit.name for unit in [unit for unit in units if kind in f"{unit.kind} {unit.name}".lower()] or units]


def _add_variable(kind: str, form: ChangeForm, study: Study) -> Change:
    names, area = units_with_profiles(study, kind), _given(form.area, "the plant's area")
    if not names:
        raise Refusal(f"No unit of this study has a profile that new {kind} could follow. Add one to its files.")
    if form.profile not in names:
        raise Refusal("Choose the unit whose profile it follows.")
    like = next(unit.canonical() for unit in study.units if unit.name == form.profile)
    profile = np.asarray(like.capacity_mw) / like.installed_mw
    unit = Unit(
        name=form.name,
        area=area,
        kind=kind,
        capacity_mw=_given(form.power_mw, "its capacity"),
        capacity_profile=profile,
    )
    words = f"Add {kind} '{unit.name}' in {area}: {form.power_mw:g} MW, with the profile of {like.name}"
    return Change(words, lambda own: own.replace(units=[*own.units, unit]))


def _add_demand_response(form: ChangeForm, study: Study) -> Change:
    limits: dict[str, Any] = {"hours_per_call": form.call_hours, "calls_per_year": form.calls}
    area, power_mw = _given(form.area, "its area"), _given(form.power_mw, "its power")
    response = DemandResponse(name=form.name, area=area, power_mw=power_mw, **limits)
    words = f"Add demand response '{response.name}' in {area}: {power_mw:g} MW"
    words += f", for {form.call_hours:g} h at a time" if form.call_hours else ""
    words += f", {form.calls:g} times a year" if form.calls is not None else ""
    return Change(words, lambda own: own.replace(demand_response=[*own.demand_response, response]))


def _add_tie(form: ChangeForm, study: Study) -> Change:
    tie = Tie(
        name=form.name,
        from_area=_given(form.area, "the area that it runs from"),
        to_area=_given(form.to_area, "the area that it runs to"),
        forward_mw=_given(form.power_mw, "its limit"),
        admittance=form.admittance,
    )
    how = "a transport tie" if tie.is_transport else f"admittance {form.admittance:g}"
    words = f"Add tie '{tie.name}' from {tie.from_area} to {tie.to_area}: {form.power_mw:g} MW, {how}"
    return Change(words, lambda own: own.replace(ties=[*own.ties, tie]))


def _retire(form: ChangeForm, study: Study) -> Change:
    known = retirable(study)
    if not (chosen := [known[label] for label in form.retired if label in known]):
        raise Refusal("Choose the units or stores to retire.")
    names = ", ".join(each.name for each in chosen[:MAX_NAMED]) + " and more" * (len(chosen) > MAX_NAMED)
    words = f"Retire {len(chosen)} resource(s) of {sum(each.power_mw for each in chosen):,.6g} MW: {names}"
    return Change(words, lambda own: without(own, chosen))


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
    "Add solar": partial(_add_variable, "solar"),
    "Add wind": partial(_add_variable, "wind"),
    "Add demand response": _add_demand_response,
    "Retire": _retire,
    "Add a tie": _add_tie,
    "Change a tie": _change_tie,
}


def changed(study: Study, changes: list[Change]) -> Study:
    """A copy with the changes made in order."""
    for change in changes:
        study = change.apply(study)
    return study
