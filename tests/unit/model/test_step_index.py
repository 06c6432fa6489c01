"""Packing a year, a load level and a step into one number."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpu_narp.model.step_index import StepIndex


@given(st.integers(1, 4), st.integers(1, 5), st.integers(1, 9))
def test_positions_and_hours_count_in_order_and_split_again(years, levels, steps):
    index, (year, level, step) = StepIndex(levels, steps), np.indices((years, levels, steps)).reshape(3, -1)
    position, hour = index.position(year, level, step), index.hour(year, step)
    assert position.tolist() == list(range(years * levels * steps))
    assert np.array_equal(index.split(position), (year, level, step))
    assert np.array_equal(index.split_hour(hour), (year, step))
    assert np.array_equal(index.position_of_hour(hour, level), position)
    assert np.array_equal(index.trajectory_start(position), index.position(year, level))
