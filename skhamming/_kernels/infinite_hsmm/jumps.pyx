"""Reversible jumps, which change the number of sources or of their states.

Each function proposes a move or its reverse to the target, and returns the log of its
Metropolis-Hastings ratio: -inf if what it picked is impossible. They serve both backgrounds.
"""

from libc.math cimport INFINITY, M_PI, lgamma, log, pow, sqrt
from libc.string cimport memcpy

from skhamming._kernels.common cimport draw_index, state_t, uniform, uniform_index
from skhamming._kernels.generator cimport random_standard_normal
from skhamming._kernels.infinite_hsmm.block_filter cimport GroupFilter
from skhamming._kernels.infinite_hsmm.block_model cimport Residual
from skhamming._kernels.infinite_hsmm.block_paths cimport propose_path
from skhamming._kernels.infinite_hsmm.levels cimport (
    Guess,
    draw_level,
    guess_levels,
    log_guess_density,
)
from skhamming._kernels.infinite_hsmm.path_prior cimport MAX_PATH_STATES
from skhamming._kernels.infinite_hsmm.target cimport Source, Target

# The chance that a new source has each number of states.
cdef double[MAX_PATH_STATES + 1] NEWBORN_CHANCES = [0, 0, 0.4, 0.4, 0.2, 0, 0, 0, 0]


cdef double jump(
    Target target, GroupFilter group, Guess* guess, Py_ssize_t kind, double threshold
) except? 1 nogil:
    """Propose a jump, and make it if its log ratio exceeds the threshold.

    Return that ratio or, if the jump is refused, perhaps only a bound on it.
    """
    cdef double log_ratio = -INFINITY
    cdef bint grows = uniform(target.rng) < 0.5
    cdef Py_ssize_t n = target.n_sources, first = uniform_index(target.rng, n)
    cdef Py_ssize_t second = _another(target, first, n) if n > 1 else -1
    if kind == BIRTH and grows:
        log_ratio = _birth(target, group, guess)
    elif n == 0:
        pass
    elif kind == BIRTH:
        log_ratio = _death(target, group, guess, first, threshold)
    elif kind == STATE_BIRTH:
        log_ratio = _state_birth_or_death(target, guess, first, grows)
    elif kind == STATE_SPLIT:
        log_ratio = _state_split(target, first) if grows else _state_merge(target, first)
    elif kind == SPLIT and grows:
        log_ratio = _split(target, first)
    elif n > 1:
        log_ratio = (
            _merge(target, first, second) if kind == SPLIT else _restack(target, first, second)
        )
    target.settle(log_ratio > threshold)
    return log_ratio


cdef inline Py_ssize_t _another(Target target, Py_ssize_t first, Py_ssize_t n) noexcept nogil:
    return (first + 1 + uniform_index(target.rng, n - 1)) % n


cdef inline double* _level(Target target, const Source* source, Py_ssize_t state) noexcept nogil:
    return source.levels + state * target.blocks.width


cdef void _lift(
    Target target, double* out, const double* level, double sign, const double* lift
) noexcept nogil:
    cdef Py_ssize_t feature
    for feature in range(target.blocks.width):
        out[feature] = level[feature] + sign * lift[feature]


cdef Source* _replace(Target target, Py_ssize_t index, Py_ssize_t n_states) noexcept nogil:
    """Propose a copy of a source in its place, with room for further states."""
    cdef Source* old = &target.sources[index]
    cdef Source* new = target.add(n_states)
    memcpy(new.path, old.path, target.blocks.n * sizeof(state_t))
    memcpy(new.levels, old.levels, old.n_states * target.blocks.width * sizeof(double))
    target.remove(index)
    return new


cdef Source* _without(Target target, Py_ssize_t index, size_t dropped, state_t heir) noexcept nogil:
    """Propose a source less the states whose bits are set. Their blocks go to `heir`."""
    cdef Source* old = &target.sources[index]
    cdef Source* new = target.add(0)
    cdef state_t labels[MAX_PATH_STATES]
    cdef Py_ssize_t state, block, n_bytes = target.blocks.width * sizeof(double)
    for state in range(old.n_states):
        labels[state] = heir if dropped >> state & 1 else <state_t> new.n_states
        if not dropped >> state & 1:
            memcpy(_level(target, new, new.n_states), _level(target, old, state), n_bytes)
            new.n_states += 1
    for block in range(target.blocks.n):
        new.path[block] = labels[old.path[block]]
    target.remove(index)
    return new


cdef double _birth(Target target, GroupFilter group, Guess* guess) except? 1 nogil:
    """Add a source, with levels and a path that suit the data.

    Several levels are born at once, since no part of a cycle through them fits the data alone.
    """
    cdef Py_ssize_t state
    cdef Py_ssize_t n_states = draw_index(target.rng, NEWBORN_CHANCES, MAX_PATH_STATES + 1, 1)
    if n_states > target.max_states or target.n_sources == target.max_sources:
        return -INFINITY
    cdef Source* born = target.add(n_states)
    guess_levels(target, &target.residual, NULL, guess)
    for state in range(1, n_states):
        draw_level(target, guess, _level(target, born, state))
        if not target.allows(_level(target, born, state)):
            return -INFINITY
    cdef double log_chance = _log_newborn_path(target, group, &target.residual, born, True)
    if log_chance == -INFINITY:
        return log_chance
    log_chance += _log_newborn_levels(target, guess, born)
    return target.weigh() - log(target.n_sources + 1) - log_chance


cdef double _death(
    Target target, GroupFilter group, Guess* guess, Py_ssize_t index, double threshold
) except? 1 nogil:
    """Remove a source. Its path's chance, the dearest term, can only lower the ratio."""
    cdef Source* source = &target.sources[index]
    if not NEWBORN_CHANCES[source.n_states]:
        return -INFINITY
    target.remove(index)
    cdef double log_ratio = target.weigh() + log(target.n_sources)
    guess_levels(target, &target.proposed, NULL, guess)
    log_ratio += _log_newborn_levels(target, guess, source)
    if log_ratio > threshold:
        log_ratio += _log_newborn_path(target, group, &target.proposed, source, False)
    return log_ratio


cdef double _log_newborn_levels(Target target, Guess* guess, const Source* source) noexcept nogil:
    """Return the log density of drawing this many levels, and these, in any order."""
    cdef double total = log(NEWBORN_CHANCES[source.n_states]) + lgamma(source.n_states)
    cdef Py_ssize_t state
    for state in range(1, source.n_states):
        total += log_guess_density(target, guess, _level(target, source, state))
    return total


cdef double _log_newborn_path(
    Target target, GroupFilter group, const Residual* others, const Source* source, bint draw
) except? 1 nogil:
    """Draw or score a path, under switching rates that ignore the state."""
    cdef double span = target.blocks.edges[target.blocks.n] + 1
    cdef double on_rate = pow(span, -0.4 - 0.6 * uniform(target.rng))
    cdef double off_rate = pow(span, -0.1 - 0.7 * uniform(target.rng))
    return propose_path(target, group, others, source, on_rate, off_rate, draw)


cdef double _state_birth_or_death(
    Target target, Guess* guess, Py_ssize_t index, bint grows
) noexcept nogil:
    """Give a source a state that it does not visit yet, or take such a state away."""
    cdef Source* source = &target.sources[index]
    cdef Py_ssize_t block, state, n_unused = 0
    cdef Py_ssize_t unused[MAX_PATH_STATES]
    cdef unsigned int visited = 0
    cdef double* level
    for block in range(target.blocks.n):
        visited |= 1 << source.path[block]
    for state in range(1, source.n_states):
        unused[n_unused] = state
        n_unused += not visited >> state & 1
    if source.n_states == target.max_states if grows else n_unused == 0:
        return -INFINITY
    guess_levels(target, &target.residual, source, guess)
    if grows:
        level = _level(target, _replace(target, index, source.n_states + 1), source.n_states)
        draw_level(target, guess, level)
        return target.weigh() - log(n_unused + 1) - log_guess_density(target, guess, level)
    state = unused[uniform_index(target.rng, n_unused)]
    _without(target, index, 1 << state, 0)
    level = _level(target, source, state)
    return target.weigh() + log(n_unused) + log_guess_density(target, guess, level)


cdef inline bint _opens(Target target, const state_t* path, Py_ssize_t block) noexcept nogil:
    """Say whether a segment begins."""
    return target.blocks.fresh[block] or path[block] != path[block - 1]


cdef inline double _split_variance(double level) noexcept nogil:
    return 0.02 * level * level + 1e-3


cdef double _log_state_split(
    Target target, const double* level, const double* new, double n_stay, double n_moved
) noexcept nogil:
    """Return the log chance of a state split's new level, and of the segments that it moves."""
    cdef double variance, total = lgamma(n_moved + 1) + lgamma(n_stay + 1)
    cdef Py_ssize_t feature
    for feature in range(target.blocks.width):
        variance = _split_variance(level[feature])
        total -= 0.5 * ((new[feature] - level[feature]) ** 2 / variance + log(2 * M_PI * variance))
    return total - lgamma(n_stay + n_moved + 2)


cdef double _state_split(Target target, Py_ssize_t index) noexcept nogil:
    """Move some of a state's segments to a new state of nearly its level."""
    cdef Source* source = &target.sources[index]
    cdef Py_ssize_t block, feature, n_stay = 0, n_moved = 0, n_states = source.n_states
    if n_states == target.max_states:
        return -INFINITY
    cdef Py_ssize_t state = 1 + uniform_index(target.rng, n_states - 1)
    cdef Source* split = _replace(target, index, n_states + 1)
    cdef double share = uniform(target.rng)
    cdef bint moves = False
    for block in range(target.blocks.n):
        if source.path[block] == state:
            if _opens(target, source.path, block):
                moves = uniform(target.rng) < share
                n_moved += moves
                n_stay += not moves
            if moves:
                split.path[block] = <state_t> n_states
    cdef const double* level = _level(target, source, state)
    cdef double* new = _level(target, split, n_states)
    for feature in range(target.blocks.width):
        new[feature] = sqrt(_split_variance(level[feature])) * random_standard_normal(target.rng)
        new[feature] += level[feature]
    return target.weigh() - log(n_states) - _log_state_split(target, level, new, n_stay, n_moved)


cdef double _state_merge(Target target, Py_ssize_t index) noexcept nogil:
    """Pool two states of a source, at the level of one."""
    cdef Source* source = &target.sources[index]
    cdef Py_ssize_t block, n_stay = 0, n_moved = 0, n_active = source.n_states - 1
    if n_active == 1:
        return -INFINITY
    cdef Py_ssize_t state = 1 + uniform_index(target.rng, n_active)
    cdef Py_ssize_t gone = 1 + _another(target, state - 1, n_active)
    cdef Source* merged = _without(target, index, 1 << gone, <state_t> (state - (gone < state)))
    for block in range(target.blocks.n):
        if _opens(target, source.path, block):
            if not _opens(target, merged.path, block):
                return -INFINITY  # two segments would fuse, which no split undoes
            n_stay += source.path[block] == state
            n_moved += source.path[block] == gone
    return target.weigh() + log(n_active) + _log_state_split(
        target, _level(target, source, state), _level(target, source, gone), n_stay, n_moved
    )


cdef double _log_split_odds(
    Py_ssize_t n_states, Py_ssize_t n_lower_states, Py_ssize_t n_sources
) noexcept nogil:
    """Return log(chance of a merge / chance of its split), given the sources before the split."""
    return log(((1 << n_states - 1) - 2.0) * n_lower_states / (n_sources + 1))


cdef double _split(Target target, Py_ssize_t index) noexcept nogil:
    """Make some of a source's states a source of their own.

    The upper source is on only while the lower is in one base state, which may be off. So a heater
    that runs on top of a motor parts from it in one move. The sum of the levels never changes.
    """
    cdef Source* source = &target.sources[index]
    cdef Py_ssize_t state, n_lower = 0, n_states = source.n_states
    if n_states == 2:
        return -INFINITY
    cdef size_t above = 2 * (1 + uniform_index(target.rng, (1 << n_states - 1) - 2))
    for state in range(n_states):
        n_lower += not above >> state & 1
    cdef state_t base = <state_t> uniform_index(target.rng, n_lower)
    cdef Source* lower = _without(target, index, above, base)
    cdef Source* upper = _without(target, index, ~(above | 1), 0)
    for state in range(1, upper.n_states):
        _lift(
            target, _level(target, upper, state), _level(target, upper, state), -1,
            _level(target, lower, base),
        )
    return target.weigh() + _log_split_odds(n_states, n_lower, target.n_sources)


cdef Py_ssize_t _base_state(Target target, const Source* lower, const Source* upper) noexcept nogil:
    """Return the one state that `lower` is in whenever `upper` is on, or -1 if there is none."""
    cdef Py_ssize_t block, base = -1
    for block in range(target.blocks.n):
        if upper.path[block] and lower.path[block] != base:
            if base >= 0:
                return -1
            base = lower.path[block]
    return base


cdef double _merge(Target target, Py_ssize_t first, Py_ssize_t second) noexcept nogil:
    """Fuse two sources: the reverse of `_split`."""
    cdef Source* lower = &target.sources[first]
    cdef Source* upper = &target.sources[second]
    cdef Py_ssize_t state, block, base = _base_state(target, lower, upper)
    cdef Py_ssize_t shift = lower.n_states - 1, n_states = shift + upper.n_states
    if base < 0 or n_states > target.max_states:
        return -INFINITY
    cdef Source* merged = _replace(target, first, n_states)
    target.remove(second)
    for state in range(1, upper.n_states):
        _lift(
            target, _level(target, merged, shift + state), _level(target, upper, state), 1,
            _level(target, lower, base),
        )
    for block in range(target.blocks.n):
        if upper.path[block]:
            merged.path[block] = <state_t> (shift + upper.path[block])
    return target.weigh() - _log_split_odds(n_states, lower.n_states, target.n_sources - 1)


cdef double _restack(Target target, Py_ssize_t first, Py_ssize_t second) noexcept nogil:
    """Turn a source that runs on top of another's state into one that runs instead, or back."""
    cdef Source* lower = &target.sources[first]
    cdef Source* upper = &target.sources[second]
    cdef Py_ssize_t block, own, state = 1 + uniform_index(target.rng, lower.n_states - 1)
    cdef Py_ssize_t base = _base_state(target, lower, upper)
    if base != 0 and base != state:
        return -INFINITY
    lower = _replace(target, first, lower.n_states)
    upper = _replace(target, second, upper.n_states)
    for own in range(1, upper.n_states):
        _lift(
            target, _level(target, upper, own), _level(target, upper, own), 1 if base else -1,
            _level(target, lower, state),
        )
    for block in range(target.blocks.n):
        if upper.path[block]:
            lower.path[block] = <state_t> (state - base)
    return target.weigh()
