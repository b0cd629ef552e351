"""What a saved FactorialHSMM holds."""

from typing import Any

import numpy as np

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.hsmm.drift import N_COMPONENTS
from skhamming._mcmc import schema as s
from skhamming._mcmc.schema import Array, Each, Items, Maybe, Record, Sizes, ensure
from skhamming.factorial._hsmm.decoder import Decoder, Settings
from skhamming.factorial._hsmm.drift import Constants
from skhamming.factorial._hsmm.evidence.signatures import STORED_SIGNATURES
from skhamming.factorial._hsmm.model import MAX_STATES, Parameters, Priors
from skhamming.factorial._hsmm.sampler import Problem, SubsetSampler
from skhamming.factorial._source_fields import MAX_SHAPE
from skhamming.factorial._stored import ARRAYS, ATTRIBUTES

_LEVELS = Array(float, "source state feature")
_SPREADS = Array(float, "source state feature", low=0)
_DURATIONS = Array(float, "source state", low=1)
_JUMPS = Array(float, "source state state", low=0)
_BACKGROUND = Items(
    {
        "step_weights": Array(float, f"context {N_COMPONENTS}", low=0),
        "offset": s.PER_FEATURE,
        "noise_std": s.SPREADS,
    }
)
_CONSTANTS = Record(
    Constants,
    step_variances=Each(s.POSITIVE, str(N_COMPONENTS)),
    memory=s.POSITIVE_COUNT,
    classes=Each(s.POSITIVE),
    outlying=Array(float, low=0, high=1),
    outlying_spread=s.NUMBER,
    slack=s.POSITIVE,
    relative_slack=Array(float, low=0),
    pull=s.NUMBER,
    max_pull=s.NUMBER,
    pull_scale=s.POSITIVE,
    bridged_gap=s.COUNT,
    least_window=s.POSITIVE_COUNT,
    check=lambda value, sizes: s.bind(sizes, "context", len(value.classes) + 1, "classes"),
)


def _check_priors(priors: Priors, sizes: Sizes) -> None:
    ensure(sizes["source"] > 0 and sizes["state"] <= MAX_STATES, "the sources are out of range")


DECODER = Record(
    Decoder,
    settings=Record(
        Settings,
        drifts=s.FLAG,
        unit=Array(float, "feature", low=s.POSITIVE.low),
        floor=s.PER_FEATURE,
        activity=s.NUMBER,
        offset=Maybe(s.PER_FEATURE),
        noise_std=Maybe(s.SPREADS),
        threshold=Maybe(Array(float, "feature", finite=False)),
        constants=_CONSTANTS,
    ),
    priors=Record(
        Priors,
        levels=_LEVELS,
        n_states=Array(int, "source", low=1, high="state"),
        n_specific=Array(int, "source", low=1, high="state"),
        anonymous=Array(bool, "source"),
        level_std=_SPREADS,
        noise_std=_SPREADS,
        durations=_DURATIONS,
        duration_spread=Array(float, "source state", low=0),
        shapes=Array(int, "source state", low=0, high=MAX_SHAPE),
        jumps=_JUMPS,
        learns_jumps=Array(bool, "source"),
        start=Array(float, "source state", low=0),
        gains=Array(float, "source feature"),
        step_offsets=Array(float, "source state state feature"),
        step_std=Array(float, "source state state feature", low=0),
        check=_check_priors,
    ),
    background=_BACKGROUND,
    n_chains=s.Size("chain"),
    n_warmup=s.COUNT,
    n_draws=s.POSITIVE_COUNT,
)


def _sizes(problem: Problem) -> Sizes:
    priors, weights = problem.priors, problem.background.first_state().get("step_weights", ())
    sizes = dict(zip(("source", "state", "feature"), priors.levels.shape, strict=True))
    sizes |= {"step": len(problem.rates), "n_states": priors.n_states[:, None].tolist()}
    return sizes | ({"context": len(weights)} if len(weights) else {})


def _restart(sampler: SubsetSampler, model: Any, chain: int) -> None:
    draw = model.posterior_._last(chain)
    if "states" not in draw:
        return sampler.start()
    sampler.begin(np.array(draw["states"].T, STATE_DTYPE, order="C"))
    learned = sampler.problem.priors.level_std > 0
    sampler.parameters.levels[learned] = draw["levels"][learned]
    sampler.background = {name: np.array(draw[name], float) for name in sampler.background}


LAYOUT = s.Layout(
    arrays={**ARRAYS, "decoder": DECODER, "signatures": Maybe(STORED_SIGNATURES)},
    attributes=ATTRIBUTES,
    draws={
        "levels": Array(float, "source state feature", finite=False),
        "states": Array(int, "step source"),
    },
    samplers=s.OneOf(
        subsets=Record(
            SubsetSampler,
            states=Array(int, "source step", below="n_states"),
            parameters=Record(
                Parameters,
                levels=_LEVELS,
                durations=_DURATIONS,
                shapes=Array(int, "source state", low=1, high=MAX_SHAPE),
                jumps=_JUMPS,
            ),
            background=_BACKGROUND,
            state_weights=Array(float, "source state", low=0),
            concentrations=Array(float, "source 2", low=0),
        )
    ),
    sizes=_sizes,
    check=lambda model, sizes: ensure(
        model._signatures is None or sizes["feature"] == 1, "evidence is for one feature"
    ),
    restart=_restart,
)
