"""The sampler of the default model, in which clusters of mutations share genotypes."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from skhamming._kernels.tumor.sweep import Sweeper
from skhamming._mcmc.sampler import Draw, Sampler
from skhamming.tumor._evidence import SHAPES
from skhamming.tumor._grouping import find_groups, groups_of
from skhamming.tumor._model import Prior, Problem, Tumor
from skhamming.tumor._search import Search
from skhamming.tumor._start import first_guess

MANY_SAMPLES = 5  # with fewer, the exact moves find the trees unaided
_SETTLING_SWEEPS = 8
_SEARCH_AFTER, _SEARCH_ROUNDS = 8, 2  # warm-up sweeps, and the least rounds
_CLIMB, _MOST_ROUNDS = 3.0, 12  # a round that gains this much, in logs, earns another

Plan = list[tuple[str, float]]  # moves, as `_kernels.tumor.sweep` names them, and their chances
_WEIGHTS: Plan = [("weights", 1), ("concentrations", 1)]
_LABELS: Plan = [("shares", 1), ("labels", 1)]


class SharedSampler(Sampler[Problem]):
    """Alternates moves given the mutations' labels with moves that sum the labels out."""

    tumor: Tumor
    labels: np.ndarray
    variants: np.ndarray
    n_warmed = 0

    @property
    def small(self) -> bool:
        """Whether to try more jumps in a sweep. With more reads they are dear, and seldom land."""
        n_mutations, n_samples = self.problem.likelihood.shape
        return n_samples <= 16 and n_mutations * n_samples <= 1000

    @property
    def n_rounds(self) -> int:
        """The rounds of moves in a sweep: one, unless they are cheap or must find the tree."""
        n_samples = self.problem.likelihood.shape[1]
        led = n_samples >= MANY_SAMPLES or (n_samples == 1 and self.problem.pilot is not None)
        return 3 if self.small else 1 if led else 2

    def clone_moves(self) -> Plan:
        """Return the moves of the clones, given the labels."""
        trades = [*_WEIGHTS, ("regraft", 1)]
        if self.small:
            return [*trades * 3, ("pattern", 1), ("clone jump", 1)]
        return [*trades, ("pattern", 0.1), ("clone jump", 0.15)]

    def sweep_moves(self) -> Plan:
        """Return a sweep's moves. That of the precision is dear, and settles at once."""
        precision = (0.4 if self.small else 0.15) * (self.problem.precision is None)
        jumps = [("node jump", 0.15), ("cluster jump", 0.1)]
        if self.small:
            jumps = [("node jump", 0.6), ("cluster jump", 0.4)] * 3
        moves = [*self.clone_moves(), ("precision", precision), ("shares", 1), *jumps]
        return [*moves, ("labels", 1)] * self.n_rounds

    def run(self, plan: Plan, kept: ArrayLike = (False,)) -> list[Draw]:
        """Make the plan's moves once for each entry of `kept`, and record the true ones."""
        problem = self.problem
        prior = Prior.of(problem, self.tumor.stray_shares is not None)
        state = self.tumor, self.labels, self.variants, self.rng
        sweeper = Sweeper(problem.likelihood, prior, problem.radii, *state)
        draws = sweeper.run(plan, kept)
        self.tumor = Tumor(**sweeper.tumor())
        self.labels, self.variants = sweeper.labels, sweeper.variants
        return draws

    def start(self) -> None:
        problem = self.problem
        if problem.pilot is None:
            groups = find_groups(problem.likelihood, problem.precision, self.rng)
        else:
            groups = groups_of(problem.pilot, problem.likelihood, self.rng)
        self.tumor, self.labels = first_guess(self.problem, groups, self.rng)
        self.variants = groups.variants
        # The clones adapt to the groups first, or a poor tree would scatter them.
        self.run([*self.clone_moves() * _SETTLING_SWEEPS, ("shares", 1)])

    def warm_up(self, progress: np.ndarray) -> None:
        before, n_sweeps = _SEARCH_AFTER - self.n_warmed, len(progress)
        self.n_warmed += n_sweeps
        if 0 < before <= n_sweeps and len(self.tumor.weights) >= MANY_SAMPLES:
            self.run(self.sweep_moves(), np.zeros(before - 1, bool))
            self.search(_SEARCH_ROUNDS)
            n_sweeps -= before - 1
        self.run(self.sweep_moves(), np.zeros(n_sweeps, bool))

    def sample(self, kept: np.ndarray, large: np.ndarray) -> list[Draw]:
        return self.run(self.sweep_moves(), kept)

    def step(self, warmup: float | None) -> None:
        self.run(self.sweep_moves())

    def record(self, keep_large: bool) -> Draw:
        return self.run([], [True])[0]

    def search(self, n_rounds: int) -> tuple[float, float]:
        """Go to the best state that `Search` finds; return the first score and the best.

        It makes `n_rounds`, and goes on for as long as it climbs. A settled search is kicked.
        """
        scores: list[float] = []
        for round_ in range(_MOST_ROUNDS + 1):
            if self.labels.max() < 0:
                return 0.0, 0.0
            search = self.new_search()
            scores.append(search.best.score + self.label_entropy())
            if scores[-1] >= max(scores) - 2:
                best = self.tumor, self.labels, self.variants
            else:
                self.tumor, self.labels, self.variants = best
                search = self.new_search()
            climbing = round_ < _MOST_ROUNDS and scores[-1] > max(scores[:-1], default=0) + _CLIMB
            if round_ >= n_rounds and not climbing:
                break
            if round_ >= _SEARCH_ROUNDS and not climbing:
                search.kick()
            search.sweep()
            self.take(search)
        return scores[0], max(scores)

    def new_search(self) -> Search:
        return Search(self.problem, self.tumor, self.labels, self.variants, self.rng)

    def label_entropy(self) -> float:
        """Return what summing out the labels and multiplicities would add to a search's score."""
        mixture, labels = self.tumor.mixture(self.problem.likelihood), self.labels
        in_cluster = mixture.variant_probabilities()[labels, self.variants]
        own = np.where(labels >= 0, in_cluster, mixture.probabilities()[-1])
        return -float(np.log(own.clip(min=1e-300)).sum())

    def take(self, search: Search) -> None:
        """Take the search's state, and let the exact moves settle its weights and labels."""
        best, weights = search.best, np.nan_to_num(search.best.weights).clip(1e-5, 1)
        self.labels, self.variants = search.members()
        concentrations = SHAPES[best.levels].clip(0.0801, 3.99)
        self.tumor = replace(
            self.tumor,
            patterns=best.patterns,
            weights=weights / weights.sum(axis=1, keepdims=True),
            shares=np.ones(len(best.patterns) + 1),
            concentrations=np.full(len(best.levels), self.problem.concentration or concentrations),
        )
        self.run([*(_WEIGHTS + _LABELS) * 3, ("precision", self.problem.precision is None)])
