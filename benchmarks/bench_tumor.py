"""Tumour deconvolution."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks import tumor_calibration
from benchmarks.harness import Figure, case, peak_memory
from benchmarks.studies import warning_figures
from benchmarks.tumor_fits import (
    DREAM,
    LUNGS,
    MORE_DREAM,
    PATIENTS,
    Fit,
    default_fit,
    load,
    reference,
    timed_fit,
    truth_of,
)
from skhamming._mcmc.diagnostics import effective_size, r_hat
from skhamming.datasets import make_tumor, make_two_architectures
from skhamming.tumor._checks import FRACTION_THRESHOLD, RELATION_THRESHOLD

ARI, ERROR = "adjusted Rand index", "mean error of the cell fraction"


def expected_fractions(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Mark the mutations that the reference puts in a cluster, and give their cell fractions."""
    truth = truth_of(name)["cluster"]
    table = reference(name, "_ccf").pivot(index="cluster", columns="sample_id", values="ccf")
    scored = (truth != -1).to_numpy()
    return scored, table.loc[truth[scored], load(name)["alt"].columns].to_numpy()


def accuracy(name: str, labels: np.ndarray, fractions: np.ndarray) -> list[float]:
    scored, expected = expected_fractions(name)
    index = adjusted_rand_score(truth_of(name)["cluster"][scored], labels[scored])
    return [index, np.abs(fractions[scored] - expected).mean()]


def scored_fit(name: str, seed: int = 0, **settings: Any) -> tuple[Fit, list[float]]:
    fit = timed_fit(load(name), **settings) if settings else default_fit(name, seed)
    return fit, accuracy(name, fit.model.labels_, fit.cell_fractions())


def error_parts(name: str) -> list[float]:
    """Return the part of the error at high cell fractions, and the error of pooled reads."""
    fit = default_fit(name, 0)
    scored, expected = expected_fractions(name)
    reads, labels, found = fit.checked_reads(), fit.model.labels_, fit.cell_fractions()
    together = (labels[:, None] == labels) & (labels >= 0) | np.eye(len(labels), dtype=bool)
    clonal = together @ (reads.depth * reads.frequency_per_copy)
    pooled = (together @ reads.alt / clonal.clip(min=1e-9)).clip(0, 1)
    high = np.abs(found[scored] - expected) * (expected > 0.8)
    return [high.mean(), np.abs(pooled[scored] - expected).mean()]


@case
def mixing() -> Iterator[Figure]:
    """Mixtures of four people's DNA

    Roth et al.'s 136 sites in four samples, whose carriers are known. The true cell fractions were
    estimated from those carriers. The defaults were developed on them.
    """
    fit, (index, error) = scored_fit("mixing")
    yield Figure("Adjusted Rand index", index, at_least=0.99)
    yield Figure(ERROR.capitalize(), error, at_most=0.007)
    yield Figure("Clones (four people)", fit.model.clone_weights_.shape[1])
    scored, expected = expected_fractions("mixing")
    yield Figure("95% intervals that cover the cell fraction", fit.covers(expected, scored).mean())
    yield Figure("Time", fit.cpu, "CPU s")


@case
def leukaemia() -> Iterator[Figure]:
    """Six B-ALL patients

    20 to 90 samples each, default settings, against the clusters of Pairtree's authors. Their
    cell fractions are pooled reads, which keep the sites' bias towards the reference allele, and
    need not fit a tree. So most of the error is where the model puts a clonal cluster at 1 and the
    reference a little lower. The defaults were developed on these patients. [Speed](speed.md) has
    their times, and a peer.
    """
    fits, scores = zip(*(scored_fit(f"ball_{patient}") for patient in PATIENTS), strict=True)
    index, error = np.mean(scores, axis=0)
    yield Figure(f"Mean {ARI}", index, at_least=0.85)
    yield Figure(ERROR.capitalize(), error, at_most=0.015)
    parts = np.mean([error_parts(f"ball_{patient}") for patient in PATIENTS], axis=0)
    yield Figure("Of that, where the reference exceeds 0.8", parts[0])
    yield Figure("Error if the same clusters' reads are pooled instead", parts[1])
    rate = np.median([fit.sample_rate() for fit in fits])
    yield Figure("Effective samples of a cell fraction, median", rate, "per CPU s")


@case
def simulated() -> Iterator[Figure]:
    """Simulated tumours

    Six clones in four samples at depth 100, on which the defaults were developed; then 20 clones
    in 100 samples, with 200 mutations at depth 200, on which they were not.
    """
    for name, title, target in [
        ("sim1k_s0", "1,000 mutations", 0.97),
        ("sim1k_cna_s0", "1,000 with copy numbers and overdispersion", 0.86),
        ("sim10k_s0", "10,000 mutations", 0.97),
    ]:
        fit, (index, error) = scored_fit(name)
        yield Figure(f"{title}: {ARI}", index, at_least=target)
        yield Figure(f"{title}: error, CPU s", f"{error:.4f}, {fit.cpu:.1f}")
    data = make_tumor(n_samples=100, n_clones=20, depth=200, random_state=0)
    fit = timed_fit(data.alt, data.fields)
    error = np.abs(fit.model.transform(data.alt, **data.fields) - data.cell_fractions).mean()
    yield Figure(f"20 clones: {ARI}", adjusted_rand_score(data.labels, fit.model.labels_))
    yield Figure("20 clones: error, CPU s", f"{error:.4f}, {fit.cpu:.1f}")


def spell(genotypes: np.ndarray) -> str:
    """Write each clone as the mutations that it carries, by their place in the file."""
    clones = sorted(np.flatnonzero(clone).tolist() for clone in genotypes.T if clone.any())
    return " / ".join("".join(chr(ord("a") + row) for row in clone) for clone in clones)


@case
def breast() -> Iterator[Figure]:
    """The competing architectures of a breast tumour

    Zare et al.'s 17 mutations, written a to q, in 13 samples. A clone is the mutations that it
    carries; normal cells are left out. Eight chains, with `conflict_penalty=4`, `n_warmup=200` and
    `thin=3`.
    """
    settings = {"conflict_penalty": 4, "n_chains": 8, "n_warmup": 200, "thin": 3}
    fit, (index, error) = scored_fit("zare_breast", **settings)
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

    Titsias and Yau's model with eight clones; four chains of 500 draws. The branched tree
    mostly has two clones where the paper's picture has one of weight 0.6, so both are counted.
    """
    data, shares, errors = make_two_architectures(random_state=0), [], []
    for sampler in ("exact", "hamming", "gibbs"):
        settings = {"prior": "independent", "likelihood": "binomial", "n_draws": 500}
        fit = timed_fit(data.alt, data.fields, sampler=sampler, **settings)
        trees = [each.tree for each in fit.model.architectures_]
        ranks = [rank for rank, tree in enumerate(trees) if np.array_equal(tree, [-1, 0, 0])]
        branched = np.isin(fit.model.posterior_["architecture"], ranks).astype(float)
        size = float(effective_size(branched))
        shares.append(branched.mean())
        errors.append(np.sqrt(branched.var() / size))
        by_chain = ", ".join(f"{share:.2f}" for share in branched.mean(axis=1))
        yield Figure(f"`{sampler}`: branched", f"{shares[-1]:.3f} ± {errors[-1]:.3f}")
        yield Figure(f"`{sampler}`: branched, by chain", by_chain)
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
def monte_carlo_error() -> Iterator[Figure]:
    """Predicted and seen changes under another seed

    Two default fits of each of 23 data sets: six B-ALL patients, 14 genomes, the mixtures, and
    the breast and TRACERx tumours. Each fit's `monte_carlo_error_` is set beside the change
    between the two: in `transform`, and in the probabilities of the relations between pairs of up
    to 300 mutations. The defaults, and the prediction, were developed on these data.
    """
    names = [f"ball_{patient}" for patient in PATIENTS] + [f"dream_{t}" for t in DREAM + MORE_DREAM]
    predicted, seen = [], []
    for name in [*names, *LUNGS, "mixing", "zare_breast", "tracerx"]:
        fits = [default_fit(name, seed) for seed in (0, 1)]
        fractions = np.subtract(*(fit.cell_fractions() for fit in fits))
        relations = np.subtract(*(fit.relations(300).mean(axis=0) for fit in fits))
        seen += [[np.abs(fractions).mean(), np.abs(relations).sum(axis=0).mean() / 2]] * 2
        predicted += [list(fit.model.monte_carlo_error_.values()) for fit in fits]
    thresholds = {"Cell fractions": FRACTION_THRESHOLD, "Relations": RELATION_THRESHOLD}
    for *study, name in zip(
        np.transpose(predicted), np.transpose(seen), thresholds.values(), thresholds, strict=True
    ):
        yield from warning_figures(*study, name)


@case
def calibration() -> Iterator[Figure]:
    """Calibration on tumours drawn from the prior

    200 default fits of 20 mutations in two samples, at depth 40; half of the sites have three
    copies. There is no tail, whose prior rests on the data. Ranks of cell fractions are given
    that the mutation is in a cluster; the intervals of `results` are scored on outliers too.
    """
    yield from tumor_calibration.figures(200)
