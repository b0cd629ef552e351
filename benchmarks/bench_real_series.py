"""Segmentation of real series."""

import json
import logging
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from benchmarks.harness import Figure, case, data_dir, fit_quietly, peer
from benchmarks.studies import probability_figures, warning_figures
from skhamming import HDPHSMM, StickyHDPHMM
from skhamming.metrics import segmentation_error
from skhamming.segmentation import AutoregressiveEmission
from skhamming.segmentation._doubt import THRESHOLD

TARGETS = {"tcpd": 0.68, "bees": 0.55, "mocap86": 0.72, "mocap86_40hz": None}
TARGETS |= {"actrectut": 0.78, "occupancy": 0.36}
ESTIMATORS = HDPHSMM, StickyHDPHMM
BY_COVERING = ("tcpd", "bees", "tssb")


class Series(NamedTuple):
    X: np.ndarray
    lengths: np.ndarray
    labels: np.ndarray
    annotations: list[Any] | None  # each annotator's changes, if it is scored by covering

    def score(self, path: np.ndarray) -> float:
        """Return the covering, or else the adjusted Rand index."""
        if self.annotations is None:
            return adjusted_rand_score(self.labels, path)
        found, scores = np.unique([0, *np.flatnonzero(np.diff(path)) + 1, len(path)]), []
        for changes in self.annotations:
            true = np.unique([0, *changes, len(path)])
            stops, starts = true[1:, None], true[:-1, None]
            shared = (np.minimum(stops, found[1:]) - np.maximum(starts, found[:-1])).clip(0)
            overlaps = shared / (stops - starts + np.diff(found) - shared)
            scores.append(np.average(overlaps.max(axis=1), weights=np.diff(true)))
        return float(np.mean(scores))


@cache
def load(name: str) -> list[Series]:
    """Return what is fitted at once: each sequence, or all of the office's."""
    folder = data_dir() / "series"
    table = peer("pandas").read_csv(folder / f"{name}.csv.gz")
    marks, found = json.loads((folder / "tcpd_annotations.json").read_text()), []
    for key, part in (
        [(name, table)] if name == "occupancy" else table.groupby("sequence", sort=False)
    ):
        X, labels = (
            part.iloc[:, 2:].dropna(axis=1, how="all").to_numpy(float),
            part["label"].to_numpy(),
        )
        changes = marks.get(key) or [np.flatnonzero(np.diff(labels)) + 1]
        lengths = part.groupby("sequence", sort=False).size().to_numpy()
        found.append(Series(X, lengths, labels, changes if name in BY_COVERING else None))
    return found


@cache
def fits(estimator: Any, name: str, seed: int) -> list[Any]:
    """Return default fits to a set."""
    models = [estimator(random_state=seed) for _ in load(name)]
    for model, series in zip(models, load(name), strict=True):
        fit_quietly(model, series.X, lengths=series.lengths)
    return models


def standardized(X: np.ndarray) -> np.ndarray:
    return (X - X.mean(axis=0)) / X.std(axis=0)


def hmm_by_bic(X: np.ndarray, lengths: Any) -> np.ndarray:
    """Label the rows by hmmlearn's best Gaussian model of 1 to 8 states."""
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    X, hmm = standardized(X), peer("hmmlearn.hmm").GaussianHMM
    best, path = np.inf, np.zeros(len(X), dtype=int)
    for n_states in range(1, 9):
        with warnings.catch_warnings(action="ignore"):
            model = hmm(n_states, "full", n_iter=30, random_state=0, implementation="scaling")
            try:
                if (bic := model.fit(X, lengths).bic(X, lengths)) < best:
                    best, path = bic, model.predict(X, lengths)
            except ValueError:  # a state was left without readings
                continue
    return path


def pelt(X: np.ndarray, _: Any) -> np.ndarray:
    """Number the segments between ruptures' changes of mean."""
    search = peer("ruptures").KernelCPD("linear").fit(standardized(X))
    stops = search.predict(pen=(X.shape[1] + 2) * np.log(len(X)))
    return np.arange(len(stops)).repeat(np.diff([0, *stops]))


@case
def accuracy() -> Iterator[Figure]:
    """Default fits beside hmmlearn and ruptures

    The mean score of `predict` over a set's series: the covering for tcpd and bees, and
    otherwise the adjusted Rand index. **The temperature's rule was developed on these series.**
    The peers get standardised readings. hmmlearn has full covariances, and 1 to 8 states by BIC.
    ruptures has PELT with squared errors, and a penalty of (features + 2) log(steps).

    tcpd is 13 series of the Turing Change Point Dataset, with five annotators each (van den Burg
    and Williams). bees is three honey-bee dances (Oh, Rehg, Balch and Dellaert). mocap86 is five
    recordings of CMU's motion capture at 10 Hz, and the first again at 40 Hz, and actrectut a walk
    from ActRecTut, with the labels distributed with Time2State. occupancy is an office's sensors
    (Candanedo and Feldheim).
    """
    for name, target in TARGETS.items():
        ours = [
            [
                series.score(model.predict(series.X, lengths=series.lengths))
                for model, series in zip(fits(estimator, name, 0), load(name), strict=True)
            ]
            for estimator in ESTIMATORS
        ]
        theirs = [[s.score(label(*s[:2])) for s in load(name)] for label in (hmm_by_bic, pelt)]
        scores = np.mean(ours + theirs, axis=1)
        yield Figure(f"{name}: HDPHSMM", scores[0], at_least=target)
        others = ", ".join(f"{score:.2f}" for score in scores[1:])
        yield Figure(f"{name}: StickyHDPHMM, hmmlearn, ruptures", others)
        if name == "mocap86":
            yield Figure("mocap86, its first recording: HDPHSMM", ours[0][0])


@case
def monte_carlo_error() -> Iterator[Figure]:
    """Does the warning foretell what another seed changes?

    Default fits to the 21 series of tcpd, bees and mocap86, with two seeds each. A fit's
    `monte_carlo_error_` is set beside the share of steps whose state differs between the seeds. It
    warns above 0.05. Its form was chosen on other seeds' fits to tcpd and bees. Each estimator's
    last row tries the warning's advice on the series that warned.
    """
    for estimator in ESTIMATORS:
        rows, changes = [], []
        for name in "tcpd", "bees", "mocap86":
            for series, *pair in zip(
                load(name), fits(estimator, name, 0), fits(estimator, name, 1), strict=True
            ):
                seen = segmentation_error(*(model.labels_ for model in pair))
                rows += [(model.monte_carlo_error_["labels"], seen) for model in pair]
                if rows[-2][0] > THRESHOLD:
                    hotter = [clone(m).set_params(temperature=3 * m.temperature_) for m in pair]
                    for model in hotter:
                        fit_quietly(model, series.X)
                    changes.append((seen, segmentation_error(*(m.labels_ for m in hotter))))
        yield from warning_figures(*np.transpose(rows), THRESHOLD, estimator.__name__)
        name = f"{estimator.__name__}: mean change, as fitted and at three times the temperature"
        yield Figure(name, "{:.2f}, {:.2f}".format(*np.mean(changes, axis=0)))


@case
def probabilities() -> Iterator[Figure]:
    """The states' probabilities against people's labels

    `predict_proba` of the default fits to bees, mocap86, actrectut and occupancy. A state that was
    found stands for the label that most of its steps have, and a label's probability is the sum of
    its states'. The temperature's rule was developed on these series.
    """
    for estimator in ESTIMATORS:
        stated, true = [], []
        for name in "bees", "mocap86", "actrectut", "occupancy":
            for model, series in zip(fits(estimator, name, 0), load(name), strict=True):
                found = model.predict_proba(series.X, lengths=series.lengths)
                labels = series.labels[:, None] == np.unique(series.labels)
                stated += list((found @ np.eye(labels.shape[1])[(found.T @ labels).argmax(1)]).flat)
                true += list(labels.flat)
        yield from probability_figures(estimator.__name__, stated, true)


@case
def shapes() -> Iterator[Figure]:
    """Segments that differ in shape

    The covering on six series of the Time Series Segmentation Benchmark (Ermshaus, Schaefer and
    Leser), which joins UCR examples class by class. Each fit has two chains of 80 + 40 sweeps.
    The defaults were not developed on these series; the best row is picked on them.
    """
    series, chains = load("tssb"), {"n_chains": 2, "n_warmup": 80, "n_draws": 40, "random_state": 0}
    for title, settings in {
        "Gaussian": {},
        "Autoregressive, order 8": {"emission": AutoregressiveEmission(order=8)},
        "The same at temperature 5": {
            "emission": AutoregressiveEmission(order=8),
            "temperature": 5,
        },
    }.items():
        model, scores = HDPHSMM(**settings, **chains), []
        for own in series:
            fit_quietly(model, own.X)
            scores.append(own.score(model.predict(own.X)))
        yield Figure(title, np.mean(scores))
    yield Figure("ruptures", np.mean([s.score(pelt(*s[:2])) for s in series]))
    yield Figure("No change", np.mean([s.score(np.zeros(len(s.X))) for s in series]))


@case
def held_out_emission() -> Iterator[Figure]:
    """Choosing the emission by held-out prediction

    Each of four emissions is fitted to the first three quarters of a series, and scored on the
    rest given those. The best is then fitted to the whole series. All fits have one chain.
    """
    emissions = ("gaussian", "student_t", "autoregressive", "trend")

    def fit(emission: str, X: np.ndarray, lengths: Any = None) -> Any:
        model = HDPHSMM(emission=emission, n_chains=1, random_state=0)
        fit_quietly(model, X, lengths=lengths)
        return model

    def held_out(emission: str, X: np.ndarray) -> float:
        past = X[: len(X) * 3 // 4]
        model = fit(emission, past)
        return model.score(X) * len(X) - model.score(past) * len(past)

    for name in ("tcpd", "bees", "actrectut", "occupancy"):
        scores, chosen = [], []
        for series in load(name):
            X, lengths = series[:2]
            chosen.append(max(emissions, key=lambda each, X=X: held_out(each, X)))
            paths = {
                e: fit(e, X, lengths).predict(X, lengths=lengths) for e in {"gaussian", chosen[-1]}
            }
            scores.append([series.score(paths[each]) for each in ("gaussian", chosen[-1])])
        plain, picked = np.mean(scores, axis=0)
        title = f"{name}: Gaussian, chosen (mostly {max(emissions, key=chosen.count)})"
        yield Figure(title, f"{plain:.2f}, {picked:.2f}")
