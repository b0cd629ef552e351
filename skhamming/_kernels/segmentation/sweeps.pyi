from enum import IntEnum

import numpy as np

from skhamming._kernels.segmentation.gibbs import Gibbs

class Column(IntEnum):
    SLOT = 0
    SIZE = 1
    ANCHOR = 2
    INITIAL = 3
    VALUES = 4

def match_states(path: np.ndarray, reference: np.ndarray, n_known: int) -> np.ndarray: ...

class Sweeps:
    def __init__(
        self, chain: Gibbs, split_merge_chance: float, temperature: float, n_known: int
    ) -> None: ...
    def advance(self, n_sweeps: int) -> None: ...
    def sample(
        self, kept: np.ndarray, large: np.ndarray, anchor: np.ndarray, sweeping: bool = True
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
