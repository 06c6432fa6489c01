"""The features that a study may have, and the fields that make up each.

Every field of a study is either basic or part of a feature, and every analysis says what it does with every feature.
Tests check both, so a new field cannot be passed over in silence.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.study.outages import DATES
from gpu_narp.study.part import changed_fields
from gpu_narp.study.system import RESOURCE_TABLES, Study

OUTAGES = "forced_outage_rate mttf_hours mttr_hours failure_probability repair_probability weibull_shape"

# By table: the fields that every analysis honours, and those that change no index.
BASIC_FIELDS = {
    **dict.fromkeys(RESOURCE_TABLES, " ".join(DATES)),
    "areas": "name load_mw load_growth_pct peaks_by_year",
    "units": f"name kind area capacity_mw seasonal_capacity_mw capacity_profile nameplate_mw {' '.join(DATES)}",
    "settings": "seed season_end_weeks peak_hour step_minutes start skips_leap_day weather_weights weather_names "
    "peak_basis base_year target_year seasons reduce_variance convergence reporting criteria",
}


def _always(study: Study, part: Any) -> bool:
    return True


def _without_loss_sharing(study: Study, part: Any) -> bool:
    return not study.settings.loss_sharing


class Feature(NamedTuple):
    """Something that a study has if one of its fields is set.

    Attributes:
        words: what an answer calls it.
        fields: by table, with blanks between them. Only those of the first table show that it is there.
        counts: whether a part that has such a field set really has the feature.
    """

    words: str
    fields: dict[str, str]
    counts: Callable[[Study, Any], Any] = _always

    def parts_in(self, study: Study) -> list[Any]:
        """Those that have it."""
        table, fields = next(iter(self.fields.items()))
        parts = [study.settings] if table == "settings" else getattr(study, table)
        return [part for part in parts if changed_fields(part).keys() & fields.split() and self.counts(study, part)]


FEATURES = {
    "forecast_uncertainty": Feature(
        "forecast uncertainty", {"areas": "forecast_uncertainty_pct", "settings": "forecast_levels"}
    ),
    "load_variation": Feature("load variation", {"areas": "load_variation_pct"}),
    "operating_reserve": Feature(
        "operating reserve",
        {"areas": "operating_reserve_mw operating_reserve_pct"},
        lambda _, area: np.any(area.held_back_mw),
    ),
    "unit_outages": Feature(
        "outages of units",
        {
            "units": f"{OUTAGES} derated_rate derating_pct outage_curve",
            "areas": "temperature_c",
            "outage_curves": "curve temperature_c outage_rate",
            "settings": "daily_draws",
        },
        lambda _, unit: unit.is_random or np.any(unit.unavailability),
    ),
    "maintenance": Feature(
        "maintenance",
        {"units": "maintenance plant", "areas": "maintenance_window forbidden_weeks", "settings": "coordination"},
        lambda _, unit: unit.maintenance,
    ),
    "unit_causes": Feature(
        "common causes of units", {"common_causes": f"units name derating_pct {OUTAGES}"}, lambda _, cause: cause.units
    ),
    "tie_causes": Feature("common causes of ties", {"common_causes": "ties"}),
    "ties": Feature(
        "ties",
        {
            "ties": "name kind from_area to_area admittance reactance phase_shift_deg forward_mw reverse_mw "
            "normally_open"
        },
    ),
    "tie_outages": Feature("outages of ties", {"ties": f"{OUTAGES} states"}, lambda _, tie: tie.is_random),
    "derated_ties": Feature(
        "derated states of ties",
        {"ties": "states"},
        lambda _, tie: sum(state.probability > 0 and not state.is_open for state in tie.states) > 1,
    ),
    "deratings": Feature("derating rules", {"deratings": "tie units forward_factor reverse_factor"}),
    "interfaces": Feature("interfaces", {"interfaces": "name ties forward_mw reverse_mw"}),
    "flow_limits": Feature("flow limits", {"flow_limits": "name limit_mw factors"}),
    "tie_losses": Feature("losses of ties", {"ties": "loss_pct"}),
    "net_flow_limits": Feature("limits on an area's net flow", {"areas": "net_flow_limit_mw"}),
    "withheld_help": Feature("areas that give no help", {"areas": "gives_help"}),
    "loss_sharing": Feature("loss sharing", {"settings": "loss_sharing"}, lambda study, _: study.ties),
    "contracts": Feature(
        "contracts", {"contracts": "from_area to_area power_mw first_day last_day"}, _without_loss_sharing
    ),
    "ownership": Feature("ownership", {"units": "owners_pct"}, _without_loss_sharing),
    "stores": Feature(
        "stores",
        {
            "stores": "name kind area discharge_mw charge_mw energy_mwh charge_efficiency discharge_efficiency "
            f"carryover initial_level grid_injection_mw intake_mw minimum_level priority maintenance {OUTAGES}",
            "settings": "refill_margin_hours",
        },
    ),
    "inflow": Feature("inflow", {"stores": "inflow_mw"}),
    "cyclic_levels": Feature(
        "cyclic initial levels", {"stores": "initial_level"}, lambda _, store: isinstance(store.initial_level, str)
    ),
    "varying_floors": Feature(
        "minimum levels that vary", {"stores": "minimum_level"}, lambda _, store: np.ndim(store.minimum_level)
    ),
    "hydro_plants": Feature(
        "hydro plants",
        {
            "hydro_plants": "name kind area turbine_mw minimum_mw energy_mwh monthly_energy_mwh budget_period "
            f"priority {OUTAGES}"
        },
    ),
    "demand_response": Feature(
        "demand response",
        {"demand_response": f"name kind area power_mw energy_mwh daily_energy_mwh priority {OUTAGES}"},
    ),
    "payback": Feature(
        "payback deadlines",
        {"demand_response": "payback_hours payback_mw borrow_efficiency payback_efficiency interest"},
        lambda _, response: response.payback_hours is not None,
    ),
    "call_limits": Feature(
        "limits on calls",
        {"demand_response": "calls_per_year hours_per_call hours_per_year rest_hours"},
        lambda _, response: {response.calls_per_year, response.hours_per_call, response.hours_per_year} != {None},
    ),
    "peak_hours_only": Feature("the choice of peak hours only", {"settings": "peak_hours_only"}),
}
