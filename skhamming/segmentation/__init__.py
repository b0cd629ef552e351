"""Segment one hidden sequence into an unknown number of states."""

from skhamming.segmentation._counts import (
    CategoricalEmission,
    NegativeBinomialEmission,
    PoissonEmission,
)
from skhamming.segmentation._durations import (
    Duration,
    GeometricDuration,
    NegativeBinomialDuration,
    PoissonDuration,
)
from skhamming.segmentation._emissions import Emission
from skhamming.segmentation._gaussian import GaussianEmission
from skhamming.segmentation._hsmm import HDPHSMM
from skhamming.segmentation._mixture import MixtureEmission
from skhamming.segmentation._online import OnlineFilter
from skhamming.segmentation._regression import (
    AutoregressiveEmission,
    RegressionEmission,
    StudentTEmission,
    TrendEmission,
)
from skhamming.segmentation._sticky import StickyHDPHMM

__all__ = [
    "HDPHSMM",
    "AutoregressiveEmission",
    "CategoricalEmission",
    "Duration",
    "Emission",
    "GaussianEmission",
    "GeometricDuration",
    "MixtureEmission",
    "NegativeBinomialDuration",
    "NegativeBinomialEmission",
    "OnlineFilter",
    "PoissonDuration",
    "PoissonEmission",
    "RegressionEmission",
    "StickyHDPHMM",
    "StudentTEmission",
    "TrendEmission",
]
