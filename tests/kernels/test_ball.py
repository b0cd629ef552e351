import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from skhamming._kernels.ball import Ball, ball_offsets, ball_size
from skhamming._mcmc.radius import check_ball_size, check_radius, draw_radius

alphabets = st.lists(st.integers(1, 4), min_size=1, max_size=5)


def all_states(n_states):
    return np.array(list(itertools.product(*map(range, n_states))))


@given(alphabets, st.integers(0, 6))
def test_offsets_list_the_ball_once_by_distance(n_states, radius):
    offsets = ball_offsets(n_states, radius)
    states = all_states(n_states)
    inside = states[np.count_nonzero(states, axis=1) <= radius]
    assert sorted(offsets.tolist()) == inside.tolist()
    assert ball_size(n_states, radius) == len(inside)
    assert np.all(np.diff(np.count_nonzero(offsets, axis=1)) >= 0)


def test_size_does_not_overflow():
    assert ball_size(np.full(200, 3), 200) == 3**200
    assert ball_size([2] * 1000, 3) == sum(math.comb(1000, d) for d in range(4))


@given(alphabets, st.integers(0, 6), st.integers(0, 100))
def test_centres_stay_in_the_ball(n_states, radius, seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(n_states, size=(50, len(n_states)), dtype=np.int16)
    centres = pickle.loads(pickle.dumps(Ball(n_states, radius))).draw_centres(states, rng)
    assert np.all((centres != states).sum(axis=1) <= radius)
    assert np.all((centres >= 0) & (centres < n_states))


def centre_p_value(ball, n_states, radius, penalty):
    start = np.array(n_states, dtype=np.int16) - 1
    centres = ball.draw_centres(np.tile(start, (50_000, 1)), np.random.default_rng(0), radius)
    distance = (all_states(n_states) != start).sum(axis=1)
    counts = np.bincount(np.ravel_multi_index(centres.T, n_states), minlength=len(distance))
    weights = np.exp(-penalty * distance[distance <= radius])
    return chisquare(counts[distance <= radius], 50_000 * weights / weights.sum()).pvalue


@pytest.mark.parametrize("n_states", [(2, 2, 2, 2), (3, 1, 2, 5)])
@pytest.mark.parametrize(("radius", "penalty"), [(1, 0.0), (2, 0.7), (3, 0.0)])
def test_centres_follow_their_weights(n_states, radius, penalty):
    assert centre_p_value(Ball(n_states, 3, penalty), n_states, radius, penalty) > 1e-3
    assert centre_p_value(Ball(n_states, 3, penalty + 0.2), n_states, radius, penalty) < 1e-6


def test_huge_balls_are_refused():
    with pytest.raises(ValueError, match="too large to list"):
        ball_offsets([2] * 100, 10)
    with pytest.raises(ValueError, match="too large"):
        Ball([1000] * 500, 500)
    with pytest.raises(ValueError, match="more than 1,023 states"):
        check_ball_size([2] * 10, 10**9, 1023)
    assert check_ball_size([2] * 10, 10**9, 1024) == 1024


@pytest.mark.parametrize("radius", [0, -1, 1.5, True, [], [1, 0], [[1, 2]], "2", None])
def test_bad_radius(radius):
    with pytest.raises(ValueError, match="radius must be"):
        check_radius(radius)


def test_radii_are_drawn_as_often_as_listed():
    rng = np.random.default_rng(0)
    radii = check_radius(np.array([1, 1, 1, 3]))
    assert np.mean([draw_radius(radii, rng) for _ in range(4000)]) == pytest.approx(1.5, abs=0.06)
