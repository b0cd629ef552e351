"""What is known about one hidden source: its levels, durations and jumps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skhamming._sequence.markov import join_transitions, split_transitions, uniform_jumps
from skhamming._sequence.validation import check_period
from skhamming.factorial import _source_fields as fields


class Source:
    """One hidden source, such as an appliance: what is known about it, and how surely.

    What is given without a spread stays fixed. What is given with a spread (`level_std`,
    `duration_std`) is the centre of a prior, and what is not given is learned. Every factorial
    estimator accepts sources, and returns its fitted ones in ``sources_``. State 0 is "off" by
    convention. An argument with one value per state also takes one value for all states.

    Parameters
    ----------
    levels : array-like of shape (n_states,) or (n_states, n_features), default=None
        What the source adds to the signal in each state.
    durations : array-like of shape (n_states,), default=None
        Mean number of steps spent in each state, at least 1. ``inf`` is a state never left.
    name : str, default=None
        Names the source's column in the output.
    level_std : array-like shaped like `levels`, default=None
        Prior standard deviation of each level. Zero keeps that level fixed.
    noise_std : array-like shaped like `levels`, default=None
        Standard deviation of the readings around each level.
    transitions : array-like of shape (n_states, n_states), default=None
        A Markov transition matrix, instead of `durations` and `jumps`. It implies shapes of 1.
    jumps : array-like of shape (n_states, n_states), default=None
        Probability of each next state once a state ends. The diagonal is zero.
    start : array-like of shape (n_states,), default=None
        Probability of each first state. None means the stationary probabilities.
    duration_shapes : array-like of int of shape (n_states,), default=None
        Shape of each negative-binomial duration. 1 is geometric, as in a Markov chain, and larger
        is more regular. Markov models ignore it.
    duration_std : array-like of shape (n_states,), default=None
        Prior standard deviation of each mean duration, in steps. Zero keeps it fixed.
    further : Source, default=None
        A source with one state: the prior for any number of further, unknown states. Only
        :class:`FactorialHSMM` uses it.
    gain : float or array-like of shape (n_features,), default=None
        What the main meter shows for one unit of the levels; None is 1. Only a drifting
        background uses it, and the two parameters below.
    steps : array-like of shape (n_states, n_states) or (n_states, n_states, n_features), \
default=None
        The step that the main meter takes when the source goes from one state to another. None
        means the gain times the difference of the levels.
    step_std : array-like shaped like `steps`, default=None
        Standard deviation of those steps. None derives it from the noise.
    n_states : int, default=None
        Number of states, where no other argument shows it.
    probability : float, default=None
        Posterior probability that the source exists, as set by the infinite estimators.

    Attributes
    ----------
    n_states : int or None
        Number of specific states; None if nothing shows it. Every parameter is an attribute too,
        as an array or None. `name` may be assigned to; use :meth:`replace` for the others.

    See Also
    --------
    learn_sources : Sources from sub-meter readings.
    appliance_priors : Rough priors for five common appliances.

    Examples
    --------
    >>> from skhamming import Source
    >>> fridge = Source(levels=[0, 120], durations=[80, 40], name="fridge")
    >>> fridge.transitions
    array([[0.9875, 0.0125],
           [0.025 , 0.975 ]])
    >>> fridge.replace(name="freezer").name
    'freezer'
    """

    def __init__(
        self,
        levels: ArrayLike | None = None,
        *,
        durations: ArrayLike | None = None,
        name: str | None = None,
        level_std: ArrayLike | None = None,
        noise_std: ArrayLike | None = None,
        transitions: ArrayLike | None = None,
        jumps: ArrayLike | None = None,
        start: ArrayLike | None = None,
        duration_shapes: ArrayLike | None = None,
        duration_std: ArrayLike | None = None,
        further: "Source | None" = None,
        gain: ArrayLike | None = None,
        steps: ArrayLike | None = None,
        step_std: ArrayLike | None = None,
        n_states: int | None = None,
        probability: float | None = None,
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise ValueError(f"A source's name must be a string, got {name!r}.")
        self.name = name
        self.n_states = fields.count_states(
            n_states,
            levels=levels,
            durations=durations,
            transitions=transitions,
            jumps=jumps,
            start=start,
            duration_shapes=duration_shapes,
            noise_std=noise_std,
        )
        if transitions is not None:
            if durations is not None or jumps is not None:
                raise ValueError("Give either transitions, or durations and jumps, not both.")
            durations, jumps = split_transitions(
                fields.check_rows("transitions", transitions, self.n_states)
            )
            duration_shapes = 1 if duration_shapes is None else duration_shapes
        self.levels = fields.check_levels(levels)
        shape = () if self.n_states is None else (self.n_states,)
        level_shape = shape if self.levels is None else self.levels.shape
        self.level_std = fields.check_spread(
            "level_std", level_std, level_shape, "levels", self.levels
        )
        self.noise_std = fields.check_noise(noise_std, level_shape, self.levels)
        self.durations = fields.check_durations(durations, shape)
        self.duration_std = fields.check_spread(
            "duration_std", duration_std, shape, "durations", durations
        )
        self.duration_shapes = fields.check_shapes(duration_shapes, shape)
        self.jumps = fields.check_jumps(jumps, self.n_states)
        self.start = None if start is None else fields.check_probabilities("start", start, shape)
        self.further = _further(further, self.levels)
        self.gain = fields.check_spread("gain", gain, level_shape[1:], "levels", self.levels)
        self.steps = fields.check_steps(steps, self.levels)
        step_shape = shape + level_shape
        self.step_std = fields.check_spread("step_std", step_std, step_shape, "levels", self.levels)
        self.probability = fields.check_existence(probability)

    @classmethod
    def from_minutes(
        cls,
        levels: ArrayLike,
        minutes: ArrayLike,
        *,
        period: float,
        minutes_std: ArrayLike | None = None,
        **others: Any,
    ) -> "Source":
        """Describe a source with durations in minutes, for a given sampling period.

        Parameters
        ----------
        levels : array-like of shape (n_states,) or (n_states, n_features)
            Each state's level, in the unit of the data, such as watts.
        minutes : array-like of shape (n_states,)
            Mean duration of each state. One shorter than a step is taken to last about a step.
        period : float
            Seconds between readings.
        minutes_std : array-like of shape (n_states,), default=None
            Prior standard deviation of each mean duration.
        **others : dict
            Other parameters of :class:`Source`.

        Returns
        -------
        Source
            The source, with durations in steps.

        Examples
        --------
        >>> from skhamming import Source
        >>> Source.from_minutes([0, 2000], [240, 3], period=20, level_std=[0, 300]).durations
        array([720.,   9.])
        """
        check_period(period)
        steps = fields.as_numbers("minutes", minutes, infinite=True) * 60 / period
        if np.any(steps <= 0):
            raise ValueError(f"minutes must be positive, got {minutes!r}.")
        spread = (
            None
            if minutes_std is None
            else fields.as_numbers("minutes_std", minutes_std) * 60 / period
        )
        return cls(levels, durations=np.maximum(steps, 1.05), duration_std=spread, **others)

    @property
    def transitions(self) -> np.ndarray | None:
        """The Markov matrix with these mean durations and jumps; None without durations.

        Jumps that are not given count as equally likely.
        """
        if self.durations is None or self.n_states is None:
            return None
        jumps = uniform_jumps(self.n_states) if self.jumps is None else self.jumps
        return join_transitions(self.durations, jumps)

    def replace(self, **changes: Any) -> "Source":
        """Return a copy with some parameters changed.

        Parameters
        ----------
        **changes : dict
            Parameters of :class:`Source`. None forgets a value.

        Returns
        -------
        Source
            A new, validated source.
        """
        kept = dict(vars(self))
        if changes.get("transitions") is not None:
            kept.update(durations=None, jumps=None)
        return Source(**{**kept, **changes})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Source):
            return NotImplemented
        return all(np.array_equal(value, getattr(other, key)) for key, value in vars(self).items())

    def __repr__(self) -> str:
        shown = ("name", "levels", "durations", "level_std", "further", "probability")
        values = {key: getattr(self, key) for key in shown if getattr(self, key) is not None}
        return f"Source({', '.join(f'{key}={_brief(value)}' for key, value in values.items())})"


def check_sources(sources: Sequence[Source] | Source | None, n_features: int) -> list[Source]:
    """Return validated copies of an estimator's `sources`, which must fit the data's width."""
    if sources is None:
        return []
    sources = [sources] if isinstance(sources, Source) else list(sources)
    for source in sources:
        if not isinstance(source, Source):
            raise ValueError(f"sources must hold Source objects, got {source!r}.")
        width = n_features if source.levels is None else source.levels[0].size
        if width != n_features:
            raise ValueError(
                f"{source!r} has levels for {width} feature(s), but X has {n_features}. "
                f"Give levels the shape (n_states, {n_features}), or select the columns of X."
            )
    names = [source.name for source in sources if source.name is not None]
    repeated = sorted({name for name in names if names.count(name) > 1})
    if repeated:
        raise ValueError(f"Several sources are named {repeated[0]!r}. Give each its own name.")
    return [source.replace() for source in sources]


def _further(further: Any, levels: np.ndarray | None) -> Source | None:
    if further is None:
        return None
    if not isinstance(further, Source) or further.n_states != 1 or further.levels is None:
        raise ValueError(
            "further must be a Source with one state, such as Source([300], level_std=200)."
        )
    if levels is None or levels[0].size != further.levels.size:
        raise ValueError("further needs levels beside it, with the same number of features.")
    return further.replace()


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.ndim:
        return f"[{', '.join(map(_brief, value))}]"
    return repr(value) if isinstance(value, str | Source) else f"{float(value):.4g}"
