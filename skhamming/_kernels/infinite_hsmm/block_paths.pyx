"""Metropolis updates of semi-Markov paths, proposed from a Markov stand-in.

Filtering the stand-in costs the same whatever the durations, for one source or several.
"""

from libc.math cimport INFINITY, NAN, exp, log
from libc.string cimport memcpy, memset

from skhamming._kernels.infinite_hsmm.block_filter cimport MAX_MEMBERS, GroupFilter, Member
from skhamming._kernels.infinite_hsmm.block_model cimport Blocks, Residual, copy, explain
from skhamming._kernels.common cimport state_t, uniform, uniform_index, vector_sum
from skhamming._kernels.infinite_hsmm.path_prior cimport MAX_PATH_STATES, PathPrior, Tally
from skhamming._kernels.infinite_hsmm.target cimport Source, Target

# What is kept up to date about a member's path.
cdef struct Ledger:
    double n_jumps[MAX_PATH_STATES][MAX_PATH_STATES]
    double n_steps[MAX_PATH_STATES]
    const Tally* history
    Tally tally
    Py_ssize_t onset
    double log_weight
    bint tallied


cdef void _count_markov(
    const Blocks* blocks, const state_t* path, Py_ssize_t start, Py_ssize_t stop, double sign,
    Ledger* ledger,
) noexcept nogil:
    """Count the steps of a window, and the jumps in it and at its two ends."""
    cdef Py_ssize_t block
    for block in range(start, stop):
        ledger.n_steps[path[block]] += sign * (blocks.edges[block + 1] - blocks.edges[block])
    for block in range(max(start, 1), min(stop + 1, blocks.n)):
        if path[block] != path[block - 1] and not blocks.fresh[block]:
            ledger.n_jumps[path[block - 1]][path[block]] += sign


cdef void _fit_stand_in(Member* member, const Ledger* ledger, double patience) noexcept nogil:
    """Estimate rates from the counts, plus half a jump in `patience` steps."""
    cdef Py_ssize_t state, other
    cdef double n_steps, n_jumps
    for state in range(member.n_states):
        n_steps = ledger.n_steps[state] + patience
        if ledger.history != NULL:
            n_steps += ledger.history.stays[state] + ledger.history.cut_stays[state]
            n_steps += vector_sum(ledger.history.jumps[state], MAX_PATH_STATES)
        member.rate[state] = 0
        for other in range(member.n_states):
            n_jumps = ledger.n_jumps[state][other] + 0.5 / (member.n_states - 1)
            if ledger.history != NULL:
                n_jumps += ledger.history.jumps[state][other]
            member.jump[state][other] = 1 if other == state else n_jumps / n_steps
            if other != state:
                member.rate[state] += n_jumps / n_steps


cdef double _score_stand_in(
    const Blocks* blocks, const Member* member, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef const state_t* path = member.path
    cdef Py_ssize_t block
    cdef double total = 0
    for block in range(start, stop):
        total -= member.rate[path[block]] * (blocks.edges[block + 1] - blocks.edges[block])
    for block in range(max(start, 1), min(stop + 1, blocks.n)):
        if path[block] != path[block - 1] and not blocks.fresh[block]:
            total += log(member.jump[path[block - 1]][path[block]])
    return total


cdef double _rewrite(
    GroupFilter group, PathPrior prior, Py_ssize_t k, Ledger* ledger, const Py_ssize_t* picks,
    Py_ssize_t start, Py_ssize_t stop,
) noexcept nogil:
    """Change a member's path in a window, and return the change in log(prior / stand-in)."""
    cdef Member* member = &group.members[k]
    cdef state_t* path = member.path
    while start < stop and path[start] == group.state(start, k, picks[start]):
        start += 1
    while start < stop and path[stop - 1] == group.state(stop - 1, k, picks[stop - 1]):
        stop -= 1
    if start == stop:
        return 0
    if not ledger.tallied:
        ledger.onset = prior.count(group.blocks, path, ledger.history, &ledger.tally)
        ledger.log_weight = prior.weigh(&ledger.tally, member.n_states)
        ledger.tallied = True
    cdef double change = _score_stand_in(group.blocks, member, start, stop) - ledger.log_weight
    cdef Py_ssize_t first = start - 1, last = min(stop + 1, group.blocks.n)
    if start <= ledger.onset:
        group.write(k, picks, start, stop)
        ledger.onset = prior.count(group.blocks, path, ledger.history, &ledger.tally)
    else:  # Only the segments that meet the window or its neighbours change.
        while not group.blocks.fresh[first] and path[first - 1] == path[first]:
            first -= 1
        prior.add_segments(group.blocks, path, first, last, -1, &ledger.tally)
        group.write(k, picks, start, stop)
        prior.add_segments(group.blocks, path, first, last, 1, &ledger.tally)
    ledger.log_weight = prior.weigh(&ledger.tally, member.n_states)
    return change + ledger.log_weight - _score_stand_in(group.blocks, member, start, stop)


cdef int _update_window(
    GroupFilter group, PathPrior prior, Ledger* ledgers, Py_ssize_t start, Py_ssize_t stop
) except -1 nogil:
    """Propose and judge one window. Return whether its paths changed."""
    cdef Py_ssize_t k, block
    cdef double log_ratio = 0, log_span = log(group.blocks.edges[group.blocks.n] + 1)
    cdef bint changed = False
    for k in range(group.n_members):
        _count_markov(group.blocks, group.members[k].path, start, stop, -1, &ledgers[k])
        _fit_stand_in(&group.members[k], &ledgers[k], exp(0.7 * log_span * uniform(group.rng)))
    if group.filter(start, stop):
        group.sample(start, stop, True)
        for block in range(start, stop):
            changed |= group.chosen[block] != group.current[block]
    if changed:
        for k in range(group.n_members):
            log_ratio += _rewrite(group, prior, k, &ledgers[k], group.chosen, start, stop)
        changed = log(uniform(group.rng)) < log_ratio
        if changed:
            memcpy(group.current + start, group.chosen + start, (stop - start) * sizeof(Py_ssize_t))
        else:
            for k in range(group.n_members):
                _rewrite(group, prior, k, &ledgers[k], group.current, start, stop)
    for k in range(group.n_members):
        _count_markov(group.blocks, group.members[k].path, start, stop, 1, &ledgers[k])
    return changed


cdef Py_ssize_t update_paths(
    Target target, GroupFilter group, const Py_ssize_t* members, Py_ssize_t n_members,
    Py_ssize_t radius, Py_ssize_t window,
) except -1 nogil:
    """Update the paths of `members`, `window` blocks at a time; count the changes.

    Each window is drawn from its posterior under the stand-in, among the candidates of
    `GroupFilter`. The stand-in is fitted to the path outside the window only, so it is the same
    for a move and its reverse. The likelihood then cancels, and the acceptance ratio is that of
    prior / stand-in. The cost is O(blocks x candidates²).
    """
    cdef Ledger ledgers[MAX_MEMBERS]
    cdef Py_ssize_t k, start = 0, stop, n_changes = 0
    cdef Source* source
    memset(ledgers, 0, n_members * sizeof(Ledger))
    copy(target.blocks, &target.residual, &target.proposed)
    for k in range(n_members):
        source = &target.sources[members[k]]
        explain(target.blocks, source.path, source.levels, -1, &target.proposed)
        _enlist(&group.members[k], source)
        _count_markov(target.blocks, source.path, 0, target.blocks.n, 1, &ledgers[k])
        ledgers[k].history = source.history
    group.select(target.blocks, &target.proposed, n_members, radius, target.rng)
    stop = 1 + uniform_index(target.rng, window)
    while start < target.blocks.n:
        stop = min(stop, target.blocks.n)
        n_changes += _update_window(group, target.path_prior, ledgers, start, stop)
        start, stop = stop, stop + window
    if n_changes:
        for k in range(n_members):
            source = &target.sources[members[k]]
            explain(target.blocks, source.path, source.levels, 1, &target.proposed)
            source.log_path_weight = NAN
        target.residual, target.proposed = target.proposed, target.residual
    return n_changes


cdef double propose_path(
    Target target, GroupFilter group, const Residual* others, const Source* source,
    double on_rate, double off_rate, bint draw,
) except? 1 nogil:
    """Return the log probability of a source's path, under a Markov prior and the data.

    With `draw`, the path is first replaced by a draw from that distribution. The result is -inf if
    the probability underflows. The cost is O(blocks x states²).
    """
    cdef Member* member = &group.members[0]
    cdef Py_ssize_t state, other, n_blocks = target.blocks.n
    _enlist(member, source)
    for state in range(member.n_states):
        member.rate[state] = off_rate if state else on_rate
        for other in range(member.n_states):
            member.jump[state][other] = member.rate[state] / (member.n_states - 1)
        member.jump[state][state] = 1
    group.select(target.blocks, others, 1, 1, target.rng)
    if not group.filter(0, n_blocks):
        return -INFINITY
    cdef double log_chance = group.sample(0, n_blocks, draw)
    if draw:
        group.write(0, group.chosen, 0, n_blocks)
    return log_chance


cdef inline void _enlist(Member* member, const Source* source) noexcept nogil:
    member.path, member.levels, member.n_states = source.path, source.levels, source.n_states
