"""Tumour deconvolution."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture

from benchmarks.harness import Figure, Stopwatch, case, data_dir, fit_quietly, peak_memory, peer
from skhamming import TumorDeconvolver
from skhamming._mcmc.diagnostics import effective_size, r_hat
from skhamming.datasets import make_tumor, make_two_architectures
from skhamming.io import read_mutations

PATIENTS = ["SJBALL022609", "SJBALL022611", "SJBALL022613", "SJBALL036", "SJERG009", "SJMLL026"]
ARI, ERROR = "adjusted Rand index", "mean error of the cell fraction"


@dataclass
class Fit:
    reads: Any
    model: TumorDeconvolver
    cpu: float
    warned: bool

    def sample_rates(self) -> tuple[float, float]:
        """Return effective samples per CPU second: the median cell fraction's, the likelihood's."""
        draws = self.model.posterior_
        fractions = np.nanmedian(effective_size(draws["cluster_fractions"][..., :4]))
        return fractions / self.cpu, float(effective_size(draws["log_likelihood"])) / self.cpu


def timed_fit(reads: Any, fields: dict[str, Any] | None = None, **settings: Any) -> Fit:
    model = TumorDeconvolver(**{"random_state": 0} | settings)
    with Stopwatch() as watch:
        warned = fit_quietly(model, reads, **fields or {})
    return Fit(reads, model, watch.cpu, warned)


def load(name: str) -> Any:
    peer("pandas")
    return read_mutations(data_dir() / "tumor" / f"{name}.tsv")


def reference(name: str, part: str = "") -> Any:
    return peer("pandas").read_csv(data_dir() / "tumor" / f"{name}.truth{part}.tsv", sep="\t")


def accuracy(name: str, reads: Any, labels: np.ndarray, fractions: np.ndarray) -> list[float]:
    """Score the mutations that the reference puts in a cluster."""
    truth = reference(name).set_index("mutation_id")["cluster"][reads.index]
    table = reference(name, "_ccf").pivot(index="cluster", columns="sample_id", values="ccf")
    scored = (truth != -1).to_numpy()
    expected = table.loc[truth[scored], reads["alt"].columns].to_numpy()
    error = np.abs(fractions[scored] - expected).mean()
    return [adjusted_rand_score(truth[scored], labels[scored]), error]


def scored_fit(name: str, **settings: Any) -> tuple[Fit, list[float]]:
    fit = timed_fit(load(name), **settings)
    return fit, accuracy(name, fit.reads, fit.model.labels_, fit.model.transform(fit.reads))


def gaussian_mixture(name: str) -> tuple[float, list[float]]:
    """Cluster the allele fractions; a cluster's cell fraction is the mean of its members'."""
    reads = load(name)
    frequencies = (reads["alt"] / reads["depth"]).fillna(0).to_numpy()
    mixture = BayesianGaussianMixture(
        n_components=20, covariance_type="diag", n_init=3, max_iter=500, random_state=0
    )
    with warnings.catch_warnings(action="ignore"), Stopwatch() as watch:
        labels = mixture.fit_predict(frequencies)
    own = (frequencies * reads["normal_cn"] / reads["purity"]).groupby(labels).transform("mean")
    return watch.cpu, accuracy(name, reads, labels, own.clip(0, 1).to_numpy())


@case
def mixing() -> Iterator[Figure]:
    """Mixtures of four people's DNA

    136 sites in four samples, default settings.
    """
    fit, (index, error) = scored_fit("mixing")
    yield Figure("Adjusted Rand index", index, at_least=0.99)
    yield Figure(ERROR.capitalize(), error, at_most=0.007)
    yield Figure("Clones (four people)", fit.model.clone_weights_.shape[1])
    yield Figure("Time", fit.cpu, "CPU s")
    yield Figure("Effective samples of a cell fraction", fit.sample_rates()[0], "per CPU s")


@case
def leukaemia() -> Iterator[Figure]:
    """Six B-ALL patients

    20 to 90 samples each, default settings, against the clusters of Pairtree's authors. Their
    cell fractions are pooled reads, which keep the sites' bias towards the reference allele.
    """
    fits, scores = zip(*(scored_fit(f"ball_{patient}") for patient in PATIENTS), strict=True)
    for patient, fit, (index, error) in zip(PATIENTS, fits, scores, strict=True):
        yield Figure(f"{patient}: index, error, CPU s", f"{index:.3f}, {error:.4f}, {fit.cpu:.1f}")
    index, error = np.mean(scores, axis=0)
    yield Figure(f"Mean {ARI}", index, at_least=0.85)
    yield Figure(ERROR.capitalize(), error, at_most=0.015)
    yield Figure("Longest fit", max(fit.cpu for fit in fits), "CPU s", at_most=10)
    yield Figure("Fits whose chains disagree", sum(fit.warned for fit in fits), "of 6")
    fractions, likelihood = np.median([fit.sample_rates() for fit in fits], axis=0)
    yield Figure("Effective samples of a cell fraction, median", fractions, "per CPU s")
    yield Figure("Effective samples of the log likelihood, median", likelihood, "per CPU s")
    index, error = np.mean([gaussian_mixture(f"ball_{name}")[1] for name in PATIENTS], axis=0)
    yield Figure(f"`BayesianGaussianMixture`: mean {ARI}", index)
    yield Figure(f"`BayesianGaussianMixture`: {ERROR}", error)


@case
def simulated() -> Iterator[Figure]:
    """A thousand simulated mutations

    Six clones, four samples, depth 100; then with copy numbers and overdispersion.
    """
    for name, target in [("sim1k_s0", 0.97), ("sim1k_cna_s0", 0.86)]:
        fit, (index, error) = scored_fit(name)
        yield Figure(f"`{name}`: {ARI}", index, at_least=target)
        yield Figure(f"`{name}`: {ERROR}", error)
        yield Figure(f"`{name}`: time", fit.cpu, "CPU s")


@case
def ten_thousand() -> Iterator[Figure]:
    """Ten thousand simulated mutations

    Three seeds, beside `BayesianGaussianMixture(n_components=20, covariance_type="diag",
    n_init=3, max_iter=500)` on the allele fractions.
    """
    times = []
    for seed in range(3):
        fit, (index, _) = scored_fit("sim10k_s0", random_state=seed)
        times.append(fit.cpu)
        yield Figure(f"Seed {seed}: {ARI}", index, at_least=0.97)
    yield Figure("Longest fit", max(times), "CPU s")
    yield Figure("Effective samples of a cell fraction", fit.sample_rates()[0], "per CPU s")
    cpu, (index, _) = gaussian_mixture("sim10k_s0")
    yield Figure(f"`BayesianGaussianMixture`: {ARI}", index)
    yield Figure("`BayesianGaussianMixture`: time", cpu, "CPU s")
    yield Figure("Ratio of the times", max(times) / cpu, at_most=2)


@case
def tracerx() -> Iterator[Figure]:
    """A lung tumour from TRACERx

    Three samples of low purity, mostly not diploid. There is no reference.
    """
    fit = timed_fit(load("tracerx"))
    yield Figure("Mutations with a result", len(fit.model.labels_), at_least=2458)
    yield Figure("Time", fit.cpu, "CPU s", at_most=30)
    yield Figure("Clusters", len(fit.model.cluster_fractions_))
    yield Figure(
        "R-hat of the log likelihood", float(r_hat(fit.model.posterior_["log_likelihood"]))
    )
    yield Figure("Effective samples of a cell fraction", fit.sample_rates()[0], "per CPU s")


def spell(genotypes: np.ndarray) -> str:
    """Write each clone as the mutations that it carries, by their place in the file."""
    clones = sorted(np.flatnonzero(clone).tolist() for clone in genotypes.T if clone.any())
    return " / ".join("".join(chr(ord("a") + row) for row in clone) for clone in clones)


@case
def breast() -> Iterator[Figure]:
    """The competing architectures of a breast tumour

    Zare et al.'s 17 mutations, written a to q, in 13 samples. A clone is the mutations that it
    carries; normal cells are left out. Eight chains, with `n_warmup=500` and `thin=5`.
    """
    fit, (index, error) = scored_fit("zare_breast", n_chains=8, n_warmup=500, thin=5)
    reads, model = fit.reads, fit.model
    for each in model.architectures_[:4]:
        kind = "no tree" if each.tree is None else "a tree"
        name = (
            f"Probability {each.probability:.2f}, in {(each.chain_probabilities > 0).sum()} chains"
        )
        genotypes = each.genotypes[model.labels_] * (model.labels_ >= 0)[:, None]
        yield Figure(f"{name}, {kind}", spell(genotypes))
    yield Figure("R-hat of the log likelihood", float(r_hat(model.posterior_["log_likelihood"])))
    clomial = reference("zare_breast", "_genotypes").set_index("mutation_id").loc[reads.index]
    weights = reference("zare_breast", "_weights").set_index("clone")[reads["alt"].columns]
    yield Figure("Clomial's fit, no tree", spell(clomial.to_numpy()))
    yield Figure(f"Against Clomial's: {ARI}", index)
    yield Figure("Against Clomial's: mean difference in cell fraction", error)
    observed = (reads["alt"] / reads["depth"]).to_numpy()
    ours, theirs = model.genotypes_ @ model.clone_weights_.T, (clomial @ weights).to_numpy()
    yield Figure("Mean misfit of an allele fraction", np.abs(ours / 2 - observed).mean())
    yield Figure("Clomial's misfit", np.abs(theirs / 2 - observed).mean())


@case
def two_architectures() -> Iterator[Figure]:
    """The paper's linear and branched tumour

    Titsias and Yau's model with eight clones; four chains of 1,000 draws. The branched tree
    mostly has two clones where the paper's picture has one of weight 0.6, so both are counted.
    """
    data, shares, errors = make_two_architectures(random_state=0), [], []
    for sampler in ("exact", "hamming", "gibbs"):
        settings = {"prior": "independent", "likelihood": "binomial", "n_draws": 1000}
        fit = timed_fit(data.alt, data.fields, sampler=sampler, **settings)
        trees = [each.tree for each in fit.model.architectures_]
        ranks = [rank for rank, tree in enumerate(trees) if np.array_equal(tree, [-1, 0, 0])]
        branched = np.isin(fit.model.posterior_["architecture"], ranks).astype(float)
        size = float(effective_size(branched))
        shares.append(branched.mean())
        errors.append(np.sqrt(branched.var() / size))
        heavy = fit.model.posterior_["clone_weights"].max(axis=(2, 3)) > 0.5
        by_chain = ", ".join(f"{share:.2f}" for share in branched.mean(axis=1))
        yield Figure(f"`{sampler}`: branched", f"{shares[-1]:.3f} ± {errors[-1]:.3f}")
        yield Figure(f"`{sampler}`: branched, by chain", by_chain)
        yield Figure(f"`{sampler}`: a clone above 0.5", heavy.mean())
        yield Figure(f"`{sampler}`: effective samples of the tree", size / fit.cpu, "per CPU s")
    gap = abs(shares[0] - shares[1]) / np.hypot(errors[0], errors[1])
    yield Figure("Ball against full marginalisation", gap, "standard errors", at_most=3)


@case
def scaling() -> Iterator[Figure]:
    """Up to 100,000 mutations

    Six clones, four samples, depth 100, default settings.
    """
    times = []
    for size in (1000, 10_000, 100_000):
        data = make_tumor(n_mutations=size, n_clones=6, random_state=0)
        fit = timed_fit(data.alt, data.fields)
        times.append(fit.cpu)
        yield Figure(f"{size:,} mutations: time", fit.cpu, "CPU s")
    yield Figure(
        "Exponent of the last step (1 is linear)", np.log10(times[2] / times[1]), at_most=1.1
    )
    yield Figure(f"100,000 mutations: {ARI}", adjusted_rand_score(data.labels, fit.model.labels_))
    yield Figure("Peak memory", peak_memory(), "MB")


@case
def many_clones() -> Iterator[Figure]:
    """Twenty clones in a hundred samples

    200 mutations at depth 200, with `n_components=25`.
    """
    data = make_tumor(n_samples=100, n_clones=20, depth=200, random_state=0)
    fit = timed_fit(data.alt, data.fields, n_components=25)
    fractions = fit.model.transform(data.alt, **data.fields)
    yield Figure("Clones", fit.model.clone_weights_.shape[1])
    yield Figure(f"Clusters: {ARI}", adjusted_rand_score(data.labels, fit.model.labels_))
    yield Figure(ERROR.capitalize(), np.abs(fractions - data.cell_fractions).mean())
    yield Figure("Time", fit.cpu, "CPU s")
