from typing import Any

import numpy as np

class SubsetChain:
    state: tuple[np.ndarray, int]
    def __init__(self, model: Any) -> None: ...
    def run(
        self, kept: np.ndarray, rng: np.random.Generator, sweeps: bool = True
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...

class EnumeratedChain(SubsetChain):
    def __init__(self, model: Any, cumulative: np.ndarray) -> None: ...
