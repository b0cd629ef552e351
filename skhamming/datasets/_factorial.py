"""Simulated signals that are sums of binary Markov sources."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import Bunch, check_scalar

from skhamming._mcmc.runner import RandomState, draw_seed
from skhamming._sequence.markov import simulate_path
from skhamming.factorial._source import Source

# The lit pixels of the 5 x 5 images in Titsias and Yau (2014), counted along the rows.
_MASKS = ((11, 12, 13), (7, 12, 17), (11, 12, 17), (7, 12, 13), (7, 11, 12, 13, 17))


def make_factorial(
    *,
    n_steps: int = 200,
    levels: Any = "masks",
    n_components: int = 5,
    flip_probability: float = 0.05,
    noise_std: float = 0.05**0.5,
    random_state: RandomState = None,
) -> Bunch:
    """Simulate binary Markov sources whose levels add up, in Gaussian noise.

    The defaults are the five-source experiment of Titsias and Yau (2014). For an experiment like
    the ten-source one in their "The Hamming Ball Sampler", pass ``n_steps=1000, n_components=10,
    noise_std=0.1``.

    Parameters
    ----------
    n_steps : int, default=200
        Length of the sequence.
    levels : {"masks", "geometric"} or array-like of shape (n_components, n_features), \
default="masks"
        What each source adds when on. "masks" are overlapping 5 x 5 images: the paper's five,
        then random ones on the same nine central pixels. "geometric" is one channel, with levels
        spaced geometrically from 60 to 2,500, each moved by up to 10%.
    n_components : int, default=5
        Number of sources, unless `levels` is an array.
    flip_probability : float, default=0.05
        Probability that a source switches at a step.
    noise_std : float, default=0.05**0.5
        Standard deviation of the noise.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    Bunch
        ``data`` (n_steps, n_features), ``states`` (n_steps, n_components), ``levels``
        (n_components, n_features), ``noise_std``, and the true ``sources``.

    Examples
    --------
    >>> from skhamming.datasets import make_factorial
    >>> make_factorial(random_state=0).data.shape
    (200, 25)
    """
    check_scalar(n_steps, "n_steps", Integral, min_val=1)
    check_scalar(n_components, "n_components", Integral, min_val=1)
    check_scalar(flip_probability, "flip_probability", Real, min_val=0, max_val=1)
    check_scalar(noise_std, "noise_std", Real, min_val=0)
    rng = np.random.default_rng(draw_seed(random_state))
    levels = _on_levels(levels, n_components, rng)
    flips = np.where(np.eye(2), 1 - flip_probability, flip_probability)
    states = np.column_stack([simulate_path(np.ones(2), flips, n_steps, rng) for _ in levels])
    return Bunch(
        data=rng.normal(states @ levels, noise_std),
        states=states,
        levels=levels,
        noise_std=noise_std,
        sources=[Source([0 * on, on], transitions=flips, start=[0.5, 0.5]) for on in levels],
    )


def _on_levels(levels: Any, n_components: int, rng: np.random.Generator) -> np.ndarray:
    if np.ndim(levels) and np.size(levels):
        return np.asarray(levels, dtype=float).reshape(len(levels), -1)
    if not isinstance(levels, str) or levels not in ("masks", "geometric"):
        raise ValueError(
            f"levels must be 'masks', 'geometric' or an array with a row for each source, such as "
            f"[100, 700]; got {levels!r}."
        )
    if levels == "geometric":
        return (np.geomspace(60, 2500, n_components) * rng.uniform(0.9, 1.1, n_components))[:, None]
    masks = np.zeros((n_components, 25))
    centre = np.arange(25).reshape(5, 5)[1:4, 1:4].ravel()
    for k, mask in enumerate(masks):
        mask[list(_MASKS[k]) if k < len(_MASKS) else rng.choice(centre, 4, replace=False)] = 1
    return masks * (0.8 + 0.05 * np.arange(n_components))[:, None]
