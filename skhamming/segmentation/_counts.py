"""Emissions for counts and categories."""

import copy
from numbers import Integral, Real
from typing import ClassVar, Self

import numpy as np

from skhamming._kernels.segmentation.counts import Categorical, Poisson
from skhamming._kernels.segmentation.overdispersed import Overdispersed
from skhamming._sklearn import Interval
from skhamming.segmentation._compiled import CompiledEmission, check_features
from skhamming.segmentation._emissions import POSITIVE, Parameters

MAX_CATEGORIES = 10_000
LARGEST_COUNT = 1e12  # beyond it, a negative-binomial log probability has few digits left


class PoissonEmission(CompiledEmission):
    """Counts: each feature is Poisson, with a rate for each state.

    The parameter ``"rates"`` is (n_states, n_features). See `Emission` for the methods.

    Parameters
    ----------
    prior_mean : float, optional
        The prior mean of a rate. The default is each feature's mean.
    prior_shape : float, default=1.0
        The shape of that Gamma prior; a larger one is firmer.

    Examples
    --------
    >>> from skhamming.segmentation import HDPHSMM, PoissonEmission
    >>> model = HDPHSMM(emission=PoissonEmission(prior_mean=4))
    """

    _parameter_constraints: ClassVar = {"prior_mean": [POSITIVE, None], "prior_shape": [POSITIVE]}
    _prior_rate: np.ndarray | float

    def __init__(self, *, prior_mean: float | None = None, prior_shape: float = 1.0) -> None:
        self.prior_mean = prior_mean
        self.prior_shape = prior_shape

    def adapt(self, X: np.ndarray) -> Self:
        """Return a copy whose prior suits these readings."""
        self._validate_params()
        check_whole(X, "Poisson", "counts")
        adapted = copy.copy(self)
        typical = np.maximum(np.nanmean(X, axis=0), 1 / len(X))
        adapted._prior_rate = self.prior_shape / (self.prior_mean or typical)
        return adapted

    def sample(
        self, states: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a reading for each step."""
        return rng.poisson(parameters["rates"][states]).astype(float)

    def _expected(self, states: np.ndarray, parameters: Parameters) -> np.ndarray:
        return parameters["rates"][states]

    def _shapes(self, n_columns: int) -> dict[str, tuple[int, ...]]:
        return {"rates": (n_columns,)}

    def _compile(self, table: np.ndarray, X: np.ndarray, temperature: float) -> Poisson:
        rates = np.full(X.shape[1], self._prior_rate, dtype=float)
        return Poisson(table, X, self.prior_shape, rates, temperature)

    def _check_readings(self, X: np.ndarray) -> None:
        check_whole(X, "Poisson", "counts")


class NegativeBinomialEmission(CompiledEmission):
    """Overdispersed counts: a feature with mean m has the variance m + dispersion m².

    The parameters ``"means"`` and ``"dispersions"`` are (n_states, n_features), and have
    log-normal priors. See `Emission` for the methods.

    Parameters
    ----------
    prior_mean : float, optional
        The prior median of a state's mean. The default is each feature's mean.
    prior_dispersion : float, default=0.2
        The prior median of a state's dispersion. Near 0, the counts are Poisson.

    Examples
    --------
    >>> from skhamming.segmentation import HDPHSMM, NegativeBinomialEmission
    >>> model = HDPHSMM(emission=NegativeBinomialEmission(prior_dispersion=1))
    """

    _parameter_constraints: ClassVar = {
        "prior_mean": [Interval(Real, 1e-12, LARGEST_COUNT, closed="both"), None],
        "prior_dispersion": [Interval(Real, 1e-6, 1e3, closed="both")],
    }
    _typical: np.ndarray

    def __init__(self, *, prior_mean: float | None = None, prior_dispersion: float = 0.2) -> None:
        self.prior_mean = prior_mean
        self.prior_dispersion = prior_dispersion

    def adapt(self, X: np.ndarray) -> Self:
        """Return a copy whose prior suits these readings."""
        self._validate_params()
        adapted = copy.copy(self)
        typical = np.maximum(np.nanmean(X, axis=0), 1 / len(X))
        adapted._typical = np.full(X.shape[1], self.prior_mean or typical, dtype=float)
        adapted._check_readings(X)
        return adapted

    def sample(
        self, states: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a reading for each step."""
        means, dispersions = parameters["means"][states], parameters["dispersions"][states]
        return rng.poisson(rng.gamma(1 / dispersions, means * dispersions)).astype(float)

    def _expected(self, states: np.ndarray, parameters: Parameters) -> np.ndarray:
        return parameters["means"][states]

    def _shapes(self, n_columns: int) -> dict[str, tuple[int, ...]]:
        return {"means": (n_columns,), "dispersions": (n_columns,)}

    def _compile(self, table: np.ndarray, X: np.ndarray, temperature: float) -> Overdispersed:
        medians = np.append(self._typical, np.full(X.shape[1], self.prior_dispersion))
        return Overdispersed(table, X, medians, temperature)

    def _check_readings(self, X: np.ndarray) -> None:
        check_features(X, len(self._typical))
        check_whole(X, "Negative-binomial", "counts")
        if (X > LARGEST_COUNT).any():
            raise ValueError(
                f"Counts may be at most {LARGEST_COUNT:g}, but X holds {np.nanmax(X):g}. Use "
                "emission='gaussian' on their logarithms."
            )


class CategoricalEmission(CompiledEmission):
    """Symbols: each feature is a code 0, 1, ..., with probabilities for each state.

    The parameter ``"probabilities"`` is (n_states, n_features, n_categories). See `Emission`
    for the methods.

    Parameters
    ----------
    n_categories : int, optional
        The number of codes, at most 10,000. The default is one more than the largest in ``fit``.
    concentration : float, default=0.5
        The Dirichlet prior's count for each code.

    Examples
    --------
    >>> from skhamming.segmentation import CategoricalEmission, HDPHSMM
    >>> model = HDPHSMM(emission=CategoricalEmission(n_categories=4))
    """

    _parameter_constraints: ClassVar = {
        "n_categories": [Interval(Integral, 1, MAX_CATEGORIES, closed="both"), None],
        "concentration": [POSITIVE],
    }
    _n_codes: int

    def __init__(self, *, n_categories: int | None = None, concentration: float = 0.5) -> None:
        self.n_categories = n_categories
        self.concentration = concentration

    def adapt(self, X: np.ndarray) -> Self:
        """Return a copy that knows the number of codes."""
        self._validate_params()
        adapted = copy.copy(self)
        adapted._n_codes = self.n_categories or int(np.nanmax(X)) + 1
        if adapted._n_codes > MAX_CATEGORIES:
            raise ValueError(
                f"X holds the code {np.nanmax(X):g}, but at most {MAX_CATEGORIES} categories are "
                "allowed. Number the symbols from 0, for instance with OrdinalEncoder."
            )
        adapted._check_readings(X)
        return adapted

    def sample(
        self, states: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a reading for each step."""
        probabilities = parameters["probabilities"]
        X = np.empty((len(states), probabilities.shape[1]))
        for state, feature in np.ndindex(probabilities.shape[:2]):
            rows = np.flatnonzero(states == state)
            X[rows, feature] = rng.choice(self._n_codes, len(rows), p=probabilities[state, feature])
        return X

    def _shapes(self, n_columns: int) -> dict[str, tuple[int, ...]]:
        return {"probabilities": (n_columns, self._n_codes)}

    def _compile(self, table: np.ndarray, X: np.ndarray, temperature: float) -> Categorical:
        return Categorical(table, X, self.concentration, temperature)

    def _check_readings(self, X: np.ndarray) -> None:
        check_whole(X, "Categorical", "codes")
        if np.any(self._n_codes <= X):
            raise ValueError(
                f"X holds the code {np.nanmax(X):g}, but the model has codes 0 to "
                f"{self._n_codes - 1}. Fit with emission=CategoricalEmission(n_categories=...) "
                "large enough, or mark that reading as NaN."
            )


def check_whole(X: np.ndarray, family: str, noun: str) -> None:
    """Refuse readings that are not whole numbers from 0."""
    if (wrong := (X < 0) | (np.floor(X) < X)).any():
        raise ValueError(
            f"{family} emissions need {noun}, whole numbers from 0, but X holds {X[wrong][0]:g}. "
            "Use emission='gaussian' for other readings, and NaN for missing ones."
        )
