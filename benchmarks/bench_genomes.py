"""Single tumour genomes."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.harness import Figure, case
from benchmarks.studies import probability_figures
from benchmarks.tumor_fits import DREAM, LUNGS, MORE_DREAM, default_fit, truth_of
from skhamming._kernels.tumor.mixture import Mixture
from skhamming.tumor._relations import RELATIONS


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
    index, error, ideal_index, ideal_error = table[:, :4].mean(axis=0)
    false = [default_fit(name, 0).model.labels_[truth_of(name)["cluster"] < 0] for name in names]
    least_index, most_error, least_right = (0.73, 0.04, 4) if targets else (None, None, None)
    yield Figure("Mean adjusted Rand index", index, at_least=least_index)
    yield Figure("Mean error of the cell fraction", error, at_most=most_error)
    yield Figure("Cluster count right", (table[:, 4] == table[:, 5]).sum(), at_least=least_right)
    yield Figure("Clusters found, and true", "{:.0f} of {:.0f}".format(*table[:, 4:].sum(axis=0)))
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
    rate = np.median([default_fit(f"dream_{tumor}", 0).sample_rate() for tumor in DREAM])
    yield Figure("Effective samples of a cell fraction, median", rate, "per CPU s")


@case
def more_dream() -> Iterator[Figure]:
    """Five more DREAM tumours

    As above. Most have lower depth or doubled genomes. The prior of multiplicities was chosen on
    them, and the other defaults were not.
    """
    yield from report(MORE_DREAM, targets=False)


@case
def coverage() -> Iterator[Figure]:
    """Intervals and probabilities against DREAM's truth

    All twelve tumours, on which the defaults were partly developed. The intervals leave out the
    doubt in the purity and copy numbers, which are Battenberg's estimates, and subclones that the
    fit joins. Pairs are among 300 mutations of each tumour, and are scored if both are true calls.
    """
    covered: dict[bool, list[np.ndarray]] = {True: [], False: []}
    stated = defaultdict(list)
    for name in [f"dream_{tumor}" for tumor in DREAM + MORE_DREAM]:
        fit, truth = default_fit(name, 0), truth_of(name)
        labels, real = truth["cluster"].to_numpy(), (truth["cluster"] >= 0).to_numpy()
        covers = fit.covers(truth[["ccf"]].to_numpy()[real].clip(0, 1), real)
        for clonal, own in covered.items():
            own.append(covers[(labels[real] == 1) == clonal])
        stated["Clonal"].append([fit.model.clonal_probabilities_, labels == 1])
        stated["Tail or false call"].append([fit.model.tail_probabilities_, ~real])
        some = labels[:: -(-len(labels) // 300)]
        pairs = np.triu((some >= 0) & (some[:, None] >= 0), 1)
        same = fit.relations(300).mean(axis=0)[RELATIONS.index("same")]
        stated["Two mutations in one cluster"].append([same[pairs], (some == some[:, None])[pairs]])
    for clonal, kind in (True, "clonal"), (False, "subclonal"):
        yield Figure(
            f"95% intervals that cover a {kind} cell fraction", np.vstack(covered[clonal]).mean()
        )
    for name, parts in stated.items():
        yield from probability_figures(name, *np.hstack(parts))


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
