"""InfiniteFactorialHSMM as its users meet it."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

from skhamming import FactorialHSMM, InfiniteFactorialHMM, InfiniteFactorialHSMM
from skhamming._table import Table
from skhamming.datasets import make_equal_power, make_household
from skhamming.factorial._infinite_hsmm.drift import Constants, DriftBackground
from skhamming.factorial._infinite_hsmm.intervals import widened
from skhamming.factorial._infinite_hsmm.state import SourceSet
from skhamming.metrics import disaggregation_accuracy
from tests.proofs import SEQUENCE_EXEMPTIONS

pytestmark = pytest.mark.filterwarnings("ignore:The chains")
both_backgrounds = pytest.mark.parametrize("background", ["drift", "constant"])


def steady_house(seed):
    """A day without the appliances' own ripple, which a constant background does not model."""
    house = make_household(appliances=["fridge", "furnace", "kettle"], random_state=seed)
    steady = house.states * [source.levels[1] for source in house.sources]
    house.mains += (steady - house.submeters).sum(axis=1, keepdims=True)
    house.submeters = steady
    return house


HOUSE, TOMORROW = steady_house(0), steady_house(1)


def quick(**changes):
    settings = {"n_chains": 2, "n_warmup": 80, "n_draws": 20, "random_state": 0}
    return InfiniteFactorialHSMM(**settings | changes)


@cache
def fitted(background="drift"):
    return quick(background=background, n_warmup=200).fit(HOUSE.mains)


def accuracy(house, estimate):
    return disaggregation_accuracy(house.submeters, estimate, match=True)


@parametrize_with_checks(
    [quick(n_warmup=4, n_draws=2, background=name) for name in ("drift", "constant")],
    expected_failed_checks=lambda _: SEQUENCE_EXEMPTIONS,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@both_backgrounds
def test_it_finds_the_appliances_and_decodes_another_day(background):
    model = fitted(background)
    assert accuracy(HOUSE, model.transform(HOUSE.mains)) > 0.97
    assert accuracy(TOMORROW, model.transform(TOMORROW.mains)) > 0.97
    assert model.predict(HOUSE.mains).shape == (1440, model.n_components_)
    np.testing.assert_allclose(model.predict_proba(TOMORROW.mains).sum(axis=2), 1)
    np.testing.assert_allclose(model.transform(HOUSE.mains).sum(axis=1), HOUSE.mains[:, 0])


def test_sources_are_described_and_ordered_by_energy():
    model = fitted()
    order = np.argsort(-HOUSE.submeters.sum(axis=0))
    assert model.n_components_ == 3
    for found, index in zip(model.sources_, order, strict=True):
        np.testing.assert_allclose(found.levels, HOUSE.sources[index].levels, rtol=0.03)
        np.testing.assert_allclose(found.durations, HOUSE.sources[index].durations, rtol=0.5)
        assert found.probability > 0.9
    posterior = model.posterior_
    assert np.median(posterior["n_components"]) == 3
    np.testing.assert_array_equal(np.median(posterior["n_states"], axis=(0, 1)), 2)
    assert (posterior["states"] == HOUSE.states[:, order]).mean() > 0.99
    powers = posterior["mean_power"].mean(axis=(0, 1))[:, 0]
    np.testing.assert_allclose(powers, HOUSE.submeters.mean(axis=0)[order], rtol=0.05)


@pytest.mark.parametrize("house", [HOUSE, TOMORROW])
def test_the_energy_report_matches_the_submeters(house):
    report = fitted().energy_report(house.mains, period=60)
    true = house.submeters.sum(axis=0)[np.argsort(-HOUSE.submeters.sum(axis=0))] / 60_000
    np.testing.assert_allclose(report["kwh"][:3], true, rtol=0.05)
    assert (report["lower"] < report["upper"]).all()
    assert ((report["lower"][:3] < true) & (true < report["upper"][:3])).all()
    assert sum(report["kwh"]) == pytest.approx(house.mains.sum() / 60_000)


def test_named_sources_are_tracked_by_the_known_source_model():
    model = pickle.loads(pickle.dumps(fitted()))
    min(model.sources_, key=lambda source: source.levels[1]).name = "fridge"
    assert "fridge" in model.get_feature_names_out()
    tracker = FactorialHSMM(
        sources=model.sources_, n_chains=1, n_warmup=10, n_draws=10, random_state=0
    )
    estimate = tracker.fit_transform(TOMORROW.mains)
    fridge = estimate[:, list(tracker.get_feature_names_out()).index("fridge")]
    assert disaggregation_accuracy(TOMORROW.submeters[:, :1], fridge[:, None]) > 0.95


def test_durations_tell_apart_two_appliances_of_equal_power():
    house = make_equal_power(random_state=0)
    model = quick(n_warmup=200).fit(house.mains)
    assert model.n_components_ == 2
    assert accuracy(house, model.transform(house.mains)[:, :-1]) > 0.9
    markov = InfiniteFactorialHMM(n_states=2, n_chains=1, n_warmup=60, n_draws=20, random_state=0)
    assert accuracy(house, markov.fit_transform(house.mains)) < 0.8


def test_kilowatts_give_the_same_answer():
    estimate = quick(n_warmup=200).fit_transform(HOUSE.mains / 1000)
    np.testing.assert_allclose(1000 * estimate, fitted().transform(HOUSE.mains), atol=1e-6)


@both_backgrounds
def test_other_sequences_do_not_change_a_prediction(background):
    model, parts = fitted(background), [TOMORROW.mains[:300], HOUSE.mains, TOMORROW.mains[900:]]
    together = model.transform(np.vstack(parts), lengths=[len(part) for part in parts])
    np.testing.assert_array_equal(together, np.vstack([model.transform(part) for part in parts]))


@both_backgrounds
def test_sequences_share_their_sources_and_gaps_are_bridged(background):
    X, truth = (np.vstack([HOUSE[key], TOMORROW[key]]) for key in ("mains", "submeters"))
    X[::17], X[500:800] = np.nan, np.nan
    model = quick(background=background)
    estimate = model.fit_transform(X, groups=np.repeat(["a", "b"], 1440))
    seen = ~np.isnan(X[:, 0])
    assert np.isfinite(estimate).all()
    assert disaggregation_accuracy(truth[seen], estimate[seen], match=True) > 0.95


def test_signed_levels_in_several_channels():
    levels = np.array([[3.0, -2.0, 0.0], [-1.0, -4.0, 2.0]])
    states = HOUSE.states[:, :2]
    X = np.random.default_rng(0).normal(states @ levels + [1, 0, -5], [0.3, 0.6, 0.3])
    model = quick(background="constant", positive=False, n_warmup=150).fit(X)
    assert model.n_components_ == 2
    found = sorted(np.abs(source.levels[1]).tolist() for source in model.sources_)
    np.testing.assert_allclose(found, np.abs(levels[::-1]), atol=0.15)
    np.testing.assert_allclose(model.noise_std_, [0.3, 0.6, 0.3], rtol=0.1)


@both_backgrounds
@pytest.mark.filterwarnings("ignore:The reading")
def test_one_glitch_does_not_hide_the_appliances(background):
    X = np.vstack([HOUSE.mains, [[2.0**32]], TOMORROW.mains])
    estimate = quick(background=background, n_warmup=150).fit_transform(X)
    assert accuracy(HOUSE, estimate[:1440]) > 0.9


def test_drift_in_two_channels():
    reactive = HOUSE.submeters @ [0.6, 0.2, 0.05] + np.random.default_rng(0).normal(0, 2, 1440)
    estimate = quick().fit_transform(np.column_stack([HOUSE.mains, reactive]))
    assert accuracy(HOUSE, estimate[:, ::2]) > 0.95


@both_backgrounds
def test_simulated_readings_resemble_the_data_and_score_above_shuffled_ones(background):
    model = fitted(background)
    X, states = model.sample(5000, random_state=0)
    assert states.shape == (5000, model.n_components_)
    assert X.mean() == pytest.approx(HOUSE.mains.mean(), rel=0.25)
    day = TOMORROW.mains[:300]
    assert model.score(day) > model.score(np.random.default_rng(0).permutation(day))


@both_backgrounds
@pytest.mark.parametrize(
    "X",
    [np.random.default_rng(0).normal(100, 5, (800, 1)), np.full((800, 1), 7.0), np.zeros((800, 2))],
    ids=["noise", "constant", "zeros"],
)
def test_featureless_data_give_no_sources_and_every_method_works(X, background):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = quick(background=background, n_warmup=40, n_draws=60).fit(X)
    assert model.sources_ == []
    for rows in (X, X[:50] + 1, X[:1], X[:30] * np.nan):
        assert model.predict(rows).shape == (len(rows), 0)
        np.testing.assert_allclose(
            model.transform(rows), np.where(rows == rows, rows, model.offset_)
        )
        assert np.isfinite(model.score(rows))
    assert model.sample_posterior(X, n_draws=3)["states"].shape == (2, 3, 800, 0)
    assert list(model.energy_report(X, period=60)["source"]) == ["unexplained"]
    assert model.sample(5)[0].shape == (5, X.shape[1])
    assert "n_components" in model.posterior_.summary()["name"]


def test_reaching_the_limit_on_sources_warns():
    with pytest.warns(ConvergenceWarning, match="max_components=1"):
        model = quick(max_components=1, n_warmup=20).fit(HOUSE.mains)
    assert model.posterior_["n_components"].max() == 1


def test_chains_that_disagree_warn_and_name_the_sources():
    model = quick(n_chains=4, n_warmup=0, n_draws=3)
    with pytest.warns(ConvergenceWarning, match=r"disagree.*of the energy.*that of source\d"):
        model.fit(make_household(random_state=0).mains)
    assert model.monte_carlo_error_["energy"] > 0.05
    assert fitted().monte_carlo_error_["energy"] < 0.01


def test_states_that_a_source_lacks_are_nan():
    posterior = fitted().posterior_
    exists = np.arange(posterior["levels"].shape[3]) < posterior["n_states"][..., None]
    np.testing.assert_array_equal(np.isfinite(posterior["levels"][..., 0]), exists)
    assert not exists.all()


@pytest.mark.parametrize(
    ("settings", "n_features", "message"),
    [
        ({"positive": False}, 1, "background='constant'"),
        ({}, 17, "at most 16 features"),
        ({"max_states": 9}, 1, "max_states"),
        ({"max_components": 1001}, 1, "max_components"),
        ({"block_size": 8, "radius": 4}, 1, "Lower radius"),
        ({"radius": [1, 0]}, 1, "radius"),
    ],
)
def test_bad_settings_are_refused(settings, n_features, message):
    with pytest.raises(ValueError, match=message):
        quick(**settings).fit(np.ones((20, n_features)))


def test_blocks_absorb_ramps_and_inrushes_but_keep_brief_loads():
    readings = [0, 0, 0.6, 1, 1, 0, 0, 5, 1, 1, 0, 0, 9, 0, 0, *[np.nan] * 11, 0, np.nan, 0]
    blocks = DriftBackground.of(
        np.array(readings)[:, None], np.array([0, 29]), np.zeros(1), Constants()
    )
    assert blocks.edges.tolist() == [0, 2, 5, 7, 10, 12, 13, 15, 26, 29]
    assert blocks.medians[:, 0].tolist() == [0, 1, 0, 1, 0, 9, 0, 0, 0]
    assert np.flatnonzero(blocks.fresh).tolist() == [0, 7, 8]
    assert np.flatnonzero(np.isinf(blocks.noise_variance)).tolist() == [7]


def test_a_load_that_is_always_on_belongs_to_the_offset():
    paths = np.array([[1, 1, 0, 1], [2, 1, 0, 2], [0, 1, 1, 0]], dtype=np.int16)
    levels = np.array([[0, 5, 0], [0, 9, 2], [0, 4, 0]], dtype=float)[:, :, None]
    sources = SourceSet(np.arange(5), paths, levels, np.array([2, 3, 2]))
    grounded, load = sources.grounded(seen=np.array([True, True, False, True]))
    assert load.tolist() == [7]
    assert grounded.contributions()[..., 0].tolist() == [[0, 4, 4, 0], [0, 7, 0, 0]]


@pytest.mark.parametrize("n_sources", [0, 3])
def test_runs_are_those_of_the_states(n_sources):
    paths = np.random.default_rng(0).integers(0, 2, (n_sources, 9)).astype(np.int16)
    sources = SourceSet(
        np.arange(10) ** 3, paths, np.zeros((n_sources, 2, 1)), np.full(n_sources, 2)
    )
    np.testing.assert_array_equal(sources.runs().expand(), sources.states())


@both_backgrounds
def test_decoding_does_not_depend_on_the_threads(background):
    threaded = pickle.loads(pickle.dumps(fitted(background))).set_params(n_jobs=2)
    X = TOMORROW.mains[:200]
    np.testing.assert_array_equal(threaded.transform(X), fitted(background).transform(X))


def test_sources_that_share_a_level_are_dropped_together():
    paths = np.array([[1, 2], [0, 1], [1, 0]], dtype=np.int16)
    levels = np.array([[0, 120, 660], [0, 122, 0], [0, 2000, 121]], dtype=float)[:, :, None]
    sources = SourceSet(np.arange(3), paths, levels, np.array([3, 2, 3]))
    assert sources.sharing_a_level([1], 0.05) == [0, 1]
    assert sources.sharing_a_level([], 0.05) == []


def test_energy_intervals_widen_with_the_looseness_but_not_past_the_meter():
    kwh = np.array([1.0, 5, 4, 0, 2, 1])  # two days of two sources and the rest
    report = Table(kwh=kwh, lower=0.99 * kwh, upper=1.01 * kwh)
    loose, tight = (widened(report, 2, looseness, 0.95) for looseness in (1, 0.1))
    np.testing.assert_allclose(loose["lower"], [0.64, 3.19, 0, 0, 1.28, 0], atol=0.01)
    np.testing.assert_allclose(loose["upper"], [6.8, 10, 6.17, 0, 3, 1.72], atol=0.01)
    np.testing.assert_allclose([tight["lower"][0], tight["upper"][0]], [0.96, 1.21], atol=0.01)
