"""All that the checkpoints of earlier releases need: their layouts, their readings of a study, and their rules.

A checkpoint whose years a corrected rule could change is set aside. A rule counts unless the study shows that it makes
no difference, so that old years are never mixed with new ones.
"""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from gpu_narp.errors import InputError, without_warnings
from gpu_narp.files import write_whole
from gpu_narp.formats import StudyLike
from gpu_narp.formats.detect import locate
from gpu_narp.formats.matpower.case import ANGMIN, BR_X, DC_LOSS1, GS, PMIN, SHIFT, Case, read_case
from gpu_narp.formats.matpower.reader import MatpowerReader
from gpu_narp.formats.native.reader import read_by_row, read_native
from gpu_narp.formats.pras.reader import read_pras
from gpu_narp.indices import CHOICES
from gpu_narp.prepare import Plan
from gpu_narp.prepare.expected_output import expected_water_mw
from gpu_narp.prepare.maintenance.by_area import STORE_PREFIX, Schedule, schedule_by_area, with_stores_as_units
from gpu_narp.prepare.preparation import peak_times
from gpu_narp.results import Results, load_results
from gpu_narp.results.run import RESULTS_FILE, indices_file
from gpu_narp.simulation.checkpoint import FORMAT_VERSION, Checkpoint, Header
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.measures import RATIOS
from gpu_narp.statistics.strata import Strata
from gpu_narp.statistics.summary import summarise
from gpu_narp.study import DemandResponse, HydroPlant, Settings, Study, Unit
from gpu_narp.study.fields import Array, fold
from gpu_narp.study.hydro import LONGEST_PERIOD_HOURS, Periods
from gpu_narp.study.resolved import resolved
from gpu_narp.study.storage_order import stores_in_order

VERSION_OF_RELEASE = {"1.0.0": 1, "1.1.0": 4}
LAST_VERSION_WITH_OLD_STORAGE = 4
CORRECTED_READINGS = {
    "native": "series are paired by time, and are read by their dates and units",
    "matpower": "a MATPOWER case has its taps, shifts, shunts, DC lines, losses, angle limits, interfaces and switches",
    "pras": "stores start at their initialsoc",
    "pypsa": "more of a PyPSA network is modelled",
}
# Versions 1 and 2 had one stratum, and these ratios.
BY_STRATUM = ("origin", "sum", "squares", "products", "histogram", "tail", "month_hour", "weekly", "binding")
FIRST_RATIOS = [
    *([name, cause] for cause in ("all", "generation", "transmission") for name in ("xlol_hourly", "xlol_peak")),
    ["event_duration", "all"],
    ["event_size", "all"],
]


def _products_of_current_ratios(products: Array, ratios: list[list[str]]) -> Array:
    """NaN stands for the products of a ratio that was not an index when they were saved."""
    saved = dict(zip(map(tuple, ratios), np.moveaxis(products, -1, 0), strict=True))
    unknown = np.full(products.shape[:-1], np.nan)
    return np.stack([saved.get(ratio, unknown) for ratio in RATIOS], axis=-1)


def migrate(fields: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Bring the header and the arrays of an earlier version to the present one."""
    if fields["format_version"] < 2:
        fields["engines"] = ["numpy" if name == "cpu" else name for name in fields.pop("backends")]
    if fields["format_version"] < 3:
        fields |= {"ratios": FIRST_RATIOS, "has_first_rules": True}
        arrays |= {name: arrays[name][None] for name in BY_STRATUM}
    if fields["format_version"] < 4:
        fields |= {"has_details": False, "reduces_variance": False}
    if "engines" in fields:  # it names them, and does not say how many years each did
        engines = "+".join(fields.pop("engines"))
        fields["years_by_engine"] = {engines: fields["years"]} if engines else {}
    unkept = len(CHOICES) - arrays["annual"].shape[-1]
    arrays["annual"] = np.pad(arrays["annual"], ((0, 0), (0, 0), (0, unkept)), constant_values=np.nan)
    arrays["products"] = _products_of_current_ratios(arrays["products"], fields["ratios"])


class FirstReleaseReader(MatpowerReader):
    """A case as the first release saw it, for its checkpoints: each branch by the size of its reactance alone."""

    reads_load_by_row = True

    def __init__(self, path: Path, case: Case) -> None:
        bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
        bus[:, GS] = gen[:, PMIN] = branch[:, SHIFT] = 0
        super().__init__(path, case._replace(bus=bus, gen=gen, branch=branch, dcline=case.dcline[:0]))

    def _impedance(self, branch: Array) -> dict[str, Any]:
        return {"admittance": 1 / float(branch[BR_X]) if branch[BR_X] else 0.0}


def _without_additions(case: Case) -> Case:
    """What release 1.1.0 saw of a case."""
    unread = {name: getattr(case, name)[:0] for name in ("switch", "storage", "if_map", "if_lims")}
    branch = case.branch[: len(case.branch) - len(case.switch), :ANGMIN]
    return case._replace(branch=branch, dcline=case.dcline[:, :DC_LOSS1], **unread)


def _earlier_readings(kind: str, path: Path) -> Iterator[Study | None]:
    if kind == "matpower":
        case = _without_additions(read_case(path))
        yield MatpowerReader(path, case).read().with_settings(skips_leap_day=False)
        yield FirstReleaseReader(path, case).read().with_settings(skips_leap_day=False)
    elif kind == "pras":
        study = read_pras(path)
        yield study.replace(stores=[store.replace(initial_level=0.0) for store in study.stores])
    elif kind == "native":
        yield read_native(path).with_settings(skips_leap_day=False)
        yield read_by_row(path)


def as_it_was_read(
    source: StudyLike, edit: Callable[[Study], Study], study: Study, header: Header
) -> tuple[Study, str] | None:
    """The study that an old checkpoint is of, and how its files are now read otherwise. None if it is another study.

    The old reading of a PyPSA network is not kept. So an old checkpoint of one is taken to be of the same network.
    """
    if not isinstance(source, str | os.PathLike) or header.format_version == FORMAT_VERSION:
        return None
    kind, path = locate(source)
    with without_warnings():
        for earlier in map(edit, filter(None, _earlier_readings(kind, path))):
            if is_of(earlier, header.fingerprint, header.format_version):
                return earlier, CORRECTED_READINGS[kind]
    return (study, CORRECTED_READINGS[kind]) if kind == "pypsa" else None


def is_of(study: Study, fingerprint: str, format_version: int) -> bool:
    """Whether a fingerprint is the study's. A PRAS file used to be read without a refill margin of its own."""
    if fingerprint == study.fingerprint:
        return True
    if format_version == FORMAT_VERSION or study.settings.refill_margin_hours != np.inf:
        return False
    return fingerprint == study.with_settings(refill_margin_hours=Settings().refill_margin_hours).fingerprint


def _since_first_release(study: Study, plan: Plan) -> Iterator[str]:
    gross_peaks = peak_times(study.with_settings(peak_hour="gross"), plan.calendar, plan.maintenance)
    if (plan.model.is_peak != gross_peaks).any():
        yield "the peak hour is that of net load"
    if plan.calendar.weather_years > 1:
        yield "weather years are taken in turn"
    if plan.sets_debt_apart:
        yield "unpaid debt is counted apart from other shed"


def _ties_are_settled_alike(study: Study, plan: Plan) -> bool:
    """Names used to settle ties between stores."""
    by_name = sorted(
        study.energy_limited,
        key=lambda part: (isinstance(part, DemandResponse), fold(part.name), isinstance(part, HydroPlant)),
    )
    has_varying_power = len(by_name) > 1 and (plan.model.stores.discharge_mw.row >= 0).any()
    return list(map(id, by_name)) == list(map(id, stores_in_order(study))) and not has_varying_power


def _budgets_are_alike(study: Study, plan: Plan) -> bool:
    """A study of up to a month used to have the whole energy of each month that it touched, and none had more."""
    share = Periods.of("month", study.settings, plan.calendar.steps).share
    is_short = plan.calendar.period.hours <= LONGEST_PERIOD_HOURS["month"]
    return bool((share == 1).all() if is_short else (share <= 1).all())


def _of_storage(study: Study, plan: Plan) -> Iterator[str]:
    stores = plan.model.stores
    if stores.inflow_count:
        yield "inflow counts as generation"
    if stores.may_refill:
        yield "long stores refill short ones"
    if stores.count and len(study.areas) > 1:
        yield "the cause of a loss, contracts and the network count what stores can give"
    if not _ties_are_settled_alike(study, plan):
        yield "ratings settle ties between stores, and not names"
    if stores.holds_reserve:
        yield "stores and hydro plants hold operating reserve"
    if (np.isfinite(stores.max_call_steps) & (stores.rest_steps != 1)).any():
        yield "demand response rests for an hour, and not for a step"
    if study.hydro_plants and not _budgets_are_alike(study, plan):
        yield "a month that is partly covered has that part of its water"
    if (stores.source >= 0).any():
        yield "a hydro plant's outages are drawn like a unit's"


def gross_load_schedule(study: Study, plan: Plan) -> Schedule:
    """The schedule of each area by itself as it used to be: it levelled gross load, and names settled its ties."""

    def without_profile(unit: Unit) -> Unit:
        plant = None if unit.name.startswith(STORE_PREFIX) else unit.plant
        return unit.model_copy(update={"capacity_mw": unit.highest_mw, "plant": plant})

    study = with_stores_as_units(resolved(study))
    changes = {"units": tuple(map(without_profile, study.units)), "stores": (), "hydro_plants": ()}
    return schedule_by_area(study.model_copy(update=changes), plan.calendar)


def _schedule_is_alike(study: Study, plan: Plan) -> bool:
    if all(outage.is_fixed for outages in plan.maintenance.values() for outage in outages):
        return True
    if study.settings.coordination is not None:  # its search weighs the water too, and goes through stores in order
        has_water = expected_water_mw(study, {area.name for area in study.areas}, plan.calendar).any()
        if has_water or sum(bool(store.maintenance) for store in study.stores) > 1:
            return False
    return gross_load_schedule(study, plan) == schedule_by_area(with_stores_as_units(resolved(study)), plan.calendar)


def corrected_rules(study: Study, plan: Plan, format_version: int, has_first_rules: bool) -> list[str]:
    """In words, as they now are. Without any, the checkpoint's years are those that this release gives."""
    if format_version > LAST_VERSION_WITH_OLD_STORAGE:
        return []
    rules = [*(_since_first_release(study, plan) if has_first_rules else ()), *_of_storage(study, plan)]
    return rules if _schedule_is_alike(study, plan) else [*rules, "maintenance levels net load"]


def _saved_results(checkpoint: Checkpoint) -> Results | None:
    """Those beside a checkpoint, if they are of the same years."""
    try:
        saved, header = load_results(checkpoint.file.with_name(RESULTS_FILE)), checkpoint.header
    except InputError:
        return None
    is_same = (saved.fingerprint, saved.seed, saved.years) == (header.fingerprint, header.seed, header.years)
    return saved if is_same else None


def _indices_of(checkpoint: Checkpoint, study: Study, plan: Plan) -> Results:
    """The plain indices of an old checkpoint's years, without events or control variates."""
    header = replace(checkpoint.header, reduces_variance=False)
    study = study.with_settings(reduce_variance=False, reporting=study.settings.reporting.replace(each_year=False))
    plan = replace(
        plan,
        maintenance={} if study.settings.coordination else gross_load_schedule(study, plan),
        sets_debt_apart=plan.sets_debt_apart and not header.has_first_rules,
    )
    accumulator = Accumulator(study, plan, own_strata=Strata(np.ones(1)) if header.has_first_rules else None)
    moments = ("origin", "sum", "squares", "products")
    plain = {name: checkpoint.arrays[name][:, : accumulator.plain_rows] for name in moments}
    Checkpoint(checkpoint.file, header, checkpoint.arrays | plain).restore(accumulator, header.fingerprint, header.seed)
    release = max(name for name, version in VERSION_OF_RELEASE.items() if version <= header.format_version)
    results = summarise(accumulator, header.seed)
    return results.model_copy(update={"version": release, "fingerprint": header.fingerprint})


def set_aside(checkpoint: Checkpoint, study: Study, plan: Plan) -> Path:
    """Copy it to a name that no other checkpoint has, with the indices of its years beside it."""
    content, stem = checkpoint.file.read_bytes(), f"checkpoint-{checkpoint.header.format_version}"
    names = (checkpoint.file.with_stem(f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    kept = next(path for path in names if not path.exists() or path.read_bytes() == content)
    if checkpoint.header.years:
        results = _saved_results(checkpoint) or _indices_of(checkpoint, study, plan)
        write_whole(indices_file(kept), results.to_json() + "\n")
    write_whole(kept, content)
    return kept
