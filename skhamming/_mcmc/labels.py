"""Match the labels of one draw or chain to those of a reference."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def match_labels(cost: np.ndarray) -> np.ndarray:
    """Give each row a column of its own, at the least total cost.

    ``cost[i, j]`` is the cost of calling label i by the reference's label j. Where rows
    outnumber columns, those left over get new labels, counted on from the last column.
    """
    rows, columns = linear_sum_assignment(cost)
    labels = np.full(cost.shape[0], -1, dtype=np.intp)
    labels[rows] = columns
    labels[labels < 0] = np.arange(cost.shape[1], cost.shape[0])
    return labels
