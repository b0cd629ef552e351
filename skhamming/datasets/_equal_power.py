"""Two appliances that only their durations tell apart."""

from numbers import Integral, Real

import numpy as np
from sklearn.utils import Bunch, check_scalar

from skhamming._mcmc.runner import RandomState, draw_seed

_WATTS = 150.0
_MINUTES = {"fridge": (40, 20), "freezer": (60, 30)}  # off, and on


def make_equal_power(
    *, n_steps: int = 2880, noise_std: float = 4.0, random_state: RandomState = None
) -> Bunch:
    """Simulate a meter on two appliances that both draw 150 W, a reading a minute.

    The fridge runs for about 20 minutes in 60, and the freezer for 30 in 90. The durations are
    Poisson, so they are far more regular than a Markov chain's.

    Parameters
    ----------
    n_steps : int, default=2880
        Number of readings.
    noise_std : float, default=4.0
        The meter's noise, in watts.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    Bunch
        ``mains`` (n_steps, 1) and ``submeters`` (n_steps, 2) in watts, ``states`` (n_steps, 2),
        ``names``, and ``period`` in seconds.

    Examples
    --------
    >>> from skhamming.datasets import make_equal_power
    >>> make_equal_power(random_state=0).submeters.max(axis=0)
    array([150., 150.])
    """
    check_scalar(n_steps, "n_steps", Integral, min_val=1)
    check_scalar(noise_std, "noise_std", Real, min_val=0)
    rng = np.random.default_rng(draw_seed(random_state))
    paths = []
    for minutes in _MINUTES.values():
        ends = rng.poisson(minutes, (n_steps // 20 + 10, 2)).cumsum()
        paths.append(ends.searchsorted(np.arange(n_steps) + rng.random() * ends[1]) % 2)
    states = np.column_stack(paths)
    return Bunch(
        mains=rng.normal(_WATTS * states.sum(axis=1, keepdims=True), noise_std),
        submeters=_WATTS * states,
        states=states,
        names=list(_MINUTES),
        period=60.0,
    )
