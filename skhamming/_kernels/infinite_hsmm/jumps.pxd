from skhamming._kernels.infinite_hsmm.block_filter cimport GroupFilter
from skhamming._kernels.infinite_hsmm.levels cimport Guess
from skhamming._kernels.infinite_hsmm.target cimport Target

cdef enum:
    BIRTH, STATE_BIRTH, STATE_SPLIT, SPLIT, UNSTACK, N_JUMPS


cdef double jump(
    Target target, GroupFilter group, Guess* guess, Py_ssize_t kind, double threshold
) except? 1 nogil
