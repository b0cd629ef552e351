"""What lies around each reading."""

import numpy as np


def last_below(const double[::1] values, double drop):
    """Return, for each value, the last earlier index that is lower by over `drop`, or -1.

    Only a value below all later ones so far can be an answer. These form a rising stack, which
    is searched by halves, so the cost is O(n log n).
    """
    found = np.empty(len(values), dtype=np.intp)
    cdef Py_ssize_t[::1] out = found, stack = np.empty_like(found)
    cdef Py_ssize_t t, low, high, middle, size = 0
    with nogil:
        for t in range(values.shape[0]):
            low, high = 0, size
            while low < high:
                middle = (low + high) // 2
                if values[stack[middle]] < values[t] - drop:
                    low = middle + 1
                else:
                    high = middle
            out[t] = stack[low - 1] if low else -1
            while size and values[stack[size - 1]] >= values[t]:
                size -= 1
            stack[size] = t
            size += 1
    return found
