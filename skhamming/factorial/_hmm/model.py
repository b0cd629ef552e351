"""The additive factorial hidden Markov model: its readings and its parameters."""

from dataclasses import dataclass

import numpy as np

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.hmm.additive import sum_table
from skhamming._kernels.hmm.exact_ffbs import ExactLattice
from skhamming._kernels.hmm.tables import Path, Tables
from skhamming._sequence.changepoints import detect_changepoints, jump_threshold, step_noise
from skhamming._sequence.markov import simulate_path


@dataclass(frozen=True, eq=False)
class Signal:
    """Readings, with what the moves derive from them."""

    X: np.ndarray
    restarts: np.ndarray  # uint8: 1 at the first step of each sequence
    jumps: np.ndarray  # the steps at which the readings jump

    @classmethod
    def of(cls, X: np.ndarray, bounds: np.ndarray | None = None) -> "Signal":
        restarts = np.zeros(len(X), dtype=np.uint8)
        restarts[0 if bounds is None else bounds[:-1]] = 1
        # Neither outliers nor many sources, which widen the spread, may hide small jumps.
        usual = np.clip(X, *np.quantile(np.nan_to_num(X), [0.01, 0.99], axis=0))
        threshold = np.maximum(jump_threshold(usual) / 4, 5 * step_noise(X))
        return cls(np.ascontiguousarray(X), restarts, detect_changepoints(X, threshold))

    def window(self, length: int, rng: np.random.Generator) -> "Signal":
        """Return a stretch around a random jump, or everything if it would lack a feature."""
        middle = rng.choice(self.jumps) if self.jumps.size else 0
        first = int(np.clip(middle - length // 2, 0, len(self.X) - length))
        X, restarts = self.X[first : first + length], self.restarts[first : first + length]
        if np.isnan(X).all(axis=0).any():
            return self
        return Signal.of(X, np.r_[0, np.flatnonzero(restarts), length])

    def draw_blocks(self, rng: np.random.Generator) -> np.ndarray:
        """Return the bounds of blocks, cut at the jumps and at a few random steps."""
        n_steps, cuts = len(self.X), np.append(self.restarts.view(bool), True)
        cuts[self.jumps] = cuts[rng.integers(n_steps, size=1 + n_steps // 100)] = True
        return cuts.nonzero()[0]


@dataclass(frozen=True, eq=False)
class Parameters:
    """One value of every parameter. Tables are padded to the most states, and never changed."""

    n_states: np.ndarray  # (n_sources,)
    levels: np.ndarray  # (n_sources, most states, n_features)
    variances: np.ndarray  # like levels: what each state adds to the noise variance
    transitions: np.ndarray  # (n_sources, most states, most states)
    start: np.ndarray  # (n_sources, most states)
    offset: np.ndarray  # (n_features,)
    noise_variance: np.ndarray  # (n_features,)
    degrees_of_freedom: float  # inf for Gaussian noise

    @property
    def valid(self) -> np.ndarray:
        """Which entries of (n_sources, most states) are states, not padding."""
        return np.arange(self.start.shape[1]) < self.n_states[:, None]

    def mean(self, states: np.ndarray) -> np.ndarray:
        """Return the expected readings."""
        return sum_table(self.levels, states) + self.offset

    def variance(self, states: np.ndarray) -> np.ndarray:
        """Return the readings' variances, or squared scales for Student-t noise."""
        if self.variances.any():
            return sum_table(self.variances, states) + self.noise_variance
        return np.broadcast_to(self.noise_variance, (len(states), len(self.offset)))

    def draw_states(self, n_steps: int, rng: np.random.Generator) -> np.ndarray:
        """Simulate the states of one sequence."""
        chains = zip(self.start, self.transitions, strict=True)
        paths = [simulate_path(start, matrix, n_steps, rng) for start, matrix in chains]
        return np.ascontiguousarray(np.transpose(paths), dtype=STATE_DTYPE)

    def draw_readings(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Simulate the readings of these states."""
        mean, degrees = self.mean(states), self.degrees_of_freedom
        if degrees == np.inf:
            return rng.normal(mean, np.sqrt(self.variance(states)))
        return mean + np.sqrt(self.variance(states)) * rng.standard_t(degrees, mean.shape)

    def posterior(self, signal: Signal) -> ExactLattice:
        """Return the exact posterior over the states."""
        return ExactLattice(Tables(self), signal.X, signal.restarts)

    def path(self, signal: Signal, states: np.ndarray) -> Path:
        """Return the states' runs and counts."""
        return Path(signal.X, signal.restarts, states, self.start.shape[1])

    def impossible_sources(self, signal: Signal, states: np.ndarray) -> np.ndarray:
        """Return the sources whose paths cross a structural zero."""
        return np.flatnonzero(self.path(signal, states).log_prior(Tables(self)) == -np.inf)
