"""What holds for every estimator: workers, interrupts, checkpoints and memory."""

import contextlib
import gc
import multiprocessing
import os
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed, parallel_config
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import has_fit_parameter

import skhamming
from benchmarks.harness import Figure, Stopwatch, case, peer
from skhamming import datasets

warnings.simplefilter("ignore", ConvergenceWarning)  # most of these fits are cut short


def jobs(size: int) -> Iterator[tuple[Any, tuple[np.ndarray, ...]]]:
    """Yield each estimator with data of `size` rows (features, for regression)."""
    house = datasets.make_household(n_days=size / 1440, random_state=0)
    yield skhamming.FactorialHMMSampler(sources=house.sources), (house.mains,)
    yield skhamming.FactorialHSMM(sources=house.sources), (house.mains,)
    yield skhamming.InfiniteFactorialHSMM(), (house.mains,)
    yield skhamming.InfiniteFactorialHMM(), (house.mains,)
    segments = datasets.make_segments(n_steps=size, random_state=0).data
    yield skhamming.HDPHSMM(), (segments,)
    yield skhamming.StickyHDPHMM(), (segments,)
    trait = datasets.make_genotypes(n_samples=200, n_features=size, random_state=0)
    yield skhamming.SparseRegressionSelector(), (trait.data, trait.target)
    yield skhamming.SparseProbitSelector(), (trait.data, trait.target > np.median(trait.target))
    fractions = np.random.default_rng(0).choice([0.5, 0.3, 0.1], (size, 1))
    counts = np.random.default_rng(1).binomial(100, fractions, (size, 4))
    yield skhamming.TumorDeconvolver(depth=100), (counts,)


@case
def threads() -> Iterator[Figure]:
    """Four chains on two threads

    How many times faster a whole default fit is with `n_jobs=2` and joblib's threads than on one
    thread, in wall time. The data are simulated, with 3,000 rows (features, for regression).
    """

    def seconds(model: Any, n_jobs: int, *arrays: np.ndarray, **known: Any) -> float:
        with parallel_config(backend="threading"), Stopwatch() as watch:
            clone(model).set_params(random_state=0, n_jobs=n_jobs).fit(*arrays, **known)
        return watch.wall

    def gain(model: Any, *arrays: np.ndarray, **known: Any) -> Figure:
        seconds(clone(model).set_params(n_warmup=1, n_draws=4), 2, *arrays, **known)  # imports
        ratio = seconds(model, 1, *arrays, **known) / seconds(model, 2, *arrays, **known)
        return Figure(f"`{type(model).__name__}`", ratio, at_least=1.8)

    yield from (gain(model, *arrays) for model, arrays in jobs(3000))
    house = datasets.make_household(n_days=2, background=150, random_state=0)
    submeters = dict(zip(house.names, house.submeters.T, strict=True))
    yield gain(skhamming.HouseholdDisaggregator(period=60), house.mains, submeters=submeters)


@case
def short_sequences() -> Iterator[Figure]:
    """Many short sequences

    The CPU time of `fit` and `predict` on 3,000 simulated rows cut into 150 sequences, over that on
    the same rows as one. One chain, and otherwise default settings.
    """
    for model, (X, *_) in jobs(3000):
        if has_fit_parameter(model, "lengths"):
            model.set_params(n_chains=1, random_state=0)
            clone(model).set_params(n_warmup=1, n_draws=4).fit(X[:200])  # pays for the imports
            seconds = []
            for lengths in (None, [20] * 150):
                with Stopwatch() as watch:
                    model.fit(X, lengths=lengths).predict(X, lengths=lengths)
                seconds.append(watch.cpu)
            yield Figure(f"`{type(model).__name__}`", seconds[1] / seconds[0], at_most=1.3)


def household(seed: int) -> skhamming.Table:
    house = datasets.make_household(period=30, background=150, random_state=seed)
    submeters = dict(zip(house.names, house.submeters.T, strict=True))
    model = skhamming.FactorialHSMM(random_state=0).fit(house.mains, submeters=submeters)
    return model.energy_report(house.mains, period=30)


@case
def households() -> Iterator[Figure]:
    """Cost per household

    Twelve simulated households (five appliances, a day at 30 s), each fitted by `FactorialHSMM`
    with defaults and given an energy report. Wall time per household, on two workers that have
    already started. The Dask cluster is a `LocalCluster`.
    """

    def cost(backend: str) -> float:
        with parallel_config(backend=backend):
            Parallel(n_jobs=2)(delayed(household)(seed) for seed in range(2))
            with Stopwatch() as watch:
                Parallel(n_jobs=2)(delayed(household)(seed) for seed in range(12))
        return watch.wall / 12

    yield Figure("One at a time", cost("sequential"), "s")
    yield Figure("Threads", cost("threading"), "s")
    yield Figure("Processes", cost("loky"), "s")
    distributed = peer("dask.distributed")
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, **settings) as cluster, distributed.Client(cluster):
        yield Figure("Dask", cost("dask"), "s")


def longest_deafness(model: Any, arrays: tuple[np.ndarray, ...], seconds: float) -> float:
    heard = [time.process_time()]

    def hear(*_: object) -> None:
        heard.append(time.process_time())
        if heard[-1] - heard[0] > seconds:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    signal.signal(signal.SIGALRM, hear)
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    with contextlib.suppress(KeyboardInterrupt):
        model.fit(*arrays)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return float(np.diff(heard).max())


def seconds_to_stop(model: Any, arrays: tuple[np.ndarray, ...]) -> float:
    def sleep_and_interrupt() -> None:
        time.sleep(5)
        sent.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    sent: list[float] = []
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=sleep_and_interrupt).start()
    with contextlib.suppress(KeyboardInterrupt):
        model.fit(*arrays)
    while multiprocessing.active_children() or any(
        "(worker)" in thread.name for thread in threading.enumerate()
    ):
        time.sleep(0.005)
    return time.perf_counter() - sent[0]


@case
def interrupts() -> Iterator[Figure]:
    """Ctrl-C

    Each estimator fits 100,000 rows (features, for regression) with defaults, while a signal
    arrives every 10 ms. The figure is the longest wait for one in the first five seconds. Then a
    real interrupt is timed until the last worker has gone, with `n_jobs=2`, on an exact
    `FactorialHMMSampler` with 14 sources, whose sweeps last several seconds each.
    """
    for model, arrays in jobs(100_000):
        wait = longest_deafness(model.set_params(random_state=0), arrays, 5)
        yield Figure(f"`{type(model).__name__}`", wait, "s", at_most=1)
    signal_ = datasets.make_factorial(
        n_steps=50_000, levels="geometric", n_components=14, noise_std=5, random_state=0
    )
    model = skhamming.FactorialHMMSampler(sources=signal_.sources, sampler="exact", n_jobs=2)
    for name, backend in (("Two threads", "threading"), ("Two processes", "loky")):
        with parallel_config(backend=backend):
            yield Figure(name, seconds_to_stop(model, (signal_.data,)), "s", at_most=1)


@case
def repeated_fits() -> Iterator[Figure]:
    """Memory over repeated fits

    Growth of resident memory from the 10th to the 40th short fit and prediction, on 1,000 rows.
    """
    process = peer("psutil").Process()
    for model, arrays in jobs(1000):
        model.set_params(n_chains=1, n_warmup=5, n_draws=5, random_state=0)
        sizes = []
        for _ in range(40):
            clone(model).fit(*arrays).predict(arrays[0])
            gc.collect()
            sizes.append(process.memory_info().rss / 1e6)
        yield Figure(f"`{type(model).__name__}`", sizes[-1] - sizes[9], "MB", at_most=2)


@case
def files() -> Iterator[Figure]:
    """Checkpoints and saved models

    `HDPHSMM` with defaults on 5,000 simulated steps.
    """
    X = datasets.make_segments(random_state=0).data
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model")
        skhamming.HDPHSMM(n_warmup=1, n_draws=8).fit(X[:100])  # pays for the imports
        for name, checkpoint in (("Fit", None), ("Fit with a checkpoint", Path(folder, "chains"))):
            with Stopwatch() as watch:
                model = skhamming.HDPHSMM(random_state=0, checkpoint=checkpoint).fit(X)
            yield Figure(name, watch.cpu, "CPU s")
        with Stopwatch() as watch:
            skhamming.save(model, path)
            skhamming.load(path)
        yield Figure("`save`, then `load`", watch.cpu, "CPU s")
        yield Figure("Saved file", path.stat().st_size / 1e6, "MB")
