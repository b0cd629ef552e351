"""Variable selection, and the generic sampler.

The peers need an environment of their own. Set MILLIPEDE_PYTHON and PYSUSIE_PYTHON to its Python::

    pip install torch pandas tqdm polyagamma pysusie
    pip install --no-deps millipede-regression
"""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_diabetes

from benchmarks.harness import Figure, Stopwatch, case, data_dir, peak_memory, peer_python
from skhamming import SparseRegressionSelector, hamming_ball_sample
from skhamming.datasets import make_confounded_regression, make_genotypes

Data = tuple[np.ndarray, np.ndarray]


def table(name: str) -> np.ndarray:
    return np.loadtxt(data_dir() / "regression" / name, delimiter=",", skiprows=1)


def reference(name: str) -> dict[str, Any]:
    return json.loads((data_dir() / "regression" / name).read_text())


def n3finemapping() -> Data:
    data = table("n3finemapping.csv.gz")
    return data[:, :-2], data[:, -2]


def four_problems() -> dict[str, Data]:
    paper = make_confounded_regression(random_state=0)
    riboflavin = table("riboflavin.csv.gz")
    wide = make_genotypes(n_samples=1000, n_features=10_000, n_causal=10, random_state=0)
    return {
        "Paper's problem": (paper.data, paper.target),
        "N3finemapping": n3finemapping(),
        "Riboflavin": (riboflavin[:, :-1], riboflavin[:, -1]),
        "1,000 x 10,000": (wide.data.astype(float), wide.target),
    }


def timed_fit(X: np.ndarray, y: np.ndarray, **settings: Any) -> tuple[Any, float]:
    with Stopwatch() as watch:
        model = SparseRegressionSelector(**{"random_state": 0} | settings).fit(X, y)
    return model, watch.cpu


def run_peer(name: str, **arrays: Any) -> Any:
    python = peer_python(f"{name.upper()}_PYTHON")
    script = Path(__file__).with_name("peer_regression.py")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "problem.npz"), **arrays)
        return json.loads(subprocess.check_output([python, script, name, path]))


def n_covered(sets: list[Any], causal: np.ndarray) -> int:
    return int(np.isin(causal, np.concatenate([[], *sets])).sum())


def sizes(sets: list[Any]) -> str:
    return ", ".join(map(str, sorted(map(len, sets)))) or "none"


@case
def exactness() -> Iterator[Figure]:
    """Variable selection against BAS

    The largest error in an inclusion probability, over UScrime and diabetes with uniform and
    Beta(1, 1) priors. The reference is BAS 2.0.2's enumeration; the chains have default lengths.
    """
    crime = table("uscrime_log.csv")
    problems = {
        "uscrime": (crime[:, :-1], crime[:, -1]),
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
def fine_mapping() -> Iterator[Figure]:
    """Fine-mapping beside SuSiE

    N3finemapping's first trait (574 x 1,001, three causal variants), with
    `inclusion_probability=5/1001`. Effective samples are those of `log_joint`. pysusie has its
    defaults; it fits another model, by variational inference.
    """
    X, y = n3finemapping()
    causal = np.flatnonzero(table("n3finemapping_truth.csv")[:, 2])
    model, seconds = timed_fit(X, y, inclusion_probability=5 / 1001)
    long_run = reference("long_run_inclusion.json")["n3finemapping_y1"]["pip"]
    error = np.abs(model.inclusion_probabilities_ - long_run).max()
    yield Figure("CPU time", seconds, "s", at_most=3)
    yield Figure("Largest error against a long run", error, at_most=0.02)
    yield Figure("Causal variants in sets", n_covered(model.credible_sets_, causal), at_least=3)
    yield Figure("Sizes of the sets", sizes(model.credible_sets_))
    effective = model.posterior_.summary("log_joint")["ess"][0]
    yield Figure("Effective samples", effective / seconds, "per CPU s")
    susie = run_peer("pysusie", X=X, y=y)
    yield Figure("pysusie: CPU time", susie["seconds"], "s")
    yield Figure("pysusie: causal variants in sets", n_covered(susie["sets"], causal))
    yield Figure("pysusie: sizes of the sets", sizes(susie["sets"]))


@case
def millipede() -> Iterator[Figure]:
    """Inclusion probabilities beside millipede

    Mean squared error over three seeds, with g = n and inclusion probability 5/p. The reference
    is a run of this library that is ten times as long, with another seed. millipede samples for
    as long as each whole default fit took; its Gram matrix and set-up are not counted. Its
    columns get a jitter of 1e-5 standard deviations, since it cannot take duplicates.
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
                run_peer("millipede", X=X, y=y, seconds=seconds),
            )
        )
        ratios.append(theirs / ours)
        yield Figure(f"{name}: CPU time of each", np.mean(seconds), "s")
        yield Figure(f"{name}: error", ours)
        yield Figure(f"{name}: millipede's error", theirs)
    yield Figure("Geometric mean of the ratios", np.exp(np.mean(np.log(ratios))), at_least=50)


@case
def coverage() -> Iterator[Figure]:
    """Coverage of 95% credible sets

    200 simulations by `make_genotypes`: 400 people, 200 variants, three of them causal with a
    heritability of 0.2. One chain each, with default priors.
    """
    hits, lengths = [], []
    for seed in range(200):
        problem = make_genotypes(n_samples=400, n_features=200, heritability=0.2, random_state=seed)
        model, _ = timed_fit(
            problem.data, problem.target, n_chains=1, n_warmup=20, random_state=seed
        )
        hits += [np.isin(members, problem.causal).any() for members in model.credible_sets_]
        lengths += map(len, model.credible_sets_)
    yield Figure("Sets found", len(hits))
    yield Figure("Share that hold a causal variant", np.mean(hits), at_least=0.95)
    yield Figure("Median size", np.median(lengths))


def at_scale(dtype: type) -> Iterator[Figure]:
    problem = make_genotypes(
        n_samples=1000, n_features=100_000, n_causal=10, heritability=0.5, random_state=0
    )
    X = problem.pop("data").astype(dtype, copy=False)
    model, seconds = timed_fit(X, problem.target)
    yield Figure("CPU time", seconds, "s", at_most=120)
    yield Figure("Peak memory", peak_memory(), "MB", at_most=1000 + 2 * X.nbytes / 1e6)
    yield Figure("Causal variants in sets", n_covered(model.credible_sets_, problem.causal))
    yield Figure("Largest R-hat", model.posterior_.summary()["r_hat"].max())


@case
def large_int8() -> Iterator[Figure]:
    """1,000 x 100,000 genotypes as int8

    Ten causal variants and default settings. Memory is the whole process's, input included.
    """
    yield from at_scale(np.int8)


@case
def large_float64() -> Iterator[Figure]:
    """1,000 x 100,000 genotypes as float64

    Ten causal variants and default settings. Memory is the whole process's, input included.
    """
    yield from at_scale(np.float64)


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
    yield Figure("Peak memory", peak_memory(), "MB")
