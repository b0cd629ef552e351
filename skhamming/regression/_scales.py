"""The values that g may take, and how a subset is scored at each."""

import numpy as np

SMALLEST_G = 4.0  # an effect's z-score then has a standard deviation of about 2
LARGEST_G = 64  # times the number of rows: one effect that explains 98% of the variance


def g_prior(g: float | str | None, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of g, and their log prior.

    An estimated g is a power of two. These are equally probable up to the number of rows; beyond
    it, their probability falls as 1 / g.
    """
    if not isinstance(g, str):
        return np.array([float(g or n_samples)]), np.zeros(1)
    values = SMALLEST_G * 2 ** np.arange(1 + int(np.log2(LARGEST_G * n_samples / SMALLEST_G)))
    weights = np.minimum(n_samples / values, 1)
    return values, np.log(weights / weights.sum())


class Scales:
    """The joint posterior of a subset and g, which is known by its position in `values`.

    `size_prior` is the log prior of a subset of each size. The noise variance's posterior has the
    shape `shape`, and `noise_floor` is twice its prior's scale.
    `Subset` says what `terms` and `size_terms` hold.

    Correlations from a panel of m other people are off, so that a z-score, given effects that
    sum to a chi-square of c, has the variance 1 + c / m. Integrating 1 / (1 + c / m) gives the
    log likelihood (m / 2) log(1 + c / m). `panel` is m and the study's size.
    """

    def __init__(
        self,
        values: np.ndarray,
        log_prior: np.ndarray,
        size_prior: np.ndarray,
        shape: float,
        noise_floor: float = 0.0,
        panel: tuple[float, int] | None = None,
    ) -> None:
        self.values, self.shape = values, shape
        shrinkages = values / (1 + values)
        noise_floors = noise_floor + 1 / (1 + values)
        self.exponent, floors, slopes = shape, noise_floors, shrinkages
        if panel is not None:
            gains = shrinkages * panel[1] / panel[0]
            self.exponent, floors, slopes = -panel[0] / 2, 1 + gains, -gains
        penalties = np.outer(np.log1p(values) / 2, np.arange(len(size_prior) + 1))
        self.size_terms = log_prior[:, None] + np.append(size_prior, -np.inf) - penalties
        self.terms = np.column_stack([floors, slopes, shrinkages, noise_floors])
        self.first = int(np.abs(np.log(values / 64)).argmin())  # where a chain starts
