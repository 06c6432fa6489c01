"""PyPSA networks, against PyPSA's own optimisation."""

import random

import numpy as np
import pandas as pd
import pypsa
import pytest

from gpu_narp import InputError, load_study
from tests.checks import refused, run
from tests.unit.formats.test_limits import mutated

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
pypsa.options.general.allow_network_requests = False


def network():
    n = pypsa.Network(name="Small")
    n.set_snapshots(pd.date_range("2030-01-15", periods=4, freq="2h"))
    n.snapshot_weightings.loc[:] = 2.0
    n.add("Bus", ["A", "B"], v_nom=380)
    n.add("Bus", "C", v_nom=110)
    n.add("Bus", "cells", carrier="battery")
    n.add("Bus", "fuel", carrier="gas")
    n.add("Load", "homes", bus="B", p_set=[100, 250, 400, 50])
    n.add("Load", "works", bus="C", p_set=60)
    n.add("Generator", "coal", bus="A", p_nom=400, carrier="coal", marginal_cost=30)
    n.add("Generator", "wind", bus="C", p_nom=50, p_max_pu=[0.2, 0.0, 1.0, 0.5], carrier="wind")
    n.add("Generator", "old", bus="B", p_nom=99, active=False)
    n.add("Generator", "well", bus="fuel", p_nom=1e4)
    n.add("Link", "turbine", bus0="fuel", bus1="B", p_nom=50, efficiency=0.4)
    n.add("Line", "1", bus0="A", bus1="B", x=30, s_nom=200, s_max_pu=0.7)
    n.add("Transformer", "1", bus0="A", bus1="C", x=0.1, s_nom=300)
    n.add("Transformer", "2", bus0="C", bus1="B", x=0.1, s_nom=200)
    n.add("Link", "cable", bus0="B", bus1="A", p_nom=40, p_min_pu=-0.5)
    return n


def with_storage(n):
    n.add(
        "StorageUnit",
        "pump",
        bus="B",
        p_nom=10,
        max_hours=3,
        efficiency_store=0.9,
        standing_loss=0.1,
        state_of_charge_initial=6,
    )
    n.add(
        "StorageUnit",
        "dam",
        bus="C",
        p_nom=8,
        max_hours=10,
        p_min_pu=0,
        efficiency_store=0,
        efficiency_dispatch=0.9,
        inflow=[5, 5, 20, 0],
    )
    n.add("Store", "battery", bus="cells", e_nom=80, e_cyclic=True)
    n.add("Link", "charger", bus0="B", bus1="cells", p_nom=20, efficiency=0.95)
    n.add("Link", "discharger", bus0="cells", bus1="B", p_nom=25, efficiency=0.8)
    return n


def their_shed(n):
    """At each snapshot, with the sizes as they stand."""
    for table, size in (("generators", "p_nom"), ("links", "p_nom"), ("lines", "s_nom")):
        frame = getattr(n, table)
        frame[size] = frame[f"{size}_opt"] if n.is_solved else frame[size]
        frame[f"{size}_extendable"] = False
    n.remove("GlobalConstraint", n.global_constraints.index)
    n.generators["p_min_pu"] = n.generators["marginal_cost"] = 0.0
    demand = n.get_switchable_as_dense("Load", "p_set")
    for load, bus in n.loads.bus.items():
        n.add("Generator", f"{load} shed", bus=bus, p_nom=1e6, p_max_pu=demand[load] / 1e6, marginal_cost=1e4)
    assert n.optimize(log_to_console=False)[0] == "ok"
    return n.generators_t.p.filter(like="shed").sum(axis=1).to_numpy()


def our_shed(n):
    for table in (n.generators, n.lines, n.transformers, n.links):
        table["forced_outage_rate"] = [np.nan if "shed" in name else 0.0 for name in table.index]
    results = run(load_study(n).with_settings(reporting={"log_solved_hours": True}), 1)
    shed = np.zeros(len(n.snapshots))
    for hour in results.solved_hours:
        shed[hour["step"] - 1] = sum(hour["areas"]["shed_mw"])
    return shed


def test_a_small_network_sheds_what_pypsa_does():
    expected = their_shed(n := network())
    assert our_shed(n) == pytest.approx(expected, abs=0.01) and expected.max() > 50


@pytest.mark.long
@pytest.mark.parametrize("is_solved", [False, True])
@pytest.mark.parametrize(("name", "scale"), [("ac-dc-meshed", 1.6), ("storage-hvdc", 1.3)])
def test_pypsas_examples_shed_what_pypsa_does(data, name, scale, is_solved):
    n = pypsa.Network(data / "pypsa" / f"{name}.nc")
    if is_solved:
        n.optimize(log_to_console=False)
    n.remove("StorageUnit", n.storage_units.index)
    n.loads_t.p_set *= scale if is_solved else 40 * scale
    ours, expected = our_shed(n), their_shed(n)
    assert ours == pytest.approx(expected, abs=0.05) and expected.max() > 50


def test_storage_carries_over(caplog):
    study = load_study(with_storage(network()))
    pump, dam, battery = study.stores
    assert [area.name for area in study.areas] == ["A", "B", "C"] and study.settings.step_minutes == 120
    assert (pump.energy_mwh, pump.charge_efficiency, pump.carryover, pump.initial_level) == pytest.approx(
        (30, 0.9, 0.81, 0.2)
    )
    assert (dam.energy_mwh, dam.charge_mw, dam.grid_injection_mw, dam.inflow_mw[2]) == pytest.approx((72, 0, 8, 18))
    assert (battery.area, battery.charge_mw, battery.discharge_mw, battery.discharge_efficiency) == ("B", 20, 20, 0.8)
    assert [tie.name for tie in study.ties] == ["1", "1 (transformers)", "2", "cable"]
    assert "not electric: 'well'" in caplog.text and "fuel never runs out: 'turbine'" in caplog.text


@pytest.mark.long
def test_outage_data_comes_from_columns_then_carriers_then_stated_defaults(tmp_path, caplog):
    n = network()
    n.add("Generator", "gas", bus="A", p_nom=10, carrier="gas", mttf_hours=900, mttr_hours=100)
    n.add("Generator", "VOLL", bus="B", p_nom=1e5, marginal_cost=1e4)
    n.add("Generator", "oil", bus="A", p_nom=10, carrier="oil", marginal_cost=2000)
    before = n.lines.copy()
    assert [unit.unavailability for unit in load_study(n).units] == [0.05, 0, 0.1, 0.05, 0.05] and n.lines.equals(
        before
    )
    assert (
        "carrier 'coal', so the default forced_outage_rate of 0.05" in caplog.text and "left out: 'VOLL'" in caplog.text
    )
    n.export_to_netcdf(tmp_path / "grid.nc")
    n.export_to_csv_folder(tmp_path / "grid")
    for source, side in (("grid.nc", "grid.outages.csv"), ("grid", "grid/outages.csv")):
        (tmp_path / side).write_text("carrier,forced_outage_rate\nCoal,8%\ngas,0.5\nlines,0")
        study = load_study(tmp_path / source)
        assert [unit.unavailability for unit in study.units][:3] == [0.08, 0, 0.1] and study.ties[0].unavailability == 0


def test_optimised_sizes_are_used_once_there_are_any():
    n = network()
    n.generators.loc["coal", "p_nom_extendable"] = True
    assert load_study(n).units[0].capacity_mw == 400
    n.generators.loc["coal", "p_nom_opt"] = 555
    assert load_study(n).units[0].capacity_mw == 555


def test_uneven_snapshots_are_refused_with_the_cause():
    n = network()
    n.snapshot_weightings.iloc[1] = 6.0
    refused(n, "uneven", "2 to 6 hours")
    n = pypsa.Network()
    n.set_snapshots(pd.to_datetime(["2030-01-01 00:00", "2030-01-01 01:00", "2030-07-01 00:00"]))
    refused(n, "uneven", "2030-07-01")
    n.investment_periods = [2030, 2040]
    refused(n, "investment periods")


@pytest.mark.long
def test_fuzz_finds_only_clean_refusals(tmp_path):
    with_storage(network()).export_to_csv_folder(tmp_path)
    chance, refusals = random.Random(1), 0
    for _ in range(40):
        path = chance.choice(sorted(tmp_path.glob("*.csv")))
        original = path.read_bytes()
        path.write_bytes(mutated(original, chance))
        try:
            load_study(tmp_path)
        except InputError:
            refusals += 1
        path.write_bytes(original)
    assert 3 < refusals < 40
