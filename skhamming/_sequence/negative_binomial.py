"""Negative-binomial durations: one plus the failures before success number r.

`shapes` is r, an integer, and `rates` is p, the chance of success. The mean is 1 + r (1 - p) / p,
and r = 1 is the geometric distribution. Arguments broadcast over states.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlog1py, xlogy

from skhamming._kernels.chain import lengths
from skhamming._kernels.chain.phases import enter_phases
from skhamming._kernels.common import softmax_rows
from skhamming._sequence.segments import Segments

RATE_RANGE = lengths.RATE_RANGE
_LAW = np.dtype([("shape", np.intp), ("rate", float)], align=True)


def laws(shapes: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return the states' parameters as the kernels take them."""
    joined = np.empty(len(shapes), _LAW)
    joined["shape"], joined["rate"] = shapes, rates
    return joined


def mean_duration(shapes: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return the mean number of steps."""
    return 1 + shapes * (1 - rates) / rates


def rate_for_mean(shapes: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return the rates that give these mean durations."""
    return shapes / (shapes + means - 1)


def log_survival(durations: np.ndarray, shapes: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return log P(D >= durations), without underflow in the tail."""
    terms = _log_successes_so_far(durations, shapes, rates)
    return softmax_rows(terms.reshape(-1, terms.shape[-1])).reshape(terms.shape[:-1])


def entry_probabilities(shapes: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Embed the durations exactly in a Markov chain; return (n_states, largest shape).

    Entry ``[j, k]`` is the chance of entering state j in phase k, which has k phases after it.
    At each step the phase falls by one with probability ``rates[j]``; falling out of phase 0
    ends the segment. Censoring then needs no term of its own.
    """
    entry = np.zeros((len(shapes), shapes.max(initial=1)))
    enter_phases(laws(shapes, rates), entry)
    return entry


def draw_parameters(
    segments: Segments,
    prior_a: float,
    prior_b: float,
    log_shape_prior: np.ndarray,
    rng: np.random.Generator,
    current: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw each state's shape and rate, and return them with its lengths' log probability.

    The priors are p ~ Beta(`prior_a`, `prior_b`) and log P(r = k + 1) =
    ``log_shape_prior[state, k]``. The cost is quadratic in a state's number of censored segments.
    Given the `current` shapes and rates it is linear: many such segments are first completed.
    """
    n_states = len(log_shape_prior)
    shapes, rates = np.zeros(n_states, np.intp), np.zeros(n_states)
    if current is not None:
        shapes[:], rates[:] = current
    log_marginals = lengths.weigh_laws(
        np.array(segments.states, np.intp),
        np.array(segments.lengths, np.intp),
        np.array(segments.censored, bool),
        prior_a,
        prior_b,
        np.ascontiguousarray(log_shape_prior, dtype=float),
        shapes,
        rates,
        rng,
    )
    return shapes, rates, log_marginals


def _log_successes_so_far(durations: ArrayLike, shapes: ArrayLike, rates: ArrayLike) -> np.ndarray:
    """Split P(D >= durations), along a new last axis, by the successes seen: fewer than r."""
    durations, shapes, rates = (np.asarray(x)[..., None] for x in (durations, shapes, rates))
    successes = np.arange(shapes.max(initial=1))
    terms = _log_binomial(successes, durations + shapes - 2, rates)
    return np.where(successes < shapes, terms, -np.inf)


def _log_binomial(successes: np.ndarray, trials: np.ndarray, rates: np.ndarray) -> np.ndarray:
    failures = trials - successes
    log_ways = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    return log_ways + xlogy(np.maximum(successes, 0), rates) + xlog1py(failures.clip(0), -rates)
