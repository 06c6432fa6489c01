"""Synthetic studies of today's kind: `python -m tests.modern ZONES DIR` writes one.

Zones lie on a grid. Each has about 60 thermal units with repair times, solar, wind and two batteries (2 and 4 hours).
A third of them lean on imports. `configs/twelve-zones` is `modern_study(12)`.
"""

import sys

import numpy as np

from gpu_narp import Area, HydroPlant, Store, Study, Tie, Unit, save_study

HOURS = 8760
THERMAL_OVER_PEAK = 0.97
# Size in MW, forced outage rate, hours to repair, share of the units.
KINDS = [
    (25, 0.06, 30, 0.3),
    (80, 0.05, 40, 0.35),
    (250, 0.04, 60, 0.25),
    (550, 0.08, 90, 0.08),
    (1000, 0.03, 200, 0.02),
]


def _weather(random, place, hours_of_memory, years):
    """Unit normal series, [zone, hour], alike in neighbouring zones and neighbouring hours."""
    distance = np.linalg.norm(place[:, None] - place[None], axis=2)
    shocks = np.linalg.cholesky(np.exp(-distance / 4)) @ random.standard_normal((len(place), HOURS * years))
    kept = np.exp(-1 / hours_of_memory)
    for hour in range(1, shocks.shape[1]):
        shocks[:, hour] = kept * shocks[:, hour - 1] + np.sqrt(1 - kept**2) * shocks[:, hour]
    return shocks


def _series(random, place, peak, years):
    """Load in MW, and solar and wind per MW, each [zone, weather year, hour]."""
    hour = np.arange(HOURS * years) % HOURS
    clock = (hour + 3 * place[:, :1] / 15) % 24
    summer = -np.cos(2 * np.pi * (hour - 480) / HOURS)
    daily = 0.10 * np.cos(2 * np.pi * (clock - 17) / 24) + 0.03 * np.cos(4 * np.pi * (clock - 20) / 24)
    shape = 0.62 + 0.06 * summer + 0.07 * (2 * summer**2 - 1) + daily - 0.04 * (hour // 24 % 7 >= 5)
    shape = shape * (1 + 0.045 * _weather(random, place, 72, years))
    load = peak[:, None] * shape / shape.max(axis=1, keepdims=True)
    sun = np.maximum(np.cos(2 * np.pi * (clock - 12.5) / 24) + 0.2 * summer, 0) / 1.2
    solar = sun * np.clip(0.8 + 0.15 * _weather(random, place, 24, years), 0.1, 1)
    wind = np.clip(0.36 - 0.07 * summer + 0.24 * _weather(random, place, 18, years), 0, 1)
    return (each.reshape(len(place), years, HOURS) for each in (load.round(1), solar.round(3), wind.round(3)))


def _thermal_units(random, zone, wanted_mw):
    number = 0
    while wanted_mw > 0:
        size, rate, repair, _ = KINDS[random.choice(len(KINDS), p=[kind[3] for kind in KINDS])]
        size, number = round(min(size * random.uniform(0.7, 1.3), wanted_mw + 1), 1), number + 1
        wanted_mw -= size
        yield Unit(
            name=f"{zone}-{number}",
            area=zone,
            kind="thermal",
            capacity_mw=size,
            forced_outage_rate=rate,
            mttr_hours=repair,
        )


def modern_study(zones, seed=1, dc=False, weather_years=1, hydro=False):
    """Its ties are transport ties, or with `dc` DC ties.

    With `hydro`, every third zone has a dam for half its thermal units, and solar plants feed the 4-hour batteries.
    """
    random, width = np.random.default_rng(seed), int(np.ceil(np.sqrt(1.6 * zones)))
    place = np.array([(zone % width, zone // width) for zone in range(zones)], float)
    names = [f"Z{zone + 1:03}" for zone in range(zones)]
    peak = random.uniform(6000, 16000, zones).round(-1)
    load, solar, wind = _series(random, place, peak, weather_years)
    lean = np.where(random.permutation(zones) % 3 == 0, 0.85, 1.075)
    units, stores, ties, dams = [], [], [], []
    for zone, name in enumerate(names):
        thermal_mw = THERMAL_OVER_PEAK * lean[zone] * peak[zone]
        if hydro and zone % 3 == 1:
            thermal_mw /= 2
            ratings = {"turbine_mw": round(thermal_mw), "energy_mwh": round(0.45 * thermal_mw * 730)}
            dams.append(HydroPlant(name=f"{name}-dam", area=name, minimum_mw=round(0.1 * thermal_mw), **ratings))
        units += _thermal_units(random, name, thermal_mw)
        for kind, profile, least in (("solar", solar, 0.2), ("wind", wind, 0.1)):
            size = round(peak[zone] * random.uniform(least, 0.6))
            units.append(Unit(name=f"{name}-{kind}", area=name, kind=kind, capacity_mw=size * profile[zone]))
        for hours in (2, 4):
            power = round(peak[zone] * random.uniform(0.02, 0.08))
            ratings = {"kind": "battery", "discharge_mw": power, "energy_mwh": power * hours, "charge_efficiency": 0.87}
            stores.append(Store(name=f"{name}-{hours}h", area=name, forced_outage_rate=0.02, mttr_hours=24, **ratings))
        if hydro:
            stores[-1] = stores[-1].replace(inflow_mw=units.pop(-2).capacity_mw)
        for other in range(zone + 1, zones):
            step = tuple(place[other] - place[zone])
            if step in ((1, 0), (0, 1)) or (step == (1, 1) and random.random() < 0.4):
                limit = round(min(peak[zone], peak[other]) * random.uniform(0.03, 0.15), -1)
                admittance = round(limit / 10 * random.uniform(0.7, 1.3), 1)
                ends = {"name": f"{name}-{names[other]}", "from_area": name, "to_area": names[other]}
                outages = {"forced_outage_rate": 0.002, "mttr_hours": 16}
                ties.append(Tie(admittance=admittance if dc else None, forward_mw=limit, **ends, **outages))
    return Study(
        title=f"{zones} zones with solar, wind and batteries",
        areas=[Area(name=name, load_mw=own) for name, own in zip(names, load, strict=True)],
        units=units,
        stores=stores,
        hydro_plants=dams,
        ties=ties,
    )


if __name__ == "__main__":
    save_study(modern_study(int(sys.argv[1])), sys.argv[2])
