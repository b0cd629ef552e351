"""What a saved FactorialHMMSampler holds."""

from typing import Any

import numpy as np

from skhamming._kernels.common import STATE_DTYPE
from skhamming._mcmc import schema as s
from skhamming._mcmc.schema import Array, Each, Record, Sizes, ensure
from skhamming.factorial._hmm.decoder import Decoder
from skhamming.factorial._hmm.model import Parameters
from skhamming.factorial._hmm.plan import Plan
from skhamming.factorial._hmm.sampler import FactorialSampler, Problem, from_draw
from skhamming.factorial._stored import ARRAYS, ATTRIBUTES

PARAMETERS = Record(
    Parameters,
    levels=Array(float, "source state feature"),
    n_states=Array(int, "source", low=1, high="state"),
    variances=Array(float, "source state feature", low=0),
    transitions=Array(float, "source state state", low=0),
    start=Array(float, "source state", low=0),
    offset=s.PER_FEATURE,
    noise_variance=s.SPREADS,
    degrees_of_freedom=Array(float, low=0, finite=False),
)


def _check_decoder(decoder: Decoder, sizes: Sizes) -> None:
    for draws in decoder.chains:
        ensure([d.n_states == decoder.plan.n_states for d in draws], "the states' counts differ")


DECODER = Record(
    Decoder,
    chains=Each(Each(PARAMETERS, least=1), "chain", least=1),
    plan=Record(
        Plan,
        sampler=s.TEXT,
        n_states=Each(s.POSITIVE_COUNT, "source", least=1),
        radii=Each(s.POSITIVE_COUNT, least=1),
        vary_radius=s.TEXT,
        distance_penalty=Array(float, low=0),
        block_size=s.POSITIVE_COUNT,
        has_dense_balls=s.FLAG,
    ),
    agreeing=Each(Array(int, below="chain"), least=1),
    starts_at_random=s.FLAG,
    n_warmup=s.COUNT,
    n_draws=s.POSITIVE_COUNT,
    check=_check_decoder,
)


def _sizes(problem: Problem) -> Sizes:
    n_steps, shape = len(problem.signal.X), problem.prior.centre.levels.shape
    sizes = dict(zip(("source", "state", "feature"), shape, strict=True))
    return sizes | {"step": n_steps, "n_states": list(problem.plan.n_states)}


def _check_sampler(sampler: FactorialSampler, sizes: Sizes) -> None:
    ensure(sampler.parameters.n_states == sizes["n_states"], "the states' counts differ")
    ensure(len(sampler.effort) == 2, "effort is not a pair")


def _restart(sampler: FactorialSampler, model: Any, chain: int) -> None:
    draw = model.posterior_._last(chain)
    if "states" not in draw:
        return sampler.start()
    sampler.parameters = from_draw(draw, sampler.problem.prior.centre)
    sampler.states = np.array(draw["states"], STATE_DTYPE, order="C")


_PER_STATE = Array(float, "source state feature", finite=False)
LAYOUT = s.Layout(
    arrays={**ARRAYS, "decoder": DECODER.at("_given_decoder"), "learned": s.FLAG},
    attributes=ATTRIBUTES,
    draws={
        "levels": _PER_STATE,
        "state_noise_std": _PER_STATE,
        "transitions": Array(float, "source state state", low=0, finite=False),
        "start": Array(float, "source state", low=0, finite=False),
        "offset": s.PER_FEATURE,
        "noise_std": s.SPREADS,
        "states": Array(int, "step source"),
    },
    samplers=s.OneOf(
        factorial=Record(
            FactorialSampler,
            parameters=PARAMETERS,
            states=Array(int, "step source", below="n_states"),
            effort=Each(Array(float, low=0.01, high=1)),
            check=_check_sampler,
        )
    ),
    sizes=_sizes,
    restart=_restart,
)
