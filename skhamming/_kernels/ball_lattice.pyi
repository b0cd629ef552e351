import numpy as np

from skhamming._kernels.lattice import Lattice
from skhamming._kernels.members import Members

class BallLattice(Lattice):
    def __init__(
        self,
        members: Members,
        readings: np.ndarray,
        noise_variance: np.ndarray,
        starts: np.ndarray,
        centres: np.ndarray,
        restarts: np.ndarray,
        bounds: np.ndarray,
        radii: np.ndarray,
        distance_penalty: float = ...,
    ) -> None: ...
    def sample(self, rng: np.random.Generator) -> np.ndarray: ...
