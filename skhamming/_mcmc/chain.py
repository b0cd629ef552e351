"""Advance one chain: the task that workers run."""

import math
import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skhamming._kernels.common import watched
from skhamming._mcmc.sampler import Draw, Sampler
from skhamming._mcmc.threads import single_threaded_blas

_MAX_SWEEPS = 1000  # in one call of a sampler, which may set aside room for all their draws


@dataclass(frozen=True)
class Schedule:
    """How many sweeps a chain makes, and which of them it keeps."""

    n_warmup: int
    n_draws: int
    thin: int

    @property
    def n_sweeps(self) -> int:
        return self.n_warmup + self.n_draws * self.thin


@dataclass(eq=False)
class Chain:
    """A sampler, its draws, and the sweeps that it has made: None before it has started."""

    sampler: Any
    draws: list[Draw] = field(default_factory=list)
    n_sweeps: int | None = None


class StopEvent(threading.Event):
    """Tells worker threads to give up. Processes get a blank one, since joblib kills them."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return StopEvent, ()


def advance(chain: Chain, problem: Any, schedule: Schedule, until: int, stop: StopEvent) -> Chain:
    """Sweep until the count reaches `until`, and return the chain with only its new draws."""
    sampler: Sampler[Any] = chain.sampler
    sampler.problem = problem
    spacing = math.ceil(schedule.n_draws / sampler.n_large_draws)
    draws = []
    outer, watched.stop = getattr(watched, "stop", None), stop
    try:
        with single_threaded_blas():
            if chain.n_sweeps is None:
                sampler.start()
            for first in range(chain.n_sweeps or 0, until, _MAX_SWEEPS):
                sweeps = np.arange(first, min(first + _MAX_SWEEPS, until))
                warming = sweeps < schedule.n_warmup
                if warming.any():
                    sampler.warm_up(sweeps[warming] / schedule.n_warmup)
                if not warming.all():
                    index, phase = np.divmod(sweeps[~warming] - schedule.n_warmup, schedule.thin)
                    kept = phase == schedule.thin - 1
                    draws += sampler.sample(kept, kept & (index % spacing == 0))
    finally:
        watched.stop = outer
    if until == schedule.n_sweeps:
        sampler.scratch.clear()
    return Chain(sampler, draws, until)
