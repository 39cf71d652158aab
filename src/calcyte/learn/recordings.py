"""What a gate is trained on, and its checks."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from calcyte.errors import ModelError
from calcyte.model.symbolic import units

_COLUMNS = (("time", "s", units.TIME), ("calcium", "µM", units.CONCENTRATION), ("open probability", "1", None))


@dataclass(frozen=True, eq=False)
class Recording:
    """One sweep: times in s, calcium in µM, and the open probability. Pint quantities are converted.

    The sampling may be uneven. Calcium is taken to run straight from one sample to the next.
    """

    t: np.ndarray
    ca: np.ndarray
    p: np.ndarray

    def __post_init__(self) -> None:
        for name, column in zip(("t", "ca", "p"), checked(self.t, self.ca, self.p), strict=True):
            object.__setattr__(self, name, column)


def checked(*given: Any, place: Callable[[Any], str] = "Index {}".format) -> list[np.ndarray]:
    """Time, calcium and perhaps P, as arrays of our own. `place` names a sample in an error."""
    columns = [_column(values, *kind) for values, kind in zip(given, _COLUMNS, strict=False)]
    lengths = [len(column) for column in columns]
    if len(set(lengths)) > 1 or lengths[0] < 2:
        raise ModelError(f"A recording needs columns of one length, 2 or more, but their lengths are {lengths}.")
    t, ca, *rest = columns
    for column, (name, *_) in zip(columns, _COLUMNS, strict=False):
        for k in np.flatnonzero(~np.isfinite(column)):
            raise ModelError(f"{place(k)}: the {name} is NaN or infinite. Fill it in, or leave the sample out.")
    for k in np.flatnonzero(np.diff(t) <= 0) + 1:
        raise ModelError(
            f"{place(k)}: time {'runs backward' if t[k] < t[k - 1] else 'stands still'}, from {t[k - 1]:g} to "
            f"{t[k]:g} s. Mend it, or if a new sweep starts here, make that a recording of its own "
            "(in a file, with a column `sweep`)."
        )
    for k in np.flatnonzero(ca < 0):
        raise ModelError(f"{place(k)}: the calcium is negative, {ca[k]:g} µM. Check the calibration.")
    for p in rest:
        for k in np.flatnonzero((p < 0) | (p > 1)):
            raise ModelError(
                f"{place(k)}: the open probability is {p[k]}, outside [0, 1]. "
                "Divide percentages by 100; if it is noise, clip it first."
            )
    return columns


def _column(values: Any, name: str, unit: str, dimension: Any) -> np.ndarray:
    if units.is_quantity(values):
        values, found = units.split(values)
        if found != (dimension or units.PURE):
            raise ModelError(f"The {name} must be in {unit} or the like, not in {found}.")
    try:
        column = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise ModelError(f"The {name} must be an array of numbers: {error}.") from None
    if column.ndim != 1:
        raise ModelError(f"The {name} must be one column, not of shape {column.shape}. Make a recording of each sweep.")
    return column


def whole(value: Any, name: str, least: int) -> int:
    """An argument that counts something."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ModelError(f"`{name}` must be a whole number, {least} or more, not {value!r}.")
    return int(value)
