"""Studies and results as pandas frames, and the errors of parts that are built in code."""

import pickle

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_narp
from gpu_narp import Area, Estimate, InputError, Settings, Study, Unit, load_study
from tests.checks import refused, run, same_indices
from tests.mixed import mixed_study, with_losses_and_flow_limits
from tests.systems import every_feature, two_areas


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_frames_give_the_study_back(seed):
    study = with_losses_and_flow_limits(mixed_study(seed, everything=True, days=2), seed)
    assert load_study(study.to_frames()).fingerprint == study.fingerprint


def test_an_example_comes_back_whole_and_keeps_nameplate_and_profile_apart():
    study = load_study("retirements")
    frames = study.to_frames()
    assert load_study(frames) == study
    wind = frames["units"].set_index("name").loc["Wind"]
    assert wind.capacity_mw == 500 and frames["profiles"][wind.capacity_profile].max() <= 1
    same_indices(run(every_feature().to_frames(), 4), run(every_feature(), 4))


def test_frames_of_ones_own(caplog):
    load = pd.DataFrame({"A": [5.0, 20.0]}, index=pd.date_range("2030-07-01", periods=2, freq="30min"))
    units = pd.DataFrame({"area": ["A"], "capacity_mw": [10], "mttr_hours": [None]}, index=pd.Index(["U"], name="name"))
    study = load_study(
        {"units": units, "load": load, "settings": {"seed": 5, "convergence.tolerance": 0.1}, "tie": units}
    )
    assert (study.settings.seed, study.settings.step_minutes, study.settings.start.month) == (5, 30, 7)
    assert run(study, 1).pool.eue.mean == 5 and "'tie' is not read" in caplog.text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda frames: {"units": frames["units"].assign(capacity_mw=[1, -1])},
            ["the frame 'units', row 3, capacity_mw"],
        ),
        (lambda frames: {"units": frames["units"].assign(capacity_mw="pyproject.toml")}, ["row 2", "neither"]),
        (lambda frames: {"units": [1, 2]}, ["units", "DataFrame"]),
        (lambda frames: {"settings": {"sead": 2}}, ["sead", "'seed'"]),
    ],
)
def test_bad_frames_are_refused(change, words):
    frames = two_areas().to_frames()
    refused(frames | change(frames), *words)


def test_to_frame_gives_every_table_that_is_written(tmp_path, no_html):
    study = every_feature()
    results = run(study.replace(areas=[*study.areas, Area(name="=lost", load_mw=1)]), 4, out=tmp_path)
    saved = gpu_narp.load_results(tmp_path)
    assert saved == results == pickle.loads(pickle.dumps(results))
    for file in tmp_path.glob("*.csv"):
        assert results.to_frame(file.stem).shape == pd.read_csv(file).shape
        pd.testing.assert_frame_equal(saved.to_frame(file.stem), results.to_frame(file.stem))
    assert "=lost" in set(saved.to_frame("events").area)
    (tmp_path / "events.csv").unlink()
    with pytest.raises(InputError, match="no list of events"):
        gpu_narp.load_results(tmp_path).to_frame("events")


def test_an_estimate_takes_a_format():
    value = Estimate(mean=1234.567, stderr=12, unit="MW")
    assert [format(value, own) for own in (".2f", ",.0f", "8.1e", "", ">15")] == [
        "1234.57",
        "1,235",
        " 1.2e+03",
        "1,235 ± 12 MW",
        "  1,235 ± 12 MW",
    ]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Unit(name="U", area="A", capacity_mw=-1), "Unit 'U', capacity_mw: -1 is negative. Give an amount"),
        (
            lambda: Unit(name="U", area="A", capacity=1),
            "Unit 'U', capacity: unknown key. The nearest valid name is 'capacity_mw'",
        ),
        (lambda: Unit(name="U", capacity_mw=1), "Unit 'U', area: the value is missing"),
        (
            lambda: Unit(name="U", area="A", capacity_mw=1).replace(mttr_hours="long"),
            "mttr_hours: 'long' is not allowed. Give a number.",
        ),
        (
            lambda: Settings(convergence={"max_years": 1.5}),
            "Settings, convergence.max_years: 1.5 is not allowed. Give a whole",
        ),
        (lambda: Study(areas=[3]), "Study, areas.0: 3 is not allowed. Give an instance of Area"),
        (lambda: two_areas().replace(areas=two_areas().areas[:1]), "units[1].area: unknown area 'East'"),
    ],
)
def test_a_bad_part_gets_our_own_message(make, message):
    with pytest.raises(InputError) as caught:
        make()
    assert message in str(caught.value) and "pydantic" not in str(caught.value) and caught.value.errors()
