"""The limit of a value, and its error, from three runs on ever finer meshes: Richardson's extrapolation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_SAFETY = 1.25  # of an error bar that rests on an observed order
_SAFETY_WITHOUT_ORDER = 3.0
_LOWEST_ORDER = 0.4  # that of a sharp tip is a half. Anything slower cannot be told from a drift without end.


@dataclass(frozen=True)
class Estimate:
    """`error` is in the `units` that it was asked for in. `order` is None if the values show none."""

    value: np.ndarray
    error: float
    order: float | None
    is_one_sided: bool  # whether both changes point the same way


def extrapolate(sizes: Sequence[float], values: Sequence[np.ndarray], units: np.ndarray, best_order: float) -> Estimate:
    """From the coarsest to the finest cell size. An order above the method's `best_order` is taken for luck."""
    from scipy.optimize import brentq

    coarse, middle, fine = np.divide(sizes, sizes[-1])
    earlier, later = np.diff(values, axis=0).reshape(2, -1) / units.ravel()
    first, second = float(np.abs(earlier).max()), float(np.abs(later).max())

    one_sided = bool(earlier @ later > 0.8 * np.linalg.norm(earlier) * np.linalg.norm(later))

    def shrinkage(order: float) -> float:
        return (middle**order - fine) / (coarse**order - middle**order)

    if second >= first * shrinkage(_LOWEST_ORDER):
        return Estimate(values[-1], _SAFETY_WITHOUT_ORDER * max(first, second), None, one_sided)
    observed = 20.0
    if second > first * shrinkage(observed):
        observed = brentq(lambda order: first * shrinkage(order) - second, _LOWEST_ORDER, observed)
    order = min(observed, best_order)
    change, rest = (
        first * shrinkage(order),
        1 / (middle**order - fine),
    )  # `rest` changes like the last are still to come
    if one_sided:
        return Estimate(values[-1] + rest * (values[-1] - values[-2]), _SAFETY * change * rest, observed, True)
    swing = first if earlier @ later < 0 else 0.0  # a value that has turned round may do so again
    return Estimate(values[-1], _SAFETY * max(change * rest, change, swing), observed, False)
