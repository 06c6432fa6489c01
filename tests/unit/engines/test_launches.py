"""However the work is cut into batches, launches and patches, the result is the same."""

from importlib import import_module

import pytest

from gpu_narp import NarpError, load_study
from gpu_narp.engines import launcher
from gpu_narp.engines.devices import choose_backend, compiled
from tests.checks import on_every_engine, run, same_indices
from tests.systems import CASES, every_feature, first_weeks


def on_both(study, years):
    assert on_every_engine(study, years).hours.short > 0


@pytest.fixture
def limit(emulator, monkeypatch):
    """Sets some of the GPU's limits, once it has passed its probe."""
    choose_backend("cuda")
    emulator.launches.clear()

    def set_limits(**limits):
        for name, value in limits.items():
            monkeypatch.setattr(import_module("gpu_narp.engines.devices.cuda"), name, value)

    return set_limits


@pytest.mark.long
@pytest.mark.parametrize("build", [lambda: load_study(CASES / "exact" / "everything"), every_feature])
def test_no_step_is_lost_when_the_list_of_notes_overflows(cuda, monkeypatch, build):
    monkeypatch.setattr(launcher, "NOTE_CAPACITY", 60)
    on_both(build(), 1)


@pytest.mark.long
@pytest.mark.parametrize(
    "build", [lambda: load_study("five-area").with_load(1.1), every_feature, lambda: first_weeks("twelve-zones", 1.4)]
)
def test_steps_that_would_take_a_warp_too_long_go_to_the_host(limit, build):
    limit(STEP_WORK=100)
    results = run(build(), 2, backend="cuda")
    same_indices(results, run(build(), 2))
    assert results.hours.gathered > 0


def test_nothing_is_launched_once_a_step(emulator):
    choose_backend("cuda")
    emulator.launches.clear()
    results = run("twelve-zones", 8, backend="cuda")
    assert results.hours.gathered == 0 and emulator.launches.total() < results.hours.short / 50


@pytest.mark.long
def test_batches_fit_free_memory_and_shrink_when_it_runs_out(emulator, monkeypatch):
    monkeypatch.setattr(launcher, "NOTE_CAPACITY", 1000)
    choose_backend("cuda")
    study = load_study("five-area")
    for emulator.free_bytes, emulator.largest_allocation in ((2**18, 2**40), (2**28, 400_000)):
        emulator.launches.clear()
        on_both(study, 12)
    emulator.largest_allocation = 50_000
    with pytest.raises(NarpError, match="not enough CUDA memory"):
        run("five-area", 2, backend="cuda")


@pytest.mark.long
@pytest.mark.parametrize("build", [every_feature, lambda: first_weeks("twelve-zones", 1.4)])
def test_a_year_goes_on_in_the_next_launch(emulator, limit, build):
    limit(MIN_LAUNCH_WORK=300, MAX_LAUNCH_WORK=300)
    same_indices(run(build(), 5, backend="cuda"), run(build(), 5))
    assert emulator.launches[0, "follow_years"] > 20


@pytest.mark.long
def test_an_answer_is_kept_until_its_trajectory_has_used_it(monkeypatch):
    """Short launches end before they come to every trajectory that waits, and others have asked again by then."""
    study, allowance = first_weeks("twelve-zones", 1.4), compiled.ALLOWANCE
    expected = run(study, 3)
    monkeypatch.setattr(compiled, "ALLOWANCE", allowance._replace(launch_work=4000, step_work=2000))
    results = run(study, 3)
    same_indices(results, expected)
    assert results.hours.gathered > 10


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "load", "kernel"), [("five-area", 1.3, "find_short_hours"), ("rts79-composite", 1.2, "screen_intact")]
)
def test_a_patch_that_would_take_too_long_is_cut_shorter(emulator, limit, name, load, kernel):
    limit(PATCH_WORK=200)
    study = first_weeks(name, load)
    same_indices(run(study, 3, backend="cuda"), run(study, 3))
    assert emulator.launches[0, kernel] > 10


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "load", "kernel"), [("five-area", 1.3, "help_listed_hours"), ("rts79-composite", 1.1, "screen_intact")]
)
def test_a_screen_whose_one_step_would_take_too_long_is_left_to_follow_years(emulator, limit, name, load, kernel):
    study = first_weeks(name, load)
    expected = run(study, 3, backend="cuda")
    assert emulator.launches.pop((0, kernel))
    limit(STEP_WORK=4000)
    same_indices(run(study, 3, backend="cuda"), expected)
    assert not emulator.launches[0, kernel]


def test_hours_that_find_no_room_in_the_list_for_local_help_are_still_settled(emulator, monkeypatch):
    monkeypatch.setattr(launcher, "LISTED_HOURS_A_YEAR", 1)
    on_both(first_weeks("five-area", 1.4), 3)
