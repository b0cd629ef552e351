"""Turn a tracked appliance's level into the watts that it draws at that moment."""

from dataclasses import dataclass

import numpy as np

from skhamming._mcmc import schema as s
from skhamming._mcmc.tasks import in_threads
from skhamming.factorial._hsmm.evidence.examples import Examples, Labelled, spans
from skhamming.factorial._hsmm.evidence.features import N_SHARED, Surroundings
from skhamming.factorial._hsmm.evidence.signatures import Signatures
from skhamming.factorial._hsmm.evidence.trees import Trees, boost_median, stored_trees
from skhamming.factorial._hsmm.solar import exports

_COPIES, _MAX_ROWS, _FEWEST_ROWS = 3, 1500, 20


@dataclass(frozen=True, eq=False)
class Corrections:
    """For each sub-meter, how far it lies from its state's level while on, in the features' unit.

    That follows a fridge's fall after its start, and a kettle that boils for part of a reading.
    """

    trees: list[Trees]

    @classmethod
    def learn(cls, labelled: Labelled, unit: float) -> "Corrections":
        """Regress on the readings around each step."""
        examples, rng, trees = Examples(labelled, unit, _COPIES), np.random.default_rng(0), []
        for meter, path in enumerate(examples.states):
            rows = rng.permutation(np.flatnonzero(path > 0))[:_MAX_ROWS]
            levels = labelled.levels(meter)[path[rows]] / unit
            X = np.c_[examples.around.shared[rows], levels].astype(np.float32)
            errors = examples.submeters[rows, meter] / unit - levels
            is_seen = len(rows) >= _FEWEST_ROWS
            trees.append(boost_median(X, errors) if is_seen else Trees.constant(0.0))
        return cls(trees)

    def __call__(self, around: Surroundings, levels: np.ndarray, on: np.ndarray) -> np.ndarray:
        """Return what to add to the (n_steps, n_metered) levels, where they are on."""
        added = np.zeros(levels.shape)
        for meter, (trees, rows) in enumerate(zip(self.trees, on.T, strict=True)):
            added[rows, meter] = trees(np.c_[around.shared[rows], levels[rows, meter]])
        return added


def learn_corrections(
    labelled: Labelled,
    signatures: Signatures,
    levels: np.ndarray,
    meter: np.ndarray,
    n_jobs: int | None,
) -> tuple[list[Corrections], np.ndarray]:
    """Return the corrections that each fold is spared, and the decoded `levels` under them."""
    folds, watts = labelled.folds(), levels.copy()
    halves = in_threads(
        lambda half: Corrections.learn(half, signatures.unit), labelled.halves(), n_jobs
    )
    off = np.array([labelled.levels(meter)[0] for meter in range(levels.shape[1])])
    for rows in spans(labelled.mains):
        added = corrections_of(halves, signatures, labelled.mains.X[rows], levels[rows], off)
        watts[rows] += np.where(folds[rows, None], added[1], added[0])
        watts[rows] = within_meter(watts[rows], meter[rows], labelled.gains)
    return halves, watts


def corrections_of(
    halves: list[Corrections],
    signatures: Signatures,
    load: np.ndarray,
    levels: np.ndarray,
    off: np.ndarray,
) -> np.ndarray:
    """Return what each half adds to one sequence's levels. It never turns their sign."""
    around, unit = signatures.surroundings(load), signatures.unit
    added = np.array([half(around, levels / unit, levels != off) * unit for half in halves])
    return np.where(levels > 0, np.maximum(added, -levels), added)


def within_meter(watts: np.ndarray, X: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Scale one sequence's appliances down where they pass the meter; zeros without a reading.

    A meter that exports sets no such limit.
    """
    if exports(X):
        return watts * np.isfinite(X)
    shown, limit = watts @ gains, np.nan_to_num(X[:, 0]).clip(0)
    return watts * np.divide(limit, shown, np.ones(len(limit)), where=shown > limit)[:, None]


CORRECTIONS = s.Each(s.Record(Corrections, trees=s.Each(stored_trees(N_SHARED + 1), "meter")))
