"""What a fit decides from its data and keeps, and how it decodes new readings with that."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from threading import Lock

import numpy as np

from skhamming._kernels.hsmm.drift import MAX_FEATURES
from skhamming._mcmc.sampler import Draw
from skhamming._mcmc.tasks import ResultT, in_threads
from skhamming._sequence.changepoints import detect_changepoints
from skhamming._sequence.validation import Sequences
from skhamming.factorial._hsmm import scales
from skhamming.factorial._hsmm.constant import Constant
from skhamming.factorial._hsmm.drift import Constants, Drift, Factors
from skhamming.factorial._hsmm.model import Priors
from skhamming.factorial._hsmm.sampler import MANY_SOURCES, Problem, SubsetSampler
from skhamming.factorial._source import Source

_BATCH = 4000  # steps


def alone(X: np.ndarray) -> Sequences:
    """Take readings as one sequence."""
    return Sequences(X, np.array([0, len(X)]))


@dataclass(frozen=True, eq=False)
class Settings:
    """The background's kind and scale. An `offset` or `noise_std` of None is learned."""

    drifts: bool
    unit: np.ndarray
    floor: np.ndarray
    activity: float
    offset: np.ndarray | None
    noise_std: np.ndarray | None
    threshold: np.ndarray | None  # switches are confined to larger steps than this
    constants: Constants

    @classmethod
    def of(cls, X: np.ndarray, sources: list[Source]) -> "Settings":
        """Return the settings of a drifting background for these readings."""
        unit = scales.unit_of(X, sources)
        activity = scales.activity_of(X, unit)
        return cls(True, unit, scales.floor_of(X), activity, None, None, None, Constants())

    def problem(
        self,
        sequences: Sequences,
        priors: Priors,
        changepoints: np.ndarray | None = None,
        fitted: dict[str, np.ndarray] | None = None,
        factors: Factors | None = None,
    ) -> Problem:
        """Pose the problem for some readings."""
        X, drift = sequences.X, None
        if X.shape[1] <= MAX_FEATURES:
            drift = Drift.of(
                sequences, priors, self.unit, self.floor[0], self.activity, self.constants, factors
            )
        elif self.drifts:
            raise ValueError(
                f"background='drift' takes up to {MAX_FEATURES} features, got {X.shape[1]}. "
                "Select fewer columns, or use background='constant'."
            )
        constant = Constant(X, self.unit, self.floor, self.offset, self.noise_std)
        guide = drift or constant
        if self.threshold is not None:
            changepoints = detect_changepoints(X, self.threshold)
        if changepoints is None:
            rates = scales.cut_rates(sequences, self.unit, priors.levels, decodes=bool(fitted))
        else:
            rates = np.isin(np.arange(len(X)), changepoints).astype(float)
        background = guide if self.drifts else constant
        return Problem(sequences, background, guide, priors, rates, fitted)


@dataclass(frozen=True, eq=False)
class Decoder:
    """Draws the paths of new readings, with every parameter at its fitted value."""

    settings: Settings
    priors: Priors
    background: dict[str, np.ndarray]
    n_chains: int
    n_warmup: int
    n_draws: int

    def batches(self, sequences: Sequences) -> list[Sequences]:
        """Gather short sequences, as far as each is then drawn just as it would be alone.

        That fails where a chain takes the best of several starts or learns a guide's weights, and
        where a changepoint may be found across a gap.
        """
        joins = self.settings.drifts and (self.priors.n_states > 1).sum() < MANY_SOURCES
        joins, bounds = joins and self.settings.threshold is None, sequences.bounds
        firsts = np.unique(bounds[:-1] // (_BATCH if joins else 1), return_index=True)[1]
        return [
            Sequences(
                sequences.X[bounds[first] : bounds[stop]], bounds[first : stop + 1] - bounds[first]
            )
            for first, stop in pairwise([*firsts, len(sequences)])
        ]

    def draws(
        self,
        sequences: Sequences,
        factors: Factors | None,
        rng: np.random.Generator,
        n_jobs: int | None,
        n_draws: int,
    ) -> list[list[Draw]]:
        """Return each chain's draws, with their paths."""
        kept = np.ones(n_draws, dtype=bool)
        return self._run(
            lambda sampler: sampler.sample(kept, kept), sequences, factors, rng, n_jobs
        )

    def probabilities(
        self,
        sequences: Sequences,
        factors: Factors | None,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> np.ndarray:
        """Return each state's share of the draws, as (n_steps, n_sources, most states)."""
        total, lock = np.zeros((len(sequences.X), *self.priors.start.shape)), Lock()

        def count(sampler: SubsetSampler) -> None:
            counts = np.zeros(total.shape, np.uintc)
            sampler.sweeps.run(np.ones(self.n_draws), sampler.rng, counts)
            with lock:
                np.add(total, counts, out=total)

        self._run(count, sequences, factors, rng, n_jobs)
        total /= self.n_chains * self.n_draws
        return total

    def _run(
        self,
        read: Callable[[SubsetSampler], ResultT],
        sequences: Sequences,
        factors: Factors | None,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> list[ResultT]:
        """Warm up each chain, and `read` it."""
        problem = self.settings.problem(
            sequences, self.priors, fitted=self.background, factors=factors
        )

        def run(own: np.random.Generator) -> ResultT:
            sampler = SubsetSampler(problem, own)
            sampler.start()
            sampler.warm_up(np.arange(self.n_warmup) / max(self.n_warmup, 1))
            return read(sampler)

        return in_threads(run, rng.spawn(self.n_chains), n_jobs)
