"""The estimator."""

from collections.abc import Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted

from skhamming._mcmc.base import CheckpointPath, MCMCEstimator, all_or_nothing
from skhamming._mcmc.chain import Chain
from skhamming._mcmc.monte_carlo import MonteCarloError
from skhamming._mcmc.radius import BALL_CONSTRAINTS
from skhamming._mcmc.runner import RandomState
from skhamming._sklearn import Interval, StrOptions
from skhamming._warn import warn
from skhamming.tumor import _reads, _summary
from skhamming.tumor._base import Field, TumorEstimator
from skhamming.tumor._checks import check_purity, check_tree, monte_carlo_errors
from skhamming.tumor._independent import IndependentSampler
from skhamming.tumor._likelihood import Likelihood
from skhamming.tumor._model import Problem
from skhamming.tumor._predictor import Predictor
from skhamming.tumor._reads import Reads
from skhamming.tumor._relations import newick, relation_table
from skhamming.tumor._settings import MAX_CLONES, build_problem
from skhamming.tumor._shared import SharedSampler
from skhamming.tumor._stored import LAYOUT


class TumorDeconvolver(TumorEstimator):
    """Infer a tumour's clones, and the mutations they carry, from read counts.

    Each sample is a mixture of the same clones. A mutation's cancer cell fraction is the weight
    of the clones that carry it; purity, copy number and its unknown multiplicity turn that into
    the expected share of variant reads. See :doc:`/guide/tumors`.

    Parameters
    ----------
    n_components : int, optional
        The most clones, up to 50; their number is inferred. The default is 32, or 8 with the
        independent prior, or 12 with the shared prior and ``sampler="gibbs"`` or ``"exact"``.
    max_components : int, optional
        Another name for ``n_components``.
    prior : {"shared", "independent"}, default="shared"
        Whether mutations come in clusters that share a genotype, beside some outliers, or each
        has its own, as in Titsias and Yau's model.
    tail : bool or "auto", default="auto"
        Whether the shared prior allows a neutral tail and false calls, above a caller's
        threshold that is inferred. ``"auto"`` allows them if there are up to 8 samples, 50
        faint mutations that one sample alone shows, and a better fit with them.
    allele_loss : bool, default=True
        Whether, in the shared prior, a mutation may have gone with its allele in the samples
        whose ``minor_cn`` is 0, if other samples have both alleles.
    likelihood : {"beta_binomial", "binomial"}, default="beta_binomial"
        The distribution of the variant reads. The beta-binomial's precision is learned, and
        with the shared prior some sites may be biased or noisy.
    depth : int, optional
        A constant read depth, for variant counts that come without one.
    error_rate : float, default=0.001
        The chance that a read shows the wrong allele.
    concentration : float, optional
        Each clone's parameter in the Dirichlet prior of a sample's weights. By default it is
        learned, or ``1 / n_components`` with the independent prior.
    conflict_penalty : float or "auto", default="auto"
        What the shared prior subtracts, in logs, for each pair of clusters that no tree can
        hold. Zero gives trees no preference. ``"auto"`` allows only trees, unless a quick tree
        has no place for much of the data; it is then 4. That choice ignores the seed.
    frequency_prior : (float, float), default=(0.5, 0.5)
        The Beta prior of the rate at which clones carry a mutation, or a cluster.
    sampler : {"auto", "hamming", "gibbs", "exact"}, default="auto"
        How genotypes are redrawn: within a Hamming ball, or among all of them. With the
        independent prior, ``"hamming"`` and ``"exact"`` also sum them out when the weights
        move, which ``"gibbs"`` does not. ``"auto"`` is ``"exact"`` up to 5 clones, and
        ``"hamming"`` beyond.
    radius : int or sequence of int, default=2
        The radius of the ball, or several to draw from at random.
    {chain_parameters}

    Attributes
    ----------
    labels_ : ndarray of shape (n_mutations,)
        Each mutation's cluster, numbered from the largest; -1 for an outlier, a mutation of the
        neutral tail or a false call.
    tail_probabilities_ : ndarray of shape (n_mutations,)
        The probability that a mutation is of the tail or a false call; an outlier is neither.
    cluster_fractions_ : ndarray of shape (n_clusters, n_samples)
        The clusters' cancer cell fractions: posterior medians.
    clonal_probabilities_ : ndarray of shape (n_mutations,)
        The probability that a mutation is in at least 90% of every sample's mutated cells.
    architectures_ : list of Architecture
        The competing sets of clones, the most probable first; at most 100. The next four
        attributes describe the first.
    genotypes_ : ndarray of shape (n_mutations, n_clones)
        1 where the clone probably carries the mutation.
    genotype_probabilities_ : ndarray of shape (n_mutations, n_clones)
        The probability that the mutation is in a cluster that the clone carries.
    clone_weights_ : ndarray of shape (n_samples, n_clones)
        The clones' shares of each sample's tumour cells. Each row sums to one.
    tree_ : ndarray of shape (n_clusters,) or None
        Each cluster's parent, -1 for a root; None if the genotypes fit no tree.
    relations_ : Table
        For each ``cluster`` and later ``other``, the probabilities that the first is the
        ``ancestor`` or ``descendant`` of the second, that they are ``branched``, or that they
        are in the ``same`` clones; then the likeliest ``relation``, and whether it is ``firm``:
        above 0.9 in every chain.
    monte_carlo_error_ : dict
        What another seed would change: the mean of the ``cell_fractions``, and the share of
        mutation pairs with other ``relations``. See :doc:`/guide/convergence`.
    posterior_ : Posterior
        Draws of ``cluster_fractions``, ``clone_weights``, ``n_clones``, ``architecture`` (a
        place in ``architectures_``), ``precision`` and ``log_joint``. The shared prior adds
        ``cluster_genotypes``, ``n_clusters`` and ``log_likelihood``; the independent one adds
        ``genotypes``. In each draw the heaviest clone comes first.
    n_features_in_ : int
        The number of samples.
    feature_names_in_ : ndarray of shape (n_samples,)
        The samples' names, if the counts had them.

    Examples
    --------
    >>> from skhamming import TumorDeconvolver
    >>> from skhamming.datasets import make_tumor
    >>> data = make_tumor(n_mutations=60, n_clones=3, depth=500, random_state=0)
    >>> model = TumorDeconvolver(random_state=0).fit(data.alt, **data.fields)
    >>> model.cluster_fractions_.shape
    (3, 4)
    """

    _layout = LAYOUT
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **MCMCEstimator._parameter_constraints,
        "n_components": [Interval(Integral, 1, MAX_CLONES, closed="both"), None],
        "max_components": [Interval(Integral, 1, MAX_CLONES, closed="both"), None],
        "tail": ["boolean", StrOptions({"auto"})],
        "allele_loss": ["boolean"],
        "frequency_prior": ["array-like"],
        "prior": [StrOptions({"shared", "independent"})],
        "likelihood": [StrOptions({"beta_binomial", "binomial"})],
        "depth": [Interval(Integral, 1, _reads.MAX_DEPTH, closed="both"), None],
        "error_rate": [Interval(Real, 1e-9, 0.5, closed="left")],
        "concentration": [Interval(Real, 1e-4, 1e3, closed="both"), None],
        "conflict_penalty": [Interval(Real, 0, 1e6, closed="both"), StrOptions({"auto"})],
        "sampler": [StrOptions({"auto", "hamming", "gibbs", "exact"})],
        "radius": BALL_CONSTRAINTS["radius"],
    }

    # Pipelines and searches pass the fields on, once metadata routing is enabled.
    __metadata_request__fit = dict.fromkeys(_reads.FIELDS[1:], True)
    __metadata_request__predict = __metadata_request__transform = __metadata_request__fit
    # A routed Pipeline.score offers sample_weight even when it is None.
    __metadata_request__score = __metadata_request__fit | {"sample_weight": None}

    def __init__(
        self,
        *,
        n_components: int | None = None,
        max_components: int | None = None,
        prior: str = "shared",
        tail: bool | str = "auto",
        allele_loss: bool = True,
        likelihood: str = "beta_binomial",
        depth: int | None = None,
        error_rate: float = 0.001,
        concentration: float | None = None,
        conflict_penalty: float | str = "auto",
        frequency_prior: tuple[float, float] = (0.5, 0.5),
        sampler: str = "auto",
        radius: int | Sequence[int] = 2,
        n_chains: int = 4,
        n_warmup: int = 40,
        n_draws: int = 100,
        thin: int = 1,
        tol: float | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: bool | int = False,
        warm_start: bool = False,
        max_time: float | None = None,
        checkpoint: CheckpointPath = None,
    ) -> None:
        super().__init__(
            n_chains=n_chains,
            n_warmup=n_warmup,
            n_draws=n_draws,
            thin=thin,
            tol=tol,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
            warm_start=warm_start,
            max_time=max_time,
            checkpoint=checkpoint,
        )
        self.n_components = n_components
        self.max_components = max_components
        self.prior = prior
        self.tail = tail
        self.allele_loss = allele_loss
        self.likelihood = likelihood
        self.depth = depth
        self.error_rate = error_rate
        self.concentration = concentration
        self.conflict_penalty = conflict_penalty
        self.frequency_prior = frequency_prior
        self.sampler = sampler
        self.radius = radius

    @all_or_nothing
    def fit(self, X: ArrayLike, y: None = None, **fields: Field) -> Self:
        """Sample the posterior for one patient.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_mutations, n_samples)
            The table from :func:`skhamming.io.read_mutations`, or the variant read counts.
            NaN, or a depth of 0, is a missing reading.
        y : None
            Ignored.
        **fields : array-like
            ``depth``, ``major_cn``, ``minor_cn``, ``normal_cn`` and ``purity``, which take the
            place of a table's own. Each is one number, an array shaped as the counts, or a
            vector: over the samples for ``purity``, and over the mutations for the others.
            ``subclonal_major_cn`` and ``subclonal_minor_cn`` give a second state, which
            ``subclonal_fraction`` of the tumour cells have.
            Only ``depth`` is needed; the default is a pure diploid tumour.

        Returns
        -------
        self
            The fitted estimator.
        """
        reads = self._read(X, fields, reset=True)
        _reads.check_one_patient(reads)
        problem = build_problem(self, reads)
        sampler = SharedSampler if self.prior == "shared" else IndependentSampler
        self._run_chains(sampler, problem, partial(self._summarize, problem, reads))
        self._check_results(problem, reads)
        return self

    def fit_transform(self, X: ArrayLike, y: None = None, **fields: Field) -> np.ndarray:
        """Call :meth:`fit`, then :meth:`transform`, with the same arguments."""
        return self.fit(X, y, **fields).transform(X, **fields)

    def fit_predict(self, X: ArrayLike, y: None = None, **fields: Field) -> np.ndarray:
        """Call :meth:`fit`, and return ``labels_``."""
        return self.fit(X, y, **fields).labels_

    def to_newick(self, architecture: int = 0) -> str:
        """Return a tree in the Newick format, which tree viewers read.

        Parameters
        ----------
        architecture : int, default=0
            A place in ``architectures_``. It must have a tree.

        Returns
        -------
        str
            The root is ``normal``, and the other nodes are ``cluster0``, ``cluster1`` and so on.
            A branch's length is the number of mutations in its cluster.
        """
        check_is_fitted(self)
        last = len(self.architectures_) - 1
        check_scalar(architecture, "architecture", Integral, min_val=0, max_val=last)
        if (tree := self.architectures_[architecture].tree) is None:
            raise ValueError(
                f"The genotypes of architecture {architecture} fit no tree. Choose another, or "
                "fit again with conflict_penalty=10000, which allows only trees."
            )
        labels = getattr(self, "labels_", None)  # a file may have been saved without them
        return newick(tree, labels)

    def _summarize(
        self, problem: Problem, reads: Reads, chains: list[Chain]
    ) -> list[MonteCarloError]:
        kinds, tail = problem.likelihood.kinds, problem.pilot.tail if problem.pilot else None
        sites = self.error_rate, kinds, self.allele_loss and self.prior == "shared", tail
        some = reads.thinned(_summary.N_PROBES)
        draws, probes = [chain.draws for chain in chains], Likelihood.from_reads(some, *sites)
        summary = _summary.summarize(draws, problem, probes, self._seed, self.n_jobs)
        self.posterior_, self.architectures_ = summary.posterior, summary.architectures
        self.cluster_fractions_ = np.median(self.posterior_["cluster_fractions"], axis=(0, 1))
        stored, n_clusters = summary.on_probes.tumors, len(self.cluster_fractions_)
        self._predictor = Predictor(stored, summary.classes, len(chains), n_clusters, *sites)
        best, estimates = self.architectures_[0], self._predictor.average(summary.on_all)
        self.labels_, self.clonal_probabilities_ = estimates.labels, estimates.clonal
        self.tail_probabilities_ = estimates.tail
        self.genotype_probabilities_ = (estimates.probabilities[:, :-1] @ best.genotypes).clip(0, 1)
        self.genotypes_ = (self.genotype_probabilities_ > 0.5).astype(np.int8)
        self.clone_weights_, self.tree_ = best.clone_weights, best.tree
        self.relations_ = relation_table(summary.relations)
        return monte_carlo_errors(summary.on_probes, len(chains), some.mutations)

    def _check_results(self, problem: Problem, reads: Reads) -> None:
        outliers = (self.labels_ < 0) & (self.tail_probabilities_ < 0.5)
        if (share := outliers.mean()) > 0.5:
            warn(f"{share:.0%} of the mutations are outliers. Check purity and copy numbers.")
        bounded = self.n_components or self.max_components
        if not bounded and self.clone_weights_.shape[1] >= problem.max_clones:
            warn(f"The fit uses all {problem.max_clones} clones. Raise n_components.")
        if self.prior == "shared":
            check_purity(reads, problem.likelihood, self._predictor.tumors[-1], self._seed)
        if self.prior == "shared" and self.conflict_penalty == "auto":
            check_tree(problem, [chain.sampler for chain in self._chains], reads.mutations)
