"""The proposal for updating the parameters with the states summed out."""

from dataclasses import replace

import numpy as np

from skhamming.factorial._hmm.model import Parameters
from skhamming.factorial._hmm.prior import Prior


def propose_emissions(
    parameters: Parameters, prior: Prior, n_steps: int, rng: np.random.Generator
) -> Parameters:
    """Make a symmetric random step in the log noise variance, the offset or one level.

    Its size is drawn between the parameter's standard error and the noise's own size.
    """
    spreads = np.vstack([prior.level_std.reshape(-1, len(prior.offset_std)), prior.offset_std]).T
    choices = np.flatnonzero(np.r_[spreads.any(axis=0), prior.learns_noise])
    choice = choices[rng.integers(len(choices))]
    step = 2 * n_steps ** (-rng.random() / 2) * rng.standard_normal(len(spreads))
    if choice == spreads.shape[1]:
        return replace(parameters, noise_variance=parameters.noise_variance * np.exp(step))
    step *= np.sqrt(parameters.noise_variance) * (spreads[:, choice] > 0)
    if choice == spreads.shape[1] - 1:
        return replace(parameters, offset=parameters.offset + step)
    levels = parameters.levels.copy()
    levels[divmod(choice, levels.shape[1])] += step
    return replace(parameters, levels=levels)
