"""Which parameters are learned, and under what prior."""

from dataclasses import dataclass

import numpy as np

from skhamming._sequence.markov import join_transitions, stationary, uniform_jumps
from skhamming.factorial._hmm.model import Parameters
from skhamming.factorial._source import Source

_NOISE_SCALE = 1e-3  # of the data's spread: the prior makes smaller noise unlikely
_NOISE_FLOOR = 2.0  # times the typical noise of the sources that were measured


@dataclass(frozen=True, eq=False)
class Prior:
    """`centre` holds what is fixed, and the means of the priors on levels and offset."""

    centre: Parameters
    level_std: np.ndarray  # like the levels; 0 where fixed
    offset_std: np.ndarray  # (n_features,); 0 where fixed
    positive: bool
    learns_noise: bool
    learns_variances: np.ndarray  # (n_sources, most states)
    noise_shape: float  # every learned variance is inverse-gamma with this shape
    noise_scale: np.ndarray  # and this scale, (n_features,)
    least_noise_variance: np.ndarray  # (n_features,)
    leaving: np.ndarray  # (2, n_sources, most states): a Beta on leaving a state; 0 where fixed
    jumps: np.ndarray  # (n_sources, most states, most states), where they are fixed
    learns_jumps: np.ndarray  # (n_sources,), under a flat Dirichlet
    learns_start: np.ndarray  # (n_sources,), likewise
    is_stationary: np.ndarray  # (n_sources,): whether the start follows the transitions
    has_no_levels: np.ndarray  # (n_sources,)
    is_anonymous: np.ndarray  # (n_sources,): nothing is given but the number of states

    @property
    def learns_levels(self) -> bool:
        return bool(self.level_std.any() or self.offset_std.any())

    @property
    def learns_transitions(self) -> bool:
        return bool(self.leaving.any() or self.learns_jumps.any())

    @property
    def learns_emissions(self) -> bool:
        return self.learns_levels or self.learns_noise or bool(self.learns_variances.any())

    @property
    def learns_anything(self) -> bool:
        return self.learns_emissions or self.learns_transitions or bool(self.learns_start.any())


def build_prior(
    X: np.ndarray,
    sources: list[Source],
    *,
    noise_std: np.ndarray | None,
    offset: np.ndarray | None,
    degrees_of_freedom: float,
    positive: bool,
    state_noise: bool,
    learns_start: bool,
) -> Prior:
    """Fix what is given, and put priors on the data's scale on the rest (None)."""
    centre = _given(sources, X.shape[1], degrees_of_freedom)
    centre.offset[:] = np.nanmedian(X, axis=0) if offset is None else offset
    spread = np.nanstd(X, axis=0)
    size = np.nanmax(np.abs(X), axis=0)
    spread = np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1))
    reach = np.maximum(np.nanmax(np.abs(X - centre.offset), axis=0), spread)
    centre.noise_variance[:] = spread**2 if noise_std is None else noise_std**2

    def lacks(name: str) -> np.ndarray:
        return np.array([getattr(source, name) is None for source in sources])

    active = centre.valid & (np.arange(centre.valid.shape[1]) > 0)
    level_std = _pad([source.level_std for source in sources], centre.levels.shape)
    level_std[active & lacks("levels")[:, None]] = reach
    # Measured levels drift between days, and their errors persist over many readings. With the
    # little noise that one reading shows, the model would switch sources to explain the drift.
    shares = stationary(centre.transitions) * ~lacks("steps")[:, None]
    own_variance = np.einsum("ks,ksd->d", shares, centre.variances)
    described = ("levels", "durations", "jumps", "start", "noise_std")
    return Prior(
        centre=centre,
        level_std=level_std,
        offset_std=reach * (offset is None),
        positive=positive,
        learns_noise=noise_std is None,
        learns_variances=active & lacks("noise_std")[:, None] & state_noise,
        noise_shape=0.5,
        noise_scale=(_NOISE_SCALE * spread) ** 2 / 2,
        least_noise_variance=_NOISE_FLOOR**2 * own_variance,
        leaving=_pad([_leaving_prior(s) for s in sources], (*active.shape, 2)).transpose(2, 0, 1),
        jumps=_pad([_jumps(source) for source in sources], centre.transitions.shape),
        learns_jumps=lacks("jumps") & (centre.n_states > 2),
        learns_start=lacks("start") & learns_start,
        is_stationary=lacks("start") & (not learns_start),
        has_no_levels=lacks("levels"),
        is_anonymous=np.all([lacks(name) for name in described], axis=0),
    )


def _given(sources: list[Source], n_features: int, degrees_of_freedom: float) -> Parameters:
    n_states = np.array([source.n_states for source in sources], dtype=np.intp)
    shape = (len(sources), int(n_states.max()))
    transitions = _pad([_transitions(source) for source in sources], (*shape, shape[1]))
    # Padding leads to every real state alike, which leaves the stationary probabilities alone.
    valid = np.arange(shape[1]) < n_states[:, None]
    transitions += ~valid[:, :, None] * (valid / n_states[:, None])[:, None, :]
    start = _pad([source.start for source in sources], (*shape, 1))[:, :, 0]
    return Parameters(
        n_states=n_states,
        levels=_pad([source.levels for source in sources], (*shape, n_features)),
        variances=_pad([source.noise_std for source in sources], (*shape, n_features)) ** 2,
        transitions=transitions,
        start=np.where(start.any(axis=1, keepdims=True), start, valid * stationary(transitions)),
        offset=np.zeros(n_features),
        noise_variance=np.zeros(n_features),
        degrees_of_freedom=degrees_of_freedom,
    )


def _pad(tables: list[np.ndarray | None], shape: tuple[int, ...]) -> np.ndarray:
    """Stack one table per source, with zeros for those that are absent or small."""
    padded = np.zeros(shape)
    for target, table in zip(padded, tables, strict=True):
        if table is not None and table.ndim == 2:
            target[: table.shape[0], : table.shape[1]] = table
        elif table is not None:
            target[: len(table) if table.ndim else None] = table.reshape(-1, 1)
    return padded


def _jumps(source: Source) -> np.ndarray:
    return uniform_jumps(source.n_states or 1) if source.jumps is None else source.jumps


def _transitions(source: Source) -> np.ndarray:
    jumps = _jumps(source)
    durations = np.full(len(jumps), 20.0) if source.durations is None else source.durations
    return join_transitions(durations, jumps)


def _leaving_prior(source: Source) -> np.ndarray | None:
    """Return a Beta for each state, under which the duration has the given mean and spread."""
    if source.n_states == 1:
        return None
    if source.durations is None:
        return np.ones((source.n_states or 1, 2))
    if source.duration_std is None:
        return None
    free = (source.duration_std > 0) & np.isfinite(source.durations) & (source.durations > 1)
    mean, std = np.where(free, source.durations, 2), np.where(free, source.duration_std, 1)
    a = 2 + mean * (mean - 1) / std**2
    return np.column_stack([a, (mean - 1) * (a - 1)]) * free[:, None]
