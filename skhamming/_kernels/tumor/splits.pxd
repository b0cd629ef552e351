from libc.stdint cimport uint64_t

from skhamming._kernels.tumor.state cimport Chain, Tumor
from skhamming._kernels.tumor.tally cimport Tally

cdef enum:
    N_CELLS = 24


# The concentrations of a clone before it splits, and of the new and the old one after.
cdef struct Division:
    double before, given, kept


cdef bint draw_division(Chain* chain, Py_ssize_t donor, Division* division) noexcept nogil
cdef bint undo_division(
    Chain* chain, Py_ssize_t clone, Py_ssize_t heir, Division* division
) noexcept nogil
cdef int plan_split(
    Chain* chain, const Tumor* small, Py_ssize_t donor, const Division* division, Tally tally,
    const uint64_t* rows, uint64_t flips,
) except -1 nogil
cdef bint split_clone(
    Chain* chain, Tumor* tumor, Py_ssize_t donor, const Division* division
) noexcept nogil
cdef double split_log_density(
    Chain* chain, const Tumor* large, Py_ssize_t clone, Py_ssize_t donor, const Division* division
) noexcept nogil
cdef Py_ssize_t merge_clones(
    Tumor* tumor, Py_ssize_t clone, Py_ssize_t heir, const Division* division
) noexcept nogil
cdef int jump_clones(Chain* chain, Tally tally) except -1 nogil
