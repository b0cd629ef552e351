import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from skhamming.factorial._consensus import (
    SIGNATURE_SIZE,
    Consensus,
    SourceTracker,
    nearest_states,
    warn_if_at_limit,
)


def appliances(n_steps=600):
    on = np.random.default_rng(0).random((3, n_steps // 20)) < 0.3
    return np.repeat(on, 20, axis=1) * np.array([[100.0], [2000.0], [500.0]])


def blip(rng, n_steps):
    return 30.0 * (np.arange(n_steps) == rng.integers(n_steps))[None]


def combine(chains, scores=None):
    trackers = [SourceTracker() for _ in chains]
    labels = [[t.add(draw) for draw in draws] for t, draws in zip(trackers, chains, strict=True)]
    scores = np.zeros(len(chains)) if scores is None else scores
    log_joints = [s + np.sin(np.arange(len(d))) for s, d in zip(scores, chains, strict=True)]
    return Consensus.from_chains(trackers, labels, log_joints), trackers


@pytest.mark.parametrize("n_steps", [600, 20_000])
def test_shuffled_sources_are_recognised_among_fleeting_ones(n_steps):
    rng, true = np.random.default_rng(1), appliances(n_steps)
    chains = [
        [
            rng.permutation(np.vstack([true[int(i % 4 == 0) :], blip(rng, n_steps)]))
            for i in range(60)
        ]
        for _ in range(2)
    ]
    consensus, trackers = combine(chains)
    assert_allclose(consensus.probabilities, [1, 1, 0.75])
    assert_allclose(consensus.energies, true.sum(axis=1)[[1, 2, 0]])
    assert_array_equal(consensus.align(1, 1, chains[1][1]), true[[1, 2, 0]])
    assert not consensus.align(1, 0, chains[1][0])[2].any()
    assert len(consensus.complete_draws()) == 90
    assert trackers[0].signatures.size <= 24 * SIGNATURE_SIZE


@pytest.mark.parametrize(("scores", "chains"), [([0, 0, 0], [0, 1]), ([0, 0, 50], [2])])
def test_only_the_best_supported_mode_is_summarised(scores, chains):
    true = appliances()
    early = np.arange(600) < 300
    crossed = np.where(early, true, true[[0, 2, 1]])
    consensus, _ = combine([[true] * 9, [true] * 9, [crossed] * 9], scores)
    assert_array_equal(consensus.chains, chains)


def test_rival_explanations_within_a_chain_are_not_mixed():
    load = np.repeat(np.eye(6), 50, axis=1) * 100
    rivals = [np.stack([load[list(g)].sum(axis=0) for g in groups]) for groups in (
        [(0, 1), (2, 3), (4, 5)], [(1, 2), (3, 4), (5, 0)], [(0, 3), (1, 4), (2, 5)]
    )]  # fmt: skip
    consensus, _ = combine([rivals * 10])
    assert_allclose(consensus.probabilities, [1 / 3] * 3)
    chain, draw = consensus.typical
    assert_allclose(consensus.align(chain, draw, rivals[draw % 3]).sum(axis=0), 100)


def test_noise_and_empty_draws_give_no_sources():
    rng = np.random.default_rng(2)
    empty = np.zeros((0, 600))
    consensus, _ = combine([[blip(rng, 600) for _ in range(50)], [empty] * 50])
    assert consensus.n_sources == 0
    assert combine([[empty] * 3])[0].align(0, 0, empty).shape == (0, 600)


@given(st.integers(0, 2**32), st.integers(1, 3 * SIGNATURE_SIZE))
@settings(max_examples=20, deadline=None)
def test_a_signature_keeps_the_energy_of_signed_contributions(seed, size):
    values, tracker = np.random.default_rng(seed).integers(-2, 3, (2, size)), SourceTracker()
    tracker.add(values)
    assert_allclose(tracker.energies, np.abs(values).sum(axis=1))
    assert_allclose((tracker.signatures**2).sum(axis=1), tracker.energies, rtol=0.15)


def test_states_map_to_the_nearest_active_level():
    assert_array_equal(
        nearest_states(np.array([0, 90, 1, 60]), np.array([0, 40, 95])), [0, 2, 1, 1]
    )


def test_only_a_limit_that_binds_warns(recwarn):
    warn_if_at_limit(np.array([3] * 99 + [5]), 5, "max_components")
    assert not recwarn
    with pytest.warns(ConvergenceWarning, match="max_components=5"):
        warn_if_at_limit(np.array([4, 5]), 5, "max_components")
