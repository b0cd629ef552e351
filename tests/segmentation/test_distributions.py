"""Emissions and durations: their densities against SciPy, and their updates by prior recovery."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skhamming.segmentation import (
    CategoricalEmission,
    GaussianEmission,
    MixtureEmission,
    NegativeBinomialDuration,
    PoissonDuration,
    PoissonEmission,
)
from skhamming.segmentation._durations import _complete, mean_durations, tabulate
from tests.proofs import ProofError, assert_matches_enumeration, assert_recovers_prior

PRIOR = {"prior_mean": [1, 0], "prior_mean_std": [2, 1], "prior_noise_std": [3, 1]}
PRIOR |= {"prior_noise_weight": 6}
STATES = np.array([0, 0, 0, 0, 1])
HOLES = np.array([[0, 0], [np.nan, 0], [0, np.nan], [0, 0], [0, 0]])


def gaussian_moments(drawn):
    means, covariance = drawn["means"].reshape(-1, 2)[0], drawn["covariances"].reshape(-1, 2, 2)[0]
    return [means[0], means[0] ** 2, covariance[0, 0], covariance[0, 1] ** 2]


# An emission, statistics of its first state, and their prior means. The last Gaussian one is the
# variance of an inverse Wishart's off-diagonal entry: 54 * 6 / (7 * 6 * 4).
CASES = {
    "full": (GaussianEmission(**PRIOR), gaussian_moments, [1, 5, 9, 324 / 168]),
    "diag": (
        GaussianEmission(covariance_type="diag", **PRIOR),
        lambda drawn: [*drawn["means"][0] ** 2, *drawn["covariances"][0]],
        [5, 1, 9, 1],
    ),
    "known": (GaussianEmission(noise_std=2, **PRIOR), lambda drawn: drawn["means"][0] ** 2, [5, 1]),
    "mixture": (
        MixtureEmission(component=GaussianEmission(**PRIOR)),
        lambda drawn: [*gaussian_moments(drawn), drawn["weights"][0, 0] ** 2],
        [1, 5, 9, 324 / 168, 1 / 3],
    ),
    "poisson": (
        PoissonEmission(prior_mean=1, prior_shape=2),
        lambda drawn: drawn["rates"][0] ** [1, 2],
        [1, 1.5],
    ),
    "categorical": (
        CategoricalEmission(n_categories=3, concentration=1),
        lambda drawn: drawn["probabilities"][0, :, 0] ** [1, 2],
        [1 / 3, 1 / 6],
    ),
}


def prove(name, n_sweeps, distort=lambda X: X):
    emission, describe, exact = CASES[name]
    rng, emission, rows = np.random.default_rng(0), emission.adapt(HOLES), []
    drawn = emission.resample(HOLES, STATES, 2, None, rng)
    for _ in range(n_sweeps):
        X = distort(emission.sample(STATES, drawn, rng)) + HOLES
        drawn = emission.resample(X, STATES, 2, drawn, rng)
        rows.append(describe(drawn))
    assert_recovers_prior(rows, exact)


@pytest.mark.parametrize("name", CASES)
def test_emissions_recover_their_prior_from_readings_with_holes(name):
    prove(name, 1200)
    with pytest.raises(ProofError):
        prove(name, 300, distort=lambda X: X // 4)


@given(st.integers(0, 1000), st.integers(1, 4), st.sampled_from(["full", "diag"]))
def test_gaussian_densities_match_scipy(seed, n_features, kind):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(12, n_features)) @ rng.normal(size=(n_features, n_features)) + 1e3
    X[1:][rng.random((11, n_features)) < 0.3] = np.nan
    emission = GaussianEmission(covariance_type=kind).adapt(X)
    drawn = emission.resample(X, np.arange(12) % 2, 3, None, rng)
    logs = emission.log_likelihood(X, drawn)
    for (row, state), value in np.ndenumerate(logs[:4]):
        seen, covariance = ~np.isnan(X[row]), drawn["covariances"][state]
        covariance = (covariance if kind == "full" else np.diag(covariance))[np.ix_(seen, seen)]
        law = stats.multivariate_normal
        exact = (
            law.logpdf(X[row, seen], drawn["means"][state, seen], covariance) if seen.any() else 0
        )
        assert_allclose(value, exact, rtol=1e-8)


def test_gaussian_methods_refuse_mismatched_arrays():
    rng, emission = np.random.default_rng(0), GaussianEmission().adapt(HOLES)
    with pytest.raises(ValueError, match="one number below 1"):
        emission.resample(HOLES, STATES, 1, None, rng)
    with pytest.raises(ValueError, match="the 2 features"):
        emission.log_likelihood(np.zeros((5, 3)), emission.resample(HOLES, STATES, 2, None, rng))


def test_other_densities_match_scipy():
    X = np.array([[2, 0], [1, np.nan]])
    rates = np.array([[1.0, 2], [3, 4]])
    exact = np.nansum(stats.poisson.logpmf(X[:, None], rates), axis=2)
    assert_allclose(PoissonEmission().adapt(X).log_likelihood(X, {"rates": rates}), exact)
    drawn = {"probabilities": np.array([[[0.2, 0.3, 0.5], [0.1, 0.1, 0.8]]])}
    assert_allclose(
        np.exp(CategoricalEmission().adapt(X).log_likelihood(X, drawn)), [[0.05], [0.3]]
    )
    mixture = MixtureEmission(component=GaussianEmission(noise_std=1)).adapt(X[:, :1])
    drawn = {"means": np.array([[[0.0], [3]]]), "weights": np.array([[0.25, 0.75]])}
    exact = stats.norm.pdf(X[:, :1], [0, 3]) @ [0.25, 0.75]
    assert_allclose(np.exp(mixture.log_likelihood(X[:, :1], drawn))[:, 0], exact)


@pytest.mark.parametrize(
    ("duration", "drawn", "law"),
    [
        (PoissonDuration(), {"rates": np.array([70.0])}, stats.poisson(70, loc=1)),
        (
            NegativeBinomialDuration(),
            {"shapes": np.array([3]), "rates": np.array([0.02])},
            stats.nbinom(3, 0.02, loc=1),
        ),
    ],
)
def test_durations_match_scipy(duration, drawn, law):
    steps = np.arange(1, 101)
    log_pmf, log_survival = tabulate(duration, drawn, 100)
    assert_allclose(log_pmf[0], law.logpmf(steps))
    assert_allclose(log_survival[0], law.logsf(steps - 1), atol=1e-10)
    assert_allclose(mean_durations(duration, drawn), law.mean())
    completed = _complete(duration, drawn, np.full(2000, 60), np.random.default_rng(0))
    steps = np.arange(3000)
    assert_matches_enumeration(completed, law.pmf(steps) * (steps >= 60))
