import threading

import numpy as np

STATE_DTYPE: type[np.int16]
USES_AVX2: bool
watched: threading.local

def raise_if_stopped() -> None: ...
def softmax_rows(logs: np.ndarray) -> np.ndarray: ...
