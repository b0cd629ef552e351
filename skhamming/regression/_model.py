"""The g-prior regression model, with the intercept, covariates and noise integrated out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, logit

from skhamming._kernels.regression.subset import Subset
from skhamming._mcmc.compact import Sparse
from skhamming._mcmc.sampler import Draw
from skhamming.regression._design import Design
from skhamming.regression._scales import Scales, g_prior


@dataclass(frozen=True)
class Prior:
    """The checked priors. Without `probabilities`, one per column, the size is Beta-binomial."""

    g: float | str | None
    covariates: np.ndarray
    allowed: np.ndarray  # a mask of the columns that may be selected
    probabilities: np.ndarray | None = None
    beta: tuple[float, float] | None = None
    noise: tuple[float, float] = (0.0, 0.0)


class Model:
    """The posterior over subsets of `design`. A `scale` is a position among the values of g."""

    has_noise = True  # whose level is unknown

    def __init__(self, design: Design, prior: Prior) -> None:
        self.design, n_candidates = design, len(design)
        sizes = np.arange(min(n_candidates, design.degrees_of_freedom) + 1)
        if prior.probabilities is None:
            a, b = prior.beta or (1.0, max(n_candidates, 1))
            self.size_prior = betaln(a + sizes, b + (n_candidates - sizes)) - betaln(a, b)
            self.log_odds = np.zeros(n_candidates)
        else:
            probabilities = prior.probabilities[design.columns]
            self.size_prior = np.full(len(sizes), np.log1p(-probabilities).sum())
            self.log_odds = logit(probabilities)
        self.scales = Scales(
            *g_prior(prior.g, design.n_samples),
            self.size_prior,
            shape=prior.noise[0] + design.degrees_of_freedom / 2,
            noise_floor=min(2 * prior.noise[1] / design.y_norm / design.y_norm, 1e300),
            panel=None if design.n_reference is None else (design.n_reference, design.n_samples),
        )
        self.survey_scales = self.scales

    def subset(self, pool: np.ndarray, chosen: np.ndarray, scale: int = 0) -> Subset:
        """Return `chosen` as a subset of the sorted `pool`."""
        gram, places = self.design.lookup(pool)
        correlations, log_odds = self.design.correlations[pool], self.log_odds[pool]
        subset = Subset(self.scales, scale, gram, places, places, correlations, log_odds)
        subset.add(pool.searchsorted(chosen))
        return subset

    def survey(self, chosen: np.ndarray, gram: np.ndarray, scale: int) -> Subset:
        """Return `chosen` as a subset of all features, given only its rows of the Gram matrix.

        It scores every addition, but can take back only the features that it started with.
        """
        everything, correlations = np.arange(len(self.design)), self.design.correlations
        rows = np.zeros_like(everything)
        rows[chosen] = np.arange(len(chosen))
        subset = Subset(
            self.survey_scales, scale, gram, rows, everything, correlations, self.log_odds
        )
        subset.add(chosen)
        return subset

    def describe(self, scalars: np.ndarray, indices: np.ndarray, values: np.ndarray) -> list[Draw]:
        """Return what a chain's `run` drew, as users see it."""
        n_features, n_covariates = self.design.n_features, len(self.design.covariates)
        g_values, draws, end = self.scales.values.tolist(), [], 0
        for intercept, size, scale, noise, log_joint in scalars.tolist():
            start, end = end, end + n_covariates + int(size)
            held = indices[start:end]
            draw = {
                "inclusion": Sparse(n_features, held),
                "coef": Sparse(n_features, held, values[start:end]),
                "intercept": intercept,
                "model_size": int(size),
            }
            if len(g_values) > 1:
                draw["g"] = g_values[int(scale)]
            if self.has_noise:
                draw["noise_std"] = noise
            draw["log_joint"] = log_joint
            draws.append(draw)
        return draws

    def scale_of(self, draw: Any) -> int:
        """Return the scale that is nearest to a draw's g."""
        return int(np.abs(self.scales.values - draw.get("g", 0)).argmin())
