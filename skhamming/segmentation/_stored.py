"""What a saved HDPHSMM or StickyHDPHMM holds."""

from typing import Any

import numpy as np

from skhamming._mcmc import schema as s
from skhamming._mcmc.schema import Array, Each, Items, Maybe, OneOf, Plain, Record, Sizes, ensure
from skhamming._sequence.hdp import stored_transitions
from skhamming._sequence.profile import STORED_PROFILE
from skhamming.segmentation._counts import (
    CategoricalEmission,
    NegativeBinomialEmission,
    PoissonEmission,
)
from skhamming.segmentation._decoder import Candidates, Decoder
from skhamming.segmentation._durations import (
    GeometricDuration,
    NegativeBinomialDuration,
    PoissonDuration,
)
from skhamming.segmentation._gaussian import GaussianEmission
from skhamming.segmentation._inputs import Inputs
from skhamming.segmentation._mixture import MixtureEmission
from skhamming.segmentation._model import Model, Setting
from skhamming.segmentation._moves import Moves, State
from skhamming.segmentation._problem import Problem
from skhamming.segmentation._regression import (
    MAX_COLUMNS,
    AutoregressiveEmission,
    RegressionEmission,
    StudentTEmission,
    TrendEmission,
)
from skhamming.segmentation._sampler import SegmentationSampler
from skhamming.segmentation._search import Search

_MAX_SHAPE = 10_000


def _distribution(cls: Any, **adapted: s.Field) -> Record:
    """Lay out a distribution: its parameters, and what `adapt` learned from the data."""
    private = {name: each.at(each.attribute or f"_{name}") for name, each in adapted.items()}
    parameters: dict[str, Any] = dict.fromkeys(vars(cls()), Plain())
    return Record(cls, check=lambda value, _: value._validate_params(), **parameters, **private)


_COMPONENTS = {
    "GaussianEmission": _distribution(
        GaussianEmission, centre=s.PER_FEATURE, spread=s.SPREADS, noise=s.SPREADS
    ),
    "PoissonEmission": _distribution(PoissonEmission, prior_rate=Plain()),
    "CategoricalEmission": _distribution(CategoricalEmission, n_codes=s.POSITIVE_COUNT),
    "NegativeBinomialEmission": _distribution(
        NegativeBinomialEmission, typical=Array(float, "feature", low=1e-300)
    ),
    **{
        cls.__name__: _distribution(
            cls,
            centres=Array(float, "column"),
            firmness=Array(float, "column", low=0),
            noise=s.SPREADS,
        )
        for cls in (RegressionEmission, AutoregressiveEmission, StudentTEmission, TrendEmission)
    },
}
_EMISSION = OneOf(
    **_COMPONENTS,
    MixtureEmission=_distribution(MixtureEmission, adapted=OneOf(**_COMPONENTS).at("_component")),
)
_DURATION = OneOf(
    **{
        cls.__name__: _distribution(cls)
        for cls in (NegativeBinomialDuration, GeometricDuration, PoissonDuration)
    }
)


def _parameters(axis: str) -> dict[str, Any]:
    """Lay out each state's parameters. The emissions check their own further axes."""
    shapes, rates = Array(int, axis, low=1, high=_MAX_SHAPE), Array(float, axis, low=0)
    return {
        "emissions": Items(others=Array(float, f"{axis} ...")),
        "durations": Items({"shapes": shapes, "rates": rates}),
    }


_DECODER = Record(
    Decoder,
    model=Record(
        Model,
        emission=_EMISSION,
        duration=Maybe(_DURATION),
        max_duration=Maybe(s.POSITIVE_COUNT),
        temperature=Array(float, low=1),
        inputs=Record(
            Inputs,
            check=lambda inputs, _: ensure(
                (inputs.order > 0) == (inputs.typical is not None), "the order lacks its start"
            ),
            order=Array(int, low=0, high=MAX_COLUMNS),
            trend=s.FLAG,
            covariates=Each(s.TEXT),
            typical=Maybe(s.PER_FEATURE),
        ),
    ),
    settings=Each(
        Each(
            Record(
                Setting,
                initial=Array(float, "state", low=0),
                matrix=Array(float, "state state", low=0),
                endless=Maybe(Array(bool, "state")),
                **_parameters("state"),
            ),
            least=1,
        ),
        "chain",
    ),
    candidates=Record(
        Candidates,
        threshold=Maybe(Array(float, "feature", finite=False)),
        given=Items(others=Array(int, "_", low=0)),
    ),
    check=lambda _, sizes: ensure(sizes["state"] > 0, "there are no states"),
)


def _sizes(problem: Problem) -> Sizes:
    n_steps, n_features = problem.model.inputs.split(problem.X)[0].shape
    return {"step": n_steps, "feature": n_features, "slot": problem.transitions.n_states}


def _restart(sampler: SegmentationSampler, model: Any, chain: int) -> None:
    draw, problem = model.posterior_._last(chain), sampler.problem
    if "states" not in draw:
        return sampler.start()
    path = np.unique(draw["states"], return_inverse=True)[1].clip(max=problem.max_states - 1)
    sampler.state, sampler.attempt = Search(Moves(problem, sampler.rng)).settle(path, 1), -1


def _forget_rows(model: Any) -> None:
    vars(model).pop("labels_", None)


LAYOUT = s.Layout(
    arrays={"profile": STORED_PROFILE, "decoder": _DECODER},
    attributes={"n_states_": s.Size("state"), "states_": Array(int, "state")},
    draws={"states": Array(int, "step")},
    samplers=OneOf(
        segmentation=Record(
            SegmentationSampler,
            state=Record(
                State,
                path=Array(int, "step", below="slot"),
                transitions=stored_transitions("slot"),
                log_likelihood=s.EXTENDED,
                log_evidence=s.EXTENDED,
                **_parameters("slot"),
            ),
            attempt=Array(int, low=-1),
        )
    ),
    sizes=_sizes,
    restart=_restart,
    forget_rows=_forget_rows,
)
