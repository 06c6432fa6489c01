"""A search that prepares its study once gives the years that whole runs of its variants do."""

import numpy as np
import pytest

from gpu_narp.analyses.common.firm_variants import FirmVariants
from gpu_narp.analyses.common.paired import PairedRuns
from gpu_narp.analyses.common.variants import keeping_its_maintenance, shares_by_peak, with_firm_capacity
from tests.mixed import mixed_study
from tests.systems import every_feature, first_weeks, random_study

YEARS = 40


def same_years(study, amounts_mw, backend="cpu"):
    """The variants' runs."""
    study = keeping_its_maintenance(study)
    runs, shares = PairedRuns(study, 1, years=YEARS, backend=backend, workers=1), shares_by_peak(study, None)
    variants = FirmVariants(runs, study)
    found = [variants.run(megawatts, shares) for megawatts in amounts_mw]
    for megawatts, quick in zip(amounts_mw, found, strict=True):
        whole = runs.run(with_firm_capacity(study, megawatts, shares))
        for index in ("eue", "hlole", "lole"):
            assert quick.yearly(index) == pytest.approx(whole.yearly(index), rel=1e-6)
    return found


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("build", [random_study, mixed_study])
def test_random_studies(build, seed):
    same_years(build(seed), [-12.5, 7.25, 30])


def test_every_feature():
    same_years(every_feature(), [-5, 20])


@pytest.mark.long
@pytest.mark.parametrize("backend", ["cpu", "cuda", "numpy"])
@pytest.mark.parametrize("uncertainty_pct", [0, 2])
def test_years_that_lost_nothing_with_less_are_passed_over(cuda, backend, uncertainty_pct):
    study = first_weeks("five-area", 1.1 - uncertainty_pct / 40, steps=72)
    study = study.replace(
        areas=[area.replace(forecast_uncertainty_pct=uncertainty_pct) for area in study.areas],
        ties=[tie.replace(states=(), admittance=None, forward_mw=50) for tie in study.ties],
    )
    least, more, less = same_years(study, [10, 100, 5], backend)
    assert np.array_equal(more.plan.lossless_years, least.yearly("eue") == 0)
    assert 0 < more.plan.lossless_years.sum() < YEARS and not less.plan.lossless_years.any()
