"""Bounds on an expression over a box of its symbols' values, by interval arithmetic.

Sampling can miss a pulse that is short or a patch that is small. Bounds cannot.
A condition's bounds are 0 or 1: low is 1 where it surely holds, high is 0 where it surely fails.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from ufl.classes import Condition, Expr

from calcyte.model.symbolic.expressions import NUMPY, fold, is_literal, kind, nodes, operands_of, symbols
from calcyte.model.symbolic.symbols import Call, Constant, Parameter, X

type Interval = tuple[Any, Any]

_CUTS = np.concatenate([[-np.inf, 0], np.geomspace(1e-6, 1e6, 2001), [np.inf]])


def _hull(*values: Any) -> Interval:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _unless(unbounded: Any, interval: Interval) -> Interval:
    return np.where(unbounded, -np.inf, interval[0]), np.where(unbounded, np.inf, interval[1])


def _ends(a: Interval) -> tuple[Any, ...]:
    """A constant has only one, which halves the work."""
    return a[:1] if a[0] is a[1] else a


def _product(a: Interval, b: Interval) -> Interval:
    corners = (np.multiply(p, q) for p in _ends(a) for q in _ends(b))
    return _hull(*(np.where(np.isnan(corner), 0.0, corner) for corner in corners))  # 0 × ∞ is 0 here


def _reciprocal(a: Interval) -> Interval:
    low = np.where(a[1] == 0, -np.inf, np.divide(1.0, a[1]))
    high = np.where(a[0] == 0, np.inf, np.divide(1.0, a[0]))
    return _unless((a[0] < 0) & (a[1] > 0), (low, high))


def _abs(a: Interval) -> Interval:
    return np.maximum(0.0, np.maximum(a[0], -a[1])), np.maximum(-a[0], a[1])


def _power(a: Interval, b: Interval) -> Interval:
    if np.ndim(b[0]) == 0 and b[0] == b[1] and float(b[0]).is_integer():
        base = a if b[0] % 2 else _abs(a)
        raised = np.power(base[0], abs(b[0])), np.power(base[1], abs(b[0]))
        return _reciprocal(raised) if b[0] < 0 else raised
    return _hull(*(np.power(np.maximum(p, 0.0), q) for p in a for q in b))


def _reaches(a: Interval, phase: float, period: float) -> Any:
    return np.ceil((a[0] - phase) / period) <= np.floor((a[1] - phase) / period)


def _wave(function: Callable[[Any], Any], crest: float) -> Callable[[Interval], Interval]:
    def bound(a: Interval) -> Interval:
        low, high = _hull(function(a[0]), function(a[1]))
        low = np.where(_reaches(a, crest + np.pi, 2 * np.pi), -1.0, low)
        return low, np.where(_reaches(a, crest, 2 * np.pi), 1.0, high)

    return bound


def _monotone(name: str, low: float = -np.inf, high: float = np.inf) -> Callable[[Interval], Interval]:
    return lambda a: _hull(*(NUMPY[name](np.clip(end, low, high)) for end in _ends(a)))


def _rising(name: str) -> Callable[[Interval, Interval], Interval]:
    return lambda a, b: (NUMPY[name](a[0], b[0]), NUMPY[name](a[1], b[1]))


def _atan2(y: Interval, x: Interval) -> Interval:
    low, high = _hull(*(np.arctan2(p, q) for p in y for q in x))
    on_cut = (x[0] <= 0) & (y[0] < 0) & (y[1] >= 0)
    return np.where(on_cut, -np.pi, low), np.where(on_cut, np.pi, high)


def _conditional(condition: Interval, then: Interval, otherwise: Interval) -> Interval:
    either = _hull(*then, *otherwise)
    low, high = (np.where(condition[0], then[k], np.where(condition[1], either[k], otherwise[k])) for k in (0, 1))
    return low, high


def _equal(a: Interval, b: Interval) -> Interval:
    return (a[0] >= b[1]) & (a[1] <= b[0]), (a[0] <= b[1]) & (a[1] >= b[0])


def _not(a: Interval) -> Interval:
    return np.logical_not(a[1]), np.logical_not(a[0])


_RULES: dict[str, Callable[..., Interval]] = {
    **{name: _monotone(name) for name in ("exp", "sinh", "tanh", "atan", "erf")},
    **{name: _monotone(name, 0) for name in ("sqrt", "ln")},
    **{name: _monotone(name, -1, 1) for name in ("asin", "acos")},
    **{name: _rising(name) for name in ("sum", "min_value", "max_value", "and_condition", "or_condition")},
    "product": _product,
    "division": lambda a, b: _product(a, _reciprocal(b)),
    "power": _power,
    "abs": _abs,
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": lambda a: _unless(_reaches(a, np.pi / 2, np.pi), (np.tan(a[0]), np.tan(a[1]))),
    "cosh": lambda a: _monotone("cosh")(_abs(a)),
    "atan2": _atan2,
    "conditional": _conditional,
    "lt": lambda a, b: (a[1] < b[0], a[0] < b[1]),
    "le": lambda a, b: (a[1] <= b[0], a[0] <= b[1]),
    "gt": lambda a, b: (a[0] > b[1], a[1] > b[0]),
    "ge": lambda a, b: (a[0] >= b[1], a[1] >= b[0]),
    "eq": _equal,
    "ne": lambda a, b: _not(_equal(a, b)),
    "not_condition": _not,
}


def bounds(expression: Expr, box: Mapping[Any, Interval]) -> Interval:
    """The least and the greatest value that a pointwise expression can take in a box, or wider."""
    return all_bounds([expression], box)[0]


def all_bounds(expressions: Iterable[Expr], box: Mapping[Any, Interval]) -> list[Interval]:
    """As `bounds`. What they share is worked out once."""
    known = dict(box)

    def combine(node: Expr, operands: list[Interval]) -> Interval:
        if isinstance(node, Constant) or is_literal(node):
            value = np.float64(node.value if isinstance(node, Constant) else float(node))
            return value, value
        if isinstance(node, Call):
            low, high = node.function.bounds(operands)
            return low[node.output], high[node.output]
        if kind(node) == "product" and node.ufl_operands[0] == node.ufl_operands[1]:
            return _power(operands[0], (2.0, 2.0))
        return _RULES[kind(node)](*operands)

    with np.errstate(all="ignore"):
        return [fold(expression, combine, known) for expression in expressions]


def signs(expression: Expr, box: Mapping[Any, Interval]) -> list[int]:
    """Which of -1 and 1 the sign of an expression may be in a box.

    Bounds are too wide where one part stands in several places. So the range of each such part is cut into pieces.
    """

    def within(box: Mapping[Any, Interval]) -> set[int]:
        low, high = bounds(expression, box)
        return {sign for sign, excluded in ((-1, low >= 0), (1, high <= 0)) if not np.all(excluded)}

    if len(found := within(box)) < 2:
        return sorted(found)
    uses = Counter(operand for node in nodes(expression, box) for operand in operands_of(node))
    repeated = [part for part, count in uses.items() if count > 1 and not isinstance(part, Condition)]
    for part, (low, high) in zip(repeated, all_bounds(repeated, box), strict=True):
        if len(found) == 2 and low < high:
            cuts = np.unique(_CUTS.clip(low, high))
            found &= within({**box, part: (cuts[:-1], cuts[1:])})
    return sorted(found)


def positive_box(expression: Expr) -> dict[Expr, tuple[float, float]]:
    """For `bounds`: any position, time and voltage, no other species below zero, and any parameter of its sign."""
    box: dict[Expr, tuple[float, float]] = {}
    for symbol in symbols(expression):
        if isinstance(symbol, Call):
            box[symbol] = symbol.function._extent if symbol.by is None else (-np.inf, np.inf)
        elif symbol._has_sign or symbol in X or (isinstance(symbol, Parameter) and symbol.value < 0):
            box[symbol] = (-np.inf, np.inf)
        elif isinstance(symbol, Parameter):
            box[symbol] = (1e-30 * bool(symbol.value), 1e30)
        elif not isinstance(symbol, Constant):
            box[symbol] = (0.0, np.inf)
    return {symbol: (np.float64(low), np.float64(high)) for symbol, (low, high) in box.items()}
