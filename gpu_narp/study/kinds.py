"""The kinds of resources, and the size of each."""

import numpy as np

from gpu_narp.study.grid import Tie
from gpu_narp.study.hydro import HydroPlant
from gpu_narp.study.resources import DemandResponse, Store, Unit

NO_KIND = {Unit: "units", Store: "stores", HydroPlant: "hydro", DemandResponse: "demand response", Tie: "ties"}


def kind_of(resource: Unit | Store | HydroPlant | DemandResponse | Tie) -> str:
    """Its own, or without one that of its table."""
    return resource.kind or next(kind for part, kind in NO_KIND.items() if isinstance(resource, part))


def shown_kind(resource: Unit | Store | HydroPlant | DemandResponse) -> str:
    """The same for a report, in which wind and sun should not pass for firm units even if they have no kind."""
    has_profile = isinstance(resource, Unit) and resource.canonical().has_capacity_series
    return "units with a profile" if has_profile and not resource.kind else kind_of(resource)


def installed_mw(resource: Unit | Store | HydroPlant | DemandResponse) -> float:
    """A unit's nameplate, or the most that another resource can give."""
    if isinstance(resource, Unit):
        return resource.installed_mw
    if isinstance(resource, HydroPlant):
        return float(np.max(resource.turbine_mw))
    return float(np.max(resource.max_output_mw if isinstance(resource, Store) else resource.power_mw))
