"""The share of the energy that another seed would move."""

import numpy as np
import pytest

from skhamming import FactorialHMMSampler, InfiniteFactorialHMM
from skhamming.datasets import make_factorial
from skhamming.factorial._replication import ACROSS_MODES, compared_steps, energy_error

NAMES = ["fridge", "kettle", "lamp"]
TRUE = np.array([[100, 100, 0, 0], [0, 0, 500, 0], [0, 0, 0, 300]], dtype=float)[:, :, None]
FUSED = np.stack([TRUE[0], TRUE[1] + TRUE[2]])


def test_the_order_of_the_sources_does_not_matter():
    assert energy_error([TRUE, TRUE[::-1]], [0, 1], TRUE, NAMES, "").value == 0


def test_a_rival_explanation_counts_by_the_energy_that_it_moves_and_is_named():
    error = energy_error([TRUE, FUSED], [0], TRUE, NAMES, "")
    assert error.value == pytest.approx(ACROSS_MODES * 300 / 1000)
    assert error.change.endswith("that of kettle, lamp")


def test_pooled_chains_average_their_noise():
    error = energy_error([0.99 * TRUE, 1.01 * TRUE], [0, 1], TRUE, NAMES, "")
    assert error.value == pytest.approx(0.01 / np.sqrt(2))


def test_no_sources_move_nothing_and_one_estimate_says_nothing():
    assert energy_error([TRUE[:0]] * 2, [0, 1], TRUE[:0], [], "").value == 0
    assert np.isnan(energy_error([TRUE], [0], TRUE, NAMES, "").value)


def test_long_records_are_compared_at_spread_steps_that_have_readings():
    X = np.zeros((50_000, 1))
    X[100:20_000] = np.nan
    steps = compared_steps(X)
    assert len(np.unique(steps)) == 10_000
    assert steps[-1] > 49_990
    assert not np.isnan(X[steps]).any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_chains", [1, 3])
@pytest.mark.parametrize(
    "model", [FactorialHMMSampler(n_warmup=10), InfiniteFactorialHMM(n_states=2, n_warmup=80)]
)
def test_clear_sources_do_not_warn_and_the_error_is_of_the_right_size(model, n_chains):
    X = make_factorial(n_steps=300, levels=[100, 400], noise_std=10, random_state=0).data
    model.set_params(n_chains=n_chains, n_draws=40)
    first, second = (model.set_params(random_state=seed).fit_transform(X) for seed in (0, 1))
    assert np.abs(first - second).sum() / (2 * first.sum()) < 0.005
    assert 0 < model.monte_carlo_error_["energy"] < 0.005


def test_from_a_leader_one_stray_chain_counts_only_if_it_leads():
    estimates = [TRUE, TRUE, TRUE, FUSED]
    assert energy_error(estimates, [0, 1, 2], TRUE, NAMES, "", leader=0).value == 0
    assert energy_error(estimates, [3], TRUE, NAMES, "", leader=3).value > 0.05
    assert energy_error([TRUE, TRUE, FUSED, FUSED], [0, 1], TRUE, NAMES, "", leader=0).value > 0.05
