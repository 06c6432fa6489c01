"""Counter-based random numbers: any draw can be made alone, from its key and its address."""

import numpy as np

from gpu_narp.model import Array, Model
from gpu_narp.model.constants import FINE, PHILOX_KEY_STEP, PHILOX_MULTIPLIER, PHILOX_ROUNDS

MULTIPLIER = np.uint64(PHILOX_MULTIPLIER)
KEY_STEP = np.uint64(PHILOX_KEY_STEP)
LOW = np.uint64(0xFFFFFFFF)
HALF = np.uint64(32)
CACHE_DRAWS = 16_384


def philox2x32(key: Array, left: Array, right: Array) -> Array:
    """Philox2x32-10, in place on uint64 arrays of 32-bit words. Returns `left << 32 | right`."""
    product = np.empty_like(left)
    for _ in range(PHILOX_ROUNDS):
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
    """The low 32 bits of a component's draws. The arguments broadcast."""
    return (draw(model.outages.stream_key, component, year, draw_number | FINE) >> HALF).view(np.int64)
