from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skhamming._kernels.ball import Ball
from skhamming._kernels.regression.subset import Subset
from skhamming._kernels.regression.subset_moves import drop_one, score_all_subsets, update_blocks

WIDTH = 7


class Case:
    """Random features, of which the last repeats the first, scored by least squares."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        data = rng.normal(size=(12, WIDTH + 1)) + rng.normal(size=(12, 1))
        data /= np.linalg.norm(data, axis=0)
        self.X, self.y = data[:, :-1], data[:, -1]
        self.X[:, -1] = self.X[:, 0]
        self.log_odds = rng.normal(size=WIDTH)
        self.size_terms = np.append(rng.normal(size=WIDTH + 1), -np.inf)
        terms = np.array([[0.1, 0.9, 0.9, 0.1]])
        scales = SimpleNamespace(
            size_terms=self.size_terms[None], terms=terms, exponent=5.5, shape=5.5
        )
        places = np.arange(WIDTH)
        gram, correlations = self.X.T @ self.X, self.y @ self.X
        self.subset = Subset(scales, 0, gram, places, places, correlations, self.log_odds)

    def log_weight(self, features):
        features = np.array(features, dtype=int)
        slopes, _, rank, _ = np.linalg.lstsq(self.X[:, features], self.y, rcond=1e-9)
        if rank < len(features):
            return -np.inf
        left = np.sum((self.y - self.X[:, features] @ slopes) ** 2)
        prior = self.size_terms[len(features)] + self.log_odds[features].sum()
        return prior - 5.5 * np.log(0.1 + 0.9 * left)

    def assert_consistent(self):
        chosen = list(self.subset.features())
        assert self.subset.log_weight() == pytest.approx(self.log_weight(chosen), abs=1e-8)
        additions = [self.log_weight([*chosen, j]) for j in range(WIDTH)]
        assert_allclose(self.subset.addition_log_weights(), additions, atol=1e-8)


@given(st.integers(0, 1000), st.lists(st.integers(0, WIDTH - 1), max_size=30))
def test_any_additions_and_removals_match_least_squares(seed, flips):
    case = Case(seed)
    for feature in flips:
        if feature in case.subset.features():
            case.subset.remove(feature)
        else:
            case.subset.add(np.array([feature]))
    case.assert_consistent()
    partners = np.roll(np.arange(WIDTH), 1)
    pairs = case.subset.pair_log_weights(partners, np.sum(case.X * case.X[:, partners], axis=0))
    expected = [case.log_weight([*case.subset.features(), *pair]) for pair in enumerate(partners)]
    assert_allclose(pairs, expected, atol=1e-8)


@given(st.integers(0, 1000), st.integers(1, 4))
def test_long_runs_do_not_drift(seed, radius):
    case, rng = Case(seed), np.random.default_rng(seed)
    drop_one(case.subset, 5000, rng)
    case.assert_consistent()
    blocks = rng.permuted(np.tile(np.arange(-1, WIDTH), (200, 1)), axis=1).reshape(-1, 4)
    update_blocks(case.subset, blocks, Ball([2] * 4, radius), rng)
    case.assert_consistent()


def test_enumeration_scores_every_subset():
    case = Case(0)
    subsets = [np.flatnonzero(code >> np.arange(WIDTH) & 1) for code in range(2**WIDTH)]
    assert_allclose(score_all_subsets(case.subset), list(map(case.log_weight, subsets)), atol=1e-9)
