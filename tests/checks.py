"""Assertions and helpers that several tests share."""

import os
import sys
from functools import cache

import numpy as np
import pytest

from gpu_narp import InputError, assess, load_study
from gpu_narp.engines.devices import choice, search

needs_links = pytest.mark.skipif(sys.platform == "win32", reason="making a link needs a privilege on Windows")


def need(is_present, what):
    if not is_present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this test needs {what}")


@cache
def has_gpu():
    try:
        import cupy

        return cupy.cuda.runtime.getDeviceCount() > 0
    except (ImportError, RuntimeError):
        return False


def forget_cuda():
    sys.modules.pop("gpu_narp.engines.devices.cuda", None)
    for remembered in (choice.probe_cuda, choice._check_gpu, choice.say_once, search.gpu_search):
        remembered.cache_clear()


def run(study, years=None, seed=1, **options):
    return assess(study, years, seed, **{"backend": "cpu", "workers": 1, "audit": 0} | options)


def agrees(estimate, mean, stderr=0.0):
    """Within four standard errors, both counted."""
    assert abs(estimate.mean - mean) <= 4 * np.hypot(estimate.stderr, stderr) + 1e-9, f"{estimate} against {mean}"


def _means(node, path=""):
    if isinstance(node, dict | list):
        for key, item in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _means(item, f"{path}/{key}")
    elif path.endswith("/mean"):
        yield path, node


def without_breakdowns(results):
    """As a run gives them that goes on from a checkpoint which has none."""
    nothing = {"by_month": [], "by_season": {}, "histograms": {}}
    areas = {name: area.model_copy(update=nothing) for name, area in results.areas.items()}
    return results.model_copy(update={"pool": results.pool.model_copy(update=nothing), "areas": areas})


def same_indices(first, second):
    """The same counts, and the same energy to 1e-6."""
    one, other = (dict(_means(results.model_dump(include={"pool", "areas"}))) for results in (first, second))
    assert one.keys() == other.keys()
    assert (first.years, first.hours.short) == (second.years, second.hours.short)
    for path, mean in one.items():
        is_count = path.split("/")[-2] in ("hlole", "lole", "loss_days", "events")
        assert mean == (other[path] if is_count else pytest.approx(other[path], rel=1e-6)), path


def on_every_engine(study, years, backends=("cpu", "cuda"), **options):
    """NumPy's results, once the kernels have given the same indices and the same binding ties."""
    expected = run(study, years, backend="numpy", **options)
    for backend in backends:
        results = run(study, years, backend=backend, **options)
        assert (expected.engine, results.engine) == ("numpy", {"cpu": "compiled", "cuda": "cuda"}[backend])
        same_indices(results, expected)
        assert (results.study.ties, results.study.flow_limits) == (expected.study.ties, expected.study.flow_limits)
    return expected


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


def refused(source, *words):
    """The message, which must hold each of the words."""
    with pytest.raises(InputError) as caught:
        load_study(source)
    assert all(problem.file and problem.remedy for problem in caught.value.problems)
    for word in words:
        assert word in str(caught.value)
    return caught.value
