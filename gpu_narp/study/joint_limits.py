"""Limits on several flows together: interfaces, which go by ties, and flow limits, which go by areas."""

import re
from collections.abc import Container, Mapping
from typing import NamedTuple, Self

from pydantic import model_validator

from gpu_narp.study.fields import MAX_FACTOR, AreaName, Factor, LimitSeries, Name, TieNames, invalid
from gpu_narp.study.grid import Tie
from gpu_narp.study.part import Part

TERM = re.compile(
    r"(?P<sign>[-+]?)\s*(?:(?P<weight>(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*\*\s*)?(?P<name>.*)", re.DOTALL
)


class Term(NamedTuple):
    """A tie as an interface lists it, such as `-0.5*BC`."""

    sign: int  # 0 if none is written
    weight: float | None
    name: str

    @classmethod
    def of(cls, text: str, tie_names: Container[str]) -> "Term":
        """A name may itself begin with a sign or hold a star."""
        if text in tie_names:
            return cls(0, None, text)
        found = TERM.fullmatch(text)
        assert found is not None
        sign, unsigned = {"": 0, "+": 1, "-": -1}[found["sign"]], text[found.end("sign") :].strip()
        if found["weight"] is None or unsigned in tie_names:
            return cls(sign, None, unsigned)
        return cls(sign, float(found["weight"].replace(",", ".")), found["name"])

    @property
    def has_usable_weight(self) -> bool:
        """True if it has none."""
        return self.weight is None or self.weight <= MAX_FACTOR


class Member(NamedTuple):
    """A tie in an interface, with the factor of its flow there."""

    tie: Tie
    weight: float
    is_guessed: bool  # nothing in the study shows its direction


class Interface(Part):
    """A limit on the summed flow of some ties, which may have weights.

    >>> Interface(name="Cut", ties=["AC", "0.5*BC"], forward_mw=150).ties
    ('AC', '0.5*BC')
    """

    name: Name
    """Unique among the interfaces."""
    ties: TieNames
    """Forward is the direction of the first. `-NAME` turns a tie round, and `+NAME` keeps it as it is. With no sign,
    a tie is turned round if it leaves the first one's to-area or enters its from-area. `0.5*NAME` gives a weight, and
    then every tie counts in its own direction unless it has a minus sign."""
    forward_mw: LimitSeries | None = None
    """The most that the ties carry forward together. Without it there is no limit."""
    reverse_mw: LimitSeries | None = None
    """The most that they carry back. Without it, the same as forward."""

    def members(self, tie_of: Mapping[str, Tie]) -> list[Member]:
        """Its ties, which `tie_of` gives by name, and their weights."""
        terms = [Term.of(each, tie_of) for each in self.ties]
        if any(term.weight is not None for term in terms):
            weights = [(term.sign or 1) * (1.0 if term.weight is None else term.weight) for term in terms]
            return [Member(tie_of[term.name], weight, False) for term, weight in zip(terms, weights, strict=True)]
        first = tie_of[terms[0].name]
        start, end = (first.to_area, first.from_area) if terms[0].sign < 0 else (first.from_area, first.to_area)
        has_signs = any(term.sign for term in terms)
        members = []
        for sign, _, name in terms:
            tie = tie_of[name]
            is_against = tie.from_area == end or tie.to_area == start
            is_along = tie.from_area == start or tie.to_area == end
            members.append(Member(tie, sign or (-1 if is_against else 1), not (has_signs or is_against or is_along)))
        return members

    @model_validator(mode="after")
    def _check_ties(self) -> Self:
        if not self.ties or len(set(self.ties)) < len(self.ties):
            raise invalid("an interface needs ties, each named once", "List its ties", "ties")
        return self


class FlowLimit(Part):
    """A limit on a weighted sum of the areas' net exports, as in flow-based market coupling.

    >>> FlowLimit(name="Line 1", limit_mw=120, factors={"A": 0.5, "B": 0.1}).factors["B"]
    0.1
    """

    name: Name
    """Unique among the flow limits."""
    limit_mw: LimitSeries
    """The most that the sum may be, such as a remaining available margin. The other direction needs another limit."""
    factors: dict[AreaName, Factor]
    """By area: what a MW of its net export adds to the sum, such as a zonal PTDF. An area that is left out has 0."""

    @model_validator(mode="after")
    def _check_factors(self) -> Self:
        if not self.factors:
            raise invalid("no area has a factor", "Give a factor for at least one area", "factors")
        return self
