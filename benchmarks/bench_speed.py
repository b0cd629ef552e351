"""The time to an answer with default settings, beside release 0.1.0 and the peers. Linux only."""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture

from benchmarks import bench_real_series, finemapping_studies, tumor_fits
from benchmarks.harness import ROOT, Figure, Stopwatch, case, load_days, peer_python, scoring
from skhamming._mcmc.diagnostics import effective_size
from skhamming.datasets import make_factorial

Job = dict[str, Any]  # see timed_fit.py
HOUSES = ("redd_house1_20s", "redd_house2_20s", "redd_house3_20s", "ampds2_1min")
RELEASE_FIELDS = ["depth", "major_cn", "minor_cn", "normal_cn", "purity"]


def timed(jobs: list[Job], python: str = sys.executable) -> list[dict[str, Any]]:
    """Run jobs in a new process of this version, or of the one that `python` holds."""
    environment = os.environ | {"PYTHONPATH": str(ROOT) if python == sys.executable else ""}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "jobs")
        path.write_bytes(pickle.dumps(jobs))
        script = Path(__file__).with_name("timed_fit.py")
        subprocess.run([python, "-P", script, path], env=environment, check=True)
        return pickle.loads(path.read_bytes())


def beside_release(
    jobs: list[Job],
    measure: str,
    score: Callable[[int, Any], float],
    gain: float | None,
    release_jobs: list[Job] | None = None,
) -> Iterator[Figure]:
    """Give both versions' means over the jobs. `score` takes a job's number and its answer."""
    runs = timed(jobs), timed(release_jobs or jobs, peer_python("RELEASE_PYTHON"))
    seconds = [np.mean([fit["seconds"] for fit in run]) for run in runs]
    yield Figure("CPU time", seconds[0], "s")
    yield Figure("Release 0.1.0: CPU time", seconds[1], "s")
    yield Figure("Times faster", seconds[1] / seconds[0], at_least=gain)
    rows: dict[str, Callable[[list[dict[str, Any]]], float]] = {
        measure: lambda run: np.mean([score(n, fit["answer"]) for n, fit in enumerate(run)]),
        "Effective samples of the log joint per CPU s": lambda run: np.nanmedian(
            [effective_size(fit["log_joint"]) / fit["seconds"] for fit in run]
        ),
        f"Fits that warn, of {len(jobs)}": lambda run: sum(fit["warned"] for fit in run),
        "Peak memory above the imports, in MB": lambda run: run[-1]["megabytes"],
    }
    for name, figure in rows.items():
        now, before = (
            np.format_float_positional(figure(run), 3, fractional=False, trim="-") for run in runs
        )
        yield Figure(f"{name} (0.1.0's)", f"{now} ({before})")


def tumors(names: list[str], gain: float) -> Iterator[Figure]:
    def index(number: int, labels: np.ndarray) -> float:
        true = tumor_fits.truth_of(names[number])["cluster"].to_numpy()
        return adjusted_rand_score(true[true >= 0], labels[true >= 0])

    def job(table: Any, names: Iterable[str]) -> Job:
        data, fields = [table["alt"].to_numpy()], {name: table[name].to_numpy() for name in names}
        return {
            "estimator": "TumorDeconvolver",
            "answer": "labels_",
            "data": data,
            "fields": fields,
        }

    reads = [tumor_fits.load(name) for name in names]
    jobs = [job(table, table.columns.unique(0).drop("alt")) for table in reads]
    release_jobs = [job(table, RELEASE_FIELDS) for table in reads]
    yield from beside_release(jobs, "Adjusted Rand index", index, gain, release_jobs)
    mixture = BayesianGaussianMixture(
        n_components=20, covariance_type="diag", n_init=3, max_iter=500, random_state=0
    )
    with warnings.catch_warnings(action="ignore"), Stopwatch() as watch:
        found = [mixture.fit_predict((t["alt"] / t["depth"]).fillna(0).to_numpy()) for t in reads]
    yield Figure("`BayesianGaussianMixture`: CPU time", watch.cpu / len(names), "s")
    scores = [index(number, labels) for number, labels in enumerate(found)]
    yield Figure("`BayesianGaussianMixture`: adjusted Rand index", np.mean(scores))


@case
def genome() -> Iterator[Figure]:
    """One genome of 3,000 mutations

    DREAM tumours P1, T0 and T15, on which the defaults were developed. The mixture clusters the
    allele fractions, from three starts.
    """
    yield from tumors(["dream_P1", "dream_T0", "dream_T15"], 8)


@case
def patient() -> Iterator[Figure]:
    """A B-ALL patient

    Six patients with 20 to 90 samples each, on which the defaults were developed.
    """
    yield from tumors([f"ball_{name}" for name in tumor_fits.PATIENTS], 3)


@case
def region() -> Iterator[Figure]:
    """An N3 region

    Five traits simulated on 574 people's 1,001 variants, with one to five causal ones. The defaults
    were developed on other traits.
    """
    study = finemapping_studies.simulate(5, 3, large=False)
    job = {"estimator": "SparseRegressionSelector", "answer": "inclusion_probabilities_"}
    jobs = [job | {"data": [study.matrix, trait]} for trait in study.vectors]

    def causal(number: int, inclusion: Any) -> float:
        return np.asarray(inclusion)[study.causal[number]].mean()

    measure = "Mean probability of a causal variant"
    yield from beside_release(jobs, measure, causal, 4)
    estimated = timed([job | {"settings": {"g": "estimate"}} for job in jobs])
    yield Figure('`g="estimate"`: CPU time', np.mean([fit["seconds"] for fit in estimated]), "s")
    answers = finemapping_studies.susie(study)
    yield Figure("susieR: CPU time", np.mean([each["seconds"] for each in answers]), "s")
    scores = [causal(number, each["inclusion"]) for number, each in enumerate(answers)]
    yield Figure(f"susieR: {measure.lower()}", np.mean(scores))


@case
def short_series() -> Iterator[Figure]:
    """HDPHSMM on 150 rows

    `fit` and `predict` on the first 150 rows of each Turing series that has as many. The defaults
    were developed on the whole series. hmmlearn tries 1 to 8 states, and keeps the best by BIC.
    """
    series = [
        each._replace(
            X=each.X[:150],
            annotations=[[c for c in marks if c < 150] for marks in each.annotations],
        )
        for each in bench_real_series.load("tcpd")
        if len(each.X) >= 150
    ]
    jobs = [{"estimator": "HDPHSMM", "answer": "predict", "data": [each.X]} for each in series]
    yield from beside_release(jobs, "Covering", lambda n, path: series[n].score(path), 10)
    bench_real_series.hmm_by_bic(series[0].X, None)  # pays for the imports
    with Stopwatch() as watch:
        paths = [bench_real_series.hmm_by_bic(each.X, None) for each in series]
    yield Figure("hmmlearn: CPU time", watch.cpu / len(series), "s")
    scores = [each.score(path) for each, path in zip(series, paths, strict=True)]
    yield Figure("hmmlearn: covering", np.mean(scores))


def real_days(estimator: str, known: bool, gain: float) -> Iterator[Figure]:
    jobs, truths = [], []
    for name in HOUSES:
        days, devices, period = load_days(name)
        train, tests = next(scoring().folds(days))
        day = max(tests, key=len)[: round(86400 / period)]
        job = {"estimator": estimator, "answer": "fit_transform", "data": [day[["mains"]].values]}
        submeters = {device: train[device].to_numpy() for device in devices}
        jobs.append(job | {"submeters": (submeters, train["mains"].to_numpy())} if known else job)
        truths.append(day[devices].to_numpy())
    accuracy = scoring().accuracy if known else scoring().matched_accuracy

    def score(number: int, powers: np.ndarray) -> float:
        return accuracy(truths[number], powers[:, :-1])

    yield from beside_release(jobs, "Accuracy", score, gain)


@case
def known_day() -> Iterator[Figure]:
    """FactorialHSMM with given sources, on a day of real mains

    `fit_transform` on a day of each of three REDD houses and of AMPds2, on which the defaults were
    developed. The sources come from `learn_sources` on other days.
    """
    yield from real_days("FactorialHSMM", True, 2)


@case
def blind_day() -> Iterator[Figure]:
    """InfiniteFactorialHSMM, on a day of real mains

    `fit_transform` on the same days. Sources are matched to the sub-meters before they are scored.
    """
    yield from real_days("InfiniteFactorialHSMM", False, 3)


def sticky(n_sources: int, n_signals: int, gain: float | None) -> Iterator[Figure]:
    settings = {"levels": "geometric", "flip_probability": 0.002, "noise_std": 5.0}
    signals = [
        make_factorial(n_steps=5000, n_components=n_sources, random_state=100 + seed, **settings)
        for seed in range(n_signals)
    ]
    job = {"estimator": "FactorialHMMSampler", "answer": "predict", "settings": {"noise_std": 5.0}}
    jobs = []
    for signal in signals:
        fields = ("levels", "transitions", "start")
        sources = [{name: getattr(source, name) for name in fields} for source in signal.sources]
        jobs.append(job | {"data": [signal.data], "sources": sources})

    def wrong(number: int, states: np.ndarray) -> float:
        return 100 * np.mean(states != signals[number].states)

    yield from beside_release(jobs, "Wrong states in %", wrong, gain)


@case
def sticky_24() -> Iterator[Figure]:
    """24 sticky sources in one channel

    `FactorialHMMSampler`'s `fit` and `predict` on three simulations of 5,000 steps, with known
    levels from 60 to 2,500, a flip probability of 0.002 and noise of 5. The defaults were developed
    on other seeds.
    """
    yield from sticky(24, 3, 4)


@case
def sticky_50() -> Iterator[Figure]:
    """50 sticky sources in one channel

    The same with 50 sources, on one simulation.
    """
    yield from sticky(50, 1, None)
