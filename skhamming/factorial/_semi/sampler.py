"""One chain of the factorial hidden semi-Markov model."""

from dataclasses import dataclass, replace

import numpy as np

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.switches import MAX_SUBSET, redraw_subset
from skhamming._mcmc.compact import Runs
from skhamming._mcmc.sampler import Draw, Sampler
from skhamming._sequence.hdp import Transitions
from skhamming._sequence.segments import Segments
from skhamming.factorial._semi import dynamics
from skhamming.factorial._semi.constant import Constant
from skhamming.factorial._semi.drift import Drift
from skhamming.factorial._semi.model import Parameters, Priors

# Limits on the product of a subset's numbers of phases.
USUAL_SIZE = 300
PAIR_SIZE = 4096
START_SIZE = 700
MARKOV_SHARE = 0.5  # of the warm-up, in which durations are geometric and subsets thus larger
SINGLE_SHARE = 0.3  # of the sweeps, which also update each source alone
N_SCOUTS, SCOUT_SWEEPS = 4, 12


@dataclass(frozen=True, eq=False)
class Problem:
    """The data and the priors. With `fitted`, the background's state, only paths are drawn."""

    bounds: np.ndarray
    background: Drift | Constant
    guide: Drift | Constant  # the background under which a start is sought
    priors: Priors
    rates: np.ndarray  # the chance that each step is offered as a place to switch
    rises: np.ndarray  # the readings' large steps, as guesses at unknown levels
    fitted: dict[str, np.ndarray] | None = None


class SubsetSampler(Sampler[Problem]):
    """Redraws the paths of random subsets of sources, and then the parameters."""

    states: np.ndarray  # (n_sources, n_steps)
    parameters: Parameters
    background: dict[str, np.ndarray]
    processes: list[Transitions | None]

    def start(self) -> None:
        """Take the best of a few short runs, since levels and paths hold each other in place.

        They see a drifting background, in which a wrong switch does no harm far away.
        """
        problem = guided = self.problem
        if problem.guide is not problem.background:
            guided = replace(problem, background=problem.guide, fitted=None)
        learns_levels = problem.priors.level_std.any()
        n_sweeps = SCOUT_SWEEPS if learns_levels or guided is not problem else 0
        scouts = (
            type(self)(guided, self.rng).scout(n_sweeps)
            for _ in range(N_SCOUTS if learns_levels else 1)
        )
        best = max(scouts, key=SubsetSampler.log_joint)
        self.states, self.parameters, self.processes = best.states, best.parameters, best.processes
        self.background = best.background if guided is problem else self._first_background()

    def scout(self, n_sweeps: int) -> "SubsetSampler":
        """Guess the levels, draw as many paths jointly as is cheap, and make some sweeps."""
        priors = self.problem.priors
        self.parameters, self.background = priors.centre(), self._first_background()
        self._guess_levels()
        self.processes = [None] * len(priors.n_states)
        self.states = np.zeros((len(priors.n_states), len(self.problem.rates)), dtype=STATE_DTYPE)
        markov = np.ones_like(priors.shapes)
        self.redraw(self._pack(markov, START_SIZE), markov)
        for _ in range(n_sweeps):
            self.step(0.0)
        return self

    def step(self, warmup: float | None) -> None:
        shapes = self.parameters.shapes
        if warmup is not None and warmup < MARKOV_SHARE:
            shapes = np.ones_like(shapes)
        self.redraw(self._pack(shapes, USUAL_SIZE), shapes)
        # Only updates of single sources let two of them switch at the same step.
        if self.rng.random() < SINGLE_SHARE:
            self.redraw(self._pack(shapes, 0), shapes)
        if self.problem.fitted is None:
            self.update_parameters()

    def record(self, keep_large: bool) -> Draw:
        priors, parameters = self.problem.priors, self.parameters
        learned = {
            "levels": True,
            "durations": priors.duration_spread.any(),
            "shapes": not priors.shapes.all(),
            "jumps": priors.learns_jumps.any(),
        }
        draw: Draw = {name: getattr(parameters, name).copy() for name in learned if learned[name]}
        segments = self._segments()
        steps = np.bincount(segments.states, segments.lengths, parameters.shapes.size)
        draw["occupancy"] = steps.reshape(parameters.shapes.shape) / self.states.shape[1]
        draw["log_joint"] = self.log_joint()
        if keep_large:
            draw["states"] = Runs.encode(self.states.T)
        return draw | self.background

    def log_joint(self) -> float:
        """Return the log density of the readings, paths, levels and durations, up to a constant."""
        priors, parameters = self.problem.priors, self.parameters
        free = priors.level_std > 0
        distances = (parameters.levels - priors.levels)[free] / priors.level_std[free]
        return float(
            self.problem.background.log_likelihood(self.states, parameters.levels, self.background)
            + dynamics.log_paths(self._segments(), priors, parameters)
            + dynamics.log_duration_prior(priors, parameters.durations, parameters.shapes).sum()
            - distances @ distances / 2
        )

    def redraw(self, subsets: list[list[int]], shapes: np.ndarray) -> None:
        """Redraw the paths of each subset in turn."""
        problem, parameters = self.problem, self.parameters
        evidence = problem.background.evidence(parameters.levels, self.background)
        success = dynamics.success_rates(parameters.durations, shapes)
        for subset in subsets:
            redraw_subset(
                evidence,
                self.states,
                subset,
                bounds=problem.bounds,
                rates=problem.rates,
                n_states=problem.priors.n_states,
                shapes=shapes,
                success=success,
                jumps=parameters.jumps,
                start=problem.priors.start,
                rng=self.rng,
            )

    def update_parameters(self) -> None:
        """Draw whatever is not fixed, given the paths."""
        problem, priors, parameters = self.problem, self.problem.priors, self.parameters
        parameters.levels, self.background = problem.background.update(
            self.states, parameters.levels, self.background, priors, self.rng
        )
        segments = self._segments()
        if not priors.shapes.all():
            parameters.shapes = dynamics.draw_shapes(
                segments, priors, parameters.durations, self.rng
            )
        if priors.duration_spread.any():
            parameters.durations = dynamics.draw_durations(segments, priors, parameters, self.rng)
        counts = dynamics.count_jumps(segments, *priors.shapes.shape)
        for source in np.flatnonzero(priors.learns_jumps):
            own = np.s_[source, : priors.n_states[source], : priors.n_states[source]]
            process = dynamics.draw_jumps(counts[own], self.processes[source], self.rng)
            self.processes[source], parameters.jumps[own] = process, process.matrix

    def _first_background(self) -> dict[str, np.ndarray]:
        return self.problem.fitted or self.problem.background.first_state()

    def _segments(self) -> Segments:
        return dynamics.all_segments(
            self.states, self.problem.bounds, self.parameters.shapes.shape[1]
        )

    def _pack(self, shapes: np.ndarray, size: int) -> list[list[int]]:
        """Deal the sources into subsets. The choice never depends on the paths."""
        n_states = self.problem.priors.n_states
        phases = shapes.sum(axis=1) - (shapes.shape[1] - n_states)
        subsets: list[list[int]] = []
        product = np.inf
        for source in self._order():
            product *= phases[source]
            limit = PAIR_SIZE if size and subsets and len(subsets[-1]) == 1 else size
            if product > limit or len(subsets[-1]) == MAX_SUBSET:
                subsets.append([])
                product = phases[source]
            subsets[-1].append(int(source))
        return subsets

    def _order(self) -> np.ndarray:
        """Return the sources that can switch: shuffled, or with like steps side by side."""
        n_states = self.problem.priors.n_states
        order = self.rng.permutation(np.flatnonzero(n_states > 1))
        if self.rng.random() < 0.5:
            return order
        before = self.rng.integers(n_states[order])
        after = (before + self.rng.integers(1, n_states[order])) % n_states[order]
        levels = self.parameters.levels[:, :, 0]
        order = order[np.abs(levels[order, after] - levels[order, before]).argsort()]
        return np.roll(order, self.rng.integers(max(len(order), 1)))

    def _guess_levels(self) -> None:
        """Start each vague level at a step of the readings that its prior finds likely."""
        priors, rises = self.problem.priors, self.problem.rises
        vague = (priors.level_std[:, :, 0] > 0) & (priors.levels[:, :, 0] != 0)
        for source, state in np.argwhere(vague) if len(rises) else ():
            mean, spread = priors.levels[source, state], priors.level_std[source, state]
            guesses = np.where(spread > 0, rises * np.sign(mean[0]), mean)
            distances = (((guesses - mean) / np.where(spread > 0, spread, 1)) ** 2).sum(axis=1)
            pick = (self.rng.gumbel(size=len(rises)) - distances / 2).argmax()
            if distances[pick] < 9 * len(mean):
                self.parameters.levels[source, state] = guesses[pick]
