"""The small kernels around the segmentation sweep."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skhamming._kernels.segmentation.clusters import cluster, group_moments, standardize
from skhamming._kernels.segmentation.families import narrow_rows
from skhamming._kernels.segmentation.sweeps import match_states

SEEDS = st.integers(0, 1000)


@given(SEEDS, st.integers(2, 30), st.integers(1, 5))
def test_moments_match_numpy(seed, n_rows, size):
    X = 1e6 + np.random.default_rng(seed).normal(size=(n_rows, 2)) * [1, 0]
    points = standardize(np.vstack([X, [np.nan, np.nan]]))
    assert_allclose(points[:-1, 0], (X[:, 0] - X[:, 0].mean()) / X[:, 0].std(), atol=1e-5)
    assert not points[-1].any()
    assert not points[:, 1].any()
    groups = np.arange(n_rows + 1) // size
    parts = [points[groups == group] for group in np.unique(groups)]
    exact = [[*part.mean(axis=0), *part.std(axis=0)] for part in parts]
    assert_allclose(group_moments(points, groups), exact, atol=1e-5)


@given(SEEDS, st.sampled_from([3, 40, 2500]), st.integers(3, 5))
def test_clusters_are_the_distinct_points(seed, n_points, n_clusters):
    values = np.arange(n_points) % 3
    labels = cluster(values[:, None] * [1.0, -2], n_clusters, np.random.default_rng(seed))
    assert sorted(labels[:3]) == [0, 1, 2]
    assert_array_equal(labels, labels[values])


@given(SEEDS, st.integers(1, 6))
def test_matching_undoes_a_renaming(seed, n_states):
    rng = np.random.default_rng(seed)
    path, names = np.arange(n_states, dtype=np.int16).repeat(30), rng.permutation(n_states)
    reference = names[path].astype(np.int16)
    path[0] = n_states  # a stray, which matches nothing
    assert_array_equal(match_states(path, reference, 0), [*names, -1])
    assert match_states(path, reference, 1)[0] == 0


def test_narrowing_shifts_only_the_rows_of_outliers():
    logs = np.array([[-1, -np.inf, -3], [-1e12, -np.inf, -1e15]])
    assert_array_equal(narrow_rows(logs), [0, -1e12])
    assert_array_equal(logs, [[-1, -np.inf, -3], [0, -np.inf, -1e9]])
