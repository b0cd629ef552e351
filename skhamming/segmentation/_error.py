"""Compare a segmentation with the truth."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from sklearn.metrics.cluster import contingency_matrix


def segmentation_error(true: ArrayLike, estimate: ArrayLike) -> float:
    """Return the share of steps in the wrong state, once states are best paired one to one.

    Parameters
    ----------
    true, estimate : array-like of shape (n_steps,)
        State labels. Their names and numbers need not agree.

    Returns
    -------
    float
        The normalised Hamming distance, from 0 to 1.

    Examples
    --------
    >>> from skhamming.segmentation import segmentation_error
    >>> segmentation_error([0, 0, 1, 1], [5, 5, 5, 2])
    0.25
    """
    true, estimate = np.asarray(true), np.asarray(estimate)
    if true.ndim != 1 or true.shape != estimate.shape or not true.size:
        raise ValueError(
            "true and estimate must each hold one label for every step, but their shapes are "
            f"{true.shape} and {estimate.shape}."
        )
    overlaps = contingency_matrix(true, estimate)
    return float(1 - overlaps[linear_sum_assignment(-overlaps)].sum() / len(true))
