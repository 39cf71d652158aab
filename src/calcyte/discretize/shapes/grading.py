"""A narrow function inside a nonlinear law, from which it cannot be parted.

The law is written out for a ladder of the function's values, and interpolated between the rungs. The weight of each
rung is then a shape like any other. That is good to about 1 %.
"""

from dataclasses import dataclass

import numpy as np
import ufl
from ufl.classes import Expr

from calcyte.discretize.elements.nodes import Nodes
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.shapes.formula import Formula
from calcyte.discretize.shapes.separation import Product
from calcyte.discretize.shapes.survey import Survey
from calcyte.model.functions import Table
from calcyte.model.symbolic.expressions import substitute, symbols
from calcyte.model.symbolic.printing import show
from calcyte.model.symbolic.symbols import Call, Parameter, X
from calcyte.parallel import warn

# From the baseline to the peak. They crowd at the foot, since a law may saturate far below the peak.
_RUNGS = np.concatenate(
    [[0], np.geomspace(1e-5, 0.01, 9)[:-1], np.geomspace(0.01, 0.4, 11), [0.52, 0.64, 0.76, 0.88, 1]]
)


@dataclass(frozen=True)
class Ladder:
    shares: np.ndarray  # of the cells, the same for all rungs so that their weights add up
    rungs: list[Product]


def is_needed(space: Space, nodes: Nodes, product: Product) -> bool:
    return bool(_unresolved(space, nodes, product))


def ladder(space: Space, nodes: Nodes, product: Product) -> Ladder | None:
    """None if the nodes resolve all that is inside the product's rest. Collective."""
    if not (unresolved := _unresolved(space, nodes, product)):
        return None
    inner, survey = unresolved[0]
    if len(unresolved) > 1:
        warn(
            space.comm,
            f"A nonlinear formula on {space.domain.name!r} holds several functions of position that the mesh does not "
            f"resolve. {show(unresolved[1][0], 80)} is taken only at the nodes, so the amount may be far off. Join "
            "them into one function, or use a finer mesh there.",
        )
    base, peak = sorted((survey.low, survey.high), key=lambda end: abs(end - survey.mean))
    height, outer = (inner - base) / (peak - base), ufl.as_ufl(1) if product.shape is None else product.shape
    values = [{inner: Parameter("rung", base + rung * (peak - base))} for rung in _RUNGS.tolist()]
    rungs = [
        Product(
            outer * Call(Table(_RUNGS, weights), (height,), 0),
            substitute(product.rest, value),
        )
        for value, weights in zip(values, np.eye(len(_RUNGS)), strict=True)
    ]
    return Ladder(np.maximum(survey.shares, Survey(space, nodes, outer).shares), rungs)


def _unresolved(space: Space, nodes: Nodes, product: Product) -> list[tuple[Expr, Survey]]:
    narrow = [inner for inner in product.inner if Formula(inner, space.geometry.bounds).can_be_narrow]
    narrow = [one for one in narrow if not any(other is not one and _follows(one, other) for other in narrow)]
    surveys = ((inner, Survey(space, nodes, inner)) for inner in narrow)
    return [(inner, survey) for inner, survey in surveys if space.comm.allreduce(int(survey.shares.any()))]


def _follows(shape: Expr, other: Expr) -> bool:
    """Whether a shape depends on position only through another."""
    return not set(X) & set(symbols(substitute(shape, {other: Parameter("other", 1.0)})))
