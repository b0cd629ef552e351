"""Each sampler recovers its prior when sweeps alternate with redrawing the data."""

from dataclasses import replace
from functools import cache
from itertools import count, islice
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from skhamming._kernels.chain.direct_assignment import Franchise
from skhamming._kernels.segmentation.split_merge import SplitMerge
from skhamming._sequence import hdp
from skhamming._sequence.hdp import TransitionPrior
from skhamming._sequence.messages import quiet_log
from skhamming._sequence.segments import Segments
from skhamming.segmentation import (
    GaussianEmission,
    NegativeBinomialDuration,
    PoissonDuration,
    _families,
    _moves,
    _sampler,
)
from skhamming.segmentation._model import Model
from skhamming.segmentation._problem import Blocks, Problem
from skhamming.segmentation._sampler import SegmentationSampler
from tests.proofs import ProofError, assert_recovers_prior

BOUNDS = np.array([0, 5, 8])
EDGES = np.array([0, 2, 3, 5, 6, 8])
NAMES = ["states", "switches", "return", "same start", "first length", "mean", "mean squared"]
NAMES += ["duration", "weight", "concentration", "top concentration", "stickiness"]
DURATIONS = {
    "phases": NegativeBinomialDuration(max_shape=3, prior_successes=3, prior_failures=3),
    "poisson": PoissonDuration(prior_mean=1.5, prior_shape=2),
    "markov": None,
}
# Durations, weights, and what else restricts the paths.
MODELS = {
    "weak limit": ("phases", "weak_limit", None),
    "weak limit, poisson": ("poisson", "weak_limit", None),
    "weak limit, changepoints": ("phases", "weak_limit", "blocks"),
    "finite, max_duration": ("poisson", "uniform", "short"),
    "direct": ("phases", "infinite", None),
    "direct, changepoints": ("poisson", "infinite", "blocks"),
    "sticky weak limit": ("markov", "weak_limit", None),
    "sticky direct": ("markov", "infinite", None),
    "plain weak limit": ("markov", "weak_limit", "plain"),
    "forbidden": ("phases", "weak_limit", "forbidden"),
    "sticky forbidden": ("markov", "weak_limit", "forbidden"),
}
COMPILED = ["weak limit", "sticky weak limit", "plain weak limit", "forbidden", "sticky forbidden"]
QUICK_LENGTHS = {name: 1500 for name in MODELS if MODELS[name][0] == "poisson"} | {"direct": 4000}
SLOW_LENGTHS = dict.fromkeys(COMPILED, 25_000) | {"direct": 45_000}  # enough to show 15%
MAX_STATES, NOISE = 3, 2
FORBIDDEN = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0]], dtype=bool)  # the last state never ends


@pytest.fixture(autouse=True)
def _tiny_priors(monkeypatch):
    """Let paths of a few steps switch often, and let likely states sit out sweeps too."""
    monkeypatch.setattr(hdp, "STICKINESS_PRIOR", (2.0, 1.0))
    monkeypatch.setattr(hdp, "TOP_CONCENTRATION_PRIOR", (2.0, 1.0))
    monkeypatch.setattr(_moves, "_REACH", 0.1)
    monkeypatch.setattr(_sampler, "_PYTHON_COST", 2)


def make_problem(name):
    duration, weights, variant = MODELS[name]
    X = np.zeros((BOUNDS[-1], 1))
    emission = GaussianEmission(noise_std=NOISE, prior_mean=0, prior_mean_std=1).adapt(X)
    model = Model(emission, DURATIONS[duration], 3 if variant == "short" else None)
    stickiness = None if duration == "markov" and variant != "plain" else 0.0
    n_slots = MAX_STATES + (weights == "infinite")
    prior = TransitionPrior(n_slots, duration != "markov", None, None, stickiness, weights)
    if weights == "uniform":
        prior = replace(prior, top_concentration=1.0)
    if variant == "forbidden":
        prior = replace(prior, forbidden=FORBIDDEN)
    blocks = Blocks(BOUNDS, EDGES if variant == "blocks" else None)
    return Problem(X, blocks, model, prior, MAX_STATES, search=False)


def describe(paths, means, durations, weights, concentrations):
    """Return statistics that do not depend on the labels; each argument has a row per draw."""

    def first(values):
        return values[np.arange(len(paths)), paths[:, 0]]

    n_states = 1 + (np.diff(np.sort(paths), axis=1) > 0).sum(axis=1)
    switches = (np.diff(paths[:, :5]) != 0).sum(axis=1)
    lasting = (paths[:, :5] == paths[:, :1]).cumprod(axis=1).sum(axis=1)
    columns = [n_states, switches, paths[:, 0] == paths[:, 4], paths[:, 0] == paths[:, 5], lasting]
    columns += [first(means), first(means) ** 2, first(durations), first(weights)]
    return np.column_stack([*columns, concentrations])


@cache
def prior_statistics(name, n):
    """Draw from the model's definition, with transition rows as urns. Restrictions reject."""
    duration, kind, variant = MODELS[name]
    rng, rows = np.random.default_rng(1), np.arange(n)
    alpha, gamma = rng.gamma(2, 2, n), rng.gamma(2, 1, n)
    kappa = rng.gamma(2, 1, n) * (duration == "markov" and variant != "plain")
    if kind == "infinite":
        sticks = rng.beta(1, gamma[:, None], (n, 40)).clip(max=1 - 1e-15)
        weights = sticks * np.cumprod(1 - sticks, axis=1) / (1 - sticks)
    elif kind == "uniform":
        weights, gamma = np.full((n, MAX_STATES), 1 / MAX_STATES), np.ones(n)
    else:
        logs = stats.loggamma.rvs(
            gamma[:, None] / MAX_STATES, size=(n, MAX_STATES), random_state=rng
        )
        weights = np.exp((logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)).clip(-600))
    shapes = rng.integers(1, 4, weights.shape)
    rates = (
        rng.beta(3, 3, weights.shape) if duration == "phases" else rng.gamma(2, 0.75, shapes.shape)
    )
    paths, sources = np.zeros((2, n, BOUNDS[-1]), dtype=int)
    left = np.zeros(n, dtype=int)
    for t in range(BOUNDS[-1]):
        source = np.full(n, -1) if t in BOUNDS else paths[:, t - 1]
        masses = alpha[:, None] * weights
        for earlier in range(t):
            masses[rows, paths[:, earlier]] += sources[:, earlier] == source
        if t not in BOUNDS:
            masses[rows, source] = masses[rows, source] + kappa if duration == "markov" else 0
        ends = left == 0
        if variant == "forbidden" and t not in BOUNDS:
            masses[FORBIDDEN[source]] = 0
            ends &= source != 2
        drawn = (quiet_log(masses) + rng.gumbel(size=masses.shape)).argmax(axis=1)
        jumps = ends | (t in BOUNDS) | (duration == "markov")
        paths[:, t], sources[:, t] = np.where(jumps, drawn, source), np.where(jumps, source, -2)
        if duration == "phases":
            fresh = rng.negative_binomial(shapes[rows, drawn], rates[rows, drawn])
        else:
            fresh = rng.poisson(rates[rows, drawn])
        left = np.where(jumps, fresh, left - 1)
    values = describe(
        paths,
        rng.normal(size=weights.shape),
        rates * (duration != "markov"),
        weights,
        np.column_stack([alpha, gamma, kappa]),
    )
    allowed, stays = values[:, 0] <= MAX_STATES, paths[:, 1:] == paths[:, :-1]
    if variant == "blocks":
        allowed &= stays[:, np.setdiff1d(np.arange(BOUNDS[-1]), EDGES) - 1].all(axis=1)
    if variant == "short":
        allowed &= ~stays[:, :3].all(axis=1) & ~stays[:, 1:4].all(axis=1)
    return values[allowed]


def sweeps(name, wrong=1.0):
    """Yield a sampler after each redrawing of the data, with several sweeps between, if cheap.

    A `wrong` ratio refuses some of the paths that have more states than the last.
    """
    problem, rng = make_problem(name), np.random.default_rng(0)
    sampler = SegmentationSampler(problem, rng)
    sampler.start()
    moves, compiled, _ = sampler._compiled()
    path, sizes, thin = moves.arrays["path"], moves.arrays["sizes"], 10 if name in COMPILED else 1
    for sweep in count(-50):
        moves.load(sampler.state)
        compiled.advance(thin if wrong == 1 else 0)
        for _ in range(0 if wrong == 1 else thin):
            old, n_states = path.copy(), np.count_nonzero(sizes)
            compiled.advance(1)
            if np.count_nonzero(sizes) > n_states and rng.random() * wrong > 1:
                path[:] = old
                moves.resume(*moves.scalars)
        sampler.state = moves.dump()
        means = sampler.state.emissions["means"]
        problem.X[:] = means[path] + NOISE * rng.standard_normal(problem.X.shape)
        if sweep >= 0:
            yield sampler


def prove(name, n_sweeps, wrong=1.0):
    states = [sampler.state for sampler in islice(sweeps(name, wrong), n_sweeps)]
    transitions = [state.transitions for state in states]
    statistics = describe(
        np.array([state.path for state in states]),
        np.array([state.emissions["means"][:, 0] for state in states]),
        np.array([state.durations.get("rates", np.zeros(4)) for state in states]),
        np.array([draw.weights for draw in transitions]),
        np.array([[d.concentration, d.top_concentration, d.stickiness] for d in transitions]),
    )
    assert_recovers_prior(statistics, prior_statistics(name, max(30_000, 3 * n_sweeps)), NAMES)


@pytest.mark.parametrize("name", MODELS)
def test_prior_recovery(name):
    prove(name, QUICK_LENGTHS.get(name, 2500))


@pytest.mark.parametrize("name", ["weak limit", "sticky weak limit", "direct"])
def test_a_wrong_ratio_is_caught(name, monkeypatch):
    monkeypatch.setattr(_sampler, "_SPLIT_MERGE_CHANCE", 0)
    with pytest.raises(ProofError):
        prove(name, QUICK_LENGTHS.get(name, 2500), wrong=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_prior_recovery_at_length(name):
    prove(name, SLOW_LENGTHS.get(name, 10_000))


@pytest.mark.slow
@pytest.mark.parametrize("name", SLOW_LENGTHS)
def test_a_slightly_wrong_ratio_is_caught_at_length(name, monkeypatch):
    monkeypatch.setattr(_sampler, "_SPLIT_MERGE_CHANCE", 0)
    with pytest.raises(ProofError):
        prove(name, SLOW_LENGTHS[name], wrong=1.15)


def test_treating_censored_segments_as_complete_is_caught(monkeypatch):
    resample = _families.resample_censored

    def uncensored(duration, segments, *rest):
        complete = np.zeros_like(segments.censored)
        return resample(duration, Segments(segments.states, segments.lengths, complete), *rest)

    monkeypatch.setattr(_families, "resample_censored", uncensored)
    with pytest.raises(ProofError):
        prove("weak limit, poisson", 1000)


def test_leaving_states_out_by_the_path_is_caught(monkeypatch):
    def uncorrected(moves, *_):
        def advance(n_sweeps):
            for _ in range(n_sweeps):
                taking_part = (moves.arrays["sizes"] > 0) | (moves.rng.random(MAX_STATES) < 0.2)
                moves.sweep_among(np.flatnonzero(taking_part))

        return SimpleNamespace(advance=advance)

    monkeypatch.setattr(_sampler, "Sweeps", uncorrected)
    with pytest.raises(ProofError):
        prove("sticky weak limit", 1000)


@pytest.mark.parametrize("name", ["direct", "sticky direct"])
def test_wrong_counts_in_direct_assignment_are_caught(name, monkeypatch):
    monkeypatch.setattr(_moves, "Franchise", lambda counts, *rest: Franchise(counts + 1, *rest))
    with pytest.raises(ProofError):
        prove(name, 1000)


def prove_split_merge(name, n_probes, wrong, monkeypatch):
    """Probe exact draws with the move: as much probability must flow to splits as to merges.

    The flows are weighted by statistics of the two states, and must balance for each. With the
    ratio of splits multiplied by `wrong`, and that of merges divided, they must not.
    """
    monkeypatch.setattr(_sampler, "_SPLIT_MERGE_CHANCE", 0)
    probes, move = [], None
    for sampler in islice(sweeps(name), n_probes):
        moves = sampler._compiled()[0]
        move = move or SplitMerge(moves)
        log_ratio = move.propose()
        new, old = split_statistics(moves.dump()), split_statistics(sampler.state)
        probes.append([log_ratio, *np.subtract(new, old)])
    logs, changes = np.array(probes)[:, :1], np.array(probes)[:, 1:]
    assert np.exp(logs.clip(max=0)).mean() > 0.05
    assert_recovers_prior(np.exp(logs.clip(max=0)) * changes, np.zeros(changes.shape[1]))
    logs += np.log(wrong) * changes[:, :1]
    with pytest.raises(ProofError):
        assert_recovers_prior(np.exp(logs.clip(max=0)) * changes, np.zeros(changes.shape[1]))


def split_statistics(state):
    own = state.path[0]
    switches, rates = np.count_nonzero(np.diff(state.path)), state.durations.get("rates", [0] * 3)
    parameters = state.emissions["means"][own, 0] ** 2, rates[own], state.transitions.weights[own]
    return [np.count_nonzero(state.sizes), switches, *parameters]


@pytest.mark.parametrize("name", ["weak limit", "sticky weak limit"])
def test_splits_and_merges_balance(name, monkeypatch):
    prove_split_merge(name, 5000, 1.5, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("name", COMPILED)
def test_splits_and_merges_balance_at_length(name, monkeypatch):
    prove_split_merge(name, 120_000, 1.15, monkeypatch)
