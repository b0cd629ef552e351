"""Whole sweeps of the default sampler, for a continuous and for a binary response.

A sweep is one or more rounds. Each draws a pool, takes Hamming ball steps within it, and then
draws g. `skhamming.regression._drop_one` says why that is exact.
"""

import numpy as np

from libc.math cimport M_SQRT1_2, erfc, fabs, log, sqrt
from libc.string cimport memset

from skhamming._kernels.ball cimport Ball
from skhamming._kernels.common cimport (
    draw_index,
    poll,
    uniform,
    uniform_index,
    vector_add_scaled,
)
from skhamming._kernels.generator cimport (
    bitgen_t, random_standard_exponential, random_standard_normal,
)
from skhamming._kernels.regression.chain cimport SubsetChain
from skhamming._kernels.regression.subset cimport long_dot
from skhamming._kernels.regression.subset_moves cimport BlockBall, take_drop_one_steps

cdef enum:
    N_BLOCKS = 16  # correlated blocks that a round updates, if it updates any
    N_ESTIMATES = 4  # that drop-one steps make for each feature


cdef class PoolChain(SubsetChain):
    """Drop-one balls, and balls over blocks of correlated features, in random pools.

    Set `sums` before a run: each sweep adds its visits to the first row, and below that the means
    of what its drop-one steps estimate. `tune` sets the rest.
    """

    cdef public double[:, ::1] sums
    cdef Ball ball
    cdef BlockBall tree
    cdef const Py_ssize_t[::1] radii
    cdef const double[::1] rates, pooled_log_odds, promise
    cdef Py_ssize_t n_rounds, n_steps
    cdef double block_chance
    cdef Py_ssize_t[::1] block
    cdef double[::1] closeness, estimates, buffer

    def __init__(self, model, Ball ball, radii):
        self.ball, self.radii = ball, np.array(radii, dtype=np.intp)
        self.block = np.empty(ball.n_variables + 1, dtype=np.intp)
        self.closeness = np.empty(ball.n_variables + 1)
        super().__init__(model)

    def tune(self, rates, pooled_log_odds, promise, n_rounds, n_steps, block_chance):
        """Set each feature's chance to be pooled, its prior odds once it is, and its weight as a
        block's anchor; the rounds of a sweep; and a round's steps and chance to update blocks.
        """
        self.rates, self.pooled_log_odds, self.promise = rates, pooled_log_odds, promise
        self.n_rounds, self.n_steps, self.block_chance = n_rounds, n_steps, block_chance

    cdef int widen(self, Py_ssize_t width) except -1:
        SubsetChain.widen(self, width)
        self.tree = BlockBall(self.subset, self.ball)
        self.estimates, self.buffer = np.empty((2, N_ESTIMATES * (width + 1)))
        return 0

    cdef int sweep(self) except -1 nogil:
        cdef Py_ssize_t _round
        for _round in range(self.n_rounds):
            self.draw_pool()
            self.move()
        return 0

    cdef void draw_pool(self) noexcept nogil:
        """Pool the chosen features, and each other one at its rate."""
        cdef Py_ssize_t i, feature, size = 0
        cdef bitgen_t* bits = self.bits
        for i in range(self.size):
            self.places[self.chosen[i]] = -1  # a mark, until `focus` gives it a place
        for feature in range(self.rates.shape[0]):
            self.pool[size] = feature
            size += (uniform(bits) < self.rates[feature]) | (self.places[feature] < 0)
        self.n_pooled = size

    cdef int move(self) except -1 nogil:
        """Update the subset and g within the pool."""
        cdef Py_ssize_t i, row, _block, width = self.n_pooled
        cdef double share = 1.0 / self.n_rounds, per_step = share / self.n_steps
        self.focus(&self.pooled_log_odds[0] if width else NULL)
        if width and uniform(self.bits) < self.block_chance:
            self.tree.radius = self.radii[uniform_index(self.bits, self.radii.shape[0])]
            for _block in range(N_BLOCKS if width > self.ball.n_variables else 1):
                self.draw_block()
                self.tree.update(self.subset, &self.block[0], self.bits, NULL, &self.work)
        if width:
            memset(&self.estimates[0], 0, N_ESTIMATES * width * sizeof(double))
            take_drop_one_steps(
                self.subset, self.n_steps, self.bits, &self.estimates[0], &self.buffer[0],
                &self.work,
            )
        for i in range(width):
            self.sums[0, self.pool[i]] += share
            for row in range(N_ESTIMATES):
                self.sums[1 + row, self.pool[i]] += per_step * self.estimates[row * width + i]
        self.read_chosen()
        self.subset.draw_scale(self.bits)
        return 0

    cdef void draw_block(self) noexcept nogil:
        """Take the features closest to a random one, favouring those that show promise."""
        cdef Py_ssize_t i, slot, width = self.n_pooled, size = self.ball.n_variables
        cdef double closeness, total = 0
        for i in range(width):
            self.buffer[i] = self.promise[self.pool[i]] + 1.0 / width
            total += self.buffer[i]
        cdef Py_ssize_t anchor = draw_index(self.bits, &self.buffer[0], width, total)
        cdef const double* products = self.subset.products(anchor)
        for slot in range(size):
            self.block[slot], self.closeness[slot] = -1, -1
        for i in range(width):  # an insertion sort, of which the last slot is for what drops out
            closeness, slot = fabs(products[self.subset.columns[i]]), size
            while slot and self.closeness[slot - 1] < closeness:
                self.block[slot] = self.block[slot - 1]
                self.closeness[slot] = self.closeness[slot - 1]
                slot -= 1
            self.block[slot], self.closeness[slot] = i, closeness
        self.work += width * size


cdef inline double _draw_positive(bitgen_t* bits, double mean) noexcept nogil:
    """Draw a unit normal given that it is positive; in the tail, as Robert (1995) does."""
    cdef double value, rate
    while mean > -0.2:
        value = mean + random_standard_normal(bits)
        if value > 0:
            return value
    rate = (sqrt(mean * mean + 4) - mean) / 2
    while True:
        value = random_standard_exponential(bits) / rate
        if not 2 * random_standard_exponential(bits) < (value - mean - rate) ** 2:
            return value


cdef class ProbitChain(PoolChain):
    """Each round first draws the latent response, and ends with a draw of the coefficients.

    `model` also has the labels' `signs`, and the `size_prior`. Where its design has no
    `unit_vectors`, its methods `correlate` and `combine` are called, which takes the GIL.
    """

    cdef const double[:, ::1] basis  # a vector in each row
    cdef const double[::1] signs, size_prior
    cdef double[::1] latent

    def __init__(self, model, ball, radii):
        super().__init__(model, ball, radii)
        self.basis = model.design.basis.T.copy()
        self.signs, self.size_prior = model.signs, model.size_prior
        self.latent = np.empty(len(model.signs))

    @property
    def coefficients(self):
        """Those of the chosen unit features, and those of the basis."""
        return np.array(self.scaled[:self.size]), np.array(self.on_basis)

    @coefficients.setter
    def coefficients(self, coefficients):
        scaled, on_basis = coefficients
        np.asarray(self.scaled)[:len(scaled)], np.asarray(self.on_basis)[:] = scaled, on_basis

    cdef int sweep(self) except -1 nogil:
        cdef Py_ssize_t _round, i
        cdef double norm, noise
        for _round in range(self.n_rounds):
            norm = self.draw_latent()
            self.draw_pool()
            self.correlate()
            self.move()
            noise = self.subset.draw_coefficients(self.bits, &self.scaled[0])
            for i in range(self.size):
                self.scaled[i] /= noise
            for i in range(self.on_basis.shape[0]):
                self.on_basis[i] /= norm * noise
                self.on_basis[i] += random_standard_normal(self.bits)
            poll(&self.work, self.signs.shape[0] * (100 + self.n_pooled))
        return 0

    cdef int predict(self) except -1 nogil:
        """Write the linear predictor to `latent`."""
        cdef Py_ssize_t i, n = self.signs.shape[0]
        cdef double* out = &self.latent[0]
        memset(out, 0, n * sizeof(double))
        if self.has_vectors:
            for i in range(self.size):
                vector_add_scaled(out, self.scaled[i], &self.vectors[self.chosen[i], 0], n)
        else:
            with gil:
                self.latent = self.design.combine(self.state[0], self.coefficients[0])
        for i in range(self.basis.shape[0]):
            vector_add_scaled(&self.latent[0], self.on_basis[i], &self.basis[i, 0], n)
        return 0

    cdef double draw_latent(self) except -1 nogil:
        """Draw the latent response. Keep its loadings, and the rest at unit norm; return that."""
        cdef Py_ssize_t i, n = self.signs.shape[0]
        cdef double norm
        self.predict()
        cdef double* latent = &self.latent[0]
        for i in range(n):
            latent[i] = self.signs[i] * _draw_positive(self.bits, self.signs[i] * latent[i])
        for i in range(self.basis.shape[0]):
            self.on_basis[i] = long_dot(latent, &self.basis[i, 0], n)
            vector_add_scaled(latent, -self.on_basis[i], &self.basis[i, 0], n)
        norm = sqrt(long_dot(latent, latent, n))
        for i in range(n):
            latent[i] /= norm
        return norm

    cdef int correlate(self) except -1 nogil:
        """Find the pooled features' products with the latent response."""
        cdef Py_ssize_t i, feature, n = self.signs.shape[0]
        if not self.has_vectors:
            with gil:
                pool = np.array(self.pool[:self.n_pooled])
                np.put(self.correlations.base, pool, self.design.correlate(pool, self.latent.base))
            return 0
        for i in range(self.n_pooled):
            feature = self.pool[i]
            self.correlations[feature] = long_dot(&self.vectors[feature, 0], &self.latent[0], n)
        return 0

    cdef int record(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double chance = 1, log_joint = self.size_prior[self.size]
        for i in range(self.size):
            log_joint += self.log_odds[self.chosen[i]]
        self.predict()
        for i in range(self.signs.shape[0]):
            chance *= max(erfc(-M_SQRT1_2 * self.signs[i] * self.latent[i]) / 2, 1e-250)
            if chance < 1e-50:
                log_joint, chance = log_joint + log(chance), 1
        return self.store(1, log_joint + log(chance))
