"""Awkward data gives finite results, and wrong settings a clear error."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning, EfficiencyWarning

from skhamming import HDPHSMM, StickyHDPHMM
from skhamming._kernels.segmentation.sweeps import Column
from skhamming._sequence.segments import Segments
from skhamming.datasets import make_segments
from skhamming.metrics import segmentation_error
from skhamming.segmentation import (
    CategoricalEmission,
    GaussianEmission,
    MixtureEmission,
    NegativeBinomialDuration,
    _sampler,
)

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)
QUICK = {"n_chains": 1, "n_warmup": 4, "n_draws": 3, "random_state": 0}
DATA = make_segments(n_steps=200, n_states=2, n_features=2, separation=8, random_state=0)


def changed(rows, value):
    X = DATA.data.copy()
    X[rows] = value
    return X


AWKWARD = {
    "constant": np.full((60, 2), 7.0),
    "zeros": np.zeros((60, 1)),
    "one step": np.array([[1.0, 2.0]]),
    "gap": changed(slice(20, 180), np.nan),
    "outlier": changed(50, 1e12),
    "wild outlier": changed(50, [1e90, -1e90]),
    "outlier in four columns": np.insert(DATA.data.reshape(100, 4), 50, 1e7, axis=0),
    "copied column": DATA.data[:, [0, 0]],
}


def assert_finite(model, X, **sequences):
    model.fit(X, **sequences)
    for probabilities in model.predict_proba(X, **sequences), model.filter(X, **sequences):
        np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    results = [model.score(X, **sequences), model.posterior_["log_joint"], model.sample(3)[0]]
    assert all(np.isfinite(values).all() for values in [*results, *model.emissions_.values()])


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize(
    "model",
    [
        HDPHSMM(**QUICK),
        HDPHSMM(duration="poisson", changepoints="auto", sampler="direct_assignment", **QUICK),
        StickyHDPHMM(emission=MixtureEmission(), **QUICK),
        StickyHDPHMM(emission="student_t", **QUICK),
    ],
    ids=["default", "blocks", "sticky mixture", "student"],
)
def test_awkward_data(model, name, monkeypatch):
    monkeypatch.setattr(_sampler, "_SPLIT_MERGE_CHANCE", 1)
    assert_finite(model, AWKWARD[name])


@pytest.mark.parametrize("changepoints", [[], np.arange(200)], ids=["none", "all"])
def test_changepoints_nowhere_or_everywhere(changepoints):
    model = HDPHSMM(changepoints=changepoints, **QUICK)
    assert_finite(model, DATA.data)
    assert model.n_states_ == (2 if len(changepoints) else 1)


def test_sequences_of_one_step():
    assert_finite(HDPHSMM(**QUICK), DATA.data[:40], lengths=[1] * 39 + [1])


@pytest.mark.parametrize(
    "options", [{}, {"changepoints": []}, {"sampler": "direct_assignment"}, {"init": "random"}]
)
def test_a_segment_longer_than_max_duration_is_broken(options):
    model = HDPHSMM(duration="poisson", max_duration=9, **options, **QUICK)
    assert_finite(model, np.ones((100, 1)))
    assert Segments.of_path(model.posterior_["states"][0, -1]).lengths.max() <= 9


def test_new_outliers_and_gaps_spoil_only_their_own_rows():
    model = HDPHSMM(**QUICK).fit(DATA.data)
    assert segmentation_error(DATA.states, model.predict(AWKWARD["wild outlier"])) < 0.02
    assert model.score(np.full((50, 2), np.nan)) == pytest.approx(0, abs=1e-12)


def test_an_outlier_against_its_known_label():
    model = HDPHSMM(emission=GaussianEmission(noise_std=1), **QUICK)
    model.fit(AWKWARD["outlier"], labels=DATA.states)
    assert np.isfinite(model.posterior_["log_joint"]).all()
    assert (model.labels_ == DATA.states).all()


@pytest.mark.filterwarnings("error::sklearn.exceptions.EfficiencyWarning")
def test_quadratic_time_warns_before_any_sweep():
    with pytest.raises(EfficiencyWarning, match=r"negative_binomial.*max_duration"):
        HDPHSMM(duration="poisson").fit(np.arange(100_000.0)[:, None])


def test_a_full_model_warns():
    data = make_segments(n_steps=400, separation=9, random_state=0)
    with pytest.warns(ConvergenceWarning, match="All max_states=2 states are in use"):
        HDPHSMM(max_states=2, **QUICK).fit(data.data)


def test_chains_in_different_modes_warn_and_are_not_averaged(monkeypatch):
    summarize = HDPHSMM._summarize

    def with_a_stuck_chain(self, problem, names, candidates, chains):
        for draw in chains[1].draws:
            draw["log_joint"] -= 100
            draw["states"].values[:] = np.arange(len(draw["states"].values)) // 2 % draw["n_states"]
            draw["table"][:, Column.VALUES] += 50
        return summarize(self, problem, names, candidates, chains)

    monkeypatch.setattr(HDPHSMM, "_summarize", with_a_stuck_chain)
    with pytest.warns(ConvergenceWarning, match=r"another state, most of all rows \d+ to \d+"):
        model = HDPHSMM(n_chains=2, n_warmup=10, n_draws=8, random_state=0).fit(DATA.data)
    assert model.emissions_["means"].max() < 9


@pytest.mark.parametrize(
    ("options", "X", "labels", "message"),
    [
        ({"max_states": 1001}, DATA.data, None, "max_states"),
        ({"max_states": 1000}, np.zeros((500_001, 1)), None, "beyond the limit"),
        ({}, np.zeros((3, 101)), None, "covariance_type='diag'"),
        ({"emission": "poisson"}, DATA.data, None, "need counts"),
        ({"emission": "categorical"}, [[0.5]], None, "need codes"),
        ({"emission": "categorical"}, [[1e9]], None, "at most 10000 categories"),
        ({"emission": CategoricalEmission(n_categories=2)}, [[2]], None, "codes 0 to 1"),
        ({"emission": GaussianEmission(noise_std=[1, 2, 3])}, DATA.data, None, "noise_std"),
        ({"emission": GaussianEmission(noise_std=0)}, DATA.data, None, "positive"),
        ({"emission": GaussianEmission}, DATA.data, None, "not a class"),
        ({"emission": object()}, DATA.data, None, "emission"),
        ({"duration": NegativeBinomialDuration(max_shape=101)}, DATA.data, None, "max_shape"),
        ({"duration": NegativeBinomialDuration(min_shape=30)}, DATA.data, None, "exceeds"),
        ({"transitions": "dirichlet", "sampler": "direct_assignment"}, [[0]], None, "infinite"),
        ({"changepoints": [900]}, DATA.data, None, "row numbers from 0 to 200"),
        ({}, DATA.data, [0, 1], "one number for each of the 200 rows"),
        ({}, [[0]], [0.5], "whole numbers"),
        ({"max_states": 2}, [[0], [1], [2]], [0, 1, 2], "raise max_states"),
        ({"max_duration": 2}, [[0], [1], [2]], [0, 0, 0], "rule out every path"),
    ],
)
def test_errors_name_the_cause(options, X, labels, message):
    with pytest.raises(ValueError, match=message):
        HDPHSMM(**options, **QUICK).fit(X, labels=labels)


def test_the_generator_has_the_durations_asked_for():
    for duration, variance in ("poisson", 9), ("geometric", 90):
        data = make_segments(n_steps=30_000, durations=10, duration=duration, random_state=0)
        lengths = Segments.of_path(data.states).lengths
        np.testing.assert_allclose([lengths.mean(), lengths.var()], [10, variance], rtol=0.15)
    with pytest.raises(ValueError, match="durations must be"):
        make_segments(durations=[5, 5])
