import itertools
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from skhamming._kernels.ball import ball_offsets
from skhamming.factorial._hmm.model import Signal
from skhamming.factorial._hmm.moves import Balls, Slice
from tests.kernels.hmm.paths import make_tiny, parameters_of, path_numbers
from tests.proofs import assert_matches_enumeration


def lattice_of(tiny, balls):
    signal = Signal(tiny.readings, tiny.restarts, np.arange(0))
    move = Slice(np.arange(len(tiny.sizes)), balls)
    return move.lattice(signal, parameters_of(tiny), balls.centres)


def members_of(tiny, balls):
    """List every path within the balls, with its log weight."""
    offsets = [ball_offsets(tiny.sizes, radius) for radius in balls.radii]
    choices = np.indices([len(each) for each in offsets]).reshape(len(offsets), -1)
    shifts = np.stack([each[chosen] for each, chosen in zip(offsets, choices, strict=True)], axis=1)
    paths = (balls.centres + np.repeat(shifts, np.diff(balls.bounds), axis=1)) % tiny.sizes
    return paths, tiny.log_joint(paths) - balls.distance_penalty * (shifts > 0).sum(axis=(1, 2))


def random_balls(seed, sizes, bounds, radii):
    rng = np.random.default_rng(seed)
    centres = rng.integers(sizes, size=(bounds[-1], len(sizes))).astype(np.int16)
    for t in range(1, len(centres)):
        centres[t] = np.where(rng.random(len(sizes)) < 0.6, centres[t - 1], centres[t])
    return Balls(centres, np.array(bounds), np.array(radii), 0.3)


@pytest.mark.parametrize("bounds", [(0, 1, 2), (0, 4, 7)], ids=["untied", "tied"])
@given(
    seed=st.integers(0, 1000),
    sizes=st.sampled_from([(2,) * 7, (3, 2, 1, 4), (3, 3, 3, 2, 2), (2,), (1, 1), (5, 2, 3)]),
    radii=st.tuples(st.integers(1, 4), st.integers(1, 3)),
    zeros=st.booleans(),
    sticky=st.sampled_from([0, 20, 1e4]),
    degrees=st.sampled_from([np.inf, 3.0]),
    state_noise=st.booleans(),
    outlier=st.sampled_from([0, 1000]),
)
def test_forward_sum_matches_enumeration(
    bounds, seed, sizes, radii, zeros, sticky, degrees, state_noise, outlier
):
    options = {"zeros": zeros, "degrees_of_freedom": degrees, "state_noise": state_noise}
    tiny = make_tiny(seed, sizes, bounds[-1], 2, sticky=sticky, **options)
    tiny.readings[[0, -1], 1] += [outlier, -outlier]
    balls = random_balls(seed, sizes, bounds, radii)
    expected = logsumexp(members_of(tiny, balls)[1])
    assert_allclose(lattice_of(tiny, balls).log_likelihood(), expected, rtol=1e-11)


@pytest.mark.parametrize("outlier", [0, 1e4])
def test_draws_match_enumeration(outlier):
    tiny = make_tiny(3, (2, 3, 2), 3, 2, zeros=True, sticky=1, state_noise=False)
    for levels in tiny.levels[1:]:
        levels[:, 1] = 0
    tiny.levels[0][:, 1] = [0, 1]
    tiny.readings[:, 1] += [2 * outlier, -outlier, 0]  # asks source 0 for its forbidden jump
    balls = random_balls(0, tiny.sizes, (0, 1, 2, 3), (2, 1, 2))
    paths, logs = members_of(tiny, balls)
    probabilities = np.bincount(path_numbers(paths, tiny.sizes), np.exp(logs - logs.max()), 12**3)
    posterior, rng = lattice_of(tiny, balls), np.random.default_rng(0)
    drawn = [posterior.sample(rng) for _ in range(10_000)]
    assert posterior.in_logs == bool(outlier)
    assert_matches_enumeration(path_numbers(drawn, tiny.sizes), probabilities)


@given(seed=st.integers(0, 1000), sizes=st.sampled_from([(2,) * 11, (3, 4, 2, 3, 3, 2)]))
def test_a_full_ball_agrees_with_exact_filtering_on_sharp_readings(seed, sizes):
    tiny = make_tiny(seed, sizes, 4, sticky=50, state_noise=False)
    tiny.noise_variance *= 10.0 ** -(seed % 7)
    balls = replace(random_balls(seed, sizes, range(5), [len(sizes)] * 4), distance_penalty=0)
    columns = np.array(list(itertools.product(*map(range, sizes))))
    means = sum(levels[column, 0] for levels, column in zip(tiny.levels, columns.T, strict=True))
    logs = np.nan_to_num(stats.norm.logpdf(tiny.readings, means, tiny.noise_variance**0.5))
    message, expected = reduce(np.multiply.outer, tiny.starts), logs.max(axis=1).sum()
    for row in logs:
        message = message * np.exp(row - row.max()).reshape(sizes)
        for matrix in tiny.transitions:
            message = np.tensordot(message, matrix, (0, 0))
    assert_allclose(lattice_of(tiny, balls).log_likelihood(), expected + np.log(message.sum()))
