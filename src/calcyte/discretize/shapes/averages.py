"""What stands for the shapes in rates and fixed values, kept in line with the parameters."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI
from ufl.classes import Expr, Zero

from calcyte.discretize.elements.nodes import Nodes
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.shapes.integration import covered
from calcyte.discretize.shapes.separation import Separation
from calcyte.discretize.shapes.survey import Survey
from calcyte.model.fingerprints import fingerprints
from calcyte.model.parts import Domain
from calcyte.model.symbolic.expressions import at, evaluate, symbols
from calcyte.model.symbolic.symbols import Call, Parameter, Symbol


def stamp(expressions: Iterable[Expr], comm: MPI.Comm) -> object:
    """It changes when a parameter in some expressions does, or what one of their Python functions reads."""
    expressions = list(expressions)
    functions = comm.bcast(fingerprints(expressions)) if symbols(expressions, Call) else None
    return [parameter.value for parameter in symbols(expressions, Parameter)], functions


class Field(Symbol):
    """Values at the degrees of freedom of a space, and the same at all of this rank's nodes."""

    domain: Domain
    values: np.ndarray
    at_nodes: np.ndarray


class Average:
    """`expression` is the shape itself wherever the nodes resolve it, and its average around a node elsewhere.

    Which of the two holds is data, so a shape that moves or narrows compiles nothing.
    """

    def __init__(self, space: Space, nodes: Nodes, shape: Expr, where: Expr | None, fractions: Any) -> None:
        self._space, self._nodes, self._shape, self._where, self._fractions = space, nodes, shape, where, fractions
        self.fields = used, average = [Field(name, None, varying=True) for name in ("is_averaged", "average")]
        for field in self.fields:
            field.domain, field.values, field.at_nodes = space.domain, np.zeros(len(space)), np.zeros(len(nodes))
        self.expression = ufl.conditional(used > 1 - 1e-9, average, shape)
        self._stamp: object = None
        self.refresh()

    def refresh(self) -> None:
        space, nodes = self._space, self._nodes
        if self._stamp == stamp([self._shape], space.comm):
            return
        survey = Survey(space, nodes, self._shape, self._where, self._fractions)
        changed, values = survey.nodal(survey.shares)
        # Quadrature needs one or the other throughout a cell, so all nodes of a cell with a changed one are marked.
        cells = space.nodes[space.functions.dofmap.list]
        used = (
            nodes.sum_over_ranks(np.bincount(cells[np.isin(cells, changed).any(axis=1)].ravel(), None, len(nodes))) > 0
        )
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
        self._fractions: dict[tuple[Domain, Expr], np.ndarray] = {}

    def averaged(self, expression: Expr, domain: Domain, where: Expr | None = None) -> Expr:
        """An expression that has the right integral when it is taken at the nodes, and weighed by `fractions`."""
        products = self.separate(expression)
        if not self._spaces[domain].dim or all(product.shape is None for product in products):
            return expression
        found = Zero()
        for product in products:
            if product.shape is None:
                found += product.rest
            else:
                shape = self._average(product.shape, domain, where).expression
                # The rest need have no value where the shape is zero, though its average around that node is not.
                is_void = ufl.And(ufl.eq(product.shape, 0), ufl.Not(abs(product.rest) < 1e100))
                found += ufl.conditional(ufl.Or(ufl.eq(shape, 0), is_void), 0, shape * product.rest)
        return found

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

    def _average(self, shape: Expr, domain: Domain, where: Expr | None) -> Average:
        if (key := (domain, shape, where)) not in self._averages:
            fractions = 1.0 if where is None else self.fractions(domain, where)
            self._averages[key] = Average(self._spaces[domain], self._nodes, shape, where, fractions)
        return self._averages[key]
