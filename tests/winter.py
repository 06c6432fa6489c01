"""A synthetic study of winter storms: `python -m tests.winter DIR` writes it, and `configs/winter-storm` is that.

Two areas have three weather years. The first is mild, the second has a cold snap, and the third a storm in
which the gas pipeline is likely to fail.
"""

import sys

import numpy as np

from gpu_narp import (
    Area,
    CommonCause,
    DemandResponse,
    HydroPlant,
    Settings,
    Store,
    Study,
    Tie,
    Unit,
    save_study,
)

HOURS = np.arange(8760)
# The depth in °C and the middle day of each weather year's cold spell.
COLD_SPELLS = {"mild": (3, 20), "cold snap": (9, 33), "storm": (14, 45)}


def _weather():
    """Temperature in the north, and solar and wind per MW, each [weather year, hour]. Cold spells are calm."""
    day, clock = HOURS / 24, HOURS % 24
    winter = np.cos(2 * np.pi * (day - 25) / 365)
    sojourn = np.array([depth * np.exp(-(((day - middle) / 2.5) ** 2)) for depth, middle in COLD_SPELLS.values()])
    temperature = 13 - 10 * winter - 3.5 * np.cos(2 * np.pi * (clock - 4) / 24) - sojourn
    solar = np.maximum(np.cos(2 * np.pi * (clock - 12) / 24) - 0.25 * winter, 0) * (0.6 - 0.15 * winter)
    wind = (0.38 + 0.2 * np.sin(2 * np.pi * day / 5.3)) * (1 - sojourn / 17)
    return temperature.round(), solar.round(2), wind.round(2)


def _load_mw(temperature, base_mw):
    daily = 0.06 * np.cos(2 * np.pi * (HOURS % 24 - 18) / 24) + 0.05 * np.cos(4 * np.pi * (HOURS % 24 - 7) / 24)
    return (base_mw * (1 + daily + 0.022 * np.maximum(14 - temperature, 0))).round(-1)


def _fleet(area, kind, count, size_mw, mttr_hours):
    outages = {"outage_curve": kind, "mttr_hours": mttr_hours}
    return [
        Unit(name=f"{area} {kind} {at + 1}", area=area, kind=kind, capacity_mw=size_mw, **outages)
        for at in range(count)
    ]


def winter_study():
    temperature, solar, wind = _weather()
    load_mw = _load_mw(temperature, 2000)
    gas = _fleet("North", "combined_cycle", 5, 300, 48) + _fleet("North", "combustion_turbine", 8, 100, 24)
    south = _fleet("South", "steam", 6, 250, 60) + _fleet("South", "combustion_turbine", 11, 100, 24)
    freezing = np.where(temperature < -8, 0.02, 0.0001)
    return Study(
        title="Winter storms: outages that follow the temperature, a pipeline, hydro and demand response",
        areas=[
            Area(name="North", load_mw=load_mw, temperature_c=temperature, operating_reserve_pct=2),
            Area(name="South", load_mw=load_mw, temperature_c=temperature),
        ],
        units=[
            *gas,
            *_fleet("North", "nuclear", 2, 450, 150),
            Unit(name="North wind", area="North", kind="wind", capacity_mw=1000 * wind),
            *south,
            *_fleet("South", "nuclear", 2, 450, 150),
            Unit(name="South solar", area="South", kind="solar", capacity_mw=1000 * solar),
        ],
        ties=[Tie(name="Link", from_area="North", to_area="South", forward_mw=400, mttf_hours=4900, mttr_hours=100)],
        stores=[
            Store(
                name="Battery", area="South", kind="battery", discharge_mw=200, energy_mwh=800, charge_efficiency=0.87
            )
        ],
        hydro_plants=[HydroPlant(name="Dam", area="North", turbine_mw=300, minimum_mw=40, energy_mwh=36_000)],
        demand_response=[
            DemandResponse(name="Smelter", area="North", power_mw=120, calls_per_year=10, hours_per_call=4),
            DemandResponse(name="Heating", area="South", power_mw=80, daily_energy_mwh=240, priority=2),
        ],
        common_causes=[
            CommonCause(
                name="Pipeline",
                units=[unit.name for unit in gas],
                derating_pct=30,
                failure_probability=freezing,
                repair_probability=0.05,
            )
        ],
        settings=Settings(
            weather_names=list(COLD_SPELLS),
            weather_weights=(0.7, 0.25, 0.05),
            reporting={"value_of_lost_load": 10_000},
            criteria={"eue_ppm": 20, "long_event_hours": 12, "long_event_share": 0.05},
        ),
    )


if __name__ == "__main__":
    save_study(winter_study(), sys.argv[1], overwrite=True)
