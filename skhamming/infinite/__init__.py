"""Factorial models that find the number of sources by themselves."""

from skhamming.infinite._hmm import InfiniteFactorialHMM
from skhamming.infinite._hsmm import InfiniteFactorialHSMM

__all__ = ["InfiniteFactorialHMM", "InfiniteFactorialHSMM"]
