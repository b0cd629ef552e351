"""Score every member of a Hamming ball in one operation each.

A member differs from its parent in one source. So a sum or a product over the sources follows
from the parent's, and the cost does not grow with the number of sources.
"""

import numpy as np

from libc.math cimport INFINITY

from skhamming._kernels.common cimport hot, state_t, vector_log
from skhamming._kernels.hmm.lanes cimport PADDING, count_lanes, lanes
from skhamming._kernels.hmm.noise cimport add_shared_density, add_varying_density
from skhamming._kernels.hmm.tables cimport Tables

from skhamming._kernels.common import STATE_DTYPE


cdef class Layout:
    """How the members of a ball relate. It never changes, so threads may share it.

    A *move* is a source with a nonzero offset, and moves are numbered in that order. Members are
    ordered by distance: those of shell d start at `shells[d]` and end at `within[d]`. In a shell
    they are ordered by their highest move, and then as their parents, which lack it. So the
    first `counts[d, move]` members of shell d have only lower sources, and those that add the
    move to them follow each other from `origins[d + 1, move]` in the next shell.

    `children[move, m]` is member m after any further move. From `edge_starts[move]` on, `outer`
    lists the members that have the move, in the order of those that they would be without it.
    Tables of terms hold one for each source and offset, at `first[source] + offset`.
    """

    def __init__(self, n_states, radius):
        self.sizes = self.n_states = sizes = np.array(n_states, dtype=np.intp)
        self.first = first = np.cumsum([0, *sizes], dtype=np.intp)
        self.n_sources, self.n_terms = len(sizes), sizes.sum()
        self.n_moves, self.radius = self.n_terms - len(sizes), min(radius, (sizes > 1).sum())
        self.move_sources = sources = np.repeat(np.arange(len(sizes)), sizes - 1)
        first_moves = first - np.arange(len(first))
        counts, origins = np.zeros((2, self.radius + 2, max(self.n_moves, 1)), dtype=np.intp)
        counts[0], shells = 1, [0, 1]
        offsets = [np.zeros((1, len(sizes)), STATE_DTYPE)]
        for d in range(self.radius):
            origins[d + 1] = np.cumsum(counts[d]) - counts[d]
            counts[d + 1] = origins[d + 1, first_moves[sources]]
            moves = np.repeat(np.arange(self.n_moves), counts[d])
            members = np.arange(len(moves))
            below, top = members - origins[d + 1, moves], sources[moves]
            offsets.append(offsets[d][below])
            offsets[d + 1][members, top] = moves - first_moves[top] + 1
            shells.append(shells[d + 1] + len(moves))
        self.counts, self.origins, self.offsets = counts, origins, np.concatenate(offsets)
        self.shells = np.array(shells, dtype=np.intp)
        self.within, self.n_members = self.shells[1:], shells[self.radius + 1]
        self._find_edges(first_moves, shells[self.radius])

    def _find_edges(self, first_moves, n_inner):
        """Find each member by the sum of its terms' keys: 64 random bits, which do not collide."""
        self.keys = keys = np.random.default_rng(0).integers(2**64, size=self.n_terms, dtype="u8")
        offsets = np.asarray(self.offsets)
        outer, sources = np.nonzero(offsets)
        moves = first_moves[sources] + offsets[outer, sources] - 1
        sums = np.zeros(self.n_members, dtype=np.uint64)
        np.add.at(sums, outer, keys[moves])
        order = np.argsort(sums)
        inner = order[np.searchsorted(sums[order], sums[outer] - keys[moves])]
        self.children = children = np.full((self.n_moves, n_inner), -1, dtype=np.int32)
        children[moves, inner] = outer
        order = np.lexsort([inner, moves])
        self.outer = outer[order].astype(np.int32)
        self.edge_starts = np.searchsorted(moves[order], np.arange(self.n_moves + 1))


cdef hot _accumulate(
    Layout layout, Py_ssize_t radius, double root, const double* changes, bint multiplies,
    double* out,
) noexcept nogil:
    """Write the root plus, or times, the changes of each member's moves. `out` is padded."""
    cdef Py_ssize_t d, move, i, n = layout.within[radius]
    cdef lanes beyond = (<lanes*> (out + n))[0]
    cdef const Py_ssize_t* counts
    cdef const lanes* parents
    cdef double* block
    cdef double change
    out[0] = root
    for i in range(count_lanes(layout.n_moves if radius else 0)):
        if multiplies:
            (<lanes*> (out + 1))[i] = (<const lanes*> changes)[i] * root
        else:
            (<lanes*> (out + 1))[i] = (<const lanes*> changes)[i] + root
    for d in range(1, radius):
        counts, block = &layout.counts[d, 0], out + layout.shells[d + 1]
        parents = <const lanes*> (out + layout.shells[d])
        for move in range(layout.n_moves):
            change = changes[move]
            for i in range(count_lanes(counts[move])):
                if multiplies:
                    (<lanes*> block)[i] = parents[i] * change
                else:
                    (<lanes*> block)[i] = parents[i] + change
            block += counts[move]
    (<lanes*> (out + n))[0] = beyond


cdef hot _add_shared(
    const double* means, Py_ssize_t n, double count, double mean, double scatter, double noise,
    double degrees, double constant, double* out,
) noexcept nogil:
    constant = count * (constant - 0.5 * vector_log(noise)) - 0.5 * scatter / noise
    add_shared_density(mean, means, count / noise, constant, degrees, n, out)


cdef hot _add_varying(
    const double* means, double* spreads, double* constants, Py_ssize_t n, double count,
    double mean, double scatter, double noise, double degrees, double constant, double* out,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double precision
    for i in range(n):
        precision = 1 / (max(spreads[i], 0) + noise)
        constants[i] = count * (constant + 0.5 * vector_log(precision)) - 0.5 * scatter * precision
        spreads[i] = count * precision
    add_varying_density(mean, means, spreads, constants, degrees, n, out)


cdef class Members:
    """A layout, with the model's tables, and room to work in."""

    def __init__(self, Layout layout, Tables tables):
        if tables.arrays["n_states"].tolist() != layout.n_states.tolist():
            raise ValueError("The model's tables do not fit the ball.")
        self.layout, self.tables = layout, tables
        self.levels, self.variances = tables.levels, tables.variances
        self.transitions = tables.transitions
        with np.errstate(divide="ignore"):
            self.log_transitions = np.log(tables.arrays["transitions"])
        self.terms, self.changes = np.zeros((2, layout.n_terms + PADDING))
        self.means, self.spreads, self.constants = np.zeros((3, layout.n_members + PADDING))

    cdef void sum_terms(self, Py_ssize_t radius, double* out) noexcept nogil:
        """Write each member's sum of `terms`, which may be -inf. `out` is padded."""
        cdef const double* terms
        cdef double* changes = &self.changes[0]
        cdef double root = 0, centre
        cdef Py_ssize_t i, k, move = 0, n_barred = 0
        for k in range(self.layout.n_sources):
            terms = &self.terms[self.layout.first[k]]
            centre = terms[0] if terms[0] > -INFINITY else 0
            root, n_barred = root + centre, n_barred + (terms[0] == -INFINITY)
            for i in range(1, self.layout.sizes[k]):
                changes[move], move = terms[i] - centre, move + 1
        _accumulate(self.layout, radius, root, changes, False, out)
        if not n_barred:
            return
        # A member is possible only if it moves every source whose centre is not.
        for k in range(self.layout.n_sources):
            for i in range(1, self.layout.sizes[k]):
                changes[move_of(self.layout, k, i)] = self.terms[self.layout.first[k]] == -INFINITY
        _accumulate(self.layout, radius, -n_barred, changes, False, &self.spreads[0])
        for i in range(self.layout.within[radius]):
            if self.spreads[i] < 0:
                out[i] = -INFINITY

    cdef bint multiply_terms(self, Py_ssize_t radius, double* out) noexcept nogil:
        """Write each member's product of `terms`, or return False if the centre's underflows."""
        cdef const double* terms
        cdef double root = 1
        cdef Py_ssize_t i, k, move = 0
        for k in range(self.layout.n_sources):
            terms = &self.terms[self.layout.first[k]]
            root *= terms[0]
            for i in range(1, self.layout.sizes[k]):
                self.changes[move], move = terms[i] / terms[0], move + 1
        if not root > 1e-250:
            return False
        _accumulate(self.layout, radius, root, &self.changes[0], True, out)
        return True

    cdef void _sum_table(
        self, Py_ssize_t radius, const double[:, :, ::1] table, const state_t* centre,
        Py_ssize_t feature, double* out,
    ) noexcept nogil:
        cdef double* changes = &self.changes[0]
        cdef double root = 0, own
        cdef const double* rows = &table[0, 0, feature]
        cdef Py_ssize_t k, offset, size, stride = table.shape[2]
        for k in range(self.layout.n_sources):
            size, own = self.layout.sizes[k], rows[centre[k] * stride]
            root += own
            if size == 2:
                changes[0] = rows[(1 - centre[k]) * stride] - own
            else:
                for offset in range(1, size):
                    changes[offset - 1] = rows[shifted(centre[k], offset, size) * stride] - own
            changes += size - 1
            rows += table.shape[1] * stride
        _accumulate(self.layout, radius, root, &self.changes[0], False, out)

    cdef void add_density(
        self, Py_ssize_t radius, const state_t* centre, Py_ssize_t feature, double count,
        double mean, double scatter, double noise, double* out,
    ) noexcept nogil:
        """Add the log density of `count` readings with this mean and sum of squared deviations.

        Student-t readings have no such summary, and must come one at a time.
        """
        cdef Py_ssize_t n = self.layout.within[radius]
        self._sum_table(radius, self.levels, centre, feature, &self.means[0])
        if self.tables.has_variances:
            self._sum_table(radius, self.variances, centre, feature, &self.spreads[0])
            _add_varying(
                &self.means[0], &self.spreads[0], &self.constants[0], n, count, mean,
                scatter, noise, self.tables.degrees, self.tables.constant, out,
            )
        else:
            _add_shared(
                &self.means[0], n, count, mean, scatter, noise, self.tables.degrees,
                self.tables.constant, out,
            )
