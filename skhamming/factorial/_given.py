"""The sources that a fit starts from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skhamming._sequence.validation import Sequences
from skhamming.factorial._learn import learn_sources
from skhamming.factorial._source import Source, check_sources
from skhamming.factorial._submeters import read_submeters, read_total


def given_sources(
    sources: Sequence[Source] | None, submeters: Any, X: Any, sequences: Sequences
) -> list[Source]:
    """Return checked copies of `sources`, and then one source learned from each sub-meter.

    `X` is what the user passed to ``fit``, whose index shows its clock.
    """
    n_features = sequences.X.shape[1]
    given = check_sources(sources, n_features)
    if submeters is None:
        return given
    readings, names = read_submeters(submeters)
    total = read_total(X, submeters, readings)
    # A row of NaN keeps the end of one sequence from being read as leading to the next.
    parted = [np.insert(rows, sequences.bounds[1:-1], np.nan, axis=0) for rows in (readings, total)]
    learned = zip(learn_sources(*parted), names, strict=True)
    return check_sources(
        given + [source.replace(name=name) for source, name in learned], n_features
    )
