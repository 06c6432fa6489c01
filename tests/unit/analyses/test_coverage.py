"""No analysis passes over a feature of a study in silence, and none fails on one."""

import inspect
import json
from collections import Counter

import numpy as np
import pytest

import gpu_narp
from gpu_narp import Area, Candidate, CommonCause, InputError, Settings, Store, Study, Tie, Unit
from gpu_narp.analyses.common.answer import Answer
from gpu_narp.study.features import BASIC_FIELDS, FEATURES
from gpu_narp.study.system import TABLES
from tests.mixed import mixed_study, with_losses_and_flow_limits

HERE = {"backend": "cpu", "workers": 1}
RETURNED = {
    name: inspect.signature(function).return_annotation
    for name in gpu_narp.__all__
    if inspect.isfunction(function := getattr(gpu_narp, name))
}
ANSWERS = {name: each for name, each in RETURNED.items() if inspect.isclass(each) and issubclass(each, Answer)}


def keys_of(declared):
    return [key for keys in declared for key in keys.split()]


def test_every_field_is_basic_or_part_of_a_feature():
    tables = [BASIC_FIELDS, *(feature.fields for feature in FEATURES.values())]
    declared = {(table, field) for own in tables for table, fields in own.items() for field in fields.split()}
    parts = TABLES | {"settings": Settings}
    assert declared == {(table, field) for table, part in parts.items() for field in part.model_fields}
    assert set(Study.model_fields) == {*parts, "title"}


@pytest.mark.parametrize("name", ANSWERS)
def test_every_analysis_has_one_entry_for_every_feature(name):
    coverage = ANSWERS[name].coverage
    assert Counter(keys_of([coverage.models, *coverage.leaves_out, *coverage.refuses])) == Counter(list(FEATURES))


def failing_ties(study):
    """Restoration needs one."""
    if not study.ties:
        return study
    first = Tie(name="Extra", from_area="A0", to_area="A1", forward_mw=9, mttf_hours=90, mttr_hours=6)
    return study.replace(ties=[*study.ties, first])


def candidates_for(study):
    area = study.areas[-1].name
    blocks = [Unit(name="New", area=area, capacity_mw=30), Store(name="Cell", area=area, discharge_mw=9, energy_mwh=20)]
    return [Candidate(resource=block, annual_cost=1) for block in blocks]


def questions(study, years):
    """Each analysis but Volt-VAR, which takes only MATPOWER files."""
    options = HERE | {"years": years}
    return {
        "accredit": lambda: gpu_narp.accredit(study, **options),
        "capacity_credit": lambda: gpu_narp.capacity_credit(study, study.units[0].name, **options),
        "compare": lambda: gpu_narp.compare(study, study.with_load(1.05), **options),
        "coordinate_maintenance": lambda: gpu_narp.coordinate_maintenance(study, **options),
        "corridors": lambda: gpu_narp.corridors(study, **options),
        "deliverability_score": lambda: gpu_narp.deliverability_score(study, **options),
        "exact": lambda: gpu_narp.exact(study),
        "expand": lambda: gpu_narp.expand(study, candidates_for(study), index="eue", target=2, **options),
        "outlook": lambda: gpu_narp.outlook(study, 2030, 2030, placement="peak", **options),
        "reserve_margin": lambda: gpu_narp.reserve_margin(study, target=0.5, **options),
        "firm_capacity": lambda: gpu_narp.firm_capacity(study, 2, index="eue", **options),
        "foresight": lambda: gpu_narp.foresight(study, **options),
        "maintenance_schedule": lambda: gpu_narp.maintenance_schedule(study),
        "replay": lambda: gpu_narp.replay(study, 1, backend="cpu", rarity_years=years),
        "restoration": lambda: gpu_narp.restoration(study, repair_hours=5, samples=40),
        "sweep": lambda: gpu_narp.sweep(study, "capacity", [-5, 5], **options),
        "zone_to_zone": lambda: gpu_narp.zone_to_zone(study, **options),
    }


def present_in(study):
    return {key for key, feature in FEATURES.items() if feature.parts_in(study)}


SEEDS = range(36)
WITH_EVERYTHING, WITH_LOSSES = SEEDS[::6], SEEDS[4::9]


def random_study(seed):
    study = failing_ties(mixed_study(seed, everything=seed in WITH_EVERYTHING, days=2))
    if seed in WITH_LOSSES:
        study = with_losses_and_flow_limits(study, seed)
    if seed % 4 != 1:
        return study
    plain = {"load_variation_pct": 0, "operating_reserve_mw": 0, "operating_reserve_pct": 0}
    return study.replace(  # which convolution can do
        areas=[area.replace(**plain) for area in study.areas],
        common_causes=[cause.replace(units=()) for cause in study.common_causes if cause.ties],
        **dict.fromkeys(["stores", "hydro_plants", "demand_response"], ()),
    ).with_settings(peak_hours_only=seed % 8 == 1)


OF_MANY_RUNS = ("expand", "outlook", "reserve_margin")
SEEDS_OF_MANY_RUNS = (1, 6, 13, 18, 24)  # a few, which still have every feature between them


def test_the_random_studies_have_every_feature_and_meet_every_analysis():
    assert set().union(*(present_in(random_study(seed)) for seed in SEEDS_OF_MANY_RUNS)) == set(FEATURES)
    assert {*questions(None, 2), "volt_var"} == set(ANSWERS)


@pytest.mark.long
@pytest.mark.parametrize("seed", SEEDS)
def test_every_analysis_answers_and_names_what_it_leaves_out(seed):
    study = random_study(seed)
    present = present_in(study)
    years = 6
    if seed in WITH_EVERYTHING or seed in WITH_LOSSES:  # the host solves many of their short steps, so make fewer
        study, years = study.with_load(0.7), 2
    for name, ask in questions(study, years).items():
        if name in OF_MANY_RUNS and seed not in SEEDS_OF_MANY_RUNS:
            continue
        coverage = ANSWERS[name].coverage
        needs_every_hour = name == "firm_capacity" and study.settings.peak_hours_only  # for its target of EUE
        needs_every_hour |= name == "capacity_credit" and study.settings.peak_hours_only
        if present & set(keys_of(coverage.refuses)) or needs_every_hour or (name == "restoration" and not study.ties):
            with pytest.raises(InputError):
                ask()
            continue
        answer = ask()
        has_no_ac_terms = name == "deliverability_score"
        assert set(answer.left_out) == (set() if has_no_ac_terms else present & set(keys_of(coverage.leaves_out))), name
        assert all(FEATURES[key].words in " ".join(answer.notes) for key in answer.left_out), name
        assert json.loads(answer.to_json()) and str(answer) and answer.readable_tables(are_whole=True)


def test_an_area_is_isolated_though_a_cause_names_its_tie_and_the_tie_holds_the_only_series():
    study = Study(
        areas=[Area(name="West", load_mw=10), Area(name="East", load_mw=100)],
        units=[Unit(name="W", area="West", capacity_mw=300), Unit(name="E", area="East", capacity_mw=70)],
        ties=[Tie(name="Line", from_area="West", to_area="East", forward_mw=np.full(4, 150))],
        common_causes=[CommonCause(name="Storm", ties=["Line"], mttf_hours=90, mttr_hours=10)],
    )
    assert gpu_narp.zone_to_zone(study, years=4, **HERE).isolated["East"]["eue"].mean == 4 * 30
    assert "common causes of ties ('Storm')" in gpu_narp.exact(study).notes[0]
