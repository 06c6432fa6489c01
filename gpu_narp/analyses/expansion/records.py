"""What `expand` gives."""

from gpu_narp.analyses.common.answer import Table, WithStudy
from gpu_narp.analyses.common.coverage import AS_A_RUN, Coverage, needs_every_hour
from gpu_narp.indices import in_reading_order
from gpu_narp.results.estimate import Estimate, IndexEstimate, Record

COVERAGE = Coverage(
    AS_A_RUN.models.replace("peak_hours_only", ""), refuses=needs_every_hour("the search needs the EUE of every hour")
)


class Built(Record):
    """What is built of one candidate."""

    count: int
    """How many blocks."""
    installed_mw: float
    """Of them all."""
    annual_cost: float
    """Of them all."""
    kind: str
    """Its own, or without one that of its table."""


class Plan(Record):
    """A build that was simulated."""

    counts: dict[str, int]
    """The blocks of each candidate that it has any of."""
    annual_cost: float
    """Of those."""
    risk: IndexEstimate
    """The pool's index with them."""
    total_cost: Estimate | None
    """The annual cost with that of the lost load, if that has a value."""
    meets_criteria: bool
    """Whether all its estimates are within their limits."""

    @property
    def in_words(self) -> str:
        """What it builds."""
        return ", ".join(f"{count} × {name}" for name, count in self.counts.items()) or "nothing"


class CheckedCriterion(Record):
    """One limit, with what the chosen build gives for it."""

    name: str
    """The index, with its area or its season."""
    limit: float
    """The most that it may be."""
    in_search: IndexEstimate
    """On the years of the search. The build was chosen for this figure, which is therefore flattering."""
    fresh_seed: IndexEstimate
    """On other years."""


class Expansion(WithStudy):
    """What `expand` returns. Its `study` is the expanded one."""

    command, title = "expand", "The cheapest additions"
    coverage = COVERAGE

    build: dict[str, Built]
    """For every candidate, by name."""
    annual_cost: float
    """Of all that is built."""
    total_cost: Estimate | None
    """That, with the cost of the lost load on the fresh seed, if it has a value."""
    index: str
    """The index that has the target, or EUE if the total cost is minimised."""
    target: float | None
    """None if the total cost is minimised."""
    meets_target: bool
    """If false, no build was found that meets every criterion, and this one comes nearest."""
    is_proven: bool
    """Whether every cheaper build was ruled out on the years of the search. If not, it is the best that was found."""
    before: dict[str, IndexEstimate]
    """The pool's indices with nothing built."""
    after: dict[str, IndexEstimate]
    """With the build, on the years of the search."""
    check: dict[str, IndexEstimate]
    """With the build, on a fresh seed. These are the figures to quote."""
    check_seed: int
    """That seed."""
    criteria: list[CheckedCriterion]
    """Each limit that the build had to meet."""
    runners_up: list[Plan]
    """The next cheapest of the builds that were simulated and that meet the criteria."""
    curve: list[Plan]
    """The simulated builds than which none was both cheaper and safer, by rising cost."""
    runs: int
    """How many runs the search took."""

    def _plans(self, plans: list[Plan]) -> Table:
        totals = ["total_cost"] * (self.total_cost is not None)
        rows = [(own.in_words, own.annual_cost, own.risk, *[own.total_cost] * len(totals)) for own in plans]
        return [("build", "annual_cost", self.index, *totals), *rows]

    def tables(self) -> dict[str, Table]:
        """What is built, the indices, the criteria, the runners-up and the curve."""
        built = [
            (name, own.kind, own.count, own.installed_mw, own.annual_cost)
            for name, own in self.build.items()
            if own.count
        ]
        names = [index.name for index in in_reading_order(self.check)]
        cases = {"nothing built": self.before, "the build": self.after, "the build, on a fresh seed": self.check}
        return {
            "build": [("candidate", "kind", "count", "installed_mw", "annual_cost"), *built],
            "build_indices": [("with", *names), *((case, *map(own.get, names)) for case, own in cases.items())],
            "build_criteria": [
                ("criterion", "limit", "in_search", "fresh_seed", "unit"),
                *((*dict(own).values(), own.fresh_seed.unit) for own in self.criteria),
            ],
            "runners_up": self._plans(self.runners_up),
            "cost_against_risk": self._plans(self.curve),
        }

    def printed_tables(self) -> dict[str, Table]:
        """The curve is left to the report, and a single criterion to the notes."""
        left_out = ("cost_against_risk", *["build_criteria"] * (len(self.criteria) < 2))
        return {name: rows for name, rows in self.tables().items() if name not in left_out}
