"""All that a MATPOWER case defines: its fields, and the columns of its matrices under MATPOWER's own names.

`switch` and `storage` are PowerModels' additions to the format.
"""

from gpu_narp.formats.foreign import Fields

CASE = Fields(
    used="baseMVA bus gen branch dcline if.map if.lims switch storage",
    harmless="""version name source_type areas gencost dclinecost bus_name gen_name branch_name gentype genfuel
    time_elapsed f et success iterations order om x mu var lin nle nli qdc nlc cost raw if.P if.mu.l if.mu.u
    N fparm H Cw z0""",
    left_out=dict.fromkeys(["reserves", "softlims", "A", "l", "u", "zl", "zu", "userfcn", "user_constraints"]),
)

# In order. Those after the last are the results of a solver.
COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": """GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10
    RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN""",
    "branch": """F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT QT MU_SF
    MU_ST MU_ANGMIN MU_ANGMAX""",
    "dcline": """F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 MU_PMIN MU_PMAX
    MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT""",
    "switch": "f_bus t_bus psw qsw state thermal_rating status",
    "storage": """storage_bus ps qs energy energy_rating charge_rating discharge_rating charge_efficiency
    discharge_efficiency thermal_rating qmin qmax r x p_loss q_loss status""",
}

# Some of those that are used serve only the AC analyses.
FIELDS = {
    "bus": Fields(
        used="BUS_I BUS_TYPE PD QD GS BS VMAX VMIN",
        harmless="BUS_AREA VM VA BASE_KV ZONE LAM_P LAM_Q MU_VMAX MU_VMIN",
    ),
    "gen": Fields(
        used="GEN_BUS PG QG QMAX QMIN VG GEN_STATUS PMAX PMIN",
        harmless="MBASE RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
        left_out=dict.fromkeys(
            ["PC1", "PC2", "QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX", "RAMP_AGC", "RAMP_10", "RAMP_30"], 0
        ),
    ),
    "branch": Fields(
        used="F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS ANGMIN ANGMAX",
        harmless="RATE_B RATE_C PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    ),
    "dcline": Fields(
        used="F_BUS T_BUS BR_STATUS PF PT PMIN PMAX LOSS1",
        harmless="QF QT VF VT QMINF QMAXF QMINT QMAXT MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT",
        left_out={"LOSS0": 0},
    ),
    "switch": Fields(used="f_bus t_bus state thermal_rating status", harmless="psw qsw"),
    "storage": Fields(
        used="""storage_bus energy energy_rating charge_rating discharge_rating charge_efficiency discharge_efficiency
        thermal_rating status""",
        harmless="ps qs qmin qmax x q_loss",
        left_out={"r": 0, "p_loss": 0},
    ),
}


def column_of(matrix: str) -> dict[str, int]:
    """The place of each column of a matrix, from 0."""
    return {name: at for at, name in enumerate(COLUMNS[matrix].split())}


def _numbers(matrix: str, *runs: tuple[str, str]) -> list[int]:
    place = column_of(matrix)
    return [number for first, last in runs for number in range(place[first] + 1, place[last] + 2)]


# What MATPOWER's functions return, in their own order. Columns count from 1, after the four types of bus.
INDEX_FUNCTIONS = {
    "idx_bus": [1, 2, 3, 4, *_numbers("bus", ("BUS_I", "MU_VMIN"))],
    "idx_gen": _numbers("gen", ("GEN_BUS", "PMIN"), ("MU_PMAX", "MU_QMIN"), ("PC1", "APF")),
    "idx_brch": _numbers(
        "branch", ("F_BUS", "BR_STATUS"), ("PF", "MU_ST"), ("ANGMIN", "ANGMAX"), ("MU_ANGMIN", "MU_ANGMAX")
    ),
}
COLUMN_NUMBERS = {name: at + 1.0 for matrix in ("bus", "gen", "branch") for name, at in column_of(matrix).items()}
