"""How fast FactorialHMMSampler's sweeps are, and how they scale."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial, reduce
from types import ModuleType
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from benchmarks.harness import Figure, Stopwatch, case, peak_memory, peer
from skhamming import FactorialHMMSampler, Source
from skhamming._kernels.ball import Ball, ball_offsets
from skhamming.datasets import make_factorial
from skhamming.factorial._hmm.model import Parameters, Signal
from skhamming.factorial._hmm.plan import Plan

FLIP, NOISE_STD = 0.002, 5.0


def sticky(n_components: int, n_steps: int, seed: int = 0) -> Bunch:
    """Simulate one channel of sources that seldom switch."""
    return make_factorial(
        n_steps=n_steps,
        levels="geometric",
        n_components=n_components,
        flip_probability=FLIP,
        noise_std=NOISE_STD,
        random_state=seed,
    )


def _three_states(n_steps: int) -> Bunch:
    """Simulate twenty such sources, each with a third state at 1.6 times its level."""
    rng, levels = np.random.default_rng(0), np.outer(np.geomspace(60, 2500, 20), [0, 1, 1.6])
    shifts = rng.choice(3, (n_steps, 20), p=[1 - FLIP, FLIP / 2, FLIP / 2])
    states = (rng.integers(3, size=20) + shifts.cumsum(axis=0)) % 3
    X = rng.normal(levels[np.arange(20), states].sum(axis=1, keepdims=True), NOISE_STD)
    sources = [Source(row[:, None], durations=1 / FLIP) for row in levels]
    return Bunch(data=X, states=states, sources=sources)


def _sweeper(data: Bunch, sampler: str, radius: int = 2) -> Callable[[], None]:
    """Return a function that makes one whole sweep, from the true states."""
    levels = np.array([source.levels for source in data.sources])
    n_sources, size, _ = levels.shape
    parameters = Parameters(
        n_states=np.full(n_sources, size),
        levels=levels,
        variances=0 * levels,
        transitions=np.array([source.transitions for source in data.sources]),
        start=np.full((n_sources, size), 1 / size),
        offset=np.zeros(1),
        noise_variance=np.full(1, NOISE_STD**2),
        degrees_of_freedom=np.inf,
    )
    plan, signal = Plan(sampler, (size,) * n_sources, (radius,)), Signal.of(data.data)
    states, rng = data.states.astype(np.int16), np.random.default_rng(0)

    def sweep() -> None:
        for move in plan.slices(signal, states, rng):
            move.update(signal, parameters, states, rng)

    return sweep


def _side_by_side(jobs: list[tuple[Callable[[], Any], int]], n_rounds: int = 7) -> np.ndarray:
    """Run each (job, its steps) in turn, and return the median CPU microseconds per step."""
    times = np.empty((n_rounds, len(jobs)))
    for turn, index in np.ndindex(times.shape):
        job, n_steps = jobs[index]
        with Stopwatch() as watch:
            job()
        times[turn, index] = 1e6 * watch.cpu / n_steps
    return np.median(times, axis=0)


def _dense_forward(X: np.ndarray, means: np.ndarray, matrix: np.ndarray) -> None:
    logs = -0.5 * ((X - means) / NOISE_STD) ** 2
    message = np.full(len(means), 1 / len(means))
    # The bound keeps subnormal numbers from slowing the baseline.
    for likelihood in np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -300)):
        message = (message @ matrix) * likelihood
        message /= message.sum()


@case
def exact_sweep() -> Iterator[Figure]:
    """Exact FF-BS on ten binary sources

    A whole sweep over 1,024 joint states and 2,000 steps, beside forward passes alone over the
    dense transition matrix. The three alternate; medians of seven rounds.
    """
    data = sticky(10, 2000)
    matrix = reduce(np.kron, [source.transitions for source in data.sources])
    means = reduce(np.add.outer, [source.levels[:, 0] for source in data.sources]).ravel()
    model = peer("hmmlearn.hmm").GaussianHMM(1024, implementation="scaling")
    model.startprob_, model.transmat_ = np.full(1024, 1 / 1024), matrix
    model.means_, model.covars_ = means[:, None], np.full((1024, 1), NOISE_STD**2)
    ours, numpy, hmmlearn = _side_by_side(
        [
            (_sweeper(data, "exact"), 2000),
            (partial(_dense_forward, data.data[:500], means, matrix), 500),
            (partial(model.score, data.data[:50]), 50),
        ]
    )
    yield Figure("skhamming, forward and backward", ours, "µs/step")
    yield Figure("NumPy, dense forward", numpy, "µs/step")
    yield Figure("hmmlearn, forward", hmmlearn, "µs/step")
    yield Figure("Speed-up over NumPy", numpy / ours, "times", at_least=25)
    yield Figure("Speed-up over hmmlearn", hmmlearn / ours, "times")


def _compile_dense_ball(folder: str) -> ModuleType:
    pyximport = peer("pyximport")
    pyximport.install(build_dir=folder, setup_args={"script_args": ["--quiet"]})
    return peer("benchmarks.dense_ball")


def _dense_sweeper(dense: ModuleType, data: Bunch, radius: int) -> Callable[[], None]:
    """Return a sweep of the baseline, whose states have one or two bits for each source."""
    levels = np.array([source.levels[:, 0] for source in data.sources])
    size = levels.shape[1]
    n_bits = size - 1
    places = 1 << n_bits * np.arange(20)
    codes = np.arange(1024)[:, None] >> n_bits * np.arange(10 // n_bits) & (1 << n_bits) - 1
    flips = np.where(codes > 0, FLIP / (size - 1), 1 - FLIP).prod(axis=1)
    sums = [
        part[np.arange(len(part)), codes % size].sum(axis=1)
        for part in np.split(levels, 2 * n_bits)
    ]
    tables = (np.tile(flips, (2 * n_bits, 1)), np.array(sums), NOISE_STD**2)
    offsets = ball_offsets([size] * 20, radius) @ places
    ball, rng = Ball([size] * 20, radius), np.random.default_rng(0)
    dtype = np.intc if size == 2 else np.int64

    def sweep() -> None:
        centres = ball.draw_centres(data.states.astype(np.int16), rng) @ places
        members = centres.astype(dtype), offsets.astype(dtype)
        path, _ = dense.sweep(data.data[:, 0], *members, *tables, rng.random(len(centres)))
        if np.mean(path == data.states @ places) < 0.9:
            raise RuntimeError("The baseline lost the true path.")

    return sweep


@case
def ball_sweep() -> Iterator[Figure]:
    """Hamming ball sweeps on twenty sources

    Whole sweeps (centres, forward, backward) on one channel of sticky sources, beside a compiled
    sweep whose forward step visits every pair of members: two table look-ups a pair for binary
    sources, and four for three states. The two alternate; medians of seven rounds. The kernels were
    tuned on the binary signal, with AVX2.
    """
    with tempfile.TemporaryDirectory() as folder:
        dense = _compile_dense_ball(folder)
    for name, make, radius, n_steps, n_dense, target in (
        ("Two states", partial(sticky, 20), 2, 2000, 2000, 15),
        ("Two states", partial(sticky, 20), 3, 2000, 100, 100),
        ("Three states", _three_states, 2, 2000, 100, None),
        ("Three states", _three_states, 3, 500, 3, None),
    ):
        ours, theirs = _side_by_side(
            [
                (_sweeper(make(n_steps), "hamming", radius), n_steps),
                # The baseline's first step has no pairs, which matters in its shortest run.
                (_dense_sweeper(dense, make(n_dense), radius), n_dense - (n_dense < 100)),
            ]
        )
        name = f"{name}, radius {radius}"
        yield Figure(f"{name}: ours, all pairs", f"{ours:,.1f}, {theirs:,.0f}", "µs/step")
        yield Figure(f"{name}: speed-up", theirs / ours, "times", at_least=target)


@case
def week_at_one_hertz() -> Iterator[Figure]:
    """604,800 steps with ten sources

    One chain with the default sampler and learned noise: an exact start, six sweeps, and then
    `predict` by exact smoothing. A tenth of the length is timed the same way.
    """
    warnings.simplefilter("ignore", ConvergenceWarning)
    seconds = []
    for n_steps in (60_480, 604_800):
        data = sticky(10, n_steps)
        model = FactorialHMMSampler(
            sources=data.sources, n_chains=1, n_warmup=2, n_draws=4, random_state=0
        )
        with Stopwatch() as watch:
            states = model.fit(data.data).predict(data.data)
        seconds.append(watch.cpu)
        yield Figure(f"CPU time, {n_steps:,} steps", watch.cpu, "s")
    yield Figure("Time for ten times the length", seconds[1] / seconds[0], "times")
    yield Figure("Wrong states", 100 * np.mean(states != data.states), "%")
    yield Figure("Peak memory", peak_memory(), "MB", at_most=1000)
