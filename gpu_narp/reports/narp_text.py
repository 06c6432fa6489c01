"""output.txt: the sections of NARP's report, as plain text."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gpu_narp.files import printable
from gpu_narp.indices import HEADLINES
from gpu_narp.layout import aligned
from gpu_narp.results import Estimate, Indices, Results
from gpu_narp.results.places import IndicesByCause
from gpu_narp.results.readable import headline, headline_indices, riskiest_weather
from gpu_narp.results.records import reserve_pct
from gpu_narp.results.tables import TABLES, bin_starts
from gpu_narp.results.wording import audit_sentence, convergence_sentence
from gpu_narp.study import Study
from gpu_narp.study.fields import WEEKS
from gpu_narp.study.part import Part

INPUT_SECTIONS = {
    "areas": "SYSTEM DATA",
    "units": "UNIT DATA",
    "contracts": "FIRM CONTRACTS",
    "ties": "LINE DATA",
    "deratings": "LINE DERATING DATA",
    "interfaces": "INTERFACES",
    "flow_limits": "FLOW LIMITS",
    "stores": "STORAGE",
    "demand_response": "DEMAND RESPONSE",
    "hydro_plants": "HYDRO PLANTS",
    "common_causes": "COMMON CAUSES",
    "outage_curves": "OUTAGE CURVES",
}
FINAL_COLUMNS = ("hlole", "xlol_hourly", "eue", "lole", "xlol_peak")

Lines = Iterator[str]


def _section(title: str, rows: Iterable[Sequence[Any]]) -> Lines:
    yield from ("", title, "=" * len(title))
    yield from aligned(rows)


def _echo(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return f"series up to {value.max():g}"
    if isinstance(value, Part):
        value = tuple(item for _, item in value)
        return "/".join("-" if item is None else f"{item:g}" for item in value)
    if isinstance(value, dict):
        return " ".join(f"{key}={item:g}" for key, item in value.items())
    if isinstance(value, tuple):
        return " ".join(f"{item:g}" if isinstance(item, float) else str(_echo(item)) for item in value)
    return value


def option_rows(settings: dict[str, Any], prefix: str = "") -> Iterator[Sequence[Any]]:
    """The dotted key and the value of each setting that has one."""
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from option_rows(value, f"{prefix}{key}.")
        elif key == "seasons":
            for season in value:
                own = {name: item for name, item in season.items() if name != "name"}
                yield from option_rows(own, f"{prefix}{key}.{season['name']}.")
        elif value is not None:
            yield prefix + key, str(value)


def _input_echo(study: Study) -> Lines:
    for table, title in INPUT_SECTIONS.items():
        if parts := getattr(study, table):
            defaults = {name: field.default for name, field in type(parts[0]).model_fields.items()}
            records = [{name: _echo(value) for name, value in part if name != "owners_pct"} for part in parts]
            used = [name for name in records[0] if any(row[name] != _echo(defaults[name]) for row in records)]
            used.sort(key=lambda name: name not in ("name", "area", "from_area", "to_area"))
            yield from _section(f"INPUT: {title}", [used, *([row[name] for name in used] for row in records)])
    if owned := [(unit.name, _echo(unit.owners_pct)) for unit in study.units if unit.owners_pct]:
        yield from _section("INPUT: UNIT OWNERSHIP DATA", [("unit", "percent by area"), *owned])


def _maintenance(results: Results) -> Lines:
    ruler = "".join(f"{week:<10}" for week in range(1, WEEKS + 1, 10))[:WEEKS]
    for name, area in results.study.areas.items():
        chart = [
            (outage.unit, outage.capacity_mw, outage.first_week, outage.last_week, bar.ljust(WEEKS, "."))
            for outage in results.study.maintenance
            if outage.area == name
            for bar in [
                "." * (outage.first_week - 1) + "AP"[outage.is_fixed] * (outage.last_week - outage.first_week + 1)
            ]
        ]
        title = f"PLANNED MAINTENANCE IN AREA {name} (A automatic, P predetermined)"
        yield from _section(title, [("UNIT", "MW", "FROM", "TO", ruler), *chart] if chart else [("None.",)])
        weekly = zip(area.weekly_peak_mw, area.weekly_effective_maintenance_mw, area.weekly_maintenance_mw, strict=True)
        rows = [
            (week, round(peak), round(peak + effective), round(peak + out))
            for week, (peak, effective, out) in enumerate(weekly, 1)
        ]
        header = ("WEEK", "BEFORE", "WITH EFFECTIVE CAPACITY OUT", "WITH CAPACITY OUT")
        yield from _section(f"WEEKLY PEAK LOADS IN AREA {name} (MW)", [header, *rows])


def _mean(estimate: Estimate | None, decimals: int) -> str:
    return "-" if estimate is None else f"{estimate.mean:.{decimals}f}"


def _final_rows(name: str, forecast: str, indices: IndicesByCause) -> Iterator[Sequence[Any]]:
    causes: dict[str, Indices] = {
        "GC": indices.by_cause["generation"],
        "TC": indices.by_cause["transmission"],
        "GT": indices,
    }
    for remark, own in causes.items():
        yield (
            name,
            forecast,
            *(_mean(getattr(own, column), 4 if "lole" in column else 2) for column in FINAL_COLUMNS),
            remark,
        )


def _final_results(results: Results) -> Lines:
    per = results.study.period.per.upper()
    header = (
        "AREA",
        "FORECAST",
        f"HLOLE (HRS{per})",
        "XLOL (MW)",
        "EUE (MWH)",
        f"LOLE (DAYS{per})",
        "XLOL (MW)",
        "REMARKS",
    )
    blocks = [
        [row for level in place.by_level for row in _final_rows(name, f"z={level.z:+g}", level)]
        + list(_final_rows(name, "AV", place))
        for name, place in results.places()
    ]
    yield from _section(
        f"FINAL RESULTS AFTER {results.years} REPLICATIONS", [header, *(row for rows in blocks[:-1] for row in rows)]
    )
    yield from _section("POOL STATISTICS", [header, *blocks[-1]])
    yield from (
        "",
        "GC: caused by generation. TC: caused by transmission. GT: both. AV: mean over the forecast levels.",
    )


def _summary(results: Results) -> Lines:
    sizes = [(area.peak_mw, area.installed_mw) for area in results.study.areas.values()]
    sizes.append((results.study.pool_peak_mw, sum(installed for _, installed in sizes)))
    rows = []
    for (name, place), (peak, installed) in zip(results.places(), sizes, strict=True):
        reserve = reserve_pct(installed, peak)
        row = [name, f"{peak:.0f}", f"{installed:.0f}", "-" if reserve is None else f"{reserve:.1f}"]
        for estimate, decimals in ((place.hlole, 4), (place.eue, 2), (place.lole, 4)):
            row += [
                _mean(estimate, decimals),
                f"{100 * estimate.stderr / estimate.mean:.2f}" if estimate and estimate.mean else "-",
            ]
        rows.append(row)
    header = ("AREA", "PEAK", "INSTALLED", "PCT RES", "HLOLE", "PCT SD", "EUE", "PCT SD", "LOLE", "PCT SD")
    yield from _section("SUMMARY OF RESULTS", [header, *rows])


def _distributions(results: Results) -> Lines:
    for name, place in results.places():
        columns: list[list[Any]] = []
        for index, shares in place.distributions.items():
            starts = [f"{start:g}" for start in bin_starts(results, index)]
            columns += [[f"{index.upper()} FROM", *starts], ["PROBABILITY", *(f"{share:.5f}" for share in shares)]]
        yield from _section(f"PROBABILITY DISTRIBUTIONS FOR {name}", zip(*columns, strict=True))


def narp_report(results: Results, study: Study) -> str:
    """The whole text."""
    options = study.settings.reporting
    lines = [
        f"gpu-narp {results.version}: multi-area reliability",
        *printable(study.title).split("\n"),
        "",
        *(sentence for _, sentence in results.verdicts()),
        convergence_sentence(results),
        audit_sentence(results),
    ]
    run = [("backend", results.backend), ("engine", results.engine), ("fingerprint", results.fingerprint)]
    settings = option_rows(results.study.settings | {"seed": results.seed})
    lines += _section("SUMMARY OF OPTIONS", [("OPTION", "VALUE"), *run, *settings])
    if options.echo_input:
        lines += _input_echo(study)
    if options.print_maintenance:
        lines += _maintenance(results)
    if results.solved_hours is not None:
        lines += _section("HOURS THAT NEEDED THE NETWORK SOLVE", TABLES["solved_hours"](results))
    if results.annual is not None:
        lines += _section("RESULTS OF EACH YEAR", TABLES["years"](results))
    lines += [*_final_results(results), *_summary(results)]
    if len(headline_indices(results)) > len(HEADLINES):
        lines += _section("INDICES WITH LOSS DAYS", headline(results))
    if results.weather_years:
        lines += _section("WEATHER YEARS", riskiest_weather(results, len(results.weather_years)))
    return "\n".join([*lines, *_distributions(results), ""])
