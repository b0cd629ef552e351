"""Infer the states of new readings, averaging over the fit's draws of the parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import logsumexp

from skhamming._kernels.common import raise_if_stopped
from skhamming._kernels.hmm.additive import tally_states
from skhamming._kernels.hmm.exact_ffbs import ExactLattice
from skhamming._kernels.hmm.tables import Tables
from skhamming._mcmc.selection import agreeing_chains, evenly_spaced
from skhamming._mcmc.tasks import in_threads
from skhamming.factorial._decoding import kept_sweeps
from skhamming.factorial._hmm import start
from skhamming.factorial._hmm.model import Parameters, Signal
from skhamming.factorial._hmm.moves import Balls, Slice
from skhamming.factorial._hmm.plan import FULL_EFFORT, Plan, adapted

_EXACT_WORK = 3e7  # joint states times steps, over all the parameter draws that are averaged
_THREAD_WORK = 10_000  # joint states times steps in a pass that is worth a thread
# Each decoder's agreeing draws, made once for all its sequences but left out of its pickles.
_POOLS: WeakKeyDictionary["Decoder", list[Tables]] = WeakKeyDictionary()


def _exact_lattice(tables: Tables, X: np.ndarray) -> ExactLattice:
    restarts = np.zeros(len(X), dtype=np.uint8)
    restarts[0] = 1
    return ExactLattice(tables, np.ascontiguousarray(X), restarts)


@dataclass(frozen=True, eq=False)
class Decoder:
    """Decodes one sequence at a time. The new readings do not update the parameters."""

    plan: Plan
    chains: list[list[Parameters]]  # a few draws of each chain; one if nothing was learned
    agreeing: list[int]  # the chains that summaries use, best first
    starts_at_random: bool
    n_warmup: int
    n_draws: int

    def probabilities(
        self, X: np.ndarray, rng: np.random.Generator, n_jobs: int | None = None
    ) -> np.ndarray:
        """Return (n_steps, n_sources, most states)."""
        if self.decodes_exactly(len(X)):
            draws = self._pooled(len(X))
            # Long passes are shared out among threads, in the same parts whatever their number.
            n_parts = 1 if len(X) * self.plan.n_joint < _THREAD_WORK else min(len(draws), 4)
            parts = [draws[first::n_parts] for first in range(n_parts)]
            totals = in_threads(
                lambda part: _exact_lattice(part[0], X).marginals(part), parts, n_jobs
            )
            for part, mean in zip(parts, totals, strict=True):
                mean *= len(part)
        else:
            signal, chains = Signal.of(X), np.resize(self.agreeing, len(self.chains))
            runs = in_threads(
                lambda task: self._tally(signal, self.chains[task[0]], task[1]),
                zip(chains, rng.spawn(len(chains)), strict=True),
                n_jobs,
            )
            kept = agreeing_chains(np.array([log_joint for _, log_joint in runs]))
            totals = [runs[run][0] for run in kept]
        total = totals[0].astype(float, copy=False)
        for other in totals[1:]:
            total += other
        total /= total.sum(axis=2, keepdims=True)
        return total

    def draws(
        self, X: np.ndarray, chain: int, n_draws: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Yield paths, which the next one may overwrite, under one chain's parameters."""
        return (states for _, states in self.joint_draws(X, chain, n_draws, rng))

    def joint_draws(
        self, X: np.ndarray, chain: int, n_draws: int, rng: np.random.Generator
    ) -> Iterator[tuple[Parameters, np.ndarray]]:
        """Yield each path with the parameters behind it."""
        draws = self.chains[chain]
        if not self.decodes_exactly(len(X)):
            yield from self._run(Signal.of(X), draws, n_draws, rng)
            return
        draws = evenly_spaced(draws, min(n_draws, max(1, 2**14 // self.plan.n_joint)))
        for parameters, share in zip(
            draws, np.array_split(range(n_draws), len(draws)), strict=True
        ):
            lattice = _exact_lattice(Tables(parameters), X)
            yield from ((parameters, lattice.sample(rng)) for _ in share)

    def contribution_draws(
        self, X: np.ndarray, n_draws: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Yield the agreeing chains' contributions, each path at the levels behind it."""
        for chain in np.resize(self.agreeing, len(self.chains)):
            for parameters, states in self.joint_draws(X, chain, n_draws, rng):
                yield parameters.levels[np.arange(states.shape[1]), states]

    def log_likelihood(self, X: np.ndarray, rng: np.random.Generator) -> float:
        """Return the log of the mean likelihood, or a lower bound if there are too many states."""
        if self.plan.affords_exact(len(X)):
            logs = [_exact_lattice(draw, X).log_likelihood() for draw in self._pooled(len(X))]
        else:
            signal, chain = Signal.of(X), self.chains[self.agreeing[0]]
            ((_, states),) = self._run(signal, chain, 1, rng)
            radii = np.full(len(X), self.plan.affordable_radius(2))
            around = Slice(np.arange(states.shape[1]), Balls(states, np.arange(len(X) + 1), radii))
            logs = [
                around.lattice(signal, d, states).log_likelihood() for d in evenly_spaced(chain, 4)
            ]
        return float(logsumexp(logs) - np.log(len(logs)))

    def decodes_exactly(self, n_steps: int) -> bool:
        """Say whether a sequence of this length is decoded by exact passes."""
        self.plan.check_size(n_steps)
        return self.plan.sampler in ("auto", "exact") and self.plan.affords_exact(n_steps)

    def n_exact_passes(self, n_steps: int) -> int:
        """Return the number of draws of the parameters that exact decoding averages over."""
        return min(max(int(_EXACT_WORK / n_steps / (self.plan.n_joint + 50)), 1), 32)

    def _pooled(self, n_steps: int) -> list[Tables]:
        """Return as many of the agreeing chains' draws as exact passes can afford."""
        if self not in _POOLS:
            chains = self.agreeing if len(self.chains[0]) > 1 else self.agreeing[:1]
            _POOLS[self] = [Tables(draw) for chain in chains for draw in self.chains[chain]]
        return evenly_spaced(_POOLS[self], self.n_exact_passes(n_steps))

    def _run(
        self, signal: Signal, draws: list[Parameters], n_draws: int, rng: np.random.Generator
    ) -> Iterator[tuple[Parameters, np.ndarray]]:
        """Warm up under the first parameter draw, and then sweep under each in turn."""
        if self.starts_at_random:
            states = start.random_states(signal, draws[0], rng)
        else:
            states = start.likely_states(signal, draws[0], self.plan, rng)
        parameters, effort = draws[0], FULL_EFFORT

        def step(warmup: float | None) -> None:
            nonlocal effort
            raise_if_stopped()  # no single move is long enough to look
            for move in self.plan.slices(signal, states, rng, effort):
                changed = move.update(signal, parameters, states, rng)
                if warmup is not None:
                    effort = adapted(effort, move, changed)

        for draw in kept_sweeps(step, self.n_warmup, n_draws):
            yield parameters, states
            parameters = draws[(draw + 1) * len(draws) // n_draws % len(draws)]

    def _tally(
        self, signal: Signal, draws: list[Parameters], rng: np.random.Generator
    ) -> tuple[np.ndarray, list[float]]:
        """Return how often one run visits each state, and its log densities."""
        counts, log_joint = np.zeros((len(signal.X), *draws[0].start.shape), np.int32), []
        for parameters, states in self._run(signal, draws, self.n_draws, rng):
            tally_states(states, counts)
            log_joint.append(parameters.path(signal, states).log_joint(Tables(parameters)))
        return counts, log_joint
