import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skhamming._sequence.markov import simulate_path, stationary
from skhamming.datasets import make_factorial, make_household


def test_mains_are_the_sum_of_their_parts():
    house = make_household(appliances=10, background=200, noise_std=0, period=30, random_state=0)
    assert house.submeters.shape == (2880, 10)
    assert_allclose(house.mains[:, 0], house.submeters.sum(axis=1) + house.background)
    assert [source.name for source in house.sources] == house.names
    for source, states, watts in zip(house.sources, house.states.T, house.submeters.T, strict=True):
        assert_allclose(watts, source.levels[states], rtol=0.06)


@pytest.mark.parametrize("period", [10, 120])
def test_durations_follow_the_period(period):
    house = make_household(n_days=10, period=period, appliances=["fridge"], random_state=0)
    n_cycles = np.sum(np.diff(house.states[:, 0]) == 1)
    assert_allclose(len(house.states) / n_cycles, house.sources[0].durations.sum(), rtol=0.05)


@pytest.mark.parametrize(
    "options", [{"appliances": ["toaster"]}, {"appliances": 11}, {"period": 0}]
)
def test_bad_households_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make_household(**options)


def test_factorial_data_follow_their_settings():
    data = make_factorial(n_steps=4000, n_components=10, noise_std=0.1, random_state=0)
    assert_allclose(np.std(data.data - data.states @ data.levels), 0.1, rtol=0.02)
    assert_allclose(np.abs(np.diff(data.states, axis=0)).mean(), 0.05, rtol=0.1)


@pytest.mark.parametrize("levels", [1, None, [], "images"], ids=str)
def test_levels_that_describe_no_sources_are_refused(levels):
    with pytest.raises(ValueError, match="levels must be"):
        make_factorial(levels=levels)


def test_masks_are_the_papers(data_dir):
    lines = (data_dir / "simulated" / "titsias_yau_2014_sim.txt").read_text().splitlines()
    masks = [list(line.split()[1].replace("/", "")) for line in lines[:5]]
    assert_array_equal(make_factorial().levels > 0, np.array(masks) == "1")


def test_simulated_paths_spend_the_stationary_share_in_each_state():
    cycle = np.array([[0.9, 0.1, 0], [0, 0.8, 0.2], [0.4, 0, 0.6]])
    assert_allclose(stationary(cycle), np.array([4, 2, 1]) / 7)
    assert_allclose(stationary(np.eye(2)[::-1]), 0.5)
    path = simulate_path(np.ones(3), cycle, 20_000, np.random.default_rng(0))
    assert_allclose(np.bincount(path) / len(path), stationary(cycle), atol=0.02)
