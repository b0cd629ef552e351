"""Every move of InfiniteFactorialHSMM leaves the posterior as it is, under both backgrounds.

A case is a sampler whose state is an exact draw. With a constant background, the sources come from
the prior and the readings from the sources. Under drift the blocks are fixed, and the sources are
resampled from an enumeration of paths with random levels. A correct move then changes no
statistic's mean. Whole chains are compared with the exact means too. test_jumps.py has the
reversible jumps under drift.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import softmax

from skhamming._kernels.infinite_hsmm.sweeps import JUMPS, MOVES
from skhamming.factorial._infinite_hsmm import drift
from skhamming.factorial._infinite_hsmm.constant import ConstantBackground, Noise
from skhamming.factorial._infinite_hsmm.model import Problem, Settings
from skhamming.factorial._infinite_hsmm.prior import LevelPrior, SourcePrior
from skhamming.factorial._infinite_hsmm.sampler import SourceSampler
from skhamming.factorial._infinite_hsmm.state import SourceSet
from tests.factorial.infinite_hsmm.reference import draw_source_sets, log_likelihood, switches
from tests.proofs import ProofError, assert_recovers_prior

POSITIVE = SourcePrior(1.0, 3, 4, LevelPrior(-0.3, 0.6, True, 0.25), 10.0, extra_states=0.8)
PRIORS = {
    "drift": POSITIVE,
    "constant": POSITIVE,
    "signed": replace(POSITIVE, levels=LevelPrior(0.2, 0.8, False)),
}
BLOCKS = drift.DriftBackground(
    edges=np.array([0, 2, 3, 5, 6]),
    fresh=np.array([True, False, False, False]),
    medians=np.array([[1.2], [1.9], [1.3], [0.9]]),
    noise_variance=np.array([[0.1], [0.3], [0.3], [0.3]]),
    log_event_chance=np.array([0, 0.5, 1.0, 1.5]),
    constants=drift.Constants(tightness_penalty=0.1),
)
N_RESAMPLED = 4000
BOUNDS, STEPS = np.array([0, 3, 4]), np.arange(5)
NOISE_PRIOR = {"offset_std": 0.5, "noise_shape": 4.0, "noise_scale": 2.0}
NAMES = ["sources", "states", "unused", "on", "switches", "overlaps", "first", "levels", "squares"]
NAMES += ["offset", "log variance", "log looseness"]


def statistics(paths, levels, n_states):
    """Leading axes are those of a batch."""
    on, axes = paths > 0, (-2, -1)
    visited = (paths[..., None] == np.arange(1, 4)).any(axis=-2).sum(axis=axes)
    n_sources, n_active = (n_states > 0).sum(axis=-1), (n_states - 1).clip(0).sum(axis=-1)
    return [
        *(n_sources, n_active, n_active - visited, on.sum(axis=axes)),
        *(switches(paths).sum(axis=axes), (on.sum(axis=-2) > 1).sum(axis=-1), on[..., 0].sum(-1)),
        *(levels.sum(axis=axes), (levels**2).sum(axis=axes)),
    ]


def size(sources):
    """Every jump changes one of these, and its reverse changes it back."""
    return len(sources), sources.n_states.sum(), np.count_nonzero(sources.paths)


def observe(sampler):
    sources, noise = sampler.sources, sampler.noise
    if not sampler.problem.settings.drifts:
        sources = sources.on(STEPS)
    own = statistics(sources.paths, sources.levels[..., 0], sources.n_states)
    return np.array([*own, noise.offset[0], *np.log([noise.variance[0], sampler.looseness])])


@cache
def exact_draws(model):
    """Return paths, levels, numbers of states, offsets, variances and loosenesses."""
    rng = np.random.default_rng(0)
    if model != "drift":
        sets = draw_source_sets(PRIORS[model], STEPS, np.isin(STEPS[:-1], BOUNDS), 30_000, rng)
        n = len(sets[0])
        return *sets, rng.normal(0, 0.5, n), 2 / rng.gamma(4, size=n), np.ones(n)
    paths, levels, n_states = draw_source_sets(POSITIVE, BLOCKS.edges, BLOCKS.fresh, 250_000, rng)
    contributions = np.take_along_axis(levels, paths, axis=2)[..., None]
    looseness = rng.choice(drift.LOOSENESS, len(paths))
    weights = np.empty(len(paths))
    for value in drift.LOOSENESS:
        own = looseness == value
        weights[own] = log_likelihood(
            BLOCKS.blocks(value), contributions[own], switches(paths[own])
        )
    weights = softmax(weights + 0.1 * 4 * np.log(looseness))
    assert 1 / (weights @ weights) > 3 * N_RESAMPLED, "too few effective draws to resample from"
    kept = rng.choice(len(weights), N_RESAMPLED, p=weights)
    ones = np.ones(len(kept))
    return paths[kept], levels[kept], n_states[kept], 0 * ones, ones, looseness[kept]


def redraw_readings(sampler):
    noise, rng = sampler.noise, sampler.rng
    mean = noise.offset + sampler.sources.on(STEPS).contributions().sum(axis=0)
    readings = rng.normal(mean, np.sqrt(noise.variance))
    background = ConstantBackground.of(readings, BOUNDS, np.array([0.6]), **NOISE_PRIOR)
    background = replace(background, edge_chance=background.edge_chance**2)  # fewer edges
    sampler.problem = replace(sampler.problem, search=background, final=background)


def exact_sampler(model, index, rng):
    paths, levels, n_states, offset, variance, looseness = (d[index] for d in exact_draws(model))
    settings = Settings(PRIORS[model], model == "drift", (1, 2), 3, *np.ones((3, 1)), 0.5)
    sampler, exists = SourceSampler(Problem(settings, BLOCKS, BLOCKS), rng), n_states > 0
    sampler.start()
    edges = BLOCKS.edges if model == "drift" else STEPS
    sampler.sources = SourceSet(edges, paths[exists], levels[exists, :, None], n_states[exists])
    sampler.noise, sampler.looseness = Noise(np.array([offset]), np.array([variance])), looseness
    if model != "drift":
        redraw_readings(sampler)
    return sampler


@cache
def cases(model):
    """Return samplers on blocks of their own, and their statistics."""
    rng = np.random.default_rng(1)
    samplers = [exact_sampler(model, index, rng) for index in range(1500)]
    for sampler in samplers if model != "drift" else []:
        sampler.sources = sampler.sources.on(sampler.problem.final.draw_edges(sampler.sources, rng))
    return samplers, np.array([observe(sampler) for sampler in samplers])


def prove(model, move):
    """Apply `move(sampler)` to a copy of every case."""
    samplers, before = cases(model)
    rng, scratch, after = np.random.default_rng(2), {}, []
    for case in samplers:
        sampler = SourceSampler(case.problem, rng)
        vars(sampler).update(vars(case), rng=rng, scratch=scratch)
        sampler.sources = case.sources.replace([], [])
        sampler.noise = Noise(case.noise.offset.copy(), case.noise.variance)
        move(sampler)
        after.append(observe(sampler))
    assert_unchanged(before, np.array(after))


def update(name, n_times, spoil=lambda problem: problem):
    """Return one of the kernel's updates, made as if the problem were the spoilt one."""

    def move(sampler):
        sampler.problem = spoil(sampler.problem)
        kernel = sampler.load(sampler.problem.final, sampler.sources)
        for _ in range(n_times):
            kernel.update(name)
        sampler.sources = SourceSet(sampler.sources.edges, *kernel.unload())
        if sampler.problem.settings.drifts:
            sampler.looseness = drift.LOOSENESS[kernel.model]

    return move


def assert_unchanged(before, after):
    changes = np.where(np.isclose(after, before), 0, after - before)
    assert changes.any(axis=1).sum() >= 30, "the move was hardly ever accepted"
    assert_recovers_prior(changes, np.zeros(len(NAMES)), NAMES)


def jump(name, bias=0.0):
    """Return a reversible jump. `bias` favours more states, or sources, or time switched on."""

    def move(sampler):
        kernel, rng = sampler.load(sampler.problem.final, sampler.sources), sampler.rng
        for _ in range({"birth": 2, "unstack": 7}.get(name, 4)):
            kernel.load(sampler.sources, 0, rng)
            log_ratio = kernel.jump(name, -np.inf)
            proposed = SourceSet(sampler.sources.edges, *kernel.unload())
            log_ratio += bias if size(proposed) > size(sampler.sources) else -bias
            if np.log(rng.random()) < log_ratio:
                sampler.sources = proposed

    return move


@pytest.mark.parametrize("model", ["constant", pytest.param("signed", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", JUMPS[:-1])  # only a drifting background has leaps
def test_jumps_keep_the_posterior(name, model):
    prove(model, jump(name))
    with pytest.raises(ProofError):
        prove(model, jump(name, bias=np.log(4)))


@pytest.mark.parametrize("model", ["drift", "constant"])
def test_path_updates_keep_the_posterior(model):
    prove(model, update("paths", 3))


def test_the_proof_catches_random_edges_that_are_not_paid_for():
    def free_edges(problem):
        return replace(problem, final=replace(problem.final, edge_chance=np.ones(len(STEPS))))

    with pytest.raises(ProofError):
        prove("constant", update("paths", 3, free_edges))


@pytest.mark.parametrize("model", ["drift", "constant"])
def test_level_walks_keep_the_posterior(model):
    def without_jacobian(problem):
        prior = replace(POSITIVE, levels=replace(POSITIVE.levels, centre=-0.3 - 0.6**2))
        return replace(problem, settings=replace(problem.settings, prior=prior))

    prove(model, update("levels", 20))
    with pytest.raises(ProofError):
        prove(model, update("levels", 20, without_jacobian))


@pytest.mark.parametrize("model", ["constant", "signed"])
def test_noise_updates_keep_the_posterior(model):
    prove(model, lambda own: own.update_noise(own.problem.final))
    with pytest.raises(ProofError):
        prove(model, lambda own: own.update_noise(replace(own.problem.final, noise_shape=5.0)))


def test_looseness_updates_keep_the_posterior():
    prove("drift", update("model", 1))


@pytest.mark.parametrize("error", [{"event_exponent": 0}, {"tightness_penalty": 0.5}])
def test_the_proof_catches_a_wrong_looseness_update(error):
    wrong = replace(BLOCKS, constants=replace(BLOCKS.constants, **error))
    with pytest.raises(ProofError):
        prove("drift", update("model", 1, lambda problem: replace(problem, final=wrong)))


@pytest.mark.parametrize(
    ("model", "n_sweeps"),
    [
        ("drift", 4000),
        ("constant", 1500),
        *(pytest.param(model, 8000, marks=pytest.mark.slow) for model in PRIORS),
    ],
)
def test_whole_chains_reach_the_exact_means(model, n_sweeps):
    sampler, chain = exact_sampler(model, 0, np.random.default_rng(3)), []
    for _ in range(n_sweeps):
        sampler.step(None)
        chain.append(observe(sampler))
        if model != "drift":
            redraw_readings(sampler)
    *sets, offset, variance, looseness = exact_draws(model)
    exact = np.column_stack([*statistics(*sets), offset, np.log(variance), np.log(looseness)])
    if model == "drift":
        assert all(dict(zip(MOVES, sampler.scratch["kernel"].accepted, strict=True)).values())
    assert_recovers_prior(chain, exact, NAMES)
