import json
import shutil

import numpy as np
import pytest

from gpu_narp import InputError, deliverability_score, volt_var
from tests.systems import CASES

CASE = CASES / "volt-var.m"
QUICK = {"years": 2, "backend": "cpu", "workers": 1, "ac_samples": 4}
COARSE = {"tap_step": 0.025, "shunt_steps": 3}


def feeder_flow(setpoint, tap, mvar, share=1.0):
    """The losses in MW and the voltages of the case, by sweeping along it. Arguments may be arrays."""
    first, second = 0.01 + 0.08j, 0.04 + 0.1j
    middle = end = np.ones(np.shape(setpoint), complex)
    for _ in range(100):
        in_line = np.conj(share * (0.8 + 0.45j) / end) + 1j * (mvar / 100 + 0.01) * end
        in_transformer = in_line + np.conj(share * (0.2 + 0.05j) / middle) + 0.01j * middle
        middle = setpoint / tap - first * in_transformer
        end = middle - second * in_line
    return 100 * (0.01 * abs(in_transformer) ** 2 + 0.04 * abs(in_line) ** 2), np.abs([setpoint, middle, end])


def deviation(voltages):
    return np.sqrt(((voltages - 1) ** 2).mean(axis=0))


def copy_of_case(folder, old="", new="", outage_rate=0):
    (folder / "case.m").write_text(CASE.read_text().replace(old, new))
    (folder / "case.generators.csv").write_text(f"generator,forced_outage_rate\n1,{outage_rate}\n")
    (folder / "case.branches.csv").write_text("branch,forced_outage_rate\n1,0\n2,0\n")
    return folder / "case.m"


@pytest.mark.long
@pytest.mark.parametrize("loss_weight", [0.6, pytest.param(1, marks=pytest.mark.long)])
def test_the_optimum_is_that_of_a_brute_force_search(loss_weight):
    answer = volt_var(CASE, min_score=0, loss_weight=loss_weight, voltage_weight=1 - loss_weight, **COARSE, **QUICK)
    loss_before, voltages_before = feeder_flow(1.0, 1.0, 30)

    def cost(loss, spread):
        return loss_weight * loss / loss_before + (1 - loss_weight) * spread / deviation(voltages_before)

    grid = np.meshgrid(np.linspace(0.95, 1.05, 2001), np.linspace(0.9, 1.1, 9), [0, 10, 20, 30])
    loss, voltages = feeder_flow(*grid)
    costs = np.where((abs(voltages - 1) <= 0.05 + 1e-12).all(axis=0), cost(loss, deviation(voltages)), np.inf)
    chosen = [own.after for _, by_name in answer.settings for own in by_name.values()]
    assert cost(answer.after.loss_mw, answer.after.voltage_deviation_pu) == pytest.approx(costs.min(), abs=5e-4)
    assert (answer.before.loss_mw, answer.after.loss_mw) == pytest.approx((loss_before, feeder_flow(*chosen)[0]))
    assert answer.before.broken_limits == ["voltage at bus 3"] and not answer.after.broken_limits
    if loss_weight < 1:  # for losses alone, voltage and tap can stand in for each other
        assert chosen == pytest.approx([own.ravel()[costs.argmin()] for own in grid], abs=2e-4)


@pytest.mark.long
def test_the_scores_are_those_of_the_case_with_each_set_of_settings(tmp_path):
    options = QUICK | {"ac_samples": 20}
    case = copy_of_case(tmp_path, "1.05\t0.95", "1.04\t0.97")
    answer = volt_var(case, min_score=0, **COARSE, **options)
    assert answer.before.score == deliverability_score(case, **options).score != answer.after.score
    setpoint, tap, mvar = (own.after for _, by_name in answer.settings for own in by_name.values())
    text = (
        case.read_text()
        .replace("-300\t1.0", f"-300\t{setpoint}")
        .replace("0\t0\t1\t0\t1\t-30", f"0\t0\t{tap}\t0\t1\t-30")
    )
    case.write_text(text.replace("45\t0\t30", f"45\t0\t{mvar}"))
    assert answer.after.score == deliverability_score(case, **options).score


@pytest.mark.long
def test_weight_moves_to_voltage_until_the_floor_is_met(tmp_path):
    """Voltages that are raised to their limit at the peak are too high in lighter hours."""
    case = copy_of_case(tmp_path)
    (tmp_path / "case.load.csv").write_text("load\n" + "1\n0.9\n" * 12)
    answer = volt_var(case, min_score=99, loss_weight=1, voltage_weight=0, **COARSE, **QUICK)
    *missed, last = answer.attempts
    assert missed and all(each.score.mean < 99 for each in missed) and answer.meets_minimum
    assert last.score == answer.after.score and last.loss_mw > missed[0].loss_mw and answer.limiting_term is None
    assert answer.loss_weight == pytest.approx(1 - 0.1 * len(missed))


@pytest.mark.long
def test_a_floor_that_cannot_be_reached_names_the_term(cli, tmp_path):
    case = copy_of_case(tmp_path, outage_rate=0.1)
    options = ["--years", 2, "--ac-samples", 2, "--tap-range", 0, "--shunt-steps", 0, "--hour", 1, "--loss-weight", 0.1]
    shown = cli("volt-var", case, *options, "--json", "--out", "out")
    answer = json.loads(shown.out)
    assert (answer["meets_minimum"], answer["limiting_term"]) == (False, "hlole")
    assert [each["loss_weight"] for each in answer["attempts"]] == [0.2, 0.1]
    assert answer["after"]["score"]["mean"] == max(each["score"]["mean"] for each in answer["attempts"]) <= 50
    assert answer["before"]["loss_mw"] == pytest.approx(feeder_flow(1.0, 1.0, 30, 1530.76977 / 2850)[0])
    assert answer["settings"]["tap_ratios"] == {"L1 1-2": {"before": 1, "after": 1}}
    assert "reach the floor of 80" in shown.err and "hlole term" in (tmp_path / "out/volt_var.html").read_text()


@pytest.mark.long
@pytest.mark.parametrize("name", ["24_ieee_rts", "118_ieee"])
def test_losses_fall_in_pglib_and_no_limit_is_newly_broken(data, name, tmp_path):
    case = shutil.copy(data / "pglib" / f"pglib_opf_case{name}.m", tmp_path / "case.m")
    (tmp_path / "case.load.csv").write_text("load\n" + "1\n0.8\n" * 12)
    answer = volt_var(case, min_score=0, **QUICK)
    assert answer.after.loss_mw < answer.before.loss_mw
    assert answer.after.voltage_deviation_pu < answer.before.voltage_deviation_pu
    assert set(answer.after.broken_limits) <= set(answer.before.broken_limits)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ((), {"min_score": 101}, "min_score"),
        ((), {"loss_weight": -1}, "loss_weight"),
        ((), {"loss_weight": 0, "voltage_weight": 0}, "some weight"),
        ((), {"tap_step": 0}, "tap_step"),
        ((), {"hour": 9000}, "hour"),
        (("80\t45", "800\t450"), {}, "no AC power flow"),
        (("0\t0\t0\t0\t1\t-30", "0\t0\t0\t0\t0\t-30"), {}, "joins bus 3 to a generator"),
    ],
)
def test_what_cannot_be_optimised_is_refused(tmp_path, change, options, words):
    with pytest.raises(InputError, match=words):
        volt_var(copy_of_case(tmp_path, *change), **options, **QUICK)


def test_it_needs_a_matpower_case():
    with pytest.raises(InputError, match="MATPOWER"):
        volt_var("five-area")
