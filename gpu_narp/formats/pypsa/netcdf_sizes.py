"""Checks the sizes that a netCDF file declares, before PyPSA makes room for them."""

from pathlib import Path
from typing import Any, NamedTuple

from gpu_narp.errors import refusal
from gpu_narp.study.limits import MAX_ROWS, MAX_SERIES_VALUES, MAX_STEPS

MAX_VALUES = 4 * MAX_SERIES_VALUES
VALUE_BYTES = 8
SMALL_BYTES = 2**23
MAX_COMPRESSION = 5000  # deflate's is about 1,000


class Variable(NamedTuple):
    """As it is declared."""

    name: str
    length: int  # of its first axis
    values: int
    size: int  # in bytes
    most_stored: int  # the bytes that what the file holds of it could unpack to


def _variables(path: Path) -> list[Variable]:
    """A netCDF-4 file is HDF5. A classic one is never compressed."""
    import h5py

    def declared(name: str, array: Any, most_stored: int) -> Variable:
        values = int(array.size or 0)
        return Variable(name, (*(array.shape or ()), 1)[0], values, values * array.dtype.itemsize, most_stored)

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            arrays = {name: own for name, own in file.items() if isinstance(own, h5py.Dataset)}
            return [declared(name, own, MAX_COMPRESSION * own.id.get_storage_size()) for name, own in arrays.items()]
    import netCDF4

    with netCDF4.Dataset(path) as file:
        return [declared(name, own, path.stat().st_size) for name, own in file.variables.items()]


def check_declared_sizes(path: Path) -> None:
    """Raises InputError if they are beyond the limits, or if the file cannot hold what it declares."""
    variables = _variables(path)
    for each in variables:
        most = MAX_ROWS if each.name.endswith("_i") else MAX_STEPS  # the first are the names of components
        if each.length > most:
            cause = f"it declares {each.length:,} entries, but the limit is {most:,}"
            raise refusal(cause, "Use a smaller network, or fewer snapshots", path, field=each.name)
    values = sum(max(each.values, each.size // VALUE_BYTES) for each in variables)
    if values > MAX_VALUES:
        raise refusal(f"it declares {values:,} values, but the limit is {MAX_VALUES:,}", "Use a smaller network", path)
    hollow = [each for each in variables if each.size > each.most_stored]
    if sum(each.size for each in hollow) > SMALL_BYTES:
        largest = max(hollow, key=lambda each: each.size)
        cause = f"it declares {largest.values:,} values, but does not store them"
        raise refusal(cause, "Export it again from PyPSA", path, field=largest.name)
