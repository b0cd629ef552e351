"""What a fitted segmentation estimator says of readings."""

import copy
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch, check_scalar
from sklearn.utils.validation import check_is_fitted

from skhamming._mcmc.compact import Runs
from skhamming._mcmc.posterior import Posterior, interval_quantiles
from skhamming._mcmc.runner import RandomState
from skhamming._sequence.base import SEQUENCE_METADATA, SequenceReader, count_new_draws
from skhamming._sequence.segments import Segments
from skhamming._sequence.validation import Sequences, check_not_lengths
from skhamming._table import Table
from skhamming.segmentation._decoder import Decoder
from skhamming.segmentation._forecast import forecast, simulate
from skhamming.segmentation._online import OnlineFilter

MAX_CELLS = 500_000_000  # steps times states
METADATA = SEQUENCE_METADATA | {"covariates": True}


class SegmentationPredictor(SequenceReader):
    """The methods that use a fitted model."""

    __metadata_request__predict = METADATA
    __metadata_request__predict_proba = METADATA
    __metadata_request__score = METADATA | {"sample_weight": None}

    _sequence_parameters = SequenceReader._sequence_parameters + (
        "\ncovariates : array-like of shape (n_steps, n_covariates), optional\n"
        "    The steps' covariates, if ``fit`` had any."
    )

    n_states_: int
    states_: np.ndarray
    _decoder: Decoder

    def predict(
        self,
        X: ArrayLike,
        *,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return the most probable state at each step.

        Parameters
        ----------
        {readings}
        {sequence_parameters}

        Returns
        -------
        ndarray of shape (n_steps,)
            States. Together they need not be a likely path, or an allowed one: see `decode`.
        """
        rows = self._rows(X, groups, lengths, covariates)
        return self.states_[self._decoder.smooth(rows, self.n_jobs).argmax(axis=1)]

    def predict_proba(
        self,
        X: ArrayLike,
        *,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return the posterior probability of each state at each step.

        Parameters
        ----------
        {readings}
        {sequence_parameters}

        Returns
        -------
        ndarray of shape (n_steps, n_states)
            Probabilities, in the order of ``states_``.
        """
        rows = self._rows(X, groups, lengths, covariates)
        return self._decoder.smooth(rows, self.n_jobs)

    def decode(
        self,
        X: ArrayLike,
        *,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return the likeliest whole path, which obeys all of the model's restrictions.

        Parameters
        ----------
        {readings}
        {sequence_parameters}

        Returns
        -------
        ndarray of shape (n_steps,)
            States.
        """
        rows = self._rows(X, groups, lengths, covariates)
        return self.states_[self._decoder.likeliest_path(rows, self.n_jobs)]

    def change_probabilities(
        self,
        X: ArrayLike,
        *,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return the probability that each step is in another state than the step before.

        Parameters
        ----------
        {readings}
        {sequence_parameters}

        Returns
        -------
        ndarray of shape (n_steps,)
            Probabilities, 0 at a sequence's first step. Their sum over a stretch is the expected
            number of changes in it.
        """
        rows = self._rows(X, groups, lengths, covariates)
        return self._decoder.changes(rows, self.n_jobs)

    def filter(
        self,
        X: ArrayLike,
        *,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return each state's probability at each step, given only the readings up to it.

        Parameters
        ----------
        {readings}
        {sequence_parameters}

        Returns
        -------
        ndarray of shape (n_steps, n_states)
            Probabilities, in the order of ``states_``.
        """
        rows = self._rows(X, groups, lengths, covariates)
        return self._decoder.filter(rows, self.n_jobs)

    def start_filter(self) -> OnlineFilter:
        """Begin to filter a sequence whose readings are yet to arrive.

        Returns
        -------
        OnlineFilter
            Its ``update(X)`` takes the next readings, and goes on from where it stopped.
        """
        check_is_fitted(self)
        check = partial(copy.copy(self)._sequences, groups=None, lengths=None, reset=False)
        return OnlineFilter(self._decoder, check)

    def segments(
        self,
        X: ArrayLike,
        *,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Table:
        """List the runs of states in what `predict` returns.

        Parameters
        ----------
        {readings}
        {sequence_parameters}

        Returns
        -------
        Table
            Columns ``sequence`` (its id, or its number from 0), ``start`` and ``stop`` (a slice
            of the rows of X), ``length``, ``state``, and ``probability``, the state's mean
            probability over the segment.
        """
        rows = self._rows(X, groups, lengths, covariates)
        probabilities = self._decoder.smooth(rows, self.n_jobs)
        runs = Segments.of_path(probabilities.argmax(axis=1), rows.bounds)
        stops = runs.lengths.cumsum()
        starts = stops - runs.lengths
        numbers = rows.bounds.searchsorted(starts, side="right") - 1
        return Table(
            sequence=numbers if groups is None else np.asarray(groups)[starts],
            start=starts,
            stop=stops,
            length=runs.lengths,
            state=self.states_[runs.states],
            probability=np.add.reduceat(probabilities.max(axis=1), starts) / runs.lengths,
        )

    def score(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> float:
        """Return the log-likelihood per step, whatever the temperature.

        Parameters
        ----------
        {readings}
        y : None
            Ignored.
        {sequence_parameters}

        Returns
        -------
        float
            The sequences' log-likelihoods, summed and divided by the number of rows.
        """
        rows = self._rows(X, groups, lengths, covariates)
        check_not_lengths(y, len(rows.X))
        return self._decoder.log_evidence(rows, self.n_jobs) / len(rows.X)

    def forecast(
        self,
        X: ArrayLike,
        n_steps: int,
        *,
        credible_mass: float = 0.95,
        covariates: ArrayLike | None = None,
    ) -> Bunch:
        """Predict the steps that follow a sequence.

        Parameters
        ----------
        X : array-like of shape (n_seen, n_features)
            One sequence so far.
        n_steps : int
            The number of steps to predict.
        credible_mass : float, default=0.95
            The probability inside each equal-tailed interval.
        covariates : array-like of shape (n_seen + n_steps, n_covariates), optional
            Those of the steps seen and then of the steps to predict, if ``fit`` had any.

        Returns
        -------
        Bunch
            ``mean``, ``lower`` and ``upper`` of the readings, each (n_steps, n_features), and
            ``probabilities`` of the states, (n_steps, n_states).
        """
        X = self._sequences(X, None, None, reset=False).X
        self._check_steps(n_steps)
        quantiles, rng = interval_quantiles(credible_mass), np.random.default_rng(self._seed)
        return Bunch(**forecast(self._decoder, X, n_steps, covariates, quantiles, rng))

    def sample(
        self, n_steps: int, *, random_state: RandomState = None, covariates: ArrayLike | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simulate a sequence from the states that were found.

        Parameters
        ----------
        n_steps : int
            Its length.
        random_state : int, Generator or RandomState, optional
            The seed, which also picks the posterior draw of the parameters.
        covariates : array-like of shape (n_steps, n_covariates), optional
            The steps' covariates, if ``fit`` had any.

        Returns
        -------
        X : ndarray of shape (n_steps, n_features)
            Readings.
        states : ndarray of shape (n_steps,)
            Their states.
        """
        self._check_steps(n_steps)
        X, states = simulate(self._decoder, n_steps, covariates, self._generator(random_state))
        return X, self.states_[states]

    def sample_posterior(
        self,
        X: ArrayLike | None = None,
        *,
        n_draws: int | None = None,
        random_state: RandomState = None,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Posterior:
        """Return draws from the fit, or draw the states of new readings.

        Parameters
        ----------
        X : array-like of shape (n_steps, n_features), optional
            Readings to decode. Without them, the draws are those of ``posterior_``.
        n_draws : int, optional
            Draws per chain. The default is all of the fit's, or 25 for new readings.
        random_state : int, Generator or RandomState, optional
            The seed.
        {sequence_parameters}

        Returns
        -------
        Posterior
            The draws; ``"states"`` is shaped (chain, draw, step).
        """
        if X is None:
            return self._draws_of_fit(n_draws, random_state)
        rows, decoder = self._rows(X, groups, lengths, covariates), self._decoder
        n_draws = count_new_draws(n_draws)
        names, rng = self.states_.astype(np.int16), self._generator(random_state)
        chains = (decoder.draw_paths(rows, own, n_draws, rng) for own in decoder.settings)
        draws = [[{"states": Runs.encode(names[path])} for path in paths] for paths in chains]
        return self._name_axes(Posterior._from_draws(draws, dims={"states": ("step",)}))

    def _rows(self, X: Any, groups: Any, lengths: Any, covariates: Any) -> Sequences:
        """Validate new readings, and append their inputs."""
        sequences = self._sequences(X, groups, lengths, reset=False)
        return self._decoder.model.inputs.append(sequences, covariates)

    def _check_steps(self, n_steps: int) -> None:
        check_is_fitted(self)
        check_scalar(n_steps, "n_steps", Integral, min_val=1)
        self._check_size(n_steps, self.n_states_, "ask for fewer steps")

    @staticmethod
    def _check_size(n_steps: int, n_states: int, cure: str) -> None:
        if int(n_steps) * int(n_states) > MAX_CELLS:
            raise ValueError(
                f"{n_steps} steps times {n_states} states is beyond the limit of {MAX_CELLS:,}. "
                f"Use coarser steps, or {cure}."
            )
