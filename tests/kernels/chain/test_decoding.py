"""The likeliest path, changes, resumable filtering and batches of sequences, by enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from skhamming._sequence import viterbi
from skhamming._sequence.messages import ImpossibleDataError
from skhamming._sequence.segments import Segments
from skhamming._sequence.semi_markov import TableChain
from skhamming._sequence.stages import Stages
from tests.kernels.chain.test_chains import KINDS, enumerate_paths, make_chain, tables_of
from tests.proofs import assert_matches_enumeration

CASE = {
    "seed": st.integers(0, 10_000),
    "n_blocks": st.integers(1, 5),
    "spread": st.sampled_from([1, 3000]),
    "zeros": st.booleans(),
}


def make_case(kind, seed, n_blocks, spread, zeros):
    rng = np.random.default_rng(seed)
    chain = make_chain(kind, n_blocks, 3, rng, zeros)
    log_likelihood = spread * rng.normal(size=(n_blocks, 3))
    log_likelihood[rng.random((n_blocks, 3)) < 0.15 * zeros] = -np.inf
    return chain, log_likelihood


@pytest.mark.parametrize("kind", [*KINDS[1:], "ragged"])
@given(**CASE)
def test_the_likeliest_path_matches_enumeration(kind, **case):
    chain, log_likelihood = make_case(kind, **case)
    if kind == "phases":
        chain = TableChain(chain.initial, chain.matrix, *tables_of(chain, len(log_likelihood)))
    if kind == "ragged":
        bumps = np.random.default_rng(case["seed"]).exponential(3, chain.log_pmf.shape)
        chain = replace(chain, log_pmf=chain.log_pmf - bumps)
    logs = enumerate_paths(chain, log_likelihood)[1]
    if logs.max() == -np.inf:
        with pytest.raises(ImpossibleDataError):
            viterbi.likeliest_path(chain, log_likelihood)
    else:
        path = viterbi.likeliest_path(chain, log_likelihood)
        assert_allclose(logs[np.ravel_multi_index(path, [3] * len(path))], logs.max())


def test_dropping_older_segments_loses_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    chain, logs = make_chain("phases", 400, 3, rng, mean=25), rng.normal(size=(400, 3))
    chain = TableChain(chain.initial, chain.matrix, *tables_of(chain, 400))
    assert viterbi._favours_the_young(chain.log_pmf, chain.log_survival).all()
    pruned = viterbi.likeliest_path(chain, logs)
    monkeypatch.setattr(viterbi, "_favours_the_young", lambda *_: np.zeros(3, bool))
    assert (pruned == viterbi.likeliest_path(chain, logs)).all()


@pytest.mark.parametrize("kind", KINDS)
@given(**CASE)
def test_changes_match_enumeration(kind, **case):
    chain, log_likelihood = make_case(kind, **case)
    paths, logs = enumerate_paths(chain, log_likelihood)
    assume(logs.max() > -np.inf)
    exact = np.exp(logs - logsumexp(logs)) @ (np.diff(paths, prepend=paths[:, :1]) != 0)
    assert_allclose(chain.changes(log_likelihood), exact, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS[:4])
@given(cut=st.integers(1, 4), **CASE)
def test_filtering_goes_on_where_it_stopped(kind, cut, **case):
    chain, logs = make_case(kind, **case)
    assume(enumerate_paths(chain, logs)[1].max() > -np.inf)
    stages, filtered = Stages.of(chain), np.zeros(logs.shape)
    for start in range(0, len(logs), cut):
        stages = stages.after(logs[start : start + cut], filtered[start : start + cut])
    assert_allclose(filtered, chain.filter(logs), atol=1e-9)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_simulated_futures_match_enumeration(kind):
    chain, logs = make_case(kind, 0, 5, 1, False)
    logs[2:] = 0
    stages = Stages.of(chain).after(logs[:2], np.zeros((2, 3)))
    futures = stages.simulate(3, 20_000, np.random.default_rng(0))
    exact = np.exp(enumerate_paths(chain, logs)[1]).reshape(9, 27).sum(axis=0)
    assert_matches_enumeration(np.ravel_multi_index(futures, [3] * 3), exact)


@pytest.mark.parametrize("kind", KINDS[:2])
@given(lengths=st.lists(st.integers(1, 4), min_size=1, max_size=5), **CASE)
def test_a_batch_of_sequences_gives_what_each_does(kind, lengths, **case):
    chain, logs = make_case(kind, **case | {"n_blocks": sum(lengths)})
    logs = np.maximum(logs, -1e4)
    batch = replace(chain, sequences=np.arange(len(lengths)).repeat(lengths))
    parts = np.split(logs, np.cumsum(lengths)[:-1])
    for method in "smooth", "filter", "changes":
        alone = np.concatenate([getattr(chain, method)(part) for part in parts])
        assert_allclose(getattr(batch, method)(logs), alone, atol=1e-9)
    total = batch.draw_path(logs, np.random.default_rng(0))[1]
    assert_allclose(total, sum(chain.log_predictive(part).sum() for part in parts))


@pytest.mark.parametrize("kind", KINDS[:2])
def test_paths_of_a_batch_match_enumeration(kind):
    chain, logs = make_case(kind, 1, 3, 1, False)
    batch = replace(chain, sequences=np.arange(6000).repeat(3))
    paths = batch.draw_path(np.tile(logs, (6000, 1)), np.random.default_rng(0))[0].reshape(-1, 3)
    exact = np.exp(enumerate_paths(chain, logs)[1])
    assert_matches_enumeration(np.ravel_multi_index(paths.T, [3] * 3), exact)


@given(st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=6), min_size=1, max_size=4))
def test_runs_and_jumps_match_a_plain_count(sequences):
    path, bounds = np.concatenate(sequences), np.cumsum([0, *map(len, sequences)])
    segments, counts = Segments.of_path(path, bounds), np.zeros((4, 3))
    for own in sequences:
        np.add.at(counts, ([3, *own[:-1]], own), 1)
    assert (segments.states.repeat(segments.lengths) == path).all()
    assert (segments.lengths.cumsum()[segments.censored] == bounds[1:]).all()
    assert (segments.count_transitions(3, stays=True) == counts).all()
