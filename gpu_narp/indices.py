"""The indices of reliability. Sums, results, reports, options and the manual all follow from this table."""

from dataclasses import dataclass
from enum import Enum, auto


class Formula(Enum):
    """How an index comes from what is summed in each year."""

    MEAN = auto()  # of its own yearly sum, which the simulation makes
    RATIO = auto()  # of the means of two yearly sums
    PPM_OF_DEMAND = auto()  # a yearly sum of energy, over the demand
    TAIL_OF_EUE = auto()  # the mean over the worst years


@dataclass(frozen=True)
class Index:
    """One index.

    Attributes:
        name: its key in results.
        label: what tables call it.
        unit: of a study that is a year long.
        meaning: one sentence, for `help` and the manual.
        formula: how it is worked out.
        of: the yearly sums that the formula takes, unless it is a mean.
        has_causes: it is also given by cause, and by forecast level.
        needs_every_hour: a run of daily peaks cannot give it.
        is_headline: it leads the reports, and its distribution over the years is kept.
        is_reported: results have a key for it.
    """

    name: str
    label: str
    unit: str
    meaning: str
    formula: Formula = Formula.MEAN
    of: tuple[str, ...] = ()
    has_causes: bool = False
    needs_every_hour: bool = True
    is_headline: bool = False
    is_reported: bool = True

    @property
    def heading(self) -> str:
        """The label with the unit."""
        return f"{self.label}, {self.unit}"


_TABLE = (
    Index("hlole", "HLOLE", "h/yr", "Hours with a loss of load.", has_causes=True, is_headline=True),
    Index("eue", "EUE", "MWh/yr", "Energy not served.", has_causes=True, is_headline=True),
    Index(
        "lole",
        "LOLE",
        "d/yr",
        "Days with a loss in the peak hour.",
        has_causes=True,
        needs_every_hour=False,
        is_headline=True,
    ),
    Index(
        "peak_shed",
        "Peak shed",
        "MW·d/yr",
        "Shed in the daily peak hours, summed.",
        has_causes=True,
        needs_every_hour=False,
        is_reported=False,
    ),
    Index(
        "xlol_hourly",
        "XLOL",
        "MW",
        "Mean shed in an hour with a loss.",
        Formula.RATIO,
        of=("eue", "hlole"),
        has_causes=True,
    ),
    Index(
        "xlol_peak",
        "XLOL at the peak",
        "MW",
        "Mean shed in a peak hour with a loss.",
        Formula.RATIO,
        of=("peak_shed", "lole"),
        has_causes=True,
        needs_every_hour=False,
    ),
    Index("loss_days", "Loss days", "d/yr", "Days with a loss in any hour."),
    Index("events", "Events", "/yr", "Runs of consecutive steps with a loss."),
    Index("event_duration", "Event length", "h", "Mean length of an event.", Formula.RATIO, of=("hlole", "events")),
    Index("event_size", "Event size", "MWh", "Mean energy lost in an event.", Formula.RATIO, of=("eue", "events")),
    Index("eue_ppm", "Normalised EUE", "ppm", "EUE as a share of demand.", Formula.PPM_OF_DEMAND, of=("eue",)),
    Index("eue_cvar", "CVaR", "MWh", "Mean EUE of the worst 5% of years.", Formula.TAIL_OF_EUE),
)

INDICES = {index.name: index for index in _TABLE}
YEARLY_SUMS = tuple(index.name for index in _TABLE if index.formula is Formula.MEAN)
HEADLINES = tuple(index.name for index in _TABLE if index.is_headline)
CAUSES = ("generation", "transmission")


def in_reading_order(names: "tuple[str, ...] | list[str]") -> list[Index]:
    """Some indices as planners quote them: days first, then hours, then energy."""
    return sorted((INDICES[name] for name in names), key=lambda index: ("d/yr", "h/yr", "MWh/yr").index(index.unit))
