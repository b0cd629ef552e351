
from skhamming._kernels.common cimport state_t
from skhamming._kernels.generator cimport bitgen_t

cdef enum:  # the entries of a path prior
    CONCENTRATION, ENTRY, TO_OFF, TO_ACTIVE

cdef enum:  # the columns of a level prior, which has one row per feature
    LEVEL_MEAN, LEVEL_VARIANCE, SHARED_VARIANCE, OFFSET_VARIANCE


cdef double log_gamma(double x) noexcept nogil
cdef void add_pseudocounts(double* counts, Py_ssize_t n_states, const double* prior) noexcept nogil


cdef inline double next_probability(
    const double* counts, Py_ssize_t n_states, Py_ssize_t state, Py_ssize_t target,
    const double* prior,
) noexcept nogil:
    """Return the factor by which one more move from `state` to `target` scales a path's weight."""
    cdef const double* row = counts + state * n_states
    cdef double exits = 0
    cdef Py_ssize_t i
    for i in range(1, n_states):
        exits += row[i]
    if state:
        return (row[target] + prior[TO_ACTIVE if target else TO_OFF]) / (
            row[0] + exits + prior[TO_OFF] + (n_states - 1) * prior[TO_ACTIVE]
        )
    if not target:
        return (row[0] + 1) / (row[0] + exits + 1)
    # A source's first onset has the weight of its existence, which is the same wherever it falls.
    return (
        max(exits, 1.0) / (row[0] + exits + 1)
        * (row[target] + prior[ENTRY]) / (exits + (n_states - 1) * prior[ENTRY])
    )


cdef class JointRuns:
    cdef readonly Py_ssize_t n_sources, n_states, n_runs
    cdef state_t[:, ::1] states
    cdef Py_ssize_t[::1] bounds, active
    cdef const double[:, ::1] readings
    cdef const unsigned char[::1] restarts
    cdef unsigned char[::1] cuts
    cdef double[:, ::1] n_readings, sums, gram, tally
    cdef double[::1] products

    cdef int load(self, const state_t* paths, Py_ssize_t n_sources, Py_ssize_t n) except -1 nogil
    cdef int make_room(self) except -1
    cdef Py_ssize_t expand(self, state_t* paths) noexcept nogil
    cdef void draw_levels(
        self, const double[:, ::1] level_prior, const double[::1] noise, bitgen_t* bits,
        double* offset, double* levels,
    ) noexcept nogil
    cdef void count(self, Py_ssize_t source, double* out) noexcept nogil
    cdef void sum_feature(self, Py_ssize_t feature, Py_ssize_t n_sources) noexcept nogil
    cdef double log_weight(self, Py_ssize_t source, const double* prior) noexcept nogil
    cdef double log_fit(
        self, Py_ssize_t n_sources, const double[:, ::1] level_prior, const double[::1] noise
    ) noexcept nogil
