"""Gibbs steps on a subset of regression features, and the enumeration of all subsets."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, log

from skhamming._kernels.ball cimport Ball
from skhamming._kernels.common cimport (
    bit_generator,
    draw_index,
    exp_from_max,
    hot,
    poll,
    state_t,
    uniform,
    uniform_index,
    vector_add_scaled,
    vector_sum,
)
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.regression.subset cimport Subset

from skhamming._kernels.ball import ball_size
from skhamming._kernels.common import STATE_DTYPE

cdef double KEEP = 0.2  # the chance that the drop-one ball is centred on the subset itself


cdef hot _exponentiate(double* weights, Py_ssize_t n, double* total) noexcept nogil:
    exp_from_max(weights, weights, n)
    total[0] = vector_sum(weights, n)


cdef hot _tally(double* sums, double factor, const double* weights, Py_ssize_t n) noexcept nogil:
    vector_add_scaled(sums, factor, weights, n)


cdef void _tally_coefficients(double* sums, Subset subset, double* buffer) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(subset.size):
        buffer[row] = subset.shrinkage * subset.projections[row]
    subset.solve(buffer)
    for row in range(subset.size):
        sums[subset.order[row]] += buffer[row]


cdef int take_drop_one_steps(
    Subset subset, Py_ssize_t n_steps, bitgen_t* bits, double* sums, double* buffer,
    Py_ssize_t* work,
) except -1 nogil:
    """Take steps of the drop-one ball, at O(size x width) each. `buffer` holds width + 1 numbers.

    The centre u is the subset x itself, or x less one feature. The next subset is drawn from u
    and all its single additions, by posterior times p(u | x). Both are Gibbs steps.

    Each step adds to four rows of `sums`, for each feature j. Three terms are unbiased for its
    inclusion probability: P(j in x | u); P(x = u + j | u) / p(u | u + j); and whether j was
    dropped, over the chance of that. The last is its coefficient.
    """
    cdef Py_ssize_t width = subset.width, _step, row, dropped, chosen
    cdef double* weights = buffer
    cdef double total, way_back
    for _step in range(n_steps):
        dropped = -1
        if subset.size and uniform(bits) >= KEEP:
            subset.move_last(uniform_index(bits, subset.size))
            dropped = subset.order[subset.size - 1]
            sums[2 * width + dropped] += subset.size / (1 - KEEP)
            subset.pop(0)
        way_back = (1 - KEEP) / (subset.size + 1)
        subset.score_additions(weights)
        weights[width] = subset.score() + log((KEEP if subset.size else 1) / way_back)
        _exponentiate(weights, width + 1, &total)
        _tally(sums, 1 / total, weights, width)
        _tally(sums + width, 1 / (total * way_back), weights, width)
        for row in range(subset.size):
            sums[subset.order[row]] += 1
        chosen = draw_index(bits, weights, width + 1, total)
        if chosen == dropped:
            subset.restore(0)
        elif chosen < width:
            subset.push(chosen, 0)
        _tally_coefficients(sums + 3 * width, subset, buffer)
        poll(work, (subset.size + 20) * width)
    return 0


def drop_one(Subset subset, Py_ssize_t n_steps, rng):
    """Take steps of the drop-one ball alone, and return the means of their four estimates."""
    cdef double[:, ::1] sums = np.zeros((4, subset.width))
    cdef double[::1] buffer = np.empty(subset.width + 1)
    cdef Py_ssize_t work = 0
    take_drop_one_steps(subset, n_steps, bit_generator(rng), &sums[0, 0], &buffer[0], &work)
    return np.divide(sums, n_steps)


@cython.final
cdef class BlockBall:
    """One ball, as a tree: each member is its parent with one more feature flipped.

    Members are visited depth first, so that they share their factorisations: most cost O(1).
    Its `radius` may be lowered.
    """

    def __init__(self, Subset subset, Ball ball):
        n, size = ball.n_variables, ball_size([2] * ball.n_variables, ball.radius)
        self.local = subset.workspace(n, subset.order.shape[0])
        self.ball, self.radius = ball, ball.radius
        self.parents, self.flips = np.zeros((2, size), dtype=np.intp)
        self.features, self.state = np.empty(n, dtype=np.intp), np.empty(n, dtype=STATE_DTYPE)
        self.weights, self.flipped = np.empty(size), np.empty(n)

    cdef Py_ssize_t branch(self, Py_ssize_t parent, Py_ssize_t flip) noexcept nogil:
        self.parents[self.n_members], self.flips[self.n_members] = parent, flip
        self.weights[self.n_members] = -INFINITY
        self.n_members += 1
        return self.n_members - 1

    cdef void visit(self, Py_ssize_t member, Py_ssize_t start, Py_ssize_t distance) noexcept nogil:
        """Score a member, and its descendants: they flip features from `start` on."""
        cdef Py_ssize_t child, feature
        cdef double penalty = self.ball.distance_penalty * distance
        if start < self.n_chosen:
            if distance < self.radius:
                self.visit(self.branch(member, start), start + 1, distance + 1)
            if self.local.can_add(start):
                self.local.push(start, start + 1)
                self.visit(member, start + 1, distance)
                self.local.pop(start + 1)
            return
        self.weights[member] = self.local.score() - penalty
        if distance == self.radius:
            return
        for feature in range(start, self.local.width):
            if not self.local.can_add(feature):
                continue
            child = self.branch(member, feature)
            if distance + 1 == self.radius or feature + 1 == self.local.width:
                self.weights[child] = (
                    self.local.score_with(feature) - penalty - self.ball.distance_penalty
                )
            else:
                self.local.push(feature, feature + 1)
                self.visit(child, feature + 1, distance + 1)
                self.local.pop(feature + 1)

    cdef Py_ssize_t draw(self, bitgen_t* bits) noexcept nogil:
        """Draw a member, or -1 if none is possible, and find each feature's chance to flip."""
        cdef Py_ssize_t member, chosen
        cdef double total
        self.n_members = 0
        self.visit(self.branch(0, 0), 0, 0)
        _exponentiate(&self.weights[0], self.n_members, &total)
        for member in range(self.local.width):
            self.flipped[member] = 0
        if total == 0:
            return -1
        chosen = draw_index(bits, &self.weights[0], self.n_members, total)
        for member in range(self.n_members - 1, 0, -1):
            self.weights[self.parents[member]] += self.weights[member]
            self.flipped[self.flips[member]] += self.weights[member] / total
        return chosen

    cdef int update(
        self, Subset subset, const Py_ssize_t* block, bitgen_t* bits, double* inclusion,
        Py_ssize_t* work,
    ) except -1 nogil:
        """Take a step in a block. Unless `inclusion` is NULL, add P(in the subset | centre)."""
        cdef Py_ssize_t i, member, n = self.ball.n_variables
        cdef Py_ssize_t* features = &self.features[0]
        cdef state_t* state = &self.state[0]
        for i in range(n):
            state[i] = subset.discard(block[i])
        self.ball.move_to_centre(bits, state, self.radius)
        self.n_chosen = _centre_first(block, state, n, features)
        self.local.narrow(subset, features)
        member = self.draw(bits)
        for i in range(n):
            state[i] = i < self.n_chosen
            if inclusion != NULL and features[i] >= 0:
                inclusion[features[i]] += 1 - self.flipped[i] if state[i] else self.flipped[i]
        while member > 0:
            state[self.flips[member]] ^= 1
            member = self.parents[member]
        for i in range(n):
            if state[i] and features[i] >= 0 and subset.can_add(features[i]):
                subset.push(features[i], 0)
        return poll(work, (subset.size + 30) * (self.n_members + subset.width))


cdef Py_ssize_t _centre_first(
    const Py_ssize_t* block, const state_t* centre, Py_ssize_t n, Py_ssize_t* out
) noexcept nogil:
    """List the block with the centre's features first, and return how many those are."""
    cdef Py_ssize_t i, front = 0, back = n
    for i in range(n):
        if centre[i]:
            out[front] = block[i]
            front += 1
        else:
            back -= 1
            out[back] = block[i]
    return front


def update_blocks(Subset subset, const Py_ssize_t[:, ::1] blocks, Ball ball, rng):
    """Take a Hamming ball step in each row of `blocks`, given the features outside it.

    Short rows are padded with -1. A ball as wide as its block is a block Gibbs step. Blocks
    must not depend on the subset.

    Returns two sums per feature: of P(in the subset | centre) over the blocks that hold it, and
    of its mean coefficient over all blocks.
    """
    cdef Py_ssize_t n = ball.n_variables, b, work = 0
    if blocks.shape[1] != n:
        raise ValueError(f"The ball is over {n} features, the blocks over {blocks.shape[1]}.")
    cdef BlockBall tree = BlockBall(subset, ball)
    estimates = np.zeros((2, subset.width))
    cdef double[:, ::1] sums = estimates
    cdef double[::1] coefficients = np.empty(subset.width)
    cdef bitgen_t* bits = bit_generator(rng)
    with nogil:
        for b in range(blocks.shape[0]):
            tree.update(subset, &blocks[b, 0], bits, &sums[0, 0], &work)
            _tally_coefficients(&sums[1, 0], subset, &coefficients[0])
    return estimates


cdef int _score_supersets(
    Subset subset, Py_ssize_t code, Py_ssize_t start, double* out, Py_ssize_t* work
) except -1 nogil:
    cdef Py_ssize_t feature
    out[code] = subset.score()
    poll(work, 100 + subset.size)
    for feature in range(start, subset.width):
        if subset.can_add(feature):
            subset.push(feature, feature + 1)
            _score_supersets(subset, code | (1 << feature), feature + 1, out, work)
            subset.pop(feature + 1)
    return 0


def score_all_subsets(Subset subset):
    """Return the log weight of every subset, at the index whose bit j says if j is in.

    `subset` must be empty. A depth-first walk makes the cost O(size) per subset.
    """
    log_weights = np.full(2 ** int(subset.width), -np.inf)
    cdef double[::1] out = log_weights
    cdef Py_ssize_t work = 0
    with nogil:
        _score_supersets(subset, 0, 0, &out[0], &work)
    return log_weights


cdef double _average_supersets(
    Subset subset, Py_ssize_t code, Py_ssize_t start, const double* probabilities,
    double* inclusion, double* sums, Py_ssize_t* work,
) except -1 nogil:
    """Return the mass of a subtree, and write its weighted coefficients from `start` on."""
    cdef Py_ssize_t feature, later, row = subset.size, width = subset.width
    cdef double mass, value, total = probabilities[code]
    cdef double* below = sums + width
    poll(work, 100 + row)
    for feature in range(start, width):
        sums[feature] = 0
    for feature in range(start, width):
        if not subset.can_add(feature):
            continue
        subset.push(feature, feature + 1)
        mass = _average_supersets(
            subset, code | (1 << feature), feature + 1, probabilities, inclusion, below, work
        )
        # Back substitution is linear, so one step of it serves the whole subtree.
        value = mass * subset.shrinkage * subset.projections[row]
        for later in range(feature + 1, width):
            value -= subset.factor[row, later] * below[later]
            sums[later] += below[later]
        sums[feature] += value / subset.factor[row, feature]
        subset.pop(feature + 1)
        inclusion[feature] += mass
        total += mass
    return total


def average_all_subsets(Subset subset, const double[::1] probabilities):
    """Return the inclusion probabilities and mean coefficients, given every subset's probability.

    `subset` must be empty, and the probabilities indexed as by `score_all_subsets`.
    """
    if probabilities.shape[0] != 2 ** int(subset.width):
        raise ValueError("There must be one probability per subset.")
    cdef double[::1] inclusion = np.zeros(subset.width)
    cdef double[:, ::1] sums = np.zeros((subset.width + 2, subset.width))
    cdef Py_ssize_t work = 0
    if subset.width:
        with nogil:
            _average_supersets(subset, 0, 0, &probabilities[0], &inclusion[0], &sums[0, 0], &work)
    return np.array(inclusion), np.array(sums[0])
