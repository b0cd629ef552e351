"""What a saved InfiniteFactorialHSMM holds."""

from typing import Any

import numpy as np

from skhamming._kernels.ball import ball_size
from skhamming._kernels.infinite_hsmm.block_filter import MAX_GROUP
from skhamming._kernels.infinite_hsmm.path_prior import GRID_SHAPE, MAX_STATES, TALLY_SIZE
from skhamming._mcmc import schema as s
from skhamming._mcmc.schema import Array, Each, Items, Maybe, Record, Sizes, ensure
from skhamming.factorial._infinite_hsmm.constant import Noise
from skhamming.factorial._infinite_hsmm.decoder import Discovery
from skhamming.factorial._infinite_hsmm.drift import Constants, DriftBackground
from skhamming.factorial._infinite_hsmm.model import (
    MAX_BALL_SIZE,
    MAX_COMPONENTS,
    Problem,
    Settings,
)
from skhamming.factorial._infinite_hsmm.prior import LevelPrior, SourcePrior
from skhamming.factorial._infinite_hsmm.sampler import SEARCH_ROUNDS, Best, SourceSampler
from skhamming.factorial._infinite_hsmm.state import SourceSet
from skhamming.factorial._stored import ARRAYS, ATTRIBUTES

_NOISE = Record(Noise, offset=s.PER_FEATURE, variance=s.SPREADS)
_LOOSENESS = Array(float, low=s.POSITIVE.low, high=1)


def _check_paths(sources: SourceSet, sizes: Sizes) -> None:
    edges = sources.edges
    ensure(edges[0] == 0 and len(edges) == sizes["block"] + 1 > 1, "the blocks are out of shape")
    ensure(edges[1:] > edges[:-1], "the blocks are out of order")
    ensure((sources.paths >= 0) & (sources.paths < sources.n_states[:, None]), "a path is odd")


_SOURCES = Record(
    SourceSet,
    levels=Array(float, "source state feature"),
    n_states=Array(int, "source", low=2, high="state"),
    paths=Array(int, "source block"),
    edges=Array(int, "_"),
    check=_check_paths,
)
_PRIOR = Record(
    SourcePrior,
    concentration=s.POSITIVE,
    max_components=Array(int, low=1, high=MAX_COMPONENTS),
    max_states=Array(int, low=2, high=MAX_STATES),
    levels=Record(
        LevelPrior, centre=s.NUMBER, spread=s.POSITIVE, positive=s.FLAG, least=s.EXTENDED
    ),
    longest_mean=s.POSITIVE,
    extra_states=s.POSITIVE,
    jump_weight=s.POSITIVE,
    duration_shapes=Each(Array(int, low=1, high=1000), str(GRID_SHAPE[0])),
)


def _check_ball(settings: Settings, sizes: Sizes) -> None:
    n_states = [settings.prior.max_states] * settings.block_size
    ensure(ball_size(n_states, max(settings.radii)) <= MAX_BALL_SIZE, "the ball is too large")


_SETTINGS = Record(
    Settings,
    prior=_PRIOR,
    drifts=s.FLAG,
    radii=Each(s.POSITIVE_COUNT, least=1),
    block_size=Array(int, low=1, high=MAX_GROUP),
    floor=s.PER_FEATURE,
    scale=Array(float, "feature", low=s.POSITIVE.low),
    noise_std=s.SPREADS,
    offset_std=s.POSITIVE,
    constants=Record(
        Constants,
        least_cut=s.POSITIVE,
        relative_cut=s.POSITIVE,
        noise_cut=s.POSITIVE,
        longest_bridged_gap=s.COUNT,
        switch_std=s.POSITIVE,
        relative_switch_std=s.POSITIVE,
        event_std=s.POSITIVE,
        event_chance=s.POSITIVE,
        aftershock=s.POSITIVE,
        event_exponent=s.NUMBER,
        tightness_penalty=Array(float, low=0),
    ),
    check=_check_ball,
)


class _Histories(Array):
    """A row for each source, as the kernel's tally. With no source, the array is flat."""

    def build(self, data: Any, sizes: Sizes, name: str) -> Any:
        rows = super().build(data.reshape(-1, TALLY_SIZE), sizes, name)
        ensure(data.shape == rows.shape or not data.size, f"{name} is out of shape")
        # The second number is the state in which the source is first on.
        Array(float, "_", below="state").build(rows[:, 1], {"state": MAX_STATES}, name)
        return data


def _check_found(found: Discovery, sizes: Sizes) -> None:
    allowed = range(2, found.settings.prior.max_states + 1)
    ensure([len(levels) in allowed for levels in found.levels], "a source's states are too many")


_FOUND = Record(
    Discovery,
    settings=_SETTINGS,
    levels=Each(Array(float, "_ feature"), "source"),
    histories=_Histories(float, "source _", finite=False),
    noise=_NOISE,
    looseness=_LOOSENESS,
    n_chains=s.Size("chain"),
    n_warmup=s.COUNT,
    n_draws=s.POSITIVE_COUNT,
    check=_check_found,
)


def _sizes(problem: Problem) -> Sizes:
    """Under drift the data fix the blocks, so their edges count among the sizes."""
    settings, search, final = problem.settings, problem.search, problem.final
    sizes: Sizes = {"state": settings.prior.max_states, "feature": len(settings.scale)}
    sizes["max_components"], sizes["drifts"] = settings.prior.max_components, settings.drifts
    sizes["edges"] = search.edges.tolist() if isinstance(search, DriftBackground) else []
    sizes["step"] = int((final.edges if isinstance(final, DriftBackground) else final.bounds)[-1])
    return sizes


def _check_sampler(sampler: SourceSampler, sizes: Sizes) -> None:
    searching = sizes["edges"] and sampler.round < SEARCH_ROUNDS
    for sources in [sampler.sources] + ([sampler.best.sources] if sampler.best else []):
        ensure(len(sources) <= sizes["max_components"], "there are too many sources")
        ensure(sources.edges[-1] == sizes["step"], "the blocks do not cover the steps")
        if sizes["drifts"] or searching:
            ensure(sources.edges.tolist() == sizes["edges"], "the blocks are not the data's")


class _Own(Record):
    """A record whose numbers of sources and blocks are its own."""

    def build(self, data: Any, sizes: Sizes, name: str) -> Any:
        shared = {axis: size for axis, size in sizes.items() if axis not in ("source", "block")}
        return super().build(data, shared, name)


def _restart(sampler: SourceSampler, model: Any, chain: int) -> None:
    sampler.start()
    draw = model._draws[-1 - chain % len(model._draws)]
    if draw.edges[-1] == sampler.sources.edges[-1]:
        fixed = isinstance(sampler.problem.search, DriftBackground)
        on = draw.on(sampler.sources.edges if fixed else draw.edges)
        parts = [on.part(source) for source in np.flatnonzero(on.paths.any(axis=1))]
        sampler.sources = on.replace(range(len(on)), parts)


def _forget_rows(model: Any) -> None:
    """Keep each draw's levels, which the energy intervals need, on a path that is always off."""
    model._spans = {}
    model._draws = [
        SourceSet(np.arange(2), np.zeros_like(draw.paths[:, :1]), draw.levels, draw.n_states)
        for draw in model._draws
    ]


LAYOUT = s.Layout(
    arrays={
        **ARRAYS,
        "found": _FOUND,
        "draws": Each(_SOURCES, least=1, local="block"),
        "spans": Items(others=Each(s.COUNT, "2")),
    },
    attributes=ATTRIBUTES,
    draws={"states": Array(int, "step _")},
    samplers=s.OneOf(
        sources=Record(
            SourceSampler,
            best=Maybe(_Own(Best, score=s.EXTENDED, sources=_SOURCES, looseness=_LOOSENESS)),
            sources=_SOURCES,
            noise=_NOISE,
            looseness=_LOOSENESS,
            round=s.COUNT,
            check=_check_sampler,
        )
    ),
    sizes=_sizes,
    restart=_restart,
    forget_rows=_forget_rows,
)
