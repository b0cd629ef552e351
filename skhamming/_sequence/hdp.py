"""The hierarchical Dirichlet process over transitions, and its Gibbs update.

Weights (beta) come from Dirichlet(top_concentration / n_states). Row i of the transitions comes
from Dirichlet(concentration * weights + stickiness * [j == i]), and a last, extra row, without
stickiness, gives the first state of each sequence.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from skhamming._kernels.chain import hdp
from skhamming._mcmc import schema

SMALLEST_PROBABILITY = hdp.SMALLEST_PROBABILITY

# Gamma (shape, rate) priors of the concentrations that are learned.
CONCENTRATION_PRIOR = (2.0, 0.5)
TOP_CONCENTRATION_PRIOR = (1.0, 4.0)  # small, since each spare state's odds grow with it
STICKINESS_PRIOR = (1.0, 0.01)


@dataclass(frozen=True, eq=False)
class Transitions:
    """One draw of the process. `matrix` has a zero diagonal in a semi-Markov model."""

    weights: np.ndarray
    concentration: float
    top_concentration: float
    stickiness: float
    initial: np.ndarray
    matrix: np.ndarray


def stored_transitions(axis: str) -> schema.Record:
    """Lay out a draw whose states lie along this axis."""
    scale, row = schema.Array(float, low=0), schema.Array(float, axis, low=0)
    return schema.Record(
        Transitions,
        weights=row,
        concentration=scale,
        top_concentration=scale,
        stickiness=scale,
        initial=row,
        matrix=schema.Array(float, f"{axis} {axis}", low=0),
    )


@dataclass(frozen=True)
class TransitionPrior:
    """The process's settings. A concentration that is None is learned.

    With ``weights="uniform"`` the model is finite. With ``"infinite"`` the states that the
    counts do not visit share the rest of an endless stick, as direct assignment needs. Jumps
    that are `forbidden` have no mass, and the rest of their row is renormalised.
    """

    n_states: int
    semi_markov: bool
    concentration: float | None = None
    top_concentration: float | None = None
    stickiness: float | None = 0.0
    weights: Literal["weak_limit", "infinite", "uniform"] = "weak_limit"
    forbidden: np.ndarray | None = None  # by state and next state; false on the diagonal

    @property
    def gamma_priors(self) -> list[tuple[float, float]]:
        """The priors of the three concentrations, with zeros for one that is given."""
        given = self.concentration, self.top_concentration, self.stickiness
        priors = CONCENTRATION_PRIOR, TOP_CONCENTRATION_PRIOR, STICKINESS_PRIOR
        return [own if value is None else (0, 0) for value, own in zip(given, priors, strict=True)]

    def guess(self) -> Transitions:
        """Return uniform probabilities, with the concentrations that the prior expects."""
        uniform = np.full(self.n_states, 1 / self.n_states)
        return Transitions(
            uniform,
            _given_or_mean(self.concentration, CONCENTRATION_PRIOR),
            _given_or_mean(self.top_concentration, TOP_CONCENTRATION_PRIOR),
            _given_or_mean(self.stickiness, STICKINESS_PRIOR),
            uniform,
            np.tile(uniform, (self.n_states, 1)),
        )

    def start(self, counts: np.ndarray, rng: np.random.Generator) -> Transitions:
        """Return a first draw for `counts`, as from ``Segments.count_transitions``."""
        return self.update(self.guess(), counts, rng)

    def update(self, old: Transitions, counts: np.ndarray, rng: np.random.Generator) -> Transitions:
        """Draw the concentrations and weights with the rows summed out, and then the rows."""
        weights, counts = np.array(old.weights, float), np.ascontiguousarray(counts, float)
        if (weights.shape, counts.shape) != ((self.n_states,), (self.n_states + 1, self.n_states)):
            raise ValueError(f"The weights and counts must be those of {self.n_states} states.")
        scales = old.concentration, old.top_concentration, old.stickiness
        concentration, top, stickiness, rows = hdp.update(self, scales, weights, counts, rng)
        return Transitions(weights, concentration, top, stickiness, rows[-1], rows[:-1])


def draw_dirichlet(masses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw along the last axis. Tiny masses are safe, and a zero mass gives a zero."""
    rows = np.ascontiguousarray(masses, dtype=float).reshape(-1, masses.shape[-1])
    return hdp.draw_dirichlet_rows(rows, rng).reshape(masses.shape)


def _given_or_mean(value: float | None, prior: tuple[float, float]) -> float:
    return prior[0] / prior[1] if value is None else value
