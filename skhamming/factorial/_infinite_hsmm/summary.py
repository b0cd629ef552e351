"""From the chains' draws to sources that have an order, and states that mean the same in all."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import softmax

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.infinite_hsmm.path_prior import GRID_SHAPE
from skhamming._mcmc.monte_carlo import MonteCarloError
from skhamming._mcmc.sampler import Draw
from skhamming.factorial._consensus import Consensus
from skhamming.factorial._infinite_hsmm.constant import Noise
from skhamming.factorial._infinite_hsmm.model import Problem, Settings
from skhamming.factorial._infinite_hsmm.state import SourceSet
from skhamming.factorial._replication import consensus_error
from skhamming.factorial._source import Source

DIMS = {
    "n_states": ("source",),
    "levels": ("source", "state", "feature"),
    "mean_power": ("source", "feature"),
    "offset": ("feature",),
    "noise_std": ("feature",),
    "states": ("step", "source"),
}
# The blocks and state probabilities of a list of draws, by its first: all of a fit's sequences
# read the same list.
_TALLIES: WeakKeyDictionary[SourceSet, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()


class Summary:
    """The consensus sources, in units of the data's scale, and every draw aligned with them."""

    def __init__(self, draws: Sequence[list[Draw]], consensus: Consensus) -> None:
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
        self._kept, self._own_levels = kept, self._aligned("levels")
        self._occupancy = self._aligned("occupancy")
        visited = self._occupancy > 0
        visited[..., 0] = visited.any(axis=-1)
        self._n_states = visited.sum(axis=-1)
        levels = np.where(visited[..., None], self._own_levels, np.nan)
        order = np.argsort(np.abs(levels).sum(axis=-1), kind="stable")  # NaN goes last
        self._sorted_levels = np.take_along_axis(levels, order[..., None], axis=-2)
        self.levels = [self._typical_levels(source) for source in range(known.sum())]
        self.paths = [self._aligned_paths(chain) for chain in range(len(draws))]

    def _aligned(self, name: str) -> np.ndarray:
        """Return a variable as (chain, draw, consensus source, ...); zero for an absent source."""
        values = [draw[name] for chain in self.draws for draw in chain]
        positions = np.array(self.consensus.positions)
        firsts = np.cumsum([1, *map(len, values[:-1])]).reshape(*positions.shape[:2], 1)
        rows = np.concatenate([np.zeros((1, *values[0].shape[1:])), *values])
        return rows[np.where(positions < 0, 0, firsts + positions)]

    def _typical_levels(self, source: int) -> np.ndarray:
        """Return the median levels over the draws in which a source has its likeliest size."""
        at = self.consensus.chains, slice(None), source
        sizes = self._n_states[at]
        n_states = np.bincount(sizes[sizes > 0]).argmax()
        return np.median(self._sorted_levels[at][sizes == n_states, :n_states], axis=0)

    def _aligned_paths(self, chain: int) -> list[SourceSet]:
        """Return a chain's draws in the consensus sources' order and states; absent ones are off.

        Each state's level is the draw's own mean while in it, so the draw's energies are kept.
        """
        own, occupancy = self._own_levels[chain, self._kept], self._occupancy[chain, self._kept]
        labels, levels = np.zeros(occupancy.shape, STATE_DTYPE), np.zeros_like(own)
        for source, typical in enumerate(self.levels):
            gaps = own[:, source, 1:, None] - typical[1:]
            labels[:, source, 1:] = 1 + np.square(gaps).sum(axis=-1).argmin(axis=-1)
            levels[:, source, : len(typical)] = typical
        shares = (labels[..., None, :] == np.arange(own.shape[2])[:, None]) * occupancy[:, :, None]
        totals = shares.sum(axis=-1, keepdims=True)
        np.divide(shares @ own, totals, out=levels, where=totals > 0)
        n_states, aligned = np.array([len(typical) for typical in self.levels], np.int64), []
        for row, index in enumerate(self._kept):
            drawn = self.draws[chain][index]["sources"]
            paths = self.consensus.align(chain, index, drawn.paths)
            paths = labels[row, np.arange(len(paths))[:, None], paths]
            aligned.append(SourceSet(drawn.edges, paths, levels[row], n_states))
        return aligned

    def public_draws(self, floor: np.ndarray, scale: np.ndarray) -> list[list[Draw]]:
        """Return the draws for a Posterior, in the units of the data."""
        levels = self._sorted_levels * scale
        mean_power = (self._occupancy[..., None] * self._own_levels).sum(axis=-2) * scale

        def public(chain: int, index: int, draw: Draw) -> Draw:
            values = {
                "log_joint": draw["log_joint"],
                "n_components": draw["n_components"],
                "n_states": self._n_states[chain, index],
                "levels": levels[chain, index],
                "mean_power": mean_power[chain, index],
            }
            if "offset" not in draw:
                return values | {"looseness": draw["looseness"]}
            offset, noise_std = floor + draw["offset"] * scale, np.sqrt(draw["variance"]) * scale
            return values | {"offset": offset, "noise_std": noise_std}

        chains = [
            [public(chain, index, draw) for index, draw in enumerate(draws)]
            for chain, draws in enumerate(self.draws)
        ]
        for draws, paths in zip(chains, self.paths, strict=True):
            for index, sources in zip(self._kept, paths, strict=True):
                draws[index]["states"] = sources.runs()
        return chains

    def error(
        self, steps: np.ndarray, readings: np.ndarray, scale: np.ndarray, names: Sequence[str]
    ) -> MonteCarloError:
        """Return the share of the energy at these steps that another seed would move."""
        edges = [draws[index]["sources"].edges for draws in self.draws for index in self._kept]
        # Steps between which no draw switches count together.
        blocks = np.unique(np.concatenate(edges)).searchsorted(steps, "right")
        _, firsts, counts = np.unique(blocks, return_index=True, return_counts=True)
        starts, weights = np.append(steps[firsts], len(readings)), counts[:, None] * scale

        def contributions(draw: Draw) -> np.ndarray:
            return draw["sources"].on(starts).contributions() * weights

        totals = np.add.reduceat(readings[steps], firsts)
        return consensus_error(
            self.draws, "sources", contributions, self.consensus, names, totals, from_leader=True
        )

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


def state_probabilities(draws: Sequence[SourceSet], start: int, stop: int) -> np.ndarray:
    """Return the share of aligned draws in each state, as (step in a range, source, state)."""
    if (tally := _TALLIES.get(draws[0])) is None:
        n_states = draws[0].n_states.max(initial=1)
        edges = np.unique(np.concatenate([draw.edges for draw in draws]))
        counts = np.zeros((len(draws[0]), len(edges) - 1, n_states))
        for draw in draws:
            counts += draw.on(edges).paths[:, :, None] == np.arange(n_states)
        tally = _TALLIES[draws[0]] = edges, counts.transpose(1, 0, 2) / len(draws)
    edges, shares = tally
    return shares[edges.searchsorted(np.arange(start, stop), "right") - 1]
