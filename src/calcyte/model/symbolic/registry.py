"""`cc.units`: a Pint registry whose quantities can stand in rate laws."""

from collections.abc import Callable
from typing import Any

import pint
from ufl.core.expr import Expr

from calcyte.model.symbolic.symbols import OPERATORS, lift


class _Quantity(pint.UnitRegistry.Quantity):  # type: ignore[name-defined]
    """Turns into a UFL constant with a dimension when it meets an expression."""


def _meeting_expressions(operator: str) -> Callable[[Any, Any], Any]:
    plain = getattr(pint.UnitRegistry.Quantity, operator)

    def apply(self: Any, other: Any) -> Any:
        if isinstance(other, Expr) or isinstance(self.magnitude, Expr):
            return getattr(lift(self), operator)(lift(1 * other))
        return plain(self, other)

    return apply


for _operator in OPERATORS:
    setattr(_Quantity, f"__{_operator}__", _meeting_expressions(f"__{_operator}__"))


class _Registry(pint.UnitRegistry):
    Quantity = _Quantity  # type: ignore[assignment, misc]


registry: Any = _Registry()
