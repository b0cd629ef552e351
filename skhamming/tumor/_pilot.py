"""A quick fit by penalised likelihood, which finds the caller's threshold before any sampling.

It has no clones. Its clusters, which have earned their place against the tail, start the chains.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from skhamming._mcmc.elementary import normalize_logs
from skhamming.tumor._grouping import find_groups
from skhamming.tumor._likelihood import Likelihood
from skhamming.tumor._model import TAIL_PENALTY, Pilot
from skhamming.tumor._reads import Reads
from skhamming.tumor._tail import FRACTIONS, Detection, Tail, TailDensity

MAX_ROWS = 6000  # the pilot looks at no more mutations
# Penalties, in logs. The first is about what the model's prior charges for a cluster and its clone.
CLUSTER_COST = 9.0 + TAIL_PENALTY
NEUTRAL_COST = 9.0
THRESHOLD_COST = 25.0  # with the false calls: their five parameters could mimic one faint cluster
END_COST = 4.0  # of a neutral tail that ends below a cell fraction of 1/2
_ENDS = (0.72, 0.52, 0.37, 0.27)  # where it may, as parts of that
_SHORT = 0.35  # the highest cell fraction of a cluster that such a tail could pass for
_NEAR = 30.0  # a short tail that is further behind, in logs, is not tuned
_PRECISIONS = (40.0, 150.0, 600.0, 5000.0)
# The tail's fields that are fitted: their limits, and the units in which they are optimised.
_SHAPE = ("least_reads", "least_share", "softness", "steepness", "poorly_covered")
_LIMITS = np.array([[0.1, 12.0], [0.0, 0.12], [0.03, 0.25], [3.6, 7.0], [0.0, 0.5]])
_UNITS = np.array([1.0, 0.01, 0.1, 4.0, 0.5])
_FAINT = 0.45  # a cell fraction below which a cluster could pass for the neutral tail
_LOWEST_PEAK = 0.9  # of the clonal cluster, for it to be put at 1
_CLEAR = 0.12  # an allele frequency at which no cluster can pass for false calls
# A quadratic B-spline's weights of three nodes, by the powers of the offset from the middle one.
_POWERS = np.arange(3)
_SPLINE = np.array([[1 / 8, 3 / 4, 1 / 8], [-1 / 2, 0, 1 / 2], [1 / 2, -1, 1 / 2]])
_SPLINE_SLOPES = np.array([_SPLINE[1], 2 * _SPLINE[2], np.zeros(3)]) / FRACTIONS[1]


def _nodes_around(nearest: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(nearest.astype(int) + _POWERS - 1, 0), len(FRACTIONS) - 1)


class _Fitter:
    """Maximises the likelihood. Cell fractions move only if there is one sample."""

    def __init__(self, reads: Reads, likelihood: Likelihood, density: TailDensity) -> None:
        self.reads, self.likelihood, self.density = reads, likelihood, density
        self.single = likelihood.shape[1] == 1
        self.detection = Detection(reads) if self.single else None
        self.tables: dict[float, np.ndarray] = {}
        self.strays = lru_cache(1)(self._strays)

    def ratios(self, fractions: np.ndarray, precision: float) -> np.ndarray:
        """Return the clusters' likelihoods over an outlier's, before any threshold."""
        own = self.likelihood
        logs = own.by_variant(fractions, precision) - own.log_outlier[own.owners]
        np.exp(logs.clip(-200, 600, out=logs), out=logs)
        return np.array([np.bincount(own.owners, row) for row in logs])

    def table(self, precision: float) -> np.ndarray:
        if precision not in self.tables:
            self.tables[precision] = self.ratios(FRACTIONS[:, None], precision)
        return self.tables[precision]

    def spline(self, pilot: Pilot) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows that each cluster's likelihoods are a sum of, their weights and slopes.

        In one sample they are three rows of the table. With more, there is only the exact one.
        """
        if not self.single:
            ones = np.ones((len(pilot.fractions), 1))
            return self.ratios(pilot.fractions, pilot.precision), ones, ones[:0]
        places = pilot.fractions / FRACTIONS[1]
        nearest = np.rint(places)
        nodes, powers = _nodes_around(nearest), (places - nearest) ** _POWERS
        boosts = np.exp(pilot.tail.boosts[nodes]) if pilot.tail else 1
        rows = self.table(pilot.precision)[nodes.ravel()]
        return rows, powers @ _SPLINE * boosts, powers @ _SPLINE_SLOPES * boosts

    def clusters(self, pilot: Pilot) -> np.ndarray:
        """Return the clusters' likelihoods."""
        rows, weights, _ = self.spline(pilot)
        return (weights[:, None] @ rows.reshape(*weights.shape, -1))[:, 0]

    def _strays(self, tail: Tail | None) -> tuple[np.ndarray, float]:
        """Return the likelihoods in no cluster, and the mean log factor that all classes share."""
        outliers = np.ones((1, self.likelihood.shape[0]))
        if tail is None:
            return outliers, 0.0
        return np.vstack([outliers, self.density(tail)]), self.density.log_called(tail).mean()

    def classes(self, pilot: Pilot) -> np.ndarray:
        return np.vstack([self.clusters(pilot), self.strays(pilot.tail)[0]])

    def reshaped(self, tail: Tail, shape: np.ndarray) -> Tail:
        tail = replace(tail, **dict(zip(_SHAPE, shape.tolist(), strict=True)))
        return replace(tail, boosts=self.detection.boosts(tail)) if self.detection else tail

    def tune_tail(self, pilot: Pilot) -> Pilot:
        """Fit the threshold and the false calls, with the rest held; then the rest again."""
        if (tail := pilot.tail) is None:
            return pilot

        def loss(point: np.ndarray) -> float:
            trial = self.reshaped(tail, point * _UNITS)
            strays, common = self.strays(trial)
            gains = np.exp(trial.boosts - tail.boosts)[nodes] if self.single else 1
            totals = (weights * gains).ravel() @ rows + stray_shares @ strays
            return -np.log(totals).sum() / len(totals) - common

        (rows, weights, _), n_clusters = self.spline(pilot), len(pilot.fractions)
        weights, stray_shares = weights * pilot.shares[:n_clusters, None], pilot.shares[n_clusters:]
        nodes = _nodes_around(np.rint(pilot.fractions[:, :1] / FRACTIONS[1]))
        start = np.array([getattr(tail, name) for name in _SHAPE]).clip(*_LIMITS.T) / _UNITS
        options = {"ftol": 0.1 / rows.shape[1], "maxfun": 70, "eps": 1e-5}
        best = minimize(
            loss, start, method="L-BFGS-B", bounds=_LIMITS / _UNITS[:, None], options=options
        )
        return self.fit(replace(pilot, tail=self.reshaped(tail, best.x * _UNITS)))

    def fit(self, start: Pilot) -> Pilot:
        """Fit the shares and cell fractions, in coordinates whose curvatures are alike."""
        n_clusters, n_classes = len(start.fractions), len(start.shares)
        n_rows, n_moving = self.likelihood.shape[0], n_clusters * self.single
        held, (strays, common) = self.spline(start), self.strays(start.tail)
        shares = start.shares.clip(min=3e-3)
        units = np.r_[shares**-0.5, 0.1 * shares[:n_moving] ** -0.5]

        def unpack(point: np.ndarray) -> Pilot:
            point = point * units
            fractions = np.minimum(point[n_classes:, None], 1) if self.single else start.fractions
            return Pilot(fractions, normalize_logs(point[:n_classes]), start.tail, start.precision)

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            trial = unpack(point)
            rows, weights, slopes = self.spline(trial) if self.single else held
            own = trial.shares[:n_clusters, None]
            totals = (own * weights).ravel() @ rows + trial.shares[n_clusters:] @ strays
            inverse = (1 / n_rows) / totals
            pulls = (rows @ inverse).reshape(weights.shape)
            by_share = np.concatenate([(weights * pulls).sum(axis=1), strays @ inverse]) - 1
            by_fraction = ((own * pulls)[:n_moving] * slopes).sum(axis=1)
            gradient = np.concatenate([trial.shares * by_share, by_fraction])
            return -np.log(totals).sum() / n_rows, -gradient * units

        best = minimize(
            loss,
            np.r_[np.log(shares), start.fractions[:n_moving, 0]] / units,
            jac=True,
            method="L-BFGS-B",
            bounds=np.array([[-14, 5]] * n_classes + [[0, 1]] * n_moving) / units[:, None],
            options={"ftol": 0.01 / n_rows, "maxfun": 60},
        )
        cost = CLUSTER_COST * n_clusters
        if start.tail is not None:
            cost += THRESHOLD_COST + NEUTRAL_COST * start.tail.neutral
        return replace(unpack(best.x), score=n_rows * (common - best.fun) - cost)

    def prune(self, pilot: Pilot) -> Pilot:
        """Drop clusters, for as long as one of the two least missed ones does not pay."""
        while (n_clusters := len(pilot.fractions)) > 1:
            rows = self.classes(pilot)
            shares = np.tile(pilot.shares + 1e-3, (n_clusters, 1))
            np.fill_diagonal(shares, 0)
            for _ in range(5):
                shares *= (1 / (shares @ rows)) @ rows.T / rows.shape[1]
            for cluster in np.argsort(-np.log(shares @ rows).sum(axis=1))[:2]:
                smaller = self.fit(replace(pilot, shares=shares[cluster]).without(cluster))
                if smaller.score > pilot.score:
                    pilot = smaller
                    break
            else:
                break
        return pilot

    def grow(self, pilot: Pilot) -> Pilot:
        """Add clusters where the likelihood rises most, for as long as they pay."""
        while self.single:
            boosts = np.exp(pilot.tail.boosts)[:, None] if pilot.tail else 1
            excess = boosts * self.table(pilot.precision) / (pilot.shares @ self.classes(pilot)) - 1
            place = (excess.sum(axis=1) / np.sqrt((excess**2).sum(axis=1) + 1e-9)).argmax()
            fractions = np.vstack([FRACTIONS[place], pilot.fractions])
            larger = self.fit(replace(pilot, fractions=fractions, shares=np.r_[0.03, pilot.shares]))
            if larger.score <= pilot.score:
                break
            pilot = larger
        return pilot

    def shorten_tail(self, pilot: Pilot) -> Pilot:
        """Let a neutral tail that ends early take the place of the faint clusters, if that pays."""
        heights, tail = pilot.fractions.max(axis=1), pilot.tail
        faint = np.flatnonzero(heights < min(_SHORT, heights.max()))
        if tail is None or not len(faint):
            return pilot
        shares = np.delete(pilot.shares, faint)
        first = len(heights) - len(faint) + 1
        shares[first : first + len(tail.ceilings)] += pilot.shares[faint].sum() / len(tail.ceilings)
        best = Pilot(np.delete(pilot.fractions, faint, axis=0), shares, tail, pilot.precision)
        for end in _ENDS:
            shorter = replace(tail, ceilings=end * tail.ceilings, neutral=True)
            if (trial := self.fit(replace(best, tail=shorter))).score < best.score:
                break
            best = trial
        if best.score > pilot.score - _NEAR:
            best = self.grow(self.tune_tail(best))
        return max(pilot, replace(best, score=best.score - END_COST), key=lambda each: each.score)

    def search(self, start: Pilot, learn_precision: bool) -> Pilot:
        pilot = self.prune(self.tune_tail(self.fit(start)))
        if learn_precision and self.single:
            trials = [self.fit(replace(pilot, precision=each)) for each in _PRECISIONS]
            pilot = max(trials, key=lambda trial: trial.score)
        return self.prune(self.tune_tail(self.grow(pilot)))


def near_threshold(reads: Reads) -> np.ndarray:
    """Mark the mutations that one sample alone shows, at few reads or a low allele frequency."""
    seen = reads.alt > 1 + 0.005 * reads.depth
    faint = seen & (reads.alt <= np.maximum(8, _CLEAR * reads.depth))
    return (seen.sum(axis=1) == 1) & faint.any(axis=1)


def run_pilot(
    reads: Reads,
    error_rate: float,
    kinds: np.ndarray,
    allele_loss: bool,
    precision: float | None,
    insist: bool,
) -> Pilot | None:
    """Return the best mixture with a tail; unless `insist`, None if the tail does not pay."""
    tail, n_samples = Tail.guess(reads), len(reads.samples)
    reads = reads.thinned(MAX_ROWS)
    likelihood = Likelihood.from_reads(reads, error_rate, kinds, allele_loss, tail)
    fitter = _Fitter(reads, likelihood, TailDensity(reads, tail, error_rate))
    tail = fitter.reshaped(tail, np.clip([getattr(tail, name) for name in _SHAPE], *_LIMITS.T))
    if fitter.single:
        fractions, first = np.array([[1, 0.85, 0.7, 0.55, 0.42, 0.3, 0.2, 0.1]]).T, _PRECISIONS[2]
    else:
        groups = find_groups(likelihood, precision, np.random.default_rng(0))
        fractions, first = groups.fractions, groups.precision

    def start(fractions: np.ndarray, tail: Tail | None, precision: float) -> Pilot:
        strays = [0.01] + [1 / n_samples] * (2 * n_samples * (tail is not None))
        shares = np.r_[np.ones(len(fractions)), strays]
        return fitter.fit(Pilot(fractions, shares / shares.sum(), tail, precision))

    # A neutral tail has the first claim to the faint mutations; then clusters have it, with none.
    heights = fractions.max(axis=1)
    clear = fractions[(heights > _FAINT) | (heights == heights.max())]
    sparse = fitter.search(start(clear, tail, precision or first), precision is None)
    only_false = replace(sparse.tail or tail, neutral=False)
    dense = fitter.prune(fitter.tune_tail(start(fractions, only_false, sparse.precision)))
    dense = fitter.prune(fitter.grow(dense))
    pilot = fitter.shorten_tail(max(sparse, dense, key=lambda each: each.score))
    if insist:
        return pilot
    without = fitter.prune(fitter.grow(fitter.prune(start(fractions, None, pilot.precision))))
    return pilot if pilot.score > without.score else None


def calibrate(pilot: Pilot, reads: Reads) -> tuple[Pilot, float]:
    """Put a lone sample's clonal peak at 1, if it is a little lower; also return where it was.

    Reads favour the reference allele, and a purity is itself an estimate.
    """
    peak, tail = float(pilot.fractions.max()), pilot.tail
    if tail is None or len(reads.samples) > 1 or (reads.purity == 1).all() or peak < _LOWEST_PEAK:
        return pilot, 1.0
    tail = replace(tail, boosts=np.interp(peak * FRACTIONS, FRACTIONS, tail.boosts))
    return replace(pilot, fractions=pilot.fractions / peak, tail=tail), peak
