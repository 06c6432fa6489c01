"""Where nothing is random and no corrected rule bears on it, each area sheds what it did in the first release."""

import json

import numpy as np
import pytest

from tests.checks import run
from tests.systems import CASES, random_study

# The areas' EUE for `random_study(seed, has_chance=False)`, as commit 5e66885 gives it.
FIRST_RELEASE = json.loads((CASES / "first-release.json").read_text())


def is_unaffected(study):
    """Inflow now counts as generation, and names no longer settle ties between stores."""
    return len(study.stores) < 2 and not any(np.any(store.inflow_mw) for store in study.stores)


@pytest.mark.long
def test_each_area_sheds_what_it_did():
    studies = {seed: random_study(int(seed), has_chance=False) for seed in FIRST_RELEASE}
    compared = [seed for seed in studies if is_unaffected(studies[seed])]
    assert sum(any(FIRST_RELEASE[seed]) for seed in compared) > len(FIRST_RELEASE) / 5
    for seed in compared:
        shed = [area.eue.mean for area in run(studies[seed], 1).areas.values()]
        assert shed == pytest.approx(FIRST_RELEASE[seed], abs=1e-3), seed
