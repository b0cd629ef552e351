"""What a chain is given: the settings, and the readings as each background sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skhamming._kernels.infinite_hsmm.path_prior import PathPrior
from skhamming._kernels.infinite_hsmm.sweeps import Sweeper
from skhamming._mcmc.radius import check_ball_size, check_radius
from skhamming._sequence.changepoints import step_noise
from skhamming.factorial._infinite_hsmm.blocks import Blocks, floor_and_scale
from skhamming.factorial._infinite_hsmm.constant import ConstantBackground, Noise
from skhamming.factorial._infinite_hsmm.drift import MAX_FEATURES, Constants, DriftBackground
from skhamming.factorial._infinite_hsmm.prior import LevelPrior, SourcePrior
from skhamming.factorial._infinite_hsmm.state import SourceSet

Background = DriftBackground | ConstantBackground
MAX_COMPONENTS = 1000
MAX_BALL_SIZE = 1024
POSITIVE_LEVELS = LevelPrior(centre=0.5, spread=1.5, positive=True, least=Constants.least_cut)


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

    def blocks_for(self, sources: SourceSet, noise: Noise, looseness: float) -> Blocks:
        """Return blocks that have an edge at each of these sources' switches."""
        if isinstance(self.final, DriftBackground):
            return self.final.blocks(looseness)
        return self.final.blocks(np.union1d(sources.edges, self.final.bounds), noise)


def settings_for(model: Any, X: np.ndarray) -> Settings:
    """Check an InfiniteFactorialHSMM's parameters together, and scale its priors to X."""
    drifts, radii = model.background == "drift", check_radius(model.radius)
    if drifts and not model.positive:
        raise ValueError(
            "background='drift' measures loads above a floor, so its levels are positive. "
            "Use background='constant' with positive=False."
        )
    if drifts and X.shape[1] > MAX_FEATURES:
        raise ValueError(
            f"background='drift' takes at most {MAX_FEATURES} features, but X has "
            f"{X.shape[1]}. Use background='constant', and check that the rows are the steps."
        )
    cure = "Lower radius, block_size or max_states."
    check_ball_size([model.max_states] * model.block_size, max(radii), MAX_BALL_SIZE, cure)
    floor, scale = floor_and_scale(X)
    reach = max(3.0, float(np.nanmax(np.abs(X - floor) / scale)) / 2)  # covers every reading
    prior = SourcePrior(
        float(model.concentration),
        int(model.max_components),
        int(model.max_states),
        POSITIVE_LEVELS if model.positive else LevelPrior(0.0, reach, positive=False),
        longest_mean=2.0 * max(len(X), 10),
    )
    noise_std = step_noise(X) / scale
    constants = Constants(tightness_penalty=float(model.tightness_penalty))
    size = int(model.block_size)
    return Settings(prior, drifts, radii, size, floor, scale, noise_std, reach, constants)
