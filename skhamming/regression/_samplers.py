"""What all samplers over subsets share, the paper's block sampler, and exact enumeration."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from skhamming._kernels.ball import Ball, ball_size
from skhamming._kernels.common import raise_if_stopped
from skhamming._kernels.regression.chain import EnumeratedChain, SubsetChain
from skhamming._kernels.regression.subset_moves import (
    average_all_subsets,
    score_all_subsets,
    update_blocks,
)
from skhamming._mcmc.chain import Chain
from skhamming._mcmc.monte_carlo import N_STRETCHES
from skhamming._mcmc.radius import draw_radius
from skhamming._mcmc.sampler import Draw, Sampler
from skhamming.regression._design import chunks
from skhamming.regression._model import Model

NOTHING = np.zeros(0, dtype=np.intp)
SWEEP_WORK = 25_000  # subsets that a sweep scores at least, so that Python's share stays small
BLOCK_WORK = 50  # subsets that could be scored in the time it takes to set up a block
FEATURES_AT_ONCE = 128
MAX_STRETCHED = 2**13  # features up to which every chain, not just a lone one, keeps stretches


@dataclass(frozen=True)
class Problem:
    """A model, and the balls to sample it with. A `lone_chain` is the fit's only one."""

    model: Model
    radii: tuple[int, ...]
    block_size: int
    distance_penalty: float
    lone_chain: bool


@dataclass(frozen=True)
class Estimates:
    """The inclusion probabilities, and the mean coefficients for a response of unit norm.

    `replicates` holds the inclusion probabilities by chain, and by stretch of that chain.
    """

    inclusion: np.ndarray
    coef: np.ndarray
    replicates: np.ndarray


ProblemT = TypeVar("ProblemT", bound=Problem)


class SubsetSampler(Sampler[ProblemT]):
    """A chain whose state is `chosen`, a subset of the design's features, and the `scale`."""

    n_sums: ClassVar[int] = 3  # for each feature: its visits, then the sampler's estimates

    def start(self) -> None:
        self.chosen, self.scale = NOTHING, self.problem.model.scales.first
        self.warming_up = True

    def step(self, warmup: float | None) -> None:
        if warmup is None:
            self.sample(np.zeros(1, dtype=bool), np.zeros(1, dtype=bool))
        else:
            self.warm_up(np.array([warmup]))

    def warm_up(self, progress: np.ndarray) -> None:
        self.sweep(np.zeros(len(progress), dtype=bool))

    def sample(self, kept: np.ndarray, large: np.ndarray) -> list[Draw]:
        # The totals of warm-up stay only if time runs out before any other sweep.
        if self.warming_up and len(kept):
            self.totals.clear()
            self.warming_up = False
        return self.sweep(kept)

    @abstractmethod
    def sweep(self, kept: np.ndarray) -> list[Draw]:
        """Make a sweep for each entry, add its estimates to `sums`, and draw where it is set."""

    def record(self, keep_large: bool) -> Draw:
        return self.run(self.chain(), np.ones(1, dtype=bool), sweeps=False)[0]

    def new_chain(self) -> SubsetChain:
        return SubsetChain(self.problem.model)

    def chain(self) -> Any:
        """Return the compiled chain."""
        if "chain" not in self.scratch:
            self.scratch["chain"] = self.new_chain()
        return self.scratch["chain"]

    def run(self, chain: Any, kept: np.ndarray, sweeps: bool = True) -> list[Draw]:
        """Lend the state to the compiled chain for a run."""
        chain.state = self.chosen, self.scale
        drawn = chain.run(np.ascontiguousarray(kept).view(np.uint8), self.rng, sweeps)
        self.chosen, self.scale = chain.state
        return self.problem.model.describe(*drawn)

    def sums(self, n_sweeps: int = 1) -> tuple[np.ndarray, int]:
        """Return the running sums to add to, and count as many sweeps as they have room for.

        A chain keeps between `N_STRETCHES` and twice as many stretches apart, by joining
        neighbours whenever all are full.
        """
        totals, n_features = self.totals, len(self.problem.model.design)
        if not totals:
            apart = not self.warming_up and (self.problem.lone_chain or n_features <= MAX_STRETCHED)
            totals["sums"] = np.zeros((2 * N_STRETCHES if apart else 1, self.n_sums, n_features))
            totals |= {"n_sweeps": 0, "length": 1 if apart else 2**62}
        sums, stretch = totals["sums"], totals["n_sweeps"] // totals["length"]
        if stretch == len(sums):
            stretch, totals["length"] = N_STRETCHES, 2 * totals["length"]
            sums[:stretch], sums[stretch:] = sums[::2] + sums[1::2], 0
        n_sweeps = min(n_sweeps, (stretch + 1) * totals["length"] - totals["n_sweeps"])
        totals["n_sweeps"] += n_sweeps
        return sums[stretch], n_sweeps

    def stretches(self) -> list[tuple[np.ndarray, int]]:
        """Return the sums and the number of sweeps of the chain, or of each full stretch."""
        length = min(self.totals["length"], self.totals["n_sweeps"])
        return [(sums, length) for sums in self.totals["sums"][: self.totals["n_sweeps"] // length]]

    @classmethod
    @abstractmethod
    def estimate(cls, problem: ProblemT, chains: list[Chain]) -> Estimates:
        """Return the posterior means."""


class BlockSampler(SubsetSampler[Problem]):
    """Titsias and Yau's sampler: a Hamming ball in each block of a random partition."""

    def sweep(self, kept: np.ndarray) -> list[Draw]:
        draws = []
        for keep in kept:
            raise_if_stopped()
            self._update_blocks()
            draws += [self.record(False)] if keep else []
        return draws

    def _draw_ball(self) -> Ball:
        problem = self.problem
        radius = draw_radius(problem.radii, self.rng)
        if radius not in self.scratch:
            self.scratch[radius] = Ball([2] * problem.block_size, radius, problem.distance_penalty)
        return self.scratch[radius]

    def _update_blocks(self) -> None:
        model, block_size = self.problem.model, self.problem.block_size
        ball, (sums, _) = self._draw_ball(), self.sums()
        order = self.rng.permutation(len(model.design))
        n_blocks = -(-len(order) // block_size)
        work = n_blocks * (BLOCK_WORK + ball_size([2] * block_size, ball.radius))
        n_passes = max(1, SWEEP_WORK // work)
        for part in chunks(len(order), block_size * max(1, FEATURES_AT_ONCE // block_size)):
            pool = np.union1d(order[part], self.chosen)
            subset = model.subset(pool, self.chosen, self.scale)
            blocks = self._partitions(np.searchsorted(pool, order[part]), n_passes)
            inclusion, coef = update_blocks(subset, blocks, ball, self.rng) / n_passes
            sums[1:, pool] += inclusion, coef / n_blocks
            self.chosen = pool[subset.features()]
        sums[0] += 1
        self.scale = subset.update_scale(self.rng)

    def _partitions(self, features: np.ndarray, n_passes: int) -> np.ndarray:
        """Return the blocks of several random partitions, one block per row."""
        block_size = self.problem.block_size
        padded = np.append(features, np.full(-len(features) % block_size, -1))
        shuffled = np.tile(padded, (n_passes, 1))
        shuffled[:, : len(features)] = self.rng.permuted(shuffled[:, : len(features)], axis=1)
        return shuffled.reshape(-1, block_size)

    @classmethod
    def estimate(cls, problem: Problem, chains: list[Chain]) -> Estimates:
        totals = [chain.sampler.totals["sums"] for chain in chains]
        visits, inclusion, coef = np.sum(totals, axis=(0, 1))
        parts = [[sums[1] / n for sums, n in chain.sampler.stretches()] for chain in chains]
        return Estimates(inclusion / visits, coef / visits, np.array(parts))


@dataclass(frozen=True)
class ExactProblem(Problem):
    """A problem whose subsets have all been scored."""

    cumulative: np.ndarray  # of the subsets' probabilities; bit j of an index is feature j
    inclusion: np.ndarray
    coef: np.ndarray

    @classmethod
    def solve(cls, problem: Problem) -> "ExactProblem":
        """Enumerate the subsets, at each g."""
        model, everything = problem.model, np.arange(len(problem.model.design))
        total, means, top = np.zeros(2 ** len(everything)), np.zeros((2, len(everything))), -np.inf
        for scale in range(len(model.scales.values)):
            weights = score_all_subsets(model.subset(everything, NOTHING, scale))
            last_top, top = top, max(top, weights.max())
            weights -= top
            np.exp(weights, out=weights)
            total *= np.exp(last_top - top)
            total += weights
            means *= np.exp(last_top - top)
            means += average_all_subsets(model.subset(everything, NOTHING, scale), weights)
        inclusion, coef = means / total.sum()
        cumulative = np.cumsum(total, out=total)
        return cls(**vars(problem), cumulative=cumulative, inclusion=inclusion, coef=coef)


class ExactSampler(SubsetSampler[ExactProblem]):
    """Independent draws from the enumerated posterior."""

    def new_chain(self) -> SubsetChain:
        return EnumeratedChain(self.problem.model, self.problem.cumulative)

    def sweep(self, kept: np.ndarray) -> list[Draw]:
        return self.run(self.chain(), kept)

    @classmethod
    def estimate(cls, problem: ExactProblem, chains: list[Chain]) -> Estimates:
        return Estimates(problem.inclusion, problem.coef, np.tile(problem.inclusion, (2, 1, 1)))
