"""The data and settings of a fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from skhamming._sequence.changepoints import block_edges
from skhamming._sequence.hdp import TransitionPrior
from skhamming._sequence.markov_chain import MarkovChain
from skhamming._sequence.messages import Scratch
from skhamming._sequence.semi_markov import SemiMarkovChain, TableChain
from skhamming.segmentation._model import Model, Setting


@dataclass(frozen=True, eq=False)
class EachSequence:
    """Chains with tables, one for each sequence's blocks, that answer as one."""

    parts: list[tuple[TableChain, slice]]

    def draw_path(
        self, logs: np.ndarray, rng: np.random.Generator, scratch: Scratch | None = None
    ) -> tuple[np.ndarray, float]:
        drawn = [chain.draw_path(logs[part], rng, scratch) for chain, part in self.parts]
        return np.concatenate([path for path, _ in drawn]), sum(total for _, total in drawn)

    def log_predictive(self, logs: np.ndarray) -> np.ndarray:
        return np.concatenate([chain.log_predictive(logs[part]) for chain, part in self.parts])

    def filter(self, logs: np.ndarray) -> np.ndarray:
        return np.concatenate([chain.filter(logs[part]) for chain, part in self.parts])

    def smooth(self, logs: np.ndarray) -> np.ndarray:
        return np.concatenate([chain.smooth(logs[part]) for chain, part in self.parts])

    def changes(self, logs: np.ndarray) -> np.ndarray:
        return np.concatenate([chain.changes(logs[part]) for chain, part in self.parts])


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
    def numbers(self) -> np.ndarray | None:
        """The number of each block's sequence, if there are several."""
        sizes = np.diff(self.first_blocks)
        return np.arange(len(sizes)).repeat(sizes) if len(sizes) > 1 else None

    @property
    def longest(self) -> int:
        """The number of rows in the longest sequence."""
        return int((self.bounds[1:] - self.bounds[:-1]).max())

    def total(self, rows: np.ndarray) -> np.ndarray:
        """Sum rows within each block."""
        return rows if self.edges is None else np.add.reduceat(rows, self.edges[:-1])

    def firsts(self, rows: np.ndarray) -> np.ndarray:
        """Return each block's first row."""
        return rows if self.edges is None else rows[self.edges[:-1]]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Repeat each block's value for its rows."""
        return values if self.edges is None else values.repeat(np.diff(self.edges), axis=0)

    def chain(self, model: Model, setting: Setting) -> MarkovChain | SemiMarkovChain | EachSequence:
        """Return the chain of all the sequences' blocks."""
        chain = model.chain(setting, self.longest, self.edges is not None)
        if isinstance(chain, TableChain):
            parts = list(self.sequences(chain))
            return EachSequence(parts) if len(parts) > 1 else parts[0][0]
        return replace(chain, sequences=self.numbers)

    def sequences(self, chain: TableChain) -> Iterator[tuple[TableChain, slice]]:
        """Yield each sequence's chain and blocks."""
        for start, stop in pairwise(self.first_blocks):
            if self.edges is not None:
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

    @property
    def endless(self) -> np.ndarray | None:
        """The states that no allowed transition leaves. They have no duration."""
        forbidden = self.transitions.forbidden
        return None if forbidden is None else forbidden.sum(axis=1) == len(forbidden) - 1
