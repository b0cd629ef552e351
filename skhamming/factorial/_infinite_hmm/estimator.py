"""The estimator for the infinite factorial hidden Markov model."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from skhamming._mcmc.base import CheckpointPath, all_or_nothing
from skhamming._mcmc.chain import Chain
from skhamming._mcmc.compact import Runs
from skhamming._mcmc.monte_carlo import MonteCarloError
from skhamming._mcmc.posterior import Posterior
from skhamming._mcmc.runner import RandomState
from skhamming._mcmc.sampler import Draw
from skhamming._sequence.base import DEFAULT_NEW_DRAWS
from skhamming._sklearn import Interval, StrOptions
from skhamming._warn import warn
from skhamming.factorial._base import FactorialEstimator
from skhamming.factorial._consensus import Consensus, warn_if_at_limit
from skhamming.factorial._infinite_hmm import summary
from skhamming.factorial._infinite_hmm.defaults import build_model
from skhamming.factorial._infinite_hmm.model import Model
from skhamming.factorial._infinite_hmm.sampler import BlockedSampler, GibbsSampler, SliceSampler
from skhamming.factorial._infinite_hmm.stored import LAYOUT
from skhamming.factorial._infinite_hmm.variational import VariationalSampler
from skhamming.factorial._replication import compared_steps, consensus_error

MAX_COMPONENTS = 200
MAX_STATES = 50
# Chains stay with the explanation that their warm-up found, so more draws do not help.
_ADVICE = "Raising n_chains helps a little. Trust the sources whose probability is near 1 most."
_SAMPLERS = {
    "blocked": BlockedSampler,
    "slice": SliceSampler,
    "gibbs": GibbsSampler,
    "variational": VariationalSampler,
}


class InfiniteFactorialHMM(FactorialEstimator):
    """Find an unknown number of Markov sources that add up to the readings.

    This is the model of Valera, Ruiz and Perez-Cruz (2016): a Markov Indian buffet of sources,
    each off or in one of several active states, with Gaussian levels and Gaussian noise. Defaults
    follow the range of the readings. See the :doc:`guide </guide/infinite_hmm>`.

    Parameters
    ----------
    max_components : int, default=20
        The most sources at once, up to 200. MCMC warns if it reaches them. Variational inference
        fits the finite model with this many.
    n_states : int or "infer", default="infer"
        The number of states, off included, that every source may use; 2 is the binary model.
    max_states : int, default=8
        The most states, up to 50, if they are inferred. Reaching them warns.
    sampler : {"blocked", "slice", "gibbs", "variational"}, default="blocked"
        Whole paths by forward filtering and backward sampling, with births and deaths; the same
        for one source at a time, with the paper's stick-breaking slice; one state at a time with
        the parameters integrated out; or a structured variational approximation. The last needs
        an integer `n_states`. Its chains are restarts, and `n_warmup` bounds its passes.
    block_size : int, optional
        Sources whose paths the blocked sampler draws jointly, as far as they have at most 4,096
        joint states. The paper's is 1. The default takes as many as have at most 32.
    concentration : float, default=1.0
        The paper's alpha. The prior mean of the number of sources is about
        ``concentration * log(n_steps)``.
    state_rate : float, default=1.0
        The paper's lambda: an inferred number of states is 2 plus a Poisson count of this mean.
    transition_prior : tuple of three floats, default=(1.0, 1.0, 1.0)
        Dirichlet pseudo-counts, the paper's gamma, beta_0 and beta: from off to each active
        state, from an active state to off, and from an active state to each active state.
    level_mean : float or array-like of shape (n_features,), optional
        Prior mean of the active levels. The default is a quarter of the readings' range.
    level_std : float or array-like of shape (n_features,), optional
        Prior standard deviation of a level around its state's mean. The default is half the range.
    shared_level_std : float or array-like of shape (n_features,), default=0.0
        Prior standard deviation, around `level_mean`, of each state's mean, which all sources
        share. Above zero, sources tend to have the same levels.
    positive : bool or "auto", default="auto"
        Whether states with a negative level, summed over the features, are barred, so that sources
        cannot cancel each other. Only "blocked" and "slice" can; "auto" has them do so unless
        `level_mean` is given.
    noise_std : float or array-like of shape (n_features,), optional
        Standard deviation of the noise. By default it is learned, and is at least 5% of that of
        the readings.
    offset : float or array-like of shape (n_features,), optional
        The reading when every source is off; the paper's is 0. By default it is learned, near
        the readings' first percentile.
    {chain_parameters}

    Attributes
    ----------
    sources_ : list of Source
        The sources of the best-supported mode, by falling energy. Each has the states that it
        uses, their posterior mean levels and transitions, and the `probability` that it exists.
    n_components_ : int
        The number of ``sources_``.
    n_states_ : int
        The most frequent number of states in that mode.
    noise_std_ : ndarray of shape (n_features,)
        Posterior mean of the noise's standard deviation.
    offset_ : ndarray of shape (n_features,)
        Posterior mean of the offset.
    lower_bounds_ : ndarray of shape (n_passes + 1,)
        The best restart's variational bound, at the start and after each pass. Empty for MCMC.
    monte_carlo_error_ : dict
        Under ``"energy"``, the share of the energy that another seed would move between the
        columns of `transform`. Above 5% it warns. See :doc:`/guide/convergence`.
    posterior_ : Posterior
        ``n_components`` (fleeting sources included), ``n_states``, ``noise_std``, ``offset`` and
        ``log_joint``; and for each of ``sources_``, ``levels``, ``transitions``,
        ``mean_power`` and, in at most 50 draws per chain, ``states``.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    See Also
    --------
    InfiniteFactorialHSMM : Explicit durations and a drifting background, for real meters.
    FactorialHMMSampler : A known number of sources.

    Notes
    -----
    New readings are decoded with the reported sources, averaging over draws of their parameters;
    they add no sources. ``score`` sums over all paths where the sources have at most 4,096 joint
    states. Beyond that it may be a lower bound, which is not comparable between fits.

    Examples
    --------
    >>> from skhamming import InfiniteFactorialHMM
    >>> from skhamming.datasets import make_factorial
    >>> made = make_factorial(n_steps=1000, levels=[100, 700], noise_std=20, random_state=0)
    >>> model = InfiniteFactorialHMM(n_states=2, random_state=0).fit(made.data)
    >>> [round(source.levels[1], -1).item() for source in model.sources_]
    [700.0, 100.0]
    """

    _layout = LAYOUT
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **FactorialEstimator._parameter_constraints,
        "max_components": [Interval(Integral, 1, MAX_COMPONENTS, closed="both")],
        "n_states": [Interval(Integral, 2, MAX_STATES, closed="both"), StrOptions({"infer"})],
        "max_states": [Interval(Integral, 2, MAX_STATES, closed="both")],
        "sampler": [StrOptions(set(_SAMPLERS))],
        "block_size": [Interval(Integral, 1, None, closed="left"), None],
        "concentration": [Interval(Real, 0, None, closed="neither")],
        "state_rate": [Interval(Real, 0, None, closed="neither")],
        "transition_prior": ["array-like"],
        "level_mean": [Real, "array-like", None],
        "level_std": [Real, "array-like", None],
        "shared_level_std": [Real, "array-like"],
        "positive": ["boolean", StrOptions({"auto"})],
        "noise_std": [Real, "array-like", None],
        "offset": [Real, "array-like", None],
    }

    def __init__(
        self,
        *,
        max_components: int = 20,
        n_states: int | str = "infer",
        max_states: int = 8,
        sampler: str = "blocked",
        block_size: int | None = None,
        concentration: float = 1.0,
        state_rate: float = 1.0,
        transition_prior: tuple[float, float, float] = (1.0, 1.0, 1.0),
        level_mean: ArrayLike | None = None,
        level_std: ArrayLike | None = None,
        shared_level_std: ArrayLike = 0.0,
        positive: bool | str = "auto",
        noise_std: ArrayLike | None = None,
        offset: ArrayLike | None = None,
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
        self.n_states = n_states
        self.max_states = max_states
        self.sampler = sampler
        self.block_size = block_size
        self.concentration = concentration
        self.state_rate = state_rate
        self.transition_prior = transition_prior
        self.level_mean = level_mean
        self.level_std = level_std
        self.shared_level_std = shared_level_std
        self.positive = positive
        self.noise_std = noise_std
        self.offset = offset

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
    ) -> "InfiniteFactorialHMM":
        """Find the sources.

        Parameters
        ----------
        X : array-like of shape (n_steps, n_features)
            Readings; NaN is a missing one.
        y : None
            Ignored.
        groups, lengths : array-like, optional
            A sequence id for each row, or each sequence's length. The default is one sequence.

        Returns
        -------
        InfiniteFactorialHMM
            The fitted estimator.
        """
        variational = self.sampler == "variational"
        if variational and self.n_states == "infer":
            raise ValueError(
                "sampler='variational' cannot infer the number of states. Give n_states as an "
                "integer, such as 4, or use sampler='blocked'."
            )
        model = build_model(self._training_sequences(X, y, groups, lengths), self.get_params())
        self._run_chains(_SAMPLERS[self.sampler], model, partial(self._summarize, model))
        if variational:
            _warn_if_rising(max((c.sampler for c in self._chains), key=lambda s: s.bounds[-1]))
        counts = self.n_components_ if variational else self.posterior_["n_components"]
        warn_if_at_limit(np.asarray(counts), self.max_components, "max_components")
        if self.n_states == "infer" and self.sources_:
            warn_if_at_limit(self.posterior_["n_states"], self.max_states, "max_states")
        return self

    def _simulate(self, n_steps: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        draws = [parameters for chain in self._decoder.chains for parameters in chain]
        parameters = draws[rng.integers(len(draws))]
        states = parameters.draw_states(n_steps, rng)
        X = parameters.draw_readings(states, rng)
        return X, states[:, : self.n_components_].astype(np.intp)

    def _summarize(self, model: Model, chains: list[Chain]) -> list[MonteCarloError]:
        variational = self.sampler == "variational"
        draws, consensus = [chain.draws for chain in chains], _combine(chains, variational)
        aligned = summary.align_sources(draws, consensus)
        posterior = Posterior._from_draws(
            summary.public_draws(draws, consensus, aligned, model),
            dims=summary.DIMS,
            markov=self.sampler != "variational",
        )
        self.sources_ = [
            source.source(probability, model.scale)
            for source, probability in zip(aligned, consensus.probabilities, strict=True)
        ]
        self.n_components_ = len(aligned)
        self.n_states_ = int(np.bincount(posterior["n_states"][consensus.chains].ravel()).argmax())
        self.noise_std_ = posterior["noise_std"][consensus.chains].mean(axis=(0, 1))
        self.offset_ = posterior["offset"][consensus.chains].mean(axis=(0, 1))
        self.lower_bounds_ = np.empty(0)
        self._decoder = summary.build_decoder(posterior, consensus, self.sources_)
        self.posterior_ = posterior
        if variational:
            best = chains[consensus.typical[0]].sampler
            self.lower_bounds_ = np.array(best.bounds) + model.log_jacobian
        steps, names = compared_steps(model.readings), self._source_names()

        def contributions(draw: Draw) -> np.ndarray:
            levels, states = draw["levels"] * model.scale, draw["states"].expand()[steps].T
            return levels[np.arange(len(levels))[:, None], states]

        error = consensus_error(draws, "states", contributions, consensus, names)
        return [replace(error, advice=_ADVICE)]

    def _sequence_probabilities(self, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._decoder.probabilities(X, rng, self.n_jobs)[:, : self.n_components_]

    def _sequence_log_likelihood(self, X: np.ndarray, rng: np.random.Generator) -> float:
        return self._decoder.log_likelihood(X, rng)

    def _sequence_draws(
        self, X: np.ndarray, n_draws: int, rng: np.random.Generator
    ) -> list[list[Draw]]:
        return [
            [
                {"states": Runs.encode(path[:, : self.n_components_])}
                for path in self._decoder.draws(X, chain, n_draws, rng)
            ]
            for chain in range(len(self._decoder.chains))
        ]

    def _sequence_contribution_draws(
        self, X: np.ndarray, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        return self._decoder.contribution_draws(X, DEFAULT_NEW_DRAWS, rng)


def _combine(chains: list[Chain], variational: bool) -> Consensus:
    """Match the chains' sources. Variational restarts are ranked by their bounds."""
    scores = [
        chain.sampler.bounds[-1:] * len(chain.draws)
        if variational
        else [draw["log_joint"] for draw in chain.draws]
        for chain in chains
    ]
    return Consensus.from_chains(
        [chain.sampler.totals["tracker"] for chain in chains],
        [[draw["labels"] for draw in chain.draws] for chain in chains],
        list(np.array(scores)),
    )


def _warn_if_rising(sampler: VariationalSampler) -> None:
    if not sampler.converged:
        warn(
            f"The variational bound was still rising after {len(sampler.bounds) - 1} passes. "
            "Raise n_warmup.",
            ConvergenceWarning,
        )
