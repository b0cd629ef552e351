"""What a saved TumorDeconvolver holds."""

from typing import Any

import numpy as np

from skhamming._mcmc import schema as s
from skhamming._mcmc.schema import Array, Each, Plain, Record, Sizes, ensure
from skhamming.tumor._independent import IndependentSampler
from skhamming.tumor._model import Problem, Tumor
from skhamming.tumor._predictor import Predictor
from skhamming.tumor._shared import SharedSampler
from skhamming.tumor._tail import FRACTIONS, Tail

_PRECISION = Array(float, low=s.POSITIVE.low, finite=False)
_PER_MUTATION = (
    *("labels_", "clonal_probabilities_", "tail_probabilities_"),
    *("genotype_probabilities_", "genotypes_"),
)


def _check_tumor(tumor: Tumor, sizes: Sizes) -> None:
    ensure(len(tumor.shares) == len(tumor.patterns) + 1, "the clusters' shares are out of shape")
    ensure(tumor.patterns.size > 0, "a tumour has no clones")


_TUMOR = Record(
    Tumor,
    patterns=Array(int, "cluster clone", low=0, high=1),
    weights=Array(float, "feature clone", low=0),
    shares=Array(float, "_", low=0),
    concentrations=Array(float, "_", low=0),
    precision=_PRECISION,
    stray_shares=s.Maybe(Array(float, "stray", low=0)),
    check=_check_tumor,
)
_TAIL = Record(
    Tail,
    least_reads=s.POSITIVE,
    least_share=Array(float, low=0),
    softness=s.POSITIVE,
    steepness=s.POSITIVE,
    poorly_covered=Array(float, low=0, high=1),
    ceilings=Array(float, "feature", low=0, high=1),
    coverage=Array(float, "2 feature"),
    boosts=Array(float, f"{len(FRACTIONS)}"),
    neutral=s.FLAG,
    gains=Array(float, f"{len(FRACTIONS)}", low=s.POSITIVE.low, high=1),
)


def _check_predictor(predictor: Predictor, sizes: Sizes) -> None:
    for tumor, classes in zip(predictor.tumors, predictor.classes, strict=True):
        ensure(len(classes) == len(tumor.shares), "a draw's classes are out of shape")
        ensure((tumor.stray_shares is None) == (predictor.tail is None), "the tail lacks shares")
    n_strays = 1 + 2 * sizes["feature"]
    ensure(sizes.get("stray", n_strays) == n_strays, "the tail's shares are out of shape")
    ensure(len(predictor.kinds) > 0, "there are no kinds of site")


_PREDICTOR = Record(
    Predictor,
    tumors=Each(_TUMOR, least=1, local="cluster clone"),
    n_chains=s.Size("chain"),
    n_clusters=s.Size("reported"),
    classes=Each(Array(int, "_", low=-1, high="reported")),
    error_rate=Array(float, low=0, high=0.5),
    kinds=Array(float, "_ 3", low=0),
    allele_loss=s.FLAG,
    tail=s.Maybe(_TAIL),
    check=_check_predictor,
)


def _sizes(problem: Problem) -> Sizes:
    (n_mutations, n_samples), starts = problem.likelihood.shape, problem.likelihood.variant_starts
    return {
        "mutation": n_mutations,
        "feature": n_samples,
        "max_clones": problem.max_clones,
        "max_clusters": problem.max_clusters,
        "stray": 1 + 2 * n_samples,
        "first_variant": starts[:-1],
        "last_variant": starts[1:] - 1,
    }


def _check_shared(sampler: SharedSampler, sizes: Sizes) -> None:
    n_clusters, n_clones = sampler.tumor.patterns.shape
    ensure(n_clusters <= sizes["max_clusters"] and n_clones <= sizes["max_clones"], "too many")
    ensure(len(sampler.tumor.concentrations) == n_clones, "the concentrations are out of shape")
    ensure(sampler.tumor.weights > 0, "a clone has no weight")
    ensure(sampler.labels < n_clusters, "a label is out of range")


def _check_independent(sampler: IndependentSampler, sizes: Sizes) -> None:
    ensure(sampler.genotypes < 2 ** sizes["max_clones"], "a genotype is out of range")


def _restart(sampler: SharedSampler | IndependentSampler, model: Any, chain: int) -> None:
    predictor, problem = model._predictor, sampler.problem
    tumor = predictor.tumors[(chain + 1) * len(predictor.tumors) // predictor.n_chains - 1]
    weights, n_clones = np.maximum(tumor.weights, 1e-12, order="C"), tumor.weights.shape[1]
    if isinstance(sampler, IndependentSampler):
        sampler.start()
        sampler.log_gammas = np.log(weights)
        return
    concentrations = np.full(n_clones, problem.concentration or 1.0)
    weights /= weights.sum(axis=1, keepdims=True)
    patterns, shares = tumor.patterns.copy(), tumor.shares.copy()
    n_strays = len(problem.likelihood.strays)
    strays = np.full(n_strays, 1 / n_strays) if n_strays > 1 else None
    sampler.tumor = Tumor(patterns, weights, shares, concentrations, tumor.precision, strays)
    sampler.labels, sampler.variants = sampler.tumor.mixture(problem.likelihood).draw(sampler.rng)


def _forget_rows(model: Any) -> None:
    for name in _PER_MUTATION:
        vars(model).pop(name, None)


LAYOUT = s.Layout(
    arrays={"samples": Plain(), "predictor": _PREDICTOR},
    attributes={"labels_": Array(int, "mutation")},
    draws={},
    samplers=s.OneOf(
        shared=Record(
            SharedSampler,
            tumor=_TUMOR,
            labels=Array(int, "mutation", low=-1),
            variants=Array(int, "mutation", low="first_variant", high="last_variant"),
            n_warmed=s.COUNT,
            check=_check_shared,
        ),
        independent=Record(
            IndependentSampler,
            log_gammas=Array(float, "feature max_clones"),
            genotypes=Array(int, "mutation", low=0),
            precision=_PRECISION,
            check=_check_independent,
        ),
    ),
    sizes=_sizes,
    restart=_restart,
    forget_rows=_forget_rows,
)
