"""Generators of simulated data."""

from skhamming.datasets._equal_power import make_equal_power
from skhamming.datasets._factorial import make_factorial
from skhamming.datasets._household import make_household
from skhamming.datasets._regression import make_confounded_regression, make_genotypes
from skhamming.datasets._segmentation import make_segments
from skhamming.datasets._tumor import make_tumor, make_two_architectures

__all__ = [
    "make_confounded_regression",
    "make_equal_power",
    "make_factorial",
    "make_genotypes",
    "make_household",
    "make_segments",
    "make_tumor",
    "make_two_architectures",
]
