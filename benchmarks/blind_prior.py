"""Small records drawn as nearly as can be from the prior of InfiniteFactorialHSMM."""

import numpy as np

from skhamming._mcmc.elementary import choose
from skhamming.factorial._infinite_hsmm.blocks import floor_and_scale
from skhamming.factorial._infinite_hsmm.drift import Constants
from skhamming.factorial._infinite_hsmm.model import POSITIVE_LEVELS
from skhamming.factorial._infinite_hsmm.prior import SourcePrior

N_STEPS = 300
PRIOR = SourcePrior(1.0, 40, 4, POSITIVE_LEVELS, longest_mean=2.0 * N_STEPS)
SHAPES, MEANS = np.array(PRIOR.duration_shapes), PRIOR.duration_means
MOST_SWITCHES = 30  # of a source; the noise is estimated from the median step


def draw_path(onset: int, n_states: int, rng: np.random.Generator) -> np.ndarray | None:
    """Draw a source's durations and jumps, and then its path, unless that switches too often."""
    shapes, means = (own[rng.integers(len(own), size=n_states)] for own in (SHAPES, MEANS))
    chances = shapes / (shapes + means)
    if shapes[0] == 1:
        chances[0] = rng.beta(1, onset + 1)
    jumps = rng.dirichlet(np.full(n_states - 1, PRIOR.jump_weight), n_states)
    path, state, step = np.zeros(N_STEPS, int), 0, onset
    for _ in range(MOST_SWITCHES):
        state = (state + 1 + choose(jumps[state], rng)) % n_states
        path[step:] = state
        step += 1 + rng.negative_binomial(shapes[state], chances[state])
        if step >= N_STEPS:
            return path
    return None


def draw_sources(rng: np.random.Generator) -> np.ndarray:
    """Return (n_steps, n_sources) loads, without those that flicker or are never off."""
    loads = []
    for onset in np.repeat(np.arange(N_STEPS), rng.poisson(1 / np.arange(1, N_STEPS + 1))):
        n_states = 2 + choose(np.array([1, PRIOR.extra_states, PRIOR.extra_states**2 / 2]), rng)
        levels = rng.lognormal(PRIOR.levels.centre, PRIOR.levels.spread, n_states)
        path = draw_path(onset, n_states, rng)
        if path is not None and not path.all() and levels[1:].min() >= PRIOR.levels.least:
            loads.append(np.where(path > 0, levels[path], 0))
    return np.reshape(loads, (-1, N_STEPS)).T


def draw_background(loads: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the background under these loads, at a looseness of 1."""
    constants, background, level, last_edge = Constants(), np.zeros(N_STEPS), 0.0, 0
    for step, size in enumerate(np.square(np.diff(loads, axis=0)).sum(axis=1), 1):
        chance = constants.event_chance + constants.aftershock / (1 + step - last_edge)
        if size or rng.random() < chance:
            at_switch = np.sqrt(constants.switch_std**2 + constants.relative_switch_std**2 * size)
            level = max(level, 0) + (at_switch if size else constants.event_std) * rng.standard_t(3)
            last_edge = step
        background[step] = level
    return background


def draw_record(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return readings and their sources' loads, where a fit would take nearly the true units."""
    while True:
        loads = draw_sources(rng)
        readings = (loads.sum(axis=1) + draw_background(loads, rng))[:, None]
        floor, scale = floor_and_scale(readings)
        if abs(floor[0]) < 0.1 and 0.8 < scale[0] < 1.25:
            return readings, loads
