"""Fine-mapping, beside susieR. It needs `Rscript` on the PATH, with conda-forge's r-susier."""

import tracemalloc
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.finemapping_studies import Study, simulate, susie
from benchmarks.harness import Figure, Stopwatch, case, data_dir
from benchmarks.studies import probability_figures
from skhamming import SparseRegressionSelector
from skhamming.datasets import make_genotypes

N_TRAITS = 100
SEED = 2  # the defaults were developed on seed 1

Answer = dict[str, Any]  # as susieR's: "seconds", "inclusion" and "sets"


def ours(study: Study) -> list[Answer]:
    answers = []
    for vector in study.vectors:
        model = SparseRegressionSelector(g="estimate", random_state=0)
        with Stopwatch() as watch, warnings.catch_warnings(action="ignore"):
            if study.method == "genotypes":
                model.fit(study.matrix, vector)
            else:
                model.fit_summary(vector, study.matrix, n_samples=study.n_samples)
        claims = list(zip(model.credible_sets_, model.credible_set_probabilities_, strict=True))
        answers.append(
            {
                "seconds": watch.cpu,
                "inclusion": model.inclusion_probabilities_,
                "sets": model.credible_sets_,
                "sure": [members for members, probability in claims if probability >= 0.95],
                "doubtful": [members for members, probability in claims if probability < 0.95],
            }
        )
    return answers


def tally(answers: list[Answer], study: Study, kind: str = "sets") -> tuple[int, list[bool]]:
    """Return the causal variants that are in sets, and whether each set holds one."""
    pairs = [(answer[kind], causal) for answer, causal in zip(answers, study.causal, strict=True)]
    found = sum(np.isin(causal, np.concatenate([[], *sets])).sum() for sets, causal in pairs)
    return int(found), [np.isin(each, causal).any() for sets, causal in pairs for each in sets]


def compare(study: Study, with_calibration: bool = False) -> Iterator[Figure]:
    theirs, own = susie(study), ours(study)
    (found, right), (peer_found, peer_right) = tally(own, study), tally(theirs, study)
    is_panel = study.method == "panel_ld"
    least_right = np.mean(peer_right) if is_panel else 0.93
    of_all = f"of {sum(map(len, study.causal))}"
    yield Figure(
        f"Causal variants in sets, {of_all}", found, at_least=None if is_panel else peer_found
    )
    yield Figure(f"susieR: causal variants in sets, {of_all}", peer_found)
    yield Figure(f"Share right, of {len(right)} sets", np.mean(right), at_least=least_right)
    yield Figure(f"susieR: share right, of {len(peer_right)} sets", np.mean(peer_right))
    for kind, label in ("sure", "0.95 or more"), ("doubtful", "0.8 to 0.95"):
        right = tally(own, study, kind)[1]
        yield Figure(f"Sets of probability {label} that are right", f"{sum(right)} of {len(right)}")
    sizes, seconds = [], []
    for answers in own, theirs:
        sizes.append(np.median([len(members) for each in answers for members in each["sets"]]))
        seconds.append(np.mean([each["seconds"] for each in answers]))
    yield Figure("Median size of a set: here, susieR", "{:g}, {:g}".format(*sizes))
    yield Figure("CPU time of a fit: here, susieR", "{:.2f}, {:.2f}".format(*seconds), "s")
    causal = [np.isin(np.arange(study.matrix.shape[1]), columns) for columns in study.causal]
    for name, answers in [("Inclusion", own), ("susieR's inclusion", theirs)] * with_calibration:
        yield from probability_figures(name, [each["inclusion"] for each in answers], causal)


@case
def small_study() -> Iterator[Figure]:
    """574 people, beside susieR

    100 traits on the N3 genotypes (1,001 variants), with one to five causal variants whose normal
    effects explain 5 to 20% of the variance. `fit` with `g="estimate"`, and `susie` with its
    defaults. Here and below, the defaults were developed on other traits of the same kind, on the
    same genotypes.
    """
    yield from compare(simulate(N_TRAITS, SEED, large=False), with_calibration=True)


@case
def large_study() -> Iterator[Figure]:
    """20,090 people, beside susieR

    The N3 rows 35 times over, and 100 traits with one to five effects of z-scores from 4 to 8.
    `fit_summary` and `susie_rss`, with the study's own LD; both estimate the noise.
    """
    yield from compare(simulate(N_TRAITS, SEED, large=True), with_calibration=True)


@case
def large_study_panel() -> Iterator[Figure]:
    """LD from 300 other people: a study of 20,002

    As above, but a random 300 of the N3 people give the LD, and the other 274, repeated, are the
    study. Neither tool is told the panel's size. A `susie_rss` that stops counts as having no sets.
    """
    yield from compare(simulate(N_TRAITS, SEED, large=True, panel=True))


@case
def small_study_panel() -> Iterator[Figure]:
    """LD from 300 other people: a study of 274

    The same split with no repeats, and 100 traits whose effects explain 5 to 20% of the variance.
    """
    yield from compare(simulate(N_TRAITS, SEED, large=False, panel=True))


@case
def hard_region() -> Iterator[Figure]:
    """A region where SuSiE is trapped

    susieR's `FinemappingConvergence`: 200 variants of which two are causal, as z-scores with the
    study's own LD. The defaults were not developed on it.
    """
    given = np.load(data_dir() / "regression/finemapping_convergence.npz")
    n_samples, norms = int(given["n"]), np.sqrt(np.diag(given["XtX"]))
    r = given["Xty"] / norms / np.sqrt(given["yty"])
    z, ld = r * np.sqrt((n_samples - 2) / (1 - r**2)), given["XtX"] / np.outer(norms, norms)
    study = Study("own_ld", n_samples, ld, z[None], [np.flatnonzero(given["true_coef"])])
    for prefix, answers in ("Here", ours(study)), ("susieR", susie(study)):
        found, right = tally(answers, study)
        yield Figure(f"{prefix}: causal variants in sets", found)
        yield Figure(f"{prefix}: false sets", len(right) - int(sum(right)))


@case
def many_variants() -> Iterator[Figure]:
    """10,000 variants from summary statistics

    `make_genotypes` with 2,000 people and five causal variants, and their own LD (800 MB).
    Memory is the peak of what a second fit allocates, by `tracemalloc`.
    """
    made = make_genotypes(n_samples=2000, n_features=10_000, n_causal=5, random_state=0)
    X = (made.data - made.data.mean(axis=0)) / (made.data.std(axis=0) * np.sqrt(2000))
    r = made.target @ X / (made.target.std() * np.sqrt(2000))
    study = Study("own_ld", 2000, X.T @ X, (r * np.sqrt(1998 / (1 - r**2)))[None], [made.causal])
    theirs, own = susie(study), ours(study)
    yield Figure("CPU time", own[0]["seconds"], "s", at_most=theirs[0]["seconds"])
    yield Figure("susieR: CPU time", theirs[0]["seconds"], "s")
    yield Figure("Causal variants in sets", tally(own, study)[0])
    yield Figure("susieR: causal variants in sets", tally(theirs, study)[0])
    tracemalloc.start()
    ours(study)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Figure("Memory beyond the LD", peak / 1e6, "MB", at_most=1000)
