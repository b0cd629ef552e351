import numpy as np

N_BINS: int

def boost(
    codes: np.ndarray,
    targets: np.ndarray,
    baseline: float,
    *,
    of_odds: bool,
    n_trees: int,
    rate: float,
    n_leaves: int,
    penalty: float,
    share: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
def sum_trees(
    X: np.ndarray, roots: np.ndarray, features: np.ndarray, children: np.ndarray, values: np.ndarray
) -> np.ndarray: ...
