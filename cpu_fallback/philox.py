"""Counter-based random numbers: any draw can be made alone, from its key and its address."""

import numpy as np

from cpu_fallback.model import BYTES_PER_BLOCK, Array, Model

MULTIPLIER = np.uint64(0xD256D193)
KEY_STEP = np.uint64(0x9E3779B9)
LOW = np.uint64(0xFFFFFFFF)
HALF = np.uint64(32)
ROUNDS = 10
CACHE_DRAWS = 16_384

# The top two bits of an address say what the draw is for.
COARSE = 0
FINE = 1 << 30
SEVERITY = 2 << 30


def philox2x32(key: Array, left: Array, right: Array) -> Array:
    """Philox2x32-10, in place on flat uint64 arrays of 32-bit words. Returns `left << 32 | right`."""
    product = np.empty_like(left)
    for _ in range(ROUNDS):
        np.multiply(left, MULTIPLIER, out=product)
        np.right_shift(product, HALF, out=left)
        left ^= right
        left ^= key
        left &= LOW
        key += KEY_STEP
        product, right = right, product
    left <<= HALF
    right &= LOW
    left |= right
    return left


def draw(keys: Array, stream: Array | int, year: Array | int, address: Array | int) -> Array:
    """64 bits for each stream, year and address, which broadcast together."""
    key, salt = keys[:, 0][stream], keys[:, 1][stream]
    left = np.asarray(address, np.int64).view(np.uint64) ^ (salt & LOW)
    right = np.asarray(year, np.int64).view(np.uint64) ^ (salt >> HALF)
    shape = np.broadcast_shapes(left.shape, right.shape)
    left, right = (np.ascontiguousarray(np.broadcast_to(word, shape)).ravel() for word in (left, right))
    left, right = np.require(left, requirements="W"), np.require(right, requirements="W")
    each = np.broadcast_to(key, shape).ravel() if np.ndim(key) else None
    for first in range(0, len(left), CACHE_DRAWS):
        part = slice(first, first + CACHE_DRAWS)
        philox2x32(np.full(1, key) if each is None else each[part].copy(), left[part], right[part])
    return left.reshape(shape)


def fine_bits(model: Model, component: Array | int, year: Array, draw_number: Array) -> Array:
    return (draw(model.stream_key, component, year, draw_number | FINE) >> HALF).view(np.int64)


def draw_coarse_bytes(model: Model, first_year: int, out: Array) -> None:
    """Fill `out[drawn source, year, draw]` from NumPy's Philox4x64, which is fastest for consecutive draws."""
    years_per_call = max(1, 2**18 // out.shape[2])
    for row, source in enumerate(np.flatnonzero(model.table_row[: model.source_count] >= 0)):
        generator = np.random.Philox(key=model.stream_key[source], counter=first_year * model.blocks_per_year)
        for first in range(0, out.shape[1], years_per_call):
            target = out[row, first : first + years_per_call]
            target.view(np.uint64)[:] = generator.random_raw((len(target), model.blocks_per_year * BYTES_PER_BLOCK // 8))
