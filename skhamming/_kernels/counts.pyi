import numpy as np

def draw_tables(
    customers: np.ndarray, concentrations: np.ndarray, rng: np.random.Generator
) -> np.ndarray: ...
def weigh_shapes(
    states: np.ndarray,
    lengths: np.ndarray,
    censored_lengths: np.ndarray,
    censored_bounds: np.ndarray,
    prior_a: np.ndarray,
    prior_b: np.ndarray,
    log_shape_prior: np.ndarray,
    rng: np.random.Generator | None,
) -> np.ndarray: ...
