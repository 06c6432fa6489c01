"""Each attribute of a PyPSA network is modelled, harmless or named. What is modelled sheds what PyPSA does."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from gpu_narp import exact, load_study
from gpu_narp.formats.foreign import Use
from gpu_narp.formats.pypsa.attributes import use_of
from tests.checks import refused, run

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
pypsa.options.general.allow_network_requests = False
HAS_ANGLE_LIMITS = "phase_shift_max" in pypsa.Network().components["transformers"].defaults.index


def test_every_attribute_of_the_installed_version_is_in_the_table():
    tables = {each.list_name: each.defaults.index for each in pypsa.Network().components.values()}
    assert not [(table, name) for table in tables for name in tables[table] if use_of(table, name) is Use.UNKNOWN]


def town(load=(120, 120, 120, 120, 60, 60), snapshots=None):
    """It has 100 MW of its own. Nothing fails."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-07", periods=len(load), freq="h") if snapshots is None else snapshots)
    n.add("Carrier", ["generators", "links", "processes", "lines", "transformers"], forced_outage_rate=0.0)
    n.add("Bus", "town")
    n.add("Load", "homes", bus="town", p_set=list(load))
    n.add("Generator", "plant", bus="town", p_nom=100, marginal_cost=20)
    return n


def built(*components, load=(120, 120, 120, 120, 60, 60)):
    n = town(load)
    for kind, name, attributes in components:
        n.add(kind, name, **attributes)
    return n


def their_shed_mwh(n):
    """Any load on the grid may be shed."""
    demand = n.get_switchable_as_dense("Load", "p_set")
    for load, bus in n.loads.bus[n.loads.bus.map(n.buses.carrier) == "AC"].items():
        n.add("Generator", f"{load} lost", bus=bus, p_nom=1e4, p_max_pu=demand[load] / 1e4, marginal_cost=1e4)
    assert n.optimize(log_to_console=False)[0] == "ok"
    return float(n.generators_t.p.filter(like=" lost").to_numpy().sum())


def our_shed_mwh(n):
    return run(load_study(n), 2).pool.eue.mean


def generator(name="extra", bus="town", **attributes):
    return "Generator", name, {"bus": bus, **attributes}


def link(name, bus0, bus1, **attributes):
    return "Link", name, {"bus0": bus0, "bus1": bus1, **attributes}


def bus(name, carrier="AC"):
    return "Bus", name, {"carrier": carrier}


def dam(**attributes):
    return "StorageUnit", "dam", {"bus": "town", "p_nom": 30, "max_hours": 10, **attributes}


def store(bus="cells", **attributes):
    return "Store", "tank", {"bus": bus, "e_nom": 50, "e_initial": 40, **attributes}


NOT_SET = [np.nan] * 5
FAR = [bus("far"), generator(bus="far", p_nom=60)]
CELLS = [bus("cells", "battery"), store()]
IN_AND_OUT = [
    link("in", "town", "cells", p_nom=20, efficiency=0.9),
    link("out", "cells", "town", p_nom=25, efficiency=0.8),
]
GAS = [bus("gas", "gas"), generator(bus="gas", p_nom=1000)]
CASES = {
    "a set output": [generator(p_nom=50, p_set=[5, *NOT_SET])],
    "a generator in kW": [generator(p_nom=8000, sign=0.001)],
    "a generator that must consume": [generator(p_nom=10, sign=-1, p_min_pu=0.5)],
    "a generator turned round": [generator(p_nom=10, sign=-1, p_min_pu=-0.7, p_max_pu=0)],
    "a limit on energy": [generator(p_nom=50, e_sum_max=33)],
    "a set flow": [*FAR, link("hvdc", "far", "town", p_nom=50, p_set=[10] * 6)],
    "a forced export": [bus("far"), ("Load", "mill", {"bus": "far", "p_set": 9}), generator(bus="far", p_nom=60),
                        link("hvdc", "town", "far", p_nom=50, p_min_pu=0.1)],
    "a cyclic dam": [dam(p_min_pu=0, inflow=5, cyclic_state_of_charge=True, efficiency_dispatch=0.9)],
    "a set discharge": [dam(state_of_charge_initial=200, p_dispatch_set=[4, *NOT_SET])],
    "a store in kW": [dam(p_nom=15_000, sign=0.001, state_of_charge_initial=50_000)],
    "a floor": [store("town", e_min_pu=[0.6] * 4 + [0, 0])],
    "a set level": [store("town", e_set=[35, 35, 35, 35, np.nan, np.nan])],
    "a two-way link to a battery": [*CELLS, link("both", "town", "cells", p_nom=15, p_min_pu=-1, efficiency=0.9)],
    "a two-way link from a battery": [*CELLS, link("both", "cells", "town", p_nom=15, p_min_pu=-1, efficiency=0.9)],
    "shedding beside a battery": [*CELLS, *IN_AND_OUT, generator("cells load", "cells", p_nom=0, marginal_cost=1e5)],
    "a river into a pumped lake": [*CELLS, *IN_AND_OUT, generator(bus="cells", p_nom=2)],
    "cars": [*CELLS, *IN_AND_OUT, ("Load", "driving", {"bus": "cells", "p_set": [0, 0, 0, 0, 9, 9]})],
    "a tank of fuel": [bus("cells", "oil"), store(), link("engine", "cells", "town", p_nom=40, efficiency=0.4)],
    "power at the third output": [*GAS, bus("heat", "heat"), store("heat", e_nom=1e5), link(
        "chp", "gas", "heat", bus2="heat", bus3="town", efficiency=0.3, efficiency2=0.1, efficiency3=0.35, p_nom=40)],
    "a narrow pipeline": [*GAS, bus("inland", "gas"), link("pipe", "inland", "gas", p_nom=20, p_min_pu=-1),
                          link("turbine", "inland", "town", p_nom=200, efficiency=0.4)],
    "a plant that runs backward": [*GAS, link("cell", "town", "gas", p_nom=12, p_min_pu=-1, p_max_pu=0, efficiency=2)],
    "a process": [*GAS, ("Process", "cell", {"bus0": "gas", "bus1": "town", "rate0": -2, "rate1": 0.5, "p_nom": 30})],
    "an angle limit": [*FAR, ("Line", "wire", {"bus0": "far", "bus1": "town", "x": 0.01, "s_nom": 99, "v_ang_max": 6})],
}  # fmt: skip


@pytest.mark.long_except("a cyclic dam")
@pytest.mark.parametrize("name", CASES)
def test_it_sheds_what_pypsa_does(name):
    if name == "an angle limit" and not HAS_ANGLE_LIMITS:  # this version of PyPSA would not keep it
        assert our_shed_mwh(built(*CASES[name])) == pytest.approx(4 * (20 - np.radians(6) / 0.01), abs=0.01)
        return
    expected = their_shed_mwh(built(*CASES[name]))
    assert our_shed_mwh(built(*CASES[name])) == pytest.approx(expected, abs=0.01)
    assert 0 < expected != 80 or name == "a set level"


@pytest.mark.long
def test_inflow_to_pumped_hydro_is_stored_without_the_losses_of_pumping():
    def network():
        pumped = dam(efficiency_store=0.7, efficiency_dispatch=0.9, inflow=[10, 10, 0, 0, 0, 0])
        return built(pumped, load=(100, 100, 90, 130, 130, 100))

    assert our_shed_mwh(network()) == pytest.approx(their_shed_mwh(network())) == 60 - 0.9 * (20 + 7)


@pytest.mark.long
@pytest.mark.parametrize(
    ("components", "words"),
    [
        ([*FAR, link("river", "far", "town", p_nom=5, delay=1)], "delay of: 'river'"),
        ([generator(p_nom=5, ramp_limit_up=[0.1] * 6)], "ramp_limit_up of: 'extra'"),
        ([*FAR, link("hvdc", "far", "town", p_nom=5, ramp_limit_down=0.1)], "ramp_limit_down of: 'hvdc'"),
        ([*CELLS, IN_AND_OUT[0], link("out", "cells", "town", p_nom=5, committable=True)], "committable of: 'out'"),
        ([generator(p_nom=5, maintainable=True, maintenance_duration=2)], "maintainable"),
        ([generator(p_nom=5, owner="Us")], "unknown attributes of generators are not read: 'owner'"),
        ([dam(p_store_set=[1, *NOT_SET])], "p_store_set counts only"),
        ([dam(sign=-1)], "sign"),
        ([*FAR, ("Transformer", "t", {"bus0": "far", "bus1": "town", "x": 1, "s_nom": 9, "phase_shift_max": 5})],
         "phase_shift_max of: 't'"),
    ],
)  # fmt: skip
def test_what_is_left_out_is_named(components, words, caplog):
    load_study(built(*components))
    assert words in caplog.text


def test_a_plain_network_gets_no_remark(caplog):
    load_study(built(*FAR, link("hvdc", "far", "town", p_nom=5, capital_cost=9), dam()))
    assert not [
        record for record in caplog.records if record.name == "gpu_narp" and "storage units" not in record.message
    ]


def test_a_phase_shift_that_varies_is_named(caplog):
    n = built(*FAR, ("Transformer", "t", {"bus0": "far", "bus1": "town", "x": 1, "s_nom": 9}))
    n.transformers_t["phase_shift"] = pd.DataFrame({"t": [0, 0, 0, 4, 4, 4.0]}, n.snapshots)
    assert load_study(n).ties[0].phase_shift_deg == 2 and "phase_shift that varies" in caplog.text


@pytest.mark.parametrize("committable", [False, True])
def test_modules_fail_one_by_one(committable):
    """Two modules of 15 MW and one of 5 serve the 20 MW that the town lacks for four hours."""
    n = built(generator(p_nom=35, p_nom_mod=15, committable=committable, forced_outage_rate=0.1))
    assert [unit.capacity_mw for unit in load_study(n).units] == pytest.approx([100, 15, 15, 5])
    assert exact(n).pool["eue"].mean == pytest.approx(4 * (0.18 * 0.1 * 5 + 0.01 * (0.9 * 15 + 0.1 * 20)))


def test_maintenance_of_whole_weeks_is_scheduled():
    n = town([50] * 365, pd.date_range("2030-01-01", periods=365))
    n.snapshot_weightings.loc[:] = 24.0
    n.add("Generator", "old", bus="town", p_nom=9, maintainable=True, maintenance_duration=336, maintenance_events=2)
    assert [outage.weeks for outage in load_study(n).units[1].maintenance] == [2, 2]


@pytest.mark.long
@pytest.mark.parametrize(
    ("attributes", "is_a_plant"),
    [
        ({"name": "Base load", "p_nom": 500, "marginal_cost": 25, "carrier": "coal"}, True),
        ({"name": "Woodshed", "p_nom": 500, "marginal_cost": 25}, True),
        ({"name": "Shed Lane", "p_nom": 30, "marginal_cost": 25}, True),
        ({"name": "Ridge", "p_nom": 500, "marginal_cost": 2600, "carrier": "coal"}, True),
        ({"name": "Peaker", "p_nom": 10, "marginal_cost": 2600}, True),
        ({"name": "town load", "p_nom": 1e9, "sign": 0.001, "marginal_cost": 100, "carrier": "load"}, False),
        ({"name": "VOLL", "p_nom": 50, "marginal_cost": 3000, "forced_outage_rate": 0.0}, False),
        ({"name": "shedding", "p_nom": 120, "marginal_cost": 150}, False),
        ({"name": "backup", "p_nom": 120, "marginal_cost": 10_000}, False),
        ({"name": "backup", "p_nom": 120, "marginal_cost": 10_000, "is_load_shedding": False}, True),
        ({"name": "Ridge", "p_nom": 5, "is_load_shedding": True}, False),
    ],
)
def test_load_shedding_is_known_by_more_than_one_sign(attributes, is_a_plant):
    assert len(load_study(built(generator(**attributes))).units) == 1 + is_a_plant


def test_prices_in_another_currency_and_the_side_tables_say(tmp_path):
    n = built(generator("Ridge", p_nom=500, marginal_cost=4000), generator("Vale", p_nom=5, carrier="dummy"))
    n.generators.loc["plant", "marginal_cost"] = 2600
    n.export_to_csv_folder(tmp_path)
    assert len(load_study(tmp_path).units) == 3
    (tmp_path / "outages.csv").write_text("carrier,is_load_shedding\ndummy,yes")
    assert [unit.name for unit in load_study(tmp_path).units] == ["plant", "Ridge"]


def test_one_investment_period_has_what_is_built_by_then():
    n = built(generator("new", p_nom=5, build_year=2035), generator("old", p_nom=7, build_year=2000, lifetime=40))
    n.investment_periods = [2030]
    assert our_shed_mwh(n) == 4 * 13


def test_the_advice_on_several_investment_periods_works():
    n = built(generator("new", p_nom=5, build_year=2035), generator("old", p_nom=7, build_year=2000, lifetime=40))
    n.investment_periods = [2030, 2040]
    refused(n, "2 investment periods", "n.set_snapshots(n.snapshots[n.snapshots.get_loc(2030)])")
    n.set_snapshots(n.snapshots[n.snapshots.get_loc(2030)])
    assert our_shed_mwh(n) == 4 * 13


def days(*years):
    return pd.DatetimeIndex([day for year in years for day in pd.date_range(f"{year}-01-01", f"{year}-12-31")])


@pytest.mark.parametrize("years", [(2012, 2013), (2012, 2019)])
def test_several_weather_years(years):
    snapshots = days(*years)
    n = town(np.where((snapshots.year == 2012) & (snapshots.dayofyear == 61), 110, 90), snapshots)
    n.snapshot_weightings.loc[:] = 24.0
    results = run(load_study(n), 2)
    assert (results.pool.eue.mean, results.events.worst[0].start) == (120, "2012-03-01 00:00")
    n.snapshot_weightings.loc[snapshots.year == 2012, "objective"] = 8.0
    assert our_shed_mwh(n) == 60


def test_scenarios_are_weather_years_unless_they_are_different_systems():
    n = town()
    n.set_scenarios({"mild": 0.75, "cold": 0.25})
    n.loads_t.p_set[("cold", "homes")] += 10
    assert our_shed_mwh(n) == 0.75 * 80 + 0.25 * 120 and load_study(n).settings.weather_names == ("mild", "cold")
    n.generators.loc[("cold", "plant"), "p_nom"] = 1
    refused(n, "p_nom", "differs between the scenarios")


def test_unequal_weights_are_named(caplog):
    n = town()
    n.snapshot_weightings["objective"] = [5, 5, 5, 360, 360, 360]
    assert our_shed_mwh(n) == 80 and "objective weights of 5 to 360 hours" in caplog.text


def test_names_that_differ_only_in_case():
    n = built(bus("Town"), generator("Plant", "Town", p_nom=9), link("wire", "Town", "town", p_nom=5))
    assert [area.name for area in load_study(n).areas] == ["town", "Town (buses)"] and our_shed_mwh(n) == 60


def test_the_new_components_api():
    n = built(*CASES["a cyclic dam"])
    expected = load_study(n)
    with pypsa.option_context("api.new_components_api", True):
        assert load_study(n) == expected and pypsa.options.api.new_components_api
