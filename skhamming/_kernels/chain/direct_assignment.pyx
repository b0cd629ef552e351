"""Direct assignment: redraw one label at a time, with the transition rows summed out."""

import numpy as np

from libc.math cimport INFINITY, pow

from skhamming._kernels.common cimport (
    bit_generator,
    draw_index,
    exp_from_max,
    poll,
    state_t,
    uniform,
    vector_sum,
)
from skhamming._kernels.generator cimport bitgen_t


cdef struct Site:
    Py_ssize_t left, right  # the neighbours' states: n_states at the start, and -1 at the end
    Py_ssize_t length, left_length, right_length  # of the block, and of the runs beside it
    bint right_censored


cdef class Franchise:
    """The transition counts and state weights of a path under an infinite HDP.

    The states are slots, whose emissions and durations are instantiated. A slot out of use
    holds a draw from their prior, and a new state takes one of those at random, which leaves
    the prior over partitions as it is. At most `max_states` are used, and there must be more
    slots than that. `counts` and `weights` are updated in place; unused slots share the weight
    that is left. With tables of log P(D = d) and log P(D >= d), the model is semi-Markov.
    """

    cdef double[:, ::1] counts
    cdef double[::1] weights, totals, others, logs, factors
    cdef Py_ssize_t[::1] sizes
    cdef const double[:, ::1] log_pmf, log_survival
    cdef double concentration, top_concentration, stickiness, rest
    cdef Py_ssize_t n, n_used, max_states
    cdef bint semi_markov

    def __init__(
        self,
        double[:, ::1] counts,
        double[::1] weights,
        double concentration,
        double top_concentration,
        double stickiness,
        Py_ssize_t max_states,
        const double[:, ::1] log_pmf=None,
        const double[:, ::1] log_survival=None,
    ):
        self.counts, self.weights, self.n = counts, weights, weights.shape[0]
        self.concentration, self.top_concentration = concentration, top_concentration
        self.stickiness, self.max_states = stickiness, max_states
        self.log_pmf, self.log_survival = log_pmf, log_survival
        self.semi_markov = log_pmf is not None
        self.totals = np.sum(counts, axis=1)
        self.others, self.logs, self.factors = np.ones((3, self.n + 1))

    def sweep(
        self,
        const double[:, ::1] log_likelihood,
        const Py_ssize_t[::1] edges,
        const Py_ssize_t[::1] bounds,
        state_t[::1] path,
        rng,
    ):
        """Redraw each block's label in `path` from its exact conditional, in O(n_states).

        `edges` are the blocks' first steps, and `bounds` the sequences' first blocks; each
        list ends with the total. The transitions that touch a block are removed, and each
        candidate then adds its own once, so that none is counted twice.
        """
        cdef bitgen_t* generator = bit_generator(rng)
        cdef Py_ssize_t sequence, block, stop, run_stop, k, work = 0
        cdef Site site
        sizes = np.bincount(path, minlength=self.n)
        self.sizes, self.n_used = sizes, np.count_nonzero(sizes)
        self.rest = np.asarray(self.weights)[sizes == 0].sum()
        with nogil:
            self.sum_others()
            for sequence in range(bounds.shape[0] - 1):
                stop, run_stop = bounds[sequence + 1], 0
                site.left, site.left_length = self.n, 0
                for block in range(bounds[sequence], stop):
                    site.right = path[block + 1] if block + 1 < stop else -1
                    run_stop = max(run_stop, block + 1)
                    while run_stop < stop and path[run_stop] == site.right:
                        run_stop += 1
                    site.length = edges[block + 1] - edges[block]
                    site.right_length = edges[run_stop] - edges[block + 1]
                    site.right_censored = run_stop == stop
                    k = self.redraw(&site, path[block], &log_likelihood[block, 0], generator)
                    path[block] = k
                    site.left_length = site.length + (site.left_length if k == site.left else 0)
                    site.left = k
                    poll(&work, 50 * self.n)
            for k in range(self.n):
                if not self.sizes[k]:
                    self.weights[k] = self.rest / (self.n - self.n_used)

    cdef Py_ssize_t redraw(
        self, const Site* site, Py_ssize_t state, const double* log_likelihood, bitgen_t* rng
    ) noexcept nogil:
        # A new state's weight is drawn before it is scored, since its exit depends on it.
        cdef double new_weight, remainder, total
        cdef Py_ssize_t k
        self.count(site, state, -1)
        if self.sizes[state]:
            remainder = self.rest * pow(uniform(rng), 1 / self.top_concentration)
            new_weight = self.rest - remainder
        else:
            remainder, new_weight = self.rest, self.weights[state]
            self.rest += new_weight
            self.n_used -= 1
        self.others[self.n] = remainder
        for k in range(self.n):
            if self.sizes[k]:
                self.others[self.n] += self.weights[k]
        for k in range(self.n):
            self.factors[k], self.logs[k] = self.weigh_transitions(site, k), -INFINITY
            if self.factors[k] > 0:
                self.logs[k] = log_likelihood[k] + self.weigh_durations(site, k)
        exp_from_max(&self.logs[0], &self.logs[0], self.n)
        for k in range(self.n):
            self.factors[k] *= self.logs[k]
        total = vector_sum(&self.factors[0], self.n)
        if total > 0:
            state = draw_index(rng, &self.factors[0], self.n, total)
        self.count(site, state, 1)
        if self.sizes[state] == 1:
            self.weights[state], self.rest = new_weight, remainder
            self.n_used += 1
            self.sum_others()
        return state

    cdef void count(self, const Site* site, Py_ssize_t state, int change) noexcept nogil:
        self.sizes[state] += change
        if not (self.semi_markov and state == site.left):
            self.counts[site.left, state] += change
            self.totals[site.left] += change
        if site.right >= 0 and not (self.semi_markov and state == site.right):
            self.counts[state, site.right] += change
            self.totals[state] += change

    cdef void sum_others(self) noexcept nogil:
        """Set each state's 1 - weight; by addition where subtraction would lose digits."""
        cdef Py_ssize_t k, j
        for k in range(self.n):
            self.others[k] = 1 - self.weights[k]
            if self.weights[k] > 0.5:
                self.others[k] = self.rest
                for j in range(self.n):
                    if j != k and self.sizes[j]:
                        self.others[k] += self.weights[j]

    cdef double row_mass(self, Py_ssize_t state) noexcept nogil:
        """Return a row's prior mass and counts. The last of `others` is a new state's."""
        if state == self.n:
            return self.concentration + self.totals[state]
        if not self.semi_markov:
            return self.concentration + self.stickiness + self.totals[state]
        cdef double share = self.others[state if self.sizes[state] else self.n]
        return self.concentration * share + self.totals[state]

    cdef double weigh_transitions(self, const Site* site, Py_ssize_t k) noexcept nogil:
        cdef double weight = self.weights[k], chance = 1, mass
        cdef bint stays = k == site.left
        if not self.sizes[k]:
            if self.n_used >= self.max_states:
                return 0
            weight = self.rest / (self.n - self.n_used)
        if not (self.semi_markov and stays):
            mass = self.concentration * weight + stays * self.stickiness
            chance = (mass + self.counts[site.left, k]) / self.row_mass(site.left)
        if site.right >= 0 and not (self.semi_markov and k == site.right):
            mass = self.concentration * self.weights[site.right] + self.counts[k, site.right]
            if k == site.right:
                mass += self.stickiness + stays
            chance *= mass / (self.row_mass(k) + (stays and not self.semi_markov))
        return chance

    cdef double weigh_durations(self, const Site* site, Py_ssize_t k) noexcept nogil:
        """Return the log probability of the one to three segments around the block."""
        if not self.semi_markov:
            return 0
        cdef double total = 0
        cdef Py_ssize_t length = site.length
        if k == site.left:
            length += site.left_length
        elif site.left < self.n:
            total += self.log_lasting(site.left, site.left_length, False)
        if k == site.right or site.right < 0:
            return total + self.log_lasting(k, length + site.right_length, site.right_censored)
        total += self.log_lasting(site.right, site.right_length, site.right_censored)
        return total + self.log_lasting(k, length, False)

    cdef double log_lasting(self, Py_ssize_t k, Py_ssize_t length, bint censored) noexcept nogil:
        if length > self.log_pmf.shape[1]:
            return -INFINITY
        return self.log_survival[k, length - 1] if censored else self.log_pmf[k, length - 1]
