"""Variable selection, and the generic sampler.

millipede needs an environment of its own. Set MILLIPEDE_PYTHON to its Python::

    pip install torch pandas tqdm polyagamma
    pip install --no-deps millipede-regression
"""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.model_selection import KFold

from benchmarks import regression_studies as studies
from benchmarks.finemapping_studies import n3_table
from benchmarks.harness import Figure, Stopwatch, case, data_dir, peak_memory, peer_python
from benchmarks.regression_studies import Data, quiet_fit, table
from benchmarks.studies import probability_figures, rank_figures, rank_of, warning_figures
from skhamming import SparseProbitSelector, SparseRegressionSelector, hamming_ball_sample
from skhamming.datasets import make_confounded_regression, make_genotypes
from skhamming.regression._base import MAX_CHANGE


def reference(name: str) -> dict[str, Any]:
    return json.loads((data_dir() / "regression" / name).read_text())


def n3finemapping() -> Data:
    return n3_table()[:, :-2], n3_table()[:, -2]


def four_problems() -> dict[str, Data]:
    paper = make_confounded_regression(random_state=0)
    wide = make_genotypes(n_samples=1000, n_features=10_000, n_causal=10, random_state=0)
    return {
        "Paper's problem": (paper.data, paper.target),
        "N3finemapping": n3finemapping(),
        "Riboflavin": table("riboflavin.csv.gz"),
        "1,000 x 10,000": (wide.data.astype(float), wide.target),
    }


def timed_fit(X: np.ndarray, y: np.ndarray, **settings: Any) -> tuple[Any, float]:
    with Stopwatch() as watch:
        model = SparseRegressionSelector(**{"random_state": 0} | settings).fit(X, y)
    return model, watch.cpu


def run_millipede(**arrays: Any) -> Any:
    script = Path(__file__).with_name("peer_regression.py")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "problem.npz"), **arrays)
        return json.loads(subprocess.check_output([peer_python("MILLIPEDE_PYTHON"), script, path]))


def n_covered(sets: list[Any], causal: np.ndarray) -> int:
    return int(np.isin(causal, np.concatenate([[], *sets])).sum())


@case
def millipede() -> Iterator[Figure]:
    """Inclusion probabilities beside millipede

    Mean squared error over three seeds, with g = n and inclusion probability 5/p. The reference
    is a run of this library that is ten times as long, with another seed. millipede samples for
    as long as each whole default fit took; its Gram matrix and set-up are not counted. Its
    columns get a jitter of 1e-5 standard deviations, since it cannot take duplicates. The sampler
    was tuned on N3 and riboflavin.
    """
    peer_python("MILLIPEDE_PYTHON")
    ratios = []
    for name, (X, y) in four_problems().items():
        prior = {"inclusion_probability": 5 / X.shape[1]}
        long_run, _ = timed_fit(X, y, n_warmup=300, thin=10, random_state=99, **prior)
        models, seconds = zip(
            *(timed_fit(X, y, random_state=seed, **prior) for seed in range(3)), strict=True
        )
        ours, theirs = (
            np.mean((np.array(estimates) - long_run.inclusion_probabilities_) ** 2)
            for estimates in (
                [model.inclusion_probabilities_ for model in models],
                run_millipede(X=X, y=y, seconds=seconds),
            )
        )
        ratios.append(theirs / ours)
        errors = f"{ours:.1e}, {theirs:.1e}"
        yield Figure(f"{name}, {np.mean(seconds):.2g} s each: error here, in millipede", errors)
    yield Figure("Geometric mean of the ratios", np.exp(np.mean(np.log(ratios))), at_least=50)


@case
def exactness() -> Iterator[Figure]:
    """Variable selection against BAS

    The largest error in an inclusion probability, over UScrime and diabetes with uniform and
    Beta(1, 1) priors. The reference is BAS 2.0.2's enumeration; the chains have default lengths.
    The default sampler enumerates so few features too, so it is checked on N3's first trait,
    against a long run of another sampler.
    """
    problems = {
        "uscrime": table("uscrime_log.csv"),
        "diabetes": load_diabetes(return_X_y=True),
    }
    priors: dict[str, dict[str, Any]] = {
        "uniform": {"inclusion_probability": 0.5},
        "beta_binomial_1_1": {"inclusion_prior": (1, 1)},
    }
    for sampler in ("exact", "hamming", "gibbs"):
        errors = [
            timed_fit(*data, sampler=sampler, **settings)[0].inclusion_probabilities_
            - reference(f"exact_{name}.json")[prior]["pip"]
            for name, data in problems.items()
            for prior, settings in priors.items()
        ]
        target = 1e-8 if sampler == "exact" else 0.01
        yield Figure(f'`sampler="{sampler}"`', np.abs(np.hstack(errors)).max(), at_most=target)
    long_run = reference("long_run_inclusion.json")["n3finemapping_y1"]["pip"]
    model = timed_fit(*n3finemapping(), inclusion_probability=5 / 1001)[0]
    error = np.abs(model.inclusion_probabilities_ - long_run).max()
    yield Figure('`sampler="auto"`, 1,001 variants', error, at_most=0.02)


@case
def confounded() -> Iterator[Figure]:
    """Two identical causal columns

    `make_confounded_regression` (100 x 1,200) with five seeds, and default settings.
    """
    errors, shared, selected = [], 0, 0
    for seed in range(5):
        problem = make_confounded_regression(random_state=seed)
        model, _ = timed_fit(problem.data, problem.target, random_state=seed)
        errors.append(np.abs(model.inclusion_probabilities_[problem.causal] - 0.5).max())
        shared += any(np.isin(problem.causal, members).all() for members in model.credible_sets_)
        selected += model.get_support()[problem.causal].any()
    yield Figure("Largest distance from 0.5", max(errors), at_most=0.02)
    yield Figure("Runs with both in one credible set", shared, at_least=5)
    yield Figure("Runs with at least one selected", int(selected), at_least=5)


@case
def eqtl_size() -> Iterator[Figure]:
    """10,000 covariates, as in Titsias and Yau's eQTL experiment

    Their data are not at hand, so `make_genotypes` stands in, with 500 people and three causal
    variants. The paper's priors and one chain: its sampler (blocks of ten, radius one), and the
    default one. The error is the largest in an inclusion probability, against a default fit of
    four chains with another seed.
    """
    study = make_genotypes(n_samples=500, n_features=10_000, random_state=0)
    priors = {"inclusion_prior": (0.001, 1), "noise_prior": (0.1, 0.1)}
    exact = timed_fit(study.data, study.target, random_state=1, **priors)[0]
    for sampler in ("hamming", "auto"):
        length = {"n_chains": 1, "n_warmup": 20, "n_draws": 100}
        model, seconds = timed_fit(study.data, study.target, sampler=sampler, **priors, **length)
        errors = model.inclusion_probabilities_ - exact.inclusion_probabilities_
        yield Figure(f'`"{sampler}"`: CPU time of 120 sweeps', seconds, "s")
        yield Figure(f'`"{sampler}"`: error', np.abs(errors).max())
        yield Figure(
            f'`"{sampler}"`: causal variants in sets', n_covered(model.credible_sets_, study.causal)
        )


@case
def monte_carlo_error() -> Iterator[Figure]:
    """The selectors under another seed

    24 default fits of each, with two seeds: riboflavin whole; 300 of its genes, explaining the
    yield or another gene; diabetes with products of its features; and N3's two traits, also with
    `g="estimate"`. The probit fits cut these at the median, and add the breast cancer data and
    three pairs of digits. The change is the largest in any inclusion probability, and each seed's
    error is one prediction. The prediction was developed on other genes, traits and seeds.
    """
    for name, jobs in ("Linear", studies.linear_jobs()), ("Probit", studies.probit_jobs()):
        predicted, seen = studies.seed_changes(jobs)
        yield from warning_figures(predicted, seen, MAX_CHANGE, name)
        changes = f"{predicted[0]:.3f} and {predicted[1]:.3f}, {seen[0]:.3f}"
        yield Figure(f"{name}: riboflavin's change: predicted, seen", changes)


@case
def calibration() -> Iterator[Figure]:
    """Simulation-based calibration

    Default fits to 100 rows of 30 linked features; every other linear fit has `g="estimate"`. The
    subset, g and the effects are drawn from the prior. The intercept and the noise, whose priors
    are improper, are 0 and 1. Nothing was tuned on these.
    """
    linear = [SparseRegressionSelector(), SparseRegressionSelector(g="estimate")]
    yield from studies.calibrate("Linear", linear, 200)
    yield from studies.calibrate("Probit", [SparseProbitSelector()], 200)


@case
def held_out_rows() -> Iterator[Figure]:
    """Predictions on real data

    Five-fold cross-validation of default fits: intervals of the response, and probabilities of a
    malignant tumour. No default of the model was chosen on these data.
    """
    rng, folds = np.random.default_rng(0), KFold(5, shuffle=True, random_state=0)
    problems = {
        "Diabetes": studies.diabetes_with_products(),
        "Riboflavin": table("riboflavin.csv.gz"),
    }
    for name, (X, y) in problems.items():
        ranks = np.empty(len(y))
        for train, test in folds.split(X):
            fit = quiet_fit(SparseRegressionSelector(), X[train], y[train])
            drawn = fit.sample_posterior(X[test], random_state=rng)["y"]
            ranks[test] = rank_of(y[test], np.vstack(drawn), rng)
        yield next(rank_figures(name, ranks))
    X, benign = load_breast_cancer(return_X_y=True)
    chances = np.empty(len(X))
    for train, test in folds.split(X):
        fit = quiet_fit(SparseProbitSelector(), X[train], benign[train])
        chances[test] = fit.predict_proba(X[test])[:, 0]
    yield from probability_figures("Breast cancer", chances, 1 - benign)


@case
def large() -> Iterator[Figure]:
    """1,000 x 100,000 genotypes

    Simulated, with ten causal variants, and default settings. Memory is the whole process's peak,
    input included.
    """
    study = make_genotypes(
        n_samples=1000, n_features=100_000, n_causal=10, heritability=0.5, random_state=0
    )
    for dtype in "int8", "float64":
        X = study.data.astype(dtype, copy=False)
        model, seconds = timed_fit(X, study.target)
        yield Figure(f"As {dtype}: CPU time", seconds, "s", at_most=120)
        yield Figure(f"As {dtype}: memory", peak_memory(), "MB", at_most=1000 + 2 * X.nbytes / 1e6)
    yield Figure("Causal variants in sets", n_covered(model.credible_sets_, study.causal))


@case
def own_model() -> Iterator[Figure]:
    """The cost of `hamming_ball_sample`

    Independent binary variables, so that `log_prob` is one matrix product. Blocks of ten and
    radius one; a sweep visits every block. Effective samples are those of `log_joint`.
    """
    for n_variables in (100, 1000):
        fields = np.random.default_rng(0).normal(size=n_variables)
        with Stopwatch() as watch:
            posterior = hamming_ball_sample(
                lambda x, fields=fields: x @ fields,
                np.zeros(n_variables, dtype=int),
                n_chains=1,
                n_warmup=50,
                n_draws=950,
                random_state=0,
            )
        effective = posterior.summary("log_joint")["ess"][0]
        yield Figure(f"{n_variables:,} variables: one sweep", watch.cpu, "ms")
        yield Figure(
            f"{n_variables:,} variables: effective samples", effective / watch.cpu, "per CPU s"
        )
