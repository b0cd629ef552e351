"""The kernels behind the learned evidence, against naive versions and scikit-learn."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logit
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from skhamming._kernels.hsmm.surroundings import last_below
from skhamming.factorial._hsmm.evidence.trees import Trees, boost_median, boost_odds, stored_trees

SAME = {"max_bins": 48, "min_samples_leaf": 10, "early_stopping": False}


@given(st.lists(st.integers(-5, 5), max_size=40), st.floats(0, 6))
def test_last_below(values, drop):
    naive = [
        max((s for s in range(t) if values[s] < value - drop), default=-1)
        for t, value in enumerate(values)
    ]
    assert last_below(np.array(values, dtype=float), drop).tolist() == naive


def examples(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(960, 3)).astype(np.float32)
    X[:, 2] = 1 + rng.integers(4, size=960) * np.finfo(np.float32).eps  # cuts that float32 lacks
    return X, X[:, 0] * X[:, 1] + (X[:, 2] - 1) * 4e6 + rng.normal(0, 0.5, 960)


@pytest.mark.parametrize("seed", range(3))
def test_odds_are_those_of_scikit_learn(seed):
    X, y = examples(seed)
    X[:, :2] = X[:, :2].round(1).clip(-2, 2)  # few values, which both bin alike
    peer = HistGradientBoostingClassifier(
        learning_rate=0.4, max_iter=8, max_leaf_nodes=7, l2_regularization=3, **SAME
    ).fit(X, y > 0.7)
    settings = {"n_trees": 8, "rate": 0.4, "n_leaves": 7, "penalty": 3, "share": 1}
    trees = Trees.fit(X, y > 0.7, logit(np.mean(y > 0.7)), of_odds=True, **settings)
    assert_allclose(trees(X), peer.decision_function(X), atol=1e-5)


def test_medians_are_as_good_as_scikit_learns():
    (X, y), (new, true) = examples(0), examples(1)
    peer = HistGradientBoostingRegressor(
        loss="absolute_error", learning_rate=0.3, max_iter=16, max_leaf_nodes=10, **SAME
    ).fit(X, y)
    errors = [np.abs(predict(new) - true).mean() for predict in (boost_median(X, y), peer.predict)]
    assert errors[0] == pytest.approx(errors[1], rel=0.05)


@given(st.integers(2, 120), st.integers(1, 200), st.integers(0, 100))
def test_one_tree_gives_each_leaf_its_median(n_rows, n_values, seed):
    rng = np.random.default_rng(seed)
    X, y = rng.integers(n_values, size=(n_rows, 2)).astype(np.float32), rng.normal(size=n_rows)
    settings = {"n_trees": 1, "rate": 1, "n_leaves": 5, "penalty": 0, "share": 0.5}
    found = Trees.fit(X, y, 0, of_odds=False, **settings)(X)
    for value in np.unique(found):
        assert np.sum(found == value) >= min(10, n_rows)
        assert value == pytest.approx(np.median(y[found == value]), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "value"), [("children", 0), ("children", 10**6), ("features", 3), ("roots", 10**6)]
)
def test_stored_trees_cannot_leave_their_arrays(name, value):
    layout = stored_trees(3)
    X, y = examples(0)
    data = layout.dump(boost_odds(X, y > 0.7, 10))
    layout.build(data, {}, "trees")
    data[name][0] = value
    with pytest.raises(ValueError, match="tree"):
        layout.build(data, {}, "trees")
