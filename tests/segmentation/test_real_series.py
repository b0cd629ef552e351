"""Correlated and heavy-tailed readings, inputs, allowed transitions and the ways to decode."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import skhamming
from skhamming import HDPHSMM, StickyHDPHMM
from skhamming._sequence.segments import Segments
from skhamming.datasets import make_segments
from skhamming.metrics import segmentation_error
from skhamming.segmentation import (
    AutoregressiveEmission,
    GaussianEmission,
    RegressionEmission,
    _sampler,
)

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)
QUICK = {"n_chains": 1, "n_warmup": 40, "n_draws": 20, "random_state": 0}
TINY = {"n_chains": 1, "n_warmup": 2, "n_draws": 3, "random_state": 0, "temperature": 1}
ESTIMATORS = pytest.mark.parametrize("estimator", [HDPHSMM, StickyHDPHMM])
STATES = np.arange(240) // 60 % 2
NOISE = np.random.default_rng(0).normal(size=(240, 1))
CAUSE = np.random.default_rng(1).normal(size=(240, 1))
LEVELS = NOISE + 8 * STATES[:, None]


def correlated(n_steps, rho=0.85):
    noise = np.random.default_rng(2).normal(size=(n_steps, 1))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)


def switching_autoregression():
    X = NOISE.copy()
    for step in range(1, len(X)):
        X[step] += (0.9, -0.9)[STATES[step]] * X[step - 1]
    return X


@ESTIMATORS
def test_correlated_noise_is_one_state_with_its_true_size(estimator):
    X = correlated(400)
    model = estimator(**QUICK).fit(X)
    assert model.n_states_ == 1
    assert 4 < model.temperature_ < 25
    assert estimator(temperature=1, **QUICK).fit(X).n_states_ > 2
    assert_allclose(model.score(X), -0.5 * np.log(2 * np.pi * np.e * X.var()), atol=0.05)
    forecast = model.forecast(X, 1, credible_mass=0.6827)
    assert_allclose((forecast.upper - forecast.lower) / 2, X.std(), rtol=0.15)


def test_changes_are_found_under_correlated_noise():
    states = np.arange(800) // 200 % 2
    model = HDPHSMM(**QUICK).fit(correlated(800) + 5 * states[:, None])
    assert model.n_states_ == 2
    assert segmentation_error(states, model.labels_) < 0.02


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("X", [NOISE, LEVELS], ids=["white noise", "levels"])
def test_independent_readings_are_not_tempered(X):
    automatic, plain = (HDPHSMM(temperature=t, **QUICK).fit(X) for t in ("auto", 1))
    assert automatic.temperature_ == 1
    assert_array_equal(automatic.posterior_["log_joint"], plain.posterior_["log_joint"])


def matching_data(emission):
    rng = np.random.default_rng(3)
    if emission == "student_t":
        return rng.standard_t(2, (240, 1)) + 6 * STATES[:, None], STATES
    if emission == "negative_binomial":
        return rng.negative_binomial(3, 3 / (3 + np.array([10, 150])[STATES]))[:, None], STATES
    if emission == "trend":
        states = np.arange(240) // 80
        return np.array([0, 1, -0.5])[states].cumsum()[:, None] + NOISE, states
    return switching_autoregression(), STATES


@pytest.mark.parametrize("emission", ["student_t", "negative_binomial", "trend", "autoregressive"])
def test_each_emission_segments_its_own_data_and_is_saved(emission, tmp_path):
    X, states = matching_data(emission)
    model = HDPHSMM(emission=emission, **QUICK).fit(X)
    assert segmentation_error(states, model.labels_) < 0.04
    assert np.count_nonzero(np.diff(model.decode(X))) == np.count_nonzero(np.diff(states))
    simulated, path = model.sample(240, random_state=0)
    assert segmentation_error(path, model.predict(simulated)) < 0.1
    skhamming.save(model, tmp_path / "model.skh")
    loaded = skhamming.load(tmp_path / "model.skh")
    assert_array_equal(loaded.forecast(X, 3).mean, model.forecast(X, 3).mean)
    loaded.set_params(warm_start=True).fit(X)


def test_forecasts_follow_the_history_and_the_trend():
    X = correlated(600, 0.9)
    model = HDPHSMM(emission="autoregressive", **QUICK | {"n_chains": 4}).fit(X)
    forecast = model.forecast(np.vstack([X, [[2.0]]]), 10, credible_mass=0.6827)
    decay = np.corrcoef(X[1:, 0], X[:-1, 0])[0, 1] ** np.arange(1, 11)[:, None]
    assert_allclose(forecast.mean, X.mean() + (2 - X.mean()) * decay, atol=0.15)
    spreads = X.std() * np.sqrt(1 - decay**2)
    assert_allclose((forecast.upper - forecast.lower) / 2, spreads, rtol=0.1)
    line = NOISE + np.arange(240)[:, None]
    model = StickyHDPHMM(emission="trend", **QUICK).fit(line)
    assert_allclose(model.forecast(line, 300).mean[:, 0], np.arange(240, 540), atol=1)


def test_covariates_have_an_effect_in_each_state():
    X = 0.3 * NOISE + np.where(STATES[:, None], 2, -1) * CAUSE
    model = HDPHSMM(**QUICK).fit(X, covariates=CAUSE)
    assert segmentation_error(STATES, model.predict(X, covariates=CAUSE)) < 0.02
    assert_allclose(np.sort(model.emissions_["coefficients"].ravel()), [-1, 2], atol=0.1)
    forecast = model.forecast(X[:200], 2, covariates=CAUSE[:202])
    assert_allclose(forecast.mean, 2 * CAUSE[200:202], atol=0.3)
    with pytest.raises(ValueError, match="fitted with 1 covariates, but 0"):
        model.predict(X)


def test_an_autoregression_starts_again_after_a_gap():
    X = switching_autoregression()
    X[[30, 100, 101]] = np.nan
    model = StickyHDPHMM(emission="autoregressive", **QUICK).fit(X)
    assert segmentation_error(STATES, model.labels_) < 0.05
    assert_allclose(np.sort(model.emissions_["coefficients"].ravel()), [-0.9, 0.9], atol=0.12)
    with pytest.raises(ValueError, match="gap"):
        model.forecast(X[:31], 2)


class Steps:
    """A random walk whose steps have a drift for each state."""

    order = 1

    def resample(self, X, states, n_states, parameters, rng, inputs):
        counts = 0.1 + np.bincount(states, minlength=n_states)
        totals = np.bincount(states, (X - inputs)[:, 0], n_states)
        return {"drifts": rng.normal(totals / counts, counts**-0.5)}

    def log_likelihood(self, X, parameters, inputs):
        return -0.5 * (X - inputs - parameters["drifts"]) ** 2

    def sample(self, states, parameters, rng, inputs):
        return rng.normal(inputs + parameters["drifts"][states, None])


def test_a_users_emission_gets_the_history():
    X = LEVELS.cumsum(axis=0)
    model = HDPHSMM(emission=Steps(), temperature=2, **QUICK).fit(X)
    assert segmentation_error(STATES, model.labels_) < 0.02
    assert_allclose(model.forecast(X[:200], 1).mean, X[199:200] + 8, atol=1)


@ESTIMATORS
def test_left_to_right_tells_a_return_from_the_start(estimator, tmp_path):
    X = LEVELS[:180]
    model = estimator(allowed_transitions=np.eye(3, k=1), **QUICK).fit(X)
    skhamming.save(model, tmp_path / "model.skh")
    model = skhamming.load(tmp_path / "model.skh")
    for path in model.labels_, model.decode(X), *model.posterior_["states"][0]:
        assert_array_equal(path, np.arange(180) // 60)
    assert model.durations_[2] == np.inf
    assert_allclose(model.transitions_.sum(axis=1), 1)
    assert set(np.diff(model.sample(3000, random_state=0)[1])) <= {0, 1}
    assert_allclose(model.forecast(X, 500).probabilities[-1], [0, 0, 1], atol=1e-6)


@ESTIMATORS
def test_a_cycle_keeps_its_order_and_its_labels(estimator):
    states = np.arange(240) // 15 % 4
    X, labels = NOISE + np.array([0, 8, 16, 8])[states, None], np.full(240, -1)
    labels[35] = 2
    model = estimator(allowed_transitions="cyclic", max_states=4, **QUICK).fit(X, labels=labels)
    assert_array_equal(model.decode(X), states)
    assert not model.transitions_[~np.isin(np.subtract.outer(range(4), range(4)) % 4, (0, 3))].any()


def test_states_that_differ_only_in_what_came_before():
    X = np.tile([0, 1, 2, 3, 2, 1], 30)[:, None]
    model = HDPHSMM(emission="categorical", n_chains=1, n_draws=20, random_state=0).fit(X)
    assert model.n_states_ == 6
    assert_array_equal(model.forecast(X, 6, credible_mass=0.1).lower, X[:6])


@pytest.mark.parametrize(
    "model",
    [
        HDPHSMM(emission=RegressionEmission(order=2, trend=True), **TINY),
        HDPHSMM(duration="poisson", **TINY | {"temperature": 2}),
        HDPHSMM(max_duration=70, **TINY),
        StickyHDPHMM(**TINY),
    ],
    ids=["inputs", "tables", "max_duration", "sticky"],
)
def test_the_online_filter_gives_what_filter_does(model):
    X = LEVELS.copy()
    X[50] = np.nan
    online = model.fit(X).start_filter()
    parts = [online.update(part) for part in np.split(X, [1, 2, 51, 52, 200])]
    assert_allclose(np.vstack(parts), model.filter(X), atol=1e-9)


@ESTIMATORS
def test_change_probabilities_are_those_of_drawn_paths(estimator):
    X = make_segments(n_steps=200, n_states=2, durations=15, random_state=0).data
    model, lengths = estimator(**QUICK).fit(X), [120, 80]
    paths = model.sample_posterior(X, n_draws=1000, lengths=lengths, random_state=0)["states"][0]
    drawn = np.mean(np.diff(paths, prepend=paths[:, :1]) != 0, axis=0) * (np.arange(200) != 120)
    assert_allclose(model.change_probabilities(X, lengths=lengths), drawn, atol=0.06)


def test_decode_obeys_the_longest_duration_and_the_changepoints():
    model = HDPHSMM(max_duration=25, changepoints=np.arange(0, 240, 5), **TINY).fit(LEVELS)
    lengths = Segments.of_path(model.decode(LEVELS)).lengths
    assert lengths.max() <= 25
    assert not (lengths % 5).any()


@pytest.mark.parametrize("emission", ["student_t", "autoregressive", "trend"])
@pytest.mark.parametrize(
    "X",
    [np.full((40, 2), 7.0), np.insert(NOISE, 50, 1e60, axis=0), 1e9 + NOISE[:, [0, 0]]],
    ids=["constant", "outlier", "far copies"],
)
def test_awkward_data(emission, X, monkeypatch):
    monkeypatch.setattr(_sampler, "_SPLIT_MERGE_CHANCE", 1)
    model = HDPHSMM(emission=emission, **TINY | {"temperature": "auto"}).fit(X)
    assert np.isfinite([model.score(X), *model.predict_proba(X).ravel()]).all()


@pytest.mark.parametrize(
    ("options", "given", "message"),
    [
        ({"temperature": 0.5}, {}, "temperature"),
        ({"emission": AutoregressiveEmission(order=240)}, {}, "order 240.*longest has 240"),
        ({"emission": AutoregressiveEmission(order=-1)}, {}, "order"),
        ({"emission": "negative_binomial"}, {}, "need counts"),
        ({}, {"covariates": CAUSE[1:]}, "each of the 240 steps"),
        ({}, {"covariates": CAUSE * np.inf}, "infinity"),
        ({}, {"covariates": CAUSE * np.nan}, "Gaps"),
        ({"emission": GaussianEmission()}, {"covariates": CAUSE}, "RegressionEmission"),
        ({"allowed_transitions": np.ones((2, 3))}, {}, "square"),
        ({"allowed_transitions": np.full((2, 2), 0.5)}, {}, "matrix > 0"),
        ({"allowed_transitions": np.zeros((2, 2))}, {}, "no path"),
        ({"allowed_transitions": "left_to_right"}, {"labels": STATES}, "allowed_transitions"),
        ({"allowed_transitions": np.eye(2, k=1), "max_duration": 9}, {}, "rule out every path"),
        ({"allowed_transitions": np.eye(2)}, {"labels": 2 * STATES}, "only the states 0 to 1"),
        ({"allowed_transitions": "cyclic", "sampler": "direct_assignment"}, {}, "weak_limit"),
    ],
)
def test_errors_name_the_cause(options, given, message):
    with pytest.raises(ValueError, match=message):
        HDPHSMM(**TINY | options).fit(LEVELS, **given)


def test_short_sequences_of_independent_noise_are_not_tempered():
    X = NOISE + 2 * STATES[:, None]
    assert StickyHDPHMM(**QUICK).fit(X, lengths=[3] * 80).temperature_ == 1


@pytest.mark.filterwarnings("ignore:The readings in column")
@pytest.mark.parametrize("duration", ["negative_binomial", "poisson"])
def test_sequences_are_scored_apart(duration):
    model, X = HDPHSMM(duration=duration, **QUICK).fit(LEVELS), LEVELS.copy()
    X[130] = 1e6
    parts = [model.score(part) for part in (X[:120], X[120:])]
    whole = model.set_params(n_jobs=2).score(X, lengths=[120, 120])
    assert_allclose(whole, np.mean(parts), rtol=1e-12)


def test_overlapping_states_are_seldom_taken_for_correlated_noise():
    shape = {"n_steps": 150, "n_states": 2, "separation": 1.5, "durations": 20}
    sets = [make_segments(duration="geometric", random_state=s, **shape) for s in range(200, 210)]
    model = StickyHDPHMM(**TINY | {"temperature": "auto"})
    assert sum(model.fit(data.data).temperature_ > 1 for data in sets) <= 2
