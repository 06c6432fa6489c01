"""A field or an index is declared once, and the public interface explains itself."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import gpu_narp
from gpu_narp import InputError
from gpu_narp.study.described import Described, declarations
from gpu_narp.study.system import TABLES
from tests import manual
from tests.checks import run
from tests.systems import ROOT, two_areas

PUBLIC = {name: getattr(gpu_narp, name) for name in gpu_narp.__all__ if name != "__version__"}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}
HERE = {"years": 2, "backend": "cpu", "workers": 1}


def subclasses(base):
    return [each for child in base.__subclasses__() for each in (child, *subclasses(child))]


def test_every_field_is_described_and_in_its_signature():
    models = [model for model in subclasses(Described) if model.model_fields]
    assert gpu_narp.Results in models and gpu_narp.Unit in models
    for model in models:
        assert list(inspect.signature(model).parameters) == list(model.model_fields)
        for field in declarations(model).values():
            assert field.description and f"    {field.name} (" in model.__doc__, (model, field.name)


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"example_titles"}))
def test_a_function_names_and_explains_its_arguments(name):
    arguments = inspect.getdoc(FUNCTIONS[name]).partition("Args:")[2]
    assert "Raises:" in arguments
    for parameter in inspect.signature(FUNCTIONS[name]).parameters.values():
        assert parameter.kind is not parameter.VAR_KEYWORD
        assert f" {parameter.name}:" in arguments or f" {parameter.name}," in arguments


@pytest.mark.parametrize("page", sorted(manual.DOCS.glob("*.md")), ids=lambda page: page.name)
def test_the_manuals_tables_are_current(page):
    assert page.read_text("utf-8") == manual.up_to_date(page.read_text("utf-8")), "Run python -m tests.manual"


def test_the_manual_has_every_table():
    text = "".join(page.read_text("utf-8") for page in manual.DOCS.glob("*.md"))
    assert all(
        f"<!-- table {name} -->" in text
        for name in (*TABLES, *manual.SETTINGS, "ownership", "peaks_by_year", "indices")
    )


NEW_FIELD_AND_INDEX = """
import importlib.machinery, sys

ADDITIONS = {
    "resources.py": ("    derated_rate: F", '    wear: FractionSeries = 0.0\\n    "How worn it is."\\n'),
    "indices.py": (
        '    Index("events"',
        '    Index("daily", "Daily", "h", "Hours a loss day.", Formula.RATIO, of=("hlole", "loss_days")),\\n',
    ),
}


def edited(loader, name, as_it_is=importlib.machinery.SourceFileLoader.get_code):
    place, addition = ADDITIONS.get(name.rpartition(".")[2] + ".py", ("", ""))
    if not (place and name.startswith("gpu_narp")):
        return as_it_is(loader, name)
    copy = f"{sys.argv[1]}/{name}.py"
    with open(copy, "w") as file:
        file.write(loader.get_source(name).replace(place, addition + place))
    loader.path = sys.modules[name].__file__ = copy
    return compile(open(copy).read(), copy, "exec")


importlib.machinery.SourceFileLoader.get_code = edited
import gpu_narp, pathlib, shutil
from tests import manual

folder = pathlib.Path(sys.argv[1])
unit = gpu_narp.Unit(name="U", area="A", capacity_mw=1, wear=[0.1, 0.2, 0.3])
study = gpu_narp.Study(areas=[gpu_narp.Area(name="A", load_mw=[2, 2, 0])], units=[unit])
gpu_narp.save_study(study, folder / "study")
assert gpu_narp.load_study(folder / "study") == study
(folder / "study/units.csv").write_text("name,area,capacity_mw,wear\\nU,A,1,5%")
assert gpu_narp.load_study(folder / "study").units[0].wear == 0.05
assert "How worn" in gpu_narp.Unit.__doc__ and "| `wear`† | How worn it is. | fraction" in manual.table("units")

results = gpu_narp.assess(study, 2, audit=0)
assert str(results.pool.daily) == "2 h" and "daily" in set(results.to_frame()["index"])
assert "`daily`" in manual.table("indices") and gpu_narp.load_results("tests/stored/v1").pool.daily is None
gpu_narp.api.write_run = lambda *_: None
old = shutil.copytree("tests/stored/unaffected", folder / "old")
shutil.copy(old / "checkpoint-1.npz", old / "checkpoint.npz")
resumed = gpu_narp.assess(old, 4, out=old, resume=True, audit=0)
assert 0 < resumed.pool.daily.stderr < resumed.pool.daily.mean
"""


@pytest.mark.long
def test_a_new_field_or_index_takes_one_declaration(tmp_path):
    subprocess.run([sys.executable, "-c", NEW_FIELD_AND_INDEX, tmp_path], cwd=ROOT, check=True)


TAKE_NO_STUDY = {"plot", "load_results", "save_results", "example_titles", "volt_var"}
OTHER_ARGUMENTS = {
    "capacity_credit": ["Shaky"],
    "compare": [two_areas()],
    "replay": [1],
    "save_study": ["copy"],
    "sweep": ["load", [1]],
    "firm_capacity": [1],
    "outlook": [2030, 2030],
    "expand": [[gpu_narp.Candidate(resource=gpu_narp.Unit(name="New", area="East", capacity_mw=20), annual_cost=1)]],
    "reduce_to_zones": [{"West": "W", "East": "E"}],
}


@pytest.mark.long_except("exact")
@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - TAKE_NO_STUDY))
def test_a_study_may_be_given_in_any_form(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gpu_narp.save_study(study := gpu_narp.load_study("feeder") if name == "restoration" else two_areas(), "study")
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    options = {key: value for key, value in (HERE | {"overwrite": True, "audit": 0}).items() if key in parameters}

    def call(source):
        return FUNCTIONS[name](source, *OTHER_ARGUMENTS.get(name, ()), **options)

    assert call("study") == call(Path("study")) == call(study)
    for wrong in ("no-such-study", study.areas[0], None):
        with pytest.raises(InputError, match=r"study|example"):
            call(wrong)


def test_saved_results_can_be_drawn_by_their_path():
    assert gpu_narp.plot(ROOT / "tests/stored/v1").axes


@pytest.mark.parametrize(
    "call",
    [
        lambda study: study.with_load(2, area="Typo"),
        lambda study: study.with_settings(convergence={"area": "Typo"}),
        lambda study: study.with_settings(Typo=1),
        lambda study: gpu_narp.capacity_credit(study, "Typo"),
        lambda study: gpu_narp.capacity_credit(study, "Shaky", area="Typo"),
        lambda study: gpu_narp.capacity_credit(study, "Shaky", index="Typo"),
        lambda study: gpu_narp.firm_capacity(study, area="Typo"),
        lambda study: gpu_narp.sweep(study, "load", [1], area="Typo"),
        lambda study: gpu_narp.sweep(study, "tie", [1], tie="Typo"),
        lambda study: gpu_narp.sweep(study, "Typo", [1]),
        lambda study: gpu_narp.coordinate_maintenance(study, apart=[["Firm", "Typo"]]),
        lambda study: gpu_narp.deliverability_score(study, weights={"Typo": 1}),
        lambda study: gpu_narp.accredit(study, kind="Typo"),
        lambda study: gpu_narp.accredit(study, season="Typo"),
        lambda study: gpu_narp.reserve_margin(study, index="Typo"),
        lambda study: gpu_narp.outlook(study, 2030, placement="Typo"),
        lambda study: gpu_narp.expand(study, "Typo"),
        lambda study: gpu_narp.replay(study, 1, area="Typo"),
        lambda study: gpu_narp.replay(study, 1, start="Typo"),
        lambda study: gpu_narp.restoration(study, "Typo"),
        lambda study: gpu_narp.restoration(study, close=["Typo"]),
        lambda study: gpu_narp.assess(study, backend="Typo"),
        lambda study: gpu_narp.assess(study, solver="Typo"),
        lambda study: gpu_narp.plot(run(study, 2), "Typo"),
        lambda study: gpu_narp.plot(gpu_narp.sweep(study, "load", [1], **HERE), "Typo"),
        lambda study: gpu_narp.exact(study).to_frame("Typo"),
        lambda study: run(study, 2).to_frame("Typo"),
    ],
)
def test_an_unknown_name_is_never_passed_over(call):
    with pytest.raises(ValueError, match="Typo"):
        call(two_areas())


def test_an_option_that_would_do_nothing_is_refused():
    with pytest.raises(InputError, match="plays no part"):
        gpu_narp.sweep(two_areas(), "tie", [1], tie="Link", area="East")
    with pytest.raises(InputError, match="normally open"):
        gpu_narp.sweep("feeder", "tie", [1], tie="Backup")
    with pytest.raises(InputError, match="groups"):
        gpu_narp.coordinate_maintenance(two_areas(), apart=["Firm", "Shaky"])
    with pytest.raises(TypeError, match="yeers"):
        gpu_narp.corridors(two_areas(), yeers=2)
