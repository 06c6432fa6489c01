"""Limits on demand response, hydro plants, and stores on maintenance."""

import numpy as np
import pytest

from gpu_narp import (
    Area,
    DemandResponse,
    HydroPlant,
    PlannedOutage,
    Settings,
    Store,
    Study,
    Unit,
    capacity_credit,
    load_study,
    maintenance_schedule,
    save_study,
)
from tests.checks import agrees, edit, on_every_engine, refused, run

WEEK = 168


def short_by(load_mw, settings=None, **parts):
    return Study(areas=[Area(name="A", load_mw=load_mw)], settings=settings or Settings(), **parts)


def response(name="R", **limits):
    return DemandResponse(name=name, area="A", power_mw=10, **limits)


def use(part):
    return part.calls.mean, part.hours.mean, pytest.approx(part.energy.mean)


@pytest.mark.parametrize(
    ("limits", "calls", "hours", "energy"),
    [
        ({}, 3, 10, 100),
        ({"calls_per_year": 2}, 2, 7, 70),
        ({"calls_per_year": 0}, 0, 0, 0),
        ({"hours_per_call": 2}, 4, 8, 80),  # hours 1, 2, 4 and 5, both of the next two, and two of the last three
        ({"hours_per_call": 2, "calls_per_year": 3}, 3, 6, 60),
        ({"daily_energy_mwh": 25}, 2, 6, 50),
        ({"daily_energy_mwh": 25, "energy_mwh": 30}, 2, 4, 30),
    ],
)
def test_limits_on_calls(cuda, limits, calls, hours, energy):
    load = np.zeros(48)
    load[0:5] = load[10:12] = load[30:33] = 10
    results = on_every_engine(short_by(load, demand_response=[response(**limits)]), 1, audit=5)
    assert use(results.demand_response["R"]) == (calls, hours, energy)
    assert results.pool.eue.mean == pytest.approx(100 - energy)


def test_a_call_goes_on_past_midnight_with_the_new_days_energy(cuda):
    load = np.zeros(48)
    load[22:27] = 10
    study = short_by(load, demand_response=[response(daily_energy_mwh=20, calls_per_year=1)])
    assert use(on_every_engine(study, 1).demand_response["R"]) == (1, 4, 40)


def test_priority_goes_before_duration_and_stores_before_both(cuda):
    study = short_by(
        [15.0, 25, 0, 5],
        stores=[Store(name="S", area="A", discharge_mw=10, charge_mw=0, energy_mwh=12)],
        demand_response=[response("long", energy_mwh=900, priority=2), response("brief", energy_mwh=90)],
    )
    results = on_every_engine(study, 1)
    assert use(results.stores["S"]) == (1, 2, 12)
    assert use(results.demand_response["brief"]) == (2, 3, 20) and use(results.demand_response["long"]) == (1, 1, 10)
    assert results.pool.eue.mean == pytest.approx(3)


def test_a_plant_gives_its_minimum_flow_and_keeps_the_rest_of_each_month(cuda):
    """Two days of January and one of February. Of their 126 MWh each, the flow takes 96 and 48."""
    load = np.full(72, 2.0)
    load[[5, 6, 40]] = load[[50, 60]] = 32
    plant = HydroPlant(
        name="Dam", area="A", turbine_mw=22, minimum_mw=2, monthly_energy_mwh=[126 * 31 / 2, 126 * 28, *[0] * 10]
    )
    study = short_by(load, Settings(start="2030-01-30"), hydro_plants=[plant])
    results = on_every_engine(study, 1, audit=5)
    assert results.pool.eue.mean == pytest.approx((10 + 20 + 30) + (10 + 10))
    assert use(results.hydro_plants["Dam"]) == (3, 4, 70)
    assert results.study.areas["A"].installed_mw == 22

    by_month = plant.replace(monthly_energy_mwh=[96 * 31 / 2, 58 * 28, *[0] * 10])
    assert on_every_engine(study.replace(hydro_plants=[by_month]), 1).pool.eue.mean == pytest.approx(90 + 50)


@pytest.mark.long
@pytest.mark.parametrize("repair", [{}, {"mttr_hours": 3}])
def test_a_plants_flow_and_turbine_fail_together(cuda, repair):
    plant = HydroPlant(name="Dam", area="A", turbine_mw=9, minimum_mw=4, energy_mwh=999, forced_outage_rate=0.2)
    pool = on_every_engine(short_by(np.full(20, 9.0), hydro_plants=[plant.replace(**repair)]), 200).pool
    agrees(pool.hlole, 4)
    assert pool.xlol_hourly.mean == pytest.approx(9)


def test_a_year_from_mid_month_has_twelve_months_of_energy():
    plant = HydroPlant(name="Dam", area="A", turbine_mw=9, energy_mwh=310)
    study = short_by(np.ones(8760), Settings(start="2030-07-11"), hydro_plants=[plant])
    assert run(study, 1).hydro_plants["Dam"].energy.mean == pytest.approx(12 * 310)


def test_a_flow_that_needs_more_than_the_month_has_is_refused(tmp_path):
    plant = HydroPlant(name="Dam", area="A", turbine_mw=9, minimum_mw=1, monthly_energy_mwh=[800, 777, *[800] * 10])
    save_study(study := short_by(np.ones(8760), hydro_plants=[plant]), tmp_path)
    assert load_study(tmp_path) == study
    edit(tmp_path / "hydro_plants.csv", "777", "600")
    refused(tmp_path, "hydro_plants.csv, row 2, minimum_mw", "in February", "72 MWh")


def test_a_store_on_maintenance_neither_gives_nor_takes(cuda):
    load = np.zeros(3 * WEEK)
    load[[WEEK - 1, WEEK + 5, 2 * WEEK]] = 13
    store = Store(
        name="S", area="A", discharge_mw=10, energy_mwh=14, maintenance=[PlannedOutage(weeks=1, start_week=2)]
    )
    study = short_by(load, units=[Unit(name="S", area="A", capacity_mw=3)], stores=[store])
    assert on_every_engine(study, 1).pool.eue.mean == pytest.approx(0 + 10 + 6)


def test_the_scheduler_places_a_stores_maintenance():
    store = Store(name="S", area="A", discharge_mw=10, energy_mwh=9000, maintenance=[PlannedOutage(weeks=1)])
    study = short_by(np.repeat([9.0, 2, 8], WEEK), units=[Unit(name="U", area="A", capacity_mw=3)], stores=[store])
    (outage,) = maintenance_schedule(study).study.maintenance
    assert (outage.unit, outage.first_week) == ("store:S", 2)
    assert capacity_credit(study, "S", years=2, backend="cpu").with_resources.mean == 0
