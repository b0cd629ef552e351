"""What the runner asks of a sampler."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from skhamming._kernels.common import raise_if_stopped

ProblemT = TypeVar("ProblemT")
Draw = dict[str, Any]


class Sampler(ABC, Generic[ProblemT]):
    """One chain's state, and the moves that advance it.

    Every attribute but `problem` and `scratch` travels between workers and into checkpoints,
    so it must be something that `archive` can store. Saved models hold the attributes that the
    estimator's `Layout` lists.

    Attributes
    ----------
    problem
        The data and settings: shared by all chains, and never changed.
    rng
        This chain's only source of randomness.
    totals
        Running summaries of the recorded draws. A warm start empties it.
    scratch
        Buffers and caches. It may be emptied between sweeps, so it must not affect the draws.
    """

    n_large_draws: ClassVar[int] = 50

    def __init__(self, problem: ProblemT, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rng = rng
        self.totals: dict[str, Any] = {}
        self.scratch: dict[Any, Any] = {}

    @abstractmethod
    def start(self) -> None:
        """Draw the starting state."""

    @abstractmethod
    def step(self, warmup: float | None) -> None:
        """Make one sweep. `warmup` rises through [0, 1), and is None once moves must be exact."""

    @abstractmethod
    def record(self, keep_large: bool) -> Draw:
        """Return a copy of the current draw, with "log_joint", and add it to `totals`.

        Variables that grow with the rows belong in the draw only if `keep_large`, which holds
        for the first draw and for at most `n_large_draws` evenly spaced ones.
        """

    def warm_up(self, progress: np.ndarray) -> None:
        """Make a warm-up sweep for each value of `progress`.

        A compiled sampler overrides this and `sample`, to make all the sweeps in one call. Its
        draws must not depend on how the sweeps are divided among calls.
        """
        for share in progress.tolist():
            raise_if_stopped()
            self.step(share)

    def sample(self, kept: np.ndarray, large: np.ndarray) -> list[Draw]:
        """Make a sweep for each entry of `kept`, and record the true ones as `large` says."""
        draws = []
        for keep, keep_large in zip(kept.tolist(), large.tolist(), strict=True):
            raise_if_stopped()
            self.step(None)
            if keep:
                draws.append(self.record(keep_large))
        return draws

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "problem"}
        return state | {"scratch": {}}
