from skhamming._kernels.tumor.mixture cimport Mixture
from skhamming._kernels.tumor.state cimport Chain
from skhamming._kernels.tumor.tally cimport Tally


cdef int jump_clusters(Chain* chain, Mixture mixture, Tally anchor, bint grows) except -1 nogil
