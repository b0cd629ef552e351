"""How well FactorialHMMSampler finds the states, in simulations and in real houses."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from benchmarks.bench_factorial_speed import NOISE_STD, sticky
from benchmarks.factorial_studies import (
    calibration_study,
    later_days,
    markov_simulations,
    share,
    two_seeds,
)
from benchmarks.harness import Figure, Stopwatch, case, data_dir, fit_quietly, load_days, scoring
from benchmarks.studies import probability_figures, rank_figures, rank_of, warning_figures
from skhamming import FactorialHMMSampler, Source, learn_sources
from skhamming._sequence.markov import join_transitions, leaving_rates, simulate_path, stationary
from skhamming.datasets import make_factorial
from skhamming.factorial._replication import MAX_MOVED

BALLS = {f"Ball, radius {r}": {"sampler": "hamming", "radius": r} for r in (1, 2, 3)}
BLOCKS = {f"Gibbs, blocks of {b}": {"sampler": "gibbs", "block_size": b} for b in (1, 2, 3)}
PLAIN = ("Ball, radius 2", "Gibbs, blocks of 2")
LEAST_KWH = 0.1


@case
def five_sources() -> Iterator[Figure]:
    """The five-source experiment of Titsias and Yau (2014)

    The paper's masks and true states, known parameters, and a random start. Wrong states out of
    1,000 after 200 sweeps: the median over five draws of the noise. A sweep of block Gibbs makes
    as many updates as there are blocks to choose, as in the paper. Exact draws show how far the
    posterior itself lies from the truth. Nothing was tuned on these data.
    """
    lines = (data_dir() / "simulated" / "titsias_yau_2014_sim.txt").read_text().splitlines()
    truth = np.array([list(line.split()[1]) for line in lines if line[:1] == "x"], dtype=int).T
    data = make_factorial()
    thinning = {"Gibbs, blocks of 2": 4, "Gibbs, blocks of 3": 5}
    for name, options in (BALLS | BLOCKS | {"Exact": {"sampler": "exact"}}).items():
        errors = []
        for seed in range(5):
            X = np.random.default_rng(seed).normal(truth @ data.levels, data.noise_std)
            model = FactorialHMMSampler(
                sources=data.sources, noise_std=data.noise_std, init="random", **options
            )
            model.set_params(n_chains=1, n_warmup=0, n_draws=1, random_state=seed)
            model.set_params(thin=200 * thinning.get(name, 1)).fit(X)
            errors.append(np.sum(model.posterior_["states"] != truth))
        yield Figure(name, np.median(errors), "wrong states")


@case
def sticky_sources() -> Iterator[Figure]:
    """24 sticky sources in one channel

    Wrong states in the draws, on 5,000 steps with known levels from 60 to 2,500, a flip
    probability of 0.002 and noise of 5: means of three simulations. The defaults were developed on
    other seeds. Balls and Gibbs run one chain from a random start. For times and for 50 sources,
    see [the time to an answer](speed.md).
    """
    stalling = {"init": "random", "n_chains": 1, "n_warmup": 140, "n_draws": 1}
    samplers: dict[str, dict[str, Any]] = {"Default": {}}
    samplers |= {name: (BALLS | BLOCKS)[name] | stalling for name in PLAIN}
    signals = [sticky(24, 5000, seed) for seed in range(10, 13)]
    for name, options in samplers.items():
        errors = []
        for data in signals:
            model = FactorialHMMSampler(sources=data.sources, noise_std=NOISE_STD, random_state=0)
            fit_quietly(model.set_params(**options), data.data)
            errors.append(100 * np.mean(model.posterior_["states"] != data.states))
        yield Figure(name, np.mean(errors), "%", at_most=None if options else 1)


@case
def sum_of_devices() -> Iterator[Figure]:
    """Known appliances, on the sum of real sub-meters

    `FactorialHMMSampler(sources=learn_sources(train))` with default settings, on eight files of
    four houses. Sources are learned on half of a file's days and scored on each other day, both
    ways round. Predicting zero scores 0.5. The defaults were developed on these files.
    Intervals and probabilities are judged on each half's last day; a device is on when its own
    meter is nearer to another of its source's levels than to the first.
    """
    protocol, scores, seconds, n_warned = scoring(), [], [], 0
    devices_of_last_day: list[tuple[Any, ...]] = []
    for name in protocol.SUM_FILES:
        days, devices, period = load_days(name)
        accuracies = []
        for train, tests in protocol.folds(days):
            model = FactorialHMMSampler(sources=learn_sources(train[devices]), random_state=0)
            for true in (day[devices].to_numpy() for day in tests):
                X = true.sum(axis=1, keepdims=True)
                with Stopwatch() as watch:
                    n_warned += fit_quietly(model, X)
                    accuracies.append(protocol.accuracy(true, model.transform(X)))
                seconds.append(watch.cpu)
            devices_of_last_day += _device_outcomes(model, X, true, period)
        scores.append(np.mean(accuracies))
    yield Figure("Accuracy, mean of the files", float(np.mean(scores)), at_least=0.78)
    yield Figure("Accuracy, worst and best file", f"{min(scores):.2f}, {max(scores):.2f}")
    yield Figure(
        "CPU time of `fit` and `transform`, mean", float(np.mean(seconds)), "s", at_most=10
    )
    yield Figure(f"Days that warn, of {len(seconds)}", n_warned)
    kwh, estimate, low, high, chances, truths = zip(*devices_of_last_day, strict=True)
    kwh, estimate, low, high = np.array([kwh, estimate, low, high])[:, np.array(kwh) >= LEAST_KWH]
    name = f"95% intervals that cover a device's day of {LEAST_KWH} kWh or more"
    yield share(name, (low <= kwh) & (kwh <= high))
    yield Figure("Error in that energy, median", 100 * np.median(abs(estimate / kwh - 1)), "%")
    yield from probability_figures("Being on", np.concatenate(chances), np.concatenate(truths))


def _device_outcomes(
    model: FactorialHMMSampler, X: np.ndarray, true: np.ndarray, period: float
) -> Iterator[tuple[Any, ...]]:
    """Yield each device's kWh, its estimate and interval, and its stated and true being on."""
    seen, report = ~np.isnan(X[:, 0]), model.energy_report(X, period=period)
    on = 1 - model.predict_proba(X)[seen, :, 0]
    for k, (source, watts) in enumerate(zip(model.sources_, true[seen].T, strict=True)):
        is_on = np.abs(watts[:, None] - source.levels).argmin(axis=1) > 0
        stated = (report[column][k] for column in ("kwh", "lower", "upper"))
        yield watts.sum() * period / 3.6e6, *stated, on[:, k], is_on


def _squared_error(model: FactorialHMMSampler, X: np.ndarray, states: np.ndarray) -> float:
    levels = np.array([source.levels for source in model.sources_])
    fitted = levels[np.arange(len(levels)), states].sum(axis=1) + model.offset_
    return float(np.nanmean((X[:, 0] - fitted) ** 2))


@case
def blind_mains() -> Iterator[Figure]:
    """Ten non-negative sources, learned blind from real mains

    Section 4.2 of Titsias and Yau (2014), on REDD house 1 at 20 s. Each sampler runs one chain of
    300 sweeps on the first day; balls and Gibbs start at random. Each then decodes the next six
    days in 50 sweeps, all under the parameters that "auto" learned. Mean squared errors are those
    of the last draw, on the first day and on the others: medians of three seeds. On the other days,
    most of the error of "auto" is in readings above the first day's highest, which its levels
    cannot reach; that part varies greatly with the seed. The defaults were developed on this house.
    """
    warnings.simplefilter("ignore", ConvergenceWarning)
    days = [day[["mains"]].to_numpy() for day in load_days("redd_house1_20s")[0][:7]]
    runs = [dict(_blind_errors(days, seed)) for seed in range(3)]
    for name in runs[0]:
        training, others = np.median([run[name] for run in runs], axis=0)
        yield Figure(name, f"{training:,.0f}; {others:,.0f}", "W²")


def _blind_errors(days: list[np.ndarray], seed: int) -> Iterator[tuple[str, list[float]]]:
    train, test, lengths = days[0], np.concatenate(days[1:]), [len(day) for day in days[1:]]
    samplers: dict[str, dict[str, Any]] = {"Auto": {}}
    samplers |= {name: options | {"init": "random"} for name, options in (BALLS | BLOCKS).items()}
    fixed: dict[str, Any] = {}
    for name, options in samplers.items():
        model = FactorialHMMSampler(n_chains=1, n_draws=1, random_state=seed, **options)
        model.set_params(n_components=10, positive=True, n_warmup=299).fit(train)
        training = _squared_error(model, train, model.posterior_["states"][0, 0])
        fixed = fixed or {
            "sources": model.sources_,
            "noise_std": model.noise_std_,
            "offset": model.offset_,
        }
        model.set_params(n_warmup=49, **fixed).fit(test, lengths=lengths)
        yield name, [training, _squared_error(model, test, model.posterior_["states"][0, 0])]


@case
def monte_carlo_error() -> Iterator[Figure]:
    """FactorialHMMSampler under another seed

    Four days of each of eight real houses, at one reading a minute. On two days of summed
    sub-meters, the sources come from `learn_sources` on the day before; on two days of mains, five
    positive sources are learned blind. Each is fitted with two seeds. The seen change is the share
    of the energy that moves between the matched columns of `transform`; with known sources it is
    often exactly zero. The prediction was developed on earlier days of these houses. The last row
    follows the warning's advice, with the levels of the first blind fit.
    """
    rows: dict[bool, list[tuple[float, float]]] = {False: [], True: []}
    advised = []
    for day in later_days():
        if day.is_mains:
            model = FactorialHMMSampler(n_components=5, positive=True)
        else:
            model = FactorialHMMSampler(sources=learn_sources(day.other_devices))
        models, estimates, seen = two_seeds(model, day.X)
        if estimates[0].any():  # or no device was used
            rows[day.is_mains] += [(each.monte_carlo_error_["energy"], seen) for each in models]
        if day.is_mains:
            sources = [Source(source.levels) for source in models[0].sources_]
            model = FactorialHMMSampler(sources=sources, offset=models[0].offset_)
            advised.append(two_seeds(model, day.X)[2])
    for name, is_mains in (("Known sources", False), ("Blind", True)):
        predicted, changes = np.transpose(rows[is_mains])
        yield from warning_figures(predicted, changes, MAX_MOVED, name)
    yield Figure("Blind, with the levels given: median change", np.median(advised))


@case
def calibration() -> Iterator[Figure]:
    """Calibration of FactorialHMMSampler

    Default fits to simulations of two binary sources; nothing was developed on them. In 200
    signals of 150 steps, levels and rates of switching are drawn from the sources' stated priors.
    The noise, whose prior follows the data, is 20 to 50. In 100 blind fits of 300 steps, whose
    priors all follow the data, the levels are 80 to 160 and 250 to 500, and the chance of switching
    is 0.03 to 0.1.
    """
    for name, figures in (
        ("Stated priors", _calibration_under_priors(200)),
        ("Blind", calibration_study(markov_simulations(100), FactorialHMMSampler())),
    ):
        for figure in figures:
            yield replace(figure, name=f"{name}. {figure.name}")


def _calibration_under_priors(n_fits: int) -> Iterator[Figure]:
    rng, means, spread = np.random.default_rng(0), np.array([100.0, 250.0]), 20.0
    sources = [Source([0, m], level_std=[0, spread], durations=11, duration_std=5) for m in means]
    a = 2 + 11 * 10 / 5**2  # the Beta on leaving a state that gives durations this mean and spread
    ranks: dict[str, list[np.ndarray]] = {"Levels": [], "Rates of switching": [], "Noise": []}
    covered, chances, truths = [], [], []
    for seed in range(n_fits):
        levels, rates = rng.normal(means, spread), rng.beta(a, 10 * (a - 1), (2, 2))
        noise = np.exp(rng.uniform(np.log(20), np.log(50)))
        matrices = [join_transitions(1 / own, 1 - np.eye(2)) for own in rates]
        states = np.transpose([simulate_path(stationary(m), m, 150, rng) for m in matrices])
        X = rng.normal(states @ levels, noise)[:, None]
        model = FactorialHMMSampler(sources=sources, random_state=seed)
        fit_quietly(model, X)
        drawn = model.posterior_
        for own, truth, draws in zip(
            ranks.values(),
            (levels, rates, noise),
            (drawn["levels"][..., 1, 0], leaving_rates(drawn["transitions"]), drawn["noise_std"]),
            strict=True,
        ):
            own.append(rank_of(truth, np.concatenate(draws), rng))
        report, kwh = model.energy_report(X, period=3600), states.sum(axis=0) * levels / 1000
        covered += [report["lower"][k] <= kwh[k] <= report["upper"][k] for k in range(2)]
        chances.append(model.predict_proba(X)[..., 1])
        truths.append(states)
    for name, own in ranks.items():
        yield from rank_figures(name, own)
    yield share("95% intervals that cover the energy", covered)
    yield from probability_figures("Being on", chances, truths)
