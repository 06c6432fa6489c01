"""The sojourns that the CPU works out in single precision are exactly those of the integers."""

import numpy as np
import pytest

from gpu_narp import Area, Study, Unit
from tests.checks import run, same_indices


@pytest.mark.long
@pytest.mark.parametrize("mean_hours", [1.01, 3, 47.3, 1000, 30_000])
def test_every_hour_of_every_outage_is_numpys(mean_hours):
    """All that is out is shed, so the EUE would show one sojourn in these hundreds of thousands that was a step off."""
    units = [
        Unit(name=at, area="A", capacity_mw=1, mttf_hours=mean_hours * (1 + at / 61), mttr_hours=mean_hours)
        for at in range(40)
    ]
    study = Study(areas=[Area(name="A", load_mw=np.full(2000, 40.0))], units=units)
    years = int(min(8 * mean_hours, 300))
    quick, exact = run(study, years), run(study, years, backend="numpy")
    same_indices(quick, exact)
    assert quick.pool.eue.mean * years == pytest.approx(exact.pool.eue.mean * years, abs=0.1)
