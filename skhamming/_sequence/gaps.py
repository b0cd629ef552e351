"""Stand in for missing readings, where a search or a summary needs one at every step."""

import numpy as np


def fill_gaps(X: np.ndarray) -> np.ndarray:
    """Repeat the last reading through each gap, and the first one before it."""
    seen = ~np.isnan(X)
    rows = np.where(seen, np.arange(len(X))[:, None], seen.argmax(axis=0))
    return np.take_along_axis(X, np.maximum.accumulate(rows), axis=0)
