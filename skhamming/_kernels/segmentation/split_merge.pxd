# An exact move that splits one state in two, or merges two.

from skhamming._kernels.common cimport state_t
from skhamming._kernels.segmentation.families cimport Rows, Slots
from skhamming._kernels.segmentation.gibbs cimport Gibbs


cdef class SplitMerge:
    cdef Gibbs chain
    cdef Slots pair
    cdef Py_ssize_t[2] slots, anchors  # the latter are places among the members
    # The blocks that the two states hold between them, and their rows.
    cdef Py_ssize_t n_members
    cdef Py_ssize_t* members
    cdef Py_ssize_t* stretches
    cdef Rows rows
    cdef state_t* old_sides
    cdef state_t* sides
    cdef double[:, ::1] old_values
    cdef double switching

    cdef int move(self) except -1 nogil
    cdef int _propose(self, double* log_ratio) except -1 nogil
    cdef Py_ssize_t _pick(self) noexcept nogil
    cdef void _deal(self, const state_t* sides) noexcept nogil
    cdef void _swap_values(self, bint restore) noexcept nogil
    cdef int _launch(self) except -1 nogil
    cdef int _fit_sides(self) except -1 nogil
    cdef double _log_chance(self, const state_t* sides) noexcept nogil
    cdef int _redraw(self, bint split) except -1 nogil
    cdef double _log_weight(self, bint split) except? -1 nogil
