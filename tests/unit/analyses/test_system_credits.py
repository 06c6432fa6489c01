"""Credits through schedules and behind congestion, and the ELCC of a whole kind."""

import json

import numpy as np
import pytest

from gpu_narp import Area, Contract, InputError, Store, Study, Tie, Unit, accredit, capacity_credit, save_study
from tests.checks import agrees

HERE = {"backend": "cpu", "workers": 1}


def abroad(*units, load_mw=10, tie_mw=100, **parts):
    """Home lacks 50 MW for two hours, and its neighbour gives no help."""
    return Study(
        areas=[Area(name="Abroad", load_mw=load_mw, gives_help=False), Area(name="Home", load_mw=[80, 80])],
        units=[Unit(name="Gas", area="Home", capacity_mw=30), *units],
        ties=[Tie(name="Line", from_area="Abroad", to_area="Home", forward_mw=tie_mw)],
        **parts,
    )


def savings(study):
    answer = accredit(study, years=2, **HERE)
    return pytest.approx({name: own.eue_saved_per_mw.mean for name, own in answer.resources.items()}, abs=1e-3)


THEIRS = Unit(name="Theirs", area="Abroad", capacity_mw=100)
SHARE = Unit(name="Share", area="Abroad", capacity_mw=20, owners_pct={"Home": 100})
CONTRACT = Contract(from_area="Abroad", to_area="Home", power_mw=40)


def test_a_unit_that_serves_its_owner():
    assert savings(abroad(THEIRS, SHARE)) == {"Gas": 2, "Theirs": 0, "Share": 2, "Line": 0}
    assert savings(abroad(THEIRS, SHARE, tie_mw=15)) == {"Gas": 2, "Theirs": 0, "Share": 0, "Line": 2}
    joint = SHARE.replace(owners_pct={"Home": 40, "Abroad": 60})
    own = accredit(abroad(THEIRS, joint), years=2, **HERE).resources["Share"]
    assert (own.area, own.credit_pct.mean, own.system_credit_mw.mean) == ("Home", pytest.approx(40), pytest.approx(8))


def test_a_unit_or_a_store_that_serves_a_contract():
    small, battery = THEIRS.replace(capacity_mw=25), Store(name="B", area="Abroad", discharge_mw=5, energy_mwh=50)
    study = abroad(small, load_mw=0, contracts=[CONTRACT])
    assert savings(study) == {"Gas": 2, "Theirs": 2, "Line": 0}
    assert savings(study.replace(stores=[battery])) == {"Gas": 2, "Theirs": 2, "B": 2, "Line": 0}
    assert savings(abroad(THEIRS, contracts=[CONTRACT])) == {"Gas": 2, "Theirs": 0, "Line": 0}


@pytest.mark.long
def test_an_owned_unit_counts_while_it_works():
    shaky = SHARE.replace(forced_outage_rate=0.25)
    for unit in (shaky, shaky.replace(mttr_hours=3)):
        agrees(accredit(abroad(THEIRS, unit), years=300, **HERE).resources["Share"].credit_pct, 75)


def test_a_plant_behind_a_full_tie(cli):
    """The city is short for ten hours. The tie has room in one of them, in which the plain needs most of the farm."""
    study = Study(
        areas=[Area(name="Plain", load_mw=[10] * 9 + [170]), Area(name="City", load_mw=200)],
        units=[
            Unit(name="Farm", area="Plain", capacity_mw=200, kind="wind"),
            Unit(name="Roof", area="City", capacity_mw=100, kind="wind"),
        ],
        ties=[Tie(name="Line", from_area="Plain", to_area="City", forward_mw=50)],
    )
    answer = accredit(study, years=2, **HERE)
    farm, wind = answer.resources["Farm"], answer.kinds["wind"]
    assert (farm.credit_pct.mean, farm.system_credit_pct.mean) == pytest.approx((100, 10))
    assert (wind.credit_mw.mean, wind.system_credit_mw.mean, wind.system_credit_pct.mean) == pytest.approx(
        (300, 120, 40)
    )
    assert answer.placed == {"City": 1} and "'Plain' saves only 10%" in answer.notes[0]
    assert ["wind", 300, wind.system_credit_pct, wind.system_credit_mw] in answer.readable_tables()["credit_by_kind"]


def with_batteries():
    """Loads of 100, 90 and 70 MW meet 50 MW of units, and two stores of 10 MW and 15 MWh."""
    stores = [Store(name=name, area="A", discharge_mw=10, energy_mwh=15, kind="Battery") for name in ("One", "Two")]
    units = [Unit(name="Gas", area="A", capacity_mw=50)]
    return Study(areas=[Area(name="A", load_mw=[100, 90, 70])], units=units, stores=stores)


def test_a_whole_kind_is_valued_and_named(cli):
    """Their 30 MWh are worth 10 MW in each of the three hours."""
    save_study(with_batteries(), "study")
    printed = cli("capacity-credit", "study", "--kind", "battery", "--years", 2, "--json")
    answer = json.loads(printed.out)
    assert (answer["kind"], answer["resources"], answer["nameplate_mw"]) == ("Battery", ["One", "Two"], 20)
    assert (answer["elcc"]["mean"], answer["efc"]["mean"]) == pytest.approx((10, 10), abs=0.05)
    assert "'One', 'Two', with all of kind 'Battery': 20 MW" in " ".join(printed.err.split())
    assert "that of 'Gas': 50 MW installed" in str(capacity_credit("study", "gas", years=2, **HERE))
    for options, words in (({}, "nothing to value"), ({"kind": "batery"}, "nearest valid name is 'Battery'")):
        with pytest.raises(InputError, match=words):
            capacity_credit("study", **options)


def test_the_curve_adds_up_what_each_size_lets_the_system_carry():
    """The sun gives all its size in one hour and a fifth in the other. The study loses 10 MWh."""
    sun = Unit(name="Sun", area="A", capacity_mw=50, capacity_profile=[1, 0.2], kind="solar")
    study = Study(areas=[Area(name="A", load_mw=[150, 120])], units=[Unit(name="G", area="A", capacity_mw=100), sun])
    curve = accredit(study, kind="solar", years=2, **HERE).curve

    def load_carried(size_mw):
        more_mw = np.arange(-60, 60, 0.001)
        shed = np.maximum(50 + more_mw - size_mw, 0) + np.maximum(20 + more_mw - 0.2 * size_mw, 0)
        return more_mw[shed.searchsorted(10)]

    sizes = [point.installed_mw for point in curve]
    cumulative = [load_carried(size) - load_carried(0) for size in sizes]
    assert sizes == [10, 30, 50, 75, 100] and [point.eue.mean for point in curve] == pytest.approx([10] * 5, abs=0.1)
    assert [point.cumulative_elcc_mw.mean for point in curve] == pytest.approx(cumulative, abs=0.1)
    assert [point.average_elcc_pct.mean for point in curve] == pytest.approx(100 * np.divide(cumulative, sizes), abs=1)
    assert [curve[at].system_credit_pct.mean for at in (0, 1, 3, 4)] == pytest.approx([100, 60, 20, 20])
