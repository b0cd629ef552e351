"""Readings summarised over blocks of steps, and how the drifting background cuts them."""

from dataclasses import dataclass, replace

import numpy as np

from skhamming._sequence.changepoints import step_noise

# In units of the data's scale, which is the mean reading above the floor.
LEAST_CUT = 0.05
RELATIVE_CUT = 0.03  # of the lower of two readings
NOISE_CUT = 6.5  # standard deviations of a reading
SWITCH_STD = 0.1
RELATIVE_SWITCH_STD = 0.05  # of the switch's size
EVENT_STD = 0.32
LOG_EVENT_CHANCE = -5.0
LONGEST_BRIDGED_GAP = 10  # steps


@dataclass(frozen=True, eq=False)
class Blocks:
    """The arguments of `BlockModel`, which says what they mean."""

    edges: np.ndarray
    fresh: np.ndarray
    values: np.ndarray
    variance: np.ndarray
    log_quiet: np.ndarray
    quiet_variance: np.ndarray | None = None
    relative_variance: float = 0.0

    @property
    def step_variance(self) -> np.ndarray:
        """Roughly, the variance of the step into each block but the first."""
        return self.variance[1:] + self.variance[:-1]

    def softened(self, strength: float) -> "Blocks":
        """Return blocks whose unexplained steps cost less, for the start of warm-up."""
        return replace(self, log_quiet=self.log_quiet * strength)


def floor_and_scale(readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's first percentile, and its mean distance from that."""
    floor, scale = np.zeros(readings.shape[1]), np.ones(readings.shape[1])
    for channel, column in enumerate(readings.T):
        seen = column[~np.isnan(column)]
        if len(seen):
            floor[channel] = np.percentile(seen, 1)
            distance = np.abs(seen - floor[channel]).mean()
            size = abs(floor[channel])
            scale[channel] = distance if distance > 1e-12 * size else size or 1.0
    return floor, scale


def _bridge_gaps(readings: np.ndarray) -> np.ndarray:
    """Fill each missing reading with the last one before it, or else the first one after."""
    seen = ~np.isnan(readings)
    steps = np.where(seen, np.arange(len(readings))[:, None], seen.argmax(axis=0))
    return np.nan_to_num(np.take_along_axis(readings, np.maximum.accumulate(steps), axis=0))


def _stretches(readings: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Add the two ends of every long gap to the sequences' bounds."""
    missing = np.concatenate([[False], np.isnan(readings).all(axis=1), [False]])
    gaps = np.flatnonzero(missing[1:] != missing[:-1]).reshape(-1, 2)
    return np.union1d(bounds, gaps[gaps[:, 1] - gaps[:, 0] > LONGEST_BRIDGED_GAP])


def _cut(readings: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Return the first step of each block in one stretch of readings without gaps."""
    lower = np.minimum(readings[1:], readings[:-1])
    large = np.abs(np.diff(readings, axis=0)) > np.maximum(least, RELATIVE_CUT * lower)
    starts = np.append(0, 1 + np.flatnonzero(large.any(axis=1)))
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
    return starts[kept]


def _medians(readings: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return each block's median."""
    lengths = np.diff(starts, append=len(readings))
    block = np.repeat(np.arange(len(starts)), lengths)
    ordered = np.column_stack([column[np.lexsort((column, block))] for column in readings.T])
    return (ordered[starts + (lengths - 1) // 2] + ordered[starts + lengths // 2]) / 2


def drift_blocks(readings: np.ndarray, bounds: np.ndarray) -> Blocks:
    """Cut scaled readings at their large steps, and observe each block's median.

    `bounds` holds each sequence's first step, and the number of steps. A long gap becomes an
    unobserved sequence of its own, since anything may have happened in it.
    """
    noise = step_noise(readings)
    least = np.maximum(LEAST_CUT, NOISE_CUT * noise)
    bounds = _stretches(readings, bounds)
    starts, values, observed = [], [], []
    for start, stop in zip(bounds[:-1], bounds[1:], strict=True):
        filled = _bridge_gaps(readings[start:stop])
        cuts = _cut(filled, least)
        starts.append(start + cuts)
        values.append(_medians(filled, cuts))
        observed.append(np.tile(~np.isnan(readings[start:stop]).all(axis=0), (len(cuts), 1)))
    edges = np.concatenate([*starts, bounds[-1:]]).astype(np.int64)
    seen = np.concatenate(observed)
    return Blocks(
        edges=edges,
        fresh=np.isin(edges[:-1], bounds),
        values=np.ascontiguousarray(np.concatenate(values)),
        variance=np.where(seen, SWITCH_STD**2 + noise**2, np.inf),
        log_quiet=np.full(len(seen), LOG_EVENT_CHANCE),
        quiet_variance=np.tile(EVENT_STD**2 + least**2, (len(seen), 1)),
        relative_variance=RELATIVE_SWITCH_STD**2,
    )
