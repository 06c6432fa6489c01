"""Turns an Antares study into ours. Each Monte Carlo year of its playlist becomes a weather year."""

from pathlib import Path
from typing import Any

import numpy as np

from gpu_narp.errors import InputError, Problem, listed, log, refusal
from gpu_narp.files import printable
from gpu_narp.formats.antares import layout
from gpu_narp.formats.antares.constraints import Constraint, Constraints, constraints_of, groups_with_alternatives
from gpu_narp.formats.antares.files import HOURS, opened
from gpu_narp.formats.antares.links import has_alternatives, links_from, tie_fields
from gpu_narp.formats.antares.reading import Reading, plain
from gpu_narp.formats.antares.storage import Hydro, add_short_term_store
from gpu_narp.formats.antares.thermal import add_thermal, is_generated
from gpu_narp.formats.antares.years import PREFIXES, Drawn
from gpu_narp.formats.foreign import Use
from gpu_narp.study import Study
from gpu_narp.study.fields import MAX_PROFILE_SHARE, Series
from gpu_narp.study.limits import MAX_UNITS
from gpu_narp.study.settings import COMMON_YEAR

PRIMARY, STRATEGIC, DSM, DAY_AHEAD = range(4)  # the columns of reserves
MAX_ENERGY_COLUMN = 3  # of the data from which hydro is generated
USED_PREFIXES = {*PREFIXES.values(), "bc", "hl", "sts"}
STORE_THEM = (
    "Run Antares once with '{0}' listed under import in the [input] section, which stores the series, and then take "
    "'{0}' out of generate"
)


class AntaresReader:
    """Reads one study."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.files, self.remarks = reading, reading.files, reading.remarks
        modelling = reading.settings["other preferences"].choice(
            "renewable-generation-modelling", "aggregated", ("aggregated", "clusters")
        )
        self.has_clusters = modelling == "clusters"
        self.aggregated = () if self.has_clusters else ("wind", "solar")
        self.links = {area: links_from(reading, area) for area in reading.areas}

    def _would_generate(self, kind: str, area: str) -> bool:
        """Anything but zeros."""
        if kind == "hydro":
            energy = self.files.matrix(f"input/hydro/prepro/{area}/energy.txt", 12, np.zeros(MAX_ENERGY_COLUMN + 1))
            return bool(energy[:, MAX_ENERGY_COLUMN].any())
        settings = self.files.ini(f"input/{kind}/prepro/{area}/settings.ini")["general"]
        return bool(settings.number("capacity")) or settings.text("translation", "never").lower() != "never"

    def _refuse_generated_series(self) -> None:
        reading, problems = self.reading, list[Problem]()
        for kind in filter(reading.generates, ("load", *self.aggregated, "hydro")):
            if names := [name for area, name in reading.areas.items() if self._would_generate(kind, area)]:
                cause = f"Antares would generate the {kind} series of {listed(names)}, which cannot be repeated here"
                problems += reading.general.refusal("generate", cause, STORE_THEM.format(kind)).problems
        if problems:
            raise InputError(*problems)

    def _draw_columns(self, constraints: list[Constraint]) -> None:
        reading, series, unit_count = self.reading, list[Drawn](), 0
        for area in sorted(reading.areas):
            series += [Drawn((prefix, area)) for prefix in ("l", "s", "w", "h")]
            thermal, renewable = (reading.clusters(folder, area) for folder in ("thermal", "renewables"))
            series += [Drawn(("t", area, cluster.id), cluster.is_enabled) for cluster in thermal]
            series += [Drawn(("r", area, cluster.id), cluster.is_enabled) for cluster in renewable]
            series += [Drawn(("ntc", area, link.end)) for link in self.links[area] if has_alternatives(reading, link)]
            for cluster in (each for each in thermal if each.is_enabled and is_generated(reading, each)):
                if (unit_count := unit_count + cluster.section.count("unitcount", 1)) > MAX_UNITS:
                    cause = f"the study has more than the limit of {MAX_UNITS:,} units"
                    raise cluster.section.refusal("unitcount", cause, "Use fewer, larger units")
        series += [Drawn(("bc", group)) for group in groups_with_alternatives(reading, constraints)]
        unused = ("wind", "solar") if self.has_clusters else ("renewables",)
        reading.years.draw(series, [kind for kind in PREFIXES if kind not in unused])

    def _stored(self, kind: str, area: str) -> Series:
        """Load, wind or solar. What is generated has been found to be nothing."""
        if self.reading.generates(kind):
            return 0.0
        name = f"input/{kind}/series/{kind}_{area}.txt"
        return self.reading.hourly(name, (PREFIXES[kind], area), is_required=kind == "load")

    def _add_area(self, area: str, name: str, is_first: bool) -> None:
        reading, place = self.reading, self.files.place(f"input/misc-gen/miscgen-{area}.txt")
        other_mw = self.files.matrix(f"input/misc-gen/miscgen-{area}.txt", HOURS)[reading.hours].sum(axis=1)
        reserves_mw = self.files.matrix(f"input/reserves/{area}.txt", HOURS, np.zeros(4))[reading.hours].T
        load_mw = plain(self._stored("load", area) + reserves_mw[DSM] + np.maximum(-other_mw, 0))
        holds = reading.is_adequacy_mode and reading.optimization.truth("include-primaryreserve", True)
        reserve_mw = reading.not_below_zero(reserves_mw[PRIMARY] * holds, "a primary reserve", name)
        for column, key, words in ((STRATEGIC, "strategicreserve", "strategic"), (DAY_AHEAD, "dayahead", "day-ahead")):
            if reserves_mw[column].any() and reading.optimization.truth(f"include-{key}", True):
                self.remarks.left_out(f"the {words} reserve", name)
        if area in reading.virtual_areas:
            self.remarks.add("areas with no cost of unserved energy are virtual, so their load is left out", name)
            load_mw, reserve_mw = plain(np.minimum(load_mw, 0)), 0.0
        if is_first:  # so that the study has all its years and hours, even if nothing varies
            load_mw = np.broadcast_to(load_mw, reading.shape).copy()
        file = self.files.place(f"input/load/series/load_{area}.txt")
        reading.add("areas", file, 0, name, load_mw=load_mw, operating_reserve_mw=reserve_mw)
        if np.any(other_mw > 0):
            fields = {"area": area, "kind": "miscellaneous", "capacity_mw": plain(np.maximum(other_mw, 0))}
            reading.add("units", place, 0, f"{name} miscellaneous", **fields)

    def _add_renewables(self, area: str, name: str) -> None:
        reading = self.reading
        for kind in self.aggregated:
            if np.any(output_mw := reading.not_below_zero(self._stored(kind, area), f"{kind} output", name)):
                file = self.files.place(f"input/{kind}/series/{kind}_{area}.txt")
                reading.add("units", file, 0, f"{name} {kind}", area=area, kind=kind, capacity_mw=output_mw)
        for cluster in (each for each in reading.clusters("renewables", area) if self.has_clusters and each.is_enabled):
            section, file = cluster.section, f"input/renewables/series/{area}/{cluster.id}/series.txt"
            layout.remark_on_keys(section, layout.RENEWABLE, "renewable clusters", cluster.name, self.remarks)
            meaning = section.choice("ts-interpretation", "power-generation", ("power-generation", "production-factor"))
            size_mw = section.count("unitcount", 1) * section.number("nominalcapacity")
            values = reading.hourly(file, ("r", area, cluster.id), is_required=True)
            output_mw = reading.not_below_zero(values, "an output", cluster.name)
            if np.any(output_mw := output_mw * (size_mw if meaning == "production-factor" else 1)):
                nameplate_mw = size_mw if np.max(output_mw) <= MAX_PROFILE_SHARE * size_mw else None
                fields = {"kind": cluster.kind("renewable"), "capacity_mw": output_mw, "nameplate_mw": nameplate_mw}
                reading.add("units", section.file, section.line, cluster.name, area=area, **fields)

    def _add_network(self, constraints: list[Constraint]) -> bool:
        """Says whether it has interfaces."""
        reading, links = self.reading, [link for own in self.links.values() for link in own]
        ties = {(link.start, link.end): tie_fields(reading, link) for link in links}
        binding = Constraints(reading, ties)
        for constraint in constraints:
            binding.read(constraint)
        interfaces = list(binding.interfaces())
        for link, fields in zip(links, ties.values(), strict=True):
            reading.add("ties", link.section.file, link.section.line, **fields)
        for section, fields in interfaces:
            reading.add("interfaces", section.file, section.line, **fields)
        return bool(interfaces)

    def _settings(self, has_interfaces: bool) -> dict[str, Any]:
        reading, weights = self.reading, self.reading.years.weights
        has_patch = reading.settings["adequacy patch"].truth("include-adq-patch")
        if has_patch:
            self.remarks.add("not modelled, but each area serves itself first", "the adequacy patch")
        settings: dict[str, Any] = {"loss_sharing": has_interfaces and not has_patch}
        if settings["loss_sharing"]:
            log.warning(
                "%s: loss sharing is on, because under binding constraints Antares may shed load in one area to serve "
                "more in another. Areas then lose load more often than in Antares, and less each time.",
                self.files.source,
            )
        if reading.start != COMMON_YEAR:
            settings |= {"start": reading.start, "skips_leap_day": True}
        if len(weights) > 1:
            settings["weather_names"] = [f"MC year {year + 1}" for year in weights]
        if len(set(weights.values())) > 1:
            settings["weather_weights"] = [weight / sum(weights.values()) for weight in weights.values()]
        return settings

    def _remark_on_the_rest(self, hydro_sections: list[str]) -> None:
        reading = self.reading
        for name, fields in layout.SETTINGS.items():
            layout.remark_on_keys(reading.settings[name], fields, "generaldata.ini", "generaldata.ini", self.remarks)
        for name in (name for name in hydro_sections if layout.HYDRO.use_of(name.replace(" ", "_")) is Use.UNKNOWN):
            self.remarks.unknown("sections of hydro.ini", name)
        for name in self.files.names_in("input"):
            if layout.INPUT_FOLDERS.use_of(name) is Use.UNKNOWN and not name.startswith("."):
                self.remarks.unknown("parts of input", name)
        for prefix in sorted(reading.years.chosen_prefixes - USED_PREFIXES):
            self.remarks.add("not modelled: the lines of the scenario builder that begin with", prefix)
        if len(set(reading.unserved_costs.values()) - {0}) > 1:
            self.remarks.add("not modelled, so no area is served before another", "unequal costs of unserved energy")

    def read(self) -> Study:
        """Raises InputError for a study that cannot be read."""
        reading, constraints = self.reading, constraints_of(self.reading)
        if reading.virtual_areas == reading.areas.keys():
            remedy = "Give one under [unserverdenergycost] to each area whose load counts"
            file = self.files.place("input/thermal/areas.ini")
            raise refusal("no area has a cost of unserved energy, so all are virtual", remedy, file)
        self._refuse_generated_series()
        self._draw_columns(constraints)
        hydro = self.files.ini("input/hydro/hydro.ini")
        for number, (area, name) in enumerate(reading.areas.items()):
            self._add_area(area, name, is_first=not number)
            self._add_renewables(area, name)
            add_thermal(reading, area)
            Hydro(reading, hydro, area).add()
            for store in (store for store in reading.clusters("st-storage", area) if store.is_enabled):
                add_short_term_store(reading, store)
        settings = self._settings(self._add_network(constraints))
        reading.draft.set_settings(reading.draft.place(reading.general.file), settings, {})
        reading.draft.title = printable(reading.header.text("caption", self.files.source.stem))
        self._remark_on_the_rest([section.name.lower() for section in hydro.sections])
        self.remarks.warn()
        reading.names.warn(self.files.source)
        return reading.draft.finish()


def read_antares(path: Path) -> Study:
    """Read a study, from its study.antares or from a zip of its folder."""
    with opened(path) as files:
        return AntaresReader(Reading(files)).read()
