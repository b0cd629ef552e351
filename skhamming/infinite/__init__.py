"""Factorial models that find the number of sources by themselves."""

from skhamming.infinite._hmm import InfiniteFactorialHMM

__all__ = ["InfiniteFactorialHMM"]
