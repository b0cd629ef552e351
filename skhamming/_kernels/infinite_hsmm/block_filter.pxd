cimport cython

from skhamming._kernels.common cimport state_t
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.infinite_hsmm.block_model cimport Blocks, Residual
from skhamming._kernels.infinite_hsmm.path_prior cimport MAX_PATH_STATES

cdef enum:
    MAX_MEMBERS = 8
    MAX_WINDOW = 128

cdef struct Member:
    state_t* path
    const double* levels
    Py_ssize_t n_states
    # A factor for each jump (1 for none), and a rate at which time in a state costs.
    double jump[MAX_PATH_STATES][MAX_PATH_STATES]
    double rate[MAX_PATH_STATES]

# One block's candidates.
cdef struct Listing:
    state_t* states  # (member, candidate)
    double* totals  # (feature, candidate): the members' summed levels
    double* rates  # (candidate,)


@cython.final
cdef class GroupFilter:
    cdef list owners
    cdef const Blocks* blocks
    cdef const Residual* others
    cdef bitgen_t* rng
    cdef Member members[MAX_MEMBERS]
    cdef Py_ssize_t n_members, n, work
    cdef Py_ssize_t stride  # of every axis of candidates: n, rounded up to whole vectors
    cdef Py_ssize_t n_terms  # of a move: its factor, and the squared size in each feature
    cdef bint complete, tabled
    cdef state_t* offsets  # (candidate, MAX_MEMBERS)
    cdef state_t* centres  # (block, member)
    cdef Py_ssize_t* current  # the candidate that each block is in
    cdef Py_ssize_t* chosen  # and the one that is proposed
    cdef Listing earlier, later
    cdef double* forward  # (block in the window, candidate)
    cdef double* before  # (feature, candidate): the background that the earlier block leaves
    cdef double* own_moves  # (member, its later state, term, earlier candidate)
    cdef double* moves  # (later candidate if tabled, term, earlier candidate)
    cdef double* weights

    cdef int allocate_for(
        self, const Blocks* blocks, Py_ssize_t max_states, Py_ssize_t max_ball
    ) except -1
    cdef void select(
        self, const Blocks* blocks, const Residual* others, Py_ssize_t n_members,
        Py_ssize_t radius, bitgen_t* rng,
    ) noexcept nogil
    cdef int filter(self, Py_ssize_t start, Py_ssize_t stop) except -1 nogil
    cdef double sample(self, Py_ssize_t start, Py_ssize_t stop, bint draw) noexcept nogil
    cdef void write(
        self, Py_ssize_t k, const Py_ssize_t* picks, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil

    cdef inline state_t state(self, Py_ssize_t block, Py_ssize_t k, Py_ssize_t i) noexcept nogil:
        """Return a member's state in one of a block's candidates."""
        cdef state_t state = self.offsets[i * MAX_MEMBERS + k]
        if not self.complete:
            state += self.centres[block * self.n_members + k]
        return state if state < self.members[k].n_states else state - self.members[k].n_states
