"""Reads the series of an HDF5 dataset a block at a time. Most never change, and so need only one number."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_narp.study.fields import Array

BLOCK_VALUES = 2**22


def _blocks(dataset: Any) -> Iterator[tuple[slice, slice]]:
    """Steps and members. A block is whole chunks of the file, so that none is unpacked twice."""
    steps, members = dataset.shape
    chunk_steps, chunk_members = dataset.chunks or (1, members)
    width = min(members, max(1, BLOCK_VALUES // (chunk_steps * chunk_members)) * chunk_members)
    height = max(1, BLOCK_VALUES // (chunk_steps * width)) * chunk_steps
    for member in range(0, members, width):
        for step in range(0, steps, height):
            yield slice(step, step + height), slice(member, member + width)


def series_of(dataset: Any) -> Iterator[Array]:
    """Each column of a dataset [step, member], in its own type. One that never changes has a single value."""
    steps, members = dataset.shape
    if not members:
        return
    first, varying = dataset[0], dict[int, Array]()
    for own_steps, own_members in _blocks(dataset):
        block = dataset[own_steps, own_members]
        for at in np.flatnonzero((block != first[own_members]).any(axis=0)).tolist():
            member = own_members.start + at
            if member not in varying:
                varying[member] = np.full(steps, first[member])
            varying[member][own_steps] = block[:, at]
    for member in range(members):
        yield varying.pop(member, first[member : member + 1])
