"""Reactive power in the AC analyses, on lines that can be solved by hand."""

import numpy as np
import pytest

from gpu_narp import deliverability_score, load_study, volt_var
from gpu_narp.analyses.ac.case import AcData
from gpu_narp.analyses.ac.power_flow import AcNetwork, Schedule

HERE = {"years": 2, "ac_samples": 2, "backend": "cpu", "workers": 1}


@pytest.fixture
def case(tmp_path):
    """Bus 2 is (type, MW, Mvar), and a generator is (bus, MW, Mvar, its limit in Mvar, its size)."""

    def write(second, *generators, resistance=0, rating=0):
        kind, load_mw, load_mvar = second
        rows = "\n".join(f"{bus} {p} {q} {most} {-most} 1 100 1 {size} 0;" for bus, p, q, most, size in generators)
        (tmp_path / "line.m").write_text(f"""function mpc = line
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 10 0 0 0 1 1 0 230 1 1.1 0.9;
2 {kind} {load_mw} {load_mvar} 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [\n{rows}\n];
mpc.branch = [\n1 2 {resistance} 0.1 0 {rating} 0 0 0 0 1 -360 360;\n];
""")
        numbers = range(1, len(generators) + 1)
        (tmp_path / "line.generators.csv").write_text(
            "generator,forced_outage_rate" + "".join(f"\n{n},0" for n in numbers)
        )
        (tmp_path / "line.branches.csv").write_text("branch,forced_outage_rate\n1,0")
        (tmp_path / "line.load.csv").write_text("shape\n1")
        return tmp_path / "line.m"

    return write


def violations(path):
    terms = deliverability_score(path, **HERE).terms
    return terms["voltage"].value.mean, terms["thermal"].value.mean


def test_a_bus_with_only_reactive_load_keeps_it(case):
    """120 Mvar through x = 0.1 pull the bus to 0.861."""
    assert violations(case((1, 0, 120), (1, 10, 0, 300, 300), rating=100)) == (1, 1)
    assert violations(case((1, 0, 50), (1, 10, 0, 300, 300), rating=100)) == (0, 0)


@pytest.mark.parametrize("mvar", [0, 30])
def test_a_generator_at_a_pq_bus_gives_its_own_reactive_power(case, mvar):
    path = case((1, 100, 50), (1, 90, 0, 300, 300), (2, 20, mvar, 100, 20), resistance=0.05)
    taken, voltage = 0.8 + 0.01j * (50 - mvar), 1.0
    for _ in range(50):
        voltage = 1 - (0.05 + 0.1j) * np.conj(taken / voltage)
    schedule = Schedule(np.array([10.0, 100]), np.array([0.0, 50]), np.array([90.0, 20]), np.array([True, False]))
    flow = AcNetwork(AcData.of(load_study(path), path)).flow(schedule)
    assert (flow.voltage[1], flow.loss_mw) == pytest.approx((voltage, 5 * abs(taken / voltage) ** 2))
    assert (flow.output_mw[1], flow.output_mvar[1]) == (20, mvar)


@pytest.mark.long
def test_volt_var_does_not_set_the_voltage_of_a_pq_bus(case):
    answer = volt_var(case((1, 100, 50), (1, 90, 0, 300, 300), (2, 20, 0, 100, 20), resistance=0.05), **HERE)
    assert answer.before.loss_mw == pytest.approx(5.52, abs=0.01) and answer.after.loss_mw < 5
    assert list(answer.settings.generator_voltages_pu) == ["1"]


def test_the_reference_generators_reactive_limit_counts(case):
    assert violations(case((1, 20, 40), (1, 30, 0, 5, 300))) == (1, 0)
    assert violations(case((1, 20, 40), (1, 30, 0, 50, 300))) == (0, 0)


def test_a_reference_generator_at_its_limit_hands_over_to_another(case):
    """Holding 1.03 per unit would take about 30 Mvar. At 5 Mvar its voltage sags a little, which is no violation."""
    path = case((2, 20, 40), (1, 30, 0, 5, 300), (2, 0, 0, 100, 20))
    path.write_text(path.read_text().replace("5 -5 1 100", "5 -5 1.03 100"))
    assert violations(path) == (0, 0)
    path.write_text(path.read_text().replace("100 -100 1 100", "20 -20 1 100"))
    assert violations(path)[0] == 1
