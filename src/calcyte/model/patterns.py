"""Functions of position that no formula gives: measured values on a grid, and noise."""

import hashlib
from functools import partial
from itertools import product
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from ufl.classes import Expr

from calcyte.errors import ModelError
from calcyte.imagefiles.image import in_colour
from calcyte.imagefiles.reading import read_image
from calcyte.model.functions import Function
from calcyte.model.symbolic import units
from calcyte.model.symbolic.symbols import lift, number, positive


class Grid(Function):
    """An array or a grey image as a function of position, linear between its values: `cc.Grid(array, 0.1)(model.x)`.

    Args:
        values: Indexed by [x], [y, x] or [z, y, x], as images are; or the path of a TIFF or PNG file. Each index
            rises with its coordinate, so the first row is at the lowest y. It may be a quantity.
        spacing: Of the values: one length, or one for each of x, y and z. By default it is the file's voxel size.
        origin: Where the first value lies: one coordinate for all axes, or a point.
        outside: Its value from half a spacing beyond the outermost ones. By default it has none there.
    """

    def __init__(self, values: Any, spacing: Any = None, *, origin: Any = 0, outside: Any = None) -> None:
        values, dimension = units.split(values) if units.is_quantity(values) else (values, None)
        if isinstance(values, str | Path):
            values, spacing = _image(values, spacing)
        if spacing is None:
            raise ModelError("This grid's values come with no voxel size. Give it in µm, as in spacing=0.1.")
        try:
            array = np.array(values, dtype=float).T
        except (TypeError, ValueError) as error:
            raise ModelError(f"A grid is an array of numbers, or the path of an image: {error}.") from error
        if not (1 <= array.ndim <= 3 and array.size):
            raise ModelError(f"A grid has values along 1 to 3 axes, unlike one of the shape {array.T.shape}.")
        for index in np.argwhere(~np.isfinite(array.T))[:1]:
            raise ModelError(f"A grid's value at {index.tolist()} is not finite. Fill it in, as np.nan_to_num does.")
        spacing = [positive(one, units.LENGTH, "A grid's spacing") for one in _each(spacing, array.ndim, "spacing")]
        origin = [number(one, units.LENGTH, "A grid's origin") for one in _each(origin, array.ndim, "origin")]
        outside = np.nan if outside is None else number(outside, dimension, "`outside` of a grid")
        digest = hashlib.sha256(array.tobytes() + repr([array.shape, spacing, origin, outside]).encode()).hexdigest()
        super().__init__(partial(_look_up, array, spacing, origin, outside), name=f"grid_{digest[:8]}")
        self.dimension, self._axes = dimension, array.ndim
        ends = (np.array([[-0.5] * array.ndim, np.array(array.shape) - 0.5]) * spacing + origin).round(9).tolist()
        self.reach = f"{self.name} reaches from {ends[0]} to {ends[1]} µm"

    def __call__(self, *arguments: Any) -> Any:
        """Its value at `model.x`, or at one coordinate for each of its axes, as an expression."""
        coordinates = _coordinates(arguments[0])[: self._axes] if len(arguments) == 1 else arguments
        if len(coordinates) != self._axes:
            raise ModelError(f"This grid has {self._axes} axes. Call it on model.x, or on so many coordinates.")
        return super().__call__(*coordinates)


class Noise(Function):
    """Smooth Gaussian noise with a mean of 0 and a standard deviation of 1: `1 + 0.01 * cc.Noise(0.5)(model.x)`.

    Values that are twice `length` apart along an axis are independent. It is a function of position and `seed`
    alone, so it is the same on every mesh and on any number of ranks.
    """

    def __init__(self, length: Any, seed: int = 0) -> None:
        if isinstance(seed, bool) or not (isinstance(seed, Integral) and 0 <= int(seed) < 2**63):
            raise ModelError(f"The seed of noise must be a whole number, zero or more, not {seed!r}.")
        self._length: float = positive(length, units.LENGTH, "The length of noise")
        super().__init__(partial(_noise, int(seed)), name=f"noise_{seed}")

    def __call__(self, *arguments: Any) -> Any:
        """Its value at `model.x`, or at some coordinates, as an expression."""
        return super().__call__(*(one / self._length for argument in arguments for one in _coordinates(argument)))


def _coordinates(x: Any) -> list[Expr]:
    x = lift(x, "A position")
    return list(x) if x.ufl_shape else [x]


def _each(value: Any, count: int, what: str) -> list[Any]:
    values = list(value) if np.iterable(getattr(value, "magnitude", value)) else [value] * count
    if len(values) != count:
        raise ModelError(f"The grid has {count} axes, but its {what} has {len(values)} entries. Give one, or {count}.")
    return values


def _image(path: str | Path, spacing: Any) -> tuple[np.ndarray, Any]:
    """The numbers as they are stored, and their spacing."""
    image = read_image(path, ModelError, any_stack=spacing is not None)
    if image.has_palette:
        raise ModelError(f"{path} {in_colour()}")
    return image.values, image.voxel if spacing is None else spacing


def _look_up(array: np.ndarray, spacing: list[float], origin: list[float], outside: float, *x: np.ndarray) -> Any:
    from scipy.ndimage import map_coordinates

    places = (np.transpose(x) - origin) / spacing
    is_within = (abs(places - (np.array(array.shape) - 1) / 2) <= np.array(array.shape) / 2 + 1e-6).all(axis=1)
    return np.where(is_within, map_coordinates(array, places.T, order=1, mode="nearest"), outside)


def _noise(seed: int, *x: np.ndarray) -> np.ndarray:
    """Each point of a lattice has a random value. The squares of their weights add up to 1, as then do variances."""
    from scipy.special import ndtri

    low, found = np.floor(x), np.zeros(len(x[0]))
    parts = x - low
    angles = np.pi / 2 * parts**2 * (3 - 2 * parts)
    weights = np.cos(angles), np.sin(angles)
    for corner in product((0, 1), repeat=len(x)):
        words, weight = _stirred(np.full(len(found), seed, dtype=np.uint64)), np.ones(len(found))
        for axis, step in enumerate(corner):
            words = _stirred(words ^ (low[axis] + step).astype(np.int64).view(np.uint64))
            weight *= weights[step][axis]
        found += weight * ndtri(((words >> np.uint64(12)) + 0.5) / 2.0**52)
    return found


def _stirred(words: np.ndarray) -> np.ndarray:
    """A hash with the constants of SplitMix64."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words
