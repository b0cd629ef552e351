"""Exact inference in one hidden Markov chain, from an array of log-likelihoods."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skhamming._kernels.chain import markov
from skhamming._kernels.common import STATE_DTYPE, softmax_rows
from skhamming._sequence.markov import simulate_path
from skhamming._sequence.messages import (
    ImpossibleDataError,
    Scratch,
    buffer,
    check_log_likelihood,
    first_steps,
    quiet_log,
    unpack_log,
)


@dataclass(frozen=True, eq=False)
class MarkovChain:
    """Start and transition probabilities, which may hold zeros and need not sum to one.

    Each method takes one sequence's log-likelihoods, (n_steps, n_states), and raises
    `ImpossibleDataError` if no path fits them. With `sequences`, which numbers the sequence of
    each step, it takes several at once.
    """

    initial: np.ndarray
    matrix: np.ndarray
    sequences: np.ndarray | None = None

    def draw_path(
        self, log_likelihood: np.ndarray, rng: np.random.Generator, scratch: Scratch | None = None
    ) -> tuple[np.ndarray, float]:
        """Return a path from the posterior, and the log-likelihood over all paths."""
        states = np.empty(len(log_likelihood), dtype=STATE_DTYPE)
        return states, self._forward(log_likelihood, scratch, states, rng)[1].sum()

    def log_evidence(self, log_likelihood: np.ndarray) -> float:
        """Return the log-likelihood over all paths."""
        return self.log_predictive(log_likelihood).sum()

    def log_predictive(self, log_likelihood: np.ndarray) -> np.ndarray:
        """Return each step's log-likelihood given the steps before it, over all paths."""
        return self._forward(log_likelihood)[1]

    def filter(self, log_likelihood: np.ndarray) -> np.ndarray:
        """Return each step's state probabilities given the readings up to it."""
        logs = unpack_log(self._forward(log_likelihood)[0]) + log_likelihood
        softmax_rows(logs)
        return logs

    def smooth(self, log_likelihood: np.ndarray) -> np.ndarray:
        """Return each step's state probabilities given all the readings."""
        sequences = None if self.sequences is None else self.sequences[::-1].copy()
        mirrored = MarkovChain(np.ones_like(self.initial), self.matrix.T, sequences)
        logs = unpack_log(self._forward(log_likelihood)[0]) + log_likelihood
        logs += unpack_log(mirrored._forward(log_likelihood[::-1])[0])[::-1]
        softmax_rows(logs)
        return logs

    def changes(self, log_likelihood: np.ndarray) -> np.ndarray:
        """Return the probability that each step's state differs from the one before."""
        predicted, log_scales = self._forward(log_likelihood)
        logs = unpack_log(predicted)
        staying = (logs + log_likelihood - log_scales[:, None])[:-1] + self._log_columns.diagonal()
        shares = np.exp(np.minimum(staying - np.maximum(logs[1:], -1e300), 0))
        changes = np.append(0, (self.smooth(log_likelihood)[1:] * (1 - shares)).sum(axis=1))
        changes[first_steps(self.sequences)] = 0
        return changes

    def simulate(self, n_steps: int, rng: np.random.Generator) -> np.ndarray:
        """Draw a path from the prior."""
        return simulate_path(self.initial, self.matrix, n_steps, rng)

    @cached_property
    def _log_columns(self) -> np.ndarray:
        return quiet_log(self.matrix.T)

    def _forward(
        self, log_likelihood: np.ndarray, scratch: Scratch | None = None, *drawing: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        check_log_likelihood(log_likelihood, self.initial, self.matrix, self.sequences)
        predicted = buffer(scratch, "entering", log_likelihood.shape)
        log_scales = np.empty(len(log_likelihood))
        logs, initial, matrix = map(
            np.ascontiguousarray, (log_likelihood, self.initial, self.matrix)
        )
        outputs: tuple[Any, ...] = predicted, log_scales, self.sequences, *drawing
        if not markov.pass_messages(logs, initial, matrix, self._log_columns, *outputs):
            raise ImpossibleDataError
        return predicted, log_scales
