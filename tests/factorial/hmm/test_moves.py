"""Each move of the states leaves the posterior of a tiny model invariant."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from skhamming.factorial._hmm import moves, plan
from skhamming.factorial._hmm.model import Signal
from skhamming.factorial._hmm.plan import Plan
from tests.kernels.hmm.paths import make_tiny, parameters_of, path_numbers
from tests.proofs import ProofError, assert_matches_enumeration, assert_recovers_prior

SIZES = (2, 3, 2)
N_COPIES = 1500  # independent sequences in one signal, which spares Python's time
PLANS = {
    "radius 1": Plan("hamming", SIZES, (1,)),
    "radius 2 with a penalty": Plan("hamming", SIZES, (2,), distance_penalty=1.0),
    "random radius": Plan("hamming", SIZES, (1, 2, 5)),
    "radius per step": Plan("hamming", SIZES, (1, 2), "step"),
    "radius by jumps": Plan("hamming", SIZES, (1, 2), "jumps"),
    "given radii": Plan("hamming", SIZES, (2, 1, 5) * N_COPIES, "given"),
    "single Gibbs": Plan("gibbs", SIZES, block_size=1),
    "pair Gibbs": Plan("gibbs", SIZES),
    "exact": Plan("exact", SIZES),
}


def prove(slices, degrees=np.inf, n_sweeps=20, odds=1.0):
    """Start copies of a tiny model from exact draws, and check that moves keep them so."""
    tiny = make_tiny(1, SIZES, 3, zeros=True, sticky=1, degrees_of_freedom=degrees)
    paths, probabilities, _ = tiny.enumerate()
    rng, parameters = np.random.default_rng(0), parameters_of(tiny)
    parameters.start[0, 1] *= odds  # makes every ratio wrong that moves this first state
    X, restarts = np.tile(tiny.readings, (N_COPIES, 1)), np.tile(tiny.restarts, N_COPIES)
    signal = Signal(X, restarts, np.arange(2, len(X), 3))
    first = rng.choice(paths, N_COPIES, p=probabilities)
    states, visited = first.reshape(-1, 3).astype(np.int16), []
    for _ in range(n_sweeps):
        for move in slices(signal, states, rng):
            move.update(signal, parameters, states, rng)
        visited.append(states.reshape(first.shape).copy())
    assert (visited[-1] != first).any(axis=(1, 2)).mean() > 0.5
    by_copy = np.swapaxes(visited, 0, 1).reshape(-1, 3, 3)  # so that batches are independent
    assert_matches_enumeration(path_numbers(by_copy, SIZES), probabilities)
    indicators = by_copy[..., None] == np.arange(3)
    assert_recovers_prior(indicators.reshape(len(by_copy), -1), tiny.marginals().ravel())


def tied_balls(signal, states, rng):
    yield moves.tied_ball(np.array(SIZES), states, signal.draw_blocks(rng), 1, 0.7, rng)


def tied_subsets(signal, states, rng):
    yield moves.tied_subset(rng.permutation(3)[:2], states, signal.draw_blocks(rng))


@pytest.fixture
def never_exact(monkeypatch):
    for name in ("_ALWAYS_EXACT", "_SMALL_PASS", "_AFFORDABLE_STATES", "_AFFORDABLE_PASS"):
        monkeypatch.setattr(plan, name, 0)
    monkeypatch.setattr(plan, "_UNTIED_SUBSET", 2)
    monkeypatch.setattr(plan, "_TIED_SUBSET", 6)


@pytest.mark.parametrize("name", PLANS)
def test_sampler_matches_enumeration(name):
    prove(PLANS[name].slices)


@pytest.mark.parametrize("degrees", [np.inf, 3.0])
@pytest.mark.parametrize("slices", [tied_balls, tied_subsets])
def test_tied_move_matches_enumeration(slices, degrees):
    prove(slices, degrees)


@pytest.mark.parametrize("degrees", [np.inf, 3.0])
def test_mixture_matches_enumeration(never_exact, degrees):
    prove(partial(Plan("auto", SIZES).slices, effort=(0.5, 0.7)), degrees)


MOVES = {name: each.slices for name, each in PLANS.items()}
MOVES |= {"tied balls": tied_balls, "tied subsets": tied_subsets}


@pytest.mark.parametrize("name", ["radius 1", "pair Gibbs", "exact", "tied balls", "tied subsets"])
def test_odds_wrong_by_half_are_caught(name):
    with pytest.raises(ProofError):
        prove(MOVES[name], n_sweeps=10, odds=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", MOVES)
def test_move_matches_enumeration_at_length(name):
    prove(MOVES[name], 3.0, n_sweeps=300)
    with pytest.raises(ProofError):
        prove(MOVES[name], 3.0, n_sweeps=300, odds=1.15)


def test_effort_falls_only_for_the_kind_of_move_that_changes_nothing():
    states, effort = np.zeros((4, 3), np.int16), plan.FULL_EFFORT
    tied = moves.tied_subset(np.arange(2), states, np.array([0, 4]))
    for _ in range(20):
        effort = plan.adapted(plan.adapted(effort, tied, 0.25), moves.Slice(np.arange(2)), 0.0)
    assert effort == (plan._LEAST_EFFORT[0], 1)


def altered(slices, change):
    def planted(signal, states, rng):
        for move in slices(signal, states, rng):
            yield replace(move, balls=replace(move.balls, **change(states)))

    return planted


@pytest.mark.parametrize("slices", [PLANS["radius 2 with a penalty"].slices, tied_balls])
def test_leaving_the_penalty_out_of_the_draw_is_caught(slices):
    with pytest.raises(ProofError):
        prove(altered(slices, lambda states: {"distance_penalty": -1.0}))


@pytest.mark.parametrize("slices", [PLANS["radius 1"].slices, tied_balls])
def test_a_ball_centred_on_the_states_is_caught(slices):
    with pytest.raises(ProofError):
        prove(altered(slices, lambda states: {"centres": states.copy()}))


def test_radii_that_follow_the_states_are_caught():
    def slices(signal, states, rng):
        yield moves.untied_ball(np.array(SIZES), states, 1 + 2 * states[:, 0], 0.0, rng)

    with pytest.raises(ProofError):
        prove(slices)


def test_cuts_that_follow_the_states_are_caught():
    def slices(signal, states, rng):
        switched = (states != np.roll(states, 1, axis=0)).any(axis=1) | (signal.restarts > 0)
        bounds = np.r_[np.flatnonzero(switched), len(states)]
        yield moves.tied_subset(rng.permutation(3)[:2], states, bounds)

    with pytest.raises(ProofError):
        prove(slices)


@pytest.mark.parametrize("sampler", ["gibbs", "auto"])
def test_forgetting_the_other_sources_is_caught(monkeypatch, never_exact, sampler):
    subtract = moves.subtract_others
    monkeypatch.setattr(moves, "subtract_others", lambda *args: subtract(*args[:3], np.arange(3)))
    with pytest.raises(ProofError):
        prove(Plan(sampler, SIZES).slices)
