"""Stores and demand response, on systems that can be solved by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpu_fallback.follow_stores import StorageSimulation
from gpu_narp import Area, DemandResponse, Interface, Store, Study, Tie, Unit
from gpu_narp.prepare import prepare
from gpu_narp.rules.storage import StoreStep
from tests.checks import agrees, on_every_engine, run, same_indices
from tests.systems import every_feature, two_areas


def store(name="S", **fields):
    return Store(**{"name": name, "area": "A", "discharge_mw": 10, "energy_mwh": 20} | fields)


def system(deficits, *stores, demand_response=()):
    """One area with 100 MW of firm capacity."""
    area = Area(name="A", load_mw=100.0 + np.array(deficits))
    return Study(
        areas=[area], units=[Unit(name="U", area="A", capacity_mw=100)], stores=stores, demand_response=demand_response
    )


def shed(study):
    return on_every_engine(study, 1, ["cpu"]).pool.eue.mean


@pytest.mark.parametrize(
    ("deficits", "fields", "expected"),
    [
        ([15, 15, 15], {}, 25),
        ([10, 10, -4, 10], {}, 6),
        ([10, 10, -50, 10], {"charge_mw": 3}, 7),
        ([10, 10, -50, 10], {"charge_efficiency": 0.5}, 5),
        ([10, 10], {"discharge_efficiency": 0.8}, 4),
        ([0, 10], {"carryover": 0.5}, 5),
        ([10, 10], {"initial_level": 0.25}, 15),
        ([10, 0, 0, 10], {"initial_level": 0, "inflow_mw": 2, "charge_mw": 0}, 8 + 4),
        ([30], {"inflow_mw": 15, "grid_injection_mw": 22}, 8),
        ([0, 0, 10], {"initial_level": 0, "inflow_mw": [9, 9, 0], "intake_mw": 2}, 6),
        ([0, 0, 10], {"energy_mwh": [20, 4, 20]}, 6),
    ],
)
def test_one_store(deficits, fields, expected):
    assert shed(system(deficits, store(**fields))) == pytest.approx(expected)


def test_the_longest_remaining_duration_discharges_first():
    assert shed(system([10, 20], store("a", energy_mwh=10), store("b", energy_mwh=30))) == 0


def test_the_shortest_remaining_duration_charges_first():
    assert shed(system([-10, 20], store("a", initial_level=0.5), store("b", initial_level=0))) == 0


def test_a_store_charges_no_other_that_lasts_about_as_long():
    assert shed(system([0, 0, 20], store("full", energy_mwh=100), store("empty", initial_level=0))) == 10


def test_a_charged_store_that_fails_gives_nothing_and_keeps_its_charge():
    assert shed(system([10, 10, 10], store(forced_outage_rate=[1, 0, 0]))) == 10
    agrees(run(system([10], store(mttf_hours=30, mttr_hours=10)), 5000).pool.eue, 2.5)


def test_stores_act_only_through_the_network_and_after_generation():
    study = Study(
        areas=[Area(name="A", load_mw=[30, 30, 0, 0, 40]), Area(name="B")],
        units=[Unit(name="U", area="B", capacity_mw=100)],
        ties=[Tie(name="T", from_area="B", to_area="A", admittance=1, forward_mw=[25, 25, 3, 3, 25])],
    )
    assert shed(study.replace(stores=[store(discharge_mw=20, energy_mwh=10)])) == 9
    assert shed(study.replace(stores=[store(area="B")])) == 25


@pytest.mark.parametrize(
    ("deficits", "fields", "expected"),
    [
        ([10, -50, 10], {}, 8),
        ([10, -50, 10], {"payback_hours": 5}, 4),
        ([8, -3, -3, -3], {"payback_hours": 2}, 2),
        ([8, -3, -3, -3], {"payback_hours": 3}, 0),
        ([8, -50], {"payback_hours": 1, "payback_mw": 5}, 3),
        ([8, 0], {"payback_hours": 1, "interest": 0.25}, 10),
        ([8, 8], {"borrow_efficiency": 0.5}, 10),
    ],
)
def test_demand_response(deficits, fields, expected):
    response = DemandResponse(name="D", area="A", power_mw=8, energy_mwh=12, **fields)
    assert shed(system(deficits, demand_response=[response])) == pytest.approx(expected)


def test_the_payback_period_is_in_hours_whatever_the_step():
    response = DemandResponse(name="D", area="A", power_mw=8, energy_mwh=12, payback_hours=1)
    study = system([8, -3, -3, -3], demand_response=[response]).with_settings(step_minutes=30)
    assert shed(study) == pytest.approx((8 - 3 - 3) / 2)


def test_demand_response_comes_after_storage():
    response = DemandResponse(name="D", area="A", power_mw=10, energy_mwh=99, payback_hours=1)
    assert shed(system([10, 0], store(), demand_response=[response])) == 0


def test_an_interface_tighter_than_its_lines():
    study = two_areas(100).replace(units=two_areas().units[:1])
    second = Tie(name="Back", from_area="East", to_area="West", forward_mw=100)
    study = study.replace(
        ties=[*study.ties, second], interfaces=[Interface(name="I", ties=["Link", "Back"], forward_mw=35)]
    )
    assert shed(study) == 100 * 15


@pytest.mark.parametrize("field", ["charge_efficiency", "discharge_efficiency"])
def test_an_efficiency_of_zero_is_refused(field):
    with pytest.raises(ValueError, match="efficiency above 0"):
        store(**{field: 0})


STORES = st.builds(
    store,
    discharge_mw=st.floats(0, 50),
    charge_mw=st.floats(0, 50),
    energy_mwh=st.floats(0, 100),
    charge_efficiency=st.floats(0.1, 1),
    discharge_efficiency=st.floats(0.1, 1),
    carryover=st.sampled_from([1, 0.99, 0.5]),
    initial_level=st.floats(0, 1),
    inflow_mw=st.sampled_from([0, 0, 3]),
    forced_outage_rate=st.sampled_from([0, 0.2]),
)


@given(STORES, st.lists(st.floats(-1, 1), min_size=1, max_size=20))
def test_a_store_never_leaves_its_bounds_or_makes_energy(part, requests):
    stores = prepare(system([0], part), 1).model.stores
    level = np.array([[part.initial_level * part.energy_mwh]])
    for request in requests:
        step = StoreStep(stores, np.zeros(1, int), level, np.zeros((1, 1)))
        output = request * (step.discharge + step.divertible if request > 0 else step.from_grid)
        after = step.soc_after(output)
        assert 0 <= after <= part.energy_mwh and -part.charge_mw <= output <= part.discharge_mw + part.inflow_mw
        assert after + output <= level + part.inflow_mw + 1e-6
        level = after


def shaky(steps):
    units = [Unit(name=at, area="A", capacity_mw=40, mttf_hours=60, mttr_hours=5) for at in range(4)]
    return Study(areas=[Area(name="A", load_mw=75 + 15 * np.sin(np.arange(steps) / 4))], units=units)


@pytest.mark.long
@given(STORES)
@settings(max_examples=20)
def test_a_first_store_never_raises_a_years_unserved_energy(part):
    study = shaky(60).with_settings(reporting={"each_year": True})
    without, with_store = (np.array(run(each, 30).annual["eue"]) for each in (study, study.replace(stores=[part])))
    assert without.any() and (with_store <= without + 1e-9).all()


@pytest.mark.long
@pytest.mark.parametrize(
    "study",
    [
        every_feature(),
        shaky(500).replace(stores=[store(carryover=0.99)]),
        shaky(500).replace(stores=[store(), store("T", energy_mwh=70)]),
    ],
    ids=repr,
)
def test_skipping_quiet_stretches_changes_nothing(study, monkeypatch):
    skipping, walk = on_every_engine(study, 4, ["cpu"]), StorageSimulation.run

    def every_step(self, hours, level):
        years = np.arange(4 * self.model.step_count)
        return walk(
            self, np.repeat(years, self.model.level_count), np.tile(np.arange(self.model.level_count), len(years))
        )

    monkeypatch.setattr(StorageSimulation, "run", every_step)
    same_indices(run(study, 4, backend="numpy"), skipping)


def test_charging_that_would_relieve_a_tie_does_not_serve_load():
    """A third of what A sends to B passes the weak tie from C. Charging at C would push against that."""
    ends = {"AB": 100, "AC": 100, "CB": 10}
    study = Study(
        areas=[Area(name="A"), Area(name="B", load_mw=[45]), Area(name="C")],
        units=[Unit(name="U", area="A", capacity_mw=100)],
        ties=[
            Tie(name=name, from_area=name[0], to_area=name[1], admittance=1, forward_mw=mw) for name, mw in ends.items()
        ],
        stores=[store(area="C", discharge_mw=20, initial_level=0)],
    )
    assert shed(study) == pytest.approx(15)
