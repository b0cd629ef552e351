"""Moves of the states. Each picks a slice of the paths, and then draws exactly within it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from skhamming._kernels.ball import Ball
from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.hmm.additive import assign_states, shift_blocks
from skhamming._kernels.hmm.ball_ffbs import BallLattice
from skhamming._kernels.hmm.ball_members import Layout, Members
from skhamming._kernels.hmm.exact_ffbs import ExactLattice
from skhamming._kernels.hmm.tables import Tables, subtract_others
from skhamming.factorial._hmm.model import Parameters, Signal


@lru_cache(maxsize=64)
def _layout(n_states: tuple[int, ...], radius: int) -> Layout:
    return Layout(n_states, radius)


@lru_cache(maxsize=64)
def _ball(n_states: tuple[int, ...], radius: int, distance_penalty: float) -> Ball:
    return Ball(n_states, radius, distance_penalty)


def ball_members(tables: Tables, radius: int) -> Members:
    """Return what scores a ball over these sources."""
    return Members(_layout(tuple(tables.arrays["n_states"].tolist()), radius), tables)


@dataclass(frozen=True, eq=False)
class Balls:
    """A ball around `centres` for each block of steps."""

    centres: np.ndarray
    bounds: np.ndarray
    radii: np.ndarray
    distance_penalty: float = 0.0

    @property
    def are_tied(self) -> bool:
        return len(self.radii) < len(self.centres)


@dataclass(frozen=True, eq=False)
class Slice:
    """The paths that keep all but `sources` as they are, and stay within `balls` if given."""

    sources: np.ndarray
    balls: Balls | None = None

    def lattice(
        self, signal: Signal, parameters: Parameters, states: np.ndarray
    ) -> ExactLattice | BallLattice:
        """Return the posterior within the slice."""
        errors, added_variance = signal.X, None
        if len(self.sources) < states.shape[1]:
            errors, added_variance = subtract_others(
                Tables(parameters), signal.X, states, self.sources
            )
        own, balls = Tables(parameters, self.sources), self.balls
        if balls is None:
            return ExactLattice(own, errors, signal.restarts, added_variance)
        return BallLattice(
            ball_members(own, int(balls.radii.max())),
            errors,
            signal.restarts,
            added_variance,
            balls.centres,
            balls.bounds,
            balls.radii,
            balls.distance_penalty,
        )

    def update(
        self, signal: Signal, parameters: Parameters, states: np.ndarray, rng: np.random.Generator
    ) -> float:
        """Redraw `states` in place, and return the share of the steps that changed."""
        drawn = self.lattice(signal, parameters, states).sample(rng)
        return assign_states(states, self.sources, drawn)


def untied_ball(
    n_states: np.ndarray,
    states: np.ndarray,
    radii: np.ndarray,
    distance_penalty: float,
    rng: np.random.Generator,
) -> Slice:
    """Draw a centre near each step's states. The radii must not depend on the states."""
    ball = _ball(tuple(n_states.tolist()), int(radii.max()), distance_penalty)
    centres = ball.draw_centres(states, rng)
    for radius in range(radii.min(), radii.max()):
        steps = radii == radius
        centres[steps] = ball.draw_centres(states[steps], rng, radius)
    balls = Balls(centres, np.arange(len(states) + 1), radii, distance_penalty)
    return Slice(np.arange(len(n_states)), balls)


def tied_ball(
    n_states: np.ndarray,
    states: np.ndarray,
    bounds: np.ndarray,
    radius: int,
    distance_penalty: float,
    rng: np.random.Generator,
) -> Slice:
    """Draw one shift for each block's whole path. The blocks must not depend on the states."""
    origins = np.zeros((len(bounds) - 1, len(n_states)), dtype=STATE_DTYPE)
    shifts = _ball(tuple(n_states.tolist()), radius, distance_penalty).draw_centres(origins, rng)
    centres = shift_blocks(states, bounds, shifts, n_states)
    balls = Balls(centres, bounds, np.full(len(origins), radius), distance_penalty)
    return Slice(np.arange(len(n_states)), balls)


def tied_subset(sources: np.ndarray, states: np.ndarray, bounds: np.ndarray) -> Slice:
    """Allow any shift of these sources in each block: a ball so large that it needs no centre."""
    centres = states.take(sources, axis=1)
    return Slice(sources, Balls(centres, bounds, np.full(len(bounds) - 1, len(sources))))
