"""The validated model of a system and its settings. It knows no file."""

from gpu_narp.study.grid import Area, Contract, Interface, Tie, TieDerating, TieState
from gpu_narp.study.resources import DemandResponse, PlannedOutage, Store, Unit
from gpu_narp.study.settings import Convergence, Coordination, ForecastLevel, Reporting, Settings
from gpu_narp.study.system import Study

__all__ = [
    "Area",
    "Contract",
    "Convergence",
    "Coordination",
    "DemandResponse",
    "ForecastLevel",
    "Interface",
    "PlannedOutage",
    "Reporting",
    "Settings",
    "Store",
    "Study",
    "Tie",
    "TieDerating",
    "TieState",
    "Unit",
]
