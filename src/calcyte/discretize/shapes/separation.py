"""An expression as a sum of terms, each a *shape*, which depends on position alone, times the rest.

All that depends on position alone in a term goes into one shape, since the mean of a product is not the product of
the means. A condition inside a nonlinear law is taken out by writing the law once for each of its outcomes.
"""

from collections.abc import Container
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import ufl
from ufl.classes import Condition, Expr, IntValue, Zero

from calcyte.model.symbolic.expressions import fold, kind, nodes, operands_of, rebuild, unfolded
from calcyte.model.symbolic.intervals import bounds, positive_box
from calcyte.model.symbolic.symbols import Call, Constant, Symbol, X

_ONE = ufl.as_ufl(1)
_MOST_TERMS, _MOST_CONDITIONS = 32, 8  # beyond these, a part is not multiplied out

# A shape, as the outcomes of some numbered conditions and a factor; and the rest that goes with each shape.
type _Shape = tuple[frozenset[tuple[int, bool]], Expr]
type _Terms = dict[_Shape, Expr]
_LEVEL: _Shape = (frozenset(), _ONE)


@dataclass(frozen=True, eq=False)
class Product:
    shape: Expr | None  # None stands for 1
    rest: Expr  # it has position in it only where that cannot be parted from time or the state
    inner: tuple[Expr, ...] = ()  # the shapes that are left inside the rest

    @property
    def shapes(self) -> list[Expr]:
        return [*self.inner] if self.shape is None else [self.shape, *self.inner]


class Separation:
    """`changing` has the constants that change during a run, and so must stay out of shapes."""

    def __init__(self, changing: Container[Expr] = ()) -> None:
        self._changing = changing
        self._uses: dict[Expr, frozenset[str]] = {}
        self._terms: dict[Expr, _Terms] = {}
        self._conditions: dict[Expr, int] = {}

    def __call__(self, expression: Expr) -> list[Product]:
        if not self.has_position(expression):
            return [Product(None, expression)]
        found = []
        for (outcomes, shape), rest in self._separate(expression).items():
            if any(inner in nodes(shape) for inner in self._shapes_in(rest) if inner not in X):
                shape, rest = _ONE, shape * rest  # as above and below the line of a Hill law, which must stay in step
            if outcomes:
                conditions = list(self._conditions)
                inside = reduce(
                    ufl.And, (conditions[k] if holds else ufl.Not(conditions[k]) for k, holds in sorted(outcomes))
                )
                shape = ufl.conditional(inside, shape, 0)
            found.append(Product(shape if self.has_position(shape) else None, rest, self._shapes_in(rest)))
        return found

    def has_position(self, expression: Expr) -> bool:
        return bool(self._uses_of(expression) & {"position", "condition"})

    def is_shape(self, expression: Expr) -> bool:
        return self.has_position(expression) and "more" not in self._uses_of(expression)

    def _uses_of(self, expression: Expr) -> frozenset[str]:
        def combine(node: Expr, operands: list[frozenset[str]]) -> frozenset[str]:
            if isinstance(node, Symbol) and not isinstance(node, Call):
                steady = isinstance(node, Constant) and node not in self._changing
                return frozenset(() if steady else ["position" if node in X else "more"])
            uses = frozenset().union(*operands)
            return frozenset(["condition"]) if isinstance(node, Condition) and uses and "more" not in uses else uses

        return fold(expression, combine, self._uses)

    def _separate(self, expression: Expr) -> _Terms:
        return fold(expression, self._combine, self._terms)

    def _combine(self, node: Expr, parts: list[_Terms]) -> _Terms:
        name, operands = kind(node), operands_of(node)
        if isinstance(node, Condition) or not self.has_position(node):
            return {} if isinstance(node, Zero) or _is_fixed_at_zero(node) else {_LEVEL: node}
        # Constant factors stay out of a shape, so that it need not be integrated anew when they change.
        if name == "product" and (min(map(len, parts)) <= 1 or len(parts[0]) * len(parts[1]) <= _MOST_TERMS):
            return _product(*parts)
        if name == "division" and len(parts[1]) == 1:
            (((outcomes, shape), rest),) = parts[1].items()
            if not outcomes:
                above = parts[0] if shape is _ONE else _product(parts[0], {(outcomes, 1 / shape): _ONE})
                return {one: other / rest for one, other in above.items()}
        if name == "power" and len(parts[0]) == 1 and isinstance(operands[1], IntValue) and int(operands[1]) > 0:
            (((outcomes, shape), rest),) = parts[0].items()
            return {(outcomes, _ONE if shape is _ONE else shape ** operands[1]): rest ** operands[1]}
        is_patch = name == "conditional" and isinstance(operands[2], Zero) and self.is_shape(operands[0])
        if self.is_shape(node) and not is_patch:
            return {(frozenset(), node): _ONE}
        if name == "sum":
            return _sum(*parts)
        if name == "conditional" and self.is_shape(operands[0]):
            return self._either(operands[0], parts[1], parts[2])
        conditions = self._conditions_in(operands[0] if name == "conditional" else node)
        if 0 < len(conditions) <= _MOST_CONDITIONS:
            cases = [self._separate(_assuming(node, conditions[0], holds)) for holds in (True, False)]
            if len(found := self._either(conditions[0], *cases)) <= _MOST_TERMS:
                return found
        if name == "conditional":
            shapes = parts[1] | parts[2]
            return {one: ufl.conditional(operands[0], parts[1].get(one, 0), parts[2].get(one, 0)) for one in shapes}
        if name == "division":
            return {shape: above / operands[1] for shape, above in parts[0].items()}
        return self._exponential(node, parts[0]) if name == "exp" else {_LEVEL: node}

    def _either(self, condition: Expr, then: _Terms, otherwise: _Terms) -> _Terms:
        number = self._conditions.setdefault(condition, len(self._conditions))
        sides = ((True, then), (False, otherwise))
        return _sum(*(_product({(frozenset([(number, holds)]), _ONE): _ONE}, terms) for holds, terms in sides))

    def _exponential(self, node: Expr, exponent: _Terms) -> _Terms:
        """A pulse in both space and time is the product of the two. A travelling front's factors could overflow."""
        place = {shape: rest for shape, rest in exponent.items() if shape != _LEVEL}
        if not place or any(outcomes or self._uses_of(rest) for (outcomes, _), rest in place.items()):
            return {_LEVEL: node}
        fixed = sum((factor * rest for (_, factor), rest in place.items()), Zero())
        if not np.isfinite(bounds(fixed, positive_box(fixed))[1]):
            return {_LEVEL: node}
        return {(frozenset(), ufl.exp(fixed)): ufl.as_ufl(ufl.exp(exponent.get(_LEVEL, 0)))}

    def _shapes_in(self, expression: Expr) -> tuple[Expr, ...]:
        """The largest parts that depend on position alone, without their constant factors and offsets."""
        found = []
        for node in nodes(expression):
            for part in () if self.is_shape(node) else filter(self.is_shape, operands_of(node)):
                while (
                    kind(part) in ("sum", "product", "abs")
                    and len(own := [*filter(self.is_shape, part.ufl_operands)]) == 1
                ):
                    part = own[0]
                found += [] if isinstance(part, Condition) else [part]
        return tuple(dict.fromkeys(found))

    def _conditions_in(self, expression: Expr) -> list[Expr]:
        """Those on position, but for the guards of formulas of position, which must stay with these."""
        found, seen, pending = [], set(), [expression]
        while pending:
            node = pending.pop()
            if node in seen or not self.has_position(node):
                continue
            seen.add(node)
            if isinstance(node, Condition) and self.is_shape(node):
                found.append(node)
            elif not (kind(node) == "conditional" and self._uses_of(node) == {"position", "condition"}):
                pending += operands_of(node)
        return found


def _is_fixed_at_zero(node: Expr) -> bool:
    return type(node) is Constant and not node.value


def _sum(*parts: _Terms) -> _Terms:
    found: _Terms = {}
    for terms in parts:
        for shape, rest in terms.items():
            found[shape] = found[shape] + rest if shape in found else rest
    return found


def _product(first: _Terms, second: _Terms) -> _Terms:
    pairs = (
        (a | b, g if f is _ONE else f if g is _ONE else f * g, p * q)
        for (a, f), p in first.items()
        for (b, g), q in second.items()
    )
    return _sum(*({(both, factor): rest} for both, factor, rest in pairs if len(dict(both)) == len(both)))


def _assuming(expression: Expr, condition: Expr, holds: bool) -> Expr:
    def combine(node: Expr, operands: list[Any]) -> Any:
        name = kind(node)
        if not any(isinstance(one, bool) for one in operands):
            return rebuild(node, operands)
        if name == "conditional":
            return unfolded(operands[1] if operands[0] else operands[2])
        if name == "not_condition":
            return not operands[0]
        known, other = operands if isinstance(operands[0], bool) else operands[::-1]
        return other if known == (name == "and_condition") else known

    return fold(expression, combine, {condition: holds})
