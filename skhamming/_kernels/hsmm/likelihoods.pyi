import numpy as np

class Evidence:
    def __init__(
        self,
        states: np.ndarray,
        levels: np.ndarray,
        means: np.ndarray,
        spreads: np.ndarray,
        together: bool = True,
    ) -> None: ...

class LevelEvidence(Evidence):
    def __init__(
        self,
        states: np.ndarray,
        levels: np.ndarray,
        means: np.ndarray,
        spreads: np.ndarray,
        *,
        readings: np.ndarray,
        variances: np.ndarray,
        offset: np.ndarray,
        offset_prior: np.ndarray,
        noise_std: np.ndarray,
        noise_prior: np.ndarray,
        least_variance: np.ndarray,
    ) -> None: ...
