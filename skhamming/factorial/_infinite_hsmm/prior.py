"""The prior over sets of sources: a Poisson process, whose intensity is a source's weight."""

from dataclasses import dataclass
from math import inf, lgamma, log

import numpy as np

from skhamming._kernels.infinite_hsmm.path_prior import GRID_SHAPE, PathPrior

DURATION_SHAPES = (1, 3, 8, 24)  # from geometric to clockwork, about threefold apart


@dataclass(frozen=True)
class LevelPrior:
    """Independent normal levels, or log-normal ones if `positive`, in units of the data's scale.

    A source is ruled out if a state's levels sum to less than `least`, as it could then hide in
    the noise. The density below is that before this thinning.
    """

    centre: float
    spread: float
    positive: bool
    least: float = -inf

    def allows(self, levels: np.ndarray) -> bool:
        """Say whether all these states, (n_states, n_features), are large enough."""
        return bool((levels.sum(axis=1) >= self.least).all())

    def log_density(self, levels: np.ndarray) -> float:
        """Return the joint log density of any number of levels, up to a constant."""
        if self.positive and (levels <= 0).any():
            return -inf
        values = np.log(levels) if self.positive else levels
        logs = -0.5 * ((values - self.centre) / self.spread) ** 2 - self.positive * values
        return float(logs.sum())


@dataclass(frozen=True)
class SourcePrior:
    """What is believed of the sources before any data are seen.

    Over T steps their number is Poisson with mean ``concentration`` x (1 + 1/2 + ... + 1/T), cut
    off at ``max_components``. Each has 2 + Poisson(``extra_states``) states, cut off at
    ``max_states``, independent levels, and a path from `PathPrior`.
    """

    concentration: float
    max_components: int
    max_states: int
    levels: LevelPrior
    longest_mean: float
    extra_states: float = 0.5
    jump_weight: float = 0.5
    duration_shapes: tuple[int, ...] = DURATION_SHAPES

    @property
    def duration_means(self) -> np.ndarray:
        """The grid of mean durations, less the one step that every segment has."""
        return np.geomspace(0.1, self.longest_mean, GRID_SHAPE[1])

    def paths(self) -> PathPrior:
        """Return the kernel that weighs paths."""
        return PathPrior(self.duration_shapes, self.duration_means, self.jump_weight)

    def log_size_weights(self) -> list[float]:
        """Return the log intensity of sources by their number of states.

        It includes the orderings of the active states, since moves treat them as a set.
        """
        extra = range(self.max_states - 1)
        logs = np.array([n * log(self.extra_states) - lgamma(n + 1) for n in extra])
        logs += log(self.concentration) - np.logaddexp.reduce(logs)
        return [-inf, -inf, *(float(logs[n]) + lgamma(n + 2) for n in extra)]
