"""What a fit says about itself: its Monte Carlo errors, and where the reads contradict it."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from skhamming._mcmc.monte_carlo import (
    N_STRETCHES,
    MonteCarloError,
    expected_change,
    most_in_doubt,
    replicates,
)
from skhamming._mcmc.threads import single_threaded_blas
from skhamming._warn import warn
from skhamming.tumor._likelihood import Likelihood
from skhamming.tumor._memberships import Memberships, Part
from skhamming.tumor._model import TREES_ONLY, Problem, Tumor, conflicts
from skhamming.tumor._predictor import if_real
from skhamming.tumor._reads import Reads
from skhamming.tumor._relations import RELATIONS, relate
from skhamming.tumor._settings import LENIENT
from skhamming.tumor._shared import MANY_SAMPLES, SharedSampler

FRACTION_THRESHOLD, RELATION_THRESHOLD = 0.01, 0.05
_MAX_RELATED = 64  # classes of one draw; the independent prior lists every genotype
_TREE_GAIN = 100.0  # in logs: a fit without a tree that is this much better is reported
_SOME_OUTLIERS = 3
_PEAK_RANGE = (0.85, 1.1)


def monte_carlo_errors(
    memberships: Memberships, n_chains: int, names: np.ndarray
) -> list[MonteCarloError]:
    """Compare the chains on the probes' cell fractions, and on the relations of their pairs."""
    n_parts = n_chains if n_chains > 1 else N_STRETCHES
    stretches, chances = fractions_and_relations(memberships, n_parts)
    # A few chains may agree by luck, but never better than their own stretches imply.
    between = expected_change(np.array([own.mean(axis=0) for own in stretches]))
    fractions = np.maximum(between, expected_change(np.concatenate(stretches)))
    relations = expected_change(chances)
    by_fraction, by_relation = fractions.mean(axis=1), relations.sum(axis=0).mean(axis=1) / 2
    advice = (
        "Raise n_chains, and rely on the relations that relations_ marks as firm."
        if memberships.likelihood.shape[1] > 1
        else "Raise n_draws, or set tol."
    )
    return [
        MonteCarloError(
            "cell_fractions",
            by_fraction.mean(),
            FRACTION_THRESHOLD,
            f"move a cell fraction by {by_fraction.mean():.3f} on average, most of all for "
            f"mutations {most_in_doubt(names, by_fraction)}",
            advice,
        ),
        MonteCarloError(
            "relations",
            by_relation.mean(),
            RELATION_THRESHOLD,
            f"change the ancestry of {by_relation.mean():.0%} of the pairs of mutations, most of "
            f"all for {most_in_doubt(names, by_relation)}",
            advice,
        ),
    ]


def fractions_and_relations(
    memberships: Memberships, n_parts: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """For each part of the draws: its stretches' mean cell fractions, and pairs' relations."""
    probes = memberships.likelihood
    own = probes.own_fractions(probes.plausible_variants())[0].clip(0, 1)

    def means(part: Part) -> tuple[np.ndarray, np.ndarray]:
        fractions, members, related = [], [], []
        for draw, chances in part:
            tumor = memberships.tumors[draw]
            real = if_real(chances, probes, tumor)
            fractions.append(np.float32(real[:-1].T @ tumor.fractions + real[-1, :, None] * own))
            kept = np.argsort(-chances[:-1].sum(axis=1))[:_MAX_RELATED]
            marks = relate(tumor.patterns[kept]) == np.arange(len(RELATIONS))[:, None, None]
            members.append(chances[kept].round(6).astype(np.float32))  # denormals would be slow
            related.append(marks @ members[-1])
        relations = np.vstack(members).T / len(members) @ np.concatenate(related, axis=1)
        return replicates(np.array([fractions])), relations

    fractions, relations = zip(*memberships.in_parts(means, n_parts), strict=True)
    return list(fractions), np.array(relations)


def check_purity(reads: Reads, likelihood: Likelihood, tumor: Tumor, seed: int) -> None:
    """Warn of samples in which the reads of the commonest mutations contradict the purity."""
    labels, variants = tumor.mixture(likelihood).draw(np.random.default_rng(seed))
    variants = np.where(labels < 0, likelihood.plausible_variants(), variants)
    fractions, errors = likelihood.own_fractions(variants - variants % len(likelihood.kinds))
    # A mutation above the model's reach is in the highest cluster, or else an outlier.
    fitted = np.where(labels[:, None] < 0, fractions > 1, tumor.fractions[labels])
    large = np.bincount(labels + 1)[labels + 1] >= max(10, 0.03 * len(labels))
    mutated = tumor.weights @ tumor.patterns.any(axis=0)
    for sample, name in enumerate(reads.samples):
        usable = large & (reads.depth[:, sample] > 0) & (reads.alt[:, sample] > 0)
        top = usable & (fitted[:, sample] >= 0.95 * mutated[sample])
        if top.sum() < 10:
            continue
        peak = np.median(fractions[top, sample])
        slack = 4 * np.median(errors[top, sample]) / np.sqrt(top.sum())
        purity = np.median(reads.purity[top, sample])
        if peak - slack > _PEAK_RANGE[1] or (purity < 1 and peak + slack < _PEAK_RANGE[0]):
            cure = f"The reads suggest about {peak * purity:.2f}. Check the purity"
            warn(
                f"In sample '{name}' the clonal peak lies at a cell fraction of {peak:.2f}, not 1, "
                f"which contradicts the purity of {purity:.2f}. "
                f"{cure if peak * purity <= 1 else 'Check it'} and the copy numbers."
            )


def check_tree(problem: Problem, samplers: list[SharedSampler], names: np.ndarray) -> None:
    """Warn if no tree was asked of the reads, or if the one that was fits them poorly."""
    if problem.conflict_penalty < TREES_ONLY:
        warn(
            "No tree fits these reads, so tree_ may be None. The samples may be mixtures of "
            "unrelated cells, or the copy numbers may be wrong. conflict_penalty=10000 forces a "
            "tree, and conflict_penalty=4 gives this fit without the warning."
        )
    elif problem.likelihood.shape[1] >= MANY_SAMPLES:
        # Outliers are what a tree most often hides, and they take a longer search to explain.
        thorough = np.count_nonzero(samplers[0].labels < 0) >= _SOME_OUTLIERS
        for sampler in samplers[: 4 if thorough else 1]:
            free = deepcopy(sampler)
            free.problem = replace(problem, conflict_penalty=LENIENT)
            with single_threaded_blas():
                before, after = free.search(6 if thorough else 1)
            broken = conflicts(free.tumor.patterns, free.tumor.patterns).any(axis=1)
            sizes = np.bincount(free.labels + 1)[free.labels + 1]
            blame = np.append(broken, 0)[free.labels] / sizes
            if before > -np.inf and after - before > _TREE_GAIN and blame.any():
                warn(
                    f"Some reads fit no tree, such as those of {most_in_doubt(names, blame)}: "
                    f"genotypes that break it are {after - before:.0f} higher in log probability. "
                    "Those calls or their copy numbers may be wrong, or they were lost or arose "
                    "twice. tree_ is the best tree; conflict_penalty=4 allows other genotypes."
                )
                return
