"""The additive Gaussian model with a constant offset, on blocks that are drawn anew each sweep.

Every step at which a source switches is an edge, and every other step becomes one with a chance
that depends on the readings alone. Given the edges, the posterior is the original one with that
chance as a factor at each quiet edge. So moves on a few hundred blocks sample the model of single
steps exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from skhamming.factorial._infinite_hsmm.blocks import Blocks
from skhamming.factorial._infinite_hsmm.prior import LevelPrior
from skhamming.factorial._infinite_hsmm.state import SourceSet
from skhamming.factorial._levels import draw_gaussian

LEAST_EDGE_CHANCE = 0.02
SHORT_RECORD = 30  # steps; about this many edges are drawn however few the steps


@dataclass(eq=False)
class Noise:
    """Each feature's offset and noise variance."""

    offset: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class ConstantBackground:
    """Running sums of the scaled readings, and the priors of the offset and the noise."""

    bounds: np.ndarray  # each sequence's first step, and the end
    counts: np.ndarray  # (n_steps + 1, n_features), like sums
    sums: np.ndarray
    squares: np.ndarray  # (n_features,)
    edge_chance: np.ndarray  # (n_steps + 1,)
    offset_std: float
    noise_shape: float = 1.0  # of the inverse-gamma prior on the variance
    noise_scale: float = 1e-6

    @classmethod
    def of(
        cls, readings: np.ndarray, bounds: np.ndarray, noise: np.ndarray, **priors: float
    ) -> "ConstantBackground":
        """Summarise scaled readings. `noise`, a guess at their noise, only guides the edges."""
        filled = np.nan_to_num(readings)
        counts, sums = (
            np.pad(np.cumsum(part, axis=0, dtype=float), ((1, 0), (0, 0)))
            for part in (~np.isnan(readings), filled)
        )
        chance = _edge_chance(counts, sums, np.maximum(noise**2, 1e-4))
        chance[bounds] = 1
        return cls(bounds, counts, sums, (filled**2).sum(axis=0), chance, **priors)

    def draw_edges(self, sources: SourceSet, rng: np.random.Generator) -> np.ndarray:
        """Draw the edges, given the sources."""
        is_edge = rng.random(len(self.edge_chance)) < self.edge_chance
        is_edge[sources.switches()] = True
        return np.flatnonzero(is_edge).astype(np.int64, copy=False)

    def blocks(self, edges: np.ndarray, noise: Noise) -> Blocks:
        """Observe each block's mean."""
        counts, means = self._means(edges)
        variance = np.divide(noise.variance, counts, np.full_like(means, np.inf), where=counts > 0)
        fresh = np.zeros(len(edges), dtype=bool)
        fresh[edges.searchsorted(self.bounds)] = True
        log_quiet = np.log(self.edge_chance[edges[:-1]])
        return Blocks(edges, fresh[:-1], means - noise.offset, variance, log_quiet)

    def _means(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts = np.diff(self.counts[edges], axis=0)
        return counts, np.diff(self.sums[edges], axis=0) / np.maximum(counts, 1)

    def _squared_errors(self, sources: SourceSet, offset: np.ndarray) -> np.ndarray:
        counts, means = self._means(sources.edges)
        within = np.maximum(self.squares - (counts * means**2).sum(axis=0), 0)
        errors = means - offset - sources.contributions().sum(axis=0)
        return within + (counts * errors**2).sum(axis=0)

    def log_likelihood(self, sources: SourceSet, noise: Noise) -> float:
        """Return the log-likelihood of the single readings."""
        errors = self._squared_errors(sources, noise.offset) / noise.variance
        return -0.5 * float((errors + self.counts[-1] * np.log(2 * np.pi * noise.variance)).sum())

    def log_prior(self, noise: Noise) -> float:
        """Return the log prior density of the offset and the noise, up to a constant."""
        logs = (self.noise_shape + 1) * np.log(noise.variance) + self.noise_scale / noise.variance
        return -float((logs + 0.5 * (noise.offset / self.offset_std) ** 2).sum())

    def draw_variance(
        self, sources: SourceSet, offset: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the noise variances from their conditional."""
        scale = self.noise_scale + self._squared_errors(sources, offset) / 2
        return scale / rng.gamma(self.noise_shape + self.counts[-1] / 2)

    def regress(
        self, sources: SourceSet, noise: Noise, prior: LevelPrior, rng: np.random.Generator
    ) -> None:
        """Draw the offset and all visited levels at once, in place.

        They are drawn under a normal prior, and a Metropolis step corrects for the real one. The
        offset alone is then drawn again, so that it moves even if that step refuses.
        """
        visited = sources.visited()
        visited[:, 0] = False
        source, state = visited.nonzero()
        design = np.ones((1 + len(source), sources.paths.shape[1]))
        design[1:] = sources.paths[source] == state[:, None]
        normal = LevelPrior(0.0, self.offset_std, False) if prior.positive else prior
        precision = np.append(self.offset_std, np.full(len(source), normal.spread)) ** -2.0
        counts, means = self._means(sources.edges)
        for feature, weights in enumerate((counts / noise.variance).T):
            pull = design @ (weights * means[:, feature])
            pull[1:] += normal.centre * precision[1:]
            drawn = draw_gaussian((design * weights) @ design.T + np.diag(precision), pull, rng)
            levels = sources.levels[source, state]
            old, new = levels[:, feature].copy(), drawn[1:]
            levels[:, feature] = new
            log_ratio = prior.log_density(new) - normal.log_density(new)
            log_ratio -= prior.log_density(old) - normal.log_density(old)
            if prior.allows(levels) and np.log(1 - rng.random()) < log_ratio:
                sources.levels[source, state, feature] = old = new
            total = weights.sum() + precision[0]
            centre = weights @ (means[:, feature] - old @ design[1:]) / total
            noise.offset[feature] = rng.normal(centre, total**-0.5)


def _edge_chance(counts: np.ndarray, sums: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Favour the steps at which the mean of the readings, over a short or a long span, shifts."""
    steps = np.arange(len(counts))
    chance = np.full(len(steps), max(LEAST_EDGE_CHANCE, min(SHORT_RECORD / len(steps), 0.5)))
    for span in (1, 4, 16):
        ends = np.maximum(steps - span, 0), np.minimum(steps + span, steps[-1])
        sizes = [np.abs(counts[end] - counts) for end in ends]
        left, right = (
            (sums[end] - sums) / np.maximum(n, 1) for end, n in zip(ends, sizes, strict=True)
        )
        weight = sizes[0] * sizes[1] / np.maximum(sizes[0] + sizes[1], 1)
        surprise = (weight * (left + right) ** 2 / variance).max(axis=1)
        peak = surprise == maximum_filter1d(surprise, 2 * span - 1)
        chance = np.maximum(chance, peak * np.minimum(surprise / 16, 1) ** 3)
    return chance
