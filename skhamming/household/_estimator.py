"""The estimator that splits a home's main meter into its appliances, and how it learns them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from skhamming._mcmc.base import CheckpointPath, all_or_nothing
from skhamming._mcmc.monte_carlo import MonteCarloError
from skhamming._mcmc.runner import RandomState
from skhamming._sequence.clock import usual_period
from skhamming._sequence.validation import Sequences
from skhamming._sklearn import Interval
from skhamming._table import Table
from skhamming._validation import column_names
from skhamming._warn import warn
from skhamming.factorial._hsmm import scales
from skhamming.factorial._hsmm.decoder import Settings
from skhamming.factorial._hsmm.evidence.examples import Labelled
from skhamming.factorial._hsmm.evidence.selection import accuracies
from skhamming.factorial._hsmm.model import Priors
from skhamming.factorial._hsmm.solar import each_without_sun
from skhamming.factorial._source import Source
from skhamming.factorial._validation import complete_sources, given_sources, metered
from skhamming.factorial._warnings import warn_of_period, warn_of_untracked
from skhamming.household import _found, _watts
from skhamming.household._breakdown import LAST_COLUMNS
from skhamming.household._errors import DailyErrors, trust_of
from skhamming.household._reader import HouseholdReader
from skhamming.household._runs import describe
from skhamming.household._stored import LAYOUT
from skhamming.household._trace import DAY

_USUAL_PERIOD = 60.0
_LEAST_PEAK = 50  # watts; no home stays below that, and few reach as many kilowatts
_MAX_STATES = 5  # of a source with a prior for further ones


class HouseholdDisaggregator(HouseholdReader):
    """Split a home's main meter into its appliances, the always-on load and the rest.

    With sub-meters for some days, it tracks those appliances with the model and the learned
    evidence of :class:`FactorialHSMM`, and measures by cross-validation how far each can be
    trusted. With the main meter alone, it finds the fridge and the large recurring loads.

    Parameters
    ----------
    period : float, optional
        Seconds between readings. The default is that of the time index; without one, 60.
    sources : list of Source, optional
        Appliances that are known from elsewhere, such as from :func:`learn_sources` in other
        houses. They come before any sub-metered ones.
    {chain_parameters}

    Attributes
    ----------
    appliances_ : Table
        A row for each appliance: its ``name``, ``watts`` while it runs, ``minutes`` a run,
        ``runs_per_day``, ``time_of_day`` and ``kwh_per_day``; the cross-validated ``accuracy`` of
        a sub-metered one, where predicting zero scores 0.5; ``trust``, as "high", "fair" or "low";
        and what a load without a name ``could_be``.
    period_ : float
        Seconds between readings.
    sources_ : list of Source
        The appliances' levels and durations.
    offset_, noise_std_ : ndarray of shape (1,)
        The first percentile of the house's load, and its noise.
    monte_carlo_error_ : dict
        How much each result would change under another seed. See :doc:`/guide/convergence`.
    posterior_ : Posterior
        As for :class:`FactorialHSMM`. With the main meter alone no other result rests on it, and
        it covers only 1,500 rows, from the first reading on.
    n_features_in_ : int
        Number of columns of `X`.
    feature_names_in_ : ndarray of str
        Their names, if it had any.

    See Also
    --------
    skhamming.io.read_meter : Meter files as watts at regular times.

    Notes
    -----
    New readings are decoded by chains half as long as the fit's.
    ``predict`` and ``sample_posterior`` give the states of ``sources_``. A sub-metered appliance's
    watts are the posterior median of its level, corrected by a regression on the readings around
    it. Loads found without sub-meters are followed by rules, and the states are held near those.

    Examples
    --------
    >>> from skhamming import HouseholdDisaggregator
    >>> from skhamming.datasets import make_household
    >>> house = make_household(appliances=["fridge", "kettle"], background=200, random_state=0)
    >>> submeters = dict(zip(house.names, house.submeters.T))
    >>> model = HouseholdDisaggregator(period=60, random_state=0)
    >>> model.fit(house.mains, submeters=submeters).get_feature_names_out().tolist()
    ['fridge', 'kettle', 'always_on', 'other']
    """

    _layout = LAYOUT
    _shortening = 2
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **HouseholdReader._parameter_constraints,
        "period": [Interval(Real, 0, None, closed="neither"), None],
        "sources": ["array-like", Source, None],
    }

    def __init__(
        self,
        *,
        period: float | None = None,
        sources: Sequence[Source] | None = None,
        n_chains: int = 4,
        n_warmup: int = 4,
        n_draws: int = 12,
        thin: int = 1,
        tol: float | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool | int = False,
        warm_start: bool = False,
        max_time: float | None = None,
        checkpoint: CheckpointPath = None,
    ) -> None:
        super().__init__(
            n_chains=n_chains,
            n_warmup=n_warmup,
            n_draws=n_draws,
            thin=thin,
            tol=tol,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
            warm_start=warm_start,
            max_time=max_time,
            checkpoint=checkpoint,
        )
        self.period = period
        self.sources = sources

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: Any = None,
        *,
        submeters: Any = None,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
    ) -> "HouseholdDisaggregator":
        """Learn the house's appliances.

        Parameters
        ----------
        X : array-like of shape (n_steps, 1)
            The house's net power in watts, at regular times; NaN is a missing reading.
        y : None
            Ignored, unless it is a table or a dict: that is taken for `submeters`.
        submeters : array-like of shape (n_steps, n_appliances), optional
            Single appliances' watts, or on/off labels, at the same times. They may be NaN, or with
            a time index be left out, on the days that they do not cover.
        groups, lengths : array-like, optional
            A sequence id for each row, or each sequence's length. The default is one sequence.

        Returns
        -------
        self
            The fitted estimator.
        """
        meter, index = self._training_sequences(X, y, groups, lengths), getattr(X, "index", None)
        self._set_period(usual_period(index, meter.bounds))
        if np.nanmax(np.abs(meter.X)) < _LEAST_PEAK:
            warn(f"No reading of X reaches {_LEAST_PEAK} W. If they are kW or kWh, give watts.")
        if submeters is None and (isinstance(y, Mapping) or column_names(y)):
            submeters = y
        given = given_sources(self.sources, submeters, X, y, meter)
        if taken := {str(source.name) for source in given} & set(LAST_COLUMNS):
            raise ValueError(f"The name {min(taken)!r} is that of a last column. Rename that one.")
        if given:
            readings = None if submeters is None else metered(submeters, X, meter)[0]
            watts, notes = self._track(meter, complete_sources(given, None, 2), readings)
        else:
            watts, notes = self._discover(meter, index)
        names, read = self._source_names()[: watts.shape[1]], np.isfinite(meter.X[:, 0])
        table = describe(watts, names, read, meter.bounds, self.period_, index)
        self.appliances_ = Table(table, **notes)
        warn_of_untracked(names, self.appliances_["accuracy"])
        return self

    def _track(
        self, meter: Sequences, sources: list[Source], readings: np.ndarray | None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Fit known appliances. Return their watts, and the last columns of ``appliances_``."""
        pace = 60 / self.period_
        labelled = None if readings is None else Labelled.of(meter, readings, sources, pace)
        load = labelled.mains if labelled else each_without_sun(meter, pace)
        settings, priors = _model_of(load, sources)
        lesson = self._learn(labelled, len(sources), settings, priors)
        self._loads, self._corrections = None, []
        problem = settings.problem(load, priors, factors=lesson.factors if lesson else None)
        self._sample(problem, sources, settings)
        true, found = np.full((2, len(meter.X), len(sources)), np.nan)
        if labelled and lesson:
            own = np.s_[:, lesson.signatures.first :]
            learned = _watts.learn_corrections(
                labelled, lesson.signatures, lesson.watts, meter.X, self.n_jobs
            )
            true[own], (self._corrections, found[own]) = labelled.submeters, learned
        watts, is_unknown = true, np.isnan(true) & np.isfinite(meter.X)
        if is_unknown.any():
            watts = np.where(is_unknown, self._breakdown(meter, "median").appliances, true)
        day = max(round(DAY / self.period_), 1)
        self._errors = DailyErrors.of(watts, found - true, load.X[:, 0], day)
        scores = accuracies(true, found)
        return watts, {
            "accuracy": scores,
            "trust": trust_of(scores),
            "could_be": [""] * len(scores),
        }

    def _discover(self, meter: Sequences, index: Any) -> tuple[np.ndarray, dict[str, Any]]:
        """Find the loads, and return what `_track` does."""
        load = each_without_sun(meter, 60 / self.period_)
        loads = _found.find_loads(meter, self.period_, index)
        self._loads, self._signatures, self._errors, self._corrections = loads, None, None, []
        watts = loads.split(meter.X[:, 0], meter.bounds)
        sources = _found.sources_of(loads, watts)
        settings, priors = _model_of(load, sources)
        rows, stretch = _found.first_stretch(load)
        factors = _found.factors_of(watts[rows], priors.levels[:, :, 0])
        self._sample(settings.problem(stretch, priors, factors=factors), sources, settings)
        trust, hints = np.array([loads.trust, loads.hints], dtype=str)
        return watts, {"accuracy": np.full(len(trust), np.nan), "trust": trust, "could_be": hints}

    def _set_period(self, step: float | None) -> None:
        if not (self.period or step):
            warn("X has no time index, so its readings are taken to be 60 s apart. Give period=.")
        self.period_ = float(self.period or step or _USUAL_PERIOD)
        warn_of_period(step, self.period_)
        self._profile = self._profile and replace(self._profile, period=self.period_)

    def _energy_error(self, *arguments: Any) -> MonteCarloError:
        error = super()._energy_error(*arguments)
        return replace(error, value=0.0) if self._loads else error  # rules have no seed

    def _cleaned(self, sequences: Sequences, reset: bool) -> Sequences:
        if (n_columns := sequences.X.shape[1]) > 1:
            warn(
                f"The {n_columns} columns of X are added up, as the phases of one house. If some "
                "are single appliances, pass those as submeters=, and the main meter alone as X."
            )
        total = Sequences(sequences.X.sum(axis=1, keepdims=True), sequences.bounds)
        if reset and np.isnan(total.X).all():
            raise ValueError("No row of X has a reading in every column. Pass the house's total.")
        return super()._cleaned(total, reset)


def _model_of(load: Sequences, sources: list[Source]) -> tuple[Settings, Priors]:
    settings = Settings.of(load.X, sources)
    return settings, Priors.of(sources, _MAX_STATES, scales.height_of(load.X, settings.unit))
