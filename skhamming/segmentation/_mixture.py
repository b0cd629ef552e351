"""Emissions that are mixtures within each state."""

import copy
from numbers import Integral
from typing import ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator

from skhamming._kernels.common import softmax_rows
from skhamming._kernels.segmentation.clusters import cluster, standardize
from skhamming._mcmc.labels import match_labels
from skhamming._sequence.hdp import draw_dirichlet
from skhamming._sklearn import Interval
from skhamming.segmentation._emissions import (
    POSITIVE,
    Emission,
    Parameters,
    adapt,
    call,
    draw_categories,
    history,
)
from skhamming.segmentation._gaussian import GaussianEmission

_CHUNK = 8192  # rows scored at once, so that memory does not grow with the components


class MixtureEmission(BaseEstimator):
    """A mixture for each state, of Gaussians unless another emission is given.

    The parameters are ``"weights"``, (n_states, n_components), and those of `component` with
    a second axis for the components. See `Emission` for the methods.

    Parameters
    ----------
    n_components : int, default=2
        Components in each state's mixture, at most 100.
    component : Emission, optional
        The components' distribution and prior. The default is ``GaussianEmission()``.
    concentration : float, default=1.0
        The Dirichlet prior's count for each component's weight.

    Examples
    --------
    >>> from skhamming.segmentation import HDPHSMM, MixtureEmission
    >>> model = HDPHSMM(emission=MixtureEmission(n_components=3))
    """

    _parameter_constraints: ClassVar = {
        "n_components": [Interval(Integral, 1, 100, closed="both")],
        "component": [Emission, None],
        "concentration": [POSITIVE],
    }
    _component: Emission

    def __init__(
        self,
        *,
        n_components: int = 2,
        component: Emission | None = None,
        concentration: float = 1.0,
    ) -> None:
        self.n_components = n_components
        self.component = component
        self.concentration = concentration

    def adapt(self, X: np.ndarray) -> Self:
        """Return a copy whose prior suits these readings."""
        self._validate_params()
        if isinstance(self.component, MixtureEmission):
            raise ValueError("component cannot itself be a mixture; raise n_components instead.")
        if self.component is not None and any(history(self.component)):
            raise ValueError("component cannot depend on earlier readings or on time.")
        adapted = copy.copy(self)
        adapted._component = adapt(self.component or GaussianEmission(), X)
        return adapted

    def resample(
        self,
        X: np.ndarray,
        states: np.ndarray,
        n_states: int,
        parameters: Parameters | None,
        rng: np.random.Generator,
        temperature: float = 1.0,
    ) -> Parameters:
        """Draw each reading's component, and then the components' parameters and weights."""
        n_cells, cells = n_states * self.n_components, states * self.n_components
        for state in np.flatnonzero(np.bincount(states)):
            rows = np.flatnonzero(states == state)
            if parameters is None:
                cells[rows] += cluster(standardize(X[rows]), self.n_components, rng)
            else:
                own = {name: values[state : state + 1] for name, values in parameters.items()}
                chances = self._log_terms(X.take(rows, axis=0), own)
                softmax_rows(chances)
                cells[rows] += draw_categories(chances, rng)
        previous = None if parameters is None else _flatten(parameters)
        drawn = call(
            self._component.resample, X, cells, n_cells, previous, rng, temperature=temperature
        )
        drawn = {name: v.reshape(n_states, -1, *v.shape[1:]) for name, v in drawn.items()}
        counts = np.bincount(cells, minlength=n_cells).reshape(n_states, -1) / temperature
        return drawn | {"weights": draw_dirichlet(self.concentration + counts, rng)}

    def log_likelihood(self, X: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return the log density of each reading under each state."""
        logs = np.empty((len(X), len(parameters["weights"])))
        for start in range(0, len(X), _CHUNK):
            terms = self._log_terms(X[start : start + _CHUNK], parameters)
            logs[start : start + _CHUNK] = _log_sum_last(
                terms.reshape(len(terms), logs.shape[1], -1)
            )
        return logs

    def sample(
        self, states: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a reading for each step."""
        cells = states * self.n_components + draw_categories(parameters["weights"][states], rng)
        return self._component.sample(cells, _flatten(parameters), rng)

    def _log_terms(self, X: np.ndarray, parameters: Parameters) -> np.ndarray:
        terms = np.ascontiguousarray(self._component.log_likelihood(X, _flatten(parameters)))
        terms += np.log(parameters["weights"]).ravel()
        return terms


def align_components(parameters: Parameters, reference: Parameters) -> Parameters:
    """Order one state's components as in `reference`, by their first parameter."""
    name = next(iter(parameters))
    own, other = (values[name].reshape(len(values[name]), -1) for values in (parameters, reference))
    scale = np.ptp(np.vstack([own, other]), axis=0) + 1e-300
    order = match_labels((((other[:, None] - own) / scale) ** 2).sum(axis=2))
    return {name: values[order] for name, values in parameters.items()}


def _flatten(parameters: Parameters) -> Parameters:
    return {
        name: v.reshape(-1, *v.shape[2:]) for name, v in parameters.items() if name != "weights"
    }


def _log_sum_last(terms: np.ndarray) -> np.ndarray:
    # Whole planes at a time, since NumPy reduces a short last axis slowly.
    planes = np.ascontiguousarray(np.moveaxis(terms, -1, 0))
    top = planes.max(axis=0)
    planes -= np.maximum(top, -1e300)
    return top + np.log(np.exp(planes.clip(-700, out=planes), out=planes).sum(axis=0))
