import numpy as np

def sample_forward(
    log_likelihood: np.ndarray,
    log_rows: np.ndarray,
    entering: np.ndarray,
    leaving: np.ndarray,
    log_scales: np.ndarray,
    states: np.ndarray,
    rng: np.random.Generator,
    *,
    laws: np.ndarray | None = None,
    log_pmf: np.ndarray | None = None,
    log_survival: np.ndarray | None = None,
    edges: np.ndarray | None = None,
    sequences: np.ndarray | None = None,
) -> float: ...
def accumulate(values: np.ndarray, sequences: np.ndarray | None) -> None: ...
