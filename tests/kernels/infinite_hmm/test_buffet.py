import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skhamming._kernels.infinite_hmm.buffet import JointRuns, log_path_weight, sum_levels
from skhamming._kernels.infinite_hmm.chain import BuffetChain
from skhamming._kernels.infinite_hmm.paths import update_paths
from tests.factorial.infinite_hmm import buffet


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_steps, n_sources = draw(st.integers(1, 30)), draw(st.integers(0, 4))
    n_states = draw(st.integers(2, 5))
    states = np.repeat(rng.integers(n_states, size=(n_sources, n_steps), dtype=np.int16), 2, axis=1)
    states = np.ascontiguousarray(states[:, :n_steps])
    states[:, rng.integers(n_steps)] = 1
    readings = np.where(rng.random((n_steps, 2)) < 0.2, np.nan, rng.normal(size=(n_steps, 2)))
    restarts = np.append(True, rng.random(n_steps - 1) < 0.1).astype(np.uint8)
    readings.flags.writeable = restarts.flags.writeable = False
    return (
        states,
        n_states,
        buffet.tiny_model(readings=readings, restarts=restarts, least_noise=None),
    )


def chain_of(model, states, n_states=2):
    chain, unset = BuffetChain(model, np.random.default_rng(0)), np.empty(0)
    chain.load(states, n_states, model.noise, unset, unset, unset)
    return chain


@given(problems(), st.sampled_from([0.0, 0.3]))
def test_collapsed_scores_match_the_naive_formulas(problem, share):
    states, n_states, model = problem
    runs = JointRuns(states, n_states, model.readings, model.restarts)
    expected = sum(buffet.naive_log_weight(path, n_states, model, share) for path in states)
    assert_allclose(log_path_weight(runs.counts(), model.path_prior, share), expected, atol=1e-9)
    score, _ = chain_of(model, states, n_states).summarize()
    score += model.log_noise_terms(model.noise) - log_path_weight(runs.counts(), model.path_prior)
    expected = buffet.naive_log_likelihood(states, n_states, model.noise, model)
    expected += stats.poisson.logpmf(n_states - 2, model.state_rate) + model.state_rate
    assert_allclose(score, expected, atol=1e-9)


@given(problems())
def test_levels_add_up(problem):
    states, n_states, _ = problem
    levels = np.random.default_rng(0).normal(size=(len(states), n_states, 3))
    expected = levels[np.arange(len(states))[:, None], states].sum(axis=0)
    assert_allclose(sum_levels(states, levels), expected)


def test_path_weights_sum_to_the_expected_number_of_sources():
    model = buffet.tiny_model()
    paths = list(itertools.product(range(3), repeat=5))[1:]
    counts = [buffet.naive_counts(np.array(path), 3, model.restarts)[None] for path in paths]
    total = sum(np.exp(log_path_weight(each, model.path_prior)) for each in counts)
    assert_allclose(total, model.mean_n_sources)


@given(problems(), st.integers(1, 4), st.sampled_from([1e-3, 1e-60]))
def test_clear_readings_give_their_paths_however_unlikely(problem, block_size, rarest):
    states, n_states, model = problem
    levels = np.outer(10.0 ** np.arange(len(states)), np.arange(n_states))[:, :, None] * [1, 1]
    transitions = np.tile(np.eye(n_states) + rarest, (len(states), 1, 1))
    model = replace(model, readings=sum_levels(states, levels))
    chain = chain_of(model, states, n_states)
    start = np.ones_like(states) if block_size >= len(states) else states
    chain.load(start, n_states, np.full(2, 1e-5), np.zeros(2), levels, transitions)
    assert update_paths(chain, block_size) == bool(len(states))
    assert_array_equal(chain.dump()[0], states)


@pytest.mark.parametrize("least", [0.1, 1.0, 1.2, 3.0])
def test_the_noise_follows_its_cut_off_distribution(least):
    model = buffet.tiny_model(readings=np.ones((78, 2)), restarts=np.ones(78, dtype=np.uint8))
    chain, draws = chain_of(model, np.zeros((0, 78))), []
    for _ in range(2000):
        chain.update_noise(np.full(2, least))
        draws.append(1 / chain.dump()[2][0])
    exact = stats.gamma(40, scale=1 / 40)
    assert stats.kstest(draws, lambda x: exact.cdf(x) / exact.cdf(1 / least)).pvalue > 0.01


def test_mismatched_lengths_are_refused():
    model = replace(buffet.tiny_model(), restarts=np.ones(4, dtype=np.uint8))
    with pytest.raises(ValueError, match="same steps"):
        JointRuns(np.zeros((1, 5), dtype=np.int16), 2, model.readings, model.restarts)
