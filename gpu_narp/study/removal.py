"""Takes resources out of a study, and mends whatever refers to them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gpu_narp.study.outages import Resource
from gpu_narp.study.resolved import carrying_nothing
from gpu_narp.study.resources import Unit
from gpu_narp.study.system import RESOURCE_TABLES, Study


def _kept_parts(study: Study, gone: set[int]) -> dict[str, list[Any]]:
    """A derating rule waits for its units to give nothing, and an interface takes its direction from its ties.

    So those stay, with no capacity.
    """
    tie_of = {tie.name: tie for tie in study.ties}
    in_interfaces = {member.tie.name for interface in study.interfaces for member in interface.members(tie_of)}
    watched = {name for rule in study.deratings for name in rule.units}
    kept = {table: [part for part in getattr(study, table) if id(part) not in gone] for table in RESOURCE_TABLES}
    kept["ties"] += [carrying_nothing(tie) for tie in study.ties if id(tie) in gone and tie.name in in_interfaces]
    kept["units"] += [
        Unit(name=unit.name, area=unit.area, kind=unit.kind, capacity_mw=0.0)
        for unit in study.units
        if id(unit) in gone and unit.name in watched
    ]
    return kept


def removed(study: Study, resources: Iterable[Resource]) -> Study:
    """The study without some of its own units, stores, hydro plants, demand response or ties."""
    kept = _kept_parts(study, set(map(id, resources)))
    units, ties = ({part.name for part in kept[table]} for table in ("units", "ties"))
    causes = []
    for cause in study.common_causes:
        own_units, own_ties = (
            [name for name in cause.units if name in units],
            [name for name in cause.ties if name in ties],
        )
        causes += [cause.replace(units=own_units, ties=own_ties)] if own_units or own_ties else []
    settings, (first, *others) = study.settings, study.areas
    if settings.coordination is not None:
        apart = [[name for name in group if name in units] for group in settings.coordination.apart]
        settings = settings.replace(coordination=settings.coordination.replace(apart=list(filter(None, apart))))
    changes = kept | {"common_causes": causes, "deratings": [rule for rule in study.deratings if rule.tie in ties]}
    if study.model_copy(update=changes).shape != study.shape:  # they held the only series, or the only weather years
        first = first.replace(load_mw=np.broadcast_to(first.load_mw, study.shape))
    return study.replace(areas=[first, *others], settings=settings, **changes)
