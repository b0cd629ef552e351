"""How an array lies in memory changes nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.robustness.cases import CASES, ESTIMATORS, data, fit, make, outputs


def mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


LAYOUTS = {
    "read-only and mapped": mapped,
    "strided": lambda X, _: np.repeat(np.repeat(X[::-1], 2, axis=0), 3, axis=1)[::-2, ::3],
    "Fortran": lambda X, _: np.asfortranarray(X),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_layouts_give_the_same_fit(name, tmp_path):
    X, y = data(name)
    if CASES[name][1] == "power" and "sources" not in CASES[name][2]:
        X = np.hstack([X, X / 3 + np.random.default_rng(1).normal(size=X.shape)])
    model = fit(make(name), X, y)
    expected = outputs(model, X)
    for layout in LAYOUTS.values():
        other = layout(X, tmp_path)
        refit = fit(make(name), other, y)
        # Regression reads a large X where it lies, so its sums run in another order.
        assert_allclose(refit.posterior_["log_joint"], model.posterior_["log_joint"], rtol=1e-10)
        for method, values in expected.items():
            assert_allclose(getattr(refit, method)(other), values, rtol=1e-10)
