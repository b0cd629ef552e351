"""Give the states of all draws common labels, and find the draws that agree."""

from dataclasses import dataclass

import numpy as np

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.segmentation.sweeps import Column, match_states
from skhamming._mcmc.sampler import Draw


def differing_rows(path: np.ndarray, reference: np.ndarray, n_known: int) -> np.ndarray:
    """Return a mask of the rows whose states do not match."""
    return match_states(path, reference, n_known).take(path) != reference


def merits(draws: list[Draw], price: float) -> np.ndarray:
    """Return the draws' log joints, less the `price` that each of their states must earn."""
    return np.array([draw["log_joint"] - price * draw["n_states"] for draw in draws])


@dataclass(frozen=True, eq=False)
class Alignment:
    """The states that the best chain's mode holds, largest first, and where each draw has them."""

    columns: np.ndarray  # by chain, draw and the draw's own state: its common label, or -1
    typical: np.ndarray  # by chain and draw: whether it lies in that mode
    path: np.ndarray  # each row's commonest label in those draws
    slots: np.ndarray  # the sampler's own numbers for those states, in the reference draw

    @classmethod
    def of_draws(
        cls, chains: list[list[Draw]], n_known: int, price: float, keep_all: bool = False
    ) -> "Alignment":
        """Align recorded draws to the one with the best `merits`, in the best chain.

        With `keep_all`, no state of the reference draw is dropped: it may link two others.
        """
        scores = np.array([merits(chain, price) for chain in chains])
        leader = int(scores.mean(axis=1).argmax())
        most = max(draw["n_states"] for chain in chains for draw in chain)
        with_path = [at for at, draw in enumerate(chains[leader]) if "states" in draw]
        best = chains[leader][max(with_path, key=scores[leader].__getitem__)]
        reference = best["states"].expand()
        followed = (_follow(chain, reference, n_known, most) for chain in chains)
        matches, distances = map(np.array, zip(*followed, strict=True))
        # Draws of one mode are about as far from the reference as those of its own chain.
        typical = distances <= 2 * np.median(distances[leader]) + 0.03
        voters = [
            (chains[chain][at], matches[chain, at])
            for chain in range(len(chains))
            for at in with_path
            if typical[chain, at]
        ]
        votes = _votes(voters, len(reference), best["n_states"])
        kept = _kept_states(votes, matches[typical], n_known)
        if keep_all:
            kept = np.append(kept, np.setdiff1d(np.arange(len(votes)), kept))
        renamed = np.full(len(votes) + 1, -1)
        renamed[kept] = np.arange(len(kept))
        path, slots = votes[kept].argmax(axis=0), best["table"][kept, Column.SLOT]
        return cls(renamed[matches], typical, path.astype(STATE_DTYPE), slots.astype(np.intp))

    @property
    def n_states(self) -> int:
        return len(self.slots)


def _follow(
    draws: list[Draw], reference: np.ndarray, n_known: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Match one chain's draws to the reference, and return the shares of rows that differ."""
    has_path = np.array(["states" in draw for draw in draws])
    matches, distances = np.full((has_path.sum(), most + 1), -1), np.empty(has_path.sum())
    for at, index in enumerate(has_path.nonzero()[0]):
        path = draws[index]["states"].expand()
        match = matches[at, : draws[index]["n_states"]] = match_states(path, reference, n_known)
        distances[at] = np.count_nonzero(match.take(path) != reference) / len(path)
    anchors = np.full((len(draws), most), -1)
    held = np.arange(most) < np.array([draw["n_states"] for draw in draws])[:, None]
    anchors[held] = np.concatenate([draw["table"][:, Column.ANCHOR] for draw in draws])
    last = has_path.cumsum() - 1
    return matches[last[:, None], anchors], distances[last]


def _votes(voters: list[tuple[Draw, np.ndarray]], n_rows: int, n_states: int) -> np.ndarray:
    """Count the stored paths that put each row in each state, as (n_states, n_rows)."""
    labels = np.concatenate([match[draw["states"].values] for draw, match in voters])
    starts = np.concatenate([draw["states"].starts for draw, _ in voters])
    stops = np.roll(starts, -1).astype(np.intp)
    stops[stops == 0] = n_rows
    changes = np.zeros((n_states + 1, n_rows + 1), dtype=np.int32)
    np.add.at(changes, (labels, starts), np.int32(1))
    np.subtract.at(changes, (labels, stops), np.int32(1))
    return changes.cumsum(axis=1, out=changes)[:-1, :-1]


def _kept_states(votes: np.ndarray, matches: np.ndarray, n_known: int) -> np.ndarray:
    """Return the known states, then by size those that most draws hold and some row prefers."""
    presence = np.bincount(matches.ravel() + 1, minlength=len(votes) + 1)[1:]
    common = presence >= min(len(matches) / 2, presence.max())
    preferred = np.bincount((votes * common[:, None]).argmax(axis=0), minlength=len(votes))
    order = np.argsort(-votes.sum(axis=1), kind="stable")
    others = order[(common & (preferred > 0))[order] & (order >= n_known)]
    return np.concatenate([np.arange(n_known), others])
