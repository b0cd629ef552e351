from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skhamming._kernels.infinite_hsmm.path_prior import PathPrior

JUMPS: tuple[str, ...]
MOVES: tuple[str, ...]

class Sweeper:
    accepted: list[int]
    model: int
    def __init__(
        self,
        models: Sequence[Any],
        log_model_priors: ArrayLike,
        prior: Any,
        path_prior: PathPrior,
        radii: Sequence[int],
        block_size: int,
    ) -> None: ...
    def load(
        self,
        sources: Any,
        model: int,
        rng: np.random.Generator,
        histories: np.ndarray | None = None,
    ) -> None: ...
    def unload(self) -> list[np.ndarray]: ...
    def sweep(self, n_sweeps: int, draws_model: bool = False, leaps: bool = False) -> None: ...
    def log_prior(self) -> float: ...
    def log_likelihood(self) -> float: ...
    def describe(self) -> tuple[np.ndarray, np.ndarray, bool]: ...
    def summarise(self, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
    def jump(self, name: str, threshold: float) -> float: ...
    def update(self, name: str) -> None: ...
    def update_paths(self, members: Sequence[int], radius: int, window: int) -> int: ...
    def propose_path(self, on_rate: float, off_rate: float, draw: bool) -> float: ...
