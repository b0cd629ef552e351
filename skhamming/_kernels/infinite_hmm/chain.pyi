from typing import Any

import numpy as np

def draw_transitions(
    counts: np.ndarray, prior: np.ndarray, share: float, rng: np.random.Generator
) -> np.ndarray: ...

class BuffetChain:
    model: Any
    n_sources: int
    n_states: int
    def __init__(self, model: Any, rng: np.random.Generator) -> None: ...
    def load(
        self,
        states: np.ndarray,
        n_states: int,
        noise: np.ndarray,
        offset: np.ndarray,
        levels: np.ndarray,
        transitions: np.ndarray,
    ) -> None: ...
    def dump(self) -> tuple[np.ndarray, int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
    def update_parameters(self, heed_sign: bool = True) -> bool: ...
    def update_noise(self, least: np.ndarray) -> None: ...
    def set_noise(self, variances: np.ndarray) -> None: ...
    def summarize(self) -> tuple[float, np.ndarray]: ...
