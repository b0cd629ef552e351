from collections.abc import Sequence
from typing import Any

import numpy as np

from skhamming._kernels.ball import Ball
from skhamming._kernels.regression.chain import SubsetChain

class PoolChain(SubsetChain):
    sums: np.ndarray
    def __init__(self, model: Any, ball: Ball, radii: Sequence[int]) -> None: ...
    def tune(
        self,
        rates: np.ndarray,
        pooled_log_odds: np.ndarray,
        promise: np.ndarray,
        n_rounds: int,
        n_steps: int,
        block_chance: float,
    ) -> None: ...

class ProbitChain(PoolChain):
    coefficients: tuple[np.ndarray, np.ndarray]
