"""Whole sweeps over a set of sources on fixed blocks: the one kernel here that Python calls."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from skhamming._kernels.common cimport (
    bit_generator,
    draw_index,
    poll,
    state_t,
    uniform,
    uniform_index,
    vector_sum,
)
from skhamming._kernels.infinite_hsmm.block_filter cimport MAX_WINDOW, GroupFilter
from skhamming._kernels.infinite_hsmm.block_model cimport MAX_MODELS, Blocks, address, allocate
from skhamming._kernels.infinite_hsmm.block_paths cimport propose_path, update_paths
from skhamming._kernels.infinite_hsmm.jumps cimport BIRTH, N_JUMPS, jump
from skhamming._kernels.infinite_hsmm.levels cimport Guess, allocate_guess, walk_levels
from skhamming._kernels.infinite_hsmm.path_prior cimport N_CELLS, Tally
from skhamming._kernels.infinite_hsmm.target cimport Source, Target

from skhamming._kernels.ball import ball_size
from skhamming._kernels.common import STATE_DTYPE

JUMPS = ("birth", "state_birth", "state_split", "split", "unstack", "leap")
MOVES = (*JUMPS, "single", "pair", "ball")
cdef enum:
    LEAP = N_JUMPS
    SINGLE, PAIR, BALL, N_MOVES
    TIGHT = 2  # of the models: a looseness of 0.18, about where chains settle on clean signals

cdef Py_ssize_t[LEAP + 1] N_TRIES = [4, 2, 1, 4, 2, 2]  # of each of JUMPS in a sweep
# In blocks; short ones are accepted more often, and long ones move more.
cdef Py_ssize_t[4] WINDOWS = [6, 16, 48, MAX_WINDOW]
cdef double BALL_SHARE = 0.2  # of the sweeps; a ball costs as much as ten pairs


@cython.final
@cython.auto_pickle(False)
cdef class Sweeper:
    """The moves of a chain, without the GIL. Its state is only what `load` gives it.

    `models` are `Blocks` that differ only in their variances and chances: under drift, one for
    each looseness. `model` is the one in force. `accepted` counts the changes by each of `MOVES`.
    """

    cdef Target target
    cdef GroupFilter group
    cdef Guess guess
    cdef list owners, loaded
    cdef const int64_t* radii
    cdef Py_ssize_t n_radii, block_size, work
    cdef Py_ssize_t* order
    cdef bint decodes
    cdef readonly Py_ssize_t accepted[N_MOVES]

    def __init__(self, models, log_model_priors, prior, path_prior, radii, block_size):
        self.target = Target(models, log_model_priors, prior, path_prior)
        self.group, self.owners = GroupFilter(), []
        max_ball = ball_size([prior.max_states] * block_size, max(radii))
        self.group.allocate_for(self.target.blocks, prior.max_states, max_ball)
        allocate_guess(self.owners, self.target.blocks, &self.guess)
        self.radii = <int64_t*> address(self.owners, np.minimum(radii, block_size), np.int64)
        self.n_radii, self.block_size = len(radii), block_size
        self.order = <Py_ssize_t*> allocate(
            self.owners, (self.target.max_sources + self.target.blocks.n) * sizeof(Py_ssize_t)
        )

    def load(self, sources, Py_ssize_t model, rng, histories=None):
        """Copy in a `SourceSet`. With `histories`, its paths continue those of known sources."""
        cdef Target target = self.target
        cdef Py_ssize_t k, n = len(sources), n_blocks = target.blocks.n
        cdef Py_ssize_t size = target.max_states * target.blocks.width
        cdef Source* source
        if not (
            n <= target.max_sources and 0 <= model < target.n_models
            and sources.paths.shape[1] == n_blocks and sources.levels.size == n * size
        ):
            raise ValueError("The sources do not suit the blocks and the prior.")
        self.loaded, self.decodes = [rng], histories is not None
        cdef state_t* paths = <state_t*> address(self.loaded, sources.paths, STATE_DTYPE)
        cdef double* levels = <double*> address(self.loaded, sources.levels, float)
        cdef int64_t* n_states = <int64_t*> address(self.loaded, sources.n_states, np.int64)
        cdef Tally* past = <Tally*> address(self.loaded, histories, float) if self.decodes else NULL
        target.rng, target.blocks = bit_generator(rng), &target.models[model]
        target.n_sources, target.summed = 0, False
        target.settle(False)
        for k in range(n):
            source = target.add(n_states[k])
            memcpy(source.path, paths + k * n_blocks, n_blocks * sizeof(state_t))
            memcpy(source.levels, levels + k * size, size * sizeof(double))
            source.history = past + k if self.decodes else NULL
        target.settle(True)
        with nogil:
            target.refresh()

    def unload(self):
        """Return copies of the paths, the levels and the numbers of states."""
        cdef Target target = self.target
        cdef Py_ssize_t k, n = target.n_sources, n_blocks = target.blocks.n
        cdef Py_ssize_t size = target.max_states * target.blocks.width
        cdef list arrays = []
        shape = n, target.max_states, target.blocks.width
        cdef state_t* paths = <state_t*> address(arrays, np.empty((n, n_blocks), STATE_DTYPE), None)
        cdef double* levels = <double*> address(arrays, np.empty(shape), None)
        cdef int64_t* n_states = <int64_t*> address(arrays, np.empty(n, np.int64), None)
        for k in range(n):
            memcpy(paths + k * n_blocks, target.sources[k].path, n_blocks * sizeof(state_t))
            memcpy(levels + k * size, target.sources[k].levels, size * sizeof(double))
            n_states[k] = target.sources[k].n_states
        return arrays

    @property
    def model(self):
        """The index of the model in force."""
        return self.target.blocks - self.target.models

    def sweep(self, Py_ssize_t n_sweeps, bint draws_model=False, bint leaps=False):
        """Try every kind of move, or for known sources only those of paths.

        A leap sums the model out, so it needs `draws_model`.
        """
        cdef Py_ssize_t _, kind
        with nogil:
            for _ in range(n_sweeps):
                if leaps:
                    self.try_jumps(LEAP)
                if draws_model:
                    self.draw_model()
                for kind in range(0 if self.decodes else N_JUMPS):
                    self.try_jumps(kind)
                self.update_all_paths()
                if not self.decodes:
                    walk_levels(self.target, self.order, &self.work)
                self.target.refresh()
                poll(&self.work, 1000 + 200 * self.target.blocks.n * self.target.blocks.width)

    cdef int try_jumps(self, Py_ssize_t kind) except -1 nogil:
        cdef Py_ssize_t _
        for _ in range(N_TRIES[kind]):
            self.try_jump(kind, log(uniform(self.target.rng)))
        return 0

    cdef double try_jump(self, Py_ssize_t kind, double threshold) except? 1 nogil:
        """Make a jump if its log ratio exceeds the threshold.

        A leap is a birth or a death with the looseness summed out. Where the background is loose,
        small loads are its own events, and no source gains by taking them over. Where it is tight,
        none can give them up. So a leap's proposal sees tight blocks, which makes a newborn take
        over every event at once, and the sum credits it with the tighter fit.
        """
        self.target.summed = kind == LEAP
        if kind == LEAP:
            self.target.blocks = &self.target.models[min(TIGHT, self.target.n_models - 1)]
        cdef double log_ratio = jump(
            self.target, self.group, &self.guess, BIRTH if kind == LEAP else kind, threshold
        )
        self.target.summed = False
        self.accepted[kind] += log_ratio > threshold
        return log_ratio

    cdef void draw_model(self) noexcept nogil:
        cdef double chances[MAX_MODELS]
        cdef Py_ssize_t n = self.target.n_models
        self.target.weigh_models(&self.target.residual, chances)
        self.target.blocks = &self.target.models[
            draw_index(self.target.rng, chances, n, vector_sum(chances, n))
        ]

    cdef int update_all_paths(self) except -1 nogil:
        """Update one path alone, then all in pairs, and at times some in a Hamming ball."""
        cdef Py_ssize_t first, radius, n = self.target.n_sources
        self.shuffle()
        if n:
            self.update_group(SINGLE, n - 1, 1, 1)
        for first in range(0, n - 1, 2):
            self.update_group(PAIR, first, 2, 2)
        if n > 2 and uniform(self.target.rng) < BALL_SHARE:
            self.shuffle()
            radius = self.radii[uniform_index(self.target.rng, self.n_radii)]
            self.update_group(BALL, 0, min(self.block_size, n), radius)
        return 0

    cdef void shuffle(self) noexcept nogil:
        cdef Py_ssize_t k, other
        for k in range(self.target.n_sources):
            other = uniform_index(self.target.rng, k + 1)
            self.order[k] = self.order[other]
            self.order[other] = k

    cdef int update_group(
        self, Py_ssize_t kind, Py_ssize_t first, Py_ssize_t n_members, Py_ssize_t radius
    ) except -1 nogil:
        cdef Py_ssize_t window = WINDOWS[uniform_index(self.target.rng, 4)]
        self.accepted[kind] += update_paths(
            self.target, self.group, self.order + first, n_members, radius, window
        )
        return 0

    def log_prior(self):
        """Return the log prior of the sources and the model, or of known sources' paths."""
        cdef Target target = self.target
        cdef Py_ssize_t k
        cdef double total = target.log_model_priors[target.blocks - target.models]
        with nogil:
            for k in range(target.n_sources):
                if self.decodes:
                    total += target.log_path_weight(&target.sources[k])
                else:
                    total += target.log_weight(&target.sources[k])
        return total

    def log_likelihood(self):
        """Return the log-likelihood of the blocks."""
        cdef double total
        with nogil:
            total = self.target.log_likelihood(&self.target.residual)
        return total

    def describe(self):
        """Return each source's share of the steps in each state, and its sum over each block.

        The third result says whether every source is off in some block that has a reading.
        """
        cdef const Blocks* blocks = self.target.blocks
        cdef Py_ssize_t k, block, feature, state, cell, width = blocks.width
        cdef Py_ssize_t n = self.target.n_sources, n_states = self.target.max_states, n_resting = 0
        cdef list arrays = []
        cdef double* shares = <double*> address(arrays, np.zeros((n, n_states)), None)
        cdef double* sums = <double*> address(arrays, np.empty((n, blocks.n, width)), None)
        cdef double length, per_step = 1.0 / blocks.edges[blocks.n]
        cdef bint rests
        cdef Source* source
        with nogil:
            for k in range(n):
                source, rests = &self.target.sources[k], False
                for block in range(blocks.n):
                    state, cell = source.path[block], block * width
                    length = blocks.edges[block + 1] - blocks.edges[block]
                    shares[k * n_states + state] += length * per_step
                    for feature in range(width):
                        sums[feature] = length * source.levels[state * width + feature]
                        rests |= (state == 0) & (blocks.variance[cell + feature] < INFINITY)
                    sums += width
                n_resting += rests
        return arrays[0], arrays[1], n_resting == n

    def summarise(self, Py_ssize_t index):
        """Return a source's history, its counts of jumps, and each state's `weigh_durations`."""
        cdef Source* source = &self.target.sources[index]
        cdef Py_ssize_t state, n = source.n_states
        cdef list arrays = []
        cdef Tally* tally = <Tally*> address(arrays, np.empty(sizeof(Tally) // 8), None)
        cdef double* logs = <double*> address(arrays, np.empty((n, N_CELLS)), None)
        self.target.path_prior.count(self.target.blocks, source.path, NULL, tally)
        for state in range(n):
            self.target.path_prior.weigh_durations(tally, state, logs + state * N_CELLS)
        return arrays[0], np.array(tally.jumps)[:n, :n], arrays[1]

    # The moves one at a time, as their proofs need them.

    def jump(self, name, double threshold):
        """Propose one of `JUMPS`, make it if its log ratio exceeds a threshold, and return that."""
        return self.try_jump(JUMPS.index(name), threshold)

    def update(self, name):
        """Make a sweep's update of the "model", the "paths" or the "levels"."""
        if name == "model":
            self.draw_model()
        elif name == "paths":
            self.update_all_paths()
        else:
            walk_levels(self.target, self.order, &self.work)
            self.target.refresh()

    def update_paths(self, members, Py_ssize_t radius, Py_ssize_t window):
        """Update some sources' paths jointly, and return how many windows changed."""
        cdef Py_ssize_t k, n = len(members)
        for k in range(n):
            self.order[k] = members[k]
        return update_paths(self.target, self.group, self.order, n, radius, window)

    def propose_path(self, double on_rate, double off_rate, bint draw):
        """Return the log chance that a birth gives the first source its path, drawn if `draw`."""
        cdef Target target = self.target
        target.remove(0)
        target.weigh()
        target.settle(False)
        return propose_path(
            target, self.group, &target.proposed, target.sources, on_rate, off_rate, draw
        )
