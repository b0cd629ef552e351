"""Sets of correlated features, of which at least one is probably in the model."""

from typing import Any

import numpy as np

from skhamming._kernels.subset import SINGULAR
from skhamming.regression._design import Design


def find_credible_sets(
    design: Design, draws: Any, inclusion: np.ndarray, mass: float, min_correlation: float
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return disjoint sets, each led by its most probable feature, and their probabilities.

    `draws` is a sparse matrix in CSC format: one row per draw, with ones at its features.
    """
    ranked = np.argsort(-inclusion, kind="stable")
    ranked = ranked[np.diff(draws.indptr)[ranked] > 0]
    leads = ranked[: 200 + int(5 * inclusion.sum())]
    near = np.abs(design.gram(leads, ranked)) >= min_correlation - SINGULAR
    free = np.ones(len(design), dtype=bool)
    sets, probabilities = [], []
    for place, lead in enumerate(leads):
        candidates = ranked[place:][near[place, place:] & free[ranked[place:]]]
        if not free[lead] or draws[:, candidates].nnz < mass * draws.shape[0]:
            continue
        members, probability = _grow(design, draws, candidates, inclusion, mass, min_correlation)
        if probability >= mass:
            free[members] = False
            sets.append(members)
            probabilities.append(probability)
    return sets, np.array(probabilities)


def _grow(
    design: Design,
    draws: Any,
    candidates: np.ndarray,
    inclusion: np.ndarray,
    mass: float,
    min_correlation: float,
) -> tuple[np.ndarray, float]:
    """Take candidates in turn, until `mass` of the draws hold one of those taken."""
    covered = np.zeros(draws.shape[0], dtype=bool)
    allowed, copies = np.ones(len(candidates), dtype=bool), np.zeros(len(candidates), dtype=bool)
    members = []
    for place, feature in enumerate(candidates):
        holding = draws.indices[draws.indptr[feature] : draws.indptr[feature + 1]]
        wanted = allowed[place] and covered.mean() < mass and _stands_in(covered, holding)
        if not (wanted or copies[place]):
            continue
        members.append(feature)
        covered[holding] = True
        closeness = np.abs(design.gram(np.array([feature]), candidates)[0])
        allowed &= closeness >= min_correlation - SINGULAR
        # Only the prior can tell a member from its copies.
        copies |= (closeness > 1 - SINGULAR) & (inclusion[candidates] > inclusion[feature] / 2)
    return np.array(members), float(covered.mean())


def _stands_in(covered: np.ndarray, holding: np.ndarray) -> bool:
    """Say whether a feature is at least twice as common where the set is absent.

    A feature that is as common either way is an effect of its own.
    """
    n_covered, n_both = np.count_nonzero(covered), np.count_nonzero(covered[holding])
    return bool(2 * n_both * (len(covered) - n_covered) <= (len(holding) - n_both) * n_covered)
