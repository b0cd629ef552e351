"""What a duration distribution is, and the three that come with the library."""

from numbers import Integral
from typing import Any, ClassVar, Protocol, TypeGuard, runtime_checkable

import numpy as np
from scipy.special import gammainc, gammaln, xlogy
from sklearn.base import BaseEstimator

from skhamming._kernels.chain.semi_markov import sum_tails
from skhamming._kernels.segmentation.families import NegativeBinomial
from skhamming._sequence import negative_binomial
from skhamming._sequence.messages import quiet_log
from skhamming._sequence.segments import Segments
from skhamming._sklearn import Interval
from skhamming.segmentation._emissions import POSITIVE, Parameters, take

LONGEST_DURATION = 2**40  # a censored segment is never completed beyond this


@runtime_checkable
class Duration(Protocol):
    """The distribution of a state's length, 1, 2, ... steps. Any object with these methods will do.

    Parameters are a dict of arrays whose first axis is the state; the object holds only the
    prior, and is never changed. The sampler completes censored segments itself.
    """

    def resample(
        self,
        durations: np.ndarray,
        states: np.ndarray,
        n_states: int,
        parameters: Parameters | None,
        rng: np.random.Generator,
    ) -> Parameters:
        """Draw parameters from their posterior, or take an MCMC step from `parameters`.

        Parameters
        ----------
        durations : ndarray of shape (n_segments,)
            The lengths of complete segments.
        states : ndarray of shape (n_segments,)
            Their states. A state without segments must be drawn from the prior.
        n_states : int
            The number of states.
        parameters : dict or None
            The last draw, which must not be changed; None at the start.
        rng : Generator
            The only source of randomness.

        Returns
        -------
        dict
            The new parameters.
        """

    def log_pmf(self, durations: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return log P(D = d).

        Parameters
        ----------
        durations : ndarray of shape (n_durations,)
            Values of d, from 1.
        parameters : dict
            The parameters of some of the states.

        Returns
        -------
        ndarray of shape (n_states, n_durations)
            Log probabilities; -inf marks what is impossible.
        """

    def log_survival(self, durations: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return log P(D >= d).

        Parameters
        ----------
        durations : ndarray of shape (n_durations,)
            Values of d, from 1.
        parameters : dict
            The parameters of some of the states.

        Returns
        -------
        ndarray of shape (n_states, n_durations)
            Log probabilities, which may underflow to -inf.
        """


class NegativeBinomialDuration(BaseEstimator):
    """One step, plus the failures before success number r. Inference is linear in the length.

    The parameters are ``"shapes"`` (r) and ``"rates"`` (p, the chance of success), and the mean
    is 1 + r (1 - p) / p. A shape of 1 is geometric, as in a hidden Markov model; a larger one
    is more regular. See `Duration` for the methods.

    Parameters
    ----------
    max_shape : int, default=20
        The shape's prior is uniform from `min_shape` to this, which is at most 100. The cost of
        a sweep grows with it.
    min_shape : int, default=1
        The smallest shape. Make the two equal to fix it.
    prior_successes, prior_failures : float, default=1.0
        The two parameters of the rate's Beta prior.

    Examples
    --------
    >>> from skhamming.segmentation import HDPHSMM, NegativeBinomialDuration
    >>> model = HDPHSMM(duration=NegativeBinomialDuration(max_shape=6))
    """

    _parameter_constraints: ClassVar = {
        "max_shape": [Interval(Integral, 1, 100, closed="both")],
        "min_shape": [Interval(Integral, 1, 100, closed="both")],
        "prior_successes": [POSITIVE],
        "prior_failures": [POSITIVE],
    }

    def __init__(
        self,
        *,
        max_shape: int = 20,
        min_shape: int = 1,
        prior_successes: float = 1.0,
        prior_failures: float = 1.0,
    ) -> None:
        self.max_shape = max_shape
        self.min_shape = min_shape
        self.prior_successes = prior_successes
        self.prior_failures = prior_failures

    def resample(
        self,
        durations: np.ndarray,
        states: np.ndarray,
        n_states: int,
        parameters: Parameters | None,
        rng: np.random.Generator,
    ) -> Parameters:
        """Draw the shapes and rates from their posterior."""
        segments = Segments(states, durations, np.zeros(len(states), dtype=bool))
        prior = (
            self.prior_successes,
            self.prior_failures,
            np.tile(self._log_shapes(), (n_states, 1)),
        )
        shapes, rates, _ = negative_binomial.draw_parameters(segments, *prior, rng)
        return {"shapes": shapes, "rates": rates}

    def log_pmf(self, durations: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return log P(D = d)."""
        shapes, rates = parameters["shapes"], parameters["rates"][:, None]
        # The binomial coefficients are shared by the states, and built up shape by shape.
        steps, failures = np.arange(1, shapes.max())[:, None], durations - 1
        log_ways = np.zeros((shapes.max(), len(durations)))
        np.log(1 + failures / steps).cumsum(axis=0, out=log_ways[1:])
        return log_ways[shapes - 1] + shapes[:, None] * np.log(rates) + failures * np.log1p(-rates)

    def log_survival(self, durations: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return log P(D >= d)."""
        shapes, rates = parameters["shapes"][:, None], parameters["rates"][:, None]
        return negative_binomial.log_survival(durations, shapes, rates)

    def _validate_params(self) -> None:
        super()._validate_params()
        if self.min_shape > self.max_shape:
            raise ValueError(f"min_shape={self.min_shape} exceeds max_shape={self.max_shape}.")

    def _log_shapes(self) -> np.ndarray:
        possible = np.arange(1, self.max_shape + 1) >= self.min_shape
        return quiet_log(possible / possible.sum())

    def _compile(self, table: np.ndarray) -> NegativeBinomial:
        return NegativeBinomial(
            table, self._log_shapes(), self.prior_successes, self.prior_failures
        )


class GeometricDuration(NegativeBinomialDuration):
    """A state ends at each step with the same probability, its ``"rates"``.

    It is the negative binomial of shape 1. See `Duration` for the methods.

    Parameters
    ----------
    prior_successes, prior_failures : float, default=1.0
        The two parameters of the rate's Beta prior.

    Examples
    --------
    >>> from skhamming.segmentation import GeometricDuration, HDPHSMM
    >>> model = HDPHSMM(duration=GeometricDuration(prior_failures=50))
    """

    def __init__(self, *, prior_successes: float = 1.0, prior_failures: float = 1.0) -> None:
        super().__init__(
            max_shape=1, prior_successes=prior_successes, prior_failures=prior_failures
        )


class PoissonDuration(BaseEstimator):
    """One step, plus a Poisson number with mean ``"rates"``: very regular lengths.

    See `Duration` for the methods.

    Parameters
    ----------
    prior_mean : float, default=100.0
        The prior mean of a rate, in steps.
    prior_shape : float, default=1.0
        The shape of that Gamma prior; a larger one is firmer.

    Examples
    --------
    >>> from skhamming.segmentation import HDPHSMM, PoissonDuration
    >>> model = HDPHSMM(duration=PoissonDuration(prior_mean=30), max_duration=200)
    """

    _parameter_constraints: ClassVar = {"prior_mean": [POSITIVE], "prior_shape": [POSITIVE]}

    def __init__(self, *, prior_mean: float = 100.0, prior_shape: float = 1.0) -> None:
        self.prior_mean = prior_mean
        self.prior_shape = prior_shape

    def resample(
        self,
        durations: np.ndarray,
        states: np.ndarray,
        n_states: int,
        parameters: Parameters | None,
        rng: np.random.Generator,
    ) -> Parameters:
        """Draw the rates from their posterior."""
        shapes = self.prior_shape + np.bincount(states, durations - 1, n_states)
        exposure = self.prior_shape / self.prior_mean + np.bincount(states, minlength=n_states)
        return {"rates": np.maximum(rng.gamma(shapes, 1 / exposure), 1e-100)}

    def log_pmf(self, durations: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return log P(D = d)."""
        rates = parameters["rates"][:, None]
        logs = (durations - 1.0) * np.log(rates)
        logs -= rates
        logs -= gammaln(durations)
        return logs

    def log_survival(self, durations: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return log P(D >= d)."""
        # Where the tail underflows, its first term is nearly all of it.
        tail = quiet_log(gammainc(durations - 1, parameters["rates"][:, None]))
        return np.maximum(tail, self.log_pmf(durations, parameters))

    def _log_importance(self, durations: np.ndarray, parameters: Parameters) -> float:
        shape, exposure = self.prior_shape, self.prior_shape / self.prior_mean
        posterior = shape + (durations - 1).sum(), exposure + len(durations)
        log_prior = _log_gamma_density(parameters["rates"], shape, exposure)
        return log_prior - _log_gamma_density(parameters["rates"], *posterior)


def resample_censored(
    duration: Duration,
    segments: Segments,
    n_states: int,
    parameters: Parameters | None,
    rng: np.random.Generator,
) -> Parameters:
    """Update any duration's parameters, by first drawing how long the censored segments last."""
    lengths = segments.lengths.copy()
    if parameters is not None:
        for state in np.unique(segments.states[segments.censored]):
            chosen = segments.censored & (segments.states == state)
            lengths[chosen] = _complete(duration, take(parameters, [state]), lengths[chosen], rng)
    return duration.resample(lengths, segments.states, n_states, parameters, rng)


def log_lengths(duration: Duration, segments: Segments, parameters: Parameters) -> float:
    """Return the log probability of the segments' lengths; a censored one may go on."""
    total = 0.0
    for law, chosen in (
        (duration.log_pmf, ~segments.censored),
        (duration.log_survival, segments.censored),
    ):
        if chosen.any():
            lengths, columns = np.unique(segments.lengths[chosen], return_inverse=True)
            total += law(lengths, parameters)[segments.states[chosen], columns].sum()
    return total


def has_phases(duration: Duration) -> TypeGuard[NegativeBinomialDuration]:
    """Tell whether the phase embedding applies. A subclass may have changed the distribution."""
    return type(duration) in (NegativeBinomialDuration, GeometricDuration)


def tabulate(duration: Duration, parameters: Parameters, longest: int) -> tuple[np.ndarray, ...]:
    """Return log P(D = d) and log P(D >= d) for d up to `longest`."""
    log_pmf = np.ascontiguousarray(duration.log_pmf(np.arange(1, longest + 1), parameters), float)
    beyond = np.asarray(duration.log_survival(np.array([longest + 1]), parameters), float)
    n_states = len(next(iter(parameters.values())))
    fits = log_pmf.shape == (n_states, longest) and beyond.shape == (n_states, 1)
    if not (fits and log_pmf.max() <= 1e-9 and beyond.max() <= 1e-9):
        raise ValueError(
            f"{type(duration).__name__}.log_pmf and log_survival must return log probabilities, "
            f"without NaN, shaped (n_states, n_durations): here {(n_states, longest)} and "
            f"{(n_states, 1)}, not {log_pmf.shape} and {beyond.shape}."
        )
    return log_pmf, sum_tails(log_pmf, np.ascontiguousarray(beyond[:, 0]))


def mean_durations(duration: Duration, parameters: Parameters) -> np.ndarray:
    """Return each state's mean length, which is the sum of its survival function."""
    if has_phases(duration):
        return negative_binomial.mean_duration(parameters["shapes"], parameters["rates"])
    if type(duration) is PoissonDuration:
        return 1 + parameters["rates"]
    # Every step up to 200, and then steps of 2%, by the trapezoid rule.
    grid = np.concatenate([np.arange(1, 200), np.geomspace(200, 1e7, 550).astype(np.intp)])
    states = np.arange(len(next(iter(parameters.values()))))
    parts = (take(parameters, some) for some in np.array_split(states, 1 + len(states) // 200))
    tails = (np.exp(duration.log_survival(grid, part)) for part in parts)
    return 0.5 + np.concatenate([np.trapezoid(tail, grid) for tail in tails])


def _complete(
    duration: Duration, parameters: Parameters, seen: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw one state's full lengths given the steps `seen`, by inverting its survival function."""

    def log_survival(lengths: np.ndarray) -> np.ndarray:
        return duration.log_survival(lengths.ravel(), parameters).reshape(lengths.shape)

    levels = log_survival(seen[:, None]) - rng.standard_exponential((len(seen), 1))
    lengths, stride = seen.copy(), 1
    while stride < LONGEST_DURATION and (log_survival(seen[:, None] + 64 * stride) > levels).any():
        stride *= 64
    while stride:
        lasting = log_survival(lengths[:, None] + stride * np.arange(1, 64)) > levels
        lengths += stride * lasting.sum(axis=1)
        stride //= 64
    return lengths


def _log_gamma_density(values: np.ndarray, shapes: Any, rates: Any) -> float:
    """Return the total log density of independent Gamma variables."""
    return (xlogy(shapes, rates * values) - np.log(values) - rates * values - gammaln(shapes)).sum()
