"""Starting parameters. Unknown levels have many modes, so a search picks among them."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from skhamming._kernels.hmm.tables import Tables
from skhamming._kernels.hmm.updates import Updater
from skhamming._sequence.changepoints import step_noise
from skhamming._sequence.gaps import fill_gaps
from skhamming.factorial._hmm.model import Parameters, Signal
from skhamming.factorial._hmm.plan import Plan
from skhamming.factorial._hmm.prior import Prior
from skhamming.factorial._hmm.start import likely_states, random_states
from skhamming.factorial._hmm.summary import projection

_SEARCH_STEPS = 10_000  # the search uses a window of this length
_FRESH_TRIALS, _TRIALS_PER_SOURCE, _MAX_TRIALS = 3, 8, 48
_TRIAL_SWEEPS, _GROWING_SWEEPS = 4, 60
_N_CANDIDATES, _N_OFFSETS = 100, 12
_NOISY = 0.1  # noise above this share of the spread hides jumps


class LevelSearch:
    """Proposes values for the levels that are not given, and tries each for a few sweeps."""

    def __init__(self, signal: Signal, prior: Prior, plan: Plan, rng: np.random.Generator) -> None:
        self.signal = signal.window(_SEARCH_STEPS, rng) if len(signal.X) > _SEARCH_STEPS else signal
        self.prior, self.plan, self.rng = prior, plan, rng
        self.updater = Updater(prior)
        self.unknown = np.flatnonzero(prior.has_no_levels)
        self.X = fill_gaps(self.signal.X)
        self.noise = step_noise(self.signal.X)
        self.low = np.median(self.X[np.argsort(projection(self.X))[: 1 + len(self.X) // 200]], 0)

    def fresh(self) -> Parameters:
        """Start from what is given, with unknown levels at the sizes of common jumps."""
        prior, parameters = self.prior, self.prior.centre
        quiet = np.maximum(self.noise**2, 200 * prior.noise_scale)
        variances = np.where(prior.learns_variances[:, :, None], quiet, parameters.variances)
        parameters = replace(parameters, variances=variances)
        if prior.learns_noise:
            noise = np.maximum(quiet, 1.01 * prior.least_noise_variance)
            parameters = replace(parameters, noise_variance=noise)
        return self._with_levels(parameters, self._seeded(parameters, self.unknown))

    def run(self) -> Parameters:
        """Return the best of some fresh starts, and of changes to the best so far."""
        n_changes = min(_TRIALS_PER_SOURCE * len(self.unknown), _MAX_TRIALS)
        trials = [self._settle(self.fresh()) for _ in range(_FRESH_TRIALS)]
        # Where noise hides the jumps, levels that grow slowly from random states do better.
        for _ in range(_FRESH_TRIALS if np.any(self.noise > _NOISY * self.X.std(axis=0)) else 0):
            parameters = self.fresh()
            states = random_states(self.signal, parameters, self.rng)
            trials.append(self._sweep(parameters, states, _GROWING_SWEEPS))
        score, best = max(trials, key=lambda trial: trial[0])
        for source in np.resize(self.unknown, n_changes).tolist():
            trial = self._settle(self._changed(best, source))
            if trial[0] > score:
                score, best = trial
        return best

    def _settle(self, parameters: Parameters) -> tuple[float, Parameters]:
        states = likely_states(self.signal, parameters, self.plan, self.rng, effort=0.1)
        return self._sweep(parameters, states, _TRIAL_SWEEPS)

    def _sweep(
        self, parameters: Parameters, states: np.ndarray, n_sweeps: int
    ) -> tuple[float, Parameters]:
        for sweep in range(n_sweeps):
            for move in self.plan.slices(self.signal, states, self.rng) if sweep else ():
                move.update(self.signal, parameters, states, self.rng)
            path, tables = parameters.path(self.signal, states), Tables(parameters)
            self.updater.update(tables, path, self.rng)
            parameters = Parameters(**tables.arrays)
        return path.log_joint(tables), parameters

    def _changed(self, parameters: Parameters, source: int) -> Parameters:
        """Seed one source anew, or add or subtract another: a mode often mixes up two."""
        if self.rng.random() < 0.5:
            levels = self._seeded(parameters, np.array([source]))
        else:
            levels = parameters.levels.copy()
            other = self._random_level(parameters, source) * self.rng.choice([-1, 1])
            levels[source, self.rng.integers(parameters.n_states[source])] += other
            levels[source, : parameters.n_states[source]] -= levels[source, 0].copy()
        return self._with_levels(parameters, levels)

    def _random_level(self, parameters: Parameters, excluded: int) -> np.ndarray:
        steps = parameters.levels - parameters.levels[:, :1]
        allowed = parameters.valid & steps.any(axis=2)
        allowed[excluded] = False
        return self.rng.choice(steps[allowed]) if allowed.any() else steps[0, 0]

    def _with_levels(self, parameters: Parameters, levels: np.ndarray) -> Parameters:
        """Set the levels, and the offset that fits the readings best beside them."""
        if self.prior.positive:
            levels = np.where(self.prior.level_std > 0, np.abs(levels), levels)
        parameters = replace(parameters, levels=levels)
        if self.prior.offset_std.any():
            parameters = replace(parameters, offset=self._offset(parameters))
        return parameters

    def _offset(self, parameters: Parameters) -> np.ndarray:
        """Take a low reading for each of the lowest sums of levels, and keep what fits best."""
        levels = parameters.levels
        lowest = np.where(parameters.valid, projection(levels), np.inf).argmin(axis=1)
        states = self.rng.integers(parameters.n_states, size=(2 * _N_CANDIDATES, len(levels)))
        is_lowest = self.rng.random(states.shape) < np.linspace(1, 0, len(states))[:, None]
        states = np.where(is_lowest, lowest, states)
        sums = levels[np.arange(len(levels)), states].sum(axis=1)
        sums = sums[np.unique(projection(sums), return_index=True)[1]]  # in rising order
        offsets = self.low - sums[:_N_OFFSETS]
        readings = self.rng.choice(self.X, _N_CANDIDATES)
        distances = cdist(np.concatenate(readings - offsets[:, None]), sums).min(axis=1)
        return offsets[np.sqrt(distances).reshape(len(offsets), -1).sum(axis=1).argmin()]

    def _seeded(self, parameters: Parameters, sources: np.ndarray) -> np.ndarray:
        """Give these sources the sizes of common jumps, which no other level explains."""
        sizes = self._jump_sizes()
        if not self.prior.offset_std.any() and projection(self.X - parameters.offset).mean() < 0:
            sizes = -sizes
        reach = 2 * np.linalg.norm(self.noise) + 0.03 * np.linalg.norm(sizes, axis=1)
        support = np.sum(cdist(sizes, sizes) <= reach, axis=1) ** 2
        levels = parameters.levels.copy()
        levels[sources] = 0
        for source in sources:
            for state in range(1, parameters.n_states[source]):
                known = levels[parameters.valid]
                explained = (cdist(np.r_[known, -known], sizes) <= reach).any(axis=0)
                weights = np.where(explained, 0.01, support)
                levels[source, state] = self.rng.choice(sizes, p=weights / weights.sum())
        return levels

    def _jump_sizes(self) -> np.ndarray:
        """Return some jumps, turned upward. The largest steps stand in if noise hides the jumps."""
        differences = np.diff(self.X, axis=0, prepend=self.X[:1])
        steps = self.signal.jumps
        if len(steps) <= 3 * len(self.unknown):
            steps = np.argsort(-np.linalg.norm(differences, axis=1))[: 10 + len(self.X) // 50]
        sizes = differences[self.rng.choice(steps, _N_CANDIDATES)]
        return sizes * np.where(projection(sizes) < 0, -1, 1)[:, None]
