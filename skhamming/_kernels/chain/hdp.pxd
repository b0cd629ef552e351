# The hierarchical Dirichlet process over transitions. `_sequence/hdp.py` describes the model.

from skhamming._kernels.generator cimport bitgen_t


cdef enum Weights:
    WEAK_LIMIT
    INFINITE
    UNIFORM


cdef struct Scale:
    # A concentration's Gamma prior. With a shape of 0, the concentration is fixed.
    double shape, rate


cdef struct Process:
    Py_ssize_t n_states
    bint semi_markov
    Weights weights
    Scale concentration, top_concentration, stickiness
    const unsigned char* forbidden  # by state and next state, or NULL


cdef struct Transitions:
    double concentration, top_concentration, stickiness
    double* weights
    double* rows  # (n_states + 1, n_states): the jumps, and last the start


cdef Process process_of(prior) except *
cdef void draw_dirichlet(
    bitgen_t* rng, const double* masses, double* out, Py_ssize_t n
) noexcept nogil
# `counts` is shaped like the rows, and `spare` holds 3 n_states numbers.
cdef int update_transitions(
    const Process* process, Transitions* draw, const double* counts, double* spare, bitgen_t* rng
) except -1 nogil
cdef double log_counts(
    const Process* process, const Transitions* draw, const double* counts, double* spare
) noexcept nogil
