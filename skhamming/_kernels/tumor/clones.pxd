from skhamming._kernels.tumor.state cimport Chain
from skhamming._kernels.tumor.tally cimport Tally


cdef int move_weights(Chain* chain, Tally tally) except -1 nogil
cdef int move_concentrations(Chain* chain) except -1 nogil
cdef int move_precision(Chain* chain, Tally tally) except -1 nogil
cdef int move_pattern(Chain* chain, Tally tally) except -1 nogil
cdef int regraft(Chain* chain, Tally tally) except -1 nogil
