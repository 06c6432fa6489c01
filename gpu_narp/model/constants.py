"""The constants that the kernels and NumPy share. Every number and enumeration here is also declared on the device."""

from enum import IntEnum

# Random numbers
DRAW_BITS = 40  # a coarse byte, then 32 bits that are drawn only when the byte leaves the state in doubt
GUIDE_WIDTH = 257  # the 256 leading bytes of a draw, and the end
CELL_YEARS = 16  # that share a header
HEADERS_PER_BLOCK = 16
HEADER_LEVELS = 4096
HEADROOM_BITS = 22  # of the fixed-point bounds on a cell's headroom
PHILOX_ROUNDS = 10
PHILOX_MULTIPLIER = 0xD256D193
PHILOX_KEY_STEP = 0x9E3779B9
# The top two bits of an address say what the draw is for.
FINE = 1 << 30
SEVERITY = 2 << 30
CELL = 3 << 30

WEEKS = 52  # of which the last runs to the end of the year

# Power
MILLION = 1_000_000
UNLIMITED_KW = 10**15
NEGLIGIBLE_SHED_W = 10_000
AT_LIMIT_MW = 1e-3  # a flow this near its limit is at it
MAX_RELIEF_MW = 1e-2  # that is sought for a full tie, to show that it does not bind
NOTHING_MW = 1e-6
BOTH_WAYS_MW = 1e-4  # a tie with losses that sends less than this against its flow sends one way
MAX_LOSS_ROUNDS = 16  # of a screen, in which helpers make up the losses that the round before has shown

# Stores
NOTHING_STORED = 1e-7  # MW x steps
LONGEST_DURATION = 1e8  # steps; stores that last longer rank alike
DURATION_TICKS = 1e6  # in a step. Durations are rounded to these, so that equal ones compare equal on every engine.
OUTPUT_DECIMALS = 7  # rounding hides which solver found an output
NEGLIGIBLE_OUTPUT_MW = NEGLIGIBLE_SHED_W / 1e6  # it is no call
NEVER_DISCHARGED = -2.0  # a time that no step follows
DISCHARGE_COST = 0.05  # against 1 for shed, so that no store is drained across a DC mesh to save a trickle
MAX_REFILL_GAIN = 0.01  # by which a MW that refills a store outweighs the MW that is discharged for it
# A rank costs itself plus a fraction that follows from its square. No two orders then tie in a symmetric mesh.
RANK_MULTIPLIER = 40_503
RANK_MODULUS = 65_536

# The simplex methods
AT_BOUND_MW = 1e-7
FLAT = 1e-10  # a gradient below this is not followed
# A later objective may move a variable whose dual is below this. In a large mesh duals fade to nothing with distance,
# so solvers agree only if they draw that line alike, and well above their own rounding.
MIN_DUAL = 1e-7
SMALLEST_PIVOT = 1e-9
MAX_INFEASIBLE_MW = 1e-5
MAX_DUAL_RESIDUAL = 1e-7
ROUNDING_OF_DUALS = 1e-11  # the share of the largest multiplier that a residual may have on top of that
PIVOTS_PER_VARIABLE = 8
WEAKEST_PIVOT_SHARE = 1e-6  # of an area's admittances, that negative ones may leave when it is eliminated

# Launches
BLOCK = 64  # threads, in a kernel that has one for each piece of work
WARP_LANES = 32
RESIDENT_WARPS = 8  # of `follow_years` on a multiprocessor. With more, a thread has too few registers and spills.
WINDOW_STEPS = 256  # for which the outages of sequential units are sampled together
LISTED_WIDTH = 8
MAX_LINKS_USED = 2**13  # by one attempt at local help, which bounds its work
WIDEST_PACK = 4  # 64-bit values in the widest vector
ALLOWANCE_STEPS = 16  # for which the least allowance is kept
MAX_SCREENED_KW = 2**29  # of a margin, a load or all sources: their sums fit in 32 bits
SCREEN_ROUNDING_SHARE = 1e-4  # of the power moved, which a screen in single precision keeps clear of every limit
MAX_SCREEN_ROUNDS = 14  # of the intact screen's redispatch
MAX_IDLE_ROUNDS = 5  # of that, which serve no further hour
NO_SINGLE_TIE = 0xFFFF  # several ties are out, or one is derated
NOTE_WIDTH = 4
MARK_BITS = 64  # steps in a word of marks


class FirstScreen(IntEnum):
    """The cheap proof that a study's short hours meet first. The choice changes no result."""

    NO_SCREEN = 0
    NEIGHBOURS = 1
    INTACT = 2


class Chance(IntEnum):
    """How a component gets its state."""

    STEADY = 0  # a tie or store that never leaves its normal state
    DRAWN = 1  # anew in each step
    SEQUENTIAL = 2  # by its times to failure and to repair


class Sojourn(IntEnum):
    """The columns of `Sequential.hazard`."""

    FIRST_FAILURE = 0
    FAILURE = 1
    REPAIR = 2


class Rest(IntEnum):
    """When a store keeps its state of charge through steps that do not call on it."""

    NEVER = 0
    WHEN_FULL = 1  # for demand response: when it owes nothing
    ALWAYS = 2  # it neither leaks nor fills
    WHEN_TOPPED_UP = 3  # it leaks, and stays full while it works and its area has the power to spare


class StorageState(IntEnum):
    """What a store carries from step to step. Without call limits, the host is told only the state of charge."""

    SOC = 0  # the state of charge: its energy, or minus the debt of demand response
    LAST_DISCHARGE = 1  # the time at which it last gave more than is negligible
    CALL_STEPS = 2  # the length of that call, so far
    CALLS = 3  # in the year
    SPENT = 4  # of the budget of the period of that time
    YEAR_STEPS = 5  # of all calls in the year


class Use(IntEnum):
    """What is summed for each year, load level and store."""

    DISCHARGE_CALLS = 0
    DISCHARGE_STEPS = 1
    DISCHARGED_W = 2


class Total(IntEnum):
    """What is summed for each year, load level, place and cause."""

    LOSS_STEPS = 0
    SHED_W = 1
    PEAK_LOSS_STEPS = 2
    PEAK_SHED_W = 3


class Note(IntEnum):
    """What a kernel tells the host about a step. Each note has an index and a value."""

    SHED = 0  # in W, of 2 x area or pool + cause
    BINDING = 1  # 2 x tie or flow limit + direction
    QUESTION_STATE = 2  # a row of the state matrix of a step for the host to solve
    QUESTION_STORAGE = 3  # a row of the storage state before that step
    AUDIT_STORAGE = 4  # the same before a step that the audit may check
    AUDIT_OUTPUT = 5  # a store's output in that step, in MW
    UNPAID = 6  # a store's debt that falls due, in MW for the step
    UNPAID_SHARE = 7  # the share of that which is put down to generation
    TRACED_STORAGE = 8  # a row of the storage state that a step has changed, as it then is
    TRACED_OUTPUT = 9  # a store's output in that step


class Counter(IntEnum):
    """What the threads of a launch count together."""

    NOTES_ASKED = 0
    NOTES_WRITTEN = 1
    TAKEN_TRAJECTORIES = 2
    FINISHED_TRAJECTORIES = 3
    LISTED_HOURS = 4


class Stage(IntEnum):
    """How far the launches so far have taken a trajectory."""

    NOT_BEGUN = 0
    BEGUN = 1
    FINISHED = 2


class Listed(IntEnum):
    """The columns of an hour that is listed for local help."""

    LISTED_YEAR = 0  # of the batch
    LISTED_STEP = 1
    LISTED_AREA_COUNT = 2
    LISTED_AREAS = 3  # that may be short, from here on


class Progress(IntEnum):
    """Where a trajectory has got to."""

    NEXT_STEP = 0
    WINDOW_START = 1
    WAKE_STEP = 2  # the next at which a store needs a look
    ACTIVE_COUNT = 3
    IS_WAITING = 4  # for the host's answer about the next step
    LAST_NEED = 5  # the last step in which generation was not enough


class ScreenedRow(IntEnum):
    """The rows that the intact screen has for each area."""

    MARGIN = 0
    ANGLE = 1
    GIVEN = 2  # its help
    GRADIENT = 3


class ScreenedTie(IntEnum):
    """What the intact screen knows of each tie. Flows are in kW, and leave out what the phase shifts cause."""

    ADMITTANCE = 0
    HIGHEST_FLOW = 1
    LOWEST_FLOW = 2
    ROUNDING = 3  # of its flow, for each unit of the widest angle
    SHIFTED_FLOW = 4  # that the phase shifts cause


class SourceRoom(IntEnum):
    """What `TransferRoom` has for each source in each step."""

    WHOLE_KW = 0
    SURPLUS_KW = 1  # its part of its area's surplus, when nothing is out
    ROOM_PER_KW = 2  # the greatest share of any tie's room that a kW to its area takes


class LinkNumber(IntEnum):
    """What the neighbours' proof reads of a link, which leads from an area to a helper."""

    HELPER = 0
    HELPER_SOURCE = 1  # or -1
    HELPER_TABLE_ROW = 2
    LAST_ODD_BYTE = 3  # of its tie


class LinkFigure(IntEnum):
    """More of the same, with its tie in the normal state."""

    LINK_ADMITTANCE = 0
    INWARD_LIMIT_KW = 1
    MAX_HELP_KW = 2
    LONE_CLAIMS = 3  # the most ties by which one area can draw on the helper
    ALL_CLAIMS = 4  # all the helper's ties
