"""Marginal credits, by hand and against finite differences."""

import json
import subprocess
import sys
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from gpu_narp import Area, Contract, DemandResponse, Store, Study, Unit, accredit, compare, load_study, save_study
from gpu_narp.analyses.accreditation import duals_by_step
from gpu_narp.analyses.accreditation.unit_savings import shares_given_capacity
from gpu_narp.analyses.common.resources import scaled, scaled_part
from gpu_narp.analyses.common.variants import keeping_its_maintenance
from gpu_narp.prepare.capacity_tables import Block
from gpu_narp.study.system import TABLES
from tests.by_hand import EMPTY, dam, system, with_neighbour
from tests.checks import agrees, run
from tests.mixed import mixed_study
from tests.systems import CASES, ROOT, every_feature, random_study, two_areas, with_winter_features

HERE = {"backend": "cpu", "workers": 1}
BACKENDS = ["numpy", "cpu", "cuda"]


def percentages(answer):
    return {name: own.credit_pct and pytest.approx(own.credit_pct.mean) for name, own in answer.resources.items()}


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("repair", [{}, {"mttr_hours": 4}])
def test_units_by_hand(cuda, backend, repair):
    """Load is lost unless Big works. Small is there in 80% of those hours, and the sun in half of them."""
    study = Study(
        areas=[Area(name="A", load_mw=np.full(40, 100.0))],
        units=[
            Unit(name="Big", area="A", capacity_mw=100, forced_outage_rate=0.1, kind="coal", **repair),
            Unit(name="Small", area="A", capacity_mw=30, forced_outage_rate=0.2, kind="coal", **repair),
            Unit(name="Firm", area="A", capacity_mw=10),
            Unit(name="Sun", area="A", capacity_mw=np.tile([0, 20], 20), kind="solar"),
        ],
    )
    answer = accredit(study, years=300, backend=backend, workers=1)
    for name, percent in {"Big": 0, "Small": 80, "Firm": 100, "Sun": 50}.items():
        agrees(answer.resources[name].credit_pct, percent)
    agrees(answer.areas["A"], 4)
    agrees(answer.kinds["coal"].credit_mw, 24)
    assert answer.kinds["coal"].credit_mw.stderr == pytest.approx(answer.resources["Small"].credit_mw.stderr, rel=1e-3)


def test_pooled_units_are_as_likely_out_as_their_tables_draw_makes_them():
    blocks = [Block(30, 0, 0.1, 0), Block(30, 0, 0.1, 0), Block(60, 30, 0.2, 0.3), Block(7, 0, 0.6, 0)]
    capacity, shares = shares_given_capacity(blocks)
    for number, block in enumerate(blocks):
        given, chance = np.zeros((2, len(capacity)))
        for states in product(*(each.states for each in blocks)):
            at, probability = capacity.searchsorted(sum(kw for kw, _ in states)), np.prod([p for _, p in states])
            chance[at] += probability
            given[at] += probability * states[number][0] / block.rating_kw
        assert shares[block] == pytest.approx(given / chance)


@pytest.mark.parametrize("backend", BACKENDS)
def test_stores_by_hand(cuda, backend):
    """Four hours lack 30 MW, after one with 4 MW to spare. A perfect MW serves all four, and charges in the first."""
    study = Study(
        areas=[Area(name="A", load_mw=[6, 40, 40, 40, 40])],
        units=[
            Unit(name="Firm", area="A", capacity_mw=10),
            Unit(name="Early", area="A", capacity_mw=[0.001, 0, 0, 0, 0]),
        ],
        stores=[
            Store(name="Full", area="A", discharge_mw=10, energy_mwh=20),
            Store(name="Empty", area="A", discharge_mw=10, energy_mwh=40, initial_level=0, charge_efficiency=0.5),
        ],
        demand_response=[DemandResponse(name="Daily", area="A", power_mw=5, daily_energy_mwh=15)],
    )
    answer = accredit(study, years=2, backend=backend)
    assert answer.areas["A"].mean == pytest.approx(4.5)
    expected = {"Firm": 4.5, "Early": 0.5, "Full": 2, "Empty": 0, "Daily": 3}
    assert percentages(answer) == {name: 100 * hours / 4.5 for name, hours in expected.items()}


@pytest.mark.long
def test_a_tie_counts_where_it_binds_and_a_unit_behind_it_has_no_credit():
    answer = accredit(two_areas(), years=50, **HERE)
    assert percentages(answer) == {"Firm": None, "Shaky": 0, "Link": 100 * 30 / 80}  # its larger limit is 80 MW
    assert "'West'" in answer.notes[0] and answer.kinds["units"].unmeasured_mw == 200


@pytest.mark.long
def test_one_of_two_like_circuits_adds_nothing_alone():
    study = two_areas()
    both = study.replace(ties=[study.ties[0].replace(name=name, forward_mw=15, reverse_mw=15) for name in "ab"])
    assert [accredit(both, years=9, **HERE).resources[name].credit_pct.mean for name in "ab"] == [0, 0]


def without_chance(seed):
    study = random_study(seed, has_chance=False, steps=30)
    if seed % 2:
        study = with_winter_features(study, seed)
        plants = [plant.replace(forced_outage_rate=None, minimum_mw=0) for plant in study.hydro_plants]
        units = [unit.replace(outage_curve=None) for unit in study.units]
        return study.replace(common_causes=[], units=units, hydro_plants=plants)
    return study


@pytest.mark.long_except("3")
@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(6, 30))])
def test_savings_are_the_derivatives_of_random_studies(seed):
    study, more_mw = without_chance(seed), 0.004
    answer, eue = accredit(study, years=2, **HERE), run(study, 1).pool.eue.mean

    def saved(variant):
        return pytest.approx((eue - run(variant, 1).pool.eue.mean) / more_mw, rel=0.02, abs=0.03)

    for area in study.areas:
        perfect = Unit(name="perfect", area=area.name, capacity_mw=more_mw)
        assert answer.areas[area.name].mean == saved(study.replace(units=[*study.units, perfect]))
    for part in study.energy_limited:
        own = answer.resources[part.name]
        assert own.eue_saved_per_mw.mean == saved(scaled(study, [part], 1 + more_mw / own.installed_mw))


@pytest.mark.parametrize("admittance", [None, 1])
def test_water_that_refills_a_battery_and_a_dam_that_holds_reserve_are_priced(admittance):
    """The tie carries 3 MW to the battery for two hours, and to the load in the third. The dam holds 30 MW."""
    study = with_neighbour(system([0, 0, 20], EMPTY), 3, admittance).replace(hydro_plants=[dam(50, 9000, "B")])
    answer = accredit(study, years=2, **HERE)
    assert [answer.resources[name].eue_saved_per_mw.mean for name in ("T", "Dam", "Battery")] == pytest.approx(
        [3, 0, 0], abs=1e-6
    )
    answer = accredit(system([0], dam(120, 9000), reserve_mw=130), years=2, **HERE)
    assert [answer.resources[name].eue_saved_per_mw.mean for name in ("U", "Dam")] == pytest.approx([1, 1])


def with_schedules(study, seed):
    """A third of the units have owners elsewhere, contracts join the areas, and half of them give no help."""
    rng, names = np.random.default_rng(seed), [area.name for area in study.areas]
    pairs = [rng.choice(names, 2, replace=False).tolist() for _ in names]
    owners = [{str(rng.choice(names)): 70} for _ in study.units]
    return study.replace(
        areas=[area.replace(gives_help=rng.random() < 0.5) for area in study.areas],
        units=[
            unit.replace(owners_pct={unit.area: 30} | own) if unit.area not in own and rng.random() < 0.4 else unit
            for unit, own in zip(study.units, owners, strict=True)
        ],
        contracts=[Contract(from_area=one, to_area=other, power_mw=rng.uniform(2, 20)) for one, other in pairs],
    ).with_settings(loss_sharing=False)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(40))
def test_savings_are_the_derivatives_of_studies_that_mix_every_feature(seed):
    """Without what the credits leave out: cyclic levels and limits on calls.

    The study is made large, so that a small step is still far more than the kW to which power is rounded.
    """
    study = keeping_its_maintenance(mixed_study(seed, certain=True, days=2))
    study = with_schedules(study, seed) if seed >= 20 and study.ties else study
    study = study.replace(
        stores=[each.replace(initial_level=0.7) if each.initial_level == "cyclic" else each for each in study.stores],
        demand_response=[
            each.replace(calls_per_year=None, hours_per_call=None, hours_per_year=None)
            for each in study.demand_response
        ],
    )
    study = study.replace(**{table: [scaled_part(part, 100) for part in getattr(study, table)] for table in TABLES})
    years, more_mw = max(study.shape[0], 2), 0.2
    answer, eue = accredit(study, years=years, **HERE), run(study, years).pool.eue.mean

    def check(saving, with_more):
        slope = (eue - run(with_more(more_mw), years).pool.eue.mean) / more_mw
        assert saving.mean == pytest.approx(slope, rel=0.02, abs=0.03)

    def with_unit(area, mw):
        return study.replace(units=[*study.units, Unit(name="perfect", area=area, capacity_mw=mw)])

    def with_larger(part, mw):
        return scaled(study, [part], 1 + mw / answer.resources[part.name].installed_mw)

    for area in study.areas:
        check(answer.areas[area.name], partial(with_unit, area.name))
    owned = [unit for unit in study.units if unit.owners_pct]
    for part in (*study.stores, *owned, *(tie for tie in study.ties if not tie.normally_open)):
        check(answer.resources[part.name].eue_saved_per_mw, partial(with_larger, part))


@pytest.mark.long
@pytest.mark.parametrize(
    ("example", "years", "more_mw", "names"),
    [
        ("five-area", 600, 1, ["A1-A2"]),
        ("twelve-zones", 300, 1, ["Z001-solar", "Z001-2h", "Z001-Z002"]),
        # A whole MW would now and then spare a call on demand response, which the credits leave out.
        ("winter-storm", 300, 0.03, ["North combined_cycle 1", "Dam", "Battery", "Heating", "Link"]),
    ],
)
def test_credits_agree_with_paired_runs(example, years, more_mw, names):
    study = load_study(example)
    answer = accredit(study, years=years, **HERE)
    for name in names:
        own, part = (
            answer.resources[name],
            next(part for *_, part in study.parts() if getattr(part, "name", "") == name),
        )
        added = (
            compare(study, scaled(study, [part], 1 + more_mw / own.installed_mw), years=years, **HERE)
            .pool["eue"]
            .difference
        )
        assert own.eue_saved_per_mw.mean == pytest.approx(-added.mean / more_mw, rel=0.05, abs=1e-3)


@pytest.mark.long
def test_the_shortcut_for_large_graphs_gives_the_programs_prices(monkeypatch):
    study = load_study("twelve-zones").replace(stores=[])
    solved = accredit(study, years=4, **HERE)
    monkeypatch.setattr(duals_by_step, "MAX_AREAS_SOLVED", 0)
    assert percentages(solved) == {
        name: own.credit_pct and own.credit_pct.mean for name, own in accredit(study, years=4, **HERE).resources.items()
    }
    assert solved.kinds["ties"].credit_mw.mean > 0


@pytest.mark.long
def test_every_engine_gives_the_same_credits(cuda):
    first, *others = (accredit(every_feature(40), years=2, backend=backend) for backend in BACKENDS)
    for other in others:
        assert other.to_frame().credit_pct.tolist() == pytest.approx(first.to_frame().credit_pct.tolist(), abs=1e-4)


@pytest.mark.long
def test_the_credit_of_the_sun_falls_as_more_is_built(cli):
    day = np.array([0, 0.2, 1, 0.2])
    study = Study(
        areas=[Area(name="A", load_mw=np.tile([95, 100, 125, 100], 5))],
        units=[
            *(Unit(name=at, area="A", capacity_mw=10, forced_outage_rate=0.1) for at in range(12)),
            Unit(name="Sun", area="A", capacity_mw=np.tile(20 * day, 5), kind="Solar"),
        ],
    )
    save_study(study, "study")
    answer = json.loads(cli("accredit", "study", "--kind", "solar", "--years", 200, "--json", "--out", "out").out)
    assert [point["installed_mw"] for point in answer["curve"]] == [4, 12, 20, 30, 40]
    credits = [point["credit_pct"]["mean"] for point in answer["curve"]]
    assert credits == sorted(credits, reverse=True) and credits[0] > 2 * credits[-1]
    assert Path("out/accredit.png").exists() and answer["resources"]["Sun"]["credit_mw"]["unit"] == "MW"


def test_a_pras_category_is_a_kind():
    assert all(unit.kind for unit in load_study(CASES / "pras" / "one-region.pras").units)


@pytest.mark.long
def test_it_works_after_another_user_of_highs_chose_its_threads():
    script = """
import highspy, gpu_narp, tests.systems
other = highspy.Highs()
other.setOptionValue("threads", 3)
other.addVar(0, 1)
other.run()
assert gpu_narp.accredit(tests.systems.two_areas(), years=2, backend="cpu").resources["Link"].credit_pct.mean > 0
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


def test_a_subclass_of_unit_has_the_kind_of_its_table():
    class Tagged(Unit):
        """A user's own kind of unit."""

        tag: str = ""
        """Any text."""

    unit = Tagged(name="G", area="A", capacity_mw=5)
    assert list(accredit(Study(areas=[Area(name="A", load_mw=[9, 9])], units=[unit]), years=2).kinds) == ["units"]
