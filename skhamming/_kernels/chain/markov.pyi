import numpy as np

def pass_messages(
    log_likelihood: np.ndarray,
    initial: np.ndarray,
    matrix: np.ndarray,
    log_columns: np.ndarray,
    predicted: np.ndarray,
    log_scales: np.ndarray,
    sequences: np.ndarray | None = None,
    states: np.ndarray | None = None,
    rng: np.random.Generator | None = None,
) -> bool: ...
