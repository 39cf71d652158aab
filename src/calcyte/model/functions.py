"""Python functions and tables inside rate laws."""

import hashlib
from collections.abc import Callable, Sequence
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from calcyte.errors import ModelError
from calcyte.model.symbolic import units
from calcyte.model.symbolic.dimensions import admit, dimension_of, report_table_units
from calcyte.model.symbolic.expressions import is_pointwise
from calcyte.model.symbolic.symbols import Call, lift, number

_SAMPLES = 20_000  # with which a function that gives no bounds is searched for pulses


class Function:
    """A vectorised Python function that can stand in a rate. Call it on expressions.

    It gets an array for each argument, with a value for every node at once, in µm, s and µM.

    Args:
        values: Returns an array like its arguments, or a sequence of `outputs` of them. Quantities are converted.
        slopes: Returns the derivative by each argument, or such a sequence for each output. Without
            it they are taken by differences.
        name: For printed equations, and for telling whether a checkpoint fits.
    """

    _extent = (-np.inf, np.inf)  # of its values
    _in_c: tuple[str, str] | None = None  # its value and its slope as C expressions of x, if kernels need not call it
    _is_ours = False  # whether its name tells its values, however a release computes them
    _is_fixed = False  # whether it is sure to give the same values in every run

    def __init__(
        self,
        values: Callable[..., Any],
        *,
        outputs: int = 1,
        slopes: Callable[..., Any] | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(values) or not (slopes is None or callable(slopes)):
            raise ModelError("cc.Function takes Python functions of NumPy arrays.")
        self._values, self._slopes, self.outputs = values, slopes, outputs
        self.name = name or getattr(values, "__name__", type(values).__name__)
        self.dimension: units.Dimension | None = None  # of its values, if that is known
        self.failure: str | None = None
        self.kinks: list[float] = []  # where steps should end, if the argument is the time

    def __call__(self, *arguments: Any) -> Any:
        """An expression, or a tuple of them if there are several outputs."""
        admitted = tuple(admit(argument, None, f"An argument of {self.name}") for argument in arguments)
        if not admitted or not all(map(is_pointwise, admitted)):
            raise ModelError(f"{self.name} needs one or more arguments, none with the gradient of a species.")
        calls = tuple(Call(self, admitted, output) for output in range(self.outputs))
        return calls if self.outputs > 1 else calls[0]

    def values(self, arguments: Sequence[Any]) -> np.ndarray:
        """By output, and then in the arguments' shape."""
        return self._guarded(self._values, arguments, (self.outputs,))

    def slopes(self, arguments: Sequence[Any]) -> np.ndarray:
        """By output and argument, and then in the arguments' shape."""
        if self._slopes is not None:
            return self._guarded(self._slopes, arguments, (self.outputs, len(arguments)))
        here, found = self.values(arguments), []
        for k, x in enumerate(arguments):
            size = np.abs(x) + 1e-3 * (np.abs(x).max(initial=0) or 1)
            step = (x + 1e-7 * size) - x  # forward, so that no concentration is pushed below zero
            found.append((self.values([*arguments[:k], x + step, *arguments[k + 1 :]]) - here) / step)
        return np.stack(found, axis=1)

    def bounds(self, box: Sequence[tuple[Any, Any]]) -> tuple[np.ndarray, np.ndarray]:
        """By output, the least and the greatest of samples: at the box's corners, and along its diagonal."""
        ends = np.broadcast_arrays(*(end for interval in box for end in interval))
        lows, highs = np.array(ends[::2], dtype=float)[..., None], np.array(ends[1::2], dtype=float)[..., None]
        along = np.linspace(0, 1, max(3, _SAMPLES // ends[0].size if ends[0].size else 0))
        parts = np.hstack([np.tile(along, (len(box), 1)), np.array(list(product((0, 1), repeat=len(box)))).T])
        found = self.values([low + part * (high - low) for low, high, part in zip(lows, highs, parts, strict=True)])
        return found.min(axis=-1), found.max(axis=-1)

    def _guarded(self, function: Callable[..., Any], arguments: Sequence[Any], leading: tuple[int, ...]) -> np.ndarray:
        """An error on one rank must not leave the others waiting. So it becomes NaN, which all will meet."""
        arrays = np.broadcast_arrays(*(np.asarray(argument, dtype=float) for argument in arguments))
        shape, size = arrays[0].shape, arrays[0].size
        try:
            found = _stacked(function(*(array.flatten() for array in arrays)), size) if size else np.zeros(0)
            if found.size != np.prod(leading) * size:
                raise ValueError(f"it returned {found.size} values for {size} nodes")
            return found.reshape(*leading, *shape)
        except Exception as error:
            self.failure = f"{self.name} failed with {type(error).__name__}: {error}"
            return np.full((*leading, *shape), np.nan)


def _stacked(found: Any, size: int) -> np.ndarray:
    if units.is_quantity(found):
        found = units.split(found)[0]
    if isinstance(found, list | tuple):
        return np.array([_stacked(part, size) for part in found])
    return np.asarray(found, dtype=float) if np.ndim(found) else np.full(size, float(found))


class Table(Function):
    """Measured values, joined by straight lines: `cc.Table(times, fluxes)(model.t)`.

    All may be quantities, whose units are checked. Beyond its ends it keeps the end values, or is `outside`
    if that is given. No stepper jumps over any of its peaks.
    """

    _is_fixed = True

    def __init__(self, x: Any, y: Any, *, outside: Any = None) -> None:
        (x, over), (y, dimension) = (units.split(v) if units.is_quantity(v) else (v, None) for v in (x, y))
        if not isinstance(outside, Real | None):
            outside = number(outside, dimension, "`outside` of a table")
        try:
            self._x, self._y = np.array(x, dtype=float), np.array(y, dtype=float)
        except (TypeError, ValueError) as error:
            raise ModelError(f"A table is two columns of numbers: {error}.") from error
        if self._x.ndim != 1 or self._x.shape != self._y.shape or len(self._x) < 2:
            raise ModelError(
                f"A table needs two columns of one length above 1, not {self._x.shape} and {self._y.shape}."
            )
        for row in np.flatnonzero(~np.isfinite(self._x + self._y)):
            raise ModelError(f"Row {row} of a table is not finite. Leave it out.")
        for row in np.flatnonzero(np.diff(self._x) <= 0) + 1:
            raise ModelError(
                f"A table's first column must rise, but row {row} has {self._x[row]:g} after {self._x[row - 1]:g}."
            )
        self._outside = outside
        self._rises = np.concatenate([[0], np.diff(self._y) / np.diff(self._x), [0]])
        digest = hashlib.sha256(self._x.tobytes() + self._y.tobytes() + repr(outside).encode()).hexdigest()
        super().__init__(self._look_up, slopes=self._rise, name=f"table_{digest[:8]}")
        self.dimension = dimension
        self._over: units.Dimension | None = over
        # A long recording is left to error control, but for where it sets off from a level or comes to one.
        level = (self._rises[:-1] == 0) | (self._rises[1:] == 0)
        self.kinks = self._x[(np.diff(self._rises) != 0) & (level | (len(self._x) <= 100))].tolist()

    def __call__(self, *arguments: Any) -> Any:
        """Its value at one argument, as an expression."""
        if len(arguments) != 1:
            raise ModelError(f"A table takes one argument, as in table(model.t), not {len(arguments)}.")
        call, argument = super().__call__(*arguments), lift(arguments[0])
        if self._over and (found := dimension_of(argument)) not in (None, self._over):
            report_table_units(
                argument,
                f"A table's first column is in {self._over}, but it is looked up by something in {found}. "
                "Check the column's unit and the argument.",
            )
        return call

    def _look_up(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self._x, self._y, self._outside, self._outside)

    def _rise(self, x: np.ndarray) -> np.ndarray:
        return self._rises[np.searchsorted(self._x, x, "right")]

    def bounds(self, box: Sequence[tuple[Any, Any]]) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.broadcast_arrays(*box[0])
        first, last = np.searchsorted(self._x, low.ravel()), np.searchsorted(self._x, high.ravel(), "right")
        found = []
        for extreme in (np.minimum, np.maximum):
            at_ends = extreme(self._look_up(low.ravel()), self._look_up(high.ravel()))
            between = extreme.reduceat(np.append(self._y, 0), np.column_stack([first, last]).ravel())[::2]
            found.append(np.where(last > first, extreme(at_ends, between), at_ends).reshape(1, *low.shape))
        return found[0], found[1]
