"""The contract between a study and the engines: the arrays, constants and memory that all engines share.

This is the bottom layer, and needs only NumPy. The device's structs and constants are generated from it.
"""

from gpu_narp.model.arrays import Array, expand
from gpu_narp.model.groups import Model, Rating, Stores
from gpu_narp.model.states import States, StorageBounds, load_at_level

__all__ = ["Array", "Model", "Rating", "States", "StorageBounds", "Stores", "expand", "load_at_level"]
