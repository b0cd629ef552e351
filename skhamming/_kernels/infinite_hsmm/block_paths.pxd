from skhamming._kernels.infinite_hsmm.block_filter cimport GroupFilter
from skhamming._kernels.infinite_hsmm.block_model cimport Residual
from skhamming._kernels.infinite_hsmm.target cimport Source, Target


cdef Py_ssize_t update_paths(
    Target target, GroupFilter group, const Py_ssize_t* members, Py_ssize_t n_members,
    Py_ssize_t radius, Py_ssize_t window,
) except -1 nogil
cdef double propose_path(
    Target target, GroupFilter group, const Residual* others, const Source* source,
    double on_rate, double off_rate, bint draw,
) except? 1 nogil
