"""Proofs of the three samplers of Titsias and Yau's model."""

import numpy as np
import pytest
from scipy.special import beta, softmax
from scipy.stats import qmc

from skhamming._mcmc.elementary import accept
from skhamming.tumor._independent import IndependentSampler
from skhamming.tumor._likelihood import PLAIN_SITES, Likelihood
from skhamming.tumor._model import PRECISIONS
from tests.proofs import ProofError, assert_matches_enumeration, assert_recovers_prior
from tests.tumor import tiny

SAMPLERS = {
    "hamming": {"radii": (1,), "joint": True},
    "gibbs": {"radii": (3,), "joint": False},
    "exact": {"radii": (3,), "joint": True},
}
ALT, DEPTH = np.array([[6], [2]]), 14


class CentredOnTheState(IndependentSampler):
    def draw_centres(self, offsets):
        return self.genotypes


class WrongConcentration(IndependentSampler):
    concentration = 1.0


class NoRegraftRatio(IndependentSampler):
    def regraft(self, log_gammas):
        return -np.inf if super().regraft(log_gammas) == -np.inf else 0.0


def enumerate_posterior():
    """Return the posterior of two genotypes over three clones with uniform weights."""
    weights = -np.log(qmc.Sobol(3, seed=0).random(4096))
    patterns = np.arange(8)[:, None] >> np.arange(3) & 1
    prior = beta(0.5 + patterns.sum(axis=1), 3.5 - patterns.sum(axis=1))
    chances = tiny.read_chances(patterns @ weights.T / weights.sum(axis=1), 1, 1, 1, 1.0)
    first, second = prior[:, None] * np.exp(tiny.log_pmf(ALT[:, None], DEPTH, chances, np.inf))
    return first @ second.T


def visited(sampler_type, name):
    likelihood = Likelihood.from_reads(tiny.reads_of(ALT, depth=DEPTH), 0.02, PLAIN_SITES)
    settings = {"max_clones": 3, "precision": np.inf, "concentration": 1.0} | SAMPLERS[name]
    sampler = sampler_type(tiny.problem_of(likelihood, **settings), np.random.default_rng(0))
    sampler.start()
    outcomes = []
    for _ in range(4000):
        sampler.move_weights_and_genotypes()
        outcomes.append(int(8 * sampler.genotypes[0] + sampler.genotypes[1]))
    return outcomes


@pytest.mark.parametrize("name", SAMPLERS)
def test_matches_enumeration(name):
    assert_matches_enumeration(visited(IndependentSampler, name), enumerate_posterior())


def test_enumeration_catches_a_ball_without_a_random_centre():
    with pytest.raises(ProofError):
        assert_matches_enumeration(visited(CentredOnTheState, "hamming"), enumerate_posterior())


@pytest.fixture(scope="module")
def cases():
    """States from the prior, each with reads that it made."""
    rng, cases = np.random.default_rng(0), []
    for _ in range(400):
        log_gammas = np.log(rng.standard_gamma(1 / 3, (2, 3)))
        patterns, precision = tiny.draw_patterns(rng, 3, 3), tiny.log_uniform(rng, PRECISIONS)
        fractions = patterns @ softmax(log_gammas, axis=1).T
        likelihood, _ = tiny.draw_reads(rng, fractions, precision, PLAIN_SITES)
        cases.append((likelihood, log_gammas, patterns @ np.uint64([1, 2, 4]), precision))
    return cases


def statistics(sampler):
    return [
        sampler.log_gammas.mean(),
        softmax(sampler.log_gammas, axis=1).max(axis=1).mean(),
        np.bitwise_count(sampler.genotypes).mean(),
        np.log(sampler.precision),
        sampler.log_joint_of_reads(sampler.precision),
    ]


def assert_invariant(cases, sampler_type, name):
    rng, changes = np.random.default_rng(1), []
    for likelihood, *state in cases:
        sampler = sampler_type(tiny.problem_of(likelihood, max_clones=3, **SAMPLERS[name]), rng)
        sampler.log_gammas, sampler.genotypes, sampler.precision = state
        before = statistics(sampler)
        sampler.step(None)
        changes.append(np.subtract(statistics(sampler), before))
    assert_recovers_prior(changes, np.zeros(5))


@pytest.mark.parametrize("name", SAMPLERS)
def test_recovers_the_prior(cases, name):
    assert_invariant(cases, IndependentSampler, name)


def test_prior_recovery_catches_a_wrong_concentration(cases):
    with pytest.raises(ProofError):
        assert_invariant(cases, WrongConcentration, "gibbs")


def assert_regraft_keeps_the_prior(sampler_type):
    rng, changes = np.random.default_rng(0), []
    sampler = sampler_type(tiny.problem_of(None, concentration=0.4), rng)
    for before in np.log(rng.standard_gamma(0.4, (8000, 4))):
        after = before.copy()
        accepted = accept(sampler.regraft(after), rng)
        changes.append(accepted * (np.sort(after) - np.sort(before)))
    assert_recovers_prior(changes, np.zeros(4))


def test_regraft_keeps_the_prior():
    assert_regraft_keeps_the_prior(IndependentSampler)
    with pytest.raises(ProofError):
        assert_regraft_keeps_the_prior(NoRegraftRatio)
