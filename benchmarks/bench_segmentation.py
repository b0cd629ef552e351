"""HDPHSMM and StickyHDPHMM."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Figure, Stopwatch, case, fit_quietly, peak_memory, peer_python
from skhamming import HDPHSMM, StickyHDPHMM
from skhamming.datasets import make_segments
from skhamming.metrics import segmentation_error
from skhamming.segmentation import MixtureEmission, NegativeBinomialDuration
from skhamming.segmentation._sampler import SegmentationSampler
from skhamming.segmentation._search import Search


def sweep_seconds(model: Any, X: np.ndarray, states: np.ndarray, n_sweeps: int) -> float:
    """Time whole Gibbs sweeps from the true path, so that all its states are in play."""
    problem, _ = model._problem(model._sequences(X, None, None, reset=True), None)
    sampler = SegmentationSampler(problem, np.random.default_rng(0))
    sampler.state = Search(problem, sampler.rng, sampler.scratch).settle(states, 1)
    seconds = []
    for _ in range(n_sweeps):
        with Stopwatch() as watch:
            sampler.step(None)
        seconds.append(watch.cpu)
    return float(np.median(seconds))


def pyhsmm_seconds(kind: str, X: np.ndarray, edges: np.ndarray, n_sweeps: int) -> float:
    script = Path(__file__).with_name("pyhsmm_sweeps.py")
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data.npz")
        np.savez(data, X=X, edges=edges)
        command = [peer_python("PYHSMM_PYTHON"), str(script), kind, str(data), str(n_sweeps)]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return float(np.median(json.loads(output.splitlines()[-1])))


@case
def defaults() -> Iterator[Figure]:
    """Segmentation with default settings

    5,000 steps of four Gaussian states two standard deviations apart, with Poisson durations
    of mean 20 to 60. The worst of three data sets. The effective sample size is the smallest
    among the states' means.
    """
    for estimator in HDPHSMM, StickyHDPHMM:
        rows, name, judged = [], estimator.__name__, estimator is HDPHSMM
        for seed in range(3):
            data = make_segments(random_state=seed)
            with Stopwatch() as watch:
                model = estimator(random_state=seed).fit(data.data)
            error = segmentation_error(data.states, model.predict(data.data))
            ess = np.nanmin(model.posterior_.summary("means")["ess"])
            rows.append((model.n_states_ != 4, 100 * error, watch.cpu, -ess / watch.cpu))
        wrong, error, cpu, slowness = np.max(rows, axis=0)
        yield Figure(f"{name}: four states in every data set", "no" if wrong else "yes")
        yield Figure(f"{name}: error", error, "%", at_most=3 if judged else None)
        yield Figure(f"{name}: CPU time", cpu, "s", at_most=20 if judged else None)
        yield Figure(f"{name}: effective samples", -slowness, "per CPU s")


@case
def against_pyhsmm() -> Iterator[Figure]:
    """Gibbs sweeps beside pyhsmm 0.1.7

    The median CPU time of a whole sweep: 20 states, all present in the data, two channels, and
    5,000 steps, or 100,000 for the sticky model. The negative binomial has r = 10, truncation is
    at 200, and there are 200 candidate changepoints. Our chain starts from the true path, which
    keeps all 20 states in play; pyhsmm's starts from its prior. `PYHSMM_PYTHON` names pyhsmm's
    interpreter, and `benchmarks/pyhsmm_sweeps.py` says how to build it.
    """
    short, long = (
        make_segments(n_steps=n_steps, n_states=20, n_features=2, random_state=0)
        for n_steps in (5000, 100_000)
    )
    changes = np.flatnonzero(np.diff(short.states)) + 1
    others = np.random.default_rng(0).permutation(np.setdiff1d(np.arange(1, 5000), changes))
    edges = np.sort(np.concatenate([[0, 5000], changes, others[: 200 - len(changes)]]))
    fixed_shape = NegativeBinomialDuration(min_shape=10, max_shape=10)
    for kind, model, data, n_peer_sweeps, target in [
        ("poisson", HDPHSMM(duration="poisson"), short, 1, 10),
        ("truncated", HDPHSMM(duration="poisson", max_duration=200), short, 3, 10),
        ("negative_binomial", HDPHSMM(duration=fixed_shape), short, 15, 10),
        ("changepoints", HDPHSMM(duration="poisson", changepoints=edges), short, 15, 10),
        ("sticky", StickyHDPHMM(), long, 9, 2),
    ]:
        name = kind.replace("_", " ").capitalize()
        theirs = pyhsmm_seconds(kind, data.data, edges, n_peer_sweeps)
        ours = sweep_seconds(model, data.data, data.states, 15)
        yield Figure(f"{name}: skhamming", 1000 * ours, "ms")
        yield Figure(f"{name}: pyhsmm", 1000 * theirs, "ms")
        yield Figure(f"{name}: speed-up", theirs / ours, "x", at_least=target)


@case
def linear_time() -> Iterator[Figure]:
    """HDPHSMM's sweeps on long sequences

    Default durations and `max_states`, on the four-state data.
    """
    costs = []
    for n_steps in 10_000, 100_000, 1_000_000:
        data = make_segments(n_steps=n_steps, random_state=0)
        costs.append(1e6 * sweep_seconds(HDPHSMM(), data.data, data.states, 7) / n_steps)
        yield Figure(f"{n_steps:,} steps", costs[-1], "µs per step")
    yield Figure("Cost per step, longest over shortest", costs[-1] / costs[0], "x", at_most=1.5)
    yield Figure("Peak memory", peak_memory(), "MB")


@case
def ten_times() -> Iterator[Figure]:
    """HDPHSMM at ten times the usual size

    A default fit to 50,000 steps of the four-state data.
    """
    data = make_segments(n_steps=50_000, random_state=0)
    with Stopwatch() as watch:
        model = HDPHSMM(random_state=0).fit(data.data)
    yield Figure("States found", model.n_states_)
    yield Figure("Error", 100 * segmentation_error(data.states, model.labels_), "%")
    yield Figure("CPU time", watch.cpu, "s")
    yield Figure("Peak memory", peak_memory(), "MB")


@case
def hsmm_against_hmm() -> Iterator[Figure]:
    """The HDP-HSMM against the HDP-HMM

    As in section 5.1 of Johnson and Willsky: five sequences of 2,000 steps, from four states
    with Poisson durations whose emissions are overlapping mixtures of two 2-D Gaussians. The
    error is that of single posterior draws, as in the paper.
    """
    shared = {"emission": MixtureEmission(), "n_chains": 2, "n_draws": 50, "random_state": 0}
    sets = [
        make_segments(n_steps=2000, n_features=2, n_components=2, separation=1.5, random_state=seed)
        for seed in range(5)
    ]
    errors = []
    for name, model in [
        ("HDP-HSMM", HDPHSMM(duration="poisson", **shared)),
        ("HDP-HMM", StickyHDPHMM(stickiness=0, **shared)),
    ]:
        found, in_draws, own = [], [], []
        for data in sets:
            fit_quietly(model, data.data)
            posterior = model.posterior_
            found.append(model.n_states_)
            in_draws.append(posterior["n_states"] == 4)
            own += [segmentation_error(data.states, p) for p in np.vstack(posterior["states"])]
        errors.append(100 * np.mean(own))
        yield Figure(f"{name}: states found", ", ".join(map(str, found)))
        yield Figure(f"{name}: draws with exactly four states", 100 * np.mean(in_draws), "%")
        yield Figure(f"{name}: mean error", errors[-1], "%")
    yield Figure("The HSMM's error over the HMM's", errors[0] / errors[1], "x", at_most=1)


@case
def markov_data() -> Iterator[Figure]:
    """Negative-binomial durations on data from a hidden Markov model

    Eight sequences of 3,000 steps, from four states with ten channels and a mean duration of
    ten. The prior on r is uniform from 1 to 6, as in the paper.
    """
    shares = []
    for seed in range(8):
        shape = {"n_steps": 3000, "n_features": 10, "separation": 6, "durations": 10}
        data = make_segments(duration="geometric", random_state=seed, **shape)
        duration = NegativeBinomialDuration(max_shape=6)
        model = HDPHSMM(duration=duration, n_chains=1, n_draws=100, random_state=0).fit(data.data)
        shares += list(np.mean(model.posterior_["duration_shapes"] == 1, axis=(0, 1)))
    yield Figure("Posterior probability of r = 1, mean over states", np.mean(shares), at_least=0.8)
    yield Figure(
        "States whose likeliest r is 1", f"{np.sum(np.array(shares) > 0.5)} of {len(shares)}"
    )


@case
def weak_limit_against_direct() -> Iterator[Figure]:
    """The weak-limit sampler against direct assignment

    Geometric durations, 1,000 steps from a hidden Markov model with four scalar states, and
    five chains from random segments with no search. The figure is the median error of a draw.
    """
    data = make_segments(n_steps=1000, separation=3, duration="geometric", random_state=0)
    last = {}
    for sampler in "weak_limit", "direct_assignment":
        model = HDPHSMM(duration="geometric", sampler=sampler, init="random", random_state=0)
        model.set_params(n_chains=5, n_warmup=0, n_draws=50, thin=6)
        fit_quietly(model, data.data)
        paths = model.posterior_["states"]
        for draw in 9, 49:
            errors = [segmentation_error(data.states, path) for path in paths[:, draw]]
            last[sampler] = 100 * np.median(errors)
            name = f"{sampler.replace('_', ' ').capitalize()} after {6 * (draw + 1)} sweeps"
            yield Figure(name, last[sampler], "%")
    ratio = last["weak_limit"] / last["direct_assignment"]
    yield Figure("The weak limit's final error over direct assignment's", ratio, "x", at_most=1)
