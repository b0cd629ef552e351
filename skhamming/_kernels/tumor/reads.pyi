import numpy as np

from skhamming.tumor._likelihood import Likelihood

def log_factors(likelihood: Likelihood, precision: float) -> np.ndarray: ...
def variant_log_likelihoods(
    likelihood: Likelihood, fractions: np.ndarray, precision: float
) -> np.ndarray: ...
