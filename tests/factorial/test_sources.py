"""Source, learn_sources and appliance_priors."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skhamming import Source, learn_sources
from skhamming.datasets import make_household
from skhamming.factorial import appliance_priors
from skhamming.factorial._hsmm.model import Priors
from tests.factorial.hsmm.test_moves import beta_prior

HOUSE = make_household(n_days=6, appliances=3, background=200, random_state=0)
FRAME = pd.DataFrame(HOUSE.submeters, columns=HOUSE.names)


@given(st.integers(2, 6), st.integers(0, 1000))
def test_transitions_round_trip(n_states, seed):
    matrix = np.random.default_rng(seed).dirichlet(np.ones(n_states), n_states)
    source = Source(transitions=matrix)
    assert_allclose(source.durations, 1 / (1 - np.diag(matrix)))
    assert_allclose(Source(durations=source.durations, jumps=source.jumps).transitions, matrix)


def test_a_state_may_never_end():
    source = Source([0, 1], transitions=[[0.9, 0.1], [0, 1]])
    assert_allclose(source.durations, [10, np.inf])
    assert_allclose(source.transitions, [[0.9, 0.1], [0, 1]])


def test_replace_copies_and_validates():
    source = Source([[0, 0], [100, 20]], level_std=[0, 5], durations=[5, 9], name="a")
    assert_allclose(source.level_std, [[0, 0], [5, 5]])
    assert source.replace() == source != source.replace(name="b")
    assert source.name == "a"
    with pytest.raises(ValueError, match="disagree on the number of states"):
        source.replace(durations=[1, 2, 3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"transitions": [[0.9, 0.2], [0.5, 0.5]]}, "Row 0 of transitions sums to 1.1.*Normalise"),
        ({"transitions": np.eye(2), "durations": [2, 2]}, "not both"),
        ({"jumps": np.eye(2)}, "zero diagonal"),
        ({"start": [-1, 2]}, "negative"),
        ({"levels": 120}, "off and on"),
        ({"levels": [0, np.nan]}, "finite"),
        ({"levels": ["off", "on"]}, "array of numbers"),
        ({"durations": [0.5, 3]}, "from_minutes"),
        ({"level_std": 3}, "without levels"),
        ({"levels": [0, 1], "noise_std": -1}, "negative"),
        ({"duration_shapes": [1, 2.5]}, "integers"),
        ({"levels": [0], "further": Source([0, 1])}, "one state"),
        ({"levels": [0, 1], "steps": [0, 1]}, "pair"),
        ({"n_states": 1001}, "1 to 1000"),
        ({"probability": 2}, "from 0 to 1"),
        ({"name": 3}, "string"),
    ],
)
def test_bad_sources_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Source(**arguments)


def test_learns_a_simulated_house():
    learned = learn_sources(FRAME, total=0.8 * HOUSE.mains)
    for source, true in zip(learned, HOUSE.sources, strict=True):
        order = np.argsort(true.levels)
        assert source.name == true.name
        assert_allclose(source.levels, true.levels[order], rtol=0.01)
        assert_allclose(source.durations, true.durations[order], rtol=0.4)
        assert_allclose(source.gain, 0.8, rtol=0.05)
        assert (source.noise_std > 0).all()
    assert_allclose(learned[0].steps, [[0, 96], [-96, 0]], atol=3)
    assert learned[0].duration_shapes.tolist() == [4, 4]


@given(st.floats(1e-6, 1e6))
def test_learning_follows_the_unit(factor):
    readings, mains = HOUSE.submeters[:1500].round(), HOUSE.mains[:1500]
    pairs = zip(
        learn_sources(readings, mains),
        learn_sources(factor * readings, factor * mains),
        strict=True,
    )
    for plain, scaled in pairs:
        for name in ("levels", "noise_std", "steps", "step_std"):
            assert_allclose(getattr(scaled, name) / factor, getattr(plain, name), atol=1e-8)
        assert_allclose(scaled.durations, plain.durations)


def test_two_features_come_as_an_array_or_two_column_levels():
    both = HOUSE.submeters[:, :, None] * [1, -0.3]
    columns = pd.MultiIndex.from_product([HOUSE.names, ["P", "Q"]])
    named = learn_sources(pd.DataFrame(both.reshape(len(both), -1), columns=columns))
    assert [source.replace(name=None) for source in named] == learn_sources(both)
    assert_allclose(named[0].levels, [[0, 0], [120, -36]], atol=1)


def test_an_appliance_that_never_switches_has_one_state():
    noise = np.random.default_rng(0).normal(3, 0.5, len(FRAME))
    for source in learn_sources(FRAME.assign(dead=0.0, standby=noise))[3:]:
        assert source.n_states == 1
        assert source.transitions.tolist() == [[1]]
    assert learn_sources([0.0])[0].levels.tolist() == [0]


def test_a_circuit_that_is_never_off_can_still_be():
    (source,) = learn_sources(np.tile(np.repeat([80.0, 200, 400], 20), 10))
    assert source.levels.tolist() == [0, 80, 200, 400]


def test_a_gap_is_no_switch():
    (source,) = learn_sources(([0] * 10 + [np.nan] + [50] * 5) * 2 + [0])
    assert_allclose(source.durations, [18, 5])


def timed(table, start):
    return pd.DataFrame(table).set_index(pd.date_range(start, periods=len(table), freq="min"))


@pytest.mark.parametrize(
    ("submeters", "total", "message"),
    [
        (FRAME.assign(oven=np.nan), None, "'oven' has no readings"),
        (FRAME.assign(oven=np.inf), None, "infinity"),
        (timed(FRAME, "2020").reset_index(), None, "times belong in the index"),
        (FRAME[:0], None, "not be empty"),
        (FRAME, HOUSE.mains[::2], "different clocks"),
        (FRAME, np.roll(HOUSE.mains, 60), r"different clocks.*60 row\(s\) later"),
        (timed(FRAME, "2020"), timed(HOUSE.mains, "2021"), "different clocks"),
        (FRAME, np.nan * HOUSE.mains, "total has no readings"),
        (FRAME, HOUSE.submeters, "same features"),
    ],
)
def test_bad_submeters_are_refused(submeters, total, message):
    with pytest.raises(ValueError, match=message):
        learn_sources(submeters, total)


def test_presets_are_the_papers_table():
    sources = appliance_priors(18)
    assert_allclose(sources[1].levels, [0, 115, 425])
    assert_allclose(sources[2].durations, [2001, 21, 126])
    priors = Priors.of(sources, 5, np.ones(1))
    a, b = beta_prior(priors, priors.shapes)
    assert_allclose(a[:4, 1], [5, 100, 100, 40])
    assert_allclose(b[:4, 1], [220, 600, 200, 40])


@pytest.mark.parametrize("period", [1, 60, 900])
def test_presets_keep_their_minutes(period):
    assert_allclose(appliance_priors(period)[1].durations * period, 61 * 18)
    with pytest.raises(ValueError, match="seconds between readings"):
        appliance_priors(-period)
