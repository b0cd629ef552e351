"""A set of sources: the state of a chain, with durations and jumps integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skhamming._kernels.common import STATE_DTYPE
from skhamming._mcmc.compact import Runs

# One source: its state in each block, and its levels (n_states, n_features), the first being zero.
Part = tuple[np.ndarray, np.ndarray]


@dataclass(eq=False)
class SourceSet:
    """Sources whose states are constant on blocks. Neither they nor their states have an order."""

    edges: np.ndarray  # block b covers the steps from edges[b] up to edges[b + 1]
    paths: np.ndarray  # (n_sources, n_blocks)
    levels: np.ndarray  # (n_sources, max_states, n_features), padded with zeros
    n_states: np.ndarray  # (n_sources,), counting off

    @classmethod
    def empty(cls, edges: np.ndarray, max_states: int, n_features: int) -> "SourceSet":
        """Return no sources."""
        paths = np.zeros((0, len(edges) - 1), STATE_DTYPE)
        return cls(edges, paths, np.zeros((0, max_states, n_features)), np.zeros(0, np.int64))

    def __len__(self) -> int:
        return len(self.paths)

    def part(self, source: int) -> Part:
        """Return views of one source."""
        return self.paths[source], self.levels[source, : self.n_states[source]]

    def replace(self, removed: Sequence[int], added: Sequence[Part]) -> "SourceSet":
        """Return a copy without some sources, and with others at its end."""
        kept = [source for source in range(len(self)) if source not in removed]
        size = len(kept) + len(added)
        paths = np.empty((size, self.paths.shape[1]), STATE_DTYPE)
        levels, n_states = np.zeros((size, *self.levels.shape[1:])), np.empty(size, np.int64)
        for old, new in ((self.paths, paths), (self.levels, levels), (self.n_states, n_states)):
            old.take(kept, axis=0, out=new[: len(kept)], mode="clip")
        for source, (path, own) in enumerate(added, len(kept)):
            paths[source], levels[source, : len(own)], n_states[source] = path, own, len(own)
        return SourceSet(self.edges, paths, levels, n_states)

    def on(self, edges: np.ndarray) -> "SourceSet":
        """Return the same sources on other blocks, which must have an edge at every switch."""
        blocks = np.searchsorted(self.edges, edges[:-1], side="right") - 1
        return SourceSet(edges, self.paths.take(blocks, axis=1), self.levels, self.n_states)

    def compact(self) -> "SourceSet":
        """Return a copy on as few blocks as possible."""
        fewest = self.on(np.concatenate([self.edges[:1], self.switches(), self.edges[-1:]]))
        return SourceSet(fewest.edges, fewest.paths, self.levels.copy(), self.n_states.copy())

    def between(self, start: int, stop: int) -> "SourceSet":
        """Return the sources over a range of steps, which then count from zero."""
        inner = self.edges[self.edges.searchsorted(start, "right") : self.edges.searchsorted(stop)]
        part = self.on(np.concatenate([[start], inner, [stop]]))
        part.edges -= start
        return part

    def grounded(self, seen: np.ndarray) -> tuple["SourceSet", np.ndarray]:
        """Return the sources less the load that they draw in every `seen` block, and that load.

        The readings cannot tell such a load from the offset. So the smallest state of a source
        that is never off becomes its off state, and a source that is left with no other goes.
        """
        never_off = np.flatnonzero(self.paths[:, seen].all(axis=1) & seen.any()).tolist()
        parts, load = [], np.zeros(self.levels.shape[2])
        for path, levels in map(self.part, never_off):
            used = np.unique(path[seen])
            base = used[np.abs(levels[used]).sum(axis=1).argmin()]
            load += levels[base]
            if len(used) > 1:
                kept = np.append(base, used[used != base])
                labels = np.zeros(len(levels), STATE_DTYPE)
                labels[kept] = np.arange(len(kept))
                parts.append((labels[path], levels[kept] - levels[base]))
        return self.replace(never_off, parts), load

    def sharing_a_level(self, sources: Sequence[int], tolerance: float) -> list[int]:
        """List these sources, and all that visit a level within a relative tolerance of theirs."""
        owner, state = self.visited()[:, 1:].nonzero()
        levels = self.levels[owner, state + 1]
        close = np.isclose(levels[:, None], levels[np.isin(owner, sources)], rtol=tolerance, atol=0)
        return np.union1d(sources, owner[close.all(axis=2).any(axis=1)]).astype(int).tolist()

    def switches(self) -> np.ndarray:
        """Return the steps at which any source changes state."""
        return self.edges[1:-1][(self.paths[:, 1:] != self.paths[:, :-1]).any(axis=0)]

    def visited(self) -> np.ndarray:
        """Say which states each source is ever in; off always counts."""
        visited = np.zeros(self.levels.shape[:2], dtype=bool)
        visited[np.arange(len(self))[:, None], self.paths] = visited[:, 0] = True
        return visited

    def contributions(self) -> np.ndarray:
        """Return each source's level in each block, as (n_sources, n_blocks, n_features)."""
        return self.levels[np.arange(len(self))[:, None], self.paths]

    def states(self) -> np.ndarray:
        """Return the states at every step, as (n_steps, n_sources)."""
        return np.repeat(self.paths, np.diff(self.edges), axis=1).T

    def runs(self) -> Runs:
        """Return `states` in their compact form, without listing the steps."""
        by_block, n_steps = Runs.encode(self.paths.T), int(self.edges[-1])
        source, block = np.divmod(by_block.starts.astype(np.intp), self.paths.shape[1])
        starts = source * n_steps + self.edges[block]
        starts = starts.astype(np.min_scalar_type(n_steps * len(self)))
        return Runs((n_steps, len(self)), starts, by_block.values)
