"""Expressions as libSBML's trees, node by node."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ufl
from ufl.classes import Expr

from calcyte.errors import ModelError
from calcyte.model.functions import Table
from calcyte.model.symbolic.expressions import fold, is_literal, is_pointwise, kind, rebuild
from calcyte.model.symbolic.symbols import Call, Constant, Parameter, Symbol, T
from calcyte.sbml.library import libsbml

_TYPES = {
    **{"sum": "PLUS", "product": "TIMES", "division": "DIVIDE", "power": "FUNCTION_POWER"},
    **{"min_value": "FUNCTION_MIN", "max_value": "FUNCTION_MAX"},
    **{name: f"FUNCTION_{name.upper()}" for name in ("abs", "exp", "ln", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: f"FUNCTION_ARC{name[1:].upper()}" for name in ("asin", "acos", "atan")},
    **{name: f"RELATIONAL_{name.upper()}" for name in ("lt", "gt", "eq")},
    **{name: f"RELATIONAL_{name.upper()}Q" for name in ("le", "ge", "ne")},
    **{f"{name}_condition": f"LOGICAL_{name.upper()}" for name in ("and", "or", "not")},
}
_STAIRS = ("floor", "ceiling", "factorial")
_MOST_ROWS = 1000  # of a table


def cannot_say(what: str, mend: str) -> ModelError:
    return ModelError(f"{what}, which SBML cannot say. {mend}")


def node(type_name: str, *children: Any) -> Any:
    found = libsbml().ASTNode(getattr(libsbml(), f"AST_{type_name}"))
    for child in children:
        found.addChild(child.deepCopy())
    return found


def named(name: str, type_name: str = "NAME") -> Any:
    (found := node(type_name)).setName(name)
    return found


def number(value: float) -> Any:
    (found := node("REAL")).setValue(float(value))
    return found


def tree(expression: Expr, what: str, leaf: Callable[[Symbol, str], Any]) -> Any:
    """`leaf` writes each parameter, species, coordinate and mean, and each function that MathML does not have."""
    if not is_pointwise(expression):
        raise cannot_say(f"{what} takes a gradient", "Write it as diffusion or as a velocity.")
    return fold(fold(expression, _plainer), partial(_written, what, leaf))


def _plainer(part: Expr, operands: list[Expr]) -> Expr:
    """Without the functions that MathML lacks."""
    if kind(part) == "sqrt":
        return operands[0] ** 0.5
    if isinstance(part, Call) and part.function._is_ours and part.function.name == "bernoulli":
        (x,) = operands
        return ufl.conditional(abs(x) < 0.01, 1 - x / 2 + x * x * (1 - x * x / 60) / 12, x / (ufl.exp(x) - 1))
    return rebuild(part, operands)


def _written(what: str, leaf: Callable[[Symbol, str], Any], part: Expr, operands: list[Any]) -> Any:
    if is_literal(part) or (isinstance(part, Constant) and not isinstance(part, Parameter)):
        return number(part.value if isinstance(part, Constant) else float(part))
    if part is T:
        return named("time", "NAME_TIME")
    if isinstance(part, Call) and isinstance(part.function, Table):
        return _table(part.function, operands[0], what)
    if isinstance(part, Call) and part.function._is_ours and part.function.name in _STAIRS:
        return node(f"FUNCTION_{part.function.name.upper()}", *operands)
    if isinstance(part, Symbol):
        return leaf(part, what)
    if kind(part) == "conditional":
        return node("FUNCTION_PIECEWISE", operands[1], operands[0], operands[2])
    if kind(part) not in _TYPES:
        raise cannot_say(f"{what} uses {kind(part)}", "Write it with other functions.")
    return node(_TYPES[kind(part)], *operands)


def _table(table: Table, x: Any, what: str) -> Any:
    if len(table._x) > _MOST_ROWS:
        raise cannot_say(f"{what} has a table of over {_MOST_ROWS} rows", "Keep fewer of them.")
    before, after = table._look_up(np.array([-np.inf, np.inf]))
    pieces = [number(before), node("RELATIONAL_LT", x, number(table._x[0]))]
    for start, end, value, rise in zip(table._x, table._x[1:], table._y, table._rises[1:], strict=False):
        line = node("PLUS", number(value), node("TIMES", number(rise), node("MINUS", x, number(start))))
        pieces += [line, node("RELATIONAL_LEQ", x, number(end))]
    return node("FUNCTION_PIECEWISE", *pieces, number(after))
