"""What a fitted household model makes of readings: watts, energies, costs and runs."""

from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skhamming._mcmc.fingerprint import fingerprint
from skhamming._mcmc.posterior import interval_quantiles
from skhamming._mcmc.tasks import in_threads
from skhamming._sequence.clock import usual_period
from skhamming._sequence.validation import Sequences, check_period
from skhamming._sklearn import check_feature_names_in
from skhamming._table import Table
from skhamming.factorial._base import check_summary, summarize_levels
from skhamming.factorial._hsmm.base import SemiMarkovEstimator
from skhamming.factorial._hsmm.decoder import Decoder
from skhamming.factorial._hsmm.drift import Factors
from skhamming.factorial._hsmm.solar import without_sun
from skhamming.factorial._warnings import warn_of_period
from skhamming.household import _found, _watts
from skhamming.household._breakdown import LAST_COLUMNS, Breakdown
from skhamming.household._discovery import Loads
from skhamming.household._errors import DailyErrors
from skhamming.household._runs import find_runs
from skhamming.household._tariff import step_prices

# A report asks about one recording several times. Kept here, its answer is in no copy of the model.
_LAST_DECODED: WeakKeyDictionary[Decoder, tuple[str, np.ndarray]] = WeakKeyDictionary()


class HouseholdReader(SemiMarkovEstimator):
    """The methods of `HouseholdDisaggregator` that follow ``fit``."""

    appliances_: Table
    period_: float
    _corrections: list[_watts.Corrections]
    _errors: DailyErrors | None  # of tracked appliances
    _loads: Loads | None  # that were found without sub-meters or sources

    def transform(
        self,
        X: ArrayLike,
        *,
        summary: str = "median",
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return each appliance's watts, then the always-on load and the rest.

        Parameters
        ----------
        X : array-like of shape (n_steps, 1)
            The house's net power in watts; NaN is a missing reading.
        summary : {"median", "mean"}, default="median"
            The posterior median has the least absolute error, the mean the least squared error.
        groups, lengths : array-like, optional
            A sequence id for each row, or each sequence's length. The default is one sequence.

        Returns
        -------
        ndarray of shape (n_steps, n_appliances + 2)
            Columns that add up to the readings, and are zero in gaps. Solar power lowers the last
            one, ``other``, and may make it negative.
        """
        check_summary(summary)
        return self._breakdown(self._sequences(X, groups, lengths, reset=False), summary).watts

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Return the names of the columns of :meth:`transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the names seen in ``fit``.

        Returns
        -------
        ndarray of str
            The appliances, ``always_on`` and ``other``.
        """
        check_is_fitted(self)
        check_feature_names_in(self, input_features)
        return np.array([*self.appliances_["name"].tolist(), *LAST_COLUMNS], dtype=object)

    def energy_report(  # type: ignore[override]
        self,
        X: ArrayLike,
        *,
        period: float | None = None,
        by_day: bool = False,
        tariff: Any = None,
        credible_mass: float = 0.95,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
    ) -> Table:
        """Return the energy in each column of :meth:`transform`, with an interval and a cost.

        The rows add up to the meter. A sub-metered appliance's interval follows from its errors
        in cross-validation. The always-on load is defined by the readings, and has none.

        Parameters
        ----------
        X : array-like of shape (n_steps, 1)
            The house's net power in watts; NaN is a missing reading.
        period : float, optional
            Seconds between readings. The default is that of the time index, or else the fit's.
        by_day : bool, default=False
            Give rows for each day: calendar days if `X` has a time index, and otherwise
            numbered spans of 24 hours, with a new one where a sequence begins.
        tariff : float or dict, optional
            The price of a kWh, or prices by the hours of a time index, such as
            ``{"07:00-23:00": 0.3, "23:00-07:00": 0.1, "export": 0.05}``.
        credible_mass : float, default=0.95
            The probability inside the interval.
        groups, lengths : array-like, optional
            A sequence id for each row, or each sequence's length. The default is one sequence.

        Returns
        -------
        Table
            Columns ``source``, ``kwh``, ``lower``, ``upper``, ``kwh_per_day`` and, with a tariff,
            ``cost``. With `by_day`, ``day`` comes first, and ``hours`` (of readings) stands in
            place of ``kwh_per_day``.
        """
        quantiles = interval_quantiles(credible_mass)
        meter, index = self._sequences(X, groups, lengths, reset=False), getattr(X, "index", None)
        period = self._period_of(meter, index, period)
        prices = None if tariff is None else step_prices(tariff, meter.X[:, 0], period, index)
        parts, rng = self._breakdown(meter, "median"), np.random.default_rng(0)
        account = parts.account(index, period, self._loads or self._errors, rng)  # type: ignore[arg-type]
        names = self.get_feature_names_out()[:-1].tolist()
        table = account.by_day(names, quantiles) if by_day else account.total(names, quantiles)
        if not (meter.X < 0).any():  # the appliances' errors cannot take more than is left
            table["lower"] = table["lower"].clip(np.minimum(table["kwh"], 0))
        return table if prices is None else parts.with_costs(table, account, prices, by_day)

    def runs(
        self, X: ArrayLike, *, groups: ArrayLike | None = None, lengths: ArrayLike | None = None
    ) -> Table:
        """Return a row for each time that an appliance ran.

        Parameters
        ----------
        X : array-like of shape (n_steps, 1)
            The house's net power in watts; NaN is a missing reading.
        groups, lengths : array-like, optional
            A sequence id for each row, or each sequence's length. The default is one sequence.

        Returns
        -------
        Table
            Columns ``appliance``, ``start``, ``stop``, ``minutes``, ``watts`` and ``kwh``, in order
            of time. Without a time index, ``start`` and ``stop`` are row numbers.
        """
        meter, index = self._sequences(X, groups, lengths, reset=False), getattr(X, "index", None)
        watts, names = (
            self._breakdown(meter, "median").appliances,
            self.appliances_["name"].tolist(),
        )
        return find_runs(watts, names, meter.bounds, self._period_of(meter, index, None), index)

    def _period_of(self, meter: Sequences, index: Any, period: float | None) -> float:
        step = usual_period(index, meter.bounds)
        if period is None:
            return step or self.period_
        check_period(period)
        warn_of_period(step, period)
        if self._profile and not step:
            self._profile.check_period(period)
        return period

    def _breakdown(self, meter: Sequences, summary: str) -> Breakdown:
        key = fingerprint([meter, summary])
        last_key, watts = _LAST_DECODED.get(self._decoder, ("", meter.X))
        if key != last_key:
            watts_of = partial(self._sequence_watts, summary=summary)
            watts = np.concatenate(in_threads(watts_of, meter, self.n_jobs))
            _LAST_DECODED[self._decoder] = key, watts
        return Breakdown.of(meter, watts, self.period_)

    def _sequence_watts(self, X: np.ndarray, summary: str) -> np.ndarray:
        if self._loads:
            return self._loads.split(X[:, 0], np.array([0, len(X)]))
        chances = self._sequence_probabilities(X, np.random.default_rng(self._seed))
        priors, signatures = self._decoder.priors, self._signatures
        watts = summarize_levels(chances, priors.levels, summary)[:, :, 0]
        if signatures:
            own = slice(signatures.first, None)
            levels = summarize_levels(chances[:, own], priors.levels[own], "median")[:, :, 0]
            load = without_sun(X, signatures.pace)
            arguments = signatures, load, levels, priors.levels[own, 0, 0]
            watts[:, own] += _watts.corrections_of(self._corrections, *arguments).mean(axis=0)
        return _watts.within_meter(watts, X, priors.gains[:, 0])

    def _prepared(self, X: np.ndarray) -> tuple[np.ndarray, Factors | None]:
        if self._signatures:
            return super()._prepared(X)
        load, levels = without_sun(X, 60 / self.period_), self._decoder.priors.levels[:, :, 0]
        if self._loads is None:
            return load, None
        return load, _found.factors_of(self._sequence_watts(X, "median"), levels)
