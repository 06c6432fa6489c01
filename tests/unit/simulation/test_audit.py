"""cvxpy as the solver of record: for every hour of loss, or for a sample of the run's own."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gpu_narp import InputError, NarpError, load_results, load_study
from gpu_narp.api import Request, execute
from gpu_narp.engines import kernel_years
from gpu_narp.model.constants import Note
from gpu_narp.processes import core_count
from gpu_narp.simulation import audit
from gpu_narp.simulation.cvxpy_process import CvxpyProcess
from gpu_narp.simulation.runner import Compute
from tests.checks import run, same_indices
from tests.systems import every_feature, first_weeks, two_areas


@pytest.mark.long_except("plain-cpu")
@pytest.mark.parametrize("backend", ["cpu", "numpy"])
@pytest.mark.parametrize(
    ("study", "years"), [(load_study("five-area"), 30), (every_feature(24), 1)], ids=["plain", "stores"]
)
def test_cvxpy_gives_the_same_results_and_its_hours_are_counted(study, years, backend):
    usual, by_cvxpy = run(study, years), run(study, years, backend=backend, solver="cvxpy")
    same_indices(usual, by_cvxpy)
    assert usual.hours.solved == 0 and usual.study.ties == by_cvxpy.study.ties
    assert by_cvxpy.hours.solved == by_cvxpy.hours.gathered >= usual.pool.hlole.mean * years > 0


def test_a_run_is_audited_by_default_and_says_so(cli):
    assert "Audit: cvxpy solved 50 of the hours" in cli("run", "five-area", "--years=60", "--out=out").out
    assert load_results("out").audit.largest_difference_mw < 1e-3
    assert all("Audit: cvxpy solved 50" in Path("out", name).read_text() for name in ("output.txt", "report.html"))
    for hours, expected in ((7, {"hours": 7, "largest_difference_mw": 0}), (0, None)):
        assert json.loads(cli("run", "five-area", "--years=9", f"--audit={hours}", "--json").out)["audit"] == expected


@pytest.mark.long
def test_the_sample_depends_on_neither_the_engine_nor_a_restart(no_html, tmp_path):
    study = first_weeks("twelve-zones", 1.42, steps=72)
    run(study, 1, audit=12, out=tmp_path / "resumed")
    run(study, 3, audit=12, out=tmp_path / "resumed", resume=True)
    run(study, 3, audit=12, out=tmp_path / "whole", backend="numpy")
    resumed, whole = (np.load(tmp_path / name / "checkpoint.npz") for name in ("resumed", "whole"))
    for kind in ("lost_witnesses", "cleared_witnesses"):
        assert len(whole[kind]) and resumed[kind] == pytest.approx(whole[kind], abs=1e-5, nan_ok=True)


@pytest.mark.parametrize(
    ("study", "kind", "spoil"),
    [
        (two_areas(), Note.SHED, lambda notes: (*notes[:2], notes[2] + 20_000)),
        (two_areas(), Note.SHED, lambda notes: [column[:0] for column in notes]),
        (every_feature(24), Note.AUDIT_OUTPUT, lambda notes: (*notes[:2], notes[2] / 2)),
    ],
    ids=["too much shed", "losses missed", "wrong discharge"],
)
def test_a_faulty_engine_is_caught_and_its_hour_saved(monkeypatch, tmp_path, study, kind, spoil):
    of = kernel_years.Notes.of
    monkeypatch.setattr(kernel_years.Notes, "of", lambda self, own: (spoil if own == kind else tuple)(of(self, own)))
    with pytest.raises(NarpError, match="audit failed") as caught:
        run(study, 2, audit=10, out=tmp_path)
    saved = np.load(re.search(r"saved in (\S+);", str(caught.value))[1])
    assert saved["margin"].shape == saved["engine_shed_mw"].shape == (len(study.areas),)
    assert not (tmp_path / "results.json").exists()


@pytest.mark.parametrize("options", [{"solver": "gurobi"}, {"audit": -1}, {"backend": "compiled"}])
def test_wrong_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        run(two_areas(), 2, **options)


@pytest.mark.parametrize("dies", [False, True])
def test_another_process_may_solve_the_audit_and_is_not_needed(dies, monkeypatch):
    process, solved_here = CvxpyProcess(), []
    solve = audit.solve_dispatch
    monkeypatch.setattr(audit, "solve_dispatch", lambda *given, **how: solved_here.append(1) or solve(*given, **how))
    if dies:
        process._process.kill()
    request = Request(years=3, audit=10, audit_process=process)
    found = execute(every_feature(24), lambda study: study, request, Compute("cpu", 1)).audit
    process.close()
    assert bool(solved_here) == dies and found == run(every_feature(24), 3, audit=10).audit


@pytest.mark.skipif(core_count() < 2, reason="with one core there is nothing to overlap")
def test_the_command_itself_never_imports_cvxpy():
    script = (
        "import atexit, sys, gpu_narp.cli; atexit.register(lambda: print('cvxpy' in sys.modules)); gpu_narp.cli.main()"
    )
    command = [sys.executable, "-c", script, "run", "five-area", "--years=60", "--backend=cpu"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "cvxpy solved 50" in said and said.endswith("False\n")
