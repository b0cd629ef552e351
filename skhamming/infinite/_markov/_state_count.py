"""Moves that change the number of states, with the levels and transitions integrated out.

States are labelled, and a new label is inserted at a uniform position. A move and its reverse
are tried equally often, and one that would cross a limit is rejected.
"""

import numpy as np

from skhamming._kernels.buffet import JointRuns, sum_levels
from skhamming._kernels.buffet_moves import allocate
from skhamming.infinite._markov._model import Model, State, level_posterior, log_collapsed


def _accept(
    state: State,
    states: np.ndarray,
    n_states: int,
    log_hastings: float,
    model: Model,
    rng: np.random.Generator,
) -> bool:
    proposed = JointRuns(states, n_states, model.readings, model.restarts)
    gain = log_collapsed(proposed, state.noise, model)
    gain -= log_collapsed(state.runs(model), state.noise, model)
    if -rng.exponential() >= gain + log_hastings:
        return False
    state.states, state.n_states = states, n_states
    return True


def log_allocation(
    merged: np.ndarray,
    split: np.ndarray,
    n_states: int,
    labels: tuple[int, int],
    noise: np.ndarray,
    model: Model,
    rng: np.random.Generator | None,
) -> float:
    """Share the steps in two `labels` of `split` between them, or only score that without `rng`.

    `n_states` is the number after the split. The guide depends on `merged` alone, so that a split
    and the merge that undoes it score the same allocation alike.
    """
    runs = JointRuns(merged, n_states - 1, model.readings, model.restarts)
    posterior = level_posterior(runs, noise, model)
    offset, levels = posterior.unpack(posterior.mean())
    residual = model.readings - offset - sum_levels(merged, levels)
    priors = (model.path_prior, model.level_prior, noise)
    return sum(
        allocate(path, n_states, *labels, residual + own[old], model.restarts, *priors, rng)
        for path, old, own in zip(split, merged, levels, strict=True)
    )


def split_or_merge(state: State, model: Model, rng: np.random.Generator) -> bool:
    """Split one state of every source in two, or merge two.

    Both pick one of equally many ordered pairs (kept, added), so only the allocation's
    probability is left in the Hastings ratio.
    """
    splitting = rng.random() < 0.5
    larger = state.n_states + splitting
    if not 3 <= larger <= model.max_states:
        return False
    kept, added = (1 + rng.permutation(larger - 1)[:2]).tolist()
    if splitting:
        merged, split = state.states, state.states + (state.states >= added)
        log_probability = log_allocation(
            merged, split, larger, (kept, added), state.noise, model, rng
        )
        return _accept(state, split, larger, -log_probability, model, rng)
    merged = np.where(state.states == added, kept, state.states)
    merged -= merged > added
    log_probability = log_allocation(
        merged, state.states, larger, (kept, added), state.noise, model, None
    )
    return _accept(state, merged, larger - 1, log_probability, model, rng)


def _unused(state: State, model: Model, shared: bool) -> np.ndarray:
    """Mark the active states that are never entered: a row for each source, or one for all."""
    unused = state.runs(model).counts().sum(axis=1)[:, 1:] == 0
    return unused.all(axis=0, keepdims=True) if shared else unused


def log_label_choices(n_positions: int, n_unused: np.ndarray) -> float:
    """Return a birth's Hastings ratio, given the numbers of unused states after it."""
    return float(np.log(n_positions / n_unused).sum())


def add_or_remove_state(state: State, model: Model, rng: np.random.Generator) -> bool:
    """Add a state that nothing uses, or remove one.

    Half the time all sources share its label, as in the paper. Otherwise each has its own, so
    that a state can go as soon as every source has one to spare.
    """
    adding, shared = rng.random(2) < 0.5
    larger = state.n_states + int(adding)
    if not 3 <= larger <= model.max_states:
        return False
    unused = _unused(state, model, shared)
    if adding:
        labels = rng.integers(1, larger, (len(unused), 1))
        log_hastings = log_label_choices(larger - 1, unused.sum(axis=1) + 1)
        return _accept(
            state, state.states + (state.states >= labels), larger, log_hastings, model, rng
        )
    if not unused.any(axis=1).all():
        return False
    labels = 1 + (unused * (1 + rng.random(unused.shape))).argmax(axis=1, keepdims=True)
    log_hastings = -log_label_choices(larger - 1, unused.sum(axis=1))
    return _accept(
        state, state.states - (state.states > labels), larger - 1, log_hastings, model, rng
    )
