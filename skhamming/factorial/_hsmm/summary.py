"""Align the labels of the draws, and turn them into fitted sources."""

from typing import Any

import numpy as np

from skhamming._mcmc.labels import match_labels
from skhamming._mcmc.sampler import Draw
from skhamming.factorial import _labels
from skhamming.factorial._hsmm.model import Priors
from skhamming.factorial._source import Source


def align(chains: list[list[Draw]], priors: Priors, free_offset: bool) -> list[list[Draw]]:
    """Label exchangeable states and sources as in the best draw.

    There, such states rise in level, and such sources fall in energy.
    """
    if free_offset and priors.anonymous.any():
        chains = [[_rebase(draw, priors) for draw in chain] for chain in chains]
    if priors.anonymous.sum() < 2 and (priors.n_states - priors.n_specific < 2).all():
        return chains
    best = _labels.best_draw(chains)
    groups = _labels.exchangeable_groups(priors.anonymous, priors.n_states)
    sources = _labels.largest_first(mean_power(best)[:, 0], groups)
    states = np.indices(priors.start.shape)[1]
    for source, row in enumerate(states):
        free = slice(priors.n_specific[source], priors.n_states[source])
        row[free] = row[free][best["levels"][sources[source], free, 0].argsort(kind="stable")]
    reference = _labels.relabel(best, sources, states)
    return [[_match(draw, reference, groups, priors) for draw in chain] for chain in chains]


def mean_power(draw: Draw) -> np.ndarray:
    """Return each source's mean contribution, by feature."""
    return (draw["occupancy"][:, :, None] * draw["levels"]).sum(axis=1)


def publish(chains: list[list[Draw]], priors: Priors) -> list[list[Draw]]:
    """Return the draws under the other estimators' names, with NaN for what does not exist."""
    real = np.where(np.arange(priors.start.shape[1]) < priors.n_states[:, None], 1, np.nan)
    masks = dict.fromkeys(("durations", "duration_shapes", "occupancy"), real)
    masks |= {"levels": real[:, :, None], "jumps": real[:, :, None] * real[:, None]}
    learned = np.where(priors.learns_jumps, 1, np.nan)
    masks |= dict.fromkeys(("concentration", "top_concentration"), learned)
    masks = {name: mask for name, mask in masks.items() if np.isnan(mask).any()}

    def public(draw: Draw) -> Draw:
        named = {"duration_shapes" if name == "shapes" else name: draw[name] for name in draw}
        masked = {name: named[name] * masks[name] for name in masks if name in named}
        return named | masked | {"mean_power": mean_power(draw)}

    return [[public(draw) for draw in chain] for chain in chains]


def _rebase(draw: Draw, priors: Priors) -> Draw:
    """Call each unknown source's lowest state "off", and move that level into the offset."""
    sources, states = np.arange(len(priors.n_states)), np.indices(priors.start.shape)[1]
    # Padding is zero, as is state 0, which wins that tie.
    lowest = draw["levels"][:, :, 0].argmin(axis=1) * priors.anonymous
    if not lowest.any():
        return draw
    states[sources, 0], states[sources, lowest] = lowest, 0
    return _labels.rebase(_labels.relabel(draw, states=states), priors.anonymous, priors.n_states)


def _match(draw: Draw, reference: Draw, groups: list[np.ndarray], priors: Priors) -> Draw:
    sources = _labels.match_sources(
        len(priors.n_states), groups, lambda k, j: _match_states(draw, reference, k, j, priors)[1]
    )
    states = [
        _match_states(draw, reference, k, j, priors)[0] for j, k in enumerate(sources.tolist())
    ]
    moved = {name: draw[name][sources] for name in draw if name.endswith("concentration")}
    return _labels.relabel(draw, sources, np.array(states)) | moved


def _match_states(
    draw: Draw, reference: Draw, source: int, target: int, priors: Priors
) -> tuple[np.ndarray, float]:
    """Return the draw's state for each of the reference's, and the power that then differs."""
    order = np.arange(priors.start.shape[1])
    free = order[priors.n_specific[source] : priors.n_states[source]]
    ours, theirs = draw["levels"][source, free], reference["levels"][target, free, None]
    our_time, their_time = (
        draw["occupancy"][source, free],
        reference["occupancy"][target, free, None],
    )
    cost = np.abs(ours - theirs).sum(axis=2) * (our_time + their_time + 1e-6)
    cost += np.abs(our_time - their_time) * np.minimum(np.abs(ours), np.abs(theirs)).sum(axis=2) / 4
    labels = match_labels(cost)
    order[free] = free[labels]
    return order, cost[np.arange(len(free)), labels].sum()


def fitted_sources(sources: list[Source], draws: list[Draw], priors: Priors) -> list[Source]:
    """Return the sources with what was learned fixed at its posterior median; jumps, mean."""
    centre = vars(priors.centre())
    for name in centre.keys() & draws[0].keys():
        average = np.mean if name == "jumps" else np.median
        centre[name] = average([draw[name] for draw in draws], axis=0)
    return [_fitted(source, k, centre, priors) for k, source in enumerate(sources)]


def _fitted(source: Source, k: int, centre: dict[str, np.ndarray], priors: Priors) -> Source:
    n = priors.n_states[k]
    flat = priors.levels.shape[2] == 1 and (source.levels is None or source.levels.ndim == 1)
    features = 0 if flat else slice(None)
    levels, durations = centre["levels"][k, :n], centre["durations"][k, :n]
    if source.levels is not None and (priors.levels[k, :, 0] >= 0).all():
        levels[:, 0] = levels[:, 0].clip(0)  # or an uncertain "off" would report negative energy
    changes: dict[str, Any] = {
        "n_states": int(n),
        "levels": levels[:, features],
        "durations": np.where(durations < 1e11, durations, np.inf) if n > 1 else [np.inf],
        "duration_shapes": centre["shapes"][k, :n].round(),
        "jumps": centre["jumps"][k, :n, :n] if priors.learns_jumps[k] or n < 3 else source.jumps,
        "start": None if source.start is None else priors.start[k, :n],
    }
    if priors.noise_std[k].any():
        changes["noise_std"] = priors.noise_std[k, :n, features]
    elif source.further is not None:
        changes["noise_std"] = None
    if priors.level_std[k].any() or source.further is not None:
        steps = priors.gains[k] * (levels - levels[:, None]) + priors.step_offsets[k, :n, :n]
        changes["steps"] = None if source.steps is None else steps[..., features]
        changes["step_std"] = (
            None if source.step_std is None else priors.step_std[k, :n, :n, features]
        )
    return source.replace(**changes, level_std=None, duration_std=None, further=None)
