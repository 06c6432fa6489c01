"""Inputs that are easy to mean one way and have read another."""

import errno
from pathlib import Path

import numpy as np
import pytest

import gpu_narp
from gpu_narp import (
    Area,
    Contract,
    Interface,
    NarpError,
    PlannedOutage,
    Store,
    Study,
    Tie,
    Unit,
    load_study,
    save_study,
)
from gpu_narp.analyses import shortfall
from gpu_narp.files import write_whole
from gpu_narp.reports.narp_text import narp_report
from tests.checks import on_every_engine, run
from tests.systems import two_areas


def test_inflow_that_passes_the_turbine_gets_a_warning(caplog):
    dam = Store(name="Dam", area="East", discharge_mw=20, energy_mwh=500, inflow_mw=70)
    run(two_areas().replace(stores=[dam.replace(grid_injection_mw=20)]), 1)
    assert "Dam" not in caplog.text
    run(study := two_areas().replace(stores=[dam]), 1)
    run(study, 1)
    assert caplog.text.count("set grid_injection_mw") == 1


def test_a_contract_may_cross_the_new_year(cards):
    study = Study(
        areas=[Area(name=name, load_mw=np.full(365, 10.0)) for name in "AB"],
        units=[Unit(name="U", area="A", capacity_mw=10)],
        ties=[Tie(name="T", from_area="A", to_area="B")],
        contracts=[Contract(from_area="A", to_area="B", power_mw=1, first_day=335, last_day=59)],
        settings={"step_minutes": 1440},
    )
    assert run(study, 1).areas["A"].eue.mean == pytest.approx(90 * 24)
    header, row = (cards / "ZZFC.csv").read_text().splitlines()[:2]
    cells = row.split(",")
    (cards / "ZZFC.csv").write_text(f"{header}\n{','.join([*cells[:3], '335', '59', cells[5]])}")
    assert [(each.first_day, each.last_day) for each in load_study(cards).contracts] == [(1, 59), (335, 365)]


@pytest.mark.parametrize(
    ("periods", "allowed"),
    [({"forbidden_weeks": (48, 8)}, range(9, 48)), ({"maintenance_window": (50, 4)}, [1, 2, 3, 4, 50, 51, 52])],
)
def test_maintenance_periods_may_cross_the_new_year(periods, allowed):
    units = [Unit(name=at, area="A", capacity_mw=10, maintenance=[PlannedOutage(weeks=1)]) for at in range(60)]
    study = Study(areas=[Area(name="A", load_mw=100, **periods)], units=units)
    assert {outage.first_week for outage in gpu_narp.maintenance_schedule(study).study.maintenance} == set(allowed)


@pytest.mark.parametrize(("start", "warns"), [(49, False), (50, True)])
def test_a_fixed_outage_that_is_cut_gets_a_warning(start, warns, caplog):
    unit = Unit(name="U", area="A", capacity_mw=10, maintenance=[PlannedOutage(weeks=4, start_week=start)])
    load_study(Study(areas=[Area(name="A")], units=[unit]))
    assert ("'U' is cut at the end of week 52" in caplog.text) == warns


def cut(*ties, second="T2"):
    """Each of two northern areas can send 10 MW south. The second tie is written from south to north."""
    return Study(
        areas=[Area(name=name, load_mw=[10 * ("S" in name)]) for name in ("N1", "N2", "S1", "S2")],
        units=[Unit(name=name, area=name, capacity_mw=10) for name in ("N1", "N2")],
        ties=[Tie(name="T1", from_area="N1", to_area="S1"), Tie(name=second, from_area="S2", to_area="N2")],
        interfaces=[Interface(name="Cut", ties=ties, forward_mw=12, reverse_mw=15)],
    )


@pytest.mark.parametrize(
    ("ties", "eue", "warns"),
    [(("T1", "-T2"), 8, False), (("-T1", "T2"), 5, False), (("T1", "+T2"), 0, False), (("T1", "T2"), 0, True)],
)
def test_the_direction_of_a_tie_in_an_interface(ties, eue, warns, caplog, tmp_path):
    assert on_every_engine(cut(*ties), 1, ["cpu"]).pool.eue.mean == pytest.approx(eue)
    assert ("'T2' shares no end with the first" in caplog.text) == warns
    save_study(cut(*ties), tmp_path)
    assert load_study(tmp_path).interfaces == cut(*ties).interfaces


def test_a_name_that_begins_with_a_minus_is_still_that_tie():
    assert [run(cut("T1", name, second="-T"), 1).pool.eue.mean for name in ("-T", "--T")] == [0, pytest.approx(8)]
    with pytest.raises(ValueError, match="named twice"):
        cut("T1", "-T1")


def rivers():
    """Units that fail and follow a profile, in sizes that fit no coarse grid."""
    random = np.random.default_rng(3)
    steady = [Unit(name=at, area="A", capacity_mw=50, forced_outage_rate=0.05) for at in range(10)]
    flowing = [
        Unit(name=f"River {at}", area="A", capacity_mw=random.uniform(5, 20, 48).round(3), forced_outage_rate=0.1)
        for at in range(8)
    ]
    return Study(areas=[Area(name="A", load_mw=random.uniform(450, 560, 48))], units=steady + flowing)


def test_exact_lists_the_states_of_units_with_profiles_and_bounds_any_rounding(monkeypatch):
    on_a_grid = gpu_narp.exact(rivers())
    monkeypatch.setattr(shortfall, "MAX_GRID_WORK", 1e5)
    listed = gpu_narp.exact(rivers())
    assert on_a_grid.is_exact and listed.is_exact
    assert [each.mean for each in listed.pool.values()] == pytest.approx(
        [each.mean for each in on_a_grid.pool.values()]
    )
    for limit, value in (("MAX_LISTED_WORK", 1), ("MAX_GRID_POINTS", 7)):
        monkeypatch.setattr(shortfall, limit, value)
        rounded = gpu_narp.exact(rivers())
        assert not rounded.is_exact and "changes no index by more than" in str(rounded) and "At most" in str(rounded)
        for name, (least, most) in rounded.bounds["Pool"].items():
            assert least < on_a_grid.pool[name].mean < most


def test_control_characters_in_a_title_stay_out_of_the_text_report():
    study = two_areas().replace(title="Red\x1b[31m\x07 alert\r\x9b\nSecond\tline é")
    assert "Red[31m alert\nSecond line é\n" in narp_report(run(study, 1), study)


@pytest.mark.parametrize(("code", "words"), [(errno.EACCES, "open in Excel"), (errno.ENOSPC, "Free some space")])
def test_a_locked_file_is_not_a_full_disk(code, words, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, "refused")

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(NarpError, match=words) as caught:
        write_whole(tmp_path / "indices.csv", "text")
    assert ("space" in str(caught.value)) == (code == errno.ENOSPC) and not list(tmp_path.iterdir())
