"""HDPHSMM and StickyHDPHMM."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import gammaln
from sklearn.base import clone

from benchmarks.harness import Figure, Stopwatch, case, fit_quietly, peak_memory, peer_python
from benchmarks.segmentation_prior import Record, draw_series
from benchmarks.studies import probability_figures, rank_figures
from skhamming import HDPHSMM, StickyHDPHMM
from skhamming._sequence.hdp import TransitionPrior
from skhamming.datasets import make_segments
from skhamming.metrics import segmentation_error
from skhamming.segmentation import MixtureEmission, NegativeBinomialDuration
from skhamming.segmentation._base import EMISSIONS
from skhamming.segmentation._moves import Moves
from skhamming.segmentation._sampler import SegmentationSampler
from skhamming.segmentation._search import Search


def sweep_seconds(
    model: Any, X: np.ndarray, states: np.ndarray, n_sweeps: int, covariates: Any = None
) -> float:
    """Time whole Gibbs sweeps from the true path, so that all its states are in play."""
    model = clone(model).set_params(temperature=1)
    problem = model._problem(model._sequences(X, None, None, reset=True), None, covariates)[0]
    sampler = SegmentationSampler(problem, np.random.default_rng(0))
    sampler.state = Search(Moves(problem, sampler.rng)).settle(states, 1)
    sampler.warm_up(np.ones(1))  # which makes room for the messages
    with Stopwatch() as watch:
        sampler.warm_up(np.ones(n_sweeps))
    return watch.cpu / n_sweeps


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
    of mean 20 to 60; the defaults were developed on such data. The worst of three data sets.
    The effective sample size is the smallest among the states' means.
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

    The CPU time of a whole sweep: 20 states, all present in the data, two channels, and
    5,000 steps, or 100,000 for the sticky model. The negative binomial has r = 10, truncation is
    at 200, and there are 200 candidate changepoints. Our chain starts from the true path, which
    keeps all 20 states in play; pyhsmm's starts from its prior. Each row gives our time, and then
    pyhsmm's. `PYHSMM_PYTHON` names its interpreter, and
    `benchmarks/pyhsmm_sweeps.py` says how to build it.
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
        times = f"{1000 * ours:.3g} ms, {1000 * theirs:,.0f} ms"
        yield Figure(f"{name} ({times}): times faster", theirs / ours, at_least=target)


@case
def long_series() -> Iterator[Figure]:
    """HDPHSMM on long series

    The four-state data again: a default fit to 50,000 steps, and then sweeps from the true path.
    """
    data = make_segments(n_steps=50_000, random_state=0)
    with Stopwatch() as watch:
        model = HDPHSMM(random_state=0).fit(data.data)
    yield Figure("The fit: states found", model.n_states_)
    yield Figure("The fit: error", 100 * segmentation_error(data.states, model.labels_), "%")
    yield Figure("The fit: CPU time", watch.cpu, "s")
    yield Figure("The fit: peak memory", peak_memory(), "MB")
    for n_steps in 10_000, 1_000_000:
        data = make_segments(n_steps=n_steps, random_state=0)
        cost = 1e6 * sweep_seconds(HDPHSMM(), data.data, data.states, 8) / n_steps
        yield Figure(f"A sweep of {n_steps:,} steps", cost, "µs per step")
    yield Figure("Peak memory at a million steps", peak_memory(), "MB")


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
        errors = [[segmentation_error(data.states, p) for p in paths[:, draw]] for draw in (9, 49)]
        early, last[sampler] = 100 * np.median(errors, axis=1)
        name = f"{sampler.replace('_', ' ').capitalize()}, after 60 and 300 sweeps"
        yield Figure(name, f"{early:.1f} %, {last[sampler]:.1f} %")
    ratio = last["weak_limit"] / last["direct_assignment"]
    yield Figure("The weak limit's final error over direct assignment's", ratio, "x", at_most=1)


@case
def emissions() -> Iterator[Figure]:
    """A sweep under each emission

    HDPHSMM's sweep from the true path of 10,000 steps of four states, in two channels. The counts
    are Poisson, about 20 times the state's number. A mixture is drawn in Python, as a user's own
    emission is.
    """
    data = make_segments(n_steps=10_000, n_features=2, random_state=0)
    counts = np.random.default_rng(0).poisson(5 + 20 * data.states[:, None], data.data.shape)
    emissions: dict[str, Any] = {name: name for name in EMISSIONS} | {"mixture": MixtureEmission()}
    for name, emission in emissions.items():
        X = counts if name in ("poisson", "negative_binomial", "categorical") else data.data
        yield Figure(
            name, 1000 * sweep_seconds(HDPHSMM(emission=emission), X, data.states, 40), "ms"
        )


@case
def calibration() -> Iterator[Figure]:
    """Calibration of whole fits

    Default fits to 200 series of 150 steps, drawn from each estimator's prior. The emissions' prior
    follows the data's scale, so the simulation fixes it: means with a standard deviation of 4, and
    a noise of 1. States are matched to true ones by their overlap. Nothing was chosen on these.
    """
    for estimator in HDPHSMM, StickyHDPHMM:
        record, name = Record(), estimator.__name__
        for seed in range(200):
            rng = np.random.default_rng(seed)
            truth = draw_series(estimator is HDPHSMM, 150, rng)
            fit_quietly(model := estimator(random_state=seed), truth.X[:-1])
            record.add(model, truth, rng)
        yield from rank_figures(f"{name}, means", record["means"])
        for key, title in {
            "covariances": "variances",
            "durations": "durations",
            "n_states": "number of states",
        }.items():
            yield next(rank_figures(f"{name}, {title}", record[key]))
        covered = 100 * np.mean(record["forecasts"])
        yield Figure(f"{name}, next reading: 90% intervals cover, of 200", covered, "%")
        for key, title in {"states": "a step's state", "changes": "a change"}.items():
            yield from probability_figures(f"{name}, {title}", *np.transpose(record[key]))
        yield Figure(f"{name}: fits that were tempered", 100 * np.mean(record["tempered"]), "%")


@case
def weak_states() -> Iterator[Figure]:
    """Weak states that are taken for correlated noise

    Fifty series of 150 steps, from two states 1.5 standard deviations apart that last 20 steps on
    average. The noise is independent, so the right temperature is 1. StickyHDPHMM, two chains. The
    pilot's check for such states was developed on other seeds of this simulation.
    """
    shape = {"n_steps": 150, "n_states": 2, "separation": 1.5, "durations": 20}
    sets = [make_segments(duration="geometric", random_state=seed, **shape) for seed in range(50)]
    for temperature in "auto", 1:
        model, rows = StickyHDPHMM(temperature=temperature, n_chains=2, random_state=0), []
        for data in sets:
            fit_quietly(model, data.data)
            probabilities = model.predict_proba(data.data)
            error = segmentation_error(data.states, probabilities.argmax(axis=1))
            rows.append((model.n_states_ == 1, probabilities.max(axis=1).mean(), 1 - error))
        lone, stated, right = np.mean(rows, axis=0)
        yield Figure(f"`temperature={temperature!r}`: fits with one state", 100 * lone, "%")
        name = f"`temperature={temperature!r}`: a step's state, stated → true"
        yield Figure(name, f"{stated:.2f} → {right:.2f}")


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
        lags = (np.mean(first[:, lag:] * first[:, :-lag]) / first.var() for lag in (1, 5))
        title = f"{name}: autocorrelation of the first weight at lags 1 and 5"
        yield Figure(title, ", ".join(f"{value:.2f}" for value in lags))
        reductions = []
        for n in 30, 300:
            within = np.mean([np.cov(chain[:n].T) for chain in draws], axis=0)
            between = np.cov(draws[:, :n].mean(axis=1).T)
            largest = np.linalg.eigvals(np.linalg.solve(within, between)).real.max()
            reductions.append(f"{(n - 1) / n + 1.25 * largest:.2f}")
        yield Figure(f"{name}: scale reduction after 30 and 300 steps", ", ".join(reductions))
