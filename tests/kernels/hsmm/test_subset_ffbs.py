"""The subset move and its two likelihoods, against enumeration with SciPy's densities."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby, product
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import nbinom, norm

from skhamming._kernels.hsmm import drift, subset_ffbs
from skhamming._kernels.hsmm.drift import N_COMPONENTS, StepEvidence
from skhamming._kernels.hsmm.dynamics import Dynamics
from skhamming._kernels.hsmm.likelihoods import Evidence, LevelEvidence
from skhamming._kernels.hsmm.sweeps import Sweeps
from tests.proofs import ProofError, assert_matches_enumeration

STEP_VARIANCES = np.geomspace(0.3, 4, N_COMPONENTS)


def sweeps_of(evidence, states, bounds, rates, n_states, shapes, success, jumps, start):
    """Return the moves of a model whose dynamics are fixed."""
    durations, none = 1 + shapes * (1 - success) / success, np.zeros((len(states), 2, 2))
    model = SimpleNamespace(
        n_states=np.array(n_states),
        shapes=shapes,
        durations=durations,
        duration_spread=0 * durations,
        jumps=jumps,
        learns_jumps=np.zeros(len(states), dtype=bool),
        start=start,
    )
    dynamics = Dynamics(states, bounds, model, model, 0 * durations, none[:, 0].copy(), none)
    return Sweeps(evidence, dynamics, rates, True)


@dataclass(frozen=True)
class Tiny:
    """A random model. `copies` of its readings are sampled side by side."""

    n_states: tuple[int, ...]
    n_steps: int
    drifts: bool
    seed: int = 0
    copies: int = 1
    learned: float = 0.0  # the weight of the learned factors

    @property
    def tables(self):
        return _tables(self.n_states, self.n_steps, self.seed)

    def sweeps(self, states, rates=0.4, evidence=None, **changes):
        tables = {name: self.tables[name] for name in ("shapes", "success", "jumps", "start")}
        bounds, rates = np.arange(self.copies + 1) * self.n_steps, rates * np.ones(states.shape[1])
        evidence = evidence or self.evidence(states)
        return sweeps_of(evidence, states, bounds, rates, self.n_states, **tables | changes)

    def evidence(self, states, levels=None, weights=None):
        """`levels` are the present ones, and their prior's means and spreads."""
        t = self.tables
        levels = levels or (t["levels"], t["levels"], 0 * t["levels"])

        def tiled(name):
            return np.concatenate([t[name]] * self.copies)

        if not self.drifts:
            return LevelEvidence(
                states,
                *levels,
                readings=tiled("X"),
                variances=t["variances"],
                offset=t["offset"],
                offset_prior=np.zeros((2, 2)),
                noise_std=np.full(2, 0.5),
                noise_prior=np.zeros((2, 2)),
                least_variance=np.full(2, 0.75),
            )
        steps = tiled("X")
        steps[:: self.n_steps] = np.nan
        return StepEvidence(
            states,
            *levels,
            factors=np.ones((len(states), 2)),
            steps=steps,
            contexts=tiled("contexts"),
            variances=STEP_VARIANCES,
            weights=t["weights"] if weights is None else weights,
            weight_prior=1.0,
            switches=t["switches"],
            outlying=0.3,
            outlying_spread=0.8,
            rooms=tiled("rooms"),
            scales=np.full(len(steps), 0.5),
            low_scale=2.0,
            low_power=0.3,
            **{
                name: self.learned * np.hstack([t[name]] * self.copies) if self.learned else None
                for name in ("state_logs", "switch_logs")
            },
        )

    def log_prior(self, source, path):
        t, runs = self.tables, [(state, len(list(run))) for state, run in groupby(path)]
        total = np.log(t["start"][source, path[0]])
        for index, (state, length) in enumerate(runs):
            law = t["shapes"][source, state], t["success"][source, state]
            if index + 1 == len(runs):
                return total + nbinom.logsf(length - 2, *law)
            total += nbinom.logpmf(length - 1, *law)
            total += np.log(t["jumps"][source, state, runs[index + 1][0]])

    def log_likelihood(self, states, levels=None):
        """Score paths shaped (path, source, step)."""
        t, sources = self.tables, np.arange(len(self.n_states))[:, None]
        own = (t["levels"] if levels is None else levels)[sources, states]
        if not self.drifts:
            spread = np.sqrt(1 + t["variances"][sources, states].sum(axis=1))
            return np.nansum(norm.logpdf(t["X"], own.sum(axis=1) + t["offset"], spread), (1, 2))
        excess = own.sum(axis=1)[..., 0] - t["rooms"]
        total = np.where(
            excess > 0, -2 * np.log1p((0.5 * excess) ** 2), -0.3 * np.log1p((2 * excess) ** 2)
        )
        moved = (np.diff(states) != 0)[..., None, None]
        offset, variance = np.moveaxis(
            (t["switches"][sources, states[..., :-1], states[..., 1:]] * moved).sum(axis=1), -1, 0
        )
        sizes, density = np.diff(own, axis=2), 0
        for component, (share, outlying) in product(range(N_COMPONENTS), [(0.7, 0), (0.3, 0.8)]):
            spread = np.sqrt(
                STEP_VARIANCES[component] + variance + outlying**2 * (sizes**2).sum(axis=1)
            )
            each = np.nanprod(norm.pdf(t["X"][1:], sizes.sum(axis=1) + offset, spread), axis=2)
            density += share * t["weights"][t["contexts"][1:], component] * each
        return np.nansum(total, axis=1) + np.log(density).sum(axis=1)

    def log_factors(self, states):
        """Score paths shaped (path, source, step), without their prior."""
        t = self.tables
        held = t["state_logs"][(*np.indices(states.shape[1:]), states)].sum((1, 2), float)
        switched = (t["switch_logs"][:, 1:] * (np.diff(states) != 0)).sum((1, 2), float)
        return self.log_likelihood(states) + self.learned * (held + switched)

    def posterior(self):
        paths = [list(product(range(n), repeat=self.n_steps)) for n in self.n_states]
        priors = [[self.log_prior(k, path) for path in own] for k, own in enumerate(paths)]
        logs = np.sum(list(product(*priors)), axis=1)
        return np.exp(logs + self.log_factors(np.array(list(product(*paths)))))


@cache
def _tables(n_states, n_steps, seed):
    rng, shape = np.random.default_rng(seed), (len(n_states), max(n_states))
    valid = np.arange(shape[1]) < np.array(n_states)[:, None]
    jumps = rng.uniform(0.2, 1, (*shape, shape[1])) * (1 - np.eye(shape[1])) * valid[:, None]
    start = rng.uniform(0.2, 1, shape) * valid
    X, rooms = rng.normal(0, 1.5, (n_steps, 2)), rng.normal(0, 1, n_steps)
    X[n_steps // 2, 1] = rooms[0] = np.nan
    return {
        "X": X,
        "rooms": rooms,
        "levels": rng.normal(0, 1, (*shape, 2)),
        "variances": rng.uniform(0, 2, (*shape, 2)),
        "offset": rng.normal(0, 1, 2),
        "contexts": rng.integers(2, size=n_steps).astype(np.uint8),
        "weights": rng.dirichlet(np.ones(N_COMPONENTS), 2),
        "switches": rng.uniform(0, 0.5, (*shape, shape[1], 2, 2)),
        "shapes": rng.integers(1, 4, shape),
        "success": rng.uniform(0.35, 0.8, shape),
        "jumps": jumps / jumps.sum(axis=2, keepdims=True).clip(1e-9),
        "start": start / start.sum(axis=1, keepdims=True),
        "state_logs": rng.normal(0, 0.7, (shape[0], n_steps, shape[1])).astype(np.float32),
        "switch_logs": rng.normal(0, 0.7, (shape[0], n_steps)).astype(np.float32),
    }


def run(tiny, subsets, rates=lambda states: 0.4, n_sweeps=60, **changes):
    """Return each copy's chain of outcomes, one copy after another."""
    rng, outcomes = np.random.default_rng(1), []
    states = np.zeros((len(tiny.n_states), tiny.n_steps * tiny.copies), dtype=np.int16)
    evidence = tiny.evidence(states)
    for _ in range(n_sweeps + 30):
        for subset in subsets:
            tiny.sweeps(states, rates(states), evidence, **changes).redraw(subset, rng)
        digits = (
            states.reshape(-1, tiny.copies, tiny.n_steps).swapaxes(1, 2).reshape(-1, tiny.copies)
        )
        outcomes.append(np.ravel_multi_index(digits, np.repeat(tiny.n_states, tiny.n_steps)))
    return np.transpose(outcomes[30:])


PAIR, TRIPLE = ((2, 3), 4), ((2, 2, 2), 3)
CASES = {
    "singles": (PAIR, [[0], [1]]),
    "pair": (PAIR, [[0], [1, 0]]),
    "pairs of three": (TRIPLE, [[0, 1], [2, 1], [0]]),
    "triple": (TRIPLE, [[0], [1], [2, 0, 1]]),
}


@pytest.mark.parametrize("drifts", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_matches_enumeration(case, drifts):
    tiny = Tiny(*CASES[case][0], drifts, copies=500)
    assert_matches_enumeration(run(tiny, CASES[case][1]), tiny.posterior())


@pytest.mark.parametrize("case", ["pair", "triple"])
def test_learned_factors_match_enumeration(case):
    tiny = Tiny(*CASES[case][0], True, copies=500, learned=1.0)
    outcomes = run(tiny, CASES[case][1])
    assert_matches_enumeration(outcomes, tiny.posterior())
    with pytest.raises(ProofError):
        assert_matches_enumeration(outcomes, replace(tiny, learned=1.5).posterior())


@pytest.mark.parametrize("drifts", [False, True])
def test_metropolis_makes_up_for_clipping(drifts, monkeypatch):
    monkeypatch.setattr(subset_ffbs, "CLIP", 0.3)
    tiny = Tiny(*PAIR, drifts, copies=500)
    assert_matches_enumeration(run(tiny, [[0], [1, 0]]), tiny.posterior())


@pytest.mark.parametrize("drifts", [False, True])
@pytest.mark.parametrize(
    "error",
    [
        {"shapes": np.ones((2, 3), dtype=np.intp)},
        {"rates": lambda states: np.where(np.diff(states, prepend=0).any(axis=0), 1, 0.4)},
    ],
    ids=["no phases", "rates that look at the path"],
)
def test_enumeration_catches(error, drifts):
    tiny = Tiny(*PAIR, drifts, copies=500)
    with pytest.raises(ProofError):
        assert_matches_enumeration(run(tiny, [[0], [1, 0]], **error), tiny.posterior())


def test_zero_rates_condition_on_the_candidates():
    tiny = Tiny(*PAIR, False, copies=300)
    digits = np.indices(np.repeat(tiny.n_states, 4)).reshape(2, 4, -1)
    allowed = (digits[:, 1] == digits[:, 2]).all(axis=0)
    outcomes = run(tiny, [[0, 1]], lambda states: np.tile([1, 1, 0, 1], 300))
    assert_matches_enumeration(outcomes, tiny.posterior() * allowed)


def test_durations_carry_across_long_blocks():
    n_steps, copies = 330, 400
    rng, states = np.random.default_rng(0), np.zeros((1, n_steps * copies), dtype=np.int16)
    rates, outcomes = np.zeros(n_steps), []
    rates[[5, 120, 130, 300]] = 1
    sweeps = sweeps_of(
        Evidence(states, *np.zeros((3, 1, 2, 1))),
        states,
        bounds=np.arange(copies + 1) * n_steps,
        rates=np.tile(rates, copies),
        n_states=[2],
        shapes=np.array([[12, 1]]),
        success=np.array([[0.08, 1e-12]]),
        jumps=1 - np.eye(2)[None],
        start=np.array([[1.0, 0]]),
    )
    for _ in range(10):
        sweeps.redraw([0], rng)
        outcomes.append((states.reshape(copies, n_steps) == 0).sum(axis=1))
    exact = np.r_[rates * nbinom.pmf(np.arange(n_steps) - 1, 12, 0.08), nbinom.sf(328, 12, 0.08)]
    assert_matches_enumeration(outcomes, exact)


@pytest.mark.parametrize(
    ("drifts", "limit"),
    [
        (False, (subset_ffbs, "MESSAGE_BYTES", 1)),
        (True, (subset_ffbs, "MESSAGE_BYTES", 1)),
        (True, (drift, "MEMO_BYTES", 8)),
        (True, (drift, "MEMO_BYTES", 2000)),
    ],
)
def test_limits_on_memory_do_not_change_the_draws(drifts, limit, monkeypatch):
    tiny = Tiny((2, 2), 20, drifts)
    whole = run(tiny, [[0, 1]], n_sweeps=5)
    monkeypatch.setattr(*limit)
    np.testing.assert_array_equal(run(tiny, [[0, 1]], n_sweeps=5), whole)


@given(
    st.lists(st.integers(2, 4), min_size=1, max_size=4),
    st.integers(1, 300),
    st.booleans(),
    st.integers(0, 1000),
)
def test_log_joint_matches_scipy(n_states, n_steps, drifts, seed):
    tiny = Tiny(tuple(n_states), n_steps, drifts, seed, learned=float(drifts))
    rng = np.random.default_rng(seed)
    states = np.array([rng.integers(n, size=n_steps) for n in n_states], dtype=np.int16)
    states = states[:, np.sort(rng.integers(n_steps // 8 + 1, size=n_steps))].copy()
    total, occupancy = tiny.sweeps(states).summarise()
    exact = tiny.log_factors(states[None])[0] + sum(map(tiny.log_prior, range(4), states))
    assert total == pytest.approx(exact, rel=1e-9, abs=1e-9)
    np.testing.assert_allclose(occupancy[:, 1], (states == 1).mean(axis=1))


@pytest.mark.parametrize(
    ("n_draws", "error"), [(15_000, 1.5), pytest.param(200_000, 1.15, marks=pytest.mark.slow)]
)
def test_level_moves_match_a_grid(n_draws, error):
    tiny, rng = Tiny((2, 3), 8, True), np.random.default_rng(0)
    states = np.array([[0, 1, 1, 0, 0, 1, 1, 1], [2, 1, 0, 0, 1, 1, 2, 1]], dtype=np.int16)
    levels, weights = tiny.tables["levels"].copy(), tiny.tables["weights"].copy()
    levels[1, 1, 0], spreads = 0.5, np.zeros((2, 3, 2))
    spreads[1, 1, 0] = 1.5
    evidence = tiny.evidence(states, (levels, levels.copy(), spreads), weights)
    sweeps, draws = tiny.sweeps(states, evidence=evidence), []
    for _ in range(n_draws):
        sweeps.update_parameters(rng)
        weights[:] = tiny.tables["weights"]
        draws.append(min(int(levels[1, 1, 0] * 2), 14))
    exact = []
    for levels[1, 1, 0] in (np.arange(150) + 0.5) / 20:
        fit = tiny.log_likelihood(states[None], levels)[0]
        exact.append(np.exp(fit) * norm.pdf(levels[1, 1, 0], 0.5, 1.5))
    exact = np.reshape(exact, (15, 10)).sum(axis=1)
    assert_matches_enumeration(draws, exact)
    with pytest.raises(ProofError):
        assert_matches_enumeration(draws, exact * np.where(np.arange(15) < 1, error, 1))


def test_bad_arguments_are_refused():
    tiny = Tiny(*PAIR, False)
    with pytest.raises(ValueError, match="different sources"):
        run(tiny, [[0, 0]])
    with pytest.raises(ValueError, match="shapes must be"):
        run(tiny, [[0]], shapes=np.full((2, 3), 101))
    with pytest.raises(ValueError, match="n_sources, n_steps"):
        replace(tiny, copies=2).evidence(np.zeros((2, 4), dtype=np.int16))
