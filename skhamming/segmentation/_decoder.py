"""Inference on new readings, averaged over a few posterior draws of the parameters."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from sklearn.exceptions import EfficiencyWarning

from skhamming._kernels.segmentation.families import narrow_rows
from skhamming._mcmc.fingerprint import fingerprint
from skhamming._sequence.changepoints import detect_changepoints
from skhamming._sequence.semi_markov import TableChain
from skhamming._sequence.validation import Sequences
from skhamming._sequence.viterbi import likeliest_path
from skhamming._warn import warn
from skhamming.segmentation._model import Model, Setting
from skhamming.segmentation._problem import Blocks

LONGEST_QUADRATIC = 20_000  # blocks in a sequence


def warn_if_quadratic(model: Model, blocks: Blocks) -> None:
    """Warn if a sweep may take time quadratic in a long sequence."""
    n_blocks = np.diff(blocks.first_blocks).max()
    reach = min(n_blocks, model.max_duration or n_blocks)
    if model.uses_tables(blocks.edges is not None) and reach > LONGEST_QUADRATIC:
        warn(
            f"With these durations or changepoints, time can grow as the square of a sequence's "
            f"{n_blocks} steps or blocks. It is linear with duration='negative_binomial' and no "
            f"changepoints, or with a max_duration of at most {LONGEST_QUADRATIC}.",
            EfficiencyWarning,
        )


@dataclass(frozen=True, eq=False)
class Candidates:
    """Where states may change: at jumps above a threshold, or at rows given for known sequences."""

    threshold: np.ndarray | None = None
    given: dict[str, np.ndarray] = field(default_factory=dict)  # by the sequence's fingerprint

    def rows(self, sequences: Sequences) -> np.ndarray | None:
        """Return the candidates, or None if every row is one."""
        if self.threshold is None and not self.given:
            return None
        starts = sequences.bounds[:-1]
        return np.concatenate([at + self._own(X) for at, X in zip(starts, sequences, strict=True)])

    def _own(self, X: np.ndarray) -> np.ndarray:
        if self.threshold is not None:
            return detect_changepoints(X[:, : len(self.threshold)], self.threshold)
        return self.given.get(fingerprint(X), np.arange(len(X)))


@dataclass(frozen=True, eq=False)
class Decoder:
    """A fitted model. Its methods take rows with their inputs, and number the states from 0."""

    model: Model
    settings: list[list[Setting]]  # by chain
    candidates: Candidates

    @property
    def pooled(self) -> list[Setting]:
        return [setting for chain in self.settings for setting in chain]

    def smooth(self, rows: Sequences, n_jobs: int | None = None) -> np.ndarray:
        """Return the states' probabilities given all the readings."""
        blocks = self._blocks(rows, self.candidates.rows(rows))
        return blocks.spread(
            self._mean(lambda chain, logs: chain.smooth(logs), rows, blocks, n_jobs)
        )

    def filter(self, rows: Sequences, n_jobs: int | None = None) -> np.ndarray:
        """Return the states' probabilities given the readings so far."""
        blocks = self._blocks(rows, None)
        return self._mean(lambda chain, logs: chain.filter(logs), rows, blocks, n_jobs)

    def changes(self, rows: Sequences, n_jobs: int | None = None) -> np.ndarray:
        """Return the probability that each row begins a new segment within its sequence."""
        blocks, changes = self._blocks(rows, self.candidates.rows(rows)), np.zeros(len(rows.X))
        firsts = blocks.firsts(np.arange(len(changes)))
        changes[firsts] = self._mean(lambda chain, logs: chain.changes(logs), rows, blocks, n_jobs)
        return changes

    def log_evidence(self, rows: Sequences, n_jobs: int | None = None) -> float:
        """Return the sum over sequences of the log of the mean likelihood, untempered."""
        model, blocks = replace(self.model, temperature=1.0), self._blocks(rows, None)

        def by_sequence(setting: Setting) -> np.ndarray:
            logs = model.score(rows.X, setting.emissions)
            shifts = narrow_rows(logs)
            steps = blocks.chain(model, setting).log_predictive(logs) + shifts
            return np.add.reduceat(steps, rows.bounds[:-1])

        totals = list(self._each(by_sequence, n_jobs))
        return float((np.logaddexp.reduce(totals) - np.log(len(totals))).sum())

    def likeliest_path(self, rows: Sequences, n_jobs: int | None = None) -> np.ndarray:
        """Return the path with the highest log probability, on average over the settings.

        The start and the jumps enter by their means: one draw can all but rule a jump out.
        """
        blocks = self._blocks(rows, self.candidates.rows(rows))

        def mean(part: Callable[[Setting], Any], n_jobs: int | None = 1) -> np.ndarray:
            return np.divide(sum(map(np.asarray, self._each(part, n_jobs))), len(self.pooled))

        logs = mean(lambda s: self._log_likelihood(rows, blocks, s), n_jobs)
        jumps = mean(lambda s: s.matrix) * (1 - np.eye(logs.shape[1]))
        tables = mean(lambda s: self.model.stays(s, blocks.longest))
        chain = TableChain(mean(lambda s: s.initial), jumps, *tables)
        paths = [likeliest_path(own, logs[part]) for own, part in blocks.sequences(chain)]
        return blocks.spread(np.concatenate(paths))

    def draw_paths(
        self, rows: Sequences, settings: list[Setting], n_draws: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Yield paths, an equal share under each setting."""
        blocks = self._blocks(rows, self.candidates.rows(rows))
        shares = np.bincount(np.arange(n_draws) % len(settings))
        for share, setting in zip(shares, settings, strict=False):
            chain = blocks.chain(self.model, setting)
            logs = self._log_likelihood(rows, blocks, setting)
            for _ in range(share):
                yield blocks.spread(chain.draw_path(logs, rng)[0])

    def _blocks(self, rows: Sequences, changepoints: np.ndarray | None) -> Blocks:
        blocks = Blocks.cut(rows.bounds, changepoints, self.model.max_duration)
        warn_if_quadratic(self.model, blocks)
        return blocks

    def _log_likelihood(self, rows: Sequences, blocks: Blocks, setting: Setting) -> np.ndarray:
        return blocks.total(self.model.log_likelihood(rows.X, setting.emissions))

    def _mean(
        self, infer: Callable[..., np.ndarray], rows: Sequences, blocks: Blocks, n_jobs: int | None
    ) -> np.ndarray:
        def under(setting: Setting) -> np.ndarray:
            chain = blocks.chain(self.model, setting)
            return infer(chain, self._log_likelihood(rows, blocks, setting))

        return np.divide(sum(self._each(under, n_jobs)), len(self.pooled))

    def _each(self, task: Callable[[Setting], Any], n_jobs: int | None) -> Iterator[Any]:
        # Threads, since the kernels release the GIL and the results are large.
        parallel = Parallel(n_jobs=n_jobs, require="sharedmem", return_as="generator")
        return parallel(map(delayed(task), self.pooled))
