"""Means and totals: numbers that stand for a whole domain, or for a region of it."""

from collections.abc import Iterable
from typing import Any

import ufl
from ufl.classes import Expr

from calcyte.errors import ModelError
from calcyte.model import validation
from calcyte.model.parts import Compartment, Domain, Interior, Mean, Membrane, Observable, Prescribed, Species, extent
from calcyte.model.symbolic.dimensions import admit, dimension_of
from calcyte.model.symbolic.expressions import substitute, symbols, unfolded
from calcyte.model.symbolic.printing import show
from calcyte.model.symbolic.symbols import lift
from calcyte.model.symbolic.units import Dimension


def mean(expression: Any, domain: Domain | None = None, where: Any = None) -> Expr:
    """The mean of an expression or an observable over a domain, or over the part where a condition holds.

    It is one number, which can stand in any rate, event, observable or probe. By default the domain is that of the
    expression's species.
    """
    expression, domain = _placed(expression, domain, where, "cc.mean")
    fixed, changing = validation.split_where(where, "cc.mean")
    if changing is not None:
        return total(expression, domain, where) / total(1, domain, where)
    return integral(admit(expression, None, "A mean"), domain, fixed, False, dimension_of(lift(expression)))


def total(expression: Any, domain: Domain | None = None, where: Any = None) -> Expr:
    """As `mean`, but the integral. That of a species is its amount, in µM·µm³."""
    expression, domain = _placed(expression, domain, where, "cc.total")
    fixed, changing = validation.split_where(where, "cc.total")
    integrand, dimension = admit(expression, None, "A total"), dimension_of(lift(expression))
    if changing is not None:
        integrand = ufl.conditional(changing, integrand, 0)
    return integral(integrand, domain, fixed, True, dimension and dimension * extent(domain))


def integral(expression: Expr, domain: Domain, where: Expr | None, is_total: bool, dimension: Dimension | None) -> Mean:
    region = "" if where is None else f", where {show(where)}"
    found = Mean(f"{'total' if is_total else 'mean'}({show(expression)}, {domain.name}{region})", dimension)
    found.expression, found.domain, found.where, found.is_total = expression, domain, where, is_total
    return found


def means_in(expressions: Expr | Iterable[Expr]) -> list[Mean]:
    """With those that stand within them, each before any that it is in."""
    return list(
        dict.fromkeys(one for outer in symbols(expressions, Mean) for one in (*means_in(outer.expression), outer))
    )


def opened(expression: Expr) -> Expr:
    """With each mean as what it is taken of, which is how it changes while the cell is uniform."""
    means = symbols(expression, Mean)
    return substitute(expression, {one: unfolded(opened(one.expression)) for one in means}) if means else expression


def _placed(expression: Any, domain: Any, where: Any, what: str) -> tuple[Any, Domain]:
    if isinstance(expression, Observable):
        expression, domain = expression.expression, domain or expression.domain
    if domain is None:
        parts = [lift(expression, what), *[where] * isinstance(where, Expr)]
        domain = validation.common_domain(symbols(parts, Species | Prescribed), what)
        domain = domain.membrane if isinstance(domain, Interior) else domain
    if not isinstance(domain, Compartment | Membrane):
        raise ModelError(f"{what} is taken over a compartment or a membrane, as the model returned it, not {domain!r}.")
    return expression, domain
