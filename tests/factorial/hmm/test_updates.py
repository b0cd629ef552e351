"""Sweeps that alternate with redrawing the readings recover the prior."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skhamming import FactorialHMMSampler, Source
from skhamming._sequence.markov import leaving_rates, stationary
from skhamming.factorial._hmm.model import Signal
from skhamming.factorial._hmm.plan import Plan
from skhamming.factorial._hmm.prior import build_prior
from skhamming.factorial._hmm.sampler import FactorialSampler, Problem
from tests.proofs import ProofError, assert_recovers_prior

BOUNDS = np.array([0, 2, 3, 4])
CASES = {
    "gaussian": {},
    "student with state noise": {"degrees_of_freedom": 2.0, "state_noise": True},
    "non-negative with learned starts": {"positive": True, "learns_start": True},
}


def make_prior(**options):
    sources = [Source(n_states=3), Source([0.5, 1], level_std=[0, 1], durations=4, duration_std=3)]
    defaults = {"degrees_of_freedom": np.inf, "state_noise": False, "positive": False}
    options = defaults | {"learns_start": False, "noise_std": None, "offset": None} | options
    prior = build_prior(np.array([[-1.0], [1.0]]), sources, **options)
    least = np.full(1, 0.8 * options["state_noise"])
    return replace(prior, noise_shape=3.0, noise_scale=np.full(1, 4.0), least_noise_variance=least)


def draw_prior(prior, rng):
    centre, valid, identity = prior.centre, prior.centre.valid, np.eye(3)
    levels = rng.normal(centre.levels, prior.level_std)
    while prior.positive and (levels < 0).any():
        levels = np.where(levels < 0, rng.normal(centre.levels, prior.level_std), levels)
    noise = 0
    while noise <= prior.least_noise_variance:
        noise = 4 / rng.gamma(3, size=1)
    rates = rng.beta(*np.where(valid, prior.leaving, 1))[:, :, None]
    jumps = rng.exponential(size=(2, 3, 3)) * (1 - identity) * valid[:, None, :]
    transitions = rates * jumps / jumps.sum(axis=2, keepdims=True) + (1 - rates) * identity
    transitions = np.where(valid[:, :, None], transitions, centre.transitions)
    start = rng.exponential(size=(2, 3)) if prior.learns_start.any() else stationary(transitions)
    return replace(
        centre,
        levels=levels,
        offset=rng.normal(centre.offset, prior.offset_std),
        noise_variance=noise,
        variances=prior.learns_variances[:, :, None] * 4 / rng.gamma(3, size=levels.shape),
        transitions=transitions,
        start=start * valid / np.sum(start * valid, axis=1, keepdims=True),
    )


def draw_data(parameters, rng):
    states = np.concatenate([parameters.draw_states(n, rng) for n in np.diff(BOUNDS)])
    X = parameters.draw_readings(states, rng)
    X[1] = np.nan
    return states, X


def statistics(parameters, states, X):
    errors = (X - parameters.mean(states)) ** 2 / parameters.variance(states)
    values = np.r_[parameters.levels[[0, 0, 1], [1, 2, 1], 0], parameters.offset]
    firsts = parameters.start[[0, 1], states[BOUNDS[:-1]]]
    long_run = np.linalg.matrix_power(parameters.transitions, 64)
    return np.r_[
        values,
        values**2,
        np.log(parameters.noise_variance),
        np.log1p(parameters.variances[:, 1, 0]),
        leaving_rates(parameters.transitions)[:, 0],
        parameters.transitions[0, 1, 2],
        firsts.mean(axis=0),
        long_run[[0, 1], 0, states[BOUNDS[:-1]]].mean(axis=0),
        np.mean(states == 1),
        np.nanmean(np.log1p(errors)),
    ]


def prove(prior, joint_update=False, n_draws=500, n_sweeps=2, planted=lambda prior: prior):
    """Start from the prior, so that no warm-up is needed, and compare each start with its end."""
    rng, changes = np.random.default_rng(0), []
    plan, used = Plan("hamming", (3, 2), (1,)), planted(prior)
    restarts = np.isin(np.arange(4), BOUNDS).astype(np.uint8)
    for _ in range(n_draws):
        parameters = draw_prior(prior, rng)
        states, X = draw_data(parameters, rng)
        before = statistics(parameters, states, X)
        problem = Problem(Signal(X, restarts, np.arange(0)), used, plan, "auto", joint_update)
        sampler = FactorialSampler(problem, rng)
        sampler.parameters, sampler.states = parameters, states
        for sweep in range(n_sweeps):
            if sweep:
                X[:] = sampler.parameters.draw_readings(sampler.states, rng) + 0 * X
            sampler.step(None)
        changes.append(statistics(sampler.parameters, sampler.states, X) - before)
    assert_recovers_prior(changes, np.zeros(len(before)))
    return np.array(changes)


@pytest.fixture
def joint_alone(monkeypatch):
    monkeypatch.setattr(FactorialSampler, "_update_parameters", lambda _: None)


@pytest.mark.parametrize("case", CASES)
def test_updates_recover_the_prior(case):
    changes = prove(make_prior(**CASES[case]))
    assert (changes[:, :9] != 0).mean() > 0.99


def wrong_by(factor, name):
    """Return a change of the prior that makes one kind of update wrong by this factor."""
    tilt = np.array([factor, 1 / factor])[:, None, None] if name == "leaving" else factor
    return lambda prior: replace(prior, **{name: getattr(prior, name) * tilt})


TILTED = [
    ("gaussian", "level_std"),
    ("gaussian", "noise_scale"),
    ("gaussian", "leaving"),
    ("student with state noise", "noise_scale"),
    ("non-negative with learned starts", "level_std"),
]


@pytest.mark.parametrize(("case", "name"), TILTED)
def test_a_prior_wrong_by_half_is_caught(case, name):
    with pytest.raises(ProofError):
        prove(make_prior(**CASES[case]), planted=wrong_by(1.5, name))


@pytest.mark.parametrize("change", [{"is_stationary": np.zeros(2, bool)}, {"positive": True}])
def test_a_wrong_constraint_is_caught(change):
    with pytest.raises(ProofError):
        prove(make_prior(), planted=lambda prior: replace(prior, **change))


def test_joint_update_recovers_the_prior(joint_alone):
    prior = make_prior(positive=True, state_noise=True)
    changes = prove(prior, joint_update=True, n_draws=300, n_sweeps=6)
    assert (changes[:, :9] != 0).mean(axis=0).min() > 0.1


def test_a_joint_update_wrong_by_half_is_caught(joint_alone):
    prior = make_prior(offset=np.zeros(1))
    prior = replace(prior, level_std=0 * prior.level_std)  # so that every proposal is of the noise
    with pytest.raises(ProofError):
        prove(prior, True, n_draws=400, n_sweeps=6, planted=wrong_by(1.5, "noise_scale"))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_updates_recover_the_prior_at_length(case):
    prove(make_prior(**CASES[case]), joint_update=True, n_draws=4000, n_sweeps=4)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "name"), TILTED)
def test_a_prior_wrong_by_15_percent_is_caught(case, name):
    with pytest.raises(ProofError):
        prove(make_prior(**CASES[case]), True, 4000, 4, planted=wrong_by(1.15, name))


@given(seed=st.integers(0, 1000), size=st.integers(2, 5), n_absorbing=st.integers(0, 2))
def test_a_stationary_start_follows_the_drawn_transitions(seed, size, n_absorbing):
    durations = np.r_[np.full(n_absorbing, np.inf), np.full(size + 1 - n_absorbing, 5.0)]
    source = Source(np.arange(size + 1), durations=durations, duration_std=3)
    model = FactorialHMMSampler(sources=[source], noise_std=1, n_chains=1, n_warmup=0, n_draws=3)
    posterior = model.set_params(random_state=seed).fit(np.zeros((3, 1))).posterior_
    assert_allclose(posterior["start"], stationary(posterior["transitions"]), atol=1e-12)


def test_levels_that_always_coincide_share_their_exact_sum():
    states = np.repeat([[0, 0], [1, 1]], 50, axis=0)
    model = FactorialHMMSampler(noise_std=1e-6, init=states, n_chains=1, n_draws=20, random_state=0)
    levels = model.set_params(positive=True, offset=0).fit(1e4 * states[:, :1]).posterior_["levels"]
    assert_allclose(levels.sum(axis=(2, 3, 4)), 1e4, atol=1e-4)


def test_a_duration_prior_has_the_given_mean_and_spread():
    a, b = make_prior().leaving[:, 1, 0]
    mean = (a + b - 1) / (a - 1)
    assert_allclose([mean, mean * (a + b - 2) / (a - 2) - mean**2], [4, 3**2])
