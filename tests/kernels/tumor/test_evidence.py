"""Expectation propagation, against quadrature."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import beta, binom

from skhamming._kernels.tumor.evidence import log_evidence
from skhamming.tumor._evidence import GRID, SHAPES, _tables


@given(
    st.integers(0, 2**32 - 1), st.sampled_from([200, 1000]), st.integers(1, 9), st.integers(6, 15)
)
def test_chain_of_three_clones_matches_quadrature(seed, depth, n_samples, level):
    rng, shape = np.random.default_rng(seed), SHAPES[level]
    patterns = np.uint8([[0, 1, 1], [0, 0, 1]])
    fractions = patterns @ rng.dirichlet(np.full(3, shape), n_samples).T
    alt = rng.binomial(depth, 0.001 + fractions / 2)

    def log_likelihood(cluster, values):
        return binom.logpmf(alt[cluster, :, None], depth, 0.001 + values.ravel() / 2)

    # The upper cluster's fraction, and the lower one's part of it, are independent Betas.
    quantiles = (np.arange(150) + 0.5) / 150
    upper, part = beta.ppf(quantiles, 2 * shape, shape), beta.ppf(quantiles, shape, shape)
    logs = log_likelihood(0, upper).repeat(150, axis=1) + log_likelihood(1, np.outer(upper, part))
    profiles = np.array([log_likelihood(cluster, GRID) for cluster in range(2)])
    found, weights, _ = log_evidence(
        *(profiles, profiles.argmax(axis=2), GRID, patterns, np.zeros(3, np.int64)),
        *(SHAPES[[level]], _tables()[..., [level]].copy(), -np.inf),
    )
    exact = (logsumexp(logs, axis=1) - 2 * np.log(150)).sum()
    assert_allclose(found, exact, atol=0.5 + 0.2 * n_samples)
    assert_allclose(weights.sum(axis=1), 1, atol=1e-3)
