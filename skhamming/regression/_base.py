"""What the selectors share: their input, their summaries of the chains, and selection."""

from collections.abc import Iterator
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skhamming._mcmc.base import MCMCEstimator
from skhamming._mcmc.chain import Chain
from skhamming._mcmc.monte_carlo import MonteCarloError, most_in_doubt
from skhamming._mcmc.posterior import Posterior
from skhamming._mcmc.runner import RandomState
from skhamming._mcmc.sampler import Draw
from skhamming._mcmc.threads import single_threaded_blas
from skhamming._sklearn import Interval, StrOptions
from skhamming._validation import readable
from skhamming._warn import warn
from skhamming.regression import _draws, _parameters, _surveys
from skhamming.regression._credible_sets import find_credible_sets, purity
from skhamming.regression._missing import MISSING_GENOTYPE, Gaps, warn_of_codes
from skhamming.regression._model import Model, Prior
from skhamming.regression._samplers import Estimates, Problem, SubsetSampler
from skhamming.regression._seed_change import largest_change
from skhamming.regression._stored import LAYOUT

MAX_CHANGE = 0.03  # in an inclusion probability under another seed, beyond which a fit warns
FEWEST_SWEEPS = 10  # from which a chain's error can be judged
MAX_G_RATIO = 50  # of the default g to the one that suits the data; that costs an effect 1.5 nats


class SubsetSelector(SelectorMixin, MCMCEstimator):
    """A posterior over subsets of the features, which selects the probable ones."""

    _layout = LAYOUT
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **MCMCEstimator._parameter_constraints,
        "g": [Interval(Real, 0, None, closed="neither"), StrOptions({"estimate"}), None],
        "inclusion_prior": ["array-like", None],
        "inclusion_probability": [Interval(Real, 0, 1, closed="neither"), "array-like", None],
        "always_include": ["array-like", Integral, str, None],
        "missing": [StrOptions({"error", "mean"})],
        "threshold": [Interval(Real, 0, 1, closed="both")],
        "credible_mass": [Interval(Real, 0, 1, closed="right")],
        "min_correlation": [Interval(Real, 0, 1, closed="both")],
        "min_set_probability": [Interval(Real, 0, 1, closed="right"), None],
    }

    g: float | str | None
    missing: str
    threshold: float
    credible_mass: float
    min_correlation: float
    min_set_probability: float | None
    _gaps: Gaps | None = None

    def sample_posterior(
        self,
        X: ArrayLike | None = None,
        *,
        n_draws: int | None = None,
        random_state: RandomState = None,
    ) -> Posterior:
        """Return draws from the fit, or draws of the response at new rows.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features), optional
            The rows to draw the response for.
        n_draws : int, optional
            Draws per chain, at most the fit's. By default, all of them.
        random_state : int, Generator or RandomState, optional
            Seeds the choice of draws, and the noise.

        Returns
        -------
        Posterior
            Without X, the variables of `posterior_`. With X, ``y`` and its noiseless ``mean``,
            each of shape (n_chains, n_draws, n_samples). A binary ``y`` is 1 for the second class.
        """
        if X is None:
            return self._draws_of_fit(n_draws, random_state)
        X, rng = self._rows(X), self._generator(random_state)
        fit = self._draws_of_fit(n_draws, rng)
        signals = np.hstack([part for _, part in self._signals(X, fit)])
        drawn = self._draw_response(signals.reshape(*fit["intercept"].shape, -1), fit, rng)
        chains = [
            [{"y": y, "mean": mean} for y, mean in zip(*chain, strict=True)]
            for chain in zip(*drawn, strict=True)
        ]
        return Posterior._from_draws(chains, dims={"y": ["row"], "mean": ["row"]})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "mean"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _draw_response(
        self, signals: np.ndarray, fit: Posterior, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return responses and their means, given linear predictors shaped (chain, draw, row)."""
        raise NotImplementedError

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        support = self.inclusion_probabilities_ >= self.threshold
        sets = zip(self.credible_sets_, self.credible_set_probabilities_, strict=True)
        support[[members[0] for members, mass in sets if mass >= self.threshold]] = True
        return support

    def _check_data(self, X: ArrayLike, y: Any) -> tuple[Any, np.ndarray]:
        return self._validated(X, y, accept_sparse=["csr", "csc"], ensure_min_samples=2)

    def _rows(self, X: ArrayLike) -> Any:
        check_is_fitted(self)
        X = self._validated(X, reset=False, accept_sparse="csr")
        if self._gaps is None:
            warn_of_codes(X)
        return X

    def _validated(self, X: Any, y: Any = "no_validation", **checks: Any) -> Any:
        fills = self.missing == "mean" if checks.get("reset", True) else self._gaps is not None
        masked_int8 = isinstance(X, np.ma.MaskedArray) and X.dtype == np.int8
        if fills and masked_int8 and 0 <= X.min() <= X.max() <= 2:
            X = X.filled(MISSING_GENOTYPE)
        finite = "allow-nan" if fills else True
        try:
            return validate_data(self, readable(X, "X"), y, ensure_all_finite=finite, **checks)
        except ValueError as error:
            if "X contains NaN" not in str(error):
                raise
        raise ValueError("X contains NaN. Fit with missing='mean' to use each column's mean there.")

    def _learn_gaps(self, X: Any) -> Gaps | None:
        """Return the gaps of X, and keep them for new rows."""
        if self.missing == "error":
            warn_of_codes(X)
        gaps = Gaps.learn(X) if self.missing == "mean" else None
        self._gaps = gaps and gaps.for_new_rows()
        return gaps

    def _prior(self) -> Prior:
        names = getattr(self, "feature_names_in_", None)
        return _parameters.check_prior(self.get_params(deep=False), self.n_features_in_, names)

    def _signals(self, X: Any, fit: Posterior) -> Iterator[tuple[slice, np.ndarray]]:
        return _draws.signals(X, _draws.coefficients(fit), fit["intercept"].ravel(), self._gaps)

    def _sample(self, sampler: type[SubsetSampler[Any]], problem: Problem) -> Self:
        draws: list[Draw] = []
        self._run_chains(sampler, problem, partial(self._summarize, sampler, problem, draws))
        if self.g is None and (suited := _surveys.fitting_g(problem.model, draws)) < (
            self.g_ / MAX_G_RATIO
        ):
            warn(
                f"The effects that were found suit a g of about {suited:.0f}, but the default is "
                f"the number of rows, {self.g_:,.0f}. That expects far larger effects, and misses "
                "small ones. Set g='estimate'."
            )
        return self

    def _summarize(
        self, sampler: Any, problem: Problem, draws: list[Draw], chains: list[Chain]
    ) -> list[MonteCarloError]:
        """Set the results, and leave all chains' draws in `draws`."""
        draws[:] = [draw for chain in chains for draw in chain.draws]
        self.posterior_ = Posterior._from_draws(
            [chain.draws for chain in chains], dims={"inclusion": ["feature"], "coef": ["feature"]}
        )
        with single_threaded_blas():
            estimates = sampler.estimate(problem, chains)
            self._keep_means(problem.model, estimates)
            self._keep_sets(problem.model, draws)
            largest, own = largest_change(estimates.replicates)
        spreads = np.zeros(self.n_features_in_)
        spreads[problem.model.design.columns] = own
        if chains[0].sampler.totals.get("n_sweeps", np.inf) < FEWEST_SWEEPS:
            largest = np.nan
        return [self._error(largest, spreads)]

    def _error(self, largest: float, spreads: np.ndarray) -> MonteCarloError:
        names = getattr(self, "feature_names_in_", range(len(spreads)))
        change = (
            f"change an inclusion probability by {largest:.2f}, most of all for feature "
            f"{most_in_doubt(names, spreads)}"
        )
        advice = "Raise thin, or set tol."
        if getattr(self, "sampler", "auto") != "auto":
            advice = "Use sampler='auto', or raise thin."
        return MonteCarloError("inclusion_probabilities", largest, MAX_CHANGE, change, advice)

    def _keep_means(self, model: Model, estimates: Estimates) -> None:
        design = model.design
        self.inclusion_probabilities_ = np.zeros(self.n_features_in_)
        self.inclusion_probabilities_[design.covariates] = 1
        self.inclusion_probabilities_[design.columns] = np.clip(estimates.inclusion, 0, 1)
        self.intercept_, self.coef_ = self._mean_coefficients(model, estimates)
        self.coef_std_ = _draws.column_std(_draws.coefficients(self.posterior_))
        estimated = "g" in self.posterior_
        g = np.exp(np.log(self.posterior_["g"]).mean()) if estimated else model.scales.values[0]
        self.g_ = float(g)

    def _mean_coefficients(self, model: Model, estimates: Estimates) -> tuple[float, np.ndarray]:
        return model.design.unscale(estimates.coef)

    def _keep_sets(self, model: Model, draws: list[Draw]) -> None:
        design, held = model.design, _draws.coefficients(self.posterior_)
        held.data[:] = 1
        least = max(4 * self.credible_mass - 3, 0.5) if self.g == "estimate" else 1
        sets, self.credible_set_probabilities_ = find_credible_sets(
            design,
            held.tocsc()[:, design.columns],
            self.inclusion_probabilities_[design.columns],
            self.credible_mass,
            self.min_correlation,
            self.min_set_probability or least,
        )
        self.credible_sets_ = [design.columns[members] for members in sets]
        self.credible_set_leads_ = design.columns[[members[0] for members in sets]]
        self.credible_set_purities_ = np.array([purity(design, members) for members in sets])
        self.log_bayes_factors_ = np.zeros((len(sets), self.n_features_in_))
        if sets:
            factors = _surveys.log_bayes_factors(model, draws, sets)
            self.log_bayes_factors_[:, design.columns] = factors
