"""InfiniteFactorialHMM beside the tables of Valera et al. (2016), and with its own defaults."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from benchmarks.factorial_studies import (
    calibration_study,
    markov_simulations,
    real_days,
    seed_study,
)
from benchmarks.harness import (
    Figure,
    Stopwatch,
    case,
    fit_quietly,
    load_days,
    peak_memory,
    scoring,
)
from skhamming import FactorialHMMSampler, InfiniteFactorialHMM, Posterior, Source
from skhamming.datasets import make_household
from skhamming.metrics import disaggregation_accuracy

# The paper's priors, in watts rather than hundreds of watts.
LEVEL_MEAN, LEVEL_STD, NOISE_STD = 1500.0, 100 * 10**0.5, 100 * 0.5**0.5
REDD = [f"redd_house{house}_30s_valera" for house in (1, 2, 3)]
HOUSE_4 = "redd_house4_30s_valera"
N_RUNS = 2
FINITE = "Finite, 4 states"
METHODS: dict[str, dict[str, Any]] = {
    "Variational, 4 states": {"sampler": "variational", "n_states": 4, "max_components": 15},
    "Gibbs, 4 states": {"sampler": "gibbs", "n_states": 4},
    "Slice, 4 states": {"sampler": "slice", "n_states": 4},
    "Blocked, 4 states": {"n_states": 4},
    "Blocked, binary": {"n_states": 2},
    "Blocked, states inferred": {},
}
PUBLISHED = {  # REDD houses 1 to 3 (Table 2), AMPds days 1 and 2 (Table 3), and Table 1
    FINITE: (0.54, 0.67, 0.57, 0.36, 0.37, 0.47),
    "Variational, 4 states": (0.53, 0.60, 0.49, 0.48, 0.51, None),
    "Blocked, 4 states": (0.57, 0.75, 0.53, 0.58, 0.58, None),
    "Blocked, binary": (None, None, None, None, None, 0.67),
    "Blocked, states inferred": (0.64, 0.77, 0.58, 0.69, 0.67, 0.79),
}


def device_days(name: str) -> list[np.ndarray]:
    """Return the first two days of a file, a column for each device."""
    days, devices, _ = load_days(name)
    return [day[devices].to_numpy(dtype=float) for day in days[:2]]


def paper_model(method: str, n_devices: int, seed: int) -> Any:
    common = {"noise_std": NOISE_STD, "offset": 0.0, "random_state": seed}
    common |= {"n_chains": 1, "n_warmup": 250, "n_draws": 10, "thin": 5}
    if method == FINITE:
        device = Source([0] + [LEVEL_MEAN] * 3, level_std=[0] + [LEVEL_STD] * 3)
        sources = [device] * n_devices
        return FactorialHMMSampler(
            sources=sources, sampler="gibbs", block_size=1, init="random", **common
        )
    priors = {"level_mean": LEVEL_MEAN, "level_std": LEVEL_STD}
    return InfiniteFactorialHMM(**priors, **common, **METHODS[method])


def accuracy_of_draws(true: np.ndarray, posterior: Posterior) -> float:
    """Return the mean accuracy of a chain's draws, which is what the paper reports."""
    pairs = zip(posterior["levels"][0, ..., 0], posterior["states"][0], strict=True)
    estimates = [np.nan_to_num(levels[np.arange(len(levels)), states]) for levels, states in pairs]
    return float(np.mean([disaggregation_accuracy(true, each, match=True) for each in estimates]))


def paper_accuracy(method: str, name: str, starts_off: bool = False) -> float:
    scores = []
    for true in device_days(name):
        for seed in range(N_RUNS):
            model = paper_model(method, true.shape[1], seed)
            if starts_off:
                model.set_params(init=np.zeros(true.shape, dtype=int))
            fit_quietly(model, true.sum(axis=1, keepdims=True))
            scores.append(accuracy_of_draws(true, model.posterior_))
    return float(np.mean(scores))


def listed(scores: Iterable[float]) -> str:
    return ", ".join(f"{score:.2f}" for score in scores)


@case
def paper_redd() -> Iterator[Figure]:
    """Table 2 of Valera et al. (2016): REDD

    Matched accuracy on the sum of the devices in houses 1, 2 and 3, with the paper's priors: the
    mean over two days and two runs of 300 sweeps. Runs differ by up to about 0.1, and the days may
    not be the paper's. Predicting zero scores 0.5. The warm-up was developed on these days.
    """
    for method in METHODS:
        first, *_ = published = PUBLISHED.get(method, [None])[:3]
        beside = f"(paper: {listed(published)})" if first else ""
        yield Figure(method, listed(paper_accuracy(method, name) for name in REDD), beside)


@case
def paper_ampds() -> Iterator[Figure]:
    """Tables 1 and 3 of Valera et al. (2016): AMPds

    As for REDD, on two days of four AMPds2 circuits: BME, DWE, FGE and HPE. The paper has other
    days, and CDE in place of FGE in Table 1 and eight circuits in Table 3, which is harder.
    """
    for method in FINITE, *METHODS:
        first, second, small = PUBLISHED.get(method, [None] * 6)[3:]
        tables = [f"Table 1: {small:.2f}"] if small else []
        tables += [f"Table 3: {first:.2f}, {second:.2f}"] if first else []
        beside = f"({'; '.join(tables)})" if tables else ""
        yield Figure(method, f"{paper_accuracy(method, 'ampds2_1min'):.2f}", beside)


@case
def finite_start() -> Iterator[Figure]:
    """Why the finite model scores below the paper's

    The finite model of Table 2, in houses 1 to 4. It is `FactorialHMMSampler`, told the number of
    devices, with the paper's levels, noise and sampler but its own prior on transitions. From
    uniformly random states the sources stay on most of the time, at levels that partly cancel, and
    Gibbs sampling of one source at a time does not undo that. The paper says only that its starts
    are random.
    """
    for start, off in ("Started at random", False), ("Started with every source off", True):
        yield Figure(start, listed(paper_accuracy(FINITE, name, off) for name in [*REDD, HOUSE_4]))
    yield Figure("The paper", listed([*PUBLISHED[FINITE][:3], 0.45]))


@case
def defaults() -> Iterator[Figure]:
    """Default fits to real devices

    The summed devices of REDD houses 1 to 3 and of AMPds2, two days each: the mean matched accuracy
    of `transform`, beside that of pairing edges. The defaults were developed on these days.
    Effective samples are over all four chains, so chains in different modes count as few draws.
    """
    rows, scores = [], []
    for name in [*REDD, "ampds2_1min"]:
        for true in device_days(name):
            X, model = true.sum(axis=1, keepdims=True), InfiniteFactorialHMM(random_state=0)
            with Stopwatch() as watch:
                warned = fit_quietly(model, X)
            rows.append((warned, watch.cpu, model.posterior_.summary("log_joint")["ess"][0]))
            paired = scoring().edge_pairing(X[:, 0], 30 if name in REDD else 60)
            estimates = (model.transform(X), paired)
            scores.append([disaggregation_accuracy(true, each, match=True) for each in estimates])
    warnings, seconds, effective = np.transpose(rows)
    yield from map(Figure, ("Accuracy", "Edge pairing: accuracy"), np.mean(scores, axis=0))
    yield Figure("Fits that warned", warnings.sum(), f"of {len(rows)}")
    yield Figure("Median time for a day", np.median(seconds), "CPU s")
    yield Figure("Effective samples of the log joint", np.median(effective / seconds), "per CPU s")


@case
def ten_times() -> Iterator[Figure]:
    """Ten days

    Four simulated appliances at one minute, with default settings, which were developed on such
    simulations.
    """
    for n_days in (1, 10):
        appliances = ["fridge", "dishwasher", "microwave", "furnace"]
        house = make_household(n_days=n_days, appliances=appliances, random_state=0)
        model = InfiniteFactorialHMM(random_state=0)
        with Stopwatch() as watch:
            fit_quietly(model, house.mains)
        accuracy = disaggregation_accuracy(
            house.submeters, model.transform(house.mains), match=True
        )
        yield Figure(f"{n_days} day(s): time", watch.cpu, "CPU s")
        yield Figure(f"{n_days} day(s): matched accuracy", accuracy)
    yield Figure("Peak memory", peak_memory(), "MB")


@case
def monte_carlo_error() -> Iterator[Figure]:
    """InfiniteFactorialHMM under another seed

    Ten files of six real houses, at one reading in five minutes: a day of mains and a day of summed
    sub-meters from each, fitted with two seeds and default settings. The seen change is the share
    of the energy that moves between the matched columns of `transform`. The prediction was not
    developed on these fits.
    """
    yield from seed_study(real_days(10, seconds=300), lambda _: InfiniteFactorialHMM())


@case
def calibration() -> Iterator[Figure]:
    """Calibration of InfiniteFactorialHMM

    Default fits to 100 simulations of two binary Markov sources in 300 noisy steps, as in the
    [finite model's study](factorial_hmm.md). The truths are not drawn from the default priors,
    which follow the data. Nothing was tuned on them.
    """
    yield from calibration_study(markov_simulations(100), InfiniteFactorialHMM())
