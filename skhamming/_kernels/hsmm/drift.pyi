import numpy as np
from numpy.typing import ArrayLike

from skhamming._kernels.hsmm.likelihoods import Evidence

N_COMPONENTS: int
MAX_FEATURES: int

class StepEvidence(Evidence):
    def __init__(
        self,
        states: np.ndarray,
        levels: np.ndarray,
        means: np.ndarray,
        spreads: np.ndarray,
        *,
        factors: np.ndarray,
        steps: np.ndarray,
        contexts: np.ndarray,
        variances: ArrayLike,
        weights: np.ndarray,
        weight_prior: float,
        switches: np.ndarray,
        outlying: float,
        outlying_spread: float,
        rooms: np.ndarray,
        scales: np.ndarray,
        low_scale: float,
        low_power: float,
        state_logs: np.ndarray | None = None,
        switch_logs: np.ndarray | None = None,
    ) -> None: ...
