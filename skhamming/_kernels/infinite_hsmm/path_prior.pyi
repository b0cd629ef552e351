from collections.abc import Sequence

import numpy as np

MAX_STATES: int
GRID_SHAPE: tuple[int, int]
TALLY_SIZE: int

class PathPrior:
    def __init__(self, shapes: Sequence[int], means: np.ndarray, jump_weight: float) -> None: ...
