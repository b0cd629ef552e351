import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skhamming.datasets import make_confounded_regression, make_genotypes


@pytest.mark.parametrize("n_features", [2, 9, 1200])
def test_confounded_columns_are_identical(n_features):
    problem = make_confounded_regression(n_features=n_features, noise_std=0, random_state=0)
    assert len(set(problem.causal)) == 2
    for column in problem.causal:
        assert_array_equal(problem.data[:, column], problem.target)


def test_genotypes_are_linked_and_heritable():
    problem = make_genotypes(n_samples=4000, n_features=100, heritability=0.4, random_state=0)
    assert set(np.unique(problem.data)) == {0, 1, 2}
    assert_array_equal(np.flatnonzero(problem.coef), problem.causal)
    share = np.var(problem.data @ problem.coef) / np.var(problem.target)
    assert share == pytest.approx(0.4, abs=0.03)
    assert np.median(np.diag(np.corrcoef(problem.data.T), 1)) > 0.8
    assert not make_genotypes(n_causal=0, random_state=0).coef.any()
