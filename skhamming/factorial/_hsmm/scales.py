"""What the readings' own scale decides: the unit, and where switches are tried."""

import numpy as np

from skhamming._sequence.changepoints import step_noise
from skhamming._sequence.validation import Sequences
from skhamming.factorial._source import Source

FLOOR = 0.01  # a quantile
_LEAST_RATE = 0.01
_LEAST_CUTS = 30  # in a short recording, about this many quiet steps are offered
_DECODING_RATE = 0.05  # but no more than this share of them in each of many that are decoded
_NORMAL_MEDIAN = 0.6745  # of the absolute value
_CLEAR_STEP = 0.08  # of the unit


def floor_of(X: np.ndarray) -> np.ndarray:
    """Return the first percentile of each feature."""
    return np.nanquantile(X, FLOOR, axis=0)


def quantiles_of(
    values: np.ndarray, sizes: np.ndarray, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a quantile of each consecutive part, without NaN, and how many values it rests on."""
    firsts = sizes.cumsum() - sizes
    ordered = values[np.lexsort((values, firsts.repeat(sizes)))]
    n_seen = np.add.reduceat(np.isfinite(values), firsts, dtype=np.intp)
    places = share * np.maximum(n_seen - 1, 0)
    low, high = (ordered[firsts + end(places).astype(np.intp)] for end in (np.floor, np.ceil))
    return low + (high - low) * (places % 1), n_seen


def _ceiling_of(X: np.ndarray) -> np.ndarray:
    """Return a high percentile, which in a short signal must not lean on its one wild reading."""
    ceiling, floor = np.nanquantile(X, 0.999, axis=0), floor_of(X)
    below = np.nanquantile(X, 0.999, axis=0, method="lower")
    return np.where((below > floor) & (ceiling - floor > 100 * (below - floor)), below, ceiling)


def unit_of(X: np.ndarray, sources: list[Source]) -> np.ndarray:
    """Return each feature's mean height above its floor, or more if the sources are far larger."""
    heights = np.minimum(X, _ceiling_of(X)) - floor_of(X)
    unit = np.nanmean(heights.clip(0), axis=0)
    ranges = [np.ptp(s.levels, axis=0) for s in sources if s.levels is not None]
    if ranges:
        unit = np.maximum(unit, np.median(ranges, axis=0) / 20)
    return np.where(unit > 1e-100, unit, max(np.nanmax(np.abs(X)), 1e-100))


def height_of(X: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Return the size of an unknown level: half of the readings' range, without outliers."""
    return np.maximum((_ceiling_of(X) - floor_of(X)) / 2, unit)


def activity_of(X: np.ndarray, unit: np.ndarray) -> float:
    """Return the share of steps in the first feature that are clear ones."""
    steps = np.abs(np.diff(X[np.isfinite(X[:, 0]), 0]))
    clear = max(_CLEAR_STEP * unit[0], 4 * step_noise(X[:, :1])[0])
    return (np.sum(steps > clear) + 1) / (len(steps) + 10)


def large_steps(X: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Return up to 1,000 of the clear steps, signed so that the first feature rises."""
    steps = np.diff(X, axis=0)
    steps = steps[np.isfinite(steps).all(axis=1) & (np.abs(steps[:, 0]) > _CLEAR_STEP * unit[0])]
    return (steps * np.sign(steps[:, :1]))[:: len(steps) // 1000 + 1]


def cut_rates(
    sequences: Sequences, unit: np.ndarray, levels: np.ndarray, decodes: bool
) -> np.ndarray:
    """Return the chance that each step is offered as a place to switch.

    Any positive rates leave the posterior as it is. These are 1 at clear steps and small
    elsewhere, unless noise could hide the smaller sources. `levels` is (source, state, feature).
    In decoding, no sequence's rates depend on another.
    """
    ranges = np.ptp(levels, axis=1)
    ranges = ranges[ranges[:, 0] > 0.02 * unit[0]]
    small = np.clip(np.quantile(ranges, 0.25, axis=0), unit / 20, unit) if len(ranges) else unit
    X, lengths = sequences.X, np.diff(sequences.bounds)
    sizes = np.abs(np.diff(X, axis=0, prepend=X[:1]))
    sizes[sequences.bounds[:-1]] = np.nan
    medians = np.transpose([quantiles_of(column, lengths, 0.5)[0] for column in sizes.T])
    noise = np.nan_to_num(medians) / _NORMAL_MEDIAN
    clear = np.maximum(np.minimum(_CLEAR_STEP * unit, small / 6), 3 * noise).repeat(lengths, axis=0)
    rates = np.nan_to_num((sizes / clear).clip(max=1) ** 4, nan=0.05).max(axis=1)
    seen = np.isfinite(X).any(axis=1)
    rates[1:][seen[1:] & ~seen[:-1]] = 1
    hidden = np.min(3 * noise / small, axis=1).clip(max=1) ** 2
    least = np.minimum(_LEAST_CUTS / lengths, _DECODING_RATE) if decodes else _LEAST_CUTS / len(X)
    return np.maximum(rates, np.maximum(hidden, least).clip(_LEAST_RATE, 1).repeat(lengths))
