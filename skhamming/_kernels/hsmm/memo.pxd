# Remember a function's results by the bytes of its arguments, as long as there is room.

from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

ctypedef struct Memo:
    unsigned int* places  # in `entries`, by a key's hash; 0 is none
    double* entries  # each a key and then its values
    Py_ssize_t n_places, used, capacity


cdef inline double* recall(
    Memo* memo, const double* key, Py_ssize_t key_size, Py_ssize_t n_values, bint* known
) noexcept nogil:
    """Return the key's values, or if they are not `known`, room for them. NULL means no room."""
    cdef uint64_t bits, mixed = 0
    cdef Py_ssize_t i
    for i in range(key_size):
        memcpy(&bits, key + i, sizeof(bits))
        mixed = (mixed ^ bits ^ (bits >> 32)) * <uint64_t> 0x9E3779B97F4A7C15ULL
    cdef unsigned int* place = memo.places + ((mixed >> 32) * <uint64_t> memo.n_places >> 32)
    cdef double* entry = memo.entries + place[0]
    known[0] = place[0] and memcmp(entry, key, key_size * sizeof(double)) == 0
    if not known[0]:
        if memo.used + key_size + n_values > memo.capacity:
            return NULL
        entry, place[0] = memo.entries + memo.used, memo.used
        memcpy(entry, key, key_size * sizeof(double))
        memo.used += key_size + n_values
    return entry + key_size
