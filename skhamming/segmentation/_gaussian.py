"""Gaussian emissions."""

import copy
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from skhamming._kernels.segmentation.gaussian import Gaussian
from skhamming._sequence.validation import per_feature
from skhamming._sklearn import StrOptions
from skhamming.segmentation import _normal
from skhamming.segmentation._compiled import CompiledEmission, check_features
from skhamming.segmentation._emissions import POSITIVE, Parameters, sum_by_state
from skhamming.segmentation._normal import MAX_FULL_FEATURES


class GaussianEmission(CompiledEmission):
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

    def _shapes(self, n_columns: int) -> dict[str, tuple[int, ...]]:
        covariances = (n_columns,) * (1 + (self.covariance_type == "full"))
        return {"means": (n_columns,)} | (
            {"covariances": covariances} if self.noise_std is None else {}
        )

    def _compile(
        self,
        table: np.ndarray,
        X: np.ndarray,
        temperature: float,
        features: np.ndarray | slice = slice(None),
    ) -> Gaussian:
        full = self._is_full(len(self._centre))
        # A weaker prior would let a few readings make a nearly singular state of their own.
        weight = self.prior_noise_weight or (len(self._centre) if full else 1)
        weight *= self.noise_std is None
        prior = np.array([self._centre, self._spread, self._noise], float)[:, features].copy()
        return Gaussian(table, np.ascontiguousarray(X), prior, weight, full, temperature)

    def _check_readings(self, X: np.ndarray) -> None:
        check_features(X, len(self._centre))

    def _must_impute(self, X: np.ndarray) -> bool:
        return self._is_full(X.shape[1]) and _normal.has_partial_rows(X)

    def _score_parts(self, X: np.ndarray, parameters: Parameters) -> np.ndarray:
        logs = np.zeros((len(X), len(parameters["means"])))
        for rows, seen in _normal.patterns(X):
            if seen.any():
                table = _normal.marginal_table(
                    [parameters["means"]], parameters["covariances"], seen
                )
                logs[rows] = self._compile(table, X[rows][:, seen], 1, seen).score_all(len(rows))
        return logs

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
