
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.regression.subset cimport Subset


cdef class SubsetChain:
    cdef object design
    cdef bint has_gram, has_vectors
    cdef const Py_ssize_t[::1] columns, covariates
    cdef const double[::1] log_odds, norms, y_loadings
    cdef const double[:, ::1] vectors, loadings, from_basis
    cdef double y_norm
    cdef bitgen_t* bits
    cdef Py_ssize_t work

    # The state, but for the scale, which the subset holds. The subset's features are the pool's.
    cdef Subset subset
    cdef Py_ssize_t size, n_pooled
    cdef Py_ssize_t[::1] chosen, pool, places
    cdef double[::1] correlations, scaled, on_basis, spare

    # The draws of the current run.
    cdef Py_ssize_t n_draws, n_entries
    cdef Py_ssize_t[::1] indices
    cdef double[::1] values
    cdef double[:, ::1] scalars

    cdef int widen(self, Py_ssize_t width) except -1
    cdef int focus(self, const double* log_odds) except -1 nogil
    cdef int focus_on_chosen(self) except -1 nogil
    cdef void read_chosen(self) noexcept nogil
    cdef int sweep(self) except -1 nogil
    cdef int record(self) except -1 nogil
    cdef int store(self, double noise, double log_joint) except -1 nogil
