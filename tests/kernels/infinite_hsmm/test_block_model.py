"""The block likelihood, the collapsed path prior and the path updates, against enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skhamming._kernels.infinite_hsmm.sweeps import JUMPS, Sweeper
from skhamming.factorial._infinite_hsmm.blocks import Blocks
from skhamming.factorial._infinite_hsmm.prior import LevelPrior, SourcePrior
from skhamming.factorial._infinite_hsmm.state import SourceSet
from tests.factorial.infinite_hsmm.reference import all_paths, log_likelihood, path_weight, switches
from tests.proofs import ProofError, assert_matches_enumeration

PRIOR = SourcePrior(1.0, 5, 4, LevelPrior(0, 1, True), longest_mean=30)
RNG = np.random.default_rng(0)  # for kernels that draw nothing


def random_blocks(rng, n_blocks, drifts, n_features=1, longest=4, restart=None):
    shape = (n_blocks, n_features)
    return Blocks(
        edges=np.append(0, rng.integers(1, longest + 1, n_blocks).cumsum()),
        fresh=np.isin(np.arange(n_blocks), [0, restart]),
        values=rng.uniform(0, 2.5, shape),
        variance=rng.uniform(0.3, 1, shape),
        log_quiet=-rng.uniform(0.5, 2, n_blocks),
        quiet_variance=rng.uniform(1, 2, shape) if drifts else None,
        relative_variance=0.3,
    )


def random_levels(rng, n_sources, n_features=1):
    return rng.uniform(0.3, 1.2, (n_sources, 4, n_features)) * (np.arange(4) > 0)[:, None]


def loaded(blocks, paths, levels, n_states, rng, prior=PRIOR, histories=None):
    kernel = Sweeper([blocks], [0], prior, prior.paths(), (3,), 3)
    kernel.load(SourceSet(blocks.edges, paths, levels, n_states), 0, rng, histories)
    return kernel


def alone(blocks, path, n_states, histories=None):
    """Load one source, whose levels are all 1."""
    levels, prior = (
        np.ones((1, n_states, blocks.values.shape[1])),
        replace(PRIOR, max_states=n_states),
    )
    return loaded(blocks, path[None], levels, [n_states], RNG, prior, histories)


def log_path_weight(blocks, path, n_states):
    others = replace(PRIOR, max_states=n_states).log_size_weights()[n_states]
    others -= (n_states - 1) * np.log(2 * np.pi) / 2  # the density of the levels
    return alone(blocks, path, n_states).log_prior() - others


def reference_likelihood(blocks, paths, levels):
    contributions = levels[np.arange(len(levels))[:, None], paths]
    return log_likelihood(blocks, contributions, switches(paths))


@settings(max_examples=40, deadline=None)
@given(
    st.integers(0, 2**32), st.integers(1, 9), st.integers(0, 3), st.integers(1, 3), st.booleans()
)
def test_likelihood_matches_the_formula(seed, n_blocks, n_sources, n_features, drifts):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, n_blocks, drifts, n_features, restart=rng.integers(9))
    paths = rng.integers(0, 4, (n_sources, n_blocks)).astype(np.int16)
    levels = random_levels(rng, n_sources, n_features)
    found = loaded(blocks, paths, levels, [4] * n_sources, rng).log_likelihood()
    assert found == pytest.approx(reference_likelihood(blocks, paths, levels))


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 12), st.integers(2, 8), st.sampled_from([1, 5, 40]))
def test_path_weight_matches_the_formula(seed, n_blocks, n_states, longest):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, n_blocks, False, longest=longest, restart=rng.integers(12))
    path = (rng.integers(0, n_states, n_blocks) * rng.integers(0, 2, n_blocks)).astype(np.int16)
    found = log_path_weight(blocks, path, n_states)
    expected = path_weight(path, n_states, blocks.edges, blocks.fresh, PRIOR)
    assert np.exp(found) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("restart", [None, 3])
def test_weights_sum_to_the_harmonic_number_and_continuations_to_one(restart):
    blocks = random_blocks(np.random.default_rng(0), 5, False, longest=1, restart=restart)
    paths = all_paths(3, 5)
    total = np.exp([log_path_weight(blocks, path, 3) for path in paths]).sum()
    assert total == pytest.approx(1 + 1 / 2 + 1 / 3 + 1 / 4 + 1 / 5)
    history = alone(blocks, paths[100], 3).summarise(0)[0]
    total = np.exp([alone(blocks, path, 3, history[None]).log_prior() for path in paths]).sum()
    assert total == pytest.approx(1)


def test_a_very_long_last_segment_has_a_finite_weight():
    blocks = random_blocks(np.random.default_rng(0), 2, False)
    blocks = replace(blocks, edges=np.array([0, 5, 10**9]))
    assert np.isfinite(log_path_weight(blocks, np.array([1, 0], np.int16), 2))


def test_the_durations_that_are_kept_do_not_change_a_weight():
    rng = np.random.default_rng(0)
    blocks, kept = random_blocks(rng, 60, False, longest=700, restart=30), PRIOR.paths()
    levels = random_levels(rng, 1)
    for path in rng.integers(0, 2, (300, 1, 60)):
        kernel = Sweeper([blocks], [0], PRIOR, kept, (1,), 1)
        kernel.load(SourceSet(blocks.edges, path, levels, [4]), 0, rng)
        assert kernel.log_prior() == loaded(blocks, path, levels, [4], rng).log_prior()


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 200), st.integers(1, 3), st.booleans())
def test_what_moves_keep_up_to_date_matches_a_fresh_start(seed, n_blocks, n_features, drifts):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, n_blocks, drifts, n_features, restart=rng.integers(9))
    paths = np.c_[np.ones(3, int), rng.integers(0, 3, (3, n_blocks - 1))]
    kernel = loaded(blocks, paths, random_levels(rng, 3, n_features), [4] * 3, rng)
    kernel.sweep(2)
    for name in rng.choice(JUMPS[:-1], 20):
        kernel.jump(name, -30)
        kernel.update("paths")
    fresh = loaded(blocks, *kernel.unload(), rng)
    assert kernel.log_likelihood() == pytest.approx(fresh.log_likelihood())
    assert kernel.log_prior() == pytest.approx(fresh.log_prior())


def test_a_channel_that_a_sequence_lacks_does_not_stop_its_paths():
    rng = np.random.default_rng(0)
    blocks = random_blocks(rng, 6, True, n_features=2)
    blocks.variance[:, 1] = blocks.quiet_variance[:, 1] = np.inf
    kernel = loaded(blocks, np.ones((1, 6)), random_levels(rng, 1, 2), [2], rng)
    assert sum(kernel.update_paths([0], 1, 6) for _ in range(100)) > 10


RUN = 40  # sweeps from each exact draw; one long chain would seldom cross between some modes
# name: (each source's number of states, the sources that move, radius, blocks, window)
GROUPS = {
    "single": ((3, 2), [0], 1, 5, 2),
    "pair": ((2, 2, 3), [1, 0], 2, 4, 3),
    "ball": ((2, 3, 2), [0, 1, 2], 1, 2, 2),
    "wide ball": ((2, 2, 2), [2, 0, 1], 2, 3, 2),
    "whole ball": ((2, 2, 2), [2, 0, 1], 3, 2, 2),
    "decoding": ((3, 2), [0], 1, 4, 2),
}


def run_paths(name, drifts, n_sweeps, prior=PRIOR):
    """Return a chain of joint paths as indices, and the exact weight and paths of each."""
    sizes, members, radius, n_blocks, window = GROUPS[name]
    rng = np.random.default_rng(1)
    blocks = random_blocks(rng, n_blocks, drifts, n_features=2, restart=3)
    levels, n_states = random_levels(rng, len(sizes), 2), np.array(sizes)
    paths = np.ones((len(sizes), n_blocks), np.int16)
    paths[:, 0] = 0
    histories = None
    lists = [all_paths(sizes[k], n_blocks) for k in members]
    edges, fresh, past = blocks.edges, blocks.fresh, np.zeros(0, np.int16)
    if name == "decoding":  # the same as a longer fit, whose first sequences are held fixed
        past = np.array([0, 2, 1, 0], np.int16)
        histories = np.array([alone(blocks, past, 3).summarise(0)[0]] * 2)
        edges, fresh = np.append(edges, edges[-1] + edges[1:]), np.tile(fresh, 2)
    weights = [
        [path_weight(np.append(past, path), sizes[k], edges, fresh, PRIOR) for path in own]
        for k, own in zip(members, lists, strict=True)
    ]
    joint = np.tile(paths, (np.prod([len(own) for own in lists]), 1, 1))
    joint[:, members] = list(product(*lists))
    exact = np.exp(reference_likelihood(blocks, joint, levels)) * np.prod(
        list(product(*weights)), 1
    )
    index = {state.tobytes(): number for number, state in enumerate(joint)}
    kernel = loaded(blocks, paths, levels, n_states, rng, prior, histories)
    outcomes, n_changes = [], 0
    starts = rng.choice(len(exact), n_sweeps // RUN, p=exact / exact.sum())
    for sweep in range(n_sweeps):
        if sweep % RUN == 0:
            sources = SourceSet(blocks.edges, joint[starts[sweep // RUN]], levels, n_states)
            kernel.load(sources, 0, rng, histories)
        n_changes += kernel.update_paths(members, radius, window)
        outcomes.append(index[kernel.unload()[0].tobytes()])
    assert n_changes > n_sweeps / 20
    return outcomes, exact, joint[:, members]


both_efforts = pytest.mark.parametrize(
    ("n_sweeps", "factor"), [(8000, 1.5), pytest.param(60_000, 1.15, marks=pytest.mark.slow)]
)


def prove(outcomes, exact, counts, factor):
    """A ratio that is wrong by a factor for each step in `counts` would have another target."""
    # Rare outcomes come in clumps of about three, which a bin of them would take for bias.
    assert_matches_enumeration(outcomes[::4], exact)
    assert_matches_enumeration(counts[outcomes], np.bincount(counts, exact))
    with pytest.raises(ProofError):
        assert_matches_enumeration(counts[outcomes], np.bincount(counts, exact * factor**counts))


@both_efforts
@pytest.mark.parametrize("drifts", [False, True])
def test_level_walks_match_quadrature_and_a_wrong_ratio_does_not(drifts, n_sweeps, factor):
    rng, grid = np.random.default_rng(3), np.linspace(-6, 6, 2401)
    blocks, paths = random_blocks(rng, 5, drifts, restart=3), np.array([[0, 1, 1, 1, 0]])
    centres = (grid[1:] + grid[:-1]) / 2
    contributions = np.exp(centres)[:, None, None, None] * paths[..., None]
    exact = np.exp(log_likelihood(blocks, contributions, switches(paths)) - centres**2 / 2)
    kernel, logs = loaded(blocks, paths, random_levels(rng, 1), [2], rng), []
    for _ in range(n_sweeps):
        for _ in range(12):
            kernel.update("levels")
        logs.append(np.log(kernel.unload()[1][0, 1, 0]))
    upper = (exact.cumsum() > exact.sum() / 2).astype(int)
    prove(grid.searchsorted(logs) - 1, exact, upper, factor)


@both_efforts
def test_the_draw_of_a_model_matches_enumeration_and_a_wrong_ratio_does_not(n_sweeps, factor):
    rng, log_priors = np.random.default_rng(4), np.array([0.5, 0, -0.3])
    blocks, paths = random_blocks(rng, 5, True), np.array([[0, 1, 1, 2, 0]])
    models = [replace(blocks, variance=share * blocks.variance) for share in (0.5, 1, 2)]
    levels, outcomes = random_levels(rng, 1), []
    kernel = Sweeper(models, log_priors, PRIOR, PRIOR.paths(), (1,), 1)
    kernel.load(SourceSet(blocks.edges, paths, levels, [3]), 0, rng)
    for _ in range(n_sweeps):
        kernel.update("model")
        outcomes.append(kernel.model)
    logs = log_priors + [reference_likelihood(model, paths, levels) for model in models]
    prove(outcomes, np.exp(logs), np.array([0, 1, 1]), factor)


@both_efforts
@pytest.mark.parametrize("drifts", [False, True])
@pytest.mark.parametrize("name", GROUPS)
def test_path_updates_match_enumeration_and_a_wrong_ratio_does_not(name, drifts, n_sweeps, factor):
    outcomes, exact, paths = run_paths(name, drifts, n_sweeps)
    prove(outcomes, exact, np.count_nonzero(paths, axis=(1, 2)), factor)


def test_the_proof_catches_wrong_durations():
    with pytest.raises(ProofError):
        assert_matches_enumeration(
            *run_paths("single", False, 8000, replace(PRIOR, longest_mean=1))[:2]
        )


@pytest.mark.parametrize("drifts", [False, True])
def test_a_newborn_path_has_the_chance_that_is_reported(drifts):
    rng = np.random.default_rng(2)
    blocks, levels = random_blocks(rng, 4, drifts, restart=2), random_levels(rng, 2)
    chances = []
    for path in all_paths(3, 4)[1:]:
        kernel = loaded(blocks, np.array([path, [0, 1, 1, 0]]), levels, [3, 2], rng)
        chances.append(np.exp(kernel.propose_path(0.2, 0.3, False)))
    chances.insert(0, 1 - sum(chances))  # a source that is never on cannot be loaded
    outcomes, start = [], SourceSet(blocks.edges, *kernel.unload())
    for _ in range(4000):
        kernel.load(start, 0, rng)
        log_chance = kernel.propose_path(0.2, 0.3, True)
        outcomes.append(kernel.unload()[0][0] @ [27, 9, 3, 1])
        assert abs(log_chance - np.log(chances[outcomes[-1]])) < 1e-9
    assert_matches_enumeration(outcomes, chances)
