"""What a replay shows."""

import numpy as np

from gpu_narp.analyses.common.answer import Answer, Table
from gpu_narp.analyses.common.coverage import Coverage, needs_every_hour
from gpu_narp.results.estimate import Record
from gpu_narp.results.places import with_pool
from gpu_narp.results.records import Event
from gpu_narp.study.fields import Array

MAX_STORES_PRINTED, MAX_ABSENCES_PRINTED = 6, 12
COVERAGE = Coverage(
    models="""forecast_uncertainty load_variation operating_reserve unit_outages maintenance unit_causes tie_causes ties
    tie_outages derated_ties deratings interfaces flow_limits tie_losses net_flow_limits withheld_help loss_sharing
    contracts ownership stores inflow cyclic_levels varying_floors hydro_plants demand_response payback call_limits""",
    refuses=needs_every_hour("a replay needs every hour"),
)


class PowerBalance(Record):
    """An area or the pool in each step. Load = what is used of its capacity + imports + stores + shed."""

    load_mw: list[float]
    """At the level of the forecast that is replayed."""
    available_mw: list[float]
    """The capacity of its units, less what is out and any operating reserve; and inflow that no store can keep."""
    out_mw: list[float]
    """What forced outages, derated states and common causes take from its units."""
    imports_mw: list[float]
    """What arrives over its ties, less what it sends. For the pool it is minus the ties' losses."""
    stores_mw: list[float]
    """What its stores, hydro plants and demand response give. Below 0 they take."""
    shed_mw: list[float]
    """With any borrowed load that falls due."""


class StoredEnergy(Record):
    """A store after each step."""

    area: str
    """Where it stands."""
    level_mwh: list[float]
    """Its energy. A hydro plant's is what is left of its budget, and demand response's is minus its debt."""


class Absence(Record):
    """Something that is out during the event."""

    name: str
    """Its name. Units that are drawn together from one table have none of their own."""
    what: str
    """A unit, pooled units, a tie, a store or a common cause."""
    area: str | None
    """Where it stands, if in one area."""
    lost_mw: float | None
    """The most that it lacks in a step of the event, if it is capacity."""


class Replay(Answer):
    """What `replay` returns."""

    command, title = "replay", "Replay of a simulated year"
    coverage = COVERAGE

    year: int
    """The simulated year, from 1."""
    seed: int
    """Of the random numbers."""
    z: float
    """The level of the load forecast."""
    event: Event | None
    """The one that is shown. None if the year has none: the steps are then those around its tightest."""
    area: str | None
    """The place that the first table shows. None is the pool."""
    times: list[str]
    """When each step begins."""
    pool: PowerBalance
    """All areas together."""
    areas: dict[str, PowerBalance]
    """By name."""
    stores: dict[str, StoredEnergy]
    """Each store, hydro plant and demand response, by name."""
    out: list[Absence]
    """The shown place's own first, and then the largest."""
    supply_by_kind: dict[str, dict[str, list[float]]] = {}  # noqa: RUF012 (pydantic copies defaults)
    """By area and kind: the available capacity of its units in each step, before any operating reserve."""
    explanation: dict[str, str] = {}  # noqa: RUF012
    """By topic: who was short, the outages, wind and sun, the stores, the ties, and how rare the event is."""
    return_period_years: float | None = None
    """The mean time between the place's events that shed at least as much. None if it is not known."""

    @property
    def shown(self) -> PowerBalance:
        """The power balance of the place that is shown."""
        return self.pool if self.area is None else self.areas[self.area]

    @property
    def shown_supply(self) -> dict[str, Array]:
        """The available capacity of that place by kind, steadiest first. It adds up to its `available_mw`."""
        kinds: dict[str, Array] = {}
        for area in self.supply_by_kind if self.area is None else self.supply_by_kind.keys() & {self.area}:
            for kind, own in self.supply_by_kind[area].items():
                kinds[kind] = kinds.get(kind, 0) + np.array(own)
        available_mw = np.array(self.shown.available_mw)
        total_mw = sum(kinds.values(), np.zeros(len(self.times)))
        less_reserve = np.minimum(available_mw / np.maximum(total_mw, 1e-9), 1)
        steadiest = sorted(
            (kind for kind in kinds if kinds[kind].any()), key=lambda kind: kinds[kind].std() / kinds[kind].mean()
        )
        supply = {kind: kinds[kind] * less_reserve for kind in steadiest}
        rest_mw = np.maximum(available_mw - total_mw, 0)
        return supply | ({"inflow" if kinds else "units": rest_mw} if rest_mw.max() > 0.1 else {})

    def where_it_shows(self) -> "Replay":
        """Turned to the area that sheds most, if the pool has enough: its own balance then shows no lack."""
        if self.area is not None or self.event is None or self.event.cause == "generation":
            return self
        return self.model_copy(update={"area": max(self.areas, key=lambda name: sum(self.areas[name].shed_mw))})

    def most_active_stores(self, most: int) -> dict[str, StoredEnergy]:
        """The shown place's own first, and then those whose level moves most."""
        ranked = sorted(self.stores.items(), key=lambda own: (own[1].area != self.area, -np.ptp(own[1].level_mwh)))
        return dict(ranked[:most])

    def _steps(self, levels: dict[str, StoredEnergy]) -> Table:
        columns = dict(self.shown) | {f"{name}, MWh": own.level_mwh for name, own in levels.items()}
        return [("time", *columns), *zip(self.times, *columns.values(), strict=True)]

    def tables(self) -> dict[str, Table]:
        """The shown place step by step, what is out, and every place step by step."""
        places = [
            (name, *row)
            for name, balance in with_pool(self.areas, self.pool)
            for row in zip(self.times, *dict(balance).values(), strict=True)
        ]
        return {
            "replay": self._steps(self.stores),
            "replay_out": [tuple(Absence.model_fields), *(tuple(dict(each).values()) for each in self.out)],
            "replay_areas": [("area", "time", *PowerBalance.model_fields), *places],
        }

    def printed_tables(self) -> dict[str, Table]:
        """As much as fits a screen."""
        out = self.tables()["replay_out"][: 1 + MAX_ABSENCES_PRINTED]
        return {"replay": self._steps(self.most_active_stores(MAX_STORES_PRINTED)), "replay_out": out}
