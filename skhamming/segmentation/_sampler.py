"""One chain of a segmentation model."""

import numpy as np

from skhamming._kernels.common import STATE_DTYPE, raise_if_stopped
from skhamming._kernels.segmentation.sweeps import Column, Sweeps
from skhamming._mcmc.compact import Runs
from skhamming._mcmc.sampler import Draw, Sampler
from skhamming.segmentation._model import is_built_in
from skhamming.segmentation._moves import Moves, State
from skhamming.segmentation._problem import Problem
from skhamming.segmentation._search import Search

_SEARCH_UNTIL = 0.8  # of the warm-up; the rest is left for the exact moves to settle
_SPLIT_MERGE_CHANCE = 0.5  # in a sweep; a proposal costs under half a sweep
_PYTHON_COST = 10  # how much rarer proposals are, where each of their parts calls back
_SCALARS = ("log_joint", "log_likelihood", "concentration", "top_concentration", "stickiness")


class SegmentationSampler(Sampler[Problem]):
    """Alternates between the parameters and the path, which is drawn whole or label by label.

    A draw's "table" has a row for each state in use, laid out as `Column` says.
    """

    state: State
    attempt: int  # the search's next proposal; -1 once all have failed

    def start(self) -> None:
        self.state = self._compiled()[2].start()
        self.attempt = 0 if self.problem.search else -1

    def step(self, warmup: float | None) -> None:
        self.warm_up(np.array([1.0 if warmup is None else warmup]))

    def record(self, keep_large: bool) -> Draw:
        return self._sample(np.array([True]), np.array([keep_large]), sweeping=False)[0]

    def warm_up(self, progress: np.ndarray) -> None:
        searched = self.search(int(np.sum(progress < _SEARCH_UNTIL)))
        moves, sweeps, _ = self._compiled()
        moves.load(self.state)
        sweeps.advance(len(progress) - searched)
        self.state = moves.dump()

    def sample(self, kept: np.ndarray, large: np.ndarray) -> list[Draw]:
        return self._sample(kept, large, sweeping=True)

    def search(self, n_sweeps: int) -> int:
        """Follow sweeps with the search's proposals, until all have failed. Return how many."""
        moves, _, search = self._compiled()
        for sweep in range(n_sweeps):
            if self.attempt < 0:
                return sweep
            raise_if_stopped()
            moves.load(self.state)
            if self.problem.transitions.weights == "infinite":
                moves.sweep_among()
            else:
                moves.sweep()
            self.state = moves.dump()
            # A larger model has more proposals to get through in the same warm-up.
            for _ in range(1 + np.count_nonzero(self.state.sizes) // 4):
                better = search.improve(self.state, self.attempt)
                if better is None:
                    self.attempt = -1
                    break
                self.attempt = self.attempt + 1 if better is self.state else 0
                self.state = better
        return n_sweeps

    def _sample(self, kept: np.ndarray, large: np.ndarray, sweeping: bool) -> list[Draw]:
        moves, sweeps, _ = self._compiled()
        moves.load(self.state)
        n_rows, width = (
            len(self.state.path),
            Column.VALUES + moves.emitted.width + moves.timed.width,
        )
        # Draws without a path name their states after those of the last draw that kept one.
        anchor = self.totals["anchor"] = np.array(
            self.totals.get("anchor", np.zeros(n_rows)), STATE_DTYPE
        )
        scalars, cells, runs = sweeps.sample(kept, large, anchor, sweeping)
        self.state = moves.dump()
        starts, states = (
            runs[:, 0].astype(np.min_scalar_type(n_rows)),
            runs[:, 1].astype(STATE_DTYPE),
        )
        draws, cell, run = [], 0, 0
        counts = scalars[:, len(_SCALARS) :].astype(int).tolist()
        for values, (n, n_runs) in zip(scalars.tolist(), counts, strict=True):
            table = cells[cell : cell + n * (width + n)].reshape(n, -1)
            draw: Draw = dict(zip(_SCALARS, values, strict=False), n_states=n, table=table)
            if n_runs:
                own = slice(run, run + n_runs)
                draw["states"] = Runs((n_rows,), starts[own], states[own])
            draws.append(draw)
            cell, run = cell + table.size, run + n_runs
        return draws

    def _compiled(self) -> tuple[Moves, Sweeps, Search]:
        if "compiled" not in self.scratch:
            problem, model = self.problem, self.problem.model
            moves = Moves(problem, self.rng)
            # Splits and merges need densities that only the library's own distributions have.
            known = all(map(is_built_in, [model.emission, model.duration or model.emission]))
            chance = _SPLIT_MERGE_CHANCE * known / (_PYTHON_COST if moves.calls_python else 1)
            sweeps = Sweeps(moves, chance, model.temperature, problem.n_known)
            self.scratch["compiled"] = moves, sweeps, Search(moves)
        return self.scratch["compiled"]
