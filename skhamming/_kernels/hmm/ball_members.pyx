"""Score every member of a Hamming ball in one operation each.

A member differs from its parent in one source. So a sum or a product over the sources follows
from the parent's, and the cost does not grow with the number of sources.
"""

import numpy as np

from libc.math cimport INFINITY

from skhamming._kernels.common cimport hot, state_t, vector_log
from skhamming._kernels.hmm.noise cimport add_shared_density, add_varying_density
from skhamming._kernels.hmm.tables cimport Tables

from skhamming._kernels.ball import ball_offsets, shell_sizes


cdef class Layout:
    """How the members of a ball relate. It never changes, so threads may share it.

    `within[d]` members lie at most d from the centre, and they come first. `children[move, m]`
    is member m after a further move. The edges from `edge_starts[move]` on pair each `inner`
    member with the `outer` one that this move makes of it, in the order of the inner ones.
    """

    def __init__(self, n_states, radius):
        self.sizes = self.n_states = np.array(n_states, dtype=np.intp)
        offsets = ball_offsets(self.n_states, radius)
        within = np.cumsum(shell_sizes(self.n_states, radius), dtype=np.intp)
        first = np.cumsum([0, *self.n_states], dtype=np.intp)
        self.offsets, self.within, self.first = offsets, within, first
        self.n_members, self.n_sources = offsets.shape
        self.radius, self.n_moves = len(within) - 1, first[self.n_sources]
        self.sources = np.arange(self.n_sources, dtype=np.intp)

        # A member is found by the sum of its moves' keys: 64 random bits, which do not collide.
        keys = np.random.default_rng(0).integers(2**64, size=self.n_moves, dtype=np.uint64)
        self.keys = keys
        outer, sources = np.nonzero(offsets)
        moves = first[sources] + offsets[outer, sources]
        sums = np.zeros(self.n_members, dtype=np.uint64)
        np.add.at(sums, outer, keys[moves])
        order = np.argsort(sums)
        inner = order[np.searchsorted(sums[order], sums[outer] - keys[moves])]

        parents, last_moves, last_sources = np.zeros((3, self.n_members), dtype=np.int32)
        last = np.flatnonzero(np.diff(outer, append=self.n_members))
        parents[outer[last]], last_moves[outer[last]] = inner[last], moves[last]
        last_sources[outer[last]] = sources[last]
        self.last_sources = last_sources
        children = np.full((self.n_moves, within[max(self.radius - 1, 0)]), -1, dtype=np.int32)
        children[moves, inner] = outer
        self.parents, self.moves, self.children = parents, last_moves, children
        order = np.lexsort([inner, moves])
        self.inner, self.outer = inner[order].astype(np.int32), outer[order].astype(np.int32)
        self.edge_starts = np.searchsorted(moves[order], np.arange(self.n_moves + 1))

    cdef Tree tree(self, Py_ssize_t radius) noexcept nogil:
        cdef Tree tree
        tree.n_members, tree.n_sources = self.within[radius], self.n_sources
        tree.parents, tree.moves, tree.sources = &self.parents[0], &self.moves[0], &self.sources[0]
        return tree


cdef inline void _accumulate(
    Tree tree, double root, const double* changes, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    out[0] = root
    for i in range(1, tree.n_members):
        out[i] = out[tree.parents[i]] + changes[tree.moves[i]]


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
        self.terms = np.empty(layout.n_moves)
        self.means, self.spreads, self.constants = np.empty((3, layout.n_members))

    cdef void sum_terms(self, Tree tree, double* out) noexcept nogil:
        """Write each member's sum of `terms`, which may be -inf. It overwrites `terms`."""
        cdef double* terms = &self.terms[0]
        cdef double root = 0, centre
        cdef Py_ssize_t i, k, move, n_barred = 0
        for i in range(tree.n_sources):
            k = tree.sources[i]
            centre = terms[self.layout.first[k]]
            if centre == -INFINITY:
                n_barred += 1
                continue
            root += centre
            for move in range(self.layout.first[k], self.layout.first[k + 1]):
                terms[move] -= centre
        _accumulate(tree, root, terms, out)
        if not n_barred:
            return
        # A member is possible only if it moves every source whose centre is not.
        for i in range(tree.n_sources):
            k = tree.sources[i]
            centre = terms[self.layout.first[k]]
            for move in range(self.layout.first[k], self.layout.first[k + 1]):
                terms[move] = centre == -INFINITY
        _accumulate(tree, -n_barred, terms, &self.spreads[0])
        for i in range(tree.n_members):
            if self.spreads[i] < 0:
                out[i] = -INFINITY

    cdef bint multiply_terms(self, Tree tree, double* out) noexcept nogil:
        """Write each member's product of `terms`, or return False if the centre's underflows."""
        cdef double* terms = &self.terms[0]
        cdef double root = 1, inverse
        cdef Py_ssize_t i, k, move
        for i in range(tree.n_sources):
            k = tree.sources[i]
            root *= terms[self.layout.first[k]]
            inverse = 1 / terms[self.layout.first[k]]
            for move in range(self.layout.first[k] + 1, self.layout.first[k + 1]):
                terms[move] *= inverse
        if not root > 1e-250:
            return False
        out[0] = root
        for i in range(1, tree.n_members):
            out[i] = out[tree.parents[i]] * terms[tree.moves[i]]
        return True

    cdef void _sum_table(
        self, Tree tree, const double[:, :, ::1] table, const state_t* centre, Py_ssize_t feature,
        double* out,
    ) noexcept nogil:
        cdef double* terms = &self.terms[0]
        cdef double root = 0, own
        cdef const double* rows = &table[0, 0, feature]
        cdef Py_ssize_t k, offset, size, stride = table.shape[2]
        for k in range(tree.n_sources):
            size, own = self.layout.sizes[k], rows[centre[k] * stride]
            root += own
            if size == 2:
                terms[1] = rows[(1 - centre[k]) * stride] - own
            else:
                for offset in range(1, size):
                    terms[offset] = rows[shifted(centre[k], offset, size) * stride] - own
            terms += size
            rows += table.shape[1] * stride
        _accumulate(tree, root, &self.terms[0], out)

    cdef void add_density(
        self, Tree tree, const state_t* centre, Py_ssize_t feature, double count, double mean,
        double scatter, double noise, double* out,
    ) noexcept nogil:
        """Add the log density of `count` readings with this mean and sum of squared deviations.

        Student-t readings have no such summary, and must come one at a time.
        """
        self._sum_table(tree, self.levels, centre, feature, &self.means[0])
        if self.tables.has_variances:
            self._sum_table(tree, self.variances, centre, feature, &self.spreads[0])
            _add_varying(
                &self.means[0], &self.spreads[0], &self.constants[0], tree.n_members, count, mean,
                scatter, noise, self.tables.degrees, self.tables.constant, out,
            )
        else:
            _add_shared(
                &self.means[0], tree.n_members, count, mean, scatter, noise, self.tables.degrees,
                self.tables.constant, out,
            )
