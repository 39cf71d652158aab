"""The leaves of a rate law. Each is a UFL coefficient, so that all of UFL applies to it."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl.core.expr import Expr

from calcyte.errors import ModelError
from calcyte.model.symbolic import units
from calcyte.model.symbolic.units import Dimension
from calcyte.parallel import warn_once

# UFL wants every coefficient on some cell. This one stands for "space" until there is a mesh.
_SPACE = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
_UNIFORM = ufl.FunctionSpace(_SPACE, basix.ufl.element("DG", "tetrahedron", 0))
_VARYING = ufl.FunctionSpace(_SPACE, basix.ufl.element("Lagrange", "tetrahedron", 3))

OPERATORS = (
    *("add", "sub", "mul", "truediv", "radd", "rsub", "rmul", "rtruediv"),
    *("lt", "le", "gt", "ge"),
)


class Declared:
    """A part of a model. Each annotated attribute is set once, since what was built from it would not follow."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not (name.startswith("_") or isinstance(getattr(type(self), name, None), property)):
            part = f"{type(self).__name__.lower()} {vars(self).get('name', '')!r}"
            if not any(name in getattr(base, "__annotations__", ()) for base in type(self).__mro__):
                warn_once(f"The {part} has no `{name}`, so setting that changes nothing in the model.")
            elif name in vars(self):
                raise ModelError(
                    f"`{name}` of the {part} cannot be changed once it is declared. Make a new model; or, for a "
                    "number, declare it with k = model.parameter(...) and set k.value between runs."
                )
        super().__setattr__(name, value)


class Symbol(Declared, ufl.Coefficient):
    """A named scalar. `dimension` is None where it was given as a bare number."""

    name: str
    dimension: Dimension | None
    _has_sign = False  # whether zero is no bound for it, and no special value

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        return object.__new__(cls)

    def __init__(self, name: str, dimension: Dimension | None, varying: bool = False) -> None:
        super().__init__(_VARYING if varying else _UNIFORM)
        self.name = name
        self.dimension = dimension

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"


def _taking_quantities(operator: str) -> Callable[[Expr, Any], Any]:
    plain = getattr(Expr, operator)
    return lambda self, other: plain(self, lift(other) if units.is_quantity(other) else other)


for _operator in OPERATORS:
    setattr(Symbol, f"__{_operator}__", _taking_quantities(f"__{_operator}__"))


class Constant(Symbol):
    """A symbol with one value for all of space and time, such as a number with a unit."""

    def __init__(self, name: str, value: float, dimension: Dimension | None) -> None:
        super().__init__(name, dimension)
        self._value = value

    @property
    def value(self) -> float:
        """In µm, s and µM."""
        return self._value


class Parameter(Constant):
    """A constant whose `value` can be set between runs, with no recompiling."""

    def __init__(self, name: str, value: Any) -> None:
        super().__init__(name, math.nan, units.split(value)[1] if units.is_quantity(value) else None)
        self.value = value

    @property
    def value(self) -> float:
        """In µm, s and µM. It can be set to a number or a Pint quantity."""
        return self._value

    @value.setter
    def value(self, value: Any) -> None:
        self._value = number(value, self.dimension, f"Parameter {self.name!r}")


class Call(Symbol):
    """One output of a Python function of some expressions, or its slope by the argument numbered `by`.

    UFL takes it for a leaf. Our own walks go on into its arguments.
    """

    function: Any
    arguments: tuple[Expr, ...]
    output: int
    by: int | None

    def __init__(self, function: Any, arguments: tuple[Expr, ...], output: int, by: int | None = None) -> None:
        super().__init__(function.name + (f"[{output}]" if function.outputs > 1 else ""), None, varying=True)
        self.function, self.arguments, self.output, self.by = function, arguments, output, by


T = Symbol("t", units.TIME)
X = tuple(Symbol(f"x[{axis}]", units.LENGTH, varying=True) for axis in range(3))


def number(value: Any, dimension: Dimension | None, what: str) -> float:
    """A finite number in our units, from a bare number or a quantity of the given dimension."""
    given = value
    if units.is_quantity(value):
        value, found = units.split(value)
        if dimension is not None and found != dimension:
            raise ModelError(f"{what} must be in {dimension} or the like. {given:~P} cannot be converted to that.")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ModelError(f"{what} must be a finite number, not {given!r}.")
    return float(value)


def positive(value: Any, dimension: Dimension | None, what: str) -> float:
    """As `number`, and above zero."""
    if (found := number(value, dimension, what)) <= 0:
        raise ModelError(f"{what} must be above zero, not {found:g}.")
    return found


def lift(value: Any, what: str = "This") -> Expr:
    """A number, quantity or expression, or nested lists of them, as UFL that remembers its units."""
    if isinstance(value, Expr):
        return value
    if units.is_quantity(value):
        if isinstance(value.magnitude, numbers.Real):
            return Constant(f"{value:.12g~P}".replace("μ", "µ"), number(value, None, what), units.split(value)[1])
        return lift(value.magnitude, what) * lift(type(value)(1.0, value.units))
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        parts = [lift(part, what) for part in value]
        if len({part.ufl_shape for part in parts}) != 1:
            raise ModelError(f"{what} has rows of different lengths, or none.")
        return ufl.as_tensor(parts)
    if callable(value) or isinstance(value, str):
        raise ModelError(
            f"{what} must be a number or an expression in species, model.t and model.x, "
            f"such as 2 * ufl.exp(-model.t), not {value!r}."
        )
    return ufl.as_ufl(number(value, None, what))


def points_of(points: Any, what: str) -> np.ndarray:
    """Points of 1 to 3 coordinates each, as rows of three in µm."""
    rows = [point if np.iterable(getattr(point, "magnitude", point)) else [point] for point in points]
    if not all(1 <= len(row) <= 3 for row in rows):
        raise ModelError(f"{what} has 1 to 3 coordinates, such as (1.5, 0), unlike {points!r}.")
    return np.array([[number(x, units.LENGTH, what) for x in row] + [0.0] * (3 - len(row)) for row in rows])
