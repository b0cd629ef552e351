"""Semi-Markov messages in linear time, for negative-binomial durations embedded as phases."""

from libc.math cimport INFINITY, log
from libc.stdlib cimport free
from libc.string cimport memcpy

from skhamming._kernels.common cimport hot, poll, vector_exp
from skhamming._kernels.chain.messages cimport (
    SAFE,
    begins,
    linear_part,
    log_sum,
    mix,
    mix_in_logs,
    numbers_of,
    observe,
    observe_in_logs,
    pack,
    pack_log,
    zeros,
)


cdef struct Chain:
    Py_ssize_t n_states, n_phases
    Py_ssize_t width  # of a row of phases or of spare: n_states, padded with zeros to fours
    const Py_ssize_t* depths  # the most phases among each four states
    const double* matrix
    const double* log_columns
    const double* entry  # phase by state, as are the next two
    double* phases  # the weights before a step's reading
    double* following
    const double* rates
    double* mass  # each state's total over phases, packed; if that is a log, the phases sum to 1
    double* spare  # five rows


cdef inline void _advance_four(
    const Chain* chain, Py_ssize_t first, const double* keep, const double* fall,
    const double* entering, double* mass,
) noexcept nogil:
    """Move four states' phases on by a step. The copies let the compiler use one register each."""
    cdef double[4] own_keep, own_fall, own_entering, total, phase, above, entry
    cdef Py_ssize_t width = chain.width, i, k
    cdef const double* phases = chain.phases + first
    cdef const double* entries = chain.entry + first
    cdef double* following = chain.following + first
    for i in range(4):
        own_keep[i], own_fall[i] = keep[first + i], fall[first + i]
        own_entering[i], total[i] = entering[first + i], 0
    for k in range(chain.depths[first // 4]):
        for i in range(4):
            phase[i], above[i] = phases[k * width + i], phases[(k + 1) * width + i]
            entry[i] = entries[k * width + i]
        for i in range(4):
            phase[i] = own_keep[i] * phase[i] + own_fall[i] * above[i] + own_entering[i] * entry[i]
            total[i] += phase[i]
        for i in range(4):
            following[k * width + i] = phase[i]
    for i in range(4):
        mass[first + i] = total[i]


cdef hot _step(
    Chain* chain,
    const double* log_likelihood,
    double* filtered,
    double* leaving,
    double* entering,
    double* log_scale,
) noexcept nogil:
    """Take in one reading; write its `leaving`, and the next step's `entering`."""
    cdef Py_ssize_t n = chain.n_states, j, n_small = 0
    cdef double* keep = chain.spare
    cdef double* fall = chain.spare + chain.width
    cdef double* exits = chain.spare + 2 * chain.width
    cdef double* mass = chain.spare + 3 * chain.width
    cdef double* inflow = chain.spare + 4 * chain.width
    cdef const double* old_mass = chain.mass
    cdef const double* rates = chain.rates
    cdef const double* last = chain.phases
    cdef double factor
    log_scale[0] = observe(old_mass, log_likelihood, filtered, n)
    for j in range(n):
        factor = filtered[j] / linear_part(old_mass[j])
        keep[j], fall[j] = factor * (1 - rates[j]), factor * rates[j]
    for j in range(n):
        exits[j], leaving[j] = fall[j] * last[j], rates[j] * last[j]
    for j in range(n):
        if old_mass[j] < 0 or leaving[j] == 0:
            leaving[j] = log(leaving[j]) + min(old_mass[j], 0)
    mix(exits, chain.matrix, inflow, n)
    for j in range(chain.width // 4):
        _advance_four(chain, 4 * j, keep, fall, inflow, mass)
    for j in range(n):
        n_small += mass[j] < SAFE
        entering[j] = inflow[j] if inflow[j] > 0 else -INFINITY
    if n_small:
        _redo_in_logs(chain, log_likelihood, log_scale[0], leaving, entering, mass)
    for j in range(n):
        chain.mass[j] = mass[j]
    chain.phases, chain.following = chain.following, chain.phases


cdef void _redo_in_logs(
    Chain* chain,
    const double* log_likelihood,
    double log_scale,
    const double* leaving,
    double* entering,
    double* mass,
) noexcept nogil:
    """Recompute the states whose new mass is too small to trust."""
    cdef Py_ssize_t n = chain.n_states, width = chain.width, j, k
    cdef double* log_exits = chain.spare
    cdef double* phases
    cdef double* following
    cdef double[2] parts
    cdef double staying, log_entering, rate
    observe_in_logs(leaving, log_likelihood, log_scale, log_exits, n)
    for j in range(n):
        if mass[j] >= SAFE:
            continue
        staying, rate = 0, chain.rates[j]
        phases, following = chain.phases + j, chain.following + j
        for k in range(chain.n_phases):
            following[k * width] = (1 - rate) * phases[k * width] + rate * phases[(k + 1) * width]
            staying += following[k * width]
        log_entering = mix_in_logs(log_exits, chain.log_columns + j * n, chain.spare + width, n)
        parts[0] = log(staying) + min(chain.mass[j], 0) + (log_likelihood[j] - log_scale)
        parts[1] = log_entering
        mass[j] = log_sum(parts, 2)
        entering[j] = pack_log(log_entering)
        if parts[0] > 0:
            parts[0] /= staying * (parts[0] + parts[1])
        parts[1] = vector_exp(log_entering - mass[j]) if parts[1] > 0 else 0
        for k in range(chain.n_phases):
            following[k * width] *= parts[0]
            following[k * width] += parts[1] * chain.entry[k * width + j]


cdef void _enter(Law law, double* entry, Py_ssize_t stride) noexcept nogil:
    """Write the binomial chances of entering each phase, over zeros."""
    cdef Py_ssize_t trial, k
    entry[0] = 1
    for trial in range(1, law.shape):
        for k in range(trial, 0, -1):
            entry[k * stride] *= law.rate
            entry[k * stride] += (1 - law.rate) * entry[(k - 1) * stride]
        entry[0] *= law.rate


cdef double _enter_censored(
    Law law, const double* entry, double* shares, Py_ssize_t stride
) noexcept nogil:
    """Write the shares of the phases' expected occupancies, and return their total.

    A segment that enters with those weights lasts d steps with weight P(D >= d).
    """
    cdef double reached = 0, total = 0
    cdef Py_ssize_t k
    for k in range(law.shape - 1, -1, -1):
        reached += entry[k * stride]
        shares[k * stride] = reached
        total += reached
    for k in range(law.shape):
        shares[k * stride] /= total
    return total / law.rate


cdef int pass_phases(
    const Trellis* trellis, const double* initial, const Law* laws, double* filtered
) except -1 nogil:
    """Pass messages as `semi_markov.pass_messages` does: backward, if `initial` is NULL.

    The embedding is exact, and all phases of a state share its readings, so only whole states can
    underflow; those are redone in logs. A step costs n_states (n_phases + n_states), and the
    phases are never stored. `filtered` may be NULL.
    """
    cdef Py_ssize_t n = trellis.n_states, width = (n + 3) // 4 * 4, n_phases = 1
    cdef Py_ssize_t step, t, j, k, work = 0
    cdef bint backward = initial == NULL
    for j in range(n):
        n_phases = max(n_phases, laws[j].shape)
    cdef Py_ssize_t plane = (n_phases + 1) * width  # one more phase, always empty, feeds the last
    cdef double* memory = zeros(4 * plane + 11 * width)
    cdef double* entry = memory
    cdef double* first = memory + plane  # the phases at a sequence's first step
    cdef double* first_mass = memory + 4 * plane
    cdef double* rates = first_mass + width
    cdef double* unwanted = first_mass + 2 * width  # two rows
    cdef Py_ssize_t* depths = <Py_ssize_t*> (first_mass + 4 * width)
    cdef Chain chain = Chain(
        n, n_phases, width, depths, trellis.matrix, trellis.log_columns, entry, memory + 2 * plane,
        memory + 3 * plane, rates, first_mass + 5 * width, first_mass + 6 * width,
    )
    for j in range(n):
        rates[j], depths[j // 4] = laws[j].rate, max(depths[j // 4], laws[j].shape)
        _enter(laws[j], entry + j, width)
        if backward:
            first_mass[j] = _enter_censored(laws[j], entry + j, first + j, width)
        else:
            first_mass[j] = pack(initial[j])
        for k in range(laws[j].shape):
            t = k * width + j
            first[t] = (first[t] if backward else entry[t]) * linear_part(first_mass[j])
    try:
        for step in range(trellis.n_steps):
            t = trellis.n_steps - 1 - step if backward else step
            if step == 0 or begins(trellis.sequences, t + backward):
                for j in range(n):
                    trellis.entering[t * n + j] = chain.mass[j] = first_mass[j]
                memcpy(chain.phases, first, plane * sizeof(double))
            k = t - 1 if backward else t + 1
            _step(
                &chain,
                trellis.log_likelihood + t * n,
                unwanted if filtered == NULL else filtered + t * n,
                trellis.leaving + t * n,
                trellis.entering + k * n if step + 1 < trellis.n_steps else unwanted + width,
                trellis.log_scales + t,
            )
            if not trellis.log_scales[t] > -INFINITY:
                return False
            poll(&work, n * (n + 4 * n_phases + 20))
        return True
    finally:
        free(memory)


def pass_messages(
    const double[:, ::1] log_likelihood,
    const double[::1] initial,
    const double[:, ::1] matrix,
    const double[:, ::1] log_columns,
    const Law[::1] laws,
    bint backward,
    double[:, ::1] entering,
    double[:, ::1] leaving,
    double[::1] log_scales,
    double[:, ::1] filtered,
    const Py_ssize_t[::1] sequences=None,
):
    """Pass messages through the sequences, and return False if no path fits."""
    cdef Trellis trellis = Trellis(
        log_likelihood.shape[0], laws.shape[0], numbers_of(sequences),
        &log_likelihood[0, 0], &matrix[0, 0], &log_columns[0, 0], &entering[0, 0], &leaving[0, 0],
        &log_scales[0], NULL,
    )
    cdef const double* start = NULL
    cdef bint fits
    if not backward:
        start = &initial[0]
    with nogil:
        fits = pass_phases(&trellis, start, &laws[0], NULL if filtered is None else &filtered[0, 0])
    return fits


def enter_phases(const Law[::1] laws, double[:, ::1] entry):
    """Write each state's chances of entering each phase, over zeros."""
    cdef Py_ssize_t j
    for j in range(laws.shape[0]):
        _enter(laws[j], &entry[j, 0], 1)
