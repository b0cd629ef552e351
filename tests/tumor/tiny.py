"""A tumour small enough to simulate from the prior and to enumerate, written without kernels."""

from itertools import combinations

import numpy as np
from scipy.stats import betabinom, binom

from skhamming.tumor._likelihood import Likelihood
from skhamming.tumor._model import CONCENTRATIONS, PRECISIONS, Problem, Tumor
from skhamming.tumor._reads import check_reads

ERROR_RATE = 0.02
DEPTH = np.array([[25, 4], [5, 0], [6, 9]])
MAJOR = np.array([[1, 1], [2, 2], [1, 2]])
PURITY = np.array([0.8, 1.0])
KINDS = np.array([[1.0, 1.0, 0.5], [0.6, 1.0, 0.3], [0.9, 0.1, 0.2]])


def reads_of(alt, **fields):
    alt = np.asarray(alt, dtype=float)
    return check_reads(alt, fields, np.arange(alt.shape[0]), np.arange(alt.shape[1]))


def problem_of(likelihood, **changes):
    settings = {
        "max_clones": 4,
        "max_clusters": 3,
        "precision": None,
        "concentration": None,
        "conflict_penalty": 1.0,
        "radii": (1, 2),
        "joint": True,
    }
    return Problem(likelihood, **settings | changes)


def read_chances(fractions, copies, major, minor, purity, bias=1.0, error_rate=ERROR_RATE):
    per_cell = purity * np.minimum(copies, major) / (2 * (1 - purity) + purity * (major + minor))
    frequency = fractions * np.minimum(bias * per_cell, 1)
    return frequency * (1 - error_rate) + (1 - frequency) * error_rate


def log_pmf(alt, depth, chances, precision):
    if precision == np.inf:
        return binom.logpmf(alt, depth, chances)
    return betabinom.logpmf(alt, depth, precision * chances, precision * (1 - chances))


def count_conflicts(patterns):
    sets = [set(np.flatnonzero(row).tolist()) for row in patterns]
    return sum(bool(a & b and a - b and b - a) for a, b in combinations(sets, 2))


def draw_patterns(rng, n_rows, n_clones):
    return (rng.random((n_rows, n_clones)) < rng.beta(0.5, 0.5, (n_rows, 1))).astype(np.uint8)


def log_uniform(rng, bounds, size=None):
    return np.exp(rng.uniform(*np.log(bounds), size))


def draw_tumor(rng):
    """Draw from the shared prior of `problem_of`, by rejection."""
    while True:
        n_clusters, n_clones = rng.geometric(0.5, 2)
        if n_clusters <= 3 and n_clones <= 4:
            patterns = draw_patterns(rng, n_clusters, n_clones)
            if rng.random() < np.exp(-count_conflicts(patterns)):
                break
    concentrations = log_uniform(rng, CONCENTRATIONS, n_clones)
    gammas = rng.standard_gamma(concentrations, (2, n_clones))
    weights = gammas / gammas.sum(axis=1, keepdims=True)
    shares = rng.dirichlet(np.ones(n_clusters + 1))
    return Tumor(patterns, weights, shares, concentrations, log_uniform(rng, PRECISIONS))


def draw_reads(rng, fractions, precision, kinds, outliers=False):
    """Return the likelihood of new reads, and the variants that made them."""
    copies = rng.integers(1, MAJOR.max(axis=1) + 1)
    kind = rng.choice(len(kinds), size=3, p=kinds[:, 2])
    chances = read_chances(fractions, copies[:, None], MAJOR, 1, PURITY, kinds[kind, :1])
    precisions = precision * kinds[kind, 1:2]
    chances = rng.beta(precisions * chances, precisions * (1 - chances))
    alt = rng.binomial(DEPTH, np.where(outliers, rng.random(DEPTH.shape), chances))
    reads = reads_of(alt, depth=DEPTH, major_cn=MAJOR, minor_cn=1, purity=PURITY)
    likelihood = Likelihood.from_reads(reads, ERROR_RATE, kinds)
    return likelihood, likelihood.variant_starts[:-1] + (copies - 1) * len(kinds) + kind
