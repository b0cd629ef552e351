"""Choose the temperature: the number of readings that are worth one independent one.

A short pilot fit leaves residuals. If they are correlated, they pin a state's mean and covariance
down less than independent ones would, and the temperature is that loss. An untempered fit hides
much of the correlation in extra states, so the pilot is repeated at the temperature found. Its
seed is fixed: the temperature belongs to the model, and follows from the data alone.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from skhamming._mcmc.threads import single_threaded_blas
from skhamming._sequence.hdp import TransitionPrior
from skhamming._sequence.messages import quiet_log
from skhamming.segmentation._durations import NegativeBinomialDuration, has_phases
from skhamming.segmentation._model import Model, is_built_in
from skhamming.segmentation._problem import Blocks, Problem
from skhamming.segmentation._sampler import SegmentationSampler

# These five were chosen on the real series of the benchmarks.
MIN_INDEPENDENT = 16  # readings that a series is always worth
MARGIN = 1.0  # for the correlation that the pilot's states absorb: less, with more features
LOWEST = 2.4  # where the residuals are correlated at all
NOISE_SHARE = 0.8  # of the pooled residuals' size, which the prior expects in a state
LENGTHENING = 50.0  # steps that a high temperature adds to the durations' prior, besides itself

MIN_PER_SEQUENCE = (
    3  # readings that a sequence is worth on average, or none could show a state last
)
N_PILOTS = 3
_PILOT_SWEEPS, _PILOT_STATES = 30, 20
_N_LOOKS, _SWEEPS_PER_LOOK = 5, 20
_PILOT_ROWS, _PILOT_STRETCHES = 10_000, 4
_MAX_PRODUCTS = 100
_NOTICEABLE = 1.15  # an autocorrelation time, or a rise in the temperature
_SIGNIFICANT = 2.5  # standard errors
_DECISIVE = 15.0  # nats; chosen on simulated autoregressions and weakly separated states


def temper(model: Model, rows: np.ndarray, bounds: np.ndarray, temperature: str | float) -> Model:
    """Set the temperature, and the priors that go with it."""
    given = None if isinstance(temperature, str) else float(temperature)
    pilot, highest = model, np.sum(~np.isnan(rows).all(axis=1)) / MIN_INDEPENDENT
    # Sequences are independent, so short ones leave little room for correlation.
    highest = min(highest, given or len(rows) / (len(bounds) - 1) / MIN_PER_SEQUENCE)
    if highest > 1 and is_built_in(model.emission) and hasattr(model.emission, "_expected"):
        pilot = _climb(model, *_excerpt(rows, bounds), highest)
    return _at(replace(model, emission=pilot.emission), given or pilot.temperature)


def _at(model: Model, temperature: float) -> Model:
    """Temper a model. Segments of a few correlated readings are noise, so expect longer ones."""
    duration = copy.copy(model.duration)
    if duration is not None and has_phases(duration) and duration.prior_failures == 1:
        duration.prior_failures = temperature + LENGTHENING * (1 - 1 / temperature)
    return replace(model, duration=duration, temperature=temperature)


def _climb(model: Model, rows: np.ndarray, bounds: np.ndarray, highest: float) -> Model:
    """Return the model with the temperature, and the prior's noise, that the pilots find."""
    path = np.zeros(len(rows))
    if not model.inputs.count and not _is_correlated(_standardize(rows, path), path):
        return model
    for _ in range(N_PILOTS):
        pilot, last = _pilot(model, rows, bounds), model.temperature
        errors = _errors(pilot)
        standard = _standardize(errors, pilot.state.path)
        if last == 1 and (not _leaves_correlation(pilot) or _finds_weak_states(pilot)):
            break
        found = variance_inflation(standard) + MARGIN / np.sqrt(errors.shape[1])
        found = float(min(max(found, LOWEST), highest))
        model = replace(model, emission=_with_noise(model.emission, errors), temperature=found)
        if found < _NOTICEABLE * last:
            break
    return model


def variance_inflation(errors: np.ndarray) -> float:
    """Return how much more the means and covariances of whitened errors vary than they should.

    It is the geometric mean, over those statistics, of the long-run variance over that of
    independent Gaussian errors. The errors' products are sampled if they are many.
    """
    errors = errors[:, errors.any(axis=0)]
    if not errors.size:
        return 1.0
    pairs = np.array(np.triu_indices(errors.shape[1]))
    first, second = pairs[:, :: pairs.shape[1] // _MAX_PRODUCTS + 1]
    products = errors[:, first] * errors[:, second] / np.sqrt(1 + (first == second))
    seen = errors.any(axis=1)
    products[seen] -= products[seen].mean(axis=0)
    inflations = _autocorrelation_times(products) * products[seen].var(axis=0)
    logs = [np.log(own.clip(1)).mean() for own in (_autocorrelation_times(errors), inflations)]
    return float(np.exp(np.average(logs, weights=[errors.shape[1], pairs.shape[1]])))


def _autocorrelation_times(columns: np.ndarray) -> np.ndarray:
    """Sum each centred column's autocorrelations, both ways, up to the first that is negative."""
    size = fft.next_fast_len(2 * len(columns))
    sums = fft.irfft(np.abs(fft.rfft(columns, size, axis=0)) ** 2, size, axis=0)
    correlations = sums[1 : len(columns) // 2] / np.maximum(sums[0], 1e-300)
    return 1 + 2 * (correlations * np.cumprod(correlations > 0, axis=0)).sum(axis=0)


def _is_correlated(errors: np.ndarray, path: np.ndarray) -> bool:
    """Test whether successive errors are alike, beyond chance and by enough to matter.

    Changes of state do not count: where states slice up a slow swing, its errors flip there.
    """
    products = (errors[1:] * errors[:-1]).sum(axis=1)[path[1:] == path[:-1]]
    if products.sum() <= _SIGNIFICANT * np.sqrt((products**2).sum()):
        return False
    return np.log(_autocorrelation_times(errors)).mean() > np.log(_NOTICEABLE)


def _leaves_correlation(pilot: SegmentationSampler) -> bool:
    """Test a pilot's residuals. Enough states slice a slow swing too finely for that to tell."""
    path = pilot.state.path
    correlated = _is_correlated(_standardize(_errors(pilot), path), path)
    return correlated or _lead_of_autoregression(pilot) > _DECISIVE


def _finds_weak_states(pilot: SegmentationSampler) -> bool:
    """Tell whether exact sweeps explain a lone state's correlation by states that overlap.

    The search's price merges such states, and they would then pass for correlated noise.
    """
    if np.count_nonzero(pilot.state.sizes) > 1 or np.isnan(_lead_of_autoregression(pilot)):
        return False
    leads = []
    for _ in range(_N_LOOKS):
        pilot.warm_up(np.ones(_SWEEPS_PER_LOOK))
        if _leaves_correlation(pilot):
            return False
        leads.append(_lead_of_autoregression(pilot))
    return min(leads) < 0


def _lead_of_autoregression(pilot: SegmentationSampler) -> float:
    """Return the nats by which one of order 1 beats the states; NaN but for one real feature."""
    rows = pilot.problem.X
    if rows.shape[1] > 1 or not hasattr(pilot.problem.model.emission, "_with_noise"):
        return np.nan
    x = rows[~np.isnan(rows)]
    variance = x.var() * (1 - np.corrcoef(x[1:], x[:-1])[0, 1] ** 2)
    return float(-len(x) / 2 * (1 + quiet_log(2 * np.pi * variance)) - pilot.state.log_evidence)


def _pilot(model: Model, rows: np.ndarray, bounds: np.ndarray) -> SegmentationSampler:
    """Search for states, without the user's restrictions."""
    duration = model.duration and NegativeBinomialDuration()
    model = _at(replace(model, duration=duration, max_duration=None), model.temperature)
    prior = TransitionPrior(_PILOT_STATES, bool(duration), stickiness=0.0 if duration else None)
    problem = Problem(rows, Blocks(bounds), model, prior, _PILOT_STATES)
    sampler = SegmentationSampler(problem, np.random.default_rng(0))
    with single_threaded_blas():
        sampler.start()
        sampler.search(_PILOT_SWEEPS)
    return sampler


def _errors(pilot: SegmentationSampler) -> np.ndarray:
    emission: Any = pilot.problem.model.emission
    X, inputs = pilot.problem.model.inputs.split(pilot.problem.X)
    return X - emission._expected(pilot.state.path, pilot.state.emissions, **inputs)


def _standardize(errors: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Whiten each state's errors, with outliers clipped and 0 for NaN."""
    standard = np.zeros(errors.shape)
    for state in np.unique(path):
        own = _centre(errors[path == state])
        own /= np.maximum(np.sqrt((own**2).mean(axis=0)), 1e-300)
        # The symmetric root keeps each column as near its feature as can be.
        correlations = (own.T @ own + np.eye(own.shape[1])) / (len(own) + 1)
        values, vectors = np.linalg.eigh(correlations)
        standard[path == state] = own @ (vectors / np.sqrt(values)) @ vectors.T * own.any(axis=0)
    return standard


def _centre(errors: np.ndarray) -> np.ndarray:
    """Clip each column's outer hundredths, take away its mean, and put 0 for NaN."""
    centred = np.zeros(errors.shape)
    for column, out in zip(errors.T, centred.T, strict=True):
        seen = ~np.isnan(column)
        if seen.any():
            ordered, n_clipped = np.sort(column[seen]), (seen.sum() + 80) // 100
            low, high = ordered[n_clipped], ordered[-1 - n_clipped]
            clipped = column[seen].clip(low, high) - low
            out[seen] = clipped - clipped.mean()
    return centred


def _with_noise(emission: Any, errors: np.ndarray) -> Any:
    """Let the prior expect errors of this size. Successive readings understate correlated noise."""
    if not hasattr(emission, "_with_noise"):
        return emission
    counts = np.maximum(np.sum(~np.isnan(errors), axis=0), 1)
    return emission._with_noise(NOISE_SHARE * np.sqrt((_centre(errors) ** 2).sum(axis=0) / counts))


def _excerpt(rows: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a few evenly spaced stretches of a long series, and where their sequences begin."""
    if len(rows) <= _PILOT_ROWS:
        return rows, bounds
    length = _PILOT_ROWS // _PILOT_STRETCHES
    seen = np.flatnonzero(~np.isnan(rows).all(axis=1))
    starts = np.linspace(0, max(len(seen) - length, 0), _PILOT_STRETCHES).astype(np.intp)
    kept = seen[np.unique((starts[:, None] + np.arange(length)).clip(max=len(seen) - 1))]
    cuts = kept.searchsorted(np.append(bounds, seen[starts]))
    return rows[kept], np.unique(cuts)
