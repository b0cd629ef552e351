"""How much of the energy another seed would give to other sources.

Each chain makes an estimate of its own, as (n_sources, n_steps, n_features). Two estimates differ
by the share of the energy that moves between their sources, once those are best paired.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from skhamming._mcmc.monte_carlo import N_STRETCHES, MonteCarloError, most_in_doubt
from skhamming._mcmc.sampler import Draw
from skhamming.factorial._consensus import Consensus

MAX_MOVED = 0.05  # of the energy; more warns
# Results come from the best chains, and those of two fits differ by less than any two chains do.
# The ratio of the means was 0.64 and 1.0 in two studies of blind fits to real meters.
ACROSS_MODES = 0.8
# Two fits differ by this many times the median distance from the leading chain to the others, over
# the root of the number of chains. Chosen on 96 fits of InfiniteFactorialHSMM to real days.
FROM_LEADER = 1.4
_RIVALS = "Of rival sources, those with a probability near 1 are the likeliest to recur."
_N_COMPARED, _LEAST_STEPS = 10_000, 200  # readings of a long record that stand for all


def compared_steps(X: np.ndarray) -> np.ndarray:
    """Return the steps that have readings, or as many as are needed, evenly spread."""
    steps = np.flatnonzero(~np.isnan(X).all(axis=1))
    count = min(len(steps), max(_N_COMPARED // X.shape[1], _LEAST_STEPS))
    return steps[np.arange(count) * len(steps) // max(count, 1)]


def replicate_draws(chains: Sequence[list[Draw]], paths: str) -> list[list[Draw]]:
    """Return each chain's draws that have `paths`, or those of a lone chain's stretches."""
    kept = [[draw for draw in chain if paths in draw] for chain in chains]
    if len(kept) > 1:
        return kept
    parts = np.array_split(np.arange(len(kept[0])), min(N_STRETCHES, len(kept[0])))
    return [[kept[0][index] for index in part] for part in parts]


def _moved(first: np.ndarray, second: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the share of the energy that moves, and how far each of the first's sources does."""
    rows = [each.reshape(len(each), np.prod(each.shape[1:])) for each in (first, second)]
    own, other = (np.abs(each).sum(axis=1) for each in rows)
    # A pair's cost is relative to leaving both unpaired.
    costs = cdist(*rows, "cityblock") - own[:, None] - other
    left, right = linear_sum_assignment(costs)
    total, distances = own.sum() + other.sum(), own.copy()
    distances[left] += costs[left, right] + other[right]
    return (max(1 + costs[left, right].sum() / total, 0.0) if total else 0.0), distances


def energy_error(
    estimates: Sequence[np.ndarray],
    pooled: Sequence[int] | np.ndarray,
    reported: np.ndarray,
    names: Sequence[str],
    advice: str,
    leader: int | None = None,
) -> MonteCarloError:
    """Return the share of the energy that another seed would move.

    The results average the `pooled` estimates, and `reported` has their sources, as named. With a
    `leader`, the estimate whose sources are reported, only the distances from it count.
    """
    shares = []
    for a, b in combinations(range(len(estimates)), 2):
        moved = _moved(estimates[a], estimates[b])[0]
        if leader is None:
            is_noise = a in pooled and b in pooled and moved < MAX_MOVED  # pooling averages it out
            shares.append(moved * (len(pooled) ** -0.5 if is_noise else ACROSS_MODES))
        elif leader in (a, b):
            shares.append(FROM_LEADER * len(estimates) ** -0.5 * moved)
    share = float((np.mean if leader is None else np.median)(shares)) if shares else np.nan
    change = f"move {share:.0%} of the energy between sources"
    if names:
        distances = np.sum([_moved(reported, other)[1] for other in estimates], axis=0)
        change += f", most of all that of {most_in_doubt(names, distances[: len(names)])}"
    if leader is not None:  # more chains find the best mode more often
        advice = f"Raise n_chains. {advice}"
    elif len(pooled) == len(estimates):  # in one mode, the error is that of too few draws
        advice = f"Raise n_draws. {advice}"
    return MonteCarloError("energy", share, MAX_MOVED, change, advice)


def consensus_error(
    chains: Sequence[list[Draw]],
    paths: str,
    contributions: Callable[[Draw], np.ndarray],
    consensus: Consensus,
    names: Sequence[str],
    readings: np.ndarray | None = None,
    from_leader: bool = False,
) -> MonteCarloError:
    """Return `energy_error` where sources come and go, under the labels of a `SourceTracker`.

    With `readings`, what the sources leave of them is one more column, as in ``transform``.
    """

    def estimate(draws: list[Draw], labels: np.ndarray | None = None) -> np.ndarray:
        if labels is None:
            found, counts = np.unique(
                np.concatenate([d["labels"] for d in draws]), return_counts=True
            )
            labels = found[2 * counts > len(draws)]
        values = np.zeros((len(labels), *contributions(draws[0]).shape[1:], len(draws)), np.float32)
        for index, draw in enumerate(draws):
            wanted, own = np.nonzero(labels[:, None] == draw["labels"])
            values[wanted, ..., index] = contributions(draw)[own]
        values.sort()
        medians = values[..., (len(draws) - 1) // 2].copy()
        return medians if readings is None else np.r_[medians, [readings - medians.sum(axis=0)]]

    groups, (leader, typical) = replicate_draws(chains, paths), consensus.typical
    labels = chains[leader][typical]["labels"][consensus.positions[leader][typical]]
    pooled = consensus.chains if len(chains) > 1 else range(len(groups))
    reported = estimate(groups[leader], labels)
    estimates, centre = [*map(estimate, groups)], leader if from_leader else None
    return energy_error(estimates, list(pooled), reported, names, _RIVALS, centre)
