"""Learn the evidence, and choose by cross-validation how much it counts for each appliance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skhamming._mcmc.tasks import in_threads
from skhamming.factorial._base import summarize_levels
from skhamming.factorial._hsmm.decoder import Decoder, Settings, alone
from skhamming.factorial._hsmm.drift import Factors
from skhamming.factorial._hsmm.evidence.examples import Labelled, spans
from skhamming.factorial._hsmm.evidence.signatures import Odds, Signatures
from skhamming.factorial._hsmm.model import Priors

# Pairs of a strength and a lean. The first was the best for all appliances, in eight houses.
WEIGHTS = ((10.0, 0.5), (2.5, 0.5), (30.0, -0.5), (20.0, 2.0))
_CLEAR_GAIN = 0.05  # of an appliance's error, that another pair must save
_STANDARD_ERRORS, _FEWEST_DAYS = 2, 3
_FOLD_EFFORT = 0.6
_WARMUP, _DRAWS = 2, 5


@dataclass(frozen=True, eq=False)
class Lesson:
    """The signatures, and what trees that did not see a step's day made of that step."""

    signatures: Signatures
    factors: Factors
    watts: np.ndarray  # (n_steps, n_metered), from one short chain under those factors


def learn_evidence(
    labelled: Labelled, first: int, settings: Settings, priors: Priors, n_jobs: int | None
) -> Lesson:
    """Learn from the sub-meters of the sources from number `first` on. The result has no seed."""
    short, folds = labelled.shortened(), labelled.folds()
    blank = Signatures.untrained(short, first, settings.unit[0])
    lessons = [(short, 1.0), *((half, _FOLD_EFFORT) for half in labelled.halves())]
    whole, *halves = in_threads(lambda lesson: blank.trained(*lesson), lessons, n_jobs)
    even, odd = in_threads(lambda half: half.odds(labelled.mains), halves, n_jobs)
    odds = Odds(
        np.where(folds, odd.splits, even.splits), np.where(folds, odd.switches, even.switches)
    )
    weights = WEIGHTS if len(short.submeters) >= _FEWEST_DAYS * short.day else WEIGHTS[:1]
    background = settings.problem(labelled.mains, priors).background.first_state()
    decoder = Decoder(settings, priors, background, 1, _WARMUP, _DRAWS)
    tried = np.array(
        in_threads(
            lambda pair: _decode(_weighed(blank, *pair), odds, labelled, decoder), weights, n_jobs
        )
    )
    best = _best(np.nan_to_num(np.abs(tried - labelled.submeters)), labelled.day)
    signatures = _weighed(whole, *np.array(WEIGHTS)[best].T)
    watts = tried[best, :, np.arange(len(best))].T
    return Lesson(signatures, signatures.factors(odds, priors.start.shape), watts)


def accuracies(true: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return each column's accuracy where it is known. Zeros score 0.5; no energy gives NaN."""
    errors, energy = np.nansum(np.abs(found - true), axis=0), np.nansum(np.abs(true), axis=0)
    return 1 - errors / np.where(energy > 0, 2 * energy, np.nan)


def _best(errors: np.ndarray, day: int) -> np.ndarray:
    """Return each appliance's best pair, from (pair, step, appliance) errors.

    The first stays unless another saves much, and by more than the spread over days explains.
    """
    daily = np.add.reduceat(errors, np.arange(0, errors.shape[1], day), axis=1)
    saved = daily[0] - daily
    doubt = _STANDARD_ERRORS * saved.std(axis=1) / np.sqrt(max(saved.shape[1] - 1, 1))
    is_clear = saved.mean(axis=1) > np.maximum(doubt, _CLEAR_GAIN * daily[0].mean(axis=0))
    return (saved.mean(axis=1) * is_clear).argmax(axis=0)


def _weighed(signatures: Signatures, strengths: Any, leans: Any) -> Signatures:
    zeros = np.zeros_like(signatures.leans)
    return replace(signatures, strengths=zeros + strengths, leans=zeros + leans)


def _decode(signatures: Signatures, odds: Odds, labelled: Labelled, decoder: Decoder) -> np.ndarray:
    rng, watts, priors = np.random.default_rng(0), np.zeros_like(labelled.submeters), decoder.priors
    metered = slice(signatures.first, signatures.first + watts.shape[1])
    for rows in spans(labelled.mains):
        if np.isfinite(labelled.submeters[rows]).any():
            own = Odds(odds.splits[:, rows], odds.switches[:, rows])
            factors = signatures.factors(own, priors.start.shape)
            chances = decoder.probabilities(alone(labelled.mains.X[rows]), factors, rng, None)
            watts[rows] = summarize_levels(chances, priors.levels, "median")[:, metered, 0]
    return watts
