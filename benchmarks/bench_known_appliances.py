"""FactorialHSMM on real houses, and at scale."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from sklearn.base import clone

from benchmarks.harness import (
    Figure,
    Stopwatch,
    case,
    fit_quietly,
    load_days,
    peak_memory,
    peer,
    scoring,
)
from benchmarks.household_studies import (
    Recorder,
    coverage,
    fit_without_warnings,
    pairs_of_stretches,
    seed_figures,
    trained_accuracy,
)
from benchmarks.studies import probability_figures, rank_figures, rank_of
from skhamming import FactorialHSMM, Source, learn_sources
from skhamming.factorial import appliance_priors
from skhamming.metrics import disaggregation_accuracy


@case
def real_mains() -> Iterator[Figure]:
    """Known appliances on real mains

    Seven files of REDD houses 1 to 3 and AMPds2, **on which the defaults were developed**. Trained
    on the sub-meters of one half of a file's days, tested on each day of the other half, and the
    reverse. Predicting zero scores 0.5. `learn_evidence=False` is the model of release 0.1.0.
    Intervals count after about three training days or more.
    """
    names = scoring().MAINS_FILES
    for label, learns, target in (("Default", True, 0.83), ("`learn_evidence=False`", False, 0.8)):
        model = FactorialHSMM(learn_evidence=learns, random_state=0)
        recorders = [Recorder(name, lambda _, model=model: clone(model)) for name in names]
        scores = np.array([*map(trained_accuracy, names, recorders)])
        yield Figure(f"**{label}**: mean accuracy", scores.mean(), at_least=target)
        yield Figure("Worst and best file", f"{scores.min():.3f}, {scores.max():.3f}")
        yield from coverage(recorders)


def with_presets(name: str, **options: Any) -> Iterator[tuple[float, bool]]:
    """Yield the accuracy of a file's first two days, and whether the chains disagreed."""
    days, devices, period = load_days(name)
    priors = {source.name: source for source in appliance_priors(period)}
    devices = [device for device in devices if device in priors]
    for day in days[:2]:
        true = day[devices].to_numpy()
        X = true.sum(axis=1, keepdims=True)
        model = FactorialHSMM(sources=[priors[d] for d in devices], random_state=0, **options)
        warned = fit_quietly(model, X)
        yield scoring().accuracy(true, model.transform(X)[:, :-1]), warned


@case
def presets() -> Iterator[Figure]:
    """Rough priors only, on the sum of the sub-meters

    Johnson and Willsky's experiment: `appliance_priors`, fitted to each of eight REDD days alone.
    The defaults were developed on these houses. A constant background with changepoints is the
    paper's model. On days of its own choice it reports 0.815, and 0.672 for the sticky HDP-HMM.
    """
    backgrounds = {"Constant": {"background": "constant", "changepoints": "auto"}, "Drift": {}}
    for background, options in backgrounds.items():
        for label, duration in (("semi-Markov", "negative_binomial"), ("sticky", "geometric")):
            files = (with_presets(n, duration=duration, **options) for n in scoring().PRIOR_FILES)
            scores, warned = np.transpose([day for days in files for day in days])
            warnings = f"({warned.sum():.0f} of {len(warned)} fits warn)"
            yield Figure(f"{background}, {label}", scores.mean(), warnings)


def three_state_appliances(count: int) -> tuple[list[Source], np.ndarray, np.ndarray]:
    """Return sources, and a day at 20 s of their power and of its noisy sum."""
    rng = np.random.default_rng(0)
    sources = [
        Source(
            [0, rng.uniform(0.3, 0.7) * level, level],
            durations=rng.uniform([200, 20, 20], [600, 80, 80]),
            duration_shapes=3,
            jumps=(1 - np.eye(3)) / 2,
        )
        for level in np.geomspace(60, 2500, count) * rng.uniform(0.9, 1.1, count)
    ]
    model = FactorialHSMM(sources=sources, background="constant", noise_std=5, random_state=0)
    X, states = model.set_params(n_chains=1, n_draws=1).fit([[0]]).sample(4320, random_state=0)
    return (
        sources,
        np.column_stack([s.levels[k] for s, k in zip(sources, states.T, strict=True)]),
        X,
    )


@case
def many_appliances() -> Iterator[Figure]:
    """Six and twenty appliances with three states

    One simulated day at 20 s, with levels from 20 to 2,500 W and noise of 5 W. Figures are the
    accuracy, and the CPU time of a default `fit_transform`. Six appliances have 729 joint states,
    few enough for hmmlearn's forward-backward pass, with geometric durations. Twenty have 3.5
    billion.
    """
    for count, background in ((20, "drift"), (20, "constant"), (6, "drift")):
        sources, true, X = three_state_appliances(count)
        model = FactorialHSMM(sources=sources, background=background, random_state=0)
        with Stopwatch() as watch:
            estimate = fit_without_warnings(model, X).transform(X)[:, :-1]
        accuracy = disaggregation_accuracy(true, estimate)
        yield Figure(f"{count} appliances, {background}", accuracy, f"in {watch.cpu:.2g} s")
    memory = peak_memory()
    levels = np.stack(np.meshgrid(*(s.levels for s in sources), indexing="ij"), -1).reshape(-1, 6)
    model = peer("hmmlearn.hmm").GaussianHMM(len(levels), implementation="scaling")
    model.startprob_ = np.full(len(levels), 1 / len(levels))
    model.transmat_ = reduce(np.kron, (source.transitions for source in sources))
    model.means_, model.covars_ = levels.sum(axis=1)[:, None], np.full((len(levels), 1), 25.0)
    with Stopwatch() as watch:
        estimate = levels[model.predict_proba(X).argmax(axis=1)]
    accuracy = disaggregation_accuracy(true, estimate)
    yield Figure("6 appliances, hmmlearn", accuracy, f"in {watch.cpu:.2g} s")
    yield Figure("Peak memory, before hmmlearn", memory, "MB", at_most=500)


@case
def monte_carlo_error() -> Iterator[Figure]:
    """The warning, against what another seed does

    21 stretches from seven real houses, each fitted with two seeds. Given sources come from
    `learn_sources` on other days, and are fitted to three days. Unknown sources are two that are
    learned from one day's mains alone; there, a seed finds either the same ones or others. The
    change is the share of the sources' energy that moves in `transform`.
    """

    def pairs(given: bool) -> Iterator[tuple[list[Any], Any]]:
        for past, new, devices in pairs_of_stretches(3):
            sources = learn_sources(past[devices], past["mains"]) if given else None
            X = new[["mains"]][: None if given else 1440]
            models = (FactorialHSMM(sources=sources, random_state=seed) for seed in (0, 1))
            yield [fit_without_warnings(model, X) for model in models], X

    yield from seed_figures(pairs(True), "Given")
    yield from seed_figures(pairs(False), "Unknown")


def from_prior(sources: list[Source], rng: np.random.Generator) -> list[Source]:
    """Draw the levels, and the mean durations of shape 2 from their Beta priors."""
    drawn = []
    for source in sources:
        rates, spreads = 2 / (source.durations + 1), source.duration_std / (source.durations - 1)
        rates = rng.beta(1 / (1 - rates) / spreads**2, 1 / rates / spreads**2)
        levels = rng.normal(source.levels, source.level_std)
        fixed = {"level_std": None, "duration_std": None, "start": [0.5, 0.5]}
        drawn.append(source.replace(levels=levels, durations=2 / rates - 1, **fixed))
    return drawn


@case
def calibration() -> Iterator[Figure]:
    """Calibration of whole fits

    Two sources' levels and durations are drawn from their priors, and then 150 readings from the
    model with a constant background, 200 times. The drifting background defines no law of the
    readings, so for it these are simulations of another model; its energy intervals are also
    widened for real houses. `predict_proba` holds the levels at their medians, and the fit's own
    draws of the states do not.
    """
    shared = {"durations": [20, 10], "duration_std": [8, 4], "duration_shapes": 2, "noise_std": 12}
    sources = [
        Source([0, level], level_std=[0, level / 5], start=[0.5, 0.5], **shared)
        for level in (100, 160)
    ]
    constant = {"background": "constant", "noise_std": 15}
    for label, options in (("Constant", constant), ("Drift", {})):
        rng, ranks, states, covered = np.random.default_rng(0), [], [], []
        for seed in range(200):
            drawn = from_prior(sources, rng)
            maker = FactorialHSMM(sources=drawn, n_chains=1, n_warmup=0, n_draws=1, **constant)
            X, paths = maker.fit([[0], [200]]).sample(150, random_state=seed)
            model = FactorialHSMM(sources=sources, random_state=seed, **options)
            posterior = fit_without_warnings(model, X).posterior_
            true = np.array([[s.levels[1] for s in drawn], [s.durations[1] for s in drawn]])
            draws = posterior["levels"][..., 1, 0], posterior["durations"][..., 1]
            ranks.append(rank_of(true, np.stack(draws, axis=2).reshape(-1, 2, 2), rng))
            states.append(
                [paths, posterior["states"].mean(axis=(0, 1)), model.predict_proba(X)[..., 1]]
            )
            report, kwh = model.energy_report(X, period=3600), true[0] * paths.sum(axis=0) / 1000
            covered.append((report["lower"][:2] <= kwh) & (kwh <= report["upper"][:2]))
        for name, own in zip(("levels", "durations"), np.swapaxes(ranks, 0, 1), strict=True):
            yield from rank_figures(f"{label}, {name}", own)
        on, *chances = np.swapaxes(states, 0, 1)
        for name, own in zip(("drawn states", "`predict_proba`"), chances, strict=True):
            yield from probability_figures(f"{label}, {name}", own, on)
        yield Figure(f"{label}, energy: 95% intervals cover", 100 * np.mean(covered), "% of 400")
