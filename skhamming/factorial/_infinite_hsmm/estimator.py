"""Blind disaggregation: an unknown number of semi-Markov sources, each with unknown states."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from skhamming._kernels.infinite_hsmm.block_filter import MAX_GROUP
from skhamming._kernels.infinite_hsmm.path_prior import MAX_STATES
from skhamming._mcmc.base import CheckpointPath, all_or_nothing
from skhamming._mcmc.chain import Chain
from skhamming._mcmc.fingerprint import fingerprint
from skhamming._mcmc.monte_carlo import MonteCarloError
from skhamming._mcmc.posterior import Posterior
from skhamming._mcmc.radius import BALL_CONSTRAINTS
from skhamming._mcmc.runner import RandomState
from skhamming._mcmc.sampler import Draw
from skhamming._sklearn import Interval, StrOptions
from skhamming._table import Table
from skhamming.factorial._base import FactorialEstimator, summarize_levels
from skhamming.factorial._consensus import Consensus, warn_if_at_limit
from skhamming.factorial._infinite_hsmm.decoder import Discovery, capped
from skhamming.factorial._infinite_hsmm.intervals import widened
from skhamming.factorial._infinite_hsmm.model import MAX_COMPONENTS, Problem, settings_for
from skhamming.factorial._infinite_hsmm.sampler import SourceSampler
from skhamming.factorial._infinite_hsmm.simulate import draw_path
from skhamming.factorial._infinite_hsmm.state import SourceSet
from skhamming.factorial._infinite_hsmm.stored import LAYOUT
from skhamming.factorial._infinite_hsmm.summary import DIMS, Summary, state_probabilities
from skhamming.factorial._replication import compared_steps

DECODING_WARMUP = 150  # sweeps, or n_warmup if that is less
DECODING_DRAWS = 25  # or n_draws
ENERGY_DRAWS = 100


class InfiniteFactorialHSMM(FactorialEstimator):
    """Find the appliances in a meter's readings, with no training and no list of them.

    The readings are a sum of sources. How many there are, how many states each has, its levels and
    how long it stays in each state are all inferred, by reversible-jump MCMC. See
    :doc:`/guide/unknown_appliances`.

    Parameters
    ----------
    max_components : int, default=40
        The most sources, up to 1,000. Reaching it warns.
    max_states : int, default=4
        The most states of one source, counting off; from 2 to 8.
    background : {"drift", "constant"}, default="drift"
        What lies under the sources. "drift" wanders above a floor, and suits real meters.
        "constant" is an offset with Gaussian noise.
    positive : bool, default=True
        Whether levels must be positive. False needs ``background="constant"``.
    concentration : float, default=1.0
        Before seeing T steps, about ``concentration * log(T)`` sources are expected.
    tightness_penalty : float, default=0.3
        How much a drifting background must gain, for each block of steady readings, to hold
        sources to exact levels and leave no step unexplained. With 0, real appliances are often
        split into several sources. With 2 or more, the background stays at its loosest.
    radius : int or sequence of int, default=2
        How many sources a Hamming ball may change at each step; a sequence is drawn from.
    block_size : int, default=4
        How many sources a ball spans, up to 8.
    {chain_parameters}

    Attributes
    ----------
    sources_ : list of Source
        The sources that most draws of the best-supported chains have, by falling energy. Each
        one's ``probability`` is its share of the draws of all chains. Assign to ``name`` to
        rename its column; :class:`FactorialHSMM` accepts the list.
    n_components_ : int
        The length of ``sources_``.
    offset_ : ndarray of shape (n_features,)
        The load that is always there: the first percentile under drift, and else inferred.
    noise_std_ : ndarray of shape (n_features,)
        The noise in a reading. Under drift it is estimated from the median step.
    monte_carlo_error_ : dict
        Under ``"energy"``, the share of the energy that another seed would move between the
        columns of `transform`. Above 5% it warns. See :doc:`/guide/convergence`.
    posterior_ : Posterior
        ``n_components`` counts all of a draw's sources, fleeting ones too. ``n_states`` (those
        visited, 0 if the source is absent), ``levels``, ``mean_power`` and ``states`` follow the
        order of ``sources_``. There are also ``log_joint``, and ``looseness`` under drift, or
        else ``offset`` and ``noise_std``.
    n_features_in_ : int
        The number of channels.
    feature_names_in_ : ndarray of str
        Their names, if `X` had any.

    See Also
    --------
    FactorialHSMM : Track sources that are known.
    InfiniteFactorialHMM : The Markov model, without durations.

    Notes
    -----
    For a sequence that was fitted, `predict`, `predict_proba`, `transform` and `energy_report`
    give the consensus of the fit's draws. Any other sequence is decoded with the sources found.

    `score` is a lower bound: the joint density of the readings and the best paths that decoding
    meets. Under drift it is that of the blocks' medians, and does not compare with other models.

    Examples
    --------
    >>> from skhamming import InfiniteFactorialHSMM
    >>> from skhamming.datasets import make_household
    >>> house = make_household(appliances=["fridge", "kettle"], random_state=0)
    >>> model = InfiniteFactorialHSMM(random_state=0).fit(house.mains)
    >>> [f"{source.levels[1] / 1000:.1f} kW" for source in model.sources_]
    ['0.1 kW', '2.1 kW']
    >>> model.transform(house.mains).shape
    (1440, 3)
    """

    _has_background = True
    _layout = LAYOUT
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **FactorialEstimator._parameter_constraints,
        "max_components": [Interval(Integral, 1, MAX_COMPONENTS, closed="both")],
        "max_states": [Interval(Integral, 2, MAX_STATES, closed="both")],
        "background": [StrOptions({"drift", "constant"})],
        "positive": ["boolean"],
        "concentration": [Interval(Real, 0, None, closed="neither")],
        "tightness_penalty": [Interval(Real, 0, 100, closed="both")],
        "radius": BALL_CONSTRAINTS["radius"],
        "block_size": [Interval(Integral, 1, MAX_GROUP, closed="both")],
    }

    def __init__(
        self,
        *,
        max_components: int = 40,
        max_states: int = 4,
        background: str = "drift",
        positive: bool = True,
        concentration: float = 1.0,
        tightness_penalty: float = 0.3,
        radius: int | Sequence[int] = 2,
        block_size: int = 4,
        n_chains: int = 4,
        n_warmup: int = 400,
        n_draws: int = 200,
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
        self.max_components = max_components
        self.max_states = max_states
        self.background = background
        self.positive = positive
        self.concentration = concentration
        self.tightness_penalty = tightness_penalty
        self.radius = radius
        self.block_size = block_size

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
    ) -> "InfiniteFactorialHSMM":
        """Find the sources in the readings.

        Parameters
        ----------
        X : array-like of shape (n_steps, n_features)
            Readings at regular intervals; NaN is a missing one.
        y : None
            Ignored.
        groups, lengths : array-like, optional
            A sequence id for each row, or each sequence's length. All sequences share the
            sources. The default is one sequence.

        Returns
        -------
        InfiniteFactorialHSMM
            The fitted estimator.
        """
        sequences = self._training_sequences(X, y, groups, lengths)
        settings = settings_for(self, sequences.X)
        readings = (sequences.X - settings.floor) / settings.scale
        problem = settings.problem(readings, sequences.bounds)
        self._run_chains(SourceSampler, problem, partial(self._summarize, problem, sequences.X))
        self._spans = {
            fingerprint(sequences.X[start:stop]): (int(start), int(stop))
            for start, stop in pairwise(sequences.bounds)
        }
        warn_if_at_limit(self.posterior_["n_components"], self.max_components, "max_components")
        return self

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
        """Return each source's energy in kWh, and a range for that of the appliance behind it.

        A source is often only a part of an appliance. So under drift the posterior's interval is
        widened by the errors seen in real houses, in proportion to the looseness: at most to 0.64
        and 6.8 times the energy, by default. That covers about nine in ten real appliances. With
        a constant background the interval is the source's alone, and no appliance's.

        The last row, ``unexplained``, is the meter's energy less the sources'. Only the first
        feature is counted, and only where it has a reading, so the rows add up to the meter.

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
            The nominal probability inside the interval.
        groups, lengths : array-like, optional
            A sequence id for each row, or each sequence's length. The default is one sequence.

        Returns
        -------
        Table
            Columns ``source``, ``kwh``, ``lower``, ``upper`` and ``kwh_per_day``. With `by_day`,
            ``day`` comes first, and ``hours`` (of readings) stands in place of the last.
        """
        options: dict[str, Any] = {"by_day": by_day, "groups": groups, "lengths": lengths}
        table = super().energy_report(
            X, period=period, unit=unit, credible_mass=credible_mass, **options
        )
        if not self._found.settings.drifts:
            return table
        return widened(table, len(self.sources_), self._found.looseness, credible_mass)

    def _simulate(self, n_steps: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        levels = self._source_levels()
        paths = [draw_path(source, n_steps, rng) for source in self.sources_]
        states = np.array(paths, dtype=np.intp).reshape(len(paths), n_steps).T
        means = self.offset_ + levels[np.arange(len(paths)), states].sum(axis=1)
        return rng.normal(means, self.noise_std_), states

    def _summarize(
        self, problem: Problem, X: np.ndarray, chains: list[Chain]
    ) -> list[MonteCarloError]:
        draws = [chain.draws for chain in chains]
        consensus = Consensus.from_chains(
            [chain.sampler.totals["tracker"] for chain in chains],
            [[draw["labels"] for draw in chain] for chain in draws],
            [np.array([draw["log_joint"] for draw in chain]) for chain in draws],
        )
        summary = Summary(draws, consensus)
        self._keep(summary, problem, *self._sweeps_made(chains))
        readings = np.where(np.isnan(X), self.offset_, X)
        names, scale = self._source_names(), problem.settings.scale
        return [summary.error(compared_steps(X), readings, scale, names)]

    def _keep(self, summary: Summary, problem: Problem, n_warmup: int, n_draws: int) -> None:
        """Set the fitted attributes."""
        settings, noise = problem.settings, summary.noise(problem.settings)
        self.n_components_ = len(summary.levels)
        described = [summary.describe(k, problem, noise) for k in range(self.n_components_)]
        self.sources_ = [source for source, _ in described]
        self.offset_ = settings.floor + noise.offset * settings.scale
        self.noise_std_ = np.sqrt(noise.variance) * settings.scale
        self._found = Discovery(
            settings,
            summary.levels,
            np.array([history for _, history in described]),
            noise,
            float(summary.median("looseness")),
            int(self.n_chains),
            min(n_warmup, DECODING_WARMUP),
            min(n_draws, DECODING_DRAWS),
        )
        self._draws = [draw for chain in summary.consensus.chains for draw in summary.paths[chain]]
        draws = summary.public_draws(settings.floor, settings.scale)
        self.posterior_ = Posterior._from_draws(draws, dims=DIMS)

    def _paths_in(
        self, X: np.ndarray, rng: np.random.Generator
    ) -> tuple[list[SourceSet], int, int]:
        """Return the fit's draws if it saw this sequence, or else new ones; and its span."""
        if (span := self._spans.get(fingerprint(X))) is not None:
            return self._draws, *span
        chains = self._found.decode(X, rng, self.n_jobs)
        return [draw for _, draws in chains for draw in draws], 0, len(X)

    def _sequence_probabilities(self, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return state_probabilities(*self._paths_in(X, rng))

    def _sequence_draws(
        self, X: np.ndarray, n_draws: int, rng: np.random.Generator
    ) -> list[list[Draw]]:
        return [
            [{"states": draw.runs()} for draw in draws]
            for _, draws in self._found.decode(X, rng, self.n_jobs, n_draws)
        ]

    def _sequence_log_likelihood(self, X: np.ndarray, rng: np.random.Generator) -> float:
        return self._found.log_likelihood(X, rng, self.n_jobs)

    def _sequence_contributions(
        self, X: np.ndarray, summary: str, rng: np.random.Generator
    ) -> np.ndarray:
        probabilities = self._sequence_probabilities(X, rng)
        columns = summarize_levels(probabilities, self._source_levels(), summary)
        columns = capped(columns, self._found.room_in(X))
        rest = np.where(np.isnan(X), self.offset_, X - columns.sum(axis=1))
        return np.concatenate([columns, rest[:, None]], axis=1)

    def _sequence_contribution_draws(
        self, X: np.ndarray, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        (paths, start, stop), room = self._paths_in(X, rng), self._found.room_in(X)
        for index in range(ENERGY_DRAWS):
            drawn, fitted = (own[index * len(own) // ENERGY_DRAWS] for own in (paths, self._draws))
            levels = fitted.levels * self._found.settings.scale
            yield capped(levels[np.arange(len(levels)), drawn.between(start, stop).states()], room)
