# Carry a message across a block of steps, along the axis of one semi-Markov source.
#
# A duration of 1 + NegBin(shape, success) is a count of phases: a state is entered with
# Binomial(shape - 1, 1 - success) phases to spare, each step uses one up with probability
# `success`, and the state ends when there is none to use. The phases used in a block are binomial,
# so a block of any length costs O(phases x shape) for each of a message's `width` columns.

from skhamming._kernels.common cimport hot, vector_add_scaled
from skhamming._kernels.hmm.lanes cimport N_LANES, fill_lanes, inlined, lanes
from skhamming._kernels.hsmm.likelihoods cimport MAX_STATES

cdef enum:
    LONGEST_BLOCK = 100  # also the largest shape, whose entry weights come from the same table

ctypedef struct Member:
    Py_ssize_t source, n_states, n_phases
    Py_ssize_t offset  # of its matrix among a cut's switch weights
    Py_ssize_t[MAX_STATES] shapes
    double[MAX_STATES] success
    const double* start
    const double* jumps
    double* used  # (steps, phase): the probability of using up that many of a state's phases
    double* entry
    Py_ssize_t* state_of


cdef inline void tabulate(Member* member, Py_ssize_t longest) noexcept nogil:
    """Fill in the member's tables, for blocks up to this length."""
    cdef Py_ssize_t state, count, steps, shape, first = 0, width = member.n_phases
    cdef double success
    cdef double* row
    for state in range(member.n_states):
        shape, success = member.shapes[state], member.success[state]
        for count in range(shape):
            member.used[first + count] = count == 0
        for steps in range(1, max(longest + 1, shape)):
            row = member.used + steps * width + first
            row[0] = (1 - success) * row[-width]
            for count in range(1, shape):
                row[count] = (1 - success) * row[count - width] + success * row[count - 1 - width]
        row = member.used + (shape - 1) * width + first
        for count in range(shape):
            member.entry[first + count] = row[shape - 1 - count]
            member.state_of[first + count] = state
        first += shape


cdef inline void scale(double* out, double factor, const double* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = factor * x[i]


# The way from one block's first step to the next one's, for the product of the members' phases.
ctypedef struct Crossing:
    const Member* members
    Py_ssize_t n_members, size, length
    const double* weights  # of each member's switches
    double boost  # a factor on the paths that switch at all
    bint together  # whether several members may


cdef inline inlined _cross(
    const Crossing* way, const Member* member, bint is_first,
    const double* still, const double* moved, double* still_out, double* moved_out,
) noexcept nogil:
    """Carry both messages along the member's axis, which goes from first to last.

    Nothing has `moved` before the first member. Up to three numbers past the end are read in vain.
    """
    cdef Py_ssize_t n = member.n_states, n_phases = member.n_phases, width = way.size // n_phases
    cdef Py_ssize_t column = 0, state, other, phase, first, stop, at, i
    cdef const double* used = member.used + way.length * n_phases
    cdef const double* weights = way.weights + member.offset
    cdef lanes[MAX_STATES] leaving
    cdef lanes flow, stayed, switched, zeros
    fill_lanes(<double*> &zeros, 0, N_LANES)
    while column < width:
        stop = 0
        for state in range(n):
            first, stop, stayed, switched = stop, stop + member.shapes[state], zeros, zeros
            for phase in range(first, stop):
                at = phase * width + column
                stayed += (<const lanes*> (still + at))[0] * used[phase - n_phases]
                if way.together and not is_first:
                    switched += (<const lanes*> (moved + at))[0] * used[phase - n_phases]
            leaving[state] = (stayed * way.boost + switched) * member.success[state]
        stop = 0
        for state in range(n):
            first, stop, flow = stop, stop + member.shapes[state], zeros
            for other in range(n):
                flow += leaving[other] * weights[other * n + state]
            for phase in range(first, stop):
                stayed, switched = zeros, flow * member.entry[phase]
                for other in range(phase, stop):
                    at = other * width + column
                    stayed += (<const lanes*> (still + at))[0] * used[first + other - phase]
                    if not is_first:
                        switched += (<const lanes*> (moved + at))[0] * used[first + other - phase]
                for i in range(N_LANES):
                    if column + i < width:
                        at = (column + i) * n_phases + phase
                        still_out[at] = (<double*> &stayed)[i]
                        moved_out[at] = (<double*> &switched)[i]
        column += N_LANES


cdef inline hot propagate(
    Crossing way, const double* previous, double* out, double* spare
) noexcept nogil:
    """Carry a message forward, one member's axis at a time. `spare` holds five messages.

    Paths on which no member has switched so far are kept apart from those on which one has.
    """
    cdef Py_ssize_t k, size = way.size
    cdef double* now = spare
    cdef double* then = spare + 2 * size
    _cross(&way, way.members, True, previous, NULL, now, now + size)
    for k in range(1, way.n_members):
        _cross(&way, way.members + k, False, now, now + size, then, then + size)
        now, then = then, now
    for k in range(size):
        out[k] = now[k] + now[size + k]


cdef inline hot incoming(Crossing way, Py_ssize_t index, double* out, double* spare) noexcept nogil:
    """Write the weight of reaching phases `index` from each in the block before.

    The products over the members grow in place, from the last member's axis to the first's.
    """
    cdef Py_ssize_t k, i, phase, target, state, other, first, n = 1
    cdef double* still = spare
    cdef double stays, jumps, either
    cdef const double* used
    cdef const Member* member
    still[0], out[0] = 1, 0
    for k in range(way.n_members - 1, -1, -1):
        member = way.members + k
        target, index = index % member.n_phases, index // member.n_phases
        state, used = member.state_of[target], member.used + way.length * member.n_phases
        first = target
        while first and member.state_of[first - 1] == state:
            first -= 1
        for phase in range(member.n_phases - 1, -1, -1):
            stays, jumps, other = 0, 0, member.state_of[phase]
            if other != state:
                jumps = (
                    used[phase - member.n_phases] * member.success[other] * member.entry[target]
                    * way.weights[member.offset + other * member.n_states + state]
                )
            elif phase >= target:
                stays = used[first + phase - target]
            either, jumps = stays + way.together * jumps, way.boost * jumps
            for i in range(n):
                out[phase * n + i] = either * out[i] + jumps * still[i]
            for i in range(n):
                still[phase * n + i] = stays * still[i]
        n *= member.n_phases
    vector_add_scaled(out, 1, still, n)
