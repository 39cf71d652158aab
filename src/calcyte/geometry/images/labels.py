"""What a label image holds, and which of its labels are which region."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments
from calcyte.geometry.images.draft import OUTSIDE
from calcyte.geometry.record import Indices

type Regions = Mapping[str, int | Sequence[int]]

_FEW = 8  # values, which are never taken for grey levels
_LISTED = 60


def checked_regions(regions: Regions) -> dict[str, list[int]]:
    if not isinstance(regions, Mapping) or not regions:
        raise GeometryError(f"regions is {regions!r}. Map names to labels: {{'cytosol': 1, 'nucleus': [2, 3]}}.")
    checked, owners = {}, dict[int, str]()
    for name, given in regions.items():
        labels = arguments.as_list(given)
        if not labels or not all(isinstance(one, Real | np.bool_) and float(one).is_integer() for one in labels):
            raise GeometryError(f"The label of {name!r} is {given!r}. Give a whole number, or a list of them.")
        checked[arguments.region_name(name)] = [int(label) for label in labels]
        for label in checked[name]:
            if owners.setdefault(label, name) != name:
                raise GeometryError(f"Both {owners[label]!r} and {name!r} have the label {label}. Give it to one.")
    return checked


def checked_array(image: Any) -> np.ndarray:
    try:
        values = np.asarray(image)
    except (TypeError, ValueError):
        values = np.array(None)
    if values.dtype.kind not in "biuf":
        raise GeometryError("The image is no array of numbers. Give one, or the name of a TIFF or PNG file.")
    if not (1 <= values.ndim <= 3 and values.size):
        raise GeometryError(
            f"The image has the shape {values.shape}. Give one channel at one time, indexed by [y, x] or [z, y, x]."
        )
    return values


def region_numbers(values: np.ndarray, regions: dict[str, list[int]]) -> Indices:
    """For each value, its region's place in `regions`, or `OUTSIDE`."""
    numbers = np.full(values.shape, OUTSIDE, dtype=np.min_scalar_type(-8 - len(regions)))
    for number, labels in enumerate(regions.values()):
        numbers[np.isin(values, labels)] = number
    return numbers


def check_labelling(values: np.ndarray, regions: dict[str, list[int]], name: str) -> None:
    present, named = np.unique(values), [label for labels in regions.values() for label in labels]
    if np.isin(present, named, invert=True).sum() > 1 and is_grey(values, present):
        raise GeometryError(
            f"{name} has {len(present):,} grey levels from {present[0]:g} to {present[-1]:g}, and is no labelling. "
            "Segment it first, as with a threshold: from_image(array > 100, {'cytosol': 1}, voxel=...). "
            "To use it as a concentration, see cc.Grid."
        )
    if missing := [label for label in named if not np.isin(label, present)]:
        raise GeometryError(f"{name} has no label {_listed(missing)}. Choose among its labels: {_listed(present)}.")


def is_grey(values: np.ndarray, present: np.ndarray) -> bool:
    """Labels come in patches. Grey levels are scattered, or lie in bands that each touch just the next level."""
    if not (np.isfinite(present) & (present == np.floor(present))).all():
        return True
    if len(present) <= _FEW:
        return False
    ranks = np.searchsorted(present, values)
    one, other = unlike_neighbours(ranks)
    bare_faces = np.bincount(one, minlength=len(present)) + np.bincount(other, minlength=len(present))
    is_scattered = np.median(bare_faces / np.bincount(ranks.ravel())) > values.ndim
    return bool(is_scattered or np.mean(np.abs(one - other) == 1) > 0.9)


def unlike_neighbours(values: np.ndarray) -> Indices:
    """The values on the two sides of every face at which they differ, as two rows."""
    pairs = []
    for axis in range(values.ndim):
        layers = np.moveaxis(values, axis, 0)
        differs = layers[:-1] != layers[1:]
        pairs.append([layers[:-1][differs], layers[1:][differs]])
    return np.hstack(pairs)


def _listed(labels: Any) -> str:
    more = f" and {len(labels) - _LISTED:,} more" if len(labels) > _LISTED else ""
    return ", ".join(str(int(label)) for label in labels[:_LISTED]) + more
