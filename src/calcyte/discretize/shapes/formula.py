"""A function of position, with the places where it may jump, bend sharply or hide a peak.

Samples can miss a spot that is far smaller than a cell. Interval bounds cannot, so they decide what is in doubt.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from ufl.classes import Expr

from calcyte.model.functions import Table
from calcyte.model.symbolic.expressions import evaluate_all, fold, is_literal, kind, nodes, rebuild, symbols
from calcyte.model.symbolic.intervals import Interval, all_bounds
from calcyte.model.symbolic.symbols import Call, Symbol, X

_ORDERINGS = {"lt": ufl.lt, "le": ufl.le, "gt": ufl.gt, "ge": ufl.ge}
_UNSEEN = 4  # bounds that are so many times wider than the samples' range may hide a peak
_FAINT, _PLAIN = 1e-9, 0.05  # parts of a peak's height: one that never counts, and one that always does


@dataclass(frozen=True)
class Look:
    """What is known of a formula in some pieces, over which the last axes run."""

    values: np.ndarray  # at the points
    width: np.ndarray  # of its bounds
    levels: list[np.ndarray]  # of each switch, at the points
    crossed: np.ndarray  # whether each switch may change sides
    hidden: np.ndarray  # whether there may be a peak between the points


class Formula:
    """A switch is a comparison or a kink. Its level is the function that changes sign there."""

    def __init__(self, expression: Expr, corners: np.ndarray) -> None:
        self._plain = expression
        self._levels: list[Expr] = []
        self._sides: list[Symbol] = []
        self._sided = fold(fold(expression, _without_kinks_in_conditions), self._with_sides)
        self.axes = [axis for axis, symbol in enumerate(X) if symbol in symbols(expression)]
        calls = [call for call in symbols(self._sided, Call) if _varies(call)]
        self.is_measured = bool(calls)
        self.opaque = [call for call in calls if not isinstance(call.function, Table)]  # they have no bounds
        found = (_peak(node) for node in nodes(self._sided))
        self._peaks = list(dict.fromkeys(peak for peak in found if peak is not None))
        box: dict[Any, Interval] = dict.fromkeys(self.opaque, (-np.inf, np.inf)) | dict.fromkeys(self._sides, (0, 0))
        box |= {symbol: tuple(corners[:, axis]) for axis, symbol in enumerate(X)}
        self._heights = [high - low for low, high in all_bounds(self._peaks, box)]

    @property
    def switches(self) -> int:
        return len(self._levels)

    @property
    def can_be_narrow(self) -> bool:
        """Sums and products of low powers and of waves cannot."""
        return bool(self._levels or self._peaks or self.opaque)

    def plain(self, x: np.ndarray) -> np.ndarray:
        """Its values at points (point, xyz, piece), whichever side a piece has been given."""
        return np.broadcast_to(evaluate_all([self._plain], _at(x))[0], x[:, 0].shape)

    def constant(self, hull: np.ndarray) -> np.ndarray:
        """Its value in each piece throughout which that is surely the same, and NaN in the others."""
        box = _box(hull) | dict.fromkeys(self.opaque, (-np.inf, np.inf)) | dict.fromkeys(self._sides, (0, 0))
        low, high = all_bounds([self._sided], box)[0]
        return np.broadcast_to(np.where(low == high, low, np.nan), hull.shape[-1])

    def look(self, x: np.ndarray, hull: np.ndarray, sides: np.ndarray) -> Look:
        given = {symbol: np.where(side == 2, 0.0, side) for symbol, side in zip(self._sides, sides, strict=True)}
        parts = [self._sided, *self._levels, *self._peaks, *self.opaque]
        found = [np.broadcast_to(one, x[:, 0].shape) for one in evaluate_all(parts, _at(x) | given)]
        samples = dict(zip(parts, found, strict=True))
        box = _box(hull) | {symbol: (side, side) for symbol, side in given.items()}
        for call in self.opaque:
            low, high = samples[call].min(axis=0), samples[call].max(axis=0)
            box[call] = low - (high - low) / 2, high + (high - low) / 2
        ranges = dict(zip(parts, all_bounds(parts, box), strict=True))

        width = np.broadcast_to(ranges[self._sided][1] - ranges[self._sided][0], x.shape[-1])
        crossed = sides == 0
        for row, level in zip(crossed, self._levels, strict=True):
            row &= (ranges[level][0] <= 0) & (ranges[level][1] >= 0) & (width != 0)
        hidden = np.zeros(x.shape[-1], dtype=bool)
        for peak, height in zip(self._peaks, self._heights, strict=True):
            hidden |= _may_hide(peak, samples[peak], *ranges[peak], height) & (width != 0)
        return Look(found[0], width, found[1 : 1 + self.switches], crossed, hidden)

    def _with_sides(self, node: Expr, operands: list[Expr]) -> Expr:
        """Note each switch, and let a comparison follow the side that a piece has been given."""
        name = kind(node)
        if name in (*_ORDERINGS, "abs", "min_value", "max_value") and _varies(node):
            self._levels.append(level := operands[0] if name == "abs" else operands[0] - operands[1])
            self._sides.append(side := Symbol("side", None))
            if name in _ORDERINGS:
                return _ORDERINGS[name](ufl.conditional(ufl.eq(side, 0), level, side), 0)
        return rebuild(node, operands)


def _without_kinks_in_conditions(node: Expr, operands: list[Expr]) -> Expr:
    """`abs(a) < b` and its like as two comparisons, each of which has a smooth level."""
    if kind(node) not in _ORDERINGS:
        return rebuild(node, operands)
    for k, side in enumerate(operands):
        if kind(side) in ("abs", "min_value", "max_value"):
            options = (side.ufl_operands[0], -side.ufl_operands[0]) if kind(side) == "abs" else side.ufl_operands
            both = [_without_kinks_in_conditions(node, [*operands[:k], one, *operands[k + 1 :]]) for one in options]
            is_lesser = (kind(node) in ("lt", "le")) == (k == 0)
            return ufl.And(*both) if is_lesser == (kind(side) != "min_value") else ufl.Or(*both)
    return rebuild(node, operands)


def _peak(node: Expr) -> Expr | None:
    """The part of a node that can be level nearly everywhere, and yet rise in one small place."""
    name, operands = kind(node), node.ufl_operands
    if name == "division":
        return 1 / operands[1] if _varies(operands[1]) else None
    steep = name == "power" and not (is_literal(operands[1]) and 0 < float(operands[1]) <= 4)
    is_table = isinstance(node, Call) and isinstance(node.function, Table)
    return node if (steep or is_table or name in ("exp", "tanh", "erf", "atan")) and _varies(node) else None


def _may_hide(peak: Expr, samples: np.ndarray, low: np.ndarray, high: np.ndarray, height: float) -> np.ndarray:
    width = high - low
    manifold = (low * high >= 0) & (width > np.maximum(-low, high) / 2)
    counts = (manifold & (width > _FAINT * (height if np.isfinite(height) else 1))) | (width > _PLAIN * height)
    # The bounds of a wide exponent overflow. Other infinite ones come from a pole, which samples do see.
    counts = np.where(np.isfinite(width), counts, kind(peak) == "exp" and not _has_pole(peak))
    return counts & (width > _UNSEEN * np.ptp(samples, axis=0))


def _has_pole(expression: Expr) -> bool:
    return any(kind(node) == "division" and _varies(node.ufl_operands[1]) for node in nodes(expression))


def _varies(expression: Expr) -> bool:
    return any(symbol in X for symbol in symbols(expression))


def _at(x: np.ndarray) -> dict[Any, Any]:
    return {symbol: x[:, axis] for axis, symbol in enumerate(X)}


def _box(hull: np.ndarray) -> dict[Any, Interval]:
    return dict(zip(X, zip(hull.min(axis=0), hull.max(axis=0), strict=True), strict=True))
