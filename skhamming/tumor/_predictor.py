"""What a fit says about any mutation, by averaging over a few of its draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import iadd
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtri

from skhamming._mcmc.sampler import Draw
from skhamming._mcmc.tasks import in_threads
from skhamming._table import Table
from skhamming.tumor._likelihood import Likelihood, multiplicities
from skhamming.tumor._memberships import Memberships, Part
from skhamming.tumor._model import Tumor, mixtures
from skhamming.tumor._reads import Reads
from skhamming.tumor._tail import Tail

CLONAL_SLACK = 0.1  # the weight of mutated cells that may lack a clonal mutation, in any sample
TAIL_ODDS = 3.0  # a mutation is left to the tail only at these odds against its best cluster
_N_SITES = 100  # whose depths and copy numbers stand for all, in the fitted densities
_MAX_ENTRIES = 1_000_000  # of the arrays that one batch of mutations needs


@dataclass(eq=False)
class Estimates:
    """Posterior means for each mutation."""

    probabilities: np.ndarray  # of each reported cluster, then of being an outlier
    fractions: np.ndarray
    spreads: np.ndarray
    clonal: np.ndarray
    tail: np.ndarray  # the part of the last probability that is the tail's and the false calls'

    @property
    def labels(self) -> np.ndarray:
        claims = self.probabilities.copy()
        claims[:, -1] -= self.tail * (1 - 1 / TAIL_ODDS)
        return _outliers_last(claims.shape[1])[claims.argmax(axis=1)]


def _outliers_last(n_classes: int) -> np.ndarray:
    return np.append(np.arange(n_classes - 1), -1)


def _stray_kinds(likelihood: Likelihood, tumor: Tumor) -> tuple[np.ndarray, np.ndarray]:
    """Return the chances, for a mutation in no cluster, of the neutral tail and of a false call."""
    if tumor.stray_shares is None:
        return np.zeros(1), np.zeros(1)
    shares, n = tumor.stray_shares, likelihood.shape[1] + 1
    neutral, false = shares[1:n] @ likelihood.strays[1:n], shares[n:] @ likelihood.strays[n:]
    totals = shares[0] + neutral + false
    return neutral / totals, false / totals


def _if_real(probabilities: np.ndarray, false: np.ndarray) -> np.ndarray:
    """Return class probabilities given that the call is not a false one."""
    if not false.any():
        return probabilities
    real = np.vstack([probabilities[:-1], probabilities[-1] * (1 - false).clip(min=1e-12)])
    return real / real.sum(axis=0)


def if_real(chances: np.ndarray, likelihood: Likelihood, tumor: Tumor) -> np.ndarray:
    """Return a draw's class probabilities as the reported cell fractions weigh them."""
    return _if_real(chances, _stray_kinds(likelihood, tumor)[1])


@dataclass(eq=False)
class Predictor:
    """Draws of the tumour, and for each the reported class that each of its classes counts as."""

    tumors: list[Tumor]  # equally many from each chain, one chain after another
    classes: list[np.ndarray]
    n_chains: int
    n_clusters: int
    error_rate: float
    kinds: np.ndarray
    allele_loss: bool = False
    tail: Tail | None = None

    def likelihood(self, reads: Reads) -> Likelihood:
        """Index reads as the fit did."""
        return Likelihood.from_reads(
            reads, self.error_rate, self.kinds, self.allele_loss, self.tail
        )

    def estimate(self, reads: Reads, n_jobs: int | None = None) -> Estimates:
        """Average over the draws, with each mutation's label summed out."""
        batches = map(self.likelihood, self._batches(reads, 1))
        parts = [vars(self.average(Memberships(self.tumors, batch, n_jobs))) for batch in batches]
        return Estimates(**{key: np.concatenate([p[key] for p in parts]) for key in parts[0]})

    def log_density(self, reads: Reads, n_jobs: int | None = None) -> np.ndarray:
        """Return each mutation's log predictive probability."""

        def of(batch: Reads) -> np.ndarray:
            logs = [each.log_totals() for each in mixtures(self.tumors, self.likelihood(batch))]
            return logsumexp(logs, axis=0) - np.log(len(logs))

        return np.concatenate(in_threads(of, self._batches(reads, 64), n_jobs))

    def table(
        self, reads: Reads, quantiles: tuple[float, float], n_jobs: int | None = None
    ) -> Table:
        """Return the estimates and intervals, with one row for each mutation and sample."""
        estimates, n_samples = self.estimate(reads, n_jobs), len(reads.samples)
        intervals = partial(self._intervals, quantiles=quantiles)
        bounds = np.hstack(in_threads(intervals, self._batches(reads, len(self.tumors)), n_jobs))
        copies, copies_chance = self.copies(reads)
        labels = estimates.labels
        return Table(
            mutation_id=reads.mutations.repeat(n_samples),
            sample_id=np.tile(reads.samples, len(reads.mutations)),
            cluster_id=labels.repeat(n_samples),
            cellular_prevalence=estimates.fractions.ravel(),
            cellular_prevalence_std=estimates.spreads.ravel(),
            cluster_assignment_prob=estimates.probabilities[np.arange(len(labels)), labels].repeat(
                n_samples
            ),
            cellular_prevalence_lower=bounds[0].ravel(),
            cellular_prevalence_upper=bounds[1].ravel(),
            clonal_prob=estimates.clonal.repeat(n_samples),
            tail_prob=estimates.tail.repeat(n_samples),
            multiplicity=copies.ravel(),
            multiplicity_prob=copies_chance.repeat(n_samples),
        )

    def sample(
        self, reads: Reads, n_draws: int | None, rng: np.random.Generator
    ) -> list[list[Draw]]:
        """Draw the mutations' hidden variables, for each chain."""
        likelihood = self.likelihood(reads)
        chains = np.arange(len(self.tumors)).reshape(self.n_chains, -1)
        places = np.resize(rng.permutation(chains.shape[1]), n_draws or chains.shape[1])
        return [[self._sample(likelihood, at, rng) for at in chain[places]] for chain in chains]

    def densities(self, reads: Reads, sample: int, points: np.ndarray) -> np.ndarray:
        """Return the fitted density of one sample's allele fractions, for each reported class."""
        read = np.flatnonzero(reads.depth[:, sample] > 0)
        sites = reads.take(read[:: max(len(read) // _N_SITES, 1)].repeat(len(points)))
        depth = sites.depth * (np.arange(len(reads.samples)) == sample)
        alt = (np.resize(points, len(depth))[:, None] * depth).round().astype(np.int64)
        # The sites' depths are given here, so they must not speak for false calls.
        plain = replace(self, tail=self.tail and replace(self.tail, poorly_covered=0.0))
        likelihood = plain.likelihood(replace(sites, alt=alt, depth=depth))
        draws = range(0, len(self.tumors), max(len(self.tumors) // 8, 1))
        total = np.zeros((self.n_clusters + 1, len(depth)))
        for draw in draws:
            mixture = self.tumors[draw].mixture(likelihood)
            by_class = mixture.probabilities() * np.exp(mixture.log_totals()) * depth[:, sample]
            total += np.eye(self.n_clusters + 1)[self.classes[draw]].T @ by_class
        return total.reshape(len(total), -1, len(points)).mean(axis=1) / len(draws)

    def copies(self, reads: Reads) -> tuple[np.ndarray, np.ndarray]:
        """Return each mutation's likeliest copies in each sample, and the chance of that."""
        copies, chances = zip(*map(self._copies, self._batches(reads, 4)), strict=True)
        return np.concatenate(copies), np.concatenate(chances)

    def _batches(self, reads: Reads, n_held: int) -> Iterator[Reads]:
        """Yield a few mutations at a time, so that `n_held` draws' probabilities fit in memory."""
        width = max(n_held, len(self.kinds)) * max(len(tumor.shares) for tumor in self.tumors)
        size = max(_MAX_ENTRIES // width, 1)
        for start in range(0, len(reads.alt), size):
            yield reads.take(slice(start, start + size))

    def average(self, memberships: Memberships) -> Estimates:
        """Do as `estimate`, for mutations whose memberships in these draws are at hand."""
        likelihood = memberships.likelihood
        n_mutations, n_samples = likelihood.shape
        classes = np.eye(self.n_clusters + 1)

        def totals(part: Part) -> np.ndarray:
            rows = np.zeros((2 * n_samples + len(classes) + 3, n_mutations))
            moments, reports = rows[: 2 * n_samples], rows[2 * n_samples + 2 :]
            for draw, chances in part:
                tumor = self.tumors[draw]
                (neutral, false), fractions = _stray_kinds(likelihood, tumor), tumor.fractions
                real = _if_real(chances, false)
                moments += np.concatenate([fractions, fractions**2], axis=1).T @ real[:-1]
                rows[2 * n_samples] += real[-1]
                rows[2 * n_samples + 1] += chances[-1] * (neutral + false)
                values = np.column_stack([_is_clonal(tumor), classes[self.classes[draw]]])
                reports += values.T @ chances
            return rows

        means = reduce(iadd, memberships.in_parts(totals)).T / len(self.tumors)
        mean, square, stray, reports = np.split(means, np.cumsum([n_samples, n_samples, 1]), axis=1)
        tail, clonal, probabilities = np.split(reports.clip(0, 1), [1, 2], axis=1)
        own, error = _by_own_reads(likelihood)
        mean = mean + stray * own.clip(0, 1)
        square = square + stray * (own.clip(0, 1) ** 2 + np.minimum(error**2, 1 / 12))
        spreads = np.sqrt(np.maximum(square - mean**2, 0))
        return Estimates(probabilities, mean.clip(0, 1), spreads, clonal.flatten(), tail.flatten())

    def _copies(self, reads: Reads) -> tuple[np.ndarray, np.ndarray]:
        counts, copies = multiplicities(reads, self.allele_loss)
        likelihood, n_kinds = self.likelihood(reads), len(self.kinds)
        chances, owners = np.zeros(len(copies)), likelihood.owners
        chances[likelihood.plausible_variants() // n_kinds] = 1e-9  # decides for outliers
        for tumor in self.tumors[:: max(len(self.tumors) // 32, 1)] if counts.max() > 1 else []:
            by_variant = tumor.mixture(likelihood).variant_probabilities().sum(axis=0)
            chances += by_variant.reshape(-1, n_kinds).sum(axis=1)
        starts = counts.cumsum() - counts
        best = np.lexsort((-chances, owners[::n_kinds]))[starts]
        chance = chances[best] / np.add.reduceat(chances, starts)
        return np.where(reads.depth > 0, copies[best], np.nan), chance

    def _intervals(self, reads: Reads, quantiles: tuple[float, float]) -> np.ndarray:
        likelihood = self.likelihood(reads)
        draws = zip(Memberships(self.tumors, likelihood), self.tumors, strict=True)
        chances = np.vstack([if_real(own, likelihood, tumor)[:-1] for own, tumor in draws])
        fractions = np.vstack([tumor.fractions for tumor in self.tumors])
        bounds = np.empty((2, *likelihood.shape))
        for sample, values in enumerate(fractions.T):
            order = values.argsort()
            below = chances[order].cumsum(axis=0)
            for side, quantile in enumerate(quantiles):
                bounds[side, :, sample] = values[order[(below[:-1] < quantile * below[-1]).sum(0)]]
        own, error = _by_own_reads(likelihood)
        by_reads = own + ndtri(quantiles)[:, None, None] * error
        # The interval of a possible outlier also covers what its own reads allow.
        outlier = 1 - chances.sum(axis=0) / len(self.tumors)
        wider = np.array([np.minimum(bounds[0], by_reads[0]), np.maximum(bounds[1], by_reads[1])])
        bounds = np.where((outlier > quantiles[0])[:, None], wider, bounds)
        return np.where((outlier > quantiles[1])[:, None], by_reads, bounds).clip(0, 1)

    def _sample(self, likelihood: Likelihood, at: int, rng: np.random.Generator) -> dict[str, Any]:
        tumor = self.tumors[at]
        labels, _ = tumor.mixture(likelihood).draw(rng)
        own, error = _by_own_reads(likelihood)
        outliers = (labels < 0)[:, None]
        fractions = np.where(outliers, rng.normal(own, error), tumor.fractions[labels])
        return {
            "labels": _outliers_last(self.n_clusters + 1)[self.classes[at][labels]],
            "cell_fractions": fractions.clip(0, 1),
            "genotypes": (tumor.patterns[labels] * ~outliers).astype(np.int8),
            "clone_weights": tumor.weights,
        }


def _is_clonal(tumor: Tumor) -> np.ndarray:
    """Mark the clonal classes; the last, of mutations in no cluster, is not."""
    mutated = tumor.weights @ tumor.patterns.any(axis=0)
    slack = CLONAL_SLACK * np.maximum(mutated, 0.2)
    return np.append((mutated - tumor.fractions <= slack).all(axis=1), False)


def _by_own_reads(likelihood: Likelihood) -> tuple[np.ndarray, np.ndarray]:
    return likelihood.own_fractions(likelihood.plausible_variants())
