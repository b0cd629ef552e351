"""Negative-binomial durations against SciPy and quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skhamming._sequence import negative_binomial
from skhamming._sequence.segments import Segments
from tests.proofs import ProofError, assert_recovers_prior

RATES, WEIGHTS = np.polynomial.legendre.leggauss(200)
RATES, WEIGHTS = (RATES + 1) / 2, WEIGHTS / 2
SHAPES = np.arange(1, 5)[:, None]
LOG_PRIOR = np.log([[0.1, 0.2, 0.3, 0.4]])


def one_state(lengths, censored):
    return Segments(np.zeros(len(lengths), dtype=int), np.array(lengths), np.array(censored, bool))


def posterior_grid(segments):
    grid = np.exp(LOG_PRIOR.T) * WEIGHTS * stats.beta.pdf(RATES, 2, 3)
    for length, censored in zip(segments.lengths, segments.censored, strict=True):
        law, failures = (
            (stats.nbinom.sf, length - 2) if censored else (stats.nbinom.pmf, length - 1)
        )
        grid = grid * law(failures, SHAPES, RATES)
    return grid


@given(st.lists(st.tuples(st.integers(1, 25), st.booleans()), min_size=1, max_size=6))
def test_marginal_matches_quadrature(pairs):
    segments = one_state(*zip(*pairs, strict=True))
    rng = np.random.default_rng(0)
    marginal = negative_binomial.draw_parameters(segments, 2, 3, LOG_PRIOR, rng)[2]
    assert_allclose(marginal, np.log(posterior_grid(segments).sum()), atol=1e-9)


@pytest.mark.parametrize("n_censored", [1, 7], ids=["summed out", "completed"])
def test_draws_match_quadrature_unless_censoring_is_ignored(n_censored):
    lengths, censored = [3, 5, 9, 1, 4, 6, 2, 7], np.arange(8) >= 8 - n_censored
    grid = posterior_grid(one_state(lengths, censored))
    exact = np.array([(grid * SHAPES).sum(), (grid * RATES).sum()]) / grid.sum()

    def draws(segments):
        rng, current, rows = np.random.default_rng(0), None, []
        for _ in range(1500):
            *current, _ = negative_binomial.draw_parameters(segments, 2, 3, LOG_PRIOR, rng, current)
            rows.append(np.concatenate(current))
        return rows

    assert_recovers_prior(draws(one_state(lengths, censored)), exact)
    with pytest.raises(ProofError):
        assert_recovers_prior(draws(one_state(lengths, [False] * 8)), exact)


@given(st.integers(1, 12), st.floats(0.01, 0.99))
def test_phases_give_the_distribution(shape, rate):
    durations, law = np.arange(1, 40), stats.nbinom(shape, rate, loc=1)
    phases = negative_binomial.entry_probabilities(np.array([shape, 12]), np.array([rate, 0.5]))[0]
    ended = []
    for _ in durations:
        ended.append(rate * phases[0])
        phases = (1 - rate) * phases + rate * np.append(phases[1:], 0)
    assert_allclose(ended, law.pmf(durations), rtol=1e-9)
    survival = negative_binomial.log_survival(durations, shape, rate)
    assert_allclose(survival, law.logsf(durations - 1), atol=1e-10)
    assert_allclose(negative_binomial.mean_duration(shape, rate), law.mean())
