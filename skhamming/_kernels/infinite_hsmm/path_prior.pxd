cimport cython
from libc.stdint cimport int64_t

from skhamming._kernels.infinite_hsmm.block_model cimport Blocks
from skhamming._kernels.common cimport state_t

cdef enum:
    MAX_PATH_STATES = 8
    N_SHAPES = 4
    N_MEANS = 48
    N_CELLS = 192  # N_SHAPES x N_MEANS
    N_KEPT_WAYS = 1024
    N_KEPT_SURVIVALS = 128

# All that the prior needs to know of a path. It holds doubles only, so that it fits in an array.
cdef struct Tally:
    double onset  # the step, from 1, at which the source is first on; 0 if it never is
    double first_state
    double jumps[MAX_PATH_STATES][MAX_PATH_STATES]
    double starts[MAX_PATH_STATES]  # states in which later sequences begin
    double stays[MAX_PATH_STATES]  # duration - 1, summed over complete segments
    double cut_stays[MAX_PATH_STATES]  # the same over segments that a sequence's end cuts short
    double log_ways[MAX_PATH_STATES][N_SHAPES]  # binomial coefficients of complete segments
    double log_survival[MAX_PATH_STATES][N_CELLS]  # of the segments cut short

cdef struct Ways:
    int64_t duration
    double logs[N_SHAPES]

cdef struct Survival:
    int64_t duration
    double logs[N_CELLS]


@cython.final
cdef class PathPrior:
    cdef Py_ssize_t shapes[N_SHAPES]
    cdef double log_leave[N_SHAPES][N_MEANS]
    cdef double log_stay[N_SHAPES][N_MEANS]
    cdef double odds[N_SHAPES][N_MEANS]
    cdef double jump_weight
    cdef Ways ways[N_KEPT_WAYS]
    cdef Survival survivals[N_KEPT_SURVIVALS]

    cdef Py_ssize_t count(
        self, const Blocks* blocks, const state_t* path, const Tally* history, Tally* tally
    ) noexcept nogil
    cdef void add_segments(
        self, const Blocks* blocks, const state_t* path, Py_ssize_t start, Py_ssize_t stop,
        double sign, Tally* tally,
    ) noexcept nogil
    cdef const double* log_ways_of(self, int64_t duration) noexcept nogil
    cdef const double* log_survival_of(self, int64_t duration) noexcept nogil
    cdef void weigh_durations(
        self, const Tally* tally, Py_ssize_t state, double* logs
    ) noexcept nogil
    cdef double weigh(self, const Tally* tally, Py_ssize_t n_states) noexcept nogil
