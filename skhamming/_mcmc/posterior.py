"""Posterior draws, by name."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.metadata import distributions
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_scalar

from skhamming._mcmc import diagnostics
from skhamming._mcmc.compact import Compact, expand, shapes_of, stack
from skhamming._mcmc.sampler import Draw
from skhamming._optional import require
from skhamming._table import Table

_MAX_SUMMARIZED = 1000  # entries of a variable that `summary` shows unasked


def interval_quantiles(credible_mass: float) -> tuple[float, float]:
    """Return the quantiles that bound an equal-tailed interval."""
    if np.isnan(check_scalar(credible_mass, "credible_mass", Real, min_val=0, max_val=1)):
        raise ValueError("credible_mass is NaN; give a probability, such as 0.95.")
    return (1 - credible_mass) / 2, (1 + credible_mass) / 2


class Posterior(Mapping[str, np.ndarray]):
    """Draws from a posterior: a mapping from names to arrays shaped ``(chain, draw, ...)``.

    Estimators make these; see their ``posterior_`` and ``sample_posterior``. Large variables
    are stored compactly and expanded at each access, and some are kept for fewer draws.
    Variables whose size differs between draws are padded with NaN or -1.

    Examples
    --------
    >>> from skhamming import hamming_ball_sample
    >>> posterior = hamming_ball_sample(lambda x: x.sum(axis=1), [0, 0, 0], n_draws=100)
    >>> posterior["x"].shape
    (4, 100, 3)
    """

    # A variable is an array, or a list for each chain of its compact draws.
    _variables: dict[str, Any]
    _dims: dict[str, tuple[str, ...]]
    _draws: dict[str, np.ndarray]  # the draws that each variable was kept for
    _padded: list[str]
    _markov: bool
    _labels: dict[str, list[Any]]  # along named axes

    @classmethod
    def _from_draws(
        cls,
        chains: Sequence[Sequence[Draw]],
        *,
        dims: Mapping[str, Sequence[str]] | None = None,
        markov: bool = True,
    ) -> "Posterior":
        """Collect each chain's draws. A name may be absent from some, alike in every chain.

        `dims` names each variable's axes after chain and draw. Unless the chains are `markov`,
        the summary has no R-hat or ESS.
        """
        posterior = cls()
        posterior._variables, posterior._draws, posterior._padded = {}, {}, []
        posterior._dims = {name: tuple(axes) for name, axes in (dims or {}).items()}
        posterior._markov, posterior._labels = markov, {}
        for name in dict.fromkeys(name for draw in chains[0] for name in draw):
            kept = [[draw[name] for draw in chain if name in draw] for chain in chains]
            if len(shapes_of(value for chain in kept for value in chain)) > 1:
                posterior._padded.append(name)
            compact = isinstance(kept[0][0], Compact)
            posterior._variables[name] = kept if compact else _stack_chains(kept)
            posterior._draws[name] = np.flatnonzero([name in draw for draw in chains[0]])
        return posterior

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._variables:
            raise KeyError(f"This Posterior has no {name!r}; it has {', '.join(self)}.")
        stored = self._variables[name]
        return stored if isinstance(stored, np.ndarray) else _stack_chains(stored)

    def __contains__(self, name: object) -> bool:
        return name in self._variables

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Posterior):
            return NotImplemented
        return set(self) == set(other) and all(
            np.array_equal(self[name], other[name], equal_nan=True) for name in self
        )

    def __repr__(self) -> str:
        return f"Posterior({', '.join(f'{name}: {self._shape(name)}' for name in self)})"

    def summary(
        self, var_names: str | Iterable[str] | None = None, *, credible_mass: float = 0.95
    ) -> Table:
        """Summarise each entry of each variable.

        Parameters
        ----------
        var_names : str or list of str, optional
            The variables to show. The default is those of at most 1,000 entries, without
            the state paths and other compactly stored ones, unless nothing else is there.
        credible_mass : float, default=0.95
            The probability inside the equal-tailed interval.

        Returns
        -------
        Table
            Columns ``name``, ``mean``, ``sd``, ``lower``, ``upper``, ``r_hat`` (rank-normalised
            and split) and ``ess`` (bulk). Padding is left out of the first four figures; an
            entry that has any gets NaN for the last two.
        """
        quantiles = interval_quantiles(credible_mass)
        if var_names is None:
            var_names = [name for name in self if self._is_small(name)] or None
        parts = [self._summarize(name, quantiles) for name in self._select(var_names)]
        return Table({key: np.concatenate([part[key] for part in parts]) for key in parts[0]})

    def to_xarray(self, var_names: str | Iterable[str] | None = None) -> Any:
        """Return the draws as a Dataset that ArviZ accepts.

        Parameters
        ----------
        var_names : str or list of str, optional
            The variables to include; all by default. Large ones are expanded.

        Returns
        -------
        xarray.Dataset
            A variable that was kept for fewer draws has a dimension ``<name>_draw``, and is
            held among the coordinates, since ArviZ wants ``draw`` in every data variable. That
            dimension's index says which ``draw`` each one is. Sources, features and samples bear
            their names. Where ArviZ 1 is installed, which takes neither, booleans become 0 and
            1, and the axis ``variable`` becomes ``variable_index``.
        """
        xarray = require("xarray")
        names = self._select(var_names)
        n_chains, n_draws = max(self._shape(name)[:2] for name in names)
        sizes = {"chain": n_chains, "draw": n_draws}
        data: dict[str, Any] = {}
        thinned: dict[str, Any] = {}
        every = max((self._draws[name] for name in names), key=len)
        for name in names:
            values = self[name]
            dims = ["chain", "draw" if values.shape[1] == n_draws else f"{name}_draw"]
            for axis, size in enumerate(values.shape[2:]):
                dim = dict(enumerate(self._dims.get(name, ()))).get(axis)
                if dim is None or dim in self or dim in dims or sizes.setdefault(dim, size) != size:
                    dim = f"{name}_dim_{axis}"
                dims.append(dim)
            if dims[1] == "draw":
                data[name] = (dims, values)
            else:
                thinned |= {name: (dims, values), dims[1]: every.searchsorted(self._draws[name])}
        indices: dict[str, Any] = {dim: np.arange(size) for dim, size in sizes.items()}
        indices |= {dim: own for dim, own in self._labels.items() if len(own) == sizes.get(dim)}
        dataset = xarray.Dataset(data, coords=indices | thinned)
        return _for_arviz_1(dataset) if _has_arviz_1() else dataset

    def to_arviz(self, var_names: str | Iterable[str] | None = None) -> Any:
        """Return the draws in ArviZ's own container, with ``log_joint`` as ``sample_stats.lp``.

        Parameters
        ----------
        var_names : str or list of str, optional
            The variables to include; all by default. Large ones are expanded.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            The first under ArviZ 1, and the second under earlier versions. Its ``posterior``
            group is as from :meth:`to_xarray`.
        """
        arviz = require("arviz")
        groups = {"posterior": self.to_xarray(var_names).drop_vars("log_joint", errors="ignore")}
        if "log_joint" in self:
            groups["sample_stats"] = self.to_xarray("log_joint").rename(log_joint="lp")
        if not _has_arviz_1():
            return arviz.InferenceData(**groups)
        return require("xarray").DataTree.from_dict(groups)

    def _last(self, chain: int) -> Draw:
        """Return a copy of a chain's last draw that has every variable."""
        last = min(kept[-1] for kept in self._draws.values())
        return {
            name: expand(stored[chain][self._draws[name].searchsorted(last)]).copy()
            for name, stored in self._variables.items()
        }

    def _without(self, axes: Iterable[str]) -> "Posterior":
        """Return a copy without the variables that have any of these axes."""
        kept = [name for name in self if set(axes).isdisjoint(self._dims.get(name, ()))]
        posterior = copy.copy(self)
        posterior._variables = {name: self._variables[name] for name in kept}
        posterior._draws = {name: self._draws[name] for name in kept}
        return posterior

    def _choose(self, n_draws: int, rng: np.random.Generator) -> "Posterior":
        """Keep `n_draws` of each chain, in order, so that all variables share their draws.

        Where that is more than the large variables were kept for, they keep what they have.
        """
        fewest, most = min(self._draws.values(), key=len), max(self._draws.values(), key=len)
        if n_draws > len(most):
            raise ValueError(
                f"n_draws={n_draws} is more than the {len(most)} draws per chain that the fit "
                "kept. Ask for fewer, or fit with a larger n_draws."
            )
        others = np.setdiff1d(most, fewest)
        chosen = np.concatenate([rng.permutation(fewest), rng.permutation(others)])[:n_draws]
        posterior = copy.copy(self)
        posterior._variables, posterior._draws = {}, {}
        for name, stored in self._variables.items():
            places = np.flatnonzero(np.isin(self._draws[name], chosen))
            posterior._draws[name] = self._draws[name][places]
            if isinstance(stored, np.ndarray):
                posterior._variables[name] = stored[:, places]
            else:
                posterior._variables[name] = [[chain[at] for at in places] for chain in stored]
        return posterior

    def _select(self, var_names: str | Iterable[str] | None) -> list[str]:
        if var_names is None:
            return list(self)
        names = [var_names] if isinstance(var_names, str) else list(var_names)
        if not names or not set(names) <= set(self):
            raise ValueError(f"var_names={var_names!r} must be among: {', '.join(self)}.")
        return names

    def _shape(self, name: str) -> tuple[int, ...]:
        stored = self._variables[name]
        if isinstance(stored, np.ndarray):
            return stored.shape
        shapes = {draw.shape for chain in stored for draw in chain}
        return (len(stored), len(stored[0]), *map(max, zip(*shapes, strict=True)))

    def _is_small(self, name: str) -> bool:
        stored = self._variables[name]
        return isinstance(stored, np.ndarray) and stored[0, 0].size <= _MAX_SUMMARIZED

    def _summarize(self, name: str, quantiles: tuple[float, float]) -> dict[str, np.ndarray]:
        stored = self[name]
        draws = stored.astype(float).reshape(*stored.shape[:2], stored[0, 0].size)
        if name in self._padded and stored.dtype.kind != "f":
            draws[draws == -1] = np.nan
        labels = [f"{name}{list(at)}" if at else name for at in np.ndindex(stored.shape[2:])]
        present = ~np.isnan(draws).all(axis=(0, 1))
        draws = draws[:, :, present]
        pooled = draws.reshape(draws.shape[0] * draws.shape[1], draws.shape[2])
        lower = upper = sd = np.empty(0)
        if pooled.size:
            # An entry may be infinite, as is the duration of a sole state: interpolate nothing.
            lower, upper = np.nanquantile(pooled, quantiles, axis=0, method="inverted_cdf")
            infinite = np.isinf(pooled).any(axis=0)
            sd = np.where(infinite, np.inf, np.nanstd(np.where(infinite, 0, pooled), axis=0))
        absent = np.full(draws.shape[2], np.nan)
        return {
            "name": np.array(labels, dtype=str)[present],
            "mean": np.nanmean(pooled, axis=0),
            "sd": sd,
            "lower": lower,
            "upper": upper,
            "r_hat": diagnostics.r_hat(draws) if self._markov else absent,
            "ess": diagnostics.effective_size(draws) if self._markov else absent,
        }


def _has_arviz_1() -> bool:
    return any(not found.version.startswith("0.") for found in distributions(name="arviz"))


def _for_arviz_1(dataset: Any) -> Any:
    flags = {name: draws.astype(np.int8) for name, draws in dataset.items() if draws.dtype == bool}
    reserved = {"variable": "variable_index"} if "variable" in dataset.dims else {}
    return dataset.assign(flags).rename(reserved)


def _stack_chains(chains: Sequence[Sequence[Any]]) -> np.ndarray:
    stacked = stack([value for chain in chains for value in chain])
    return stacked.reshape(len(chains), len(chains[0]), *stacked.shape[1:])
