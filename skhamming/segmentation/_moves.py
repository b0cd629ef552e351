"""A chain's state, and the compiled moves as Python calls them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skhamming._kernels.chain.direct_assignment import Franchise
from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.segmentation.gibbs import Gibbs
from skhamming._sequence.hdp import SMALLEST_PROBABILITY, Transitions
from skhamming._sequence.messages import Scratch
from skhamming._sequence.segments import Segments
from skhamming.segmentation._compiled import Columns
from skhamming.segmentation._emissions import Parameters
from skhamming.segmentation._families import durations_of, emissions_of, trial_draws
from skhamming.segmentation._model import Setting
from skhamming.segmentation._problem import Problem

# A state out of use sits out a sweep unless its chance of being entered, times the number of
# steps, is above about 1 / this.
_REACH = 10.0


@dataclass(frozen=True, eq=False)
class State:
    """A path by row, and the parameters of every state. Those of one out of use may be stale."""

    path: np.ndarray
    transitions: Transitions
    emissions: Parameters
    durations: Parameters
    log_likelihood: float = -np.inf  # of the readings given the path, tempered
    log_evidence: float = -np.inf  # with the path summed out, after a blocked draw

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows in each state."""
        return np.bincount(self.path, minlength=len(self.transitions.weights))


class Moves(Gibbs):
    """One chain's compiled state, with the moves that need Python."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.scratch: Scratch = {}
        emissions, durations = trial_draws(problem)
        self.blank = problem.transitions.guess(), emissions, durations
        self.emitted, self.timed = Columns.of(emissions), Columns.of(durations)
        families = emissions_of(problem, self.emitted, rng), durations_of(problem, self.timed, rng)
        self.calls_python = any(hasattr(family, "draw_in_python") for family in families)
        super().__init__(problem, *families, _REACH, rng)

    def load(self, state: State) -> None:
        """Put the chain in a state."""
        draw, arrays = state.transitions, self.arrays
        arrays["path"][:], arrays["weights"][:] = state.path, draw.weights
        arrays["rows"][:-1], arrays["rows"][-1] = draw.matrix, draw.initial
        self.emitted.write(state.emissions, self.emissions.table)
        if self.durations is not None:
            self.timed.write(state.durations, self.durations.table)
        scales = draw.concentration, draw.top_concentration, draw.stickiness
        self.resume(*scales, state.log_likelihood, state.log_evidence)

    def dump(self) -> State:
        """Return a copy of the chain's state."""
        concentration, top, stickiness, *logs = self.scalars
        weights, rows = self.arrays["weights"].copy(), self.arrays["rows"].copy()
        return State(
            self.arrays["path"].astype(STATE_DTYPE),
            Transitions(weights, concentration, top, stickiness, rows[-1], rows[:-1]),
            self.emitted.read(self.emissions.table),
            {} if self.durations is None else self.timed.read(self.durations.table),
            *logs,
        )

    def begin(self, path: np.ndarray) -> None:
        """Start from a path, with new parameters to suit it."""
        self.load(State(path, *self.blank))
        self.draw_parameters(True)

    def sweep_among(self, states: np.ndarray | None = None) -> None:
        """Draw the parameters, and then the path over these states, or those in use."""
        self.draw_parameters(False, states)
        self.redraw_path()

    def draw_tabled_path(self, logs: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, float]:
        """Draw the blocks' places in `among`, and return them with their log evidence."""
        problem, state = self.problem, self.dump()
        chain = state.transitions.initial, state.transitions.matrix
        setting = Setting(*chain, {}, state.durations, problem.endless).restrict(among)
        return problem.blocks.chain(problem.model, setting).draw_path(logs, self.rng, self.scratch)

    def assign_directly(self) -> None:
        """Draw the parameters, and then each block's label in turn, with the rows summed out."""
        problem, blocks = self.problem, self.problem.blocks
        self.draw_parameters(False, np.arange(problem.transitions.n_states))
        state, (logs, offset) = self.dump(), self.scores()
        old, segments = state.transitions, Segments.of_path(state.path, blocks.bounds)
        counts = segments.count_transitions(len(old.weights), stays=self.durations is None)
        path = blocks.firsts(state.path).copy()
        concentrations = old.concentration, old.top_concentration, old.stickiness
        tables = problem.model.tables(state.durations, blocks.longest)
        edges = np.arange(len(path) + 1) if blocks.edges is None else blocks.edges
        franchise = Franchise(counts, old.weights, *concentrations, problem.max_states, *tables)
        franchise.sweep(logs, edges, blocks.first_blocks, path, self.rng)
        old.weights.clip(SMALLEST_PROBABILITY, out=old.weights)
        total = offset + np.take_along_axis(logs, path[:, None], axis=1).sum()
        self.load(replace(state, path=blocks.spread(path), log_likelihood=total))
