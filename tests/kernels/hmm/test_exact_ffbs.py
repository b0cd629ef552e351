from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from skhamming._kernels.hmm import ffbs
from skhamming._kernels.hmm.exact_ffbs import ExactLattice, ProductLattice
from skhamming._kernels.hmm.tables import Tables
from tests.kernels.hmm.paths import Tiny, make_tiny, parameters_of, path_numbers
from tests.proofs import ProofError, assert_matches_enumeration


def draws(tiny, n_draws=20_000):
    posterior, rng = ProductLattice(**vars(tiny)), np.random.default_rng(0)
    return path_numbers([posterior.sample(rng) for _ in range(n_draws)], tiny.sizes)


def trap(distance):
    """Early readings rule out state 0, which cannot be entered, and yet the last demand it."""
    return Tiny(
        readings=np.array([[distance], [distance], [0], [0], [0.0]]),
        starts=[np.array([0.5, 0.5]), np.array([0.3, 0.7])],
        transitions=[np.eye(2), np.array([[0.6, 0.4], [0.2, 0.8]])],
        levels=[np.array([[0], [distance]]), np.array([[0], [1 / distance]])],
        variances=[np.zeros((2, 1))] * 2,
        noise_variance=np.ones(1),
        degrees_of_freedom=np.inf,
        restarts=np.array([1, 0, 0, 0, 0], dtype=np.uint8),
    )


@given(
    seed=st.integers(0, 1000),
    sizes=st.sampled_from(
        [(1,), (3,), (2, 3), (2, 2, 2), (5, 1, 4), (6, 2), (8, 7), (2, 2, 2, 2, 2)]
    ),
    zeros=st.booleans(),
    degrees=st.sampled_from([np.inf, 3.0, 0.7]),
    restart=st.sampled_from([None, 1]),
    outlier=st.sampled_from([0, 1000]),
)
def test_sum_and_marginals_match_enumeration(seed, sizes, zeros, degrees, restart, outlier):
    n_steps = 4 if np.prod(sizes) <= 8 else 2
    tiny = make_tiny(
        seed, sizes, n_steps, 2, zeros=zeros, degrees_of_freedom=degrees, restart=restart
    )
    tiny.readings[:2, 1] += [outlier, -outlier]
    tiny.noise_variance = np.random.default_rng(seed).uniform(0.5, 2, tiny.readings.shape)
    posterior = ProductLattice(**vars(tiny))
    assert_allclose(posterior.log_likelihood(), tiny.enumerate()[2], rtol=1e-12)
    assert_allclose(posterior.marginals(), tiny.marginals(), atol=1e-8)


@pytest.mark.parametrize("sizes", [(2,) * 6, (5, 5, 3), (7, 5, 2, 2)], ids=str)
@pytest.mark.parametrize("outlier", [0, 1000, -1000])
def test_wide_lattices_match_enumeration(sizes, outlier):
    tiny = make_tiny(0, sizes, 2, 2)
    tiny.readings[1, 1] += outlier
    posterior = ProductLattice(**vars(tiny))
    assert_allclose(posterior.log_likelihood(), tiny.enumerate()[2], rtol=1e-12)
    assert_allclose(posterior.marginals(), tiny.marginals(), atol=1e-8)
    assert not posterior.in_logs  # which would hide an error in the scaled pass


def test_draws_match_enumeration_and_a_transposed_matrix_does_not():
    tiny = make_tiny(0, zeros=True)
    assert_matches_enumeration(draws(tiny), tiny.enumerate()[1])
    wrong = replace(tiny, transitions=[tiny.transitions[0].T, tiny.transitions[1].T])
    with pytest.raises(ProofError):
        assert_matches_enumeration(draws(wrong), tiny.enumerate()[1])


@pytest.mark.parametrize("distance", [19.9, 24.0, 60.0, 1000.0])
def test_states_that_underflow_are_not_lost(distance):
    tiny = trap(distance)
    _, probabilities, log_evidence = tiny.enumerate()
    assert_allclose(ProductLattice(**vars(tiny)).log_likelihood(), log_evidence, rtol=1e-12)
    assert_allclose(ProductLattice(**vars(tiny)).marginals(), tiny.marginals(), atol=1e-8)
    assert_matches_enumeration(draws(tiny, 3000), probabilities)


def test_phantom_paths_are_noticed_when_no_single_step_underflows():
    tiny = trap(10.0)
    tiny.readings = np.repeat([[10.0], [0.0]], [12, 11], axis=0)
    tiny.restarts = (np.arange(23) == 0).astype(np.uint8)
    # State 0 falls 600 nats behind, below the floor, and then makes up only 550 of them.
    for method in ("log_likelihood", "marginals"):
        posterior = ProductLattice(**vars(tiny))
        getattr(posterior, method)()
        assert posterior.in_logs
    assert_allclose(posterior.marginals()[:, 0, 1], 1)
    assert ProductLattice(**vars(tiny)).sample(np.random.default_rng(0))[:, 0].all()


def test_checkpoints_change_nothing(monkeypatch):
    tiny = make_tiny(0, n_steps=103, restart=40)

    def results():
        posterior = ProductLattice(**vars(tiny))
        path = posterior.sample(np.random.default_rng(0))
        return path, posterior.marginals(), posterior.log_likelihood()

    whole = results()
    monkeypatch.setattr(ffbs, "MESSAGE_BYTES", 8)
    assert ffbs.segment_length(103, 6) == 10
    for expected, result in zip(whole, results(), strict=True):
        assert_array_equal(result, expected)


def test_ends_weight_the_last_state():
    tiny, ends = make_tiny(0), [np.array([0, 1.0]), np.array([1, 2, 0.5])]
    paths = tiny.enumerate()[0]
    weights = reduce(np.multiply, [end[paths[:, -1, k]] for k, end in enumerate(ends)])
    expected = logsumexp(tiny.log_joint(paths), b=weights)
    assert_allclose(ProductLattice(**vars(tiny), ends=ends).log_likelihood(), expected)


def test_no_possible_path_is_an_error():
    posterior = ProductLattice([0.0, 0.0], [[1, 0]], [np.eye(2)], [[0, 1]], 1.0, ends=[[0, 1]])
    assert posterior.log_likelihood() == -np.inf
    with pytest.raises(ValueError, match="No path"):
        posterior.sample(np.random.default_rng(0))


def test_bad_shapes_and_huge_spaces_are_refused():
    with pytest.raises(ValueError, match="shapes agree"):
        ProductLattice([0.0], [[0.5, 0.5]], [np.eye(3)], [[0, 1]], 1.0)
    with pytest.raises(ValueError, match="above the limit"):
        ProductLattice([0.0], [[0.5, 0.5]] * 70, [np.eye(2)] * 70, [[0, 1]] * 70, 1.0)


@given(seed=st.integers(0, 1000))
def test_marginals_average_over_draws_of_the_parameters(seed):
    models = [make_tiny(seed + draw, restart=2, zeros=draw == 1) for draw in range(3)]
    for model in models:
        model.readings = models[0].readings
    draws = [Tables(parameters_of(model)) for model in models]
    lattice = ExactLattice(draws[0], models[0].readings, models[0].restarts)
    expected = np.mean([model.marginals() for model in models], axis=0)
    assert_allclose(lattice.marginals(draws), expected, atol=1e-12)
