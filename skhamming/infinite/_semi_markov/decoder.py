"""The paths of known sources in new readings."""

import numpy as np

from skhamming.infinite._semi_markov.constant import ConstantBackground, Noise
from skhamming.infinite._semi_markov.sampler import Problem, SourceSampler
from skhamming.infinite._semi_markov.state import SourceSet


class Decoder(SourceSampler):
    """A chain that moves paths only.

    The sources' levels are fixed. Their durations and jumps stay integrated out, given what
    `histories` hold of the fit.
    """

    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        known: SourceSet,
        histories: np.ndarray,
        noise: Noise,
    ) -> None:
        super().__init__(problem, rng)
        self.start()
        off = np.zeros(self.sources.paths.shape[1])
        self.sources = self.sources.replace([], [(off, known.part(k)[1]) for k in range(len(known))])
        self.histories, self.noise = histories, noise

    def update_noise(self, constant: ConstantBackground) -> None:
        """Leave the offset and the noise as fitted."""

    def step(self, warmup: float | None) -> None:
        """Update the paths."""
        self.update_paths(self.prepare(warmup), self.histories)

    def run(self, n_warmup: int, n_draws: int) -> list[SourceSet]:
        """Return draws, one per sweep after warm-up."""
        for sweep in range(n_warmup):
            self.step(sweep / n_warmup)
        draws = []
        for _ in range(n_draws):
            self.step(None)
            draws.append(self.sources.compact())
        return draws

    def log_probability(self, draw: SourceSet) -> float:
        """Return log p(readings, paths), which is at most log p(readings)."""
        target = self.aim(self.problem.blocks_for(draw, self.noise))
        draw, constant = draw.on(target.blocks.edges), self.problem.constant
        log_prior = sum(
            target.path_prior.log_weight(target.model, path, n_states, history)
            for path, n_states, history in zip(draw.paths, draw.n_states, self.histories, strict=True)
        )
        if constant is None:
            return log_prior + target.log_likelihood(draw)
        return log_prior + constant.log_likelihood(draw, self.noise)
