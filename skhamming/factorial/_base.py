"""What the four factorial estimators share: contributions, their names, and the energy report."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import count, pairwise
from numbers import Integral
from typing import Any, ClassVar

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted

from skhamming._mcmc.compact import expand, stack
from skhamming._mcmc.posterior import interval_quantiles
from skhamming._mcmc.runner import RandomState
from skhamming._mcmc.tasks import in_threads
from skhamming._sequence.base import (
    DEFAULT_NEW_DRAWS,
    SEQUENCE_METADATA,
    SequenceEstimator,
)
from skhamming._sequence.clock import usual_period
from skhamming._sequence.validation import Sequences, check_sequences, holds_dates
from skhamming._sklearn import check_feature_names_in
from skhamming._table import Table
from skhamming._validation import column_names
from skhamming.factorial._energy import EnergyAccount
from skhamming.factorial._glitches import without_glitches
from skhamming.factorial._source import Source
from skhamming.factorial._warnings import warn_of_period, warn_of_units


class FactorialEstimator(TransformerMixin, SequenceEstimator):
    """A model in which sources add up to the readings.

    Contributions are shaped (n_steps, n_columns, n_features): a column for each source, then
    one for the background if `_has_background`. By default they follow from the states and the
    levels of ``sources_``; a model that knows better overrides the two hooks that give them.
    """

    __metadata_request__transform = SEQUENCE_METADATA
    _hidden_dims: ClassVar[dict[str, tuple[str, ...]]] = {"states": ("step", "source")}
    _needs_regular_clock = True
    _has_background: ClassVar[bool] = False

    sources_: list[Source]

    @abstractmethod
    def _simulate(self, n_steps: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return what `sample` does."""

    def transform(
        self,
        X: ArrayLike,
        *,
        summary: str = "median",
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return what each source contributes to each reading.

        Parameters
        ----------
        X : array-like of shape (n_steps, n_features)
            Readings; NaN is a missing one.
        summary : {"median", "mean"}, default="median"
            The posterior median has the least absolute error, the mean the least squared error.
        groups, lengths : array-like, optional
            A sequence id for each row, or each sequence's length. The default is one sequence.

        Returns
        -------
        ndarray of shape (n_steps, n_columns)
            A column for each source and feature, source-major, as named by
            :meth:`get_feature_names_out`. A model with a background has it last.
        """
        check_summary(summary)
        contributions = self._contributions(X, summary, groups, lengths)
        return contributions.reshape(len(contributions), np.prod(contributions.shape[1:]))

    def fit_transform(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        summary: str = "median",
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        **fit_params: Any,
    ) -> np.ndarray:
        """Fit, then transform the same sequences.

        Parameters
        ----------
        X : array-like of shape (n_steps, n_features)
            Readings; NaN is a missing one.
        y : None
            Ignored.
        summary : {"median", "mean"}, default="median"
            As in :meth:`transform`.
        groups, lengths : array-like, optional
            A sequence id for each row, or each sequence's length. The default is one sequence.
        **fit_params : dict
            Further keywords of :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_steps, n_columns)
            What :meth:`transform` returns.
        """
        self.fit(X, y, groups=groups, lengths=lengths, **fit_params)
        return self.transform(X, summary=summary, groups=groups, lengths=lengths)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Return the names of the columns of :meth:`transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the features, if they were not seen in ``fit``.

        Returns
        -------
        ndarray of str
            The sources' names; with several features, ``<source>_<feature>``.
        """
        check_is_fitted(self)
        features = check_feature_names_in(self, input_features)
        names = self._source_names() + ["background"] * self._has_background
        if len(features) > 1:
            names = [f"{name}_{feature}" for name in names for feature in features]
        return np.array(names, dtype=object)

    def sample(
        self, n_steps: int, *, random_state: RandomState = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simulate a sequence from the fitted sources.

        The Markov models use one posterior draw of the parameters, and the semi-Markov ones use
        ``sources_``. A drifting background is a walk in a band above its floor for
        :class:`FactorialHSMM`, and stays at its floor for :class:`InfiniteFactorialHSMM`.

        Parameters
        ----------
        n_steps : int
            Its length.
        random_state : int, Generator or RandomState, optional
            The seed.

        Returns
        -------
        X : ndarray of shape (n_steps, n_features)
            Readings.
        states : ndarray of shape (n_steps, n_sources)
            The states behind them.
        """
        check_is_fitted(self)
        check_scalar(n_steps, "n_steps", Integral, min_val=1)
        return self._simulate(n_steps, self._generator(random_state))

    def energy_report(
        self,
        X: ArrayLike,
        *,
        period: float,
        by_day: bool = False,
        unit: str = "W",
        credible_mass: float = 0.95,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
    ) -> Table:
        """Return each source's energy in kWh, with a credible interval.

        The last row, ``unexplained``, is the meter's energy less the sources'. Only the first
        feature is counted, and only where it has a reading, so the rows add up to the meter.
        :class:`FactorialHSMM` with a drifting background widens the posterior's intervals by the
        error that the model itself makes on real houses.

        Parameters
        ----------
        X : array-like of shape (n_steps, n_features)
            Power readings, with active power first; NaN is a missing one.
        period : float
            Seconds between readings.
        by_day : bool, default=False
            Give rows for each day: calendar days if `X` has a time index, and otherwise
            numbered spans of 24 hours, with a new one where a sequence begins.
        unit : {"W", "kW"}, default="W"
            The unit of `X`. Kilowatts are converted if the model was fitted on watts.
        credible_mass : float, default=0.95
            The probability inside the interval.
        groups, lengths : array-like, optional
            A sequence id for each row, or each sequence's length. The default is one sequence.

        Returns
        -------
        Table
            Columns ``source``, ``kwh``, ``lower``, ``upper`` and ``kwh_per_day``. With `by_day`,
            ``day`` comes first, and ``hours`` (of readings) stands in place of the last.
        """
        quantiles = interval_quantiles(credible_mass)
        X, unit = self._in_fitted_unit(X, unit)
        sequences = self._sequences(X, groups, lengths, reset=False)
        index = getattr(X, "index", None)
        account = EnergyAccount(sequences, index, period, unit)
        warn_of_period(usual_period(index, sequences.bounds), period)
        if self._profile is not None and not holds_dates(index):
            self._profile.check_period(period)
        names = self._source_names()
        rng = np.random.default_rng(self._seed)

        def kwh_of(task: tuple[slice, np.random.Generator]) -> np.ndarray:
            draws = self._sequence_contribution_draws(sequences.X[task[0]], task[1])
            return account.count(task[0], (draw[:, : len(names), 0] for draw in draws))

        spans = [slice(*ends) for ends in pairwise(sequences.bounds)]
        tasks = zip(spans, rng.spawn(len(spans)), strict=True)
        for rows, kwh in zip(spans, in_threads(kwh_of, tasks, self.n_jobs), strict=True):
            account.add(rows, kwh)
        if self._allows_for_misfit():
            account.allow_for_misfit(rng)
        return account.by_day(names, quantiles) if by_day else account.total(names, quantiles)

    def _cleaned(self, sequences: Sequences, reset: bool) -> Sequences:
        largest = None if reset or self._profile is None else self._profile.largest
        if not reset and largest is None:
            warn_of_units(self.sources_, sequences.X)
        return Sequences(without_glitches(sequences.X, largest), sequences.bounds)

    def _in_fitted_unit(self, X: Any, unit: str) -> tuple[Any, str]:
        """Turn kilowatts into watts, for a model that was fitted on a thousand times as much."""
        check_is_fitted(self)
        if unit != "kW" or self._profile is None:
            return X, unit
        values = check_sequences(self, X, None, None, reset=False).X
        if not 0.1 < 1000 * self._profile.ratios(values)[0] < 10:
            return X, unit
        names = column_names(X)
        if hasattr(X, "iloc") or names is None:
            return (X * 1000.0 if hasattr(X, "iloc") else values * 1000), "W"
        return nw.from_native(X, eager_only=True).select(nw.all() * 1000.0).to_native(), "W"

    def _axis_names(self) -> dict[str, Any]:
        return super()._axis_names() | {"source": self._source_names()}

    def _contributions(self, X: Any, summary: str, groups: Any, lengths: Any) -> np.ndarray:
        parts = self._decode_each(
            lambda rows, rng: self._sequence_contributions(rows, summary, rng), X, groups, lengths
        )
        return np.concatenate(parts)

    def _sequence_contributions(
        self, X: np.ndarray, summary: str, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the median or mean contributions to one sequence."""
        return self._summarized(X, self._sequence_probabilities(X, rng), summary)

    def _summarized(self, X: np.ndarray, probabilities: np.ndarray, summary: str) -> np.ndarray:
        columns = summarize_levels(probabilities, self._source_levels(), summary)
        if self._has_background:
            rest = np.nan_to_num(X - columns.sum(axis=1))
            columns = np.concatenate([columns, rest[:, None]], axis=1)
        return columns

    def _sequence_contribution_draws(
        self, X: np.ndarray, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Yield draws of the sources' contributions, equally many for every sequence."""
        levels = self._source_levels()
        for chain in self._sequence_draws(X, DEFAULT_NEW_DRAWS, rng):
            for draw in chain:
                yield levels[np.arange(len(levels)), expand(draw["states"])]

    def _allows_for_misfit(self) -> bool:
        """Return whether energy intervals add the model's own error to the posterior's spread."""
        return False

    def _source_names(self) -> list[str]:
        """Name the unnamed by position, or by a spare number if that name is taken."""
        given = [source.name for source in self.sources_]
        spare = (name for number in count(len(given)) if (name := f"source{number}") not in given)
        return [
            name or (next(spare) if f"source{index}" in given else f"source{index}")
            for index, name in enumerate(given)
        ]

    def _source_levels(self) -> np.ndarray:
        """Return the levels of ``sources_``: (n_sources, most states, n_features), zero-padded."""
        tables = [np.reshape(s.levels, (-1, self.n_features_in_)) for s in self.sources_]  # type: ignore[arg-type]
        return stack(tables, zeros=True) if tables else np.zeros((0, 1, self.n_features_in_))


def check_summary(summary: str) -> None:
    """Refuse a summary that `summarize_levels` does not know."""
    if summary not in ("median", "mean"):
        raise ValueError(f"summary must be 'median' or 'mean', not {summary!r}.")


def summarize_levels(probabilities: np.ndarray, levels: np.ndarray, summary: str) -> np.ndarray:
    """Return each source's median or mean level at each step.

    `probabilities` is (n_steps, n_sources, n_states), `levels` (n_sources, n_states, n_features).
    """
    columns = np.empty((len(probabilities), len(levels), levels.shape[2]))
    for source, feature in np.ndindex(columns.shape[1:]):
        values = levels[source, :, feature]
        if summary == "mean":
            columns[:, source, feature] = probabilities[:, source] @ values
        else:
            order = np.argsort(values, kind="stable")
            reached = np.cumsum(probabilities[:, source, order], axis=1) >= 0.5
            columns[:, source, feature] = values[order][reached.argmax(axis=1)]
    return columns
