"""Where nothing is random, each area sheds what it did in the first release."""

import json

import pytest

from tests.checks import run
from tests.systems import CASES, random_study

# The areas' EUE for `random_study(seed, has_chance=False)`, as commit 5e66885 gives it.
FIRST_RELEASE = json.loads((CASES / "first-release.json").read_text())


def test_each_area_sheds_what_it_did():
    assert sum(map(any, FIRST_RELEASE.values())) > len(FIRST_RELEASE) / 2
    for seed, expected in FIRST_RELEASE.items():
        results = run(random_study(int(seed), has_chance=False), 1)
        assert [area.eue.mean for area in results.areas.values()] == pytest.approx(expected, abs=1e-3), seed
