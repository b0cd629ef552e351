"""The slice sampler of Valera et al. (2016), section 4.2, on semi-ordered sticks.

A source's stick is its chance of leaving off. The slice is uniform below the shortest stick of the
sources that are ever on, so only the finitely many sticks above it can be switched on.
"""

import numpy as np

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.hmm.exact_ffbs import ProductLattice
from skhamming._mcmc.elementary import accept
from skhamming._sequence.hdp import draw_dirichlet
from skhamming.factorial._infinite_hmm.model import Model, State


def idle_sticks(least: float, model: Model, rng: np.random.Generator) -> np.ndarray:
    """Draw the sticks above `least` of the sources that are always off.

    All sticks are a Poisson process that is uniform in their log. Those whose sources stay off
    are a thinning of it, whatever the other sources do.
    """
    sticks = least ** rng.random(rng.poisson(-model.path_prior[0] * np.log(least)))
    return sticks[rng.random(len(sticks)) < (1 - sticks) ** model.n_steps]


def _add_idle_source(state: State, stick: float, model: Model, rng: np.random.Generator) -> None:
    """Append a source that is always off, with the rest of its parameters from the prior."""
    mean, own, shared = model.level_prior.T[:3]
    pull = shared / (own + len(state.levels) * shared)  # towards the other sources' levels
    means = mean + pull * (state.levels[:, 1:] - mean).sum(axis=0)
    levels = np.vstack([np.zeros_like(own), rng.normal(means, np.sqrt(own * (1 + pull)))])
    transitions = draw_dirichlet(model.dirichlet(state.n_states), rng)
    transitions[0] *= stick
    transitions[0, 0] = 1 - stick
    state.add(np.zeros(model.n_steps, STATE_DTYPE), levels, transitions)


def log_slice_density(active_sticks: np.ndarray) -> float:
    """Return the slice's log density, which depends on which sources are ever on."""
    return float(-np.log(active_sticks.min(initial=1.0)))


def slice_sweep(state: State, model: Model, rng: np.random.Generator) -> bool:
    """Draw the slice, and then each path above it by FF-BS. Return whether any changed.

    FF-BS ignores the slice's density, so a Metropolis step corrects for it. The order is random,
    since visiting the active sources first would favour them.
    """
    shortest = state.transitions[:, 0, 1:].sum(axis=1).min(initial=1.0)
    for stick in idle_sticks(shortest * (1 - rng.random()), model, rng):
        _add_idle_source(state, stick, model, rng)
    sticks, active = state.transitions[:, 0, 1:].sum(axis=1), np.asarray(state.states.any(axis=1))
    residual, moved = state.residual(model), False
    for source in rng.permutation(len(sticks)):
        levels, matrix = state.levels[source], state.transitions[source]
        if model.positive:
            matrix = matrix * (levels.sum(axis=1) >= 0)
        residual += levels[state.states[source]]
        paths = ProductLattice(
            residual, [matrix[0]], [matrix], [levels], state.noise, restarts=model.restarts
        )
        path, proposed = paths.sample(rng)[:, 0], active.copy()
        proposed[source] = path.any()
        log_ratio = log_slice_density(sticks[proposed]) - log_slice_density(sticks[active])
        if proposed.sum() <= model.max_components and accept(log_ratio, rng):
            moved |= bool((path != state.states[source]).any())
            state.states[source], active = path, proposed
        residual -= levels[state.states[source]]
    state.keep(active)
    return moved
