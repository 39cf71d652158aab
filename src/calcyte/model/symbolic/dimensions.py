"""The door through which every value enters a model, and the check of its units.

Only terms that carry a unit are checked. In such a term a bare factor is a pure number. A term
of bare numbers and species alone is taken to be in whatever µm, s and µM make it fit.
"""

from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.classes import Expr, MultiIndex, Variable, VariableDerivative

from calcyte.errors import ModelError
from calcyte.model.symbolic import units
from calcyte.model.symbolic.expressions import (
    COMPARISONS,
    evaluate,
    fold,
    is_constant,
    kind,
    scalar_form,
    substitute,
    symbols,
)
from calcyte.model.symbolic.printing import show
from calcyte.model.symbolic.symbols import Call, Constant, Symbol, lift, number
from calcyte.model.symbolic.units import LENGTH, PURE, Dimension
from calcyte.parallel import warn_once

_ALIKE = ("sum", "min_value", "max_value", "list_tensor")
_UNCHANGED = ("abs", "indexed", "index_sum", "component_tensor", "conj", "real")


class _Kind(NamedTuple):
    dimension: Dimension | None  # None: not known
    has_units: bool = False
    has_bare_factor: bool = False

    @property
    def is_certain(self) -> bool:
        return self.dimension is not None and (self.has_units or not self.has_bare_factor)


def carries_units(expression: Expr) -> bool:
    return any(constant.dimension is not None for constant in symbols(expression, Constant))


def check(expression: Expr, expected: Dimension | None, what: str) -> None:
    """Raise a ModelError that names the term, if the units in an expression do not fit."""
    _check(expression, expected, what)
    if (measured := _with_tables(expression)) is not expression:
        try:
            _check(measured, expected, what)
        except ModelError as error:
            report_table_units(expression, str(error))


def report_table_units(expression: Expr, message: str) -> None:
    """A table's units may fit a formula whose bare numbers stand for quantities. A lone symbol has no such excuse."""
    if isinstance(expression, Symbol):
        raise ModelError(message) from None
    warn_once(message)


def _with_tables(expression: Expr) -> Expr:
    """With a quantity in place of each table whose values have a unit."""
    calls = [call for call in symbols(expression, Call) if call.function.dimension]
    quantities = {call: Constant(call.name, 1.0, call.function.dimension) for call in calls}
    return substitute(expression, quantities) if calls else expression


def _check(expression: Expr, expected: Dimension | None, what: str) -> None:
    if not carries_units(expression):
        return
    expression = apply_algebra_lowering(expression)
    known: dict[Expr, _Kind] = {}
    fold(expression, lambda node, operands: _infer(node, operands, what), known)
    for term in _terms(expression):
        found = known[term]
        if expected is not None and found.has_units and found.is_certain and found.dimension != expected:
            raise ModelError(
                f"{what} must be in {expected}, but the term {_name(term)} is in {found.dimension}. "
                + (
                    "To turn a rate per volume into one per area, multiply it by the volume over the area."
                    if found.dimension == expected / LENGTH
                    else "Check its units: beside a quantity, a bare factor counts as a pure number."
                )
            )


def _terms(expression: Expr) -> list[Expr]:
    """Those of a sum, each before the sums that it is in."""
    found, pending = [], [expression]
    while pending:
        found.append(term := pending.pop())
        pending += term.ufl_operands if kind(term) == "sum" else ()
    return found[::-1]


def _name(term: Expr) -> str:
    return str(term) if term.ufl_shape or term.ufl_free_indices else show(scalar_form(term, "A term"), 200)


def _infer(node: Expr, operands: list[_Kind], what: str) -> _Kind:
    name, has_units = kind(node), any(operand.has_units for operand in operands)
    if isinstance(node, Symbol):
        return _Kind(node.dimension, isinstance(node, Constant) and node.dimension is not None)
    if isinstance(node, Variable | VariableDerivative | MultiIndex):  # `convert` has seen to a Variable
        return _Kind(None)
    if not operands:
        return _Kind(PURE, has_bare_factor=True)
    if name in _UNCHANGED:
        return operands[0]
    if name in _ALIKE:
        return _alike(node.ufl_operands, operands, what)
    if name == "conditional":
        return _alike(node.ufl_operands[1:], operands[1:], what)
    if name in (*COMPARISONS, "atan2"):
        _alike(node.ufl_operands, operands, what)
        return _Kind(PURE)
    if name.endswith("_condition"):
        return _Kind(PURE)
    first, last = operands[0].dimension, operands[-1].dimension
    dimension = None
    if name in ("product", "division"):
        if first is not None and last is not None:
            dimension = first * last if name == "product" else first / last
        bare = any(operand.has_bare_factor for operand in operands)
        cancelled = bare and dimension == PURE  # as in 8.5 * ca / (ca + 60 nM), whose 8.5 is still bare
        return _Kind(dimension, has_units and not cancelled, bare)
    if name == "grad":
        return operands[0]._replace(dimension=first and first / LENGTH)
    if name == "sqrt":
        return operands[0]._replace(dimension=first and first**0.5)
    if operands[-1].has_units and operands[-1].is_certain and last != PURE:
        term = _name(node.ufl_operands[-1])
        raise ModelError(f"{what} has {term}, in {last}, where {name} needs a pure number. Check its units.")
    if name == "power":
        if first is not None and is_constant(node.ufl_operands[1]):
            dimension = first ** float(evaluate(scalar_form(node.ufl_operands[1], what)))
        return operands[0]._replace(dimension=dimension)
    return _Kind(PURE)


def _alike(terms: tuple[Expr, ...], kinds: list[_Kind], what: str) -> _Kind:
    """The kind of terms that must share a dimension, such as those of a sum."""
    firm = [(term, found) for term, found in zip(terms, kinds, strict=True) if found.is_certain]
    has_units = any(found.has_units for _, found in firm)
    for term, found in firm[1:]:
        if found.dimension != firm[0][1].dimension:
            if not has_units:
                return _Kind(None)
            raise ModelError(
                f"{what} sets the term {_name(firm[0][0])}, in {firm[0][1].dimension}, beside the term "
                f"{_name(term)}, in {found.dimension}. One of them has the wrong units."
            )
    if firm:
        return _Kind(firm[0][1].dimension, has_units)
    return _Kind(PURE if all(found.dimension == PURE for found in kinds) else None, has_bare_factor=True)


def admit(value: Any, dimension: Dimension | None, what: str) -> Expr:
    """A scalar that the user gave, checked and in scalar form."""
    entries = admit_array(value, dimension, what)
    if entries.shape:
        raise ModelError(f"{what} must be a scalar, but has the shape {entries.shape}.")
    return entries.item()


def admit_array(value: Any, dimension: Dimension | None, what: str) -> np.ndarray:
    """A scalar, vector or tensor that the user gave, checked, as an array of scalar forms."""
    expression = lift(value, what)
    if isinstance(expression, ufl.classes.Condition):
        raise ModelError(f"{what} is a condition. For a value, write ufl.conditional(condition, a, b).")
    check(expression, dimension, what)
    entries = np.empty(expression.ufl_shape, dtype=object)
    for index in np.ndindex(entries.shape):
        entries[index] = scalar_form(expression[index] if index else expression, what)
    return entries


def convert(value: Any, unit: str, what: str = "The value") -> Any:
    """Bring a mechanism's argument into µm, s and µM, checking that it is of the kind of `unit`.

    A number or a Pint quantity comes back as a float, an expression as an expression. Either can
    then be mixed freely with bare numbers. `what` names the argument in an error.
    """
    expression = lift(value, what)
    dimension = parse_unit(unit)[1] if carries_units(_with_tables(expression)) else None
    if isinstance(value, Expr) or isinstance(getattr(value, "magnitude", None), Expr):
        return ufl.variable(admit(expression, dimension, what))
    return number(value, dimension, what)


def dimension_of(expression: Expr) -> Dimension | None:
    """The dimension of an expression, if its units, tables and species tell."""
    with suppress(ModelError):  # `check` speaks of a table that does not fit
        return _dimension_of(_with_tables(expression))
    return _dimension_of(expression)


def _dimension_of(expression: Expr) -> Dimension | None:
    found = fold(apply_algebra_lowering(expression), lambda node, kinds: _infer(node, kinds, "A value"))
    return found.dimension if found.is_certain else None


@cache
def parse_unit(unit: str) -> tuple[float, Dimension]:
    """The size of a unit such as "uM*um/s" in our units, and its dimension."""
    if unit in ("", "1", "dimensionless"):
        return 1.0, units.PURE
    from calcyte.model.symbolic.registry import registry

    try:
        return units.split(registry.Quantity(1.0, unit))
    except Exception as error:  # Pint's parser raises many kinds
        raise ModelError(f"{unit!r} is not a unit: write it as in 'uM*um/s'.") from error
