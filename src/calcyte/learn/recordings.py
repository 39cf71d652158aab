"""What a gate is trained on, and its checks."""

import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from calcyte.errors import ModelError
from calcyte.learn.senses import CALCIUM, VOLTAGE, Sense
from calcyte.model.symbolic import units

_BREAKDOWN = 1000  # mV, which no membrane withstands


@dataclass(frozen=True, eq=False)
class Recording:
    """One sweep: times in s, calcium in µM or else the voltage `v` in mV, and the open probability.

    Pint quantities are converted, and the sampling may be uneven. Calcium or voltage is taken to run straight from
    one sample to the next. For an ideal step of voltage, give its time twice: with the old level and with the new.
    """

    t: np.ndarray
    ca: Any = None
    p: Any = None
    _: KW_ONLY
    v: Any = None

    def __post_init__(self) -> None:
        sense, level = one_of(self.ca, self.v, "A recording")
        if self.p is None:
            raise ModelError(f"A recording needs the open probability: Recording(t, {sense.key}=..., p=...).")
        for name, column in zip(("t", sense.key, "p"), checked(sense, self.t, level, self.p), strict=True):
            object.__setattr__(self, name, column)

    @property
    def _sense(self) -> Sense:
        return CALCIUM if self.v is None else VOLTAGE

    @property
    def _level(self) -> np.ndarray:
        return getattr(self, self._sense.key)


def recording_of(sense: Sense, t: np.ndarray, level: np.ndarray, p: np.ndarray) -> Recording:
    return Recording(t, p=p, **{sense.key: level})


def one_of(ca: Any, v: Any, what: str) -> tuple[Sense, Any]:
    """Whichever of the two arguments was given."""
    if (ca is None) == (v is None):
        raise ModelError(f"{what} takes either calcium as `ca` or voltage as `v`. Give exactly one of the two.")
    return (CALCIUM, ca) if v is None else (VOLTAGE, v)


def checked(sense: Sense, *given: Any, place: Callable[[Any], str] = "Index {}".format) -> list[np.ndarray]:
    """Time, calcium or voltage, and perhaps P, as arrays of our own. `place` names a sample in an error."""
    kinds = (("time", "s", units.TIME), (sense.noun, sense.unit, sense.dimension), ("open probability", "1", None))
    columns = [_column(values, *kind) for values, kind in zip(given, kinds, strict=False)]
    lengths = [len(column) for column in columns]
    if len(set(lengths)) > 1 or lengths[0] < 2:
        raise ModelError(f"A recording needs columns of one length, 2 or more, but their lengths are {lengths}.")
    t, level, *rest = columns
    for column, (name, *_) in zip(columns, kinds, strict=False):
        for k in np.flatnonzero(~np.isfinite(column)):
            raise ModelError(f"{place(k)}: the {name} is NaN or infinite. Fill it in, or leave the sample out.")
    still = np.diff(t) == 0
    steps = still & (np.diff(level) != 0) & ~np.r_[False, still[:-1]] & (sense is VOLTAGE and t[-1] > t[0])
    for k in np.flatnonzero((np.diff(t) <= 0) & ~steps) + 1:
        raise ModelError(
            f"{place(k)}: time {'runs backward' if t[k] < t[k - 1] else 'stands still'}, from {t[k - 1]:g} to "
            f"{t[k]:g} s. Mend it, or if a new sweep starts here, make that a recording of its own "
            "(in a file, with a column `sweep`)."
        )
    if sense is CALCIUM:
        for k in np.flatnonzero(level < 0):
            raise ModelError(
                f"{place(k)}: the calcium is negative, {level[k]:g} µM. Check the calibration. Give a voltage as `v`."
            )
    else:
        for k in np.flatnonzero(abs(level) > _BREAKDOWN):
            raise ModelError(f"{place(k)}: the voltage is {level[k]:g} mV, which no membrane bears. Check its unit.")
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
