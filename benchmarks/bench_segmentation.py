"""HDPHSMM and StickyHDPHMM."""

import json
import subprocess
import tempfile
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import gammaln
from sklearn.base import clone

from benchmarks.bench_real_series import hmm_by_bic
from benchmarks.harness import Figure, Stopwatch, case, fit_quietly, peak_memory, peer, peer_python
from skhamming import HDPHSMM, StickyHDPHMM
from skhamming._sequence.hdp import TransitionPrior
from skhamming.datasets import make_segments
from skhamming.metrics import segmentation_error
from skhamming.segmentation import MixtureEmission, NegativeBinomialDuration
from skhamming.segmentation._sampler import SegmentationSampler


def sweep_seconds(
    model: Any, X: np.ndarray, states: np.ndarray, n_sweeps: int, covariates: Any = None
) -> float:
    """Time whole Gibbs sweeps from the true path, so that all its states are in play."""
    model = clone(model).set_params(temperature=1)
    problem = model._problem(model._sequences(X, None, None, reset=True), None, covariates)[0]
    sampler = SegmentationSampler(problem, np.random.default_rng(0))
    sampler.state = sampler._compiled()[2].settle(states, 1)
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


@case
def emissions() -> Iterator[Figure]:
    """A sweep under each emission

    HDPHSMM's median sweep from the true path of 10,000 steps in two channels, beside the
    Gaussian's; and the time and peak memory per step at 100,000 steps, over those at 10,000. The
    counts are Poisson, about 20 times the state's number. The regression has two covariates.
    """
    costs = {}
    for name in (
        "gaussian",
        "student_t",
        "autoregressive",
        "trend",
        "negative_binomial",
        "regression",
    ):
        rows = []
        for n_steps in 10_000, 100_000:
            data = make_segments(n_steps=n_steps, n_features=2, random_state=0)
            X, rng = data.data, np.random.default_rng(0)
            if name == "negative_binomial":
                X = rng.poisson(5 + 20 * data.states[:, None], X.shape)
            covariates = rng.normal(size=X.shape) if name == "regression" else None
            model = HDPHSMM(emission="gaussian" if name == "regression" else name)
            seconds = sweep_seconds(model, X, data.states, 5 + 150_000 // n_steps, covariates)
            tracemalloc.start()
            sweep_seconds(model, X, data.states, 1, covariates)
            rows.append(np.array([seconds, tracemalloc.get_traced_memory()[1]]) / n_steps)
            tracemalloc.stop()
        costs[name], growth = rows[0][0], rows[1] / rows[0]
        yield Figure(
            f"{name}: over the Gaussian's", costs[name] / costs["gaussian"], "x", at_most=2
        )
        yield Figure(f"{name}: growth in time, memory", f"{growth[0]:.2f} x, {growth[1]:.2f} x")


@case
def short_series() -> Iterator[Figure]:
    """A short series, and many short sequences

    A default fit to 150 steps of three states, beside hmmlearn's search by BIC over 1 to 8
    states. Then 40 sweeps of one chain on 3,000 steps, whole and as sequences of three steps.
    """
    X = make_segments(n_steps=150, n_states=3, separation=4, durations=20, random_state=0).data
    with Stopwatch() as watch:
        HDPHSMM(random_state=0).fit(X)
    yield Figure("HDPHSMM on 150 steps", watch.cpu, "s")
    peer("hmmlearn.hmm")
    with Stopwatch() as watch:
        hmm_by_bic(X, [len(X)])
    yield Figure("hmmlearn's search", watch.cpu, "s")
    X = make_segments(n_steps=3000, random_state=0).data
    for estimator in HDPHSMM, StickyHDPHMM:
        model, seconds = estimator(n_chains=1, n_warmup=20, n_draws=20, temperature=1), []
        for groups in None, np.arange(len(X)) // 3:
            with Stopwatch() as watch:
                fit_quietly(model.set_params(random_state=0), X, groups=groups)
                model.predict(X, groups=groups)
            seconds.append(watch.cpu)
        yield Figure(
            f"{estimator.__name__}: 1,000 sequences over one", seconds[1] / seconds[0], "x"
        )


@case
def calibration() -> Iterator[Figure]:
    """Calibration of whole fits

    Twenty series of 150 steps for each estimator, from two Gaussian states 1.5 to 4 standard
    deviations apart, with the durations that it assumes. Settings are the defaults, but for one
    chain. The priors follow the data, so this is coverage over simulated truths, and not a test of
    ranks under the prior. Means count where a found state is mostly a true one.
    """
    for estimator, duration in (HDPHSMM, "poisson"), (StickyHDPHMM, "geometric"):
        covered, stated, right, rng = [], [], [], np.random.default_rng(0)
        for seed in range(20):
            shape = {"n_states": 2, "separation": rng.uniform(1.5, 4), "durations": 20}
            data = make_segments(n_steps=150, duration=duration, random_state=seed, **shape)
            fit_quietly(model := estimator(n_chains=1, random_state=seed), data.data)
            probabilities = model.predict_proba(data.data)
            truths = (probabilities.T @ np.eye(2)[data.states]).argmax(axis=1)
            bounds = np.nanquantile(model.posterior_["means"][0, ..., 0], [0.05, 0.95], axis=0)
            means = data.means.ravel()[truths]
            covered += list((bounds[0] <= means) & (means <= bounds[1]))
            stated += list(probabilities.max(axis=1))
            right += list(truths[probabilities.argmax(axis=1)] == data.states)
        name = estimator.__name__
        yield Figure(
            f"{name}: 90% intervals that cover a state's mean", 100 * np.mean(covered), "%"
        )
        yield Figure(f"{name}: stated probability of a step's state", 100 * np.mean(stated), "%")
        yield Figure(f"{name}: steps whose state is right", 100 * np.mean(right), "%")


@case
def auxiliary_variables() -> Iterator[Figure]:
    """Auxiliary variables against Metropolis-Hastings

    After Figures 7 and 8 of Johnson and Willsky, which give no settings. Without self-transitions
    the states' weights have no conjugate update. Here there are five states and 40 jumps. The
    library's update, which draws the rejected self-transitions' table counts, is set beside
    Metropolis-Hastings with Dirichlet proposals around the current weights. Each has four chains
    of 1,000 steps. The scale reduction is Brooks and Gelman's multivariate one.
    """
    rng = np.random.default_rng(0)
    counts = np.vstack([rng.multinomial(8, (1 - row) / 4) for row in np.eye(5)] + [np.zeros(5)])
    prior = TransitionPrior(5, True, concentration=5.0, top_concentration=5.0)

    def log_counts(weights: np.ndarray) -> float:
        masses = 5 * weights * (1 - np.eye(5))
        urns = gammaln(masses.sum(axis=1)) - gammaln((masses + counts[:5]).sum(axis=1))
        seen = counts[:5] > 0
        return urns.sum() + (gammaln((masses + counts[:5])[seen]) - gammaln(masses[seen])).sum()

    def metropolis(old: Any) -> Any:
        new = replace(old, weights=rng.dirichlet(1 + 40 * old.weights))
        ratio = log_counts(new.weights) - log_counts(old.weights)
        ratio += stats.dirichlet.logpdf(old.weights, 1 + 40 * new.weights)
        ratio -= stats.dirichlet.logpdf(new.weights, 1 + 40 * old.weights)
        return new if ratio > -rng.standard_exponential() else old

    steps = {"Auxiliary": lambda old: prior.update(old, counts, rng), "Metropolis": metropolis}
    for name, step in steps.items():
        draws = np.empty((4, 1000, 4))
        for chain in draws:
            draw = replace(prior.start(counts, rng), weights=rng.dirichlet(np.ones(5)))
            for row in chain:
                row[:] = (draw := step(draw)).weights[:4]
        first = draws[..., 0] - draws[..., 0].mean()
        for lag in 1, 5:
            value = np.mean(first[:, lag:] * first[:, :-lag]) / first.var()
            yield Figure(f"{name}: autocorrelation of the first weight at lag {lag}", value)
        for n in 30, 300:
            within = np.mean([np.cov(chain[:n].T) for chain in draws], axis=0)
            between = np.cov(draws[:, :n].mean(axis=1).T)
            largest = np.linalg.eigvals(np.linalg.solve(within, between)).real.max()
            yield Figure(f"{name}: scale reduction after {n} steps", (n - 1) / n + 1.25 * largest)
