"""Filtering that goes on as readings arrive."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skhamming._sequence.stages import Stages
from skhamming._sequence.validation import Sequences
from skhamming.segmentation._decoder import Decoder


class Position:
    """Where filtering has got to in one sequence, under each of a decoder's settings."""

    def __init__(self, decoder: Decoder) -> None:
        self.model, self.settings = decoder.model, decoder.pooled
        self.n_steps, self.reach = 0, 1
        self.stages = [Stages.of(self.model.chain(setting, 1)) for setting in self.settings]
        self.recent: np.ndarray | None = None  # the readings that the next one's inputs need

    def advance(self, X: np.ndarray, covariates: Any) -> np.ndarray:
        """Take in readings, and return their states' probabilities. An error changes nothing."""
        inputs, n_steps = self.model.inputs, len(X)
        covariates = inputs.check_covariates(covariates, n_steps)
        X = X if self.recent is None else np.vstack([self.recent, X])
        n_old = len(X) - n_steps
        covariates = np.vstack([np.zeros((n_old, covariates.shape[1])), covariates])
        sequence = Sequences(X, np.array([0, len(X)]))
        rows = inputs.append(sequence, covariates, self.n_steps - n_old).X[n_old:]
        self.reserve(n_steps)
        filtered = np.zeros((n_steps, len(self.settings[0].initial)))
        self.stages = [
            stages.after(self.model.log_likelihood(rows, setting.emissions), filtered)
            for stages, setting in zip(self.stages, self.settings, strict=True)
        ]
        self.n_steps, self.recent = (
            self.n_steps + n_steps,
            X[max(len(X) - inputs.order, 0) :].copy(),
        )
        return filtered / len(self.settings)

    def reserve(self, n_steps: int) -> None:
        """Lengthen any tables of durations, so that they last this many more steps."""
        if self.model.uses_tables(False) and self.n_steps + n_steps >= self.reach:
            self.reach = max(self.n_steps + n_steps + 1, 2 * self.reach)
            self.stages = [
                Stages.of(self.model.chain(setting, self.reach), stages)
                for stages, setting in zip(self.stages, self.settings, strict=True)
            ]


class OnlineFilter:
    """Filters one sequence piece by piece, as its readings arrive.

    Get one from a fitted estimator's ``start_filter``. A step's cost does not grow with the steps
    before it, unless the durations are Poisson or your own, and have no ``max_duration``.

    Examples
    --------
    >>> from skhamming import StickyHDPHMM
    >>> from skhamming.datasets import make_segments
    >>> X = make_segments(n_steps=500, n_states=2, separation=4, random_state=0).data
    >>> online = StickyHDPHMM(n_chains=1, random_state=0).fit(X[:400]).start_filter()
    >>> online.update(X[400:490]).shape, online.update(X[490:491]).shape
    ((90, 2), (1, 2))
    """

    def __init__(self, _decoder: Decoder, _check: Callable[[Any], Sequences]) -> None:
        self._position, self._check = Position(_decoder), _check

    def update(self, X: ArrayLike, *, covariates: ArrayLike | None = None) -> np.ndarray:
        """Take in the next readings.

        Parameters
        ----------
        X : array-like of shape (n_steps, n_features)
            The readings that follow those seen so far; NaN is a missing one.
        covariates : array-like of shape (n_steps, n_covariates), optional
            Their covariates, if the model has any.

        Returns
        -------
        ndarray of shape (n_steps, n_states)
            What ``filter`` would give for these steps of the whole sequence.
        """
        return self._position.advance(self._check(X).X, covariates)
