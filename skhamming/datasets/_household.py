"""A simulated household: its appliances, its sub-meters and its main meter."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from sklearn.utils import Bunch, check_scalar

from skhamming._mcmc.runner import RandomState, draw_seed
from skhamming.factorial._source import Source


@dataclass(frozen=True)
class _Appliance:
    """An appliance that goes through its states in order, and then starts again."""

    watts: tuple[float, ...]
    minutes: tuple[float, ...]
    shapes: tuple[int, ...]  # of the gamma durations: larger is more regular


_APPLIANCES = {
    "fridge": _Appliance((0, 120), (35, 20), (12, 12)),
    "lighting": _Appliance((0, 190, 410), (240, 70, 90), (2, 2, 2)),
    "dishwasher": _Appliance((0, 260, 1150), (540, 25, 40), (4, 12, 12)),
    "microwave": _Appliance((0, 1500), (200, 4), (2, 3)),
    "furnace": _Appliance((0, 660), (100, 18), (3, 8)),
    "kettle": _Appliance((0, 2100), (260, 3), (2, 10)),
    "television": _Appliance((0, 75), (300, 130), (2, 3)),
    "washer": _Appliance((0, 1850, 330), (700, 18, 55), (4, 12, 12)),
    "oven": _Appliance((0, 2600), (800, 45), (4, 5)),
    "water_heater": _Appliance((0, 3400), (330, 22), (3, 6)),
}
_RIPPLE = 0.01  # an appliance's own noise, as a share of its level


def make_household(
    *,
    n_days: float = 1.0,
    period: float = 60.0,
    appliances: int | Sequence[str] = 5,
    noise_std: float = 5.0,
    background: float = 0.0,
    random_state: RandomState = None,
) -> Bunch:
    """Simulate a household's mains meter and a sub-meter on each appliance.

    Durations are more regular than a Markov chain's, and an appliance is noisier when on.

    Parameters
    ----------
    n_days : float, default=1.0
        Length of the recording.
    period : float, default=60.0
        Seconds between readings.
    appliances : int or sequence of str, default=5
        Names, or how many to take from the start of this list: fridge, lighting, dishwasher,
        microwave, furnace, kettle, television, washer, oven, water_heater. Lighting, dishwasher
        and washer have three states, the others two.
    noise_std : float, default=5.0
        The mains meter's noise, in watts.
    background : float, default=0.0
        Typical power, in watts, of a wandering load that no sub-meter measures.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    Bunch
        ``mains`` (n_steps, 1), ``submeters`` (n_steps, n_appliances) and ``background``
        (n_steps,) in watts; ``states`` (n_steps, n_appliances); ``names``; ``sources``, a true
        :class:`~skhamming.Source` for each appliance; ``period``; and ``hours`` (n_steps,).

    Examples
    --------
    >>> from skhamming.datasets import make_household
    >>> house = make_household(appliances=["fridge", "kettle"], random_state=0)
    >>> house.mains.shape, house.submeters.shape
    ((1440, 1), (1440, 2))
    """
    for name, value in (("n_days", n_days), ("period", period)):
        check_scalar(value, name, Real, min_val=0, max_val=np.inf, include_boundaries="neither")
    check_scalar(noise_std, "noise_std", Real, min_val=0)
    check_scalar(background, "background", Real, min_val=0)
    names = _appliance_names(appliances)
    rng = np.random.default_rng(draw_seed(random_state))
    seconds = period * np.arange(max(1, round(n_days * 86400 / period)))
    states = np.column_stack([_cycle(_APPLIANCES[name], seconds / 60, rng) for name in names])
    sources = [_true_source(name, period) for name in names]
    watts = [
        np.take(_APPLIANCES[name].watts, path) for name, path in zip(names, states.T, strict=True)
    ]
    submeters = np.column_stack(watts) * rng.normal(1, _RIPPLE, states.shape)
    rest = background * _wander(seconds / 3600, rng)
    mains = submeters.sum(axis=1) + rest + rng.normal(0, noise_std, len(seconds))
    return Bunch(
        mains=mains[:, None],
        submeters=submeters,
        background=rest,
        states=states,
        names=names,
        sources=sources,
        period=period,
        hours=seconds / 3600,
    )


def _appliance_names(appliances: int | Sequence[str]) -> list[str]:
    known = list(_APPLIANCES)
    if isinstance(appliances, int | np.integer):
        check_scalar(appliances, "appliances", Integral, min_val=1, max_val=len(known))
        return known[:appliances]
    names = list(appliances)
    if not names or not set(names) <= set(known) or len(set(names)) < len(names):
        raise ValueError(f"appliances must list different names from {known}, got {appliances!r}.")
    return names


def _cycle(appliance: _Appliance, minutes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the state at each time, from a random point in the first cycle."""
    shapes, means = np.array(appliance.shapes), np.array(appliance.minutes)
    n_cycles = 20 + int(2 * minutes[-1] / means.sum())
    ends = rng.gamma(shapes, means / shapes, (n_cycles, len(means))).cumsum()
    return ends.searchsorted(minutes + rng.random() * ends[len(means) - 1]) % len(means)


def _true_source(name: str, period: float) -> Source:
    appliance = _APPLIANCES[name]
    watts, identity = np.array(appliance.watts), np.eye(len(appliance.watts))
    # A state shorter than a period can fall between two readings, so any jump is possible.
    jumps = np.roll(identity, 1, axis=1) + 0.01 * (1 - identity)
    return Source.from_minutes(
        watts,
        appliance.minutes,
        period=period,
        name=name,
        noise_std=_RIPPLE * watts,
        jumps=jumps / jumps.sum(axis=1, keepdims=True),
        duration_shapes=appliance.shapes,
    )


def _wander(hours: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a positive load near one: a slow drift, times a level that jumps about hourly."""
    knots = np.arange(0, hours[-1] + 3, 3)
    drift = np.interp(hours, knots, rng.normal(0, 0.2, len(knots)))
    jumps = np.sort(rng.uniform(0, hours[-1], rng.poisson(hours[-1])))
    return np.exp(drift + rng.normal(0, 0.25, len(jumps) + 1)[jumps.searchsorted(hours)])
