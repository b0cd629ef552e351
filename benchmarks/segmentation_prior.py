"""Series drawn from the segmentation models' priors, and a fit's record against their truth."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.studies import rank_of
from skhamming._sequence import hdp
from skhamming._sequence.markov_chain import MarkovChain
from skhamming._sequence.semi_markov import PhaseChain

N_STATES, SPREAD = 20, 4.0  # the prior's standard deviation of a mean, where its noise is 1


class Truth(NamedTuple):
    X: np.ndarray  # with one step more than the rest, to be forecast
    states: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    durations: np.ndarray


def draw_series(semi_markov: bool, n_steps: int, rng: np.random.Generator) -> Truth:
    alpha, gamma, kappa = (
        rng.gamma(shape, 1 / rate)
        for shape, rate in (
            hdp.CONCENTRATION_PRIOR,
            hdp.TOP_CONCENTRATION_PRIOR,
            hdp.STICKINESS_PRIOR,
        )
    )
    masses = alpha * hdp.draw_dirichlet(np.full(N_STATES, gamma / N_STATES), rng)
    stays, initial = np.eye(N_STATES), hdp.draw_dirichlet(masses, rng)
    if semi_markov:
        shapes, rates = rng.integers(1, 21, N_STATES), rng.random(N_STATES)
        chain: Any = PhaseChain(
            initial, hdp.draw_dirichlet(masses * (1 - stays), rng), shapes, rates
        )
        durations = 1 + shapes * (1 - rates) / rates
    else:
        chain = MarkovChain(initial, hdp.draw_dirichlet(masses + kappa * stays, rng))
        durations = 1 / (chain.matrix * (1 - stays)).sum(axis=1)
    states = chain.simulate(n_steps + 1, rng)
    means, variances = SPREAD * rng.normal(size=N_STATES), 1 / rng.chisquare(3, N_STATES)
    X = rng.normal(means[states], np.sqrt(variances[states]))[:, None]
    return Truth(X, states[:-1], means, variances, durations)


class Record(defaultdict[str, list[Any]]):
    """The truths' ranks, and pairs of a stated probability and whether it came true, by name."""

    def __init__(self) -> None:
        super().__init__(list)

    def add(self, model: Any, truth: Truth, rng: np.random.Generator) -> None:
        """Judge a fit. Each state that it found stands for a true one, by their overlaps."""
        X, posterior = truth.X[:-1], model.posterior_
        probabilities = model.predict_proba(X)
        overlaps = probabilities.T @ np.eye(N_STATES)[truth.states]
        matched = linear_sum_assignment(overlaps, maximize=True)[1]
        names = {"means": truth.means, "covariances": truth.variances}
        if model.n_states_ > 1:
            names["durations"] = truth.durations
        for name, values in names.items():
            for state in np.flatnonzero(np.isin(matched, truth.states)):
                draws = posterior[name][:, :, state].ravel()
                self[name].append(rank_of(values[matched[state]], draws[~np.isnan(draws)], rng))
        self["n_states"].append(rank_of(len(set(truth.states)), posterior["n_states"].ravel(), rng))
        self["states"] += zip(
            probabilities.ravel(), (truth.states[:, None] == matched).ravel(), strict=True
        )
        changed = np.diff(truth.states) != 0
        self["changes"] += zip(model.change_probabilities(X)[1:], changed, strict=True)
        forecast = model.forecast(X, 1, credible_mass=0.9)
        self["forecasts"].append(forecast.lower[0, 0] < truth.X[-1, 0] < forecast.upper[0, 0])
        self["tempered"].append(model.temperature_ > 1)
