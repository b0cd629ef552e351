"""The MCMC samplers: which moves make a sweep, the warm-up, and what a draw holds."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from skhamming._kernels.common import STATE_DTYPE, raise_if_stopped
from skhamming._kernels.infinite_hmm import births, state_count
from skhamming._kernels.infinite_hmm.chain import BuffetChain
from skhamming._kernels.infinite_hmm.paths import update_paths
from skhamming._kernels.infinite_hmm.recoding import recode
from skhamming._mcmc.compact import Runs
from skhamming._mcmc.sampler import Draw, Sampler
from skhamming.factorial._consensus import SourceTracker
from skhamming.factorial._infinite_hmm.collapsed import gibbs_scan
from skhamming.factorial._infinite_hmm.model import Model, State, count_and_square
from skhamming.factorial._infinite_hmm.sticks import slice_sweep

# The warm-up first finds binary sources under falling noise, then lets them pool into sources
# of several states, and ends with the exact moves alone.
COOLED, SEARCHED = 0.45, 0.85
FIRST_N_STATES = 3  # with more at once, unrelated sources pool and seldom part again
N_RECODINGS = 30
SPLIT_SHARE = 0.1  # of the sweeps try a split or a merge, which costs about as much as a sweep
CHEAP_WIDTH = 32  # up to this many joint states, a block costs little more than its sources
MAX_WIDTH = 4096


class BlockedSampler(Sampler[Model]):
    """Redraws whole paths by FF-BS, given the levels and transitions.

    The moves act on a compiled chain, which borrows `state` for a run of sweeps.
    """

    state: State
    binary: bool

    def start(self) -> None:
        self.start_from(np.zeros((0, self.problem.n_steps), dtype=STATE_DTYPE), 2)
        self.binary = True
        with self.borrowed() as chain:
            self.update_noise(chain, 0.0)

    def start_from(self, paths: np.ndarray, n_states: int) -> None:
        """Take the paths of an earlier fit, and draw parameters for them."""
        unset = np.empty(0)
        self.state = State(paths, n_states, self.problem.noise, unset, unset, unset)
        self.binary = False
        with self.borrowed() as chain:
            chain.update_parameters(heed_sign=False)

    @contextmanager
    def borrowed(self) -> Iterator[BuffetChain]:
        """Yield the compiled chain in the present state, and then keep the state that it is in."""
        chain = loaded_chain(self, self.state)
        yield chain
        self.state = State(*chain.dump())

    def step(self, warmup: float | None) -> None:
        self.warm_up(np.array([1.0 if warmup is None else warmup]))

    def warm_up(self, progress: np.ndarray) -> None:
        with self.borrowed() as chain:
            for share in progress.tolist():
                raise_if_stopped()
                self._sweep(chain, share)

    def _sweep(self, chain: BuffetChain, progress: float) -> None:
        model, rng, searching = self.problem, self.rng, progress < SEARCHED
        if self.binary and progress >= COOLED:
            self._widen(chain, model.n_states or min(FIRST_N_STATES, model.max_states))
        self.update_noise(chain, progress / COOLED if self.binary else None)
        if self.binary:
            update_paths(chain, block_size(2, model))
            (births.search_for_source if rng.random() < 0.5 else births.add_or_remove_source)(chain)
        else:
            self.update_sources(chain)
        for _ in range(1 + searching):
            recode(chain, N_RECODINGS, searching)
        if model.n_states is None and progress > (COOLED + SEARCHED) / 2:
            state_count.add_or_remove_state(chain)
            if rng.random() < SPLIT_SHARE:
                state_count.split_or_merge(chain)
            if searching:
                state_count.search_for_states(chain)
        chain.update_parameters()

    def update_sources(self, chain: BuffetChain) -> bool:
        """Move the paths, and the number of sources. Return whether anything was redrawn."""
        moved = update_paths(chain, block_size(chain.n_states, self.problem))
        return births.add_or_remove_source(chain) or moved

    def _widen(self, chain: BuffetChain, n_states: int) -> None:
        """Give the binary sources more states. The one in use keeps its level, and so its sign."""
        binary, self.binary = State(*chain.dump()), False
        chain.load(*replace(binary, n_states=n_states).arrays())
        chain.update_parameters(heed_sign=False)
        wide = State(*chain.dump())
        wide.levels[:, 1] = binary.levels[:, 1]
        chain.load(*wide.arrays())

    def update_noise(self, chain: BuffetChain, cooling: float | None) -> None:
        """Redraw the noise. While cooling it is held high, so that large sources come first."""
        model = self.problem
        least = model.noise if model.least_noise is None else model.least_noise
        if cooling is not None:
            n_readings, squares = count_and_square(model.readings)
            chain.update_noise(
                least * np.maximum(squares / n_readings / least / 4, 1) ** (1 - cooling)
            )
        elif model.least_noise is None:
            chain.set_noise(model.noise)
        else:
            chain.update_noise(least)

    def record(self, keep_large: bool) -> Draw:
        return describe(self, self.state, keep_large)


class GibbsSampler(BlockedSampler):
    """Redraws one state at a time, with the levels and transitions integrated out."""

    def update_sources(self, chain: BuffetChain) -> bool:
        state = State(*chain.dump())
        moved = gibbs_scan(state, self.problem, self.rng)
        chain.load(*state.arrays())
        chain.update_parameters(heed_sign=False)
        return moved


class SliceSampler(BlockedSampler):
    """Redraws one whole path at a time, among the sources whose sticks are above a slice."""

    def update_sources(self, chain: BuffetChain) -> bool:
        state = State(*chain.dump())
        moved = slice_sweep(state, self.problem, self.rng)
        chain.load(*state.arrays())
        return moved


def block_size(n_states: int, model: Model) -> int:
    """Return the number of sources whose paths are drawn jointly."""
    width = CHEAP_WIDTH if model.block_size is None else MAX_WIDTH
    size = max(1, int(math.log(width + 0.5, n_states)))
    return min(size, model.block_size or size)


def loaded_chain(sampler: Sampler[Model], state: State) -> BuffetChain:
    """Return the sampler's compiled chain, in this state."""
    if "chain" not in sampler.scratch:
        sampler.scratch["chain"] = BuffetChain(sampler.problem, sampler.rng)
    sampler.scratch["chain"].load(*state.arrays())
    return sampler.scratch["chain"]


def describe(sampler: Sampler[Model], state: State, keep_large: bool) -> Draw:
    """Return a draw in the model's units, with its sources in the sampler's order."""
    tracker = sampler.totals.setdefault("tracker", SourceTracker())
    log_collapsed, counts = loaded_chain(sampler, state).summarize()
    contributions = np.empty((*state.states.shape, len(state.noise)))
    for out, levels, path in zip(contributions, state.levels, state.states, strict=True):
        levels.take(path, axis=0, out=out, mode="clip")
    draw = {
        "log_joint": log_collapsed + sampler.problem.log_noise_terms(state.noise),
        "labels": tracker.add(contributions),
        "occupancy": counts.sum(axis=1),
        "levels": state.levels.copy(),
        "transitions": state.transitions.copy(),
        "offset": state.offset.copy(),
        "noise": state.noise.copy(),
    }
    return draw | ({"states": Runs.encode(state.states.T)} if keep_large else {})
