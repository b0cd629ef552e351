import os

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax

from skhamming._kernels.common import USES_AVX2, softmax_rows


@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=20), elements=st.floats(-2e3, 2e3))
)
def test_softmax_matches_scipy(logs):
    weights = logs.copy()
    assert_allclose(softmax_rows(weights), logsumexp(logs, axis=1), rtol=1e-14, atol=1e-14)
    assert_allclose(weights, softmax(logs, axis=1), rtol=1e-14, atol=1e-307)


def test_impossible_rows_become_zeros():
    weights = np.array([[-np.inf, -np.inf], [-np.inf, 3.0]])
    assert_array_equal(softmax_rows(weights), [-np.inf, 3])
    assert_array_equal(weights, [[0, 0], [0, 1]])


def test_the_portable_build_has_no_avx2():
    assert not (USES_AVX2 and os.environ.get("SKHAMMING_BUILD") == "portable")
