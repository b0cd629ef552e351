"""What a fitted estimator says about the reads that it is given."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted, validate_data

from skhamming._mcmc.base import MCMCEstimator
from skhamming._mcmc.posterior import Posterior, interval_quantiles
from skhamming._mcmc.runner import RandomState
from skhamming._table import Table
from skhamming._validation import readable
from skhamming.tumor import _reads, _summary
from skhamming.tumor._predictor import Predictor
from skhamming.tumor._reads import Reads

Field = ArrayLike | None


class TumorEstimator(OneToOneFeatureMixin, TransformerMixin, MCMCEstimator):
    """Checks reads, and passes them to the predictor that a fit leaves."""

    depth: int | None
    _predictor: Predictor

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.positive_only = True
        tags.input_tags.categorical = True  # the only tag that says "whole numbers"
        return tags

    def predict(self, X: ArrayLike, **fields: Field) -> np.ndarray:
        """Assign mutations of the same samples to the fitted clusters.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_mutations, n_samples)
            As for :meth:`fit`.
        **fields : array-like
            As for :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_mutations,)
            The most probable cluster, or -1 as in ``labels_``.
        """
        reads = self._read(X, fields)
        return self._predictor.estimate(reads, self.n_jobs).labels

    def transform(self, X: ArrayLike, **fields: Field) -> np.ndarray:
        """Estimate cancer cell fractions.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_mutations, n_samples)
            As for :meth:`fit`.
        **fields : array-like
            As for :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_mutations, n_samples)
            Posterior means, given that the call is not a false one, with the samples in the
            order that ``fit`` saw.
        """
        reads = self._read(X, fields)
        return self._predictor.estimate(reads, self.n_jobs).fractions

    def score(self, X: ArrayLike, y: None = None, **fields: Field) -> float:
        """Return the mean log predictive probability of a mutation's variant counts.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_mutations, n_samples)
            As for :meth:`fit`.
        y : None
            Ignored.
        **fields : array-like
            As for :meth:`fit`.

        Returns
        -------
        float
            An average over the stored draws. It can be compared between settings.
        """
        reads = self._read(X, fields)
        return float(self._predictor.log_density(reads, self.n_jobs).mean())

    def results(self, X: ArrayLike, *, credible_mass: float = 0.95, **fields: Field) -> Table:
        """Return one row for each mutation and sample, with PyClone-VI's column names.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_mutations, n_samples)
            As for :meth:`fit`.
        credible_mass : float, default=0.95
            The probability inside the equal-tailed intervals.
        **fields : array-like
            As for :meth:`fit`.

        Returns
        -------
        Table
            ``mutation_id``, ``sample_id``, ``cluster_id``, ``cellular_prevalence`` (what
            :meth:`transform` gives), ``cellular_prevalence_std`` and
            ``cluster_assignment_prob``; then ``cellular_prevalence_lower``,
            ``cellular_prevalence_upper``, ``clonal_prob``, ``tail_prob``, the likeliest
            ``multiplicity`` (the mean copies in a cell; 0 if lost with its allele) and
            ``multiplicity_prob``.
        """
        quantiles = interval_quantiles(credible_mass)
        reads = self._read(X, fields)
        return self._predictor.table(reads, quantiles, self.n_jobs)

    def sample_posterior(
        self,
        X: ArrayLike | None = None,
        *,
        n_draws: int | None = None,
        random_state: RandomState = None,
        **fields: Field,
    ) -> Posterior:
        """Return draws of the fit, or of the hidden variables of the mutations in X.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_mutations, n_samples), optional
            As for :meth:`fit`.
        n_draws : int, optional
            Draws for each chain. The default is all that are stored.
        random_state : int, Generator or RandomState, optional
            The seed.
        **fields : array-like
            As for :meth:`fit`.

        Returns
        -------
        Posterior
            Without X, draws from ``posterior_``. With X, ``labels``, ``cell_fractions``,
            ``genotypes``, and the ``clone_weights`` that those genotypes refer to.
        """
        if X is None:
            return self._draws_of_fit(n_draws, random_state)
        if n_draws is not None:
            check_scalar(n_draws, "n_draws", Integral, min_val=1)
        reads = self._read(X, fields)
        draws = self._predictor.sample(reads, n_draws, self._generator(random_state))
        return self._name_axes(Posterior._from_draws(draws, dims=_summary.DIMS, markov=False))

    def _axis_names(self) -> dict[str, Any]:
        return {"sample": self._samples}

    def _read(self, X: Any, fields: dict[str, Any], reset: bool = False) -> Reads:
        if not reset:
            check_is_fitted(self)
        X, fields = _reads.split_fields(X, fields, None if reset else self._samples)
        alt = validate_data(
            self, readable(X, "X"), reset=reset, dtype=float, ensure_all_finite="allow-nan"
        )
        if fields.get("depth") is None:
            fields["depth"] = self.depth
        reads = _reads.check_reads(alt, fields, *_reads.names_of(X, alt.shape))
        if reset:
            self._samples: np.ndarray = reads.samples
        return reads
