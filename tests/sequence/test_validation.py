"""Habits from other libraries give the right readings, or an error with the cure."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import skhamming

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
QUICK = {"n_chains": 1, "n_warmup": 4, "n_draws": 3, "random_state": 0}
X = 100 * (np.arange(40) % 10 >= 5)[:, None] + np.random.default_rng(0).integers(5, size=(40, 1))


def test_masked_readings_are_missing():
    hidden = np.arange(40)[:, None] == 7
    masked = np.ma.masked_array(np.where(hidden, 10**9, X), hidden)
    model = skhamming.StickyHDPHMM(**QUICK).fit(masked)
    assert (
        model.posterior_
        == skhamming.StickyHDPHMM(**QUICK).fit(np.where(hidden, np.nan, X)).posterior_
    )
    assert_array_equal(model.predict(masked), model.predict(np.where(hidden, np.nan, X)))


@pytest.mark.parametrize("timezone", [None, "Europe/Paris"])
def test_a_column_of_times_is_named(timezone):
    frame = pd.DataFrame({"when": pd.date_range("2020", periods=40, tz=timezone), "mains": X[:, 0]})
    with pytest.raises(ValueError, match=r"X.set_index\('when'\)"):
        skhamming.StickyHDPHMM(**QUICK).fit(frame)


@pytest.mark.parametrize(
    "name", [name for name in skhamming.__all__ if "HMM" in name or "HSMM" in name]
)
def test_lengths_in_the_place_of_y_are_refused(name):
    model = getattr(skhamming, name)(**QUICK)
    with pytest.raises(ValueError, match="lengths="):
        model.fit(X, [15, 25])
    model.fit(X, np.ones(40))
    with pytest.raises(ValueError, match="lengths="):
        model.score(X, np.array([15, 25]))
