from typing import Any

import numpy as np

LONGEST_DURATION: float

class Dynamics:
    def __init__(
        self,
        states: np.ndarray,
        bounds: np.ndarray,
        priors: Any,
        parameters: Any,
        state_weights: np.ndarray,
        concentrations: np.ndarray,
        concentration_priors: np.ndarray,
    ) -> None: ...
