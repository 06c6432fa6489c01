"""What `reserve_margin` gives."""

from gpu_narp.analyses.common.answer import Table, WithStudy
from gpu_narp.analyses.common.coverage import AS_A_RUN
from gpu_narp.results.estimate import Estimate, IndexEstimate, Record


class RiskAtPeak(Record):
    """One run of the search."""

    peak_mw: float
    """The 50/50 peak to which the load was scaled."""
    risk: IndexEstimate
    """The pool's index with that load."""


class Margin(Record):
    """The load that a fleet can carry at the criterion, and how far its capacity is above that."""

    peak_mw: Estimate | None
    """The 50/50 peak of that load. None if no load gives the criterion."""
    load_scale: Estimate | None = None
    """That load over the study's."""
    installed_reserve_margin_pct: Estimate | None = None
    """How far the installed capacity is above that peak."""
    accredited_mw: Estimate | None = None
    """The system credits of all resources but the ties, at that load. None if no load is lost there."""
    accredited_reserve_margin_pct: Estimate | None = None
    """How far those are above that peak."""
    curve: list[RiskAtPeak] = []  # noqa: RUF012 (pydantic copies defaults)
    """The runs of the search, by rising load."""


class LocalNeed(Record):
    """What an area needs to meet the criterion itself, at the calibrated load. Capacity is installed plus firm MW."""

    peak_mw: float
    """Its own 50/50 peak."""
    installed_mw: float
    """What stands in it."""
    isolated_mw: Estimate | None
    """The capacity that it needs with no ties."""
    import_mw: Estimate | None
    """How much of that its ties and its neighbours replace."""
    local_mw: Estimate | None
    """The rest, which must stand in the area."""


class ReserveMargin(Margin, WithStudy):
    """What `reserve_margin` returns. Its `study` is the calibrated one."""

    command, title = "reserve_margin", "Reserve margin"
    coverage = AS_A_RUN

    index: str
    """The index that has the criterion."""
    target: float
    """The most that it may be."""
    study_peak_mw: float
    """The 50/50 peak of the study's own load."""
    installed_mw: float
    """The nameplates of units, hydro plants, stores and demand response."""
    unlimited_ties: Margin
    """The same figures if the ties had no limits, losses or outages."""
    areas: dict[str, LocalNeed]
    """By name, for those that have load."""

    def tables(self) -> dict[str, Table]:
        """The margins, and the areas' needs."""
        keys = ("peak_mw", "installed_reserve_margin_pct", "accredited_mw", "accredited_reserve_margin_pct")
        cases = {"as they are": self, "unlimited": self.unlimited_ties}
        margins = [(name, self.installed_mw, *(getattr(own, key) for key in keys)) for name, own in cases.items()]
        needs = [(name, round(own.peak_mw, 1), *list(dict(own).values())[1:]) for name, own in self.areas.items()]
        return {
            "reserve_margin": [("ties", "installed_mw", *keys), *margins],
            "local_needs": [("area", *LocalNeed.model_fields), *needs],
        }
