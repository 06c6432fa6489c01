"""The indices of reliability. Sums, results, reports, options and the manual all follow from this table."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

HOURS_PER_YEAR = 8760
HOURS_PER_LEAP_YEAR = 8784


class Formula(Enum):
    """How an index comes from what is summed in each year."""

    MEAN = auto()  # of its own yearly sum, which the simulation makes
    RATIO = auto()  # of the means of two yearly sums
    PPM_OF_DEMAND = auto()  # a yearly sum of energy, over the demand
    TAIL_OF_EUE = auto()  # the mean over the worst years
    CONVOLUTION = auto()  # only `exact` gives it


@dataclass(frozen=True)
class Index:
    """One index.

    Attributes:
        name: its key in results.
        label: what tables call it.
        unit: of a study that is a year long.
        meaning: one sentence, for `help` and the manual.
        formula: how it is worked out.
        of: the yearly sums that the formula takes. For a mean, the one that it equals where no load is borrowed.
        has_causes: it is also given by cause, and by forecast level.
        needs_every_hour: a run of daily peaks cannot give it.
        is_headline: it leads the reports, and its distribution over the years is kept.
        is_choice: an analysis can go by it, and its yearly values can be kept.
        is_about_debt: it is summed only where demand response must be repaid.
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
    is_choice: bool = False
    is_about_debt: bool = False
    is_reported: bool = True

    @property
    def words(self) -> str:
        """Its label inside a sentence."""
        return self.label if self.label[:2].isupper() else self.label[:1].lower() + self.label[1:]


@dataclass(frozen=True)
class Period:
    """The time that one simulated year stands for."""

    hours: float = HOURS_PER_YEAR

    @property
    def whole_years(self) -> int:
        """How many years it spans, give or take a week. 0 if that is no whole number."""
        years = round(self.hours / HOURS_PER_YEAR)
        return years if abs(self.hours - years * HOURS_PER_YEAR) <= 168 + 24 * years else 0

    @property
    def per(self) -> str:
        """What follows the unit of an amount: "/yr", or " per 168 hours"."""
        if self.whole_years == 1:
            return "/yr"
        return " per hour" if self.hours == 1 else f" per {self.hours:,.7g} hours"

    def unit(self, index: str) -> str:
        """The unit of an index over this period."""
        return INDICES[index].unit.replace("/yr", self.per).strip()

    def heading(self, index: str) -> str:
        """The label of an index, with that unit."""
        return f"{INDICES[index].label}, {self.unit(index)}"


_TABLE = (
    Index("hlole", "HLOLE", "h/yr", "Hours with a loss of load.", has_causes=True, is_headline=True, is_choice=True),
    Index("eue", "EUE", "MWh/yr", "Energy not served.", has_causes=True, is_headline=True, is_choice=True),
    Index(
        "lole",
        "LOLE",
        "d/yr",
        "Days with a loss in the peak hour.",
        has_causes=True,
        needs_every_hour=False,
        is_headline=True,
        is_choice=True,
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
        of=("direct_eue", "direct_hlole"),
        has_causes=True,
    ),
    Index(
        "xlol_peak",
        "XLOL at the peak",
        "MW",
        "Mean shed in a peak hour with a loss.",
        Formula.RATIO,
        of=("direct_peak_shed", "direct_lole"),
        has_causes=True,
        needs_every_hour=False,
    ),
    Index("loss_days", "Loss days", "d/yr", "Days with a loss in any hour.", is_choice=True),
    Index("events", "Events", "/yr", "Runs of consecutive steps with a loss."),
    Index("event_duration", "Event length", "h", "Mean length of an event.", Formula.RATIO, of=("hlole", "events")),
    Index("event_size", "Event size", "MWh", "Mean energy lost in an event.", Formula.RATIO, of=("eue", "events")),
    Index("eue_ppm", "Normalised EUE", "ppm", "EUE as a share of demand.", Formula.PPM_OF_DEMAND, of=("eue",)),
    Index("eue_cvar", "CVaR", "MWh", "Mean EUE of the worst 5% of years.", Formula.TAIL_OF_EUE),
    Index(
        "unrepaid",
        "Unrepaid",
        "MWh/yr",
        "The part of EUE that is borrowed load not repaid in time.",
        has_causes=True,
        is_about_debt=True,
    ),
    *(
        Index(
            f"direct_{name}",
            "",
            "",
            "Without debt.",
            of=(name,),
            has_causes=True,
            is_about_debt=True,
            is_reported=False,
        )
        for name in ("hlole", "eue", "lole", "peak_shed")
    ),
    Index(
        "daily_highest_lolp",
        "Daily highest LOLP",
        "d/yr",
        "The sum of each day's highest chance of a loss.",
        Formula.CONVOLUTION,
        needs_every_hour=False,
        is_reported=False,
    ),
)

INDICES = {index.name: index for index in _TABLE}
CHOICES = tuple(index.name for index in _TABLE if index.is_choice)
HEADLINES = tuple(index.name for index in _TABLE if index.is_headline)
CAUSES = ("generation", "transmission")


def in_reading_order(names: Iterable[str]) -> list[Index]:
    """Some indices as planners quote them: days first, then hours, then energy."""
    return sorted((INDICES[name] for name in names), key=lambda index: ("d/yr", "h/yr", "MWh/yr").index(index.unit))


BINS = 22  # of the distribution of a headline index


def bin_width(index: str, eue_histogram_max_mwh: float) -> float:
    """The width of the bins of an index's distribution. The last two bins lie beyond the maximum."""
    return eue_histogram_max_mwh / (BINS - 2) if index == "eue" else 1.0
