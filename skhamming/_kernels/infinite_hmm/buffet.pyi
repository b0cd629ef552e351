import numpy as np

def log_path_weight(counts: np.ndarray, prior: np.ndarray, share: float = 0) -> float: ...
def factor_levels(
    gram: np.ndarray,
    products: np.ndarray,
    n_states: int,
    level_prior: np.ndarray,
    noise: np.ndarray,
) -> float: ...
def sum_levels(states: np.ndarray, levels: np.ndarray) -> np.ndarray: ...

class JointRuns:
    n_sources: int
    n_states: int
    n_runs: int
    def __init__(
        self, states: np.ndarray, n_states: int, readings: np.ndarray, restarts: np.ndarray
    ) -> None: ...
    def counts(self) -> np.ndarray: ...
    def moments(self, spare: bool = False) -> tuple[np.ndarray, np.ndarray]: ...
