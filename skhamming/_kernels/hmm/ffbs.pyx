"""Forward filtering and backward sampling (FF-BS), whatever the states and transitions are.

Messages are scaled to sum to one. Scaling alone loses states below 1e-308, which matters
when structural zeros make them the only way to a later reading. So a tiny floor is added to
every message. It outweighs anything lost, and acts as extra, phantom paths. A backward pass
that picks a phantom is thrown away and the work is redone in logs. Either branch draws from
the true posterior, so the sampler is exact. The floor also keeps slow subnormals away.

Messages beyond a memory budget are recomputed from checkpoints, which doubles the forward
cost and makes memory grow as the square root of the length.
"""

import math

import numpy as np

from libc.math cimport INFINITY, NAN, isnan, log
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from skhamming._kernels.common cimport (
    bit_generator,
    draw_index,
    exp_from_max,
    hot,
    poll,
    uniform,
    vector_dot,
    vector_exp,
    vector_max,
    vector_sum,
    wide,
)
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.hmm.lanes cimport PADDING, padded, prefetch

MESSAGE_BYTES = 2**26  # messages are checkpointed above this
MAX_BYTES = 2**31  # and refused if they still need more than this

cdef double FLOOR = 1e-200
cdef double LEAST_TOTAL = 1e-90  # dividing by this leaves what underflowed far below the floor
cdef double CLEARANCE = 1e25  # a weight this many times the floor does not feel it

cdef enum:
    N_RUNNING = 32
    N_PREFETCHED = 256


def _plan_memory(n_steps, width):
    length = max(1, min(n_steps, max(MESSAGE_BYTES // (8 * width), math.isqrt(n_steps))))
    return length, 8 * width * (length + n_steps // length + 12)


def fits_in_memory(n_steps, width):
    """Return whether a lattice of this size is within the limit."""
    return _plan_memory(n_steps, width)[1] <= MAX_BYTES


def segment_length(n_steps, width):
    """Return how many messages are held at once, or raise if they cannot fit in memory."""
    length, needed = _plan_memory(n_steps, width)
    if needed > MAX_BYTES:
        raise ValueError(
            f"Filtering {width:,} joint states over {n_steps:,} steps needs "
            f"{needed // 2**20:,} MB, above the limit of {MAX_BYTES // 2**20:,} MB. Update fewer "
            "states at once: use sampler='auto', or a smaller radius or block_size."
        )
    return length


def aligned(*shape):
    """Return an empty array that starts on a cache line, which vector loops read faster."""
    size = math.prod(shape)
    memory = np.empty(size + 8)
    cdef double[::1] view = memory
    first = -<size_t> &view[0] % 64 // 8
    return memory[first:first + size].reshape(shape)


cdef hot _weigh(
    const double* predicted, double* logs, double* out, Py_ssize_t n, double floor, double* result
) noexcept nogil:
    """Multiply by exp(logs), scale and add the floor. The result is the log scale, or NaN."""
    cdef double top = exp_from_max(logs, logs, n)
    cdef double total = vector_dot(predicted, logs, n)
    cdef double scale = 1 / total
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = predicted[i] * logs[i] * scale + floor
    result[0] = top + log(total) if total > LEAST_TOTAL else NAN


cdef wide _weigh_many(
    const double* predicted, double* logs, double* out, Py_ssize_t n, double floor,
    int32_t* possible, double* result,
) noexcept nogil:
    """Do `_weigh` with many running maxima and sums, so that none waits for the one before.

    A sharp reading leaves most states a likelihood of zero, and then only the others are weighed.
    """
    cdef double lanes[N_RUNNING]
    cdef double top, shift, total, scale, least
    cdef Py_ssize_t i, j, n_possible = 0, whole = n - n % N_RUNNING
    _fill(lanes, vector_max(logs + whole, n - whole), N_RUNNING)
    for i in range(n // N_RUNNING):
        for j in range(N_RUNNING):
            lanes[j] = max(lanes[j], logs[N_RUNNING * i + j])
    top = vector_max(lanes, N_RUNNING)
    shift = top if top > -INFINITY else 0
    least = shift - 708  # where `vector_exp` ends
    for i in range(n):
        n_possible += logs[i] >= least
    if 3 * n_possible < n:
        j = 0
        for i in range(n):
            possible[j] = i
            j += logs[i] >= least
        for j in range(n_possible):
            logs[j] = logs[possible[j]]
        for j in range(n_possible):
            logs[j] = vector_exp(logs[j] - shift)
        for j in range(n_possible):
            logs[j] *= predicted[possible[j]]
        total = vector_sum(logs, n_possible)
        scale = 1 / total
        _fill(out, floor, n)
        for j in range(n_possible):
            out[possible[j]] = logs[j] * scale + floor
    else:
        for i in range(n):
            logs[i] = predicted[i] * vector_exp(logs[i] - shift)
        _fill(lanes, 0, N_RUNNING)
        for i in range(n // N_RUNNING):
            for j in range(N_RUNNING):
                lanes[j] += logs[N_RUNNING * i + j]
        total = vector_sum(lanes, N_RUNNING) + vector_sum(logs + whole, n - whole)
        scale = 1 / total
        for i in range(n):
            out[i] = logs[i] * scale + floor
    result[0] = top + log(total) if total > LEAST_TOTAL else NAN


cdef hot _count_below(const double* x, Py_ssize_t n, double bound, double* count) noexcept nogil:
    cdef Py_ssize_t i, found = 0
    for i in range(n):
        found += x[i] < bound
    count[0] += found


cdef hot _multiply(double* x, const double* y, Py_ssize_t n, double* total) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] *= y[i]
    total[0] = vector_sum(x, n)


cdef hot _add_exp(
    double* x, const double* y, Py_ssize_t n, double* top, double* total
) noexcept nogil:
    """Replace x by exp(x + y - top)."""
    cdef Py_ssize_t i
    for i in range(n):
        x[i] += y[i]
    top[0] = exp_from_max(x, x, n)
    total[0] = vector_sum(x, n)


cdef inline void _prefetch(const double* message, Py_ssize_t n) noexcept nogil:
    """Ask early for a message, since all of them together outgrow the cache."""
    cdef Py_ssize_t i
    for i in range(n // 8):
        prefetch(message + 8 * i)


cdef inline void _fill(double* x, double value, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] = value


cdef class Lattice:
    """`width` states at each step. `restarts` is 1 at the first step of each sequence.

    A lattice keeps its forward messages, so each further path costs one backward pass. It
    belongs to one thread.
    """

    def __init__(self, const unsigned char[::1] restarts, width):
        self.n_steps = restarts.shape[0]
        if self.n_steps == 0 or not restarts[0]:
            raise ValueError("A lattice needs at least one step, and a sequence to start there.")
        length = segment_length(self.n_steps, width)
        self.width = width
        self.step_cost = 30 * self.width + 100
        self.restarts = restarts
        self.messages = aligned(length, width)
        self.checkpoints = np.empty(((self.n_steps + length - 1) // length, width))
        self.buffers = aligned(3, padded(width) + PADDING)
        self.floor = FLOOR

    cdef void log_start(self, Py_ssize_t t, double* out) noexcept nogil:
        """Write each state's log probability of starting a sequence at step t."""

    cdef void log_emission(self, Py_ssize_t t, double* out) noexcept nogil:
        """Write each state's log-likelihood."""

    cdef bint propagate(self, Py_ssize_t t, const double* message, double* out) noexcept nogil:
        """Apply the transition from step t - 1 to step t. Return False on underflow."""
        return False

    cdef void incoming(self, Py_ssize_t t, Py_ssize_t state, double* out) noexcept nogil:
        """Write the weight, up to a factor, of moving from each state at t - 1 to `state`."""
        self.log_incoming(t, state, out)
        exp_from_max(out, out, self.width)

    cdef void log_incoming(self, Py_ssize_t t, Py_ssize_t state, double* out) noexcept nogil:
        """Write the log probability of moving from each state at step t - 1 to `state`."""

    cdef Py_ssize_t staying(
        self, Py_ssize_t t, Py_ssize_t state, double* rivalry
    ) noexcept nogil:
        """Return the state at step t - 1 that most likely leads to `state`.

        `rivalry` is set to a bound on any other state's transition probability over this one's.
        """
        rivalry[0] = INFINITY
        return state

    cdef void propagate_logs(self, Py_ssize_t t, const double* message, double* out) noexcept nogil:
        """Do `propagate` in logs, in width squared operations unless a subclass knows better."""
        cdef double* weights = &self.buffers[2, 0]
        cdef double top, total
        cdef Py_ssize_t state
        for state in range(self.width):
            self.log_incoming(t, state, weights)
            _add_exp(weights, message, self.width, &top, &total)
            out[state] = top + log(total)
        self.work += 10 * self.width * self.width

    cdef double _advance(self, Py_ssize_t t, const double* previous, double* out) noexcept nogil:
        """Write the message of step t and return its log scale, or NaN on underflow."""
        cdef double* predicted = &self.buffers[0, 0]
        cdef double* logs = &self.buffers[1, 0]
        cdef double log_scale
        cdef Py_ssize_t i, n = self.width
        _prefetch(out, min(n, N_PREFETCHED))
        self.log_emission(t, logs)
        if self.restarts[t]:
            self.log_start(t, predicted)
            for i in range(n):
                logs[i] += predicted[i]
            _fill(predicted, 1, n)
        elif self.propagate(t, previous, predicted):
            _count_below(predicted, n, CLEARANCE * FLOOR, &self.n_near_floor)
        else:
            return NAN
        if n < 2 * N_RUNNING:
            _weigh(predicted, logs, out, n, self.floor, &log_scale)
        else:
            _weigh_many(
                predicted, logs, out, n, self.floor, <int32_t*> &self.buffers[2, 0], &log_scale
            )
        return log_scale

    cdef double _advance_logs(
        self, Py_ssize_t t, const double* previous, double* out
    ) noexcept nogil:
        cdef double* predicted = &self.buffers[0, 0]
        cdef double* logs = &self.buffers[1, 0]
        cdef double top, total, best
        cdef Py_ssize_t i, n = self.width
        if self.restarts[t]:
            self.log_start(t, predicted)
        else:
            self.propagate_logs(t, previous, predicted)
        self.log_emission(t, logs)
        best = vector_max(logs, n)
        if best == -INFINITY:
            return best
        for i in range(n):
            logs[i] -= best  # first, or an outlier's huge term would round the rest away
            out[i] = predicted[i] + logs[i]
        _add_exp(logs, predicted, n, &top, &total)
        for i in range(n):
            out[i] = (out[i] - top) - log(total)
        return best + top + log(total)

    cdef int _load(self, Py_ssize_t segment, double* log_total) except -1 nogil:
        """Compute a segment's messages from its checkpoint. Return whether they are finite."""
        cdef Py_ssize_t t, first = segment * self.messages.shape[0]
        cdef const double* previous = &self.checkpoints[segment, 0]
        cdef double* out
        self.loaded = -1
        for t in range(first, min(first + self.messages.shape[0], self.n_steps)):
            out = &self.messages[t - first, 0]
            if self.in_logs:
                log_total[0] += self._advance_logs(t, previous, out)
            else:
                log_total[0] += self._advance(t, previous, out)
            if not log_total[0] > -INFINITY:
                return False
            previous = out
            poll(&self.work, self.step_cost)
        if segment + 1 < self.checkpoints.shape[0]:
            memcpy(&self.checkpoints[segment + 1, 0], previous, self.width * sizeof(double))
        self.loaded = segment
        return True

    cdef const double* message(self, Py_ssize_t t) except NULL nogil:
        """Return the forward message of step t. The next call may overwrite it."""
        cdef Py_ssize_t length = self.messages.shape[0]
        cdef double unused = 0
        if self.loaded < 0 or not 0 <= t - self.loaded * length < length:
            self._load(t // length, &unused)
        return &self.messages[t - self.loaded * length, 0]

    cdef int _forward(self) except -1 nogil:
        cdef Py_ssize_t segment
        self.log_total = 0
        self.n_near_floor = 0
        for segment in range(self.checkpoints.shape[0]):
            if not self._load(segment, &self.log_total):
                break
        return 0

    cdef int filter(self, bint in_logs) except -1 nogil:
        """Run the forward pass unless that is done; in logs if asked, or if scaling fails."""
        if self.filtered and (self.in_logs or not in_logs):
            return 0
        self.filtered = False
        self.in_logs = in_logs
        self._forward()
        if isnan(self.log_total) and not in_logs:
            self.in_logs = True
            self._forward()
        self.filtered = True
        return 0

    cdef int require_path(self) except -1:
        if not self.log_total > -INFINITY:
            raise ValueError(
                "No path of states has positive probability. Check the zeros in the start and "
                "transition probabilities, and that no reading is near the largest float."
            )
        return 0

    def log_likelihood(self):
        """Return the log of the forward sum over all paths, or -inf if there is none."""
        cdef double plain
        with nogil:
            self.filter(False)
            if not self.in_logs and self.n_near_floor and self.floor == FLOOR:
                # If phantom paths carry any weight, a higher floor shows it.
                plain = self.log_total
                self.floor = FLOOR * 1e12
                self.filtered = False
                self.filter(False)
                self.filter(not self.log_total - plain < 1e-9)
        return self.log_total

    cdef Py_ssize_t _draw_previous(
        self, bitgen_t* rng, Py_ssize_t t, Py_ssize_t state, const double* message
    ) noexcept nogil:
        """Draw the state of step t, given that of the next step."""
        cdef double* weights = &self.buffers[0, 0]
        cdef double top, total, rivalry, own, chance = uniform(rng)
        cdef Py_ssize_t likely = state
        if t + 1 == self.n_steps or self.restarts[t + 1]:
            _fill(weights, 0 if self.in_logs else 1, self.width)
        elif self.in_logs:
            self.log_incoming(t + 1, state, weights)
        else:
            # Sticky sources mostly stay, and a bound on the total then settles the draw.
            likely = self.staying(t + 1, state, &rivalry)
            own = message[likely]
            if chance * (own + (1 + 1e-9 - own) * rivalry) < own:
                return likely
            self.incoming(t + 1, state, weights)
        if self.in_logs:
            _add_exp(weights, message, self.width, &top, &total)
        else:
            _multiply(weights, message, self.width, &total)
        if chance * total < weights[likely]:
            return likely
        total -= weights[likely]
        weights[likely] = 0
        return draw_index(rng, weights, self.width, total)

    cdef int _backward(self, bitgen_t* rng, Py_ssize_t* path) except -1 nogil:
        """Draw a path. Return False if it is a phantom."""
        cdef const double* message
        cdef double level
        cdef Py_ssize_t t, state = 0
        for t in range(self.n_steps - 1, -1, -1):
            message = self.message(t)
            if self.width <= N_PREFETCHED:
                _prefetch(message - 2 * self.width, self.width)
            state = self._draw_previous(rng, t, state, message)
            level = message[state] / self.floor
            if not self.in_logs and level < CLEARANCE and uniform(rng) * level < 1:
                return False
            path[t] = state
            poll(&self.work, 4 * self.width + 30)
        return True

    cdef Py_ssize_t[::1] draw_path(self, object rng):
        """Draw the index of each step's state from the posterior."""
        cdef Py_ssize_t[::1] path = np.empty(self.n_steps, dtype=np.intp)
        cdef bitgen_t* bits = bit_generator(rng)
        with nogil:
            self.filter(False)
            if self.log_total > -INFINITY and not self._backward(bits, &path[0]):
                self.filter(True)
                if self.log_total > -INFINITY:
                    self._backward(bits, &path[0])
        self.require_path()
        return path
