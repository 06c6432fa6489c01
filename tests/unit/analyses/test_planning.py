"""The outlook, the reserve margin and the ELCC surface, against values worked by hand."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq

import gpu_narp
from gpu_narp import Area, Criteria, InputError, Settings, Store, Study, Tie, Unit
from tests.checks import agrees

HERE = {"backend": "cpu", "workers": 1}
DAILY = {"step_minutes": 1440}


def shrinking():
    """A peak of 100 MW on one day grows by a tenth a year. 20 of its 140 MW retire in 2032."""
    units = [
        Unit(name="Gas", area="A", capacity_mw=120),
        Unit(name="Coal", area="A", capacity_mw=20, retirement_year=2032),
    ]
    area = Area(name="A", load_mw=np.append(100, np.full(364, 50)), load_growth_pct=10)
    return Study(areas=[area], units=units, settings=Settings(base_year=2030, **DAILY))


def test_an_outlook_by_hand(cli, no_html):
    gpu_narp.save_study(shrinking().with_settings(criteria=Criteria(eue_ppm=200)), "study")
    printed = cli("outlook", "study", "--from", 2030, "--to", 2033, "--workers", 1, "--json", "--out", "out")
    answer = json.loads(printed.out)
    rows = answer["target_years"]
    assert [row["firm_mw"]["mean"] for row in rows] == pytest.approx([-40, -30, 1, 13.1], abs=0.05)
    assert [(row["year"], row["verdict"], row["installed_mw"]) for row in rows] == [
        *((year, "met", 140) for year in (2030, 2031)),
        *((year, "missed", 120) for year in (2032, 2033)),
    ]
    assert [row["pool"]["eue"]["mean"] for row in rows] == pytest.approx([0, 0, 24, 24 * 13.1])
    assert answer["first_missed_year"] == 2032 and "200 ppm on normalised EUE is first missed in 2033" in printed.err


def test_the_years_of_an_outlook_share_their_random_numbers():
    study = shrinking()
    study = study.replace(units=[unit.replace(forced_outage_rate=0.01, mttr_hours=48) for unit in study.units])
    answer = gpu_narp.outlook(study, 2030, 2031, years=100, **HERE)
    first, second = (row.pool["lole"] for row in answer.target_years)
    assert first == second and answer.first_missed_year == 2030
    agrees(first, 3.65)


@pytest.mark.parametrize(
    ("years", "words"), [((None, None), "--from"), ((2031, 2030), "before"), ((27, 36), "in full")]
)
def test_an_outlook_needs_its_years(years, words):
    with pytest.raises(InputError, match=words):
        gpu_narp.outlook(shrinking().with_settings(base_year=None), *years)


def city_and_hills():
    """The city has 70 MW, and 30 MW of tie to the hills, which have 130 MW. They peak at 80 and 40 MW on one day."""
    load = np.append(80, np.full(364, 10))
    return Study(
        areas=[Area(name="City", load_mw=load), Area(name="Hills", load_mw=load / 2)],
        units=[Unit(name="C", area="City", capacity_mw=70), Unit(name="H", area="Hills", capacity_mw=130)],
        ties=[Tie(name="L", from_area="Hills", to_area="City", forward_mw=30)],
        settings=Settings(**DAILY),
    )


def test_reserve_margins_and_local_needs_by_hand(cli, no_html):
    gpu_narp.save_study(city_and_hills(), "study")
    answer = json.loads(cli("reserve-margin", "study", "--workers", 1, "--json", "--save", "out", "--out", "out").out)

    def means(record, *keys):
        return pytest.approx([record[key]["mean"] for key in keys], abs=0.1)

    # The city can serve 100 MW, so the hills have 50. With no limit all 200 MW can be used.
    assert means(answer, "peak_mw", "installed_reserve_margin_pct") == [150, 100 / 3]
    assert means(answer["unlimited_ties"], "peak_mw", "installed_reserve_margin_pct") == [200, 0]
    assert means(answer["areas"]["City"], "isolated_mw", "import_mw", "local_mw") == [100, 30, 70]
    assert answer["areas"]["Hills"]["isolated_mw"]["mean"] == pytest.approx(50, abs=0.1)
    assert gpu_narp.load_study("out").areas[0].peak_mw == pytest.approx(100, abs=0.1)
    assert "already holds" in cli("reserve-margin", "study", "--save", "out", status=2).err


def test_the_accredited_margin_by_hand():
    """Beyond the 100 MW that never fail, the peak day loses load in the fifth of years with the other unit out."""
    units = [
        Unit(name="Firm", area="A", capacity_mw=100),
        Unit(name="Shaky", area="A", capacity_mw=50, forced_outage_rate=0.2),
    ]
    study = Study(areas=[Area(name="A", load_mw=[90, 10])], units=units, settings=Settings(**DAILY))
    answer = gpu_narp.reserve_margin(study, index="eue", target=0.2 * 24 * 25, years=4000, **HERE)
    agrees(answer.peak_mw, 125)
    agrees(answer.installed_reserve_margin_pct, 20)
    agrees(answer.accredited_reserve_margin_pct, -20)
    assert answer.accredited_mw.mean == pytest.approx(100)


def test_a_fleet_that_can_carry_nothing_says_so():
    study = Study(
        areas=[Area(name="A", load_mw=9)], units=[Unit(name="U", area="A", capacity_mw=9, forced_outage_rate=0.5)]
    )
    answer = gpu_narp.reserve_margin(study.with_settings(**DAILY), years=20, **HERE)
    assert answer.peak_mw is None and "next to no load" in answer.notes[0] and gpu_narp.plot(answer)
    with pytest.raises(InputError, match="no study"):
        gpu_narp.save_study(answer.study, "nowhere")


@pytest.mark.long
def test_the_rts_carries_its_published_peak():
    study = gpu_narp.load_study("rts79")
    exact_mw = brentq(
        lambda mw: gpu_narp.exact(study.with_load(mw / 2850)).pool["lole"].mean - 0.1, 2400, 2600, xtol=0.5
    )
    assert exact_mw == pytest.approx(2484, abs=1)
    agrees(gpu_narp.reserve_margin(study, by_area=False, **HERE).peak_mw, exact_mw)


def test_the_surface_of_sun_and_a_battery_by_hand(cli, no_html):
    """Two hours each lack 30 MW. The sun covers one, so all the battery's energy can go to the other.

    With s MW of sun, b MWh and x MW more load, the EUE is max(0, 30 + x - s) + 30 + x - b, and at first it is 10 MWh.
    """
    units = [
        Unit(name="Gas", area="A", capacity_mw=100),
        Unit(name="Sun", area="A", kind="solar", capacity_mw=40, capacity_profile=[0, 1]),
    ]
    battery = Store(name="Cell", area="A", kind="battery", discharge_mw=200, energy_mwh=20, charge_mw=0)
    gpu_narp.save_study(Study(areas=[Area(name="A", load_mw=[130, 130])], units=units, stores=[battery]), "study")
    printed = cli("accredit", "study", "--kind", "solar", "--kind", "Battery", "--years", 2, "--workers", 1, "--json")

    def carried(sun_mw, battery_mw):
        return min(battery_mw / 10 - 20, (sun_mw + battery_mw / 10 - 50) / 2)

    surface = json.loads(printed.out)["surface"]
    for point in surface:
        (sun, cell), neither = point["installed_mw"], carried(0, 0)
        assert point["combined_elcc_mw"]["mean"] == pytest.approx(carried(sun, cell) - neither, abs=0.2)
        synergy = carried(sun, cell) - carried(sun, 0) - carried(0, cell) + neither
        assert point["synergy_mw"]["mean"] == pytest.approx(synergy, abs=0.3)
    assert len(surface) == 25 and "more than the sum" in printed.err
    assert "two that differ" in cli("accredit", "study", "--kind", "battery", "--kind", "stores", status=2).err
