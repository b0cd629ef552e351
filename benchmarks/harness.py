"""What a benchmark is made of.

A case is a generator of figures in a module ``bench_<topic>.py``. It runs in a process of its
own, with one BLAS thread. Its docstring is a title, a blank line, and the method::

    @case
    def long_sequence() -> Iterator[Figure]:
        '''A week at 1 Hz

        Ten binary sources, default settings.
        '''
        with Stopwatch() as watch:
            ...
        yield Figure("CPU time", watch.cpu, "s", at_most=60)
"""

import importlib
import importlib.util
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from sklearn.exceptions import ConvergenceWarning

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Figure:
    """One measurement, with its target if it has one. A peer's figure is a row of its own."""

    name: str
    value: float | str
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None


class Unavailable(Exception):
    """Skips the rest of a case: its data or its peer is not installed."""


Case = Callable[[], Iterator[Figure]]
CASES: dict[str, Case] = {}


def case(function: Case) -> Case:
    """Register a benchmark as ``<topic>.<function>``."""
    topic = function.__module__.rpartition("bench_")[2]
    CASES[f"{topic}.{function.__name__}"] = function
    return function


class Stopwatch:
    """Times a ``with`` block, in seconds: `cpu` for this process, and `wall`."""

    def __enter__(self) -> "Stopwatch":
        self.cpu, self.wall = -time.process_time(), -time.perf_counter()
        return self

    def __exit__(self, *_: object) -> None:
        self.cpu += time.process_time()
        self.wall += time.perf_counter()


def fit_quietly(model: Any, X: Any, **fit_params: Any) -> bool:
    """Fit, and return whether the chains disagreed."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model.fit(X, **fit_params)
    return any(issubclass(warning.category, ConvergenceWarning) for warning in caught)


def peak_memory() -> float:
    """Return this process's peak resident memory so far, in MB."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def data_dir() -> Path:
    """Return the folder of real data."""
    path = Path(os.environ.get("SKHAMMING_DATA", ROOT.parent / "shared" / "data"))
    if not path.is_dir():
        raise Unavailable("set SKHAMMING_DATA to the folder of real data")
    return path


def peer(module: str) -> ModuleType:
    """Import a peer, or a package that only benchmarks need."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Unavailable(f"{module} is not installed") from None


def peer_python(variable: str) -> str:
    """Return the interpreter of a peer's own environment, named by an environment variable."""
    if not os.environ.get(variable):
        raise Unavailable(f"set {variable} to the Python of the peer's environment")
    return os.environ[variable]


def scoring() -> ModuleType:
    """Load ``scoring.py``, the disaggregation protocol that lies beside the real data."""
    peer("pandas")
    path = data_dir().parent / "scoring.py"
    spec = importlib.util.spec_from_file_location("scoring", path)
    if not path.exists() or spec is None or spec.loader is None:
        raise Unavailable("scoring.py is not beside the real data")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def load_days(name: str) -> tuple[list[Any], list[str], float]:
    """Return a household's days, its devices, and the seconds between readings."""
    return scoring().load_days(data_dir() / "energy" / f"{name}.csv.gz")
