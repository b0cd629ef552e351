import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skhamming._mcmc.diagnostics import effective_size
from skhamming._mcmc.labels import match_labels
from skhamming.datasets import make_tumor, make_two_architectures
from skhamming.io import read_mutations
from skhamming.tumor import TumorDeconvolver
from skhamming.tumor._architectures import distinct_clones, find_tree
from skhamming.tumor._shared import SharedSampler
from skhamming.tumor._summary import Clusters, join_within_bias

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
BRIEF = {"n_chains": 1, "n_warmup": 2, "n_draws": 3, "random_state": 0}
SHORT = {"n_chains": 2, "n_warmup": 40, "n_draws": 60, "random_state": 0}


@parametrize_with_checks(
    [
        TumorDeconvolver(depth=200, **BRIEF),
        TumorDeconvolver(depth=200, prior="independent", n_components=3, **BRIEF),
    ]
)
def test_scikit_learn(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def data():
    return make_tumor(n_mutations=120, depth=600, altered_share=0.3, precision=400, random_state=1)


@pytest.fixture(scope="module")
def model(data):
    return TumorDeconvolver(**SHORT).fit(data.alt, **data.fields)


def test_recovers_the_tumor(data, model):
    assert adjusted_rand_score(data.labels, model.labels_) > 0.95
    assert np.abs(model.transform(data.alt, **data.fields) - data.cell_fractions).mean() < 0.02
    assert_allclose(np.median(model.posterior_["precision"]), 400, rtol=0.5)
    assert_allclose(model.clone_weights_.sum(axis=1), 1)
    assert_allclose(model.clonal_probabilities_, data.labels == 0, atol=0.1)
    assert (np.diff(model.clone_weights_.sum(axis=0)) <= 0).all()
    order = match_labels((model.genotypes_[:, :, None] != data.genotypes[:, None]).sum(axis=0))
    assert_allclose(model.clone_weights_, data.clone_weights[:, order], atol=0.04)
    assert (model.genotypes_ == data.genotypes[:, order]).mean() > 0.98
    found = [np.bincount(model.labels_[data.labels == true]).argmax() for true in range(4)]
    assert_array_equal(model.tree_[found], np.append(found, -1)[data.tree])


def test_results_table(data, model):
    table = model.results(data.alt, **data.fields)
    assert list(table)[:6] == [
        *("mutation_id", "sample_id", "cluster_id", "cellular_prevalence"),
        *("cellular_prevalence_std", "cluster_assignment_prob"),
    ]
    assert_array_equal(table["cluster_id"][::4], model.labels_)
    assert_array_equal(model.predict(data.alt, **data.fields), model.labels_)
    lower, upper = table["cellular_prevalence_lower"], table["cellular_prevalence_upper"]
    truth = data.cell_fractions.ravel()
    assert ((lower - 1e-9 <= truth) & (truth <= upper + 1e-9)).mean() > 0.75  # of only 16 values
    assert np.median(upper - lower) < 0.05


def test_draws_for_mutations_agree_with_the_means(data, model):
    draws = model.sample_posterior(data.alt, random_state=0, **data.fields)
    means = model.transform(data.alt, **data.fields)
    assert np.abs(draws["cell_fractions"].mean(axis=(0, 1)) - means).mean() < 0.002
    assert (draws["labels"] == model.labels_).mean() > 0.95
    assert model.sample_posterior(data.alt, n_draws=3, **data.fields)["labels"].shape == (2, 3, 120)


def test_outliers_and_missing_readings_are_predicted(model):
    fraction = model.cluster_fractions_[1]
    alt = np.array([[590, 3, 580, 10], np.round(300 * fraction), np.round(300 * fraction)])
    alt[2, 0] = np.nan
    assert_array_equal(model.predict(alt, depth=600), [-1, 1, 1])
    assert_allclose(model.transform(alt, depth=600)[[0, 2]], [[1, 0, 1, 0], fraction], atol=0.05)


def test_genotypes_that_fit_no_tree_are_found():
    rng = np.random.default_rng(0)
    patterns = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 1, 1]]).repeat(15, axis=0)
    fractions = patterns @ rng.dirichlet(np.ones(3), 8).T
    with pytest.warns(UserWarning, match="No tree fits"):
        model = TumorDeconvolver(depth=500, **SHORT).fit(rng.binomial(500, fractions / 2))
    assert model.tree_ is None
    with pytest.raises(ValueError, match="fit no tree"):
        model.to_newick()
    assert_allclose(model.genotypes_ @ model.clone_weights_.T, fractions, atol=0.04)


def test_both_architectures_are_reported():
    data = make_two_architectures(random_state=0)
    model = TumorDeconvolver(likelihood="binomial", random_state=0, n_chains=2)
    first, second = model.fit(data.alt, **data.fields).architectures_[:2]
    assert {tuple(first.tree), tuple(second.tree)} == {(-1, 0, 1), (-1, 0, 0)}
    assert min(*first.chain_probabilities, *second.chain_probabilities) > 0.1


def test_ball_and_full_marginalisation_agree_on_the_branched_tree():
    data, shares, variances = make_two_architectures(random_state=0), [], []
    for sampler in ("hamming", "exact"):
        model = TumorDeconvolver(prior="independent", likelihood="binomial", sampler=sampler)
        model.set_params(**SHORT | {"n_draws": 250, "n_components": 5}).fit(data.alt, **data.fields)
        trees = [tuple(each.tree) for each in model.architectures_[:2]]
        assert trees == [(-1, 0, 1), (-1, 0, 0)]
        branched = (model.posterior_["architecture"] == 1).astype(float)
        shares.append(branched.mean())
        variances.append(branched.var() / effective_size(branched))
    assert abs(shares[0] - shares[1]) < 4 * np.sqrt(sum(variances))


@pytest.mark.parametrize("sampler", ["hamming", "gibbs", "exact"])
@pytest.mark.parametrize("prior", ["shared", "independent"])
def test_every_sampler_groups_the_papers_example(prior, sampler):
    data = make_two_architectures(random_state=0)
    model = TumorDeconvolver(prior=prior, sampler=sampler, n_components=5, radius=(1, 2))
    model.set_params(**SHORT | {"n_draws": 20}).fit(data.alt, **data.fields)
    assert_array_equal(model.labels_, data.labels)
    assert_allclose(model.transform(data.alt, **data.fields), data.cell_fractions, atol=0.08)


def test_chains_that_keep_to_their_architectures_warn(monkeypatch):
    monkeypatch.setattr(SharedSampler, "clone_moves", lambda _: [("weights", 1)])
    monkeypatch.setattr(SharedSampler, "sweep_moves", lambda _: [("weights", 1), ("labels", 1)])
    data = make_two_architectures(depth=20_000, random_state=0)
    model = TumorDeconvolver(n_components=3, likelihood="binomial", **SHORT)
    with pytest.warns(ConvergenceWarning, match="change the ancestry of"):
        model.set_params(n_chains=4, n_warmup=0, random_state=1, n_draws=10).fit(
            data.alt, **data.fields
        )


def test_n_components_bounds_the_clones(data):
    model = TumorDeconvolver(n_components=2, **BRIEF).fit(data.alt, **data.fields)
    assert model.posterior_["clone_weights"].shape[-1] == 2


def test_fields_are_routed_and_score_prefers_the_true_likelihood(data):
    fields = data.fields | {"purity": np.tile(data.fields["purity"], (120, 1))}
    with sklearn.config_context(enable_metadata_routing=True):
        scores = [
            cross_validate(
                make_pipeline(TumorDeconvolver(**BRIEF, **settings)), data.alt, params=fields, cv=2
            )
            for settings in ({}, {"n_components": 1})
        ]
    assert scores[0]["test_score"].mean() > scores[1]["test_score"].mean() + 2


def test_table_is_read_by_name(data, model):
    columns = {"alt": data.alt} | {
        name: np.broadcast_to(value[:, None] if "cn" in name else value, data.alt.shape)
        for name, value in data.fields.items()
    }
    frames = {name: pd.DataFrame(value, columns=list("dcba")) for name, value in columns.items()}
    table = pd.concat(frames, axis=1).rename(index="m{}".format)
    named = TumorDeconvolver(**SHORT).set_output(transform="pandas").fit(table)
    shuffled = table.sample(frac=1, axis=1, random_state=0)
    fractions = named.transform(shuffled)
    assert list(fractions) == list("dcba")
    assert_allclose(fractions, model.transform(data.alt, **data.fields))
    assert named.results(shuffled)["mutation_id"][4] == "m1"
    with pytest.raises(ValueError, match="yet now missing"):
        named.predict(table.drop(columns="b", level=1))


def test_tree_and_distinct_clones():
    patterns = np.uint8([[1, 1, 1, 1, 1], [0, 1, 1, 0, 1], [0, 0, 0, 1, 1]])
    genotypes, weights = distinct_clones(patterns, np.array([[0.49, 0.2, 0.2, 0.1, 0.01]]))
    assert_array_equal(genotypes, [[1, 1, 1], [0, 0, 1], [0, 1, 0]])
    assert_allclose(weights, np.array([[0.49, 0.1, 0.4]]) / 0.99)
    assert_array_equal(find_tree(genotypes), [-1, 0, 0])
    assert find_tree(patterns) is None


def test_clusters_within_the_bias_of_sites_are_joined():
    fractions = np.array([[0.93, 0.92], [1.0, 1.0], [1.0, 0.8]])
    joined = join_within_bias(Clusters(fractions, np.array([0.2, 0.4, 0.3, 0.1]), 100.0))
    assert_array_equal(joined.fractions, fractions[1:])
    assert_allclose(joined.shares, [0.6, 0.3, 0.1])


def test_mixtures_of_four_people(data_dir):
    reads = read_mutations(data_dir / "tumor" / "mixing.tsv")
    truth = pd.read_csv(data_dir / "tumor" / "mixing.truth.tsv", sep="\t", index_col=0)
    model = TumorDeconvolver(**SHORT).fit(reads)
    assert adjusted_rand_score(truth["cluster"][reads.index], model.labels_) >= 0.99
    assert model.clone_weights_.shape == (4, 4)


def test_results_do_not_depend_on_the_threads_that_decode(data):
    model = TumorDeconvolver(**BRIEF | {"n_draws": 9}).fit(data.alt, **data.fields)

    def answers(n_jobs):
        model.set_params(n_jobs=n_jobs)
        return dict(model.results(data.alt, **data.fields)), model.score(data.alt, **data.fields)

    np.testing.assert_equal(answers(1), answers(2))
