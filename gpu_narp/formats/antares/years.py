"""The Monte Carlo years of a study, and the column of each series that Antares gives to each of them."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from gpu_narp.errors import refusal
from gpu_narp.formats.antares.ini import Entry, Ini, Section, as_number, id_of
from gpu_narp.study.fields import Array

MAX_YEARS = 100_000
MAX_DRAWS = 50_000_000
DEFAULT_SEED = 5_005_489
# By the name of a kind in generaldata.ini, its prefix in the scenario builder. Shared draws are made in this order.
PREFIXES = {"load": "l", "hydro": "h", "wind": "w", "thermal": "t", "solar": "s", "renewables": "r", "ntc": "ntc"}
NAMES_BEFORE_YEAR = {"ntc": 2}  # in a line of the scenario builder; the others have one

Key: TypeAlias = tuple[str, ...]  # a line of the scenario builder without its year, such as ("t", area, cluster)


class Drawn(NamedTuple):
    """A series for which Antares draws a column. A cluster that is disabled uses up a draw in any case."""

    key: Key
    is_enabled: bool = True


def _year_in(section: Section, entry: Entry, text: str) -> int:
    if not text.strip().isdecimal() or len(text) > 20:
        remedy = "Give a whole number, with 0 for the first"
        raise refusal(f"'{text[:40]}' is not a year", remedy, section.file, entry.line, entry.key)
    return int(text)


def _playlist(settings: Ini, count: int) -> dict[int, float]:
    """The weight of each year that is played. Years count from 0."""
    playlist = settings["playlist"]
    if not settings["general"].truth("user-playlist"):
        return dict.fromkeys(range(count), 1.0)
    is_played, weight = dict.fromkeys(range(count), playlist.truth("playlist_reset", True)), dict[int, float]()
    for entry in playlist.entries:
        if (key := entry.key.replace(" ", "")) in ("playlist_year+", "playlist_year-"):
            is_played[_year_in(playlist, entry, entry.value)] = key.endswith("+")
        elif key == "playlist_year_weight":
            year, _, text = entry.value.partition(",")
            if (own := as_number(text)) is None or own < 0:
                remedy = "Give a year and a weight of 0 or more, such as 1,2.5"
                raise refusal(f"'{text[:40]}' is not a weight", remedy, playlist.file, entry.line, entry.key)
            weight[_year_in(playlist, entry, year)] = own
    played = {year: weight.get(year, 1.0) for year in range(count) if is_played[year]}
    if not any(played.values()):
        raise playlist.refusal("playlist_year", "no year of the playlist has any weight", "Add one to it")
    return played


def _active_rules(settings: Ini, builder: Ini) -> Section:
    general = settings["general"]
    if not (general.truth("custom-scenario") or general.truth("custom-ts-numbers")) or not builder.sections:
        return Section(builder.file, "")
    name = general.text("active-rules-scenario", builder.sections[0].name).lower()
    return builder[builder.sections[0].name.lower() if len(builder.sections) == 1 else name]


class Years:
    """Call `draw` before `columns`.

    Attributes:
        weights: by each year that is played, counted from 0.
        is_derated: whether Antares would simulate one year with the mean of all columns.
    """

    def __init__(self, settings: Ini, builder: Ini) -> None:
        self._general, self._rules = settings["general"], _active_rules(settings, builder)
        self._seed = settings["seeds - mersenne twister"].count("seed-tsnumbers", DEFAULT_SEED, most=2**32 - 1)
        self.is_derated = self._general.truth("derated")
        count = self._general.count("nbyears", 1, 1, MAX_YEARS)
        self.weights = {0: 1.0} if self.is_derated else _playlist(settings, count)
        self._draws: dict[Key, Array] = {}  # [year that is played], from 0 to 1
        self._chosen: dict[Key, dict[int, Entry]] = {}
        for entry in self._rules.entries:
            prefix, *names = map(str.strip, entry.key.split(","))
            year = names.pop(min(NAMES_BEFORE_YEAR.get(prefix, 1), len(names) - 1)) if names else ""
            key = (prefix, *map(id_of, names))
            self._chosen.setdefault(key, {})[_year_in(self._rules, entry, year)] = entry

    @property
    def chosen_prefixes(self) -> set[str]:
        """Those that the scenario builder has."""
        return {key[0] for key in self._chosen}

    def _kinds(self, setting: str, kinds_in_use: Iterable[str]) -> list[str]:
        listed = self._general.words(setting) & set(kinds_in_use)
        return [prefix for kind, prefix in PREFIXES.items() if kind in listed]

    def draw(self, series: list[Drawn], kinds_in_use: Iterable[str]) -> None:
        """As Antares does, for all the series in its order. Each year begins with the draws that all areas share."""
        shared = self._kinds("intra-modal", kinds_in_use)
        own = [key for key, is_enabled in series if key[0] not in shared or not is_enabled]
        shape = max(self.weights) + 1, len(shared) + len(own)
        if shape[0] * shape[1] > MAX_DRAWS:
            raise self._general.refusal("nbyears", "there are too many years for so many series", "Use fewer")
        numbers = np.random.RandomState(self._seed).randint(2**32, size=shape, dtype=np.uint32)
        draws = (numbers[list(self.weights)] / (2**32 - 1)).T
        self._draws = dict(zip(own, draws[len(shared) :], strict=True))
        self._draws |= {key: draws[shared.index(key[0])] for key, _ in series if key[0] in shared}

        linked, of_area = set(self._kinds("inter-modal", kinds_in_use)) - {"ntc"}, dict[str, Array]()
        for key in (key for key, is_enabled in series if is_enabled and key[0] in linked):
            self._draws[key] = of_area.setdefault(key[1], self._draws[key])

    def is_known(self, key: Key) -> bool:
        """Whether Antares's own choice of columns for a series can be told."""
        return key in self._draws or self.weights.keys() <= self._chosen.get(key, {}).keys()

    def columns(self, key: Key, width: int) -> Array:
        """[year that is played], from 0. A series that has no draw takes its columns in turn."""
        draws = self._draws.get(key)
        columns = np.array(list(self.weights)) % width if draws is None else np.minimum(draws * width, width - 1)
        columns, chosen = columns.astype(np.int64), self._chosen.get(key, {})
        for at, entry in ((at, chosen[year]) for at, year in enumerate(self.weights) if year in chosen):
            if (column := as_number(entry.value)) is None or column not in range(width + 1):
                cause = f"there is no column '{entry.value[:40]}' in that series"
                raise refusal(cause, f"Give 1 to {width}", self._rules.file, entry.line, entry.key)
            columns[at] = column - 1 if column else columns[at]
        return np.asarray(columns)

    def levels(self, area: str) -> list[float]:
        """The initial levels of a reservoir that the scenario builder gives in the years that are played."""
        chosen = self._chosen.get(("hl", area), {})
        return [self._rules.number(chosen[year].key, most=1) for year in self.weights if year in chosen]
