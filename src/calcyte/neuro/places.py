"""Where on a neuron a place is, as expressions in `model.x`. They hold on its cable and on any 3D piece of it."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl

from calcyte.errors import ModelError
from calcyte.model.functions import Function
from calcyte.model.model import Model
from calcyte.model.symbolic.symbols import lift


def path_distance(model: Model, morphology: Any) -> Any:
    """The distance along the neurites from the soma, in µm, as `morphology.distance` gives it for a traced point."""
    return _Along(morphology, "path_distance", lambda places: places.distances, np.inf)(*model.x)


def by_type(model: Model, morphology: Any, values: Mapping[int | str, Any], otherwise: Any = None) -> Any:
    """A value for each SWC type, by number or as "soma", "axon", "basal" or "apical". Others get `otherwise`."""
    _check(morphology)
    given = {morphology._type(key): value for key, value in values.items()}
    if otherwise is None and (missing := sorted(set(morphology.types.tolist()) - given.keys())):
        raise ModelError(f"by_type has no value for the SWC types {missing}. Add them, or give `otherwise`.")

    def is_among(types: list[int], name: str) -> Any:
        return _Along(morphology, name, lambda places: np.isin(places.types, types), 1.0)(*model.x)

    found = ufl.zero() if otherwise is None else lift(otherwise, "`otherwise` of by_type")
    for number, value in given.items():
        found = ufl.conditional(is_among([number], f"is_type_{number}") > 0.5, lift(value, "A value of by_type"), found)
    return found


class _Along(Function):
    """Of the three coordinates. Its values are from zero to `most`."""

    _is_fixed = _is_ours = True

    def __init__(self, morphology: Any, name: str, pick: Callable[[Any], np.ndarray], most: float) -> None:
        _check(morphology)
        paths, arrays = morphology._paths, (morphology.points, morphology.types, morphology.parent_rows)
        digest = hashlib.sha256(b"".join(np.asarray(array, dtype=float).tobytes() for array in arrays)).hexdigest()
        super().__init__(lambda *x: pick(paths.places(np.column_stack(x))), name=f"{name}_{digest[:8]}")
        self._extent = (0.0, most)


def _check(morphology: Any) -> None:
    if not hasattr(morphology, "parent_rows"):
        raise ModelError(f"This needs a morphology, as cc.geometry.read_swc returns it, not {morphology!r}.")
