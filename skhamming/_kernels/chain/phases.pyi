import numpy as np

def pass_messages(
    log_likelihood: np.ndarray,
    initial: np.ndarray,
    matrix: np.ndarray,
    log_columns: np.ndarray,
    laws: np.ndarray,
    backward: bool,
    entering: np.ndarray,
    leaving: np.ndarray,
    log_scales: np.ndarray,
    filtered: np.ndarray | None,
    sequences: np.ndarray | None = None,
) -> bool: ...
def enter_phases(laws: np.ndarray, entry: np.ndarray) -> None: ...
