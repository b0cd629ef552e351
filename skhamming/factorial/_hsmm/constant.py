"""A constant background: readings are Gaussian around the sum of the levels."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from skhamming._kernels.hsmm.likelihoods import LevelEvidence
from skhamming._sequence.changepoints import step_noise
from skhamming.factorial._hsmm.model import Priors

LEAST_NOISE = 1e-6  # of the data's scale; keeps every variance positive
NOISE_PRIOR = (np.log(0.03), 3.0)  # log-normal, in units of the data's scale
OFFSET_SPREAD = 10.0


@dataclass(frozen=True, eq=False)
class Constant:
    """The readings, and what is known of the offset and the meter's noise; None is learned."""

    readings: np.ndarray
    unit: np.ndarray
    floor: np.ndarray  # the centre of a learned offset's prior
    offset: np.ndarray | None
    noise_std: np.ndarray | None
    log_jacobian: ClassVar[float] = 0.0

    def first_state(self) -> dict[str, np.ndarray]:
        """Guess the offset and the noise."""
        noise = np.maximum(step_noise(self.readings), 0.03 * self.unit)
        return {
            "offset": self.floor if self.offset is None else self.offset,
            "noise_std": noise if self.noise_std is None else self.noise_std,
        }

    def evidence(
        self, states: np.ndarray, levels: np.ndarray, priors: Priors, state: dict[str, np.ndarray]
    ) -> LevelEvidence:
        """Return the likelihood of one chain, which updates `levels` and `state` in place."""
        offset = (
            [self.floor, OFFSET_SPREAD * self.unit]
            if self.offset is None
            else [self.offset, 0 * self.unit]
        )
        noise_spreads = np.full(len(self.unit), NOISE_PRIOR[1] * (self.noise_std is None))
        return LevelEvidence(
            states,
            levels,
            priors.levels,
            priors.level_std,
            readings=self.readings,
            variances=priors.noise_std**2,
            offset=state["offset"],
            offset_prior=np.column_stack(offset),
            noise_std=state["noise_std"],
            noise_prior=np.column_stack([NOISE_PRIOR[0] + np.log(self.unit), noise_spreads]),
            least_variance=(LEAST_NOISE * self.unit) ** 2,
        )
