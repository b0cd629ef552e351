"""How much of the energy in ``transform`` another seed would move, as the fit's chains show it."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from skhamming._mcmc.monte_carlo import MonteCarloError
from skhamming._mcmc.sampler import Draw
from skhamming.factorial._replication import compared_steps, energy_error

_N_REPLICATES = 6
_MAX_STEPS = 2500


def seed_change(
    chains: list[list[Draw]],
    agreeing: np.ndarray,
    shortening: int,
    X: np.ndarray,
    names: Sequence[str],
    advice: str,
) -> MonteCarloError:
    """Compare medians of the sources' power, each from as many draws as decoding makes.

    The fit's chains are `shortening` times as long as the decoder's. Where they agree, a replicate
    is thus a random choice of their stretches. Where they do not, each chain is one.
    """
    steps = compared_steps(X[:, :1])
    steps = steps[:: len(steps) // _MAX_STEPS + 1]
    if len(agreeing) < len(chains):
        estimates = [_median([_power(chain, steps)]) for chain in chains]
        return energy_error(estimates, agreeing, estimates[agreeing[0]], names, advice)
    stretches = [stretch for chain in chains for stretch in _stretches(chain, shortening)]
    powers = [_power(stretch, steps) for stretch in stretches]
    shape = (_N_REPLICATES if len(powers) > 1 else 1, len(chains))
    picks = np.random.default_rng(0).integers(len(powers), size=shape)
    estimates = [_median([powers[index] for index in own]) for own in picks]
    # Only some draws have paths. Shrink the replicates' spread to what all draws would leave.
    centre, share = np.median(estimates, axis=0), _share_of_spread(stretches)
    estimates = [centre + share * (estimate - centre) for estimate in estimates]
    return energy_error(estimates, [0], centre, names, f"Raise n_draws. {advice}")


def _stretches(chain: list[Draw], count: int) -> list[list[Draw]]:
    """Cut a chain into parts that each begin with paths."""
    places = np.flatnonzero(["states" in draw for draw in chain])
    starts = [part[0] for part in np.array_split(places, min(count, len(places)))]
    return [chain[start:stop] for start, stop in pairwise([*starts, len(chain)])]


def _power(draws: list[Draw], steps: np.ndarray) -> np.ndarray:
    """Return (source, step, draw) power along the paths, at the draws' mean levels."""
    levels = np.mean([draw["levels"][:, :, 0] for draw in draws], axis=0).astype(np.float32)
    paths = np.stack([draw["states"].expand().T[:, steps] for draw in draws if "states" in draw], 2)
    return np.array([own[path] for own, path in zip(levels, paths, strict=True)])


def _median(powers: list[np.ndarray]) -> np.ndarray:
    ordered = np.concatenate(powers, axis=2)
    ordered.sort()
    return ordered[:, :, (ordered.shape[2] - 1) // 2, None].copy()


def _share_of_spread(stretches: list[list[Draw]]) -> float:
    """Return the spread of the stretches' energies, over that from their draws with paths."""
    spreads = []
    for every in (True, False):
        parts = ([draw for draw in own if every or "states" in draw] for own in stretches)
        energies = [np.mean([draw["mean_power"][:, 0] for draw in own], axis=0) for own in parts]
        spreads.append(np.std(energies, axis=0).sum())
    return min(spreads[0] / spreads[1], 1) if spreads[1] else 1
