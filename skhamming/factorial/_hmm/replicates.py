"""What ``transform`` would give for the fitted readings, from each chain alone."""

import numpy as np

from skhamming._kernels.hmm.additive import tally_states
from skhamming._kernels.hmm.exact_ffbs import ExactLattice
from skhamming._kernels.hmm.tables import Tables
from skhamming._mcmc.sampler import Draw
from skhamming._mcmc.selection import evenly_spaced
from skhamming._mcmc.tasks import in_threads
from skhamming.factorial._base import summarize_levels
from skhamming.factorial._hmm.decoder import Decoder
from skhamming.factorial._hmm.sampler import Problem, from_draw
from skhamming.factorial._replication import compared_steps, replicate_draws

_PASS_WORK = 3e7  # joint states times steps


def replicate_estimates(
    chains: list[list[Draw]], problem: Problem, decoder: Decoder, n_jobs: int | None
) -> list[np.ndarray]:
    """Return each chain's median contributions, as (n_sources, n_steps, n_features).

    Exact decoding has none of the noise of drawn paths, so the chains share its passes among
    them. Otherwise, or if a pass for each chain is too dear, the paths stand in for it.
    """
    signal, given = problem.signal, problem.prior.centre
    steps, groups = compared_steps(signal.X), replicate_draws(chains, "states")
    is_exact = decoder.decodes_exactly(len(signal.X))
    n_passes = decoder.n_exact_passes(len(signal.X)) // len(groups) if is_exact else 0
    if is_exact and len(signal.X) * decoder.plan.n_joint <= _PASS_WORK:
        n_passes = max(n_passes, 1)

    def estimate(draws: list[Draw]) -> np.ndarray:
        if n_passes:
            used = [Tables(from_draw(draw, given)) for draw in evenly_spaced(draws, n_passes)]
            chances = ExactLattice(used[0], signal.X, signal.restarts).marginals(used)[steps]
        else:
            counts = np.zeros((len(steps), *given.start.shape), dtype=np.int32)
            for draw in draws:
                tally_states(np.ascontiguousarray(draw["states"].expand()[steps]), counts)
            chances = counts / len(draws)
        levels = np.nan_to_num(np.mean([draw["levels"] for draw in draws], axis=0))
        return summarize_levels(chances, levels, "median").swapaxes(0, 1)

    if is_exact and not problem.prior.learns_anything:  # then the seed plays no part
        return [np.zeros((len(given.levels), 1, 1))] * max(len(groups), 2)
    return in_threads(estimate, groups, n_jobs)
