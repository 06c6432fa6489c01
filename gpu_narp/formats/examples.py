"""The studies that ship with the package."""

from pathlib import Path

from gpu_narp.errors import refusal, suggest
from gpu_narp.files import bundled, claim_folder, write_whole
from gpu_narp.formats.native_layout import STUDY_FILE
from gpu_narp.formats.text import files_in


def examples() -> dict[str, Path]:
    """The folder of each example, by name."""
    return {path.parent.name: path.parent for path in sorted(bundled("configs").glob(f"*/{STUDY_FILE}"))}


def copy_example(name: str, folder: Path, overwrite: bool) -> None:
    """Copy an example's files to a folder."""
    if name not in examples():
        raise refusal(f"there is no example '{name}'", suggest(name, examples()))
    files = files_in(examples()[name])
    claim_folder(folder, [path.name for path in files], overwrite)
    for path in files:
        write_whole(folder / path.name, path.read_bytes())
