"""Whole paths of a block of sources by FF-BS, given their levels and transitions."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, isnan, log
from libc.string cimport memcpy

from skhamming._kernels.common cimport (
    hot,
    log_add,
    state_t,
    uniform_index,
    vector_add_scaled,
    vector_max,
)
from skhamming._kernels.hmm.ffbs cimport Lattice
from skhamming._kernels.infinite_hmm.chain cimport BuffetChain, is_negative

from skhamming._kernels.common import STATE_DTYPE

cdef enum:
    MAX_DENSE = 32  # joint states, up to which the transition is one matrix
    N_TRIES = 3  # backward passes, in search of one that leaves no source always off


cdef hot _add_gains(
    double reading, const double* means, double precision, Py_ssize_t n, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] += precision * means[i] * (reading - means[i] / 2)


cdef hot _times(
    const double* x, Py_ssize_t stride, const double* matrix, Py_ssize_t n_rows, Py_ssize_t n,
    double* out,
) noexcept nogil:
    """Write a row vector, whose entries are `stride` apart, times a matrix."""
    cdef Py_ssize_t i, j
    cdef const double* rows
    cdef double a, b, c
    for j in range(n):
        out[j] = x[0] * matrix[j]
    for i in range(1, n_rows - 2, 3):
        rows, a, b, c = matrix + i * n, x[i * stride], x[(i + 1) * stride], x[(i + 2) * stride]
        for j in range(n):
            out[j] += a * rows[j] + b * rows[n + j] + c * rows[2 * n + j]
    for i in range(n_rows - (n_rows - 1) % 3, n_rows):
        vector_add_scaled(out, x[i * stride], matrix + i * n, n)


cdef void _log_times(
    const double* x, Py_ssize_t stride, double[:, ::1] matrix, double* out
) noexcept nogil:
    """Do the same in logs, for a square matrix. The result's entries are `stride` apart too."""
    cdef Py_ssize_t i, j
    for j in range(matrix.shape[0]):
        out[j * stride] = -INFINITY
        for i in range(matrix.shape[0]):
            out[j * stride] = log_add(out[j * stride], x[i * stride] + log(matrix[i, j]))


@cython.final
cdef class BlockLattice(Lattice):
    """The paths of some sources that add up to the chain's residual, to be filled in many times.

    Each sequence sets out from state 0, and likelihoods are relative to that of all being off.
    The joint transition is the Kronecker product of two dense matrices: `slow`, that of the first
    `n_slow` sources, and `fast`, that of the others. A small block has no slow sources.
    """

    def __init__(self, BuffetChain chain, Py_ssize_t n_sources):
        shape = (chain.n_states,) * int(n_sources)
        self.states = np.array(list(np.ndindex(shape)), dtype=STATE_DTYPE)
        super().__init__(chain.restarts, self.states.shape[0])
        self.n_sources, self.n_states, self.residual = n_sources, chain.n_states, chain.residual
        self.n_slow = n_sources // 2 if self.width > MAX_DENSE else 0
        n_rows = int(self.n_states) ** int(self.n_slow)
        self.slow, self.fast = np.ones((n_rows,) * 2), np.ones((self.width // n_rows,) * 2)
        self.step_cost += self.width * (n_rows + self.fast.shape[0] + 2 * chain.n_features)
        self.means = np.empty((chain.n_features, self.width))
        self.barriers, self.spare = np.empty((2, self.width))
        self.precisions, self.path = np.empty(chain.n_features), np.empty(chain.n_steps, np.intp)

    cdef void set_source(
        self, BuffetChain chain, Py_ssize_t place, const double* levels, const double* transitions
    ) noexcept nogil:
        """Fill in one source. All must be set, in order."""
        cdef Py_ssize_t i, j, d, n_features = chain.n_features
        cdef bint is_slow = place < self.n_slow
        cdef Py_ssize_t size = self.slow.shape[0] if is_slow else self.fast.shape[0]
        cdef Py_ssize_t stride = self.fast.shape[0] if is_slow else 1
        cdef double* matrix = &self.slow[0, 0] if is_slow else &self.fast[0, 0]
        cdef const double* row
        if place == 0:
            self.filtered, self.bounded_state = False, -1
            self.means[:], self.barriers[:], self.slow[:], self.fast[:] = 0, 0, 1, 1
            for d in range(n_features):
                self.precisions[d] = 1 / chain.noise[d]
        for i in range(size):
            row = transitions + self.states[i * stride, place] * self.n_states
            for j in range(size):
                matrix[i * size + j] *= row[self.states[j * stride, place]]
        for i in range(self.width):
            row = levels + self.states[i, place] * n_features
            if chain.positive and is_negative(row, n_features):
                self.barriers[i] = -INFINITY
            for d in range(n_features):
                self.means[d, i] += row[d]

    cdef double log_gain(self) except? -1 nogil:
        """Return the log of the sum over a lone source's paths, whose transitions are positive."""
        self.filter(False)
        return self.log_total

    cdef int draw(self, BuffetChain chain, state_t* out) except -1 nogil:
        """Write a path for each source, one after another. Return whether each is ever on."""
        cdef Py_ssize_t t, place
        cdef state_t ever_on
        self.filter(False)
        if self.log_total > -INFINITY and not self._backward(chain.bits, &self.path[0]):
            self.filter(True)
            self._backward(chain.bits, &self.path[0])
        if not self.log_total > -INFINITY:
            return False
        for place in range(self.n_sources):
            ever_on = 0
            for t in range(self.n_steps):
                out[place * self.n_steps + t] = self.states[self.path[t], place]
                ever_on |= out[place * self.n_steps + t]
            if not ever_on:
                return False
        return True

    cdef void log_start(self, Py_ssize_t t, double* out) noexcept nogil:
        cdef Py_ssize_t i, n = self.fast.shape[0]
        for i in range(self.width):
            out[i] = log(self.slow[0, i // n] * self.fast[0, i % n])

    cdef void log_emission(self, Py_ssize_t t, double* out) noexcept nogil:
        cdef Py_ssize_t d
        memcpy(out, &self.barriers[0], self.width * sizeof(double))
        for d in range(self.residual.shape[1]):
            if not isnan(self.residual[t, d]):
                _add_gains(
                    self.residual[t, d], &self.means[d, 0], self.precisions[d], self.width, out
                )

    cdef bint propagate(self, Py_ssize_t t, const double* message, double* out) noexcept nogil:
        cdef Py_ssize_t i, n_rows = self.slow.shape[0], n = self.fast.shape[0]
        cdef double* half = &self.spare[0] if self.n_slow else out
        for i in range(n_rows):
            _times(message + i * n, 1, &self.fast[0, 0], n, n, half + i * n)
        for i in range(n_rows if self.n_slow else 0):
            _times(&self.slow[0, i], n_rows, half, n_rows, n, out + i * n)
        return True

    cdef void propagate_logs(self, Py_ssize_t t, const double* message, double* out) noexcept nogil:
        cdef Py_ssize_t i, n = self.fast.shape[0]
        for i in range(self.slow.shape[0]):
            _log_times(message + i * n, 1, self.fast, &self.spare[i * n])
        for i in range(n):
            _log_times(&self.spare[i], n, self.slow, out + i)
        self.work += 20 * self.step_cost

    cdef void incoming(self, Py_ssize_t t, Py_ssize_t state, double* out) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.fast.shape[0], row = state // n, column = state % n
        for i in range(self.slow.shape[0]):
            for j in range(n):
                out[i * n + j] = self.slow[i, row] * self.fast[j, column]

    cdef void log_incoming(self, Py_ssize_t t, Py_ssize_t state, double* out) noexcept nogil:
        cdef Py_ssize_t i
        self.incoming(t, state, out)
        for i in range(self.width):
            out[i] = log(out[i])

    cdef Py_ssize_t staying(
        self, Py_ssize_t t, Py_ssize_t state, double* rivalry
    ) noexcept nogil:
        cdef double* weights = &self.buffers[2, 0]
        cdef double own
        if state != self.bounded_state:
            self.incoming(t, state, weights)
            own, weights[state] = weights[state], 0
            self.bounded_state, self.rivalry = state, vector_max(weights, self.width) / own
        rivalry[0] = self.rivalry
        return state


cdef BlockLattice lattice_of(BuffetChain chain, Py_ssize_t n_sources):
    """Return a lattice for so many sources. The chain keeps the last few."""
    key = n_sources, chain.n_states
    lattice = chain.lattices.pop(key, None)
    if lattice is None:
        if len(chain.lattices) > 2:
            del chain.lattices[next(iter(chain.lattices))]
        lattice = BlockLattice(chain, n_sources)
    chain.lattices[key] = lattice
    return lattice


cdef int _update_block(
    BuffetChain chain, BlockLattice lattice, const Py_ssize_t* block
) except -1 nogil:
    cdef Py_ssize_t place, _try, size = chain.n_steps * sizeof(state_t)
    cdef bint moved = False
    for place in range(lattice.n_sources):
        chain.shift_residual(block[place], 1)
        lattice.set_source(
            chain, place, chain.levels_of(block[place]), chain.transitions_of(block[place])
        )
    for _try in range(N_TRIES):
        moved = lattice.draw(chain, &chain.proposed[0, 0])
        if moved:
            break
    for place in range(lattice.n_sources):
        if moved:
            memcpy(&chain.states[block[place], 0], &chain.proposed[place, 0], size)
        chain.shift_residual(block[place], -1)
    return moved


def update_paths(BuffetChain chain, Py_ssize_t block_size):
    """Redraw every path, in random blocks of sources. Return whether any was redrawn.

    A draw that leaves a source always off is discarded, so the others follow the conditional
    distribution given that all these sources exist.
    """
    cdef Py_ssize_t i, j, n = chain.n_sources, size = min(block_size, n)
    if n == 0:
        return False
    cdef BlockLattice full = lattice_of(chain, size), last = lattice_of(chain, n % size or size)
    cdef Py_ssize_t[::1] order = np.zeros(n, dtype=np.intp)
    cdef bint moved = False
    with nogil:
        for i in range(n):
            j = uniform_index(chain.bits, i + 1)
            order[i] = order[j]
            order[j] = i
        chain.find_residual()
        for i in range((n - 1) // size):
            moved |= _update_block(chain, full, &order[i * size])
        moved |= _update_block(chain, last, &order[n - last.n_sources])
    return moved
