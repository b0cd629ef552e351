"""The neutral tail, the false calls, and the caller's threshold, which cuts both.

Each belongs to one sample, and the other samples show only read errors. A neutral mutation's
allele frequency v has the density 1 / v^2, up to a ceiling of half a clonal one's or less
(Williams et al. 2016). A false call's count of variant reads falls as a steeper power, and its
site is often poorly covered.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import bdtr, betainc, ndtr
from scipy.stats import binom, t

from skhamming.tumor._reads import Reads

FRACTIONS = np.linspace(0, 1, 81)  # at which a cluster's chance of being called is tabulated
LEAST_SEEN = 2 / 3  # a cluster that loses more than the rest to the threshold gets no more credit
_SPACING = 0.05  # in logs, of the depths and counts at which the densities are normalised
_N_SITES = 96  # that stand for all, in the chance that a cluster's mutation is called
_COARSE = np.linspace(0, 1, 17) ** 2  # cell fractions at which that chance is computed
_HIGHEST = 0.5  # cell fraction of a neutral mutation: that of the first division
_FORCED = 1e-3  # the chance of a call far below the threshold
_EARLY_SUBCLONAL, _CLONAL_RAMP = 0.05, (0.7, 0.9)
_SURE = 6.0  # standard deviations above the threshold, from which a call is certain
_TINY = 1e-30


@dataclass(eq=False)
class Tail:
    """The caller's threshold, and what else the densities of a fit need.

    A mutation with ``least_reads + least_share * depth`` variant reads is called half of the time.
    """

    least_reads: float
    least_share: float
    softness: float  # the threshold's standard deviation, in logs
    steepness: float  # the power by which false calls fall
    poorly_covered: float  # the share of them whose depth is far below their copy number's
    ceilings: np.ndarray  # each sample's highest allele frequency in the neutral tail
    coverage: np.ndarray  # (2, n_samples): centre and scale of the log depth per copy
    boosts: np.ndarray  # -log(chance of a call) at FRACTIONS; zero with several samples
    gains: np.ndarray  # at FRACTIONS: the prior of another multiplicity than one, over a uniform
    neutral: bool = True  # if not, there are only false calls

    @classmethod
    def guess(cls, reads: Reads) -> "Tail":
        """Measure the samples, and put the threshold at the lower edge of the reads."""
        ceilings = np.array(
            [_HIGHEST * np.median(own[own > 0]) for own in reads.frequency_per_copy.T]
        ).clip(max=1)
        quartiles = np.nanquantile(_log_coverage(reads), [0.25, 0.5, 0.75], axis=0)
        coverage = np.array([quartiles[1], np.maximum((quartiles[2] - quartiles[0]) / 1.5, 0.1)])
        edge = np.quantile(((reads.alt - 2) / reads.depth.clip(min=1)).max(axis=1), 0.03)
        # Few but clonal mutations precede a gain. Without a purity, nothing says which they are.
        least = _EARLY_SUBCLONAL if (reads.purity < 1).any() else 1
        gains = np.interp(FRACTIONS, _CLONAL_RAMP, [least, 1])
        return cls(
            2.0, float(edge), 0.1, 4.5, 0.2, ceilings, coverage, np.zeros(len(FRACTIONS)), gains
        )

    @property
    def threshold(self) -> tuple[float, float, float]:
        """All that `called` depends on."""
        return self.least_reads, self.least_share, self.softness

    def curves(self, n_multiplicities: np.ndarray) -> np.ndarray:
        """Return what a lone sample's cell fraction adds to a variant's log prior and likelihood.

        For mutations with each of these numbers of multiplicities there are two curves over
        FRACTIONS: for one copy, and for the others.
        """
        first = 1 + (n_multiplicities[:, None] - 1) * (1 - self.gains)
        both = np.stack(np.broadcast_arrays(first, self.gains), axis=1)
        return np.log(both).reshape(-1, len(FRACTIONS)) + self.boosts

    def called(self, alt: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Return the chance that the caller reports these reads."""
        threshold = self.least_reads + self.least_share * depth
        excess = np.log(np.maximum(alt, 0.1) / threshold) / self.softness
        chances, near = np.ones(excess.shape), excess < _SURE
        chances[near] = ndtr(excess[near])
        return chances


class TailDensity:
    """The likelihoods of given reads, ready to be evaluated for many thresholds."""

    def __init__(self, reads: Reads, tail: Tail, error_rate: float) -> None:
        self.alt, self.depth = reads.alt.T, reads.depth.T
        self.log_alt = np.log(self.alt.clip(min=2))
        # The nodes do not depend on the other rows, so neither does a mutation's likelihood.
        self.counts = _nodes(self.depth.max())
        self.depths = self.counts[:, None]
        self.widths = np.gradient(self.counts) * (self.counts <= self.depths)
        self.distinct, self.places = np.unique(self.depth, return_inverse=True)
        absent = binom.logpmf(self.alt, self.depth, 2 * error_rate)
        elsewhere = absent.sum(axis=0) - absent + np.log1p(self.depth).sum(axis=0)
        self.factors = np.exp(elsewhere.clip(max=600))
        self.tilts = _coverage_ratio(reads, tail).T
        self.cuts: dict[tuple[float, ...], tuple[np.ndarray, np.ndarray]] = {}
        self.neutrals: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def neutral(self, tail: Tail) -> tuple[np.ndarray, np.ndarray]:
        """Return the neutral tail's uncut density at the readings, and at the nodes."""
        if (key := tail.ceilings.tobytes()) not in self.neutrals:
            ceilings = tail.ceilings[:, None]
            at_nodes = _neutral(self.counts, self.depths, ceilings[..., None])
            self.neutrals[key] = _neutral(self.alt, self.depth, ceilings), at_nodes
        return self.neutrals[key]

    def cut(self, tail: Tail) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes' masses above the threshold, and each reading's chance of a call."""
        if tail.threshold not in self.cuts:
            self.cuts = dict(list(self.cuts.items())[-3:])  # enough for a finite difference
            masses = self.widths * tail.called(self.counts, self.depths)
            self.cuts[tail.threshold] = masses, tail.called(self.alt, self.depth)
        return self.cuts[tail.threshold]

    def log_called(self, tail: Tail) -> np.ndarray:
        """Return the log of the factor that the threshold gives every class, in a lone sample."""
        if len(self.alt) > 1:
            return np.zeros(self.alt.shape[1])
        return np.log(np.maximum(self.cut(tail)[1][0], _FORCED)) * (self.depth[0] > 0)

    def __call__(self, tail: Tail) -> np.ndarray:
        """Return likelihoods over an outlier's: each sample's tail, then each one's false calls."""
        (masses, called), (neutral, at_nodes) = self.cut(tail), self.neutral(tail)
        neutral = tail.neutral * neutral / self._between_nodes((masses * at_nodes).sum(axis=2))
        false = np.exp(-tail.steepness * self.log_alt) * (self.alt >= 2)
        false *= 1 + tail.poorly_covered * (self.tilts - 1)
        false /= self._between_nodes(masses[:, 1:] @ self.counts[1:] ** -tail.steepness)
        if len(self.alt) == 1:  # the threshold then cuts the outliers too
            called = called / np.maximum(called, _FORCED)
        densities = np.minimum(called * np.array([neutral, false]), 1 / _FORCED)
        return (self.factors * np.where(self.depth > 0, densities, 1)).reshape(-1, called.shape[1])

    def _between_nodes(self, totals: np.ndarray) -> np.ndarray:
        """Interpolate totals, given for every sample or for each, to the readings' depths."""
        logs = np.log(np.maximum(totals, 1e-12)).reshape(-1, len(self.counts))
        by_depth = np.exp([np.interp(self.distinct, self.counts, own) for own in logs])
        return by_depth.take(self.places + len(self.distinct) * np.arange(len(logs))[:, None])


class Detection:
    """The chance that a mutation of a lone sample is called, by its cell fraction."""

    def __init__(self, reads: Reads) -> None:
        depth, frequency = reads.depth[reads.depth > 0], reads.frequency_per_copy[reads.depth > 0]
        ranks = ((np.arange(_N_SITES) + 0.5) / _N_SITES * len(depth)).astype(int)
        sites = np.argsort(depth * frequency)[ranks, None]
        # No threshold reaches the counts beyond these.
        self.counts = np.r_[0, _nodes(20 + depth[sites].max() // 5)]
        chances = _COARSE[:, None, None] * frequency[sites].clip(max=1)
        below = bdtr(np.minimum(self.counts, depth[sites]), depth[sites], chances)
        self.depths = np.unique(depth[sites])[:, None]
        by_depth = (self.depths == depth[sites].T) / _N_SITES @ below
        # Chances that are too small to matter would overflow the interpolation.
        smooth = PchipInterpolator(_COARSE, by_depth.round(12))(FRACTIONS)
        self.masses = np.diff(smooth, prepend=0).reshape(len(FRACTIONS), -1)

    def boosts(self, tail: Tail) -> np.ndarray:
        """Return what the threshold adds to the log likelihood of each mutation that passed it."""
        seen = 1 - self.masses @ (1 - tail.called(self.counts, self.depths).ravel())
        return -np.log(seen.clip(LEAST_SEEN, 1))


def _log_coverage(reads: Reads) -> np.ndarray:
    per_copy = reads.depth * reads.frequency_per_copy / reads.purity
    return np.log(np.where(per_copy > 0, per_copy, np.nan))


def _coverage_ratio(reads: Reads, tail: Tail) -> np.ndarray:
    """Return how much likelier each depth is at a poorly covered site than at others."""
    offsets = np.nan_to_num(_log_coverage(reads) - tail.coverage[0])
    poor = t.pdf(offsets, 4, -0.8, np.hypot(0.4, tail.coverage[1]))
    return poor / t.pdf(offsets, 4, 0, tail.coverage[1])


def _nodes(largest: int) -> np.ndarray:
    """Return every small whole number, then ever fewer, to beyond `largest`."""
    steps = np.arange(np.log(largest + 2) / _SPACING + 3)
    return np.unique(np.exp(_SPACING * steps).round())


def _neutral(alt: np.ndarray, depth: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """Integrate the binomial against 1 / v^2 up to the ceiling. Callers need two reads."""
    safe = alt.clip(min=2)
    below = betainc(safe - 1, (depth - safe).clip(min=0) + 1, ceiling)
    return (alt >= 2) * below / (safe * (safe - 1.0)) + _TINY
