"""The start, and the warm-up's search for the number of states.

Gibbs sweeps take very long to merge two states that share a job, or to split one that has two.
So the early warm-up proposes such changes, and keeps those that raise a penalised likelihood.
None of this is a valid MCMC move, and none of it runs once draws are kept.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.stats import rankdata

from skhamming._kernels.segmentation.clusters import cluster, group_moments, standardize
from skhamming._sequence.messages import ImpossibleDataError
from skhamming._sequence.segments import Segments
from skhamming.segmentation._counts import CategoricalEmission
from skhamming.segmentation._moves import Moves, State
from skhamming.segmentation._problem import Problem
from skhamming.segmentation._topology import place_states, unroll

_WINDOWS = (1, 4, 16, 64)  # numbers of rows that a start clusters as one
_FIRST_STATES = 10
_SPLITS = ("segments", "windows", "time", "lengths", "neighbours", "rows")
_MAX_SPLITS = 24  # of the largest states
_FREE_ATTEMPTS = 40
_MAX_PRODUCTS = 32


class Search:
    """Proposes paths to one chain, and judges them. It holds no state of its own."""

    def __init__(self, moves: Moves) -> None:
        self.moves, self.problem, self.rng = moves, moves.problem, moves.rng

    def start(self) -> State:
        """Return the best of a few clusterings, or without a search, random segments."""
        n_rows, most = len(self.problem.X), self.problem.max_states
        if not self.problem.search:
            labels = self.rng.integers(min(most, _FIRST_STATES), size=n_rows // 10 + 1)
            return self.settle(labels.repeat(10)[:n_rows], 1)
        # Whole windows hide a state's noise and its mixture's components; single rows, nothing.
        windows = [window for window in _WINDOWS if window == 1 or 20 * window <= n_rows]
        n_states = min(most, _FIRST_STATES, 1 + n_rows // 10)
        rows = np.arange(n_rows)
        starts = [self._cluster(rows, rows // window, n_states) for window in windows]
        if (forbidden := self.problem.transitions.forbidden) is not None:
            starts += self._constrained_starts(forbidden)
        return max((self.settle(path, 3) for path in starts), key=self._score)

    def _constrained_starts(self, forbidden: np.ndarray) -> list[np.ndarray]:
        """Return paths that suit forbidden transitions: a free fit, unrolled, and equal parts."""
        prior = replace(self.problem.transitions, forbidden=None)
        free = Search(Moves(replace(self.problem, transitions=prior), self.rng))
        state, attempt = free.start(), 0
        for _ in range(_FREE_ATTEMPTS):
            if (better := free.improve(state, attempt)) is None:
                break
            state, attempt = better, attempt + 1 if better is state else 0
        sizes = np.diff(bounds := self.problem.blocks.bounds)
        segments = Segments.of_path(state.path, bounds)
        numbers = np.arange(len(segments.lengths)).repeat(segments.lengths)
        steps, firsts = np.arange(bounds[-1]), bounds[:-1].repeat(sizes)
        parts = (steps - firsts) * min(len(forbidden), _FIRST_STATES) // sizes.repeat(sizes)
        counts = numbers - numbers[firsts], parts
        return [state.path, *(unroll(count.max() + 1, forbidden)[count] for count in counts)]

    def improve(self, state: State, attempt: int) -> State | None:
        """Try one proposal, and return the better state; None if there are no more to try."""
        if (path := self._propose(state, attempt)) is None:
            return None
        cost, n_states = price(self.problem, state), np.count_nonzero(state.sizes)
        self._begin(path)
        evidence, n_found = self._sweep()
        for _ in range(5):
            gain = evidence - state.log_evidence - cost * (n_found - n_states)
            before, (evidence, n_found) = evidence, self._sweep()
            if gain > 0 or gain + 5 * (evidence - before) < -cost:
                break
        margin = cost * (n_found - n_states or 0.5)
        return self.moves.dump() if evidence > state.log_evidence + margin else state

    def _score(self, state: State) -> float:
        return state.log_evidence - price(self.problem, state) * np.count_nonzero(state.sizes)

    def settle(self, path: np.ndarray, n_sweeps: int) -> State:
        """Fit new parameters to a rough path, and sweep."""
        self._begin(path)
        for _ in range(n_sweeps):
            self._sweep()
        return self.moves.dump()

    def _begin(self, path: np.ndarray) -> None:
        self.moves.begin(self._obey_transitions(self._obey_labels(path)))

    def _sweep(self) -> tuple[float, int]:
        """Sweep among the states in use, unless those alone cannot meet the constraints.

        Returns the log evidence, and the number of states that are then in use.
        """
        sizes = self.moves.arrays["sizes"]
        try:
            self.moves.sweep_among()
        except ImpossibleDataError:
            self.moves.sweep_among(np.argsort(-sizes, kind="stable")[: self.problem.max_states])
        return self.moves.scalars[-1], int(np.count_nonzero(sizes))

    def _obey_transitions(self, path: np.ndarray) -> np.ndarray:
        """Renumber the states, so that few jumps are forbidden."""
        problem, forbidden = self.problem, self.problem.transitions.forbidden
        if forbidden is None:
            return path
        segments = Segments.of_path(path, problem.blocks.bounds)
        jumps = segments.count_transitions(len(forbidden), stays=False)[:-1]
        return place_states(jumps, forbidden, problem.n_known)[path]

    def _obey_labels(self, path: np.ndarray) -> np.ndarray:
        """Rename each cluster that holds known labels for the commonest, and the others after."""
        labels, n_known = self.problem.labels, self.problem.n_known
        if labels is None:
            return path
        known = labels >= 0
        votes = np.zeros((path.max() + 1, n_known))
        np.add.at(votes, (path[known], labels[known]), 1)
        names, free = np.full(len(votes), -1), np.bincount(path) > 0
        winners = np.unique(votes.argmax(axis=0))
        names[winners], free[winners] = votes[winners].argmax(axis=1), False
        names[free] = (n_known + np.arange(free.sum())) % self.problem.max_states
        return np.where(known, labels, names[path])

    def _propose(self, state: State, attempt: int) -> np.ndarray | None:
        """Return one of the rough paths that may improve on a state: merges, and then splits."""
        used = (-state.sizes).argsort(kind="stable")[: np.count_nonzero(state.sizes)]
        if len(used) > max(self.problem.n_known, 1):
            merges = self._merge, self._join_neighbours, self._dissolve
            if attempt < 2 * len(merges):
                return merges[attempt // 2](state, used, attempt % 2)
            attempt -= 2 * len(merges)
        way, rank = divmod(attempt, min(len(used), _MAX_SPLITS))
        if len(used) < self.problem.max_states and way < len(_SPLITS):
            return self._split(state, used[rank], _SPLITS[way])
        return None

    def _scores_by_state(self, state: State, used: np.ndarray) -> np.ndarray:
        self.moves.load(state)
        return np.maximum(self.moves.score_rows(used), -1e9)

    def _merge(self, state: State, used: np.ndarray, rank: int) -> np.ndarray:
        """Merge a pair of states, one of which loses little under the other's emission."""
        logs = self._scores_by_state(state, used)
        totals = np.array([np.bincount(state.path, column)[used] for column in logs.T])
        losses = totals.diagonal() - totals
        return self._merge_pair(state, used, np.minimum(losses, losses.T), rank)

    def _join_neighbours(self, state: State, used: np.ndarray, rank: int) -> np.ndarray:
        """Merge a pair of states that mostly follow each other."""
        segments = Segments.of_path(state.path, self.problem.blocks.bounds)
        jumps = segments.count_transitions(used.max() + 1, stays=False)[used[:, None], used]
        jumps += jumps.T
        shares = jumps / (jumps.sum(axis=1) + 10)
        return self._merge_pair(state, used, -shares * shares.T, rank)

    def _merge_pair(
        self, state: State, used: np.ndarray, costs: np.ndarray, rank: int
    ) -> np.ndarray:
        pairs = sorted(
            (j < self.problem.n_known, cost, i, j)
            for (i, j), cost in zip(
                product(used.tolist(), repeat=2), costs.ravel().tolist(), strict=True
            )
            if i < j
        )
        kept, removed = pairs[min(rank, len(pairs) - 1)][2:]
        return np.where(state.path == removed, kept, state.path)

    def _dissolve(self, state: State, used: np.ndarray, rank: int) -> np.ndarray:
        """Give each segment of a small state to the other state that explains it best."""
        victim = used[-1 - rank]
        others, segments = used[used != victim], Segments.of_path(state.path)
        starts = segments.lengths.cumsum() - segments.lengths
        best = others[np.add.reduceat(self._scores_by_state(state, others), starts).argmax(axis=1)]
        return np.where(segments.states == victim, best, segments.states).repeat(segments.lengths)

    def _split(self, state: State, chosen: int, way: str) -> np.ndarray:
        """Split a state in time, by its segments' lengths or neighbours, or by its readings."""
        rows, segments = np.flatnonzero(state.path == chosen), Segments.of_path(state.path)
        lengths = segments.lengths[segments.states == chosen]
        groups = np.arange(len(lengths)).repeat(lengths)
        if way == "lengths":
            halves = cluster(np.log(lengths)[:, None], 2, self.rng)[groups]
        elif way == "neighbours":
            before = np.roll(segments.states, 1)[segments.states == chosen]
            halves = (before == np.bincount(before).argmax())[groups]
        elif way == "time":
            halves = np.arange(len(rows)) >= len(rows) * self.rng.uniform(0.25, 0.75)
        else:
            if way != "segments":
                window = 1 if way == "rows" else max(2, int(np.sqrt(lengths.mean()) * 2))
                groups = np.arange(len(rows)) // window
            halves = self._cluster(rows, groups, 2)
        path = state.path.copy()
        path[rows[halves == 1]] = state.sizes.argmin()
        return path

    def _cluster(self, rows: np.ndarray, groups: np.ndarray, n_clusters: int) -> np.ndarray:
        """Cluster adjacent groups of rows by their readings' moments; return a label by row."""
        points = group_moments(self._features(self.problem.X.take(rows, axis=0)), groups)
        return cluster(points, n_clusters, self.rng)[groups]

    def _features(self, X: np.ndarray) -> np.ndarray:
        emission = self.problem.model.emission
        if isinstance(emission, CategoricalEmission):
            # Codes have no order, so each gets a random direction.
            directions = self.rng.standard_normal((X.shape[1], emission._n_codes + 1, 12))
            codes = np.nan_to_num(X.T, nan=-1).astype(np.intp)
            return sum(map(np.ndarray.__getitem__, directions, codes), np.zeros(1))
        readings, inputs = self.problem.model.inputs.split(X)
        if not inputs:
            return _tamed(readings)
        # States differ in how the errors of one common regression go with its inputs.
        design, readings = standardize(inputs["inputs"]), standardize(readings)
        errors = _tamed(readings - design @ np.linalg.lstsq(design, readings)[0])
        products = errors[:, :, None] * design[:, None, : _MAX_PRODUCTS // errors.shape[1] + 1]
        return np.hstack([errors, _tamed(products.reshape(len(X), -1))])


def _tamed(X: np.ndarray) -> np.ndarray:
    """Standardise columns, or their ranks if outliers would take all the clusters."""
    points = standardize(X)
    if np.abs(points).max() > 8:
        return standardize(rankdata(X, axis=0, nan_policy="omit"))
    return points


def price(problem: Problem, state: State) -> float:
    """Return the log-likelihood that a state must add to be worth its parameters.

    The root term clears the noise in the likelihood of drawn parameters. The linear one is what
    a state with many parameters gains by collecting the readings that happen to suit it.
    Tempering already guards against states that fit noise, so it lowers the first, to half.
    """
    n_parameters = sum(values[0].size for values in state.emissions.values())
    temperature = problem.model.temperature
    margin = max(3 / math.sqrt(temperature), 1.5) * math.sqrt(n_parameters + 8)
    return math.log(max(len(state.path) / temperature, 1)) + margin + n_parameters / 3
