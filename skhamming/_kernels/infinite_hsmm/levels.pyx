"""Proposals of new levels, and the random walk of those that exist."""

from libc.math cimport INFINITY, M_PI, exp, log, sqrt

from skhamming._kernels.common cimport (
    draw_index,
    exp_from_max,
    hot,
    log_add,
    poll,
    uniform,
    uniform_index,
    vector_dot,
    vector_log,
)
from skhamming._kernels.generator cimport random_standard_normal
from skhamming._kernels.infinite_hsmm.block_model cimport Blocks, Residual, allocate, score
from skhamming._kernels.infinite_hsmm.target cimport LevelPrior, Source, Target

cdef double PRIOR_SHARE = 0.1  # of the proposed levels; it lets any source die


cdef int allocate_guess(list owners, const Blocks* blocks, Guess* guess) except -1:
    guess.room = 2 * blocks.n
    guess.weights = <double*> allocate(owners, 2 * (1 + blocks.width) * guess.room * sizeof(double))
    guess.logs = guess.weights + guess.room
    guess.centres = guess.logs + guess.room
    guess.variances = guess.centres + blocks.width * guess.room
    return 0


cdef void guess_levels(
    Target target, const Residual* residual, const Source* source, Guess* guess
) noexcept nogil:
    """List the levels that would account for each notable step, from before it or from after.

    They are for a further state of `source`, or for a new source if that is NULL. The residual
    must be that without the new level, so that a birth and a death agree.
    """
    cdef const Blocks* blocks = target.blocks
    cdef Py_ssize_t block, feature, cell, side, at, width = blocks.width
    cdef double step, variance, surprise, centre, total
    guess.n, guess.total = 0, 0
    for block in range(1, blocks.n):
        surprise = 0
        for cell in range(block * width, (block + 1) * width):
            step = residual.rest[cell] - residual.rest[cell - width]
            variance = blocks.variance[cell] + blocks.variance[cell - width]
            # A step with a feature missing says nothing of the level there.
            surprise += step * step / variance if variance < INFINITY else -INFINITY
        if not surprise > 1:
            continue
        surprise /= surprise + 9
        for side in range(2):
            total = 0
            for feature in range(width):
                cell, at = block * width + feature, feature * guess.room + guess.n
                centre = (1 - 2 * side) * (residual.rest[cell] - residual.rest[cell - width])
                if source != NULL:
                    centre += source.levels[source.path[block - side] * width + feature]
                variance = blocks.variance[cell] + blocks.variance[cell - width]
                guess.centres[at] = centre
                guess.variances[at] = 0.25 * variance + 1e-4 * centre * centre
                total += centre
            if total > 0 or not target.level_prior.positive:
                guess.weights[guess.n] = surprise * surprise
                guess.total += surprise * surprise
                guess.n += 1


cdef void draw_level(Target target, const Guess* guess, double* level) noexcept nogil:
    """Draw one state's levels from a mixture of the guess and the prior."""
    cdef LevelPrior prior = target.level_prior
    cdef Py_ssize_t feature, at = -1
    cdef double noise
    if guess.n and uniform(target.rng) >= PRIOR_SHARE:
        at = draw_index(target.rng, guess.weights, guess.n, guess.total)
    for feature in range(target.blocks.width):
        noise = random_standard_normal(target.rng)
        if at >= 0:
            level[feature] = guess.centres[at] + sqrt(guess.variances[at]) * noise
            at += guess.room
        elif prior.positive:
            level[feature] = exp(prior.centre + prior.spread * noise)
        else:
            level[feature] = prior.centre + prior.spread * noise


cdef hot _mix(Guess* guess, const double* level, Py_ssize_t width, double* out) noexcept nogil:
    cdef Py_ssize_t i, feature, n = guess.n
    cdef double error, variance
    cdef double* logs = guess.logs
    for i in range(n):
        logs[i] = 0
    for feature in range(width):
        for i in range(n):
            error = level[feature] - guess.centres[feature * guess.room + i]
            variance = guess.variances[feature * guess.room + i]
            logs[i] -= 0.5 * (error * error / variance + vector_log(2 * M_PI * variance))
    cdef double top = exp_from_max(logs, logs, n)
    out[0] = top + log(vector_dot(logs, guess.weights, n) / guess.total)


cdef double log_guess_density(Target target, Guess* guess, const double* level) noexcept nogil:
    """Return the log density of `draw_level`."""
    cdef double informed, log_prior = target.log_level_density(level)
    if not guess.n:
        return log_prior
    _mix(guess, level, target.blocks.width, &informed)
    return log_add(log(PRIOR_SHARE) + log_prior, log(1 - PRIOR_SHARE) + informed)


cdef int walk_levels(Target target, Py_ssize_t* touched, Py_ssize_t* work) except -1 nogil:
    """Update levels by random-walk Metropolis: as many as there are, picked at random.

    The walk is symmetric on the prior's scale, with a random width that ignores the state, so the
    ratio is the posterior's. The cost is O(levels x blocks). `touched` has room for every block.
    The residual's scores are left stale, so `Target.refresh` must follow.
    """
    cdef const Blocks* blocks = target.blocks
    cdef LevelPrior prior = target.level_prior
    cdef Py_ssize_t _, k, block, state, attempt, n_touched, n_levels = 0
    cdef double current, proposed, old, new, was, log_ratio
    cdef double* level
    cdef Source* source
    for k in range(target.n_sources):
        n_levels += target.sources[k].n_states - 1
    for _ in range(n_levels):
        source = &target.sources[uniform_index(target.rng, target.n_sources)]
        state = 1 + uniform_index(target.rng, source.n_states - 1)
        level, n_touched = source.levels + state * blocks.width, 0
        for block in range(blocks.n):
            touched[n_touched] = block
            n_touched += (source.path[block] == state) | (source.path[max(block - 1, 0)] == state)
        current = score(blocks, &target.residual, touched, n_touched)
        for attempt in range(2 * blocks.width):
            k = attempt // 2
            was = level[k]
            old = log(was) if prior.positive else was
            new = old + random_standard_normal(target.rng) * exp(-5 * uniform(target.rng))
            log_ratio = (old - new) * (old + new - 2 * prior.centre) / (2 * prior.spread**2)
            new = exp(new) if prior.positive else new
            _set_level(target, source, state, k, new, touched, n_touched)
            proposed = score(blocks, &target.residual, touched, n_touched)
            if target.allows(level) and log(uniform(target.rng)) < log_ratio + proposed - current:
                current = proposed
            else:
                _set_level(target, source, state, k, was, touched, n_touched)
            poll(work, blocks.n + 20 * n_touched * blocks.width)
    return 0


cdef void _set_level(
    Target target, Source* source, Py_ssize_t state, Py_ssize_t feature, double level,
    const Py_ssize_t* touched, Py_ssize_t n_touched,
) noexcept nogil:
    """Change one level, and the residual in the blocks that have it or follow one that does."""
    cdef Py_ssize_t index, block, now, before, width = target.blocks.width
    cdef double* levels = source.levels + feature
    cdef double step, change, shift = level - levels[state * width]
    for index in range(n_touched):
        block = touched[index]
        now, before = source.path[block], source.path[max(block - 1, 0)]
        step = levels[now * width] - levels[before * width]
        change = shift * (<int> (now == state) - <int> (before == state))
        target.residual.rest[block * width + feature] -= shift * (now == state)
        target.residual.size[block * width + feature] += change * (2 * step + change)
    levels[state * width] = level
