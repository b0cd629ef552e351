import numpy as np

def sign(values: np.ndarray, signs: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]: ...
def weigh_pairs(
    products: np.ndarray, first: np.ndarray, second: np.ndarray, bonus: np.ndarray, least: float
) -> None: ...
def absorb(
    slots: np.ndarray,
    signatures: np.ndarray,
    energies: np.ndarray,
    counts: np.ndarray,
    means: np.ndarray,
    totals: np.ndarray,
) -> None: ...
