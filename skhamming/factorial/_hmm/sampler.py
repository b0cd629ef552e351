"""One chain of the factorial hidden Markov model."""

from dataclasses import dataclass, replace

import numpy as np

from skhamming._kernels.hmm.additive import assign_states
from skhamming._kernels.hmm.exact_ffbs import ExactLattice
from skhamming._kernels.hmm.tables import Path, Tables
from skhamming._kernels.hmm.updates import Updater
from skhamming._mcmc.compact import Runs
from skhamming._mcmc.elementary import accept
from skhamming._mcmc.sampler import Draw, Sampler
from skhamming.factorial._hmm import start
from skhamming.factorial._hmm.joint_update import propose_emissions
from skhamming.factorial._hmm.model import Parameters, Signal
from skhamming.factorial._hmm.moves import Slice
from skhamming.factorial._hmm.plan import FULL_EFFORT, Effort, Plan, adapted
from skhamming.factorial._hmm.prior import Prior
from skhamming.factorial._hmm.search import LevelSearch

DIMS = {
    "states": ("step", "source"),
    "levels": ("source", "state", "feature"),
    "state_noise_std": ("source", "state", "feature"),
    "transitions": ("source", "state", "next_state"),
    "start": ("source", "state"),
    "offset": ("feature",),
    "noise_std": ("feature",),
}


@dataclass(frozen=True, eq=False)
class Problem:
    signal: Signal
    prior: Prior
    plan: Plan
    init: str | np.ndarray
    joint_update: bool


class FactorialSampler(Sampler[Problem]):
    """Alternates moves of the states with updates of the parameters."""

    parameters: Parameters
    states: np.ndarray
    effort: Effort = FULL_EFFORT  # also that of files which hold none

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        super().__init__(problem, rng)
        self.effort = FULL_EFFORT

    def start(self) -> None:
        signal, prior, init = self.problem.signal, self.problem.prior, self.problem.init
        search = LevelSearch(signal, prior, self.problem.plan, self.rng)
        self.parameters = search.fresh()
        if isinstance(init, np.ndarray):
            self.states = init.copy()
        elif init == "random":
            self.states = start.random_states(signal, self.parameters, self.rng)
        else:
            if prior.has_no_levels.any():
                self.parameters = search.run()
            self.states = start.likely_states(signal, self.parameters, search.plan, self.rng)
        self._update_parameters()

    def step(self, warmup: float | None) -> None:
        signal, plan, learner = self.problem.signal, self.problem.plan, self._learner
        if learner.is_exact:
            self.states = self._posterior().sample(self.rng)
        else:
            for move in plan.slices(signal, self.states, self.rng, self.effort):
                if learner.updates_jointly:
                    changed = self._update_jointly(move)
                else:
                    changed = move.update(signal, self.parameters, self.states, self.rng)
                if warmup is not None:
                    self.effort = adapted(self.effort, move, changed)
        self._update_parameters()

    def record(self, keep_large: bool) -> Draw:
        draw, tables = self._learner.to_draw(self.parameters), self._tables()
        draw["log_joint"] = self._path().log_joint(tables) + self._learner.updater.log_prior(tables)
        if keep_large:
            draw["states"] = Runs.encode(self.states)
        return draw

    @property
    def _learner(self) -> "_Learner":
        if "learner" not in self.scratch:
            self.scratch["learner"] = _Learner(self.problem)
        return self.scratch["learner"]

    def _path(self) -> Path:
        return self.parameters.path(self.problem.signal, self.states)

    def _tables(self) -> Tables:
        if self.scratch.get("parameters") is not self.parameters:
            self.scratch.update(parameters=self.parameters, tables=Tables(self.parameters))
        return self.scratch["tables"]

    def _posterior(self) -> ExactLattice:
        """Return the chain's one lattice, which is filtered just once if nothing is learned."""
        if "lattice" not in self.scratch:
            self.scratch["lattice"] = self.parameters.posterior(self.problem.signal)
            if not self._learner.learns_anything:  # settle on logs or not, whatever is drawn later
                self.scratch["lattice"].log_likelihood()
        elif self._learner.learns_anything:
            self.scratch["lattice"].load(self._tables())
        return self.scratch["lattice"]

    def _update_parameters(self) -> None:
        if self._learner.learns_anything:
            tables = Tables(self.parameters)
            self._learner.updater.update(tables, self._path(), self.rng)
            self.parameters = Parameters(**tables.arrays)
            self.scratch.update(parameters=self.parameters, tables=tables)

    def _update_jointly(self, move: Slice) -> float:
        """Make a Metropolis step with the slice's states summed out, and then do ``move.update``.

        Both sums are over the same slice, which does not depend on the parameters.
        """
        signal, log_prior = self.problem.signal, self._learner.updater.log_prior
        lattice = move.lattice(signal, self.parameters, self.states)
        proposal = propose_emissions(self.parameters, self.problem.prior, len(signal.X), self.rng)
        log_ratio = log_prior(Tables(proposal)) - log_prior(self._tables())
        if log_ratio > -np.inf:
            proposed = move.lattice(signal, proposal, self.states)
            log_ratio += proposed.log_likelihood() - lattice.log_likelihood()
            if accept(log_ratio, self.rng):
                self.parameters, lattice = proposal, proposed
        return assign_states(self.states, move.sources, lattice.sample(self.rng))


class _Learner:
    """What every sweep would otherwise work out from the prior again."""

    def __init__(self, problem: Problem) -> None:
        prior = problem.prior
        self.updater, self.learns_anything = Updater(prior), prior.learns_anything
        self.updates_jointly = problem.joint_update and (prior.learns_levels or prior.learns_noise)
        self.is_exact = problem.plan.is_exact(len(problem.signal.X)) and not self.updates_jointly
        self.keeps_variances = prior.learns_variances.any()
        valid = np.where(prior.centre.valid, 1, np.nan)
        self.padding = {"levels": valid[:, :, None]}
        if prior.learns_transitions:
            self.padding["transitions"] = valid[:, :, None] * valid[:, None, :]
        if prior.learns_transitions or prior.learns_start.any():
            self.padding["start"] = valid

    def to_draw(self, parameters: Parameters) -> Draw:
        """Return a Posterior's variables, padded with NaN. Large fixed tables are left out."""
        draw = {name: getattr(parameters, name) * valid for name, valid in self.padding.items()}
        draw["offset"] = parameters.offset.copy()
        draw["noise_std"] = np.sqrt(parameters.noise_variance)
        if self.keeps_variances:
            draw["state_noise_std"] = np.sqrt(parameters.variances) * self.padding["levels"]
        return draw


def from_draw(draw: Draw, fixed: Parameters) -> Parameters:
    """Undo `to_draw`."""
    names = ["levels", "transitions", "start"]
    tables = {name: draw[name] for name in names if name in draw}
    if "state_noise_std" in draw:
        tables["variances"] = draw["state_noise_std"] ** 2
    for name, table in tables.items():
        tables[name] = np.ascontiguousarray(np.where(np.isnan(table), getattr(fixed, name), table))
    return replace(fixed, offset=draw["offset"], noise_variance=draw["noise_std"] ** 2, **tables)
