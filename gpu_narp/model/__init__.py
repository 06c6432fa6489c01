"""The contract between a study and the engines: the arrays, constants and memory that kernels and twins share.

This is the bottom layer, and needs only NumPy. The device's structs and constants are generated from it.
"""

from gpu_narp.model.arrays import Array, expand
from gpu_narp.model.groups import (
    Arcs,
    Areas,
    Causes,
    Elimination,
    Intact,
    Model,
    Neighbourhoods,
    Network,
    Outages,
    Rating,
    Sources,
    Stores,
    Tables,
    Walkers,
)
from gpu_narp.model.states import States, StorageBounds, load_at_level

__all__ = [
    "Arcs",
    "Areas",
    "Array",
    "Causes",
    "Elimination",
    "Intact",
    "Model",
    "Neighbourhoods",
    "Network",
    "Outages",
    "Rating",
    "Sources",
    "States",
    "StorageBounds",
    "Stores",
    "Tables",
    "Walkers",
    "expand",
    "load_at_level",
]
