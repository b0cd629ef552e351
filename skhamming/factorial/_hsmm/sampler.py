"""One chain of the factorial hidden semi-Markov model."""

from dataclasses import dataclass, replace

import numpy as np

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.hsmm.dynamics import Dynamics
from skhamming._kernels.hsmm.sweeps import Sweeps
from skhamming._mcmc.compact import Runs
from skhamming._mcmc.sampler import Draw, Sampler
from skhamming._sequence.hdp import CONCENTRATION_PRIOR, TOP_CONCENTRATION_PRIOR
from skhamming._sequence.validation import Sequences
from skhamming.factorial._hsmm import scales, start
from skhamming.factorial._hsmm.constant import Constant
from skhamming.factorial._hsmm.drift import Drift
from skhamming.factorial._hsmm.model import Parameters, Priors

CONCENTRATION = 4.0
N_SCOUTS, SCOUT_SWEEPS = 4, 12
MANY_SOURCES = 8  # from here on, a beam search competes for the start under drift too
_GAMMA_PRIORS = np.array([CONCENTRATION_PRIOR, TOP_CONCENTRATION_PRIOR])


@dataclass(frozen=True, eq=False)
class Problem:
    """The data and the priors. With `fitted`, the background's state, only paths are drawn."""

    sequences: Sequences
    background: Drift | Constant
    guide: Drift | Constant  # the background under which a start is sought
    priors: Priors
    rates: np.ndarray  # the chance that each step is offered as a place to switch
    fitted: dict[str, np.ndarray] | None = None
    concentrations: np.ndarray | float = CONCENTRATION  # (source, 2); NaN is learned


class SubsetSampler(Sampler[Problem]):
    """Redraws the paths of random subsets of sources, and then the parameters.

    The compiled `sweeps` change the arrays below in place.
    """

    states: np.ndarray  # (n_sources, n_steps)
    parameters: Parameters
    background: dict[str, np.ndarray]
    state_weights: np.ndarray  # (source, state), and (source, 2), of the process behind the jumps
    concentrations: np.ndarray

    @property
    def sweeps(self) -> Sweeps:
        """The moves of this chain."""
        if "sweeps" not in self.scratch:
            problem, priors = self.problem, self.problem.priors
            learned = np.isnan(np.broadcast_to(problem.concentrations, self.concentrations.shape))
            dynamics = Dynamics(
                self.states,
                problem.sequences.bounds,
                priors,
                self.parameters,
                self.state_weights,
                self.concentrations,
                learned[:, :, None] * _GAMMA_PRIORS,
            )
            evidence = problem.background.evidence(
                self.states, self.parameters.levels, priors, self.background
            )
            self.scratch["sweeps"] = Sweeps(evidence, dynamics, problem.rates, not problem.fitted)
        return self.scratch["sweeps"]

    def start(self) -> None:
        """Take the best of a few searches, since levels and paths hold each other in place."""
        problem, priors = self.problem, self.problem.priors
        searches = [type(self).scout] * (N_SCOUTS if priors.level_std.any() else 1)
        fewest = MANY_SOURCES if isinstance(problem.background, Drift) else 3
        if (priors.n_states > 1).sum() >= fewest and problem.rates.all():
            searches.append(type(self).search)
        if len(searches) == 1:
            self.scout(SCOUT_SWEEPS if problem.guide is not problem.background else 0)
            return
        found = (search(type(self)(problem, self.rng), SCOUT_SWEEPS) for search in searches)
        vars(self).update(max(found, key=lambda each: each.sweeps.summarise()[0]).__getstate__())

    def scout(self, n_sweeps: int) -> "SubsetSampler":
        """Guess the levels, draw as many paths jointly as is cheap, and sweep.

        This sees a drifting background, in which a wrong switch does no harm far away.
        """
        problem, priors = self.problem, self.problem.priors
        if problem.guide is not problem.background:
            self.problem = replace(problem, background=problem.guide, fitted=None)
        self.begin(np.zeros((len(priors.n_states), len(problem.rates)), dtype=STATE_DTYPE))
        if priors.level_std.any():
            rises = scales.large_steps(problem.sequences.X, problem.background.unit)
            self.parameters.levels = start.guess_levels(priors, rises, self.rng)
        self.sweeps.draw_first_paths(self.rng)
        self.warm_up(np.zeros(n_sweeps))
        if self.problem is not problem:
            self.problem = problem
            self._reset_background()
            self._settle(n_sweeps // 4)
        return self

    def search(self, n_sweeps: int) -> "SubsetSampler":
        """Find all paths by a beam search, and sweep."""
        self.begin(start.search_paths(self.problem.sequences, self.problem.priors, self.rng))
        self._settle(n_sweeps // 4)
        return self

    def begin(self, states: np.ndarray) -> None:
        """Take these paths, with the parameters at the centre of their priors."""
        priors = self.problem.priors
        self.states, self.parameters = states, priors.centre()
        self.state_weights = np.ones(priors.start.shape) / priors.n_states[:, None]
        given = np.full((len(states), 2), self.problem.concentrations)
        self.concentrations = np.where(np.isnan(given), np.divide(*_GAMMA_PRIORS.T), given)
        self._reset_background()

    def warm_up(self, progress: np.ndarray) -> None:
        self.sweeps.run(progress, self.rng)

    def step(self, warmup: float | None) -> None:
        self.warm_up(np.array([1.0 if warmup is None else warmup]))

    def record(self, keep_large: bool) -> Draw:
        draw: Draw = {name: values.copy() for name, values in self._learned().items()}
        log_joint, draw["occupancy"] = self.sweeps.summarise()
        draw["log_joint"] = log_joint - self.problem.background.log_jacobian
        if keep_large:
            draw["states"] = Runs.encode(self.states.T)
        return draw

    def _learned(self) -> dict[str, np.ndarray]:
        """Return the arrays that belong in a draw."""
        if "learned" not in self.scratch:
            priors = self.problem.priors
            names = {
                "levels": True,
                "durations": priors.duration_spread.any(),
                "shapes": not priors.shapes.all(),
                "jumps": priors.learns_jumps.any(),
            }
            arrays = {name: getattr(self.parameters, name) for name in names if names[name]}
            if np.isnan(self.problem.concentrations).any():
                arrays["concentration"], arrays["top_concentration"] = self.concentrations.T
            self.scratch["learned"] = arrays | self.background
        return self.scratch["learned"]

    def _reset_background(self) -> None:
        first = self.problem.fitted or self.problem.background.first_state()
        self.background = {name: np.array(values, float) for name, values in first.items()}
        self.scratch.clear()

    def _settle(self, n_sweeps: int) -> None:
        """Fit the parameters to good paths first, lest a poor guess at the noise undo those."""
        for _ in range(n_sweeps):
            self.sweeps.update_parameters(self.rng)
        self.warm_up(np.zeros(n_sweeps))
