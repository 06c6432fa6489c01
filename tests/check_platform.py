"""Compares the compiled engine of two platforms: `write FILE` on one, and then `compare FILE` on the other."""

import json
import logging
import sys
import tempfile
import threading
from pathlib import Path

import gpu_narp
from gpu_narp.engines.engine import Engine
from gpu_narp.simulation.worker import WorkerProcess

# More than the first task takes, so that some are left for the second worker.
YEARS = {"five-area": 3000, "twelve-zones": 200, "rts79-composite": 100, "winter-storm": 3000}


def indices(name, **options):
    results = gpu_narp.assess(name, YEARS[name], backend="cpu", **options)
    assert results.engine == "compiled" and results.audit.hours
    return {area: [own.lole.mean, own.hlole.mean, own.eue.mean] for area, own in results.areas.items()}


def with_two_workers(name, out):
    """This process is held back until the other has simulated some years, however slowly that starts."""
    has_helped, here, there = threading.Event(), Engine.__call__, WorkerProcess.__call__
    Engine.__call__ = lambda *task: has_helped.wait(300) and here(*task)
    WorkerProcess.__call__ = lambda *task: (there(*task), has_helped.set())[0]
    try:
        found = indices(name, workers=2, out=out)
    finally:
        Engine.__call__, WorkerProcess.__call__ = here, there
    assert has_helped.is_set()
    return found


def main(action, file):
    logging.disable(logging.WARNING)
    if action == "write":
        Path(file).write_text(json.dumps({name: indices(name, workers=1) for name in YEARS}))
        return
    for name, expected in json.loads(Path(file).read_text()).items():
        with tempfile.TemporaryDirectory() as out:
            found = with_two_workers(name, out if name == "five-area" else None)
        assert found == expected, (name, found, expected)
        print(f"{name}: the same on {sys.platform}, with two workers")


if __name__ == "__main__":
    main(*sys.argv[1:])
