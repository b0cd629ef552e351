"""A background that wanders by heavy-tailed steps, and stays above a floor."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from skhamming._kernels.hsmm.drift import N_COMPONENTS, StepEvidence
from skhamming._sequence.validation import Sequences
from skhamming.factorial._hsmm.model import Priors, level_sum
from skhamming.factorial._hsmm.scales import FLOOR, quantiles_of

WEIGHT_PRIOR = 1.0  # a flat Dirichlet


@dataclass(frozen=True, eq=False)
class Constants:
    """The numbers that define the drift model. A fitted model keeps those that it was fitted with.

    Sizes are in the unit of `scales.unit_of`. Those marked "tuned" were chosen for accuracy on
    the mains of REDD houses 1 to 3 and AMPds2.
    """

    # The background's step is a mixture of Gaussians. Their standard deviations rise threefold,
    # from a meter's noise to past the largest load, so that the learned weights set the shape.
    step_variances: tuple[float, ...] = tuple((0.004 * 3.0 ** np.arange(N_COMPONENTS)) ** 2)
    # The weights depend on the class of the largest of this many last steps. Both are tuned.
    memory: int = 8
    classes: tuple[float, ...] = (0.02, 0.08, 0.3, 1.2)
    # This share of switches is off by this share of its size, as ramps and inrush are. Tuned.
    outlying: float = 0.2
    outlying_spread: float = 0.3
    # How far the sources may pass the readings less their floor: outright, and as a share. Tuned.
    slack: float = 0.25
    relative_slack: float = 0.05
    # The background says something new about its height only when it moves. So the power of its
    # pull towards the floor follows the share of clear steps, up to a cap. All three are tuned.
    pull: float = 0.35
    max_pull: float = 0.035
    pull_scale: float = 0.7
    # The step across this many missing readings still counts: a dropout, and not an outage.
    bridged_gap: int = 5
    # The fewest steps that share a floor: about a day at 20 s, so that one of them is quiet.
    least_window: int = 4000


@dataclass(frozen=True, eq=False)
class Factors:
    """The logs of further factors on the paths, which depend on the readings alone; float32."""

    states: np.ndarray  # (source, step, state)
    switches: np.ndarray  # (source, step), for any switch into that step

    @classmethod
    def joined(cls, parts: Sequence[Any]) -> "Factors | None":
        """Return the factors of consecutive sequences, which all have some or none."""
        if len(parts) == 1 or parts[0] is None:
            return parts[0]
        return cls(*(np.hstack([vars(part)[name] for part in parts]) for name in vars(parts[0])))


@dataclass(frozen=True, eq=False)
class Drift:
    """The readings as the drift model sees them, divided by `unit`."""

    unit: np.ndarray
    log_jacobian: float  # of that division
    steps: np.ndarray  # NaN where unknown
    contexts: np.ndarray
    rooms: np.ndarray  # the most that the sources may draw
    scales: np.ndarray  # one over the slack around that
    switches: np.ndarray
    pull: float
    constants: Constants
    learned: Factors | None = None

    @classmethod
    def of(
        cls,
        sequences: Sequences,
        priors: Priors,
        unit: np.ndarray,
        floor: float,
        activity: float,
        constants: Constants,
        learned: Factors | None = None,
    ) -> "Drift":
        """Prepare the readings. `floor` serves sequences too short to show their own."""
        X, bounds = sequences.X, sequences.bounds
        places = np.arange(len(X)) - bounds[:-1].repeat(bounds[1:] - bounds[:-1])
        steps = _steps(X / unit, places, constants.bridged_gap)
        rooms = _rooms(sequences, priors, floor, constants.least_window) / unit[0]
        scales = 1 / (np.sqrt(3) * (constants.slack + constants.relative_slack * np.abs(rooms)))
        switches = np.stack([priors.step_offsets / unit, (priors.step_std / unit) ** 2], axis=-1)
        return cls(
            unit,
            np.isfinite(steps).sum(axis=0) @ np.log(unit),
            steps,
            _contexts(steps[:, 0], places, constants),
            rooms,
            scales,
            switches,
            min(constants.pull * activity, constants.max_pull),
            constants,
            learned,
        )

    def first_state(self) -> dict[str, np.ndarray]:
        """Guess the weights of the mixture, as if the background made every step."""
        variances = self.constants.step_variances
        sizes = np.log(self.steps[:, 0] ** 2 + variances[0])
        terms = np.nan_to_num(np.abs(sizes[:, None] - np.log(variances))).argmin(axis=1)
        cells = self.contexts.astype(np.intp) * N_COMPONENTS + terms
        known, n_rows = np.isfinite(self.steps).any(axis=1), len(self.constants.classes) + 1
        counts = np.bincount(cells, known, n_rows * N_COMPONENTS).reshape(n_rows, -1) + WEIGHT_PRIOR
        return {"step_weights": counts / counts.sum(axis=1, keepdims=True)}

    def evidence(
        self, states: np.ndarray, levels: np.ndarray, priors: Priors, state: dict[str, np.ndarray]
    ) -> StepEvidence:
        """Return the likelihood of one chain, which updates `levels` and `state` in place."""
        return StepEvidence(
            states,
            levels,
            priors.levels,
            priors.level_std,
            factors=priors.gains / self.unit,
            steps=self.steps,
            contexts=self.contexts,
            variances=self.constants.step_variances,
            weights=state["step_weights"],
            weight_prior=WEIGHT_PRIOR,
            switches=self.switches,
            outlying=self.constants.outlying,
            outlying_spread=self.constants.outlying_spread,
            rooms=self.rooms,
            scales=self.scales,
            low_scale=1 / self.constants.pull_scale,
            low_power=self.pull,
            state_logs=self.learned.states if self.learned else None,
            switch_logs=self.learned.switches if self.learned else None,
        )


def _steps(readings: np.ndarray, places: np.ndarray, bridged_gap: int) -> np.ndarray:
    """Return each reading less the one before. In a short gap the last reading is held.

    `places` counts the rows of each sequence from zero.
    """
    steps = np.full(readings.shape, np.nan)
    for column, out in zip(readings.T, steps.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        before, after = rows[:-1], rows[1:]
        short = after - before <= np.minimum(places[after], bridged_gap + 1)
        if len(after):
            out[rows[0] + 1 : rows[-1] + 1] = np.where(short, 0, np.nan).repeat(after - before)
            out[after[short]] = (column[after] - column[before])[short]
    return steps


def _contexts(steps: np.ndarray, places: np.ndarray, constants: Constants) -> np.ndarray:
    classes = np.searchsorted(constants.classes, np.fmax(np.abs(steps), 0)).astype(np.uint8)
    contexts = np.zeros_like(classes)
    for lag in range(1, min(constants.memory, places.max()) + 1):
        np.maximum(contexts[lag:], classes[:-lag] * (places[lag:] >= lag), out=contexts[lag:])
    return contexts


def _rooms(sequences: Sequences, priors: Priors, floor: float, least_window: int) -> np.ndarray:
    """Return the first feature less the background's floor, which is found window by window.

    The lowest readings still hold the sources' least usual load, as far as they can.
    """
    load, longest = _usual_extremes(priors)
    window, readings = max(least_window, 10 * longest), sequences.X[:, 0]
    sizes = []
    for length in np.diff(sequences.bounds).tolist():
        n_parts = max(1, int(length / window))
        sizes += [length // n_parts + (part < length % n_parts) for part in range(n_parts)]
    lowest, n_seen = quantiles_of(readings, np.array(sizes), FLOOR)
    lowest = np.where(n_seen < least_window / 8, np.fmin(lowest, floor), lowest)
    return readings - (lowest - np.minimum(load, np.maximum(lowest, 0))).repeat(sizes)


@lru_cache(maxsize=1)
def _usual_extremes(priors: Priors) -> tuple[float, float]:
    """Return the sources' least usual load, and the longest mean duration of one that runs."""
    rng = np.random.default_rng(0)
    paths = np.array([rng.choice(len(p), 2000, p=p / p.sum()) for p in priors.start])
    load = np.quantile(level_sum(priors.levels[:, :, 0] * priors.gains[:, :1], paths), 0.05)
    segments = priors.durations[:, 1:]
    return float(load), float(segments[segments < 1e6].max(initial=0))
