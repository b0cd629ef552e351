"""Exact inference in one hidden semi-Markov chain, from an array of log-likelihoods.

A sequence begins with a new segment, and its last segment is censored. The methods are those
of `MarkovChain`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from skhamming._kernels.chain import phases, semi_markov
from skhamming._kernels.chain.segment_paths import accumulate, sample_forward
from skhamming._kernels.common import STATE_DTYPE
from skhamming._sequence import negative_binomial
from skhamming._sequence.messages import (
    ImpossibleDataError,
    Scratch,
    buffer,
    check_log_likelihood,
    first_steps,
    quiet_log,
    unpack_log,
)

Messages = tuple[np.ndarray, np.ndarray, np.ndarray]  # entering, leaving and log scales


@dataclass(frozen=True, eq=False)
class SemiMarkovChain(ABC):
    """Start and jump probabilities; subclasses add the durations."""

    initial: np.ndarray
    matrix: np.ndarray
    sequences: np.ndarray | None = field(default=None, kw_only=True)  # only with phases

    def draw_path(
        self, log_likelihood: np.ndarray, rng: np.random.Generator, scratch: Scratch | None = None
    ) -> tuple[np.ndarray, float]:
        """Return a path from the posterior, and the log-likelihood over all paths."""
        log_likelihood = np.ascontiguousarray(log_likelihood)
        messages = self._pass(log_likelihood, backward=True, scratch=scratch)
        states = np.empty(len(log_likelihood), dtype=STATE_DTYPE)
        durations = self.duration_arguments(len(states))
        total = sample_forward(log_likelihood, self._log_rows, *messages, states, rng, **durations)
        if not total > -np.inf:
            raise ImpossibleDataError
        return states, total

    def log_predictive(self, log_likelihood: np.ndarray) -> np.ndarray:
        """Return each step's log-likelihood given the steps before it, over all paths."""
        return self._pass(log_likelihood, backward=False)[2]

    def filter(self, log_likelihood: np.ndarray) -> np.ndarray:
        """Return each step's state probabilities given the readings up to it."""
        filtered = np.empty(log_likelihood.shape)
        self._pass(log_likelihood, backward=False, filtered=filtered)
        return filtered

    def smooth(self, log_likelihood: np.ndarray) -> np.ndarray:
        """Return each step's state probabilities: the segments begun, less those ended."""
        changes, ended = self._ends(log_likelihood)
        changes[1:] -= ended[:-1]
        accumulate(changes, self.sequences)
        probabilities = changes.clip(0) * (log_likelihood > -np.inf)
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    def changes(self, log_likelihood: np.ndarray) -> np.ndarray:
        """Return the probability that each step's state differs from the one before."""
        changes = self._ends(log_likelihood)[0].sum(axis=1).clip(max=1)
        changes[first_steps(self.sequences)] = 0
        return changes

    def simulate(self, n_steps: int, rng: np.random.Generator) -> np.ndarray:
        """Draw a path from the prior."""
        rows = np.vstack([self.matrix, self.initial]).cumsum(axis=1)
        path = np.empty(n_steps, dtype=np.intp)
        state, step = len(self.initial), 0
        while step < n_steps:
            state = rows[state].searchsorted(rng.random() * rows[state, -1], side="right")
            length = self._draw_duration(state, rng)
            path[step : step + length] = state
            step += length
        return path

    @cached_property
    def _log_rows(self) -> np.ndarray:
        """The log jumps, and last the log start. Cached, since sequences may be many and short."""
        return quiet_log(np.concatenate([self.matrix, self.initial[None]]))

    def _pass(
        self,
        log_likelihood: np.ndarray,
        *,
        backward: bool,
        scratch: Scratch | None = None,
        filtered: np.ndarray | None = None,
    ) -> Messages:
        check_log_likelihood(log_likelihood, self.initial, self.matrix, self.sequences)
        entering = buffer(scratch, "entering", log_likelihood.shape)
        leaving = buffer(scratch, "leaving", log_likelihood.shape)
        messages = entering, leaving, np.empty(len(log_likelihood))
        matrix = np.ascontiguousarray(self.matrix.T if backward else self.matrix)
        log_columns = self._log_rows[:-1] if backward else self._log_rows[:-1].T.copy()
        inputs = np.ascontiguousarray(log_likelihood), matrix, log_columns
        if not self._run_kernel(*inputs, backward, (*messages, filtered)):
            raise ImpossibleDataError
        return messages

    def _ends(self, log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the probabilities that a segment begins, and that one gives way, at each step."""
        opening, closing, forward_scales = self._pass(log_likelihood, backward=False)
        ending, beginning, scales = messages = self._pass(log_likelihood, backward=True)
        # Differences first, since the scales' own sums are large.
        differences, firsts = forward_scales - scales, first_steps(self.sequences)
        offsets = np.append(0, differences[:-1])
        offsets[firsts] = -self._log_first(log_likelihood, messages)
        accumulate(offsets[:, None], self.sequences)
        shared = (log_likelihood - scales[:, None]) + offsets[:, None]
        ending[firsts - 1] = -np.inf
        begun = np.exp(unpack_log(opening) + unpack_log(beginning) + shared)
        return begun, np.exp(unpack_log(closing) + unpack_log(ending) + shared)

    def _log_first(self, log_likelihood: np.ndarray, messages: Messages) -> np.ndarray:
        """Return what the start adds to each sequence's log-likelihood by the backward scales."""
        firsts = first_steps(self.sequences)
        logs = self._log_rows[-1] + unpack_log(messages[1][firsts])
        logs += log_likelihood[firsts] - messages[2][firsts, None]
        totals = np.logaddexp.reduce(logs, axis=1)
        if totals.min() == -np.inf:
            raise ImpossibleDataError
        return totals

    @abstractmethod
    def _run_kernel(
        self,
        log_likelihood: np.ndarray,
        matrix: np.ndarray,
        log_columns: np.ndarray,
        backward: bool,
        outputs: tuple[Any, ...],
    ) -> bool: ...

    @abstractmethod
    def duration_arguments(self, n_blocks: int) -> dict[str, Any]: ...

    @abstractmethod
    def _draw_duration(self, state: int, rng: np.random.Generator) -> int: ...


@dataclass(frozen=True, eq=False)
class PhaseChain(SemiMarkovChain):
    """A chain with negative-binomial durations. Its cost is linear in the length."""

    shapes: np.ndarray
    rates: np.ndarray

    def _run_kernel(
        self,
        log_likelihood: np.ndarray,
        matrix: np.ndarray,
        log_columns: np.ndarray,
        backward: bool,
        outputs: tuple[Any, ...],
    ) -> bool:
        initial = np.ascontiguousarray(self.initial)
        laws = negative_binomial.laws(self.shapes, self.rates)
        arrays: tuple[Any, ...] = (*outputs, self.sequences)
        return phases.pass_messages(
            log_likelihood, initial, matrix, log_columns, laws, backward, *arrays
        )

    def duration_arguments(self, n_blocks: int) -> dict[str, Any]:
        laws = negative_binomial.laws(self.shapes, self.rates)
        return {"laws": laws, "sequences": self.sequences}

    def _draw_duration(self, state: int, rng: np.random.Generator) -> int:
        return 1 + int(rng.negative_binomial(self.shapes[state], self.rates[state]))


@dataclass(frozen=True, eq=False)
class TableChain(SemiMarkovChain):
    """A chain with any durations, over steps, or over blocks of the given `lengths`.

    Column d - 1 of the tables holds log P(D = d) and log P(D >= d). Paths with a segment longer
    than the tables, or a change inside a block, are left out, and nothing is renormalised.
    """

    log_pmf: np.ndarray
    log_survival: np.ndarray
    lengths: np.ndarray | None = None

    def _run_kernel(
        self,
        log_likelihood: np.ndarray,
        matrix: np.ndarray,
        log_columns: np.ndarray,
        backward: bool,
        outputs: tuple[Any, ...],
    ) -> bool:
        initial = np.ones(len(matrix)) if backward else np.ascontiguousarray(self.initial)
        log_pmf, log_survival, edges = self.duration_arguments(len(log_likelihood)).values()
        tables = log_pmf, log_survival, edges[-1] - edges[::-1] if backward else edges
        return semi_markov.pass_messages(
            log_likelihood, initial, matrix, log_columns, *tables, backward, *outputs
        )

    def duration_arguments(self, n_blocks: int) -> dict[str, Any]:
        edges = np.arange(n_blocks + 1)
        if self.lengths is not None:
            np.cumsum(self.lengths, out=edges[1:])
        return {
            "log_pmf": np.ascontiguousarray(self.log_pmf[:, : edges[-1]]),
            "log_survival": np.ascontiguousarray(self.log_survival[:, : edges[-1]]),
            "edges": edges,
        }

    def _draw_duration(self, state: int, rng: np.random.Generator) -> int:
        # A duration beyond the table is cut to its width.
        lasts = self.log_survival[state, ::-1].searchsorted(-rng.standard_exponential())
        return max(1, self.log_survival.shape[1] - int(lasts))
