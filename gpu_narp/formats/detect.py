"""Works out which format a path holds."""

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, TypeAlias

from gpu_narp.errors import log, refusal, suggest
from gpu_narp.files import bundled
from gpu_narp.formats.antares.files import HEADER_FILE
from gpu_narp.formats.antares.reader import read_antares
from gpu_narp.formats.examples import examples
from gpu_narp.formats.matpower.reader import read_matpower
from gpu_narp.formats.narp.card_layouts import CARDS
from gpu_narp.formats.narp.cards import read_cards
from gpu_narp.formats.narp.deck import read_deck
from gpu_narp.formats.native.layout import SETTINGS_SHEET, STUDY_FILE
from gpu_narp.formats.native.reader import read_native
from gpu_narp.formats.pras.reader import is_pras, read_pras
from gpu_narp.formats.psse.case import read_psse
from gpu_narp.formats.pypsa.network import is_network, read_network, read_pypsa
from gpu_narp.formats.tables.sources import TABLE_SUFFIXES
from gpu_narp.formats.tables.text import TEXT_SUFFIXES, check_allowed, confined_to, files_in
from gpu_narp.formats.tables.workbook import WORKBOOK_SUFFIXES, Workbook, is_workbook
from gpu_narp.study import Study
from gpu_narp.study.cautions import warn_once
from gpu_narp.study.target_year import has_dates, in_year, notice_of_dates

StudyLike: TypeAlias = Study | str | os.PathLike[str] | Mapping[str, Any]

WHAT_TO_GIVE = (
    "Give a folder with units.csv, NARP's cards or INPUTB; a workbook; an Antares study; or a PRAS, MATPOWER, PSS/E or "
    "PyPSA file"
)
READERS = {
    "native": read_native,
    "cards": lambda path: read_cards(path.parent),
    "deck": read_deck,
    "pras": read_pras,
    "matpower": read_matpower,
    "pypsa": read_pypsa,
    "antares": read_antares,
    "psse": read_psse,
}


def _format_of(path: Path, is_chosen: bool) -> str | None:
    name = path.name.lower().replace(" ", "").removesuffix(".txt")
    stem, suffix = name.partition(".")[0], Path(name).suffix
    if is_chosen and is_pras(path):
        return "pras"
    if name == STUDY_FILE or (is_chosen and suffix in (".toml", *WORKBOOK_SUFFIXES)):
        return "native"
    if name == stem + suffix and suffix in TEXT_SUFFIXES and (stem.upper() in CARDS or stem == "inputb"):
        return "deck" if stem == "inputb" else "cards"
    if suffix == ".m" and not is_chosen:
        check_allowed(path)
        with path.open("rb") as file:
            return "matpower" if b"mpc" in file.read(2**16).replace(b"\0", b"") else None
    if is_chosen and (kind := {".nc": "pypsa", ".zip": "antares", ".antares": "antares", ".raw": "psse"}.get(suffix)):
        return kind
    return {".pras": "pras", ".m": "matpower"}.get(suffix)


def _is_table_of_units(path: Path) -> bool:
    return path.name.lower().removesuffix(".txt") in ("units", *(f"units{suffix}" for suffix in TABLE_SUFFIXES))


def _has_settings(path: Path) -> bool:
    return is_workbook(path) and SETTINGS_SHEET in Workbook(path).names


def _only_if_alone(folder: Path) -> dict[object, tuple[str, Path]]:
    """Workbooks, HDF5 files and bare tables often lie beside a study, so they count only where there is no other."""
    if (folder / HEADER_FILE).is_file():
        return {folder: ("antares", folder / HEADER_FILE)}
    if (folder / "buses.csv").is_file():
        return {folder: ("pypsa", folder)}
    files = [file for file in files_in(folder) if not file.name.startswith("~$") and file.stem != "results"]
    has_tables = any(map(_is_table_of_units, files))
    found: dict[object, tuple[str, Path]] = {}
    for file in files:
        suffix = file.suffix.lower()
        if suffix == ".nc":
            found[file] = "pypsa", file
        elif suffix in WORKBOOK_SUFFIXES and (not has_tables or _has_settings(file)):
            found[file] = "native", file
    if not found and has_tables:
        return {folder: ("native", folder / STUDY_FILE)}
    found = found or {file: ("pras", file) for file in files if is_pras(file)}
    return found or {file: ("psse", file) for file in files if file.suffix.lower() == ".raw"}


def locate(source: str | os.PathLike[str]) -> tuple[str, Path]:
    """The format of a study, and the file that stands for it."""
    if not isinstance(source, str | os.PathLike):
        raise refusal(f"a {type(source).__name__} is not a study", "Give a Study, a path or an example's name")
    path = Path(source).expanduser()
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        if str(source) not in examples():
            raise refusal("there is no such file, folder or example", suggest(str(source), examples()), source)
        path = examples()[str(source)]
    if not path.is_dir():
        if (kind := _format_of(path, is_chosen=True)) is None:
            raise refusal("this is not a study", WHAT_TO_GIVE, path)
        return kind, path
    found: dict[object, tuple[str, Path]] = {}
    for file in files_in(path):
        if kind := _format_of(file, is_chosen=False):
            found.setdefault(kind if kind == "cards" else file, (kind, file))
    if not found and str(source) in examples():  # a folder of results may have an example's name
        return "native", examples()[str(source)] / STUDY_FILE
    if not (found := found or _only_if_alone(path)):
        raise refusal("the folder holds no study", WHAT_TO_GIVE, path)
    if len(found) > 1:
        names = " and ".join(file.name for _, file in list(found.values())[:3])
        raise refusal(f"the folder holds different studies ({names})", "Name the file of the one that you mean", path)
    return next(iter(found.values()))


def matpower_file(source: StudyLike) -> Path | None:
    """The file of a study that is a MATPOWER case, which holds more than the study does."""
    if isinstance(source, str | os.PathLike) and (found := locate(source))[0] == "matpower":
        return found[1]
    return None


def reading_within(folders: Sequence[str | os.PathLike[str]] | None) -> AbstractContextManager[None]:
    """No file outside these folders and the examples is read. With None, any may be."""
    return nullcontext() if folders is None else confined_to([*map(Path, folders), bundled("configs")])


def _read(source: StudyLike, within: Sequence[str | os.PathLike[str]] | None = None) -> Study:
    if isinstance(source, Study):
        return source
    if isinstance(source, Mapping):
        from gpu_narp.formats.native.frames import read_frames

        return read_frames(source)
    if is_network(source):
        return read_network(source)
    with reading_within(within):
        kind, path = locate(source)
        return READERS[kind](path)


def load_study(
    source: StudyLike, *, within: Sequence[str | os.PathLike[str]] | None = None, target_year: int | None = None
) -> Study:
    """Read a study in any supported format.

    Args:
        source: a folder, a file, or the name of a packaged example. It may also be a `pypsa.Network`, or a
            dictionary of pandas frames as `Study.to_frames` gives. A `Study` is returned as it is.
        within: for files that you do not trust: read nothing outside these folders and the examples.
        target_year: give the study of that year: the resources in service then, and its load. It has no dates.

    Returns:
        The validated study.

    Raises:
        InputError: with every problem that was found, each with its file, row, field and remedy.

    >>> [area.name for area in load_study("five-area").areas]
    ['A1', 'A2', 'A3', 'A4', 'A5']
    """
    study = _read(source, within)
    if target_year is not None:
        given, study = study, in_year(study, target_year)
        if not has_dates(given) and given.settings.target_year != target_year:
            log.warning(
                "The study has no in_service_year, retirement_year or growth, so its target year changes nothing."
            )
    warn_once(study)
    return study


def study_to_assess(source: StudyLike, target_year: int | None) -> Study:
    """The study of the year that is asked for, or of its own target year. With neither, it stands as it is."""
    study = _read(source)
    year = study.settings.target_year if target_year is None else target_year
    if year is None and has_dates(study):
        log.warning("%s", notice_of_dates(study))
    is_of_that_year = year == study.settings.target_year and not has_dates(study)
    return load_study(study, target_year=None if is_of_that_year else year)
