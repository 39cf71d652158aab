"""Shapes that move or change their form in time. They are taken at the nodes, so a run warns if these miss them."""

from collections.abc import Iterator, Mapping

import numpy as np
import ufl
from ufl.classes import Condition, Expr

from calcyte.discretize.elements.nodes import Nodes
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.shapes.formula import Formula
from calcyte.discretize.shapes.separation import Separation
from calcyte.discretize.shapes.survey import Survey
from calcyte.model.model import Model
from calcyte.model.parts import Domain, Fixed, Process
from calcyte.model.symbolic.expressions import fold, operands_of, substitute
from calcyte.model.symbolic.printing import show
from calcyte.model.symbolic.symbols import Call, Constant, Symbol, T, X

_WHEN = np.array([0.03, 0.29, 0.53, 0.71, 0.97])  # parts of the run, uneven so as not to meet the nodes in step
_LIMIT = 0.1  # of the error of the amount, as a part of the greatest amount


def missed_in_motion(
    model: Model, spaces: Mapping[Domain, Space], nodes: Nodes, span: tuple[float, float]
) -> Iterator[str]:
    """A warning for each such shape in a rate or a fixed value. Collective."""
    separate, times = Separation(), (span[0] + _WHEN * (span[1] - span[0])).tolist()
    for part in model.parts(Process | Fixed):
        space, formula = spaces[part.domain], part.rate if isinstance(part, Process) else part.value
        rests = [product.rest for product in separate(formula) if separate.has_position(product.rest)]
        for shape in dict.fromkeys(one for rest in rests if space.dim for one in _moving(rest)):
            stills = [substitute(shape, {T: Constant("t", t, None)}) for t in times]
            if Formula(stills[0], space.geometry.bounds).can_be_narrow:
                surveys = (Survey(space, nodes, still) for still in stills)
                error, height = np.max([(abs(one.error), one.height) for one in surveys], axis=0)
                if error > _LIMIT * height:
                    yield (
                        f"{show(shape, 80)} changes with time in a way that is taken only at the nodes, and on "
                        f"{part.domain.name!r} they miss its amount by up to {error / height:.0%}. Use a finer mesh "
                        "along its path, or write it as a function of position times one of time."
                    )


def _moving(expression: Expr) -> list[Expr]:
    """The largest parts that depend on both position and time, and on nothing else."""
    given = {T, *X}
    found: list[Expr] = []

    def combine(node: Expr, operands: list[set[Expr]]) -> set[Expr]:
        uses = {node} if isinstance(node, Symbol) and not isinstance(node, Constant | Call) else set().union(*operands)
        if not uses <= given:
            found.extend(one for one, own in zip(operands_of(node), operands, strict=True) if {T} < own <= given)
        return uses

    if {T} < fold(expression, combine) <= given:
        found.append(expression)
    return [ufl.conditional(part, 1, 0) if isinstance(part, Condition) else part for part in found]
