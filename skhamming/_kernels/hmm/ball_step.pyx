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

from skhamming._kernels.common cimport hot, state_t
from skhamming._kernels.hmm.ball_members cimport Layout, Members, move_of, shifted
from skhamming._kernels.hmm.ball_passes cimport Passes, pass_inward, pass_outward
from skhamming._kernels.hmm.lanes cimport (
    N_LANES,
    PADDING,
    count_lanes,
    fill_lanes,
    inlined,
    lanes,
    multiply_lanes,
    padded,
    sum_lanes,
)

from skhamming._kernels.common import STATE_DTYPE

cdef enum:
    MAX_PRODUCTS = 16_777_216  # a step that needs more has over 1e9 pairs of patterns


cdef class BallStep:
    """Room for applying one transition after another. It belongs to one thread."""

    def __cinit__(self, Members members):
        self.members, self.layout = members, members.layout
        cdef Py_ssize_t n_members = self.layout.n_members, n_sources = self.layout.n_sources
        cdef Py_ssize_t most = members.transitions.shape[1]
        self.factors, self.pivots = np.empty((n_sources, most, most)), np.zeros(n_sources)
        self.factorised = np.full(n_sources, -1, dtype=STATE_DTYPE)
        self.dense = np.empty(n_sources, np.intp)
        self.passed, self.gathered = np.zeros(n_members + PADDING), np.zeros(PADDING * n_members)
        n_moves = self.layout.n_moves + PADDING
        self.split, self.chosen = np.zeros((3, n_moves)), np.zeros((4, n_moves))
        self.passes = Passes(
            self.layout.n_moves, &self.layout.counts[0, 0], &self.layout.origins[0, 0],
            &self.chosen[0, 0], &self.chosen[1, 0], &self.chosen[2, 0], &self.chosen[3, 0],
        )
        self.places = np.empty(n_members + 1, np.int32)
        self.sums = np.empty(max(n_members, n_sources) + most + PADDING)
        self.products = np.empty(min(_n_products(self.layout, n_members), MAX_PRODUCTS))
        self.is_dense, self.is_negative = np.zeros(n_sources, "u1"), np.zeros(n_sources, "u1")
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
        cdef double scale
        cdef double* x = &self.passed[0]
        _find_dense(self, before, after)
        scale = _choose_factors(self)
        _list_patterns(self, radius)
        if not scale > 1e-50 or _n_products(self.layout, self.n_patterns) > MAX_PRODUCTS:
            return False
        memcpy(x, message, self.layout.within[radius] * sizeof(double))
        pass_inward(&self.passes, x, &self.layout.shells[0], self.layout.n_moves, radius)
        _gather(self, radius, x)
        _apply_dense(self, before, after, radius, scale, x)
        if self.factors.shape[1] > 2:
            _mix_offsets(self, radius, x)
        pass_outward(&self.passes, x, &self.layout.shells[0], self.layout.n_moves, radius, out)
        return True


cdef inline Py_ssize_t _n_products(Layout layout, Py_ssize_t n_patterns) noexcept nogil:
    return (layout.n_terms + layout.n_sources + 3) * padded(n_patterns)


cdef void _find_dense(BallStep step, const state_t* before, const state_t* after) noexcept nogil:
    """List the dense sources, and factorise those of the others whose centres have moved."""
    cdef Py_ssize_t k, n = step.layout.n_sources, n_dense = 0
    cdef Py_ssize_t* dense = &step.dense[0]
    cdef state_t* factorised = &step.factorised[0]
    cdef unsigned char* is_dense = &step.is_dense[0]
    cdef unsigned char* is_negative = &step.is_negative[0]
    cdef state_t stale = 0
    for k in range(n):
        stale |= (before[k] == after[k]) & (before[k] != factorised[k])
    for k in range(n if stale else 0):
        if (before[k] == after[k]) & (before[k] != factorised[k]):
            factorised[k], step.pivots[k] = before[k], _factorise(step, k, before[k])
            is_negative[k] = step.pivots[k] == 0
    cdef unsigned char flag
    for k in range(n):
        flag = (before[k] != after[k]) | is_negative[k]
        is_dense[k], dense[n_dense] = flag, k
        n_dense += flag
    step.n_dense = n_dense


cdef double _factorise(BallStep step, Py_ssize_t k, Py_ssize_t centre) noexcept nogil:
    """Store a source's block LU factors and return their pivot, or 0 if one is negative."""
    cdef Py_ssize_t i, j, move, size = step.layout.sizes[k], most = step.factors.shape[2]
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
    for i in range(1, size):
        move = move_of(step.layout, k, i)
        step.split[0, move], step.split[2, move] = factor[i * size], factor[i]
        step.split[1, move] = factor[3] if size == 2 else 1  # or else `_mix_offsets` does it
    return pivot


cdef double _choose_factors(BallStep step) noexcept nogil:
    """Let the passes leave the dense sources be. Return the product of the others' pivots."""
    cdef Py_ssize_t i, k, move, n = step.layout.n_sources
    cdef double* pivots = &step.sums[0]
    memcpy(&step.chosen[0, 0], &step.split[0, 0], 3 * step.split.strides[0])
    memcpy(pivots, &step.pivots[0], n * sizeof(double))
    for i in range(step.n_dense):
        k = step.dense[i]
        pivots[k] = 1
        for move in range(move_of(step.layout, k, 1), move_of(step.layout, k + 1, 1)):
            step.passes.inward[move], step.passes.kept[move], step.passes.outward[move] = 0, 1, 0
    cdef double even = 1, odd = pivots[n - 1] if n % 2 else 1
    for i in range(n // 2):
        even, odd = even * pivots[2 * i], odd * pivots[2 * i + 1]
    return even * odd


cdef void _mix_offsets(BallStep step, Py_ssize_t radius, double* x) noexcept nogil:
    """Pass weight between the nonzero offsets of each split source with three states or more."""
    cdef double factor[16]  # copies that the compiler knows x cannot overwrite
    cdef double held[4]
    cdef Py_ssize_t k, size, move, stride, n_edges
    cdef const int32_t* outer
    for k in range(step.layout.n_sources):
        size, move = step.layout.sizes[k], move_of(step.layout, k, 1)
        if size < 3 or step.is_dense[k] or not radius:
            continue
        outer = &step.layout.outer[step.layout.edge_starts[move]]
        n_edges = stride = step.layout.edge_starts[move + 1] - step.layout.edge_starts[move]
        while outer[n_edges - 1] >= step.layout.within[radius]:
            n_edges -= 1
        # A constant size lets the compiler unroll, and keep the factor in registers.
        if size == 3:
            memcpy(factor, &step.factors[k, 0, 0], 9 * sizeof(double))
            _mix_source(factor, 3, outer, stride, n_edges, held, x)
        elif size == 4:
            memcpy(factor, &step.factors[k, 0, 0], 16 * sizeof(double))
            _mix_source(factor, 4, outer, stride, n_edges, held, x)
        else:
            _mix_source(&step.factors[k, 0, 0], size, outer, stride, n_edges, &step.sums[0], x)


cdef inline inlined _mix_source(
    const double* factor, Py_ssize_t size, const int32_t* outer, Py_ssize_t stride,
    Py_ssize_t n_edges, double* held, double* x,
) noexcept nogil:
    cdef Py_ssize_t edge, i, j
    cdef double value
    for edge in range(n_edges):
        for i in range(1, size):
            held[i] = x[outer[(i - 1) * stride + edge]]
        for j in range(1, size):
            value = held[1] * factor[size + j]
            for i in range(2, size):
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


cdef Py_ssize_t _list_rests(BallStep step, Py_ssize_t distance, int32_t* out) noexcept nogil:
    """Add each split source's moves to the nearer rests that have only lower sources."""
    cdef Table nearer = step.tables[distance - 1]
    cdef const Py_ssize_t* counts = &step.layout.counts[distance - 1, 0]
    cdef const Py_ssize_t* origins = &step.layout.origins[distance, 0]
    cdef Py_ssize_t k, move, i, n_lower = 0, n = 0, first = step.layout.shells[distance - 1]
    cdef int32_t shift
    if distance == 1:
        for move in range(step.layout.n_moves):
            out[n] = 1 + move
            n += not step.is_dense[step.layout.move_sources[move]]
        return n
    for k in range(step.tables[1].n_rests):
        move = step.tables[1].members[k] - 1
        while n_lower < nearer.n_rests and nearer.members[n_lower] < first + counts[move]:
            n_lower += 1
        shift = step.layout.shells[distance] + origins[move] - first
        for i in range(n_lower):
            out[n + i] = nearer.members[i] + shift
        n += n_lower
    return n


cdef void _gather(BallStep step, Py_ssize_t radius, const double* x) noexcept nogil:
    """Fill a table for each distance of the rest but the greatest, which has one pattern."""
    cdef Py_ssize_t distance, member, move, i, j, n_rests, stride
    cdef int32_t* members = &step.places[0]
    cdef double* weights = &step.gathered[0]
    cdef const int32_t* children
    cdef const int32_t* before
    cdef Pattern pattern
    cdef Table* table
    for distance in range(max(radius, 1)):
        members[0] = 0
        n_rests = _list_rests(step, distance, members) if distance else 1
        table, stride = &step.tables[distance], padded(n_rests) if distance else 1
        table.n_rests, table.stride = n_rests, stride
        table.members, table.weights = members, weights
        for i in range(n_rests):
            weights[i] = x[members[i]]
        for j in range(1, table.n_patterns if n_rests else 0):
            pattern = step.patterns[j]
            move = move_of(step.layout, step.dense[pattern.position], pattern.offset)
            children = &step.layout.children[move, 0]
            before = members + pattern.parent * n_rests
            for i in range(n_rests):
                member = children[before[i]]
                members[j * n_rests + i], weights[j * stride + i] = member, x[member]
        members += table.n_patterns * n_rests
        weights += table.n_patterns * stride
        if not distance:  # a dot product reads whole lanes
            fill_lanes(weights, 0, N_LANES)
            weights += N_LANES


cdef inline void _tabulate(
    BallStep step, const state_t* before, const state_t* after, Py_ssize_t width, double* rows
) noexcept nogil:
    """Write a row for each dense source and offset: the chance of it from each pattern."""
    cdef Py_ssize_t position, k, size, offset, j
    cdef Pattern pattern
    cdef const double* chances
    cdef double* row
    for position in range(step.n_dense):
        k = step.dense[position]
        size, chances = step.layout.sizes[k], &step.members.transitions[k, before[k], 0]
        row = rows + step.layout.first[k] * width
        for offset in range(size):
            fill_lanes(row + offset * width, chances[shifted(after[k], offset, size)], width)
    for j in range(1, step.n_patterns):
        pattern = step.patterns[j]
        while pattern.distance:
            k = step.dense[pattern.position]
            size, row = step.layout.sizes[k], rows + step.layout.first[k] * width + j
            chances = &step.members.transitions[k, shifted(before[k], pattern.offset, size), 0]
            for offset in range(size):
                row[offset * width] = chances[shifted(after[k], offset, size)]
            pattern = step.patterns[pattern.parent]


cdef hot _apply_dense(
    BallStep step, const state_t* before, const state_t* after, Py_ssize_t radius, double scale,
    double* x,
) noexcept nogil:
    """Pass each pattern the weight of every other, for all rests at once.

    The column of chances into a pattern is a product over the dense sources: `head` has those
    before its last moved one, as in its parent, and `tails` those after it, which are unmoved.
    """
    cdef Py_ssize_t j, k, distance, position = 0, parent = -1, width = padded(step.n_patterns)
    cdef const Py_ssize_t* first = &step.layout.first[0]
    cdef const Py_ssize_t* dense = &step.dense[0]
    cdef const state_t* offsets = NULL
    cdef double* column = &step.products[0]
    cdef double* head = column + width
    cdef double* tails = head + width
    cdef double* rows = tails + (step.n_dense + 1) * width
    cdef const double* own
    cdef Table* tables = step.tables
    cdef Pattern pattern
    _tabulate(step, before, after, width, rows)
    fill_lanes(tails + step.n_dense * width, scale, width)
    for j in range(step.n_dense - 1, -1, -1):
        k = dense[j]
        multiply_lanes(tails + (j + 1) * width, rows + first[k] * width, width, tails + j * width)
    scale = tails[0]
    for j in range(step.layout.within[radius]):  # right for the rests that have one pattern
        x[j] *= scale
    for j in range(step.n_patterns):
        pattern = step.patterns[j]
        if pattern.parent != parent:
            parent, position = pattern.parent, 0
            offsets = &step.layout.offsets[tables[0].members[parent], 0]
            fill_lanes(head, 1, width)
        while position < pattern.position:
            k = dense[position]
            multiply_lanes(head, rows + (first[k] + offsets[k]) * width, width, head)
            position += 1
        own = rows + (first[dense[position]] + pattern.offset) * width if j else head
        x[tables[0].members[j]] = _column(
            head, own, tails + (pattern.position + 1) * width, tables[0].weights, step.n_patterns,
            column,
        )
        for distance in range(1, min(radius, radius + 1 - pattern.distance)):
            _mix(column, tables[distance], j, &step.sums[0], x)


cdef inline double _column(
    const double* head, const double* own, const double* tail, const double* weights, Py_ssize_t n,
    double* out,
) noexcept nogil:
    """Write the product of three rows, and return its dot product with the weights."""
    cdef lanes product, total
    cdef Py_ssize_t i
    fill_lanes(<double*> &total, 0, N_LANES)
    for i in range(count_lanes(n)):
        product = (<const lanes*> head)[i] * (<const lanes*> own)[i] * (<const lanes*> tail)[i]
        (<lanes*> out)[i] = product
        total = total + product * (<const lanes*> weights)[i]
    return sum_lanes(&total)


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
