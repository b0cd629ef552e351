"""A quick clustering by cell fraction alone, with no clones: where the chains start."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammaln

from skhamming._kernels.common import softmax_rows
from skhamming._kernels.tumor import tally
from skhamming._kernels.tumor.mixture import Mixture
from skhamming._mcmc.elementary import choose
from skhamming.tumor._likelihood import Likelihood
from skhamming.tumor._model import PRECISIONS, Pilot

_GRID = np.sin(np.linspace(0, np.pi / 2, 49)) ** 2
_GRID_LOG_PRIOR = np.log(np.r_[0.2, np.full(len(_GRID) - 1, 0.8 / (len(_GRID) - 1))])
_PRECISIONS = np.geomspace(1.5 * PRECISIONS[0], 3e4, 8)
_N_SEEDS = 48
_N_ROUNDS, _FIRST_PRECISION = 12, 2  # the most rounds, and the first that fits the precision
_SETTLED = 0.05  # a later round that merges no groups, and moves no more mutations, is the last
_ALIKE = 0.9  # the prior chance that two related clusters do not differ in a given sample
_OVERLAP = 0.3  # large groups that overlap are let off most of the entropy of their labels
_CLUSTER_COST = 5.0  # about what a genotype and a clone cost in the model's log prior


@dataclass(eq=False)
class Groups:
    """Groups of mutations, with each one's cell fractions and their variances."""

    labels: np.ndarray
    variants: np.ndarray
    fractions: np.ndarray
    variances: np.ndarray
    precision: float
    stray_shares: np.ndarray | None = None

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels[self.labels >= 0], minlength=len(self.fractions))


def find_groups(likelihood: Likelihood, fixed: float | None, rng: np.random.Generator) -> Groups:
    """Start from too many groups, then reassign the mutations and merge groups in turn.

    `fixed` is the beta-binomial's precision, or None to estimate it.
    """
    labels, variants = _seed(likelihood, rng)
    precision = fixed or 300.0
    for round_ in range(_N_ROUNDS):
        if fixed is None and round_ % 5 == _FIRST_PRECISION:
            precision = _best_precision(likelihood, labels, variants, precision)
        profiles, _ = _profiles(likelihood, labels, variants, precision)
        before = len(profiles)
        labels, profiles = _merge(labels, profiles)
        groups = Groups(labels, variants, *_moments(profiles), precision)
        shares = np.append(groups.sizes, 1) / (groups.sizes.sum() + 1)
        drawn = Mixture(likelihood).at(groups.fractions, shares, precision).draw(rng)
        if drawn[0].max() < 0:
            break
        moved = np.count_nonzero(drawn[0] != labels)
        if (
            round_ > _FIRST_PRECISION
            and moved <= _SETTLED * len(labels)
            and len(profiles) == before
        ):
            break
        labels, variants = _renumber(drawn[0]), drawn[1]
    return groups


def groups_of(pilot: Pilot, likelihood: Likelihood, rng: np.random.Generator) -> Groups:
    """Draw the members of the pilot's clusters."""
    shares, strays = np.split(pilot.shares, [len(pilot.fractions)])
    shares, stray_shares = np.append(shares, strays.sum()), strays / strays.sum()
    mixture = Mixture(likelihood).at(pilot.fractions, shares, pilot.precision, stray_shares)
    labels, variants = mixture.draw(rng)
    variances = np.full(pilot.fractions.shape, 0.02**2)
    return Groups(labels, variants, pilot.fractions, variances, pilot.precision, stray_shares)


def _moments(profiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    posterior = profiles + _GRID_LOG_PRIOR
    softmax_rows(posterior.reshape(-1, len(_GRID)))
    fractions = posterior @ _GRID
    return fractions, np.maximum(posterior @ _GRID**2 - fractions**2, 0)


def _seed(likelihood: Likelihood, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Group the mutations around seeds that are spread as k-means++ spreads them."""
    variants = likelihood.plausible_variants()
    fractions, errors = likelihood.own_fractions(variants)
    points, trust = np.arcsin(np.sqrt(fractions.clip(0, 1))), 1 / (0.01 + errors**2)
    labels, nearest = np.zeros(len(points), np.int64), np.full(len(points), 1e9)
    for label in range(min(_N_SEEDS, len(points))):
        seed = choose(nearest, rng)
        distances = ((points - points[seed]) ** 2 * trust).sum(axis=1)
        labels[distances < nearest] = label
        nearest = np.minimum(nearest, distances)
    return _renumber(labels), variants


def _renumber(labels: np.ndarray) -> np.ndarray:
    """Close the gaps between labels, and leave the outliers at -1."""
    used = np.bincount(labels[labels >= 0]) > 0
    return np.append(used.cumsum() - 1, -1)[labels]


def _profiles(
    likelihood: Likelihood, labels: np.ndarray, variants: np.ndarray, precision: float
) -> tuple[np.ndarray, float]:
    """Return log terms shaped (group, sample, cell fraction), and their log denominator."""
    return tally.profiles(likelihood, labels, variants, labels.max() + 1, _GRID, precision)


def _log_evidence(profiles: np.ndarray) -> np.ndarray:
    totals = softmax_rows((profiles + _GRID_LOG_PRIOR).reshape(-1, len(_GRID)))
    return totals.reshape(profiles.shape[:-1])


def _best_precision(
    likelihood: Likelihood, labels: np.ndarray, variants: np.ndarray, start: float
) -> float:
    """Climb along `_PRECISIONS`, from the nearest to `start`."""

    @cache
    def score(place: int) -> float:
        profiles, log_denominator = _profiles(likelihood, labels, variants, _PRECISIONS[place])
        return _log_evidence(profiles).sum() - log_denominator

    place = int(np.abs(np.log(_PRECISIONS / start)).argmin())
    for step in (1, -1):
        while 0 <= place + step < len(_PRECISIONS) and score(place + step) > score(place):
            place += step
    return float(_PRECISIONS[place])


def _shapes(profiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return scaled likelihoods, as (sample, group, cell fraction), and their means."""
    shapes = profiles.transpose(1, 0, 2).copy()
    softmax_rows(shapes.reshape(-1, len(_GRID)))
    np.maximum(shapes, 1e-140, out=shapes)  # no product may underflow
    return shapes, shapes @ np.exp(_GRID_LOG_PRIOR)


def _difference(apart: np.ndarray) -> np.ndarray:
    """Sum, over the samples on the first axis, the log evidence that two groups differ."""
    top = np.maximum(apart, 0)
    return (top + np.log(_ALIKE * np.exp(-top) + (1 - _ALIKE) * np.exp(apart - top))).sum(axis=0)


def _merge(labels: np.ndarray, profiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge the best pair of groups, for as long as that raises the posterior."""
    sizes, (shapes, evidence) = np.bincount(labels[labels >= 0]), _shapes(profiles)
    owners = np.arange(len(sizes))

    def compare(groups: np.ndarray) -> np.ndarray:
        joined = (shapes[:, groups] * np.exp(_GRID_LOG_PRIOR)) @ shapes.transpose(0, 2, 1)
        apart = np.log(evidence[:, groups, None] * evidence[:, None] / joined)
        own = sizes[groups, None]
        ways = gammaln(own + sizes + 1) - gammaln(own + 1) - gammaln(sizes + 1)
        savings = np.minimum(ways, 10 + _OVERLAP * ways) + _CLUSTER_COST
        savings[(groups[:, None] == np.arange(len(sizes))) | (sizes == 0)] = -np.inf
        # The floor of the shapes understates wide gaps, which large groups could still pay for.
        unsure = (joined < 1e-100) & (savings > _difference(apart))
        if unsure.any():
            sample, row, other = unsure.nonzero()
            a, b = profiles[groups[row], sample], profiles[other, sample]
            apart[unsure] = _log_evidence(a) + _log_evidence(b) - _log_evidence(a + b)
        return savings - _difference(apart)

    gains = compare(owners)
    while gains.max() > 0:
        kept, gone = divmod(int(gains.argmax()), len(sizes))
        profiles[kept] += profiles[gone]
        sizes[kept], sizes[gone] = sizes[kept] + sizes[gone], 0
        shapes[:, [kept]], evidence[:, [kept]] = _shapes(profiles[[kept]])
        owners[owners == gone] = kept
        gains[gone] = gains[:, gone] = -np.inf
        gains[kept] = gains[:, kept] = compare(np.array([kept]))[0]
    return _renumber(np.append(owners, -1)[labels]), profiles[sizes > 0]
