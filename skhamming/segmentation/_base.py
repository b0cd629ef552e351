"""What the two segmentation estimators share."""

import time
from abc import abstractmethod
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

from skhamming._mcmc.base import all_or_nothing
from skhamming._mcmc.chain import Chain
from skhamming._mcmc.monte_carlo import MonteCarloError
from skhamming._sequence.hdp import TransitionPrior
from skhamming._sequence.validation import Sequences
from skhamming._sklearn import Interval, StrOptions
from skhamming._warn import warn
from skhamming.segmentation._alignment import Alignment
from skhamming.segmentation._counts import (
    CategoricalEmission,
    NegativeBinomialEmission,
    PoissonEmission,
)
from skhamming.segmentation._decoder import Candidates, Decoder, warn_if_quadratic
from skhamming.segmentation._doubt import TOO_FINE, label_error
from skhamming.segmentation._emissions import Emission, adapt
from skhamming.segmentation._gaussian import GaussianEmission
from skhamming.segmentation._inputs import Inputs
from skhamming.segmentation._labels import check_labels
from skhamming.segmentation._model import Model, observed_rows
from skhamming.segmentation._prediction import METADATA, SegmentationPredictor
from skhamming.segmentation._problem import Blocks, Problem
from skhamming.segmentation._regression import (
    AutoregressiveEmission,
    RegressionEmission,
    StudentTEmission,
    TrendEmission,
)
from skhamming.segmentation._sampler import SegmentationSampler
from skhamming.segmentation._search import price
from skhamming.segmentation._stored import LAYOUT
from skhamming.segmentation._summary import Summary
from skhamming.segmentation._temperature import temper
from skhamming.segmentation._topology import MAX_STATES, check_allowed, put_first

CONCENTRATION = Interval(Real, 1e-6, 1e12, closed="both")
EMISSIONS: dict[str, Any] = {
    "gaussian": GaussianEmission,
    "student_t": StudentTEmission,
    "autoregressive": AutoregressiveEmission,
    "trend": TrendEmission,
    "poisson": PoissonEmission,
    "negative_binomial": NegativeBinomialEmission,
    "categorical": CategoricalEmission,
}


class SegmentationEstimator(SegmentationPredictor):
    """An estimator of one hidden sequence, with an unknown number of states."""

    __metadata_request__fit = METADATA | {"labels": True}
    _layout = LAYOUT
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **SegmentationPredictor._parameter_constraints,
        "max_states": [Interval(Integral, 2, MAX_STATES, closed="both")],
        "emission": [StrOptions(set(EMISSIONS)), Emission],
        "temperature": [StrOptions({"auto"}), Interval(Real, 1, 1e9, closed="both")],
        "allowed_transitions": [StrOptions({"left_to_right", "cyclic"}), "array-like", None],
        "sampler": [StrOptions({"weak_limit", "direct_assignment"})],
        "concentration": [CONCENTRATION, None],
        "top_concentration": [CONCENTRATION, None],
        "init": [StrOptions({"auto", "random"})],
    }

    max_states: int
    emission: str | Emission
    temperature: str | float
    allowed_transitions: str | ArrayLike | None
    sampler: str
    concentration: float | None
    top_concentration: float | None
    init: str

    @abstractmethod
    def _model(self, emission: Emission) -> Model:
        """Return the families of distributions."""

    @abstractmethod
    def _transition_prior(self, prior: TransitionPrior) -> TransitionPrior:
        """Complete the prior that the shared parameters describe."""

    def _candidates(
        self, sequences: Sequences, rows: Sequences
    ) -> tuple[np.ndarray | None, Candidates]:
        """Return the rows at which states may change, if not all, and the rule for new data."""
        return None, Candidates()

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        *,
        groups: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        labels: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Self:
        """Sample the posterior over the states, their number and their parameters.

        Parameters
        ----------
        X : array-like of shape (n_steps, n_features)
            Readings; NaN is a missing one.
        y : None
            Ignored.
        groups, lengths : array-like, optional
            A sequence id for each row, or each sequence's length. The default is one sequence.
        labels : array-like of shape (n_steps,), optional
            The state, from 0, where it is known, and -1 or NaN elsewhere. These states keep
            their numbers, and others may still be found.
        covariates : array-like of shape (n_steps, n_covariates), optional
            Known causes of the readings, on which each state regresses them. A step with a NaN
            among them counts as missing.

        Returns
        -------
        self
            The fitted estimator.
        """
        began = time.monotonic()  # the temperature's pilot counts towards max_time
        sequences = self._training_sequences(X, y, groups, lengths)
        problem, names, candidates = self._problem(sequences, labels, covariates)
        summarize = partial(self._summarize, problem, names, candidates)
        self._run_chains(SegmentationSampler, problem, summarize, began)
        self._warn_if_full(problem)
        return self

    def _validate_params(self) -> None:
        super()._validate_params()
        # A class has the methods of its instances, so it passes for a distribution.
        for name, value in self.get_params(deep=False).items():
            if isinstance(value, type):
                raise ValueError(f"{name} must be an object, not a class: {value.__name__}().")

    def _problem(
        self, sequences: Sequences, labels: Any = None, covariates: Any = None
    ) -> tuple[Problem, np.ndarray, Candidates]:
        """Return the problem, the labels of its first states, and the rule for changepoints."""
        forbidden = check_allowed(self.allowed_transitions, self.max_states)
        max_states = self.max_states if forbidden is None else len(forbidden)
        self._check_size(len(sequences.X), max_states, "lower max_states")
        names, labels = check_labels(labels, len(sequences.X), max_states)
        direct = self.sampler == "direct_assignment"
        if forbidden is not None:
            if direct:
                raise ValueError("allowed_transitions needs sampler='weak_limit'.")
            names, forbidden = put_first(names, forbidden)
        model, rows = self._adapted_model(sequences, covariates)
        changepoints, candidates = self._candidates(sequences, rows)
        if changepoints is not None and labels is not None:
            known = np.flatnonzero(labels >= 0)
            changepoints = np.append(changepoints, known[1:][np.diff(labels[known]) != 0])
        # Direct assignment needs one more slot, for the weight of all the states not yet seen.
        prior = TransitionPrior(
            n_states=max_states + direct,
            semi_markov=model.duration is not None,
            concentration=self.concentration,
            top_concentration=self.top_concentration,
            weights="infinite" if direct else "weak_limit",
            forbidden=forbidden,
        )
        blocks = Blocks.cut(rows.bounds, changepoints, model.max_duration)
        prior, search = self._transition_prior(prior), self.init == "auto"
        if not direct:
            warn_if_quadratic(model, blocks)
        X = np.ascontiguousarray(rows.X)
        model = temper(model, X, rows.bounds, self.temperature)
        return Problem(X, blocks, model, prior, max_states, labels, search), names, candidates

    def _adapted_model(self, sequences: Sequences, covariates: Any) -> tuple[Model, Sequences]:
        """Return the model, with priors that suit the readings, and those with their inputs."""
        emission: Any = self.emission
        if isinstance(emission, str):
            regresses = emission == "gaussian" and covariates is not None
            emission = RegressionEmission() if regresses else EMISSIONS[emission]()
        if isinstance(emission, BaseEstimator) and hasattr(emission, "_parameter_constraints"):
            emission._validate_params()
        inputs = Inputs.of(emission, sequences, covariates)
        rows = inputs.append(sequences, covariates)
        inputs.check_usable(sequences.X, rows.X)
        seen = observed_rows(rows.X) if inputs.count else None
        X, given = inputs.split(rows.X if seen is None else rows.X[seen])
        return replace(self._model(adapt(emission, X, **given)), inputs=inputs), rows

    def _summarize(
        self, problem: Problem, names: np.ndarray, candidates: Candidates, chains: list[Chain]
    ) -> list[MonteCarloError]:
        draws, last = [chain.draws for chain in chains], chains[0].sampler.state
        cost = price(problem, last)
        constrained = problem.transitions.forbidden is not None
        alignment = Alignment.of_draws(draws, problem.n_known, cost, constrained)
        summary = Summary(draws, alignment, problem, names, last)
        self._decoder = Decoder(problem.model, summary.settings, candidates)
        self.temperature_ = problem.model.temperature
        self._keep(summary, problem.transitions)
        return [label_error(draws, alignment.path, problem.n_known, cost)]

    def _keep(self, summary: Summary, prior: TransitionPrior) -> None:
        learned = ["concentration", "top_concentration", "stickiness"]
        scalars = ["log_joint", "log_likelihood", "n_states"]
        scalars += [name for name in learned if getattr(prior, name) is None]
        posterior = summary.posterior(scalars)
        self.n_states_, self.states_ = summary.n_states, summary.labels.astype(np.intp)
        self.labels_ = summary.names[summary.alignment.path].astype(np.intp)

        def mean(name: str) -> np.ndarray:
            return np.nanmean(posterior[name][summary.alignment.typical], axis=0)

        start, transitions = mean("start"), mean("transitions")
        self.start_ = start / start.sum()
        self.transitions_ = transitions / transitions.sum(axis=1, keepdims=True)
        self.durations_ = np.nanmedian(posterior["durations"][summary.alignment.typical], axis=0)
        self.emissions_ = {name: mean(name) for name in summary.settings[0][0].emissions}
        self.posterior_ = posterior

    def _warn_if_full(self, problem: Problem) -> None:
        share = np.mean(self.posterior_["n_states"] >= problem.max_states)
        prior = problem.transitions
        if prior.weights != "uniform" and prior.forbidden is None and share > 0.1:
            warn(
                f"All max_states={self.max_states} states are in use in {share:.0%} of the draws. "
                f"If the data may hold more, raise max_states. {TOO_FINE}",
                ConvergenceWarning,
            )
