"""Which moves make up a sweep. No choice depends on the states, so kept sweeps are exact."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from skhamming._kernels.ball import ball_size
from skhamming._kernels.hmm.ffbs import fits_in_memory, segment_length
from skhamming._mcmc.radius import check_ball_size, draw_radius
from skhamming.factorial._hmm.model import Signal
from skhamming.factorial._hmm.moves import Slice, tied_ball, tied_subset, untied_ball

MAX_JOINT_STATES = 2**20
MAX_BALL_SIZE = 2**17

# For sampler="auto". Work is in joint states of exact FF-BS per step.
_SWEEP_WORK = 100  # what one kind of move may cost in an average sweep
_ALWAYS_EXACT = 256  # joint states
_SMALL_PASS = 1_500_000  # joint states times steps that are cheap, however many the states
_AFFORDABLE_STATES = 4096  # an exact pass now and then is affordable at any length,
_AFFORDABLE_PASS = 10**8  # and so is one of this many joint states times steps
_BALL_WORK = 6000  # the dearest ball
_UNTIED_SUBSET, _TIED_SUBSET = 16, 256  # joint states

# The chances that the mixture makes each of its untied moves, and each of its tied ones. In
# warm-up they fall while those moves change next to nothing, as they do in sharp signals.
Effort = tuple[float, ...]
FULL_EFFORT: Effort = (1.0, 1.0)
_LEAST_EFFORT = (0.1, 0.2)
_USEFUL_SHARE = 0.002  # of the steps; a move that changes more restores the full effort
_DECAY = 0.85  # at 0.7, chains on noisy sticky signals eased off before they had settled

_ball_size = lru_cache(maxsize=64)(ball_size)


def adapted(effort: Effort, move: Slice, changed: float) -> Effort:
    """Return the effort after a move in warm-up that changed this share of the steps."""
    kind, new = int(move.balls is not None and move.balls.are_tied), list(effort)
    new[kind] = max(_DECAY * effort[kind], _LEAST_EFFORT[kind]) if changed < _USEFUL_SHARE else 1.0
    return tuple(new)


@dataclass(frozen=True)
class Plan:
    """The estimator's choice of sampler, with its settings."""

    sampler: str
    n_states: tuple[int, ...]
    radii: tuple[int, ...] = (2,)
    vary_radius: str = "sweep"
    distance_penalty: float = 0.0
    block_size: int = 2
    has_dense_balls: bool = False  # whether a ball's step costs about its size squared

    @property
    def n_joint(self) -> int:
        return math.prod(self.n_states)

    def for_other_readings(self) -> "Plan":
        """Return the plan without what belongs to the fitted steps: their own radii."""
        if self.vary_radius != "given":
            return self
        return replace(self, radii=tuple(sorted(set(self.radii))), vary_radius="step")

    def check_size(self, n_steps: int) -> None:
        """Refuse a move that would not fit in memory."""
        if self.sampler == "hamming":
            cure = "Lower radius, or use sampler='auto'."
            width = check_ball_size(self.n_states, max(self.radii), MAX_BALL_SIZE, cure)
        elif self.sampler == "auto":
            width = max(self.n_states)
        else:
            n_sources = self.block_size if self.sampler == "gibbs" else len(self.n_states)
            width = math.prod(sorted(self.n_states)[-n_sources:])
            if width > MAX_JOINT_STATES:
                raise ValueError(
                    f"sampler={self.sampler!r} would update more than {MAX_JOINT_STATES:,} joint "
                    "states at once, which is the limit. Use sampler='auto' or 'hamming', or "
                    "'gibbs' with a smaller block_size."
                )
        segment_length(n_steps, width)

    def affords_exact(self, n_steps: int) -> bool:
        """Whether a few exact passes are affordable."""
        if self.sampler == "exact":
            return True
        affordable = max(_AFFORDABLE_STATES, min(_AFFORDABLE_PASS // n_steps, 2**16))
        return self.n_joint <= affordable and fits_in_memory(n_steps, self.n_joint)

    def is_exact(self, n_steps: int) -> bool:
        """Whether every sweep is one exact pass."""
        cheap = max(_ALWAYS_EXACT, min(_SMALL_PASS // n_steps, _AFFORDABLE_STATES))
        return self.sampler == "exact" or (self.sampler == "auto" and self.n_joint <= cheap)

    def affordable_radius(self, radius: int) -> int:
        """Return the largest radius up to this one whose ball is affordable, or 1."""
        radius = min(radius, _BALL_WORK.bit_length())
        while radius > 1 and self._ball_work(_ball_size(self.n_states, radius)) > _BALL_WORK:
            radius -= 1
        return radius

    def _ball_work(self, size: int) -> int:
        return size * (2 + size // 2 * self.has_dense_balls)

    def slices(
        self,
        signal: Signal,
        states: np.ndarray,
        rng: np.random.Generator,
        effort: Effort = FULL_EFFORT,
    ) -> Iterator[Slice]:
        """Yield a sweep's slices. Each is drawn around `states` as the last move left them."""
        n_sources, sizes = len(self.n_states), np.array(self.n_states)
        if self.is_exact(len(states)):
            yield Slice(np.arange(n_sources))
        elif self.sampler == "hamming":
            yield untied_ball(sizes, states, self._radii(signal, rng), self.distance_penalty, rng)
        elif self.sampler == "gibbs":
            size = min(self.block_size, n_sources)
            for block in np.resize(rng.permutation(n_sources), (-(-n_sources // size), size)):
                yield Slice(block)
        else:
            yield from self._mixture(signal, states, rng, effort)

    def _radii(self, signal: Signal, rng: np.random.Generator) -> np.ndarray:
        options = np.minimum(self.radii, len(self.n_states))
        if self.vary_radius == "given":
            return options
        if self.vary_radius == "step":
            return rng.choice(options, len(signal.X))
        if self.vary_radius == "sweep":
            return np.full(len(signal.X), draw_radius(options.tolist(), rng))
        radii = np.full(len(signal.X), options.min())
        radii[signal.jumps] = radii[signal.jumps - 1] = options.max()
        return radii

    def _mixture(
        self, signal: Signal, states: np.ndarray, rng: np.random.Generator, effort: Effort
    ) -> Iterator[Slice]:
        """Yield every kind of move, the dear ones as seldom as keeps their average cost down."""
        n_steps, sizes = len(states), np.array(self.n_states)
        if self.affords_exact(n_steps) and rng.random() * self.n_joint < _SWEEP_WORK:
            yield Slice(np.arange(len(sizes)))
            return
        untied, tied = effort
        share = (len(signal.jumps) + np.count_nonzero(signal.restarts) + 2) / n_steps + 0.01
        # Exact passes already cross between modes, which leaves the balls less to do.
        budget = _SWEEP_WORK / (8 if self.affords_exact(n_steps) else 1)
        radius = self.affordable_radius(draw_radius(self.radii, rng))
        work = self._ball_work(_ball_size(self.n_states, radius))
        if rng.random() < tied * min(budget / (work * share), 1):
            bounds = signal.draw_blocks(rng)
            yield tied_ball(sizes, states, bounds, radius, self.distance_penalty, rng)
        if rng.random() < tied * min(budget / (self._ball_work(_TIED_SUBSET) * share), 1):
            sources = self._by_size(self._subsets(_TIED_SUBSET, rng)[0])
            yield tied_subset(sources, states, signal.draw_blocks(rng))
        if rng.random() < untied * min(budget / 4 / work, 1):
            yield untied_ball(sizes, states, np.full(n_steps, radius), self.distance_penalty, rng)
        subsets = self._subsets(_UNTIED_SUBSET, rng)
        n_drawn = rng.binomial(max(3, len(subsets) // 2), untied)
        yield from (Slice(self._by_size(subset)) for subset in subsets[:n_drawn])

    def _subsets(self, limit: int, rng: np.random.Generator) -> list[list[int]]:
        """Split the sources at random into groups of about `limit` joint states at most."""
        groups: list[list[int]] = [[]]
        joint = 1
        for source in rng.permutation(len(self.n_states)).tolist():
            joint *= self.n_states[source]
            if groups[-1] and joint > limit * (2 if len(groups[-1]) == 1 else 1):
                groups.append([])
                joint = self.n_states[source]
            groups[-1].append(source)
        return groups

    def _by_size(self, group: list[int]) -> np.ndarray:
        """Sort sources, so that groups alike in size share the layout of their ball."""
        return np.array(sorted(group, key=self.n_states.__getitem__))
