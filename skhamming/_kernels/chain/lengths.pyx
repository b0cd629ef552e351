"""The posterior of a negative-binomial duration's shape r and rate p, given segments."""

import numpy as np

from libc.math cimport INFINITY, lgamma, log, log1p
from libc.stdlib cimport free

from skhamming._kernels.common cimport bit_generator, draw_index, poll, vector_sum
from skhamming._kernels.chain.messages cimport log_sum, zeros
from skhamming._kernels.generator cimport random_beta, random_negative_binomial

cdef enum:
    MAX_CENSORED = 2  # in a state; summing over more costs more than completing them

cdef double LARGE = 1e200  # a running product beyond this moves into its logarithm
cdef double LEAST_RATE = 1e-12
RATE_RANGE = (LEAST_RATE, 1 - LEAST_RATE)  # of drawn rates, so that every duration is possible


cdef struct Tally:
    # What one state's segments say of its law. The arrays run over the shapes.
    double n_complete, failures
    double* products  # of the complete lengths less one, plus k
    double* log_ways
    Py_ssize_t n_censored
    double* censored  # those segments' lengths, all above 1


cdef double _log_successes(Law law, double length, double* terms) noexcept nogil:
    """Return log P(D >= length). Any `terms` get the weights of 0, 1, ... successes so far."""
    cdef double trials = length + law.shape - 2, odds = law.rate / (1 - law.rate)
    cdef double term = 1, total = 0, log_unit = trials * log1p(-law.rate)
    cdef Py_ssize_t i, earlier
    for i in range(law.shape):
        if term > LARGE:
            term, total, log_unit = term / LARGE, total / LARGE, log_unit + log(LARGE)
            for earlier in range(i if terms else 0):
                terms[earlier] /= LARGE
        if terms:
            terms[i] = term
        total += term
        term *= (trials - i) / (i + 1) * odds
    return log_unit + log(total)


cdef double log_length(Law law, double length, bint censored) noexcept nogil:
    """Return log P(D = length), or log P(D >= length) if `censored`."""
    if censored:
        return _log_successes(law, length, NULL)
    cdef double log_ways = lgamma(length + law.shape - 1) - lgamma(length) - lgamma(law.shape)
    return log_ways + law.shape * log(law.rate) + (length - 1) * log1p(-law.rate)


cdef double _complete(Law law, double length, double* terms, bitgen_t* rng) noexcept nogil:
    """Draw the full length of a censored segment."""
    _log_successes(law, length, terms)
    cdef Py_ssize_t left = law.shape - _draw(rng, terms, law.shape)
    # Of the length + r - 2 trials so far, all but the successes were failures.
    return length + left - 1 + random_negative_binomial(rng, left, law.rate)


cdef void _add_complete(Tally* tally, double length, Py_ssize_t n_shapes) noexcept nogil:
    cdef int k
    tally.n_complete += 1
    tally.failures += length - 1
    for k in range(1, <int> n_shapes):
        tally.products[k] *= length - 1 + k
    if tally.products[n_shapes - 1] > LARGE:
        for k in range(1, <int> n_shapes):
            tally.log_ways[k] += log(tally.products[k])
            tally.products[k] = 1


cdef inline Py_ssize_t _draw(bitgen_t* rng, const double* weights, Py_ssize_t n) noexcept nogil:
    return 0 if n == 1 else draw_index(rng, weights, n, vector_sum(weights, n))


cdef inline double _log_beta(double a, double b) noexcept nogil:
    return lgamma(a) + lgamma(b) - lgamma(a + b)


cdef void _multiply_by_binomials(
    double* terms, Py_ssize_t n_terms, double trials, Py_ssize_t most, double* spare
) noexcept nogil:
    """Multiply a polynomial's log coefficients by those of C(trials, i), for i up to `most`."""
    cdef Py_ssize_t power, i, first, stop
    cdef double* parts = spare + most + 1
    spare[0] = 0
    for i in range(most):
        spare[i + 1] = spare[i] + log((trials - i) / (i + 1))
    for power in range(n_terms + most - 1, -1, -1):
        first, stop = max(0, power - n_terms + 1), min(most, power) + 1
        for i in range(first, stop):
            parts[i] = spare[i] + terms[power - i]
        terms[power] = parts[first] if stop == first + 1 else log_sum(parts + first, stop - first)


cdef double _weigh_shape(
    const Tally* tally, const LawPrior* prior, Py_ssize_t k, double* beta, double* terms,
    double* spare,
) noexcept nogil:
    """Integrate p out for r = k + 1, and return the log total.

    Each censored segment has seen at most k successes, and given their sum i the Beta prior is
    conjugate. Term i gets the weight of that sum, under which p is Beta(beta[0] + i, beta[1] - i).
    """
    cdef Py_ssize_t n_terms = 1, i
    cdef double a = prior.a + tally.n_complete * (k + 1), b = prior.b + tally.failures
    terms[0] = 0
    for i in range(tally.n_censored):
        b += tally.censored[i] - 1 + k
        _multiply_by_binomials(terms, n_terms, tally.censored[i] - 1 + k, k, spare)
        n_terms += k
    cdef double log_ratio = 0
    for i in range(1, n_terms):
        log_ratio += log((a + (i - 1)) / (b - i))
        terms[i] += log_ratio
    beta[0], beta[1] = a, b
    return _log_beta(a, b) + (log_sum(terms, n_terms) if n_terms > 1 else 0)


cdef int weigh_law(
    const Runs* runs,
    Py_ssize_t state,
    bint censoring,
    const LawPrior* prior,
    double* log_marginal,
    Law* law,
    bitgen_t* rng,
) except -1 nogil:
    """Find the log probability of a state's lengths, and with an `rng`, draw its `law`.

    Without `censoring`, every segment counts as complete. A complete one costs O(r), and u
    censored ones O(u² r³). If the `law` is known and they are many, they are completed under it
    first; the draw is then a Gibbs step, and `log_marginal` is that of the completed lengths.
    """
    cdef Py_ssize_t n = prior.n_shapes, n_censored = 0, run, k, work = 0
    for run in range(runs.n if censoring else 0):
        if runs.states[run] == state and runs.censored[run] and runs.lengths[run] > 1:
            n_censored += 1
    cdef bint completing = rng != NULL and law.shape > 0 and n_censored > MAX_CENSORED
    n_censored = 0 if completing else n_censored
    cdef Py_ssize_t n_terms = max(n, law.shape) if completing else (n_censored + 1) * n
    cdef double* memory = zeros(5 * n + n_censored + n_terms)
    cdef Tally tally = Tally(0, 0, memory, memory + n, 0, memory + 5 * n)
    cdef double* weights = memory + 2 * n
    cdef double* spare = memory + 3 * n
    cdef double* terms = memory + 5 * n + n_censored
    cdef double length, log_ways = 0
    cdef double[2] beta
    for k in range(n):
        tally.products[k] = 1
    for run in range(runs.n):
        if runs.states[run] != state:
            continue
        length = runs.lengths[run]
        if not (censoring and runs.censored[run]):
            _add_complete(&tally, length, n)
        elif length > 1 and completing:
            _add_complete(&tally, _complete(law[0], length, terms, rng), n)
        elif length > 1:
            tally.censored[tally.n_censored] = length
            tally.n_censored += 1
    try:
        for k in range(n):
            if k and tally.n_complete:
                log_ways += tally.log_ways[k] + log(tally.products[k]) - tally.n_complete * log(k)
            weights[k] = prior.log_shapes[k] + log_ways
            if weights[k] > -INFINITY and tally.n_complete + n_censored:
                weights[k] += _weigh_shape(&tally, prior, k, beta, terms, spare)
                poll(&work, 20 * (n_censored * k) ** 2)
        log_marginal[0] = log_sum(weights, n)
        if tally.n_complete + n_censored:
            log_marginal[0] -= _log_beta(prior.a, prior.b)
        if rng != NULL:
            law.shape = 1 + _draw(rng, weights, n)
            _weigh_shape(&tally, prior, law.shape - 1, beta, terms, spare)
            k = _draw(rng, terms, 1 + n_censored * (law.shape - 1))
            law.rate = random_beta(rng, beta[0] + k, beta[1] - k)
            law.rate = min(max(law.rate, LEAST_RATE), 1 - LEAST_RATE)
    finally:
        free(memory)
    return 0


def weigh_laws(
    Py_ssize_t[::1] states,
    Py_ssize_t[::1] lengths,
    unsigned char[::1] censored,
    double prior_a,
    double prior_b,
    const double[:, ::1] log_shapes,
    Py_ssize_t[::1] shapes,
    double[::1] rates,
    rng,
):
    """Redraw `shapes` and `rates` in place, and return each state's log marginal."""
    result = np.empty(log_shapes.shape[0])
    cdef double[::1] log_marginals = result
    cdef bitgen_t* generator = bit_generator(rng)
    cdef Runs runs = Runs(0, NULL, NULL, NULL)
    cdef LawPrior prior
    cdef Law law
    cdef Py_ssize_t j
    if states.shape[0]:
        runs = Runs(states.shape[0], &states[0], &lengths[0], &censored[0])
    with nogil:
        for j in range(log_shapes.shape[0]):
            prior = LawPrior(prior_a, prior_b, &log_shapes[j, 0], log_shapes.shape[1])
            law = Law(shapes[j], rates[j])
            weigh_law(&runs, j, True, &prior, &log_marginals[j], &law, generator)
            shapes[j], rates[j] = law.shape, law.rate
    return result
