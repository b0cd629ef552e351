"""Factorial models that find the number of sources by themselves."""
