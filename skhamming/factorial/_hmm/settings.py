"""Between the estimator's parameters and sources, and the sampler's tables."""

from typing import Any

import numpy as np

from skhamming._kernels.common import STATE_DTYPE
from skhamming._mcmc.radius import check_radius
from skhamming._sequence.validation import Sequences, per_feature
from skhamming.factorial._hmm.model import Parameters, Signal
from skhamming.factorial._hmm.plan import Plan
from skhamming.factorial._hmm.prior import Prior, build_prior
from skhamming.factorial._hmm.sampler import Problem
from skhamming.factorial._source import Source
from skhamming.factorial._validation import given_offset


def build_problem(model: Any, sequences: Sequences, sources: list[Source]) -> Problem:
    """Check a FactorialHMMSampler's parameters against the readings."""
    n_steps, n_features = sequences.X.shape
    plan = Plan(
        model.sampler,
        tuple(source.n_states or 1 for source in sources),
        check_radius(model.radius),
        model.vary_radius,
        float(model.distance_penalty),
        int(model.block_size),
        has_dense_balls=sum(map(_needs_dense_step, sources)) > len(sources) / 3,
    )
    if plan.vary_radius == "given" and (plan.sampler != "hamming" or len(plan.radii) != n_steps):
        raise ValueError(
            f"vary_radius='given' needs sampler='hamming', and a radius for each of the {n_steps} "
            f"rows of X. Got sampler={plan.sampler!r} and {len(plan.radii)} radii."
        )
    plan.check_size(n_steps)
    prior = build_prior(
        sequences.X,
        sources,
        noise_std=per_feature("noise_std", model.noise_std, n_features),
        offset=given_offset(model.offset, sources, n_features),
        degrees_of_freedom=float(model.degrees_of_freedom or np.inf),
        positive=bool(model.positive),
        state_noise=bool(model.state_noise),
        learns_start=model.start == "learn",
    )
    _check_noise(prior.centre)
    signal = Signal.of(sequences.X, sequences.bounds)
    init = model.init if isinstance(model.init, str) else _states(model.init, signal, prior.centre)
    return Problem(signal, prior, plan, init, bool(model.joint_update))


def _needs_dense_step(source: Source) -> bool:
    """Whether a ball cannot factorise this source: it is restless, or skips some jumps."""
    matrix = source.transitions
    return matrix is not None and (matrix.diagonal().min() < 0.5 or not matrix.all())


def _check_noise(parameters: Parameters) -> None:
    own = np.where(parameters.valid[:, :, None], parameters.variances, np.inf).min(axis=1)
    if np.any(parameters.noise_variance + own.sum(axis=0) < 1e-250):
        raise ValueError(
            "Some states would have no noise at all. Give a positive noise_std, or leave it out "
            "to have it learned; readings below 1e-100 need a smaller unit."
        )


def _states(init: Any, signal: Signal, parameters: Parameters) -> np.ndarray:
    given, shape = np.asarray(init), (len(signal.X), len(parameters.n_states))
    if given.shape != shape or given.dtype.kind not in "biuf":
        raise ValueError(f"init must be states of shape {shape}, got shape {given.shape}.")
    if not np.all((given >= 0) & (given < parameters.n_states) & (given % 1 == 0)):
        raise ValueError("init must hold whole numbers below each source's number of states.")
    states = np.array(given, dtype=STATE_DTYPE, order="C")
    impossible = parameters.impossible_sources(signal, states)
    if impossible.size:
        raise ValueError(
            f"init gives source {impossible[0]} a start or a transition of probability "
            "zero. Mend that path, or use init='auto'."
        )
    return states


def fitted_sources(sources: list[Source], mean: Parameters, prior: Prior) -> list[Source]:
    """Return the sources with what was learned fixed at its posterior mean."""
    fitted = []
    for k, (source, size) in enumerate(zip(sources, mean.n_states, strict=True)):
        features = 0 if len(mean.offset) == 1 else slice(None)
        changes: dict[str, Any] = {}
        if source.levels is None or prior.level_std[k].any():
            levels = mean.levels[k, :size, features]
            changes.update(levels=levels, level_std=None, steps=None, step_std=None)
        if prior.learns_variances[k].any() or (changes and source.noise_std is not None):
            changes.update(noise_std=np.sqrt(mean.variances[k, :size, features]))
        if source.durations is None or prior.leaving[0, k].any() or prior.learns_jumps[k]:
            changes.update(transitions=mean.transitions[k, :size, :size], duration_std=None)
        if prior.learns_start[k]:
            changes.update(start=mean.start[k, :size])
        fitted.append(source.replace(**changes))
    return fitted
