"""Turn aligned draws into a Posterior, and pick settings to decode with."""

from dataclasses import replace

import numpy as np

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.segmentation.sweeps import Column
from skhamming._mcmc.posterior import Posterior
from skhamming._mcmc.sampler import Draw
from skhamming._sequence.markov import leaving_rates
from skhamming._sequence.segments import Segments
from skhamming.segmentation._alignment import Alignment
from skhamming.segmentation._compiled import Columns
from skhamming.segmentation._durations import mean_durations
from skhamming.segmentation._emissions import Parameters
from skhamming.segmentation._mixture import MixtureEmission, align_components
from skhamming.segmentation._model import Setting
from skhamming.segmentation._moves import State
from skhamming.segmentation._problem import Problem

SETTINGS_PER_CHAIN = 5
DURATION_PREFIX = "duration_"


def state_names(known: np.ndarray, n_names: int) -> np.ndarray:
    """Return the labels that users see: the known ones, then the smallest that are free."""
    free = np.setdiff1d(np.arange(n_names), known)
    return np.concatenate([known, free])[:n_names].astype(STATE_DTYPE)


class Summary:
    """The draws of a fit, by chain, draw and state, with the states in the order of their labels.

    A state that a draw lacks has NaN.
    """

    def __init__(
        self,
        chains: list[list[Draw]],
        alignment: Alignment,
        problem: Problem,
        names: np.ndarray,
        last: State,
    ) -> None:
        """`names` are the labels of the sampler's first states; of all, if jumps are forbidden."""
        self.chains, self.alignment, self.problem = chains, alignment, problem
        self.n_states, self.slot_names = alignment.n_states, names
        most = alignment.columns.shape[2]
        self.forbidden = problem.transitions.forbidden  # by label, once it is reordered
        if self.forbidden is not None:
            slots = names.argsort()
            self.forbidden = np.pad(
                self.forbidden[slots][:, slots], (0, most), constant_values=True
            )
            names = names[alignment.slots]
        self.names = state_names(names, self.n_states + most)
        self.labels = np.sort(self.names[: self.n_states])
        self._gather(Columns.of(last.emissions), Columns.of(last.durations))
        self._normalize()
        self.settings = self._choose_settings(last)
        if isinstance(problem.model.emission, MixtureEmission):
            self._align_components()

    def posterior(self, scalars: list[str]) -> Posterior:
        """Return the draws of these scalars, of the states' parameters, and of the path."""
        own = {
            name: np.array([[d[name] for d in chain] for chain in self.chains]) for name in scalars
        }
        own["occupancy"] = np.nan_to_num(self.sizes) / len(self.problem.X)
        matrix = self.matrix + self.endless[..., None] * np.eye(self.n_states)
        variables = {
            "start": self.initial,
            "transitions": matrix,
            "durations": self._mean_durations(),
        }
        variables |= {DURATION_PREFIX + name: value for name, value in self.durations.items()}
        if clashes := set(self.emissions) & {*variables, *own, "states"}:
            raise ValueError(
                f"The emission's parameter name {clashes.pop()!r} is taken; rename it."
            )
        arrays = own | self.emissions | variables
        dims = {name: ("state",) for name in arrays if name not in scalars}
        paths = [
            [self._path(*pair) for pair in zip(chain, columns, strict=True)]
            for chain, columns in zip(self.chains, self.alignment.columns, strict=True)
        ]
        posterior = Posterior._from_draws(
            paths, dims={**dims, "states": ("step",), "transitions": ("state", "next_state")}
        )
        posterior._variables = arrays | posterior._variables
        posterior._draws = {name: np.arange(len(paths[0])) for name in arrays} | posterior._draws
        return posterior

    def _gather(self, emitted: Columns, timed: Columns) -> None:
        """Put the draws' matched states in their places, taking those of one size together."""
        places = np.append(self.labels.searchsorted(self.names[: self.n_states]), -1)
        places = places[self.alignment.columns]
        shape, complete = (*places.shape[:2], self.n_states), (places >= 0).sum(axis=2)

        def blank(columns: Columns) -> Parameters:
            whole = (complete == self.n_states).all()
            return {
                name: np.zeros(shape + own, dtype) if whole else np.full(shape + own, np.nan)
                for name, (_, own, dtype) in columns.parts.items()
            }

        self.sizes, self.initial = np.full((2, *shape), np.nan)
        self.matrix = np.full((*shape, self.n_states + 1), np.nan)
        self.emissions, self.durations = blank(emitted), blank(timed)
        for chain, draws in enumerate(self.chains):
            n_states = np.array([draw["n_states"] for draw in draws])
            for n in np.unique(n_states):
                numbers = np.flatnonzero(n_states == n)
                own = places[chain, numbers, :n]
                at, state = np.nonzero(own >= 0)
                rows = np.array([draws[number]["table"] for number in numbers])[at, state]
                cells = chain, numbers[at], own[at, state]
                self.sizes[cells], self.initial[cells] = rows[:, [Column.SIZE, Column.INITIAL]].T
                self.matrix[chain, cells[1][:, None], cells[2][:, None], own[at]] = rows[:, -n:]
                values = rows[:, Column.VALUES :]
                for name, value in emitted.read(values).items():
                    self.emissions[name][cells] = value
                for name, value in timed.read(values[:, emitted.width :]).items():
                    self.durations[name][cells] = value
        self.matrix = self.matrix[..., :-1]

    def _normalize(self) -> None:
        """Make the probabilities sum to one over a draw's matched states. A lone one never ends."""
        self.held = ~np.isnan(self.sizes)
        if self.forbidden is not None:
            self.matrix *= ~self.forbidden[self.labels[:, None], self.labels]
        lone = self.held.sum(axis=2) == 1
        self.matrix[lone] = self.matrix[lone] * 0 + 1
        totals = np.nansum(self.matrix, axis=3)
        self.endless = totals == 0
        self.matrix = self.matrix / (totals + self.endless)[..., None]
        self.initial /= np.maximum(np.nansum(self.initial, axis=2, keepdims=True), 1e-300)

    def _choose_settings(self, last: State) -> list[list[Setting]]:
        """Pick a few spaced draws for each chain, of the typical ones with every state."""

        def setting(*at: int) -> Setting:
            emissions, durations = (
                {name: own[name][at].astype(values.dtype) for name, values in like.items()}
                for own, like in (
                    (self.emissions, last.emissions),
                    (self.durations, last.durations),
                )
            )
            endless = self.endless[at].copy() if self.endless[at].any() else None
            chain = self.initial[at].copy(), self.matrix[at].copy()
            return Setting(*chain, emissions, durations, endless)

        chosen = {}
        for chain, usable in enumerate(self.alignment.typical & self.held.all(axis=2)):
            if len(complete := np.flatnonzero(usable)):
                spaced = complete[:: -max(1, len(complete) // SETTINGS_PER_CHAIN)]
                chosen[chain] = [setting(chain, draw) for draw in spaced[:SETTINGS_PER_CHAIN]]
        # A chain in another mode borrows from those that agree.
        spare = list(chosen.values())
        return [chosen.get(chain, spare[chain % len(spare)]) for chain in range(len(self.chains))]

    def _path(self, draw: Draw, columns: np.ndarray) -> Draw:
        """Return a draw's path, if it kept one, with the labels that users see."""
        if "states" not in draw:
            return {}
        strays = self.n_states + (columns < 0).cumsum() - 1
        names = self.names[np.where(columns < 0, strays, columns)]
        if self.forbidden is not None:
            segments = Segments.of_path(names[draw["states"].expand()], self.problem.blocks.bounds)
            if segments.jumps_through(self.forbidden):
                slots = draw["table"][:, Column.SLOT].astype(np.intp)
                names = self.slot_names[slots].astype(STATE_DTYPE)
        return {"states": replace(draw["states"], values=names[draw["states"].values])}

    def _mean_durations(self) -> np.ndarray:
        means, duration = np.full(self.held.shape, np.nan), self.problem.model.duration
        if duration is None:
            leaving = leaving_rates(np.nan_to_num(self.matrix))[self.held]
            means[self.held] = np.divide(1, leaving, out=leaving + np.inf, where=leaving > 0)
            return means
        like = self.settings[0][0].durations
        own = {name: self.durations[name][self.held].astype(like[name].dtype) for name in like}
        means[self.held] = np.where(self.endless[self.held], np.inf, mean_durations(duration, own))
        return means

    def _align_components(self) -> None:
        reference = self.settings[0][0].emissions
        for cell in map(tuple, np.argwhere(self.held)):
            own = {name: values[cell] for name, values in self.emissions.items()}
            aligned = align_components(own, {name: v[cell[2]] for name, v in reference.items()})
            for name, values in aligned.items():
                self.emissions[name][cell] = values
