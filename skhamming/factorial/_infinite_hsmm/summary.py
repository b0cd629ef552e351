"""From the chains' draws to sources that have an order, and states that mean the same in all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.infinite_hsmm.path_prior import GRID_SHAPE
from skhamming._mcmc.compact import Runs
from skhamming._mcmc.sampler import Draw
from skhamming.factorial._consensus import Consensus, nearest_states
from skhamming.factorial._infinite_hsmm.constant import Noise
from skhamming.factorial._infinite_hsmm.model import Problem, Settings
from skhamming.factorial._infinite_hsmm.state import SourceSet
from skhamming.factorial._source import Source

DIMS = {
    "n_states": ("source",),
    "levels": ("source", "state", "feature"),
    "mean_power": ("source", "feature"),
    "offset": ("feature",),
    "noise_std": ("feature",),
    "states": ("step", "source"),
}


def _by_size(levels: np.ndarray) -> np.ndarray:
    """Return one source's visited levels, smallest first; the others are NaN in a draw."""
    visited = levels[~np.isnan(levels[:, 0])]
    return visited[np.argsort(np.abs(visited).sum(axis=1), kind="stable")]


class Summary:
    """The consensus sources, in units of the data's scale, and every draw aligned with them."""

    def __init__(self, draws: Sequence[Sequence[Draw]], consensus: Consensus) -> None:
        self.draws = draws
        kept = [index for index, draw in enumerate(draws[0]) if "sources" in draw]
        # A source that most draws lack would contribute a median of nothing.
        found = [consensus.positions[chain][kept] >= 0 for chain in consensus.chains]
        known = np.mean(found, axis=(0, 1)) > 0.5
        self.consensus = replace(
            consensus,
            probabilities=consensus.probabilities[known],
            energies=consensus.energies[known],
            positions=[positions[:, known] for positions in consensus.positions],
        )
        self.levels = [self._typical_levels(source) for source in range(known.sum())]
        self.paths = [
            [self._aligned_paths(chain, index) for index in kept] for chain in range(len(draws))
        ]
        self._kept = kept

    def _typical_levels(self, source: int) -> np.ndarray:
        """Return the median levels over the draws in which a source has its likeliest size."""
        found = [
            _by_size(self.draws[chain][draw]["levels"][index])
            for chain, draw, index in self.consensus.appearances(source)
        ]
        n_states = np.bincount([len(levels) for levels in found]).argmax()
        return np.median([levels for levels in found if len(levels) == n_states], axis=0)

    def _aligned_paths(self, chain: int, draw: int) -> SourceSet:
        """Return a draw in the consensus sources' order and states; absent sources are off.

        Each state's level is the draw's own mean while in it, so the draw's energies are kept.
        """
        drawn: SourceSet = self.draws[chain][draw]["sources"]
        lengths, parts = np.diff(drawn.edges), []
        for index, levels in zip(self.consensus.positions[chain][draw], self.levels, strict=True):
            path = np.zeros(drawn.paths.shape[1], STATE_DTYPE)
            if index >= 0:
                own_path, own_levels = drawn.part(index)
                path, levels = nearest_states(own_levels, levels)[own_path], levels.copy()
                for state in np.unique(path):
                    weights = lengths * (path == state)
                    levels[state] = weights @ own_levels[own_path] / weights.sum()
            parts.append((path, levels))
        return drawn.replace(range(len(drawn)), parts)

    def public_draws(self, floor: np.ndarray, scale: np.ndarray) -> list[list[Draw]]:
        """Return the draws for a Posterior, in the units of the data."""
        chains = [
            [self._public_draw(chain, draw, floor, scale) for draw in range(len(draws))]
            for chain, draws in enumerate(self.draws)
        ]
        for draws, paths in zip(chains, self.paths, strict=True):
            for index, sources in zip(self._kept, paths, strict=True):
                draws[index]["states"] = Runs.encode(sources.states())
        return chains

    def _public_draw(self, chain: int, index: int, floor: np.ndarray, scale: np.ndarray) -> Draw:
        draw = self.draws[chain][index]
        levels = self.consensus.align(chain, index, draw["levels"], np.nan)
        order = np.argsort(np.abs(levels).sum(axis=2), axis=1, kind="stable")  # NaN goes last
        public = {
            "log_joint": draw["log_joint"],
            "n_components": draw["n_components"],
            "n_states": (~np.isnan(levels[:, :, 0])).sum(axis=1),
            "levels": np.take_along_axis(levels, order[:, :, None], axis=1) * scale,
            "mean_power": self.consensus.align(chain, index, draw["mean_power"]) * scale,
        }
        if "offset" in draw:
            public["offset"] = floor + draw["offset"] * scale
            public["noise_std"] = np.sqrt(draw["variance"]) * scale
        else:
            public["looseness"] = draw["looseness"]
        return public

    def median(self, name: str) -> np.ndarray:
        """Return a variable's median over the best-supported chains."""
        draws = [draw for chain in self.consensus.chains for draw in self.draws[chain]]
        return np.median([draw[name] for draw in draws], axis=0)

    def noise(self, settings: Settings) -> Noise:
        """Return the median offset and variance, or under drift the readings' own noise."""
        if settings.drifts:
            return Noise(np.zeros_like(settings.floor), settings.noise_std**2)
        return Noise(self.median("offset"), self.median("variance"))

    def describe(self, source: int, problem: Problem, noise: Noise) -> tuple[Source, np.ndarray]:
        """Return a source and its history, from the best draw that has its path."""
        _, chain, index = max(
            (self.draws[chain][draw]["log_joint"], chain, index)
            for chain in self.consensus.chains
            for index, draw in enumerate(self._kept)
            if self.consensus.positions[chain][draw, source] >= 0
        )
        sources, prior = self.paths[chain][index], problem.settings.prior
        blocks, levels = problem.blocks_for(sources, noise, 1.0), self.levels[source]
        kernel = problem.settings.sweeper([blocks], [0], prior.paths())
        kernel.load(sources.on(blocks.edges), 0, np.random.default_rng(0))
        history, counts, logs = kernel.summarise(source)
        weights, scale = softmax(logs, axis=1).reshape(-1, *GRID_SHAPE), problem.settings.scale
        jumps = counts + prior.jump_weight * (1 - np.eye(len(levels)))
        description = Source(
            levels * scale if len(scale) > 1 else levels[:, 0] * scale,
            durations=1 + np.exp(weights.sum(axis=1) @ np.log(prior.duration_means)),
            duration_shapes=_median_shapes(weights.sum(axis=2), prior.duration_shapes),
            jumps=jumps / jumps.sum(axis=1, keepdims=True),
            probability=self.consensus.probabilities[source],
        )
        return description, history


def _median_shapes(weights: np.ndarray, shapes: tuple[int, ...]) -> np.ndarray:
    return np.array(shapes)[(weights.cumsum(axis=1) < 0.45).sum(axis=1)]


def state_probabilities(draws: Sequence[SourceSet]) -> np.ndarray:
    """Return the share of aligned draws in each state, as (n_steps, n_sources, n_states)."""
    n_states = draws[0].n_states.max(initial=1)
    edges = np.unique(np.concatenate([draw.edges for draw in draws]))
    counts = np.zeros((len(draws[0]), len(edges) - 1, n_states))
    for draw in draws:
        counts += draw.on(edges).paths[:, :, None] == np.arange(n_states)
    return np.repeat(counts.transpose(1, 0, 2) / len(draws), np.diff(edges), axis=0)
