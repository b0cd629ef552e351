"""Compiled kernels. They take arrays, release the GIL and know no estimator."""
