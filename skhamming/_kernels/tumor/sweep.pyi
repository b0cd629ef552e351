from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skhamming.tumor._likelihood import Likelihood
from skhamming.tumor._model import Prior, Tumor

MOVES: tuple[str, ...]

class Sweeper:
    labels: np.ndarray
    variants: np.ndarray
    def __init__(
        self,
        likelihood: Likelihood,
        prior: Prior,
        radii: tuple[int, ...],
        tumor: Tumor,
        labels: np.ndarray,
        variants: np.ndarray,
        rng: np.random.Generator,
    ) -> None: ...
    def run(self, plan: list[tuple[str, float]], kept: ArrayLike) -> list[dict[str, Any]]: ...
    def tumor(self) -> dict[str, Any]: ...
