"""Five mixes of storage in one area for a fortnight, each with 24 draws of weather and outages.

`python -m tests.families` prints the rule's EUE over that of foresight for each.
"""

import numpy as np

from gpu_narp import Area, HydroPlant, Store, Study, Unit, foresight

DRAWS, HOURS = 24, 14 * 24


def _battery(power_mw, hours):
    return Store(
        name=f"{hours} h", area="A", discharge_mw=power_mw, energy_mwh=hours * power_mw, charge_efficiency=0.85
    )


def _system(thermal_mw, wind_mw, has_drought=False, **resources):
    random, hour = np.random.default_rng(23), np.arange(HOURS)
    evening = np.exp(-(((hour % 24 - 18.5) / 3) ** 2))
    load_mw = (700 + 300 * evening) * random.normal(1, 0.04, (DRAWS, 14)).repeat(24, axis=1)
    wind = np.array([np.interp(hour / 12, np.arange(29), knots) for knots in random.random((DRAWS, 29))]) ** 2
    if has_drought:
        wind[:, 5 * 24 : 10 * 24] *= 0.1
    thermal = {"area": "A", "capacity_mw": thermal_mw / 10, "forced_outage_rate": 0.07, "mttr_hours": 40}
    units = [*(Unit(name=at, **thermal) for at in range(10)), Unit(name="Wind", area="A", capacity_mw=wind_mw * wind)]
    return Study(areas=[Area(name="A", load_mw=load_mw)], units=units, **resources)


def _battery_and_dam(energy_mwh):
    dam = HydroPlant(name="Dam", area="A", turbine_mw=300, energy_mwh=energy_mwh)
    return _system(620, 200, stores=[_battery(150, 4)], hydro_plants=[dam])


FAMILIES = {
    "Batteries of 2, 4 and 8 hours": _system(850, 200, stores=[_battery(60, hours) for hours in (2, 4, 8)]),
    "Stores of 4 and 100 hours, in a wind drought": _system(
        760, 500, has_drought=True, stores=[_battery(150, 4), _battery(120, 100)]
    ),
    "A battery and a dam with ample water": _battery_and_dam(100_000),
    "The same with less water": _battery_and_dam(50_000),
    "The same with little water": _battery_and_dam(25_000),
}


def over_foresight(study):
    answer = foresight(study, years=DRAWS, backend="cpu", workers=1)
    return answer.eue.mean / answer.eue_with_foresight.mean


if __name__ == "__main__":
    for name, family in FAMILIES.items():
        print(f"{name:48} {over_foresight(family):.2f}")
