"""Each reversible jump of InfiniteFactorialHSMM has the right Hastings ratio, under drift.

A case is an exact draw from the posterior of a tiny model, with a weight. A jump's proposal changes
each statistic by some amount, and is accepted with some chance. Their product has mean zero if the
ratio is right, and has less noise than the accepted changes. The same proposals are then judged
with a ratio that is wrong by a small factor, which the proof must catch.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pytest
from scipy.special import logsumexp

from skhamming._kernels.infinite_hsmm.sweeps import JUMPS, Sweeper
from skhamming.factorial._infinite_hsmm.drift import LOOSENESS, Constants
from skhamming.factorial._infinite_hsmm.state import SourceSet
from tests.factorial.infinite_hsmm.reference import draw_source_sets, log_likelihood, switches
from tests.factorial.infinite_hsmm.test_moves import BLOCKS, NAMES, POSITIVE, size, statistics
from tests.proofs import ProofError, assert_recovers_prior

# How many cases a quick proof takes, and how many proposals it makes from each.
EFFORT = {
    "birth": (5000, 1),
    "leap": (5000, 1),
    "state_birth": (6000, 1),
    "state_split": (10_000, 1),
    "split": (30_000, 2),
    "unstack": (30_000, 3),
}
N_PRIOR_DRAWS = 160_000
# A broad likelihood, so that a good share of the prior's draws become cases.
DRIFT = replace(
    BLOCKS,
    noise_variance=2 * BLOCKS.noise_variance,
    constants=Constants(event_exponent=1, tightness_penalty=0.05),
)


@lru_cache(maxsize=1)
def cases(seed):
    """Thin draws from the prior by their likelihood. Those too likely for that keep a weight."""
    rng = np.random.default_rng(seed)
    sets = draw_source_sets(POSITIVE, DRIFT.edges, DRIFT.fresh, N_PRIOR_DRAWS, rng)
    paths, levels, n_states = sets
    contributions = np.take_along_axis(levels, paths, axis=2)[..., None]
    looseness, logs = rng.choice(LOOSENESS, len(paths)), np.empty(len(paths))
    for value in LOOSENESS:
        own = looseness == value
        logs[own] = log_likelihood(DRIFT.blocks(value), contributions[own], switches(paths[own]))
    logs += 0.05 * 4 * np.log(looseness)  # its prior, over four blocks
    weights = np.exp(logs - logsumexp(logs)) * N_PRIOR_DRAWS / 4
    kept = []
    for index in np.flatnonzero(rng.random(len(weights)) < weights):
        at = index, n_states[index] > 0
        sources = SourceSet(DRIFT.edges, paths[at], levels[at][..., None], n_states[at])
        kept.append((sources, LOOSENESS.searchsorted(looseness[index]), max(weights[index], 1)))
    return kept


def sweeper():
    models = [DRIFT.blocks(value) for value in LOOSENESS]
    return Sweeper(models, DRIFT.log_prior(LOOSENESS), POSITIVE, POSITIVE.paths(), (1,), 1)


def observe(sets):
    """Return the statistics of many sets of sources."""
    shape = len(sets), POSITIVE.max_components
    paths, levels, n_states = np.zeros((*shape, 4), int), np.zeros((*shape, 4)), np.zeros(shape)
    for row, own in enumerate(sets):
        for table, values in zip(
            (paths, levels, n_states), (own.paths, own.levels[..., 0], own.n_states), strict=True
        ):
            table[row, : len(own)] = values
    return np.column_stack(statistics(paths, levels, n_states))


def propose(name, seed):
    """Return each proposal's case, its log ratio, and its weighted changes, "grows" first."""
    rng, (n_cases, n_tries), rows = np.random.default_rng(seed), EFFORT[name], []
    kernel = sweeper()
    for case, (sources, model, weight) in enumerate(cases(seed)[:n_cases]):
        for _ in range(n_tries):
            kernel.load(sources, model, rng)
            log_ratio = kernel.jump(name, -np.inf)
            if log_ratio > -np.inf:
                proposed = SourceSet(sources.edges, *kernel.unload())
                grows = 1 if size(proposed) > size(sources) else -1
                rows.append((seed * n_cases + case, log_ratio, weight, grows, sources, proposed))
    *columns, before, after = zip(*rows, strict=True)
    case, log_ratio, weight, grows = map(np.array, columns)
    changes = np.column_stack([grows, observe(after) - observe(before)]).round(9)
    return case, log_ratio, weight[:, None] * changes


def prove(case, log_ratio, changes, factor):
    """`factor` multiplies the ratio of a jump that grows, and divides that of its reverse."""
    chances = np.exp(np.minimum(log_ratio + np.sign(changes[:, 0]) * np.log(factor), 0))
    by_case = np.zeros((case.max() + 1, changes.shape[1]))
    np.add.at(by_case, case, chances[:, None] * changes)
    assert_recovers_prior(by_case, np.zeros(changes.shape[1]), ["grows", *NAMES[:9]])


@pytest.mark.parametrize(
    ("n_seeds", "factor"), [(1, 1.5), pytest.param(9, 1.15, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("name", JUMPS)
def test_the_ratio_is_right_and_a_wrong_one_is_caught(name, n_seeds, factor):
    runs = [propose(name, seed) for seed in range(n_seeds)]
    proposals = [np.concatenate(column) for column in zip(*runs, strict=True)]
    prove(*proposals, factor=1)
    for wrong in (factor, 1 / factor):
        with pytest.raises(ProofError):
            prove(*proposals, factor=wrong)


@pytest.mark.parametrize("name", JUMPS)
def test_a_jump_is_made_exactly_when_its_ratio_passes_the_threshold(name):
    kernel, rng, n_possible = sweeper(), np.random.default_rng(0), 0

    def outcome(sources, model, start, threshold):
        rng.bit_generator.state = start
        kernel.load(sources, model, rng)
        return kernel.jump(name, threshold), [array.tolist() for array in kernel.unload()]

    for sources, model, _ in cases(0)[:600]:
        case = sources, model, rng.bit_generator.state
        log_ratio, after = outcome(*case, -np.inf)
        if log_ratio > -np.inf:
            n_possible += 1
            before = [own.tolist() for own in (sources.paths, sources.levels, sources.n_states)]
            assert outcome(*case, log_ratio + 1e-9)[1] == before != after
            assert outcome(*case, log_ratio - 1e-9)[1] == after
    assert n_possible >= 10
