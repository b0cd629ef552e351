from skhamming._kernels.common cimport state_t


cdef class Tables:
    cdef readonly dict arrays
    cdef Py_ssize_t n_sources, most, n_features
    cdef Py_ssize_t[::1] sizes
    cdef double[:, :, ::1] levels, variances, transitions
    cdef double[:, ::1] start
    cdef double[::1] offset, noise_variance
    cdef double degrees, constant
    cdef bint has_variances


cdef class Path:
    cdef const double[:, ::1] readings
    cdef const state_t[:, ::1] states
    cdef Py_ssize_t n_runs
    cdef Py_ssize_t[::1] bounds
    cdef double[:, ::1] firsts
    cdef double[:, :, ::1] moves

    cdef double _log_prior(self, Tables tables, Py_ssize_t k) noexcept nogil


cdef inline double mean_of(Tables tables, const state_t* states, Py_ssize_t feature) noexcept nogil:
    cdef double total = tables.offset[feature]
    cdef Py_ssize_t k
    for k in range(tables.n_sources):
        total += tables.levels[k, states[k], feature]
    return total


cdef inline double variance_of(
    Tables tables, const state_t* states, Py_ssize_t feature
) noexcept nogil:
    cdef double total = tables.noise_variance[feature]
    cdef Py_ssize_t k
    for k in range(tables.n_sources if tables.has_variances else 0):
        total += tables.variances[k, states[k], feature]
    return total


cdef inline bint same_states(const state_t* a, const state_t* b, Py_ssize_t n) noexcept nogil:
    cdef state_t differences = 0
    cdef Py_ssize_t k
    for k in range(n):
        differences |= a[k] ^ b[k]
    return differences == 0
