cdef enum:
    MAX_SHELLS = 32  # a ball with more has over 2^31 members


cdef struct Passes:
    Py_ssize_t n_moves
    const Py_ssize_t* counts  # as in a `Layout`
    const Py_ssize_t* origins
    double* inward  # the factors of each move
    double* kept
    double* outward
    double* singles  # room for a shell of distance one


cdef void pass_inward(
    const Passes* passes, double* x, const Py_ssize_t* shells, Py_ssize_t n, Py_ssize_t radius
) noexcept nogil
cdef void pass_outward(
    const Passes* passes, const double* x, const Py_ssize_t* shells, Py_ssize_t n,
    Py_ssize_t radius, double* out,
) noexcept nogil
