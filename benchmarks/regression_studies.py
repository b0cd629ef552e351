"""The data and the fits behind the studies of the selectors' uncertainty."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits
from sklearn.preprocessing import PolynomialFeatures

from benchmarks.finemapping_studies import n3_table
from benchmarks.harness import Figure, data_dir
from benchmarks.studies import probability_figures, rank_figures, rank_of
from skhamming import SparseProbitSelector, SparseRegressionSelector
from skhamming.datasets import make_genotypes
from skhamming.regression._scales import g_prior

Data = tuple[np.ndarray, np.ndarray]
Job = tuple[Any, np.ndarray, np.ndarray]


@cache
def table(name: str) -> Data:
    """Return a file's features, and its last column."""
    columns = np.loadtxt(data_dir() / "regression" / name, delimiter=",", skiprows=1)
    return columns[:, :-1], columns[:, -1]


def diabetes_with_products() -> Data:
    X, y = load_diabetes(return_X_y=True)
    return PolynomialFeatures(include_bias=False).fit_transform(X), y


def quiet_fit(model: Any, X: np.ndarray, y: np.ndarray, seed: int = 0) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return clone(model).set_params(random_state=seed).fit(X, y)


def gene_problems(n_problems: int, seed: int) -> Iterator[Data]:
    """Yield 300 random genes, with the riboflavin yield or with one more gene as the response."""
    (genes, y), rng = table("riboflavin.csv.gz"), np.random.default_rng(seed)
    for number in range(n_problems):
        first, *others = rng.choice(genes.shape[1], 301, replace=False)
        yield genes[:, others], genes[:, first] if number % 3 else y


def linear_jobs() -> Iterator[Job]:
    for data in table("riboflavin.csv.gz"), diabetes_with_products(), *gene_problems(18, 0):
        yield SparseRegressionSelector(), *data
    for trait, g in product((-2, -1), (None, "estimate")):
        yield SparseRegressionSelector(g=g), n3_table()[:, :-2], n3_table()[:, trait]


def probit_jobs() -> Iterator[Job]:
    traits = [(n3_table()[:, :-2], n3_table()[:, trait]) for trait in (-2, -1)]
    for X, y in (
        table("riboflavin.csv.gz"),
        diabetes_with_products(),
        *traits,
        *gene_problems(16, 1),
    ):
        yield SparseProbitSelector(), X, y > np.median(y)
    yield SparseProbitSelector(), *load_breast_cancer(return_X_y=True)
    pixels, digits = load_digits(return_X_y=True)
    for pair in (1, 8), (3, 9), (4, 7):
        yield SparseProbitSelector(), pixels[np.isin(digits, pair)], digits[np.isin(digits, pair)]


def seed_changes(jobs: Iterable[Job]) -> np.ndarray:
    """Return the predicted and the seen change, in two rows, for two seeds of each job."""
    rows = []
    for job in jobs:
        fits = [quiet_fit(*job, seed) for seed in (0, 1)]
        seen = np.abs(fits[0].inclusion_probabilities_ - fits[1].inclusion_probabilities_).max()
        rows += [(fit.monte_carlo_error_["inclusion_probabilities"], seen) for fit in fits]
    return np.transpose(rows)


def calibrate(name: str, models: list[Any], n_fits: int) -> Iterator[Figure]:
    """Fit the models in turn to 100 rows from their prior, and predict one more row."""
    rng, n, p = np.random.default_rng(0), 100, 30
    ranks, claims = defaultdict(list), defaultdict(list)
    for seed in range(n_fits):
        model = models[seed % len(models)]
        binary, (values, log_prior) = hasattr(model, "predict_proba"), g_prior(model.g, n)
        X = make_genotypes(n_samples=n + 1, n_features=p, random_state=seed).data.astype(float)
        X += 0.1 * rng.normal(size=X.shape)  # no subset is then singular
        X -= X[:n].mean(axis=0)
        held, g = rng.random(p) < rng.beta(1, p), rng.choice(values, p=np.exp(log_prior))
        coef = np.zeros(p)
        coef[held] = np.linalg.pinv(X[:n, held]) @ rng.normal(scale=np.sqrt(g), size=n)
        y = X @ coef + rng.normal(size=n + 1)
        fit = quiet_fit(model, X[:n], y[:n] > 0 if binary else y[:n], seed)
        drawn = fit.posterior_["coef"].reshape(-1, p)
        ranks["the features' effect on a new row"].append(rank_of(X[n] @ coef, drawn @ X[n], rng))
        claims["inclusion"] += zip(fit.inclusion_probabilities_, held, strict=True)
        sets = [held[members].any() for members in fit.credible_sets_]
        claims["credible sets"] += zip(fit.credible_set_probabilities_, sets, strict=True)
        if binary:
            claims["a new row's class"].append((fit.predict_proba(X[n:])[0, 1], y[n] > 0))
        else:
            ranks["noise"].append(rank_of(1, fit.posterior_["noise_std"].ravel(), rng))
            new = fit.sample_posterior(X[n:], random_state=rng)["y"].ravel()
            ranks["a new response"].append(rank_of(y[n], new, rng))
    for kind, own in ranks.items():
        yield from rank_figures(f"{name}, {kind}", own)
    for kind, pairs in claims.items():
        yield from probability_figures(f"{name}, {kind}", *np.transpose(pairs))
