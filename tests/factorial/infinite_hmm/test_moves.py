"""Each move, applied to draws from the joint prior of state and readings, must preserve it."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from skhamming._kernels.infinite_hmm import births, state_count
from skhamming._kernels.infinite_hmm.chain import BuffetChain
from skhamming._kernels.infinite_hmm.paths import update_paths
from skhamming._kernels.infinite_hmm.recoding import recode
from skhamming.factorial._infinite_hmm import sticks
from skhamming.factorial._infinite_hmm.model import State
from skhamming.factorial._infinite_hmm.sampler import BlockedSampler, GibbsSampler, SliceSampler
from tests.factorial.infinite_hmm import buffet
from tests.proofs import ProofError, assert_matches_enumeration, assert_recovers_prior


def joint_prior(size, seed, positive):
    rng, model = np.random.default_rng(seed), buffet.tiny_model(positive=positive)

    def allowed(state):
        used = np.take_along_axis(state.levels.sum(axis=2), state.states.astype(int), axis=1)
        return not positive or (used >= 0).all()

    states = [buffet.until(lambda: buffet.draw_state(model, rng), allowed) for _ in range(size)]
    cases = [(state, buffet.with_new_readings(model, state, rng)) for state in states]
    return [(state, model, buffet.statistics(state, model)) for state, model in cases]


@pytest.fixture(scope="module")
def cases():
    return {False: joint_prior(2000, 0, positive=False), True: joint_prior(1000, 1, positive=True)}


def all_parameters(chain, rng):
    moved = chain.update_parameters()
    chain.update_noise(chain.model.least_noise)
    return moved


# Each move, how often it is repeated, and the part of the model whose error its proof must catch.
MOVES = {
    "paths": (lambda chain, _: update_paths(chain, 3), 2, "noise"),
    "single paths": (lambda chain, _: update_paths(chain, 1), 2, "noise"),
    "sources": (lambda chain, _: births.add_or_remove_source(chain), 20, "sources"),
    "slice": (
        lambda chain, rng: SliceSampler(chain.model, rng).update_sources(chain),
        2,
        "sources",
    ),
    "parameters": (all_parameters, 3, "levels"),
    "gibbs": (
        lambda chain, rng: GibbsSampler(chain.model, rng).update_sources(chain),
        1,
        "sources",
    ),
    "recode": (lambda chain, _: recode(chain, 30), 8, "sources"),
    "split": (lambda chain, _: state_count.split_or_merge(chain), 40, "states"),
    "unused states": (lambda chain, _: state_count.add_or_remove_state(chain), 40, "states"),
}
CASES = [(name, False) for name in MOVES] + [
    (name, True) for name in MOVES if name not in ("gibbs", "single paths")
]


def prove(name, cases, factor=1):
    """The change in each statistic has mean zero. Pairing makes that far sharper than two means.

    The move is told a model that is wrong by `factor`: in the odds of one more source or state,
    and so in the ratios that accept them, or else in a variance.
    """
    move, repeats, part = MOVES[name]
    wrong = dict.fromkeys(["noise", "sources", "levels", "states"], 1) | {part: factor}
    rng, changes, n_accepted = np.random.default_rng(1), [], 0
    for start, model, before in cases:
        told = replace(
            model,
            path_prior=model.path_prior * [wrong["sources"], 1, 1, 1],
            level_prior=model.level_prior * [1, wrong["levels"], 1, 1],
            state_rate=model.state_rate * wrong["states"],
        )
        chain = BuffetChain(told, rng)
        chain.load(*replace(start, noise=start.noise * wrong["noise"]).arrays())
        n_accepted += sum(move(chain, rng) for _ in range(repeats)) > 0
        state = State(*chain.dump())
        after = buffet.statistics(replace(state, noise=state.noise / wrong["noise"]), model)
        changes.append([after[key] - before[key] for key in before])
    assert_recovers_prior(changes, np.zeros(len(before)), list(before))
    assert n_accepted > len(cases) / 20


@pytest.mark.parametrize(("name", "positive"), CASES)
def test_move_recovers_the_prior(name, positive, cases):
    prove(name, cases[positive])


@pytest.mark.parametrize("name", [name for name in MOVES if name != "single paths"])
def test_proof_catches_an_error_of_half(name, cases):
    with pytest.raises(ProofError):
        prove(name, cases[False], 1.5)


@pytest.fixture(scope="module")
def many_cases():
    return {False: joint_prior(16_000, 2, False), True: joint_prior(4000, 3, True)}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "positive"), CASES)
def test_move_recovers_the_prior_closely(name, positive, many_cases):
    prove(name, many_cases[positive])
    if not positive:
        with pytest.raises(ProofError):
            prove(name, many_cases[False], 1.15)


@pytest.mark.slow
def test_proof_catches_a_slice_without_its_density(cases, monkeypatch):
    monkeypatch.setattr(sticks, "log_slice_density", lambda _: 0.0)
    with pytest.raises(ProofError):
        prove("slice", cases[False])


@pytest.mark.parametrize("name", ["paths", "recode"])
def test_proof_catches_a_move_that_ignores_the_sign(name, cases):
    with pytest.raises(ProofError):
        prove(name, [(s, replace(model, positive=False), seen) for s, model, seen in cases[True]])


def enumerate_posterior(model):
    """Return the probability of each (number of states, of sources, of steps on)."""
    table = np.zeros((model.max_states + 1, model.max_components + 1, 7))
    for n_states in range(2, model.max_states + 1):
        paths = np.array(list(itertools.product(range(n_states), repeat=model.n_steps))[1:])
        weights = np.array([buffet.naive_log_weight(path, n_states, model) for path in paths])
        for n_sources in range(model.max_components + 1):
            for chosen in map(list, itertools.product(range(len(paths)), repeat=n_sources)):
                log = buffet.naive_log_likelihood(paths[chosen], n_states, model.noise, model)
                log += weights[chosen].sum() + stats.poisson.logpmf(n_states - 2, model.state_rate)
                cell = (n_states, n_sources, np.count_nonzero(paths[chosen]))
                table[cell] += np.exp(log) / math.factorial(n_sources)
    return table


@pytest.mark.parametrize("n_sweeps", [1500, pytest.param(12_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("sampler_type", [BlockedSampler, GibbsSampler, SliceSampler])
def test_whole_sweeps_match_enumeration(sampler_type, n_sweeps):
    model = buffet.tiny_model(max_states=3, max_components=2, least_noise=None)
    model = replace(model, readings=2 * model.readings[:3], restarts=model.restarts[:3])
    table = enumerate_posterior(model)
    sampler = sampler_type(model, np.random.default_rng(0))
    sampler.start()
    cells = []
    for _ in range(n_sweeps):
        sampler.step(None)
        states = sampler.state.states
        cells.append((sampler.state.n_states, len(states), np.count_nonzero(states)))
    assert_matches_enumeration(np.ravel_multi_index(np.transpose(cells), table.shape), table)
