"""The probabilities with which mutations belong to the classes of many draws."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from skhamming._mcmc.tasks import in_threads
from skhamming.tumor._likelihood import Likelihood
from skhamming.tumor._model import Tumor, mixtures

ResultT = TypeVar("ResultT")
Part = Iterator[tuple[int, np.ndarray]]  # draws' numbers, each with its probabilities

_MOST_KEPT = 500_000
_N_PARTS = 4  # fixed, so that sums do not depend on the number of threads


class Memberships:
    """Each tumour's class probabilities for some mutations. They are kept, if they are few."""

    def __init__(
        self, tumors: list[Tumor], likelihood: Likelihood, n_jobs: int | None = None
    ) -> None:
        self.tumors, self.likelihood, self.n_jobs = tumors, likelihood, n_jobs
        self.kept: list[np.ndarray] = []
        if likelihood.shape[0] * sum(len(tumor.shares) for tumor in tumors) <= _MOST_KEPT:
            self.kept = [own for part in self.in_parts(list) for _, own in part]
            self.n_jobs = None  # what is left to do holds the GIL

    def __iter__(self) -> Iterator[np.ndarray]:
        return (own for _, own in self._part(list(range(len(self.tumors)))))

    def in_parts(self, function: Callable[[Part], ResultT], n: int = _N_PARTS) -> list[ResultT]:
        """Apply a function to each of `n` stretches of the draws, in threads."""
        parts = np.array_split(range(len(self.tumors)), min(n, len(self.tumors)))
        return in_threads(lambda part: function(self._part(part.tolist())), parts, self.n_jobs)

    def _part(self, draws: list[int]) -> Part:
        if self.kept:
            return ((draw, self.kept[draw]) for draw in draws)
        each = mixtures([self.tumors[draw] for draw in draws], self.likelihood)
        return zip(draws, (mixture.probabilities() for mixture in each), strict=True)
