"""Simulate readings from a fitted model."""

import numpy as np

from skhamming._sequence.negative_binomial import RATE_RANGE, rate_for_mean
from skhamming._sequence.semi_markov import PhaseChain
from skhamming.factorial._hsmm.decoder import Decoder
from skhamming.factorial._hsmm.model import Priors, level_sum


def simulate(
    decoder: Decoder, n_steps: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return readings and their (n_steps, n_sources) states."""
    priors, settings, background = decoder.priors, decoder.settings, decoder.background
    states = np.array([draw_path(priors, k, n_steps, rng) for k in range(len(priors.n_states))])
    noise = rng.standard_normal((n_steps, len(settings.unit)))
    variances = level_sum(priors.noise_std**2, states)
    if not settings.drifts:
        noise *= np.sqrt(variances + background["noise_std"] ** 2)
        return background["offset"] + level_sum(priors.levels, states) + noise, states.T
    # The floor's factors are not a law to draw from, so the walk is folded into a band instead.
    step_variances = np.array(settings.constants.step_variances)
    weights = min(background["step_weights"], key=step_variances.dot)  # of the calmest context
    sizes = np.sqrt(rng.choice(step_variances, (n_steps, 1), p=weights / weights.sum()))
    walk = np.cumsum(sizes * rng.standard_normal(noise.shape), axis=0)
    rest = settings.floor + settings.unit * np.abs((walk + 1) % 2 - 1)
    loads = level_sum(priors.levels * priors.gains[:, None], states)
    return rest + loads + noise * np.sqrt(variances), states.T


def draw_path(priors: Priors, source: int, n_steps: int, rng: np.random.Generator) -> np.ndarray:
    """Simulate one source."""
    if priors.n_states[source] == 1:
        return np.zeros(n_steps, dtype=np.intp)
    shapes = priors.shapes[source]
    rates = rate_for_mean(shapes, priors.durations[source]).clip(*RATE_RANGE)
    chain = PhaseChain(priors.start[source], priors.jumps[source], shapes, rates)
    return chain.simulate(n_steps, rng)
