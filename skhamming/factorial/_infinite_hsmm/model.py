"""What a chain is given: the settings, and the readings as each background sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from skhamming._kernels.infinite_hsmm.path_prior import PathPrior
from skhamming._kernels.infinite_hsmm.sweeps import Sweeper
from skhamming.factorial._infinite_hsmm.blocks import Blocks
from skhamming.factorial._infinite_hsmm.constant import ConstantBackground, Noise
from skhamming.factorial._infinite_hsmm.drift import MAX_FEATURES, Constants, DriftBackground
from skhamming.factorial._infinite_hsmm.prior import SourcePrior
from skhamming.factorial._infinite_hsmm.state import SourceSet

Background = DriftBackground | ConstantBackground


@dataclass(frozen=True, eq=False)
class Settings:
    """The estimator's parameters, and what the training readings fixed."""

    prior: SourcePrior
    drifts: bool
    radii: tuple[int, ...]
    block_size: int
    floor: np.ndarray
    scale: np.ndarray
    noise_std: np.ndarray  # of a single reading; in units of `scale`, like `offset_std`
    offset_std: float
    constants: Constants = field(default_factory=Constants)

    def problem(self, readings: np.ndarray, bounds: np.ndarray) -> "Problem":
        """Pose the problem for readings less their floor, in units of `scale`."""
        used: list[Background] = []
        if self.prior.levels.positive and readings.shape[1] <= MAX_FEATURES:
            used.append(DriftBackground.of(readings, bounds, self.noise_std, self.constants))
        if not self.drifts:
            used.append(
                ConstantBackground.of(readings, bounds, self.noise_std, offset_std=self.offset_std)
            )
        return Problem(self, used[0], used[-1])

    def sweeper(
        self, models: Sequence[Blocks], log_priors: ArrayLike, path_prior: PathPrior
    ) -> Sweeper:
        """Return the kernel for these rival models of the same blocks."""
        return Sweeper(models, log_priors, self.prior, path_prior, self.radii, self.block_size)


@dataclass(frozen=True, eq=False)
class Problem:
    """The settings, and the readings under one or two backgrounds.

    Warm-up searches under the background `search`. It drifts whenever the levels are positive,
    since a model of steps forgives the sources that are still missing.
    """

    settings: Settings
    search: Background
    final: Background

    def background(self, searching: bool) -> Background:
        """Return the background of the search, or of the draws."""
        return self.search if searching else self.final

    def blocks_for(self, sources: SourceSet, noise: Noise, looseness: float) -> Blocks:
        """Return blocks that have an edge at each of these sources' switches."""
        if isinstance(self.final, DriftBackground):
            return self.final.blocks(looseness)
        return self.final.blocks(np.union1d(sources.edges, self.final.bounds), noise)
