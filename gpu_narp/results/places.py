"""The indices of a *place*, which is an area or the pool. Their fields follow from the table of indices."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import Field, create_model

from gpu_narp.indices import HEADLINES, INDICES, in_reading_order
from gpu_narp.results.estimate import Estimate, IndexEstimate, Record

T = TypeVar("T")


def _with_indices(base: type[Record], has_causes: bool) -> Any:
    """A subclass with a field for each index. A saved result may lack any but the headline ones."""
    fields: dict[str, Any] = {
        index.name: (
            IndexEstimate | None if index.needs_every_hour or not index.is_headline else IndexEstimate,
            Field(... if index.is_headline else None, description=f"{index.label}, in {index.unit}. {index.meaning}"),
        )
        for index in INDICES.values()
        if index.is_reported and index.has_causes == has_causes
    }
    return create_model(f"{base.__name__}Fields", __base__=base, **fields)


if TYPE_CHECKING:

    class _SplitIndices(Record):
        def __getattr__(self, name: str) -> Any: ...
else:
    _SplitIndices = _with_indices(Record, has_causes=True)


def _estimate_of(record: Record, name: str) -> Estimate:
    value = getattr(record, name, None)
    if not isinstance(value, Estimate):
        raise KeyError(name)
    return value


class Indices(_SplitIndices):
    """The indices that can be split by cause. Those that need every hour are None in a run of daily peaks."""

    def __getitem__(self, name: str) -> Estimate:
        return _estimate_of(self, name)


class IndicesByCause(Indices):
    """Indices in all, and for each cause."""

    by_cause: dict[str, Indices]
    """Under "generation" if the pool as a whole was short, and otherwise under "transmission"."""


class LevelIndices(IndicesByCause):
    """The indices at one level of the load forecast."""

    z: float
    """Standard deviations above the forecast."""
    weight: float
    """The chance of this level."""


if TYPE_CHECKING:
    _EveryIndex = IndicesByCause
else:
    _EveryIndex = _with_indices(IndicesByCause, has_causes=False)


class Percentiles(Record):
    """The amounts that a half, 95% and 99% of the years or events do not exceed, to about 2%."""

    median: float
    """Half of them."""
    p95: float
    """All but one in twenty."""
    p99: float
    """All but one in a hundred."""
    unit: str
    """Of all three."""


class Histogram(Record):
    """How an index differs between years, in bins that suit the run."""

    none: float
    """The share of years in which it is 0."""
    bin_width: float
    """In the unit of the index."""
    shares: list[float]
    """The share of years in each bin, from the first, which has those above 0 and below one width."""
    is_last_open: bool
    """Whether the last bin also has all the worse years."""


class SeasonIndices(Record):
    """What a month or a season adds to the indices of a year."""

    months: list[int]
    """Numbers from 1 to 12."""
    lole: IndexEstimate
    """Days with a loss in the peak hour."""
    loss_days: IndexEstimate | None
    """Days with a loss in any hour. None in a run of daily peaks, as are the next two."""
    hlole: IndexEstimate | None
    """Hours with a loss of load."""
    eue: IndexEstimate | None
    """Energy not served."""

    def __getitem__(self, name: str) -> Estimate:
        return _estimate_of(self, name)


class PlaceIndices(_EveryIndex):
    """All the indices of an area or the pool."""

    distributions: dict[str, list[float]]
    """By headline index: the share of years in each of NARP's 22 bins, with no forecast error."""
    histograms: dict[str, Histogram] = {}  # noqa: RUF012
    """The same in bins that are chosen from the data. Empty if `by_month` is."""
    by_level: list[LevelIndices]
    """Highest load first. Empty without forecast uncertainty."""
    percentiles: dict[str, Percentiles] = {}  # noqa: RUF012 (pydantic copies defaults)
    """Of "annual_eue", with no forecast error; and if there was any event, of "event_duration" and "event_depth"."""
    by_month: list[SeasonIndices] = []  # noqa: RUF012
    """From January. Empty if the run was begun by a release that did not keep them."""
    by_season: dict[str, SeasonIndices] = {}  # noqa: RUF012
    """By name."""
    long_event_share: IndexEstimate | None = None
    """The share of years with an event longer than the study's criteria allow, if they have that limit."""
    deep_event_share: IndexEstimate | None = None
    """The same for an event deeper than they allow."""
    cost: IndexEstimate | None = None
    """EUE times the study's value of lost load, if it has one."""

    def __repr__(self) -> str:
        values = {index.label: getattr(self, index.name) for index in in_reading_order(HEADLINES)}
        return ", ".join(f"{label} {value}" for label, value in values.items() if value is not None)

    __str__ = __repr__


def with_pool(areas: Mapping[str, T], pool: T) -> list[tuple[str, T]]:
    """The areas and then the pool, whose label is one that no area has."""
    label = "Pool"
    while label in areas:
        label += "*"
    return [*areas.items(), (label, pool)]
