"""Proofs of the default model's moves.

A state and its reads are drawn from the prior. That state is then a draw from the posterior of
those reads, so an exact move leaves the mean of every statistic unchanged.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import beta

from skhamming._kernels.tumor import sweep
from skhamming.tumor import _model
from skhamming.tumor._likelihood import PLAIN_SITES, Likelihood
from skhamming.tumor._shared import SharedSampler
from tests.proofs import ProofError, assert_matches_enumeration, assert_recovers_prior
from tests.tumor import tiny


def draw_cases(n_cases):
    rng, cases = np.random.default_rng(0), []
    for _ in range(n_cases):
        tumor = tiny.draw_tumor(rng)
        labels = rng.choice([*range(len(tumor.patterns)), -1], size=3, p=tumor.shares)
        likelihood, variants = tiny.draw_reads(
            rng, tumor.fractions[labels], tumor.precision, tiny.KINDS, (labels < 0)[:, None]
        )
        sampler = SharedSampler(tiny.problem_of(likelihood), rng)
        sampler.tumor, sampler.labels, sampler.variants = tumor, labels, variants
        cases.append((sampler, statistics(sampler)))
    return cases


@pytest.fixture(scope="module")
def cases():
    return draw_cases(1000)


@pytest.fixture(scope="module")
def many_cases():
    return draw_cases(8000)


def statistics(sampler):
    tumor, inside = sampler.tumor, sampler.labels >= 0
    fractions, likelihood = tumor.fractions, sampler.problem.likelihood
    by_variant = likelihood.by_variant(fractions, tumor.precision)
    fit = by_variant[sampler.labels, sampler.variants][inside].sum()
    return {
        "clusters": len(tumor.patterns),
        "clones": tumor.patterns.shape[1],
        "ones": tumor.patterns.mean(),
        "empty or full": (tumor.patterns.min(axis=1) == tumor.patterns.max(axis=1)).mean(),
        "conflicts": tiny.count_conflicts(tumor.patterns),
        "heaviest": tumor.weights.max(axis=1).mean(),
        "lightest": np.log(tumor.weights.min() + 1e-6),
        "fractions": (fractions**2).mean(),
        "concentrations": np.log(tumor.concentrations).mean(),
        "precision": np.log(tumor.precision),
        "outliers' share": tumor.shares[-1],
        "smallest share": tumor.shares.min(),
        "first stray": 0 if tumor.stray_shares is None else tumor.stray_shares[0],
        "outliers": (~inside).sum(),
        "variants": (sampler.variants - likelihood.variant_starts[:-1]) @ inside,
        "fit": fit + likelihood.log_stray(tumor.stray_shares)[~inside].sum(),
    }


def assert_invariant(cases, plan):
    rng, changes = np.random.default_rng(1), []
    for original, before in cases:
        sampler = SharedSampler(original.problem, rng)
        sampler.tumor, sampler.labels = original.tumor, original.labels
        sampler.variants = original.variants
        sampler.run(plan or sampler.sweep_moves())
        changes.append([value - before[name] for name, value in statistics(sampler).items()])
    changes = np.round(changes, 9)
    assert changes.any(axis=1).sum() > 30, "the move hardly ever moves"
    assert_recovers_prior(changes, np.zeros(len(before)), list(before))


JUMPS = ["clone jump", "cluster jump", "node jump"]
# Moves that change the reads' fit slowly are repeated, so that an error has time to show.
MOVES = {name: [(name, 1)] * (60 if name in JUMPS else 4) for name in sweep.MOVES}


@pytest.mark.parametrize("name", [*MOVES, "whole sweep"])
def test_move_keeps_the_posterior(cases, name):
    assert_invariant(cases, MOVES.get(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", [*MOVES, "whole sweep"])
def test_move_keeps_the_posterior_to_finer_errors(many_cases, name):
    assert_invariant(many_cases, MOVES.get(name))


def plant_in_prior(monkeypatch, field, change):
    """Hand the kernels a prior with one field changed."""
    original = _model.Prior.of

    def of(*arguments):
        prior = original(*arguments)
        return replace(prior, **{field: change(getattr(prior, field))})

    monkeypatch.setattr(_model.Prior, "of", of)


def plant_wrong_ratio(monkeypatch, name, factor):
    """Multiply the ratio of each birth, or of each clone that a cluster gains, by `factor`."""
    if name in JUMPS:
        field = "clone_odds" if name == "clone jump" else "cluster_odds"
        plant_in_prior(monkeypatch, field, lambda odds: odds + np.log(factor))
    else:
        plant_in_prior(monkeypatch, "by_size", lambda logs: logs + np.log(factor) * np.arange(64))


@pytest.mark.parametrize("name", ["clone jump", "cluster jump", "pattern"])
def test_ratio_that_is_wrong_by_half_is_caught(cases, monkeypatch, name):
    plant_wrong_ratio(monkeypatch, name, 1.5)
    with pytest.raises(ProofError):
        assert_invariant(cases, MOVES[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["clone jump", "cluster jump", "pattern"])
def test_ratio_that_is_wrong_by_15_percent_is_caught(many_cases, monkeypatch, name):
    plant_wrong_ratio(monkeypatch, name, 1.15)
    with pytest.raises(ProofError):
        assert_invariant(many_cases, MOVES[name])


def prove_regraft(factor, n_sweeps):
    """Without reads, a leaf of weight 0.2 hangs below the trunk or beside it, as its prior says."""
    likelihood = Likelihood.from_reads(tiny.reads_of([[0]], depth=1), 0.5, PLAIN_SITES)
    sampler = SharedSampler(tiny.problem_of(likelihood), np.random.default_rng(0))
    patterns, weights = np.uint8([[0, 1, 0], [0, 0, 1]]), np.array([[0.3, 0.5, 0.2]])
    # The kernel is given a concentration that is wrong by what changes a ratio by `factor`.
    concentrations = np.array([1, 2 + np.log(factor) / np.log(0.3 / 0.5), 1])
    sampler.tumor = _model.Tumor(patterns, weights, np.ones(3) / 3, concentrations, np.inf)
    sampler.labels, sampler.variants = np.array([-1]), np.array([0])
    draws = sampler.run(MOVES["regraft"], np.ones(n_sweeps, bool))
    states = {}
    for draw in draws:
        states.setdefault((draw["patterns"].tobytes(), draw["weights"].round(9).tobytes()), draw)
    outcomes = [
        list(states).index((draw["patterns"].tobytes(), draw["weights"].round(9).tobytes()))
        for draw in draws
    ]
    ones = np.array([draw["patterns"].sum(axis=1, dtype=int) for draw in states.values()])
    exact = beta(0.5 + ones, 3.5 - ones).prod(axis=1)
    exact *= [draw["weights"][0, 1] for draw in states.values()]  # the Dirichlet(1, 2, 1)
    exact *= [np.exp(-tiny.count_conflicts(draw["patterns"])) for draw in states.values()]
    assert_matches_enumeration(outcomes, exact)


@pytest.mark.parametrize(
    ("factor", "n_sweeps"), [(1.5, 3000), pytest.param(1.15, 30_000, marks=pytest.mark.slow)]
)
def test_regraft_matches_enumeration_unless_its_ratio_is_wrong(factor, n_sweeps):
    prove_regraft(1, n_sweeps)
    with pytest.raises(ProofError):
        prove_regraft(factor, n_sweeps)


ALT, DEPTH = np.array([[5], [1]]), 10


def enumerate_posterior():
    """Return p(clones, clusters, each mutation's number of carriers or -1), for two of each."""
    points, widths = np.polynomial.legendre.leggauss(15)
    grids = {1: np.ones((1, 1)), 2: np.column_stack([1 + points, 1 - points]) / 2}
    masses = {1: np.ones(1), 2: widths / 2}
    exact = np.zeros((2, 2, 4, 4))
    for n_clones, n_clusters in product((1, 2), repeat=2):
        for bits in product((0, 1), repeat=n_clones * n_clusters):
            patterns = np.reshape(bits, (n_clusters, n_clones))
            ones = patterns.sum(axis=1)
            prior = np.prod(beta(0.5 + ones, 0.5 + n_clones - ones) / np.pi)
            prior *= 0.5 ** (n_clones + n_clusters)
            chances = tiny.read_chances(patterns @ grids[n_clones].T, 1, 1, 1, 1.0)
            fits = np.exp(tiny.log_pmf(ALT[:, :, None], DEPTH, chances, np.inf))
            fits = np.concatenate([fits, np.full_like(fits[:, :1], 1 / (DEPTH + 1))], axis=1)
            carriers = np.append(ones, -1)
            for a, b in product(range(n_clusters + 1), repeat=2):
                labels = (1 + (a == b)) / ((n_clusters + 1) * (n_clusters + 2))
                mass = prior * labels * (fits[0, a] * fits[1, b]) @ masses[n_clones]
                exact[n_clones - 1, n_clusters - 1, carriers[a], carriers[b]] += mass
    return exact


def visited(n_sweeps):
    likelihood = Likelihood.from_reads(tiny.reads_of(ALT, depth=DEPTH), 0.02, PLAIN_SITES)
    problem = tiny.problem_of(likelihood, precision=np.inf, concentration=1.0)
    sampler = SharedSampler(
        replace(problem, max_clones=2, max_clusters=2), np.random.default_rng(0)
    )
    sampler.start()
    outcomes = []
    for _ in range(n_sweeps):
        sampler.step(None)
        patterns = sampler.tumor.patterns
        carriers = np.append(patterns.sum(axis=1, dtype=int), 3)[sampler.labels]
        outcomes.append([patterns.shape[1] - 1, len(patterns) - 1, *carriers])
    return np.ravel_multi_index(np.transpose(outcomes), (2, 2, 4, 4))


def test_sweeps_match_enumeration():
    assert_matches_enumeration(visited(3000), enumerate_posterior())


def test_enumeration_catches_a_wrong_prior(monkeypatch):
    monkeypatch.setattr(_model, "GROWTH", 0.75)
    with pytest.raises(ProofError):
        assert_matches_enumeration(visited(3000), enumerate_posterior())


def prove_new_node(n_sweeps):
    """From a lone trunk, the jump of a cluster with its clone reaches only a trunk with a child."""
    likelihood = Likelihood.from_reads(tiny.reads_of([[6]], depth=40), 0.02, PLAIN_SITES)
    problem = tiny.problem_of(likelihood, precision=np.inf, concentration=1.0, max_clones=2)
    sampler = SharedSampler(problem, np.random.default_rng(0))
    trunk = np.uint8([[1]]), np.ones((1, 1)), np.full(2, 0.5), np.ones(1)
    sampler.tumor = _model.Tumor(*trunk, np.inf)
    sampler.labels = sampler.variants = np.array([0])
    draws = sampler.run([("node jump", 1)] * 6 + [("shares", 1)], np.ones(n_sweeps, bool))
    outcomes = [len(draw["patterns"]) - 1 for draw in draws]
    fits = np.exp(
        tiny.log_pmf(6, 40, tiny.read_chances(np.linspace(0, 1, 2001), 1, 1, 1, 1.0), np.inf)
    )
    # Counts, genotypes (the child's in four orders), and the mean likelihood over the classes.
    alone = 0.5**2 * (1 / 2) * np.mean([fits[-1], 1 / 41])
    with_child = 0.5**4 * 4 * (3 / 8) * (1 / 8) * np.mean([fits[-1], fits.mean(), 1 / 41])
    assert_matches_enumeration(outcomes, [alone, with_child])


@pytest.mark.parametrize(
    ("factor", "n_sweeps"), [(1.5, 5000), pytest.param(1.15, 90_000, marks=pytest.mark.slow)]
)
def test_new_node_matches_enumeration_unless_its_ratio_is_wrong(monkeypatch, factor, n_sweeps):
    prove_new_node(n_sweeps)
    plant_wrong_ratio(monkeypatch, "node jump", factor)
    with pytest.raises(ProofError):
        prove_new_node(n_sweeps)


def test_draws_do_not_depend_on_how_sweeps_are_cut_into_calls(cases):
    def last_draw(cuts):
        sampler = SharedSampler(cases[0][0].problem, np.random.default_rng(0))
        sampler.start()
        return [sampler.sample(kept, kept) for kept in np.split(np.arange(9) == 8, cuts)][-1]

    np.testing.assert_equal(last_draw([]), last_draw([1, 2, 6]))
