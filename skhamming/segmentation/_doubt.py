"""How much of a segmentation another seed would change."""

import numpy as np

from skhamming._mcmc.monte_carlo import N_STRETCHES, MonteCarloError, most_in_doubt
from skhamming._mcmc.sampler import Draw
from skhamming._sequence.segments import Segments
from skhamming.segmentation._alignment import Alignment, differing_rows, merits

THRESHOLD = 0.05  # of the steps
TOO_FINE = (
    "If there are more states than you expect, more sweeps will not cure that: raise temperature, "
    "or choose an emission that fits, such as 'student_t' for outliers or 'trend' for slopes."
)


def label_error(
    chains: list[list[Draw]], path: np.ndarray, n_known: int, price: float
) -> MonteCarloError:
    """Compare the reported path with the one that each chain alone would report."""
    replicates = [[draw for draw in chain if "states" in draw] for chain in chains]
    if len(replicates) == 1:
        draws, size = replicates[0], len(replicates[0]) // N_STRETCHES
        replicates = [draws[at * size : (at + 1) * size] for at in range(N_STRETCHES)]
    if len(replicates[0]) < 2:
        return MonteCarloError("labels", np.nan, THRESHOLD, "", "")
    # A new run too reports its best chain's mode, so the worst quarter would seldom matter.
    replicates.sort(key=lambda draws: -merits(draws, price).mean())
    del replicates[len(replicates) - len(replicates) // 4 :]
    own_paths = (Alignment.of_draws([draws], n_known, price).path for draws in replicates)
    differing = np.array([differing_rows(own, path, n_known) for own in own_paths]).mean(axis=0)
    value = float(differing.mean())
    runs = Segments.of_path(differing >= max(differing.max() / 2, 1e-9))
    stops, lengths = runs.lengths.cumsum()[runs.states == 1], runs.lengths[runs.states == 1]
    names = [f"{stop - n} to {stop - 1}" for stop, n in zip(stops, lengths, strict=True)]
    change = f"give {value:.0%} of the steps another state"
    change += f", most of all rows {most_in_doubt(names, lengths)}" if names else ""
    advice = f"Several segmentations fit about as well; sample_posterior() shows them. {TOO_FINE}"
    return MonteCarloError("labels", value, THRESHOLD, change, advice)
