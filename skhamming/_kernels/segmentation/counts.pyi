import numpy as np

from skhamming._kernels.segmentation.families import Emissions

class Poisson(Emissions):
    def __init__(
        self, table: np.ndarray, X: np.ndarray, shape: float, rates: np.ndarray, temperature: float
    ) -> None: ...

class Categorical(Emissions):
    def __init__(
        self, table: np.ndarray, X: np.ndarray, concentration: float, temperature: float
    ) -> None: ...
