import numpy as np

REACH: float

def log_evidence(
    profiles: list[np.ndarray],
    peaks: np.ndarray,
    grid: np.ndarray,
    patterns: np.ndarray,
    levels: np.ndarray,
    shapes: np.ndarray,
    tables: np.ndarray,
    bar: float,
) -> tuple[float, np.ndarray, np.ndarray]: ...
def patterns_log_prior(
    patterns: np.ndarray, size_log_prior: np.ndarray, conflict_penalty: float
) -> float: ...
