import numpy as np

from skhamming._kernels.segmentation.families import Emissions

class Overdispersed(Emissions):
    def __init__(
        self, table: np.ndarray, X: np.ndarray, medians: np.ndarray, temperature: float
    ) -> None: ...
