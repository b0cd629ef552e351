"""The drifting background: blocks cut at the large steps, and a median observed in each.

Sizes are in units of the data's scale, which is the mean reading above the floor.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skhamming._sequence.gaps import fill_gaps
from skhamming.factorial._infinite_hsmm.blocks import Blocks

MAX_FEATURES = 16  # the filter multiplies a density for each, and must not underflow

# The constants suit real meters. Cleaner data take a lower looseness, which shrinks both spreads
# at a switch. The values span real mains to noise-free simulations.
LOOSENESS = np.geomspace(0.1, 1, 9)


@dataclass(frozen=True)
class Constants:
    """The numbers that define the drift model. A fitted model keeps those that it was fitted with.

    Those marked "tuned" were chosen for accuracy on the summed sub-meters of REDD houses 1 to 3
    and AMPds2.
    """

    # A step opens a block if it passes all three. The first two are tuned.
    least_cut: float = 0.05
    relative_cut: float = 0.04  # of the lower of two readings
    noise_cut: float = 6.5  # standard deviations of a reading, which noise alone seldom steps by
    longest_bridged_gap: int = 10  # steps: a dropout, and not an outage
    # How far the background may move at a switch, and at an event of its own. Tuned.
    switch_std: float = 0.1
    relative_switch_std: float = 0.05  # of the switch's size
    event_std: float = 0.32
    # An event's chance per step. Events come in bursts, so there is a further chance, divided by
    # the steps since the last edge. Both are tuned.
    event_chance: float = 0.004
    aftershock: float = 0.3
    # Events fall with this power of the looseness, so that data with more than a few stay loose.
    event_exponent: float = 5
    # The looseness has the prior looseness ** (tightness_penalty * blocks).
    tightness_penalty: float = 0.0


@dataclass(frozen=True, eq=False)
class DriftBackground:
    """The blocks, their medians, and the noise in a single reading."""

    edges: np.ndarray
    fresh: np.ndarray
    medians: np.ndarray
    noise_variance: np.ndarray  # like `medians`; infinite where nothing was observed
    log_event_chance: np.ndarray  # at each block's first edge, at a looseness of 1
    constants: Constants

    @classmethod
    def of(
        cls, readings: np.ndarray, bounds: np.ndarray, noise: np.ndarray, constants: Constants
    ) -> "DriftBackground":
        """Cut scaled readings, whose noise has the standard deviations `noise`.

        `bounds` holds each sequence's first step, and the end. A long gap becomes an unobserved
        sequence of its own, since anything may happen in it.
        """
        least = np.maximum(constants.least_cut, constants.noise_cut * noise)
        bounds = _stretches(readings, bounds, constants.longest_bridged_gap)
        starts, medians, variances = [], [], []
        for start, stop in pairwise(bounds):
            filled = np.nan_to_num(fill_gaps(readings[start:stop]))
            cuts = _cut(filled, least, constants.relative_cut)
            starts.append(start + cuts)
            medians.append(_medians(filled, cuts))
            unseen = np.isnan(readings[start:stop]).all(axis=0)
            variances.append(np.tile(np.where(unseen, np.inf, noise**2), (len(cuts), 1)))
        edges = np.concatenate([*starts, bounds[-1:]]).astype(np.int64)
        values = np.ascontiguousarray(np.concatenate(medians))
        chance = constants.event_chance + constants.aftershock / (
            1 + np.diff(edges[:-1], prepend=0)
        )
        fresh = np.isin(edges[:-1], bounds)
        return cls(edges, fresh, values, np.concatenate(variances), np.log(chance), constants)

    def blocks(self, looseness: float) -> Blocks:
        """Return the terms of the likelihood."""
        constants = self.constants
        return Blocks(
            self.edges,
            self.fresh,
            self.medians,
            variance=(looseness * constants.switch_std) ** 2 + self.noise_variance,
            log_quiet=self.log_event_chance + constants.event_exponent * np.log(looseness),
            quiet_variance=constants.event_std**2 + constants.noise_cut**2 * self.noise_variance,
            relative_variance=(looseness * constants.relative_switch_std) ** 2,
        )

    def log_prior(self, looseness: np.ndarray | float) -> np.ndarray:
        """Return the log prior of the looseness, up to a constant."""
        return self.constants.tightness_penalty * len(self.fresh) * np.log(looseness)


def _stretches(readings: np.ndarray, bounds: np.ndarray, longest_gap: int) -> np.ndarray:
    """Add the two ends of every long gap to the sequences' bounds."""
    missing = np.concatenate([[False], np.isnan(readings).all(axis=1), [False]])
    gaps = np.flatnonzero(missing[1:] != missing[:-1]).reshape(-1, 2)
    return np.union1d(bounds, gaps[gaps[:, 1] - gaps[:, 0] > longest_gap])


def _large_steps(values: np.ndarray, least: np.ndarray, relative: float) -> np.ndarray:
    """Return the first row, and every row that differs much from the one before."""
    lower = np.minimum(values[1:], values[:-1])
    large = np.abs(np.diff(values, axis=0)) > np.maximum(least, relative * lower)
    return np.append(0, 1 + np.flatnonzero(large.any(axis=1)))


def _cut(readings: np.ndarray, least: np.ndarray, relative: float) -> np.ndarray:
    """Return the first step of each block in one stretch of readings without gaps."""
    starts = _large_steps(readings, least, relative)
    # A block of one step is a ramp if it lies between its neighbours, and an inrush if it
    # overshoots a rise. Either belongs to the same switch as the next edge.
    total = readings.sum(axis=1)
    kept = np.ones(len(starts), dtype=bool)
    for block in 1 + np.flatnonzero(np.diff(starts)[1:] == 1):
        step = starts[block]
        before, now, after = total[step - 1 : step + 2]
        ramp = (now - before) * (after - now) > 0
        inrush = now > after > before + max(least.sum(), 0.1 * (now - before))
        if kept[block] and (ramp or inrush):
            kept[block + (abs(now - after) < abs(now - before) or inrush)] = False
    starts = starts[kept]
    # Noise made the cuts that the medians do not bear out.
    return starts[_large_steps(_medians(readings, starts), least, relative)]


def _medians(readings: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return each block's median."""
    lengths = np.diff(starts, append=len(readings))
    block = np.repeat(np.arange(len(starts)), lengths)
    ordered = np.column_stack([column[np.lexsort((column, block))] for column in readings.T])
    return (ordered[starts + (lengths - 1) // 2] + ordered[starts + lengths // 2]) / 2
