"""Exact FF-BS for additive sources, over every combination of their states.

The joint transition is a Kronecker product, so it is applied one source at a time. A step
costs the number of joint states times the sum of the state counts, not its square.
"""

import math

import numpy as np

from libc.math cimport INFINITY, isnan, log
from libc.string cimport memcpy, memset

from skhamming._kernels.common cimport (
    exp_from_max,
    hot,
    log_add,
    poll,
    state_t,
    vector_add_scaled,
    vector_max,
    vector_sum,
)
from skhamming._kernels.lattice cimport Lattice
from skhamming._kernels.noise cimport (
    add_shared_density,
    add_varying_density,
    unit_log_constant,
    vector_log,
)

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.lattice import aligned, segment_length

cdef extern from *:
    """
    #ifdef __GNUC__
    #define SKH_INLINED __attribute__((always_inline)) void
    #else
    #define SKH_INLINED void
    #endif
    """
    # Return type of a function too long for the compiler to copy into `hot` ones unasked.
    ctypedef void inlined "SKH_INLINED"


cdef inline inlined _rotate(
    const double* x, const double* matrix, double* out, Py_ssize_t size, Py_ssize_t rest
) noexcept nogil:
    """Apply a matrix to the slowest axis, which becomes the fastest. `size` is at most 6."""
    cdef double held[36]  # a copy that the compiler knows `out` cannot overwrite
    cdef double column[6]
    cdef double total
    cdef Py_ssize_t r, i, j
    for i in range(size * size):
        held[i] = matrix[i]
    for r in range(rest):
        for i in range(size):
            column[i] = x[i * rest + r]
        for j in range(size):
            total = column[0] * held[j]
            for i in range(1, size):
                total += column[i] * held[i * size + j]
            out[r * size + j] = total


cdef inline inlined _rotate_two_binary(
    const double* x, const double* matrices, double* out, Py_ssize_t rest
) noexcept nogil:
    """Do `_rotate` for two binary sources in one pass over the message."""
    cdef double held[8]
    cdef double halves[4]
    cdef Py_ssize_t r, i, j
    for i in range(8):
        held[i] = matrices[i]
    for r in range(rest):
        for i in range(2):
            for j in range(2):
                halves[2 * j + i] = x[i * rest + r] * held[j] + x[(2 + i) * rest + r] * held[2 + j]
        for i in range(2):
            for j in range(2):
                out[4 * r + 2 * i + j] = halves[2 * i] * held[4 + j] + halves[2 * i + 1] * held[6 + j]


cdef inline inlined _rotate_large(
    const double* x, const double* matrix, double* out, Py_ssize_t size, Py_ssize_t rest,
    double* spare,
) noexcept nogil:
    """Do `_rotate` for any size, skipping zeros where that pays."""
    cdef Py_ssize_t r, i, j
    if rest < 8:
        memset(out, 0, size * rest * sizeof(double))
        for r in range(rest):
            for i in range(size):
                vector_add_scaled(out + r * size, x[i * rest + r], matrix + i * size, size)
        return
    for j in range(size):
        memset(spare, 0, rest * sizeof(double))
        for i in range(size):
            if matrix[i * size + j] != 0:
                vector_add_scaled(spare, matrix[i * size + j], x + i * rest, rest)
        for r in range(rest):
            out[r * size + j] = spare[r]


cdef hot _transition(
    const double* x, const double* matrix, const Py_ssize_t* sizes, Py_ssize_t n_sources,
    Py_ssize_t n, double* out, double* spare,
) noexcept nogil:
    """Apply each source's matrix. `spare` holds 2 n numbers."""
    cdef Py_ssize_t size, k = 0, n_passes = 0
    cdef double* target
    while k < n_sources:
        k += 2 if k + 1 < n_sources and sizes[k] == sizes[k + 1] == 2 else 1
        n_passes += 1
    k = 0
    while k < n_sources:
        target, size = out if n_passes % 2 else spare, sizes[k]
        k, n_passes = k + 1, n_passes - 1
        # A constant size lets the compiler unroll and vectorise.
        if k < n_sources and size == sizes[k] == 2:
            _rotate_two_binary(x, matrix, target, n // 4)
            k, matrix = k + 1, matrix + 4
        elif size == 2:
            _rotate(x, matrix, target, 2, n // 2)
        elif size == 3:
            _rotate(x, matrix, target, 3, n // 3)
        elif size == 4:
            _rotate(x, matrix, target, 4, n // 4)
        elif size == 5:
            _rotate(x, matrix, target, 5, n // 5)
        elif size == 6:
            _rotate(x, matrix, target, 6, n // 6)
        else:
            _rotate_large(x, matrix, target, size, n // size, spare + n)
        x = target
        matrix += size * size


cdef void _transition_logs(
    const double* x, const double* matrix, const Py_ssize_t* sizes, Py_ssize_t n_sources,
    Py_ssize_t n, double* out, double* spare,
) noexcept nogil:
    cdef Py_ssize_t k, size, rest, r, i, j
    cdef double* target
    cdef double total
    for k in range(n_sources):
        target = out if (n_sources - k) % 2 else spare
        size = sizes[k]
        rest = n // size
        for r in range(rest):
            for j in range(size):
                total = -INFINITY
                for i in range(size):
                    if matrix[i * size + j] > -INFINITY:
                        total = log_add(total, x[i * rest + r] + matrix[i * size + j])
                target[r * size + j] = total
        x = target
        matrix += size * size


cdef hot _columns(
    const double* matrix, const Py_ssize_t* sizes, Py_ssize_t n_sources, const state_t* states,
    bint in_logs, double* out,
) noexcept nogil:
    """Write the Kronecker product of one column of each matrix. `matrix` is past the last."""
    cdef Py_ssize_t k, i, r, n = 1
    cdef double factor
    out[0] = 0 if in_logs else 1
    for k in range(n_sources - 1, -1, -1):
        matrix -= sizes[k] * sizes[k]
        for i in range(sizes[k] - 1, -1, -1):
            factor = matrix[i * sizes[k] + states[k]]
            if in_logs:
                for r in range(n):
                    out[i * n + r] = out[r] + factor
            elif i:
                for r in range(n):
                    out[i * n + r] = out[r] * factor
            else:
                for r in range(n):
                    out[r] *= factor
        n *= sizes[k]


cdef hot _set_noise(
    const double* variances, double shared, double constant, Py_ssize_t n, double* precisions,
    double* constants,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        precisions[i] = 1 / (variances[i] + shared)
        constants[i] = constant - 0.5 * vector_log(variances[i] + shared)


cdef hot _add_channel(
    double reading, const double* means, const double* precisions, const double* constants,
    bint varies, double degrees, Py_ssize_t n, double* out,
) noexcept nogil:
    if varies:
        add_varying_density(reading, means, precisions, constants, degrees, n, out)
    else:
        add_shared_density(reading, means, precisions[0], constants[0], degrees, n, out)


cdef hot _add_marginals(
    const double* joint, const Py_ssize_t* sizes, Py_ssize_t n_sources, Py_ssize_t n,
    double* spare, double* out, Py_ssize_t stride,
) noexcept nogil:
    """Sum out one source after another, and write each one's marginal to a row of `out`."""
    cdef Py_ssize_t k, i
    memcpy(spare, joint, n * sizeof(double))
    for k in range(n_sources):
        n //= sizes[k]
        for i in range(sizes[k]):
            out[k * stride + i] = vector_sum(spare + i * n, n)
            if i:
                vector_add_scaled(spare, 1, spare + i * n, n)


cdef hot _smooth(
    const double* message, double* weights, double floor, Py_ssize_t n, double* joint,
    double* phantom,
) noexcept nogil:
    """Write message times weights, normalised, and add the floor's share of it to `phantom`."""
    cdef Py_ssize_t i
    for i in range(n):
        joint[i] = message[i] * weights[i]
    cdef double scale = 1 / vector_sum(joint, n)
    phantom[0] += floor * vector_sum(weights, n) * scale
    for i in range(n):
        joint[i] *= scale


def _outer_sum(tables, n_channels):
    """Sum one (n_states, n_channels) table per source to (n_channels, joint states)."""
    total = np.zeros((n_channels, 1))
    for table in tables:
        table = np.asarray(table, dtype=float).reshape(len(table), -1).T
        total = (total[:, :, None] + table[:, None, :]).reshape(n_channels, -1)
    result = aligned(*total.shape)
    result[:] = total
    return result


def _joint_logs(vectors):
    with np.errstate(divide="ignore"):
        return _outer_sum([np.log(vector) for vector in vectors], 1)[0]


cdef class ProductLattice(Lattice):
    """The posterior over the paths of sources whose levels add up to the readings.

    Parameters
    ----------
    readings : array of shape (n_steps, n_channels) or (n_steps,)
        NaN is missing.
    starts, transitions, levels : one array per source
        Of shapes (n_states,), (n_states, n_states) and (n_states, n_channels) or (n_states,).
        Zeros are allowed, and rows need not sum to one.
    noise_variance : array that broadcasts to (n_steps, n_channels)
        Positive.
    variances : one array per source, shaped like `levels`, optional
        What each state adds to the noise variance.
    degrees_of_freedom : float
        Finite for Student-t noise, whose squared scale the variances then are.
    restarts : uint8 array of shape (n_steps,), optional
        1 at the first step of each sequence.
    ends : one array per source, optional
        A weight for each state at the very last step.
    """

    cdef const double[:, ::1] readings
    cdef const double[:, :] noise_variance
    cdef double[:, ::1] means, variances, precisions, constants, spare
    cdef double[::1] matrices, log_matrices, log_starts, log_ends, noise_in_use
    cdef Py_ssize_t[::1] sizes
    cdef state_t[::1] digits
    cdef Py_ssize_t n_sources, bounded_state
    cdef double degrees, constant, rivalry
    cdef bint has_ends, varies
    cdef object transitions

    def __init__(
        self, readings, starts, transitions, levels, noise_variance, *, variances=None,
        degrees_of_freedom=math.inf, restarts=None, ends=None,
    ):
        readings = np.ascontiguousarray(readings, dtype=float)
        if readings.ndim == 1:
            readings = readings[:, None]
        n_steps, n_channels = readings.shape
        sizes = [len(start) for start in starts]
        width = math.prod(sizes)
        segment_length(n_steps, width)
        if restarts is None:
            restarts = (np.arange(n_steps) == 0).view(np.uint8)
        tables = [table for table in (levels, variances, ends) if table is not None]
        if (
            not 0 < width
            or not 0 < max(sizes, default=0) <= np.iinfo(STATE_DTYPE).max
            or len(restarts) != n_steps
            or [np.shape(matrix) for matrix in transitions] != [(n, n) for n in sizes]
            or any([[len(rows) for rows in table] != sizes for table in tables])
        ):
            raise ValueError("Give at least one source, and arrays whose shapes agree.")
        super().__init__(restarts, width)
        self.step_cost += 2 * width * (sum(sizes) + n_channels)
        self.readings = readings
        self.noise_variance = np.broadcast_to(np.asarray(noise_variance, float), readings.shape)
        self.n_sources = len(sizes)
        self.sizes = np.array(sizes, dtype=np.intp)
        self.digits = np.empty(len(sizes), dtype=STATE_DTYPE)
        self.transitions = transitions
        self.matrices, self.log_matrices = _pack(transitions)
        self.log_starts = _joint_logs(starts)
        self.has_ends, self.varies = ends is not None, variances is not None
        self.log_ends = _joint_logs([] if ends is None else ends)
        self.means = _outer_sum(levels, n_channels)
        self.variances = (
            np.zeros((n_channels, width)) if variances is None
            else _outer_sum(variances, n_channels)
        )
        self.precisions, self.constants = aligned(2, n_channels, width)
        self.noise_in_use = np.full(n_channels, np.nan)
        self.spare = aligned(2, width)
        self.bounded_state = -1
        self.degrees = degrees_of_freedom
        self.constant = unit_log_constant(self.degrees)

    cdef void log_start(self, Py_ssize_t t, double* out) noexcept nogil:
        memcpy(out, &self.log_starts[0], self.width * sizeof(double))

    cdef void log_emission(self, Py_ssize_t t, double* out) noexcept nogil:
        cdef Py_ssize_t d
        if self.has_ends and t + 1 == self.n_steps:
            memcpy(out, &self.log_ends[0], self.width * sizeof(double))
        else:
            memset(out, 0, self.width * sizeof(double))
        for d in range(self.readings.shape[1]):
            if isnan(self.readings[t, d]):
                continue
            if self.noise_variance[t, d] != self.noise_in_use[d]:
                self.noise_in_use[d] = self.noise_variance[t, d]
                _set_noise(
                    &self.variances[d, 0], self.noise_in_use[d], self.constant,
                    self.width if self.varies else 1, &self.precisions[d, 0], &self.constants[d, 0],
                )
            _add_channel(
                self.readings[t, d], &self.means[d, 0], &self.precisions[d, 0],
                &self.constants[d, 0], self.varies, self.degrees, self.width, out,
            )

    cdef void _apply(
        self, const double* matrices, const double* x, double* out, bint in_logs
    ) noexcept nogil:
        cdef Py_ssize_t* sizes = &self.sizes[0]
        if in_logs:
            _transition_logs(x, matrices, sizes, self.n_sources, self.width, out, &self.spare[0, 0])
            self.work += 20 * self.step_cost
        else:
            _transition(x, matrices, sizes, self.n_sources, self.width, out, &self.spare[0, 0])

    cdef bint propagate(self, Py_ssize_t t, const double* message, double* out) noexcept nogil:
        self._apply(&self.matrices[0], message, out, False)
        return True

    cdef void propagate_logs(self, Py_ssize_t t, const double* message, double* out) noexcept nogil:
        self._apply(&self.log_matrices[0], message, out, True)

    cdef inline void _split(self, Py_ssize_t joint, state_t* states) noexcept nogil:
        cdef Py_ssize_t k
        cdef unsigned int rest = joint, size  # 32-bit division is the faster
        for k in range(self.n_sources - 1, -1, -1):
            size = self.sizes[k]
            states[k] = rest % size
            rest //= size

    cdef inline void _incoming(
        self, const double* matrices, Py_ssize_t state, bint in_logs, double* out
    ) noexcept nogil:
        self._split(state, &self.digits[0])
        _columns(
            matrices + self.matrices.shape[0], &self.sizes[0], self.n_sources, &self.digits[0],
            in_logs, out,
        )

    cdef void incoming(self, Py_ssize_t t, Py_ssize_t state, double* out) noexcept nogil:
        self._incoming(&self.matrices[0], state, False, out)

    cdef Py_ssize_t staying(
        self, Py_ssize_t t, Py_ssize_t state, double* rivalry
    ) noexcept nogil:
        cdef double* weights = &self.spare[0, 0]
        cdef double own
        if state != self.bounded_state:
            self._incoming(&self.matrices[0], state, False, weights)
            own, weights[state] = weights[state], 0
            self.bounded_state, self.rivalry = state, vector_max(weights, self.width) / own
        rivalry[0] = self.rivalry
        return state

    cdef void log_incoming(self, Py_ssize_t t, Py_ssize_t state, double* out) noexcept nogil:
        self._incoming(&self.log_matrices[0], state, True, out)

    def sample(self, rng):
        """Draw the states, (n_steps, n_sources), from their exact posterior."""
        cdef Py_ssize_t[::1] path = self.draw_path(rng)
        result = np.empty((self.n_steps, self.n_sources), dtype=STATE_DTYPE)
        cdef state_t[:, ::1] states = result
        cdef Py_ssize_t t
        with nogil:
            for t in range(self.n_steps):
                if t and path[t] == path[t - 1]:
                    memcpy(&states[t, 0], &states[t - 1, 0], self.n_sources * sizeof(state_t))
                else:
                    self._split(path[t], &states[t, 0])
        return result

    def marginals(self):
        """Return each state's posterior probability: (n_steps, n_sources, most states)."""
        result = np.zeros((self.n_steps, self.n_sources, max(self.sizes)))
        cdef double[:, :, ::1] out = result
        cdef double[:, ::1] work = aligned(3, self.width)
        cdef double[::1] back, log_back
        back, log_back = _pack([np.transpose(matrix) for matrix in self.transitions])
        with nogil:
            self.filter(False)
            if not self.in_logs and not self._smooth(&back[0], work, out):
                self.filter(True)
            if self.in_logs and self.log_total > -INFINITY:
                self._smooth(&log_back[0], work, out)
        self.require_path()
        return result

    cdef int _smooth(
        self, const double* back, double[:, ::1] work, double[:, :, ::1] out
    ) except -1 nogil:
        """Turn filtered into smoothed probabilities. Return False if phantoms have weight."""
        cdef double* joint = &work[0, 0]
        cdef double* ratios = &work[1, 0]
        cdef double* weights = &work[2, 0]
        cdef const double* message
        cdef double phantom = 0
        cdef Py_ssize_t t, i, n = self.width
        for t in range(self.n_steps - 1, -1, -1):
            message = self.message(t)
            if t + 1 == self.n_steps or self.restarts[t + 1]:
                for i in range(n):
                    weights[i] = 0 if self.in_logs else 1
            elif self.in_logs:
                self.propagate_logs(t + 1, message, ratios)
                for i in range(n):
                    ratios[i] = log(joint[i]) - ratios[i] if joint[i] > 0 else -INFINITY
                self._apply(back, ratios, weights, True)
            else:
                self.propagate(t + 1, message, ratios)
                _divide(joint, ratios, n)
                self._apply(back, ratios, weights, False)
            if self.in_logs:
                vector_add_scaled(weights, 1, message, n)
                exp_from_max(weights, weights, n)
                for i in range(n):
                    ratios[i] = 1
                _smooth(ratios, weights, 0, n, joint, &phantom)
            else:
                _smooth(message, weights, self.floor, n, joint, &phantom)
            if not phantom < 1e-12:
                return False
            _add_marginals(
                joint, &self.sizes[0], self.n_sources, n, ratios, &out[t, 0, 0], out.shape[2]
            )
            poll(&self.work, self.step_cost)
        return True


cdef hot _divide(const double* joint, double* predicted, Py_ssize_t n) noexcept nogil:
    """Replace `predicted` by joint / predicted. What is negligible becomes zero, not subnormal."""
    cdef Py_ssize_t i
    for i in range(n):
        predicted[i] = (joint[i] if joint[i] > 1e-40 else 0) / (predicted[i] + 1e-300)


def _pack(matrices):
    """Return the matrices end to end, and their logs."""
    packed = np.concatenate([np.ravel(matrix) for matrix in matrices], dtype=float)
    with np.errstate(divide="ignore"):
        return packed, np.log(packed)
