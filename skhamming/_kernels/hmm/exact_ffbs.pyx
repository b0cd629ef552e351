"""Exact FF-BS for additive sources, over every combination of their states.

The joint transition is a Kronecker product, so it is applied one source at a time. A step
costs the number of joint states times the sum of the state counts, not its square.
"""

import math
from types import SimpleNamespace

import numpy as np

from libc.math cimport INFINITY, NAN, isnan, log
from libc.string cimport memcpy, memset

from skhamming._kernels.common cimport (
    exp_from_max,
    hot,
    poll,
    state_t,
    vector_add_scaled,
    vector_log,
    vector_max,
    vector_sum,
    wide,
)
from skhamming._kernels.hmm.kronecker cimport Kronecker
from skhamming._kernels.hmm.ffbs cimport Lattice
from skhamming._kernels.hmm.noise cimport add_shared_density, add_varying_density
from skhamming._kernels.hmm.tables cimport Tables

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.hmm.ffbs import aligned


cdef hot _set_noise(
    const double* variances, double shared, double constant, Py_ssize_t n, double* precisions,
    double* constants,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        precisions[i] = 1 / (variances[i] + shared)
        constants[i] = constant - 0.5 * vector_log(variances[i] + shared)


cdef wide _add_feature(
    double reading, const double* means, const double* precisions, const double* constants,
    bint varies, double degrees, Py_ssize_t n, double* out,
) noexcept nogil:
    if varies:
        add_varying_density(reading, means, precisions, constants, degrees, n, out)
    else:
        add_shared_density(reading, means, precisions[0], constants[0], degrees, n, out)


cdef hot _combine(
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


cdef hot _divide(const double* joint, double* predicted, Py_ssize_t n) noexcept nogil:
    """Replace `predicted` by joint / predicted. What is negligible becomes zero, not subnormal."""
    cdef Py_ssize_t i
    for i in range(n):
        predicted[i] = (joint[i] if joint[i] > 1e-40 else 0) / (predicted[i] + 1e-300)


cdef void _outer_sum(
    const double* table, Py_ssize_t stride, Tables tables, double origin, bint of_logs, double* out
) noexcept nogil:
    """Write each joint state's sum of one entry per source. States' entries are `stride` apart."""
    cdef Py_ssize_t k, state, i, n = 1
    cdef double term
    out[0] = origin
    for k in range(tables.n_sources - 1, -1, -1):
        for state in range(tables.sizes[k] - 1, -1, -1):
            term = table[(k * tables.most + state) * stride]
            term = log(term) if of_logs else term
            for i in range(n):
                out[state * n + i] = out[i] + term
        n *= tables.sizes[k]


cdef class ExactLattice(Lattice):
    """The posterior over the paths of sources whose levels add up to the readings.

    Parameters
    ----------
    tables : Tables
        Zeros are allowed in the transitions, and rows need not sum to one.
    readings : array of shape (n_steps, n_features)
        NaN is missing.
    restarts : uint8 array of shape (n_steps,)
        1 at the first step of each sequence.
    added_variance : array of shape (n_steps, n_features), optional
        Noise beyond that of the tables.
    """

    cdef Tables tables
    cdef const double[:, ::1] readings
    cdef const double[:, :] added_variance
    cdef double[:, ::1] means, variances, precisions, constants
    cdef double[::1] log_starts, log_ends, noise_in_use
    cdef Kronecker joint
    cdef Py_ssize_t bounded_state
    cdef double rivalry
    cdef bint has_ends, has_added

    def __init__(self, Tables tables, readings, restarts, added_variance=None):
        sizes = tables.arrays["n_states"].tolist()
        if readings.shape != (len(restarts), tables.n_features):
            raise ValueError("The readings, restarts and levels do not agree in shape.")
        super().__init__(restarts, math.prod(sizes))
        self.step_cost += 2 * self.width * (sum(sizes) + tables.n_features)
        self.readings, self.added_variance = readings, added_variance
        self.has_added = added_variance is not None
        self.tables, self.joint = tables, Kronecker(tables)
        cdef double[:, :, ::1] room = aligned(4, tables.n_features, self.width)
        self.means, self.variances = room[0], room[1]
        self.precisions, self.constants = room[2], room[3]
        self.log_starts, self.noise_in_use = np.empty(self.width), np.empty(tables.n_features)
        self._tabulate(tables)

    cdef void _tabulate(self, Tables tables) noexcept nogil:
        cdef Py_ssize_t d, n = tables.n_features
        _outer_sum(&tables.start[0, 0], 1, tables, 0, True, &self.log_starts[0])
        for d in range(n):
            _outer_sum(
                &tables.levels[0, 0, d], n, tables, tables.offset[d], False, &self.means[d, 0]
            )
            _outer_sum(&tables.variances[0, 0, d], n, tables, 0, False, &self.variances[d, 0])
            self.noise_in_use[d] = NAN
        self.bounded_state, self.filtered = -1, False

    def load(self, Tables tables):
        """Take other parameters for sources of the same sizes."""
        self.tables = tables
        with nogil:
            self._tabulate(tables)
            self.joint.load(tables)

    cdef void log_start(self, Py_ssize_t t, double* out) noexcept nogil:
        memcpy(out, &self.log_starts[0], self.width * sizeof(double))

    cdef void log_emission(self, Py_ssize_t t, double* out) noexcept nogil:
        cdef Py_ssize_t d
        cdef double noise
        cdef bint varies = self.tables.has_variances
        if self.has_ends and t + 1 == self.n_steps:
            memcpy(out, &self.log_ends[0], self.width * sizeof(double))
        else:
            memset(out, 0, self.width * sizeof(double))
        for d in range(self.readings.shape[1]):
            if isnan(self.readings[t, d]):
                continue
            noise = self.tables.noise_variance[d]
            if self.has_added:
                noise += self.added_variance[t, d]
            if noise != self.noise_in_use[d]:
                self.noise_in_use[d] = noise
                _set_noise(
                    &self.variances[d, 0], noise, self.tables.constant, self.width if varies else 1,
                    &self.precisions[d, 0], &self.constants[d, 0],
                )
            _add_feature(
                self.readings[t, d], &self.means[d, 0], &self.precisions[d, 0],
                &self.constants[d, 0], varies, self.tables.degrees, self.width, out,
            )

    cdef bint propagate(self, Py_ssize_t t, const double* message, double* out) noexcept nogil:
        self.joint.apply(message, False, out)
        return True

    cdef void propagate_logs(self, Py_ssize_t t, const double* message, double* out) noexcept nogil:
        self.joint.apply(message, True, out)
        self.work += 20 * self.step_cost

    cdef void incoming(self, Py_ssize_t t, Py_ssize_t state, double* out) noexcept nogil:
        self.joint.column(state, False, out)

    cdef Py_ssize_t staying(
        self, Py_ssize_t t, Py_ssize_t state, double* rivalry
    ) noexcept nogil:
        cdef double* weights = &self.buffers[2, 0]
        cdef double own
        if state != self.bounded_state:
            self.joint.column(state, False, weights)
            own, weights[state] = weights[state], 0
            self.bounded_state, self.rivalry = state, vector_max(weights, self.width) / own
        rivalry[0] = self.rivalry
        return state

    cdef void log_incoming(self, Py_ssize_t t, Py_ssize_t state, double* out) noexcept nogil:
        self.joint.column(state, True, out)

    def sample(self, rng):
        """Draw the states, (n_steps, n_sources), from their exact posterior."""
        cdef Py_ssize_t[::1] path = self.draw_path(rng)
        cdef Py_ssize_t t, n_sources = self.tables.n_sources
        result = np.empty((self.n_steps, n_sources), dtype=STATE_DTYPE)
        cdef state_t[:, ::1] states = result
        with nogil:
            for t in range(self.n_steps):
                if t and path[t] == path[t - 1]:
                    memcpy(&states[t, 0], &states[t - 1, 0], n_sources * sizeof(state_t))
                else:
                    self.joint.split(path[t], &states[t, 0])
        return result

    def marginals(self, draws=None):
        """Return each state's posterior probability: (n_steps, n_sources, most states).

        It is averaged over `draws`, tables of the same sizes, and the lattice keeps the last.
        """
        cdef Tables tables = self.tables
        result = np.zeros((self.n_steps, tables.n_sources, tables.most))
        several = draws is not None and len(draws) > 1
        cdef double[:, :, ::1] total = result, out = np.zeros_like(result) if several else result
        cdef double share = 1 / <double> len(draws) if several else 0
        cdef Py_ssize_t size = result.size
        cdef double[:, ::1] work = aligned(3, self.width)
        cdef Kronecker back = Kronecker(tables, transposed=True)
        for tables in draws or [tables]:
            if tables is not self.tables:
                self.load(tables)
                back.load(tables)
            with nogil:
                self.filter(False)
                if not self.in_logs and not self._smooth(back, work, out):
                    self.filter(True)
                if self.in_logs and self.log_total > -INFINITY:
                    self._smooth(back, work, out)
                if share:
                    vector_add_scaled(&total[0, 0, 0], share, &out[0, 0, 0], size)
            self.require_path()
        return result

    cdef int _smooth(
        self, Kronecker back, double[:, ::1] work, double[:, :, ::1] out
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
                back.apply(ratios, True, weights)
            else:
                self.propagate(t + 1, message, ratios)
                _divide(joint, ratios, n)
                back.apply(ratios, False, weights)
            if self.in_logs:
                vector_add_scaled(weights, 1, message, n)
                exp_from_max(weights, weights, n)
                for i in range(n):
                    ratios[i] = 1
                _combine(ratios, weights, 0, n, joint, &phantom)
            else:
                _combine(message, weights, self.floor, n, joint, &phantom)
            if not phantom < 1e-12:
                return False
            back.marginals(joint, &out[t, 0, 0], out.shape[2])
            poll(&self.work, self.step_cost)
        return True


def _stacked(tables, *shape):
    """Stack one array per source, padded with zeros to this shape."""
    result = np.zeros((len(tables), *shape))
    for target, table in zip(result, tables):
        table = np.reshape(table, (len(table), -1))
        target[:len(table), :table.shape[1]] = table
    return result


cdef class ProductLattice(ExactLattice):
    """An `ExactLattice` from one array per source.

    Parameters
    ----------
    readings : array of shape (n_steps, n_features) or (n_steps,)
    starts, transitions, levels : one array per source
        Of shapes (n_states,), (n_states, n_states) and (n_states, n_features) or (n_states,).
    noise_variance : array that broadcasts to (n_steps, n_features)
        Positive.
    variances : one array per source, shaped like `levels`, optional
        What each state adds to the noise variance.
    degrees_of_freedom : float
        Finite for Student-t noise, whose squared scale the variances then are.
    restarts : uint8 array of shape (n_steps,), optional
    ends : one array per source, optional
        A weight for each state at the very last step.
    """

    def __init__(
        self, readings, starts, transitions, levels, noise_variance, *, variances=None,
        degrees_of_freedom=math.inf, restarts=None, ends=None,
    ):
        readings = np.ascontiguousarray(readings, dtype=float)
        if readings.ndim == 1:
            readings = readings[:, None]
        n_steps, n_features = readings.shape
        sizes = [len(start) for start in starts]
        most = max(sizes, default=0)
        given = [table for table in (levels, variances, ends) if table is not None]
        if (
            not 0 < min(sizes, default=0) <= most <= np.iinfo(STATE_DTYPE).max
            or [np.shape(matrix) for matrix in transitions] != [(n, n) for n in sizes]
            or any([[len(rows) for rows in table] != sizes for table in given])
        ):
            raise ValueError("Give at least one source, and arrays whose shapes agree.")
        levels = _stacked(levels, most, n_features)
        parameters = SimpleNamespace(
            n_states=sizes,
            levels=levels,
            variances=0 * levels if variances is None else _stacked(variances, most, n_features),
            transitions=_stacked(transitions, most, most),
            start=_stacked(starts, most, 1)[:, :, 0],
            offset=np.zeros(n_features),
            noise_variance=np.zeros(n_features),
            degrees_of_freedom=degrees_of_freedom,
        )
        if restarts is None:
            restarts = (np.arange(n_steps) == 0).view(np.uint8)
        noise = np.broadcast_to(np.asarray(noise_variance, float), readings.shape)
        super().__init__(Tables(parameters), readings, restarts, noise)
        cdef double[:, :, ::1] weights
        if ends is not None:
            weights = _stacked(ends, most, 1)
            self.has_ends, self.log_ends = True, np.empty(self.width)
            _outer_sum(&weights[0, 0, 0], 1, self.tables, 0, True, &self.log_ends[0])
