"""The draws of a source of capacity, made so that the few low ones can be found without making the rest.

For one step, sixteen consecutive years form a cell. The lowest of sixteen uniform numbers is 1 - w^(1/16) for a uniform
w, it falls in any of the years alike, and the others are uniform above it. So a 16-bit header for each cell, holding
the leading bits of w and the year, rules out most cells at once. Only arithmetic and square roots are used, which
every machine rounds alike.
"""

import numpy as np

from gpu_narp.model import Array, Model
from gpu_narp.model.constants import CELL, CELL_YEARS, DRAW_BITS, HEADER_LEVELS, HEADERS_PER_BLOCK
from gpu_narp.sampling.philox import HALF, draw, fine_bits


def _headroom(level: Array) -> Array:
    """One minus the lowest draw of a cell."""
    return np.sqrt(np.sqrt(np.sqrt(np.sqrt(1.0 - level / HEADER_LEVELS))))


HEADROOM = _headroom(np.arange(HEADER_LEVELS + 1.0))


def highest_header(trigger: Array) -> Array:
    """Above this header no draw of the cell is below the trigger."""
    level = np.searchsorted(-HEADROOM, trigger / 2.0**DRAW_BITS - 1.0, side="right") - 1
    return np.asarray(np.minimum(level, HEADER_LEVELS - 1) * CELL_YEARS + CELL_YEARS - 1, np.uint16)


def draw_headers(model: Model, first_year: int, years: int) -> list[Array]:
    """For each drawn source, [cell, draw], from NumPy's Philox4x64: the fastest for consecutive numbers."""
    first, last = first_year // CELL_YEARS, (first_year + years - 1) // CELL_YEARS
    shape = (last - first + 1, model.blocks_per_cell * HEADERS_PER_BLOCK // 4)
    return [
        np.random.Philox(key=key, counter=first * model.blocks_per_cell).random_raw(shape).view(np.uint16)
        if row >= 0
        else np.zeros(0, np.uint16)
        for key, row in zip(model.outages.stream_key[: model.sources.count], model.outages.table_row, strict=False)
    ]


def headroom(model: Model, source: Array | int, cell: Array, draw_number: Array, header: Array) -> Array:
    """One less the lowest draw of a cell, as a share. The header gives its leading bits."""
    bits = (draw(model.outages.stream_key, source, cell, draw_number | CELL) >> HALF).view(np.int64)
    return _headroom((header >> 4) + (bits + 0.5) / 2.0**32)


def own_share(model: Model, source: Array | int, year: Array, draw_number: Array, coarse: Array) -> Array:
    """The part of its cell's headroom that a year other than the lowest keeps."""
    return np.asarray(1.0 - (coarse + fine_bits(model, source, year, draw_number) / 2.0**32) / 256)


def as_draw(kept: Array) -> Array:
    """A draw as an integer, from the share of the range that lies above it."""
    return np.minimum((1.0 - kept) * 2.0**DRAW_BITS, 2.0**DRAW_BITS - 1).astype(np.int64)


def leading_byte(header: Array, coarse: Array, is_other: Array, upper: bool) -> Array:
    """The least, or the most, that the leading byte of a draw can be. `is_other` if it is not its cell's lowest."""
    share = np.subtract(256.0 - upper, coarse * is_other, dtype=float)
    if upper:
        share += ~is_other
    share *= HEADROOM[int(upper) :].take(header >> 4)
    return np.asarray(np.subtract(256.0 if upper else 256.0 - 1e-9, share, out=share), np.int64)
