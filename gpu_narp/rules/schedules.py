"""What contracts and jointly owned units ask each area to export."""

import numpy as np

from gpu_narp.model import Array, Model, States


def scheduled_exports(states: States, margin: Array) -> Array:
    """Each area's schedule, except that an importer takes only what it lacks."""
    return np.asarray(np.maximum(states.schedule, np.minimum(margin, 0)))


def stores_back_schedule(model: Model, states: States) -> Array:
    """[hour]: whether an exporter owes more than its units have, and has stores or hydro plants to make that up."""
    areas = np.unique(model.stores.area[~model.stores.is_demand])
    return np.asarray((states.schedule[areas] > states.capacity[areas]).any(axis=0))
