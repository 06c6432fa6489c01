"""The validated model of a system and its settings. It knows no file."""

from gpu_narp.study.candidate import Candidate
from gpu_narp.study.grid import Area, Contract, Tie, TieDerating, TieState
from gpu_narp.study.hydro import HydroPlant
from gpu_narp.study.joint_limits import FlowLimit, Interface
from gpu_narp.study.outages import CommonCause
from gpu_narp.study.resources import DemandResponse, PlannedOutage, Store, Unit
from gpu_narp.study.seasons import Season
from gpu_narp.study.settings import Convergence, Coordination, Criteria, ForecastLevel, Reporting, Settings
from gpu_narp.study.system import Study
from gpu_narp.study.weather import CurvePoint

__all__ = [
    "Area",
    "Candidate",
    "CommonCause",
    "Contract",
    "Convergence",
    "Coordination",
    "Criteria",
    "CurvePoint",
    "DemandResponse",
    "FlowLimit",
    "ForecastLevel",
    "HydroPlant",
    "Interface",
    "PlannedOutage",
    "Reporting",
    "Season",
    "Settings",
    "Store",
    "Study",
    "Tie",
    "TieDerating",
    "TieState",
    "Unit",
]
