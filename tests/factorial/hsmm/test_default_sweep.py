"""The whole default sweep: drift, learned factors, and every parameter free.

That model cannot simulate readings. So the posterior of four readings is found by weighing draws
from the prior, with all paths enumerated, in the readings' own unit and with SciPy's densities.
"""

from dataclasses import replace
from functools import cache
from itertools import groupby, pairwise, product

import numpy as np
import pytest
from scipy.stats import nbinom, norm

from skhamming._sequence.validation import Sequences
from skhamming.factorial._hsmm import drift
from skhamming.factorial._hsmm.model import Parameters
from skhamming.factorial._hsmm.sampler import Problem, SubsetSampler
from tests.factorial.hsmm import test_moves
from tests.proofs import ProofError, assert_recovers_prior

GAINS, UNIT = np.array([1.5, 0.8]), 5.0
PRIORS = replace(test_moves.PRIORS, gains=GAINS[:, None])
READINGS = Sequences(np.array([[1.0], [5.0], [5.5], [2.0]]), np.array([0, 4]))
CONSTANTS = drift.Constants(step_variances=tuple(np.geomspace(0.1, 1, 10) ** 2), classes=())
FACTORS = drift.Factors(
    np.random.default_rng(0).normal(0, 0.5, (2, 4, 3)).astype(np.float32),
    np.random.default_rng(1).normal(0.5, 0.5, (2, 4)).astype(np.float32),
)
MODEL = drift.Drift.of(READINGS, PRIORS, np.array([UNIT]), 0.0, 0.1, CONSTANTS, FACTORS)
PATHS = [np.array(list(product(range(n), repeat=4))) for n in (2, 3)]


def statistics(states, parameters, weights):
    levels, rates = parameters.levels[:, :, 0], 1 / parameters.durations
    return [
        *(levels[0, 1], (levels[0, 1] - 2) ** 2, levels[1, 1], (levels[1, 2] - 1) ** 2),
        *(rates[0, 0], rates[1, 0], rates[1, 1], *parameters.shapes[0, :2]),
        *(parameters.jumps[1, 0, 1] ** 2, weights[:5].sum()),
        *(states == 0).mean(axis=1),
        *(np.diff(states) != 0).sum(axis=1),
    ]


def path_weights(source, drawn):
    """Return each draw's prior probability of each path, times the learned factors."""
    rates = drawn.shapes[:, source] / (drawn.shapes[:, source] + drawn.durations[:, source] - 1)
    law = np.arange(4)[:, None, None], drawn.shapes[:, source], rates
    ended, lasting = nbinom.pmf(*law), nbinom.sf(law[0] - 1, *law[1:])
    weights = []
    for path in PATHS[source]:
        runs = [(state, len(list(run)) - 1) for state, run in groupby(path)]
        weight = PRIORS.start[source, path[0]] * lasting[runs[-1][1], :, runs[-1][0]]
        for (state, extra), (following, _) in pairwise(runs):
            weight = weight * ended[extra, :, state] * drawn.jumps[:, source, state, following]
        logs = FACTORS.states[source, range(4), path].sum()
        weights.append(weight * np.exp(logs + FACTORS.switches[source, 1:] @ (np.diff(path) != 0)))
    return np.transpose(weights)


def likelihoods(levels, weights):
    """Return each draw's likelihood of each pair of paths."""
    shown, joint = levels[..., 0] * GAINS[:, None], np.indices((2, 3)).reshape(2, 6)
    own = np.stack([shown[:, k, joint[k]] for k in (0, 1)])
    excess = own.sum(axis=0)[:, None] - UNIT * MODEL.rooms[:, None]
    above = (1 + (excess * MODEL.scales[:, None] / UNIT) ** 2) ** -2
    below = (1 + (excess / UNIT / CONSTANTS.pull_scale) ** 2) ** -MODEL.pull
    held = np.where(excess > 0, above, below)
    sizes = own[:, :, None] - own[..., None]
    noise = sum(
        PRIORS.step_std[k, joint[k, :, None], joint[k], 0] ** 2 * (joint[k, :, None] != joint[k])
        for k in (0, 1)
    )
    steps, moved = np.diff(READINGS.X[:, 0])[:, None, None, None], 0
    terms = product(enumerate(CONSTANTS.step_variances), [(0.8, 0), (0.2, 0.3)])
    for (component, variance), (share, outlying) in terms:
        spread = np.sqrt(variance * UNIT**2 + noise + outlying**2 * (sizes**2).sum(axis=0))
        moved += share * weights[:, component, None, None] * norm.pdf(steps, sizes.sum(0), spread)
    paths = (3 * PATHS[0][:, None] + PATHS[1]).reshape(-1, 4).T
    total = held[:, 0, paths[0]]
    for step in (1, 2, 3):
        total *= held[:, step, paths[step]] * moved[step - 1][:, paths[step - 1], paths[step]]
    return total


@cache
def posterior(n_batches):
    """Resample draws from the prior: one in five, so that few come twice."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(n_batches):
        draws = [test_moves.draw_parameters(rng) for _ in range(4000)]
        draws = [draw for draw in draws if (draw.levels >= 0).all()]
        drawn = Parameters(*map(np.array, zip(*(vars(d).values() for d in draws), strict=True)))
        weights = rng.dirichlet(np.ones(10), len(draws))
        priors = path_weights(0, drawn)[:, :, None] * path_weights(1, drawn)[:, None]
        joint = (priors.reshape(len(draws), -1) * likelihoods(drawn.levels, weights)).ravel()
        picks = rng.choice(len(joint), len(draws) // 5, p=joint / joint.sum())
        for draw, first, second in zip(*np.unravel_index(picks, priors.shape), strict=True):
            states = np.array([PATHS[0][first], PATHS[1][second]])
            rows.append(statistics(states, draws[draw], weights[draw]))
    return np.array(rows)


def check(n_sweeps, model=MODEL, priors=PRIORS):
    problem = Problem(READINGS, model, model, priors, np.full(4, 0.6))
    sampler, rows = SubsetSampler(problem, np.random.default_rng(1)), []
    sampler.start()
    for _ in range(n_sweeps):
        sampler.step(None)
        weights = sampler.background["step_weights"][0]
        rows.append(statistics(sampler.states, sampler.parameters, weights))
    assert_recovers_prior(rows, posterior(n_sweeps // 400))


lengths = pytest.mark.parametrize(
    ("n_sweeps", "error"), [(2000, 1.5), pytest.param(24000, 1.15, marks=pytest.mark.slow)]
)


@lengths
def test_sweep_matches_the_posterior(n_sweeps, error):
    check(n_sweeps)


@lengths
def test_a_wrong_ratio_of_switches_is_caught(n_sweeps, error):
    wrong = replace(FACTORS, switches=FACTORS.switches + np.float32(np.log(error)))
    with pytest.raises(ProofError):
        check(n_sweeps, replace(MODEL, learned=wrong))


@lengths
def test_a_wrong_rescaling_of_levels_is_caught(n_sweeps, error):
    with pytest.raises(ProofError):
        check(n_sweeps, priors=replace(PRIORS, level_std=error * PRIORS.level_std))
