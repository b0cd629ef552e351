"""The short chains that decode new readings, and the threads that run them."""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from joblib import Parallel, delayed, effective_n_jobs

from skhamming._kernels.common import watched

ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")


def in_threads(
    function: Callable[[ItemT], ResultT], items: Iterable[ItemT], n_jobs: int | None
) -> list[ResultT]:
    """Apply a function to each item, `n_jobs` at a time.

    Of nested calls, the outermost with several items gets the threads: that over sequences, or
    that over the chains of a lone sequence.
    """
    items, stop = list(items), threading.Event()
    is_nested = getattr(watched, "stop", None) is not None
    if len(items) < 2 or is_nested or effective_n_jobs(n_jobs) == 1:
        return [function(item) for item in items]

    def task(item: ItemT) -> ResultT:
        watched.stop = stop  # signals reach only the main thread
        try:
            return function(item)
        finally:
            watched.stop = None

    try:
        return Parallel(n_jobs=n_jobs, require="sharedmem")(map(delayed(task), items))
    finally:
        stop.set()


def kept_sweeps(step: Callable[[float | None], None], n_warmup: int, n_draws: int) -> Iterator[int]:
    """Warm up, and then yield each draw's number after its sweep. `step` is as a Sampler's."""
    for sweep in range(n_warmup):
        step(sweep / n_warmup)
    for draw in range(n_draws):
        step(None)
        yield draw
