"""Pass weight inward or outward through a ball, in runs of adjacent members.

In a `Layout`, the members whose highest move is q form a *block*: a ball of one radius less
over the lower sources, in the same order as those members without q. So a move's pass is one
run for each shell, and the lower moves recur within its block. Radius two is done in one go.
"""

from skhamming._kernels.common cimport hot, vector_add_scaled
from skhamming._kernels.hmm.lanes cimport N_LANES, count_lanes, lanes, sum_lanes

cdef double[7] ENDS = [1, 1, 1, 1, 0, 0, 0]  # a window on this masks the last lanes of a run


cdef void pass_inward(
    const Passes* passes, double* x, const Py_ssize_t* shells, Py_ssize_t n, Py_ssize_t radius
) noexcept nogil:
    """Apply the first n moves to the ball whose shells begin at these places in x."""
    cdef Py_ssize_t block[MAX_SHELLS]
    cdef Py_ssize_t q, d
    radius = min(radius, n)
    if radius <= 2:
        if radius:
            _pairs_inward(passes, x + shells[0], x + shells[1], x + shells[radius], n, radius == 2)
        return
    for q in range(n - 1, -1, -1):
        for d in range(radius):
            block[d] = shells[d + 1] + passes.origins[(d + 1) * passes.n_moves + q]
        if passes.inward[q]:
            _blocks_inward(passes, x, shells, block, q, radius)
        pass_inward(passes, x, block, passes.counts[passes.n_moves + q], radius - 1)


cdef void pass_outward(
    const Passes* passes, const double* x, const Py_ssize_t* shells, Py_ssize_t n,
    Py_ssize_t radius, double* out,
) noexcept nogil:
    """Likewise, from x to `out`. It writes a little beyond the last shell."""
    cdef Py_ssize_t block[MAX_SHELLS]
    cdef Py_ssize_t q, d
    radius = min(radius, n)
    out[shells[0]] = x[shells[0]]
    if radius <= 2:
        if radius:
            _pairs_outward(passes, x, shells, n, radius == 2, out)
        return
    for q in range(n):
        for d in range(radius):
            block[d] = shells[d + 1] + passes.origins[(d + 1) * passes.n_moves + q]
        pass_outward(passes, x, block, passes.counts[passes.n_moves + q], radius - 1, out)
        if passes.outward[q] or passes.kept[q] != 1:
            _blocks_outward(passes, out, shells, block, q, radius)


cdef hot _blocks_inward(
    const Passes* passes, double* x, const Py_ssize_t* shells, const Py_ssize_t* block,
    Py_ssize_t q, Py_ssize_t radius,
) noexcept nogil:
    cdef Py_ssize_t d
    for d in range(radius):
        vector_add_scaled(
            x + shells[d], passes.inward[q], x + block[d], passes.counts[d * passes.n_moves + q]
        )


cdef hot _blocks_outward(
    const Passes* passes, double* x, const Py_ssize_t* shells, const Py_ssize_t* block,
    Py_ssize_t q, Py_ssize_t radius,
) noexcept nogil:
    cdef Py_ssize_t d, i
    cdef double kept = passes.kept[q], outward = passes.outward[q]
    cdef double* outer
    cdef const double* inner
    for d in range(radius):
        inner, outer = x + shells[d], x + block[d]
        for i in range(passes.counts[d * passes.n_moves + q]):
            outer[i] = kept * outer[i] + outward * inner[i]


cdef hot _pairs_inward(
    const Passes* passes, double* centre, double* singles, const double* pairs, Py_ssize_t n,
    bint has_pairs,
) noexcept nogil:
    cdef const Py_ssize_t* lengths = passes.counts + passes.n_moves
    cdef const Py_ssize_t* origins = passes.origins + 2 * passes.n_moves
    cdef const double* factors = passes.inward
    cdef lanes* held = <lanes*> passes.singles
    cdef const lanes* row
    cdef lanes values, total
    cdef Py_ssize_t q, i, last
    cdef double factor, single, gained = 0
    for i in range(count_lanes(n)):
        held[i] = (<lanes*> singles)[i]
    for q in range(n - 1, -1, -1):
        factor, single = factors[q], (<double*> held)[q]
        gained += factor * single
        if has_pairs and lengths[q]:
            row, last = <const lanes*> (pairs + origins[q]), count_lanes(lengths[q]) - 1
            values = row[last] * (<const lanes*> (&ENDS[4] + last * N_LANES - lengths[q]))[0]
            total = values * (<const lanes*> factors)[last]
            held[last] = held[last] + values * factor
            for i in range(last):
                total = total + row[i] * (<const lanes*> factors)[i]
                held[i] = held[i] + row[i] * factor
            singles[q] = single + sum_lanes(&total)
        else:
            singles[q] = single
    centre[0] += gained


cdef hot _pairs_outward(
    const Passes* passes, const double* x, const Py_ssize_t* shells, Py_ssize_t n, bint has_pairs,
    double* out,
) noexcept nogil:
    cdef const Py_ssize_t* lengths = passes.counts + passes.n_moves
    cdef const lanes* kept = <const lanes*> passes.kept
    cdef const lanes* outward = <const lanes*> passes.outward
    cdef const double* singles = x + shells[1]
    cdef double* new_singles = out + shells[1]
    cdef lanes* held = <lanes*> passes.singles
    cdef const lanes* row
    cdef lanes* new_row
    cdef Py_ssize_t q, i, at = shells[2] if has_pairs else 0
    cdef double own_kept, own_outward, single, centre = x[shells[0]]
    for i in range(count_lanes(n)):
        held[i] = kept[i] * (<const lanes*> singles)[i] + outward[i] * centre
    for q in range(n):
        new_singles[q] = (<double*> held)[q]
        if has_pairs:
            own_kept, own_outward = (<const double*> kept)[q], (<const double*> outward)[q]
            row, new_row, single = <const lanes*> (x + at), <lanes*> (out + at), singles[q]
            for i in range(count_lanes(lengths[q])):
                new_row[i] = (
                    (kept[i] * row[i] + outward[i] * single) * own_kept + held[i] * own_outward
                )
            at += lengths[q]
