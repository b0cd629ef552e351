"""Beam search for a likely path of additive sources: a start for the samplers, not a draw."""

import numpy as np

from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memset

from skhamming._kernels.common cimport poll, state_t
from skhamming._kernels.hmm.ball_members cimport Layout, Members, shifted
from skhamming._kernels.hmm.lanes cimport PADDING

from skhamming._kernels.common import STATE_DTYPE


cdef struct Candidate:
    double score
    uint64_t key  # equal for equal states
    int32_t parent, member


cdef int _better_first(const void* one, const void* other) noexcept nogil:
    cdef const Candidate* a = <const Candidate*> one
    cdef const Candidate* b = <const Candidate*> other
    if a.score != b.score:
        return -1 if a.score > b.score else 1
    return a.parent - b.parent if a.parent != b.parent else a.member - b.member


cdef class Beam:
    """Keeps the `width` best states after each block, and extends each by a Hamming ball.

    A block is one reading, its mean, with the noise variance divided by its count. A block
    costs `width` times the ball's size. The transitions must be positive.
    """

    cdef Members members
    cdef Layout layout
    cdef const double[:, ::1] means, counts
    cdef const double[::1] lengths, noise_variance
    cdef Candidate[::1] pool
    cdef uint64_t[::1] seen
    cdef double[::1] scores, beam_scores
    cdef state_t[:, :, ::1] states
    cdef Py_ssize_t width, n_pooled
    cdef double threshold

    def __init__(self, Members members, means, counts, lengths, noise_variance, width):
        self.members, self.layout, self.width = members, members.layout, width
        self.means, self.counts, self.lengths = means, counts, lengths
        self.noise_variance = noise_variance
        fields = [("score", "f8"), ("key", "u8"), ("parent", "i4"), ("member", "i4")]
        self.pool = np.empty(3 * width, dtype=fields)
        self.seen = np.empty(1 << (4 * width).bit_length(), dtype=np.uint64)
        self.scores, self.beam_scores = np.zeros(self.layout.n_members + PADDING), np.empty(width)
        self.states = np.empty((2, width, self.layout.n_sources), dtype=STATE_DTYPE)

    cdef Py_ssize_t _score(
        self, const state_t* state, Py_ssize_t block, bint backward, double needed
    ) noexcept nogil:
        """Score the move from `state` to members of its ball, and the block spent there.

        Return their number. Those too far away for their moves to score `needed` are left out.
        """
        cdef Py_ssize_t k, offset, new, feature, radius = self.layout.radius
        cdef double term, count, own = 0, unmoved = 0, gain = -INFINITY
        for k in range(self.layout.n_sources):
            for offset in range(self.layout.sizes[k]):
                new = shifted(state[k], offset, self.layout.sizes[k])
                term = (self.lengths[block] - 1) * self.members.log_transitions[k, new, new]
                if backward:
                    term += self.members.log_transitions[k, new, state[k]]
                else:
                    term += self.members.log_transitions[k, state[k], new]
                self.members.terms[self.layout.first[k] + offset] = term
                if offset:
                    gain = max(gain, term - own)
                else:
                    own, unmoved = term, unmoved + term
        while radius and gain < 0 and unmoved + radius * gain < needed:
            radius -= 1
        self.members.sum_terms(radius, &self.scores[0])
        for feature in range(self.means.shape[1]):
            count = self.counts[block, feature]
            if count:
                self.members.add_density(
                    radius, state, feature, 1, self.means[block, feature], 0,
                    self.noise_variance[feature] / count, &self.scores[0],
                )
        return self.layout.within[radius]

    cdef double _peak(self, Py_ssize_t block) noexcept nogil:
        """Return the highest log density that a block can have."""
        cdef Py_ssize_t feature
        cdef double count, total = 0
        for feature in range(self.means.shape[1]):
            count = self.counts[block, feature]
            if count:
                total += self.members.tables.constant
                total -= 0.5 * log(self.noise_variance[feature] / count)
        return total

    cdef void _offer(
        self, const state_t* state, Py_ssize_t parent, Py_ssize_t n_members
    ) noexcept nogil:
        cdef Py_ssize_t member, k, new
        cdef Candidate* candidate
        cdef double base = self.beam_scores[parent]
        for member in range(n_members):
            if not (base + self.scores[member] > self.threshold or self.n_pooled == 0):
                continue
            candidate = &self.pool[self.n_pooled]
            candidate.score, candidate.key = base + self.scores[member], 0
            candidate.parent, candidate.member = parent, member
            for k in range(self.layout.n_sources):
                new = shifted(state[k], self.layout.offsets[member, k], self.layout.sizes[k])
                candidate.key += self.layout.keys[self.layout.first[k] + new]
            self.n_pooled += 1
            if self.n_pooled == self.pool.shape[0]:
                self._prune()

    cdef void _prune(self) noexcept nogil:
        """Keep the best `width` different states, in order."""
        cdef Py_ssize_t i, slot, n_kept = 0, mask = self.seen.shape[0] - 1
        qsort(&self.pool[0], self.n_pooled, sizeof(Candidate), _better_first)
        memset(&self.seen[0], 0, self.seen.shape[0] * sizeof(uint64_t))
        for i in range(self.n_pooled):
            slot = self.pool[i].key & mask
            while self.seen[slot] and self.seen[slot] != self.pool[i].key:
                slot = (slot + 1) & mask
            if self.seen[slot]:
                continue
            self.seen[slot], self.pool[n_kept] = self.pool[i].key, self.pool[i]
            n_kept += 1
            if n_kept == self.width:
                self.threshold = self.pool[i].score
                break
        self.n_pooled = n_kept

    def search(self, const state_t[::1] origin, const Py_ssize_t[::1] blocks, bint backward):
        """Return the best states found for these blocks, visited in turn from `origin`."""
        cdef Py_ssize_t n_blocks = blocks.shape[0], n_sources = self.layout.n_sources
        cdef int32_t[:, :, ::1] trail = np.empty((n_blocks, self.width, 2), dtype=np.int32)
        offsets = np.empty((n_blocks, n_sources), dtype=STATE_DTYPE)
        cdef state_t[:, ::1] chosen = offsets
        cdef Py_ssize_t at, i, k, n_members, n_states = 1, work = 0
        cdef const state_t* state
        cdef double peak, needed
        cdef Candidate best
        self.states[0, 0, :], self.beam_scores[0] = origin, 0
        with nogil:
            for at in range(n_blocks):
                self.n_pooled, self.threshold = 0, -INFINITY
                peak = self._peak(blocks[at])
                for i in range(n_states):
                    state = &self.states[at % 2, i, 0]
                    needed = self.threshold - self.beam_scores[i] - peak
                    n_members = self._score(state, blocks[at], backward, needed)
                    self._offer(state, i, n_members)
                    poll(&work, 20 * (n_members + n_sources) * self.means.shape[1])
                self._prune()
                n_states = self.n_pooled
                for i in range(n_states):
                    best = self.pool[i]
                    self.beam_scores[i] = best.score
                    trail[at, i, 0], trail[at, i, 1] = best.parent, best.member
                    for k in range(n_sources):
                        self.states[(at + 1) % 2, i, k] = <state_t> shifted(
                            self.states[at % 2, best.parent, k],
                            self.layout.offsets[best.member, k],
                            self.layout.sizes[k],
                        )
            i = 0
            for at in range(n_blocks - 1, -1, -1):
                for k in range(n_sources):
                    chosen[at, k] = self.layout.offsets[trail[at, i, 1], k]
                i = trail[at, i, 0]
        path = (np.asarray(origin) + offsets.cumsum(axis=0)) % self.layout.n_states
        return path.astype(STATE_DTYPE)
