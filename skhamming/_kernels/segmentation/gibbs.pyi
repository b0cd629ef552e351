import numpy as np

from skhamming._kernels.segmentation.families import Durations, Emissions
from skhamming.segmentation._problem import Problem

class Gibbs:
    emissions: Emissions
    durations: Durations | None
    arrays: dict[str, np.ndarray]
    def __init__(
        self,
        problem: Problem,
        emissions: Emissions,
        durations: Durations | None,
        reach: float,
        rng: np.random.Generator,
    ) -> None: ...
    @property
    def scalars(self) -> tuple[float, float, float, float, float]: ...
    def resume(
        self,
        concentration: float,
        top_concentration: float,
        stickiness: float,
        log_likelihood: float,
        log_evidence: float,
    ) -> None: ...
    def draw_parameters(self, start: bool, among: np.ndarray | None = None) -> None: ...
    def redraw_path(self) -> None: ...
    def sweep(self) -> None: ...
    def scores(self) -> tuple[np.ndarray, float]: ...
    def score_rows(self, states: np.ndarray) -> np.ndarray: ...
