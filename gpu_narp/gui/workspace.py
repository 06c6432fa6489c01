"""The folders that the window may read and write."""

import io
import os
import re
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path, PurePosixPath

import gpu_narp

UPLOADS, RESULTS = "uploads", "results"
RESULTS_FILE, ANTARES_FILE = "results.json", "study.antares"
MAX_UNPACKED_BYTES, MAX_UNPACKED_FILES = 2**30, 1000
MAX_LISTED = 200
STUDY_SUFFIXES = (".toml", ".xlsx", ".xls", ".ods", ".pras", ".h5", ".hdf5", ".m", ".nc", ".raw")
STUDY_STEMS = ("study", "units", "zzmc", "inputb", "buses")  # of a file that shows its folder to be a study


class Refusal(gpu_narp.NarpError):
    """What the window itself cannot do, and what to do instead."""


def _real(path: Path) -> Path:
    if "\0" in str(path):
        raise Refusal("That is not a usable path.")
    return Path(os.path.realpath(path))


def plain_name(text: str) -> str:
    """Some text as the name of a file, with no folder in it."""
    return re.sub(r"[^\w .()-]+", "_", PurePosixPath(text.replace("\\", "/")).name).strip(". ")[:100] or "study"


class Workspace:
    """Everything under `root` may be read and written. The study that the window was given may be read."""

    def __init__(self, root: Path, given: str | None = None) -> None:
        self.root = _real(root)
        self.readable = [self.root]
        if given is not None and (path := _real(self.root / Path(given).expanduser())).exists():
            self.readable.append(path if path.is_dir() else path.parent)

    def _within(self, name: str, folders: list[Path]) -> Path:
        path = _real(self.root / name.strip())
        if not any(map(path.is_relative_to, folders)):
            raise Refusal(
                f"{name} lies outside {self.root}, the folder that the window was started in. Choose a place under it, "
                "or start gpu-narp gui in another folder."
            )
        return path

    def to_read(self, name: str) -> Path:
        """The path that a user has typed. Raises Refusal if it may not be read."""
        return self._within(name, self.readable)

    def to_write(self, name: str) -> Path:
        """The same for a folder to write in."""
        if not name.strip():
            raise Refusal("Name a folder to write in.")
        return self._within(name, [self.root])

    def shown(self, path: Path) -> str:
        """A path as a command that is run in `root` would give it."""
        return path.relative_to(self.root).as_posix() if path.is_relative_to(self.root) else str(path)

    def new_folder(self, parent: str, name: str) -> Path:
        """A folder that is not there yet. It is not made."""
        names = (plain_name(name) + (f"-{number}" if number > 1 else "") for number in count(1))
        return next(path for path in (self.to_write(f"{parent}/{own}") for own in names) if not path.exists())

    def findings(self) -> list[str]:
        """What looks like a study or saved results, near the top of `root`."""
        found: dict[str, None] = {}
        for visited, (folder, folders, files) in enumerate(os.walk(self.root)):
            depth = len(Path(folder).relative_to(self.root).parts)
            folders[:] = sorted(name for name in folders if depth < 2 and not name.startswith((".", "_")))
            for file in sorted(Path(folder, name) for name in files):
                if file.stem.lower() in STUDY_STEMS:
                    found[self.shown(file.parent)] = None
                elif file.name == RESULTS_FILE or (
                    file.suffix.lower() in STUDY_SUFFIXES[1:] and not file.with_suffix(".json").exists()
                ):
                    found[self.shown(file)] = None
            if len(found) >= MAX_LISTED or visited > 10 * MAX_LISTED:
                break
        return list(found)

    @contextmanager
    def uploaded(self, files: dict[str, bytes]) -> Iterator[Path]:
        """Save files in a new folder, and give what is to be opened. They stay only if that succeeds."""
        if not files:
            raise Refusal("Choose at least one file.")
        folder = self.new_folder(UPLOADS, Path(plain_name(next(iter(files)))).stem)
        contents = [(plain_name(name), own) for each in files.items() for name, own in _unpacked(*each)]
        if len({name.casefold() for name, _ in contents}) < len(contents):
            raise Refusal("Two of the files have one name. Upload the files of one study, with no folders in it.")
        folder.mkdir(parents=True)
        try:
            for name, content in contents:
                with (folder / name).open("xb") as file:
                    file.write(content)
            yield folder / contents[0][0] if len(contents) == 1 else folder
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            with suppress(OSError):  # it holds other uploads
                folder.parent.rmdir()
            raise

    def zipped(self, folder: Path, suffixes: tuple[str, ...]) -> bytes:
        """Some of the files of a folder."""
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in sorted(file for file in folder.iterdir() if file.suffix in suffixes and file.is_file()):
                archive.write(self.to_read(str(file)), file.name)
        return content.getvalue()


def _unpacked(name: str, content: bytes) -> list[tuple[str, bytes]]:
    if not name.lower().endswith(".zip"):
        return [(name, content)]
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if any(PurePosixPath(own).name == ANTARES_FILE for own in archive.namelist()):
                return [(name, content)]  # it has folders, and is read as it is
            members = [own for own in archive.infolist() if not own.is_dir() and "__MACOSX" not in own.filename]
            if len(members) > MAX_UNPACKED_FILES or sum(own.file_size for own in members) > MAX_UNPACKED_BYTES:
                raise Refusal(f"{name} holds more than {MAX_UNPACKED_FILES:,} files or 1 GB. Zip just one study.")
            return [(member.filename, archive.read(member)) for member in members]
    except (zipfile.BadZipFile, RuntimeError, NotImplementedError) as error:
        raise Refusal(f"{name} cannot be unpacked ({error}). Zip it again, with no password.") from None
