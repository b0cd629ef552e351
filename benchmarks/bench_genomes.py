"""Single tumour genomes."""

import warnings
from collections.abc import Iterator

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture

from benchmarks.harness import Figure, Stopwatch, case
from benchmarks.tumor_fits import DREAM, LUNGS, MORE_DREAM, default_fit, truth_of
from skhamming._kernels.tumor.mixture import Mixture


def scores(name: str) -> list[float]:
    """Return the fit's index and error, the same for the true parameters, and two counts."""
    fit, truth = default_fit(name, 0), truth_of(name)
    real = (truth["cluster"] >= 0).to_numpy()
    clusters = truth[real].groupby("cluster")["ccf"].agg(["mean", "size"])
    fractions, shares = clusters[["mean"]].to_numpy().clip(0, 1), np.append(clusters["size"], 0)
    likelihood = fit.model._predictor.likelihood(fit.checked_reads())
    precision = float(np.median(fit.model.posterior_["precision"]))
    ideal = Mixture(likelihood).at(fractions, shares / real.sum(), precision).probabilities()[:-1]
    result = []
    for labels, found in [
        (fit.model.labels_, fit.cell_fractions()),
        (ideal.argmax(axis=0), ideal.T @ fractions),
    ]:
        result.append(adjusted_rand_score(truth["cluster"][real], labels[real]))
        result.append(np.abs(found[:, 0] - truth["ccf"])[real].mean())
    return [*result, len(fit.model.cluster_fractions_), len(clusters)]


def report(tumors: list[str], targets: bool) -> Iterator[Figure]:
    names = [f"dream_{tumor}" for tumor in tumors]
    table = np.array([scores(name) for name in names])
    for tumor, (index, error, _, _, found, true) in zip(tumors, table, strict=True):
        summary = f"{index:.3f}, {error:.3f}, {found:.0f} of {true:.0f}"
        yield Figure(f"{tumor}: adjusted Rand index, error, clusters", summary)
    index, error, ideal_index, ideal_error = table[:, :4].mean(axis=0)
    false = [default_fit(name, 0).model.labels_[truth_of(name)["cluster"] < 0] for name in names]
    least_index, most_error, least_right = (0.73, 0.04, 4) if targets else (None, None, None)
    yield Figure("Mean adjusted Rand index", index, at_least=least_index)
    yield Figure("Mean error of the cell fraction", error, at_most=most_error)
    yield Figure("Cluster count right", (table[:, 4] == table[:, 5]).sum(), at_least=least_right)
    yield Figure("False calls in no cluster", (np.concatenate(false) < 0).mean())
    yield Figure("True parameters: adjusted Rand index", ideal_index)
    yield Figure("True parameters: error", ideal_error)
    yield Figure("Mean time", np.mean([default_fit(name, 0).cpu for name in names]), "CPU s")


@case
def dream() -> Iterator[Figure]:
    """Seven tumours of the DREAM challenge

    Simulated reads from ICGC-TCGA DREAM SMC-Het, fitted from MuTect's and Battenberg's own files
    and scored on the true calls. The defaults were developed on these tumours. "True parameters"
    are the true cell fractions and cluster sizes in the same likelihood, with no false calls.
    """
    yield from report(DREAM, targets=True)
    fit = default_fit("dream_P1", 0)
    frequencies = (fit.reads["alt"] / fit.reads["depth"]).to_numpy()
    mixture = BayesianGaussianMixture(n_components=20, n_init=3, max_iter=500, random_state=0)
    with warnings.catch_warnings(action="ignore"), Stopwatch() as watch:
        mixture.fit(frequencies)
    yield Figure("P1, 3,193 mutations: time", fit.cpu, "CPU s")
    yield Figure("P1: effective samples of a cell fraction", fit.sample_rates()[0], "per CPU s")
    yield Figure("P1: `BayesianGaussianMixture`'s time, three starts", watch.cpu, "CPU s")


@case
def more_dream() -> Iterator[Figure]:
    """Five more DREAM tumours

    As above. Most have lower depth or doubled genomes. The prior of multiplicities was chosen on
    them, and the other defaults were not.
    """
    yield from report(MORE_DREAM, targets=False)


@case
def lungs() -> Iterator[Figure]:
    """Two lung genomes

    Real diploid sites, in which MOBSTER finds one clone and a neutral tail. The defaults were
    developed on them.
    """
    for name in LUNGS:
        model, in_tail = default_fit(name, 0).model, truth_of(name)["cluster"] < 0
        yield Figure(f"`{name}`: clusters", len(model.cluster_fractions_), at_most=1)
        yield Figure(f"`{name}`: labelled as MOBSTER does", ((model.labels_ < 0) == in_tail).mean())
