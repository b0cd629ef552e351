"""The Gibbs update of the hierarchical Dirichlet process, and the draws that it is made of."""

import numpy as np

from libc.math cimport INFINITY, floor, lgamma, log, log1p

from skhamming._kernels.common cimport (
    bit_generator,
    log_add,
    poll,
    uniform,
    vector_exp,
    vector_max,
    vector_sum,
)
from skhamming._kernels.generator cimport (
    random_poisson, random_standard_exponential, random_standard_gamma,
)

# Drawn probabilities are raised to this. Smaller ones round to zero, which would only send
# every step of the chains' kernels down their slow path.
cdef double SMALLEST = 1e-60
cdef double FAR_BELOW = 220  # nats: 138 down to SMALLEST, and more than two Gamma draws span
SMALLEST_PROBABILITY = SMALLEST


cdef inline double _log_gamma(bitgen_t* rng, double shape) noexcept nogil:
    """Draw the logarithm of a Gamma variable, which for a small shape would round to zero."""
    if not shape > 0:
        return -INFINITY
    return log(random_standard_gamma(rng, shape + 1)) - random_standard_exponential(rng) / shape


cdef void draw_dirichlet(
    bitgen_t* rng, const double* masses, double* out, Py_ssize_t n
) noexcept nogil:
    """Draw probabilities. Those with any mass are at least SMALLEST, and the others zero.

    Gamma(a) is Gamma(a + 1) exp(-E / a). The second factor alone shows most tiny masses'
    probabilities to be negligible, which spares them the first.
    """
    cdef Py_ssize_t j
    cdef double top, inverse
    for j in range(n):
        out[j] = -INFINITY
        if masses[j] > 0:
            out[j] = max(-random_standard_exponential(rng) / masses[j], -1e300)
    top = vector_max(out, n)
    for j in range(n):
        if out[j] - top > -FAR_BELOW:
            out[j] = vector_exp(out[j] - top) * random_standard_gamma(rng, masses[j] + 1)
        else:
            out[j] = 0
    inverse = 1 / vector_sum(out, n)
    for j in range(n):
        out[j] = max(out[j] * inverse, SMALLEST) if masses[j] > 0 else 0


cdef double _draw_exposure(bitgen_t* rng, double mass, double count) noexcept nogil:
    """Draw -log Beta(mass, count), given which a concentration is Gamma."""
    if not count > 0:
        return 0
    cdef double log_odds = _log_gamma(rng, count)
    return log_add(0, log_odds - _log_gamma(rng, mass))


cdef double _draw_tables(bitgen_t* rng, double customers, double mass) except -1 nogil:
    """Draw the number of tables that a Chinese restaurant opens.

    Customer i, from 0, opens one with probability mass / (mass + i). That only falls, so skipping
    a geometric number of customers at the current rate, then thinning, is exact. The cost is in
    proportion to the tables, not the customers.
    """
    cdef double seated = 1, tables = customers >= 1, candidate
    cdef Py_ssize_t work = 0
    while seated < customers and mass > 0:
        candidate = seated + floor(random_standard_exponential(rng) / log1p(mass / seated))
        if not candidate < customers:
            break
        tables += uniform(rng) * (mass + candidate) < mass + seated
        seated = candidate + 1
        poll(&work, 100)
    return tables


cdef inline double _redraw(
    bitgen_t* rng, double old, Scale prior, double n_tables, double exposure
) noexcept nogil:
    if not prior.shape:
        return old
    return random_standard_gamma(rng, prior.shape + n_tables) / (prior.rate + exposure)


cdef inline bint _is_closed(const Process* process, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    """Tell whether row i never leads to state j."""
    if i == j:
        return process.semi_markov
    cdef Py_ssize_t n = process.n_states
    return process.forbidden != NULL and i < n and process.forbidden[i * n + j]


cdef void _fill_masses(
    const Process* process, const Transitions* draw, Py_ssize_t i, double* masses
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(process.n_states):
        masses[j] = 0 if _is_closed(process, i, j) else draw.concentration * draw.weights[j]
    if i < process.n_states and not process.semi_markov:
        masses[i] += draw.stickiness


cdef int _draw_weights(
    const Process* process, Transitions* draw, double* dishes, bitgen_t* rng
) except -1 nogil:
    """Draw the top concentration with the weights summed out, and then the weights."""
    cdef Py_ssize_t n = process.n_states, j, n_unused = 0
    cdef double top = draw.top_concentration, n_tables = 0
    for j in range(n):
        n_unused += dishes[j] == 0
        if process.weights == INFINITE:
            n_tables += dishes[j] > 0
        elif process.top_concentration.shape:
            n_tables += _draw_tables(rng, dishes[j], top / n)
    cdef double exposure = _draw_exposure(rng, top, vector_sum(dishes, n))
    top = draw.top_concentration = _redraw(rng, top, process.top_concentration, n_tables, exposure)
    for j in range(n):
        if process.weights == WEAK_LIMIT:
            dishes[j] += top / n
        elif dishes[j] == 0:
            dishes[j] = top / n_unused
    draw_dirichlet(rng, dishes, draw.weights, n)
    return 0


cdef int update_transitions(
    const Process* process, Transitions* draw, const double* counts, double* spare, bitgen_t* rng
) except -1 nogil:
    """Draw the concentrations and weights with the rows summed out, and then the rows.

    The self-transitions that a semi-Markov row has rejected can be astronomically many, so they
    are never drawn: given the row's auxiliary Beta variable, their tables are Poisson. So are
    those of forbidden jumps.
    """
    cdef Py_ssize_t n = process.n_states, i, j, _table, work = 0
    cdef double* masses = spare
    cdef double* dishes = spare + n
    cdef double* rejected = spare + 2 * n
    cdef double count, exposure, tables, n_sticky = 0, open_exposure = 0, sticky_exposure = 0
    cdef bint is_sticky
    for j in range(n):
        dishes[j] = rejected[j] = 0
    for i in range(n + 1):
        count = vector_sum(counts + i * n, n)
        if not count:
            continue
        _fill_masses(process, draw, i, masses)
        exposure = _draw_exposure(rng, vector_sum(masses, n), count)
        sticky_exposure += exposure if i < n else 0
        for j in range(n):
            if _is_closed(process, i, j):
                rejected[j] += exposure
                continue
            open_exposure += exposure * draw.weights[j]
            tables = _draw_tables(rng, counts[i * n + j], masses[j])
            dishes[j] += tables
            if i == j and draw.stickiness:
                for _table in range(<Py_ssize_t> tables):
                    is_sticky = uniform(rng) * masses[j] < draw.stickiness
                    dishes[j] -= is_sticky
                    n_sticky += is_sticky
        poll(&work, 10 * n)
    draw.concentration = _redraw(
        rng, draw.concentration, process.concentration, vector_sum(dishes, n), open_exposure
    )
    draw.stickiness = _redraw(rng, draw.stickiness, process.stickiness, n_sticky, sticky_exposure)
    if process.weights != UNIFORM:
        for j in range(n):
            count = draw.concentration * draw.weights[j] * rejected[j]
            dishes[j] += random_poisson(rng, min(count, 1e15))
        _draw_weights(process, draw, dishes, rng)
    for i in range(n + 1):
        _fill_masses(process, draw, i, masses)
        for j in range(n):
            masses[j] += counts[i * n + j]
        draw_dirichlet(rng, masses, draw.rows + i * n, n)
        poll(&work, 50 * n)
    return 0


cdef double log_counts(
    const Process* process, const Transitions* draw, const double* counts, double* spare
) noexcept nogil:
    """Return the log probability of the counted transitions, in order, from the rows' urns."""
    cdef Py_ssize_t n = process.n_states, i, j
    cdef double total = 0, mass, count
    for i in range(n + 1):
        count = vector_sum(counts + i * n, n)
        if count > 0:
            _fill_masses(process, draw, i, spare)
            mass = vector_sum(spare, n)
            total -= lgamma(mass + count) - lgamma(mass)
            for j in range(n):
                if counts[i * n + j] > 0:
                    total += lgamma(spare[j] + counts[i * n + j]) - lgamma(spare[j])
    return total


cdef Process process_of(prior) except *:
    """Read a `TransitionPrior`, which must outlive the result."""
    cdef Process process
    cdef const unsigned char[:, ::1] forbidden = prior.forbidden
    process.n_states, process.semi_markov = prior.n_states, prior.semi_markov
    process.weights = <Weights> <int> ("weak_limit", "infinite", "uniform").index(prior.weights)
    process.concentration, process.top_concentration, process.stickiness = [
        {"shape": shape, "rate": rate} for shape, rate in prior.gamma_priors
    ]
    process.forbidden = NULL
    if forbidden is not None:
        process.forbidden = &forbidden[0, 0]
    return process


def update(prior, scales, double[::1] weights, const double[:, ::1] counts, rng):
    """Update `weights` in place, and return the three concentrations and the rows."""
    cdef Process process = process_of(prior)
    rows = np.empty((process.n_states + 1, process.n_states))
    cdef double[:, ::1] out = rows
    cdef double[::1] spare = np.empty(3 * process.n_states)
    cdef Transitions draw = Transitions(scales[0], scales[1], scales[2], &weights[0], &out[0, 0])
    update_transitions(&process, &draw, &counts[0, 0], &spare[0], bit_generator(rng))
    return draw.concentration, draw.top_concentration, draw.stickiness, rows


def draw_dirichlet_rows(const double[:, ::1] masses, rng):
    """Draw each row of probabilities."""
    cdef Py_ssize_t n = masses.shape[1], row, work = 0
    result = np.empty((masses.shape[0], n))
    cdef double[:, ::1] out = result
    cdef bitgen_t* generator = bit_generator(rng)
    for row in range(masses.shape[0] if n else 0):
        draw_dirichlet(generator, &masses[row, 0], &out[row, 0], n)
        poll(&work, 100 * n)
    return result


def draw_tables(double customers, double mass, rng):
    """Draw the number of tables that a Chinese restaurant opens."""
    return _draw_tables(bit_generator(rng), customers, mass)
