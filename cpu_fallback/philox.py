"""Counter-based random numbers: any draw can be made alone, from its key and its address."""

import numpy as np

from cpu_fallback.model import Array, Model

MULTIPLIER = np.uint64(0xD256D193)
KEY_STEP = np.uint64(0x9E3779B9)
LOW = np.uint64(0xFFFFFFFF)
HALF = np.uint64(32)
ROUNDS = 10
CACHE_DRAWS = 16_384

# The top two bits of an address say what the draw is for.
FINE = 1 << 30
SEVERITY = 2 << 30
CELL = 3 << 30


def philox2x32(key: Array, left: Array, right: Array) -> Array:
    """Philox2x32-10, in place on uint64 arrays of 32-bit words. Returns `left << 32 | right`."""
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
    key, salt = np.array(keys[:, 0][stream], ndmin=1), keys[:, 1][stream]
    shape = np.broadcast(key, year, address).shape
    left, right = np.empty(shape, np.uint64), np.empty(shape, np.uint64)
    np.bitwise_xor(np.asarray(address, np.int64).view(np.uint64), salt & LOW, out=left)
    np.bitwise_xor(np.asarray(year, np.int64).view(np.uint64), salt >> HALF, out=right)
    rows = max(1, CACHE_DRAWS // max(1, left[:1].size))
    for first in range(0, len(left), rows):
        part = slice(first, first + rows)
        philox2x32(key[part] if len(key) > 1 else key.copy(), left[part], right[part])
    return left


def fine_bits(model: Model, component: Array | int, year: Array, draw_number: Array) -> Array:
    return (draw(model.stream_key, component, year, draw_number | FINE) >> HALF).view(np.int64)
