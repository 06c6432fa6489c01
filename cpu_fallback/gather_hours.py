"""Pick out the hours that the host needs."""

import numpy as np

from gpu_narp.model import Array


def gather_hours(status: Array, wanted: int, hours: Array, matrix: Array) -> tuple[Array, Array]:
    """The hours with the wanted status, and their columns of `matrix`."""
    columns = np.flatnonzero(status == wanted)
    return hours[columns], matrix.take(columns, axis=1)
