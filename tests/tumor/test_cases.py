"""Small made-up patients, from their files to the right answer."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skhamming
from skhamming.io import read_mutations
from skhamming.tumor import TumorDeconvolver

pytestmark = [
    pytest.mark.filterwarnings("error:.*(clonal peak|no tree|No tree)"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:The copy number is missing"),
]
CASES = Path(__file__).parent / "cases"


def fit(reads, fields=None, **settings):
    short = {"n_chains": 1, "n_warmup": 20, "n_draws": 30, "random_state": 0}
    return TumorDeconvolver(**short | settings).fit(reads, **fields or {})


def test_one_rows_read_probability_is_not_every_rows_purity():
    reads = read_mutations(CASES / "pairtree_one_gain.ssm")
    expected = [[1, 1]] * 6 + [[0.5, 0.2]] * 6 + [[1, 1]]
    assert_allclose(fit(reads).transform(reads), expected, atol=0.02)


@pytest.mark.filterwarnings("ignore:.*lack")
def test_samples_called_separately_give_a_trunk_and_two_branches():
    files = [CASES / "separate_primary.vcf", CASES / "separate_relapse.vcf"]
    model = fit(read_mutations(files, absent="zero"))
    assert model.to_newick() == "((cluster1:30,cluster2:30)cluster0:30)normal;"
    assert list(model.relations_["relation"]) == ["ancestor", "ancestor", "branched"]
    assert model.relations_["firm"].all()
    assert_allclose(model.relations_["ancestor"], [1, 1, 0], atol=0.05)
    assert {"1", "2"} <= set(model.architectures_[0].clone_names)


def test_a_mans_x_has_one_copy():
    reads = read_mutations(CASES / "male_x.vcf", purity=0.6, sex="male")
    model = fit(reads)
    on_x = model.labels_[reads.index.str.startswith("chrX")]
    assert_array_equal(on_x, [0] * 15 + [1] * 15)
    assert_allclose(model.cluster_fractions_, [[1], [0.5]], atol=0.03)


def test_neutral_tail_is_no_subclone(tmp_path):
    reads = read_mutations(CASES / "neutral_tail.tsv")
    model, in_tail = fit(reads), reads.index.str.startswith("tail")
    assert_allclose(model.cluster_fractions_, [[1]], atol=0.02)
    assert ((model.labels_ < 0) == in_tail).mean() > 0.97
    assert_allclose(model.tail_probabilities_.sum(), in_tail.sum(), rtol=0.05)
    assert len(fit(reads, tail=False).cluster_fractions_) > 1
    # A mutation's result depends neither on the other rows nor on a trip through a file.
    skhamming.save(model, tmp_path / "model.skh")
    loaded = skhamming.load(tmp_path / "model.skh")
    assert_allclose(loaded.transform(reads[-5:]), model.transform(reads)[-5:])
    assert loaded.set_params(warm_start=True).fit(reads).cluster_fractions_.shape == (1, 1)


def test_neutral_tail_that_ends_early_is_no_subclone():
    rng = np.random.default_rng(0)
    fractions = np.r_[np.ones(300), np.full(200, 0.6), 1 / rng.uniform(1 / 0.2, 50, 4000)]
    depth = rng.poisson(200, len(fractions))
    alt = rng.binomial(depth, 0.4 * fractions)
    called = alt >= 0.025 * depth
    model = fit(alt[called, None], {"depth": depth[called], "purity": 0.8})
    assert_allclose(model.cluster_fractions_, [[1], [0.6]], atol=0.03)


@pytest.mark.parametrize("n_samples", [1, 2])
def test_subclone_beside_a_tail_is_found(n_samples):
    rng = np.random.default_rng(0)
    neutral = np.zeros((1500, n_samples))
    neutral[np.arange(1500), np.arange(1500) % n_samples] = 1 / rng.uniform(2, 40, 1500)
    fractions = np.vstack([np.ones((300, n_samples)), np.full((150, n_samples), 0.5), neutral])
    depth = rng.poisson(120, fractions.shape)
    alt = rng.binomial(depth, 0.4 * fractions)
    called = (alt >= 0.05 * depth).any(axis=1)
    model = fit(alt[called], {"depth": depth[called], "purity": 0.8})
    assert_allclose(model.cluster_fractions_, np.tile([[1], [0.5]], n_samples), atol=0.04)
    assert (model.labels_[450:] < 0).mean() > 0.8


def test_faint_subclone_of_uncut_reads_is_no_tail():
    alt = np.random.default_rng(0).binomial(100, np.repeat([[0.5], [0.06]], 300, axis=0))
    assert_allclose(fit(alt, depth=100).cluster_fractions_.min(), 0.12, atol=0.02)


def test_mutations_lost_with_their_allele_are_truncal():
    reads = read_mutations(CASES / "lost_by_deletion.tsv")
    model, deleted = fit(reads), reads.index.str.startswith("deleted")
    assert_array_equal(model.tree_, [-1, 0, 0])
    assert_array_equal(model.labels_ == 0, deleted | reads.index.str.startswith("trunk"))
    table = model.results(reads).to_pandas()
    lost = table["mutation_id"].str.startswith("deleted") & (table["sample_id"] == "Met")
    assert_array_equal(table["multiplicity"], ~lost)
    old = fit(reads, allele_loss=False, conflict_penalty=4)
    assert (old.labels_[deleted] != old.labels_[0]).all()


def test_subclonal_loss_is_no_subclone():
    reads = read_mutations(CASES / "subclonal_loss.tsv")
    altered, lost = reads.index.str.match("kept|lost"), reads.index.str.startswith("lost")
    second = {"subclonal_major_cn": 1, "subclonal_minor_cn": 0, "subclonal_fraction": altered / 2}
    model = fit(reads, second)
    assert_array_equal(model.labels_, 0)
    assert_array_equal(model.results(reads, **second)["multiplicity"], 1 - lost / 2)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"subclonal_major_cn": 2}, "Give subclonal_fraction"),
        ({"subclonal_fraction": 0.3}, "Give both states"),
        ({"subclonal_fraction": 30, "subclonal_major_cn": 2}, "from 0 to 1"),
        ({"subclonal_fraction": 0.3, "subclonal_major_cn": 1, "subclonal_minor_cn": 2}, "exceed"),
    ],
)
def test_half_a_second_state_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        fit([[5], [9]], {"major_cn": 1, "minor_cn": 1} | fields, depth=20)


@pytest.mark.parametrize(("purity", "peak"), [(None, "1.33"), (0.9, "0.67")])
def test_clonal_peak_that_contradicts_the_purity(purity, peak):
    reads = read_mutations(CASES / "purity_too_low.tsv")
    with pytest.warns(UserWarning, match=f"peak lies at a cell fraction of {peak}.*about 0.60"):
        fit(reads, {"purity": purity})


def test_tail_is_fitted_where_most_cells_lost_the_locus():
    reads = read_mutations(CASES / "neutral_tail.tsv")
    gone = np.arange(len(reads)) < 20
    fields = {"major_cn": 1 - gone, "minor_cn": 1 - gone, "subclonal_fraction": 0.1 * gone}
    model = fit(reads, fields | {"subclonal_major_cn": 1, "subclonal_minor_cn": 0}, tail=True)
    assert np.isfinite(model.posterior_["log_joint"]).all()


def test_small_subclone_in_a_deep_panel_is_no_tail():
    alt = np.random.default_rng(0).binomial(200, np.repeat([[0.5], [0.08]], 60, axis=0))
    assert_allclose(fit(alt, depth=200).cluster_fractions_.min(), 0.16, atol=0.02)
