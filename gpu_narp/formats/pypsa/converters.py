"""Links and processes, which take from some buses and give to others, and the fuel that reaches them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpu_narp.formats.pypsa.components import Component, power
from gpu_narp.study.fields import Series
from gpu_narp.study.limits import MAX_MW


class Port(NamedTuple):
    """A bus, and the power that it gets for each MW of the converter's `p`. It gives if that is below 0."""

    bus: str
    rate: Series
    has_delay: bool


class Route(NamedTuple):
    """A way in which a converter can carry power from one bus to another."""

    converter: Component
    source: str
    sink: str
    taken_mw: Series  # the most
    efficiency: Series

    @property
    def given_mw(self) -> Series:
        """The most."""
        return power(self.taken_mw * self.efficiency)


def ports_of(converter: Component) -> list[Port]:
    """Those that have a bus, in order."""
    numbers = sorted(int(found[1]) for key in converter.statics[0] if (found := re.fullmatch(r"bus(\d+)", str(key))))
    ports = []
    for number in (number for number in numbers if converter.get(f"bus{number}")):
        if converter.table == "processes":
            rate, delay = converter.at_each_step(f"rate{number}", 1.0), converter.get(f"delay{number}", 0)
        elif number == 0:
            rate, delay = -1.0, 0
        else:
            suffix = "" if number == 1 else str(number)
            rate, delay = converter.at_each_step(f"efficiency{suffix}", 1.0), converter.get(f"delay{suffix}", 0)
        ports.append(Port(converter[f"bus{number}"], np.nan_to_num(rate, nan=1.0), bool(delay)))
    return ports


def routes_of(converter: Component, size_is_free: bool = False) -> Iterator[Route]:
    """From its first input to each of its outputs; and the same in reverse, if it can run backward."""
    ports, (least, most) = ports_of(converter), converter.range_mw()
    if size_is_free:
        least, most = (MAX_MW * converter.at_each_step(bound) for bound in ("p_min_pu", "p_max_pu"))
    for direction, limit in ((1, most), (-1, -least)):
        if direction < 0 and not np.any(limit > 0):
            return
        inputs = [port for port in ports if np.any(direction * port.rate < 0)]
        outputs = [port for port in ports if np.any(direction * port.rate > 0)]
        for output in outputs if inputs else ():
            taken = np.abs(inputs[0].rate)
            efficiency = np.maximum(direction * output.rate, 0) / np.where(taken > 0, taken, np.inf)
            yield Route(converter, inputs[0].bus, output.bus, power(limit * taken), efficiency)


class FuelSupply:
    """The most fuel that can reach each bus that is not electric, by any chain of converters.

    A store, or a supply whose size PyPSA chooses, never runs out.
    """

    def __init__(self, sources: Sequence[Component], converters: Sequence[Component], electric: set[str]) -> None:
        self._own_mw: dict[str, Series] = defaultdict(float)
        for source in sources:
            is_limited = source.table == "generators" and not source.is_extendable
            self._own_mw[source["bus"]] += power(source["sign"] * source.range_mw()[1]) if is_limited else MAX_MW
        self._routes_to = defaultdict(list)
        for route in (route for each in converters for route in routes_of(each, each.is_extendable)):
            if route.source not in electric:
                self._routes_to[route.sink].append(route)
        self._found: dict[str, Series] = {}

    def _upstream(self, bus: str) -> dict[str, int]:
        """The buses from which fuel can come, each with its place in the order in which they are met."""
        met = [bus]
        for name in met:
            met += {route.source: None for route in self._routes_to[name] if route.source not in met}
        return {name: place for place, name in enumerate(met)}

    def at(self, bus: str) -> Series:
        """In MW of fuel. Only routes toward the bus count, so that no fuel goes round in a loop."""
        if bus not in self._found:
            place, reached = self._upstream(bus), dict[str, Series]()
            for name in reversed(place):
                inward = [route for route in self._routes_to[name] if place[route.source] > place[name]]
                brought = sum(np.minimum(route.taken_mw, reached[route.source]) * route.efficiency for route in inward)
                reached[name] = power(self._own_mw[name] + brought)
            self._found[bus] = reached[bus]
        return self._found[bus]
