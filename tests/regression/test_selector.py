"""The interface, and awkward input."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import skhamming
from skhamming import SparseRegressionSelector
from skhamming.datasets import make_genotypes
from tests.regression.oracle import correlated_problem, enumerate_posterior

FEW = {"n_chains": 2, "n_warmup": 3, "n_draws": 5, "random_state": 0}
X, y = correlated_problem()


def fit(X=X, y=y, **settings):
    return SparseRegressionSelector(**FEW | settings).fit(X, y)


@parametrize_with_checks(
    [SparseRegressionSelector(**FEW), SparseRegressionSelector(sampler="hamming", **FEW)]
)
@pytest.mark.filterwarnings("ignore:No features were selected")
def test_scikit_learn(estimator, check):
    check(estimator)


def test_pipeline_and_search():
    X, y = correlated_problem(100, 30, noise=0.2)
    pipeline = make_pipeline(SparseRegressionSelector(**FEW), LinearRegression())
    search = GridSearchCV(pipeline, {"sparseregressionselector__g": [50, 500]}, cv=3).fit(X, y)
    assert search.best_score_ > 0.8
    assert_array_equal(search.best_estimator_[0].get_support(indices=True), [0, 2])


def test_data_frames_keep_their_names():
    X, y = correlated_problem(100, noise=0.2)
    frame = pd.DataFrame(X, columns=list("abcdef"))
    prior = pd.Series([0.1, 0.1, 0.0, 0.1, 1.0, 0.1], index=list("fedcba"))
    model = fit(frame, y, always_include=["f"], inclusion_probability=prior)
    assert list(model.set_output(transform="pandas").transform(frame)) == list("abcf")
    assert model.inclusion_probabilities_[3] == 0
    with pytest.raises(ValueError, match="no entry for"):
        fit(frame, y, inclusion_probability=prior[1:])


def test_covariates_may_come_as_a_set(tmp_path):
    model = fit(always_include={4, 1})
    assert_array_equal(model.coef_, fit(always_include=[1, 4]).coef_)
    skhamming.save(model, tmp_path / "model")
    assert skhamming.load(tmp_path / "model").always_include == {1, 4}


def read_only_map(X, folder):
    np.save(folder / "X.npy", X.astype(float))
    return np.load(folder / "X.npy", mmap_mode="r")


@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.parametrize(
    "convert",
    [
        lambda X, _: X,
        lambda X, _: X.astype(np.float32),
        lambda X, _: np.asfortranarray(X, dtype=float),
        lambda X, _: np.repeat(X, 2, axis=1)[:, ::2],
        lambda X, _: sparse.csr_matrix(X),
        lambda X, _: sparse.csc_array(X, dtype=np.float32),
        read_only_map,
    ],
)
def test_every_kind_of_array_gives_the_same_answer(convert, stored, tmp_path, request):
    problem = make_genotypes(n_samples=80, n_features=9, n_causal=2, random_state=0)
    problem.data[:, 4] += 100
    reference = fit(problem.data.astype(float), problem.target, always_include=[1])
    if not stored:
        request.getfixturevalue("no_stored_gram")
    X = convert(problem.data.copy(), tmp_path)
    model = fit(X, problem.target, always_include=[1])
    assert_allclose(model.inclusion_probabilities_, reference.inclusion_probabilities_, atol=1e-9)
    assert_allclose(model.predict(X, True), reference.predict(problem.data, True))
    assert_array_equal(X.toarray() if sparse.issparse(X) else X, problem.data)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_many_features_need_little_memory(convert):
    rng = np.random.default_rng(0)
    X = (rng.random((200, 20_000)) < 0.05).astype(np.int8)
    y = 3 * X[:, 12_345] + 0.3 * rng.normal(size=200)
    tracemalloc.start()
    model = fit(convert(X), y, n_chains=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000**2 / 10
    assert_array_equal(model.get_support(indices=True), [12_345])
    assert_array_equal(model.inclusion_probabilities_ > 0, X.any(axis=0))


@pytest.mark.parametrize("sampler", ["exact", "auto"])
@pytest.mark.parametrize("unit", [1e-200, 1e-3, 1e200])
def test_units_do_not_matter(no_enumeration, sampler, unit):
    scales = np.array([1e-30, 1, 1e30, 5, 1, 1])
    moved = (X + np.array([0, 1e7, 0, 0, 0, 0])) * scales
    reference, model = fit(sampler=sampler), fit(moved, unit * (y + 1e4), sampler=sampler)
    assert_allclose(model.inclusion_probabilities_, reference.inclusion_probabilities_, atol=1e-6)
    assert_allclose(model.coef_ * scales / unit, reference.coef_, atol=1e-6)
    assert_allclose(model.predict(moved, True)[1] / unit, reference.predict(X, True)[1], rtol=1e-5)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_constant_columns_change_nothing(convert):
    model = fit(convert(np.column_stack([X, np.full(30, 0.1), np.zeros(30)])))
    assert_allclose(model.inclusion_probabilities_, [*fit().inclusion_probabilities_, 0, 0])
    assert_allclose(model.coef_, [*fit().coef_, 0, 0])


@pytest.mark.parametrize("sampler", ["exact", "auto", "hamming", "gibbs"])
def test_no_candidates(sampler):
    assert_allclose(fit(np.ones((30, 2)), sampler=sampler).predict(np.ones((1, 2))), y.mean())
    model = fit(always_include=np.ones(6, dtype=bool), sampler=sampler)
    assert_allclose(model.predict(X), LinearRegression().fit(X, y).predict(X))


@pytest.mark.parametrize("sampler", ["exact", "auto", "hamming"])
@pytest.mark.parametrize("case", ["wide", "perfect", "dependent"])
def test_singular_problems(no_enumeration, sampler, case):
    X, y = correlated_problem(5 if case == "wide" else 30, 7)
    if case == "perfect":
        y = X[:, 0] - X[:, 3]
    if case == "dependent":
        X[:, 5], X[:, 6] = -2 * X[:, 0], X[:, 0] + X[:, 2]
    model = fit(X, y, sampler=sampler, inclusion_probability=0.5, n_draws=300)
    _, inclusion, _ = enumerate_posterior(X, y, probability=0.5)
    assert_allclose(model.inclusion_probabilities_, inclusion, rtol=0, atol=0.02)
    assert np.isfinite(model.predict(X, return_std=True)).all()


def test_covariates_that_repeat_or_explain_everything():
    wide = np.column_stack([X, X[:, 0], np.ones(30), X[:, 0]])
    model = fit(wide, 2 * X[:, 0] + 1, always_include=[0, 6, 7])
    assert_allclose(model.coef_, [1, 0, 0, 0, 0, 0, 1, 0, 0], atol=1e-10)
    assert_array_equal(model.get_support(indices=True), [0, 6, 7])


def test_warm_start_continues_the_chains(no_enumeration):
    whole = fit(n_draws=6).posterior_["coef"]
    assert_array_equal(fit(n_draws=3, warm_start=True).fit(X, y).posterior_["coef"], whole[:, 3:])


WIDE = np.random.default_rng(0).normal(size=(30, 5000))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"X": np.where(X > 2, np.nan, X)}, "NaN"),
        ({"y": np.where(y > 3, np.nan, y)}, "NaN"),
        ({"y": np.full(30, 0.1)}, "y is constant"),
        ({"X": X * 1e200}, "too large"),
        ({"X": X[:3], "y": y[:3], "always_include": [0, 1]}, "use up all 3 rows"),
        ({"always_include": [6]}, "not a column"),
        ({"always_include": ["age"]}, "not a column"),
        ({"always_include": [True, False]}, "not a column"),
        ({"inclusion_prior": (0, 1)}, "positive"),
        ({"inclusion_prior": (1, 1), "inclusion_probability": 0.1}, "not both"),
        ({"inclusion_probability": [0.1, 0.2]}, "each of the 6"),
        ({"inclusion_probability": [np.nan] * 6}, "between 0 and 1"),
        ({"noise_prior": (1, "a")}, "must hold numbers"),
        ({"radius": [1, 0]}, "radius"),
        ({"X": WIDE[:, :26], "sampler": "exact"}, "25 features"),
        ({"X": WIDE[:, :99], "sampler": "gibbs", "block_size": 23}, "Lower block_size"),
        ({"X": WIDE[:, :99], "radius": 9, "block_size": 99}, "Lower radius"),
        ({"X": WIDE, "block_size": 5000}, "limit of 4096"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(ValueError, match=message):
        fit(**settings)
