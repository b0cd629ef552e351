"""Starting states and parameters. These are searches, and need not leave anything invariant."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from skhamming._kernels.additive import summarise_runs
from skhamming._kernels.ball import ball_size
from skhamming._kernels.beam import Beam
from skhamming._kernels.common import STATE_DTYPE
from skhamming._sequence.changepoints import step_noise
from skhamming.factorial._markov.labels import projection
from skhamming.factorial._markov.model import Parameters, Path, Signal
from skhamming.factorial._markov.moves import Slice, ball_members
from skhamming.factorial._markov.plan import Plan
from skhamming.factorial._markov.prior import Prior
from skhamming.factorial._markov.updates import update_parameters

_BEAM_WORK = 1e7  # members scored in one pass, unless that makes the beam too narrow
_BEAM_WIDTHS = (16, 500)
_BEAM_DEGREES = 30.0  # heavy tails, so that one bad block does not empty the beam of good states
_SEARCH_STEPS = 10_000  # levels are searched for in a window of this length
_TRIAL_SWEEPS = 4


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
    radius = plan.radius_within(2, 3000)
    return _repair(signal, parameters, beam_states(signal, parameters, radius, rng, effort), rng)


def beam_states(
    signal: Signal, parameters: Parameters, radius: int, rng: np.random.Generator, effort: float = 1
) -> np.ndarray:
    """Search over blocks forward, backward and forward again, each from the last one's end."""
    bounds = signal.draw_blocks(rng)
    errors, lengths = signal.X - parameters.offset, np.diff(bounds)
    counts, _, means, _ = summarise_runs(errors, bounds, np.broadcast_to(1.0, errors.shape))
    lenient = replace(
        parameters,
        transitions=np.maximum(parameters.transitions, 1e-12),
        degrees_of_freedom=min(parameters.degrees_of_freedom, _BEAM_DEGREES),
    )
    work = means.size * ball_size(parameters.n_states, radius)
    beam = Beam(
        ball_members(lenient, radius),
        means.T.copy(),
        counts.T.copy(),
        lengths.astype(float),
        parameters.noise_variance,
        int(np.clip(effort * _BEAM_WORK / work, *_BEAM_WIDTHS)),
    )
    paths = []
    for first, stop in pairwise(np.r_[np.flatnonzero(signal.restarts[bounds[:-1]]), len(lengths)]):
        blocks = np.arange(first, stop)
        origin = rng.integers(parameters.n_states).astype(STATE_DTYPE)
        # Repeating the first block lets a random origin settle on a state that fits it.
        path = beam.search(origin, np.r_[np.full(len(origin) // 2, first), blocks], False)
        path = beam.search(path[-1], blocks[::-1].copy(), True)
        paths.append(beam.search(path[-1], blocks, False))
    return np.repeat(np.concatenate(paths), lengths, axis=0)


def _repair(
    signal: Signal, parameters: Parameters, states: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Redraw the sources whose paths cross a structural zero."""
    log_priors = Path(signal, states, parameters.start.shape[1]).log_prior(parameters)
    for source in np.flatnonzero(log_priors == -np.inf):
        Slice(np.array([source])).update(signal, parameters, states, rng)
    return states


def initial_parameters(signal: Signal, prior: Prior, rng: np.random.Generator) -> Parameters:
    """Start from what is given, with unknown levels at the sizes of common jumps."""
    parameters = prior.centre
    quiet = np.maximum(step_noise(signal.X) ** 2, 200 * prior.noise_scale)
    variances = np.where(prior.learns_variances[:, :, None], quiet, parameters.variances)
    parameters = replace(parameters, variances=variances)
    if prior.learns_noise:
        noise = np.maximum(quiet, 1.01 * prior.least_noise_variance)
        parameters = replace(parameters, noise_variance=noise)
    return _seed_levels(signal, prior, parameters, np.flatnonzero(prior.has_no_levels), rng)


def _seed_levels(
    signal: Signal,
    prior: Prior,
    parameters: Parameters,
    sources: np.ndarray,
    rng: np.random.Generator,
) -> Parameters:
    """Give these sources the sizes of jumps that are common, and that no other level explains."""
    X = np.where(np.isnan(signal.X), np.nanmedian(signal.X, axis=0), signal.X)
    levels, offset = parameters.levels.copy(), parameters.offset
    if prior.offset_std.any():
        lowest = np.argsort(projection(X))[: 1 + len(X) // 100]
        offset = X[lowest].mean(axis=0)
    if len(signal.jumps) > len(levels):
        steps = rng.choice(signal.jumps, 100)
        sizes = X[steps] - X[steps - 1]
    else:
        sizes = X[rng.integers(len(X), size=100)] - X[rng.integers(len(X), size=100)]
    sizes *= np.where(projection(sizes) < 0, -1, 1)[:, None]
    if not prior.offset_std.any() and projection(X - offset).mean() < 0:
        sizes = -sizes
    reach = 8 * np.sum(step_noise(X) ** 2) + 0.03**2 * np.sum(sizes**2, axis=1)

    def near(points: np.ndarray) -> np.ndarray:
        return np.sum((sizes - points[:, None]) ** 2, axis=2) <= reach

    levels[sources], support = 0, near(sizes).sum(axis=1) ** 2
    for source in sources:
        for state in range(1, parameters.n_states[source]):
            weights = np.where(near(levels[parameters.valid]).any(axis=0), 0.01, support)
            levels[source, state] = rng.choice(sizes, p=weights / weights.sum())
    if prior.non_negative:
        levels = np.where(prior.level_std > 0, np.maximum(levels, 0), levels)
    return replace(parameters, levels=levels, offset=offset)


def search_levels(signal: Signal, prior: Prior, plan: Plan, rng: np.random.Generator) -> Parameters:
    """Try several sets of unknown levels for a few sweeps each, changing one source at a time."""
    if len(signal.X) > _SEARCH_STEPS:
        signal = signal.window(_SEARCH_STEPS, rng)
    unknown = np.flatnonzero(prior.has_no_levels)
    best, best_score = prior.centre, -np.inf
    for trial in range(3 + min(3 * len(unknown), 24)):
        if trial < 3:
            parameters = initial_parameters(signal, prior, rng)
        else:
            parameters = _seed_levels(signal, prior, best, unknown[[trial % len(unknown)]], rng)
        states = likely_states(signal, parameters, plan, rng, effort=0.1)
        for sweep in range(_TRIAL_SWEEPS):
            for move in plan.slices(signal, states, rng) if sweep else ():
                move.update(signal, parameters, states, rng)
            path = Path(signal, states, parameters.start.shape[1])
            parameters = update_parameters(parameters, prior, path, rng)
        score = path.log_joint(parameters)
        if score > best_score or trial == 0:
            best, best_score = parameters, score
    return best
