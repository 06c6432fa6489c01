"""What is valid in a study, but probably not what its author means."""

from collections.abc import Iterator
from weakref import WeakValueDictionary

import numpy as np

from gpu_narp.errors import listed, log
from gpu_narp.study.fields import WEEKS
from gpu_narp.study.system import Study

_warned: WeakValueDictionary[int, Study] = WeakValueDictionary()


def _cautions(study: Study) -> Iterator[str]:
    if names := [each.name for each in study.stores if each.grid_injection_mw is None and np.any(each.inflow_mw)]:
        yield (
            f"The inflow of store {listed(names)} reaches the grid beside its discharge, so it can give more than "
            "discharge_mw. If all of it must pass the turbines, set grid_injection_mw to their rating."
        )
    if names := [
        unit.name
        for unit in study.units
        if any(outage.start_week and outage.start_week + outage.weeks - 1 > WEEKS for outage in unit.maintenance)
    ]:
        yield (
            f"The fixed outage of unit {listed(names)} is cut at the end of week {WEEKS}. To keep the rest, give the "
            "unit a second outage that starts in week 1."
        )
    tie_of = {tie.name: tie for tie in study.ties}
    for interface in study.interfaces:
        if names := [member.tie.name for member in interface.members(tie_of) if member.is_guessed]:
            yield (
                f"In interface '{interface.name}', tie {listed(names)} shares no end with the first, so it counts in "
                "its own direction. Write -NAME to turn a tie round, or +NAME to confirm it."
            )


def warn_once(study: Study) -> None:
    """Log the cautions of a study, unless that has been done for this very object."""
    if id(study) not in _warned:
        _warned[id(study)] = study
        for caution in _cautions(study):
            log.warning("%s", caution)
