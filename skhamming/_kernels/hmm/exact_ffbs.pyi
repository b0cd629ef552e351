from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from skhamming._kernels.hmm.ffbs import Lattice
from skhamming._kernels.hmm.tables import Tables

_PerSource = Sequence[ArrayLike] | np.ndarray

class ExactLattice(Lattice):
    def __init__(
        self,
        tables: Tables,
        readings: np.ndarray,
        restarts: np.ndarray,
        added_variance: np.ndarray | None = ...,
    ) -> None: ...
    def load(self, tables: Tables) -> None: ...
    def sample(self, rng: np.random.Generator) -> np.ndarray: ...
    def marginals(self, draws: list[Tables] | None = ...) -> np.ndarray: ...

class ProductLattice(ExactLattice):
    def __init__(
        self,
        readings: ArrayLike,
        starts: _PerSource,
        transitions: _PerSource,
        levels: _PerSource,
        noise_variance: ArrayLike,
        *,
        variances: _PerSource | None = None,
        degrees_of_freedom: float = ...,
        restarts: np.ndarray | None = None,
        ends: _PerSource | None = None,
    ) -> None: ...
