"""The contract between a study and the engines: the arrays, constants and memory that all engines share.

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
    Sequential,
    Sources,
    Stores,
    Tables,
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
    "Sequential",
    "Sources",
    "States",
    "StorageBounds",
    "Stores",
    "Tables",
    "expand",
    "load_at_level",
]
