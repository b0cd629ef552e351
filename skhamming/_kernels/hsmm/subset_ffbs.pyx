"""Redraw the paths of a subset of semi-Markov sources together, switching only at cuts.

Cuts are auxiliary variables. Every step where the subset switches now is a cut, and any other
step t is one with probability rates[t]. Given the cuts, a path that switches only there has its
posterior weight divided by the rate of each step where it switches. Forward filtering and
backward sampling over the blocks between cuts draws from that, so the move is exact at the
cost of the cuts alone. A rate of zero forbids switching there.

Messages cover the product of the subset's phases (`phase_steps`), and one source's transition is
applied at a time.

Block weights are clipped from below, so that scaled messages cannot vanish. A Metropolis step
on what was clipped makes up for it, and almost always accepts.
"""

import numpy as np

from libc.math cimport INFINITY, log, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from skhamming._kernels.chain.lengths cimport Law
from skhamming._kernels.common cimport (
    draw_index,
    hot,
    poll,
    state_t,
    uniform,
    vector_exp,
    vector_max,
    vector_sum,
)
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.hsmm.dynamics cimport Dynamics, law_of
from skhamming._kernels.hsmm.likelihoods cimport Evidence, Subset, Workspace
from skhamming._kernels.hsmm.phase_steps cimport (
    LONGEST_BLOCK,
    Crossing,
    Member,
    incoming,
    propagate,
    scale,
    tabulate,
)

cdef enum:
    CLOSED = 0  # kinds of cut: it only ends a long block,
    OPEN = 1  # the subset may switch,
    PINNED = 2  # or several members switch now although the evidence cannot score that

MESSAGE_BYTES = 2**25  # messages are recomputed from checkpoints above this
CLIP = 400.0  # nats below a block's best joint state
cdef double NEGLIGIBLE = 1e-280  # flushed to zero, since subnormals are slow


cdef hot _clipped_exp(double* logs, double* out, Py_ssize_t n, double clip) noexcept nogil:
    """Write exp(logs - their maximum), clipped, and leave in `logs` what the clip hid."""
    cdef double top = vector_max(logs, n)
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = vector_exp(max(logs[i] - top, -clip))
        logs[i] = min(logs[i] - top + clip, 0.0)


cdef hot _weigh(
    double* message, const double* weights, const int* joint_of, Py_ssize_t n
) noexcept nogil:
    """Scale to a sum of one, multiply by each joint state's weight, and scale again."""
    cdef Py_ssize_t i
    cdef double factor = 1 / max(vector_sum(message, n), NEGLIGIBLE)
    for i in range(n):
        message[i] *= factor * weights[joint_of[i]]
    factor = 1 / max(vector_sum(message, n), NEGLIGIBLE)
    for i in range(n):
        message[i] = message[i] * factor if message[i] * factor > NEGLIGIBLE else 0


cdef double _next_uniform(void* state) noexcept nogil:
    """Advance SplitMix64, whose state is one number (Steele, Lea and Flood 2014)."""
    (<uint64_t*> state)[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t bits = (<uint64_t*> state)[0]
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return ((bits ^ (bits >> 31)) >> 11) / 9007199254740992.0


cdef class SubsetUpdate:
    """One chain's tables and buffers. Block b runs from cuts[b] to cuts[b + 1].

    With P the product of the members' numbers of phases, a move costs O(cuts x members x P x
    (shape + 1)) for the messages, plus that of the evidence. Memory grows as P x sqrt(cuts).

    Sequences that are drawn `apart` each get the random numbers that they would get alone.
    """

    def __init__(self, Evidence evidence, Dynamics dynamics, rates, apart):
        if not len(rates) == evidence.n_steps == dynamics.states.shape[1]:
            raise ValueError("rates and bounds must cover the evidence's steps.")
        self.evidence, self.dynamics, self.states = evidence, dynamics, evidence.states
        self.rates, self.clip, self.message_bytes = rates, CLIP, MESSAGE_BYTES
        self.longest, self.apart = np.diff(dynamics.bounds).max(), apart
        self.cuts, self.path = np.empty((2, self.longest + 1), dtype=np.intp)
        self.kinds = np.empty(self.longest + 1, dtype=np.uint8)
        self.tables, self.room, self.blocks = Workspace(), Workspace(), Workspace()

    cdef int redraw(self, const Subset* subset, bint markov, bitgen_t* rng) except -1 nogil:
        """Redraw the subset's paths in place. With `markov`, every duration counts as geometric."""
        cdef Py_ssize_t sequence
        cdef uint64_t state, seed = 0
        cdef bitgen_t own
        if self.apart:
            seed, own.state, own.next_double = rng.next_uint64(rng.state), &state, _next_uniform
            rng = &own
        self.evidence.select(subset)
        self._set_members(subset, markov)
        for sequence in range(self.dynamics.bounds.shape[0] - 1):
            state = seed
            self._draw_cuts(self.dynamics.bounds[sequence], self.dynamics.bounds[sequence + 1], rng)
            self._reserve_blocks()
            if self._sample(rng):
                self._write()
        return 0

    cdef int _set_members(self, const Subset* subset, bint markov) except -1 nogil:
        cdef Py_ssize_t k, i, phase, state, n_phases = 0, n = 1
        cdef Member* member
        cdef Law law
        self.n_members, self.size, self.n_weights = subset.size, 1, 0
        for k in range(subset.size):
            member = &self.members[k]
            member.source, member.n_states = subset.sources[k], subset.n_states[k]
            member.offset, member.n_phases = self.n_weights, 0
            member.jumps = &self.dynamics.jumps[member.source, 0, 0]
            member.start = &self.dynamics.start[member.source, 0]
            for state in range(member.n_states):
                law = law_of(
                    1 if markov else self.dynamics.shapes[member.source, state],
                    self.dynamics.durations[member.source, state],
                )
                member.shapes[state], member.success[state] = law.shape, law.rate
                member.n_phases += law.shape
            n_phases += member.n_phases
            self.size *= member.n_phases
            self.n_weights += member.n_states * member.n_states
        cdef double* table = self.tables.reserve((LONGEST_BLOCK + 3) * n_phases)
        self.buffers = self.room.reserve(8 * self.size)
        self.joint_of = <int*> (self.buffers + 7 * self.size)
        self.joint_of[0] = 0
        for k in range(subset.size):
            member = &self.members[k]
            member.entry, member.state_of = table, <Py_ssize_t*> (table + member.n_phases)
            member.used = table + 2 * member.n_phases
            table += (LONGEST_BLOCK + 3) * member.n_phases
            tabulate(member, min(self.longest, LONGEST_BLOCK))
            for i in range(n - 1, -1, -1):
                state = self.joint_of[i] * member.n_states
                for phase in range(member.n_phases):
                    self.joint_of[i * member.n_phases + phase] = state + member.state_of[phase]
            n *= member.n_phases
        return 0

    cdef int _reserve_blocks(self) except -1 nogil:
        """Make room for the rows of one segment of blocks, and for each segment's checkpoint."""
        cdef Py_ssize_t row = self.size + self.evidence.n_joint + self.n_weights
        cdef Py_ssize_t n = max(self.message_bytes // (8 * row), <Py_ssize_t> sqrt(self.n_blocks))
        self.n_rows = n = min(n, self.n_blocks)
        self.messages = self.blocks.reserve(n * row + (self.n_blocks // n + 4) * self.size)
        self.hidden = self.messages + n * self.size
        self.weights = self.hidden + n * self.evidence.n_joint
        self.checkpoints = self.weights + n * self.n_weights
        return 0

    cdef void _draw_cuts(self, Py_ssize_t start, Py_ssize_t stop, bitgen_t* rng) noexcept nogil:
        """One uniform number serves all quiet steps up to the next cut."""
        cdef Py_ssize_t k, t, n = 1
        cdef unsigned char* kinds = &self.kinds[0]  # first each step's number of switches
        cdef const state_t* path
        cdef unsigned char kind
        cdef double uncut = 1, mark = uniform(rng)
        memset(kinds, 0, stop - start)
        for k in range(self.n_members):
            path = &self.states[self.members[k].source, start]
            for t in range(1, stop - start):
                kinds[t] += path[t] != path[t - 1]
        self.cuts[0] = start
        for t in range(start + 1, stop):
            uncut *= 1 - self.rates[t]
            if kinds[t - start] > 1 and not self.evidence.together:
                kind = PINNED
            elif uncut <= mark or (kinds[t - start] and self.rates[t] > 0):
                kind = OPEN
            elif t - self.cuts[n - 1] == LONGEST_BLOCK:
                kind = CLOSED
            else:
                continue
            self.cuts[n], kinds[n], uncut, mark = t, kind, 1, uniform(rng)
            n += 1
        self.cuts[n], kinds[n] = stop, CLOSED
        self.n_blocks = n

    cdef Py_ssize_t _joint_state(self, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t k, joint = 0
        for k in range(self.n_members):
            joint = joint * self.members[k].n_states + self.states[self.members[k].source, t]
        return joint

    cdef void _score_switches(self, Py_ssize_t block, double* out) noexcept nogil:
        cdef Py_ssize_t i, j, k, n, stride = self.evidence.max_states
        cdef Member* member
        for k in range(self.n_members):
            member = &self.members[k]
            n = member.n_states
            for i in range(n):
                for j in range(n):
                    out[member.offset + i * n + j] = member.jumps[i * stride + j]
            if self.kinds[block] == OPEN:
                self.evidence.score_switches(
                    self.cuts[block], member.source, n, out + member.offset
                )

    cdef Crossing _crossing(self, Py_ssize_t block) noexcept nogil:
        """Describe the way into a block, whose switches have been scored."""
        cdef bint pinned = self.kinds[block] == PINNED
        return Crossing(
            &self.members[0], self.n_members, self.size, self.cuts[block] - self.cuts[block - 1],
            self.weights + block % self.n_rows * self.n_weights,
            1 / self.rates[self.cuts[block]] if self.kinds[block] == OPEN else pinned,
            self.evidence.together or pinned,
        )

    cdef void _edge(self, Py_ssize_t length, double* out) noexcept nogil:
        """Write the start probabilities, or given a length, those of lasting that long."""
        cdef double* factors = self.buffers
        cdef double* product = self.buffers + self.size
        cdef Py_ssize_t k, phase, n = 1
        cdef Member* member
        out[0] = 1
        for k in range(self.n_members - 1, -1, -1):
            member = &self.members[k]
            for phase in range(member.n_phases):
                if length == 0:
                    factors[phase] = member.entry[phase] * member.start[member.state_of[phase]]
                    continue
                factors[phase] = member.used[(length - 1) * member.n_phases + phase]
                if phase and member.state_of[phase] == member.state_of[phase - 1]:
                    factors[phase] += factors[phase - 1]
            for phase in range(member.n_phases):
                scale(product + phase * n, factors[phase], out, n)
            n *= member.n_phases
            memcpy(out, product, n * sizeof(double))

    cdef void _observe(self, Py_ssize_t block, double* hidden, double* message) noexcept nogil:
        cdef double* weights = self.buffers
        cdef Py_ssize_t n = self.evidence.n_joint
        memset(hidden, 0, n * sizeof(double))
        if self.kinds[block] == PINNED or self.kinds[block + 1] == PINNED:
            memset(weights, 0, n * sizeof(double))
            weights[self._joint_state(self.cuts[block])] = 1
        else:
            self.evidence.score_block(self.cuts[block], self.cuts[block + 1], hidden)
            _clipped_exp(hidden, weights, n, self.clip)
        _weigh(message, weights, self.joint_of, self.size)

    cdef int _load(self, Py_ssize_t segment) except -1 nogil:
        """Compute a segment's messages from its checkpoint, and the next checkpoint."""
        cdef Py_ssize_t row, first = segment * self.n_rows, n = self.size
        cdef const double* previous = self.checkpoints + segment * n
        cdef double* message
        for row in range(min(self.n_rows, self.n_blocks - first)):
            message = self.messages + row * n
            if first + row == 0:
                self._edge(0, message)
            else:
                self._score_switches(first + row, self.weights + row * self.n_weights)
                propagate(self._crossing(first + row), previous, message, self.buffers)
            self._observe(first + row, self.hidden + row * self.evidence.n_joint, message)
            previous = message
            poll(&self.work, 30 * self.n_members * n + 100 * self.n_weights)
        memcpy(self.checkpoints + (segment + 1) * n, previous, n * sizeof(double))
        self.loaded = segment
        return 0

    cdef int _sample(self, bitgen_t* rng) except -1 nogil:
        """Draw `path`, each block's phases, and return whether to accept it."""
        cdef Py_ssize_t block, row, i, n = self.size
        cdef double* weights = self.buffers + 6 * n
        cdef const double* hidden
        cdef double total, log_ratio = 0
        for i in range((self.n_blocks + self.n_rows - 1) // self.n_rows):
            self._load(i)
        self._edge(self.cuts[self.n_blocks] - self.cuts[self.n_blocks - 1], weights)
        for block in range(self.n_blocks - 1, -1, -1):
            if block // self.n_rows != self.loaded:
                self._load(block // self.n_rows)
            row = block % self.n_rows
            for i in range(n):
                weights[i] *= self.messages[row * n + i]
            total = vector_sum(weights, n)
            if not 0 < total < INFINITY:
                return False
            self.path[block] = draw_index(rng, weights, n, total)
            hidden = self.hidden + row * self.evidence.n_joint
            log_ratio += hidden[self.joint_of[self.path[block]]]
            log_ratio -= hidden[self._joint_state(self.cuts[block])]
            if block:
                incoming(self._crossing(block), self.path[block], weights, self.buffers)
            poll(&self.work, 8 * n)
        return log_ratio >= 0 or log(uniform(rng)) < log_ratio

    cdef void _write(self) noexcept nogil:
        cdef Py_ssize_t block, index, k, t
        cdef Member* member
        cdef state_t state
        for block in range(self.n_blocks):
            index = self.path[block]
            for k in range(self.n_members - 1, -1, -1):
                member = &self.members[k]
                state, index = member.state_of[index % member.n_phases], index // member.n_phases
                for t in range(self.cuts[block], self.cuts[block + 1]):
                    self.states[member.source, t] = state
