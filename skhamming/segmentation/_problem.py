"""The data and settings of a fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from skhamming._sequence.changepoints import block_edges
from skhamming._sequence.hdp import TransitionPrior
from skhamming._sequence.markov_chain import MarkovChain
from skhamming._sequence.semi_markov import SemiMarkovChain, TableChain
from skhamming.segmentation._emissions import Parameters
from skhamming.segmentation._model import Model

Chain = MarkovChain | SemiMarkovChain


@dataclass(frozen=True, eq=False)
class Blocks:
    """Stretches of rows that share a state. With no `edges`, each row is one."""

    bounds: np.ndarray  # each sequence's first row, and then the number of rows
    edges: np.ndarray | None = None  # likewise for the blocks

    @classmethod
    def cut(
        cls, bounds: np.ndarray, changepoints: np.ndarray | None, max_duration: int | None
    ) -> "Blocks":
        """Cut at the candidates, and wherever a block would outlast `max_duration`."""
        if changepoints is None:
            return cls(bounds)
        edges = block_edges(changepoints, bounds)
        if max_duration is not None:
            long = np.flatnonzero(np.diff(edges) > max_duration)
            cuts = [np.arange(edges[at], edges[at + 1], max_duration) for at in long]
            edges = np.unique(np.concatenate([edges, *cuts]))
        return cls(bounds, None if len(edges) > bounds[-1] else edges)

    @property
    def first_blocks(self) -> np.ndarray:
        """Each sequence's first block, and then the number of blocks."""
        return self.bounds if self.edges is None else self.edges.searchsorted(self.bounds)

    @property
    def longest(self) -> int:
        """The number of rows in the longest sequence."""
        return int((self.bounds[1:] - self.bounds[:-1]).max())

    def total(self, rows: np.ndarray) -> np.ndarray:
        """Sum rows within each block."""
        return rows if self.edges is None else np.add.reduceat(rows, self.edges[:-1])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Repeat each block's value for its rows."""
        return values if self.edges is None else values.repeat(np.diff(self.edges), axis=0)

    def sequences(self, chain: Chain) -> Iterator[tuple[Chain, slice]]:
        """Yield each sequence's chain and blocks."""
        for start, stop in pairwise(self.first_blocks):
            if self.edges is not None and isinstance(chain, TableChain):
                chain = replace(chain, lengths=np.diff(self.edges[start : stop + 1]))
            yield chain, slice(start, stop)


@dataclass(frozen=True, eq=False)
class Problem:
    """What every chain of a fit shares. Known labels are states 0, 1, ..., and -1 is unknown."""

    X: np.ndarray
    blocks: Blocks
    model: Model
    transitions: TransitionPrior
    max_states: int
    labels: np.ndarray | None = None
    search: bool = True  # whether the warm-up merges and splits states

    @property
    def n_known(self) -> int:
        return 0 if self.labels is None else self.labels.max() + 1

    def log_likelihood(self, emissions: Parameters, states: np.ndarray) -> tuple[np.ndarray, float]:
        """Score each block under `states`, whose parameters these are, less a returned total."""
        logs, offset = self.model.log_likelihood(self.X, emissions)
        if self.labels is not None:
            rows = np.flatnonzero(self.labels >= 0)
            logs[rows] = np.where(self.labels[rows, None] == states, logs[rows], -np.inf)
        return self.blocks.total(logs), offset
