"""The base of every estimator."""

import copy
import functools
import math
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted

from skhamming._mcmc import runner
from skhamming._mcmc.chain import Chain, Schedule
from skhamming._mcmc.checkpoint import Checkpoint
from skhamming._mcmc.fingerprint import fingerprint
from skhamming._mcmc.monte_carlo import MonteCarloError, warn_of
from skhamming._mcmc.posterior import Posterior
from skhamming._mcmc.runner import RandomState, SamplerType
from skhamming._mcmc.schema import Layout, Sizes
from skhamming._mcmc.threads import single_threaded_blas
from skhamming._sklearn import Interval
from skhamming._warn import warn

CheckpointPath = str | os.PathLike[str] | None
Summarize = Callable[[list[Chain]], Sequence[MonteCarloError]]
FitT = TypeVar("FitT", bound=Callable[..., Any])

MAX_EXTENSION = 32  # `tol` draws at most this many times `n_draws`
_CHANGED = (
    "warm_start=True continues the chains of the last fit, but the data, the model's settings or "
    "n_chains have changed. Set warm_start=False to start anew."
)

_CHAIN_PARAMETERS = """n_chains : int, default=4
    The number of MCMC chains, at most 10,000.
n_warmup : int
    Sweeps that each chain makes before its first draw.
n_draws : int
    Draws that each chain keeps.
thin : int, default=1
    Sweeps per kept draw.
tol : float, optional
    Go on past ``n_draws``, doubling them, until all of ``monte_carlo_error_`` is below this;
    at most until ``max_time``, or 32 times ``n_draws``.
n_jobs : int, optional
    Chains that run at once, through joblib; -1 uses every core. It does not affect the draws.
random_state : int, Generator or RandomState, optional
    The seed. The same integer gives the same draws.
verbose : bool, default=False
    Show a progress bar.
warm_start : bool, default=False
    Let another ``fit`` on the same data continue the chains where they stopped, with no new
    warm-up. Its draws replace the earlier ones.
max_time : float, optional
    Seconds after which sampling ends, with equally many draws in each chain. The sweep under
    way is finished, and the results are then summarised.
checkpoint : str or path, optional
    A file that holds the chains as they run. If it exists, ``fit`` resumes from it."""


def all_or_nothing(fit: FitT) -> FitT:
    """Check the parameters before a fit. If it fails or is interrupted, keep the earlier model."""

    @functools.wraps(fit)
    def guarded(self: "MCMCEstimator", *args: Any, **kwargs: Any) -> Any:
        before = dict(vars(self))
        try:
            self._validate_params()
            return fit(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(FitT, guarded)


class MCMCEstimator(BaseEstimator):
    """Holds the parameters of the chains, runs them, and checks that they agree."""

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "n_chains": [Interval(Integral, 1, 10_000, closed="both")],
        "n_warmup": [Interval(Integral, 0, None, closed="left")],
        "n_draws": [Interval(Integral, 1, None, closed="left")],
        "thin": [Interval(Integral, 1, None, closed="left")],
        "tol": [Interval(Real, 0, None, closed="neither"), None],
        "n_jobs": [Integral, None],
        "random_state": ["random_state", np.random.Generator],
        "verbose": ["verbose"],
        "warm_start": ["boolean"],
        "max_time": [Interval(Real, 0, None, closed="right"), None],
        "checkpoint": [str, os.PathLike, None],
    }

    _layout: ClassVar[Layout]  # of its saved files

    posterior_: Posterior
    monte_carlo_error_: dict[str, float]
    n_features_in_: int
    _seed: int  # seeds whatever the fitted estimator draws without being given a seed
    _chains: list[Chain]  # where the chains stopped, for a warm start; empty if a file lacked them
    _problem_key: str
    _sizes: Sizes  # that the chains fit

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        before, marker, after = (cls.__doc__ or "").partition("{chain_parameters}")
        if marker:
            indent = before.rpartition("\n")[2]
            cls.__doc__ = before + _CHAIN_PARAMETERS.replace("\n", "\n" + indent) + after

    def __init__(
        self,
        *,
        n_chains: int,
        n_warmup: int,
        n_draws: int,
        thin: int,
        tol: float | None,
        n_jobs: int | None,
        random_state: RandomState,
        verbose: bool | int,
        warm_start: bool,
        max_time: float | None,
        checkpoint: CheckpointPath,
    ) -> None:
        self.n_chains = n_chains
        self.n_warmup = n_warmup
        self.n_draws = n_draws
        self.thin = thin
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start
        self.max_time = max_time
        self.checkpoint = checkpoint

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "posterior_")

    def _validate_params(self) -> None:
        super()._validate_params()
        for name, value in self.get_params(deep=False).items():
            try:
                np.shape(value if isinstance(value, list | tuple) else ())
            except ValueError:
                raise ValueError(f"{name} has rows of unequal lengths: {value!r:.200}.") from None

    def _run_chains(
        self,
        sampler_type: SamplerType,
        problem: Any,
        summarize: Summarize,
        began: float | None = None,
    ) -> None:
        """Run the chains as the parameters say, and warn of results that are in doubt.

        `summarize` sets ``posterior_`` and the other results, and returns their errors. With
        `tol` it is called again each time that the chains have grown. `max_time` counts from
        `began`, a reading of ``time.monotonic``, or else from now.
        """
        deadline = (began or time.monotonic()) + (self.max_time or math.inf)
        schedule = Schedule(self.n_warmup, self.n_draws, self.thin)
        chains, checkpoint = self._first_chains(sampler_type, problem, schedule)
        while schedule.n_sweeps < (chains[0].n_sweeps or 0):  # a checkpoint that `tol` extended
            schedule = replace(schedule, n_draws=2 * schedule.n_draws)
        while True:
            runner.run(
                chains,
                problem,
                schedule,
                n_jobs=self.n_jobs,
                verbose=self.verbose,
                max_time=self.max_time and max(deadline - time.monotonic(), 1e-9),
                checkpoint=checkpoint,
            )
            self._chains = runner.continued_chains(chains, schedule.n_sweeps)
            errors = summarize(chains if self.tol is None else runner.copies(chains, problem))
            if (
                self.tol is None
                or not any(error.value > self.tol for error in errors)
                or schedule.n_draws >= MAX_EXTENSION * self.n_draws
                or time.monotonic() >= deadline
            ):
                break
            schedule = replace(schedule, n_draws=2 * schedule.n_draws)
        self.monte_carlo_error_ = {error.name: float(error.value) for error in errors}
        self._name_axes(self.posterior_)
        warn_of(errors, self.tol, self.n_chains)

    def _first_chains(
        self, sampler_type: SamplerType, problem: Any, schedule: Schedule
    ) -> tuple[list[Chain], Checkpoint | None]:
        """Return new chains, those of the last fit, or those of the checkpoint."""
        key = fingerprint([self.get_params().get("sampler"), problem, self.n_chains])
        sizes = self._layout.sizes(problem) | {"chain": self.n_chains}
        warm, previous = self.warm_start and self.__sklearn_is_fitted__(), None
        shared = sizes.keys() & self._sizes.keys() if warm else set()
        if not all(np.array_equal(self._sizes[axis], sizes[axis]) for axis in shared):
            raise ValueError(_CHANGED)
        if warm and self._chains:
            same_kind = type(self._chains[0].sampler) is sampler_type
            if key != self._problem_key or not same_kind or self._sizes.keys() != sizes.keys():
                raise ValueError(_CHANGED)
            seed, previous = self._seed, self._chains
            chains = runner.continued_chains(previous, schedule.n_warmup)
            origin: Any = [chain.sampler.rng for chain in chains]
        else:
            # The stored results came from the stored seed, whose streams would only repeat.
            seed = self._seed + 1 if warm else runner.draw_seed(self.random_state)
            chains = runner.new_chains(sampler_type, problem, self.n_chains, seed)
            origin = seed if isinstance(self.random_state, Integral) else None
            if warm:
                self._restart(chains, sizes)
        checkpoint = None
        if self.checkpoint is not None:
            checkpoint = Checkpoint(self.checkpoint, [key, schedule, self.tol, origin])
            chains, seed = checkpoint.resume(chains, seed, previous)
        self._seed, self._problem_key, self._sizes = seed, key, sizes
        return chains, checkpoint

    def _restart(self, chains: list[Chain], sizes: Sizes) -> None:
        """Start new chains from the results in a file, which are checked as a chain's state is."""
        states = self._layout.samplers
        for number, chain in enumerate(chains):
            try:
                with single_threaded_blas():
                    self._layout.restart(chain.sampler, self, number)
                states.build(states.dump(chain.sampler), dict(sizes), "chain")
            except (ValueError, LookupError) as error:
                raise ValueError(_CHANGED) from error
            chain.n_sweeps = 0
        warn(
            "This model's file is from another release, or has no per-row draws, so its chains "
            "cannot go on. New chains start from its stored results, with a new warm-up."
        )

    def _sweeps_made(self, chains: list[Chain]) -> tuple[int, int]:
        """Return `n_warmup` and `n_draws`, or as much of them as `max_time` allowed."""
        n_warmup = min(self.n_warmup, chains[0].n_sweeps or 0)
        return int(n_warmup), int(min(self.n_draws, len(chains[0].draws)))

    def _axis_names(self) -> dict[str, Any]:
        """Return the labels along the posterior's named axes."""
        return {"feature": getattr(self, "feature_names_in_", None)}

    def _name_axes(self, posterior: Posterior) -> Posterior:
        """Give draws the names of the fit's features, sources or samples."""
        named = self._axis_names().items()
        posterior._labels = {axis: list(labels) for axis, labels in named if labels is not None}
        return posterior

    def _without_rows(self) -> Self:
        """Return a copy that holds nothing for each reading or mutation."""
        slim = copy.copy(self)
        if self.__sklearn_is_fitted__():
            slim.posterior_, slim._chains = self.posterior_._without(("step", "mutation")), []
            self._layout.forget_rows(slim)
        return slim

    def _generator(self, random_state: RandomState) -> np.random.Generator:
        """Return the generator for a method's own `random_state`; None is fresh each time."""
        return np.random.default_rng(runner.draw_seed(random_state))

    def _draws_of_fit(self, n_draws: int | None, random_state: RandomState) -> Posterior:
        """Answer ``sample_posterior`` without X: all the fit's draws, or `n_draws` per chain."""
        check_is_fitted(self)
        if n_draws is None:
            return self.posterior_
        check_scalar(n_draws, "n_draws", Integral, min_val=1)
        return self.posterior_._choose(n_draws, self._generator(random_state))
