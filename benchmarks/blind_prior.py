"""Small records drawn as nearly as can be from the prior of InfiniteFactorialHSMM."""

import numpy as np

from skhamming.factorial._infinite_hsmm.drift import Constants
from skhamming.factorial._infinite_hsmm.model import POSITIVE_LEVELS
from skhamming.factorial._infinite_hsmm.prior import SourcePrior

N_STEPS = 300
PRIOR = SourcePrior(1.0, 40, 4, POSITIVE_LEVELS, longest_mean=2.0 * N_STEPS)
MOST_SWITCHES = 30  # of a source; the noise is estimated from the median step


def draw_path(onset: int, n_states: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a source's durations and jumps, and then its path."""
    shapes, means = (
        rng.choice(own, n_states) for own in (PRIOR.duration_shapes, PRIOR.duration_means)
    )
    chances = shapes / (shapes + means)
    if shapes[0] == 1:
        chances[0] = rng.beta(1, onset + 1)
    jumps = rng.dirichlet(np.full(n_states - 1, PRIOR.jump_weight), n_states)
    path, state, step = np.zeros(N_STEPS, int), 0, onset
    while step < N_STEPS:
        state = (state + 1 + rng.choice(n_states - 1, p=jumps[state])) % n_states
        path[step:] = state
        step += 1 + rng.negative_binomial(shapes[state], chances[state])
    return path


def draw_sources(rng: np.random.Generator) -> np.ndarray:
    """Return (n_steps, n_sources) loads, without those that flicker or are never off."""
    loads = []
    for onset in np.repeat(np.arange(N_STEPS), rng.poisson(1 / np.arange(1, N_STEPS + 1))):
        n_states = 2 + rng.choice(3, p=np.array([1, 0.5, 0.125]) / 1.625)
        levels = rng.lognormal(PRIOR.levels.centre, PRIOR.levels.spread, n_states)
        path = draw_path(onset, n_states, rng)
        if np.count_nonzero(np.diff(path)) <= MOST_SWITCHES and not path.all():
            loads.append(np.where(path > 0, levels[path], 0))
    return np.column_stack(loads) if loads else draw_sources(rng)


def draw_record(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return readings over a background of looseness 1, and the sources' loads."""
    loads, constants = draw_sources(rng), Constants()
    total = loads.sum(axis=1)
    unit = (total - total.min()).mean()
    sizes = np.square(np.diff(loads / unit, axis=0, prepend=loads[:1] / unit)).sum(axis=1)
    background, level = np.zeros(N_STEPS), 0.0
    for step, size in enumerate(sizes):
        if size or rng.random() < constants.event_chance:
            at_switch = np.sqrt(constants.switch_std**2 + constants.relative_switch_std**2 * size)
            level = max(level, 0) + (at_switch if size else constants.event_std) * rng.standard_t(3)
        background[step] = level
    return (total + unit * background)[:, None], loads
