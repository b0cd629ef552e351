"""The families of emissions and durations that a sweep calls on."""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy

from skhamming._kernels.common cimport bit_generator, vector_max
from skhamming._kernels.chain.lengths cimport Law, LawPrior, log_length, weigh_law

# Log-likelihoods further apart than this would leave no digits for the transitions.
cdef double WIDEST_GAP = 1e9
cdef Py_ssize_t CHUNK = 16_384  # rows that Python scores at once, so that its copy stays small


cdef object _copy(const void* data, Py_ssize_t n, dtype):
    array = np.empty(n, dtype)
    cdef unsigned char[::1] raw = array.view(np.uint8)
    if n:
        memcpy(&raw[0], data, raw.shape[0])
    return array


cdef object _listed(Slots slots):
    return _copy(slots.states, slots.n, np.intp)


cdef tuple _labelled(Rows rows):
    """Return the numbers and the states of the rows that are not left out."""
    result = np.empty((2, rows.n), np.intp)
    cdef Py_ssize_t[:, ::1] out = result
    cdef Py_ssize_t i, n = 0
    for i in range(rows.n):
        out[0, n], out[1, n] = rows.numbers[i], rows.path[rows.numbers[i]]
        n += out[1, n] >= 0
    return result[0, :n], result[1, :n]


cdef tuple _segments(const Runs* runs):
    return (
        _copy(runs.states, runs.n, np.intp),
        _copy(runs.lengths, runs.n, np.intp),
        _copy(runs.censored, runs.n, bool),
    )


cdef class Family:
    """Parameters, with a row for each state."""

    def __init__(self, table):
        self.values = self.table = table


cdef class Emissions(Family):
    """The distribution of the readings, at the model's temperature."""

    cdef int draw(self, Rows rows, Slots slots, Mode mode, bitgen_t* rng) except -1 nogil:
        """Redraw at least the parameters of `slots`, which include all the rows' states."""
        with gil:
            self.draw_in_python(*_labelled(rows), _listed(slots), <int> mode)
        return 0

    cdef int score(self, Rows rows, Slots slots, double* logs) except -1 nogil:
        """Write the log-likelihoods, by row and slot."""
        cdef Py_ssize_t start = 0, size
        while start < rows.n:
            size = min(CHUNK, rows.n - start)
            with gil:
                part = self.score_in_python(
                    _copy(rows.numbers + start, size, np.intp), _listed(slots)
                )
                _paste(part, logs + start * slots.n, size * slots.n)
            start += size
        return 0

    cdef double log_importance(self, Rows rows, Slots slots) except? -1 nogil:
        """Return the log of the slots' prior density, over that with which PROPOSE draws them."""
        with gil:
            return self.log_importance_in_python(*_labelled(rows), _listed(slots))

    def draw_all(self, const int[::1] path, Mode mode, rng):
        """Redraw every state's parameters, given each row's state."""
        cdef Py_ssize_t[::1] numbers = np.arange(path.shape[0] + len(self.table))
        cdef Rows rows = Rows(path.shape[0], &numbers[0], NULL)
        if rows.n:
            rows.path = &path[0]
        self.draw(rows, Slots(len(self.table), &numbers[0]), mode, bit_generator(rng))

    def score_all(self, Py_ssize_t n_rows):
        """Return the log-likelihoods of the first rows, by row and state."""
        cdef Py_ssize_t n = len(self.table)
        cdef Py_ssize_t[::1] numbers = np.arange(n_rows + n + 1)
        result = np.empty((n_rows, n))
        cdef double[:, ::1] logs = result
        if n_rows and n:
            with nogil:
                self.score(Rows(n_rows, &numbers[0], NULL), Slots(n, &numbers[0]), &logs[0, 0])
        return result

    def log_importance_of_first(self, Py_ssize_t n_rows):
        """Return the first state's `log_importance`, if it holds the first rows."""
        cdef Py_ssize_t[::1] numbers = np.arange(n_rows + 1)
        cdef int[::1] path = np.zeros(n_rows + 1, np.intc)
        return self.log_importance(Rows(n_rows, &numbers[0], &path[0]), Slots(1, &numbers[0]))


cdef int _paste(const double[:, ::1] array, double* out, Py_ssize_t n) except -1:
    if array.shape[0] * array.shape[1] != n:
        raise ValueError("The emission returned log-likelihoods of the wrong shape.")
    memcpy(out, &array[0, 0], n * sizeof(double))
    return 0


cdef class Durations(Family):
    """The distribution of the segments' lengths. The methods are like those of `Emissions`."""

    cdef int draw(self, const Runs* runs, Slots slots, Mode mode, bitgen_t* rng) except -1 nogil:
        with gil:
            self.draw_in_python(_segments(runs), _listed(slots), <int> mode)
        return 0

    cdef double log_lengths(self, const Runs* runs) except? -1 nogil:
        with gil:
            return self.log_lengths_in_python(_segments(runs))

    cdef double log_importance(self, const Runs* runs, Slots slots) except? -1 nogil:
        with gil:
            return self.log_importance_in_python(_segments(runs), _listed(slots))


cdef class NegativeBinomial(Durations):
    """A state's values are its shape and its rate. Only UPDATE heeds the censoring."""

    def __init__(self, table, double[::1] log_shapes, double successes, double failures):
        super().__init__(table)
        self.log_shapes, self.successes, self.failures = log_shapes, successes, failures

    cdef int draw(self, const Runs* runs, Slots slots, Mode mode, bitgen_t* rng) except -1 nogil:
        cdef LawPrior prior = _prior(self)
        cdef Law law
        cdef Py_ssize_t state
        cdef double log_marginal
        for state in slots.states[:slots.n]:
            law = _law(self, state)
            weigh_law(runs, state, mode == UPDATE, &prior, &log_marginal, &law, rng)
            self.values[state, 0], self.values[state, 1] = law.shape, law.rate
        return 0

    cdef double log_lengths(self, const Runs* runs) except? -1 nogil:
        cdef Py_ssize_t run
        cdef double total = 0
        for run in range(runs.n):
            total += log_length(_law(self, runs.states[run]), runs.lengths[run], runs.censored[run])
        return total

    cdef double log_importance(self, const Runs* runs, Slots slots) except? -1 nogil:
        cdef LawPrior prior = _prior(self)
        cdef Py_ssize_t state, run
        cdef double total = 0, log_marginal
        for state in slots.states[:slots.n]:
            weigh_law(runs, state, False, &prior, &log_marginal, NULL, NULL)
            total += log_marginal
            for run in range(runs.n):
                if runs.states[run] == state:
                    total -= log_length(_law(self, state), runs.lengths[run], False)
        return total


cdef inline LawPrior _prior(NegativeBinomial family) noexcept nogil:
    cdef Py_ssize_t n_shapes = family.log_shapes.shape[0]
    return LawPrior(family.successes, family.failures, &family.log_shapes[0], n_shapes)


cdef inline Law _law(NegativeBinomial family, Py_ssize_t state) noexcept nogil:
    return Law(<Py_ssize_t> family.values[state, 0], family.values[state, 1])


cdef double narrow(double* logs, Py_ssize_t n_rows, Py_ssize_t n) noexcept nogil:
    """Centre the rows of outliers on their best state, in place, and return the total shift."""
    cdef Py_ssize_t cell = 0, j
    cdef double total = 0, top
    cdef double* row
    while cell < n_rows * n:
        if logs[cell] >= -WIDEST_GAP or logs[cell] == -INFINITY:
            cell += 1
            continue
        row = logs + cell // n * n
        top = vector_max(row, n)
        for j in range(n):
            if row[j] > -INFINITY:
                row[j] = max(row[j] - top, -WIDEST_GAP)
        total += top
        cell = (cell // n + 1) * n
    return total


def narrow_rows(double[:, ::1] logs):
    """Centre the rows of outliers on their best state, in place, and return each row's shift."""
    result = np.empty(logs.shape[0])
    cdef double[::1] shifts = result
    cdef Py_ssize_t row
    with nogil:
        for row in range(logs.shape[0]):
            shifts[row] = narrow(&logs[row, 0], 1, logs.shape[1])
    return result
