"""Antares studies, as small ones that are written here."""

import shutil
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_narp import InputError, load_study, save_study
from tests.antares import DAYS, AntaresStudy, ini, matrix
from tests.checks import agrees, edit, refused, run

WEEK = 168
# The first outputs of MT19937 from the seed 5489, as its authors publish them.
DRAWS = np.array([3499211612, 581869302, 3890346734, 3586334585, 545404204, 4161255391, 3922919429, 949333985]) / 2**32
SEEDS = {"seeds_-_Mersenne_Twister": {"seed-tsnumbers": 5489}}


def shed_mw(source):
    study = load_study(source)
    results = run(study, study.shape[0])
    return [round(area.eue.mean / study.shape[1], 4) for area in results.areas.values()]


def first_hours(series, study):
    return np.broadcast_to(series, study.shape)[:, 0].tolist()


@pytest.mark.parametrize("version", ["700", "810", "820", "880", "9.0", "9.3"])
def test_every_kind_of_supply_and_load_adds_up(tmp_path, version):
    study = AntaresStudy(tmp_path, version)
    study.cluster("north", "gas", 200, spinning=10)
    study.cluster("north", "off", 999, enabled="false")
    study.link("north", "south", 30, 999)
    study["input/wind/series/wind_south.txt"] = matrix(7)
    study["input/solar/series/solar_south.txt"] = matrix([0, 4])
    study["input/hydro/series/south/ror.txt"] = matrix(5)
    study["input/misc-gen/miscgen-south.txt"] = matrix(3, 0, 0, 0, 0, 0, -2, 0)
    study["input/reserves/south.txt"] = matrix(50, 0, 6, 0)
    assert shed_mw(study) == [0, 100 + 6 - 30 - 7 - 2 - 5 - 1]
    assert {unit.name: unit.highest_mw for unit in load_study(study).units}["North gas"] == 180


def test_the_primary_reserve_counts_in_adequacy_mode(tmp_path):
    study = AntaresStudy(tmp_path, general={"mode": "Adequacy"})
    study.cluster("north", "gas", 120)
    study["input/reserves/north.txt"] = matrix(50, 0, 0, 0)
    assert shed_mw(study) == [30, 100]


def test_renewable_clusters_replace_wind_and_solar(tmp_path):
    study = AntaresStudy(tmp_path, other_preferences={"renewable-generation-modelling": "clusters"})
    study["input/wind/series/wind_north.txt"] = matrix(50)
    factor = {"name": "Sun", "unitcount": 2, "nominalcapacity": 40, "ts-interpretation": "production-factor"}
    study["input/renewables/clusters/north/list.ini"] = ini(a=factor, b={"name": "Wind/Sea", "group": "Wind Offshore"})
    study["input/renewables/series/north/sun/series.txt"] = matrix(0.25)
    study["input/renewables/series/north/wind sea/series.txt"] = matrix(3)
    assert shed_mw(study) == [77, 100]
    assert [(unit.kind, unit.installed_mw) for unit in load_study(study).units] == [
        ("renewable", 80),
        ("wind offshore", 3),
    ]


def test_only_whole_weeks_from_the_first_day_are_simulated(tmp_path):
    general = {"simulation.start": 3, "simulation.end": 22, "first-month-in-year": "july", "horizon": "2030-2031"}
    study = AntaresStudy(tmp_path, general=general)
    study["input/load/series/load_north.txt"] = matrix(np.arange(8760))
    read = load_study(study)
    assert read.areas[0].load_mw.tolist() == list(range(48, 48 + 2 * WEEK))
    assert f"{read.settings.start:%Y-%m-%d}" == "2030-07-03"


def with_alternatives(folder, general, **more):
    study = AntaresStudy(folder, general={"nbyears": 1} | general, **SEEDS, **more)
    for area in ("north", "south"):
        study[f"input/load/series/load_{area}.txt"] = matrix(*range(100))
        study[f"input/wind/series/wind_{area}.txt"] = matrix(*range(100))
    return study


@pytest.mark.parametrize(
    ("general", "draws"),
    [
        ({}, [0, 5, 2, 7]),  # each area draws for load, solar, wind and hydro, and the disabled cluster draws too
        ({"intra-modal": "load"}, [0, 0, 2, 6]),
        ({"inter-modal": "load, wind"}, [0, 5, 0, 5]),
    ],
)
def test_columns_are_drawn_as_antares_draws_them(tmp_path, general, draws):
    study = with_alternatives(tmp_path, general)
    study.cluster("north", "off", enabled="false")
    read = load_study(study)
    found = [*(area.peak_mw for area in read.areas), *(unit.highest_mw for unit in read.units)]
    assert found == np.floor(100 * DRAWS[draws]).tolist()


def test_the_playlist_gives_weather_years_and_the_builder_their_columns(tmp_path):
    playlist = [("playlist_reset", "false"), *(("playlist_year +", year) for year in (0, 2, 3)), ("playlist_year -", 3)]
    general = {"nbyears": 4, "user-playlist": "true", "custom-scenario": "true", "active-rules-scenario": "mine"}
    study = with_alternatives(tmp_path, general, playlist=[*playlist, ("playlist_year_weight", "2,3.0")])
    study.link("north", "south", [10, 20], [30, 40])
    mine = {"l,north,2": 8, "ntc,north,south,0": 2, "ntc,north,south,2": 1}
    study["settings/scenariobuilder.dat"] = ini(Other={"l,north,0": 1}, Mine=mine)
    read = load_study(study)
    assert (read.settings.weather_names, read.settings.weather_weights) == (("MC year 1", "MC year 3"), (0.25, 0.75))
    assert first_hours(read.areas[0].load_mw, read) == [81, 7]
    assert [first_hours(own, read) for own in (read.ties[0].forward_mw, read.ties[0].reverse_mw)] == [
        [20, 10],
        [40, 30],
    ]


def test_a_derated_study_takes_the_mean_of_the_columns(tmp_path):
    read = load_study(with_alternatives(tmp_path, {"derated": "true", "nbyears": 9}))
    assert (read.shape, read.areas[0].peak_mw) == ((1, WEEK), 49.5)


@pytest.mark.long
def test_generated_outages_have_antares_rates(tmp_path, caplog):
    study = AntaresStudy(tmp_path, general={"generate": "thermal", "simulation.end": 365})
    study.cluster("north", "coal", data=(2, 10, 0.1, 0.2, 0, 9), unitcount=2, nominalcapacity=50)
    summer = [0] * 182 + [1] * 183
    study.cluster("south", "coal", data=(1, 1, 0, 0.5, 0, summer), unitcount=1, nominalcapacity=100)
    study.cluster("south", "stored", 0, **{"gen-ts": "force no generation"}, unitcount=1, nominalcapacity=100)
    read = load_study(study)
    odds = 0.1 / 0.9 + 0.2 / 0.8
    assert read.units[0].forced_outage_rate == pytest.approx(odds / (1 + odds))
    assert read.units[0].mttr_hours == pytest.approx(24 * odds / (0.1 / 0.9 / 2 + 0.2 / 0.8 / 10))
    results = run(read, 300)
    agrees(results.areas["North"].eue, 8736 * 100 * odds / (1 + odds))
    agrees(results.areas["South"].eue, (182 * 24 - 12) * 50)  # it takes half a day to reach its rate
    assert len(read.units) == 3 and "Antares would generate outages" in caplog.text


def test_their_mean_is_that_of_antares_own_daily_process(tmp_path):
    (forced, forced_days), (planned, planned_days) = (0.1, 2), (0.2, 10)
    chances = np.array([rate / (rate + days * (1 - rate)) for rate, days in ((forced, 2), (planned, 10))])
    chances[1] *= (1 - chances[0]) / (1 - chances[1])  # the smaller one
    days_out, days_up = chances @ [forced_days, planned_days], (1 - chances).prod()
    study = AntaresStudy(tmp_path, general={"generate": "thermal"})
    study.cluster("north", "coal", data=(2, 10, forced, planned, 0, 1), unitcount=1, nominalcapacity=50)
    assert load_study(study).units[0].forced_outage_rate == pytest.approx(days_out / (days_out + days_up), abs=0.005)


@pytest.mark.parametrize("kind", ["load", "wind", "solar", "hydro"])
def test_other_generated_series_are_refused_unless_they_are_nothing(tmp_path, kind):
    study = AntaresStudy(tmp_path, general={"generate": kind})
    assert load_study(study).areas[1].peak_mw == (0 if kind == "load" else 100)
    study[f"input/{kind}/prepro/south/settings.ini"] = ini(general={"capacity": 10})
    study[f"input/{kind}/prepro/south/energy.txt"] = matrix(5, 1, 0, 9, 0, rows=12)
    refused(study, "generaldata.ini, row 6, generate", f"{kind} series of 'South'", "import")


def test_a_virtual_area_gives_all_it_has_and_sheds_nothing(tmp_path, caplog):
    study = AntaresStudy(tmp_path)
    study["input/thermal/areas.ini"] = ini(unserverdenergycost={"south": 1000})
    study.cluster("north", "gas", 40)
    study.link("north", "south", 999, 999)
    assert shed_mw(study) == [0, 60] and "virtual, so their load is left out: 'North'" in caplog.text


@pytest.mark.parametrize(
    ("of_study", "keys", "expected"),
    [
        ("local-values", {"transmission-capacities": "ignore"}, 100),
        ("true", {"transmission-capacities": "infinite"}, 0),
        ("null-for-all-links", {}, 100),
        ("infinite-for-physical-links", {}, 0),
        ("infinite-for-physical-links", {"asset-type": "virt"}, 70),
    ],
)
def test_links_can_be_shut_or_unlimited(tmp_path, of_study, keys, expected):
    study = AntaresStudy(tmp_path, optimization={"transmission-capacities": of_study})
    study.cluster("north", "gas", 500)
    study.link("north", "south", 30, 0, **keys)
    assert shed_mw(study) == [0, expected]


def triangle(folder, version="860", **general):
    study = AntaresStudy(folder, version, general)
    study.append("input/areas/list.txt", "West\n")
    study["input/load/series/load_west.txt"] = ""
    study.cluster("north", "gas", 500)
    for ends, limit in ((("north", "south"), 40), (("north", "west"), 999), (("south", "west"), 999)):
        study.link(*ends, limit, limit)
    return study


@pytest.mark.parametrize("version", ["860", "870"])
@pytest.mark.parametrize(
    ("operator", "terms", "sides", "expected"),
    [
        ("equal", {"north%south": 1, "north%west": -1, "south%west": 1}, {}, 40),  # Kirchhoff's law
        ("less", {"north%south": 1, "north%west": 2}, {"less": 60}, 50),
        ("greater", {"north%south": -2000, "south%west": 4000}, {"greater": -120_000}, 50),
        ("both", {"south%west": 1}, {"less": 99, "greater": -5}, 55),
    ],
)
def test_hourly_constraints_on_links_are_interfaces(tmp_path, version, operator, terms, sides, expected):
    study = triangle(tmp_path / "antares", version)
    study.constraint("cut", operator, terms, **sides)
    assert sum(shed_mw(study)) == pytest.approx(expected, abs=0.01)
    save_study(study, tmp_path / "native")
    assert load_study(tmp_path / "native") == load_study(study)


def test_a_group_of_constraints_takes_the_builders_column(tmp_path):
    study = triangle(tmp_path, "870", **{"nbyears": 2, "custom-scenario": "true"})
    study.constraint("cut", "less", {"north%west": 1}, less=[10, 20, 30], group="FB")
    study["settings/scenariobuilder.dat"] = ini(Default_Ruleset={"bc,fb,0": 3, "bc,fb,1": 1})
    read = load_study(study)
    assert first_hours(read.interfaces[0].forward_mw, read) == [30, 10]


def test_other_constraints_are_named(tmp_path, caplog):
    study = triangle(tmp_path)
    study.constraint("pumps", "less", {"north%west": 1}, type="daily")
    study.constraint("ramp", "less", {"north%west": "1%-1"})
    study.constraint("plant", "less", {"north%west": 1, "north.gas": 1})
    study.constraint("must", "greater", {"north%west": 1}, greater=5)
    study.constraint("off", "less", {"north%west": 1}, enabled="false")
    assert [each.name for each in load_study(study).interfaces] == ["must"]
    for words in ("daily or weekly", "time offsets", "output of clusters", "understated: 'plant'", "least flow"):
        assert words in caplog.text


@pytest.mark.parametrize("is_generated", [True, False])
def test_a_virtual_cluster_gives_a_link_its_outages(tmp_path, is_generated):
    study = AntaresStudy(tmp_path, general={"generate": "thermal" * is_generated})
    study.append("input/areas/list.txt", "Cables\n")
    study["input/load/series/load_cables.txt"] = ""
    study.cluster("north", "gas", 500, **{"gen-ts": "force no generation"})
    study.cluster("cables", "poles", [60, 36], data=(1, 1, 0.2, 0, 0, 0), unitcount=2, nominalcapacity=30)
    study.link("north", "south", 50, 50)
    for sign in (1, -1):
        study.constraint(f"way {sign}", "less", {"north%south": sign, "cables.poles": -1})
    expected_mw = 100 - (0.64 * 50 + 0.32 * 30 if is_generated else (50 + 36) / 2)
    agrees(run(study, 400).pool.eue, WEEK * expected_mw)


def with_hydro(folder, version="860", last_day=63, **settings):
    study = AntaresStudy(folder, version, {"simulation.end": last_day}, **settings)
    study["input/hydro/series/north/mod.txt"] = matrix([240] * 31 + [480] * 334, rows=DAYS)
    study["input/hydro/common/capacity/maxpower_north.txt"] = matrix(60, 24, 0, 24, rows=DAYS)
    return study


@pytest.mark.parametrize(("last_day", "water_mwh"), [(7, 7 * 240), (63, 31 * 240 + 32 * 480)])
def test_hydro_without_a_reservoir_has_each_months_inflow(tmp_path, last_day, water_mwh):
    study = with_hydro(tmp_path, last_day=last_day)
    study["input/hydro/series/north/mingen.txt"] = matrix(4)
    assert run(study, 1).areas["North"].eue.mean == pytest.approx(last_day * 2400 - water_mwh, abs=0.1)
    assert load_study(study).hydro_plants[0].minimum_mw == 4


@pytest.mark.parametrize(
    ("version", "form", "expected"), [("9.1", "", 35), ("9.2", "hourly", 35), ("9.2", "daily", 60)]
)
def test_newer_studies_may_give_hydro_power_by_the_hour(tmp_path, version, form, expected):
    study = with_hydro(tmp_path, version, compatibility={"hydro-pmax": form})
    study["input/hydro/series/north/maxHourlyGenPower.txt"] = matrix(35)
    assert load_study(study).hydro_plants[0].turbine_mw == expected


def test_a_reservoir_is_a_store_that_keeps_its_lower_rule_curve(tmp_path):
    study = with_hydro(tmp_path, last_day=7)
    study["input/hydro/hydro.ini"] = ini(reservoir={"north": "true"}, reservoir_capacity={"north": 10_000})
    study["input/hydro/common/capacity/reservoir_north.txt"] = matrix(0.2, 0.5, 1, rows=DAYS)
    assert run(study, 1).areas["North"].eue.mean == pytest.approx(16_800 - 1680 - 3000)
    edit(tmp_path / "settings" / "generaldata.ini", "nbyears", "custom-scenario = true\nnbyears")
    study["settings/scenariobuilder.dat"] = ini(Default_Ruleset={"hl,north,0": 0.3})
    assert run(study, 1).areas["North"].eue.mean == pytest.approx(16_800 - 1680 - 1000)


def test_injection_charges_a_short_term_store(tmp_path):
    study = AntaresStudy(tmp_path, "9.2")
    study.cluster("north", "gas", [200, 50])
    keys = {"injectionnominalcapacity": 40, "withdrawalnominalcapacity": 90, "reservoircapacity": 500}
    keys |= {"efficiency": 0.8, "efficiencywithdrawal": 1.25, "initiallevel": 0}
    study["input/st-storage/clusters/north/list.ini"] = ini(a={"name": "Battery"} | keys)
    study["input/st-storage/series/north/battery/PMAX-injection.txt"] = matrix(0.5)
    assert shed_mw(study)[0] == pytest.approx((50 - 20 * 0.8 / 1.25) / 2)


def test_all_else_is_named(tmp_path, caplog):
    study = with_hydro(tmp_path, adequacy_patch={"include-adq-patch": "true"}, optimization={"new-idea": 1})
    study.cluster("north", "gas", 5, **{"min-stable-power": 3, "min-up-time": 1, "marginal-cost": 9, "ramp": 2})
    study.link("north", "south", -5, 5, **{"loop-flow": "true"})
    study["input/reserves/south.txt"] = matrix(0, 3, 0, 0)
    study["input/hydro/common/capacity/maxpower_north.txt"] = matrix(60, 10, 5, 24, rows=DAYS)
    study["input/system.yml"] = "system:"
    load_study(study)
    named = "min-stable-power", "'ramp'", "loop-flow", "capacity below 0", "strategic", "hours a day", "pumping"
    assert all(words in caplog.text for words in (*named, "adequacy patch", "new-idea", "system.yml"))
    assert "min-up-time" not in caplog.text and "marginal-cost" not in caplog.text


@pytest.mark.parametrize("has_top_folder", [True, False])
def test_a_zip_is_read_like_its_folder(tmp_path, has_top_folder):
    folder = triangle(tmp_path / "study").folder
    archive = shutil.make_archive(tmp_path / "a", "zip", *((tmp_path, "study") if has_top_folder else (folder,)))
    assert load_study(archive) == load_study(folder) == load_study(folder / "study.antares")


def test_a_zip_that_is_no_study_or_is_too_large_is_refused(tmp_path, monkeypatch):
    (path := tmp_path / "a.zip").write_bytes(b"PK")
    refused(path, "not a whole zip")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("units.csv", "name")
    refused(path, "0 Antares studies")
    monkeypatch.setattr("gpu_narp.formats.antares.files.MAX_FILE_BYTES", 10_000)
    refused(
        shutil.make_archive(tmp_path / "b", "zip", triangle(tmp_path / "study").folder), "b.zip, input/", "unpacked"
    )


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("study.antares", ini(antares={"version": 640}), ["row 2, version", "7.0 to 9.x"]),
        ("input/load/series/load_south.txt", "1\n2,5\n" + "1\n" * 8758, ["row 2, column 1", "'2,5' is not a number"]),
        ("input/load/series/load_south.txt", "1\t2\n" * 5 + "1\n" * 8755, ["row 6", "1 values"]),
        ("input/load/series/load_south.txt", "1\n" * 24, ["24 rows", "8,760"]),
        ("input/load/series/load_south.txt", "1\t" * 6000 + "\n1" * 8759, ["5,707 columns"]),
        ("input/wind/series/wind_south.txt.link", "matrix://1", ["Antares Web"]),
        ("input/thermal/clusters/south/list.ini", ini(a={"name": "Gas"}), ["gas", "series.txt", "no such file"]),
        ("input/thermal/clusters/north/list.ini", ini(a={"name": "gas", "spinning": 200}), ["row 3, spinning"]),
        ("input/links/west/properties.ini", ini(nort={}), ["row 1", "unknown area", "'north'"]),
        ("input/thermal/areas.ini", "", ["all are virtual"]),
        ("input/areas/list.txt", "North\nnorth", ["row 2", "no id of its own"]),
        ("settings/scenariobuilder.dat", ini(a={"l,north,0": 3}), ["row 2, l,north,0", "1 to 2"]),
        ("settings/generaldata.ini", ini(general={"nbyears": 5000}), ["row 2, nbyears", "playlist"]),
        ("settings/generaldata.ini", "nbyears = 2", ["row 1", "neither a section"]),
    ],
    ids=lambda value: value if isinstance(value, str) and "/" in value[:12] else "",
)
def test_a_fault_is_refused_with_its_place(tmp_path, name, text, words):
    study = triangle(tmp_path, **{"custom-scenario": "true"})
    study["input/load/series/load_north.txt"] = matrix(1, 2)
    study[name] = text
    refused(study, *words)


@pytest.fixture(scope="module")
def full_study(tmp_path_factory):
    study = with_hydro(tmp_path_factory.mktemp("antares"), "870", 7, playlist={"playlist_year_weight": "0,2"})
    edit(study.folder / "settings" / "generaldata.ini", "nbyears", "user-playlist=1\ncustom-scenario=1\nnbyears")
    study.cluster(
        "north", "gas", data=(2, 9, 0.1, 0.1, 0, 1), unitcount=2, nominalcapacity=5, **{"gen-ts": "force generation"}
    )
    study.link("north", "south", 5, 5)
    study.constraint("cut", "both", {"north%south": 2}, less=4)
    study["input/hydro/hydro.ini"] = ini(reservoir={"north": "true"}, reservoir_capacity={"north": 9})
    study["input/st-storage/clusters/north/list.ini"] = ini(a={"name": "b", "efficiency": 0.5, "reservoircapacity": 1})
    study["settings/scenariobuilder.dat"] = ini(a={"hl,north,0": 0.5, "t,north,0,gas": 1})
    return study.folder


@given(
    st.data(), st.sampled_from(["", "0", "-1", "1e400", "99999999999", "nan", "x", "=", "[", ",", "%", "\n", "é", "."])
)
@settings(max_examples=60)
def test_fuzz_finds_only_clean_refusals(full_study, data, text):
    path = data.draw(st.sampled_from(sorted(path for path in full_study.rglob("*.*") if path.is_file())))
    whole = path.read_text("utf-8")
    start = data.draw(st.integers(0, min(len(whole), 300)))
    path.write_text(whole[:start] + text + whole[start + data.draw(st.integers(0, 6)) :], "utf-8")
    try:
        load_study(full_study)
    except InputError as error:
        assert all(problem.file and problem.remedy for problem in error.problems)
    finally:
        path.write_text(whole, "utf-8")
