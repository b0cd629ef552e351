import numpy as np

from skhamming._kernels.segmentation.families import Emissions

class Linear(Emissions):
    def __init__(
        self,
        table: np.ndarray,
        X: np.ndarray,
        n_features: int,
        centres: np.ndarray,
        firmness: np.ndarray,
        freedom: float,
        temperature: float,
    ) -> None: ...
