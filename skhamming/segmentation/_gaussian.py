"""Gaussian emissions."""

import copy
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.segmentation.families import Draw
from skhamming._kernels.segmentation.gaussian import Gaussian
from skhamming._sequence.validation import per_feature
from skhamming._sklearn import StrOptions
from skhamming.segmentation import _normal
from skhamming.segmentation._emissions import POSITIVE, Parameters, check_states, sum_by_state
from skhamming.segmentation._normal import MAX_FULL_FEATURES


class GaussianEmission(BaseEstimator):
    """Gaussian readings, with a mean and a covariance for each state.

    The parameters are ``"means"``, (n_states, n_features), and ``"covariances"``, which is
    (n_states, n_features, n_features) if full and (n_states, n_features) if diagonal, and
    absent if known. Means have a normal prior, and covariances an independent inverse Wishart.
    Each setting below may also be given per feature. See `Emission` for the methods.

    Parameters
    ----------
    covariance_type : {"full", "diag"}, default="full"
        Whether the features are correlated within a state. "full" allows 100 features.
    noise_std : float, optional
        The known standard deviation of every state. By default it is learned.
    prior_mean : float, optional
        The prior mean of a state's mean. The default is the readings' mean.
    prior_mean_std : float, optional
        Its prior standard deviation. The default is twice the readings'.
    prior_noise_std : float, optional
        The root of a state's prior mean variance. The default is estimated from the
        differences between successive readings.
    prior_noise_weight : float, optional
        The number of readings that `prior_noise_std` is worth. The default is the number of
        features for full covariances, and otherwise 1.

    Examples
    --------
    >>> from skhamming.segmentation import GaussianEmission, HDPHSMM
    >>> model = HDPHSMM(emission=GaussianEmission(covariance_type="diag"))
    """

    _parameter_constraints: ClassVar = {
        "covariance_type": [StrOptions({"full", "diag"})],
        "prior_noise_weight": [POSITIVE, None],
    }
    _centre: np.ndarray
    _spread: np.ndarray
    _noise: np.ndarray

    def __init__(
        self,
        *,
        covariance_type: str = "full",
        noise_std: ArrayLike | None = None,
        prior_mean: ArrayLike | None = None,
        prior_mean_std: ArrayLike | None = None,
        prior_noise_std: ArrayLike | None = None,
        prior_noise_weight: float | None = None,
    ) -> None:
        self.covariance_type = covariance_type
        self.noise_std = noise_std
        self.prior_mean = prior_mean
        self.prior_mean_std = prior_mean_std
        self.prior_noise_std = prior_noise_std
        self.prior_noise_weight = prior_noise_weight

    def adapt(self, X: np.ndarray) -> Self:
        """Return a copy whose prior suits these readings."""
        self._validate_params()
        if self._is_full(X.shape[1]) and X.shape[1] > MAX_FULL_FEATURES:
            raise ValueError(
                f"Full covariances allow {MAX_FULL_FEATURES} features, but X has {X.shape[1]}. "
                "Use emission=GaussianEmission(covariance_type='diag'), or reduce X with PCA."
            )
        centre, spread, noise = _normal.scales(X)
        adapted = copy.copy(self)
        adapted._centre = self._setting("prior_mean", centre)
        adapted._noise = self._setting("noise_std", self._setting("prior_noise_std", noise))
        adapted._spread = self._setting("prior_mean_std", 2 * np.maximum(spread, adapted._noise))
        return adapted

    def resample(
        self,
        X: np.ndarray,
        states: np.ndarray,
        n_states: int,
        parameters: Parameters | None,
        rng: np.random.Generator,
        temperature: float = 1.0,
    ) -> Parameters:
        """Draw the covariances given the means, and then the means."""
        X = self._check(X, parameters)
        n_states = n_states if parameters is None else len(parameters["means"])
        states = check_states(states, len(X), n_states)
        if self._must_impute(X):
            X = self._impute(X, states, n_states, parameters, rng)
        n_features, full = X.shape[1], self._is_full(X.shape[1])
        n_cells = 0 if self.noise_std is not None else n_features ** (1 + full)
        table = (
            self._table(parameters) if parameters else np.empty((n_states, n_features + n_cells))
        )
        kind = Draw.START if parameters is None else Draw.UPDATE
        self._compile(table, X, temperature).draw_all(states.astype(STATE_DTYPE), kind, rng)
        drawn = {"means": table[:, :n_features].copy()}
        if n_cells:
            shape = (n_features,) * (1 + (self.covariance_type == "full"))
            drawn["covariances"] = table[:, n_features:].reshape(n_states, *shape).copy()
        return drawn

    def log_likelihood(self, X: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return the log density of each reading under each state; NaN is summed out."""
        X = self._check(X, parameters)
        if not self._must_impute(X):
            return self._compile(self._table(parameters), X).score_all(len(X))
        logs = np.zeros((len(X), len(parameters["means"])))
        for rows, seen in _normal.patterns(X):
            if seen.any():
                covariances = parameters["covariances"][:, seen][:, :, seen]
                table = self._table(
                    {"means": parameters["means"][:, seen], "covariances": covariances}
                )
                logs[rows] = self._compile(table, X[rows][:, seen], 1, seen).score_all(len(rows))
        return logs

    def sample(
        self, states: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a reading for each step."""
        means, covariances = parameters["means"], self._covariances(parameters)
        if covariances.ndim == 3:
            return means[states] + _normal.draw_noise(states, covariances, rng)
        return rng.normal(means[states], np.sqrt(covariances)[states])

    def _with_noise(self, noise: np.ndarray) -> Self:
        changed = copy.copy(self)
        if self.noise_std is None and self.prior_noise_std is None:
            changed._noise = np.maximum(noise, self._noise)
        return changed

    def _expected(self, states: np.ndarray, parameters: Parameters) -> np.ndarray:
        return parameters["means"][states]

    def _log_importance(
        self, X: np.ndarray, parameters: Parameters, temperature: float = 1.0
    ) -> float:
        compiled = self._compile(self._table(parameters), X, temperature)
        return compiled.log_importance_of_first(len(X))

    def _compile(
        self,
        table: np.ndarray,
        X: np.ndarray,
        temperature: float = 1.0,
        features: np.ndarray | slice = slice(None),
    ) -> Gaussian:
        full = self._is_full(len(self._centre))
        # A weaker prior would let a few readings make a nearly singular state of their own.
        weight = self.prior_noise_weight or (len(self._centre) if full else 1)
        weight *= self.noise_std is None
        prior = np.array([self._centre, self._spread, self._noise], float)[:, features].copy()
        return Gaussian(table, np.ascontiguousarray(X), prior, weight, full, temperature)

    def _table(self, parameters: Parameters) -> np.ndarray:
        names = ["means"] + ["covariances"] * (self.noise_std is None)
        parts = [parameters[name].reshape(len(parameters["means"]), -1) for name in names]
        return np.ascontiguousarray(np.hstack(parts), float)

    def _must_impute(self, X: np.ndarray) -> bool:
        """Tell whether any row lacks only some of the features that share a covariance."""
        if not self._is_full(X.shape[1]):
            return False
        missing = np.isnan(X)
        return bool(missing.any() and (missing != missing[:, :1]).any())

    def _check(self, X: np.ndarray, parameters: Parameters | None) -> np.ndarray:
        """Refuse shapes that would send a kernel outside its arrays."""
        X, expected = np.asarray(X, dtype=float), self._centre.shape
        if X.shape[1:] != expected or (parameters and parameters["means"].shape[1:] != expected):
            raise ValueError(f"X and the means must have the {expected[0]} features seen in adapt.")
        return X

    def _is_full(self, n_features: int) -> bool:
        return self.covariance_type == "full" and self.noise_std is None and n_features > 1

    def _setting(self, name: str, default: np.ndarray) -> np.ndarray:
        values = per_feature(name, getattr(self, name), len(default))
        if values is not None and name.endswith("_std") and not values.all():
            raise ValueError(f"{name} must be positive, not {getattr(self, name)!r}.")
        return default if values is None else values

    def _covariances(self, parameters: Parameters) -> np.ndarray:
        """Return full matrices, or else each state's variances."""
        shape = parameters["means"].shape
        if self.noise_std is not None:
            return np.broadcast_to(self._noise**2, shape)
        covariances = parameters["covariances"]
        return covariances.reshape((*shape, shape[1]) if self._is_full(shape[1]) else shape)

    def _impute(
        self,
        X: np.ndarray,
        states: np.ndarray,
        n_states: int,
        parameters: Parameters | None,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw the missing entries given the ones seen, or at first take their state's average."""
        holed = np.flatnonzero(np.isnan(X).any(axis=1))
        given, own = X[holed], states[holed]
        if parameters is None:
            totals, counts = sum_by_state(X - self._centre, states, n_states)
            drawn = (self._centre + totals / np.maximum(counts, 1))[own]
        else:
            means, covariances = parameters["means"][own], parameters["covariances"]
            drawn = means + _normal.complete_noise(given - means, own, covariances, rng)
        X = X.copy()
        X[holed] = np.where(np.isnan(given), drawn, given)
        return X
