"""Every estimator stops and goes on without changing its draws."""

import itertools

import pytest
from numpy.testing import assert_allclose

from skhamming._mcmc import runner
from skhamming._mcmc.checkpoint import Checkpoint
from tests.robustness.cases import CASES, assert_same_fit, data, fit, fitted, make

# Variational restarts run to convergence, and have no draws to cut short.
MARKOV = [name for name in CASES if name != "variational"]


def plan_rounds(monkeypatch, sizes):
    sizes = iter(sizes)
    monkeypatch.setattr(runner._Pace, "plan", lambda self, n_left: min(next(sizes), n_left))


@pytest.mark.parametrize("name", CASES)
def test_a_fit_that_dies_after_every_round_resumes_exactly(name, tmp_path, monkeypatch):
    X, y = data(name)
    unbroken, write = fitted(name), Checkpoint.write

    def write_and_die(self, chains):
        write(self, chains)
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "write", write_and_die)
    plan_rounds(monkeypatch, itertools.chain([1, 4, 7, 3], itertools.repeat(1000)))
    for n_deaths in itertools.count():
        try:
            resumed = fit(make(name, checkpoint=tmp_path / "chains"), X, y)
            break
        except KeyboardInterrupt:
            assert n_deaths < 10
    assert n_deaths >= 2
    assert_same_fit(resumed, unbroken, X)


@pytest.mark.parametrize("name", MARKOV)
def test_max_time_returns_a_prefix(name, monkeypatch):
    X, y = data(name)
    whole = fitted(name).posterior_["log_joint"]
    plan_rounds(monkeypatch, [15, 0])
    model = fit(make(name, max_time=1), X, y)
    assert_allclose(model.posterior_["log_joint"], whole[:, :3], rtol=1e-12)
    assert len(model.predict(X)) == len(X)


@pytest.mark.parametrize("name", CASES)
def test_max_time_in_warmup_still_gives_a_model(name):
    X, y = data(name)
    assert len(fit(make(name, max_time=1e-9), X, y).predict(X)) == len(X)


@pytest.mark.parametrize("name", MARKOV)
def test_warm_start_continues_the_chains(name):
    X, y = data(name)
    model = fit(fit(make(name, warm_start=True, n_draws=4), X, y), X, y)
    whole = fitted(name).posterior_["log_joint"]
    assert_allclose(model.posterior_["log_joint"], whole[:, 4:], rtol=1e-12)
