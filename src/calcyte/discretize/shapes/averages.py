"""What stands for the shapes in rates and fixed values, kept in line with the parameters."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI
from ufl.classes import Expr, Zero

from calcyte.discretize.elements.nodes import Nodes
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.shapes.grading import is_needed, ladder
from calcyte.discretize.shapes.integration import covered
from calcyte.discretize.shapes.separation import Product, Separation
from calcyte.discretize.shapes.survey import Survey
from calcyte.model.fingerprints import fingerprints
from calcyte.model.functions import Table
from calcyte.model.parts import Domain
from calcyte.model.symbolic.expressions import at, evaluate, symbols
from calcyte.model.symbolic.symbols import Call, Parameter, Symbol


def stamp(expressions: Iterable[Expr], comm: MPI.Comm) -> object:
    """It changes when a parameter in some expressions does, or what one of their Python functions reads."""
    expressions = list(expressions)
    calls = [call for call in symbols(expressions, Call) if not isinstance(call.function, Table)]  # a table is fixed
    functions = comm.bcast(fingerprints(calls)) if calls else None
    return [parameter.value for parameter in symbols(expressions, Parameter)], functions


class Field(Symbol):
    """Values at the degrees of freedom of a space, and the same at all of this rank's nodes."""

    domain: Domain
    values: np.ndarray
    at_nodes: np.ndarray


class Average:
    """`is_used` holds around the cells that do not resolve a shape, and there `value` stands in for it.

    Both are data, so a shape that moves or narrows compiles nothing. `shares` overrides the shape's own.
    """

    def __init__(
        self, space: Space, nodes: Nodes, shape: Expr, where: Expr | None, fractions: Any, shares: Any = None
    ) -> None:
        self._space, self._nodes, self._shape = space, nodes, shape
        self._where, self._fractions, self._shares = where, fractions, shares
        self.fields = used, self.value = [Field(name, None, varying=True) for name in ("is_averaged", "average")]
        for field in self.fields:
            field.domain, field.values, field.at_nodes = space.domain, np.zeros(len(space)), np.zeros(len(nodes))
        self.is_used = used > 1 - 1e-9
        self._stamp: object = None
        self.refresh()

    def refresh(self) -> None:
        space, nodes = self._space, self._nodes
        if self._stamp == stamp([self._shape], space.comm):
            return
        survey = Survey(space, nodes, self._shape, self._where, self._fractions, self._shares)
        changed, values = survey.nodal(survey.shares)
        # Quadrature needs one or the other throughout a cell, so whole cells are marked.
        cells = space.nodes[space.dofmap.list]
        near = nodes.sum_over_ranks(np.bincount(cells[survey.shares > 0].ravel(), None, len(nodes))) > 0
        used = nodes.sum_over_ranks(np.bincount(cells[near[cells].any(axis=1)].ravel(), None, len(nodes))) > 0
        average = np.zeros(len(nodes))
        average[used] = evaluate(self._shape, at(nodes.x[used]))
        average[changed] = values
        for field, found in zip(self.fields, (used, average), strict=True):
            field.at_nodes[:], field.values[:] = found, found[space.nodes]
        self._stamp = stamp([self._shape], space.comm)


class Shapes:
    """Those of one system. All calls are collective. `changing` is as for `Separation`."""

    def __init__(self, spaces: Mapping[Domain, Space], nodes: Nodes, changing: Container[Expr]) -> None:
        self._spaces, self._nodes = spaces, nodes
        self.separate = Separation(changing)
        self._averages: dict[tuple[Domain, Expr, Expr | None], Average] = {}
        self._inner: dict[tuple[Space, Product], tuple[object, bool]] = {}  # a stamp, and whether it has a ladder
        self._averaged: dict[tuple[Domain, Expr, Expr | None], Expr] = {}
        self._fractions: dict[tuple[Domain, Expr], np.ndarray] = {}

    def averaged(self, expression: Expr, domain: Domain, where: Expr | None = None) -> Expr:
        """An expression that has the right integral when it is taken at the nodes, and weighed by `fractions`."""
        products = self.separate(expression)
        if not (self._spaces[domain].dim and any(product.shapes for product in products)):
            return expression
        if (key := (domain, expression, where)) not in self._averaged:
            terms = [self._term(product, domain, where) for product in products]
            is_same = all(term is product.rest for term, product in zip(terms, products, strict=True))
            self._averaged[key] = expression if is_same else sum(terms, Zero())
        return self._averaged[key]

    def fractions(self, domain: Domain, where: Expr) -> np.ndarray:
        """The part of each of this rank's cells in which a condition holds."""
        if (domain, where) not in self._fractions:
            self._fractions[domain, where] = covered(self._spaces[domain], where)
        return self._fractions[domain, where]

    def inputs(self, domain: Domain) -> dict[Symbol, np.ndarray]:
        """The values of the symbols that `averaged` has brought in."""
        return {
            field: field.values for one in self._averages.values() for field in one.fields if field.domain is domain
        }

    def refresh(self) -> None:
        for average in self._averages.values():
            average.refresh()

    def is_outdated(self) -> bool:
        """Whether a ladder is now needed, or needs other rungs."""
        for (space, product), (before, had_one) in self._inner.items():
            if before != (now := stamp(product.shapes, space.comm)):
                if had_one or is_needed(space, self._nodes, product):
                    return True
                self._inner[space, product] = now, False
        return False

    def _term(self, product: Product, domain: Domain, where: Expr | None) -> Expr:
        space, found = self._spaces[domain], product.rest
        if product.shape is not None:
            average = self._average(product.shape, domain, where)
            found = _times(ufl.conditional(average.is_used, average.value, product.shape), product.rest, product.shape)
        steps = ladder(space, self._nodes, product)
        if product.inner:
            self._inner[space, product] = stamp(product.shapes, space.comm), steps is not None
        if steps is None:
            return found
        weights = [self._average(rung.shape, domain, where, steps.shares) for rung in steps.rungs]
        terms = (_times(weight.value, rung.rest, None) for weight, rung in zip(weights, steps.rungs, strict=True))
        return ufl.conditional(weights[0].is_used, sum(terms), found)

    def _average(self, shape: Expr, domain: Domain, where: Expr | None, shares: Any = None) -> Average:
        if (key := (domain, shape, where)) not in self._averages:
            fractions = 1.0 if where is None else self.fractions(domain, where)
            self._averages[key] = Average(self._spaces[domain], self._nodes, shape, where, fractions, shares)
        return self._averages[key]


def _times(weight: Expr, rest: Expr, shape: Expr | None) -> Expr:
    """The rest need have no value where the shape is zero, though the shape's average around that node is not."""
    is_void = ufl.eq(weight, 0)
    if shape is not None:
        is_void = ufl.Or(is_void, ufl.And(ufl.eq(shape, 0), ufl.Not(abs(rest) < 1e100)))
    return ufl.conditional(is_void, 0, weight * rest)
