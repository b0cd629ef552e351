"""The two ways in which a move is proved. Both judge by z-scores with batch-means errors.

To show that a proof has teeth, plant an error and expect `ProofError`.
"""

import numpy as np

MAX_Z = 4.5  # a correct sampler exceeds this for about one statistic in 20,000
N_BATCHES = 50

# No model of a time series can pass these two of scikit-learn's checks.
SEQUENCE_EXEMPTIONS = {
    "check_methods_sample_order_invariance": "the rows of a time series are not exchangeable",
    "check_methods_subset_invariance": "the rows of a time series are not exchangeable",
}


class ProofError(AssertionError):
    """A sampler's draws differ from the exact answer."""


def assert_matches_enumeration(outcomes, probabilities):
    """Compare a chain's outcomes, as indices into `probabilities`, with those exact values.

    Outcomes expected fewer than 100 times are pooled, the rarest first, into larger bins.
    """
    outcomes = np.ravel(outcomes)
    probabilities = np.ravel(probabilities) / np.sum(probabilities)
    if (probabilities[outcomes] == 0).any():
        raise ProofError("an impossible outcome was drawn")
    bins = np.zeros(len(probabilities), dtype=int)
    n_bins, expected = 0, 0.0
    for outcome in np.argsort(probabilities, kind="stable"):
        bins[outcome] = n_bins
        expected += probabilities[outcome] * len(outcomes)
        if expected >= 100:
            n_bins, expected = n_bins + 1, 0.0
    bins = np.minimum(bins, n_bins - 1)
    if n_bins < 2:
        raise ValueError("too few draws, or too peaked a target, to prove anything")
    exact = np.bincount(bins, probabilities)
    batches = np.array(
        [
            np.bincount(batch, minlength=n_bins) / len(batch)
            for batch in np.array_split(bins[outcomes], N_BATCHES)
        ]
    )
    # A bin that was never visited has no spread, so independent draws set a floor.
    variance = np.maximum(
        batches.var(axis=0, ddof=1) / N_BATCHES, exact * (1 - exact) / len(outcomes)
    )
    _judge((batches.mean(axis=0) - exact) / np.sqrt(variance), range(n_bins))


def assert_recovers_prior(chain, prior, names=None):
    """Compare the statistics of a chain, (n, n_statistics), with those of the prior.

    The chain alternates a sweep with redrawing the data. `prior` holds independent ancestral
    draws, (m, n_statistics), or the exact means, (n_statistics,).
    """
    chain, prior = np.asarray(chain, dtype=float), np.atleast_2d(prior)
    batches = np.array([batch.mean(axis=0) for batch in np.array_split(chain, N_BATCHES)])
    variance = batches.var(axis=0, ddof=1) / N_BATCHES + prior.var(axis=0) / len(prior)
    difference = chain.mean(axis=0) - prior.mean(axis=0)
    _judge(difference / np.sqrt(variance + 1e-24), names or range(len(difference)))


def _judge(z, names):
    failed = {
        name: round(float(v), 1) for name, v in zip(names, z, strict=True) if not abs(v) < MAX_Z
    }
    if failed:
        raise ProofError(f"z-scores beyond {MAX_Z}: {failed}")
