import numpy as np

from skhamming._sequence.hdp import TransitionPrior

SMALLEST_PROBABILITY: float

def update(
    prior: TransitionPrior,
    scales: tuple[float, float, float],
    weights: np.ndarray,
    counts: np.ndarray,
    rng: np.random.Generator,
) -> tuple[float, float, float, np.ndarray]: ...
def draw_dirichlet_rows(masses: np.ndarray, rng: np.random.Generator) -> np.ndarray: ...
def draw_tables(customers: float, mass: float, rng: np.random.Generator) -> float: ...
