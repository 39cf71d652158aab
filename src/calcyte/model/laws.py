"""Rate laws that many models share."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from calcyte.errors import ModelError
from calcyte.model.functions import Function
from calcyte.model.symbolic.dimensions import admit
from calcyte.model.symbolic.expressions import evaluate, is_constant
from calcyte.model.symbolic.symbols import lift
from calcyte.model.symbolic.units import PURE


def bump(t: Any, start: Any, end: Any, height: Any = 1.0) -> Expr:
    """The smooth pulse `height · exp(1 - 1/(1 - s²))`, and zero outside it.

    `s` runs from -1 at `start` to 1 at `end`.
    """
    t, height = lift(t, "The time of a bump"), lift(height, "The height of a bump")
    start, end = lift(start, "The start of a bump"), lift(end, "The end of a bump")
    length = admit(end - start, getattr(t, "dimension", None), "The length of a bump")
    if is_constant(length) and evaluate(length) <= 0:
        raise ModelError(f"A bump must end after it starts, but runs from {start} to {end}.")
    # 1 - s² as a product, which round-off cannot make negative inside the pulse.
    window = ufl.variable(4 * (t - start) * (end - t) / (end - start) ** 2)
    return height * ufl.conditional(ufl.And(t > start, t < end), ufl.exp(1 - 1 / window), 0)


def hill(concentration: Any, k_half: Any, n: Any = 1) -> Expr:
    """The saturating fraction `cⁿ / (k_halfⁿ + cⁿ)`.

    With an `n` below zero it is a repression, which falls from 1. Unless `n` is an `int`, a `c` below zero,
    where the power has no value, counts as zero.
    """
    c, k_half = lift(concentration, "The concentration of a Hill law"), lift(k_half, "k_half")
    fraction = c**n / (k_half**n + c**n)
    if isinstance(n, int):
        return fraction
    at_zero = ufl.conditional(n < 0, 1, 0) if isinstance(n, Expr) else int(n < 0)
    return ufl.conditional(c > 0, fraction, at_zero)


def bernoulli(x: Any) -> Any:
    """`x / (eˣ - 1)`, with its limit of 1 at zero and a slope that is as safe. Many rates of gates have this form."""
    found = _BERNOULLI(admit(x, PURE, "The argument of bernoulli"))
    return float(evaluate(found)) if isinstance(x, Real) else found


class _Bernoulli(Function):
    """Near zero it is a series. Written as a condition, that seam would be a threshold for every step to mind."""

    _extent, _is_fixed, _is_ours = (0.0, np.inf), True, True
    _in_c = (
        "({ double e = exp(x) - 1; fabs(e) < 0.01 ? 1 - x / 2 + x * x * (1 - x * x / 60) / 12 : x / e; })",
        "({ double e = exp(x) - 1; fabs(e) < 0.01 ? x * (1 - x * x / 30) / 6 - 0.5 : (1 - x - x / e) / e; })",
    )

    def __init__(self) -> None:
        super().__init__(self._value, slopes=self._slope, name="bernoulli")

    def _value(self, x: np.ndarray) -> np.ndarray:
        return np.where(x == 0, 1, x / np.expm1(x))

    def _slope(self, x: np.ndarray) -> np.ndarray:
        return np.where(abs(x) < 0.01, x * (1 - x * x / 30) / 6 - 0.5, (1 - x - x / np.expm1(x)) / np.expm1(x))

    def bounds(self, box: Sequence[tuple[Any, Any]]) -> tuple[np.ndarray, np.ndarray]:
        low, high = (np.minimum(end, 1e3) for end in box[0])
        return self.values([high]), self.values([low])


_BERNOULLI = _Bernoulli()


def mass_action(k_on: Any, reactants: Sequence[Any], k_off: Any = 0, products: Sequence[Any] = ()) -> Expr:
    """The net rate `k_on · Π reactants - k_off · Π products`."""
    return math.prod(reactants, start=lift(k_on, "k_on")) - math.prod(products, start=lift(k_off, "k_off"))
