"""A tiny estimator for testing the shared machinery: an autoregression around the mean of X."""

import time

import numpy as np

from skhamming._mcmc.base import MCMCEstimator
from skhamming._mcmc.compact import Runs
from skhamming._mcmc.posterior import Posterior
from skhamming._mcmc.sampler import Sampler


class ToySampler(Sampler):
    n_large_draws = 5

    def start(self):
        self.x = self.rng.normal(scale=self.problem["spread"])

    def step(self, warmup):
        pull = self.problem["pull"]
        self.x += pull * (self.problem["mean"] - self.x) + self.rng.normal()
        if self.problem["pause"]:
            time.sleep(self.problem["pause"])

    def record(self, keep_large):
        self.totals["x"] = self.totals.get("x", 0.0) + self.x
        draw = {"x": self.x, "log_joint": -((self.x - self.problem["mean"]) ** 2) / 2}
        if keep_large:
            draw["states"] = Runs.encode(np.full(7, self.x > self.problem["mean"], dtype=np.int16))
        return draw


class Toy(MCMCEstimator):
    def __init__(
        self,
        *,
        pull=0.8,
        spread=1.0,
        pause=0.0,
        n_chains=2,
        n_warmup=10,
        n_draws=200,
        thin=1,
        n_jobs=None,
        random_state=0,
        verbose=False,
        warm_start=False,
        max_time=None,
        checkpoint=None,
    ):
        for name, value in list(locals().items())[1:]:
            setattr(self, name, value)

    def fit(self, X):
        self._validate_params()
        problem = {
            "mean": np.mean(X),
            "pull": self.pull,
            "spread": self.spread,
            "pause": self.pause,
        }
        chains = self._run_chains(ToySampler, problem)
        self.totals_ = [chain.sampler.totals["x"] for chain in chains]
        self.posterior_ = Posterior._from_draws([chain.draws for chain in chains])
        self._check_convergence(["x"], "Raise pull.")
        return self
