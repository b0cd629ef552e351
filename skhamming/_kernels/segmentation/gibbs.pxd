# One chain's state, and its Gibbs moves.

from skhamming._kernels.common cimport state_t
from skhamming._kernels.chain.hdp cimport Process, Transitions
from skhamming._kernels.chain.lengths cimport Law, Runs
from skhamming._kernels.chain.messages cimport Trellis
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.segmentation.families cimport Mode, Durations, Emissions, Rows, Slots


cdef class Gibbs:
    # The problem.
    cdef Process process
    cdef Py_ssize_t n_slots, n_rows, n_blocks, max_duration
    cdef const Py_ssize_t[::1] bounds, edges, sequences, labels
    cdef const unsigned char[::1] endless
    cdef bint tabled
    cdef double reach
    # The state, and what `count` makes of its path.
    cdef bitgen_t* rng
    cdef readonly Emissions emissions
    cdef readonly Durations durations
    cdef Transitions transitions
    cdef int[::1] path
    cdef double log_likelihood, log_evidence
    cdef Py_ssize_t[::1] sizes
    cdef double[:, ::1] counts
    cdef Runs runs
    cdef bint allowed
    # Work space.
    cdef Rows all_rows
    cdef Slots among
    cdef Trellis trellis
    cdef Py_ssize_t capacity
    cdef double[:, ::1] cells, squares, vectors
    cdef Law* laws
    cdef state_t[::1] drawn
    cdef double offset
    cdef readonly dict arrays
    cdef object owned

    cdef void* allocate(self, Py_ssize_t n, Py_ssize_t size) except NULL
    cdef void count(self) noexcept nogil
    cdef void choose_used(self) noexcept nogil
    cdef int reserve(self, Py_ssize_t n_states) except -1 nogil
    cdef int draw_transitions(self) except -1 nogil
    cdef int draw_families(self, Mode mode) except -1 nogil
    cdef int draw_path(self) except -1 nogil
    cdef void keep_path(self) noexcept nogil
    cdef int sweep_among_likely(self) except -1 nogil
    cdef double log_path_prior(self) except? -1 nogil
    cdef object _logs(self)
    cdef int _score(self) except -1 nogil
