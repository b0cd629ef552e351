"""Align the labels of the draws."""

from itertools import islice

import numpy as np
from scipy.spatial.distance import cdist

from skhamming._mcmc.sampler import Draw
from skhamming._sequence.markov import leaving_rates
from skhamming.factorial import _labels
from skhamming.factorial._hmm.prior import Prior


def projection(values: np.ndarray) -> np.ndarray:
    """Return a size for each vector of features. The weights differ, so that ties are rare."""
    return values @ (1 + np.arange(values.shape[-1])) ** -0.25


def align(chains: list[list[Draw]], prior: Prior) -> list[list[Draw]]:
    """Order each anonymous source's states upward, and the sources as in the best draw.

    There, the largest comes first among those with equally many states.
    """
    n_states = prior.centre.n_states
    groups = _labels.exchangeable_groups(prior.is_anonymous & (n_states > 1), n_states)
    if not groups:
        return chains
    draws = _order_states([draw for chain in chains for draw in chain], prior)
    best = np.argmax([draw["log_joint"] for draw in draws])
    traits, spans = _traits(draws, prior), np.nansum(draws[best]["levels"] ** 2, axis=(1, 2))
    reference = traits[best, _labels.largest_first(spans, groups)]
    matched = (
        _labels.relabel(
            draw,
            _labels.match_sources(len(n_states), groups, cdist(own, reference, "sqeuclidean").item),
        )
        for draw, own in zip(draws, traits, strict=True)
    )
    return [list(islice(matched, len(chain))) for chain in chains]


def _traits(draws: list[Draw], prior: Prior) -> np.ndarray:
    """Return each draw's sources' levels, and their durations to tell equal levels apart."""
    levels = np.nan_to_num([draw["levels"] for draw in draws])
    levels /= prior.level_std[prior.is_anonymous].max(axis=(0, 1))
    rates = np.array([leaving_rates(np.fmax(draw["transitions"], 0)) for draw in draws])
    return np.dstack([levels.reshape(*rates.shape[:2], -1), 0.003 * np.log(rates + 1e-12)])


def _order_states(draws: list[Draw], prior: Prior) -> list[Draw]:
    """Sort states by level. If the offset is learned, it takes over the lowest level."""
    same, n_states = np.arange(prior.centre.start.shape[1]), prior.centre.n_states
    sizes = projection(np.array([draw["levels"] for draw in draws]))
    if not prior.offset_std.all():
        sizes[:, :, 0] = -np.inf
    orders = np.where(prior.is_anonymous[:, None], np.argsort(sizes, axis=2), same)
    for index in np.flatnonzero((orders != same).any(axis=(1, 2))):
        ordered = _labels.relabel(draws[index], states=orders[index])
        draws[index] = _labels.rebase(ordered, prior.is_anonymous, n_states)
    return draws
