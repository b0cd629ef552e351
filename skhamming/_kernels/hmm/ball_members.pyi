from collections.abc import Sequence

import numpy as np

from skhamming._kernels.hmm.tables import Tables

class Layout:
    n_members: int
    n_sources: int
    n_terms: int
    n_moves: int
    radius: int
    n_states: np.ndarray
    def __init__(self, n_states: Sequence[int], radius: int) -> None: ...

class Members:
    def __init__(self, layout: Layout, tables: Tables) -> None: ...
