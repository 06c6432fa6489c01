"""Every key of Antares's ini files, as used, harmless or left out."""

from gpu_narp.formats.antares.ini import TRUTHS, Section, as_number
from gpu_narp.formats.foreign import Fields, Remarks, Use

_KINDS = ("load", "hydro", "wind", "thermal", "solar")
_GENERATOR_KEYS = " ".join(f"{prefix}{kind}" for prefix in ("nbtimeseries", "refreshinterval") for kind in _KINDS)

# Blanks in a key are written as underscores here.
INPUT_FOLDERS = Fields(
    used="areas bindingconstraints hydro links load misc-gen renewables reserves solar st-storage thermal wind"
)
SETTINGS = {
    "general": Fields(
        used="""mode horizon nbyears simulation.start simulation.end first-month-in-year derated custom-scenario
        custom-ts-numbers user-playlist active-rules-scenario generate intra-modal inter-modal""",
        harmless=f"""january.1st first.weekday leapyear year-by-year filtering thematic-trimming geographic-trimming
        refreshtimeseries readonly nbtimeserieslinks {_GENERATOR_KEYS}""",
    ),
    "optimization": Fields(
        used="""transmission-capacities include-constraints include-spinningreserve include-primaryreserve
        include-dayahead include-strategicreserve""",
        harmless="""simplex-range link-type include-hurdlecosts include-tc-minstablepower include-tc-min-ud-time
        include-exportmps include-split-exported-mps include-exportstructure include-export-solutions
        include-unfeasible-problem-behavior include-loopflowfee solver-logs""",
    ),
    "other preferences": Fields(
        used="renewable-generation-modelling hydro-pmax-format",
        harmless="""initial-reservoir-levels hydro-heuristic-policy hydro-pricing-mode power-fluctuations
        shedding-strategy shedding-policy unit-commitment-mode number-of-cores-mode day-ahead-reserve-management
        accurate-shave-peaks-include-short-term-storage""",
    ),
    "compatibility": Fields(used="hydro-pmax", left_out={"hydro-rule-curves": "single", "reserves": "disabled"}),
}
THERMAL = Fields(
    used="name group enabled unitcount nominalcapacity spinning gen-ts",
    harmless="""must-run law.forced law.planned volatility.forced volatility.planned marginal-cost market-bid-cost
    spread-cost fixed-cost startup-cost costgeneration efficiency variableomcost co2 nh3 nmvoc nox op1 op2 op3 op4 op5
    pm10 pm2_5 pm5 so2 annuityinvestment flexibility groupmincount groupmaxcount""",
    left_out={"min-stable-power": 0, "min-up-time": 1, "min-down-time": 1, "min-updown-time": 1},
)
RENEWABLE = Fields(used="name group enabled unitcount nominalcapacity ts-interpretation")
STORAGE = Fields(
    used="""name group enabled injectionnominalcapacity withdrawalnominalcapacity reservoircapacity efficiency
    efficiencywithdrawal initiallevel initialleveloptim""",
    harmless="penalize-variation-injection penalize-variation-withdrawal allow-overflow",
)
LINK = Fields(
    used="transmission-capacities asset-type",
    harmless="""hurdles-cost link-style link-width colorr colorg colorb display-comments comments filter-synthesis
    filter-year-by-year unitcount nominalcapacity law.forced law.planned volatility.forced volatility.planned
    force-no-generation""",
    left_out={"loop-flow": False, "use-phase-shifter": False},
)
CONSTRAINT = Fields(
    used="name id enabled type operator group", harmless="comments filter-year-by-year filter-synthesis"
)
# The sections of hydro.ini. Those that are harmless only steer Antares's own schedule.
HYDRO = Fields(
    used="reservoir reservoir_capacity pumping_efficiency",
    harmless="""inter-daily-breakdown intra-daily-modulation inter-monthly-breakdown initialize_reservoir_date
    leeway_low leeway_up use_leeway follow_load use_water use_heuristic hard_bounds power_to_level
    overflow_spilled_cost_difference""",
)


def _is_default(text: str, default: object) -> bool:
    if isinstance(default, bool):
        return TRUTHS.get(text.lower()) == default
    return text.lower() == default or as_number(text) == default


def remark_on_keys(section: Section, fields: Fields, what: str, name: str, remarks: Remarks) -> None:
    """Names each key of something that is unknown, or is left out and not at its default."""
    for key in section:
        use = fields.use_of(key.replace(" ", "_"))
        if use is Use.UNKNOWN:
            remarks.unknown(f"keys of {what}", key)
        elif use is Use.LEFT_OUT and not _is_default(section.text(key), fields.left_out[key]):
            remarks.left_out(key, name)
