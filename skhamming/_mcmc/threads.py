"""Keep BLAS to one thread while chains run."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

_lock = threading.Lock()
_original: list[int] = []
_n_holders = 0


@cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS, so that chains do not oversubscribe cores and sums round alike everywhere.

    OpenBLAS's limit is process-wide. So holders are counted, and the last one restores it:
    with threadpoolctl's own context, overlapping threads could leave it in place for good.
    """
    global _n_holders
    with _lock:
        if _n_holders == 0:
            _original[:] = [library.num_threads for library in _libraries()]
        _n_holders += 1
        for library in _libraries():
            _set_threads(library, 1)
    try:
        yield
    finally:
        with _lock:
            _n_holders -= 1
            if _n_holders == 0:
                for library, n_threads in zip(_libraries(), _original, strict=True):
                    _set_threads(library, n_threads)


def _set_threads(library: LibController, n_threads: int) -> None:
    library.set_num_threads(n_threads)
    # threadpoolctl 3.8 heeds only the first thread that set a limit, until that one lets go.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()
