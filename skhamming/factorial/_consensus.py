"""Recognise the same source across draws and chains, when the sources come and go.

Sources are compared by what they contribute, so their numbers of states need not agree.
Contributions enter by their signed square roots: a source's squared length is then its energy,
and a brief large load does not drown a steady small one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import prod

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.exceptions import ConvergenceWarning

from skhamming._kernels.tracking import absorb, sign, weigh_pairs
from skhamming._warn import warn

SIGNATURE_SIZE = 4096  # longer contributions are folded, which keeps similarities to about 2%
SPARE_SLOTS = 16  # sources remembered beyond twice those of the current draw
SAME_SOURCE = 0.6  # least similarity of one source's appearances: about half its time in common
SAME_MODE = 0.9  # least share of the energy that two chains must assign alike
LEAST_PROBABILITY = 0.2  # rarer sources are not reported


@lru_cache(maxsize=2)
def _signs(size: int) -> np.ndarray:
    return np.random.default_rng(0).choice(np.array([-1, 1], dtype=np.int8), size)


def _squared_lengths(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def _match(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give each row of `first` a like row of `second`, or -1. Heavier rows win close calls."""
    gain = first @ second.T
    weigh_pairs(gain, first, second, 0.2 * weights, SAME_SOURCE)
    matches = [-1] * len(first)
    rows, columns = linear_sum_assignment(gain, maximize=True)
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        if gain[row, column] > 0:
            matches[row] = column
    return np.array(matches, np.int64)


class SourceTracker:
    """Give the sources of one chain's draws lasting labels, in memory that does not grow.

    It keeps the mean signature of each source seen, and forgets the rarest when it is full.
    """

    def __init__(self) -> None:
        self.n_draws = 0
        self.n_labels = 0
        self.labels = np.empty(0, dtype=np.int64)
        self.counts = np.empty(0, dtype=np.int64)
        self.energies = np.empty(0)  # summed over the draws in which the source exists
        self.signatures = np.empty((0, 0))

    def add(self, contributions: np.ndarray) -> np.ndarray:
        """Take in one draw, and return a label for each of its sources.

        `contributions` is (n_sources, n_rows) or (n_sources, n_rows, n_features). A row may be the
        sum over a block of steps, if all draws and chains share those blocks.
        """
        size = prod(contributions.shape[1:])
        values = np.ascontiguousarray(contributions, float).reshape(len(contributions), size)
        signatures, energies = sign(values, _signs(size), min(size, SIGNATURE_SIZE))
        if self.n_draws == 0:
            self.signatures = signatures[:0].copy()
        self.n_draws += 1
        slots = _match(signatures, self.signatures, self.counts / self.n_draws)
        if -1 in slots.tolist():
            self._make_room(slots)
        absorb(slots, signatures, energies, self.counts, self.signatures, self.energies)
        return self.labels[slots]

    def _make_room(self, slots: np.ndarray) -> None:
        """Fill in an empty slot, with a new label, wherever `slots` is -1."""
        new = np.flatnonzero(slots < 0)
        room = 2 * len(slots) + SPARE_SLOTS - len(self.labels)
        if room > 0:
            growth = (0, min(room, len(new)))
            self.labels, self.counts = np.pad(self.labels, growth), np.pad(self.counts, growth)
            self.energies = np.pad(self.energies, growth)
            self.signatures = np.pad(self.signatures, (growth, (0, 0)))
        in_use = np.bincount(slots + 1, minlength=len(self.labels) + 1)[1:]
        freed = np.lexsort((self.labels, self.counts, in_use))[: len(new)]
        self.labels[freed] = self.n_labels + np.arange(len(new))
        self.n_labels += len(new)
        self.counts[freed], self.energies[freed], self.signatures[freed] = 0, 0.0, 0.0
        slots[new] = freed

    @property
    def shares(self) -> np.ndarray:
        """The share of the draws in which each remembered source exists."""
        return self.counts / self.n_draws

    def spread(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Turn one value per remembered source into a table indexed by label."""
        table = np.full(self.n_labels, fill, dtype=values.dtype)
        table[self.labels] = values
        return table


def _agreement(first: SourceTracker, second: SourceTracker) -> float:
    """Return the share of their energy that two chains, on average, assign alike."""
    means = [tracker.signatures * tracker.shares[:, None] for tracker in (first, second)]
    products = np.maximum(means[0] @ means[1].T, 0)
    common = products[linear_sum_assignment(products, maximize=True)].sum()
    distance = sum(_squared_lengths(mean).sum() for mean in means) - 2 * common
    # Draws hold more energy than their mean, so fleeting sources do not count as disagreement.
    energy = sum(tracker.energies.sum() / tracker.n_draws for tracker in (first, second))
    return float(1 - distance / energy) if energy > 0 else 1.0


def _best_mode(
    trackers: Sequence[SourceTracker], log_joints: Sequence[np.ndarray], slack: float
) -> tuple[int, np.ndarray]:
    """Return the most central of the best-scoring chains, and each chain's agreement with it."""
    agreements = np.array([[_agreement(a, b) for b in trackers] for a in trackers])
    means = np.array([np.mean(values) for values in log_joints])
    margin = slack * np.median([np.std(values) for values in log_joints]) + 1e-9
    contenders = np.flatnonzero(~(means < means.max() - margin))
    centrality = agreements[np.ix_(contenders, contenders)].sum(axis=1).round(9)
    leader = int(contenders[np.lexsort((means[contenders], centrality))[-1]])
    agreements[leader, leader] = 1.0
    return leader, agreements[leader]


@dataclass(frozen=True)
class Consensus:
    """The sources of the best-supported mode, by falling energy, and where each draw has them.

    They are the sources of one typical draw, so they never mix rival explanations.

    Attributes
    ----------
    probabilities : ndarray of shape (n_sources,)
        The share of all draws, of all chains, that have each source.
    energies : ndarray of shape (n_sources,)
        Each source's mean summed absolute contribution, where it exists.
    agreement : ndarray of shape (n_chains,)
        The share of the energy that each chain assigns as the leading chain does.
    positions : list of ndarray of shape (n_draws, n_sources)
        For each chain and draw, each source's index among that draw's own sources, or -1.
    typical : tuple of int
        A chain and a draw that has every one of the sources.
    """

    probabilities: np.ndarray
    energies: np.ndarray
    agreement: np.ndarray
    positions: list[np.ndarray]
    typical: tuple[int, int]

    @classmethod
    def from_chains(
        cls,
        trackers: Sequence[SourceTracker],
        labels: Sequence[Sequence[np.ndarray]],
        log_joints: Sequence[np.ndarray],
        slack: float = 2.0,
    ) -> "Consensus":
        """Combine the chains. `labels[chain][draw]` is what that chain's tracker returned.

        The chains whose mean log joint is within `slack` standard deviations of the best contend,
        and the one that agrees most with the other contenders leads.
        """
        leader, agreement = _best_mode(trackers, log_joints, slack)
        lead = trackers[leader]
        draw, slots = _typical_draw(lead, labels[leader], log_joints[leader])
        positions = []
        for chain, tracker in enumerate(trackers):
            own = slots
            if chain != leader:
                own = _match(lead.signatures[slots], tracker.signatures, tracker.shares)
            positions.append(_locate(np.append(tracker.labels, -1)[own], labels[chain]))
        probabilities = (np.concatenate(positions) >= 0).mean(axis=0)
        energies = lead.energies[slots] / lead.counts[slots]
        return cls(probabilities, energies, agreement, positions, (leader, draw))

    @property
    def n_sources(self) -> int:
        """The number of sources reported."""
        return len(self.probabilities)

    @property
    def chains(self) -> np.ndarray:
        """The chains in the best-supported mode: the only ones that summaries may average."""
        return np.flatnonzero(self.agreement >= SAME_MODE)

    def align(self, chain: int, draw: int, values: np.ndarray, fill: float = 0) -> np.ndarray:
        """Reorder an array with one row per source of a draw; absent sources get `fill`."""
        blank = np.full((1, *values.shape[1:]), fill, dtype=values.dtype)
        return np.concatenate([values, blank])[self.positions[chain][draw]]

    def complete_draws(self) -> list[tuple[int, int]]:
        """List the (chain, draw) of the best mode that have every source: those to decode with."""
        return [
            (int(chain), int(draw))
            for chain in self.chains
            for draw in np.flatnonzero((self.positions[chain] >= 0).all(axis=1))
        ]


def _typical_draw(
    tracker: SourceTracker, labels: Sequence[np.ndarray], log_joint: np.ndarray
) -> tuple[int, np.ndarray]:
    """Pick the draw richest in likely sources and poorest in rare ones; return their slots too."""
    shares = tracker.spread(tracker.shares, 0.0)
    energies = tracker.spread(tracker.energies / tracker.counts, 0.0)
    # A forgotten source was rare; its energy is gone, so the mean of the rare ones stands in.
    lasting = shares >= LEAST_PROBABILITY
    rare = (shares > 0) & ~lasting
    energies[shares == 0] = energies[rare].mean() if rare.any() else 0.0
    worth = (shares - 0.5) * energies
    scores = [np.sort(worth[own]).sum() for own in labels]
    draw = int(np.lexsort((log_joint, scores))[-1])
    own = labels[draw][lasting[labels[draw]]]
    own = own[np.argsort(-energies[own], kind="stable")]
    return draw, tracker.spread(np.arange(len(tracker.labels)), -1)[own]


def _locate(wanted: np.ndarray, labels: Sequence[np.ndarray]) -> np.ndarray:
    """Find each wanted label's index in each draw, or -1."""
    positions = np.full((len(labels), len(wanted)), -1, dtype=np.int16)
    for found, own in zip(positions, labels, strict=True):
        sources, indices = np.nonzero(wanted[:, None] == own)
        found[sources] = indices
    return positions


def nearest_states(levels: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Map one source's states to the reference's, by level. Off, state 0, alone maps to off."""
    gaps = levels.reshape(len(levels), 1, -1)[1:] - reference.reshape(len(reference), -1)[1:]
    return np.append(0, 1 + np.square(gaps).sum(axis=2).argmin(axis=1))


def warn_if_at_limit(counts: np.ndarray, limit: int, parameter: str) -> None:
    """Warn if more than one draw in twenty has as many sources, or states, as are allowed."""
    share = np.mean(np.asarray(counts) >= limit)
    if share > 0.05:
        warn(
            f"{share:.0%} of the draws reached {parameter}={limit}, so the limit shapes the "
            f"result. Raise {parameter}.",
            ConvergenceWarning,
        )
