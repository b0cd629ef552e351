"""The paths of known sources in new readings."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from skhamming._mcmc.tasks import in_threads
from skhamming.factorial._infinite_hsmm.blocks import floor_and_scale
from skhamming.factorial._infinite_hsmm.constant import ConstantBackground, Noise
from skhamming.factorial._infinite_hsmm.drift import DriftBackground
from skhamming.factorial._infinite_hsmm.model import Problem, Settings
from skhamming.factorial._infinite_hsmm.sampler import LOOSE_SHARE, SEARCH_SHARE, SourceSampler
from skhamming.factorial._infinite_hsmm.state import SourceSet


@dataclass(frozen=True, eq=False)
class Discovery:
    """What a fit found, in units of the data's scale, and how long to decode with it."""

    settings: Settings
    levels: list[np.ndarray]
    histories: np.ndarray  # what the path prior needs to know of each source's past
    noise: Noise
    looseness: float
    n_chains: int
    n_warmup: int
    n_draws: int

    def floor_under(self, X: np.ndarray) -> np.ndarray:
        """Return the floor for these readings. A drifting background cannot go below it."""
        floor = self.settings.floor
        if not self.settings.drifts:
            return floor
        return np.where(np.isnan(X).all(axis=0), floor, np.minimum(floor, floor_and_scale(X)[0]))

    def room_in(self, X: np.ndarray) -> np.ndarray:
        """Return the most that the sources can draw; under a constant background, no limit."""
        if not self.settings.drifts:
            return np.full_like(X, np.inf)
        return np.maximum(np.nan_to_num(X - self.floor_under(X), nan=np.inf), 0)

    def decode(
        self, X: np.ndarray, rng: np.random.Generator, n_jobs: int | None, n_draws: int = 0
    ) -> list[tuple["Decoder", list[SourceSet]]]:
        """Return the chains that decode one sequence, with `n_draws` each or the usual number."""
        readings = (X - self.floor_under(X)) / self.settings.scale
        problem = self.settings.problem(readings, np.array([0, len(X)]))
        decoders = [Decoder(problem, own, self) for own in rng.spawn(self.n_chains)]
        return in_threads(lambda own: (own, own.run(n_draws or self.n_draws)), decoders, n_jobs)

    def log_likelihood(self, X: np.ndarray, rng: np.random.Generator, n_jobs: int | None) -> float:
        """Return the largest log p(X, paths) that decoding meets, in the units of X."""
        chains = self.decode(X, rng, n_jobs)
        best = max(decoder.log_probability(draw) for decoder, draws in chains for draw in draws)
        background, seen = chains[0][0].problem.final, ~np.isnan(X)
        if isinstance(background, DriftBackground):
            seen = background.noise_variance < np.inf
        return best - float(seen.sum(axis=0) @ np.log(self.settings.scale))


def capped(columns: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Scale the sources down at the steps where together they exceed the room."""
    total = columns.sum(axis=1)
    return columns * np.divide(room, total, np.ones_like(total), where=total > room)[:, None]


class Decoder(SourceSampler):
    """A chain that moves paths only.

    The levels and the background's parameters are fixed. Durations and jumps stay integrated out,
    given each source's history.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator, found: Discovery) -> None:
        super().__init__(problem, rng)
        self.start()
        off = np.zeros(self.sources.paths.shape[1])
        self.sources = self.sources.replace([], [(off, levels) for levels in found.levels])
        self.found, self.noise, self.looseness = found, found.noise, found.looseness
        self.histories, self.loosenesses = found.histories, np.array([found.looseness, 1.0])

    def update_noise(self, constant: ConstantBackground) -> None:
        """Leave the offset and the noise as fitted."""

    def run(self, n_draws: int) -> list[SourceSet]:
        """Warm up, and return a draw for each further sweep."""
        problem, n_warmup, draws = self.problem, self.found.n_warmup, []
        n_loosest, n_searching = (ceil(share * n_warmup) for share in (LOOSE_SHARE, SEARCH_SHARE))
        self.sweep(n_loosest, problem.search, loosest=True)
        self.sweep(n_searching - n_loosest, problem.search)
        self.sweep(n_warmup - n_searching, problem.final)
        for _ in range(n_draws):
            self.step(None)
            draws.append(self.sources.compact())
        return draws

    def log_probability(self, draw: SourceSet) -> float:
        """Return log p(scaled readings, paths)."""
        background = self.problem.final
        draw = draw.on(self.problem.blocks_for(draw, self.noise, self.looseness).edges)
        kernel = self.load(background, draw)
        if isinstance(background, DriftBackground):
            return kernel.log_prior() + kernel.log_likelihood()
        return kernel.log_prior() + background.log_likelihood(draw, self.noise)
