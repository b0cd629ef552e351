"""Blind disaggregation: an unknown number of semi-Markov sources, each with unknown states."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils._param_validation import Interval, StrOptions

from skhamming._kernels.block_filter import MAX_GROUP
from skhamming._kernels.path_prior import MAX_STATES
from skhamming._mcmc.base import CheckpointPath
from skhamming._mcmc.compact import Runs
from skhamming._mcmc.fingerprint import fingerprint
from skhamming._mcmc.posterior import Posterior
from skhamming._mcmc.radius import BALL_CONSTRAINTS, check_ball_size, check_radius
from skhamming._mcmc.runner import RandomState
from skhamming._mcmc.sampler import Draw
from skhamming.factorial._base import FactorialEstimator
from skhamming.infinite._consensus import Consensus, warn_if_at_limit
from skhamming.infinite._semi_markov.blocks import drift_blocks, floor_and_scale
from skhamming.infinite._semi_markov.constant import ConstantBackground
from skhamming.infinite._semi_markov.decoder import Decoder
from skhamming.infinite._semi_markov.prior import LevelPrior, SourcePrior
from skhamming.infinite._semi_markov.sampler import Problem, SourceSampler
from skhamming.infinite._semi_markov.state import SourceSet
from skhamming.infinite._semi_markov.summary import DIMS, Summary, state_probabilities

MAX_COMPONENTS = 1000
MAX_BALL_SIZE = 1024
DECODING_WARMUP = 60  # sweeps, or n_warmup if that is less
DECODING_DRAWS = 25


class InfiniteFactorialHSMM(FactorialEstimator):
    """DOC"""

    _has_background = True
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **FactorialEstimator._parameter_constraints,
        "max_components": [Interval(Integral, 1, MAX_COMPONENTS, closed="both")],
        "max_states": [Interval(Integral, 2, MAX_STATES, closed="both")],
        "background": [StrOptions({"drift", "constant"})],
        "positive": ["boolean"],
        "concentration": [Interval(Real, 0, None, closed="neither")],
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
        radius: int | Sequence[int] = 2,
        block_size: int = 4,
        n_chains: int = 4,
        n_warmup: int = 200,
        n_draws: int = 100,
        thin: int = 1,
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
        self.radius = radius
        self.block_size = block_size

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
        self._check_settings()
        sequences = self._sequences(X, groups, lengths, reset=True)
        floor, scale = floor_and_scale(sequences.X)
        readings = (sequences.X - floor) / scale
        problem = self._problem(readings, sequences.bounds, self._source_prior(readings))
        chains = self._run_chains(SourceSampler, problem)
        draws = [chain.draws for chain in chains]
        consensus = Consensus.from_chains(
            [chain.sampler.totals["tracker"] for chain in chains],
            [[draw["labels"] for draw in chain] for chain in draws],
            [np.array([draw["log_joint"] for draw in chain]) for chain in draws],
        )
        self._floor, self._scale, self._prior = floor, scale, problem.prior
        self._keep(Summary(draws, consensus), problem)
        self._fitted_spans = {
            fingerprint(sequences.X[start:stop]): (int(start), int(stop))
            for start, stop in pairwise(sequences.bounds)
        }
        warn_if_at_limit(self.posterior_["n_components"], self.max_components, "max_components")
        self._consensus = consensus
        return self

    def _check_settings(self) -> None:
        self._validate_params()
        if self.background == "drift" and not self.positive:
            raise ValueError(
                "background='drift' measures loads above a floor, so its levels are positive. "
                "Use background='constant' with positive=False."
            )
        check_ball_size(
            [self.max_states] * self.block_size,
            max(check_radius(self.radius)),
            MAX_BALL_SIZE,
            "Lower radius, block_size or max_states.",
        )

    def _source_prior(self, readings: np.ndarray) -> SourcePrior:
        levels = LevelPrior(0.5, 1.5, True) if self.positive else LevelPrior(0, _reach(readings), False)
        longest_mean = 2.0 * max(len(readings), 10)
        return SourcePrior(
            float(self.concentration), int(self.max_components), int(self.max_states), levels, longest_mean
        )

    def _problem(self, readings: np.ndarray, bounds: np.ndarray, prior: SourcePrior) -> Problem:
        drift = drift_blocks(readings, bounds) if self.positive else None
        constant = None
        if self.background == "constant":
            constant = ConstantBackground.of(readings, bounds, offset_std=_reach(readings))
        return Problem(prior, drift, constant, check_radius(self.radius), int(self.block_size))

    def _keep(self, summary: Summary, problem: Problem) -> None:
        """Set the fitted attributes."""
        self.n_components_ = summary.consensus.n_sources
        self._noise = summary.noise(len(self._scale))
        described = [
            summary.describe(source, problem, self._noise, self._scale)
            for source in range(self.n_components_)
        ]
        self.sources_ = [source for source, _ in described]
        self._histories = np.array([history for _, history in described])
        self._paths = [summary.paths[chain] for chain in summary.consensus.chains]
        self._all_paths = summary.paths
        self.floor_ = self._floor + self._noise.offset * self._scale
        draws = summary.public_draws(self._floor, self._scale)
        self.posterior_ = Posterior.from_draws(draws, dims=DIMS)

    def _decoders(self, X: np.ndarray, rng: np.random.Generator) -> list[Decoder]:
        """Return a chain for each of the fit's, on new readings."""
        floor = self._floor
        if self.background == "drift":  # the background cannot go below the floor
            floor = np.where(np.isnan(X).all(axis=0), floor, np.minimum(floor, floor_and_scale(X)[0]))
        problem = self._problem((X - floor) / self._scale, np.array([0, len(X)]), self._prior)
        known = self._paths[0][0]
        return [
            Decoder(problem, own, known, self._histories, self._noise)
            for own in rng.spawn(self.posterior_["log_joint"].shape[0])
        ]

    def _sequence_paths(
        self, X: np.ndarray, n_draws: int, rng: np.random.Generator
    ) -> list[list[SourceSet]]:
        """Draw the paths in new readings."""
        n_warmup = min(self.n_warmup, DECODING_WARMUP)
        return [decoder.run(n_warmup, n_draws) for decoder in self._decoders(X, rng)]

    def _sequence_probabilities(self, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        span = self._fitted_spans.get(fingerprint(X))
        if span is None:
            chains = self._sequence_paths(X, min(self.n_draws, DECODING_DRAWS), rng)
        else:
            chains = [[draw.between(*span) for draw in chain] for chain in self._paths]
        draws = [draw for chain in chains for draw in chain]
        return state_probabilities(draws, draws[0].n_states.max(initial=1))

    def _sequence_draws(
        self, X: np.ndarray, n_draws: int, rng: np.random.Generator
    ) -> list[list[Draw]]:
        chains = self._sequence_paths(X, n_draws, rng)
        return [[{"states": Runs.encode(draw.states())} for draw in chain] for chain in chains]

    def _sequence_log_likelihood(self, X: np.ndarray, rng: np.random.Generator) -> float:
        return 0.0


def _reach(readings: np.ndarray) -> float:
    """Return a prior spread that covers all the scaled readings."""
    return max(3.0, float(np.nanmax(np.abs(readings), initial=0)) / 2)
