
from skhamming._kernels.common cimport state_t
from skhamming._kernels.generator cimport bitgen_t


cdef class Ball:
    cdef readonly Py_ssize_t n_variables, radius
    cdef readonly double distance_penalty
    cdef const Py_ssize_t[::1] _n_states
    cdef const double[:, ::1] _n_ways  # [d, k]: ways to change exactly d of the variables from k on
    cdef const double[::1] _shell_weights  # [d]: total weight of the states at distance d
    cdef const double[::1] _ball_weights  # [d]: the same, up to distance d

    # Overwrite `state` with a centre at most `radius` (<= self.radius) away; return the distance.
    cdef Py_ssize_t move_to_centre(
        self, bitgen_t* rng, state_t* state, Py_ssize_t radius
    ) noexcept nogil
