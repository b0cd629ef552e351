"""What the estimators that track known sources with semi-Markov chains share."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from skhamming._mcmc.chain import Chain
from skhamming._mcmc.compact import expand
from skhamming._mcmc.monte_carlo import MonteCarloError
from skhamming._mcmc.posterior import Posterior
from skhamming._mcmc.sampler import Draw
from skhamming._mcmc.selection import agreeing_chains
from skhamming._mcmc.tasks import in_threads
from skhamming._sequence.base import SEQUENCE_METADATA
from skhamming._sequence.changepoints import step_noise
from skhamming._sequence.validation import Sequences
from skhamming.factorial._base import FactorialEstimator
from skhamming.factorial._hsmm import summary
from skhamming.factorial._hsmm.decoder import Decoder, Settings, alone
from skhamming.factorial._hsmm.drift import Factors
from skhamming.factorial._hsmm.evidence.examples import Labelled
from skhamming.factorial._hsmm.evidence.selection import Lesson, learn_evidence
from skhamming.factorial._hsmm.evidence.signatures import Signatures
from skhamming.factorial._hsmm.model import MAX_STATES, Priors
from skhamming.factorial._hsmm.sampler import Problem, SubsetSampler
from skhamming.factorial._hsmm.seed_change import seed_change
from skhamming.factorial._hsmm.simulate import simulate
from skhamming.factorial._hsmm.solar import warn_of_new_panels, without_sun
from skhamming.factorial._source import Source

_DIMS = {
    "states": ("step", "source"),
    "levels": ("source", "state", "feature"),
    "durations": ("source", "state"),
    "duration_shapes": ("source", "state"),
    "occupancy": ("source", "state"),
    "jumps": ("source", "state", "next_state"),
    "concentration": ("source",),
    "top_concentration": ("source",),
    "mean_power": ("source", "feature"),
    "offset": ("feature",),
    "noise_std": ("feature",),
    "step_weights": ("context", "rung"),
}


class SemiMarkovEstimator(FactorialEstimator):
    """Summarises the chains of a `SubsetSampler`, and decodes new readings with the result."""

    __metadata_request__fit = SEQUENCE_METADATA | {"submeters": True}
    _shortening: ClassVar[int] = 4  # the fit's chains are this many times as long as the decoder's
    _signatures: Signatures | None = None

    def predict(
        self, X: ArrayLike, *, groups: ArrayLike | None = None, lengths: ArrayLike | None = None
    ) -> np.ndarray:
        return self._decode_batches(lambda _, chances: chances.argmax(axis=2), X, groups, lengths)

    def predict_proba(
        self, X: ArrayLike, *, groups: ArrayLike | None = None, lengths: ArrayLike | None = None
    ) -> np.ndarray:
        return self._decode_batches(lambda _, chances: chances, X, groups, lengths)

    predict.__doc__ = FactorialEstimator.predict.__doc__
    predict_proba.__doc__ = FactorialEstimator.predict_proba.__doc__

    def _contributions(self, X: Any, summary: str, groups: Any, lengths: Any) -> np.ndarray:
        return self._decode_batches(partial(self._summarized, summary=summary), X, groups, lengths)

    def _decode_batches(
        self,
        read: Callable[[np.ndarray, np.ndarray], np.ndarray],
        X: Any,
        groups: Any,
        lengths: Any,
    ) -> np.ndarray:
        """Return what `read` makes of rows and their states' probabilities."""

        def decode(batch: Sequences) -> np.ndarray:
            return read(batch.X, self._probabilities(batch, np.random.default_rng(self._seed)))

        sequences = self._sequences(X, groups, lengths, reset=False)
        return np.concatenate(in_threads(decode, self._decoder.batches(sequences), self.n_jobs))

    def _learn(
        self, labelled: Labelled | None, n_given: int, settings: Settings, priors: Priors
    ) -> Lesson | None:
        """Learn evidence from the sub-meters, whose sources are the last of the given ones."""
        self._signatures = None
        if labelled is None:
            return None
        first = n_given - len(labelled.sources)
        lesson = learn_evidence(labelled, first, settings, priors, self.n_jobs)
        self._signatures = lesson.signatures
        return lesson

    def _sample(self, problem: Problem, sources: list[Source], settings: Settings) -> None:
        """Run the chains, and set the fitted attributes."""
        arguments = sources, problem.priors, settings, problem.sequences.X
        self._run_chains(SubsetSampler, problem, partial(self._summarize, *arguments))

    def _summarize(
        self,
        sources: list[Source],
        priors: Priors,
        settings: Settings,
        X: np.ndarray,
        chains: list[Chain],
    ) -> list[MonteCarloError]:
        free_offset = not settings.drifts and settings.offset is None
        aligned = summary.align([chain.draws for chain in chains], priors, free_offset)
        public = summary.publish(aligned, priors)
        self.posterior_ = Posterior._from_draws(public, dims=_DIMS)
        n_warmup, n_draws = self._sweeps_made(chains)[0], len(chains[0].draws)  # as `tol` left them
        agreeing = agreeing_chains(self.posterior_["log_joint"], self.posterior_["levels"])
        draws = [draw for index in agreeing for draw in aligned[index]]
        self.sources_ = summary.fitted_sources(sources, draws, priors)
        names = ["step_weights"] if settings.drifts else ["offset", "noise_std"]
        background = {name: np.mean([draw[name] for draw in draws], axis=0) for name in names}
        self.offset_ = (settings.floor if settings.drifts else background["offset"]).copy()
        self.noise_std_ = step_noise(X) if settings.drifts else background["noise_std"].copy()
        self._decoder = Decoder(
            settings,
            Priors.of(self.sources_, MAX_STATES, settings.unit),
            background,
            n_chains=self.n_chains,
            n_warmup=n_warmup // self._shortening + 1,
            n_draws=n_draws // self._shortening + 1,
        )
        return [self._energy_error(public, agreeing, X)]

    def _energy_error(
        self, chains: list[list[Draw]], agreeing: np.ndarray, X: np.ndarray
    ) -> MonteCarloError:
        advice = "Raise n_chains, or give sub-meters or tighter priors."
        if self._signatures is not None:
            advice = "Raise n_chains."
        return seed_change(chains, agreeing, self._shortening, X, self._source_names(), advice)

    def _prepared(self, X: np.ndarray) -> tuple[np.ndarray, Factors | None]:
        """Return one sequence as the chains see it, and the learned factors on its paths."""
        if self._signatures is None:
            return X, None
        warn_of_new_panels(X, self._profile)
        X = without_sun(X, self._signatures.pace)
        odds = self._signatures.odds(alone(X))
        return X, self._signatures.factors(odds, self._decoder.priors.start.shape)

    def _simulate(self, n_steps: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return simulate(self._decoder, n_steps, rng)

    def _probabilities(self, batch: Sequences, rng: np.random.Generator) -> np.ndarray:
        loads, factors = zip(*map(self._prepared, batch), strict=True)
        load = Sequences(np.concatenate(loads), batch.bounds)
        return self._decoder.probabilities(load, Factors.joined(factors), rng, self.n_jobs)

    def _draws(self, X: np.ndarray, n_draws: int, rng: np.random.Generator) -> list[list[Draw]]:
        load, factors = self._prepared(X)
        return self._decoder.draws(alone(load), factors, rng, self.n_jobs, n_draws)

    def _sequence_probabilities(self, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._probabilities(alone(X), rng)

    def _sequence_log_likelihood(self, X: np.ndarray, rng: np.random.Generator) -> float:
        chains = self._draws(X, self._decoder.n_draws, rng)
        return float(np.mean([draw["log_joint"] for chain in chains for draw in chain]))

    def _sequence_draws(
        self, X: np.ndarray, n_draws: int, rng: np.random.Generator
    ) -> list[list[Draw]]:
        chains = self._draws(X, n_draws, rng)
        return [[{"states": draw["states"]} for draw in chain] for chain in chains]

    def _sequence_contribution_draws(
        self, X: np.ndarray, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        chains = self._draws(X, self._decoder.n_draws, rng)
        draws = [draw for chain in chains for draw in chain]
        for draw, levels in zip(draws, self._level_draws(len(draws)), strict=True):
            yield levels[np.arange(len(levels)), expand(draw["states"])]

    def _level_draws(self, count: int) -> np.ndarray:
        """Return the levels of ``sources_``, each time off by as much as one draw of the fit is."""
        levels, drawn = self._source_levels(), self.posterior_["levels"]
        drawn = np.nan_to_num(
            np.concatenate(drawn[agreeing_chains(self.posterior_["log_joint"], drawn)])
        )
        errors = (drawn - np.median(drawn, axis=0))[np.arange(count) * len(drawn) // count]
        return np.maximum(levels + errors, np.where(levels >= 0, 0, -np.inf))
