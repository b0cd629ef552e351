import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from skhamming.datasets import make_tumor
from skhamming.tumor import Architecture, TumorDeconvolver
from skhamming.tumor._grouping import find_groups
from skhamming.tumor._likelihood import PLAIN_SITES, Likelihood
from skhamming.tumor._model import TREES_ONLY, Tumor
from skhamming.tumor._relations import relate
from skhamming.tumor._shared import SharedSampler
from tests.tumor import tiny

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
SHORT = {"n_chains": 1, "n_warmup": 12, "n_draws": 10, "random_state": 0}


def test_search_mends_a_star_with_merged_clusters():
    data = make_tumor(n_mutations=50, n_samples=12, n_clones=5, depth=400, random_state=0)
    likelihood = Likelihood.from_reads(tiny.reads_of(data.alt, **data.fields), 0.001, PLAIN_SITES)
    settings = {"max_clones": 9, "max_clusters": 9, "conflict_penalty": TREES_ONLY}
    problem = tiny.problem_of(likelihood, precision=np.inf, **settings)
    sampler = SharedSampler(problem, np.random.default_rng(0))
    star = np.eye(4, dtype=np.uint8)
    star[0] = 1
    sampler.tumor = Tumor(star, np.full((12, 4), 0.25), np.full(5, 0.2), np.ones(4), np.inf)
    sampler.labels, sampler.variants = data.labels.clip(max=3), np.arange(50)
    sampler.run([("weights", 1)] * 20 + [("labels", 1)])
    before, after = sampler.search(2)
    assert after > before + 100
    assert adjusted_rand_score(data.labels, sampler.labels) > 0.9
    assert (relate(sampler.tumor.patterns[sampler.labels]) == relate(data.genotypes)).mean() > 0.95


def test_large_groups_are_not_merged_across_a_wide_gap():
    rng = np.random.default_rng(0)
    alt = rng.binomial(200, np.repeat([[0.5], [0.3], [0.1]], 3000, axis=0))
    likelihood = Likelihood.from_reads(tiny.reads_of(alt, depth=200), 0.001, PLAIN_SITES)
    groups = find_groups(likelihood, None, rng)
    large = groups.fractions[groups.sizes > 1000, 0]
    np.testing.assert_allclose(np.sort(large), [0.2, 0.6, 1], atol=0.03)


def test_a_few_reads_that_fit_no_tree_are_flagged_and_the_tree_is_kept():
    rng = np.random.default_rng(0)
    patterns = np.array([[1, 1, 1], [1, 1, 0], [1, 0, 0], [0, 0, 1], [0, 1, 1]])
    fractions = patterns.repeat([15, 15, 15, 15, 5], axis=0) @ rng.dirichlet(np.ones(3), 20).T
    with pytest.warns(UserWarning, match="Some reads fit no tree"):
        model = TumorDeconvolver(depth=500, **SHORT).fit(rng.binomial(500, fractions / 2))
    assert model.tree_ is not None


def test_clones_are_named_after_their_latest_clusters():
    genotypes = np.array([[1, 1, 1, 0, 1], [0, 1, 0, 0, 1], [0, 1, 0, 0, 1], [0, 0, 1, 0, 1]])
    names = Architecture(1.0, genotypes, np.full((1, 5), 0.2), None, np.ones(1)).clone_names
    assert names == ["0", "2", "3", "normal", "2+3"]


def test_settings_that_contradict_are_refused():
    alt = [[5], [9]]
    with pytest.raises(ValueError, match="one setting"):
        TumorDeconvolver(depth=20, n_components=2, max_components=3).fit(alt)
    with pytest.raises(ValueError, match="has no tail"):
        TumorDeconvolver(depth=20, prior="independent", tail=True).fit(alt)
    with pytest.raises(ValueError, match="two numbers"):
        TumorDeconvolver(depth=20, frequency_prior=(1, 0)).fit(alt)


@pytest.mark.parametrize("beta", [(8.0, 2.0), (1.0, 3.0)])
def test_frequency_prior_is_recovered_without_reads(beta):
    settings = {"prior": "independent", "max_components": 3, "frequency_prior": beta}
    model = TumorDeconvolver(**settings | SHORT | {"n_draws": 50}, error_rate=0.4999, depth=1)
    genotypes = model.fit(np.zeros((400, 1))).posterior_["genotypes"]
    assert genotypes.shape[-1] == 3
    assert abs(genotypes.mean() - beta[0] / sum(beta)) < 0.01
