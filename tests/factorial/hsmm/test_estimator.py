"""FactorialHSMM as its users meet it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

from skhamming import FactorialHSMM, Source
from skhamming._mcmc.compact import Runs
from skhamming.datasets import make_household
from skhamming.factorial import appliance_priors
from skhamming.factorial._hsmm.model import Priors
from skhamming.factorial._hsmm.summary import align
from skhamming.metrics import disaggregation_accuracy
from tests.proofs import SEQUENCE_EXEMPTIONS

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
both_backgrounds = pytest.mark.parametrize("background", ["drift", "constant"])

CLEAN = make_household(appliances=["fridge", "lighting", "furnace"], random_state=0)
BUSY = make_household(n_days=3, background=300, random_state=1)
SUBMETERS = pd.DataFrame(BUSY.submeters, columns=BUSY.names)


def quick(sources=None, **options):
    short = {
        "n_chains": 2,
        "n_warmup": 12,
        "n_draws": 16,
        "random_state": 0,
        "learn_evidence": False,
    }
    return FactorialHSMM(sources=sources, **short | options)


def accuracy(model, X=CLEAN.mains, true=CLEAN.submeters, **options):
    return disaggregation_accuracy(true, model.fit_transform(X)[:, :-1], **options)


@pytest.fixture(scope="module")
def trained():
    return quick().fit(BUSY.mains[:2880], submeters=SUBMETERS[:2880])


@parametrize_with_checks(
    [FactorialHSMM(n_chains=1, n_warmup=1, n_draws=2, sources=None)],
    expected_failed_checks=lambda estimator: SEQUENCE_EXEMPTIONS,
)
def test_scikit_learn(estimator, check, monkeypatch):
    monkeypatch.setattr("skhamming.factorial._hsmm.sampler.SCOUT_SWEEPS", 1)
    check(estimator)


def test_tracks_a_new_day(trained):
    estimate = trained.transform(BUSY.mains[2880:])
    assert trained.get_feature_names_out().tolist() == [*BUSY.names, "background"]
    assert disaggregation_accuracy(BUSY.submeters[2880:], estimate[:, :-1]) > 0.95
    assert_allclose(estimate.sum(axis=1), BUSY.mains[2880:, 0])


def test_defaults_do_not_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = FactorialHSMM(random_state=0).fit(
            BUSY.mains[:1440], submeters=SUBMETERS.iloc[:1440, ::4]
        )
    assert model.posterior_["mean_power"].shape == (4, 80, 2, 1)
    assert model.monte_carlo_error_["energy"] < 0.05


def test_the_predicted_change_is_that_between_seeds():
    X = BUSY.mains[:1440] + np.random.default_rng(0).normal(0, 60, (1440, 1))
    models = [FactorialHSMM(sources=CLEAN.sources, n_draws=32, random_state=s) for s in (0, 1)]
    one, other = (model.fit_transform(X)[:, :-1] for model in models)
    seen = np.abs(one - other).sum() / (one + other).sum()
    assert all(seen / 2 < model.monte_carlo_error_["energy"] < 2 * seen for model in models)


def test_chains_that_disagree_warn():
    with pytest.warns(
        ConvergenceWarning, match="another seed would move .* of source[01].*tighter priors"
    ):
        quick(n_components=2, n_chains=4).fit(BUSY.mains[:1000])


@both_backgrounds
@pytest.mark.parametrize(
    "options", [{}, {"duration": "geometric"}, {"changepoints": "auto"}], ids=str
)
def test_known_sources(background, options):
    assert accuracy(quick(CLEAN.sources, background=background, **options)) > 0.97


def test_given_changepoints_confine_the_fit():
    model = quick(CLEAN.sources, changepoints=[100, 700]).fit(CLEAN.mains)
    switched = np.diff(model.posterior_["states"], axis=2).any(axis=(0, 1, 3))
    assert set(np.flatnonzero(switched) + 1) <= {100, 700}


@both_backgrounds
def test_kilowatts_give_the_same_states(background):
    watts, kilowatts = (
        quick(background=background)
        .fit(CLEAN.mains / unit, submeters=CLEAN.submeters / unit)
        .predict(CLEAN.mains / unit)
        for unit in (1, 1000)
    )
    assert_array_equal(watts, kilowatts)


@both_backgrounds
def test_rough_priors_adapt(background):
    further = Source.from_minutes([300], 80, period=60, level_std=200, minutes_std=60)
    sources = [
        Source.from_minutes([0, 100], [50, 15], period=60, level_std=[0, 30], minutes_std=[20, 8]),
        Source.from_minutes([0], 200, period=60, minutes_std=100, further=further),
        CLEAN.sources[2],
    ]
    model = quick(sources, background=background, max_states=3)
    assert accuracy(model) > 0.95
    assert_allclose(model.sources_[0].levels, [0, 120], atol=4)
    assert_allclose(model.sources_[0].durations, [35, 20], rtol=0.2)
    assert_allclose(model.sources_[1].levels, [0, 190, 410], atol=12)
    assert_array_equal(model.sources_[2].levels, CLEAN.sources[2].levels)
    assert accuracy(quick(model.sources_, background=background)) > 0.95


def test_concentrations_are_given_or_learned_for_each_source():
    lighting = Source([0, 190, 410], durations=80)
    sources = [CLEAN.sources[0], lighting, CLEAN.sources[2]]
    model = quick(sources, concentration=[1, 1e6, 1], top_concentration=None).fit(CLEAN.mains)
    assert (model.posterior_["concentration"][..., 1] == 1e6).all()
    assert model.posterior_["top_concentration"][..., 1].std() > 0
    free = quick(sources, concentration=0.1).fit(CLEAN.mains)
    assert free.sources_[1].jumps[0, 1] > 0.9 > model.sources_[1].jumps[0, 1]


def test_presets_find_the_fridge():
    priors = {source.name: source for source in appliance_priors(60)}
    model = quick([priors[name] for name in ("refrigerator", "lighting", "furnace")], n_chains=1)
    assert accuracy(model) > 0.9


@both_backgrounds
def test_unknown_sources_come_largest_first(background):
    house = make_household(appliances=["furnace", "fridge"], random_state=0)
    model = quick(background=background)
    assert accuracy(model, house.mains, house.submeters) > 0.97
    best = model.posterior_["log_joint"].mean(axis=1).argmax()
    assert_allclose(model.posterior_["levels"][best, :, :, 1, 0].mean(0), [660, 120], rtol=0.05)
    assert_allclose([source.levels[1] for source in model.sources_], [660, 120], rtol=0.05)


def test_alignment_undoes_swaps_and_flips():
    priors = Priors.of([Source(n_states=2)] * 2, 2, np.ones(1))
    states = np.array([[0, 1], [1, 1], [0, 0], [0, 0]], dtype=np.int16)

    def draw(levels, offset, states):
        return {
            "levels": np.array(levels, dtype=float)[:, :, None],
            "offset": np.array([offset]),
            "occupancy": np.c_[1 - states.mean(axis=0), states.mean(axis=0)],
            "states": Runs.encode(states),
            "log_joint": 0.0,
        }

    plain = draw([[0, 600], [0, 100]], 5.0, states)
    flipped = draw([[0, -100], [0, 600]], 105.0, np.c_[1 - states[:, 1], states[:, 0]])
    for (aligned,) in align([[flipped], [plain]], priors, free_offset=True):
        assert_array_equal(aligned["states"].expand(), states)
        for name in ("levels", "offset", "occupancy"):
            assert_allclose(aligned[name], plain[name])


def test_an_offset_is_learned_on_request():
    model = quick(CLEAN.sources, background="constant", offset="learn").fit(CLEAN.mains + 70)
    assert model.posterior_["offset"].mean() == pytest.approx(70, abs=1)
    assert model.posterior_["noise_std"].mean() == pytest.approx(5, abs=0.5)


def test_reactive_power_tells_equal_loads_apart():
    rng = np.random.default_rng(0)
    on = rng.integers(2, size=(30, 2)).repeat(20, axis=0)
    on[:, 1] = np.roll(on[:, 1], 10)
    levels = np.array([[200.0, 0], [200, 150]])
    sources = [Source([[0, 0], level], durations=40) for level in levels]
    X = on @ levels + rng.normal(100, 3, (600, 2))
    X[::7, 1] = np.nan
    model = quick(sources).fit(X)
    assert np.mean(model.predict(X) == on) > 0.98
    assert model.transform(X).shape == (600, 6)


def test_solar_export_and_gaps(trained):
    X = BUSY.mains[2880:] - 3000 * np.sin(np.linspace(-1.5, 4.7, 1440)).clip(0)[:, None]
    X[np.random.default_rng(0).random(1440) < 0.1] = X[500:560] = np.nan
    estimate = trained.transform(X)
    assert np.isfinite(estimate).all()
    assert disaggregation_accuracy(BUSY.submeters[2880:], estimate[:, :-1]) > 0.85


@both_backgrounds
def test_an_outlier_does_no_harm(background):
    X = CLEAN.mains.copy()
    X[700] = 1e9
    model = quick(CLEAN.sources, background=background).fit(CLEAN.mains)
    assert np.mean(model.predict(X) == CLEAN.states) > 0.98


@both_backgrounds
@pytest.mark.parametrize("X", [[[5.0]], np.zeros((50, 1)), [[np.nan], [3], [np.nan]]], ids=len)
@pytest.mark.filterwarnings("ignore:The sources' levels")
def test_degenerate_readings(background, X):
    for sources in (None, [Source([0])], CLEAN.sources):
        model = quick(sources, background=background, n_chains=1, n_warmup=1, n_draws=2).fit(X)
        assert np.isfinite(model.transform(X)).all()
        assert np.isfinite(model.score(X))
        assert_allclose(model.predict_proba(np.full((3, 1), np.nan)).sum(axis=2), 1)


def test_an_appliance_that_never_switches_stays_off():
    model = quick().fit(CLEAN.mains, submeters=np.c_[CLEAN.submeters, np.zeros(1440)])
    assert not model.transform(CLEAN.mains)[:, 3].any()


def test_a_short_sequence_uses_the_fitted_floor():
    model = quick(CLEAN.sources[2:], n_draws=100).fit(CLEAN.submeters[:, 2:] + 50)
    on = model.predict_proba(np.full((15, 1), 710))[:, 0, 1]
    assert on.mean() > 0.05  # above its own floor, the furnace would have no room at all


def test_many_sources_start_well():
    house = make_household(appliances=10, random_state=0)
    assert accuracy(quick(house.sources, n_chains=1), house.mains, house.submeters) > 0.95


def test_sequences_do_not_affect_each_other(trained):
    first, second = BUSY.mains[:300], BUSY.mains[300:500]
    joined = trained.predict_proba(np.r_[second, first], lengths=[200, 300])
    assert_array_equal(joined[200:], trained.predict_proba(first))
    posterior = trained.sample_posterior(np.r_[second, first], lengths=[200, 300], n_draws=3)
    assert posterior["states"].shape == (2, 3, 500, 5)


@both_backgrounds
@pytest.mark.parametrize("learns", [False, True])
def test_short_sequences_decode_as_they_do_alone(background, learns):
    model = quick(background=background, learn_evidence=learns, n_warmup=4, n_draws=8)
    model.fit(BUSY.mains[:500], submeters=BUSY.submeters[:500, :2])
    X = BUSY.mains[500:800] + np.random.default_rng(0).normal(0, 30, (300, 1))
    X[[0, 1, 39, 40, 99, 101, 150]] = np.nan
    lengths = [1, 39, 60, 2, 198]
    parts = np.split(X, np.cumsum(lengths)[:-1])
    alone = np.concatenate([model.transform(rows, summary="mean") for rows in parts])
    model.set_params(n_jobs=2)
    assert_allclose(model.transform(X, summary="mean", lengths=lengths), alone, atol=1e-9)


@both_backgrounds
def test_samples_can_be_decoded_and_score_well(background):
    model = quick(CLEAN.sources, background=background).fit(CLEAN.mains)
    X, states = model.sample(1500, random_state=0)
    assert np.mean(model.predict(X) == states) > 0.95
    assert model.score(X) > model.score(np.random.default_rng(0).permutation(X))


def test_energy_report_adds_up_and_covers(trained):
    index = pd.date_range("2024-03-01", periods=len(BUSY.mains), freq="min")
    X = pd.DataFrame(BUSY.mains, index=index)
    true = np.c_[BUSY.submeters, BUSY.background].reshape(3, 1440, 6).sum(axis=1) / 60_000
    daily, total = (trained.energy_report(X, period=60, by_day=flag) for flag in (True, False))
    assert total["source"].tolist() == [*BUSY.names, "unexplained"]
    assert total["kwh"].sum() == pytest.approx(BUSY.mains.sum() / 60_000)
    assert_allclose(daily["kwh"].reshape(3, 6).sum(axis=0), total["kwh"])
    assert (daily["lower"] <= true.ravel()).all()
    assert (true.ravel() <= daily["upper"]).all()


def test_energy_intervals_carry_the_doubt_about_a_level():
    X = np.tile([0.0, 100], 3).repeat(8)[:, None] + np.random.default_rng(0).normal(0, 5, (48, 1))
    source = Source([0, 100], level_std=[0, 50], durations=8)
    model = quick([source], background="constant", noise_std=5, n_draws=400).fit(X)
    report = model.energy_report(X, period=3600)
    exact = 2 * 1.96 * 5 * np.sqrt(24) / 1000  # the states are certain
    assert report["upper"][0] - report["lower"][0] == pytest.approx(exact, rel=0.2)


def test_intervals_widen_with_the_misfit():
    model = quick(CLEAN.sources).fit(CLEAN.mains)
    wandering = CLEAN.mains + 500 * np.sin(np.linspace(0, 9, 1440))[:, None] ** 2
    narrow, wide = (model.energy_report(X, period=60) for X in (CLEAN.mains, wandering))
    assert ((narrow["upper"] - narrow["lower"])[:3] < 0.25 * narrow["kwh"][:3]).all()
    assert (wide["upper"] - wide["lower"] > 2 * (narrow["upper"] - narrow["lower"])).all()


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({"sources": CLEAN.sources, "n_components": 2}, CLEAN.mains, "at least the 3 sources"),
        ({"sources": CLEAN.sources}, np.ones((5, 2)), "1 feature.*X has 2"),
        ({"sources": CLEAN.sources[:1] * 2}, CLEAN.mains, "named 'fridge'"),
        ({"sources": [[0, 120]]}, CLEAN.mains, "Source objects"),
        ({"sources": [Source(np.arange(65))]}, CLEAN.mains, "up to 64 states"),
        ({"sources": [Source([0, 1], further=Source([2]))] * 99, "max_states": 64}, [[0]], "4000"),
        ({"concentration": [1, 2, 3]}, CLEAN.mains, "each of the 2 sources"),
        ({"noise_std": 5}, CLEAN.mains, "background='constant'"),
        ({}, np.ones((5, 41)), "up to 40 features"),
    ],
)
def test_bad_settings_are_refused(options, X, message):
    with pytest.raises(ValueError, match=message):
        quick(**options).fit(X)
