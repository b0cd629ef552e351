"""The Markov, phase and table kernels against enumeration and a plain recursion in logs."""

from dataclasses import replace
from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from skhamming._kernels.chain.semi_markov import sum_tails
from skhamming._sequence.markov_chain import MarkovChain
from skhamming._sequence.messages import ImpossibleDataError, quiet_log
from skhamming._sequence.semi_markov import PhaseChain, TableChain
from tests.proofs import ProofError, assert_matches_enumeration

KINDS = ["markov", "phases", "table", "truncated", "blocks", "truncated blocks"]


def tables_of(chain, n_steps):
    if isinstance(chain, TableChain):
        return chain.log_pmf, chain.log_survival
    law = stats.nbinom(chain.shapes[:, None], chain.rates[:, None], loc=1)
    durations = np.arange(1, n_steps + 1)
    return law.logpmf(durations), law.logsf(durations - 1)


def make_chain(kind, n_blocks, n_states, rng, zeros=False, mean=2.0):
    initial, matrix = rng.dirichlet([3] * n_states), rng.dirichlet([3] * n_states, n_states)
    if zeros:
        matrix *= np.eye(n_states) + np.roll(np.eye(n_states), 1, axis=1)
        initial[1:] = 0
    if kind == "markov":
        return MarkovChain(initial, matrix)
    np.fill_diagonal(matrix, 0)
    matrix /= matrix.sum(axis=1, keepdims=True)
    if kind == "phases":
        shapes = rng.integers(1, 5, n_states)
        return PhaseChain(initial, matrix, shapes, shapes / (shapes + mean))
    lengths = rng.integers(1, 4, n_blocks) if "blocks" in kind else None
    durations = np.arange(1, (3 if "truncated" in kind else 3 * n_blocks) + 1)
    law = stats.poisson(mean * rng.uniform(0.5, 1.5, (n_states, 1)), loc=1)
    log_pmf = law.logpmf(durations)
    log_survival = sum_tails(log_pmf, law.logsf(durations[-1]).ravel())
    return TableChain(initial, matrix, log_pmf, log_survival, lengths)


def enumerate_paths(chain, log_likelihood):
    """Return every path and its log weight, straight from the model's definition."""
    n_blocks, n_states = log_likelihood.shape
    paths = np.array(list(product(range(n_states), repeat=n_blocks)))
    logs = log_likelihood[np.arange(n_blocks), paths].sum(axis=1)
    logs += quiet_log(chain.initial)[paths[:, 0]]
    log_matrix = quiet_log(chain.matrix)
    if isinstance(chain, MarkovChain):
        return paths, logs + log_matrix[paths[:, :-1], paths[:, 1:]].sum(axis=1)
    log_pmf, log_survival = tables_of(chain, n_blocks)
    lengths = getattr(chain, "lengths", None)
    for index, path in enumerate(paths):
        steps = path if lengths is None else np.repeat(path, lengths[:n_blocks])
        runs = [(state, len(list(run))) for state, run in groupby(steps.tolist())]
        for at, (state, length) in enumerate(runs):
            if length > log_pmf.shape[1]:
                logs[index] = -np.inf
            elif at + 1 < len(runs):
                logs[index] += log_pmf[state, length - 1] + log_matrix[state, runs[at + 1][0]]
            else:
                logs[index] += log_survival[state, length - 1]
    return paths, logs


def marginals(paths, logs, n_states):
    weights = np.exp(logs - logsumexp(logs))
    return np.array([np.bincount(column, weights, n_states) for column in paths.T])


@pytest.mark.parametrize("kind", KINDS)
@given(
    seed=st.integers(0, 10_000),
    n_blocks=st.integers(1, 5),
    spread=st.sampled_from([1, 200, 5000]),
    zeros=st.booleans(),
    mean=st.sampled_from([0.01, 2.0, 2000.0]),
)
def test_messages_match_enumeration(kind, seed, n_blocks, spread, zeros, mean):
    rng = np.random.default_rng(seed)
    chain = make_chain(kind, n_blocks, 3, rng, zeros, mean)
    log_likelihood = spread * rng.normal(size=(n_blocks, 3))
    log_likelihood[rng.random((n_blocks, 3)) < 0.15 * zeros] = -np.inf
    paths, logs = enumerate_paths(chain, log_likelihood)
    if logs.max() == -np.inf:
        with pytest.raises(ImpossibleDataError, match="No sequence of states"):
            chain.draw_path(log_likelihood, rng)
        return
    path, log_evidence = chain.draw_path(log_likelihood, rng)
    exact = marginals(paths, logs, 3)
    assert_allclose(
        [log_evidence, chain.log_predictive(log_likelihood).sum()], logsumexp(logs), atol=1e-9
    )
    assert_allclose(chain.smooth(log_likelihood), exact, atol=1e-9)
    assert_allclose(chain.filter(log_likelihood)[-1], exact[-1], atol=1e-9)
    assert logs[np.ravel_multi_index(path, [3] * n_blocks)] > logs.max() - 25


def draw_outcomes(chain, log_likelihood, rng, n_draws=2500):
    paths = [chain.draw_path(log_likelihood, rng)[0] for _ in range(n_draws)]
    return np.ravel_multi_index(np.transpose(paths), [3] * len(log_likelihood))


@pytest.mark.parametrize("kind", KINDS)
def test_sampled_paths_match_enumeration(kind):
    rng = np.random.default_rng(0)
    chain, log_likelihood = make_chain(kind, 4, 3, rng), rng.normal(size=(4, 3))
    exact = np.exp(enumerate_paths(chain, log_likelihood)[1])
    outcomes = draw_outcomes(chain, log_likelihood, rng)
    assert_matches_enumeration(outcomes, exact)
    wrong = replace(chain, matrix=chain.matrix * [3, 1, 0.3])
    with pytest.raises(ProofError):
        assert_matches_enumeration(draw_outcomes(wrong, log_likelihood, rng, 1000), exact)


def test_forgetting_the_censoring_is_caught():
    rng = np.random.default_rng(0)
    chain, log_likelihood = make_chain("table", 4, 3, rng), np.zeros((4, 3))
    uncensored = np.exp(
        enumerate_paths(replace(chain, log_survival=chain.log_pmf), log_likelihood)[1]
    )
    with pytest.raises(ProofError):
        assert_matches_enumeration(draw_outcomes(chain, log_likelihood, rng), uncensored)


def log_evidence_in_logs(chain, log_likelihood):
    n_blocks, n_states = log_likelihood.shape
    log_pmf, log_survival = tables_of(chain, n_blocks)
    lengths = getattr(chain, "lengths", None)
    edges = np.arange(n_blocks + 1) if lengths is None else np.r_[0, np.cumsum(lengths)]
    after = np.zeros((n_blocks, n_states))
    for start in reversed(range(n_blocks)):
        ages = edges[start + 1 :] - edges[start] - 1
        ages = ages[ages < log_pmf.shape[1]]
        terms = log_pmf[:, ages].T
        if start + len(ages) == n_blocks:
            terms[-1] = log_survival[:, ages[-1]]
        terms += (log_likelihood[start:].cumsum(axis=0) + after[start:])[: len(ages)]
        begins = np.logaddexp.reduce(terms)
        after[start - 1] = np.logaddexp.reduce(quiet_log(chain.matrix) + begins, axis=1)
    return logsumexp(quiet_log(chain.initial) + begins)


@pytest.mark.parametrize("kind", KINDS[1:])
@given(
    seed=st.integers(0, 10_000),
    gap=st.sampled_from([0.5, 30, 900]),
    zeros=st.booleans(),
    mean=st.sampled_from([2.0, 30.0, 1000.0]),
)
def test_long_sequences_lose_nothing_to_pruning_or_underflow(kind, seed, gap, zeros, mean):
    rng = np.random.default_rng(seed)
    truth = np.repeat(rng.integers(5, size=4), rng.integers(1, 120, size=4))
    chain = make_chain(kind, len(truth), 5, rng, zeros, mean)
    log_likelihood = gap * (np.eye(5)[truth] + 0.3 * rng.normal(size=(len(truth), 5)))
    log_likelihood[rng.integers(len(truth))] = 1e5 * rng.normal(size=5)
    both = [chain.draw_path(log_likelihood, rng)[1], chain.log_predictive(log_likelihood).sum()]
    assert_allclose(both, log_evidence_in_logs(chain, log_likelihood), rtol=1e-11, atol=1e-7)


def test_phases_and_tables_smooth_alike():
    rng = np.random.default_rng(0)
    chain = make_chain("phases", 500, 6, rng, mean=20.0)
    table = TableChain(chain.initial, chain.matrix, *tables_of(chain, 500))
    log_likelihood = 3 * rng.normal(size=(500, 6))
    assert_allclose(chain.smooth(log_likelihood), table.smooth(log_likelihood), atol=1e-10)
    assert_allclose(chain.filter(log_likelihood), table.filter(log_likelihood), atol=1e-10)


@pytest.mark.parametrize("kind", ["markov", "phases", "table"])
def test_simulation_matches_the_prior(kind):
    rng = np.random.default_rng(0)
    chain = make_chain(kind, 3, 3, rng)
    paths = np.transpose([chain.simulate(3, rng) for _ in range(2000)])
    exact = np.exp(enumerate_paths(chain, np.zeros((3, 3)))[1])
    assert_matches_enumeration(np.ravel_multi_index(paths, [3] * 3), exact)


def test_tails_keep_their_precision():
    log_pmf = stats.poisson.logpmf(np.arange(3000), [[2.0], [1500.0]])
    expected = np.logaddexp.accumulate(log_pmf[:, ::-1], axis=1)[:, ::-1]
    assert_allclose(sum_tails(log_pmf, np.full(2, -np.inf)), expected, rtol=1e-12, atol=1e-11)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_mismatched_shapes_are_refused(kind):
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="do not fit a chain of 3 states"):
        make_chain(kind, 4, 3, rng).draw_path(np.zeros((4, 2)), rng)
