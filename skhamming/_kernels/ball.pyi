from collections.abc import Sequence

import numpy as np

MAX_STATES: int
MAX_BALL_ENTRIES: int

def shell_sizes(n_states: Sequence[int] | np.ndarray, radius: int) -> list[int]: ...
def ball_size(n_states: Sequence[int] | np.ndarray, radius: int) -> int: ...
def ball_offsets(n_states: Sequence[int] | np.ndarray, radius: int) -> np.ndarray: ...

class Ball:
    n_variables: int
    radius: int
    distance_penalty: float
    def __init__(
        self, n_states: Sequence[int] | np.ndarray, radius: int, distance_penalty: float = 0.0
    ) -> None: ...
    def draw_centres(
        self, states: np.ndarray, rng: np.random.Generator, radius: int | None = None
    ) -> np.ndarray: ...
