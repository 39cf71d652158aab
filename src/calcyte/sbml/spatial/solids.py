"""Analytic and constructive geometry. Both become conditions on position, and those become shapes if they can."""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from itertools import combinations_with_replacement
from operator import and_, or_
from typing import Any, NamedTuple

import numpy as np
import ufl
from scipy.spatial.transform import Rotation
from ufl.classes import Expr

from calcyte.errors import GeometryError
from calcyte.geometry.record import Floats
from calcyte.geometry.solids.shapes import Box, Cylinder, Ellipsoid, Shape
from calcyte.model.symbolic.expressions import at, evaluate, is_literal, kind, nodes
from calcyte.sbml.library import word
from calcyte.sbml.reading.mathml import applied, literal

_POLYNOMIAL = ("sum", "product", "division", "power")


class _Plane(NamedTuple):
    """It stands for all that is behind it."""

    normal: Floats
    reach: float  # from the middle of the box


class NoShape(Exception):
    """A condition is not made of planes, ellipsoids and cylinders."""


def constructed(node: Any, x: list[Expr], axis: int) -> Expr:
    """The condition under which `x`, in the file's unit, is in a CSG node. Cones and cylinders lie along `axis`."""

    def within(node: Any, matrix: Floats) -> Expr:
        """`matrix` takes the node's own coordinates to the file's."""
        if node is None:
            raise GeometryError("A CSG object or transformation of the file is empty. Give it a node.")
        if node.isCSGPrimitive():
            if not abs(np.linalg.det(matrix)) > 0:
                raise GeometryError("A CSG transformation of the file flattens its shape. Check its scales.")
            own = [sum(a * b for a, b in zip(row, [*x, 1], strict=True)) for row in np.linalg.inv(matrix)[:3].tolist()]
            return _primitive(word("PrimitiveKind", node.getPrimitiveType()), [ufl.as_ufl(one) for one in own], axis)
        if not node.isCSGSetOperator():
            return within(node.getCSGNode(), matrix @ _transformation(node))
        children, operation = list(node.getListOfCSGNodes()), word("SetOperation", node.getOperationType())
        if operation in ("union", "intersection"):
            return _logic("or" if operation == "union" else "and", *(within(one, matrix) for one in children))
        named = {one.getId(): one for one in children}
        if not {node.getComplementA(), node.getComplementB()} <= named.keys() - {""}:
            raise GeometryError("A CSG difference of the file does not name two of its nodes as its complements.")
        return _logic(
            "and",
            within(named[node.getComplementB()], matrix),
            _logic("not", within(named[node.getComplementA()], matrix)),
        )

    return within(node, np.eye(4))


def _logic(operation: str, *operands: Expr) -> Expr:
    return applied(operation, operands, "A CSG object")


def _primitive(name: str, x: list[Expr], axis: int) -> Expr:
    def inside(*coordinates: Expr) -> list[Expr]:
        return [_logic("leq", sign * one, literal(1)) for one in coordinates for sign in (-1, 1)]

    along, across = x[axis], sum(one**2 for k, one in enumerate(x) if k != axis)
    match name:
        case "sphere" | "circle":
            return _logic("leq", sum(one**2 for one in x[: 3 if name == "sphere" else 2]), literal(1))
        case "cube" | "square":
            return _logic("and", *inside(*x[: 3 if name == "cube" else 2]))
        case "cylinder" | "cone":
            return _logic(
                "and", *inside(along), _logic("leq", across, ((1 - along) / 2) ** 2 if name == "cone" else literal(1))
            )
    raise GeometryError(f"The file has the CSG primitive {name!r}, which calcyte does not support.")


def _transformation(node: Any) -> Floats:
    def vector(name: str, default: float) -> list[float]:
        return [getattr(node, f"get{name}{k}")() if getattr(node, f"isSet{name}{k}")() else default for k in "XYZ"]

    matrix = np.eye(4)
    if node.isCSGTranslation():
        matrix[:3, 3] = vector("Translate", 0)
    elif node.isCSGScale():
        matrix[:3, :3] = np.diag(vector("Scale", 1))
    elif node.isCSGRotation():
        axis = np.array(vector("Rotate", 0) if node.isSetRotateZ() else [0, 0, 1])  # a flat shape has only this one
        matrix[:3, :3] = Rotation.from_rotvec(axis / np.linalg.norm(axis) * node.getRotateAngleInRadians()).as_matrix()
    else:
        entries = np.array(node.getForwardTransformation().getComponentsString().split(), dtype=float)
        if len(entries) != 16 or not np.allclose(entries[12:], matrix[3]):
            raise GeometryError("A homogeneous transformation must have 16 numbers, row by row, that end in 0 0 0 1.")
        matrix = entries.reshape(4, 4)
    return matrix


def labelling(conditions: list[Expr]) -> Callable[[Floats], Any]:
    """For each point, the number of the last condition that holds there, or -1."""

    def label_at(points: Floats) -> Any:
        labels = np.full(len(points), -1)
        for number, condition in enumerate(conditions):
            labels[np.broadcast_to(evaluate(condition, at(points)), len(points)) != 0] = number
        return labels

    return label_at


def shape_of(condition: Expr, box: Floats) -> Shape:
    """The part of a box in which a condition holds."""
    whole = Box(tuple(box[1] - box[0]), tuple(box.mean(axis=0)))

    def parts_of(node: Expr, name: str) -> list[Shape | _Plane | bool]:
        """Those that an "and" or an "or" joins. True is all of the box, and False none of it."""
        if kind(node) == name:
            return [part for one in node.ufl_operands for part in parts_of(one, name)]
        if kind(node) not in ("lt", "le", "gt", "ge"):
            return [shape(node)]
        low, high = node.ufl_operands[:: 1 if kind(node)[0] == "l" else -1]
        return [_quadric(low - high, box, whole)]

    def shape(node: Expr) -> Shape | bool:
        if is_literal(node):
            return bool(float(node))
        if kind(node) == "not_condition":
            return _rest(shape(node.ufl_operands[0]), whole)
        if kind(node) in ("eq", "ne"):
            raise NoShape
        is_or = kind(node) == "or_condition"
        parts = parts_of(node, "or_condition" if is_or else "and_condition")
        shapes = [one for one in parts if isinstance(one, Shape)]
        planes = [one for one in parts if isinstance(one, _Plane)]
        if any(one is is_or for one in parts) or not (shapes or planes):
            return is_or == any(one is is_or for one in parts)
        groups = [[one] for one in planes] if is_or else [planes]
        return reduce(or_ if is_or else and_, [*shapes, *(brick for group in groups for brick in _bricks(group, box))])

    found = shape(condition)
    if found is False:
        raise NoShape
    if found is True:
        return whole
    bounds = found._solid(box.shape[1]).bounds
    return found if (bounds[0] > box[0]).all() and (bounds[1] < box[1]).all() else found & whole


def _rest(part: Any, whole: Shape) -> Shape | bool:
    return not part if isinstance(part, bool) else whole - part


def _quadric(value: Expr, box: Floats, whole: Shape) -> Shape | _Plane | bool:
    """Where a polynomial of up to second degree is below zero. Its coefficients are fitted to samples."""
    if any(node.ufl_operands and kind(node) not in _POLYNOMIAL for node in nodes(value)):
        raise NoShape
    dim, centre, reach = box.shape[1], box.mean(axis=0), float(np.linalg.norm(box[1] - box[0]))
    x = np.random.default_rng(0).uniform(-1, 1, (40, dim))
    pairs = list(combinations_with_replacement(range(dim), 2))
    terms = np.column_stack([*(x[:, i] * x[:, j] for i, j in pairs), x, np.ones(len(x))])
    samples = np.zeros(len(x)) + evaluate(value, at(np.pad(centre + reach * x, ((0, 0), (0, 3 - dim)))))
    if not np.isfinite(samples).all():
        raise NoShape
    fitted, noise = np.linalg.lstsq(terms, samples)[0], 1e-11 * abs(samples).max()
    if abs(terms @ fitted - samples).max() > noise:
        raise NoShape
    fitted[abs(fitted) < noise] = 0
    form = np.zeros((dim, dim))
    form[tuple(np.transpose(pairs))] = fitted[: len(pairs)] / 2
    (squares, axes), slope, level = np.linalg.eigh(form + form.T), fitted[len(pairs) : -1], fitted[-1]
    if not form.any():
        if abs(level) >= abs(slope) @ (box[1] - centre) / reach * (1 - 1e-9):
            return bool(level < 0)
        steepness = float(np.linalg.norm(slope))
        return _Plane(slope / steepness, -level * reach / steepness)
    if squares[-1] <= noise:  # it is the outside of something
        return _rest(_quadric(-value, box, whole), whole)
    is_round = squares > noise
    middle = -axes[:, is_round] @ (slope @ axes[:, is_round] / squares[is_round]) / 2
    if squares[0] < -noise or abs(slope @ axes[:, ~is_round]).max(initial=0) > noise:
        raise NoShape
    if (depth := -level - slope @ middle / 2) <= 0:
        return False
    radii, middle = reach * np.sqrt(depth / squares[is_round]), centre + reach * middle
    if is_round.sum() == 1:
        return _placed(Box, [*[2 * reach] * (dim - 1), 2 * radii[0]], middle, axes)
    if is_round.all():
        is_ball = np.ptp(radii) < 1e-9 * radii.max()
        return _placed(Ellipsoid, [radii[0]] * dim if is_ball else radii, middle, np.eye(dim) if is_ball else axes)
    if np.ptp(radii) > 1e-9 * radii.max():
        raise NoShape
    return Cylinder(radii[0], tuple(middle - reach * axes[:, 0]), tuple(middle + reach * axes[:, 0]))


def _bricks(planes: list[_Plane], box: Floats) -> Iterator[Shape]:
    """Boxes that have in common what is behind all the planes. Planes at right angles are the faces of one."""
    while planes:
        first = planes[0].normal
        frame = np.column_stack([first, *(one.normal for one in planes if abs(one.normal @ first) < 1e-9)][:2])
        axes = np.linalg.qr(frame, "complete")[0]
        ends, slanted = np.outer([-0.6, 0.6], np.ptp(box, axis=0) @ abs(axes)), []  # a little beyond the box
        for normal, reach in planes:
            along = normal @ axes
            if abs(along[axis := abs(along).argmax()]) < 1 - 1e-12:
                slanted.append(_Plane(normal, reach))
            elif along[axis] > 0:
                ends[1, axis] = min(ends[1, axis], reach)
            else:
                ends[0, axis] = max(ends[0, axis], -reach)
        if (ends[1] <= ends[0]).any():
            raise NoShape
        yield _placed(Box, ends[1] - ends[0], box.mean(axis=0) + axes @ ends.mean(axis=0), axes)
        planes = slanted


def _placed(kind: Callable[..., Shape], lengths: Any, centre: Floats, axes: Floats) -> Shape:
    """With its lengths along the columns of `axes`."""
    turn = np.eye(3)
    turn[: len(axes), : len(axes)] = axes * np.r_[np.linalg.det(axes), np.ones(len(axes) - 1)]
    vector, shape = Rotation.from_matrix(turn).as_rotvec(), kind(_tidy(lengths), _tidy(centre))
    if len(axes) == 2:
        return shape.turned(math.degrees(vector[2]))
    return shape.turned(math.degrees(np.linalg.norm(vector)), tuple(vector)) if vector.any() else shape


def _tidy(values: Any) -> tuple[float, ...]:
    """Without the fit's round-off, so that any machine makes the same mesh."""
    return tuple(float(f"{value:.11g}") for value in values)
