from skhamming._kernels.infinite_hsmm.block_model cimport Blocks, Residual
from skhamming._kernels.infinite_hsmm.target cimport Source, Target

# Levels that would account for an unexplained step, as a mixture of normals.
cdef struct Guess:
    Py_ssize_t n, room
    double total
    double* weights  # (room,)
    double* logs
    double* centres  # (feature, room)
    double* variances


cdef int allocate_guess(list owners, const Blocks* blocks, Guess* guess) except -1
cdef void guess_levels(
    Target target, const Residual* residual, const Source* source, Guess* guess
) noexcept nogil
cdef void draw_level(Target target, const Guess* guess, double* level) noexcept nogil
cdef double log_guess_density(Target target, Guess* guess, const double* level) noexcept nogil
cdef int walk_levels(Target target, Py_ssize_t* touched, Py_ssize_t* work) except -1 nogil
