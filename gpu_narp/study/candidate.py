"""What could be built: blocks of a resource, each at a cost."""

from typing import Annotated

from gpu_narp.study.described import Form, Kind
from gpu_narp.study.fields import bounded
from gpu_narp.study.grid import Tie
from gpu_narp.study.hydro import HydroPlant
from gpu_narp.study.part import Part
from gpu_narp.study.resources import DemandResponse, Store, Unit

MAX_BLOCKS = 1000


class Candidate(Part):
    """A resource that `expand` may build some blocks of.

    >>> turbine = Unit(name="Turbine", area="North", capacity_mw=100, forced_outage_rate=0.05)
    >>> Candidate(resource=turbine, annual_cost=9e6, max_count=4).resource.name
    'Turbine'
    """

    resource: Unit | Store | HydroPlant | DemandResponse | Tie
    """One block. Each that is built has outages of its own."""
    annual_cost: Annotated[
        float, bounded(0, 1e18, "what a block costs a year", above=True), Kind(Form.NUMBER, "per year")
    ]
    """What one block costs a year, in any currency."""
    max_count: Annotated[int, bounded(0, MAX_BLOCKS, f"a whole number from 0 to {MAX_BLOCKS:,}"), Kind(Form.NUMBER)] = 1
    """The most blocks that can be built."""
