"""The linear and negative-binomial emissions, and every emission's tempered update."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skhamming.segmentation import (
    CategoricalEmission,
    GaussianEmission,
    NegativeBinomialEmission,
    PoissonDuration,
    PoissonEmission,
    RegressionEmission,
)
from skhamming.segmentation._emissions import call
from tests.proofs import ProofError, assert_recovers_prior

RNG = np.random.default_rng(0)
X, INPUTS = RNG.normal(size=(4, 2)), RNG.normal(size=(4, 1))
COUNTS, ZEROS = np.array([[0.0, 1], [2, 1], [1, 2], [2, 0]]), np.zeros(4, dtype=int)
WIDE = {"prior_noise_std": 1, "prior_mean_std": 0.5}
CASES = {
    "full": (GaussianEmission(**WIDE), X, {}),
    "diag": (GaussianEmission(covariance_type="diag", **WIDE), X, {}),
    "known": (GaussianEmission(noise_std=1), X, {}),
    "regression": (RegressionEmission(), X, {"inputs": INPUTS}),
    "student": (RegressionEmission(degrees_of_freedom=3), X, {"inputs": INPUTS}),
    "poisson": (PoissonEmission(), COUNTS, {}),
    "negative binomial": (NegativeBinomialEmission(), COUNTS, {}),
    "categorical": (CategoricalEmission(), COUNTS, {}),
}


def describe(drawn):
    """Bounded statistics of the first and last entry of each parameter, by state."""
    ends = np.hstack([v.reshape(len(v), -1)[:, [0, -1]] for v in drawn.values()])
    return np.hstack([np.tanh(ends), 1 / (1 + ends**2)])


def by_weight(values, logs, rng):
    weights = np.exp(logs - logs.max())
    assert weights.sum() ** 2 / (weights**2).sum() > 1000
    return values[rng.choice(len(values), 1000, p=weights / weights.sum())]


def prove_tempered(name, temperature):
    """Compare many chains with prior draws, weighted by the likelihood at temperature 3."""
    emission, readings, inputs = CASES[name]
    emission, rng, n = call(emission.adapt, readings, **inputs), np.random.default_rng(1), 2000
    none = {key: values[:0] for key, values in inputs.items()}
    prior = emission.resample(readings[:0], ZEROS[:0], 80_000, None, rng, **none)
    logs = emission.log_likelihood(readings, prior, **inputs).sum(axis=0) / 3
    many = {key: np.tile(values, (n, 1)) for key, values in inputs.items()}
    rows, drawn = (np.tile(readings, (n, 1)), np.arange(n).repeat(4), n), None
    for _ in range(8):
        drawn = emission.resample(*rows, drawn, rng, temperature=temperature, **many)
    assert_recovers_prior(describe(drawn), by_weight(describe(prior), logs, rng))


@pytest.mark.parametrize("name", CASES)
def test_tempered_updates_draw_from_the_tempered_posterior(name):
    prove_tempered(name, 3)
    with pytest.raises(ProofError):
        prove_tempered(name, 1)


@pytest.mark.parametrize("name", [*CASES, "poisson durations"])
def test_importance_weights_turn_the_start_into_the_prior(name):
    rng, n = np.random.default_rng(2), 1000
    if name in CASES:
        family, rows, inputs = CASES[name]
        family = call(family.adapt, rows, **inputs)
        offered = inputs | {"temperature": 25}
        many = offered | {key: np.tile(values, (n, 1)) for key, values in inputs.items()}
        none = {key: values[:0] for key, values in inputs.items()}
    else:
        family = PoissonDuration(prior_mean=2, prior_shape=9)
        rows, offered, many, none = np.array([3]), {}, {}, {}
    states = np.arange(n).repeat(len(rows))
    drawn = family.resample(np.concatenate([rows] * n), states, n, None, rng, **many)
    each = ({key: values[[at]] for key, values in drawn.items()} for at in range(n))
    weights = np.exp([family._log_importance(rows, own, **offered) for own in each])
    # Weights have long tails, so compare where they are moderate, which both laws can tell.
    prior = family.resample(rows[:0], ZEROS[:0], n, None, rng, **none)
    each = ({key: values[[at]] for key, values in prior.items()} for at in range(n))
    inverse = np.exp([-family._log_importance(rows, own, **offered) for own in each])
    ours, theirs = np.minimum(weights, 1)[:, None], np.minimum(inverse, 1)[:, None]
    assert_recovers_prior(ours, theirs)
    with pytest.raises(ProofError):
        assert_recovers_prior(
            np.minimum(1.5 * weights, 1)[:, None], np.minimum(inverse / 1.5, 1)[:, None]
        )


@pytest.mark.parametrize("freedom", [None, 3])
def test_regressions_recover_their_prior_from_readings_with_holes(freedom):
    emission = RegressionEmission(degrees_of_freedom=freedom).adapt(X, INPUTS)
    rng, n = np.random.default_rng(0), 600
    holes = np.tile([[0, np.nan], [np.nan, 0], [0, 0], [0, np.nan]], (n, 1))
    states, inputs = np.arange(n).repeat(4), np.tile(INPUTS, (n, 1))
    drawn = prior = emission.resample(X[:0], ZEROS[:0], n, None, rng, INPUTS[:0])
    for _ in range(4):
        readings = emission.sample(states, drawn, rng, inputs) + holes
        drawn = emission.resample(readings, states, n, drawn, rng, inputs)
    assert_recovers_prior(describe(drawn), describe(prior))


@given(
    seed=st.integers(0, 1000),
    n_features=st.integers(1, 3),
    n_inputs=st.integers(0, 3),
    n_steps=st.sampled_from([5, 64, 70]),
    freedom=st.sampled_from([None, 1, 4.5]),
)
def test_regression_densities_match_scipy(seed, n_features, n_inputs, n_steps, freedom):
    rng = np.random.default_rng(seed)
    readings, inputs = (
        50 + rng.normal(size=(n_steps, n_features)),
        rng.normal(size=(n_steps, n_inputs)),
    )
    emission = RegressionEmission(degrees_of_freedom=freedom).adapt(readings, inputs)
    drawn = emission.resample(readings, np.arange(n_steps) % 2, 2, None, rng, inputs)
    readings[0, 1:] = np.nan
    logs = emission.log_likelihood(readings, drawn, inputs)
    for step, state in (0, 0), (1, 1), (n_steps - 1, 0):
        seen = ~np.isnan(readings[step])
        mean = drawn["intercepts" if n_inputs else "means"][state]
        mean = mean + drawn["coefficients"][state] @ inputs[step] if n_inputs else mean
        law = mean[seen], drawn["covariances"][state][seen][:, seen]
        law = stats.multivariate_t(*law, freedom) if freedom else stats.multivariate_normal(*law)
        assert_allclose(logs[step, state], law.logpdf(readings[step, seen]), rtol=1e-8)


@given(seed=st.integers(0, 1000), scale=st.sampled_from([0.1, 30, 1e6]))
def test_count_probabilities_match_scipy(seed, scale):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(scale * rng.exponential(size=(300, 2))).astype(float)
    drawn = {
        "means": scale * rng.exponential(size=(3, 2)),
        "dispersions": rng.lognormal(0, 3, (3, 2)),
    }
    counts[7, 0] = np.nan
    logs = NegativeBinomialEmission().adapt(counts).log_likelihood(counts, drawn)
    shapes = 1 / drawn["dispersions"]
    exact = stats.nbinom.logpmf(counts[:, None], shapes, shapes / (shapes + drawn["means"]))
    assert_allclose(logs, np.nansum(exact, axis=2), rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("name", ["regression", "negative binomial"])
def test_mismatched_arrays_are_refused(name):
    emission, readings, inputs = CASES[name]
    emission, rng = call(emission.adapt, readings, **inputs), np.random.default_rng(0)
    drawn = emission.resample(readings, ZEROS, 2, None, rng, **inputs)
    with pytest.raises(ValueError, match="features"):
        emission.log_likelihood(readings[:, :1], drawn, **inputs)
    with pytest.raises(ValueError, match="features"):
        emission.log_likelihood(readings, {key: v[:, :1] for key, v in drawn.items()}, **inputs)
    with pytest.raises(ValueError, match="below 2"):
        emission.resample(readings, ZEROS - 1, 2, drawn, rng, **inputs)
