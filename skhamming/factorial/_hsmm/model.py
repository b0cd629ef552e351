"""The sources' priors and parameters as padded arrays, which is how the kernels read them."""

from dataclasses import dataclass, fields
from functools import reduce
from typing import Any

import numpy as np

from skhamming._kernels.hsmm.dynamics import LONGEST_DURATION
from skhamming._mcmc.compact import stack
from skhamming._sequence.markov import join_transitions, stationary, uniform_jumps
from skhamming.factorial._source import Source
from skhamming.factorial._validation import MAX_TOTAL_STATES

MAX_STATES = 64
_STEP_SPREAD = 0.02  # of a step's size, where a source gives no noise
_VAGUE_DURATION = 100.0
_VAGUE_DURATION_SPREAD = 1.5  # of the logarithm


@dataclass(eq=False)
class Parameters:
    """One value of everything about the sources that may be learned. Axes are (source, state)."""

    levels: np.ndarray  # and features
    durations: np.ndarray
    shapes: np.ndarray
    jumps: np.ndarray  # and next states


@dataclass(frozen=True, eq=False)
class Priors:
    """What is known about the sources. Axes are (source, state); a spread of zero means fixed."""

    n_states: np.ndarray
    n_specific: np.ndarray  # the states after these are exchangeable
    anonymous: np.ndarray  # sources that are exchangeable
    levels: np.ndarray
    level_std: np.ndarray
    noise_std: np.ndarray
    durations: np.ndarray
    duration_spread: np.ndarray  # of log(duration - 1)
    shapes: np.ndarray  # zero where learned
    jumps: np.ndarray
    learns_jumps: np.ndarray
    start: np.ndarray
    gains: np.ndarray  # by source and feature
    step_offsets: np.ndarray  # a switch's step less the gain times the difference of the levels
    step_std: np.ndarray

    @classmethod
    def of(cls, sources: list[Source], max_states: int, scale: np.ndarray) -> "Priors":
        """Fill in what the sources leave open; `scale` is the size of an unknown level."""
        counts = [_count_states(source, max_states) for source in sources]
        if max(counts) > MAX_STATES:
            raise ValueError(
                f"FactorialHSMM takes up to {MAX_STATES} states per source, got {max(counts)}. "
                "Split the appliance into several sources."
            )
        if max(counts) * len(counts) > MAX_TOTAL_STATES:
            raise ValueError(
                f"With further states, the sources have more than {MAX_TOTAL_STATES} in all. "
                "Lower max_states."
            )
        rows = [_prior_of(source, n, scale) for source, n in zip(sources, counts, strict=True)]
        arrays = {
            key.name: stack([row[key.name] for row in rows], zeros=True) for key in fields(cls)
        }
        padding = np.arange(max(counts)) >= np.array(counts)[:, None]
        arrays["durations"][padding], arrays["shapes"][padding] = LONGEST_DURATION, 1
        return cls(**arrays)

    def centre(self) -> Parameters:
        """Return the parameters at the centre of the priors."""
        shapes = np.maximum(self.shapes, 1)
        return Parameters(self.levels.copy(), self.durations.copy(), shapes, self.jumps.copy())


def level_sum(levels: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Return the sum over sources of a (source, state, ...) table along (source, step) paths."""
    return reduce(np.add, (table[path] for table, path in zip(levels, states, strict=True)))


def _count_states(source: Source, max_states: int) -> int:
    count = source.n_states or 1
    return count if source.further is None else max(max_states, count + 1)


def _prior_of(source: Source, n_states: int, scale: np.ndarray) -> dict[str, Any]:
    n_given = source.n_states or 1
    prior: dict[str, Any] = _state_priors(source, n_given, scale)
    if source.further is not None:
        extra = _state_priors(source.further, 1, scale)
        for key, values in extra.items():
            prior[key] = np.concatenate([prior[key], values.repeat(n_states - n_given, axis=0)])
    given = source.jumps if n_given == n_states else None
    jumps = uniform_jumps(n_states) if given is None else given
    if source.start is None:
        start = stationary(join_transitions(prior["durations"], jumps))
    else:
        start = np.pad(source.start, (0, n_states - n_given))
    blank = source.replace(name=None, duration_shapes=None) == Source(n_states=n_given)
    prior.update(_step_priors(source, prior, n_given), jumps=jumps, start=start, n_states=n_states)
    return prior | {
        "n_specific": 1 if blank else n_given,
        "anonymous": blank and source.name is None,
        "learns_jumps": given is None and n_states > 2,
    }


def _state_priors(source: Source, n_states: int, scale: np.ndarray) -> dict[str, np.ndarray]:
    def per_state(values: Any, default: float) -> np.ndarray:
        return np.full(n_states, default if values is None else values, dtype=type(default))

    def per_feature(values: Any) -> np.ndarray:
        return np.zeros((n_states, len(scale))) + (
            0 if values is None else values.reshape(n_states, -1)
        )

    levels, level_std = per_feature(source.levels), per_feature(source.level_std)
    if source.levels is None:
        levels[1:, 0], level_std[1:] = scale[0] / 2, scale
    durations = per_state(source.durations, _VAGUE_DURATION).clip(max=LONGEST_DURATION)
    if source.durations is None:
        spread = np.full(n_states, _VAGUE_DURATION_SPREAD)
    else:
        spread = per_state(source.duration_std, 0.0) / np.maximum(durations - 1, 1e-3)
        spread = np.where(durations > 1, spread.clip(max=3), 0)
    shapes = per_state(source.duration_shapes, 0)
    endless = durations == LONGEST_DURATION
    shapes[endless], spread[endless] = 1, 0
    return {
        "levels": levels,
        "level_std": level_std,
        "noise_std": per_feature(source.noise_std),
        "durations": durations,
        "duration_spread": spread,
        "shapes": shapes,
    }


def _step_priors(source: Source, prior: dict[str, Any], n_given: int) -> dict[str, np.ndarray]:
    gains = np.ones(prior["levels"].shape[1]) * (1 if source.gain is None else source.gain)
    levels, noise = gains * prior["levels"], gains * prior["noise_std"]
    differences = levels[None, :] - levels[:, None]
    offsets, spreads = np.zeros_like(differences), np.hypot(noise[None, :], noise[:, None])
    if source.noise_std is None:
        spreads = _STEP_SPREAD * np.abs(differences)
    given = np.s_[:n_given, :n_given]
    if source.steps is not None:
        offsets[given] = source.steps.reshape(n_given, n_given, -1) - differences[given]
    if source.step_std is not None:
        spreads[given] = source.step_std.reshape(n_given, n_given, -1)
    return {"gains": gains, "step_offsets": offsets, "step_std": spreads}
