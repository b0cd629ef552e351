"""Proofs of the moves in a lone sample with a tail, and checks of the tail's densities.

The proofs are those of `test_shared`, in a model with two more kinds of mutation in no cluster
and with curves of the cell fraction. Draws from the plain prior are thinned by the curves.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import beta, betabinom, binom

from skhamming.tumor import _model
from skhamming.tumor._likelihood import PLAIN_SITES, Likelihood, multiplicities
from skhamming.tumor._model import Tumor
from skhamming.tumor._shared import SharedSampler
from skhamming.tumor._tail import FRACTIONS, Detection, Tail, TailDensity
from tests.proofs import ProofError, assert_matches_enumeration
from tests.tumor import tiny
from tests.tumor.test_shared import MOVES, assert_invariant, statistics

DEPTH, STRAY_FREQUENCIES, PENALTY = np.array([[5], [2], [3]]), np.array([0.1, 0.7]), 0.5
CURVES = np.array(
    [-8 * FRACTIONS * (1 - FRACTIONS), -2 * FRACTIONS**2]
)  # at most 0, so they can thin
POINTS = (np.arange(500) + 0.5) / 500
CURVE_ROWS = np.array([0, 1, 1])


@pytest.fixture(autouse=True)
def mild_penalty(monkeypatch):
    monkeypatch.setattr(_model, "TAIL_PENALTY", PENALTY)


@pytest.fixture(scope="module")
def cases():
    rng, cases = np.random.default_rng(0), []
    while len(cases) < 500:
        tumor = tiny.draw_tumor(rng)
        tumor = replace(tumor, weights=tumor.weights[:1], stray_shares=rng.dirichlet(np.ones(3)))
        labels = rng.choice([*range(len(tumor.patterns)), -1], size=3, p=tumor.shares)
        fractions = tumor.fractions[labels, 0]
        curves = [
            np.interp(*each)
            for each in zip(fractions, [FRACTIONS] * 3, CURVES[CURVE_ROWS], strict=True)
        ]
        if np.log(rng.random()) > (labels >= 0) @ curves - PENALTY * (len(tumor.patterns) - 1):
            continue
        chances = tiny.read_chances(fractions, 1, 1, 1, 1.0)
        chances = rng.beta(tumor.precision * chances, tumor.precision * (1 - chances))
        strays = [
            rng.choice([rng.random(), *STRAY_FREQUENCIES], p=tumor.stray_shares) for _ in labels
        ]
        alt = rng.binomial(DEPTH, np.where(labels < 0, strays, chances)[:, None])
        plain = Likelihood.from_reads(tiny.reads_of(alt, depth=DEPTH), tiny.ERROR_RATE, PLAIN_SITES)
        ratios = np.vstack([np.ones(3), (binom.pmf(alt, DEPTH, STRAY_FREQUENCIES) * (DEPTH + 1)).T])
        likelihood = replace(plain, strays=ratios, curves=CURVES, curve_rows=CURVE_ROWS)
        sampler = SharedSampler(tiny.problem_of(likelihood), rng)
        sampler.tumor, sampler.labels, sampler.variants = tumor, labels, np.arange(3)
        cases.append((sampler, statistics(sampler)))
    return cases


@pytest.mark.parametrize("name", [name for name in MOVES if name != "concentrations"])
def test_move_keeps_the_posterior(cases, name):
    assert_invariant(cases, MOVES[name])


def lone_sampler(labels, **changes):
    """Return a sampler of three mutations, with one cluster in one of two clones."""
    reads = tiny.reads_of([[1], [0], [2]], depth=DEPTH)
    likelihood = replace(Likelihood.from_reads(reads, tiny.ERROR_RATE, PLAIN_SITES), **changes)
    sampler = SharedSampler(tiny.problem_of(likelihood), np.random.default_rng(0))
    halves, n_strays = np.full(2, 0.5), len(likelihood.strays)
    sampler.tumor = Tumor(
        np.uint8([[1, 0]]), halves[None].copy(), halves, np.ones(2), np.inf, halves[:n_strays]
    )
    sampler.labels, sampler.variants = np.array(labels), np.arange(3)
    return sampler


def prove_on_unit_interval(draws, log_density):
    """Compare draws with a density, which is given at POINTS, on five bins."""
    masses = np.exp(log_density).reshape(5, -1).sum(axis=1)
    assert_matches_enumeration((5 * np.array(draws)).astype(int), masses)


def prove_weights(error, n_draws):
    curves = CURVES + np.log(error) * FRACTIONS * [[1], [0]]
    sampler = lone_sampler([0, 0, 0], curves=curves, curve_rows=CURVE_ROWS)
    draws = [
        draw["weights"][0, 0] for draw in sampler.run(MOVES["weights"], np.ones(n_draws, bool))
    ]
    fit = binom.logpmf([[1], [0], [2]], DEPTH, tiny.read_chances(POINTS, 1, 1, 1, 1.0)).sum(axis=0)
    prove_on_unit_interval(draws, fit + np.interp(POINTS, FRACTIONS, CURVES[CURVE_ROWS].sum(0)))


def prove_stray_shares(error, n_draws):
    strays = np.array([[1, 1, 1], [0.3, 2, 1.2]])
    sampler = lone_sampler([-1, -1, -1], strays=strays * [[1], [error]])
    draws = [
        draw["stray_shares"][0] for draw in sampler.run(MOVES["shares"], np.ones(n_draws, bool))
    ]
    prove_on_unit_interval(draws, np.log(np.column_stack([POINTS, 1 - POINTS]) @ strays).sum(1))


def prove_shares(error, n_draws):
    draws = lone_sampler([0, -1, 0]).run(MOVES["shares"], np.ones(n_draws, bool))
    exact = np.log(POINTS**2 * (1 - POINTS) * error**POINTS)
    prove_on_unit_interval([draw["shares"][0] for draw in draws], exact)


def on_log_scale(values, bounds):
    return np.log(np.divide(values, bounds[0])) / np.log(bounds[1] / bounds[0])


def prove_precision(error, n_draws):
    sampler = lone_sampler([0, 0, 0])
    sampler.tumor.precision = 100.0
    draws = [draw["precision"] for draw in sampler.run(MOVES["precision"], np.ones(n_draws, bool))]
    chance, values = tiny.read_chances(0.5, 1, 1, 1, 1.0), np.geomspace(*_model.PRECISIONS, 1001)
    fit = betabinom.logpmf([[1], [0], [2]], DEPTH, *np.outer([chance, 1 - chance], values[1::2]))
    exact = fit.sum(axis=0) + np.log(error) * POINTS
    prove_on_unit_interval(on_log_scale(draws, _model.PRECISIONS), exact)


def prove_concentrations(error, n_draws):
    draws = lone_sampler([0, 0, 0]).run(MOVES["concentrations"], np.ones(n_draws, bool))
    values = np.geomspace(*_model.CONCENTRATIONS, 1001)[1::2]
    exact = np.log(beta.pdf(0.5, values[:, None], values).sum(axis=1) * error**POINTS)
    firsts = [draw["concentrations"][0] for draw in draws]
    prove_on_unit_interval(on_log_scale(firsts, _model.CONCENTRATIONS), exact)


@pytest.mark.parametrize(
    "proof",
    [prove_weights, prove_stray_shares, prove_shares, prove_precision, prove_concentrations],
)
@pytest.mark.parametrize(
    ("error", "n_draws"), [(1.5, 8000), pytest.param(1.15, 100_000, marks=pytest.mark.slow)]
)
def test_move_matches_quadrature_unless_it_is_wrong(proof, error, n_draws):
    proof(1.0, n_draws)
    with pytest.raises(ProofError):
        proof(error, n_draws)


@given(st.integers(30, 3000), st.floats(2, 5), st.floats(0, 0.05), st.floats(0.1, 0.25))
def test_densities_sum_to_one(depth, least_reads, least_share, softness):
    reads = tiny.reads_of(np.arange(depth + 1)[:, None], depth=depth)
    shape = {"least_reads": least_reads, "least_share": least_share, "softness": softness}
    tail = replace(Tail.guess(reads), poorly_covered=0.0, **shape)
    density = TailDensity(reads, tail, 0.001)
    densities = density(tail) * np.exp(density.log_called(tail)) / (depth + 1)
    assert_allclose(densities.sum(axis=1), 1, rtol=0.03)


def test_chance_of_a_call_matches_the_binomial():
    reads = tiny.reads_of([[10]] * 4, depth=100)
    tail = replace(Tail.guess(reads), least_reads=5.5, least_share=0.0, softness=0.01)
    expected = binom.sf(5, 100, FRACTIONS / 2).clip(min=2 / 3)
    assert_allclose(np.exp(-Detection(reads).boosts(tail)), expected, atol=0.02)


def test_multiplicities():
    fields = {
        "major_cn": [[1, 1], [2, 2], [1, 1], [1, 1]],
        "minor_cn": [[1, 1], [1, 0], [1, 1], [0, 0]],
        "subclonal_major_cn": 2,
        "subclonal_minor_cn": 1,
        "subclonal_fraction": [[0, 0], [0, 0], [0.25, 0], [0, 0]],
    }
    reads = tiny.reads_of(np.ones((4, 2)), depth=9, **fields)
    counts, copies = multiplicities(reads, allele_loss=True)
    assert counts.tolist() == [1, 3, 2, 1]
    assert copies.tolist() == [[1, 1], [1, 1], [2, 2], [1, 0], [1, 1], [1.25, 1], [1, 1]]
    assert multiplicities(reads, allele_loss=False)[0].tolist() == [1, 2, 2, 1]
