"""The least shed of an hour, by a program that shares nothing with the product. A binary picks each tie's direction."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


def _at(value, step):
    return float(value if np.ndim(value) == 0 else value[step])


def least_shed_mw(study, step, may_send_both_ways=False):
    """For a study with no chance, stores or contracts, whose ties all have limits and whose interfaces have weights."""
    names, ties = [area.name for area in study.areas], study.ties
    sizes = [len(names)] * 3 + [len(ties)] * 3
    generation, shed, angle, forward, reverse, is_forward = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    rows, export, flow = (
        [],
        np.zeros_like(generation),
        dict(zip([tie.name for tie in ties], forward - reverse, strict=True)),
    )
    for at, tie in enumerate(ties):
        start, end, arrives = names.index(tie.from_area), names.index(tie.to_area), 1 - tie.loss_pct / 100
        export[start] += forward[at] - arrives * reverse[at]
        export[end] += reverse[at] - arrives * forward[at]
        ahead, back = tie.forward_mw, tie.forward_mw if tie.reverse_mw is None else tie.reverse_mw
        rows += [(forward[at], 0, ahead), (reverse[at], 0, back), (is_forward[at], 0, 1)]
        if not may_send_both_ways:
            rows += [(forward[at] - ahead * is_forward[at], -np.inf, 0), (reverse[at] + back * is_forward[at], 0, back)]
        if tie.admittance and (ahead or back):
            rows.append((flow[tie.name] - tie.admittance * (angle[start] - angle[end]), 0, 0))
    for at, area in enumerate(study.areas):
        load, most = _at(area.load_mw, step), area.net_flow_limit_mw or np.inf
        capacity = sum(_at(unit.capacity_mw, step) for unit in study.units if unit.area == area.name)
        own_use = 0 if study.settings.loss_sharing else min(load, capacity)
        rows += [(generation[at], own_use, capacity), (shed[at], 0, load - own_use)]
        rows += [
            (generation[at] + shed[at] - export[at], load, load),
            (export[at], -most, most if area.gives_help else 0),
        ]
    for interface in study.interfaces:
        total = sum(float(weight) * flow[name] for weight, name in (term.split("*") for term in interface.ties))
        rows.append((total, -interface.forward_mw, interface.forward_mw))
    for limit in study.flow_limits:
        total = sum(factor * export[names.index(name)] for name, factor in limit.factors.items())
        rows.append((total, -np.inf, _at(limit.limit_mw, step)))
    constraints = LinearConstraint(*map(np.array, zip(*rows, strict=True)))
    options = {"integrality": is_forward.sum(axis=0), "bounds": Bounds(-np.inf, np.inf), "options": {"mip_rel_gap": 0}}
    return milp(shed.sum(axis=0), constraints=constraints, **options).fun
