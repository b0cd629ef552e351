"""Bayesian variable selection in linear regression."""

from skhamming.regression._selector import SparseRegressionSelector

__all__ = ["SparseRegressionSelector"]
