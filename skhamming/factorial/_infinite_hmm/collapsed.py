"""The paper's Gibbs sampler, with the levels and transitions integrated out."""

import numpy as np

from skhamming._kernels.infinite_hmm.buffet_gibbs import GibbsScan
from skhamming.factorial._infinite_hmm.model import LevelPosterior, Model, State


def gibbs_scan(state: State, model: Model, rng: np.random.Generator) -> bool:
    """Redraw every state in turn, and the sources that are on at one step only."""
    before, step = state.states, 0
    while step < model.n_steps:
        runs = state.runs(model)
        gram, products = runs.moments(spare=True)
        _leave_out(gram, products, state, model.readings[step], step)
        posterior = LevelPosterior(gram, products, state.n_states, state.noise, model)
        states = np.concatenate([state.states, np.zeros_like(before, shape=(1, model.n_steps))])
        scan = GibbsScan(
            states,
            runs.counts(),
            posterior.mean(),
            posterior.covariance(),
            model.readings,
            model.restarts,
            model.path_prior,
            state.noise,
        )
        step = scan.run(step, len(state.states) < model.max_components, rng)
        state.states = states[states.any(axis=1)]
    return not np.array_equal(before, state.states)


def _leave_out(
    gram: np.ndarray, products: np.ndarray, state: State, reading: np.ndarray, step: int
) -> None:
    """Take one step's reading out of the moments."""
    sources = np.flatnonzero(state.states[:, step])
    indicators = np.zeros(gram.shape[1])
    indicators[0] = indicators[sources * (state.n_states - 1) + state.states[sources, step]] = 1
    present = ~np.isnan(reading)
    gram[present] -= np.outer(indicators, indicators)
    products[present] -= np.outer(reading[present], indicators)
