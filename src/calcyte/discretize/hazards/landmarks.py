"""The places where a rate does something as its species change: thresholds, half-way points, peaks and poles.

A step samples the rates at a few states, so it can pass a window between them and estimate no error. It cannot
if it passes one landmark at a time, since it then ends on the other side of that landmark and sees the change.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import ufl
from ufl.classes import Condition, Expr

from calcyte.discretize.assembly.kernels import Kernel, Points
from calcyte.model.parts import Variable
from calcyte.model.symbolic.expressions import (
    at,
    derivative,
    evaluate_all,
    fold,
    is_literal,
    is_pointwise,
    kind,
    operands_of,
    symbols,
)
from calcyte.model.symbolic.intervals import bounds, positive_box
from calcyte.model.symbolic.symbols import Call, T

# From the values of a cubic at 0, 1/3, 2/3 and 1 to its Bézier points, between which it stays.
_BEZIER = np.array([[6, 0, 0, 0], [-5, 18, -9, 2], [2, -9, 18, -5], [0, 0, 0, 6]]) / 6
_SLACKS_A_SAMPLE, _MOST_SAMPLES = 100, 20_000  # of a Python function: how far apart, and at all nodes together
_LIMIT = 1.3  # on the sum of the squares of what a step passes. A threshold or a whole sigmoid counts 1.


@dataclass(frozen=True, eq=False)
class _Landmark:
    """`value` is watched wherever the branch of the rate that it stands in is taken."""

    role: str  # "threshold": its sign; "sigmoid": its change; "denominator", "exponent", "function": its extremes
    value: Expr
    branch: Expr | None


class Landmarks:
    """Those of all the rates on one compartment or membrane."""

    def __init__(self, rates: Sequence[Expr], points: Points, species: Sequence[Variable]) -> None:
        order = list(_PASSED)
        self._all = sorted(_find(rates), key=lambda one: order.index(one.role))
        self._thresholds, self._sigmoids = (sum(one.role == role for one in self._all) for role in order[:2])
        self._species = symbols([one.value for one in self._all], Variable)
        self._unsigned = np.array([not one._has_sign for one in self._species], dtype=bool)
        self._blocks = [species.index(one) for one in self._species]
        used = [symbols(one.value) for one in self._all]
        self._uses = np.array([[symbol in own for symbol in (*self._species, T)] for own in used], dtype=np.float32)
        # The samples of most tell their bounds: always if they are linear, and else while no species is below zero.
        shapes = [_shape(one) for one in self._all]
        self._bent, self._wavy, self._opaque = (np.array(shapes) == shape for shape in ("monotone", "wavy", "opaque"))
        self._poles = np.array([one.role == "denominator" and _is_positive(one.value) for one in self._all])
        nowhere = ufl.ln(-1 - abs(T))  # NaN, which passes nothing
        self._shown = [
            one.value if one.branch is None else ufl.conditional(one.branch, one.value, nowhere) for one in self._all
        ]
        if self._all:
            self._place(points)

    def at(self, points: Points) -> "Landmarks":
        """The same at other points."""
        other = copy(self)
        other._place(points)
        return other

    def _place(self, points: Points) -> None:
        self._points, self._index = points, np.array([points.index(one) for one in self._species])
        self._nodal = np.zeros((4, *self._index.shape))  # by sample, species and node
        self._values = np.zeros((4, len(self._all), len(points.x)))
        places = np.arange(self._index.size, dtype=np.int32).reshape(self._index.shape)
        index = dict(zip(self._species, places, strict=True)).__getitem__
        samples = [replace(points, state=nodal.ravel(), index=index) for nodal in self._nodal]
        self._kernels = [Kernel(self._shown, sample, list(self._values[k])) for k, sample in enumerate(samples)]

    def __bool__(self) -> bool:
        return bool(self._all)

    def are_skipped(
        self, times: np.ndarray, weights: np.ndarray, vectors: np.ndarray, slack: np.ndarray, instant: float
    ) -> bool:
        """Whether a step passes too much at any of this rank's nodes. See `Hazards.skips_landmarks`."""
        if not len(self._points.x):
            return False
        nodal, values = self._nodal, self._values
        np.dot(weights, vectors.take(self._index.ravel(), axis=1), out=nodal.reshape(4, -1))
        for t, kernel in zip(times.tolist(), self._kernels, strict=True):
            kernel(t)
        first, last, sharp = values[0], values[-1], slice(self._thresholds)
        least, most = _hull(nodal)
        signed = self._uses[:, :-1] @ ((least.min(axis=1) < 0) & self._unsigned) > 0

        passed = np.zeros_like(first)
        smooth = slice(self._thresholds, self._thresholds + self._sigmoids)
        passed[smooth] = abs(last[smooth] - first[smooth])
        if self._thresholds:
            passed[sharp] = _crossings(first[sharp], last[sharp], *_hull(values[:, sharp]))
        for k in np.flatnonzero(self._wavy | (self._bent & signed)).tolist():
            if not np.isnan(values[:, k]).all():
                one, given = self._all[k], {**at(self._points.x), **self._points.inputs}
                box = {symbol: (known, known) for symbol, known in given.items()} | {T: (times[0], times[-1])}
                box |= dict(zip(self._species, zip(least, most, strict=True), strict=True))
                passed[k] = _PASSED[one.role](first[k], last[k], *bounds(one.value, box))
        if self._opaque.any():
            fineness = ((most - least) / (slack[self._blocks, None] * _SLACKS_A_SAMPLE)).max()
            for k, samples in self._along(times, nodal, min(fineness, _MOST_SAMPLES / len(first[0]))):
                passed[k] = _PASSED[self._all[k].role](first[k], last[k], samples.min(axis=0), samples.max(axis=0))
        if signed.any():
            passed[self._poles[:, None] & (first > 0) & (last <= 0)] = 2
        passed = np.fmax(passed, 0)
        if not passed[sharp].any() and (passed**2).sum(axis=0).max() <= _LIMIT:
            return False

        moves = [*(most - least > slack[self._blocks, None]), np.full(len(self._points.x), np.ptp(times) > instant)]
        counts = (self._uses @ np.array(moves, dtype=np.float32) > 0) | self._poles[:, None]
        passed = np.where(counts, passed, 0)
        # A step that enters a window must not end at its far edge, where the rate may have died away again.
        ahead = (counts & (first * last > 0) & (last * (2 * last - first) < 0))[sharp].sum(axis=0)
        return bool(((passed**2).sum(axis=0) + ahead * passed[sharp].any(axis=0) > _LIMIT).any())

    def _along(self, times: np.ndarray, nodal: np.ndarray, count: float) -> Iterator[tuple[int, np.ndarray]]:
        """Samples along the step of each landmark that holds a Python function, unless the four will do."""
        if count > 10:
            theta, rows = np.linspace(0, 1, int(count)), np.flatnonzero(self._opaque).tolist()
            weights = np.vander(theta, 4) @ np.linalg.inv(np.vander(np.linspace(0, 1, 4)))
            path = dict(zip(self._species, np.tensordot(weights, nodal, 1).swapaxes(0, 1), strict=True))
            values = {**path, **at(self._points.x), **self._points.inputs, T: (weights @ times)[:, None]}
            yield from zip(rows, evaluate_all([self._all[k].value for k in rows], values), strict=True)


def _hull(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points = (_BEZIER @ samples.reshape(4, -1)).reshape(samples.shape)
    return points.min(axis=0), points.max(axis=0)


def _crossings(first: np.ndarray, last: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.where(first * last < 0, 1, 2 * ((first * last > 0) & (low < 0) & (high > 0)))


def _dip(first: np.ndarray, last: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    nearest = np.maximum(0, np.maximum(low, -high))
    return np.where(first * last > 0, 2 * (1 - nearest / np.minimum(abs(first), abs(last))), 0)


def _excursion(first: np.ndarray, last: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    hidden = np.maximum(high - np.maximum(first, last), np.minimum(first, last) - low)
    return 2 * hidden / (high - low + 1e-2 * np.maximum(abs(low), abs(high)))


# How much of a landmark a step has passed, from its values at the step's ends and its bounds between them.
_PASSED = {
    "threshold": _crossings,
    "sigmoid": lambda first, last, low, high: abs(last - first),
    "denominator": _dip,
    "exponent": lambda first, last, low, high: 2 * (1 - np.exp(np.maximum(first, last) - high)),
    "function": _excursion,
}


def _find(rates: Sequence[Expr]) -> Iterator[_Landmark]:
    varies: dict[Expr, bool] = {}
    for rate in rates:
        fold(rate, lambda node, operands: isinstance(node, Variable) or any(operands), varies)
    seen: set[tuple[Expr, Expr | None]] = set()
    found: dict[tuple[str, Expr], list[Expr | None]] = {}
    pending: list[tuple[Expr, Expr | None]] = [(rate, None) for rate in rates]
    while pending:
        node, branch = pending.pop()
        if not varies[node] or (node, branch) in seen or (node, None) in seen:
            continue
        seen.add((node, branch))
        for role, value, narrower in _of_node(node, branch):
            if symbols(value, Variable) and is_pointwise(value) and (narrower is None or is_pointwise(narrower)):
                mirrored = role == "threshold" and (role, -value) in found
                found.setdefault((role, -value if mirrored else value), []).append(narrower)
        pending += _branches(node, branch) if kind(node) == "conditional" else []
        pending += [(operand, branch) for operand in operands_of(node)[: 1 if kind(node) == "conditional" else None]]
    for (role, value), branches in found.items():
        once = len(set(branches)) == 1
        yield _Landmark(role, value, branches[0] if once else None)


def _of_node(node: Expr, branch: Expr | None) -> Iterator[tuple[str, Expr, Expr | None]]:
    name, operands = kind(node), operands_of(node)
    if isinstance(node, Call):
        yield from [("function", node, branch)] * (not node.function._in_c)  # ours hide nothing
    elif name in ("lt", "le", "gt", "ge", "min_value", "max_value"):
        first, second = ufl.sorting.sorted_expr(operands)
        yield "threshold", first - second, branch
    elif name == "abs":
        yield "threshold", operands[0], branch
    elif name in ("tanh", "erf", "atan"):
        yield "sigmoid", ufl.tanh(operands[0]) / 2, branch
        if _shape(threshold := _Landmark("threshold", operands[0], branch)) == "wavy":
            yield threshold.role, threshold.value, branch
    elif name in ("sin", "cos"):
        yield "sigmoid", operands[0] / 2, branch
    elif name == "exp" or (name == "power" and not symbols(operands[0], Variable)):
        yield "exponent", operands[0] if name == "exp" else operands[1] * ufl.ln(operands[0]), branch
    elif name == "division" or (name == "power" and is_literal(operands[1]) and float(operands[1]) < 0):
        pending = [(operands[name == "division"], branch)]
        while pending:
            below, branch = pending.pop()
            if kind(below) == "conditional":
                pending += _branches(below, branch)
            elif kind(below) == "product":
                pending += [(factor, branch) for factor in below.ufl_operands]
            elif kind(below) == "power" and is_literal(below.ufl_operands[1]):
                pending.append((below.ufl_operands[0], branch))
            else:
                yield "denominator", below, branch
                if kind(below) == "sum":
                    a, b = below.ufl_operands
                    yield "sigmoid", 1 / (1 + abs(a / b)), branch


def _branches(conditional: Expr, branch: Expr | None) -> list[tuple[Expr, Condition]]:
    condition, *values = conditional.ufl_operands
    sides = [condition, ufl.Not(condition)]
    return [
        (value, side if branch is None else ufl.And(branch, side)) for value, side in zip(values, sides, strict=True)
    ]


def _shape(landmark: _Landmark) -> str:
    """Whether it is "linear" in the species, "monotone" in each while none is below zero, or else "wavy".

    Of a Python function nothing is known but its samples: it is "opaque".
    """
    if landmark.role == "sigmoid":
        return "linear"  # only its ends count
    if calls := symbols(landmark.value, Call):
        return "wavy" if all(call.function._is_fixed for call in calls) else "opaque"
    slopes = [derivative(landmark.value, one) for one in symbols(landmark.value, Variable)]
    if not symbols(slopes, Variable):
        return "linear"
    ranges = [bounds(slope, positive_box(slope)) for slope in slopes]
    return "monotone" if all(low >= 0 or high <= 0 for low, high in ranges) else "wavy"


def _is_positive(value: Expr) -> bool:
    return bool(bounds(value, positive_box(value))[0] > 0)
