"""Binary responses: against quadrature, and scikit-learn's conventions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.utils.estimator_checks import parametrize_with_checks

from skhamming.datasets import make_genotypes
from skhamming.regression import SparseProbitSelector, _drop_one, _probit
from tests.proofs import ProofError, assert_matches_enumeration
from tests.regression.oracle import correlated_problem, enumerate_probit, outcomes

FEW = {"n_chains": 2, "n_warmup": 3, "n_draws": 5, "random_state": 0}
X, latent = correlated_problem(n_features=3, seed=1)
LABELS, PRIOR = latent > 3.3, np.array([0.3, 0.5, 0.6])


def fit(X=X, labels=LABELS, **settings):
    return SparseProbitSelector(**FEW | settings).fit(X, labels)


def long_fit(**settings):
    options = {"inclusion_probability": PRIOR, "n_chains": 1, "n_warmup": 30, "n_draws": 6000}
    return fit(**options | settings)


@pytest.fixture
def small_pools(monkeypatch):
    monkeypatch.setattr(_drop_one, "_rates", lambda promise, _: np.full(len(promise), 0.7))
    monkeypatch.setattr(_probit.ProbitSampler, "max_steps", 20)
    monkeypatch.setattr(_probit.ProbitSampler, "steps_per_round", 15)


@pytest.mark.parametrize(("g", "always"), [(10, None), ("estimate", None), (10, 1)])
def test_matches_quadrature(small_pools, g, always):
    free, fixed = ([0, 1, 2], None) if always is None else ([0, 2], X[:, 1])
    exact, inclusion, chances = enumerate_probit(
        X[:, free], LABELS, g=g, probability=PRIOR[free], fixed=fixed
    )
    model = long_fit(g=g, always_include=always)
    assert_matches_enumeration(outcomes(model, free), exact)
    assert_allclose(model.inclusion_probabilities_[free], inclusion, atol=0.025)
    assert_allclose(model.predict_proba(X)[:, 1], chances, atol=0.015)
    assert_allclose(model.sample_posterior(X, random_state=0)["y"][0].mean(0), chances, atol=0.03)


@pytest.mark.parametrize(
    ("factor", "n_draws"), [(1.5, 6000), pytest.param(1.15, 80_000, marks=pytest.mark.slow)]
)
def test_the_proof_catches_wrong_odds(small_pools, plant_in_pools, factor, n_draws):
    exact = enumerate_probit(X, LABELS, g=10, probability=PRIOR)[0]
    assert_matches_enumeration(outcomes(long_fit(g=10, n_draws=n_draws)), exact)
    plant_in_pools(factor, _probit.ProbitSampler)
    with pytest.raises(ProofError):
        assert_matches_enumeration(outcomes(long_fit(g=10, n_draws=n_draws)), exact)


@parametrize_with_checks([SparseProbitSelector(**FEW)])
@pytest.mark.filterwarnings("ignore:No features were selected")
def test_scikit_learn(estimator, check):
    check(estimator)


def test_cases_and_controls_with_missing_genotypes():
    study = make_genotypes(n_samples=1500, n_features=200, n_causal=2, random_state=0)
    study.data[np.random.default_rng(0).random(study.data.shape) < 0.02] = -127
    labels = np.where(study.target > np.quantile(study.target, 0.7), "ill", "healthy")
    model = fit(study.data, labels, missing="mean", n_warmup=30, n_draws=150)
    assert [np.isin(members, study.causal).sum() for members in model.credible_sets_] == [1, 1]
    assert_array_equal(np.sign(model.coef_[study.causal]), np.sign(study.coef[study.causal]))
    assert model.predict_proba(study.data)[:, 1].mean() == pytest.approx(0.3, abs=0.01)
    assert model.log_bayes_factors_.max(axis=1).min() > 20


def test_sparse_input_and_warm_starts_give_the_same_draws():
    whole = fit(n_draws=6).posterior_["coef"]
    assert_allclose(fit(sparse.csr_array(X), n_draws=6).posterior_["coef"], whole, atol=1e-8)
    continued = fit(n_draws=3, warm_start=True).fit(X, LABELS)
    assert_array_equal(continued.posterior_["coef"], whole[:, 3:])


def test_a_feature_may_separate_the_classes():
    model = fit(labels=X[:, 0] > 0, n_warmup=50, n_draws=200)
    assert_array_equal(model.get_support(indices=True), [0])
    assert model.score(X, X[:, 0] > 0) > 0.95


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"labels": np.ones(30)}, "only one class"),
        ({"labels": np.arange(30) % 3}, "3 classes"),
        ({"labels": X[:, 0] > 0, "always_include": 0}, "separate the classes"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(ValueError, match=message):
        fit(**settings)
