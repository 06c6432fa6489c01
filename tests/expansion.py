"""Problems of expansion: small ones whose every build can be enumerated, and sixty candidates on twelve zones."""

from itertools import product

import numpy as np

from gpu_narp import Area, Candidate, DemandResponse, Store, Study, Tie, Unit, load_study


def small_problem(seed):
    """One area for four weeks, with five candidates, of which one is wind."""
    random, hour = np.random.default_rng(seed), np.arange(28 * 24)
    load = (600 + 200 * np.sin(hour / 24 * 2 * np.pi)) * random.uniform(0.85, 1.15, 28).repeat(24)
    fleet = random.choice([40, 80, 120, 200], 9)
    units = [
        Unit(name=f"Old {at}", area="A", capacity_mw=mw, forced_outage_rate=0.06)
        for at, mw in enumerate((fleet * 850 / fleet.sum()).round())
    ]
    blocks = [
        Unit(name=f"{mw} MW", area="A", capacity_mw=mw, forced_outage_rate=round(random.uniform(0.02, 0.12), 2))
        for mw in (20, 50, 90, 160)
    ]
    wind = random.integers(0, 5, len(hour) // 6).repeat(6) / 4
    blocks.append(Unit(name="Wind", area="A", capacity_mw=100, capacity_profile=wind))
    per_mw = random.uniform(0.85, 1.15, 5) * (1.15, 1.05, 0.95, 0.8, 0.25)
    candidates = [
        Candidate(resource=block, annual_cost=round(1000 * block.capacity_mw * cost), max_count=random.integers(2, 5))
        for block, cost in zip(blocks, per_mw, strict=True)
    ]
    return Study(areas=[Area(name="A", load_mw=load.round())], units=units), candidates


def _with_unit(chance, unit):
    grown = np.append(chance * unit.forced_outage_rate, np.zeros(int(unit.capacity_mw)))
    grown[int(unit.capacity_mw) :] += chance * (1 - unit.forced_outage_rate)
    return grown


def every_build(study, candidates):
    """The cost, HLOLE and EUE of each build of a small problem, by a convolution of its own."""
    *thermal, wind = (each.resource for each in candidates)
    base, found = np.ones(1), {}
    for unit in study.units:
        base = _with_unit(base, unit)
    for counts in product(*(range(each.max_count + 1) for each in candidates[:-1])):
        chance = base
        for unit in (unit for unit, count in zip(thermal, counts, strict=True) for _ in range(count)):
            chance = _with_unit(chance, unit)
        below = np.append(0, np.cumsum(np.pad(chance, (0, 2000))))  # the chance of less than each MW
        for farms in range(candidates[-1].max_count + 1):
            net = np.maximum(study.areas[0].load_mw - farms * wind.capacity_mw * wind.capacity_profile, 0).astype(int)
            cost = sum(each.annual_cost * count for each, count in zip(candidates, (*counts, farms), strict=True))
            found[*counts, farms] = {"cost": cost, "hlole": below[net].sum(), "eue": np.cumsum(below)[net].sum()}
    return found


def sixty_candidates(study=None):
    """For each of twelve zones: a turbine, a solar farm, a battery, demand response and a tie."""
    study, random, candidates = study or load_study("twelve-zones"), np.random.default_rng(1), []
    solar_of = {unit.area: unit for unit in study.units if unit.kind == "solar"}
    for area, tie in zip((area.name for area in study.areas), study.ties[::-1], strict=False):
        sun, outages = solar_of[area], {"forced_outage_rate": 0.04, "mttr_hours": 40}
        blocks = {
            Unit(name=f"Turbine {area}", area=area, capacity_mw=150, **outages): 15e6,
            Unit(
                name=f"Solar {area}", area=area, capacity_mw=300, capacity_profile=sun.capacity_mw / sun.installed_mw
            ): 12e6,
            Store(name=f"Battery {area}", area=area, discharge_mw=100, energy_mwh=400, charge_efficiency=0.87): 8e6,
            DemandResponse(name=f"Response {area}", area=area, power_mw=50, daily_energy_mwh=200): 3.5e6,
            Tie(name=f"Line {tie.name}", from_area=tie.from_area, to_area=tie.to_area, forward_mw=200): 11e6,
        }
        candidates += [
            Candidate(resource=block, annual_cost=round(cost * random.uniform(0.8, 1.25), -3), max_count=4)
            for block, cost in blocks.items()
        ]
    return candidates
