"""The Python side of what every kernel shares."""

import threading

import numpy as np

from cpython.exc cimport PyErr_CheckSignals

cdef extern from "simd.h":
    bint SKH_USES_AVX2

STATE_DTYPE = np.int16
USES_AVX2 = SKH_USES_AVX2

# Signals reach only the main thread, so a worker thread watches an event, `watched.stop`.
watched = threading.local()


cdef int check_interrupt() except -1 nogil:
    with gil:
        PyErr_CheckSignals()
        raise_if_stopped()
    return 0


def raise_if_stopped():
    """Raise KeyboardInterrupt if the run that this thread works for was abandoned."""
    stop = getattr(watched, "stop", None)
    if stop is not None and stop.is_set():
        raise KeyboardInterrupt


cdef hot _softmax_rows(
    double* logs, double* log_totals, Py_ssize_t n_rows, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t row, i
    cdef double top, total
    for row in range(n_rows):
        top = exp_from_max(logs + row * n, logs + row * n, n)
        total = vector_sum(logs + row * n, n)
        log_totals[row] = top + log(total)
        if total > 0:
            for i in range(n):
                logs[row * n + i] /= total


def softmax_rows(double[:, ::1] logs):
    """Turn each row of log weights into probabilities, in place, and return its log total.

    A row that is all -inf becomes zeros, with a log total of -inf.
    """
    log_totals = np.full(logs.shape[0], -np.inf)
    cdef double[::1] out = log_totals
    if logs.shape[0] and logs.shape[1]:
        with nogil:
            _softmax_rows(&logs[0, 0], &out[0], logs.shape[0], logs.shape[1])
    return log_totals
