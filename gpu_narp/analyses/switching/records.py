"""What an analysis of restoration gives."""

from collections.abc import Iterator
from typing import Any

from gpu_narp.analyses.common.answer import Answer, Table
from gpu_narp.analyses.common.coverage import Coverage
from gpu_narp.analyses.comparison import Change
from gpu_narp.results.estimate import Record

RISK_COLUMNS = ("index", "unit", "before", "after", "effectiveness")
COVERAGE = Coverage(
    models="""forecast_uncertainty load_variation operating_reserve unit_outages maintenance unit_causes tie_causes ties
    deratings interfaces flow_limits tie_losses net_flow_limits withheld_help loss_sharing contracts ownership inflow
    varying_floors""",
    leaves_out={
        "stores cyclic_levels hydro_plants": (
            "The state of charge is left out for {}. Each is taken to be full when the fault begins, and to give the "
            "power that it could keep up until the repair."
        ),
        "demand_response payback call_limits": "The load cut off may be overstated, since it leaves out {}.",
        "tie_outages": "Faults come one at a time, which leaves out any overlap between independent {}.",
        "derated_ties": "Only a tie's open states count as its fault, which leaves out {}.",
        "peak_hours_only": "A fault may come in any hour, so {} is left out.",
    },
)


class FaultImpact(Record):
    """What a fault costs an area or the pool, and what switching saves."""

    cut_off_mw: float
    """The load that the fault cuts off in the pool's peak hour, with every unit working."""
    restored_mw: float
    """How much of that the switching brings back."""
    hlole: Change
    """The hours in which the fault sheds load, without switching and with it."""
    eue: Change
    """The energy that it sheds."""

    def risk_rows(self) -> Iterator[tuple[Any, ...]]:
        """With `RISK_COLUMNS`."""
        for index, change in (("hlole", self.hlole), ("eue", self.eue)):
            yield index, change.before.unit, change.before, change.after, change.effectiveness


class Fault(FaultImpact):
    """The failure of one tie, or a common cause that names some, for the pool."""

    tie: str
    """The name of the tie or the cause."""
    is_common_cause: bool = False
    """Which of the two it is."""
    outages: float
    """How often it fails in the study's period."""
    repair_hours: float
    """How long it is then out."""
    closed: list[str]
    """The normally open ties that are closed. Empty if none helps."""
    areas: dict[str, FaultImpact]
    """Those that lose load by it."""


class Restoration(Answer):
    """What `restoration` returns."""

    command, title = "restoration", "Restoration by switching"
    coverage = COVERAGE

    switching_minutes: float
    """The time taken to detect, isolate and restore."""
    faults: list[Fault]
    """From the one with most EUE before switching down."""
    samples: int | None
    """How many random hours were solved. None if every hour was, so that the answer is exact."""
    seed: int
    """Of the random numbers."""

    @property
    def basis(self) -> str:
        """What it rests on, in words."""
        hours = "every hour" if self.samples is None else f"{self.samples:,} random hours (± is one standard error)"
        return f"From {hours}, with one fault at a time. Loads are those of the peak hour."

    def tables(self) -> dict[str, Table]:
        """The faults, their risk, and that of each area."""
        header = ("tie", "outages", "repair_hours", "cut_off_mw", "restored_mw", "by_closing", "switching_minutes")
        faults: Table = [header]
        risk: Table = [("tie", *RISK_COLUMNS)]
        areas: Table = [("tie", "area", "cut_off_mw", "restored_mw", *RISK_COLUMNS)]
        for fault in self.faults:
            switching = (", ".join(fault.closed), self.switching_minutes) if fault.closed else (None, None)
            faults.append((*(getattr(fault, key) for key in header[:5]), *switching))
            risk += [(fault.tie, *row) for row in fault.risk_rows()]
            for name, area in fault.areas.items():
                areas += [(fault.tie, name, area.cut_off_mw, area.restored_mw, *row) for row in area.risk_rows()]
        return {"restoration": faults, "restoration_risk": risk, "restoration_areas": areas}

    def printed_tables(self) -> dict[str, Table]:
        """The areas are shown for a single fault only."""
        tables = self.tables()
        if len(self.faults) > 1:
            del tables["restoration_areas"]
        return tables
