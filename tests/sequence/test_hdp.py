"""The update of the hierarchical Dirichlet process, alone."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import digamma

from skhamming._kernels.chain.hdp import draw_tables
from skhamming._sequence.hdp import TransitionPrior, draw_dirichlet
from tests.proofs import ProofError, assert_recovers_prior


def prove(prior, update):
    rng = np.random.default_rng(0)
    draw, rows = prior.start(np.ones((4, 3)) - np.eye(4, 3), rng), []
    for _ in range(4000):
        # Uneven numbers of exits, so that errors do not cancel by symmetry.
        jumps = np.vstack([draw.matrix * (1 - prior.semi_markov * np.eye(3)), draw.initial])
        draw = update(draw, rng.multinomial([6, 2, 0, 1], jumps / jumps.sum(1, keepdims=True)), rng)
        rows.append([draw.weights[0], draw.weights[0] ** 2, draw.concentration])
    assert_recovers_prior(rows, [1 / 3, 1 / 6, 4])


@pytest.mark.parametrize(
    "prior",
    [
        TransitionPrior(3, True, top_concentration=3.0),
        TransitionPrior(3, False, top_concentration=3.0, stickiness=5.0),
    ],
    ids=["rejected self-transitions", "sticky overrides"],
)
def test_prior_recovery_needs_the_diagonal_tables(prior):
    plain = TransitionPrior(3, False, top_concentration=3.0)

    def as_if_plain(draw, counts, rng):
        counts = counts + prior.stickiness * np.eye(4, 3)
        return plain.update(replace(draw, stickiness=0.0), counts, rng)

    prove(prior, prior.update)
    with pytest.raises(ProofError):
        prove(prior, as_if_plain)


@pytest.mark.parametrize(("customers", "mass"), [(1, 0.5), (7, 2.0), (200, 50.0), (1e14, 0.3)])
def test_tables_have_the_right_mean(customers, mass):
    rng = np.random.default_rng(0)
    tables = np.array([draw_tables(customers, mass, rng) for _ in range(4000)])
    assert_recovers_prior(tables[:, None], [mass * (digamma(mass + customers) - digamma(mass))])


@given(st.lists(st.sampled_from([0, 1e-300, 1e-9, 1, 1e12]), min_size=1, max_size=6))
def test_dirichlet_draws_survive_extreme_masses(masses):
    masses = np.array([*masses, 1e-200])
    drawn = draw_dirichlet(masses, np.random.default_rng(0))
    assert_allclose(drawn.sum(), 1)
    assert ((drawn > 0) == (masses > 0)).all()
