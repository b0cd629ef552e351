"""The likelihood of the reads, as a function of cancer cell fractions.

`skhamming._kernels.tumor.reads` explains terms and variants.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from skhamming._kernels.tumor import reads as kernels
from skhamming.tumor._reads import Reads
from skhamming.tumor._tail import FRACTIONS, Tail, TailDensity

MAX_SIZE = 100_000_000

# Kinds of site. Columns: a factor on the allele frequency, one on the precision, and the prior.
PLAIN_SITES = np.array([[1.0, 1.0, 1.0]])
NOISY_SITES = np.array([[1.0, 1.0, 0.96], [0.9, 0.1, 0.04]])
BIASED_SITES = np.array([[1.0, 1.0, 0.76], [0.92, 1.0, 0.1], [1.08, 1.0, 0.1], [0.9, 0.1, 0.04]])
_DEEP = 500  # variant reads of a clonal mutation, in all samples; fewer cannot show such a bias


def real_sites(reads: Reads) -> np.ndarray:
    """Return the kinds of site that reads of this depth can tell apart."""
    expected = np.median((reads.depth * reads.frequency_per_copy).sum(axis=1))
    return BIASED_SITES if expected >= _DEEP else NOISY_SITES


def multiplicities(reads: Reads, allele_loss: bool) -> tuple[np.ndarray, np.ndarray]:
    """Count each mutation's multiplicities, and list them all, with one column a sample.

    A multiplicity is a mean over the cells that descend from the mutation: 1, 2, ... up to the
    major copy number. One more puts the mutation on an allele that some of those cells have lost
    or gained: a subclone of one sample or, with `allele_loss`, whole samples.
    """
    major, minor = reads.major_cn, reads.minor_cn
    partial = np.where((major > 0) & (major < 1), major, minor)
    changed = partial % 1 > 0
    extra = changed.any(axis=1)
    if allele_loss:
        extra |= (minor == 0).any(axis=1) & (minor > 0).any(axis=1)
    counts = np.ceil(major.max(axis=1)).clip(min=1).astype(np.int64) + extra
    owners, ends = np.repeat(np.arange(len(counts)), counts), counts.cumsum()
    number = np.arange(len(owners)) - (ends - counts)[owners] + 1
    copies = np.minimum(number[:, None], major.clip(min=1)[owners])
    lost = (minor == 0) & (minor > 0).any(axis=1, keepdims=True) & allele_loss
    copies[ends[extra] - 1] = np.where(changed, partial, ~lost)[extra]
    return counts, copies


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The reads, indexed so that each distinct term is evaluated once."""

    terms: np.ndarray  # rows: offset and slope of the allele frequency in the cell fraction; count
    runs: np.ndarray
    variant_terms: np.ndarray
    variant_starts: np.ndarray
    owners: np.ndarray  # the mutation of each variant
    kinds: np.ndarray
    depths: np.ndarray  # the distinct ones
    depth_index: np.ndarray
    log_constants: np.ndarray  # each mutation's binomial coefficients and a multiplicity's prior
    log_outlier: np.ndarray  # its likelihood if every allele frequency is uniform
    strays: np.ndarray  # that of each kind of mutation in no cluster, over the outliers', first
    curves: np.ndarray  # see `Tail.curves`; no rows unless a lone sample has a tail
    curve_rows: np.ndarray  # each variant's

    @classmethod
    def from_reads(
        cls,
        reads: Reads,
        error_rate: float,
        kinds: np.ndarray,
        allele_loss: bool = False,
        tail: Tail | None = None,
    ) -> "Likelihood":
        """Index the reads. Each of a mutation's multiplicities has the same prior."""
        if np.ceil(reads.major_cn.max(axis=1)).sum() * len(kinds) * len(reads.samples) > MAX_SIZE:
            raise ValueError(
                f"Mutations x samples x major copy number exceeds {MAX_SIZE:,}, "
                "which is the limit. Fit a subset of the mutations, and predict the others."
            )
        n_multiplicities, copies = multiplicities(reads, allele_loss)
        n_variants = n_multiplicities * len(kinds)
        starts = np.concatenate([[0], np.cumsum(n_variants)])
        owners = np.repeat(np.arange(len(n_variants)), n_variants)
        terms, runs, variant_terms = _index_terms(reads, owners, copies, kinds, error_rate)
        alt, depth = reads.alt, reads.depth
        depths, index = np.unique(depth.ravel(), return_inverse=True)
        binomials = gammaln(depth + 1) - gammaln(alt + 1) - gammaln(depth - alt + 1)
        strays, log_called = np.ones((1, len(alt))), np.zeros(len(alt))
        curves, curve_rows = np.empty((0, len(FRACTIONS))), np.empty(0, np.int64)
        if tail is not None:
            density = TailDensity(reads, tail, error_rate)
            strays, log_called = np.vstack([strays, density(tail)]), density.log_called(tail)
        if tail is not None and alt.shape[1] == 1:
            distinct, which = np.unique(n_multiplicities, return_inverse=True)
            later = np.arange(len(owners)) - starts[owners] >= len(kinds)
            curves, curve_rows = tail.curves(distinct), 2 * which[owners] + later
        return cls(
            terms,
            runs,
            variant_terms,
            starts,
            owners,
            kinds,
            depths.astype(float),
            index.reshape(depth.shape),
            binomials.sum(axis=1) - np.log(n_multiplicities) + log_called,
            log_called - np.log1p(depth).sum(axis=1),
            strays,
            curves,
            curve_rows,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of mutations and samples."""
        return self.depth_index.shape

    def log_factors(self, precision: float) -> np.ndarray:
        """Return what each variant's log prior and likelihood hold besides its terms."""
        return kernels.log_factors(self, precision)

    def by_variant(self, fractions: np.ndarray, precision: float) -> np.ndarray:
        """Return the log prior and likelihood of each variant in each cluster."""
        return kernels.variant_log_likelihoods(self, np.ascontiguousarray(fractions), precision)

    def log_stray(self, stray_shares: np.ndarray | None) -> np.ndarray:
        """Return each mutation's log likelihood if it is in no cluster. None means no tail."""
        if stray_shares is None:
            return self.log_outlier
        return self.log_outlier + np.log(stray_shares @ self.strays)

    def plausible_variants(self) -> np.ndarray:
        """Return each mutation's variant of the fewest copies that can explain its reads."""
        n_kinds = len(self.kinds)
        starts = self.variant_starts // n_kinds
        fractions, errors = self.own_fractions(np.arange(starts[-1]) * n_kinds)
        excess = np.where(fractions - 1 > 3 * errors, fractions, 0).max(axis=1)
        return np.lexsort((excess, self.owners[::n_kinds]))[starts[:-1]] * n_kinds

    def own_fractions(self, variants: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Return variants' cell fractions from their own reads, unclipped, and standard errors."""
        own = self.variant_terms[variants]
        offset, slope, alt = self.terms[:, own[..., ::2]]
        other_offset, _, ref = self.terms[:, own[..., 1::2]]
        depth, scale = alt + ref, offset + other_offset
        error_rate, slope = offset / scale, slope / scale
        slope = np.where(slope > 0, slope, 0.5)  # a missing reading gives 0, give or take 0.6
        smoothed = (alt + 1) / (depth + 2)
        spread = np.sqrt(smoothed * (1 - smoothed) / (depth + 3))
        return (alt / np.maximum(depth, 1) - error_rate) / slope, spread / slope


def _index_terms(
    reads: Reads,
    owners: np.ndarray,
    copies: np.ndarray,
    kinds: np.ndarray,
    error_rate: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the distinct terms, their runs that differ only in count, and each variant's."""
    n_samples = reads.alt.shape[1]
    variant_terms = np.empty((len(owners), 2 * n_samples), np.int32)
    tables, runs, n_terms = [], [], 0
    for sample in range(n_samples):
        unbiased = copies[:, sample] * reads.frequency_per_copy[owners[:: len(kinds)], sample]
        distinct, place = np.unique(unbiased, return_inverse=True)
        lines = (np.minimum(distinct[:, None] * kinds[:, 0], 1) + 1j * kinds[:, 1]).ravel()
        line = (place[:, None] * len(kinds) + np.arange(len(kinds))).ravel()
        alt, depth = reads.alt[owners, sample], reads.depth[owners, sample]
        alleles = [(0, error_rate, 1, alt), (1, 1 - error_rate, -1, depth - alt)]
        for allele, offset, sign, counts in alleles:
            keys, index = np.unique(line * (counts.max() + 1) + counts, return_inverse=True)
            variant_terms[:, 2 * sample + allele] = n_terms + index
            which, count = np.divmod(keys, counts.max() + 1)
            scale, slope = lines.imag[which], sign * (1 - 2 * error_rate) * lines.real[which]
            tables.append(np.array([scale * offset, scale * slope, count]))
            bounds = n_terms + which.searchsorted(np.arange(len(lines) + 1))
            runs.append(np.column_stack([bounds[:-1], bounds[1:], np.full(len(lines), sample)]))
            n_terms += len(keys)
    return np.hstack(tables), np.vstack(runs).astype(np.int64), variant_terms
