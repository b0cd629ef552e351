"""Titsias and Yau's samplers, for the model in which every mutation has its own genotype."""

from functools import cache, partial

import numpy as np

from skhamming._kernels.common import softmax_rows
from skhamming._kernels.tumor.mixture import draw_in_balls
from skhamming._mcmc.elementary import accept
from skhamming._mcmc.radius import draw_radius
from skhamming._mcmc.sampler import Draw, Sampler
from skhamming.tumor import _model
from skhamming.tumor._model import Problem, Tumor

_CENTRE_ONLY = np.zeros(1, np.uint64)
_PROPOSALS_PER_BALL = 4
_HEAVY = 0.02
_MAX_ENUMERATED = 10


class IndependentSampler(Sampler[Problem]):
    """Updates the weights by Metropolis, and the genotypes within Hamming balls.

    If `problem.joint`, a proposal for the weights is judged with the genotypes summed over
    their balls: the Hamming ball sampler, or full marginalisation if the balls hold everything.
    If not, it is judged given the genotypes: Gibbs sampling, one mutation at a time.
    """

    log_gammas: np.ndarray  # the weights are their softmax, since small ones would underflow
    genotypes: np.ndarray  # a bit mask for each mutation
    precision: float

    @property
    def concentration(self) -> float:
        return self.problem.concentration or 1 / self.problem.max_clones

    def start(self) -> None:
        (n_mutations, n_samples), n_clones = self.problem.likelihood.shape, self.problem.max_clones
        self.log_gammas = _log_gamma(self.rng, 1.0, (n_samples, n_clones))
        self.genotypes = self.rng.integers(2**n_clones, size=n_mutations, dtype=np.uint64)
        self.precision = self.problem.precision or 300.0

    def step(self, warmup: float | None) -> None:
        n_mutations, n_samples = self.problem.likelihood.shape
        # Few readings leave more architectures open, and make a round cheap.
        for _ in range(np.clip(600 // (n_mutations * n_samples), 2, 10)):
            self.move_weights_and_genotypes()
        if self.problem.precision is None:
            self.precision = _model.redraw_scale(
                self.log_joint_of_reads, self.precision, _model.PRECISIONS, self.rng
            )

    def record(self, keep_large: bool) -> Draw:
        weights = _softmax(self.log_gammas)
        order = np.argsort(-weights.sum(axis=0))
        log_joint = self.log_joint_of_reads(self.precision) + self.log_prior(self.log_gammas)
        draw = {"log_joint": log_joint, "precision": self.precision, "weights": weights[:, order]}
        if keep_large:
            draw["genotypes"] = (self.genotypes[:, None] >> order.astype(np.uint64) & 1) == 1
        return draw

    def move_weights_and_genotypes(self) -> None:
        offsets, rng = self.draw_offsets(), self.rng
        factors = self.problem.likelihood.log_factors(self.precision)
        centres = self.draw_centres(offsets)
        draw = partial(self.draw, log_factors=factors, precision=self.precision)
        region = (centres, offsets) if self.problem.joint else (self.genotypes, _CENTRE_ONLY)
        self.genotypes, log_total = draw(self.log_gammas, *region)
        for _ in range(_PROPOSALS_PER_BALL):
            log_gammas, log_ratio = self.propose()
            if log_ratio == -np.inf:
                continue
            genotypes, proposed = draw(log_gammas, *region)
            if accept(proposed - log_total + log_ratio, rng):
                self.log_gammas, self.genotypes, log_total = log_gammas, genotypes, proposed
        if not self.problem.joint:
            self.genotypes, _ = draw(self.log_gammas, centres, offsets)

    def draw_offsets(self) -> np.ndarray:
        n_clones, radius = self.problem.max_clones, draw_radius(self.problem.radii, self.rng)
        if radius not in self.scratch:
            bits = 2 ** np.arange(n_clones, dtype=np.uint64)
            self.scratch[radius] = _model.ball(n_clones, radius) @ bits
        return self.scratch[radius]

    def draw_centres(self, offsets: np.ndarray) -> np.ndarray:
        return self.genotypes ^ offsets[self.rng.integers(len(offsets), size=len(self.genotypes))]

    def propose(self) -> tuple[np.ndarray, float]:
        """Change one sample's weights. Return them, and the ratio of priors and proposals."""
        rng, log_gammas = self.rng, self.log_gammas.copy()
        own = log_gammas[rng.integers(len(log_gammas))]
        kind = rng.random()
        if kind < 0.1:
            own[:] = _log_gamma(rng, self.concentration, own.shape)
            return log_gammas, 0.0
        if kind < 0.25:
            return log_gammas, self.regraft(own)
        if kind < 0.6 and len(own) > 1:
            # Two clones share their weight anew, in a proportion that is Beta(shape, shape).
            pair = rng.permutation(len(own))[:2]
            shape = self.concentration if kind < 0.45 else 1.0
            before, parts = own[pair], _log_gamma(rng, shape, (2,))
            own[pair] = parts + np.logaddexp(*before) - np.logaddexp(*parts)
            return log_gammas, (self.concentration - shape) * (own[pair].sum() - before.sum())
        own += 10 ** rng.uniform(-2, 0) * rng.standard_normal(len(own))
        return log_gammas, self.log_prior(log_gammas) - self.log_prior(self.log_gammas)

    def regraft(self, log_gammas: np.ndarray) -> float:
        """Let one heavy clone hand another the weight of a third, in place; return the log ratio.

        That is how the weights change when the third moves from the second's branch to the first's.
        """
        least = np.log(_HEAVY) + np.logaddexp.reduce(log_gammas)
        heavy = np.flatnonzero(log_gammas > least)
        if len(heavy) < 3:
            return -np.inf
        giver, taker, branch = self.rng.permutation(heavy)[:3]
        ratios = np.exp(log_gammas[branch] - log_gammas[[giver, taker]])
        if ratios[0] >= -np.expm1(least - log_gammas[giver]):
            return -np.inf  # the giver must stay heavy, or there is no way back
        changes = np.log1p(ratios * [-1, 1])
        log_gammas[[giver, taker]] += changes
        return (self.concentration - 1) * changes.sum()

    def log_prior(self, log_gammas: np.ndarray) -> float:
        return (self.concentration * log_gammas - np.exp(log_gammas)).sum()

    def log_joint_of_reads(self, precision: float) -> float:
        """Return log p(reads, genotypes | weights, precision)."""
        factors = self.problem.likelihood.log_factors(precision)
        return self.draw(self.log_gammas, self.genotypes, _CENTRE_ONLY, factors, precision)[1]

    def draw(
        self,
        log_gammas: np.ndarray,
        centres: np.ndarray,
        offsets: np.ndarray,
        log_factors: np.ndarray,
        precision: float,
    ) -> tuple[np.ndarray, float]:
        likelihood = self.problem.likelihood
        return draw_in_balls(
            likelihood.terms,
            likelihood.variant_terms,
            likelihood.variant_starts,
            log_factors,
            _softmax(log_gammas),
            centres,
            offsets,
            _model.size_log_prior(self.problem.max_clones, self.problem.frequency_prior),
            precision,
            self.rng,
        )


def as_tumor(draw: Draw, frequency_prior: tuple[float, float]) -> Tumor:
    """Write a draw as a tumour with one cluster for every genotype, and no outliers.

    So that they can be listed, the lightest of more than ten clones count as one.
    """
    n_clones = min(draw["weights"].shape[1], _MAX_ENUMERATED)
    weights = np.add.reduceat(draw["weights"], np.arange(n_clones), axis=1)
    patterns, shares = _every_genotype(n_clones, frequency_prior)
    return Tumor(patterns, weights, shares, np.empty(0), draw["precision"])


@cache
def _every_genotype(n_clones: int, beta: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    patterns = _model.ball(n_clones, n_clones)
    return patterns, np.append(
        np.exp(_model.size_log_prior(n_clones, beta)[patterns.sum(axis=1)]), 0
    )


def _log_gamma(rng: np.random.Generator, shape: float, size: tuple[int, ...]) -> np.ndarray:
    """Draw the logarithms of gamma variables, which may themselves round to zero."""
    return np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape


def _softmax(log_gammas: np.ndarray) -> np.ndarray:
    weights = log_gammas.copy()
    softmax_rows(weights)
    return weights
