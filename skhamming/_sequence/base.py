"""The base of the sequence estimators: each decodes one sequence, and this does the rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from inspect import cleandoc, isfunction
from numbers import Integral
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from skhamming._mcmc.base import MCMCEstimator
from skhamming._mcmc.compact import Runs, expand
from skhamming._mcmc.posterior import Posterior
from skhamming._mcmc.runner import RandomState
from skhamming._mcmc.sampler import Draw
from skhamming._mcmc.tasks import in_threads
from skhamming._sequence.clock import check_clock, usual_period
from skhamming._sequence.profile import Profile
from skhamming._sequence.validation import Sequences, check_not_lengths, check_sequences

ResultT = TypeVar("ResultT")
SEQUENCE_METADATA: dict[str, bool | None] = {"groups": True, "lengths": True}
DEFAULT_NEW_DRAWS = 25  # per chain
_READINGS = """X : array-like of shape (n_steps, n_features)
    Readings; NaN is a missing one."""


def count_new_draws(n_draws: int | None) -> int:
    """Check how many draws per chain are wanted of new readings' states."""
    n_draws = DEFAULT_NEW_DRAWS if n_draws is None else n_draws
    return check_scalar(n_draws, "n_draws", Integral, min_val=1)


class SequenceReader(MCMCEstimator, ABC):
    """An estimator whose rows are the steps of sequences."""

    __metadata_request__fit = SEQUENCE_METADATA
    __metadata_request__predict = SEQUENCE_METADATA
    __metadata_request__predict_proba = SEQUENCE_METADATA
    # A routed Pipeline.score offers sample_weight even when it is None.
    __metadata_request__score = SEQUENCE_METADATA | {"sample_weight": None}

    _needs_regular_clock: ClassVar[bool] = False
    _profile: Profile | None = None  # of the training readings; files of format 1 have none

    _sequence_parameters: ClassVar[str] = (
        "groups, lengths : array-like, optional\n"
        "    A sequence id for each row, or each sequence's length. The default is one sequence."
    )

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Write the shared parameters into the methods' docstrings."""
        super().__init_subclass__(**kwargs)
        for method in filter(isfunction, vars(cls).values()):
            if method.__doc__:
                text = cleandoc(method.__doc__).replace("{readings}", _READINGS)
                method.__doc__ = text.replace("{sequence_parameters}", cls._sequence_parameters)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _training_sequences(self, X: Any, y: Any, groups: Any, lengths: Any) -> Sequences:
        """Validate the arguments of ``fit``."""
        sequences = self._sequences(X, groups, lengths, reset=True)
        check_not_lengths(y, len(sequences.X))
        return sequences

    def _sequences(self, X: Any, groups: Any, lengths: Any, *, reset: bool) -> Sequences:
        """Validate readings; `reset` is true in ``fit``."""
        if not reset:
            check_is_fitted(self)
        sequences = self._cleaned(check_sequences(self, X, groups, lengths, reset=reset), reset)
        index = getattr(X, "index", None)
        check_clock(index, sequences.bounds, regular=self._needs_regular_clock)
        period = usual_period(index, sequences.bounds)
        if reset:
            self._profile = Profile.of(sequences.X, period)
        elif self._profile is not None:
            self._profile.check_period(period)
            self._profile.check_unit(sequences.X)
        return sequences

    def _cleaned(self, sequences: Sequences, reset: bool) -> Sequences:
        """Return the readings as the model takes them."""
        return sequences


class SequenceEstimator(SequenceReader):
    """An estimator of hidden states over time, which decodes one sequence at a time."""

    # The axes, after chain and draw, of what `_sequence_draws` returns.
    _hidden_dims: ClassVar[dict[str, tuple[str, ...]]] = {"states": ("step",)}

    @abstractmethod
    def _sequence_probabilities(self, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the states' probabilities in one sequence, with steps first and states last."""

    @abstractmethod
    def _sequence_log_likelihood(self, X: np.ndarray, rng: np.random.Generator) -> float:
        """Return the log-likelihood of one whole sequence."""

    @abstractmethod
    def _sequence_draws(
        self, X: np.ndarray, n_draws: int, rng: np.random.Generator
    ) -> list[list[Draw]]:
        """Draw one sequence's hidden variables, `n_draws` times for each chain.

        Each value is `Runs` or an array with steps first, and "states" is among them. Which
        parameter draw stands behind a hidden draw must not depend on `rng`, since sequences
        are drawn apart and then joined.
        """

    def predict(
        self, X: ArrayLike, *, groups: ArrayLike | None = None, lengths: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the most probable state at each step.

        Parameters
        ----------
        {readings}
        {sequence_parameters}

        Returns
        -------
        ndarray of shape (n_steps,) or (n_steps, n_sources)
            States; factorial models have a column for each source.
        """
        parts = self._decode_each(self._sequence_states, X, groups, lengths)
        return np.concatenate(parts)

    def predict_proba(
        self, X: ArrayLike, *, groups: ArrayLike | None = None, lengths: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the posterior probability of each state at each step.

        Parameters
        ----------
        {readings}
        {sequence_parameters}

        Returns
        -------
        ndarray of shape (n_steps, n_states) or (n_steps, n_sources, n_states)
            Probabilities; sources with fewer states are padded with zeros.
        """
        return np.concatenate(self._decode_each(self._sequence_probabilities, X, groups, lengths))

    def score(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
    ) -> float:
        """Return the log-likelihood per step. The class's notes say whether it is exact.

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
        parts = self._decode_each(
            lambda rows, rng: (self._sequence_log_likelihood(rows, rng), len(rows)),
            X,
            groups,
            lengths,
        )
        total, n_steps = np.sum(parts, axis=0)
        check_not_lengths(y, n_steps)
        return float(total / n_steps)

    def sample_posterior(
        self,
        X: ArrayLike | None = None,
        *,
        n_draws: int | None = None,
        random_state: RandomState = None,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
    ) -> Posterior:
        """Return draws from the fit, or draw the hidden states of new readings.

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
            The draws; ``"states"`` is shaped (chain, draw, step, ...).
        """
        if X is None:
            return self._draws_of_fit(n_draws, random_state)
        sequences = self._sequences(X, groups, lengths, reset=False)
        n_draws, rng = count_new_draws(n_draws), self._generator(random_state)
        parts = [self._sequence_draws(rows, n_draws, rng) for rows in sequences]
        chains = [
            [_join(draws) for draws in zip(*chain, strict=True)]
            for chain in zip(*parts, strict=True)
        ]
        return self._name_axes(Posterior._from_draws(chains, dims=self._hidden_dims))

    def _sequence_states(self, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        probabilities = self._sequence_probabilities(X, rng)
        if not probabilities.size:  # a model that found no sources
            return np.zeros(probabilities.shape[:-1], dtype=np.intp)
        return probabilities.argmax(axis=-1)

    def _decode_each(
        self,
        decode: Callable[[np.ndarray, np.random.Generator], ResultT],
        X: Any,
        groups: Any,
        lengths: Any,
    ) -> list[ResultT]:
        """Decode every sequence from the same seed, so that none depends on its neighbours."""
        sequences = self._sequences(X, groups, lengths, reset=False)
        return in_threads(
            lambda rows: decode(rows, np.random.default_rng(self._seed)), sequences, self.n_jobs
        )


def _join(draws: tuple[Draw, ...]) -> Draw:
    if len(draws) == 1:
        return draws[0]
    joined = {name: np.concatenate([expand(draw[name]) for draw in draws]) for name in draws[0]}
    return {
        name: Runs.encode(values) if isinstance(draws[0][name], Runs) else values
        for name, values in joined.items()
    }
