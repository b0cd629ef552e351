"""The factorial hidden Markov model, sampled exactly, in Hamming balls, or by block Gibbs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from skhamming._mcmc.base import CheckpointPath, all_or_nothing
from skhamming._mcmc.chain import Chain
from skhamming._mcmc.compact import Runs
from skhamming._mcmc.monte_carlo import MonteCarloError
from skhamming._mcmc.posterior import Posterior
from skhamming._mcmc.radius import BALL_CONSTRAINTS
from skhamming._mcmc.runner import RandomState
from skhamming._mcmc.sampler import Draw
from skhamming._mcmc.selection import agreeing_chains, evenly_spaced
from skhamming._sequence.base import DEFAULT_NEW_DRAWS, SEQUENCE_METADATA
from skhamming._sklearn import Interval, StrOptions
from skhamming.factorial._base import FactorialEstimator
from skhamming.factorial._hmm import settings
from skhamming.factorial._hmm.decoder import Decoder
from skhamming.factorial._hmm.replicates import replicate_estimates
from skhamming.factorial._hmm.sampler import DIMS, FactorialSampler, Problem, from_draw
from skhamming.factorial._hmm.stored import LAYOUT
from skhamming.factorial._hmm.summary import align
from skhamming.factorial._replication import energy_error
from skhamming.factorial._source import Source
from skhamming.factorial._source_fields import MAX_STATES
from skhamming.factorial._validation import MAX_SOURCES, complete_sources, given_sources

_DECODING_DRAWS = 25  # of each chain's parameters
# Each fit's full decoder, made once for all its sequences but left out of its pickles and files.
_DECODERS: WeakKeyDictionary[Decoder, Decoder] = WeakKeyDictionary()


class FactorialHMMSampler(FactorialEstimator):
    """Split a signal into Markov sources whose levels add up, with posterior uncertainty.

    Each reading is an offset, plus the level of each source's current state, plus noise.
    Whatever is not given is learned.

    Parameters
    ----------
    n_components : int, optional
        Number of sources. Those beyond `sources` are learned from the signal alone. The default
        is the number of sources given, or 2 if none is.
    sources : list of Source, optional
        What is known about each source.
    n_states : int or sequence of int, default=2
        States of each source whose number of states is not given otherwise.
    noise_std : float or array-like of shape (n_features,), optional
        The noise that all states share; the sources' own noise adds to its variance. If it is
        learned beside sources from :func:`learn_sources`, it is at least twice their typical
        noise, which allows for levels that drift between days.
    degrees_of_freedom : float, optional
        Makes the noise Student-t, with the standard deviations as its scale. Values near 4
        discount spikes. The default is Gaussian noise.
    state_noise : bool, default=False
        Learn a noise for each state but the first, in sources that give none.
    offset : float, array-like of shape (n_features,) or "learn", optional
        The default is zero if every source's levels are given, and learned otherwise.
    positive : bool, default=False
        Keep learned levels at or above zero.
    start : {"stationary", "learn"}, default="stationary"
        The start probabilities of sources that give none.
    sampler : {"auto", "hamming", "gibbs", "exact"}, default="auto"
        How the states are drawn: within a Hamming ball at each step, a block of sources at a
        time, or over all joint states. "auto" is exact where that is cheap, and otherwise mixes
        balls, balls tied over stretches of time, and subsets of sources.
    radius : int or sequence of int, default=2
        How many sources may differ from a ball's centre, or radii to choose from.
    vary_radius : {"sweep", "step", "jumps", "given"}, default="sweep"
        How "hamming" chooses among several radii: at random for each sweep, at random for each
        step, or the largest beside jumps in the readings and the smallest elsewhere. With
        "given", `radius` has one for each row that ``fit`` sees, and decoding draws from them.
    distance_penalty : float, default=0.0
        Centres at distance d are drawn with weight ``exp(-distance_penalty * d)``.
    block_size : int, default=2
        Sources that "gibbs" updates together.
    joint_update : bool, default=False
        Also propose levels and noise with the states of each move summed out. It doubles the
        cost, and helps where the parameters and the states hold each other in place.
    init : {"auto", "random"} or array-like of shape (n_steps, n_sources), default="auto"
        The first states. "auto" is an exact draw or a beam search, after a search for unknown
        levels. An array applies only to ``fit``.
    {chain_parameters}

    Attributes
    ----------
    sources_ : list of Source
        The sources at their posterior means. Those learned from the signal alone come last,
        the largest first, with their states in rising order.
    noise_std_, offset_ : ndarray of shape (n_features,)
        Posterior means.
    monte_carlo_error_ : dict
        Under ``"energy"``, the share of the energy that another seed would move between the
        columns of `transform`. Above 5% it warns. See :doc:`/guide/convergence`.
    posterior_ : Posterior
        ``states`` (for up to 50 draws of each chain), ``levels``, ``offset``, ``noise_std`` and
        ``log_joint``; and ``transitions``, ``start`` and ``state_noise_std`` if they are learned.
    n_features_in_ : int
        Number of channels.
    feature_names_in_ : ndarray of str
        Their names, if `X` had any.

    See Also
    --------
    FactorialHSMM : Explicit durations and a drifting background, for a whole house's meter.

    Notes
    -----
    Decoding averages over draws of the parameters, from the chains that agree with the best one.
    ``score`` sums over all paths for up to 4,096 joint states, or more in short sequences.
    Beyond that it is a lower bound, which is not comparable between numbers of sources.

    Examples
    --------
    >>> from skhamming import FactorialHMMSampler, Source
    >>> fridge = Source(levels=[0, 120], durations=[80, 40], name="fridge")
    >>> kettle = Source(levels=[0, 2000], durations=[500, 3], name="kettle")
    >>> X = [[2], [118], [2123], [121]]
    >>> model = FactorialHMMSampler(sources=[fridge, kettle], noise_std=5, random_state=0)
    >>> model.fit(X).predict(X).tolist()
    [[0, 0], [1, 0], [1, 1], [1, 0]]
    """

    __metadata_request__fit = SEQUENCE_METADATA | {"submeters": True}

    _layout = LAYOUT
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **FactorialEstimator._parameter_constraints,
        **BALL_CONSTRAINTS,
        "n_components": [Interval(Integral, 1, MAX_SOURCES, closed="both"), None],
        "sources": ["array-like", Source, None],
        "n_states": [Interval(Integral, 2, MAX_STATES, closed="both"), "array-like"],
        "noise_std": [Interval(Real, 0, None, closed="left"), "array-like", None],
        "degrees_of_freedom": [Interval(Real, 0, 1e6, closed="right"), None],
        "state_noise": ["boolean"],
        "offset": [Real, "array-like", StrOptions({"learn"}), None],
        "positive": ["boolean"],
        "start": [StrOptions({"stationary", "learn"})],
        "sampler": [StrOptions({"auto", "hamming", "gibbs", "exact"})],
        "vary_radius": [StrOptions({"sweep", "step", "jumps", "given"})],
        "block_size": [Interval(Integral, 1, None, closed="left")],
        "joint_update": ["boolean"],
        "init": [StrOptions({"auto", "random"}), "array-like"],
    }

    def __init__(
        self,
        *,
        n_components: int | None = None,
        sources: Sequence[Source] | None = None,
        n_states: int | Sequence[int] = 2,
        noise_std: ArrayLike | None = None,
        degrees_of_freedom: float | None = None,
        state_noise: bool = False,
        offset: ArrayLike | str | None = None,
        positive: bool = False,
        start: str = "stationary",
        sampler: str = "auto",
        radius: int | Sequence[int] = 2,
        vary_radius: str = "sweep",
        distance_penalty: float = 0.0,
        block_size: int = 2,
        joint_update: bool = False,
        init: str | ArrayLike = "auto",
        n_chains: int = 4,
        n_warmup: int = 40,
        n_draws: int = 100,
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
        self.n_components = n_components
        self.sources = sources
        self.n_states = n_states
        self.noise_std = noise_std
        self.degrees_of_freedom = degrees_of_freedom
        self.state_noise = state_noise
        self.offset = offset
        self.positive = positive
        self.start = start
        self.sampler = sampler
        self.radius = radius
        self.vary_radius = vary_radius
        self.distance_penalty = distance_penalty
        self.block_size = block_size
        self.joint_update = joint_update
        self.init = init

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        submeters: Any = None,
    ) -> "FactorialHMMSampler":
        """Sample the states, and the parameters that are not given.

        Parameters
        ----------
        X : array-like of shape (n_steps, n_features)
            Readings; NaN is a missing one.
        y : None
            Ignored.
        groups, lengths : array-like, optional
            A sequence id for each row, or each sequence's length. The default is one sequence.
        submeters : array-like of shape (n_steps, n_sources), optional
            Readings of single sources, from which :func:`learn_sources` makes the sources.

        Returns
        -------
        self
            The fitted estimator.
        """
        sequences = self._training_sequences(X, y, groups, lengths)
        given = given_sources(self.sources, submeters, X, y, sequences)
        sources = complete_sources(given, self.n_components, self.n_states)
        problem = settings.build_problem(self, sequences, sources)
        self._run_chains(FactorialSampler, problem, partial(self._summarize, problem, sources))
        return self

    def _simulate(self, n_steps: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        decoder = self._decoder()
        draws = decoder.chains[rng.choice(decoder.agreeing)]
        parameters = draws[rng.integers(len(draws))]
        states = parameters.draw_states(n_steps, rng)
        return parameters.draw_readings(states, rng), states.astype(np.intp)

    def _summarize(
        self, problem: Problem, sources: list[Source], chains: list[Chain]
    ) -> list[MonteCarloError]:
        draws = align([chain.draws for chain in chains], problem.prior)
        self.posterior_ = Posterior._from_draws(draws, dims=DIMS)
        n_warmup, n_draws = self._sweeps_made(chains)
        posterior, prior = self.posterior_, problem.prior
        agreeing = np.arange(self.n_chains)
        if prior.learns_anything:
            agreeing = agreeing_chains(posterior["log_joint"], posterior["levels"])
        names = [name for name in posterior if name != "states"]
        means = {name: posterior[name][agreeing].mean(axis=(0, 1)) for name in names}
        self.noise_std_, self.offset_ = means["noise_std"], means["offset"]
        self.sources_ = settings.fitted_sources(sources, from_draw(means, prior.centre), prior)
        starts_at_random = isinstance(self.init, str) and self.init == "random"
        # With its good start and no parameters to learn, the mixture needs fewer sweeps.
        saving = 3 if self.sampler == "auto" and not starts_at_random else 1
        self._learned = prior.learns_anything
        self._given_decoder = Decoder(
            problem.plan.for_other_readings(),
            [[prior.centre]] * self.n_chains,
            agreeing.tolist(),
            starts_at_random,
            n_warmup=n_warmup // saving,
            n_draws=max(n_draws // saving, 1),
        )
        advice = "Say more about the sources, such as their levels."
        if self.sampler in ("hamming", "gibbs"):
            advice = "Use sampler='auto', which does not stall on sources that seldom switch."
        estimates = replicate_estimates(draws, problem, self._given_decoder, self.n_jobs)
        pooled = agreeing if self.n_chains > 1 else np.arange(len(estimates))
        return [energy_error(estimates, pooled, estimates[pooled[0]], self._source_names(), advice)]

    def _decoder(self) -> Decoder:
        """Return a decoder with some of each chain's draws in place of what was not given."""
        if not self._learned:
            return self._given_decoder
        if self._given_decoder in _DECODERS:
            return _DECODERS[self._given_decoder]
        tables = {name: self.posterior_[name] for name in self.posterior_ if name != "states"}
        kept = evenly_spaced(list(range(tables["log_joint"].shape[1])), _DECODING_DRAWS)
        chains = [
            [from_draw({name: tables[name][chain, at] for name in tables}, given) for at in kept]
            for chain, (given,) in enumerate(self._given_decoder.chains)
        ]
        decoder = _DECODERS[self._given_decoder] = replace(self._given_decoder, chains=chains)
        return decoder

    def _sequence_probabilities(self, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._decoder().probabilities(X, rng, self.n_jobs)

    def _sequence_log_likelihood(self, X: np.ndarray, rng: np.random.Generator) -> float:
        return self._decoder().log_likelihood(X, rng)

    def _sequence_draws(
        self, X: np.ndarray, n_draws: int, rng: np.random.Generator
    ) -> list[list[Draw]]:
        decoder = self._decoder()
        return [
            [{"states": Runs.encode(path)} for path in decoder.draws(X, chain, n_draws, rng)]
            for chain in range(len(decoder.chains))
        ]

    def _sequence_contribution_draws(
        self, X: np.ndarray, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        return self._decoder().contribution_draws(X, DEFAULT_NEW_DRAWS, rng)
