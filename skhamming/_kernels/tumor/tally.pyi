import numpy as np

from skhamming.tumor._likelihood import Likelihood

def profiles(
    likelihood: Likelihood,
    labels: np.ndarray,
    variants: np.ndarray,
    n_clusters: int,
    grid: np.ndarray,
    precision: float,
) -> tuple[np.ndarray, float]: ...
