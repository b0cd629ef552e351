"""Forward filtering and backward sampling over blocks, for a few Markov sources at once."""

cimport cython
from libc.math cimport INFINITY, log
from libc.string cimport memcpy, memset

from skhamming._kernels.common cimport (
    draw_index,
    exp_from_max,
    hot,
    poll,
    state_t,
    uniform_index,
    vector_log,
    vector_sum,
)
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.infinite_hsmm.block_model cimport (
    Blocks,
    Product,
    Residual,
    allocate,
    multiply,
    student,
)

MAX_GROUP = MAX_MEMBERS
cdef double LEAST_SIZE = 1e-100  # of a switch, so that only a quiet boundary has none


@cython.final
@cython.auto_pickle(False)
cdef class GroupFilter:
    """The posterior of a group of sources given the others, on a few candidates per block.

    A block's candidates are a Hamming ball, whose centre is drawn uniformly from the ball around
    the current state. Every candidate is then equally likely to have produced it, so restricting
    the posterior to the candidates is a Gibbs step. A ball that holds every joint state is
    *complete*, and needs no centre. A pass costs O(blocks x candidates²).
    """

    cdef int allocate_for(
        self, const Blocks* blocks, Py_ssize_t max_states, Py_ssize_t max_ball
    ) except -1:
        """Make room for one source over all blocks, and for pairs and balls over a window."""
        cdef Py_ssize_t most = _padded(max(max_states * max_states, max_ball))
        cdef Py_ssize_t side, row = most * sizeof(double)
        cdef Listing* listing
        cdef list owners = []
        self.owners, self.n_terms = owners, 1 + (blocks.width if blocks.drifts else 1)
        self.offsets = <state_t*> allocate(owners, (most + 1) * MAX_MEMBERS * sizeof(state_t))
        self.centres = <state_t*> allocate(owners, blocks.n * MAX_MEMBERS * sizeof(state_t))
        self.current = <Py_ssize_t*> allocate(owners, 2 * blocks.n * sizeof(Py_ssize_t))
        self.chosen = self.current + blocks.n
        for side in range(2):
            listing = &self.later if side else &self.earlier
            listing.states = <state_t*> allocate(owners, MAX_MEMBERS * most * sizeof(state_t))
            listing.rates = <double*> allocate(owners, (1 + blocks.width) * row)
            listing.totals = listing.rates + most
        self.forward = <double*> allocate(
            owners, max((MAX_WINDOW + 2) * most, blocks.n * _padded(max_states)) * sizeof(double)
        )
        self.weights = <double*> allocate(owners, (1 + blocks.width) * row)
        self.before = self.weights + most
        self.own_moves = <double*> allocate(
            owners, MAX_MEMBERS * MAX_PATH_STATES * self.n_terms * row
        )
        self.moves = <double*> allocate(owners, max_states * max_states * self.n_terms * row)
        return 0

    cdef void select(
        self, const Blocks* blocks, const Residual* others, Py_ssize_t n_members,
        Py_ssize_t radius, bitgen_t* rng,
    ) noexcept nogil:
        """Turn to the first few of `members`: list their ball, and draw its centres."""
        cdef Py_ssize_t block, k, index
        cdef state_t centre
        cdef Member* member
        cdef state_t offset[MAX_MEMBERS]
        self.blocks, self.others, self.n_members, self.rng = blocks, others, n_members, rng
        self.complete = radius >= n_members
        self.tabled = self.complete and n_members <= 2
        self.n = 0
        _list_offsets(self, offset, 0, radius)
        self.stride = _padded(self.n)
        memset(
            self.offsets + self.n * MAX_MEMBERS, 0,
            (self.stride - self.n) * MAX_MEMBERS * sizeof(state_t),
        )
        for block in range(blocks.n):
            index = 0 if self.complete else uniform_index(rng, self.n)
            for k in range(n_members):
                member = &self.members[k]
                if self.complete:
                    index = index * member.n_states + member.path[block]
                else:
                    centre = member.path[block] - self.offsets[index * MAX_MEMBERS + k]
                    self.centres[block * n_members + k] = centre + (centre < 0) * member.n_states
            self.current[block] = index

    cdef int filter(self, Py_ssize_t start, Py_ssize_t stop) except -1 nogil:
        """Filter a window whose neighbours stay as they are. Return 0 if all weights underflow."""
        cdef Py_ssize_t block, j, n = self.n, first = max(start - 1, 0)
        cdef double total
        cdef double* row
        _list_candidates(self, first, &self.later)
        if self.complete:
            _list_candidates(self, first, &self.earlier)
            _list_own_moves(self)
        for j in range(n if self.tabled else 0):
            _list_moves(self, j, self.moves + j * self.n_terms * self.stride)
        for block in range(first, min(stop + 1, self.blocks.n)):
            row = self.forward + (block - first) * self.stride
            if block > first and not self.complete:
                self.earlier, self.later = self.later, self.earlier
                _list_candidates(self, block, &self.later)
                _list_own_moves(self)
            if start <= block < stop:
                _weigh_block(self, block, row)
                for j in range(n, self.stride):
                    row[j] = 0
            else:
                memset(row, 0, self.stride * sizeof(double))
                row[self.current[block]] = 1
            if block > first:
                _arrive(self, block, row - self.stride, 0, n, row)
            total = vector_sum(row, self.stride)
            if not 1e-290 < total < INFINITY:
                return 0
            total = 1 / total
            for j in range(self.stride):
                row[j] *= total
            poll(&self.work, 100 + 4 * n * n * self.n_terms)
        return 1

    cdef double sample(self, Py_ssize_t start, Py_ssize_t stop, bint draw) noexcept nogil:
        """Fill `chosen` with a draw, or with the current path, and return its log chance."""
        cdef Py_ssize_t block, j = 0, first = max(start - 1, 0), last = min(stop, self.blocks.n - 1)
        cdef Product chance = Product(0, 1)
        cdef double total
        cdef const double* weights
        for block in range(last, start - 1, -1):
            total, weights = 1, self.forward + (block - first) * self.stride
            if block < last:
                if not self.complete:
                    _list_candidates(self, block, &self.earlier)
                    _list_own_moves(self)
                _arrive(self, block + 1, weights, j, 1, &total)
                self.earlier, self.later = self.later, self.earlier
                weights = self.weights
            j = draw_index(self.rng, weights, self.n, total) if draw else self.current[block]
            if not weights[j] > 0:
                return -INFINITY
            self.chosen[block] = j
            multiply(&chance, weights[j] / total)
        return chance.log + log(chance.factor)

    cdef void write(
        self, Py_ssize_t k, const Py_ssize_t* picks, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        cdef Py_ssize_t block
        for block in range(start, stop):
            self.members[k].path[block] = self.state(block, k, picks[block])


cdef inline Py_ssize_t _padded(Py_ssize_t n) noexcept nogil:
    return (n + 3) & ~3


cdef void _list_offsets(
    GroupFilter group, state_t* offset, Py_ssize_t k, Py_ssize_t radius
) noexcept nogil:
    """Append, in C order, each way to change at most `radius` of the members from k on."""
    cdef Py_ssize_t change
    if k == group.n_members:
        memcpy(group.offsets + group.n * MAX_MEMBERS, offset, k * sizeof(state_t))
        group.n += 1
        return
    for change in range(group.members[k].n_states if radius else 1):
        offset[k] = <state_t> change
        _list_offsets(group, offset, k + 1, radius - (change > 0))


cdef void _list_candidates(GroupFilter group, Py_ssize_t block, Listing* listing) noexcept nogil:
    cdef Py_ssize_t i, k, feature, n = group.stride, width = group.blocks.width
    cdef state_t* states
    cdef Member* member
    memset(listing.totals, 0, width * n * sizeof(double))
    memset(listing.rates, 0, n * sizeof(double))
    for k in range(group.n_members):
        member, states = &group.members[k], listing.states + k * n
        for i in range(n):
            states[i] = group.state(block, k, i)
            listing.rates[i] += member.rate[states[i]]
        for feature in range(width):
            for i in range(n):
                listing.totals[feature * n + i] += member.levels[states[i] * width + feature]


cdef void _list_own_moves(GroupFilter group) noexcept nogil:
    """Describe each member's move into each of its states, from each earlier candidate."""
    cdef Py_ssize_t i, k, now, state, term, n = group.stride, width = group.blocks.width
    cdef double by_state[MAX_PATH_STATES]
    cdef double step
    cdef double* out
    cdef const state_t* states
    cdef Member* member
    for k in range(group.n_members):
        member, states = &group.members[k], group.earlier.states + k * n
        for now in range(member.n_states):
            for term in range(group.n_terms):
                for state in range(member.n_states):
                    if term == 0:
                        by_state[state] = member.jump[state][now]
                    else:
                        step = member.levels[now * width + term - 1]
                        step -= member.levels[state * width + term - 1]
                        by_state[state] = step * step + LEAST_SIZE * (state != now)
                out = group.own_moves + ((k * MAX_PATH_STATES + now) * group.n_terms + term) * n
                for i in range(n):
                    out[i] = by_state[states[i]]


cdef inline const double* _own_move(GroupFilter group, Py_ssize_t k, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t now = group.later.states[k * group.stride + j]
    return group.own_moves + (k * MAX_PATH_STATES + now) * group.n_terms * group.stride


cdef hot _list_moves(GroupFilter group, Py_ssize_t j, double* moves) noexcept nogil:
    """Describe the move into candidate j from each earlier candidate."""
    cdef Py_ssize_t i, k, n = _padded(group.stride), end = _padded(group.n_terms * n)
    cdef const double* so_far = _own_move(group, 0, j)
    cdef const double* own
    if group.n_members == 1:
        memcpy(moves, so_far, end * sizeof(double))
    for k in range(1, group.n_members):
        own = _own_move(group, k, j)
        for i in range(n):
            moves[i] = so_far[i] * own[i]
        for i in range(n, end):
            moves[i] = so_far[i] + own[i]
        so_far = moves


cdef hot _weigh_block(GroupFilter group, Py_ssize_t block, double* out) noexcept nogil:
    """Write the factors that depend on one block's candidate alone."""
    cdef const Blocks* blocks = group.blocks
    cdef Py_ssize_t j, feature, cell, n = _padded(group.stride)
    cdef double rest, variance, length = blocks.edges[block + 1] - blocks.edges[block]
    cdef const double* totals
    for j in range(n):
        out[j] = -length * group.later.rates[j]
    for feature in range(blocks.width if blocks.fresh[block] or not blocks.drifts else 0):
        cell, totals = block * blocks.width + feature, group.later.totals + feature * n
        rest, variance = group.others.rest[cell], blocks.variance[cell]
        if not blocks.drifts:
            for j in range(n):
                out[j] -= 0.5 / variance * (rest - totals[j]) * (rest - totals[j])
        elif variance < INFINITY:
            for j in range(n):
                out[j] += vector_log(student(rest - totals[j], blocks.quiet_variance[cell]))
    exp_from_max(out, out, n)  # the padding repeats a candidate, so it leaves the maximum alone


cdef hot _arrive(
    GroupFilter group, Py_ssize_t block, const double* forward, Py_ssize_t first, Py_ssize_t count,
    double* out,
) noexcept nogil:
    """Multiply `out` by the summed ways into `count` candidates; `weights` keeps the last one's."""
    cdef const Blocks* blocks = group.blocks
    cdef Py_ssize_t i, j, feature, cell, n = _padded(group.stride), width = blocks.width
    cdef double* weights = group.weights
    cdef double* before
    cdef const double* moves = group.moves
    cdef const double* size
    cdef double rest, variance, steady, spread, relative = blocks.relative_variance
    cdef double n_moved = group.others.n_moved[block]
    cdef double quiet = 1 if n_moved else blocks.quiet[block]
    if blocks.fresh[block]:
        memcpy(weights, forward, n * sizeof(double))
        for j in range(count):
            out[j] *= vector_sum(forward, n)
        return
    for feature in range(width if blocks.drifts else 0):
        rest, before = group.others.rest[(block - 1) * width + feature], group.before + feature * n
        for i in range(n):
            before[i] = max(rest - group.earlier.totals[feature * n + i], 0)
    for j in range(first, first + count):
        if not out[j - first] > 0:
            continue
        if group.tabled:
            moves = group.moves + j * group.n_terms * n
        else:
            _list_moves(group, j, group.moves)
        for i in range(n):
            weights[i] = forward[i] * moves[i] * (1 if moves[n + i] > 0 else quiet)
        for feature in range(width if blocks.drifts else 0):
            cell = block * width + feature
            if blocks.variance[cell] == INFINITY:
                continue
            variance = blocks.variance[cell] + relative * max(group.others.size[cell], 0)
            steady = variance if n_moved else blocks.quiet_variance[cell]
            rest = group.others.rest[cell] - group.later.totals[feature * n + j]
            size, before = moves + (1 + feature) * n, group.before + feature * n
            for i in range(n):
                spread = variance + relative * size[i]
                weights[i] *= student(rest - before[i], spread if size[i] > 0 else steady)
        out[j - first] *= vector_sum(weights, n)
