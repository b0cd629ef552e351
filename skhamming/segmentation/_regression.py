"""Emissions whose mean is linear in earlier readings, in time and in covariates."""

import copy
from numbers import Integral, Real
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from skhamming._kernels.segmentation.linear import Linear
from skhamming._sequence.changepoints import step_noise
from skhamming._sequence.validation import per_feature
from skhamming._sklearn import Interval
from skhamming.segmentation import _normal
from skhamming.segmentation._compiled import CompiledEmission, check_features
from skhamming.segmentation._emissions import Parameters

MAX_COLUMNS = 500  # features and inputs together
# Prior standard deviations, in the readings' own, of the effect of an input's. A line may cross
# the readings' whole range in a small part of the series.
_EFFECT, _TREND_EFFECT, _LEVEL = 1.0, 4.0, 2.0
_ORDER = Interval(Integral, 0, MAX_COLUMNS, closed="left")
_FREEDOM = Interval(Real, 1, 1e6, closed="both")


class RegressionEmission(CompiledEmission):
    """Each state is a linear regression of the readings on their inputs.

    The inputs are, in this order: the `order` earlier readings, the latest first; the step's
    number in its sequence, from 0, if `trend`; and the ``covariates`` given to ``fit``.

    The parameters are ``"intercepts"``, (n_states, n_features), ``"coefficients"``,
    (n_states, n_features, n_inputs), and ``"covariances"``, (n_states, n_features, n_features).
    Without inputs there are ``"means"`` in place of the first two. The prior is matrix normal
    and inverse Wishart, on the data's scale. See `Emission` for the methods.

    Parameters
    ----------
    order : int, default=0
        The number of earlier readings. The first `order` steps of a sequence, and those after a
        missing reading, are conditioned on and not scored.
    trend : bool, default=False
        Whether each state is a straight line in time.
    degrees_of_freedom : float, optional
        Make the noise Student-t, with ``"covariances"`` as its scale. By default it is Gaussian.
    prior_noise_std : float, optional
        The likely size of the noise, or one for each feature. The default follows the data.

    Examples
    --------
    >>> from skhamming.segmentation import HDPHSMM, RegressionEmission
    >>> model = HDPHSMM(emission=RegressionEmission(order=2, degrees_of_freedom=4))
    """

    _parameter_constraints: ClassVar = {
        "order": [_ORDER],
        "trend": ["boolean"],
        "degrees_of_freedom": [_FREEDOM, None],
    }
    # These two run along a row of the kernels: the inputs, a one, and the readings.
    _centres: np.ndarray
    _firmness: np.ndarray  # what the prior adds to the diagonal of the rows' summed products
    _noise: np.ndarray

    def __init__(
        self,
        *,
        order: int = 0,
        trend: bool = False,
        degrees_of_freedom: float | None = None,
        prior_noise_std: ArrayLike | None = None,
    ) -> None:
        self.order = order
        self.trend = trend
        self.degrees_of_freedom = degrees_of_freedom
        self.prior_noise_std = prior_noise_std

    def adapt(self, X: np.ndarray, inputs: np.ndarray | None = None) -> Self:
        """Return a copy whose prior suits these readings."""
        self._validate_params()
        inputs = X[:, :0] if inputs is None else inputs
        n_features, n_inputs = X.shape[1], inputs.shape[1]
        if n_features > _normal.MAX_FULL_FEATURES or n_features + n_inputs > MAX_COLUMNS:
            raise ValueError(
                f"{type(self).__name__} allows {_normal.MAX_FULL_FEATURES} features, and "
                f"{MAX_COLUMNS} with their inputs, but there are {n_features} and {n_inputs} "
                "inputs. Lower the order, or reduce X with PCA."
            )
        centres, spreads = _bulk(np.hstack([inputs, X]))
        noise = per_feature("prior_noise_std", self.prior_noise_std, n_features)
        if noise is None:
            noise = _likely_noise(X, inputs)
        elif not noise.all():
            raise ValueError(f"prior_noise_std must be positive, not {self.prior_noise_std!r}.")
        effects = np.append(np.full(n_inputs, _EFFECT), _LEVEL)
        if self.trend and n_inputs > self.order * n_features:
            effects[[self.order * n_features, -1]] = _TREND_EFFECT
        share = np.clip((noise / spreads[n_inputs:]).min(), 1e-30, 1)
        firmness = share * np.append(spreads[:n_inputs], 1) / effects
        adapted = copy.copy(self)
        adapted._centres, adapted._noise = np.insert(centres, n_inputs, 0), noise
        adapted._firmness = np.append(firmness**2, n_features * noise**2)
        return adapted

    def resample(  # type: ignore[override]
        self,
        X: np.ndarray,
        states: np.ndarray,
        n_states: int,
        parameters: Parameters | None,
        rng: np.random.Generator,
        inputs: np.ndarray | None = None,
        temperature: float = 1.0,
    ) -> Parameters:
        """Draw the parameters, after any missing entries and Student's weights."""
        return super().resample(_join(X, inputs), states, n_states, parameters, rng, temperature)

    def log_likelihood(
        self, X: np.ndarray, parameters: Parameters, inputs: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the log density of each reading under each state; NaN is summed out."""
        return super().log_likelihood(_join(X, inputs), parameters)

    def sample(
        self,
        states: np.ndarray,
        parameters: Parameters,
        rng: np.random.Generator,
        inputs: np.ndarray | None = None,
    ) -> np.ndarray:
        """Draw a reading for each step."""
        noise = _normal.draw_noise(states, parameters["covariances"], rng)
        if freedom := self.degrees_of_freedom:
            noise *= np.sqrt(freedom / rng.chisquare(freedom, (len(states), 1)))
        return self._expected(states, parameters, inputs) + noise

    def _with_noise(self, noise: np.ndarray) -> Self:
        changed = copy.copy(self)
        if self.prior_noise_std is None:
            changed._noise = np.maximum(noise, self._noise)
            growth = (changed._noise / self._noise) ** 2
            shared = np.full(len(self._firmness) - len(growth), growth.min())
            changed._firmness = self._firmness * np.append(shared, growth)
        return changed

    def _expected(
        self, states: np.ndarray, parameters: Parameters, inputs: np.ndarray | None = None
    ) -> np.ndarray:
        if "means" in parameters:
            return parameters["means"][states]
        if inputs is None:
            raise ValueError("This emission was adapted to inputs, so it needs them.")
        means = parameters["intercepts"][states]
        for state in np.flatnonzero(np.bincount(states)):
            rows = states == state
            means[rows] += inputs[rows] @ parameters["coefficients"][state].T
        return means

    def _log_importance(  # type: ignore[override]
        self,
        X: np.ndarray,
        parameters: Parameters,
        inputs: np.ndarray | None = None,
        temperature: float = 1.0,
    ) -> float:
        return super()._log_importance(_join(X, inputs), parameters, temperature)

    def _shapes(self, n_columns: int) -> dict[str, tuple[int, ...]]:
        n = len(self._noise)
        if n_columns == n:
            return {"means": (n,), "covariances": (n, n)}
        return {"intercepts": (n,), "coefficients": (n, n_columns - n), "covariances": (n, n)}

    def _compile(
        self, table: np.ndarray, X: np.ndarray, temperature: float, seen: np.ndarray | None = None
    ) -> Linear:
        kept = np.ones(len(self._centres), bool)
        kept[-len(self._noise) :] = True if seen is None else seen
        n_features = int(kept[-len(self._noise) :].sum())
        prior = self._centres[kept], self._firmness[kept], self.degrees_of_freedom or 0
        return Linear(table, np.ascontiguousarray(X), n_features, *prior, temperature)

    def _check_readings(self, X: np.ndarray) -> None:
        check_features(X, len(self._centres) - 1)

    def _must_impute(self, X: np.ndarray) -> bool:
        return _normal.has_partial_rows(X[:, : len(self._noise)])

    def _impute(
        self,
        X: np.ndarray,
        states: np.ndarray,
        n_states: int,
        parameters: Parameters | None,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw the missing entries given the ones seen. A first draw leaves their rows out."""
        if parameters is None:
            return X
        X, n, holed = X.copy(), len(self._noise), np.flatnonzero(np.isnan(X).any(axis=1))
        given, own, covariances = X[holed, :n], states[holed], parameters["covariances"]
        means = self._expected(own, parameters, X[holed, n:])
        noise = _normal.complete_noise(
            given - means, own, covariances, rng, self.degrees_of_freedom
        )
        X[holed, :n] = np.where(np.isnan(given), means + noise, given)
        return X

    def _score_parts(self, X: np.ndarray, parameters: Parameters) -> np.ndarray:
        *parts, covariances = (parameters[name] for name in self._shapes(X.shape[1]))
        logs, n = np.zeros((len(X), len(covariances))), len(self._noise)
        for rows, seen in _normal.patterns(X[:, :n]):
            if seen.any():
                table = _normal.marginal_table(parts, covariances, seen)
                own = np.delete(X[rows], np.flatnonzero(~seen), axis=1)
                logs[rows] = self._compile(table, own, 1, seen).score_all(len(rows))
        return logs


class AutoregressiveEmission(RegressionEmission):
    """The switching autoregression: each state predicts all features from their recent past.

    ``"coefficients"[k, i, (lag - 1) * n_features + j]`` is the effect, in state k, of feature j
    on feature i. See `RegressionEmission` for the rest.

    Parameters
    ----------
    order : int, default=1
        The number of earlier readings.
    degrees_of_freedom : float, optional
        Make the noise Student-t. By default it is Gaussian.

    Examples
    --------
    >>> from skhamming.segmentation import AutoregressiveEmission, HDPHSMM
    >>> model = HDPHSMM(emission=AutoregressiveEmission(order=3))
    """

    def __init__(self, *, order: int = 1, degrees_of_freedom: float | None = None) -> None:
        super().__init__(order=order, degrees_of_freedom=degrees_of_freedom)


class StudentTEmission(RegressionEmission):
    """Heavy-tailed readings, whose outliers need no states of their own.

    The parameters are ``"means"`` and the scale matrices, ``"covariances"``. See
    `RegressionEmission` for the rest.

    Parameters
    ----------
    degrees_of_freedom : float, default=4.0
        At least 1. Fewer make the tails heavier.

    Examples
    --------
    >>> from skhamming.segmentation import HDPHSMM, StudentTEmission
    >>> model = HDPHSMM(emission=StudentTEmission(degrees_of_freedom=3))
    """

    def __init__(self, *, degrees_of_freedom: float = 4.0) -> None:
        super().__init__(degrees_of_freedom=degrees_of_freedom)


class TrendEmission(RegressionEmission):
    """Each state is a straight line in time, so a segment has a level and a slope.

    ``"coefficients"[:, :, 0]`` are the slopes per step, and ``"intercepts"`` the lines' values at
    a sequence's first step. See `RegressionEmission` for the rest.

    Parameters
    ----------
    degrees_of_freedom : float, optional
        Make the noise Student-t. By default it is Gaussian.

    Examples
    --------
    >>> from skhamming.segmentation import HDPHSMM, TrendEmission
    >>> model = HDPHSMM(emission=TrendEmission())
    """

    def __init__(self, *, degrees_of_freedom: float | None = None) -> None:
        super().__init__(trend=True, degrees_of_freedom=degrees_of_freedom)


def _join(X: np.ndarray, inputs: np.ndarray | None) -> np.ndarray:
    return X if inputs is None else np.hstack([X, inputs])


def _bulk(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's centre and positive spread, which a few outliers leave alone."""
    low, high = np.nanquantile(X, [0.02, 0.98], axis=0, method="nearest")
    centres, spreads, _ = _normal.scales(X.clip(low, high))
    return centres, np.where(high > low, spreads, np.maximum(*_normal.scales(X)[1:]))


def _likely_noise(X: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Estimate the noise from successive readings or, if less, from one regression's errors."""
    noise, whole = _normal.scales(X)[2], ~np.isnan(X).any(axis=1)
    if not inputs.shape[1] or whole.sum() < 4 * (inputs.shape[1] + 1):
        return noise
    centres, spreads = _bulk(inputs)
    design = np.column_stack([(inputs[whole] - centres) / spreads, np.ones(whole.sum())])
    errors = X[whole] - design @ np.linalg.lstsq(design, X[whole])[0]
    return step_noise(errors).clip(1e-3 * noise, noise)
