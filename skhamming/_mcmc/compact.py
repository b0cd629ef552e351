"""Compact forms for one draw of a large variable."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(eq=False)
class Runs:
    """An array that rarely changes along its first axis, as runs of equal values.

    `starts` index the array flattened column by column. To rename the values, replace `values`.
    """

    shape: tuple[int, ...]
    starts: np.ndarray
    values: np.ndarray

    @classmethod
    def encode(cls, array: np.ndarray) -> "Runs":
        """Compress an array whose first axis is time."""
        flat = array.ravel(order="F")
        changed = np.ones(flat.size, dtype=bool)
        np.not_equal(flat[1:], flat[:-1], out=changed[1:])
        starts = np.flatnonzero(changed)
        return cls(array.shape, starts.astype(np.min_scalar_type(flat.size)), flat[starts])

    def expand(self) -> np.ndarray:
        """Return the array."""
        lengths = np.diff(np.append(self.starts.astype(np.intp), math.prod(self.shape)))
        return np.repeat(self.values, lengths).reshape(self.shape, order="F")


@dataclass(eq=False)
class Sparse:
    """A vector that is zero but at `indices`. Without `values`, it is a boolean mask."""

    size: int
    indices: np.ndarray
    values: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    def expand(self) -> np.ndarray:
        """Return the vector."""
        vector = np.zeros(self.size, dtype=bool if self.values is None else self.values.dtype)
        vector[self.indices] = True if self.values is None else self.values
        return vector


Compact = Runs | Sparse


def expand(value: Compact | np.ndarray | float) -> np.ndarray:
    """Return one draw as an array, whichever way it is stored."""
    return value.expand() if isinstance(value, Compact) else np.asarray(value)


def shapes_of(values: Iterable[Compact | np.ndarray | float]) -> set[tuple[int, ...]]:
    """Return the shapes that occur. `np.shape` would take much of a quick fit."""
    return {getattr(value, "shape", ()) for value in values}


def stack(values: Sequence[Compact | np.ndarray | float], *, zeros: bool = False) -> np.ndarray:
    """Stack along a new first axis, padding ragged values with NaN (floats), -1, or `zeros`."""
    shapes = shapes_of(values)
    if isinstance(values[0], Compact):
        dtype = expand(values[0]).dtype
    elif len(shapes) == 1:
        return np.array(values)
    else:
        dtype = np.result_type(*{np.asarray(value).dtype for value in values})
    shape = (len(values), *map(max, zip(*shapes, strict=True)))
    if zeros or len(shapes) == 1:
        stacked = np.zeros(shape, dtype)
    elif dtype.kind == "f":
        stacked = np.full(shape, np.nan, dtype)
    else:
        stacked = np.full(shape, -1, np.promote_types(dtype, np.int8))
    for index, value in enumerate(values):
        array = expand(value)
        stacked[index][tuple(map(slice, array.shape))] = array
    return stacked
