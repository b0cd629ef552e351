import numpy as np

from skhamming._kernels.segmentation.families import Emissions

class Gaussian(Emissions):
    def __init__(
        self,
        table: np.ndarray,
        X: np.ndarray,
        prior: np.ndarray,
        weight: float,
        full: bool,
        temperature: float,
    ) -> None: ...
