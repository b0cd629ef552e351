"""What every Hamming ball sampler shares: a ball's size, its members, and drawing its centre.

A step from x draws a centre u within `radius` of x, with weight exp(-distance_penalty * d(u, x)),
then a new x within `radius` of u, with weight p(x) exp(-distance_penalty * d(u, x)). Every ball
has the same total weight, so both draws are Gibbs steps on a joint whose marginal is p(x).
"""

import itertools

import numpy as np

from skhamming._kernels.common cimport (
    bit_generator,
    draw_index,
    poll,
    uniform,
    uniform_index,
)

from skhamming._kernels.common import STATE_DTYPE

MAX_STATES = int(np.iinfo(STATE_DTYPE).max)
MAX_BALL_ENTRIES = 2**27  # members x variables


def shell_sizes(n_states, radius):
    """Count the states at each distance from a centre, up to `radius` or the greatest possible.

    These are the elementary symmetric polynomials of `n_states - 1`, as Python integers, which
    cannot overflow. The cost is O(variables x radius).
    """
    sizes = [1] + [0] * min(radius, len(n_states))
    for count in n_states:
        for distance in range(len(sizes) - 1, 0, -1):
            sizes[distance] += sizes[distance - 1] * (int(count) - 1)
    return sizes


def ball_size(n_states, radius):
    """Count the states within `radius` of a centre, where variable k has `n_states[k]` states."""
    return sum(shell_sizes(n_states, radius))


def ball_offsets(n_states, radius):
    """List a ball as offsets, one row per member: `(centre + offset) % n_states`.

    Rows are ordered by distance, so the first is the centre and a smaller ball is a prefix.
    """
    n_variables = len(n_states)
    sizes = shell_sizes(n_states, radius)
    if sum(sizes) * n_variables > MAX_BALL_ENTRIES:
        raise ValueError(
            f"A Hamming ball of radius {radius} over {n_variables} variables is too large to "
            f"list: the limit is {MAX_BALL_ENTRIES // n_variables:,} states. Lower the radius, "
            "or use fewer variables at a time."
        )
    offsets = np.zeros((sum(sizes), n_variables), dtype=STATE_DTYPE)
    changes = [range(1, count) for count in n_states]
    movable = [k for k in range(n_variables) if changes[k]]
    cdef state_t[:, ::1] out = offsets
    cdef Py_ssize_t row = 1, position
    for distance in range(1, len(sizes)):
        for positions in itertools.combinations(movable, distance):
            for values in itertools.product(*[changes[k] for k in positions]):
                for position, value in zip(positions, values):
                    out[row, position] = value
                row += 1
    return offsets


cdef class Ball:
    """Draws the centres of balls over variables with `n_states[k]` states each.

    It never changes, so threads may share it. A draw costs O(variables), and is exact: the
    distance is drawn by its shell's total weight, then each changed position by the number of
    states that it leaves possible, then a different value at that position.
    """

    def __init__(self, n_states, radius, double distance_penalty=0.0):
        counts = np.array(n_states, dtype=np.intp)
        if counts.ndim != 1 or not np.all((counts >= 1) & (counts <= MAX_STATES)):
            raise ValueError(f"n_states must hold one count from 1 to {MAX_STATES} per variable.")
        if radius < 0:
            raise ValueError(f"radius must not be negative, got {radius}.")
        self._n_states = counts
        self.n_variables = len(counts)
        self.radius = min(radius, self.n_variables)
        self.distance_penalty = distance_penalty
        n_ways = np.zeros((self.radius + 1, self.n_variables + 1))
        n_ways[0] = 1
        with np.errstate(over="ignore", invalid="ignore"):
            for distance in range(1, self.radius + 1):
                starting_at = (counts - 1) * n_ways[distance - 1, 1:]
                n_ways[distance, :-1] = np.cumsum(starting_at[::-1])[::-1]
            weights = n_ways[:, 0] * np.exp(-distance_penalty * np.arange(self.radius + 1))
            if not np.isfinite(weights.sum()):
                raise ValueError(f"A Hamming ball of radius {radius} is too large. Lower it.")
        self._n_ways = n_ways
        self._shell_weights = weights
        self._ball_weights = np.cumsum(weights)

    def __reduce__(self):
        return Ball, (np.asarray(self._n_states), self.radius, self.distance_penalty)

    cdef Py_ssize_t move_to_centre(
        self, bitgen_t* rng, state_t* state, Py_ssize_t radius
    ) noexcept nogil:
        cdef Py_ssize_t distance, left, count, k = 0
        cdef double rank
        radius = min(radius, self.radius)
        distance = draw_index(
            rng, &self._shell_weights[0], radius + 1, self._ball_weights[radius]
        )
        for left in range(distance, 0, -1):
            rank = uniform(rng) * self._n_ways[left, k]
            while self._n_ways[left, k + 1] > rank:
                k += 1
            count = self._n_states[k]
            if count == 2:
                state[k] ^= 1
            else:
                state[k] = <state_t> ((state[k] + 1 + uniform_index(rng, count - 1)) % count)
            k += 1
        return distance

    def draw_centres(self, const state_t[:, :] states, rng, radius=None):
        """Draw a centre for each row of `states`, within `radius` (by default, the ball's)."""
        cdef Py_ssize_t row, work = 0, reach = self.radius if radius is None else radius
        if states.shape[1] != self.n_variables or reach < 0:
            raise ValueError(f"Expected {self.n_variables} columns and a radius of at least 0.")
        centres = np.array(states, order="C")
        cdef state_t[:, ::1] out = centres
        cdef bitgen_t* bits = bit_generator(rng)
        if self.n_variables:
            with nogil:
                for row in range(out.shape[0]):
                    self.move_to_centre(bits, &out[row, 0], reach)
                    poll(&work, 20 + self.n_variables)
        return centres
