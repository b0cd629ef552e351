from typing import Any

import numpy as np

SINGULAR: float

class Subset:
    width: int
    size: int
    scale: int
    residual: float
    def __init__(
        self,
        scales: Any,
        scale: int,
        gram: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
        correlations: np.ndarray,
        log_odds: np.ndarray,
        capacity: int = -1,
    ) -> None: ...
    def update_scale(self, rng: np.random.Generator) -> int: ...
    def add(self, features: np.ndarray) -> None: ...
    def remove(self, feature: int) -> None: ...
    def features(self) -> np.ndarray: ...
    def log_weight(self) -> float: ...
    def addition_log_weights(self) -> np.ndarray: ...
    def pair_log_weights(self, partners: np.ndarray, products: np.ndarray) -> np.ndarray: ...
