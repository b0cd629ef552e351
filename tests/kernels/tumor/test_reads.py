"""The read-count kernels, against SciPy's distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from skhamming._kernels.tumor.evidence import patterns_log_prior
from skhamming._kernels.tumor.mixture import Mixture, draw_in_balls
from skhamming._kernels.tumor.tally import profiles
from skhamming.tumor._likelihood import PLAIN_SITES, Likelihood
from skhamming.tumor._model import ball, conflicts, size_log_prior
from tests.proofs import ProofError, assert_matches_enumeration
from tests.tumor import tiny

seeds = st.integers(0, 2**32 - 1)
depths = st.sampled_from([1, 8, 200, 100_000])
precisions = st.sampled_from([10.0, 317.0, 1e6, np.inf])


def random_reads(rng, most_depth, kinds, error_rate=tiny.ERROR_RATE):
    """Return a likelihood, and a function that gives each mutation's variants' log joints."""
    shape = rng.integers(1, 6), rng.integers(1, 4)
    depth = rng.integers(0, most_depth + 1, shape)
    depth[:, 0] += 1
    alt, major = rng.integers(0, depth + 1), rng.integers(1, 4, shape)
    minor, purity = rng.integers(0, major + 1), rng.uniform(0.05, 1, shape[1])
    reads = tiny.reads_of(alt, depth=depth, major_cn=major, minor_cn=minor, purity=purity)

    def naive(i, fractions, precision):
        most = major[i, depth[i] > 0].max()
        logs = []
        for copies in range(1, most + 1):
            for bias, scale, prior in kinds:
                chances = tiny.read_chances(
                    fractions, copies, major[i], minor[i], purity, bias, error_rate
                )
                fit = tiny.log_pmf(alt[i], depth[i], chances, precision * scale).sum(axis=-1)
                logs.append(fit + np.log(prior / most))
        return np.array(logs)

    return Likelihood.from_reads(reads, error_rate, kinds), naive


@given(seeds, depths, precisions, st.sampled_from([1e-6, 0.02]))
def test_mixture_and_tally_match_scipy(seed, most_depth, precision, error_rate):
    rng = np.random.default_rng(seed)
    kinds = PLAIN_SITES if precision == np.inf else tiny.KINDS
    likelihood, naive = random_reads(rng, most_depth, kinds, error_rate)
    n_mutations, n_samples = likelihood.shape
    fractions = rng.uniform(-0.3, 1.3, (3, n_samples)).clip(0, 1)
    shares = rng.dirichlet(np.ones(4))
    mixture = Mixture(likelihood).at(fractions, shares, precision)
    by_variant, log_totals = likelihood.by_variant(fractions, precision), mixture.log_totals()

    expected = [naive(i, fractions, precision) for i in range(n_mutations)]
    assert_allclose(by_variant.T, np.vstack(expected), rtol=1e-9, atol=1e-7)
    by_class = np.array([logsumexp(logs, axis=0) for logs in expected]).T
    joint = np.vstack([by_class, likelihood.log_outlier]) + np.log(shares)[:, None]
    assert_allclose(log_totals, logsumexp(joint, axis=0), rtol=1e-9, atol=1e-7)
    assert_allclose(mixture.probabilities(), np.exp(joint - log_totals), atol=1e-6)
    joint = by_variant + np.log(shares[:-1, None]) - log_totals[likelihood.owners]
    assert_allclose(mixture.variant_probabilities(), np.exp(joint), atol=1e-6)

    labels = rng.integers(-1, 3, n_mutations)
    variants = rng.integers(likelihood.variant_starts[:-1], likelihood.variant_starts[1:])
    tallied, log_denominator = profiles(likelihood, labels, variants, 3, fractions[0], precision)
    inside, kind_priors = labels >= 0, np.log(kinds[variants % len(kinds), 2])
    constants = (likelihood.log_constants + kind_priors)[inside].sum()
    for point, fraction in enumerate(fractions[0]):
        logs = likelihood.by_variant(np.full((1, n_samples), fraction), precision)[0, variants]
        found = tallied[..., point].sum() - log_denominator + constants
        assert_allclose(found, logs[inside].sum(), rtol=1e-9, atol=1e-6)


@given(seeds, depths, precisions, st.sampled_from([1, 3, 9, 50]))
def test_balls_are_summed_exactly(seed, most_depth, precision, n_clones):
    rng = np.random.default_rng(seed)
    likelihood, naive = random_reads(rng, most_depth, PLAIN_SITES)
    weights = rng.dirichlet(np.ones(n_clones), likelihood.shape[1])
    centres, flips = tiny.draw_patterns(rng, likelihood.shape[0], n_clones), ball(n_clones, 1)
    bits, prior = 2 ** np.arange(n_clones, dtype=np.uint64), size_log_prior(n_clones, (0.5, 0.5))
    drawn, total = draw_in_balls(
        *(likelihood.terms, likelihood.variant_terms, likelihood.variant_starts),
        *(likelihood.log_factors(precision), weights, centres @ bits, flips @ bits),
        *(prior, precision, rng),
    )
    expected = sum(
        logsumexp(naive(i, members @ weights.T, precision) + prior[members.sum(axis=1)])
        for i, members in enumerate(centres[:, None] ^ flips)
    )
    assert_allclose(total, expected, rtol=1e-9, atol=1e-7)
    assert (np.bitwise_count(drawn ^ (centres @ bits)) <= 1).all()


@given(seeds, st.integers(1, 12), st.integers(1, 50))
def test_prior_of_patterns_counts_conflicts(seed, n_clusters, n_clones):
    patterns = tiny.draw_patterns(np.random.default_rng(seed), n_clusters, n_clones)
    prior, n_conflicts = size_log_prior(n_clones, (0.5, 0.5)), tiny.count_conflicts(patterns)
    expected = prior[patterns.sum(axis=1)].sum() - 1.5 * n_conflicts
    assert_allclose(patterns_log_prior(patterns, prior, 1.5), expected)
    assert conflicts(patterns, patterns).sum() == 2 * n_conflicts


def test_labels_and_variants_are_drawn_as_their_probabilities_say():
    reads = tiny.reads_of(np.full((50_000, 1), 3), depth=9, major_cn=2, minor_cn=1)
    likelihood = Likelihood.from_reads(reads, tiny.ERROR_RATE, tiny.KINDS)
    mixture = Mixture(likelihood).at(np.array([[0.9], [0.4]]), np.array([0.3, 0.4, 0.3]), 50.0)
    labels, variants = mixture.draw(np.random.default_rng(0))
    outcomes = np.where(labels < 0, 12, 6 * labels + variants % 6)
    exact = np.append(mixture.variant_probabilities()[:, :6], mixture.probabilities()[-1, 0])
    assert_matches_enumeration(outcomes, exact)
    with pytest.raises(ProofError):
        assert_matches_enumeration(outcomes, exact * np.append(np.ones(12), 1.15))
