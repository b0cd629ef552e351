"""Score every feature against a few subsets: its promise, its probability, its Bayes factor."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit, logsumexp

from skhamming._kernels.common import softmax_rows
from skhamming._kernels.regression.subset import Subset
from skhamming._mcmc.sampler import Draw
from skhamming._mcmc.selection import evenly_spaced
from skhamming.regression._design import CHUNK, chunks
from skhamming.regression._model import Model

N_SURVEYED_DRAWS = 32


def promise(
    model: Model, chosen: np.ndarray, scale: int, partners: np.ndarray, correlations: np.ndarray
) -> np.ndarray:
    """Return each feature's best odds of entering: alone, with its partner, or in a swap."""
    subset = model.survey(chosen, model.design.gram(chosen, np.arange(len(model.design))), scale)
    current = subset.log_weight()
    pairs = subset.pair_log_weights(partners, correlations)
    best = np.maximum(subset.addition_log_weights(), pairs) - current
    np.maximum.at(best, partners, pairs - current)
    for _ in _without_each(subset):
        swaps = subset.addition_log_weights() - max(current, subset.log_weight())
        np.maximum(best, swaps, out=best)
    return expit(best)


def conditional_inclusion(model: Model, draws: list[Draw]) -> np.ndarray:
    """Return the mean over a few draws of each feature's probability, given the others."""
    draws = evenly_spaced(draws, N_SURVEYED_DRAWS)
    total = np.zeros(len(model.design))
    for subset, _ in _surveys(model, draws):
        current = subset.log_weight()
        log_odds = subset.addition_log_weights() - current
        for feature in _without_each(subset):
            log_odds[feature] = current - subset.log_weight()
        total += expit(log_odds)
    return total / len(draws)


def log_bayes_factors(model: Model, draws: list[Draw], sets: Sequence[np.ndarray]) -> np.ndarray:
    """Return, for each set, the evidence that each feature is its effect, against no effect.

    A draw's other effects are held fixed. Over the draws, the probabilities of the features are
    averaged, and so is the logarithm of their total evidence. Only draws that hold every set
    are used, if there are any: in the others, features get credit for the effect that is missing.
    """
    draws = evenly_spaced(draws, 4 * N_SURVEYED_DRAWS)
    shares, levels = np.full((len(sets), len(model.design)), -np.inf), np.zeros(len(sets))
    counts = np.zeros(len(sets))
    set_of = np.full(len(model.design), -1)
    for number, members in enumerate(sets):
        set_of[members] = number
    holds = np.zeros((len(draws), len(sets) + 1), dtype=bool)  # the last is for no set
    for row, draw in zip(holds, draws, strict=True):
        row[set_of[model.design.features_of(draw["coef"])]] = True
    complete = np.flatnonzero(holds[:, :-1].all(axis=1)).tolist()
    used = evenly_spaced(complete or list(range(len(draws))), N_SURVEYED_DRAWS)
    draws, holds = [draws[index] for index in used], holds[used, :-1]
    # A draw that lacks a set may have a stand-in for it, and so serves only if all do.
    serves = holds | ~holds.any(axis=0)
    for (subset, scale), wanted in zip(_surveys(model, draws), serves, strict=True):
        for number in np.flatnonzero(wanted).tolist():
            held = subset.features()
            held = held[set_of[held] == number]
            for feature in held:
                subset.remove(feature)
            weights = _evidence(model, subset, scale) + model.log_odds
            level = softmax_rows(weights[None].copy())[0]
            np.logaddexp(shares[number], weights - level, out=shares[number])
            levels[number] += level
            counts[number] += 1
            subset.add(held)
    shares -= logsumexp(shares, axis=1, keepdims=True)
    return shares + (levels / counts)[:, None] - model.log_odds


def fitting_g(model: Model, draws: list[Draw]) -> float:
    """Return the g that suits the effects in a few draws, or NaN if they hold too few."""
    draws, design = evenly_spaced(draws, N_SURVEYED_DRAWS), model.design
    size, chi_square = 0, 0.0
    for draw in draws:
        chosen = design.features_of(draw["coef"])
        residual = max(model.subset(np.sort(chosen), chosen).residual, 1e-12)
        size += len(chosen)
        chi_square += (design.degrees_of_freedom - len(chosen)) * (1 - residual) / residual
    return max(chi_square / size - 1, 1) if 2 * size > len(draws) else np.nan


def _evidence(model: Model, subset: Subset, scale: int) -> np.ndarray:
    """Return each feature's log Bayes factor for joining the subset."""
    penalty = np.log1p(model.survey_scales.values[scale]) / 2
    prior = np.diff(model.size_prior[subset.size : subset.size + 2]).sum() + model.log_odds
    # A feature that the subset explains gains nothing, and pays only the penalty.
    return np.maximum(subset.addition_log_weights() - subset.log_weight() - prior, -penalty)


def _surveys(model: Model, draws: list[Draw]) -> Iterator[tuple[Subset, int]]:
    """Yield each draw's subset of all features, and its scale. Draws share passes over X."""
    design = model.design
    subsets = [design.features_of(draw["coef"]) for draw in draws]
    typical = max(map(len, subsets)) + 1
    for batch in chunks(len(subsets), 64 * CHUNK // (typical * max(len(design), 1))):
        union = np.unique(np.concatenate(subsets[batch]))
        gram = design.gram(union, np.arange(len(design)))
        for chosen, draw in zip(subsets[batch], draws[batch], strict=True):
            scale = model.scale_of(draw)
            yield model.survey(chosen, gram[np.searchsorted(union, chosen)], scale), scale


def _without_each(subset: Subset) -> Iterator[int]:
    """Yield each chosen feature, while it is left out of the subset."""
    for feature in subset.features():
        subset.remove(feature)
        yield feature
        subset.add(np.array([feature]))
