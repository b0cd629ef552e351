"""What a fit decides from its data and keeps, and how it decodes new readings with that."""

from collections.abc import Callable
from dataclasses import dataclass
from threading import Lock

import numpy as np

from skhamming._kernels.hsmm.drift import MAX_FEATURES
from skhamming._mcmc.sampler import Draw
from skhamming._sequence.changepoints import detect_changepoints
from skhamming._sequence.validation import Sequences
from skhamming.factorial._decoding import ResultT, in_threads
from skhamming.factorial._hsmm import scales
from skhamming.factorial._hsmm.constant import Constant
from skhamming.factorial._hsmm.drift import Constants, Drift, Factors
from skhamming.factorial._hsmm.model import Priors
from skhamming.factorial._hsmm.sampler import Problem, SubsetSampler
from skhamming.factorial._source import Source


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
            rates = scales.cut_rates(X, self.unit, priors.levels)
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

    def draws(
        self,
        X: np.ndarray,
        factors: Factors | None,
        rng: np.random.Generator,
        n_jobs: int | None,
        n_draws: int | None = None,
    ) -> list[list[Draw]]:
        """Return each chain's draws, with their paths."""
        kept = np.ones(n_draws or self.n_draws, dtype=bool)
        return self._run(lambda sampler: sampler.sample(kept, kept), X, factors, rng, n_jobs)

    def probabilities(
        self, X: np.ndarray, factors: Factors | None, rng: np.random.Generator, n_jobs: int | None
    ) -> np.ndarray:
        """Return each state's share of the draws, as (n_steps, n_sources, most states)."""
        total, lock = np.zeros((len(X), *self.priors.start.shape)), Lock()

        def count(sampler: SubsetSampler) -> None:
            counts = np.zeros(total.shape, np.uintc)
            sampler.sweeps.run(np.ones(self.n_draws), sampler.rng, counts)
            with lock:
                np.add(total, counts, out=total)

        self._run(count, X, factors, rng, n_jobs)
        total /= self.n_chains * self.n_draws
        return total

    def _run(
        self,
        read: Callable[[SubsetSampler], ResultT],
        X: np.ndarray,
        factors: Factors | None,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> list[ResultT]:
        """Warm up each chain on one sequence, and `read` it."""
        sequences = Sequences(X, np.array([0, len(X)]))
        problem = self.settings.problem(
            sequences, self.priors, fitted=self.background, factors=factors
        )

        def run(own: np.random.Generator) -> ResultT:
            sampler = SubsetSampler(problem, own)
            sampler.start()
            sampler.warm_up(np.arange(self.n_warmup) / max(self.n_warmup, 1))
            return read(sampler)

        return in_threads(run, rng.spawn(self.n_chains), n_jobs)
