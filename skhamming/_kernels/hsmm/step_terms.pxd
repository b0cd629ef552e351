# The vector loops behind a drifting background's likelihood.

from libc.math cimport M_PI, isnan, sqrt

from skhamming._kernels.common cimport hot, vector_exp, vector_log, vector_sum

cdef enum:
    COMPONENTS = 10  # Gaussians in the background's step
    TERMS = 20  # each of them with a clean switch, then with an outlying one
    PRODUCT_STEPS = 24  # this many factors below 1e12 cannot overflow

# What switches leave of a step in one feature, their variance, and what an outlying one adds.
ctypedef struct Residual:
    double size, clean, outlying

ctypedef struct Mixture:
    double[TERMS] variances, is_outlying, shares
    Py_ssize_t n_features


cdef inline hot component_densities(
    const Mixture* mixture, const Residual* residuals, Py_ssize_t n_cases, double* out
) noexcept nogil:
    """Write (case, component) densities of (case, feature) residuals; NaN is skipped.

    `out` needs room for 2 x TERMS numbers a case. No density is below 1e-200.
    """
    cdef double* distances = out + n_cases * TERMS
    cdef Py_ssize_t case, feature, i
    cdef Mixture own = mixture[0]
    cdef Residual residual
    cdef double precision
    for i in range(n_cases * TERMS):
        out[i], distances[i] = 1, 0
    for case in range(n_cases):
        for feature in range(own.n_features):
            residual = residuals[case * own.n_features + feature]
            if isnan(residual.size):
                continue
            for i in range(TERMS):
                precision = 1 / (
                    own.variances[i] + residual.clean + residual.outlying * own.is_outlying[i]
                )
                out[case * TERMS + i] *= precision * (0.5 / M_PI)
                distances[case * TERMS + i] -= precision * (0.5 * residual.size * residual.size)
    for i in range(n_cases * TERMS):
        distances[i] = sqrt(out[i]) * vector_exp(max(distances[i], -500.0))
    for case in range(n_cases):
        for i in range(COMPONENTS):
            out[case * COMPONENTS + i] = 1e-200 + (
                own.shares[i] * distances[case * TERMS + i]
                + own.shares[COMPONENTS + i] * distances[case * TERMS + COMPONENTS + i]
            )


# The sources' load is compared with the room that the readings leave. An excess u multiplies by
# (1 + (u x scale)^2)^-2, and a shortfall by (1 + (u x low_scale)^2)^-low_power.
ctypedef struct Pull:
    double low_scale, low_power


cdef inline hot add_misfits(
    Pull pull, const double* rooms, const double* scales, Py_ssize_t n_steps,
    const double* loads, Py_ssize_t n, double* out, double* spare,
) noexcept nogil:
    """Add the log factors of each of `n` loads over some steps. `spare` holds 2n numbers."""
    cdef double* above = spare
    cdef double* below = spare + n
    cdef Py_ssize_t i, t, first = 0
    cdef double room, scale, high, low
    while first < n_steps:
        for i in range(2 * n):
            spare[i] = 1
        for t in range(first, min(first + PRODUCT_STEPS, n_steps)):
            room, scale = rooms[t], scales[t]
            for i in range(0 if isnan(room) else n):
                high = min(max(loads[i] - room, 0.0) * scale, 1e6)
                low = min(max(room - loads[i], 0.0) * pull.low_scale, 1e6)
                above[i] *= 1 + high * high
                below[i] *= 1 + low * low
        for i in range(n):
            out[i] -= 2 * vector_log(above[i]) + pull.low_power * vector_log(below[i])
        first += PRODUCT_STEPS


cdef inline hot add_misfit(
    Pull pull, const double* rooms, const double* scales, Py_ssize_t n_steps,
    double load, double* out,
) noexcept nogil:
    """Do the same for one load, with the vectors along the steps."""
    cdef double[256] logs
    cdef Py_ssize_t i, n, first = 0
    cdef double excess, scale, size
    while first < n_steps:
        n = min(256, n_steps - first)
        for i in range(n):
            excess, scale = load - rooms[first + i], scales[first + i]
            size = min(excess * scale if excess > 0 else -excess * pull.low_scale, 1e6)
            size = (2 if excess > 0 else pull.low_power) * vector_log(1 + size * size)
            logs[i] = size if excess == excess else 0
        out[0] -= vector_sum(logs, n)
        first += n
