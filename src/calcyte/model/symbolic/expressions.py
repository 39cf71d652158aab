"""Taking UFL expressions apart: their symbols, their derivatives and their values."""

import operator
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_indices
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import VariableRuleset, apply_derivatives
from ufl.classes import Condition, Derivative, Expr, Grad, Indexed, Label, MultiIndex, RealValue, Variable, Zero

from calcyte.errors import ModelError
from calcyte.model.symbolic.symbols import Call, Constant, Symbol, X


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


# Every operation that a pointwise law may use, under UFL's name for it.
NUMPY: dict[str, Callable[..., Any]] = {
    "sum": operator.add,
    "product": operator.mul,
    "division": np.divide,
    "power": np.power,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "ln": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "erf": _erf,
    "min_value": np.minimum,
    "max_value": np.maximum,
    "conditional": np.where,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and_condition": np.logical_and,
    "or_condition": np.logical_or,
    "not_condition": np.logical_not,
}
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_LONG_SUM = 40


def kind(node: Expr) -> str:
    """UFL's name for a node's operation."""
    return str(node._ufl_handler_name_)


def is_literal(node: Expr) -> bool:
    return isinstance(node, RealValue | Zero) and not node.ufl_shape


def operands_of(node: Expr) -> tuple[Expr, ...]:
    return node.arguments if isinstance(node, Call) else node.ufl_operands


def nodes(expression: Expr, skip: Container[Expr] = ()) -> Iterator[Expr]:
    """Each distinct part of an expression, operands first, but for those to skip and what is only in them."""
    seen, pending = set(), [(expression, False)]
    while pending:
        node, opened = pending.pop()
        if opened:
            yield node
        elif node not in seen and node not in skip:
            seen.add(node)
            if operands := operands_of(node):
                pending.append((node, True))
                pending += [(operand, False) for operand in operands[::-1]]
            else:
                yield node


def fold[V](expression: Expr, combine: Callable[[Expr, list[V]], V], known: dict[Expr, V] | None = None) -> V:
    """Build a value for each node from those of its operands. `known` shares work between calls."""
    known = {} if known is None else known
    for node in nodes(expression, known):
        known[node] = combine(node, [known[operand] for operand in operands_of(node)])
    return known[expression]


def rebuild(node: Expr, operands: list[Expr]) -> Expr:
    unchanged = all(new is old for new, old in zip(operands, operands_of(node), strict=True))
    if isinstance(node, Call) and not unchanged:
        return Call(node.function, tuple(operands), node.output, node.by)
    return node if unchanged else node._ufl_expr_reconstruct_(*operands)


def substitute(expression: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    return fold(expression, rebuild, dict(replacements))


def unfolded(expression: Expr) -> Expr:
    """A plain number as a symbol, for putting into a formula. UFL would work it in, and refuse such things as 1/0."""
    return Constant(str(expression), float(expression), None) if is_literal(expression) else expression


def balanced(expression: Expr) -> Expr:
    """The same with long sums added in pairs, so that UFL's recursive algorithms reach their ends."""
    if sum(kind(node) == "sum" for node in nodes(expression)) < _LONG_SUM:
        return expression

    def added(terms: list[Expr]) -> Expr:
        half = len(terms) // 2
        return added(terms[:half]) + added(terms[half:]) if half else terms[0]

    def terms_of(node: Expr, operands: list[list[Expr]]) -> list[Expr]:
        return operands[0] + operands[1] if kind(node) == "sum" else [rebuild(node, list(map(added, operands)))]

    return added(fold(expression, terms_of))


def symbols(expressions: Expr | Iterable[Expr], of: Any = Symbol) -> list[Any]:
    """The symbols of one class that stand in the expressions, in the order of their making."""
    roots = [expressions] if isinstance(expressions, Expr) else expressions
    found = {node for root in roots for node in nodes(root) if isinstance(node, of)}
    return sorted(found, key=lambda symbol: symbol.count())


def is_constant(expression: Expr) -> bool:
    return all(isinstance(symbol, Constant | Call) for symbol in symbols(expression))


def is_pointwise(expression: Expr) -> bool:
    """Whether the value at a point needs no gradient of a species."""
    return not any(isinstance(node, Grad) for node in nodes(expression))


def gradient_of(node: Expr) -> tuple[Expr, tuple[int, ...]] | None:
    """The symbol and the axes, if this node is one partial derivative in space of a symbol."""
    if not (isinstance(node, Indexed) and isinstance(node.ufl_operands[0], Grad)):
        return None
    inner, axes = node.ufl_operands
    while isinstance(inner, Grad):
        inner = inner.ufl_operands[0]
    return inner, tuple(int(axis) for axis in axes)


def scalar_form(expression: Expr, what: str) -> Expr:
    """A scalar or a condition with its tensor algebra and derivatives worked out."""
    parts = list(nodes(expression))
    for call in symbols([node for node in parts if isinstance(node, Derivative)], Call):
        raise ModelError(f"{what} takes a derivative of {call}, which UFL cannot. Give that as a function of its own.")
    if any(isinstance(node, Derivative | MultiIndex) or kind(node) in ("dot", "inner") for node in parts):
        try:
            expression = _lowered(expression)
        except RecursionError:  # only then, since the order of the terms is part of a model's printed text
            expression = _lowered(balanced(expression))

    def simplify(node: Expr, operands: list[Expr]) -> Expr:
        if isinstance(node, Variable) or kind(node) in ("conj", "real"):
            return operands[0]
        if (slope := gradient_of(node)) and slope[0] in X:
            return ufl.as_ufl(int(slope[1] == (X.index(slope[0]),)))
        known = isinstance(node, Symbol | Grad | Indexed | MultiIndex | Label) or is_literal(node)
        if not known and kind(node) not in NUMPY:
            raise ModelError(
                f"{what} uses {type(node).__name__}, which a model cannot. Build it from species, parameters, "
                "model.t, model.x, numbers and UFL's elementary functions."
            )
        return rebuild(node, operands)

    return fold(expression, simplify)


def _lowered(expression: Expr) -> Expr:
    return expand_indices(apply_derivatives(apply_algebra_lowering(expression)))


@lru_cache(maxsize=512)  # the Jacobian and the search for feedback ask for the same ones
def derivative(expression: Expr, symbol: Symbol) -> Expr:
    """The partial derivative of a pointwise expression."""
    if symbol not in symbols(expression):
        return Zero()
    # Far from its step, a steep sigmoid's slope would be ∞/∞. So write tanh with exp, and cap that.
    expression = _rewrite(expression, "tanh", lambda a: 1 - 2 / (1 + ufl.exp(2 * a)))

    def partial(leaf: Symbol) -> Expr:
        rules = VariableRuleset(leaf)  # they remember each node, so with operands first they never recurse far
        slopes = [rules(node) for node in nodes(expression) if not isinstance(node, Condition)]
        return scalar_form(slopes[-1], "A derivative")

    slope = partial(symbol)
    for call in symbols(expression, Call):
        for k, argument in enumerate(call.arguments):
            slope += partial(call) * Call(call.function, call.arguments, call.output, k) * derivative(argument, symbol)
    return _rewrite(slope, "exp", lambda a: ufl.exp(ufl.min_value(a, 600.0)))


def _rewrite(expression: Expr, name: str, rule: Callable[[Expr], Expr]) -> Expr:
    return fold(expression, lambda node, operands: rule(*operands) if kind(node) == name else rebuild(node, operands))


def evaluate(expression: Expr, values: Mapping[Any, Any] | None = None) -> Any:
    """The value of a pointwise expression, from numbers or arrays for its symbols."""
    return evaluate_all([expression], values or {})[0]


def evaluate_all(expressions: Iterable[Expr], values: Mapping[Any, Any]) -> list[Any]:
    """As `evaluate`. What they share is worked out once, and so is a function with several outputs."""
    known, answers = dict(values), {}

    def combine(node: Expr, operands: list[Any]) -> Any:
        if isinstance(node, Constant):
            return node.value
        if isinstance(node, Call):
            if (key := (node.function, node.arguments, node.by is None)) not in answers:
                answers[key] = (node.function.values if node.by is None else node.function.slopes)(operands)
            return answers[key][node.output] if node.by is None else answers[key][node.output, node.by]
        return float(node) if is_literal(node) else NUMPY[kind(node)](*operands)

    with np.errstate(all="ignore"):  # the branch that a conditional drops may well overflow
        return [fold(expression, combine, known) for expression in expressions]


def at(points: np.ndarray) -> dict[Any, Any]:
    """Values for `model.x`, from points whose last axis has the three coordinates."""
    return {symbol: points[..., axis] for axis, symbol in enumerate(X)}
