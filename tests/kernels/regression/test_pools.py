import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skhamming._kernels.ball import Ball
from skhamming._kernels.regression.pools import PoolChain
from tests.regression.oracle import correlated_problem, model_of

WIDTH = 9
RATES = st.lists(st.sampled_from([0.0, 0.5, 1.0]), min_size=WIDTH, max_size=WIDTH).map(np.array)


def run(seed, rates, cuts, stored=True, vectors=True):
    """Return the sums and the draws of sweeps that start from feature 0."""
    X, y = correlated_problem(n_features=WIDTH, seed=seed)
    model, rng = model_of(X, y, g="estimate"), np.random.default_rng(seed)
    design, centred = model.design, (X - X.mean(axis=0)).T.copy()
    if vectors:
        design.unit_vectors = centred / np.linalg.norm(centred, axis=1, keepdims=True)
    if not stored:
        gram, design.stored_gram = design.stored_gram, None
        design.gram = lambda pool: gram[np.ix_(pool, pool)]
    chain = PoolChain(model, Ball([2] * 3, 2), [1, 2])
    chain.tune(rates, np.zeros(WIDTH), np.ones(WIDTH), 2, 5, 0.5)
    chain.sums, chain.state = np.zeros((5, WIDTH)), (np.array([0]), 0)
    parts = [chain.run(np.ones(n_sweeps, np.uint8), rng) for n_sweeps in cuts]
    return np.asarray(chain.sums), *map(np.concatenate, zip(*parts, strict=True))


@given(st.integers(0, 1000), RATES)
def test_a_pool_holds_the_chosen_and_follows_the_rates(seed, rates):
    visits = run(seed, rates, [10])[0][0]
    assert_array_equal(visits[rates == 1], 10)
    assert_array_equal(visits[1:][rates[1:] == 0], 0)
    assert visits[0] > 0


@given(st.integers(0, 1000), RATES, st.integers(0, 10))
def test_draws_depend_neither_on_the_cuts_nor_on_where_products_come_from(seed, rates, cut):
    whole = run(seed, rates, [10])
    for own, other in zip(whole, run(seed, rates, [cut, 10 - cut]), strict=True):
        assert_array_equal(own, other)
    for vectors in (True, False):
        for own, other in zip(whole, run(seed, rates, [10], False, vectors), strict=True):
            assert_allclose(own, other, atol=1e-9)
