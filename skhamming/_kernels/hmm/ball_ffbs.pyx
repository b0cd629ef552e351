"""FF-BS within a Hamming ball at each step, or at each block of steps.

Given the centres, the states form a Markov chain over the members of the balls, and this draws
from it exactly. A *tied* ball applies one offset to the centres' whole path through a block, so
its likelihood includes the transitions inside the block. An untied ball has blocks of one step.
"""

import numpy as np

from libc.math cimport INFINITY, isnan, log
from libc.string cimport memset

from skhamming._kernels.hmm.ball_step cimport BallStep
from skhamming._kernels.common cimport exp_from_max, state_t
from skhamming._kernels.hmm.ffbs cimport Lattice
from skhamming._kernels.hmm.ball_members cimport Layout, Members, move_of, shifted
from skhamming._kernels.hmm.tables cimport Tables, same_states

from skhamming._kernels.hmm.additive import shift_blocks


cdef double _rivalry(Tables tables) noexcept:
    """Return how much likelier a state is to be entered than kept, if it is never more so."""
    cdef Py_ssize_t k, i, j
    cdef double most = 0
    for k in range(tables.n_sources):
        for i in range(tables.sizes[k]):
            for j in range(tables.sizes[k]):
                if i != j:
                    if not tables.transitions[k, i, j] < tables.transitions[k, j, j]:
                        return INFINITY
                    most = max(most, tables.transitions[k, i, j] / tables.transitions[k, j, j])
    return most


cdef class BallLattice(Lattice):
    """The posterior over the paths that stay near `centres`.

    Parameters
    ----------
    members : Members
        The ball and the model.
    readings, restarts, added_variance
        As for an `ExactLattice`. Each sequence must start with a block.
    centres : array of shape (n_steps, n_sources)
    bounds : array of shape (n_blocks + 1,)
        The first step of each block, and then n_steps.
    radii : array of shape (n_blocks,)
    distance_penalty : float
        Members are weighted by exp(-distance_penalty * distance).
    """

    cdef Members members
    cdef Layout layout
    cdef BallStep step
    cdef const double[:, ::1] readings, added_variance
    cdef bint has_added
    cdef const state_t[:, ::1] centres
    cdef const Py_ssize_t[::1] bounds, radii
    cdef double distance_penalty, rivalry

    def __init__(
        self, Members members, readings, restarts, added_variance, centres, bounds, radii,
        distance_penalty=0.0,
    ):
        self.members, self.layout = members, members.layout
        if (
            readings.shape != (len(restarts), members.levels.shape[2])
            or centres.shape != (len(restarts), self.layout.n_sources)
            or len(radii) + 1 != len(bounds)
            or bounds[len(radii)] != len(restarts)
        ):
            raise ValueError("The readings, centres, blocks and radii do not agree in shape.")
        super().__init__(restarts[bounds[:len(radii)]], self.layout.n_members)
        self.step_cost *= 1 + self.layout.radius + readings.size // len(radii) // 4
        self.step = BallStep(members)
        self.readings, self.centres, self.bounds = readings, centres, bounds
        self.added_variance, self.has_added = added_variance, added_variance is not None
        self.radii = np.minimum(radii, self.layout.radius, dtype=np.intp)
        self.distance_penalty = distance_penalty
        self.rivalry = _rivalry(members.tables)

    cdef inline Py_ssize_t _reach(
        self, Py_ssize_t block, double beyond, double* out
    ) noexcept nogil:
        """Return a block's radius, and write `beyond` for the members outside it."""
        cdef Py_ssize_t i
        for i in range(self.layout.within[self.radii[block]], self.width):
            out[i] = beyond
        return self.radii[block]

    cdef void log_start(self, Py_ssize_t block, double* out) noexcept nogil:
        cdef Py_ssize_t k, offset, size
        for k in range(self.layout.n_sources):
            size = self.layout.sizes[k]
            for offset in range(size):
                self.members.terms[self.layout.first[k] + offset] = log(self.members.tables.start[
                    k, shifted(self.centres[self.bounds[block], k], offset, size)
                ])
        self.members.sum_terms(self._reach(block, -INFINITY, out), out)

    cdef void log_emission(self, Py_ssize_t block, double* out) noexcept nogil:
        cdef Py_ssize_t radius = self._reach(block, -INFINITY, out)
        cdef Py_ssize_t first = self.bounds[block], stop = self.bounds[block + 1], end, distance, i
        if stop - first > 1:
            self._inner_transitions(first, stop)
            self.members.sum_terms(radius, out)
        else:
            memset(out, 0, self.layout.within[radius] * sizeof(double))
        while first < stop:
            end = self._end_of_run(first, stop)
            self._add_run(radius, first, end, out)
            first = end
        if self.distance_penalty:
            for distance in range(1, self.radii[block] + 1):
                for i in range(self.layout.within[distance - 1], self.layout.within[distance]):
                    out[i] -= self.distance_penalty * distance

    cdef inline Py_ssize_t _end_of_run(self, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        """Return the first step at which the centre changes."""
        cdef Py_ssize_t end = first + 1, n = self.layout.n_sources
        while end < stop and same_states(&self.centres[end, 0], &self.centres[first, 0], n):
            end += 1
        return end

    cdef void _inner_transitions(self, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        """Set the terms to each source's log probability of its shifted path through a block."""
        cdef Py_ssize_t end, k, offset, size, state
        cdef const double* row
        cdef double* terms
        memset(&self.members.terms[0], 0, self.layout.n_terms * sizeof(double))
        while first < stop:
            end, terms = self._end_of_run(first, stop), &self.members.terms[0]
            for k in range(self.layout.n_sources):
                size = self.layout.sizes[k]
                for offset in range(size):
                    state = shifted(self.centres[first, k], offset, size)
                    row = &self.members.log_transitions[k, state, 0]
                    if end - first > 1:
                        terms[offset] += (end - first - 1) * row[state]
                    if end < stop:
                        terms[offset] += row[shifted(self.centres[end, k], offset, size)]
                terms += size
            first = end

    cdef void _add_run(
        self, Py_ssize_t radius, Py_ssize_t first, Py_ssize_t stop, double* out
    ) noexcept nogil:
        """Add the readings under one centre, pooling Gaussian ones that share a variance."""
        cdef Py_ssize_t feature, t
        cdef double count, origin, total, squares, added, error
        for feature in range(self.readings.shape[1]):
            t = first
            while t < stop:
                origin = self.readings[t, feature]
                added = self.added_variance[t, feature] if self.has_added else 0
                t += 1
                if isnan(origin):
                    continue
                count, total, squares = 1, 0, 0
                while (
                    t < stop
                    and self.members.tables.degrees == INFINITY
                    and (not self.has_added or self.added_variance[t, feature] == added)
                ):
                    error = self.readings[t, feature] - origin
                    t += 1
                    if not isnan(error):
                        count, total, squares = count + 1, total + error, squares + error * error
                self.members.add_density(
                    radius, &self.centres[first, 0], feature, count,
                    origin + total / count - self.members.tables.offset[feature],
                    squares - total * total / count,
                    self.members.tables.noise_variance[feature] + added, out,
                )

    cdef bint propagate(self, Py_ssize_t block, const double* message, double* out) noexcept nogil:
        cdef Py_ssize_t i, t = self.bounds[block]
        cdef Py_ssize_t radius = max(self.radii[block - 1], self.radii[block])
        cdef bint done = self.step.apply(
            &self.centres[t - 1, 0], &self.centres[t, 0], radius, message, out
        )
        for i in range(self.layout.within[self.radii[block]], self.width):
            out[i] = 1  # the emission rules these out
        self.work += 4 * self.step.n_patterns * self.step.n_patterns
        return done

    cdef inline void _set_incoming(
        self, const double[:, :, ::1] matrices, Py_ssize_t block, Py_ssize_t member
    ) noexcept nogil:
        cdef Py_ssize_t k, offset, size, state, t = self.bounds[block]
        cdef double* terms = &self.members.terms[0]
        for k in range(self.layout.n_sources):
            size = self.layout.sizes[k]
            state = shifted(self.centres[t, k], self.layout.offsets[member, k], size)
            for offset in range(size):
                terms[offset] = matrices[k, shifted(self.centres[t - 1, k], offset, size), state]
            terms += size

    cdef Py_ssize_t staying(
        self, Py_ssize_t block, Py_ssize_t member, double* rivalry
    ) noexcept nogil:
        cdef const state_t* before = &self.centres[self.bounds[block] - 1, 0]
        cdef const state_t* after = before + self.layout.n_sources
        cdef const state_t* offsets = &self.layout.offsets[member, 0]
        cdef Py_ssize_t k, size, offset, same = 0, room = self.radii[block - 1]
        rivalry[0] = INFINITY
        for k in range(self.layout.n_sources):
            if offsets[k] == 0 and before[k] == after[k]:
                continue
            size = self.layout.sizes[k]
            offset = shifted(shifted(after[k], offsets[k], size), size - before[k], size)
            if offset and not room:
                return 0
            if offset:
                same = self.layout.children[move_of(self.layout, k, offset), same]
                room -= 1
        rivalry[0] = self.rivalry
        return same

    cdef void incoming(self, Py_ssize_t block, Py_ssize_t member, double* out) noexcept nogil:
        self._set_incoming(self.members.transitions, block, member)
        if not self.members.multiply_terms(self._reach(block - 1, 0, out), out):
            self.log_incoming(block, member, out)
            exp_from_max(out, out, self.width)

    cdef void log_incoming(self, Py_ssize_t block, Py_ssize_t member, double* out) noexcept nogil:
        self._set_incoming(self.members.log_transitions, block, member)
        self.members.sum_terms(self._reach(block - 1, -INFINITY, out), out)

    def sample(self, rng):
        """Draw the states, (n_steps, n_sources)."""
        shifts = self.layout.offsets.base.take(self.draw_path(rng), axis=0)
        return shift_blocks(self.centres, self.bounds, shifts, self.layout.n_states)
