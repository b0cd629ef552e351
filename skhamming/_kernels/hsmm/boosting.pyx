"""Gradient-boosted trees on binned features, grown best leaf first.

A fit to sub-meters trains some fifty small ensembles. scikit-learn's histogram boosting makes the
same trees, but spends most of its time on such sizes in Python, holding the GIL.
"""

import numpy as np

from libc.math cimport exp
from libc.stdlib cimport qsort
from libc.string cimport memset

from skhamming._kernels.common cimport bit_generator, poll, uniform_index
from skhamming._kernels.generator cimport bitgen_t

cdef enum:
    BINS = 48
    MAX_LEAVES = 16
    LEAST_ROWS = 10  # in a leaf

N_BINS = BINS
cdef double LEAST_HESSIAN = 1e-3

ctypedef struct Sums:
    double gradient, hessian, count

# Rows order[start:stop], and their best split: those up to `cut` in `feature` go left.
ctypedef struct Leaf:
    Py_ssize_t node, start, stop, feature, cut
    Sums total, left
    double gain
    Sums* histogram  # by feature and bin


cdef inline Sums _less(Sums a, Sums b) noexcept nogil:
    return Sums(a.gradient - b.gradient, a.hessian - b.hessian, a.count - b.count)


cdef inline void _add(Sums* a, Sums b) noexcept nogil:
    a.gradient += b.gradient
    a.hessian += b.hessian
    a.count += b.count


cdef int _compare(const void* a, const void* b) noexcept nogil:
    return ((<double*> a)[0] > (<double*> b)[0]) - ((<double*> a)[0] < (<double*> b)[0])


cdef class _Booster:
    cdef const unsigned char[:, ::1] codes
    cdef const double[::1] targets
    cdef double[::1] scores, spare
    cdef double[:, ::1] derivatives, histograms
    cdef Py_ssize_t[::1] order, candidates
    cdef int[::1] features
    cdef int[:, ::1] children
    cdef float[::1] values
    cdef Py_ssize_t n_nodes, n_tried, work
    cdef bint of_odds
    cdef double penalty
    cdef bitgen_t* rng

    cdef int grow(self, Py_ssize_t most_leaves, double rate) except -1 nogil:
        """Add a tree, and its values to the scores."""
        cdef Leaf[MAX_LEAVES] leaves
        cdef Py_ssize_t i, best, n = 1, n_rows = self.codes.shape[0]
        cdef Sums* rows = <Sums*> &self.derivatives[0, 0]
        cdef double chance
        leaves[0].node, leaves[0].start, leaves[0].stop = self.n_nodes, 0, n_rows
        leaves[0].total, leaves[0].histogram = Sums(0, 0, 0), <Sums*> &self.histograms[0, 0]
        self.n_nodes += 1
        for i in range(n_rows):
            if self.of_odds:
                chance = 1 / (1 + exp(-self.scores[i]))
                rows[i] = Sums(chance - self.targets[i], chance * (1 - chance), 1)
            else:
                rows[i] = Sums(1 if self.scores[i] > self.targets[i] else -1, 1, 1)
            self.order[i] = i
            _add(&leaves[0].total, rows[i])
        self._count(leaves)
        self._find_split(leaves)
        while n < most_leaves:
            best = 0
            for i in range(n):
                best = i if leaves[i].gain > leaves[best].gain else best
            if not leaves[best].gain > 0:
                break
            leaves[n].histogram = <Sums*> &self.histograms[n, 0]
            self._split(leaves + best, leaves + n)
            n += 1
        for i in range(n):
            self._finish(leaves + i, rate)
        return poll(&self.work, 10 * n_rows * self.codes.shape[1])

    cdef void _count(self, Leaf* leaf) noexcept nogil:
        cdef Py_ssize_t i, feature, n_features = self.codes.shape[1]
        cdef Sums* histogram = leaf.histogram
        cdef const unsigned char* codes
        cdef Sums row
        memset(histogram, 0, n_features * BINS * sizeof(Sums))
        for i in range(leaf.start, leaf.stop):
            codes = &self.codes[self.order[i], 0]
            row = (<Sums*> &self.derivatives[self.order[i], 0])[0]
            for feature in range(n_features):
                _add(histogram + feature * BINS + codes[feature], row)

    cdef inline double _worth(self, Sums sums) noexcept nogil:
        return sums.gradient * sums.gradient / (sums.hessian + self.penalty)

    cdef void _find_split(self, Leaf* leaf) noexcept nogil:
        """Try every cut of a random choice of features."""
        cdef Py_ssize_t i, other, feature, cut
        cdef Sums left, right
        cdef double gain, whole = self._worth(leaf.total)
        leaf.gain = 0
        for i in range(self.n_tried):
            other = i + uniform_index(self.rng, self.codes.shape[1] - i)
            feature, left = self.candidates[other], Sums(0, 0, 0)
            self.candidates[other], self.candidates[i] = self.candidates[i], feature
            for cut in range(BINS - 1):
                _add(&left, leaf.histogram[feature * BINS + cut])
                right = _less(leaf.total, left)
                if min(left.count, right.count) < LEAST_ROWS:
                    continue
                gain = self._worth(left) + self._worth(right) - whole
                if gain > leaf.gain and min(left.hessian, right.hessian) >= LEAST_HESSIAN:
                    leaf.gain, leaf.feature, leaf.cut, leaf.left = gain, feature, cut, left

    cdef void _split(self, Leaf* leaf, Leaf* new) noexcept nogil:
        """Move the smaller side into `new`, so that only its histogram must be counted."""
        cdef Py_ssize_t i, row, middle = leaf.start
        cdef bint takes_left = 2 * leaf.left.count < leaf.total.count
        for i in range(leaf.start, leaf.stop):
            row = self.order[i]
            self.order[i], self.order[middle] = self.order[middle], row
            middle += (self.codes[row, leaf.feature] <= leaf.cut) == takes_left
        self.features[leaf.node], self.values[leaf.node] = leaf.feature, leaf.cut
        self.children[leaf.node, 0], self.children[leaf.node, 1] = self.n_nodes, self.n_nodes + 1
        new.node, leaf.node = self.n_nodes + 1 - takes_left, self.n_nodes + takes_left
        self.n_nodes += 2
        new.start, new.stop, leaf.start = leaf.start, middle, middle
        new.total = leaf.left if takes_left else _less(leaf.total, leaf.left)
        leaf.total = _less(leaf.total, new.total)
        self._count(new)
        for i in range(self.codes.shape[1] * BINS):
            leaf.histogram[i] = _less(leaf.histogram[i], new.histogram[i])
        self._find_split(leaf)
        self._find_split(new)

    cdef void _finish(self, const Leaf* leaf, double rate) noexcept nogil:
        """Give a leaf its value: a Newton step on the odds, or the median of its rows' errors."""
        cdef Py_ssize_t i, row, n = leaf.stop - leaf.start
        cdef double value = -leaf.total.gradient / (leaf.total.hessian + self.penalty)
        if not self.of_odds:
            for i in range(n):
                row = self.order[leaf.start + i]
                self.spare[i] = self.targets[row] - self.scores[row]
            qsort(&self.spare[0], n, sizeof(double), _compare)
            value = (self.spare[(n - 1) // 2] + self.spare[n // 2]) / 2
        self.values[leaf.node] = rate * value
        for i in range(leaf.start, leaf.stop):
            self.scores[self.order[i]] += rate * value


def boost(
    codes, targets, baseline, *, of_odds, Py_ssize_t n_trees, double rate, Py_ssize_t n_leaves,
    penalty, share, rng,
):
    """Return the roots, features, children and values of trees, as `sum_trees` reads them.

    `codes` (row, feature) lie below N_BINS, and an inner node's value is one of them. The trees
    add to `baseline`, and fit the log odds of 0/1 targets or else the median. `penalty` is the
    ridge on a leaf's value, and each split tries this `share` of the features.
    """
    n_rows, n_features = codes.shape
    if not (0 < n_rows == len(targets) and codes.max() < BINS and 0 < n_leaves <= MAX_LEAVES):
        raise ValueError(f"Boosting takes rows of codes below {BINS}, and few leaves.")
    cdef _Booster booster = _Booster()
    cdef Py_ssize_t tree, size = 2 * n_leaves * n_trees
    roots, features = np.empty(n_trees, np.intc), np.full(size, -1, np.intc)
    children, values = np.zeros((size, 2), np.intc), np.empty(size, np.float32)
    cdef int[::1] firsts = roots
    booster.features, booster.children, booster.values = features, children, values
    booster.codes, booster.targets, booster.of_odds = codes, targets, of_odds
    booster.scores, booster.spare = np.full((2, n_rows), baseline, dtype=float)
    booster.derivatives, booster.order = np.empty((n_rows, 3)), np.empty(n_rows, np.intp)
    booster.histograms = np.empty((n_leaves, 3 * BINS * n_features))
    booster.candidates = np.arange(n_features, dtype=np.intp)
    booster.n_tried, booster.penalty = int(np.ceil(min(share, 1) * n_features)), penalty
    booster.rng = bit_generator(rng)
    with nogil:
        for tree in range(n_trees):
            firsts[tree] = booster.n_nodes
            booster.grow(n_leaves, rate)
    size = booster.n_nodes
    return roots, features[:size], children[:size], values[:size]


def sum_trees(
    const float[:, ::1] X, const int[::1] roots, const int[::1] features,
    const int[:, ::1] children, const float[::1] values,
):
    """Return, for each row, the sum over the trees of the value of its leaf.

    A leaf has a negative feature. Any other node's value is its threshold, above which a row goes
    to the second child. Children must come after their parents. The cost is O(rows x depths).
    """
    sums = np.zeros(len(X))
    cdef double[::1] out = sums
    cdef Py_ssize_t row, tree, node, work = 0
    with nogil:
        for row in range(X.shape[0]):
            for tree in range(roots.shape[0]):
                node = roots[tree]
                while features[node] >= 0:
                    node = children[node, <int> (X[row, features[node]] > values[node])]
                out[row] += values[node]
            poll(&work, 20 * roots.shape[0])
    return sums
