"""The likelihood of a drifting background, which explains the readings step by step."""

import numpy as np

from libc.math cimport isnan, log
from libc.string cimport memcpy, memset

from skhamming._kernels.common cimport (
    poll,
    state_t,
    uniform,
    vector_add_scaled,
    vector_dot,
    vector_exp,
    vector_log,
    vector_sum,
)
from skhamming._kernels.generator cimport bitgen_t, random_standard_gamma, random_standard_normal
from skhamming._kernels.hsmm.likelihoods cimport (
    MAX_STATES,
    Evidence,
    Subset,
    Workspace,
    extend_sums,
    run_end,
)
from skhamming._kernels.hsmm.memo cimport Memo, recall
from skhamming._kernels.hsmm.step_terms cimport (
    COMPONENTS,
    TERMS,
    Mixture,
    Pull,
    Residual,
    add_misfit,
    add_misfits,
    component_densities,
)

cdef enum:
    FEATURES = 40  # more could overflow the product of their densities
    LEVEL_TRIES = 4  # Metropolis steps for each level in a sweep; any number is exact

N_COMPONENTS, MAX_FEATURES = COMPONENTS, FEATURES
MEMO_BYTES = 2**21  # holds most of the switches that are tried in a day


cdef class StepEvidence(Evidence):
    """Each step of the readings is the sources' steps plus a heavy-tailed one of the background.

    The meter shows a source's levels times its `factors`. The background's step is a mixture of
    Gaussians with these `variances`, whose `weights` have a row for each of the `contexts`, and a
    Dirichlet prior of `weight_prior` each. The last axis of `switches` (source, from, to, feature,
    2) holds a switch's mean, less the difference of the levels, and its variance. With probability
    `outlying` it has a further error of `outlying_spread` times that difference. The load in the
    first feature is compared with `rooms`, as `step_terms.Pull` says.

    Two further factors may be given by their logs: `state_logs` (source, step, state) for being
    in a state, and `switch_logs` (source, step) for any switch into that step.
    """

    cdef const double[:, ::1] steps, factors
    cdef const unsigned char[::1] contexts
    cdef const double[:, :, :, :, ::1] switches
    cdef const double[::1] rooms, scales
    cdef const float[:, :, ::1] state_logs
    cdef const float[:, ::1] switch_logs
    cdef double[:, ::1] weights
    cdef double outlying_variance, weight_prior
    cdef Mixture mixture
    cdef Pull pull
    cdef double[:, ::1] quiet  # each step's densities by component, if no source switches
    cdef double[::1] rest  # the rooms less the load of the sources outside the subset
    cdef unsigned char[::1] switched  # whether any of those switches
    cdef double* loads  # of the joint states, followed by twice as much room
    cdef double* densities
    cdef Residual* residuals
    cdef Workspace cases
    cdef Memo memo  # of `_switch_densities`, while no level changes
    cdef unsigned int[::1] places
    cdef double[::1] entries

    def __init__(
        self, states, levels, means, spreads, *, factors, steps, contexts, variances, weights,
        weight_prior, switches, outlying, outlying_spread, rooms, scales, low_scale, low_power,
        state_logs=None, switch_logs=None,
    ):
        super().__init__(states, levels, means, spreads, together=False)
        cdef Py_ssize_t i, t, n_cases = self.max_states * self.max_states + 1
        if len(variances) != COMPONENTS or weights.shape[1] != COMPONENTS:
            raise ValueError(f"The background's mixture must have {COMPONENTS} components.")
        if len(steps) != self.n_steps or self.n_features > FEATURES:
            raise ValueError("states must have shape (n_sources, n_steps), for few features.")
        if state_logs is not None and state_logs.shape != (*states.shape, self.max_states):
            raise ValueError("state_logs must have shape (n_sources, n_steps, most states).")
        if switch_logs is not None and switch_logs.shape != states.shape:
            raise ValueError("switch_logs must have shape (n_sources, n_steps).")
        self.factors, self.steps, self.contexts, self.switches = factors, steps, contexts, switches
        self.rooms, self.scales, self.pull = rooms, scales, Pull(low_scale, low_power)
        self.weights, self.weight_prior = weights, weight_prior
        self.state_logs, self.switch_logs = state_logs, switch_logs
        self.outlying_variance, self.mixture.n_features = outlying_spread**2, self.n_features
        for i in range(TERMS):
            self.mixture.variances[i] = variances[i % COMPONENTS]
            self.mixture.is_outlying[i] = i >= COMPONENTS
            self.mixture.shares[i] = outlying if i >= COMPONENTS else 1 - outlying
        self.rest, self.switched = np.empty(self.n_steps), np.zeros(self.n_steps, np.uint8)
        self.cases, self.quiet = Workspace(), np.empty((self.n_steps, COMPONENTS))
        self.densities = self.cases.reserve(n_cases * (2 * TERMS + 3 * self.n_features))
        self.residuals = <Residual*> (self.densities + n_cases * 2 * TERMS)
        self.places = np.zeros(min(8 * states.size, 2**15), np.uintc)
        self.entries = np.empty(1 if spreads.any() else MEMO_BYTES // 8)
        self.memo = Memo(&self.places[0], &self.entries[0], len(self.places), 1, len(self.entries))
        with nogil:
            for t in range(self.n_steps):
                self._set_residual(t, self.residuals)
                component_densities(&self.mixture, self.residuals, 1, self.densities)
                memcpy(&self.quiet[t, 0], self.densities, COMPONENTS * sizeof(double))
                poll(&self.work, 200 * self.n_features)

    cdef int select(self, const Subset* subset) except -1 nogil:
        Evidence.select(self, subset)
        cdef Py_ssize_t i, t, source, start, end, size = 1
        cdef double[MAX_STATES] shown
        cdef double* rest = &self.rest[0]
        cdef double load
        self.loads = self.tables.reserve(3 * self.n_joint)
        self.loads[0] = 0
        for i in range(self.subset.size):
            source = self.subset.sources[i]
            for t in range(self.subset.n_states[i]):
                shown[t] = self._shown(source, t, 0)
            extend_sums(self.loads, size, shown, self.subset.n_states[i], 1)
            size *= self.subset.n_states[i]
        memcpy(rest, &self.rooms[0], self.n_steps * sizeof(double))
        memset(&self.switched[0], 0, self.n_steps)
        for i in range(self.n_others):
            source, start = self.others[i], 0
            while start < self.n_steps:
                end = run_end(&self.states[source, 0], start, self.n_steps)
                load = self._shown(source, self.states[source, start], 0)
                for t in range(start, end):
                    rest[t] -= load
                self.switched[start], start = start > 0, end
            poll(&self.work, 2 * self.n_steps)
        return 0

    cdef void score_block(self, Py_ssize_t start, Py_ssize_t stop, double* out) noexcept nogil:
        cdef double* spare = self.loads + self.n_joint
        cdef double[MAX_STATES] logs
        cdef Py_ssize_t k, t, state, size = 1
        if self.state_logs is not None:
            spare[0] = 0
            for k in range(self.subset.size):
                for state in range(self.subset.n_states[k]):
                    logs[state] = 0
                    for t in range(start, stop):
                        logs[state] += self.state_logs[self.subset.sources[k], t, state]
                extend_sums(spare, size, logs, self.subset.n_states[k], 1)
                size *= self.subset.n_states[k]
            vector_add_scaled(out, 1, spare, size)
        add_misfits(
            self.pull, &self.rest[start], &self.scales[start], stop - start,
            self.loads, self.n_joint, out, spare,
        )

    cdef void score_switches(
        self, Py_ssize_t t, Py_ssize_t source, Py_ssize_t n_states, double* out
    ) noexcept nogil:
        cdef const double* densities = self._switch_densities(t, source, n_states, out)
        cdef const double* weights = &self.weights[self.contexts[t], 0]
        cdef double scale = 1 / vector_dot(weights, densities, COMPONENTS)
        cdef Py_ssize_t i
        if self.switch_logs is not None:
            scale *= vector_exp(self.switch_logs[source, t])
        for i in range(n_states * n_states):
            if out[i] > 0:
                densities += COMPONENTS
                out[i] *= vector_dot(weights, densities, COMPONENTS) * scale

    cdef double log_likelihood(self) except? -1 nogil:
        cdef Py_ssize_t source, t
        cdef const state_t* path
        cdef double total = 0
        self.select(NULL)
        add_misfit(self.pull, &self.rest[0], &self.scales[0], self.n_steps, 0, &total)
        for t in range(self.n_steps):
            total += vector_log(
                vector_dot(&self.weights[self.contexts[t], 0], self._densities_at(t), COMPONENTS)
            )
            poll(&self.work, 50)
        for source in range(self.n_sources):
            path = &self.states[source, 0]
            for t in range(self.n_steps if self.state_logs is not None else 0):
                total += self.state_logs[source, t, path[t]]
            for t in range(1, self.n_steps if self.switch_logs is not None else 0):
                if path[t] != path[t - 1]:
                    total += self.switch_logs[source, t]
        return total

    cdef int update(self, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t source, state, feature
        cdef Subset alone
        alone.size, alone.n_states[0] = 1, 1
        for source in range(self.n_sources):
            if vector_sum(&self.spreads[source, 0, 0], self.max_states * self.n_features) > 0:
                alone.sources[0] = source
                self.select(&alone)
                for state in range(self.max_states):
                    for feature in range(self.n_features):
                        if self.spreads[source, state, feature] > 0:
                            self._move_level(source, state, feature, rng)
        self.select(NULL)
        return self._draw_weights(rng)

    cdef inline double _shown(
        self, Py_ssize_t source, Py_ssize_t state, Py_ssize_t feature
    ) noexcept nogil:
        return self.levels[source, state, feature] * self.factors[source, feature]

    cdef void _set_residual(self, Py_ssize_t t, Residual* out) noexcept nogil:
        """Write step t less the switches of the sources outside the subset."""
        cdef Py_ssize_t i, source
        for i in range(self.n_features):
            out[i] = Residual(self.steps[t, i], 0, 0)
        for i in range(self.n_others if self.switched[t] else 0):
            source = self.others[i]
            if self.states[source, t - 1] != self.states[source, t]:
                self._add_switch(
                    source, self.states[source, t - 1], self.states[source, t], out, out
                )

    cdef inline void _add_switch(
        self, Py_ssize_t source, Py_ssize_t before, Py_ssize_t after,
        const Residual* residual, Residual* out,
    ) noexcept nogil:
        """Write the residual with one more switch taken into account."""
        cdef const double* switch = &self.switches[source, before, after, 0, 0]
        cdef Py_ssize_t i
        cdef double size
        for i in range(self.n_features):
            size = self._shown(source, after, i) - self._shown(source, before, i)
            out[i].size = residual[i].size - size - switch[2 * i]
            out[i].clean = residual[i].clean + switch[2 * i + 1]
            out[i].outlying = residual[i].outlying + size * size * self.outlying_variance

    cdef inline const double* _densities_at(self, Py_ssize_t t) noexcept nogil:
        """Return the densities by component of `_set_residual`'s result."""
        if not self.switched[t]:
            return &self.quiet[t, 0]
        self._set_residual(t, self.residuals)
        component_densities(&self.mixture, self.residuals, 1, self.densities)
        return self.densities

    cdef const double* _switch_densities(
        self, Py_ssize_t t, Py_ssize_t source, Py_ssize_t n_states, const double* jumps
    ) noexcept nogil:
        """Return the densities by component if the source stays, then for each possible jump."""
        cdef double[1 + 3 * FEATURES] key
        cdef Residual* others = <Residual*> &key[1]
        cdef Py_ssize_t before, after, case = 0, n_cases = 1, n = self.n_features
        cdef bint known
        for after in range(n_states * n_states):
            n_cases += jumps[after] > 0
        key[0] = n_cases * self.n_sources + source
        self._set_residual(t, others)
        cdef double* kept = recall(&self.memo, key, 1 + 3 * n, n_cases * COMPONENTS, &known)
        if known:
            return kept
        memcpy(self.residuals, others, n * sizeof(Residual))
        for before in range(n_states):
            for after in range(n_states):
                if jumps[before * n_states + after] > 0:
                    case += 1
                    self._add_switch(source, before, after, others, self.residuals + case * n)
        component_densities(&self.mixture, self.residuals, n_cases, self.densities)
        if kept != NULL:
            memcpy(kept, self.densities, n_cases * COMPONENTS * sizeof(double))
        return self.densities

    cdef int _draw_weights(self, bitgen_t* rng) except -1 nogil:
        """Draw each step's component, and then the weights."""
        cdef Py_ssize_t t, i, drawn, n_contexts = self.weights.shape[0]
        cdef double* counts = self.tables.reserve(n_contexts * COMPONENTS)
        cdef double[COMPONENTS] sums
        cdef const double* densities
        cdef double* weights
        cdef double total
        memset(counts, 0, n_contexts * COMPONENTS * sizeof(double))
        for t in range(self.n_steps):
            for i in range(self.n_features):
                if not isnan(self.steps[t, i]):
                    break
            else:
                continue
            densities, weights = self._densities_at(t), &self.weights[self.contexts[t], 0]
            total = drawn = 0
            for i in range(COMPONENTS):
                total += weights[i] * densities[i]
                sums[i] = total
            total *= uniform(rng)
            for i in range(COMPONENTS - 1):
                drawn += sums[i] <= total
            counts[self.contexts[t] * COMPONENTS + drawn] += 1
            poll(&self.work, 50)
        for t in range(n_contexts):
            weights = &self.weights[t, 0]
            for i in range(COMPONENTS):
                total = counts[t * COMPONENTS + i] + self.weight_prior
                weights[i] = random_standard_gamma(rng, total) + 1e-30
            total = vector_sum(weights, COMPONENTS)
            for i in range(COMPONENTS):
                weights[i] /= total
        return 0

    cdef int _move_level(
        self, Py_ssize_t source, Py_ssize_t state, Py_ssize_t feature, bitgen_t* rng
    ) except -1 nogil:
        """Make Metropolis steps on one level of the selected source.

        The prior is cut off at zero in the first feature, unless its mean is zero. Proposals come
        from the Gaussian, or from a walk of random scale.
        """
        cdef double* rooms = self.tables.reserve(3 * self.n_steps)
        cdef double* scales = rooms + self.n_steps
        cdef Py_ssize_t* edges = <Py_ssize_t*> (scales + self.n_steps)
        cdef const state_t* path = &self.states[source, 0]
        cdef double* level = &self.levels[source, state, feature]
        cdef double mean = self.means[source, state, feature], old = level[0]
        cdef double spread = self.spreads[source, state, feature], now = 0, then, log_ratio = 0
        cdef Py_ssize_t t, attempt, n_rooms = 0, n_edges = 0
        for t in range(self.n_steps):
            if path[t] == state and feature == 0:
                rooms[n_rooms], scales[n_rooms], n_rooms = self.rest[t], self.scales[t], n_rooms + 1
            if t and (path[t] == state) != (path[t - 1] == state):
                edges[n_edges], n_edges = t, n_edges + 1
        for attempt in range(LEVEL_TRIES + 1):  # the first only scores the present level
            if attempt:
                level[0] = _propose(old, mean, spread, rng, &log_ratio)
                if feature == 0 and level[0] * mean < 0:
                    continue
            then = self._log_switches(source, edges, n_edges)
            add_misfit(self.pull, rooms, scales, n_rooms, self._shown(source, state, 0), &then)
            if attempt == 0 or log(uniform(rng)) < then - now + log_ratio:
                old, now = level[0], then
        level[0] = old
        return poll(&self.work, 2 * self.n_steps + LEVEL_TRIES * (10 * n_rooms + 200 * n_edges))

    cdef double _log_switches(
        self, Py_ssize_t source, const Py_ssize_t* edges, Py_ssize_t n_edges
    ) noexcept nogil:
        """Return the log density of some steps at which the selected source switches."""
        cdef double total = 0
        cdef Py_ssize_t t
        for t in edges[:n_edges]:
            self._set_residual(t, self.residuals)
            self._add_switch(
                source, self.states[source, t - 1], self.states[source, t],
                self.residuals, self.residuals,
            )
            component_densities(&self.mixture, self.residuals, 1, self.densities)
            total += log(vector_dot(&self.weights[self.contexts[t], 0], self.densities, COMPONENTS))
        return total


cdef double _propose(
    double old, double mean, double spread, bitgen_t* rng, double* log_ratio
) noexcept nogil:
    """Return a new level, and write the log of its prior ratio over its proposal ratio."""
    cdef double new
    if uniform(rng) < 0.2:
        log_ratio[0] = 0
        return mean + spread * random_standard_normal(rng)
    new = old + spread * vector_exp(-5 * uniform(rng)) * random_standard_normal(rng)
    log_ratio[0] = (old - new) * (old + new - 2 * mean) / (2 * spread * spread)
    return new
