"""Multi-area power-system reliability: `load_study`, `assess`, and the analyses built on them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpu_narp.version import __version__

if TYPE_CHECKING:
    from gpu_narp.analyses.accreditation.accredit import accredit
    from gpu_narp.analyses.comparison import compare
    from gpu_narp.analyses.convolution import exact
    from gpu_narp.analyses.credit import capacity_credit
    from gpu_narp.analyses.expansion.expand import expand
    from gpu_narp.analyses.firm.target import firm_capacity
    from gpu_narp.analyses.perfect_foresight.foresight import foresight
    from gpu_narp.analyses.planning.margin import reserve_margin
    from gpu_narp.analyses.planning.outlook import outlook
    from gpu_narp.analyses.reduction.zonal import reduce_to_zones
    from gpu_narp.analyses.replaying.replay import replay
    from gpu_narp.analyses.scheduling import coordinate_maintenance, maintenance_schedule
    from gpu_narp.analyses.score import deliverability_score
    from gpu_narp.analyses.sweeps import sweep
    from gpu_narp.analyses.switching.restoration import restoration
    from gpu_narp.analyses.tie_value import corridors
    from gpu_narp.analyses.voltage_control.volt_var import volt_var
    from gpu_narp.analyses.zones import zone_to_zone
    from gpu_narp.api import assess, narpMain
    from gpu_narp.errors import InputError, NarpError
    from gpu_narp.formats import load_study, save_study
    from gpu_narp.formats.examples import example_titles
    from gpu_narp.reports.figures import plot
    from gpu_narp.reports.folder import save_results
    from gpu_narp.results import Estimate, Results, load_results
    from gpu_narp.simulation.progress import Progress
    from gpu_narp.study import (
        Area,
        Candidate,
        CommonCause,
        Contract,
        Convergence,
        Coordination,
        Criteria,
        CurvePoint,
        DemandResponse,
        FlowLimit,
        ForecastLevel,
        HydroPlant,
        Interface,
        PlannedOutage,
        Reporting,
        Season,
        Settings,
        Store,
        Study,
        Tie,
        TieDerating,
        TieState,
        Unit,
    )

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
    "Estimate",
    "FlowLimit",
    "ForecastLevel",
    "HydroPlant",
    "InputError",
    "Interface",
    "NarpError",
    "PlannedOutage",
    "Progress",
    "Reporting",
    "Results",
    "Season",
    "Settings",
    "Store",
    "Study",
    "Tie",
    "TieDerating",
    "TieState",
    "Unit",
    "__version__",
    "accredit",
    "assess",
    "capacity_credit",
    "compare",
    "coordinate_maintenance",
    "corridors",
    "deliverability_score",
    "exact",
    "example_titles",
    "expand",
    "firm_capacity",
    "foresight",
    "load_results",
    "load_study",
    "maintenance_schedule",
    "narpMain",
    "outlook",
    "plot",
    "reduce_to_zones",
    "replay",
    "reserve_margin",
    "restoration",
    "save_results",
    "save_study",
    "sweep",
    "volt_var",
    "zone_to_zone",
]

# Names are imported on first use, so that the command line starts at once.
_MODULES = {
    "analyses.accreditation.accredit": "accredit",
    "analyses.comparison": "compare",
    "analyses.convolution": "exact",
    "analyses.credit": "capacity_credit",
    "analyses.expansion.expand": "expand",
    "analyses.planning.margin": "reserve_margin",
    "analyses.planning.outlook": "outlook",
    "analyses.perfect_foresight.foresight": "foresight",
    "analyses.reduction.zonal": "reduce_to_zones",
    "analyses.replaying.replay": "replay",
    "analyses.scheduling": "coordinate_maintenance maintenance_schedule",
    "analyses.score": "deliverability_score",
    "analyses.sweeps": "sweep",
    "analyses.switching.restoration": "restoration",
    "analyses.firm.target": "firm_capacity",
    "analyses.tie_value": "corridors",
    "analyses.voltage_control.volt_var": "volt_var",
    "analyses.zones": "zone_to_zone",
    "api": "assess narpMain",
    "errors": "InputError NarpError",
    "formats": "load_study save_study",
    "formats.examples": "example_titles",
    "reports.figures": "plot",
    "reports.folder": "save_results",
    "simulation.progress": "Progress",
    "results": "Estimate Results load_results",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'gpu_narp' has no attribute '{name}'")
    module = next((module for module, names in _MODULES.items() if name in names.split()), "study")
    return getattr(import_module(f"gpu_narp.{module}"), name)


def __dir__() -> list[str]:
    return list(__all__)
