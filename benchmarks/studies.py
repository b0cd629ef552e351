"""The figures of the two studies that every estimator has: its warning, and its calibration."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.harness import Figure

_PROBABILITY_EDGES = (0.1, 0.5, 0.9)


def warning_figures(
    predicted: ArrayLike, seen: ArrayLike, threshold: float, name: str = ""
) -> Iterator[Figure]:
    """Set each fit's ``monte_carlo_error_`` beside the change that another seed made."""
    predicted, seen = np.asarray(predicted, dtype=float), np.asarray(seen, dtype=float)
    label = f"{name}: {{}}".format if name else str.capitalize
    medians = f"{np.median(predicted):.2g}, {np.median(seen):.2g}"
    yield Figure(label(f"median change in {len(seen)} fits: predicted, seen"), medians)
    close = (predicted <= 2 * seen) & (seen <= 2 * predicted)
    yield Figure(label("predicted within a factor of two"), 100 * close.mean(), "%", at_least=80)
    for size, fits in (
        (f"over {2 * threshold:g}", seen > 2 * threshold),
        (f"under {threshold / 2:g}", seen < threshold / 2),
    ):
        count = f"{(predicted[fits] > threshold).sum()} of {fits.sum()}"
        yield Figure(label(f"fits that warned, of those that changed by {size}"), count)


def rank_of(truth: ArrayLike, draws: ArrayLike, rng: np.random.Generator) -> np.ndarray:
    """Return the truth's rank among the draws on the first axis, as a share. Ties fall at random.

    The ranks are uniform if the posterior is right and the truth was drawn from the prior.
    """
    draws = np.asarray(draws)
    below, tied = (draws < truth).sum(axis=0), (draws == truth).sum(axis=0)
    return (below + (tied + 1) * rng.random(np.shape(below))) / (len(draws) + 1)


def rank_figures(name: str, ranks: ArrayLike) -> Iterator[Figure]:
    """Give the coverage of central intervals, and the histogram of the ranks."""
    ranks = np.ravel(ranks)
    covered = ", ".join(f"{np.mean(abs(ranks - 0.5) < level / 2):.0%}" for level in (0.5, 0.9))
    yield Figure(f"{name}: 50% and 90% intervals cover, of {len(ranks):,}", covered)
    fifths = np.histogram(ranks, 5, (0, 1))[0] / len(ranks)
    yield Figure(f"{name}: ranks in each fifth", ", ".join(f"{share:.0%}" for share in fifths))


def probability_figures(name: str, probabilities: ArrayLike, truths: ArrayLike) -> Iterator[Figure]:
    """Give the mean stated probability and the share that came true, in bins of probability.

    A bin of fewer than 20 is left out.
    """
    probabilities, truths = np.ravel(probabilities), np.ravel(truths)
    bins = np.digitize(probabilities, _PROBABILITY_EDGES)
    full = [bins == index for index in np.flatnonzero(np.bincount(bins) >= 20)]
    pairs = (f"{probabilities[rows].mean():.2f} → {truths[rows].mean():.2f}" for rows in full)
    yield Figure(f"{name}: stated → true, of {len(truths):,}", ", ".join(pairs))
