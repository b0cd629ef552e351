"""The transition between two Hamming balls, in close to linear time.

The transition is a product of one small matrix per source, indexed by offsets from the two
centres. Applying these one by one would leave the ball. But a matrix splits into two factors:
one passes weight inward, from members that move the source to those that do not, and the other
passes it outward. All inward factors go first and all outward ones last, so nothing that
matters ever lies outside the ball, and the result is exact.

A source is split only if its two centres agree and both factors are non-negative, so nothing
cancels. The others are applied together and densely in between: for each *rest*, a member that
moves none of them, to the *patterns* over them that still fit the radius. With M members,
radius m and d dense sources, a step costs about 2 m M plus the squared number of patterns for
each rest; that is M squared only if d is every source.
"""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from skhamming._kernels.common cimport hot, state_t, vector_dot
from skhamming._kernels.hmm.ball_members cimport Layout, Members, shifted

cdef extern from "simd.h":
    """
    #ifdef __GNUC__
    typedef double skh_lanes __attribute__((vector_size(32), aligned(8), may_alias));
    #else
    typedef double skh_lanes;
    #endif
    #define SKH_N_LANES ((Py_ssize_t) (sizeof(skh_lanes) / sizeof(double)))
    """
    ctypedef void inlined "SKH_INLINED"
    # Four numbers that arithmetic treats at once. Loops here are too short to leave to chance.
    ctypedef double lanes "skh_lanes"
    const Py_ssize_t N_LANES "SKH_N_LANES"

cdef enum:
    PADDING = 8  # rows are whole pairs of lanes
    MAX_PRODUCTS = 16_777_216  # a step that needs more has over 1e9 pairs of patterns


cdef class BallStep:
    """Room for applying one transition after another. It belongs to one thread."""

    def __cinit__(self, Members members):
        self.members, self.layout = members, members.layout
        cdef Py_ssize_t n_members = self.layout.n_members, n_sources = self.layout.n_sources
        cdef Py_ssize_t most = members.transitions.shape[1]
        self.factors, self.pivots = np.empty((n_sources, most, most)), np.zeros(n_sources)
        self.factorised = np.full(n_sources, -1, dtype=np.intp)
        self.dense, self.split = np.empty(n_sources, np.intp), np.empty(n_sources, np.intp)
        self.gathered = np.zeros(PADDING * n_members)
        self.places = np.empty(n_members + 1, np.int32)
        self.sums = np.empty(max(n_members, most) + PADDING)
        self.products = np.empty(min(_n_products(self.layout, n_members), MAX_PRODUCTS))
        self.is_dense = np.empty(n_sources, dtype=np.uint8)
        self.touches_dense = np.zeros(n_members, dtype=np.uint8)
        self.patterns = <Pattern*> PyMem_Malloc(n_members * sizeof(Pattern))
        self.tables = <Table*> PyMem_Malloc((self.layout.radius + 1) * sizeof(Table))
        if not self.patterns or not self.tables:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.patterns)
        PyMem_Free(self.tables)

    cdef bint apply(
        self, const state_t* before, const state_t* after, Py_ssize_t radius,
        const double* message, double* out,
    ) noexcept nogil:
        """Move a message from one centre's ball to the next. Return False if logs must do it."""
        cdef double scale = 1
        cdef Py_ssize_t k, n_dense = 0, n_split = 0
        cdef Py_ssize_t* dense = &self.dense[0]
        cdef Py_ssize_t* split = &self.split[0]
        cdef double* pivots = &self.pivots[0]
        cdef unsigned char* is_dense = &self.is_dense[0]
        cdef bint stays
        for k in range(self.layout.n_sources):
            stays = before[k] == after[k]
            if stays & (before[k] != self.factorised[k]):
                self.factorised[k], pivots[k] = before[k], _factorise(self, k, before[k])
            stays &= pivots[k] > 0
            is_dense[k], dense[n_dense], split[n_split] = not stays, k, k
            n_dense, n_split = n_dense + (not stays), n_split + stays
        for k in range(n_split):
            scale *= pivots[split[k]]
        self.n_dense = n_dense
        _list_patterns(self, radius)
        if not scale > 1e-50 or _n_products(self.layout, self.n_patterns) > MAX_PRODUCTS:
            return False
        memcpy(out, message, self.layout.within[radius] * sizeof(double))
        _pass_all(self, n_split, radius, True, out)
        _gather(self, radius, out)
        _apply_dense(self, before, after, radius, scale, out)
        _pass_all(self, n_split, radius, False, out)
        return True


cdef inline Py_ssize_t _padded(Py_ssize_t n) noexcept nogil:
    return (n + PADDING - 1) & -PADDING


cdef inline Py_ssize_t _n_products(Layout layout, Py_ssize_t n_patterns) noexcept nogil:
    return (layout.n_moves + layout.n_sources + 3) * _padded(n_patterns)


cdef double _factorise(BallStep step, Py_ssize_t k, Py_ssize_t centre) noexcept nogil:
    """Store a source's block LU factors and return their pivot, or 0 if one is negative."""
    cdef Py_ssize_t i, j, size = step.layout.sizes[k], most = step.factors.shape[2]
    cdef const double* matrix = &step.members.transitions[k, 0, 0]
    cdef double* factor = &step.factors[k, 0, 0]  # size by size
    cdef const double* row = matrix + centre * most
    cdef double pivot = row[centre], inverse = 1 / pivot, rest
    if not pivot > 1e-3:
        return 0
    for j in range(1, size):
        factor[j] = row[shifted(centre, j, size)] * inverse
    for i in range(1, size):
        row = matrix + shifted(centre, i, size) * most
        factor[i * size] = row[centre] * inverse
        for j in range(1, size):
            rest = row[shifted(centre, j, size)] * inverse - factor[i * size] * factor[j]
            if rest < 0:
                return 0
            factor[i * size + j] = rest
    return pivot


cdef void _pass_all(
    BallStep step, Py_ssize_t n_split, Py_ssize_t radius, bint inward, double* x
) noexcept nogil:
    """Apply each split source's inward factor, or its outward one."""
    cdef double factor[16]  # copies that the compiler knows x cannot overwrite
    cdef double held[4]
    cdef Py_ssize_t i, k, size, start, stride, n_edges
    cdef const Py_ssize_t* starts
    cdef const int32_t* inner
    cdef const int32_t* outer
    for i in range(n_split):
        k = step.split[i]
        size = step.layout.sizes[k]
        if size == 1:
            continue
        starts = &step.layout.edge_starts[step.layout.first[k] + 1]
        start = starts[0]
        n_edges = stride = starts[1] - start
        inner, outer = &step.layout.inner[0] + start, &step.layout.outer[0] + start
        if radius < step.layout.radius:
            n_edges = 0
            while n_edges < stride and outer[n_edges] < step.layout.within[radius]:
                n_edges += 1
        # A constant size lets the compiler unroll, and keep the factor in registers.
        if size == 2:
            memcpy(factor, &step.factors[k, 0, 0], 4 * sizeof(double))
            _pass(factor, 2, inner, outer, stride, n_edges, inward, held, x)
        elif size == 3:
            memcpy(factor, &step.factors[k, 0, 0], 9 * sizeof(double))
            _pass(factor, 3, inner, outer, stride, n_edges, inward, held, x)
        elif size == 4:
            memcpy(factor, &step.factors[k, 0, 0], 16 * sizeof(double))
            _pass(factor, 4, inner, outer, stride, n_edges, inward, held, x)
        else:
            _pass(
                &step.factors[k, 0, 0], size, inner, outer, stride, n_edges, inward,
                &step.sums[0], x,
            )


cdef inline inlined _pass(
    const double* factor, Py_ssize_t size, const int32_t* inner, const int32_t* outer,
    Py_ssize_t stride, Py_ssize_t n_edges, bint inward, double* held, double* x,
) noexcept nogil:
    cdef Py_ssize_t edge, i, j
    cdef double value
    if inward:
        for edge in range(n_edges):
            value = x[inner[edge]]
            for i in range(1, size):
                value += x[outer[(i - 1) * stride + edge]] * factor[i * size]
            x[inner[edge]] = value
        return
    for edge in range(n_edges):
        held[0] = x[inner[edge]]
        for i in range(1, size):
            held[i] = x[outer[(i - 1) * stride + edge]]
        for j in range(1, size):
            value = held[0] * factor[j]
            for i in range(1, size):
                value += held[i] * factor[i * size + j]
            x[outer[(j - 1) * stride + edge]] = value


cdef void _list_patterns(BallStep step, Py_ssize_t radius) noexcept nogil:
    """List the ball over the dense sources alone, by distance, and size the tables."""
    cdef Pattern* patterns = step.patterns
    cdef const Py_ssize_t* sizes = &step.layout.sizes[0]
    cdef const Py_ssize_t* dense = &step.dense[0]
    cdef Py_ssize_t distance, parent, position, offset, low = 0, high, n = 1
    patterns[0] = Pattern(0, -1, 0, 0)
    step.tables[radius].n_patterns = 1
    for distance in range(1, radius + 1):
        high = n
        for parent in range(low, high):
            for position in range(patterns[parent].position + 1, step.n_dense):
                for offset in range(1, sizes[dense[position]]):
                    patterns[n] = Pattern(parent, position, offset, distance)
                    n += 1
        low, step.tables[radius - distance].n_patterns = high, n
    step.n_patterns = n


cdef void _gather(BallStep step, Py_ssize_t radius, const double* x) noexcept nogil:
    """Fill a table for each distance of the rest but the greatest, which has one pattern."""
    cdef Py_ssize_t distance, member, i, j, n_rests, stride
    cdef int32_t* members = &step.places[0]
    cdef double* weights = &step.gathered[0]
    cdef unsigned char* touches = &step.touches_dense[0]
    cdef const unsigned char* is_dense = &step.is_dense[0]
    cdef const int32_t* parents = &step.layout.parents[0]
    cdef const int32_t* last_sources = &step.layout.last_sources[0]
    cdef const int32_t* children
    cdef const int32_t* before
    cdef Pattern pattern
    cdef Table* table
    for distance in range(max(radius, 1)):
        members[0], n_rests = 0, distance == 0
        if distance:
            for member in range(step.layout.within[distance - 1], step.layout.within[distance]):
                touches[member] = touches[parents[member]] | is_dense[last_sources[member]]
                members[n_rests] = member
                n_rests += not touches[member]
        table, stride = &step.tables[distance], _padded(n_rests) if distance else 1
        table.n_rests, table.stride = n_rests, stride
        table.members, table.weights = members, weights
        for i in range(n_rests):
            weights[i] = x[members[i]]
        for j in range(1, table.n_patterns if n_rests else 0):
            pattern = step.patterns[j]
            children = &step.layout.children[
                step.layout.first[step.dense[pattern.position]] + pattern.offset, 0
            ]
            before = members + pattern.parent * n_rests
            for i in range(n_rests):
                member = children[before[i]]
                members[j * n_rests + i], weights[j * stride + i] = member, x[member]
        members += table.n_patterns * n_rests
        weights += table.n_patterns * stride


cdef inline void _tabulate(
    BallStep step, const state_t* before, const state_t* after, Py_ssize_t width, double* rows
) noexcept nogil:
    """Write a row for each dense source and offset: the chance of it from each pattern."""
    cdef Py_ssize_t position, k, size, offset, j, most = step.factors.shape[2]
    cdef Py_ssize_t n_sources = step.layout.n_sources
    cdef const int32_t* members = step.tables[0].members
    cdef const state_t* offsets
    cdef const double* column
    cdef double* chances = &step.sums[0]
    cdef double* row
    for position in range(step.n_dense):
        k = step.dense[position]
        size, offsets = step.layout.sizes[k], &step.layout.offsets[0, k]
        for offset in range(size):
            column = &step.members.transitions[k, 0, shifted(after[k], offset, size)]
            for j in range(size):
                chances[j] = column[shifted(before[k], j, size) * most]
            row = rows + (step.layout.first[k] + offset) * width
            _fill(row + width - PADDING, 0, PADDING)
            for j in range(step.n_patterns):
                row[j] = chances[offsets[members[j] * n_sources]]


cdef hot _apply_dense(
    BallStep step, const state_t* before, const state_t* after, Py_ssize_t radius, double scale,
    double* x,
) noexcept nogil:
    """Pass each pattern the weight of every other, for all rests at once.

    The column of chances into a pattern is a product over the dense sources: `head` has those
    before its last moved one, as in its parent, and `tails` those after it, which are unmoved.
    """
    cdef Py_ssize_t j, k, distance, position = 0, parent = -1, width = _padded(step.n_patterns)
    cdef const Py_ssize_t* first = &step.layout.first[0]
    cdef const Py_ssize_t* dense = &step.dense[0]
    cdef const state_t* offsets = NULL
    cdef double* column = &step.products[0]
    cdef double* head = column + width
    cdef double* tails = head + width
    cdef double* rows = tails + (step.n_dense + 1) * width
    cdef const double* chances = tails
    cdef Table* tables = step.tables
    cdef Pattern pattern
    _tabulate(step, before, after, width, rows)
    _fill(tails + step.n_dense * width, scale, width)
    for j in range(step.n_dense - 1, -1, -1):
        _multiply(tails + (j + 1) * width, rows + first[dense[j]] * width, width, tails + j * width)
    scale = tails[0]
    for j in range(step.layout.within[radius]):  # right for the rests that have one pattern
        x[j] *= scale
    for j in range(step.n_patterns):
        pattern = step.patterns[j]
        if j:
            if pattern.parent != parent:
                parent, position = pattern.parent, 0
                offsets = &step.layout.offsets[tables[0].members[parent], 0]
                _fill(head, 1, width)
            while position < pattern.position:
                k = dense[position]
                _multiply(head, rows + (first[k] + offsets[k]) * width, width, head)
                position += 1
            _multiply(head, rows + (first[dense[position]] + pattern.offset) * width, width, column)
            _multiply(column, tails + (position + 1) * width, width, column)
            chances = column
        x[tables[0].members[j]] = vector_dot(chances, tables[0].weights, step.n_patterns)
        for distance in range(1, min(radius, radius + 1 - pattern.distance)):
            _mix(chances, tables[distance], j, &step.sums[0], x)


cdef inline inlined _mix(
    const double* chances, Table table, Py_ssize_t pattern, double* sums, double* x
) noexcept nogil:
    """Write one pattern's new weight for each rest of a table."""
    cdef const lanes* row
    cdef lanes low, high
    cdef Py_ssize_t i = 0, j
    while i < table.n_rests:
        row = <const lanes*> (table.weights + i)
        low, high = row[0] * chances[0], row[1] * chances[0]
        for j in range(1, table.n_patterns):
            row = <const lanes*> (table.weights + j * table.stride + i)
            low, high = low + row[0] * chances[j], high + row[1] * chances[j]
        (<lanes*> (sums + i))[0], (<lanes*> (sums + i))[1] = low, high
        i += 2 * N_LANES
    for i in range(table.n_rests):
        x[table.members[pattern * table.n_rests + i]] = sums[i]


cdef inline void _multiply(
    const double* a, const double* b, Py_ssize_t n, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n // N_LANES):
        (<lanes*> out)[i] = (<const lanes*> a)[i] * (<const lanes*> b)[i]


cdef inline void _fill(double* x, double value, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] = value
