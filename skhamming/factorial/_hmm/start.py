"""Starting states. These are searches, and need not leave anything invariant."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from skhamming._kernels.ball import ball_size
from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.hmm.additive import summarise_runs
from skhamming._kernels.hmm.beam import Beam
from skhamming._kernels.hmm.tables import Tables
from skhamming.factorial._hmm.model import Parameters, Signal
from skhamming.factorial._hmm.moves import Slice, ball_members
from skhamming.factorial._hmm.plan import Plan

_BEAM_WORK = 1e7  # members scored in one pass, unless that makes the beam too narrow
_BEAM_WIDTHS = (16, 500)
# Fifty sticky sources in one channel were found at a width of 144, and not at 48.
_WIDTH_PER_SOURCE, _OVERSPENDING = 4, 20  # for which the work may grow this many times
_SETTLED = 0.005  # the share of the states in which two passes may differ
_BEAM_DEGREES = 30.0  # heavy tails, so that one bad block does not empty the beam of good states


def random_states(signal: Signal, parameters: Parameters, rng: np.random.Generator) -> np.ndarray:
    """Draw every state uniformly."""
    shape = (len(signal.X), len(parameters.n_states))
    states = rng.integers(parameters.n_states, size=shape).astype(STATE_DTYPE)
    return _repair(signal, parameters, states, rng)


def likely_states(
    signal: Signal, parameters: Parameters, plan: Plan, rng: np.random.Generator, effort: float = 1
) -> np.ndarray:
    """Return an exact draw if that is affordable, and otherwise the result of a beam search."""
    if plan.affords_exact(len(signal.X)):
        return parameters.posterior(signal).sample(rng)
    radius = Plan("auto", plan.n_states).affordable_radius(2)  # a beam has no dense step
    return _repair(signal, parameters, beam_states(signal, parameters, radius, rng, effort), rng)


def beam_states(
    signal: Signal, parameters: Parameters, radius: int, rng: np.random.Generator, effort: float = 1
) -> np.ndarray:
    """Search over blocks with a narrow beam, and with a wide one if its passes disagree."""
    bounds = signal.draw_blocks(rng)
    errors, lengths = signal.X - parameters.offset, np.diff(bounds)
    counts, _, means, _ = summarise_runs(errors, bounds, np.broadcast_to(1.0, errors.shape))
    lenient = replace(
        parameters,
        transitions=np.maximum(parameters.transitions, 1e-12),
        degrees_of_freedom=min(parameters.degrees_of_freedom, _BEAM_DEGREES),
    )
    members, n_sources = ball_members(Tables(lenient), radius), len(parameters.n_states)
    blocks = (means.T.copy(), counts.T.copy(), lengths.astype(float), parameters.noise_variance)
    sequences = np.r_[np.flatnonzero(signal.restarts[bounds[:-1]]), len(lengths)]
    affordable = _BEAM_WORK / (means.size * ball_size(parameters.n_states, radius))
    wanted = max(affordable, min(_WIDTH_PER_SOURCE * n_sources, _OVERSPENDING * affordable))
    widest = int(np.clip(effort * wanted, *_BEAM_WIDTHS))
    for width in (_BEAM_WIDTHS[0], widest) if widest > 2 * _BEAM_WIDTHS[0] else (widest,):
        beam = Beam(members, *blocks, width)
        passes = [_search(beam, *ends, parameters.n_states, rng) for ends in pairwise(sequences)]
        backward, forward = np.concatenate(passes, axis=1)
        if np.average((backward != forward).mean(axis=1), weights=lengths) < _SETTLED:
            break
    return np.repeat(forward, lengths, axis=0)


def _search(
    beam: Beam, first: int, stop: int, n_states: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Search a sequence forward, backward and forward again. Return the last two paths."""
    blocks, origin = np.arange(first, stop), rng.integers(n_states).astype(STATE_DTYPE)
    # Repeating the first block lets a random origin settle on a state that fits it.
    path = beam.search(origin, np.r_[np.full(len(origin) // 2, first), blocks], False)
    backward = beam.search(path[-1], blocks[::-1].copy(), True)
    return np.array([backward[::-1], beam.search(backward[-1], blocks, False)])


def _repair(
    signal: Signal, parameters: Parameters, states: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Redraw the sources whose paths cross a structural zero."""
    for source in parameters.impossible_sources(signal, states):
        Slice(np.array([source])).update(signal, parameters, states, rng)
    return states
