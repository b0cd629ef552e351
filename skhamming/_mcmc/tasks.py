"""Share the work of summaries and predictions among threads."""

import threading
from collections.abc import Callable, Iterable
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
