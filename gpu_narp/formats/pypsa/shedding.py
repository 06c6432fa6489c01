"""Tells the generators that stand for load shedding from the plants. No one sign of it is enough by itself."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from gpu_narp.formats.foreign import Remarks
from gpu_narp.formats.pypsa.components import Component
from gpu_narp.formats.pypsa.outages import SHEDDING_COLUMN, OutageData

SHEDDING_WORDS = re.compile(
    r"(?<![a-z])(shed|shedding|loadshed\w*|voll|unserved|unmet|ens|slack|lost.load|not.served)(?![a-z])"
)
PLANT_WORDS = re.compile(
    r"(?<![a-z])(coal|lignite|gas|lng|oil|diesel|nuclear|[oc]cgt|hydro|ror|biomass|wind|o\w+wind|solar|pv)(?![a-z])"
)
HIGH_PRICE = 1000  # for a MWh, in euros or dollars
FAR_DEARER = 10  # times the price of the dearest plant
VAST_MW, VAST_TIMES_PEAK = 1e4, 10


def _words(generator: Component) -> str:
    return f"{generator.name} {generator['carrier']}".lower()


def _is_named_so(generator: Component) -> bool:
    """PyPSA-Eur calls them "BUS load", and gives them the carrier "load"."""
    is_called_load = generator.name.lower() in ("load", f"{generator['bus']} load".lower())
    return bool(SHEDDING_WORDS.search(_words(generator))) or is_called_load or generator["carrier"].lower() == "load"


def _price(generator: Component) -> float:
    """For a MWh. With a sign of 0.001, it counts in kW."""
    return float(np.min(generator.at_each_step("marginal_cost")) / (abs(generator["sign"]) or 1))


class SheddingTest:
    """`peak_mw` is that of the load at each bus that has any."""

    def __init__(self, generators: Sequence[Component], peak_mw: Mapping[str, float], outages: OutageData) -> None:
        self.peak_mw, self.outages = peak_mw, outages
        plants = [each for each in generators if not _is_named_so(each) and not self._could_shed(each)]
        self.dearest_plant = max(map(_price, plants), default=0.0)

    def _is_vast(self, generator: Component) -> bool:
        least_mw = max(VAST_TIMES_PEAK * self.peak_mw.get(generator["bus"], 0), VAST_MW)
        return bool(generator.size * generator["sign"] >= least_mw)

    def _covers_the_load(self, generator: Component) -> bool:
        least_mw = 0.999 * self.peak_mw.get(generator["bus"], 0) or VAST_MW
        return bool(generator.size * generator["sign"] >= least_mw) or generator.is_extendable

    def _could_shed(self, generator: Component) -> bool:
        is_a_plant = PLANT_WORDS.search(_words(generator)) is not None
        return not is_a_plant and _price(generator) >= HIGH_PRICE and self._covers_the_load(generator)

    def _by_its_signs(self, generator: Component) -> bool:
        price = _price(generator)
        is_far_dearer = price >= FAR_DEARER * self.dearest_plant > 0
        if _is_named_so(generator):
            is_dearest = price > self.dearest_plant and self._covers_the_load(generator)
            is_dear = is_far_dearer or price >= max(HIGH_PRICE, 2 * self.dearest_plant)
            return is_dear or is_dearest or (self._is_vast(generator) and price >= self.dearest_plant)
        is_beyond_any_plant = self._is_vast(generator) and price > self.dearest_plant
        return self._could_shed(generator) and (is_far_dearer or is_beyond_any_plant)

    def __call__(self, generator: Component, remarks: Remarks) -> bool:
        """Whether it stands for load shedding. A choice that could be wrong is named, with the way to overrule it."""
        if (told := self.outages.is_load_shedding(generator)) is not None:
            return told
        sheds = not self.outages.can_fail_by_itself(generator) and self._by_its_signs(generator)
        if sheds:
            remarks.add(
                f"unless their {SHEDDING_COLUMN} is false, load-shedding generators are left out", generator.name
            )
        elif _is_named_so(generator) or self._could_shed(generator):
            remark = f"unless their {SHEDDING_COLUMN} is true, these count as plants though they could be load shedding"
            remarks.add(remark, generator.name)
        return sheds
