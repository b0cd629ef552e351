"""Pick the chains and the draws that summaries rest on."""

from typing import TypeVar

import numpy as np

DrawT = TypeVar("DrawT")


def agreeing_chains(log_joint: np.ndarray, levels: np.ndarray | None = None) -> np.ndarray:
    """Return the chain with the highest density, and then those in the same mode.

    The arguments are shaped (chain, draw, ...).
    """
    order = np.argsort(-log_joint.mean(axis=1), kind="stable")
    best = order[0]
    agrees = log_joint.mean(axis=1) >= log_joint[best].mean() - 2 * log_joint[best].std() - 1
    if levels is not None:
        levels = np.nan_to_num(levels).reshape(*log_joint.shape, -1)
        gaps = np.abs(levels.mean(axis=1) - levels[best].mean(axis=0))
        allowed = 4 * levels[best].std(axis=0) + 1e-9 * np.abs(levels[best]).max()
        agrees &= (gaps <= allowed).all(axis=1)
    agrees[best] = True
    return order[agrees[order]]


def evenly_spaced(draws: list[DrawT], count: int) -> list[DrawT]:
    """Return up to `count` evenly spaced draws."""
    count = min(count, len(draws))
    return [draws[index * len(draws) // count] for index in range(count)]
