"""The data and priors of a fit, in units of each feature's range, and one chain's state."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtrs

from skhamming._kernels.infinite_hmm.buffet import JointRuns, factor_levels, sum_levels

FIXED = 1e-18  # the prior variance of an offset that is given


class PathPrior(NamedTuple):
    """The paper's alpha, gamma, beta_0 and beta, in the kernels' order."""

    concentration: float
    entry: float
    to_off: float
    to_active: float

    def dirichlet(self, n_states: int) -> np.ndarray:
        """Return the pseudo-counts of the transitions, with none for staying off."""
        counts = np.full((n_states, n_states), self.to_active, dtype=float)
        counts[:, 0] = self.to_off
        counts[0] = [0] + [self.entry] * (n_states - 1)
        return counts


@dataclass(frozen=True, eq=False)
class Model:
    """What every chain is given.

    Attributes
    ----------
    readings : ndarray of shape (n_steps, n_features)
        Less `centre`, which is the offset's prior mean, and divided by `scale`.
    restarts : ndarray of uint8
        1 at the first step of each sequence.
    path_prior : ndarray of shape (4,)
        A `PathPrior`.
    level_prior : ndarray of shape (n_features, 4)
        The levels' mean, their variance around the shared mean of their state, the variance of
        that shared mean, and the offset's variance.
    noise : ndarray of shape (n_features,)
        The noise variance or, if it is learned, the scale of its inverse-gamma(1) prior, which
        is cut off below `least_noise`.
    n_states : int or None
        None if inferred, with 2 + Poisson(`state_rate`) as its prior.
    positive : bool
        Whether the prior is conditioned on no state in use having a negative level.
    """

    readings: np.ndarray
    restarts: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    path_prior: np.ndarray
    level_prior: np.ndarray
    noise: np.ndarray
    least_noise: np.ndarray | None
    n_states: int | None
    state_rate: float
    max_states: int
    max_components: int
    block_size: int | None
    positive: bool

    @property
    def n_steps(self) -> int:
        return len(self.readings)

    @property
    def mean_n_sources(self) -> float:
        """The prior mean of the number of sources: alpha times a harmonic number."""
        return float(self.path_prior[0] * np.sum(1 / np.arange(1, self.n_steps + 1)))

    @property
    def learns_offset(self) -> bool:
        return bool(self.level_prior[0, -1] > FIXED)

    @property
    def log_jacobian(self) -> float:
        """What turns a log density of `readings` into one of the readings as they were given."""
        return float(-count_and_square(self.readings)[0] @ np.log(self.scale))

    @property
    def share(self) -> float:
        """Each source's share of the concentration, in the finite model."""
        return float(self.path_prior[0] / self.max_components)

    @property
    def bounds(self) -> np.ndarray:
        """The first step of each sequence, and then the number of steps."""
        return np.append(np.flatnonzero(self.restarts), self.n_steps)

    def dirichlet(self, n_states: int) -> np.ndarray:
        return PathPrior(*self.path_prior).dirichlet(n_states)

    def log_noise_terms(self, noise: np.ndarray) -> float:
        """Return the noise's log prior plus the log-likelihood of readings with mean zero."""
        n_readings, squares = count_and_square(self.readings)
        total = -0.5 * (n_readings * np.log(2 * np.pi * noise) + squares / noise)
        if self.least_noise is not None:
            total += np.log(self.noise) - 2 * np.log(noise) - self.noise / noise
        return float(total.sum())


def count_and_square(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each feature's number of readings, and their sum of squares."""
    squares = np.einsum("td,td->d", values, values)
    if not np.isnan(squares).any():
        return np.full(values.shape[1], len(values)), squares
    return (~np.isnan(values)).sum(axis=0), np.nansum(values**2, axis=0)


@dataclass(eq=False)
class State:
    """The sources that are ever on, in no particular order, and the parameters."""

    states: np.ndarray  # (n_sources, n_steps)
    n_states: int
    noise: np.ndarray  # (n_features,) variances
    offset: np.ndarray  # (n_features,)
    levels: np.ndarray  # (n_sources, n_states, n_features); state 0 is zero
    transitions: np.ndarray  # (n_sources, n_states, n_states)

    def arrays(self) -> tuple[Any, ...]:
        """Return the fields in order, as the compiled chain takes them."""
        return self.states, self.n_states, self.noise, self.offset, self.levels, self.transitions

    def runs(self, model: Model) -> JointRuns:
        return JointRuns(self.states, self.n_states, model.readings, model.restarts)

    def add(self, path: np.ndarray, levels: np.ndarray, transitions: np.ndarray) -> None:
        """Append a source."""
        self.states = np.concatenate([self.states, path[None]])
        self.levels = np.concatenate([self.levels, levels[None]])
        self.transitions = np.concatenate([self.transitions, transitions[None]])

    def keep(self, kept: np.ndarray) -> None:
        """Drop the sources that this mask leaves out."""
        self.states, self.levels = self.states[kept], self.levels[kept]
        self.transitions = self.transitions[kept]

    def residual(self, model: Model) -> np.ndarray:
        return model.readings - self.offset - sum_levels(self.states, self.levels)


class LevelPosterior:
    """The joint Gaussian posterior of the offset and all levels. It overwrites its moments."""

    def __init__(
        self, gram: np.ndarray, products: np.ndarray, n_states: int, noise: np.ndarray, model: Model
    ) -> None:
        self.n_states = n_states
        self.log_fit = factor_levels(gram, products, n_states, model.level_prior, noise)
        self._factors, self._whitened = gram, products

    def _solve(self, whitened: np.ndarray) -> np.ndarray:
        pairs = zip(self._factors, whitened, strict=True)
        return np.array([dtrtrs(factor.T, vector, lower=0)[0] for factor, vector in pairs])

    def mean(self) -> np.ndarray:
        """Return the mean, (n_features, n_coordinates)."""
        return self._solve(self._whitened)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self._solve(self._whitened + rng.standard_normal(self._whitened.shape))

    def covariance(self) -> np.ndarray:
        roots = self._solve(np.broadcast_to(np.eye(self._factors.shape[1]), self._factors.shape))
        return np.ascontiguousarray(roots @ roots.transpose(0, 2, 1))

    def unpack(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split coordinates into the offset and (n_sources, n_states, n_features) levels."""
        n_features, size = coordinates.shape
        levels = np.zeros(((size - 1) // (self.n_states - 1), self.n_states, n_features))
        levels[:, 1:] = coordinates[:, 1:].T.reshape(levels[:, 1:].shape)
        return coordinates[:, 0].copy(), levels
