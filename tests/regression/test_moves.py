"""Each move against enumeration, and against a planted error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skhamming import SparseRegressionSelector
from skhamming._kernels.ball import Ball
from skhamming._kernels.regression.subset_moves import drop_one, update_blocks
from skhamming.regression import _drop_one, _model, _samplers, _scales, _surveys
from tests.proofs import ProofError, assert_matches_enumeration
from tests.regression.oracle import correlated_problem, enumerate_posterior, model_of, outcomes

X, y = correlated_problem(n_features=5)
X[:, 4] = X[:, 0]
PRIOR = np.array([0.3, 0.5, 0.4, 0.6, 0.2])
EXACT, INCLUSION, COEF = enumerate_posterior(X, y, probability=PRIOR)


def chain(move, n_steps=10_000, factor=1):
    model = model_of(X, y, probabilities=PRIOR)
    model.log_odds += np.log(factor)
    subset = model.subset(np.arange(5), _samplers.NOTHING)
    codes, rng = [], np.random.default_rng(0)
    for _ in range(n_steps):
        move(subset, rng)
        codes.append(np.sum(1 << subset.features()))
    return codes


def fit(**settings):
    options = {"n_chains": 1, "n_warmup": 20, "n_draws": 2000, "random_state": 0} | settings
    return SparseRegressionSelector(inclusion_probability=PRIOR, **options).fit(X, y)


def test_drop_one_proof_catches_a_step_count_that_depends_on_the_state():
    codes = chain(lambda subset, rng: drop_one(subset, 1 if subset.size < 2 else 5, rng))
    with pytest.raises(ProofError):
        assert_matches_enumeration(codes, EXACT)


@pytest.mark.parametrize(
    ("size", "radius", "penalty"), [(3, 1, 0), (6, 2, 0), (6, 3, 0.8), (2, 2, 0), (1, 1, 0)]
)
def test_block_ball(size, radius, penalty):
    ball = Ball([2] * size, radius, penalty)

    def move(subset, rng):
        update_blocks(subset, rng.permutation(np.arange(-1, 5)).reshape(-1, size), ball, rng)

    assert_matches_enumeration(chain(move), EXACT)


def test_block_proof_catches_a_radius_that_depends_on_the_state():
    balls = Ball([2] * 5, 1), Ball([2] * 5, 4)

    def move(subset, rng):
        update_blocks(subset, np.arange(5)[None], balls[subset.size > 1], rng)

    codes = chain(move)
    with pytest.raises(ProofError):
        assert_matches_enumeration(codes, EXACT)


@pytest.fixture
def small_pools(monkeypatch, no_enumeration, no_stored_gram):
    rates = np.array([0.2, 0.5, 1.0, 0.3, 0.6])
    monkeypatch.setattr(_drop_one, "_rates", lambda *_: rates)
    monkeypatch.setattr(_drop_one, "STEPS_PER_BLOCKS", 100)
    return rates


LENGTHS = [(1.5, 5000), pytest.param(1.15, 60_000, marks=pytest.mark.slow)]


@pytest.mark.parametrize(("factor", "n_draws"), LENGTHS)
def test_pools(small_pools, plant_in_pools, monkeypatch, factor, n_draws):
    monkeypatch.setattr(_drop_one.DropOneSampler, "steps_per_round", 12)
    model = fit(block_size=2, radius=(1, 2), n_draws=n_draws)
    assert_matches_enumeration(outcomes(model), EXACT)
    assert_allclose(model.inclusion_probabilities_, INCLUSION, atol=0.02)
    assert_allclose(model.coef_, COEF, atol=0.02)
    plant_in_pools(factor)
    with pytest.raises(ProofError):
        assert_matches_enumeration(outcomes(fit(block_size=2, n_draws=n_draws)), EXACT)


def test_seldom_pooled_features_get_their_conditional_probabilities(small_pools, monkeypatch):
    monkeypatch.setattr(_drop_one, "FEWEST_VISITS", np.inf)
    monkeypatch.setattr(_surveys, "N_SURVEYED_DRAWS", 1000)
    assert_allclose(
        fit(n_draws=1000).inclusion_probabilities_[[1, 3]], INCLUSION[[1, 3]], atol=0.01
    )


@pytest.mark.parametrize("sampler", ["hamming", "gibbs", "exact"])
def test_whole_samplers(sampler, monkeypatch):
    monkeypatch.setattr(_samplers, "FEATURES_AT_ONCE", 3)
    monkeypatch.setattr(_samplers, "SWEEP_WORK", 500)
    model = fit(sampler=sampler, block_size=3, radius=(1, 2), distance_penalty=0.3)
    assert_matches_enumeration(outcomes(model), EXACT)
    assert_allclose(model.inclusion_probabilities_, INCLUSION, atol=0.04)
    assert_allclose(model.coef_, COEF, atol=0.04)


def test_sampler_proof_catches_a_wrong_g():
    codes = outcomes(fit(sampler="exact", g=2 * len(y)))
    with pytest.raises(ProofError):
        assert_matches_enumeration(codes, EXACT)


@pytest.mark.parametrize("sampler", ["exact", "auto", "hamming"])
def test_estimated_g(small_pools, sampler, monkeypatch):
    monkeypatch.setattr(_samplers, "SWEEP_WORK", 500)
    exact, inclusion, coef = enumerate_posterior(X, y, g="estimate", probability=PRIOR)
    model = fit(g="estimate", sampler=sampler, block_size=3, n_draws=5000)
    assert_matches_enumeration(outcomes(model), exact)
    tolerance = 1e-10 if sampler == "exact" else 0.02
    assert_allclose(model.inclusion_probabilities_, inclusion, rtol=0, atol=tolerance)
    assert_allclose(model.coef_, coef, rtol=0, atol=tolerance)


@pytest.mark.parametrize(("factor", "n_draws"), LENGTHS)
def test_g_proof_catches_wrong_odds(small_pools, monkeypatch, factor, n_draws):
    exact = enumerate_posterior(X, y, g="estimate", probability=PRIOR)[0].reshape(-1, 32).sum(1)
    assert_matches_enumeration(outcomes(fit(g="estimate", n_draws=n_draws)) // 32, exact)
    values, log_prior = _scales.g_prior("estimate", len(y))
    wrong = values, log_prior + np.log(factor) * (values == 8)
    monkeypatch.setattr(_model, "g_prior", lambda *_: wrong)
    with pytest.raises(ProofError):
        assert_matches_enumeration(outcomes(fit(g="estimate", n_draws=n_draws)) // 32, exact)


@pytest.mark.parametrize(
    ("factor", "n_steps"), [(1.5, 10_000), pytest.param(1.15, 100_000, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("move", ["drop_one", "block"])
def test_ball_proofs_catch_wrong_odds(move, factor, n_steps):
    ball, block = Ball([2] * 5, 2), np.arange(5)[None]
    moves = {
        "drop_one": lambda subset, rng: drop_one(subset, 2, rng),
        "block": lambda subset, rng: update_blocks(subset, block, ball, rng),
    }
    assert_matches_enumeration(chain(moves[move], n_steps), EXACT)
    codes = chain(moves[move], n_steps, factor)
    with pytest.raises(ProofError):
        assert_matches_enumeration(codes, EXACT)


@pytest.mark.parametrize("g", [None, "estimate"])
def test_log_joint_is_the_log_posterior(small_pools, g):
    model = fit(g=g, n_draws=50)
    exact = enumerate_posterior(X, y, g=g, probability=PRIOR)[0]
    assert np.ptp(model.posterior_["log_joint"] - np.log(exact[outcomes(model)])) < 1e-8


def test_rates_fill_the_pool_and_favour_promise():
    promise = np.random.default_rng(0).random(5000) ** 40
    rates = _drop_one._rates(promise, 200)
    assert rates.sum() == pytest.approx(200, rel=0.02)
    assert 0 < rates.min() <= rates.max() <= 1
    assert np.all(np.diff(rates[np.argsort(promise)]) >= 0)


def test_a_few_lucky_visits_do_not_make_a_feature_probable():
    inclusion, _ = _drop_one._chain_estimate(np.full((5, 1), 5.0), 500, np.array([0.01]))
    assert inclusion[0] < 0.02
