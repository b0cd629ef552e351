import numpy as np

from skhamming._kernels.hmm.ball_members import Members
from skhamming._kernels.hmm.ffbs import Lattice

class BallLattice(Lattice):
    def __init__(
        self,
        members: Members,
        readings: np.ndarray,
        restarts: np.ndarray,
        added_variance: np.ndarray | None,
        centres: np.ndarray,
        bounds: np.ndarray,
        radii: np.ndarray,
        distance_penalty: float = ...,
    ) -> None: ...
    def sample(self, rng: np.random.Generator) -> np.ndarray: ...
