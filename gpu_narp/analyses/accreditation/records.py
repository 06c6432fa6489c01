"""What accreditation gives."""

from collections.abc import Iterable, Sequence

from gpu_narp.analyses.common.answer import Simulated, Table
from gpu_narp.analyses.common.coverage import Coverage, needs_every_hour
from gpu_narp.results.estimate import Estimate, IndexEstimate, Record

MAX_PRINTED = 50
SYSTEM_COLUMNS = ("system_credit_pct", "system_credit_mw")
COVERAGE = Coverage(
    models="""forecast_uncertainty load_variation operating_reserve unit_outages maintenance unit_causes tie_causes ties
    tie_outages derated_ties deratings interfaces flow_limits tie_losses net_flow_limits withheld_help loss_sharing
    contracts ownership stores inflow varying_floors hydro_plants demand_response payback""",
    leaves_out={
        "call_limits": "With {}, extra capacity can save a call for later. The credits leave out that benefit.",
        "cyclic_levels": "Extra capacity can raise {}. The credits leave out that benefit.",
    },
    refuses=needs_every_hour("accreditation needs every hour"),
)


class Credit(Record):
    """What some capacity counts for."""

    installed_mw: float
    """Its nameplate."""
    credit_pct: Estimate | None
    """The fall in EUE for a MW more of it, over that for a perfect MW in the same area. None if the latter is 0."""
    credit_mw: Estimate | None
    """That share of its installed capacity."""
    system_credit_pct: Estimate | None = None
    """The same fall in EUE, over that for a perfect MW placed where the risk is. None if that saves nothing."""
    system_credit_mw: Estimate | None = None
    """That share of its installed capacity. These MW are alike wherever a resource stands, so they can be added up."""


class KindCredit(Credit):
    """The credit of all resources of a kind. `credit_pct` and `credit_mw` are of those that have one."""

    unmeasured_mw: float
    """The installed capacity of the others."""


class ResourceCredit(Credit):
    """The credit of one resource."""

    kind: str
    """Its own, or without one that of its table."""
    area: str
    """Whose perfect MW it is measured by: its own, or else its owner's or a tie's end if one is worth more there."""
    eue_saved_per_mw: Estimate
    """The fall in the pool's EUE for a MW more of it."""


class CreditAtSize(KindCredit):
    """The credit of a kind, if all of it were larger or smaller."""

    eue: IndexEstimate
    """Of the pool then. The load is changed so that it stays that of the study."""
    cumulative_elcc_mw: Estimate | None = None
    """The load that all of the kind lets the system carry at that EUE. None if no load is lost."""
    average_elcc_pct: Estimate | None = None
    """That as a share of its installed capacity. The marginal ELCC is `system_credit_pct`."""


class CreditOfBoth(Record):
    """The credit of two kinds together, if each were larger or smaller."""

    installed_mw: list[float]
    """Of each kind."""
    combined_elcc_mw: Estimate | None
    """The load that both let the system carry at the study's EUE. None if no load is lost."""
    synergy_mw: Estimate | None
    """That, less what each lets it carry without the other. Below 0 they compete for the same hours."""


class Accreditation(Simulated):
    """What `accredit` returns."""

    command, title = "accredit", "Accreditation"
    coverage = COVERAGE

    resources: dict[str, ResourceCredit]
    """By name. A name that is taken gets a prefix, such as "tie:"."""
    areas: dict[str, Estimate]
    """By name: the fall in the pool's EUE for a perfect MW there."""
    kinds: dict[str, KindCredit]
    """Totals by kind."""
    eue: IndexEstimate
    """Of the pool."""
    placed: dict[str, float] = {}  # noqa: RUF012 (pydantic copies defaults)
    """How the perfect MW of the system credits is shared among the areas, which is by their EUE."""
    kind: str | None = None
    """The kind whose size was varied."""
    curve: list[CreditAtSize] = []  # noqa: RUF012 (pydantic copies defaults)
    """Its credit at each size, smallest first."""
    surface_kinds: list[str] = []  # noqa: RUF012
    """The two kinds whose sizes were varied together."""
    surface: list[CreditOfBoth] = []  # noqa: RUF012
    """Their credit at each pair of sizes. The second kind's size changes fastest."""

    @property
    def basis(self) -> str:
        """What it rests on, in words."""
        return f"{self.years:,} years. {self._scope}± is one standard error."

    def tables(self) -> dict[str, Table]:
        """The resources, largest first and the unmeasured last; the kinds; the areas; and any curve or surface."""
        own = ("area", "kind", "installed_mw", "credit_pct", "credit_mw", "eue_saved_per_mw", *SYSTEM_COLUMNS)
        of_kinds = ("installed_mw", "credit_pct", "credit_mw", "unmeasured_mw")
        of_curve = (*of_kinds, "eue", *SYSTEM_COLUMNS, "average_elcc_pct", "cumulative_elcc_mw")
        largest_first = sorted(
            self.resources.items(), key=lambda pair: (pair[1].credit_pct is None, -pair[1].installed_mw)
        )
        curve: Table = [of_curve, *(_cells(point, of_curve) for point in self.curve)]
        sizes = [f"{kind}, MW" for kind in self.surface_kinds]
        of_both = [(*own.installed_mw, own.combined_elcc_mw, own.synergy_mw) for own in self.surface]
        return {
            "accreditation": _by_name("resource", largest_first, own),
            "credit_by_kind": _by_name("kind", self.kinds.items(), (*of_kinds, *SYSTEM_COLUMNS)),
            "perfect_mw": [("area", "eue_saved_per_mw"), *sorted(self.areas.items(), key=lambda pair: -pair[1].mean)],
            **({"credit_curve": curve} if self.curve else {}),
            **({"elcc_surface": [(*sizes, "combined_elcc_mw", "synergy_mw"), *of_both]} if self.surface else {}),
        }

    def printed_tables(self) -> dict[str, Table]:
        """Of a large fleet, only the largest resources. Kinds are shown by their system credit alone."""
        tables = self.tables()
        header, *rows = (row[:-1] for row in tables["accreditation"])
        if (others := len(rows) - MAX_PRINTED) > 1:
            rows[MAX_PRINTED:] = [(f"{others:,} more: see --out or --json", *[None] * (len(header) - 1))]
        tables["accreditation"] = [header, *rows]
        tables["credit_by_kind"] = _by_name("kind", self.kinds.items(), ("installed_mw", *SYSTEM_COLUMNS))
        if self.curve:
            shown = ("installed_mw", "system_credit_pct", "average_elcc_pct", "cumulative_elcc_mw")
            headers = ("installed_mw", "marginal_elcc_pct", *shown[2:])
            tables["credit_curve"] = [headers, *(_cells(point, shown) for point in self.curve)]
        return tables


def _cells(credit: Credit, keys: Sequence[str]) -> tuple[object, ...]:
    return tuple(getattr(credit, key) for key in keys)


def _by_name(heading: str, credits: Iterable[tuple[str, Credit]], keys: Sequence[str]) -> Table:
    return [(heading, *keys), *((name, *_cells(credit, keys)) for name, credit in credits)]
