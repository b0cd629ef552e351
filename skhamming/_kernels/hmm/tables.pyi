from typing import Any

import numpy as np

class Tables:
    arrays: dict[str, Any]
    def __init__(self, parameters: Any, sources: np.ndarray | None = ...) -> None: ...

class Path:
    def __init__(
        self, readings: np.ndarray, restarts: np.ndarray, states: np.ndarray, max_states: int
    ) -> None: ...
    def log_prior(self, tables: Tables) -> np.ndarray: ...
    def log_joint(self, tables: Tables) -> float: ...

def subtract_others(
    tables: Tables, readings: np.ndarray, states: np.ndarray, sources: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]: ...
