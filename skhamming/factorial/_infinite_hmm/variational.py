"""Structured variational inference in the finite model with `max_components` sources.

The approximation has one Markov chain per source, one Gaussian for all levels, and Dirichlet
transitions. The last two are always optimal given the first, and the bound is then the collapsed
log joint at the expected statistics, plus the paths' entropy. A learned noise is set to its best
value. Every update maximises the bound over one factor, so it never falls.
"""

from itertools import pairwise

import numpy as np
from scipy.special import digamma

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.infinite_hmm.births import propose_source
from skhamming._kernels.infinite_hmm.buffet import JointRuns, log_path_weight
from skhamming._kernels.infinite_hmm.chain import draw_transitions
from skhamming._mcmc.sampler import Draw, Sampler
from skhamming._sequence.markov_chain import MarkovChain
from skhamming.factorial._infinite_hmm.model import LevelPosterior, Model, State, count_and_square
from skhamming.factorial._infinite_hmm.sampler import BlockedSampler, describe, loaded_chain

N_START_SWEEPS = 60
TINY = 1e-100  # keeps every probability's logarithm finite
TOLERANCE = 1e-5  # gain per step and pass below which the bound has converged
LEAST_STEPS_ON = 1e-3  # a source expected to be on for less is no longer updated


def expected_transitions(counts: np.ndarray, model: Model) -> np.ndarray:
    """Return exp E[log transitions] of one source. Its rows sum to less than one."""
    total = counts + model.dirichlet(len(counts))
    total[0, 0] = 0
    logs = digamma(np.maximum(total, TINY)) - digamma(total.sum(axis=1, keepdims=True))
    stay, go = counts[0, 0] + 1, counts[0, 1:].sum() + model.share
    logs[0] += digamma(go)
    logs[0, 0] = digamma(stay)
    logs[0] -= digamma(stay + go)
    return np.maximum(np.exp(logs), TINY)


def smooth(log_likelihood: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return one sequence's state probabilities, expected transition counts and entropy."""
    chain = MarkovChain(matrix[0], matrix)
    smoothed, filtered = chain.smooth(log_likelihood), chain.filter(log_likelihood)[:-1]
    counts = matrix * (filtered.T @ (smoothed[1:] / (filtered @ matrix)))
    counts[0] += smoothed[0]
    expected = np.vdot(smoothed, log_likelihood) + np.vdot(counts, np.log(matrix))
    return smoothed, counts, chain.log_evidence(log_likelihood) - expected


class Approximation:
    """The variational factors.

    Attributes
    ----------
    design : ndarray of shape (n_coordinates, n_steps)
        The expected indicators of the active states, after a row of ones for the offset.
    counts, entropies : ndarray
        Each source's expected transition counts, and the entropy of its path.
    """

    def __init__(self, start: State, model: Model) -> None:
        """Be sure of the paths of `start`; the sources that it lacks are always off."""
        self.n_states, self.noise = start.n_states, start.noise
        states = np.zeros((model.max_components, model.n_steps), dtype=STATE_DTYPE)
        states[: len(start.states)] = start.states
        indicators = states[:, None] == np.arange(1, self.n_states)[:, None]
        self.design = np.vstack([np.ones(model.n_steps), indicators.reshape(-1, model.n_steps)])
        self.counts = JointRuns(states, self.n_states, model.readings, model.restarts).counts()
        self.entropies = np.zeros(len(states))

    def rows(self, source: int) -> slice:
        return slice(1 + source * (self.n_states - 1), 1 + (source + 1) * (self.n_states - 1))

    def live_sources(self) -> np.ndarray:
        return np.flatnonzero(self.counts[:, :, 1:].sum(axis=(1, 2)) > LEAST_STEPS_ON)

    def moments(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return each feature's expected Z'Z and Z'x."""
        size = len(self.design)
        owner = (np.arange(size) - 1) // (self.n_states - 1)
        gram = np.empty((len(self.noise), size, size))
        for matrix, present in zip(gram, ~np.isnan(model.readings.T), strict=True):
            design = self.design if present.all() else self.design[:, present]
            # Sources are independent, but one source's states exclude each other.
            matrix[:] = (design @ design.T) * (owner[:, None] != owner) + np.diag(
                design.sum(axis=1)
            )
        return gram, np.ascontiguousarray((self.design @ np.nan_to_num(model.readings)).T)

    def levels(self, model: Model) -> LevelPosterior:
        return LevelPosterior(*self.moments(model), self.n_states, self.noise, model)

    def bound(self, levels: LevelPosterior, model: Model) -> float:
        """Return the lower bound, where `levels` is up to date."""
        paths = log_path_weight(self.counts, model.path_prior, model.share) + self.entropies.sum()
        return levels.log_fit + model.log_noise_terms(self.noise) + paths

    def log_likelihood(
        self, source: int, mean: np.ndarray, second: np.ndarray, model: Model
    ) -> np.ndarray:
        """Return each state's expected log-likelihood over that of off, (n_steps, n_states).

        `mean` and `second` are the levels' first and second moments in each feature.
        """
        rows = self.rows(source)
        result = np.zeros((model.n_steps, self.n_states))
        for feature, readings in enumerate(model.readings.T):
            overlap = second[feature, rows].copy()
            own = overlap[:, rows].diagonal()[:, None].copy()
            overlap[:, rows] = 0
            gain = mean[feature, rows, None] * readings - overlap @ self.design - own / 2
            gain[:, np.isnan(readings)] = 0
            result[:, 1:] += gain.T / self.noise[feature]
        return result

    def set_path(
        self, source: int, log_likelihood: np.ndarray, matrix: np.ndarray, model: Model
    ) -> None:
        """Make one source's factor the Markov chain with these weights."""
        self.counts[source], self.entropies[source] = 0, 0
        for start, stop in pairwise(model.bounds):
            smoothed, counts, entropy = smooth(log_likelihood[start:stop], matrix)
            # Subnormal numbers would slow every product with the design.
            self.design[self.rows(source), start:stop] = (smoothed * (smoothed > 1e-30)).T[1:]
            self.counts[source] += counts
            self.entropies[source] += entropy

    def improve(self, levels: LevelPosterior, model: Model) -> LevelPosterior:
        """Update every path and the noise, and return the levels that then are best."""
        mean, second = _two_moments(levels)
        for source in self.live_sources().tolist():
            matrix = expected_transitions(self.counts[source], model)
            self.set_path(source, self.log_likelihood(source, mean, second, model), matrix, model)
        gram, products = self.moments(model)
        if model.least_noise is not None:
            n_readings, squares = count_and_square(model.readings)
            squares = squares + (gram * second).sum(axis=(1, 2)) - 2 * (mean * products).sum(axis=1)
            best = (squares + 2 * model.noise) / (n_readings + 4)
            self.noise = np.maximum(best, model.least_noise)
        return self._prune(gram, products, model)

    def _prune(self, gram: np.ndarray, products: np.ndarray, model: Model) -> LevelPosterior:
        """Switch off each source without which the bound is higher, once the levels are refitted.

        Updating one factor at a time never finds that, since the other levels lean on the source.
        """

        def refit(gram: np.ndarray, products: np.ndarray) -> LevelPosterior:
            return LevelPosterior(gram.copy(), products.copy(), self.n_states, self.noise, model)

        best = refit(gram, products)
        off = np.zeros((1, self.n_states, self.n_states))
        off[0, 0, 0] = model.n_steps
        off_weight = log_path_weight(off, model.path_prior, model.share)
        for source in self.live_sources().tolist():
            kept = np.ones(len(self.design))
            kept[self.rows(source)] = 0
            without = (gram * kept * kept[:, None], products * kept)
            levels = refit(*without)
            weight = log_path_weight(self.counts[source, None], model.path_prior, model.share)
            if levels.log_fit + off_weight > best.log_fit + weight + self.entropies[source]:
                self.design[self.rows(source)], self.entropies[source] = 0, 0
                self.counts[source], best, (gram, products) = off[0], levels, without
        return best

    def draw(self, levels: LevelPosterior, model: Model, rng: np.random.Generator) -> State:
        """Draw from the approximation, and keep the sources that are ever on."""
        mean, second = _two_moments(levels)
        states = np.zeros((len(self.counts), model.n_steps), dtype=STATE_DTYPE)
        for source in self.live_sources().tolist():
            matrix = expected_transitions(self.counts[source], model)
            chain = MarkovChain(matrix[0], matrix)
            weights = self.log_likelihood(source, mean, second, model)
            for start, stop in pairwise(model.bounds):
                states[source, start:stop] = chain.draw_path(weights[start:stop], rng)[0]
        on = states.any(axis=1)
        offset, drawn = levels.unpack(levels.draw(rng))
        transitions = draw_transitions(self.counts[on], model.path_prior, model.share, rng)
        return State(states[on], self.n_states, self.noise, offset, drawn[on], transitions)


def _two_moments(levels: LevelPosterior) -> tuple[np.ndarray, np.ndarray]:
    mean = levels.mean()
    return mean, levels.covariance() + mean[:, :, None] * mean[:, None, :]


class VariationalSampler(Sampler[Model]):
    """Climbs the bound, a pass per sweep of the warm-up, and then draws from the approximation."""

    approximation: Approximation
    bounds: list[float]

    def start(self) -> None:
        """Start from a short run of the blocked sampler, and offer what is left to new sources."""
        sampler = BlockedSampler(self.problem, self.rng)
        sampler.start()
        sampler.warm_up(np.arange(N_START_SWEEPS) / N_START_SWEEPS)
        self._approximate(sampler.state)

    def start_from(self, paths: np.ndarray, n_states: int) -> None:
        """Start from the paths of an earlier fit."""
        sampler = BlockedSampler(self.problem, self.rng)
        sampler.start_from(paths, n_states)
        with sampler.borrowed() as chain:
            sampler.update_noise(chain, None)
        self._approximate(sampler.state)

    def _approximate(self, state: State) -> None:
        model = self.problem
        self.approximation = factors = Approximation(state, model)
        residual = state.residual(model)
        for source in range(len(state.states), model.max_components):
            levels, matrix = propose_source(loaded_chain(self, state), residual)
            gains = (residual[:, None] - levels / 2) * levels / state.noise
            factors.set_path(source, np.nansum(gains, axis=2), matrix, model)
            residual -= factors.design[factors.rows(source)].T @ levels[1:]
        self.bounds = [factors.bound(self._levels(), model)]

    @property
    def converged(self) -> bool:
        gain = self.bounds[-1] - self.bounds[-2] if len(self.bounds) > 1 else np.inf
        return gain < TOLERANCE * len(self.approximation.design[0])

    def _levels(self) -> LevelPosterior:
        if "levels" not in self.scratch:
            self.scratch["levels"] = self.approximation.levels(self.problem)
        return self.scratch["levels"]

    def step(self, warmup: float | None) -> None:
        if warmup is not None and not self.converged:
            self.scratch["levels"] = self.approximation.improve(self._levels(), self.problem)
            self.bounds.append(self.approximation.bound(self._levels(), self.problem))

    def record(self, keep_large: bool) -> Draw:
        state = self.approximation.draw(self._levels(), self.problem, self.rng)
        return describe(self, state, keep_large)
