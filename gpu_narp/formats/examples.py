"""The studies that ship with the package."""

import tomllib
from pathlib import Path

from gpu_narp.errors import refusal, suggest
from gpu_narp.files import bundled, claim_folder, write_together
from gpu_narp.folder_lock import locked_folder
from gpu_narp.formats.native.layout import STUDY_FILE
from gpu_narp.formats.tables.text import files_in, read_text

CANDIDATES_FOLDER = "candidates"  # inside an example that has some


def examples() -> dict[str, Path]:
    """The folder of each example, by name."""
    return {path.parent.name: path.parent for path in sorted(bundled("configs").glob(f"*/{STUDY_FILE}"))}


def example_titles() -> dict[str, str]:
    """The examples that ship with the package. Any function that takes a study takes one of their names.

    Returns:
        The title of each, by name.

    >>> "five-area" in example_titles()
    True
    """
    return {name: tomllib.loads(read_text(folder / STUDY_FILE))["title"] for name, folder in examples().items()}


def copy_example(name: str, folder: Path, overwrite: bool) -> None:
    """Copy an example's files to a folder."""
    if name not in examples():
        raise refusal(f"there is no example '{name}'", suggest(name, examples()))
    inner = [CANDIDATES_FOLDER] * (examples()[name] / CANDIDATES_FOLDER).is_dir()
    files = {folder / own: files_in(examples()[name] / own) for own in (".", *inner)}
    with locked_folder(folder):
        for target, paths in files.items():
            claim_folder(target, [path.name for path in paths], overwrite)
        for target, paths in files.items():
            write_together(target, {path.name: path.read_bytes() for path in paths})
