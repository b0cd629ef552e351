"""from_estimator draws what the estimator reports."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

import skhamming
from skhamming import plot
from skhamming.datasets import make_genotypes, make_household, make_segments

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

QUICK = {"n_chains": 2, "n_warmup": 10, "n_draws": 10, "random_state": 0}


@pytest.mark.parametrize(
    "name",
    ["FactorialHMMSampler", "FactorialHSMM", "InfiniteFactorialHMM", "InfiniteFactorialHSMM"],
)
def test_factorial_estimators(name):
    house = make_household(appliances=2, period=300, random_state=0)
    times = pd.date_range("2024-01-01", periods=len(house.mains), freq="5min")
    X = pd.DataFrame(house.mains, times, ["mains"])
    known = {} if name.startswith("Infinite") else {"sources": house.sources}
    model = getattr(skhamming, name)(**known, **QUICK).fit(X)
    display = plot.DisaggregationDisplay.from_estimator(model, X, truth=house.submeters)
    assert [area.get_label() for area in display.areas_] == list(model.get_feature_names_out())
    assert_array_equal(display.contributions, model.transform(X))
    assert_array_equal(display.line_.get_ydata()[::2], X["mains"])
    assert len(plot.StateDisplay.from_estimator(model, X).strips_) == len(model.sources_)
    assert plot.TraceDisplay.from_estimator(model).lines_.shape == (1, 2)


def test_one_feature_of_several():
    sources = [skhamming.Source([[0, 0], level], durations=[5, 5]) for level in ([9, 1], [3, 7])]
    X = np.array([[0, 0], [9, 1], [12, 8], [3, 7]])
    model = skhamming.FactorialHMMSampler(sources=sources, noise_std=0.1, **QUICK).fit(X)
    display = plot.DisaggregationDisplay.from_estimator(model, X, feature=1)
    assert_allclose(display.contributions, [[0, 0], [1, 0], [1, 7], [0, 7]])
    with pytest.raises(ValueError, match="feature must"):
        plot.DisaggregationDisplay.from_estimator(model, X, feature=2)


@pytest.mark.parametrize("name", ["HDPHSMM", "StickyHDPHMM"])
def test_segmentation_estimators(name):
    X = make_segments(
        n_steps=1500, n_states=2, separation=6, durations=[10, 40], random_state=0
    ).data
    model = getattr(skhamming, name)(max_states=4, **QUICK).fit(X)
    strip = plot.StateDisplay.from_estimator(model, X).strips_[0]
    assert_array_equal(strip.get_array().ravel(), model.predict(X))
    display = plot.DurationDisplay.from_estimator(model, X, lengths=[700, 800])
    n_segments = len(model.segments(X, lengths=[700, 800])["state"])
    assert sum(map(len, display.lengths.values())) == n_segments - 4
    for line, mean in zip(display.lines_, model.durations_, strict=True):
        steps, probabilities = line.get_data()
        # Half the mass lies below the mean duration, or 1 - 1/e if durations are geometric.
        assert 0.4 < probabilities[steps <= mean].sum() < 0.7
    with pytest.raises(ValueError, match="among the estimator's"):
        plot.DurationDisplay.from_estimator(model, X, states=[9])


def test_selector():
    data = make_genotypes(n_samples=200, n_features=30, n_causal=1, random_state=0)
    model = skhamming.SparseRegressionSelector(**QUICK).fit(data.data, data.target)
    display = plot.InclusionDisplay.from_estimator(model, truth=data.causal)
    assert_array_equal(display.points_.get_ydata(), model.inclusion_probabilities_)
    assert_array_equal(display.sets_[0].get_xdata(), model.credible_sets_[0])
    with pytest.raises(TypeError, match="needs a fitted TumorDeconvolver"):
        plot.CloneTreeDisplay.from_estimator(model)


def test_tumor():
    alt = pd.DataFrame([[250, 250]] * 8 + [[150, 50]] * 5, columns=["primary", "relapse"])
    model = skhamming.TumorDeconvolver(depth=500, **QUICK).fit(alt)
    weights = plot.CloneWeightDisplay.from_estimator(model)
    assert [label.get_text() for label in weights.ax_.get_xticklabels()] == list(alt)
    assert_allclose([bar.get_height() for bar in weights.bars_[0]], model.clone_weights_[:, 0])
    assert plot.GenotypeDisplay.from_estimator(model).image_.get_shape() == model.genotypes_.T.shape
    assert_array_equal(plot.CloneTreeDisplay.from_estimator(model).sizes, [8, 5])
    with pytest.raises(ValueError, match="architecture must"):
        plot.CloneWeightDisplay.from_estimator(model, architecture=1000)
    model.architectures_[0].tree = None
    with pytest.raises(ValueError, match="fit no tree"):
        plot.CloneTreeDisplay.from_estimator(model)


def test_unfitted_estimator_and_missing_matplotlib(monkeypatch):
    with pytest.raises(NotFittedError):
        plot.TraceDisplay.from_estimator(skhamming.HDPHSMM())
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        plot.TraceDisplay.from_estimator(skhamming.HDPHSMM())
