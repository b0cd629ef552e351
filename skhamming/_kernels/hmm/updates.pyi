from typing import Any

import numpy as np

from skhamming._kernels.hmm.tables import Path, Tables

class Updater:
    def __init__(self, prior: Any) -> None: ...
    def update(self, tables: Tables, path: Path, rng: np.random.Generator) -> None: ...
    def log_prior(self, tables: Tables) -> float: ...
