import numpy as np

RATE_RANGE: tuple[float, float]

def weigh_laws(
    states: np.ndarray,
    lengths: np.ndarray,
    censored: np.ndarray,
    prior_a: float,
    prior_b: float,
    log_shapes: np.ndarray,
    shapes: np.ndarray,
    rates: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray: ...
