"""Draws do not depend on where the chains run."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import Parallel, delayed, parallel_config

from skhamming._mcmc import runner
from skhamming._mcmc.fingerprint import fingerprint
from tests.robustness.cases import (
    CASES,
    ESTIMATORS,
    assert_same_fit,
    data,
    fit,
    fitted,
    make,
    outputs,
)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("dask.distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def fit_case(name):
    return fit(make(name), *data(name))


def check_chains_and_batches():
    for name in CASES:
        X, y = data(name)
        assert_same_fit(fit(make(name, n_jobs=2), X, y), fitted(name), X)
    models = Parallel(n_jobs=2)(delayed(fit_case)(name) for name in ESTIMATORS)
    for name, model in zip(ESTIMATORS, models, strict=True):
        assert_same_fit(model, fitted(name), data(name)[0])


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_joblib_backends_give_identical_draws(backend):
    with parallel_config(backend=backend):
        check_chains_and_batches()


def test_dask_gives_identical_draws_and_survives_a_lost_worker(client, tmp_path, monkeypatch):
    with parallel_config(backend="dask"):
        check_chains_and_batches()

    def dying_once(function, marker):
        # Until a lost worker is replaced, joblib sees one core, and runs tasks in this process.
        client.wait_for_workers(2, timeout=300)
        tester = os.getpid()

        def task(*arguments):
            assert os.getpid() != tester
            result = function(*arguments)
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                return result
            os._exit(1)

        return task

    name = "FactorialHSMM"
    X, y = data(name)
    expected = fitted(name)
    with parallel_config(backend="dask"):
        task = dying_once(fit_case, tmp_path / "household")
        for model in Parallel(n_jobs=2)(delayed(task)(name) for _ in range(4)):
            assert_same_fit(model, expected, X)
        monkeypatch.setattr(runner, "advance", dying_once(runner.advance, tmp_path / "chain"))
        assert_same_fit(fit(make(name, n_jobs=2), X, y), expected, X)
    assert {path.name for path in tmp_path.iterdir()} == {"household", "chain"}


@pytest.mark.parametrize("name", CASES)
def test_threads_share_a_fitted_model(name):
    model, X = fitted(name), data(name)[0]
    inputs = [X, X[: len(X) // 2], X[len(X) // 2 :]]
    before = fingerprint(model)
    expected = [outputs(model, rows) for rows in inputs]
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_equal(list(pool.map(outputs, [model] * 3, inputs)), expected)
    assert fingerprint(model) == before
