"""One chain of InfiniteFactorialHSMM."""

from bisect import bisect_left
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from skhamming._kernels.common import raise_if_stopped
from skhamming._kernels.infinite_hsmm.sweeps import Sweeper
from skhamming._mcmc.sampler import Draw, Sampler
from skhamming.factorial._consensus import SourceTracker
from skhamming.factorial._infinite_hsmm.constant import ConstantBackground, Noise
from skhamming.factorial._infinite_hsmm.drift import LOOSENESS, DriftBackground
from skhamming.factorial._infinite_hsmm.model import Background, Problem
from skhamming.factorial._infinite_hsmm.state import SourceSet

SEARCH_SHARE = 0.75  # of warm-up
SEARCH_ROUNDS = 10
LOOSE_SHARE = 0.4  # of each round, in which a drifting background is held at its loosest
FIRST_LEAP = 0.5  # of the search; until then it spends its time on the large loads
DROPPED_SHARE = 0.3  # of the sources, between two rounds
EXACT_LEVELS = 0.3  # a looseness below which one appliance's levels agree
SAME_LEVEL = 0.05  # to within this share


@dataclass(frozen=True, eq=False)
class Best:
    """The best sources that the search has met."""

    score: float
    sources: SourceSet
    looseness: float


def _stage(warmup: float) -> tuple[int, bool, bool]:
    """Return the round of the search, whether it holds the looseness at 1, and whether it leaps."""
    progress = min(warmup / SEARCH_SHARE, 1.0)
    loosest = progress < 1 and progress * SEARCH_ROUNDS % 1 < LOOSE_SHARE
    return int(progress * SEARCH_ROUNDS), loosest, progress >= FIRST_LEAP and not loosest


class SourceSampler(Sampler[Problem]):
    """Samples how many sources there are, their states, their levels and their paths."""

    loosenesses = LOOSENESS  # those that the kernel has models for; the last is 1
    histories: np.ndarray | None = None  # of sources that are known, so that only paths move

    def start(self) -> None:
        """Start without sources; the order in which they are born sets the chains apart."""
        search = self.problem.search
        if isinstance(search, DriftBackground):
            edges, n_features = search.edges, search.medians.shape[1]
        else:
            edges, n_features = search.bounds.astype(np.int64), len(search.squares)
        self.sources = SourceSet.empty(edges, self.problem.settings.prior.max_states, n_features)
        self.noise = Noise(np.zeros(n_features), np.ones(n_features))
        self.looseness = 1.0
        self.round = 0
        self.best: Best | None = None

    def step(self, warmup: float | None) -> None:
        """Try every kind of move."""
        if warmup is None:
            self.sweep(1, self.problem.final)
        else:
            self.warm_up(np.array([warmup]))

    def warm_up(self, progress: np.ndarray) -> None:
        """Search in rounds, with one call of the kernel for each stage."""
        for (round_, loosest, leaps), sweeps in groupby(progress.tolist(), _stage):
            if self.round < round_:
                self.end_round(round_)
            background = self.problem.search if round_ < SEARCH_ROUNDS else self.problem.final
            self.sweep(len(list(sweeps)), background, loosest, leaps)

    def sweep(
        self, n_sweeps: int, background: Background, loosest: bool = False, leaps: bool = True
    ) -> None:
        """Update the background and then the sources, so many times."""
        if isinstance(background, ConstantBackground):
            for _ in range(n_sweeps):
                raise_if_stopped()
                self.sources = self.sources.on(background.draw_edges(self.sources, self.rng))
                self.update_noise(background)
                kernel = self.load(background, self.sources)
                kernel.sweep(1)
                self.sources = SourceSet(self.sources.edges, *kernel.unload())
            return
        free = not loosest and self.histories is None
        kernel = self.load(background, self.sources, loosest)
        kernel.sweep(n_sweeps, free, free and leaps and self.problem.settings.drifts)
        self.sources = SourceSet(self.sources.edges, *kernel.unload())
        if free:
            self.looseness = float(self.loosenesses[kernel.model])

    def load(self, background: Background, sources: SourceSet, loosest: bool = False) -> Sweeper:
        """Return the kernel, holding these sources. Under drift one kernel serves throughout."""
        settings, scratch = self.problem.settings, self.scratch
        if "path_prior" not in scratch:
            scratch["path_prior"] = settings.prior.paths()
        if isinstance(background, ConstantBackground):
            blocks = background.blocks(sources.edges, self.noise)
            kernel, model = settings.sweeper([blocks], [0], scratch["path_prior"]), 0
        else:
            if "kernel" not in scratch:
                models = [background.blocks(looseness) for looseness in self.loosenesses]
                log_priors = background.log_prior(self.loosenesses) * (self.histories is None)
                scratch["kernel"] = settings.sweeper(models, log_priors, scratch["path_prior"])
            kernel = scratch["kernel"]
            model = bisect_left(self.loosenesses, 1.0 if loosest else self.looseness)
        kernel.load(sources, model, self.rng, self.histories)
        return kernel

    def end_round(self, next_round: int) -> None:
        """Go back to the best sources so far and, unless the search is over, drop some of them.

        Two appliances that were wrongly joined seldom part by small moves, but are often born
        apart the next time. Where levels are exact, sources that share one may each hold a part
        of one appliance, so they go together.
        """
        search = self.problem.search
        score = self.log_joint(search, self.load(search, self.sources))
        if self.best is None or score > self.best.score:
            self.best = Best(score, self.sources, self.looseness)
        best, self.looseness = self.best.sources, self.best.looseness
        self.round, dropped = next_round, []
        if next_round < SEARCH_ROUNDS:
            dropped = np.flatnonzero(self.rng.random(len(best)) < DROPPED_SHARE).tolist()
            if self.looseness < EXACT_LEVELS:
                dropped = best.sharing_a_level(dropped, SAME_LEVEL)
        else:
            self.best = None
        self.sources = best.replace(dropped, [])
        final, settings = self.problem.final, self.problem.settings
        if self.best is None and final is not search:
            # The search's levels are rough, and their errors would pass for noise.
            assert isinstance(final, ConstantBackground)
            self.noise.variance = settings.noise_std**2 + 1e-4
            final.regress(self.sources, self.noise, settings.prior.levels, self.rng)

    def update_noise(self, constant: ConstantBackground) -> None:
        """Draw the levels, the offset and the noise from their conditionals."""
        self.noise.variance = constant.draw_variance(self.sources, self.noise.offset, self.rng)
        constant.regress(self.sources, self.noise, self.problem.settings.prior.levels, self.rng)

    def log_joint(self, background: Background, kernel: Sweeper) -> float:
        """Return the log posterior density of the loaded sources, up to a constant."""
        if isinstance(background, DriftBackground):
            return kernel.log_prior() + kernel.log_likelihood()
        log_prior = kernel.log_prior() + background.log_prior(self.noise)
        return log_prior + background.log_likelihood(self.sources, self.noise)

    def record(self, keep_large: bool) -> Draw:
        """Return the sources' levels and labels, and their paths if `keep_large`."""
        final, sources, always_on = self.problem.final, self.sources, np.zeros(1)
        kernel = self.load(final, sources)
        draw: Draw = {
            "log_joint": self.log_joint(final, kernel),
            "n_components": len(sources),
            "looseness": self.looseness,
        }
        occupancy, sums, all_rest = kernel.describe()
        if not all_rest:
            blocks = self.problem.blocks_for(sources, self.noise, self.looseness)
            sources, always_on = sources.grounded(np.isfinite(blocks.variance).any(axis=1))
            occupancy, sums, _ = self.load(final, sources).describe()
        if isinstance(final, ConstantBackground):  # whose draws share no blocks but the steps
            sums = np.repeat(sources.contributions(), np.diff(sources.edges), axis=1)
            draw["offset"] = self.noise.offset + always_on
            draw["variance"] = self.noise.variance.copy()
        if "tracker" not in self.totals:
            self.totals["tracker"] = SourceTracker()
        draw["labels"] = self.totals["tracker"].add(sums)
        draw["levels"], draw["occupancy"] = sources.levels.copy(), occupancy
        if keep_large:
            draw["sources"] = sources.compact()
        return draw
