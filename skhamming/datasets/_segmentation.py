"""Simulated time series with one hidden sequence of states."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch, check_scalar

from skhamming._mcmc.runner import RandomState, draw_seed


def make_segments(
    *,
    n_steps: int = 5000,
    n_states: int = 4,
    n_features: int = 1,
    n_components: int = 1,
    separation: float = 2.0,
    durations: ArrayLike | None = None,
    duration: str = "poisson",
    random_state: RandomState = None,
) -> Bunch:
    """Simulate a semi-Markov sequence with Gaussian readings of unit noise.

    Each segment is followed by any other state with equal probability.

    Parameters
    ----------
    n_steps : int, default=5000
        The length.
    n_states : int, default=4
        The number of states, at least 2.
    n_features : int, default=1
        The number of channels.
    n_components : int, default=1
        Equally likely Gaussians in each state's mixture.
    separation : float, default=2.0
        With one component, the states' means lie on a grid with this spacing. With more, each
        mean is drawn around zero with this standard deviation.
    durations : float or array-like of shape (n_states,), optional
        The mean lengths, in steps. The default is evenly spaced from 20 to 60.
    duration : {"poisson", "geometric"}, default="poisson"
        The distribution of the lengths. "geometric" makes a hidden Markov model.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    Bunch
        ``data`` (n_steps, n_features), ``states`` (n_steps,), ``means`` (n_states, n_components,
        n_features) and ``durations`` (n_states,).

    Examples
    --------
    >>> from skhamming.datasets import make_segments
    >>> make_segments(n_steps=100, n_features=2, random_state=0).data.shape
    (100, 2)
    """
    sizes = {"n_steps": n_steps, "n_features": n_features, "n_components": n_components}
    for name, size in sizes.items():
        check_scalar(size, name, Integral, min_val=1)
    check_scalar(n_states, "n_states", Integral, min_val=2)
    check_scalar(separation, "separation", Real, min_val=0)
    if duration not in ("poisson", "geometric"):
        raise ValueError(f"duration must be 'poisson' or 'geometric', not {duration!r}.")
    typical = np.linspace(20, 60, n_states) if durations is None else np.asarray(durations, float)
    if typical.shape not in ((), (n_states,)) or not (typical >= 1).all():
        raise ValueError(f"durations must be one mean of at least 1, or {n_states} of them.")
    typical, rng = np.full(n_states, typical), np.random.default_rng(draw_seed(random_state))

    if n_components == 1:
        side = int(np.ceil(n_states ** (1 / n_features) - 1e-9))
        grid = np.arange(n_states)[:, None] // float(side) ** np.arange(n_features) % side
        means = separation * grid[:, None]
    else:
        means = separation * rng.standard_normal((n_states, n_components, n_features))
    # Each segment lasts a step at least, so this many are enough.
    order = (rng.integers(n_states) + rng.integers(1, n_states, n_steps).cumsum()) % n_states
    if duration == "poisson":
        lengths = 1 + rng.poisson(typical[order] - 1)
    else:
        lengths = rng.geometric(1 / typical[order])
    states = order[lengths.cumsum().searchsorted(np.arange(n_steps), side="right")]
    data = means[states, rng.integers(n_components, size=n_steps)]
    data += rng.standard_normal(data.shape)
    return Bunch(data=data, states=states, means=means, durations=typical)
