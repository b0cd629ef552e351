"""One chain of InfiniteFactorialHSMM."""

from dataclasses import dataclass

import numpy as np

from skhamming._mcmc.radius import draw_radius
from skhamming._mcmc.sampler import Draw, Sampler
from skhamming.infinite._consensus import SourceTracker
from skhamming.infinite._semi_markov.blocks import Blocks
from skhamming.infinite._semi_markov.constant import ConstantBackground, Noise
from skhamming.infinite._semi_markov.moves import JUMPS
from skhamming.infinite._semi_markov.prior import SourcePrior
from skhamming.infinite._semi_markov.state import SourceSet
from skhamming.infinite._semi_markov.target import Target

SEARCH_SHARE = 0.5  # of warm-up, in which a constant background is searched as if it drifted


@dataclass(frozen=True, eq=False)
class Problem:
    """Scaled readings and settings. With both backgrounds, `drift` serves warm-up only."""

    prior: SourcePrior
    drift: Blocks | None
    constant: ConstantBackground | None
    radii: tuple[int, ...]
    block_size: int

    def blocks_for(self, sources: SourceSet, noise: Noise) -> Blocks:
        """Return blocks that have an edge at each of these sources' switches."""
        if self.constant is not None:
            return self.constant.blocks(np.union1d(sources.edges, self.constant.bounds), noise)
        assert self.drift is not None
        return self.drift


class SourceSampler(Sampler[Problem]):
    """Samples how many sources there are, their states, their levels and their paths."""

    def start(self) -> None:
        """Start without sources; the order in which they are born sets the chains apart."""
        drift, constant = self.problem.drift, self.problem.constant
        if constant is not None:
            edges, n_channels = constant.bounds.astype(np.int64), len(constant.squares)
        else:
            assert drift is not None
            edges, n_channels = drift.edges, drift.values.shape[1]
        self.sources = SourceSet.empty(edges, self.problem.prior.max_states, n_channels)
        self.noise = Noise(np.zeros(n_channels), np.ones(n_channels))
        self.accepted = dict.fromkeys([*JUMPS, "single", "pair", "ball"], 0)

    def step(self, warmup: float | None) -> None:
        """Try every kind of move."""
        target = self.prepare(warmup)
        self.jump(target)
        self.update_paths(target)
        target.walk_levels(self.sources, self.rng)

    def prepare(self, warmup: float | None) -> Target:
        """Update the background, and return the sources' posterior given it."""
        drift, constant = self.problem.drift, self.problem.constant
        searching = warmup is not None and warmup < SEARCH_SHARE
        if constant is not None and not (searching and drift is not None):
            self.sources = self.sources.on(constant.draw_edges(self.sources, self.rng))
            self.update_noise(constant)
            return self.aim(constant.blocks(self.sources.edges, self.noise))
        assert drift is not None
        if self.sources.edges is not drift.edges:
            self.sources = self.sources.on(drift.edges)
        return self.aim(drift if warmup is None else drift.softened(min(1, 2 * warmup)))

    def update_noise(self, constant: ConstantBackground) -> None:
        """Draw the levels, the offset and the noise from their conditionals."""
        self.noise.variance = constant.draw_variance(self.sources, self.noise.offset, self.rng)
        constant.regress(self.sources, self.noise, self.problem.prior.levels, self.rng)

    def aim(self, blocks: Blocks) -> Target:
        """Return the posterior on these blocks."""
        if "target" not in self.scratch:
            self.scratch["target"] = Target(blocks, self.problem.prior)
        target: Target = self.scratch["target"]
        if target.blocks is not blocks:
            target.observe(blocks)
        return target

    def jump(self, target: Target) -> None:
        """Try to change the numbers of sources and of states."""
        for name, (move, n_tries) in JUMPS.items():
            for _ in range(n_tries):
                proposal = move(target, self.sources, self.rng)
                if proposal is not None:
                    before, self.sources = self.sources, target.judge(self.sources, proposal, self.rng)
                    self.accepted[name] += self.sources is not before

    def update_paths(self, target: Target, histories: np.ndarray | None = None) -> None:
        """Update every source's path alone, in pairs, and some in a Hamming ball."""
        order = self.rng.permutation(len(self.sources)).tolist()
        groups = [("single", [source], 1) for source in order]
        if len(order) > 1:
            ring = order + order[:1]
            groups += [("pair", ring[i : i + 2], 2) for i in range(len(order) - (len(order) == 2))]
        if len(order) > 2:
            members = self.rng.permutation(order)[: self.problem.block_size].tolist()
            groups.append(("ball", members, draw_radius(self.problem.radii, self.rng)))
        for name, members, radius in groups:
            changes = target.update_paths(self.sources, members, radius, self.rng, histories)
            self.accepted[name] += changes

    def log_joint(self) -> float:
        """Return the log posterior density, up to a constant."""
        constant, sources = self.problem.constant, self.sources
        target = self.aim(self.problem.blocks_for(sources, self.noise))
        if constant is None:
            return target.log_prior(sources) + target.log_likelihood(sources)
        log_prior = target.log_prior(sources) + constant.log_prior(self.noise)
        return log_prior + constant.log_likelihood(sources, self.noise)

    def record(self, keep_large: bool) -> Draw:
        """Return the sources' levels and labels, and their paths if `keep_large`."""
        sources, lengths = self.sources, np.diff(self.sources.edges)
        contributions = sources.contributions()
        tracker = self.totals.setdefault("tracker", SourceTracker())
        if self.problem.constant is None:
            labels = tracker.add(contributions, lengths)
        else:
            labels = tracker.add(np.repeat(contributions, lengths, axis=1))
        draw = {
            "log_joint": self.log_joint(),
            "labels": labels,
            "levels": np.where(sources.visited()[:, :, None], sources.levels, np.nan),
            "mean_power": lengths @ contributions / sources.edges[-1],
        }
        if self.problem.constant is not None:
            draw |= {"offset": self.noise.offset.copy(), "variance": self.noise.variance.copy()}
        if keep_large:
            draw["sources"] = sources.compact()
        return draw
