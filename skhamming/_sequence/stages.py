"""Any chain as states that pass through stages, so that filtering can stop and go on."""

from dataclasses import dataclass

import numpy as np

from skhamming._kernels.chain.stages import advance
from skhamming._sequence.markov_chain import MarkovChain
from skhamming._sequence.messages import ImpossibleDataError, check_log_likelihood, quiet_log
from skhamming._sequence.negative_binomial import entry_probabilities
from skhamming._sequence.semi_markov import PhaseChain, SemiMarkovChain, TableChain

_ENTER, _KEEP, _PASS, _LEAVE = range(4)


@dataclass(frozen=True, eq=False)
class Stages:
    """A chain, and what it predicts of the next step.

    A Markov state has one stage, a negative-binomial one has its phases, and any other has a
    stage for each age.
    """

    matrix: np.ndarray
    log_moves: np.ndarray  # enter, keep, pass on and leave; each by state and stage
    log_weights: np.ndarray  # by state and stage

    @classmethod
    def of(cls, chain: MarkovChain | SemiMarkovChain, earlier: "Stages | None" = None) -> "Stages":
        """Begin a sequence, or go on from `earlier`, whose tables may have been shorter."""
        moves = _log_moves(chain)
        if earlier is None:
            return cls(chain.matrix, moves, quiet_log(chain.initial)[:, None] + moves[_ENTER])
        weights = np.full(moves.shape[1:], -np.inf)
        weights[:, : earlier.log_weights.shape[1]] = earlier.log_weights
        return cls(chain.matrix, moves, weights)

    def after(self, log_likelihood: np.ndarray, filtered: np.ndarray) -> "Stages":
        """Take in readings, and add each step's state probabilities to `filtered`."""
        check_log_likelihood(log_likelihood, self.log_weights, self.matrix)
        weights = self.log_weights.copy()
        if not advance(log_likelihood, quiet_log(self.matrix.T), self.log_moves, weights, filtered):
            raise ImpossibleDataError
        return Stages(self.matrix, self.log_moves, weights)

    def simulate(self, n_steps: int, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        """Draw paths of the coming steps, as (n_steps, n_paths)."""

        def draw(logs: np.ndarray) -> np.ndarray:
            return (logs + rng.gumbel(size=logs.shape)).argmax(axis=-1)

        chances = np.exp(self.log_weights - self.log_weights.max()).ravel()
        cells = rng.choice(len(chances), n_paths, p=chances / chances.sum())
        states, stages = np.divmod(cells, self.log_weights.shape[1])
        paths, log_jumps = np.empty((n_steps, n_paths), dtype=np.intp), quiet_log(self.matrix)
        for step in range(n_steps):
            paths[step] = states
            # Leaving comes first, so that it is the choice where a table ends.
            moves = _LEAVE - draw(self.log_moves[:_ENTER:-1, states, stages].T)
            stages += moves == _PASS
            leaving = (moves == _LEAVE) & self.matrix[states].any(axis=1)
            states[leaving] = draw(log_jumps[states[leaving]])
            stages[leaving] = draw(self.log_moves[_ENTER, states[leaving]])
        return paths


def _log_moves(chain: MarkovChain | SemiMarkovChain) -> np.ndarray:
    if isinstance(chain, TableChain):
        moves = np.full((4, *chain.log_pmf.shape), -np.inf)
        reached = np.maximum(chain.log_survival, -1e300)
        moves[_ENTER, :, 0], moves[_LEAVE] = 0, chain.log_pmf - reached
        moves[_PASS, :, :-1] = chain.log_survival[:, 1:] - reached[:, :-1]
    elif isinstance(chain, PhaseChain):
        entry = entry_probabilities(chain.shapes, chain.rates)
        moves = np.full((4, *entry.shape), -np.inf)
        moves[_ENTER], moves[_KEEP] = quiet_log(entry[:, ::-1]), np.log1p(-chain.rates)[:, None]
        moves[_PASS, :, :-1] = np.log(chain.rates)[:, None]
        moves[_LEAVE, :, -1] = np.log(chain.rates)
    else:
        moves = np.full((4, len(chain.initial), 1), -np.inf)
        moves[[_ENTER, _LEAVE]] = 0
    return moves
