import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skhamming.metrics import disaggregation_accuracy, segmentation_error

TRUE = np.array([[100.0, 0], [100, 200]])


def test_perfect_is_one_and_zero_is_half():
    assert disaggregation_accuracy(TRUE, TRUE) == 1
    assert disaggregation_accuracy(TRUE, 0 * TRUE) == 0.5
    assert disaggregation_accuracy(TRUE, np.empty((2, 0)), match=True) == 0.5


def test_missing_readings_are_not_scored():
    assert disaggregation_accuracy([[100, np.nan], [100, 200]], [[100, 9], [100, 100]]) == 0.875


def test_data_frames_are_paired_by_name():
    true = pytest.importorskip("pandas").DataFrame(TRUE, columns=["a", "b"])
    assert disaggregation_accuracy(true, true[["b", "a"]]) == 1


@given(st.integers(0, 1000), st.integers(1, 4), st.integers(1, 4))
def test_matching_is_the_best_pairing(seed, n_true, n_found):
    rng = np.random.default_rng(seed)
    true, found = (rng.exponential(rng.exponential(size=n), (6, n)) for n in (n_true, n_found))
    wide_true, wide_found = (np.pad(x, [(0, 0), (0, 4 - x.shape[1])]) for x in (true, found))
    orders = itertools.permutations(range(4))
    best = max(disaggregation_accuracy(wide_true, wide_found[:, order]) for order in orders)
    assert disaggregation_accuracy(true, found, match=True) == pytest.approx(best)


@pytest.mark.parametrize(
    ("true", "estimate", "message"),
    [
        (TRUE, TRUE[:1], "rows"),
        (TRUE, TRUE[:, :1], "match=True"),
        (TRUE, TRUE * np.nan, "NaN"),
        (0 * TRUE, TRUE, "no energy"),
    ],
)
def test_bad_input_is_refused(true, estimate, message):
    with pytest.raises(ValueError, match=message):
        disaggregation_accuracy(true, estimate)


def test_segmentation_error_pairs_labels_one_to_one():
    assert segmentation_error([0, 0, 1, 1], ["b", "b", "a", "a"]) == 0
    assert segmentation_error([0, 0, 0, 0], [1, 1, 1, 2]) == 0.25
    with pytest.raises(ValueError, match="one label for every step"):
        segmentation_error([0, 1], [0])
