"""Candidate changepoints, and paths as segments."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skhamming._sequence.changepoints import check_changepoints, detect_changepoints
from skhamming._sequence.segments import Segments


@pytest.mark.parametrize("unit", [1e-3, 1, 1e6])
def test_jumps_are_found_in_any_unit_and_across_gaps(unit):
    X = np.repeat([0.0, 9, 0, 20], 250)[:, None] + np.random.default_rng(0).normal(size=(1000, 1))
    X[490:520] = np.nan
    found = detect_changepoints(unit * X)
    assert {250, 520, 750} <= set(found)
    assert len(found) < 12


def test_constant_data_has_no_candidates():
    assert not len(detect_changepoints(np.ones((20, 2))))


def test_given_candidates_are_rows_or_a_mask():
    assert_array_equal(check_changepoints([3, 1, 3], 4), [1, 3])
    assert_array_equal(check_changepoints([False, True, False, True], 4), [1, 3])
    for wrong in [-1], [5], [1.5], [[1]], [True], [np.nan]:
        with pytest.raises(ValueError, match="whole row numbers from 0 to 4"):
            check_changepoints(wrong, 4)


def test_segments_and_counts_stop_at_the_ends_of_sequences():
    segments = Segments.of_path(np.array([0, 0, 1, 1, 1, 0]), np.array([0, 3, 6]))
    assert_array_equal(segments.lengths, [2, 1, 2, 1])
    assert_array_equal(segments.censored, [False, True, False, True])
    assert_array_equal(segments.count_transitions(2, stays=True), [[1, 1], [1, 1], [1, 1]])
    assert_array_equal(segments.count_transitions(2, stays=False), [[0, 1], [1, 0], [1, 1]])
