from enum import IntEnum

import numpy as np

class Mode(IntEnum):
    UPDATE = 0
    START = 1
    PROPOSE = 2

class Family:
    table: np.ndarray
    def __init__(self, table: np.ndarray) -> None: ...

class Emissions(Family):
    def draw_all(self, path: np.ndarray, mode: Mode, rng: np.random.Generator) -> None: ...
    def score_all(self, n_rows: int) -> np.ndarray: ...
    def log_importance_of_first(self, n_rows: int) -> float: ...

class Durations(Family): ...

class NegativeBinomial(Durations):
    def __init__(
        self, table: np.ndarray, log_shapes: np.ndarray, successes: float, failures: float
    ) -> None: ...

def narrow_rows(logs: np.ndarray) -> np.ndarray: ...
