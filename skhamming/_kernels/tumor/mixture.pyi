from typing import Self

import numpy as np

from skhamming.tumor._likelihood import Likelihood

class Mixture:
    def __init__(self, likelihood: Likelihood) -> None: ...
    def at(
        self,
        fractions: np.ndarray,
        shares: np.ndarray,
        precision: float,
        stray_shares: np.ndarray | None = None,
    ) -> Self: ...
    def probabilities(self) -> np.ndarray: ...
    def variant_probabilities(self) -> np.ndarray: ...
    def log_totals(self) -> np.ndarray: ...
    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]: ...

def draw_in_balls(
    terms: np.ndarray,
    variant_terms: np.ndarray,
    variant_starts: np.ndarray,
    log_factors: np.ndarray,
    weights: np.ndarray,
    centres: np.ndarray,
    offsets: np.ndarray,
    size_log_prior: np.ndarray,
    precision: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]: ...
