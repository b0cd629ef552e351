import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from skhamming import FactorialHMMSampler, Source
from skhamming.datasets import make_factorial, make_household
from skhamming.factorial._hmm.plan import Plan
from skhamming.metrics import disaggregation_accuracy
from tests.kernels.hmm.paths import make_tiny, path_numbers
from tests.proofs import SEQUENCE_EXEMPTIONS, assert_matches_enumeration

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SAMPLERS = ["auto", "hamming", "gibbs", "exact"]
CYCLE = Source([0, 10, 30], transitions=[[0.9, 0.1, 0], [0, 0.8, 0.2], [0.3, 0, 0.7]])
SWITCH = Source([0, 4], durations=[10, 5], name="switch")


def quick(**options):
    defaults = {"n_chains": 2, "n_warmup": 3, "n_draws": 5, "random_state": 0}
    return FactorialHMMSampler(**defaults | options)


def of_tiny(tiny, **options):
    tables = zip(tiny.levels, tiny.variances, tiny.transitions, tiny.starts, strict=True)
    sources = [Source(m, noise_std=v**0.5, transitions=t, start=s) for m, v, t, s in tables]
    return quick(sources=sources, noise_std=tiny.noise_variance**0.5, **options)


def sticky(n_components, n_steps):
    options = {"levels": "geometric", "flip_probability": 0.004, "noise_std": 5, "random_state": 0}
    return make_factorial(n_steps=n_steps, n_components=n_components, **options)


@parametrize_with_checks(
    [FactorialHMMSampler(n_chains=1, n_warmup=1, n_draws=2, init="random")],
    expected_failed_checks=lambda _: SEQUENCE_EXEMPTIONS,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_known_parameters_give_the_exact_posterior():
    tiny = make_tiny(0, n_steps=4, zeros=True, restart=3, degrees_of_freedom=3.0)
    model = of_tiny(tiny, degrees_of_freedom=3).fit(tiny.readings, lengths=[3, 1])
    _, probabilities, log_evidence = tiny.enumerate()
    assert_allclose(model.predict_proba(tiny.readings, lengths=[3, 1]), tiny.marginals())
    assert_allclose(model.score(tiny.readings, groups=[7, 7, 7, 2]), log_evidence / 4)
    fitted = model.posterior_
    assert_allclose(fitted["log_joint"][0], tiny.log_joint(fitted["states"][0]))
    new = model.sample_posterior(tiny.readings, lengths=[3, 1], n_draws=1000, random_state=0)
    paths = new["states"].reshape(-1, 4, 2)
    assert_matches_enumeration(path_numbers(paths, tiny.sizes), probabilities)


@pytest.mark.parametrize("sampler", ["hamming", "gibbs"])
def test_decoding_by_sweeps_approaches_the_exact_marginals(sampler):
    tiny = make_tiny(0, zeros=True)
    model = of_tiny(tiny, sampler=sampler, radius=1, block_size=1, n_draws=500).fit(tiny.readings)
    assert_allclose(model.predict_proba(tiny.readings), tiny.marginals(), atol=0.08)


@pytest.mark.parametrize("radius", [2, 3])
def test_balls_find_the_five_sources_from_a_random_start(radius):
    data = make_factorial(random_state=0)
    model = quick(sources=data.sources, noise_std=data.noise_std, sampler="hamming", init="random")
    model.set_params(radius=radius, n_warmup=100).fit(data.data)
    assert np.mean(model.posterior_["states"] != data.states) < 0.005


def test_many_sticky_sources_are_found_from_the_beam_search():
    data = sticky(18, 1500)
    model = quick(sources=data.sources, noise_std=5, n_chains=1).fit(data.data, lengths=[900, 600])
    assert np.mean(model.posterior_["states"] != data.states) < 0.05
    assert np.mean(model.predict(data.data) != data.states) < 0.02
    assert model.score(data.data) > -np.log(5) - 2.1


def test_an_outlier_does_not_spoil_the_beam_search_elsewhere():
    data = sticky(18, 600)
    data.data[300] = 5e6
    model = quick(sources=data.sources, noise_std=5, n_chains=1).fit(data.data)
    assert np.mean(model.posterior_["states"] != data.states) < 0.1


def test_the_score_beyond_exact_sums_is_a_close_lower_bound(monkeypatch):
    data = sticky(8, 400)
    model = quick(sources=data.sources, noise_std=5).fit(data.data)
    exact = model.score(data.data)
    monkeypatch.setattr(Plan, "affords_exact", lambda *_: False)
    assert exact - 0.01 < model.score(data.data) <= exact + 1e-12


@pytest.mark.filterwarnings("error")
def test_unknown_sources_are_learned_in_order_of_size_in_any_unit():
    data = make_factorial(n_steps=800, levels=[40, 300, 110], noise_std=4, random_state=0)
    for unit, seed in [(1, 0), (1e-3, 1)]:
        model = quick(n_components=3, n_warmup=20, n_draws=100, random_state=seed)
        model.fit((data.data + 70) * unit)
        levels = np.array([source.levels for source in model.sources_]) / unit
        assert_allclose(levels, [[0, 300], [0, 110], [0, 40]], atol=1.5)
        assert_allclose([model.offset_[0] / unit, model.noise_std_[0] / unit], [70, 4], atol=1)
        assert np.mean(model.posterior_["states"] != data.states[:, [1, 2, 0]]) < 0.001


def test_labels_are_aligned_from_flipped_and_swapped_states():
    data = make_factorial(levels=[[1, 4], [9, 3]], noise_std=0.1, random_state=0)
    init = np.c_[1 - data.states[:, 0], data.states[:, 1]]
    model = quick(init=init, n_warmup=10).fit(data.data)
    assert_allclose(model.posterior_["levels"][:, :, :, 1] - [[9, 3], [1, 4]], 0, atol=0.1)
    assert_allclose(model.offset_, 0, atol=0.1)
    assert (model.posterior_["states"] == data.states[:, ::-1]).all()


def test_state_noise_starts_and_a_further_source_are_learned():
    noisy = Source([0, 50], durations=20, noise_std=[0, 5], start=[0, 1], name="noisy")
    truth = quick(sources=[noisy, Source([0, 200], durations=30)], noise_std=1).fit([[0.0]])
    X = np.concatenate([truth.sample(50, random_state=seed)[0] for seed in range(30)])
    model = quick(sources=[Source([0, 50], name="noisy")], n_components=2, n_warmup=20)
    model.set_params(state_noise=True, start="learn", positive=True).fit(X, lengths=[50] * 30)
    first, second = model.sources_
    assert_allclose(first.noise_std, [0, 5], atol=0.5)
    assert_allclose(first.durations, 20, rtol=0.4)
    assert first.start[1] > 0.9
    assert_allclose(second.levels, [0, 200], atol=1)
    assert list(model.get_feature_names_out()) == ["noisy", "source1"]
    assert_array_equal(quick(sources=model.sources_).fit(X).predict(X), model.predict(X))


def test_stuck_chains_warn_and_are_left_out_of_summaries():
    data = make_factorial(n_steps=300, levels=[40, 300, 110], noise_std=1, random_state=0)
    model = quick(n_components=3, sampler="gibbs", block_size=1, init="random", n_chains=4)
    with pytest.warns(ConvergenceWarning, match="sampler='auto'"):
        model.set_params(n_warmup=30, n_draws=20).fit(data.data)
    best = model.posterior_["log_joint"].mean(axis=1).argmax()
    assert_allclose(model.noise_std_, model.posterior_["noise_std"][best].mean(), rtol=0.05)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_sequences_are_decoded_apart(sampler):
    X = np.random.default_rng(0).normal(10, 8, (30, 1))
    model = quick(sources=[CYCLE, SWITCH], sampler=sampler).fit(X)
    both = model.predict_proba(X, lengths=[10, 20])
    swapped = model.predict_proba(np.r_[X[10:], X[:10]], lengths=[20, 10])
    assert_array_equal(both, np.r_[swapped[20:], swapped[:20]])
    assert_array_equal(both[10:], model.predict_proba(X[10:]))
    assert not both[:, 1, 2].any()


def test_grid_search_over_a_pipeline_receives_groups_and_submeters(monkeypatch):
    house = make_household(n_days=2, period=120, appliances=["fridge", "furnace"], random_state=0)
    groups, seen = house.hours // 12, []
    original = FactorialHMMSampler._sequences

    def spy(self, X, groups, lengths, *, reset):
        seen.append(groups)
        return original(self, X, groups, lengths, reset=reset)

    monkeypatch.setattr(FactorialHMMSampler, "_sequences", spy)
    grid = {"factorialhmmsampler__noise_std": [0.5, 5, 50]}
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(FunctionTransformer(), quick())
        search = GridSearchCV(pipeline, grid, cv=GroupKFold(2), error_score="raise")
        search.fit(house.mains, groups=groups, submeters=house.submeters)
        estimate = search.best_estimator_.transform(house.mains, groups=groups)
    assert all(each is not None for each in seen)
    assert search.best_params_ == {"factorialhmmsampler__noise_std": 5}
    assert disaggregation_accuracy(house.submeters, estimate) > 0.98


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    "options",
    [{}, {"sources": [CYCLE, SWITCH], "noise_std": 1}, {"degrees_of_freedom": 3, "n_states": 3}],
    ids=["blind", "structural zeros", "student"],
)
@pytest.mark.parametrize("data", ["constant", "zeros", "outlier", "one row"])
def test_extreme_readings_give_finite_results(sampler, options, data):
    X = {
        "constant": np.full((40, 1), 7.0),
        "zeros": np.zeros((40, 1)),
        "outlier": np.r_[np.zeros(20), 1e6, -1e6, np.nan, np.zeros(17)][:, None],
        "one row": np.ones((1, 1)),
    }[data]
    init = "auto" if sampler == "auto" else "random"
    model = quick(sampler=sampler, radius=1, block_size=1, n_chains=1, init=init, **options).fit(X)
    assert np.isfinite(model.posterior_["log_joint"]).all()
    assert np.isfinite(model.score(X))
    assert_allclose(model.predict_proba(X).sum(axis=2), 1)
    assert np.isfinite(model.transform(np.full((3, 1), np.nan), summary="mean")).all()


@pytest.mark.parametrize(
    ("X", "keywords", "message"),
    [
        ([[0.0], [np.inf]], {}, "infinity"),
        (np.empty((0, 1)), {}, "empty"),
        (np.full((3, 1), np.nan), {}, "missing"),
        (np.zeros(3), {}, "reshape"),
        (np.zeros((3, 1)), {"lengths": [1, 1]}, "add up to 2"),
    ],
)
def test_bad_readings_are_refused(X, keywords, message):
    with pytest.raises(ValueError, match=message):
        quick().fit(X, **keywords)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 40, "sampler": "exact"}, "Use sampler='auto'"),
        ({"n_components": 40, "sampler": "gibbs", "block_size": 30}, "smaller block_size"),
        ({"n_components": 60, "sampler": "hamming", "radius": 9}, "Lower radius"),
        ({"n_components": 10**9}, "n_components"),
        ({"n_components": 100, "n_states": 1000}, "limit"),
        ({"n_components": 1, "sources": [CYCLE, SWITCH]}, "at least the 2 sources"),
        ({"n_components": 3, "n_states": [2, 3]}, "one for each"),
        ({"noise_std": [1, 2]}, "one for each of the 1"),
        ({"noise_std": 0}, "positive noise_std"),
        ({"offset": np.nan}, "finite"),
        ({"init": np.zeros((2, 2))}, "shape"),
        ({"init": np.full((3, 2), 2)}, "below each"),
        ({"init": [[0], [2], [2]], "sources": [CYCLE]}, "probability zero"),
    ],
)
@pytest.mark.filterwarnings("ignore:The sources' levels")
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        quick(**options).fit(np.arange(3.0)[:, None])


def test_messages_too_large_for_memory_are_refused():
    with pytest.raises(ValueError, match="above the limit"):
        quick(n_components=20, sampler="exact").fit(np.zeros((100_000, 1)))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_each_step_moves_within_its_own_radius():
    X, radii = np.full((40, 1), 24.0), np.repeat([1, 6], 20)
    model = quick(sources=[Source([0, 4], durations=[2, 2])] * 6, noise_std=0.5, sampler="hamming")
    model.set_params(radius=radii, vary_radius="given", init=np.zeros((40, 6), int))
    n_on = model.set_params(n_warmup=0, n_draws=1).fit(X).posterior_["states"].sum(axis=3)
    assert n_on[..., :20].max() == 2
    assert n_on[..., 20:].min() == 6
    assert model.set_params(n_warmup=60).fit(X).predict(X[:7]).all()
    with pytest.raises(ValueError, match="each of the 7 rows"):
        model.fit(X[:7])


def test_states_that_a_source_lacks_are_nan():
    model = quick(n_states=[2, 3], state_noise=True, n_chains=1, n_draws=1, n_warmup=2)
    posterior = model.fit(make_factorial(levels=[40, 300], random_state=0).data).posterior_
    for name in ("levels", "state_noise_std", "transitions", "start"):
        assert np.isnan(posterior[name][:, :, 0, 2]).all()
        assert np.isfinite(posterior[name][:, :, 1]).all()
    assert np.isnan(posterior["transitions"][:, :, 0, :, 2]).all()


@pytest.mark.parametrize("sampler", ["exact", "hamming"])
def test_decoding_does_not_depend_on_the_number_of_threads(sampler):
    data = sticky(6, 300)
    model = quick(sources=data.sources, sampler=sampler).fit(data.data)
    alone = model.predict_proba(data.data)
    assert_array_equal(model.set_params(n_jobs=2).predict_proba(data.data), alone)


def test_a_kept_lattice_draws_as_a_new_one_does():
    data = sticky(4, 200)
    whole = quick(sources=data.sources, n_draws=6).fit(data.data)
    parts = quick(sources=data.sources, n_draws=3, warm_start=True).fit(data.data).fit(data.data)
    assert_array_equal(parts.posterior_["noise_std"][:, -3:], whole.posterior_["noise_std"][:, 3:])
