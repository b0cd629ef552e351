"""Chains over subsets, many sweeps to a call: their state, their draws, and enumeration's.

A sweep rebuilds its subset from the list of chosen features. So rounding errors do not pile up,
and the draws do not depend on how the sweeps are cut into calls.
"""

import numpy as np

from libc.math cimport NAN

from skhamming._kernels.common cimport (
    bit_generator,
    poll,
    uniform,
    vector_add_scaled,
    vector_dot,
)
from skhamming._kernels.generator cimport random_standard_normal

cdef enum:  # the columns of a run's scalars
    INTERCEPT, SIZE, SCALE, NOISE, LOG_JOINT, N_SCALARS


cdef class SubsetChain:
    """A chain whose sweeps leave the subset as it is, so that it only draws the coefficients.

    `model` has a `design`, `scales` and `log_odds`. Products between features come from the
    design's `stored_gram`, or its `unit_vectors`, or else its `gram` method, which takes the GIL.
    """

    def __init__(self, model):
        self.design = design = model.design
        self.has_gram, self.log_odds = design.stored_gram is not None, model.log_odds
        self.has_vectors, self.vectors = design.unit_vectors is not None, design.unit_vectors
        self.columns, self.covariates, self.norms = design.columns, design.covariates, design.norms
        self.loadings = np.ascontiguousarray(design.loadings)
        self.from_basis = np.ascontiguousarray(design.from_basis)
        self.y_loadings, self.y_norm = design.y_loadings, design.y_norm
        self.chosen, self.pool, self.places = np.zeros((3, len(design) + 1), dtype=np.intp)
        self.correlations = np.append(design.correlations, 0.0)
        self.scaled = np.zeros(len(design) + 1)
        self.on_basis, self.spare = np.zeros((2, len(design.y_loadings)))
        self.subset = model.subset(design.columns[:0], design.columns[:0])
        self.widen(1)

    @property
    def state(self):
        """The chosen features, and the scale."""
        return np.array(self.chosen[:self.size]), self.subset.scale

    @state.setter
    def state(self, state):
        self.size = len(state[0])
        np.asarray(self.chosen)[:self.size] = state[0]
        self.subset.rescale(state[1])

    def run(self, const unsigned char[::1] kept, rng, bint sweeps=True):
        """Make a sweep for each entry, unless `sweeps` is false, and draw where it is set.

        Returns each draw's intercept, size, scale, noise level and log joint, in columns; and the
        columns of X and the coefficients of all draws, end to end, with the covariates first.
        """
        cdef Py_ssize_t i
        self.bits, self.n_draws, self.n_entries = bit_generator(rng), 0, 0
        self.scalars = np.empty((np.count_nonzero(kept), N_SCALARS))
        room = self.scalars.shape[0] * (self.covariates.shape[0] + self.size + 1)
        self.indices, self.values = np.empty(room, dtype=np.intp), np.empty(room)
        with nogil:
            for i in range(kept.shape[0]):
                if sweeps:
                    self.sweep()
                else:
                    self.focus_on_chosen()
                if kept[i]:
                    self.record()
                poll(&self.work, 1000 + self.norms.shape[0])
        entries = self.indices[:self.n_entries], self.values[:self.n_entries]
        return np.asarray(self.scalars), *map(np.array, entries)

    cdef int widen(self, Py_ssize_t width) except -1:
        """Make room for pools of this many features."""
        self.subset = self.subset.workspace(width, width)
        if self.has_vectors and not self.has_gram:
            self.subset.set_gram(np.empty((width, width)))
            self.subset.gram.vectors, self.subset.gram.members = &self.vectors[0, 0], &self.pool[0]
            self.subset.gram.n_samples = self.vectors.shape[1]
        return 0

    cdef int focus(self, const double* log_odds) except -1 nogil:
        """Make the subset that of the chosen features among the pool's, with these prior odds."""
        cdef Py_ssize_t i, feature
        if self.n_pooled > self.subset.factor.shape[1]:
            with gil:
                self.widen(self.n_pooled + self.n_pooled // 4)
        if self.subset.gram.vectors != NULL:
            self.subset.gram.n_members = self.n_pooled
            for i in range(self.n_pooled):
                self.subset.gram.entries[i * self.subset.gram.stride] = NAN
            self.work += 20 * self.n_pooled * self.vectors.shape[1]
        elif not self.has_gram:
            with gil:
                self.subset.set_gram(self.design.gram(np.array(self.pool[:self.n_pooled])))
        self.subset.empty(self.n_pooled)
        for i in range(self.n_pooled):
            feature = self.pool[i]
            self.places[feature] = i
            self.subset.rows[i] = self.subset.columns[i] = feature if self.has_gram else i
            self.subset.covariances[i] = self.correlations[feature]
            self.subset.log_odds[i] = log_odds[feature]
        for i in range(self.size):
            if self.subset.can_add(self.places[self.chosen[i]]):
                self.subset.push(self.places[self.chosen[i]], 0)
            poll(&self.work, i * self.n_pooled)
        return 0

    cdef int focus_on_chosen(self) except -1 nogil:
        cdef Py_ssize_t i
        self.n_pooled = self.size
        for i in range(self.size):
            self.pool[i] = self.chosen[i]
        self.focus(&self.log_odds[0] if self.size else NULL)
        self.read_chosen()
        return 0

    cdef void read_chosen(self) noexcept nogil:
        cdef Py_ssize_t i
        self.size = self.subset.size
        for i in range(self.size):
            self.chosen[i] = self.pool[self.subset.order[i]]

    cdef int sweep(self) except -1 nogil:
        return self.focus_on_chosen()

    cdef int record(self) except -1 nogil:
        """Draw the noise level and the coefficients, given the subset, and store them."""
        cdef double noise = self.y_norm * self.subset.draw_coefficients(self.bits, &self.scaled[0])
        cdef double log_joint = self.subset.score() - self.subset.total_log_odds
        cdef Py_ssize_t i
        for i in range(self.size):
            self.scaled[i] *= self.y_norm
            log_joint += self.log_odds[self.chosen[i]]
        for i in range(self.on_basis.shape[0]):
            self.on_basis[i] = self.y_loadings[i] + noise * random_standard_normal(self.bits)
        return self.store(noise, log_joint)

    cdef int store(self, double noise, double log_joint) except -1 nogil:
        """Turn the coefficients of the unit features and of the basis into those of X."""
        cdef Py_ssize_t i, feature, n_fixed = self.on_basis.shape[0]
        cdef Py_ssize_t first = self.n_entries, after_covariates = first + self.covariates.shape[0]
        cdef double* scalars = &self.scalars[self.n_draws, 0]
        cdef double* fixed = &self.spare[0]
        self.n_draws, self.n_entries = self.n_draws + 1, after_covariates + self.size
        if self.n_entries > self.values.shape[0]:
            with gil:
                self.indices = np.resize(self.indices, 2 * self.n_entries)
                self.values = np.resize(self.values, 2 * self.n_entries)
        for i in range(n_fixed):
            fixed[i] = self.on_basis[i]
        for i in range(self.size):
            feature = self.chosen[i]
            self.indices[after_covariates + i] = self.columns[feature]
            self.values[after_covariates + i] = self.scaled[i] / self.norms[feature]
            vector_add_scaled(
                fixed, -self.values[after_covariates + i], &self.loadings[feature, 0], n_fixed
            )
        for i in range(self.covariates.shape[0]):
            self.indices[first + i] = self.covariates[i]
            self.values[first + i] = vector_dot(&self.from_basis[1 + i, 0], fixed, n_fixed)
        scalars[INTERCEPT] = vector_dot(&self.from_basis[0, 0], fixed, n_fixed)
        scalars[SIZE], scalars[SCALE] = self.size, self.subset.scale
        scalars[NOISE], scalars[LOG_JOINT] = noise, log_joint
        return 0


cdef class EnumeratedChain(SubsetChain):
    """Independent draws, given the cumulative weights of the subsets: bit j is feature j."""

    cdef const double[::1] cumulative

    def __init__(self, model, cumulative):
        super().__init__(model)
        self.cumulative = cumulative

    cdef int sweep(self) except -1 nogil:
        cdef Py_ssize_t feature, code = 0
        cdef double level = uniform(self.bits) * self.cumulative[self.cumulative.shape[0] - 1]
        self.size = 0
        for feature in range(self.norms.shape[0] - 1, -1, -1):
            if self.cumulative[code + (1 << feature) - 1] <= level:
                code += 1 << feature
                self.chosen[self.size] = feature
                self.size += 1
        self.focus_on_chosen()
        self.subset.draw_scale(self.bits)
        return 0
