"""The default sampler: drop-one balls and balls over correlated blocks, in random pools.

A round first draws a pool: the chosen features, and each other feature j with a fixed chance
`rates[j]`. Given the pool, the subset's posterior is the usual one with the prior odds of j
divided by `rates[j]`, so this is a Gibbs step on an auxiliary variable, exact for any rates.
The round's steps then need only the pool's Gram matrix. Warm-up sets the rates so that
features which matter are always in the pool, and takes as many steps as the precision needs.
A sweep is as many rounds as those steps fill.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from skhamming._kernels.ball import Ball
from skhamming._kernels.regression.pools import PoolChain
from skhamming._mcmc.chain import Chain
from skhamming._mcmc.sampler import Draw
from skhamming.regression import _surveys
from skhamming.regression._samplers import Estimates, Problem, SubsetSampler

POOL_SIZE = 80  # on average, for a small model
EVEN_SHARE = 0.25  # of a pool, spread evenly over all features
FIRST_STEPS, FEWEST_STEPS = 60, 20  # drop-one steps in a sweep, for a small model
SWEEP_VARIANCE = 0.2  # that a sweep may add to a probability: 2,000 then leave an error of 0.01
BATCH = 10  # warm-up sweeps whose estimates are compared with those of the batch before
STEPS_PER_BLOCKS = 400  # drop-one steps for each update of the correlated blocks
FEWEST_VISITS = 32  # to a feature, for the pools' estimate of it to be used


@dataclass(frozen=True)
class PoolProblem(Problem):
    """A problem, with each feature's most correlated neighbour and their correlation."""

    partners: np.ndarray
    partner_correlations: np.ndarray

    @classmethod
    def prepare(cls, problem: Problem) -> "PoolProblem":
        """Find the neighbours."""
        partners, correlations = problem.model.design.partners()
        return cls(**vars(problem), partners=partners, partner_correlations=correlations)


class DropOneSampler(SubsetSampler[PoolProblem]):
    """See the module's docstring.

    `promise` is a rough inclusion probability per feature. `last_batch` has those of the last
    batch of warm-up, and `step_variance` is what one step adds to the least certain of them.
    """

    n_sums = 5  # visits, and what drop-one steps estimate
    chain_type: ClassVar[type[PoolChain]] = PoolChain
    max_steps: ClassVar[int] = 600  # in a sweep, for a small model
    steps_per_round: ClassVar[int] = 120  # at most, before a new pool is drawn

    def start(self) -> None:
        super().start()
        self.n_warmup_sweeps = self.n_surveys = 0
        self.promise, self.last_batch = np.zeros((2, len(self.problem.model.design)))
        self.n_steps, self.step_variance = FIRST_STEPS, 0.0
        self._adapt_rates()

    def warm_up(self, progress: np.ndarray) -> None:
        end = self.n_warmup_sweeps + len(progress)
        while (done := int(self.n_warmup_sweeps)) < end:
            if self.totals and done % BATCH == 0:
                self._adapt_steps()
            survey = self._next_survey(done)
            until = min(survey, _next_multiple(done, BATCH), end)
            self.sweep(np.zeros(until - done, dtype=bool))
            self.n_warmup_sweeps = until
            if until == survey:
                self._adapt_rates()

    def _next_survey(self, done: int) -> int:
        """Easy data get fewer surveys, and so do large data, since one may read all of X."""
        if done < 8:
            return 1 << done.bit_length()
        least = 5 if self.n_steps > 2 * FIRST_STEPS else BATCH
        return _next_multiple(done, min(least + self.problem.model.design.survey_cost // 10**6, 16))

    def new_chain(self) -> PoolChain:
        problem = self.problem
        ball = Ball([2] * problem.block_size, max(problem.radii), problem.distance_penalty)
        return self.chain_type(problem.model, ball, [min(r, ball.radius) for r in problem.radii])

    def sweep(self, kept: np.ndarray) -> list[Draw]:
        n_rounds = -(-self.n_steps // self.steps_per_round)
        n_steps, chain, draws = self.n_steps // n_rounds, self.chain(), []
        block_chance = 1 if self.n_warmup_sweeps < BATCH else n_steps / STEPS_PER_BLOCKS
        log_odds = self.problem.model.log_odds - np.log(self.rates)
        chain.tune(self.rates, log_odds, self.promise, n_rounds, n_steps, block_chance)
        while len(kept):
            chain.sums, n_sweeps = self.sums(len(kept))
            draws += self.run(chain, kept[:n_sweeps])
            kept = kept[n_sweeps:]
        return draws

    def _adapt_rates(self) -> None:
        problem = self.problem
        promise = _surveys.promise(
            problem.model, self.chosen, self.scale, problem.partners, problem.partner_correlations
        )
        self.n_surveys += 1
        weight = 2 / (1 + self.n_surveys)  # a mean in which later surveys count more
        self.promise += weight * (promise - self.promise)
        self.rates = _rates(self.promise, POOL_SIZE + 4 * len(self.chosen))
        self.n_steps = max(self.n_steps, FEWEST_STEPS + 5 * len(self.chosen))

    def _adapt_steps(self) -> None:
        """Set the steps in a sweep by how much the last two batches differed."""
        batch = self.totals["sums"][:, 1].sum(axis=0) / self.totals["n_sweeps"]
        n_compared = self.n_warmup_sweeps // BATCH - 2  # the first batch is the way to the mode
        if n_compared > 0:
            variance = np.max((batch - self.last_batch) ** 2) / 2 * BATCH * self.n_steps
            self.step_variance += (variance - self.step_variance) * 2 / (1 + n_compared)
            wanted = int(np.clip(self.step_variance / SWEEP_VARIANCE, FEWEST_STEPS, self.max_steps))
            self.n_steps = wanted + 5 * len(self.chosen)
        self.last_batch = batch
        self.totals.clear()

    @classmethod
    def estimate(cls, problem: PoolProblem, chains: list[Chain]) -> Estimates:
        means = np.zeros((2, len(problem.partners)))
        weights, visits = np.zeros_like(means)
        parts = []
        for sampler in (chain.sampler for chain in chains):
            sums, rates = sampler.totals["sums"].sum(axis=0), sampler.rates
            weight = rates * (sums[0] > 0)
            means += weight * _chain_estimate(sums, sampler.totals["n_sweeps"], rates)
            weights += weight
            visits += sums[0]
            parts.append([_chain_estimate(own, n, rates)[0] for own, n in sampler.stretches()])
        inclusion, coef = means / np.where(visits > 0, weights, 1)
        seldom = (visits < FEWEST_VISITS) & (weights < len(chains))
        if seldom.any():
            draws = [draw for chain in chains for draw in chain.draws]
            inclusion[seldom] = _surveys.conditional_inclusion(problem.model, draws)[seldom]
        return Estimates(inclusion, coef, np.array(parts))


def _next_multiple(count: int, step: int) -> int:
    return count + step - count % step


def _chain_estimate(sums: np.ndarray, n_sweeps: int, rates: np.ndarray) -> np.ndarray:
    """Return one chain's inclusion probabilities and mean coefficients, stacked."""
    held, entering, dropped, coef = sums[1:] / np.maximum(sums[0], 1)
    # `held - dropped` has mean zero, and cancels the luck in how often a feature was dropped.
    given_pool = np.clip(entering + held * (held - dropped), 0, 1)
    # A feature is pooled if it is chosen, or else at its rate. Counting visits would be noisier.
    pooled = rates + (1 - rates) * given_pool * sums[0] / n_sweeps
    return pooled * np.array([given_pool, coef])


def _rates(promise: np.ndarray, pool_size: int) -> np.ndarray:
    """Return chances that follow `promise`, at most one, and sum to about `pool_size`."""
    if len(promise) <= pool_size:
        return np.ones(len(promise))
    weights = promise + 1e-300
    falling = np.sort(weights)[::-1]
    budget = int((1 - EVEN_SHARE) * pool_size)
    # With the first i features capped at one, this factor spends the rest of the budget.
    factors = (budget - np.arange(budget)) / np.cumsum(falling[::-1])[::-1][:budget]
    factor = factors[np.argmax(factors * falling[:budget] <= 1)]
    return np.minimum(factor * weights + EVEN_SHARE * pool_size / len(promise), 1)
