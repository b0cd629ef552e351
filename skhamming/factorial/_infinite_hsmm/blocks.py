"""Readings in units of their own scale, summarised over blocks of steps."""

from dataclasses import dataclass

import numpy as np

GLITCH_RATIO = 100


@dataclass(frozen=True, eq=False)
class Blocks:
    """One observation per block and feature, and its likelihood given the sources' levels.

    Block ``b`` covers steps ``edges[b]`` to ``edges[b + 1]``, and ``fresh[b]`` says that it opens
    a sequence. Its *rest* is ``values[b]`` less the levels. A boundary at which no source switches
    is *quiet*, and multiplies the likelihood by ``exp(log_quiet[b])``.

    Without ``quiet_variance`` the rest is Gaussian noise of ``variance``, whose normalising
    constant is left out. With it the rest is a background: the positive part of the previous rest
    plus a Student t(3) step. The step's squared scale is ``variance`` plus ``relative_variance``
    times the summed squares of the switches, or ``quiet_variance`` at a quiet boundary and at the
    start of a sequence. An infinite ``variance`` marks a missing value; under drift, only in all
    the blocks of a sequence.
    """

    edges: np.ndarray
    fresh: np.ndarray
    values: np.ndarray
    variance: np.ndarray
    log_quiet: np.ndarray
    quiet_variance: np.ndarray | None = None
    relative_variance: float = 0.0


def floor_and_scale(readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each feature's first percentile, and its mean distance from that."""
    floor, scale = np.zeros(readings.shape[1]), np.ones(readings.shape[1])
    for feature, column in enumerate(readings.T):
        seen = column[~np.isnan(column)]
        if len(seen):
            floor[feature] = np.percentile(seen, 1)
            heights = np.abs(seen - floor[feature])
            # A meter's glitch must not set the scale.
            ceiling = GLITCH_RATIO * np.percentile(heights, 99.5, method="lower")
            distance = np.minimum(heights, ceiling or np.inf).mean()
            size = abs(floor[feature])
            scale[feature] = distance if distance > 1e-12 * size else size or 1.0
    return floor, scale
