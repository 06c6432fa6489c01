"""Every attribute that PyPSA defines, up to version 1.4, as used, harmless or left out."""

import re
from math import inf, nan

from gpu_narp.formats.foreign import Fields, Use

COSTS = """capital_cost overnight_cost discount_rate fom_cost marginal_cost_quadratic capital_cost_piecewise_opt
marginal_cost_piecewise_opt"""
IN_SERVICE = "name active build_year lifetime"
COMMITMENT_HARMLESS = """start_up_cost shut_down_cost stand_by_cost up_time_before down_time_before p_init start_up
shut_down status mu_ramp_limit_up mu_ramp_limit_down mu_p_set mu_lower mu_upper maintenance maintenance_start"""
MAINTENANCE = "maintainable maintenance_duration maintenance_events maintenance_pu"
COMMITMENT_LEFT_OUT = {
    "committable": False,
    "min_up_time": 0,
    "min_down_time": 0,
    **dict.fromkeys(["ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"], nan),
}
BRANCH_RESULTS = "b_pu g_pu r_pu x_pu mu_lower mu_upper p0 p1 q0 q1 sub_network"


def _size(stem: str) -> str:
    return f"{stem} {stem}_mod {stem}_extendable {stem}_opt"


def _bounds_on_size(stem: str) -> str:
    return f"{stem}_min {stem}_max {stem}_set"


_CONVERTER_USED = f"{IN_SERVICE} {_size('p_nom')} {MAINTENANCE} carrier p_min_pu p_max_pu p_set bus# delay#"
_CONVERTER_HARMLESS = (
    f"{_bounds_on_size('p_nom')} {COSTS} {COMMITMENT_HARMLESS} marginal_cost type length terrain_factor p p# "
    "cyclic_delay#"
)
_BRANCH_USED = f"{IN_SERVICE} {_size('s_nom')} bus0 bus1 type x r x_pu_eff r_pu_eff s_max_pu num_parallel v_ang_max"
_BRANCH_HARMLESS = f"{_bounds_on_size('s_nom')} {COSTS} {BRANCH_RESULTS} g b"

# `#` stands for the number of a port. What is used only in part is named by the code that uses it.
ATTRIBUTES = {
    "buses": Fields(
        used="name carrier v_nom",
        harmless="""type x y unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max control generator marginal_price p q
        sub_network v_ang v_mag_pu""",
    ),
    "carriers": Fields(used="name", harmless="co2_emissions color nice_name max_growth max_relative_growth"),
    "loads": Fields(used="name active bus p_set sign", harmless="carrier type q_set p q"),
    "generators": Fields(
        used=f"""{IN_SERVICE} {_size("p_nom")} {MAINTENANCE} bus carrier p_min_pu p_max_pu p_set sign marginal_cost
        e_sum_max""",
        harmless=f"{_bounds_on_size('p_nom')} {COSTS} {COMMITMENT_HARMLESS} control type q_set efficiency weight p q",
        left_out={**COMMITMENT_LEFT_OUT, "e_sum_min": -inf},
    ),
    "links": Fields(f"{_CONVERTER_USED} efficiency#", _CONVERTER_HARMLESS, COMMITMENT_LEFT_OUT),
    "processes": Fields(f"{_CONVERTER_USED} rate#", _CONVERTER_HARMLESS, COMMITMENT_LEFT_OUT),
    "storage_units": Fields(
        used=f"""{IN_SERVICE} {_size("p_nom")} bus carrier sign p_min_pu p_max_pu p_set p_dispatch_set p_store_set
        state_of_charge_initial state_of_charge_set cyclic_state_of_charge cyclic_state_of_charge_per_period max_hours
        efficiency_store efficiency_dispatch standing_loss inflow""",
        harmless=f"""{_bounds_on_size("p_nom")} {COSTS} control type q_set spill_cost marginal_cost
        marginal_cost_storage state_of_charge_initial_per_period mu_energy_balance mu_lower mu_upper
        mu_state_of_charge_set p p_dispatch p_store q spill state_of_charge""",
    ),
    "stores": Fields(
        used=f"""{IN_SERVICE} {_size("e_nom")} bus carrier sign e_min_pu e_max_pu e_initial e_cyclic e_cyclic_per_period
        p_set e_set standing_loss""",
        harmless=f"""{_bounds_on_size("e_nom")} {COSTS} type q_set marginal_cost marginal_cost_storage
        e_initial_per_period e p q mu_energy_balance mu_lower mu_upper""",
    ),
    "lines": Fields(f"{_BRANCH_USED} carrier length", f"{_BRANCH_HARMLESS} terrain_factor", {"v_ang_min": -inf}),
    "transformers": Fields(
        used=f"{_BRANCH_USED} tap_ratio tap_side tap_position phase_shift",
        harmless=f"{_BRANCH_HARMLESS} model phase_shift_opt",
        left_out={"v_ang_min": -inf, "phase_shift_min": 0, "phase_shift_max": 0},
    ),
    "shunt_impedances": Fields(used="name active", harmless="bus b sign b_pu g_pu p q", left_out={"g": 0}),
    # PyPSA itself turns a type into the impedance of a line or a transformer.
    "line_types": Fields(
        used="name f_nom r_per_length x_per_length", harmless="c_per_length i_nom mounting cross_section references"
    ),
    "transformer_types": Fields(
        used="name s_nom v_nom_0 v_nom_1 vsc vscr phase_shift tap_side tap_neutral tap_step",
        harmless="f_nom pfe i0 tap_min tap_max references",
    ),
    "global_constraints": Fields(
        harmless="name mu",
        left_out=dict.fromkeys(["type", "investment_period", "bus", "carrier_attribute", "sense", "constant"]),
    ),
    "shapes": Fields(harmless="name geometry component idx type"),
    "sub_networks": Fields(harmless="name carrier slack_bus obj"),
}


def use_of(table: str, attribute: str) -> Use:
    """Of any column of a table."""
    fields = ATTRIBUTES.get(table, Fields())
    of_any_port = fields.use_of(re.sub(r"\d*$", "#", attribute, count=1))
    return fields.use_of(attribute) if of_any_port is Use.UNKNOWN else of_any_port
