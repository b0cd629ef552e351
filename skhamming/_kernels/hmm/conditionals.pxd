# Draws from the conditionals of levels and variances, and a chain's stationary probabilities.

from libc.math cimport INFINITY, exp, log, sqrt
from libc.string cimport memcpy

from skhamming._kernels.common cimport (
    poll,
    uniform,
    vector_add_scaled,
    vector_dot,
    vector_log,
    vector_sum,
)
from skhamming._kernels.generator cimport (
    bitgen_t, random_standard_exponential, random_standard_normal,
)


# Runs of `counts` Gaussian errors, whose variance is the one to be drawn plus `others`.
cdef struct Errors:
    Py_ssize_t n_runs
    const double* counts
    const double* squares
    const double* others


cdef struct VariancePrior:  # inverse-gamma, cut off below `least`
    double shape, scale, least


cdef inline int draw_gaussian(
    bitgen_t* rng, const double* precision, const double* scores, Py_ssize_t n, double* factor,
    double* out, Py_ssize_t* work,
) except -1 nogil:
    """Draw with mean precision⁻¹ scores, where the precision is at least the identity.

    Sharp data can leave levels confounded, as are those of sources that always coincide. So the
    diagonal is raised by more than its rounding error, or the Cholesky factor would fail.
    """
    cdef Py_ssize_t i, j
    cdef double* row
    for i in range(n):
        row = factor + i * n
        for j in range(i):
            row[j] = (precision[i * n + j] - vector_dot(row, factor + j * n, j)) / factor[j * n + j]
        row[i] = sqrt(max(precision[i * n + i] * (1 + 1e-12) - vector_dot(row, row, i), 1))
        out[i] = (scores[i] - vector_dot(row, out, i)) / row[i]
        poll(work, i * i)
    for i in range(n):
        out[i] += random_standard_normal(rng)
    for i in range(n - 1, -1, -1):
        out[i] /= factor[i * n + i]
        vector_add_scaled(out, -out[i], factor + i * n, i)
    return 0


cdef inline void sweep_above(
    bitgen_t* rng, const double* precision, const double* scores, const double* lowest,
    Py_ssize_t n, double* out,
) noexcept nogil:
    """Make a Gibbs sweep from zero through that Gaussian, cut off below `lowest`."""
    cdef Py_ssize_t i
    cdef double std, mean
    for i in range(n):
        std = 1 / sqrt(precision[i * n + i])
        mean = (scores[i] - vector_dot(precision + i * n, out, i)) * std * std
        out[i] = mean + std * _normal_above(rng, (lowest[i] - mean) / std)


cdef inline double _normal_above(bitgen_t* rng, double bound) noexcept nogil:
    """Draw by rejection: from the normal itself, or in its tail from an exponential."""
    cdef double value, excess
    while not bound > 1:
        value = random_standard_normal(rng)
        if not value < bound:
            return value
    while True:
        excess = random_standard_exponential(rng) / bound
        if excess * excess <= 2 * random_standard_exponential(rng):
            return bound + excess


cdef inline double draw_variance(
    bitgen_t* rng, double current, Errors errors, VariancePrior prior, Py_ssize_t* work
) except -1 nogil:
    """Slice sample a variance's logarithm: step out from a random interval, and then shrink it."""
    cdef double origin = log(current), proposal, low = origin - uniform(rng), high = low + 1
    cdef VariancePrior uncut = VariancePrior(prior.shape, prior.scale, 0)
    cdef double height = _log_conditional(origin, errors, uncut) + log(1 - uniform(rng))
    while _log_conditional(low, errors, prior) > height:
        low -= 1
        poll(work, 10 * errors.n_runs)
    while _log_conditional(high, errors, prior) > height:
        high += 1
        poll(work, 10 * errors.n_runs)
    while high - low > 1e-12:
        proposal = low + uniform(rng) * (high - low)
        if _log_conditional(proposal, errors, prior) >= height:
            return exp(proposal)
        low, high = (proposal, high) if proposal < origin else (low, proposal)
        poll(work, 10 * errors.n_runs)
    return current


cdef inline double _log_conditional(
    double log_variance, Errors errors, VariancePrior prior
) noexcept nogil:
    cdef double variance = exp(log_variance)
    cdef double total = -prior.shape * log_variance - prior.scale / variance
    cdef Py_ssize_t run
    if not prior.least <= variance < 1e300:
        return -INFINITY
    for run in range(errors.n_runs):
        total -= 0.5 * (
            errors.counts[run] * vector_log(variance + errors.others[run])
            + errors.squares[run] / (variance + errors.others[run])
        )
    return total


cdef inline int find_stationary(
    const double* matrix, Py_ssize_t n, double* reduced, double* out, Py_ssize_t* work
) except -1 nogil:
    """Write the long-run share of each state, from a uniform start if that matters.

    States are eliminated in turn without subtraction (Grassmann, Taksar and Heyman). A minute
    chance of starting afresh makes every chain irreducible.
    """
    cdef Py_ssize_t i, last
    cdef double total
    memcpy(reduced, matrix, n * n * sizeof(double))
    for i in range(n * n):
        reduced[i] += 1e-100
    for last in range(n - 1, 0, -1):
        total = vector_sum(reduced + last * n, last)
        for i in range(last):
            reduced[i * n + last] /= total
            vector_add_scaled(reduced + i * n, reduced[i * n + last], reduced + last * n, last)
        poll(work, last * last)
    for last in range(n):
        out[last] = last == 0
        for i in range(last):
            out[last] += out[i] * reduced[i * n + last]
    total = vector_sum(out, n)
    for i in range(n):
        out[i] = out[i] / total if out[i] > 1e-70 * total else 0
    return 0
