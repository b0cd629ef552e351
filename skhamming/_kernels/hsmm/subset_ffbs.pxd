
from skhamming._kernels.common cimport state_t
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.hsmm.dynamics cimport Dynamics
from skhamming._kernels.hsmm.likelihoods cimport MAX_MEMBERS, Evidence, Subset, Workspace
from skhamming._kernels.hsmm.phase_steps cimport Crossing, Member


cdef class SubsetUpdate:
    cdef Evidence evidence
    cdef Dynamics dynamics
    cdef Member[MAX_MEMBERS] members
    cdef Py_ssize_t n_members, size, n_weights, n_blocks, n_rows, loaded
    cdef Py_ssize_t longest, message_bytes, work
    cdef double clip
    cdef bint apart
    cdef state_t[:, ::1] states
    cdef const double[::1] rates
    cdef Py_ssize_t[::1] cuts, path
    cdef unsigned char[::1] kinds
    cdef Workspace tables, room, blocks
    cdef int* joint_of  # the joint state of each product of phases
    cdef double* buffers
    cdef double* messages
    cdef double* checkpoints
    cdef double* hidden  # what clipping took off each joint state's log weight
    cdef double* weights  # of the switches

    cdef int redraw(self, const Subset* subset, bint markov, bitgen_t* rng) except -1 nogil
    cdef int _set_members(self, const Subset* subset, bint markov) except -1 nogil
    cdef int _reserve_blocks(self) except -1 nogil
    cdef void _draw_cuts(self, Py_ssize_t start, Py_ssize_t stop, bitgen_t* rng) noexcept nogil
    cdef Py_ssize_t _joint_state(self, Py_ssize_t t) noexcept nogil
    cdef void _score_switches(self, Py_ssize_t block, double* out) noexcept nogil
    cdef Crossing _crossing(self, Py_ssize_t block) noexcept nogil
    cdef void _edge(self, Py_ssize_t length, double* out) noexcept nogil
    cdef void _observe(self, Py_ssize_t block, double* hidden, double* message) noexcept nogil
    cdef int _load(self, Py_ssize_t segment) except -1 nogil
    cdef int _sample(self, bitgen_t* rng) except -1 nogil
    cdef void _write(self) noexcept nogil
