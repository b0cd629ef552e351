"""Simulation-based calibration of default fits of small tumours."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.harness import Figure
from benchmarks.studies import probability_figures, rank_figures, rank_of
from benchmarks.tumor_fits import timed_fit
from skhamming.tumor._likelihood import NOISY_SITES
from skhamming.tumor._model import CONCENTRATIONS, GROWTH, PRECISIONS, Tumor, conflicts
from skhamming.tumor._predictor import _is_clonal
from skhamming.tumor._relations import RELATIONS, relate

N_MUTATIONS, DEPTH = 20, 40
MAJOR = np.resize([1, 2], N_MUTATIONS)
FIELDS = {"depth": DEPTH, "major_cn": MAJOR, "minor_cn": 1}
PAIRS = np.triu_indices(N_MUTATIONS, 1)


@dataclass
class Truth:
    tumor: Tumor
    labels: np.ndarray
    copies: np.ndarray
    fractions: np.ndarray  # an outlier's are what its allele frequencies would mean
    alt: np.ndarray


def draw_from_prior(rng: np.random.Generator) -> Truth:
    while True:
        n_clusters, n_clones = rng.geometric(1 - GROWTH, 2)
        patterns = rng.random((n_clusters, n_clones)) < rng.beta(0.5, 0.5, (n_clusters, 1))
        if not conflicts(patterns, patterns).any():
            break
    concentrations = np.exp(rng.uniform(*np.log(CONCENTRATIONS), n_clones))
    weights, shares = rng.dirichlet(concentrations, 2), rng.dirichlet(np.ones(n_clusters + 1))
    precision = np.exp(rng.uniform(*np.log(PRECISIONS)))
    tumor = Tumor(patterns, weights, shares, concentrations, precision)
    labels = rng.choice(np.r_[:n_clusters, -1], N_MUTATIONS, p=shares)
    copies, outliers = rng.integers(1, MAJOR + 1), (labels < 0)[:, None]
    kinds = rng.choice(NOISY_SITES, (N_MUTATIONS, 1), p=NOISY_SITES[:, 2])
    per_copy, precisions = 1 / (MAJOR[:, None] + 1), precision * kinds[..., 1]
    chances = 0.001 + 0.998 * kinds[..., 0] * copies[:, None] * per_copy * tumor.fractions[labels]
    chances = rng.beta(precisions * chances, precisions * (1 - chances))
    chances = np.where(outliers, rng.random(chances.shape), chances)
    fractions = np.where(outliers, (chances / per_copy).clip(max=1), tumor.fractions[labels])
    return Truth(tumor, labels, copies, fractions, rng.binomial(DEPTH, chances))


def is_clonal(truth: Truth) -> np.ndarray:
    """Mark the clonal mutations. As in a fit, a cluster without members does not count."""
    occupied = np.isin(range(len(truth.tumor.patterns)), truth.labels)[:, None]
    return _is_clonal(replace(truth.tumor, patterns=truth.tumor.patterns & occupied))[truth.labels]


def figures(n_fits: int) -> Iterator[Figure]:
    rng, ranks, stated, covered = np.random.default_rng(0), defaultdict(list), defaultdict(list), []
    for seed in range(n_fits):
        truth = draw_from_prior(rng)
        fit = timed_fit(truth.alt, FIELDS, random_state=seed)
        model, inside = fit.model, truth.labels >= 0
        table = model.results(truth.alt, **FIELDS)
        hidden = model.sample_posterior(truth.alt, random_state=seed, **FIELDS)
        fractions = hidden["cell_fractions"].reshape(-1, N_MUTATIONS, 2).round(9)
        placed = np.concatenate(hidden["labels"]) >= 0
        for row in np.flatnonzero(inside):
            own = fractions[placed[:, row], row]
            ranks["Cell fractions"].append(rank_of(truth.fractions[row].round(9), own, rng))
        precisions = model.posterior_["precision"].ravel()
        ranks["Precision"].append(rank_of(truth.tumor.precision, precisions, rng))
        covered.append(fit.covers(truth.fractions, np.ones_like(inside)))

        def note(name: str, chances: np.ndarray, truths: np.ndarray) -> None:
            stated[name] += zip(np.ravel(chances), np.ravel(truths), strict=True)

        note("Outlier", (hidden["labels"] < 0).mean(axis=(0, 1)), ~inside)
        note("Clonal", model.clonal_probabilities_, is_clonal(truth))
        right = table["multiplicity"][::2] == truth.copies
        chosen = inside & (MAJOR > 1)
        note("Multiplicity", table["multiplicity_prob"][::2][chosen], right[chosen])
        genotypes = truth.tumor.patterns[truth.labels] & inside[:, None]
        kinds = np.arange(len(RELATIONS))[:, None]
        drawn = [relate(own > 0)[PAIRS] for own in np.concatenate(hidden["genotypes"])]
        chances = np.mean([own == kinds for own in drawn], axis=0)
        note("Two mutations' relation", chances, relate(genotypes)[PAIRS] == kinds)
    for name, own in ranks.items():
        yield from rank_figures(name, own)
    yield Figure("95% intervals of `results` that cover the cell fraction", np.mean(covered))
    for name, pairs in stated.items():
        yield from probability_figures(name, *np.transpose(pairs))
