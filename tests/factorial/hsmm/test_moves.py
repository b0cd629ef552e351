"""Prior recovery of FactorialHSMM's parameter updates.

A move whose ratio is wrong by some factor weighs a region by that factor. So each proof must fail
against a prior that is tilted in that way, once for each variable that a move draws.
"""

from dataclasses import replace

import numpy as np
import pytest

from skhamming import Source
from skhamming._sequence.validation import Sequences
from skhamming.factorial._hsmm import constant, drift, sampler
from skhamming.factorial._hsmm.model import Parameters, Priors, level_sum
from skhamming.factorial._hsmm.sampler import Problem, SubsetSampler
from skhamming.factorial._hsmm.simulate import draw_path
from tests.proofs import ProofError, assert_recovers_prior

BOUNDS = np.array([0, 5, 8])
FURTHER = Source([1], level_std=1, noise_std=1, durations=3, duration_std=1.5, duration_shapes=2)
SOURCES = [
    Source([0, 2], level_std=[0, 1], noise_std=[0.5, 1.5], durations=[3, 4], duration_std=[2, 0]),
    Source([0], noise_std=1, durations=2, duration_std=0.5, duration_shapes=3, further=FURTHER),
]
PRIORS = Priors.of(SOURCES, 3, np.ones(1))
NOISE_PRIOR, OFFSET_SPREAD = (0.3, 0.4), 0.7

CONSTANTS = drift.Constants()


def assert_proves(chain, prior, regions, error):
    """The last statistics tell whether a draw lies in each of the named regions."""
    chain, prior = np.array(chain, dtype=float), np.array(prior, dtype=float)
    assert_recovers_prior(chain, prior)
    spared = np.arange(len(prior)) % 100 < 100 / error
    for inside in prior.T[-len(regions) :]:
        with pytest.raises(ProofError):
            assert_recovers_prior(chain, prior[spared | (inside == 1)])


def lengths(quick, slow):
    slow = pytest.param(slow, 1.15, marks=pytest.mark.slow)
    return pytest.mark.parametrize(("n_sweeps", "error"), [(quick, 1.5), slow])


def beta_prior(priors, shapes):
    """Return (a, b) of the rates' priors, whose log odds have about the durations' spread."""
    rates = shapes / (shapes + priors.durations - 1)
    spreads = np.where(priors.duration_spread > 0, priors.duration_spread, 1)
    return np.array([1 / (1 - rates), 1 / rates]) / spreads**2


REGIONS = ["level", "duration", "shape", "jumps", "noise", "offset", "paths"]


def statistics(states, parameters, background):
    levels, rates = parameters.levels[:, :, 0], 1 / parameters.durations
    noise, offset = np.log(background["noise_std"][0]), background["offset"][0]
    moved, jumps = states[:, 1:] != states[:, :-1], parameters.jumps[1]
    return [
        *(levels[0, 1], levels[0, 1] ** 2, levels[1, 2], levels[1, 1] ** 2),
        *(rates[0, 0], rates[1, 0], rates[1, 1], *parameters.shapes[0, :2]),
        *(jumps[0, 1] ** 2, jumps[1, 0] ** 2, noise, offset**2),
        *(states == 0).sum(axis=1),
        (jumps[states[1, :4], states[1, 1:5]] - 0.5 * moved[1, :4]).sum(),
        *moved.sum(axis=1),
        *(levels[0, 1] > 2, rates[1, 0] > 0.5, parameters.shapes[0, 0] > 2, jumps[0, 1] > 0.5),
        *(noise > NOISE_PRIOR[0], offset > 0, moved[1, 1]),
    ]


def draw_parameters(rng):
    shapes = np.where(PRIORS.shapes > 0, PRIORS.shapes, rng.integers(1, 5, (2, 3)))
    rates = rng.beta(*beta_prior(PRIORS, shapes))
    learned = 1 + shapes * (1 - rates) / rates.clip(1e-9)
    weights, jumps = rng.dirichlet(np.full(3, 4 / 3)), PRIORS.jumps.copy()
    for state, others in enumerate(~np.eye(3, dtype=bool)):
        jumps[1, state, others] = rng.dirichlet(4 * weights[others])
    durations = np.where(PRIORS.duration_spread > 0, learned, PRIORS.durations)
    return Parameters(rng.normal(PRIORS.levels, PRIORS.level_std), durations, shapes, jumps)


def ancestral(n_draws):
    rng, rows = np.random.default_rng(0), []
    for _ in range(n_draws):
        parameters = draw_parameters(rng)
        drawn = replace(PRIORS, **vars(parameters))
        states = np.array(
            [np.r_[draw_path(drawn, k, 5, rng), draw_path(drawn, k, 3, rng)] for k in (0, 1)]
        )
        background = {
            "noise_std": rng.lognormal(*NOISE_PRIOR, 1),
            "offset": rng.normal(0, OFFSET_SPREAD, 1),
        }
        rows.append(statistics(states, parameters, background))
    return np.array(rows)


@lengths(12_000, 200_000)
def test_constant_model_recovers_its_prior(n_sweeps, error, monkeypatch):
    monkeypatch.setattr(constant, "NOISE_PRIOR", NOISE_PRIOR)
    monkeypatch.setattr(constant, "OFFSET_SPREAD", OFFSET_SPREAD)
    rng, X, rows = np.random.default_rng(1), np.zeros((8, 1)), []
    background = constant.Constant(X, np.ones(1), np.zeros(1), None, None)
    problem = Problem(Sequences(X, BOUNDS), background, background, PRIORS, np.full(8, 0.6))
    chain = SubsetSampler(problem, rng)
    chain.begin(np.zeros((2, 8), dtype=np.int16))
    for noise in rng.standard_normal((n_sweeps + 100, 8, 1)):
        mean = level_sum(chain.parameters.levels, chain.states) + chain.background["offset"]
        variance = level_sum(PRIORS.noise_std**2, chain.states) + chain.background["noise_std"] ** 2
        X[:] = mean + noise * np.sqrt(variance)
        X[3] = np.nan
        chain.step(None)
        rows.append(statistics(chain.states, chain.parameters, chain.background))
    assert_proves(rows[100:], ancestral(n_sweeps // 5), REGIONS, error)


@lengths(15_000, 200_000)
def test_learned_concentrations_recover_their_prior(n_sweeps, error, monkeypatch):
    def statistics(concentrations, weights, row):
        logs, spread = np.log(concentrations).T, (row - weights[:, 1] / weights[:, 1:].sum(1)) ** 2
        evenness = (weights**2).sum(axis=1)
        moments = [*logs, *logs**2, row**2, spread * logs[0], evenness * logs[1]]
        return np.column_stack([*moments, concentrations > medians])

    gammas, medians = np.array([[3.0, 1.0], [6.0, 1.0]]), [2.7, 5.7]
    monkeypatch.setattr(sampler, "_GAMMA_PRIORS", gammas)
    rng, X = np.random.default_rng(0), np.full((16, 1), np.nan)
    priors = Priors.of([Source([0, 1, 2], durations=1.5, duration_shapes=1)], 3, np.ones(1))
    unseen = constant.Constant(X, np.ones(1), np.zeros(1), np.zeros(1), np.ones(1))
    problem = Problem(Sequences(X, np.array([0, 16])), unseen, unseen, priors, np.ones(16))
    chain, rows = SubsetSampler(replace(problem, concentrations=np.nan), rng), []
    chain.start()
    for _ in range(n_sweeps):
        chain.warm_up(np.ones(4))
        rows.append(
            [*chain.concentrations[0], *chain.state_weights[0], chain.parameters.jumps[0, 0, 1]]
        )
    concentrations = rng.gamma(gammas[:, 0], size=(4 * n_sweeps, 2))
    weights = rng.gamma(concentrations[:, [1, 1, 1]] / 3)
    weights /= weights.sum(axis=1, keepdims=True)
    row = rng.beta(*(concentrations[:, :1] * weights[:, 1:]).T)
    rows = np.array(rows)
    drawn = statistics(rows[:, :2], rows[:, 2:5], rows[:, 5])
    assert_proves(drawn, statistics(concentrations, weights, row), ["rows", "top level"], error)


@lengths(4000, 50_000)
def test_step_weights_recover_their_prior(n_sweeps, error):
    def statistics(weights):
        quiet, busy = weights[:, 0], weights[:, 3]
        return np.c_[quiet, busy, (quiet**2).sum(1), (busy**2).sum(1), busy[:, :5].sum(1) > 0.5]

    rng, rows = np.random.default_rng(0), []
    priors = Priors.of([Source([0, 1], durations=2, noise_std=0.05)], 2, np.ones(1))
    readings = Sequences(np.array([[0.0], [0], [1], [1], [0], [0]]), np.array([0, 6]))
    model = drift.Drift.of(readings, priors, np.ones(1), 0.0, 0.1, CONSTANTS)
    chain = SubsetSampler(Problem(readings, model, model, priors, np.ones(6)), rng)
    chain.begin(np.array([[0, 0, 1, 1, 0, 0]], dtype=np.int16))
    weights, sizes = chain.background["step_weights"], np.diff(readings.X[:, 0])
    for _ in range(n_sweeps):
        components = (weights[model.contexts[1:]].cumsum(axis=1) > rng.random((5, 1))).argmax(1)
        own = 2 * 0.05**2 + (rng.random(5) < CONSTANTS.outlying) * CONSTANTS.outlying_spread**2
        variances = np.take(CONSTANTS.step_variances, components) + own * sizes**2
        model.steps[1:, 0] = rng.normal(sizes, np.sqrt(variances))
        chain.scratch.clear()
        chain.sweeps.update_parameters(rng)
        rows.append(weights.copy())
    prior = rng.dirichlet(np.ones(10), (4 * n_sweeps, 4))
    assert_proves(statistics(np.array(rows)), statistics(prior), ["weights"], error)
