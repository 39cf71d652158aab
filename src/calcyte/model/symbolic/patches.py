"""Two mends to UFL's own classes, which a model's expressions meet before calcyte sees them.

Neither changes the value of anything that UFL can work out without them.
"""

from collections.abc import Callable
from typing import Any

from ufl.classes import Conditional, Expr, Sum

from calcyte.errors import ModelError
from calcyte.model.symbolic.expressions import symbols
from calcyte.model.symbolic.printing import show

# NumPy looks for a method of the function's name on an object that is no number.
_UFUNCS = "exp exp2 expm1 log log2 log10 log1p sqrt cbrt sin cos tan sinh cosh tanh arcsin arccos arctan arctan2 hypot"
_SHAPED_BY = {Sum: 0, Conditional: 1}  # the operand whose shape and indices each has


class _NoNumberError(ModelError, TypeError):
    """UFL and NumPy expect a TypeError of what is no number."""


def _refusing(plain: Callable[..., Any] | None) -> Callable[..., Any]:
    """UFL would search for the value of a symbol for ever."""

    def convert(expression: Expr, *arguments: Any) -> Any:
        if symbols(expression):
            raise _NoNumberError(
                f"{'A vector' if expression.ufl_shape else show(expression, 80)} is an expression, so float(), math "
                "and NumPy cannot take it. Use UFL's function, as in ufl.exp(-model.t), or wrap yours in cc.Function. "
                "A parameter's present number is its `value`."
            )
        if plain is None:
            raise TypeError("NumPy's functions cannot take a UFL expression. Use UFL's own, such as ufl.exp.")
        return plain(expression, *arguments)

    return convert


def _inherited(name: str) -> property:
    """UFL asks by recursion, which Python ends within some hundred terms."""

    def get(node: Expr) -> Any:
        while type(node) in _SHAPED_BY:
            node = node.ufl_operands[_SHAPED_BY[type(node)]]
        return getattr(node, name)

    return property(get)


def apply() -> None:
    for name in ("__float__", "__complex__", "__round__", *_UFUNCS.split()):
        setattr(Expr, name, _refusing(getattr(Expr, name, None)))
    for name in ("ufl_shape", "ufl_free_indices", "ufl_index_dimensions"):
        for operation in _SHAPED_BY:
            setattr(operation, name, _inherited(name))
