"""Rates with a finite value and slope everywhere, which differ from the user's only within the tolerance.

- A power below 1, such as `sqrt(u)`, becomes a straight line very near zero.
- A condition that its own process acts back on, such as a set point, becomes a very narrow ramp. A solution
  can then slide along it. With a jump it would cross back and forth in ever shorter steps.
- A rate that is 0/0 or 0·∞ where a species is zero takes its limit there.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import ufl
from ufl.classes import Expr, Zero

from calcyte.discretize.elements.layout import Halo, Layout
from calcyte.discretize.elements.spaces import Space
from calcyte.model.analysis.feedback import Feedback
from calcyte.model.analysis.reciprocals import generic_point, has_pole_at_zero, vanishes_at_zero, without_reciprocals
from calcyte.model.means import opened
from calcyte.model.parts import Domain, Process, Species, Variable
from calcyte.model.symbolic.expressions import (
    derivative,
    evaluate,
    fold,
    is_constant,
    is_literal,
    is_pointwise,
    kind,
    nodes,
    rebuild,
    substitute,
    symbols,
)
from calcyte.model.symbolic.intervals import bounds, positive_box
from calcyte.model.symbolic.symbols import Call, Parameter, Symbol

_ROOT = 1e-3  # the width of a root's straight part, in tolerances of its species' level
_RAMP = 0.25  # that of a ramp, in tolerances of its threshold; or of its species' peak, if the threshold is zero
_OVERSHOOT = 1e-2  # the part of its level by which the base of a power may pass zero before the power has no value
_FOOT = 1e-5  # the part of its peak by which a root goes on below zero
_DEEPEST = 1e-12  # the part of its peak below which a level narrows nothing any further
_NUDGES = (1e-8, 1e-11)  # the parts of its level at which a species stands in for zero


class Hold(Symbol):
    """It is 1 at the nodes where a ramp is to go on beyond its ends, and else 0."""

    domain: Domain
    place: Expr  # from 0 at the foot of the ramp to 1 at its top
    values: np.ndarray


class Smoothing:
    """The widths follow the species' sizes through `resize`. They are parameters, so that compiles nothing."""

    def __init__(self, spaces: Mapping[Domain, Space], layout: Layout, feedback: Feedback) -> None:
        self._spaces, self.feedback = spaces, feedback
        self._levels, self._peaks, self._ramps = (
            {one: Parameter(name, 1.0) for one in layout.species} for name in ("level", "peak", "ramp")
        )
        self._root = Parameter("root", 1.0)
        self.parameters = [*self._levels.values(), *self._peaks.values(), *self._ramps.values(), self._root]
        self._sizes = np.ones(3 * len(layout.species) + 1)
        self.roots: dict[Expr, Expr] = {}  # those that were made, and their bases
        self.holds: list[Hold] = []
        self.is_used = False

    def __call__(self, expression: Expr, process: Process | None = None) -> Expr:
        """The smooth form of a process's rate, or of a coefficient."""
        return fold(without_reciprocals(expression), partial(self._smooth, process))

    def resize(self, levels: np.ndarray, peaks: np.ndarray, roots: float, jumps: np.ndarray) -> bool:
        """See `Problem.resize`. Returns whether a width has changed, which is only ever by a power of two."""
        sizes = np.concatenate([np.maximum(levels, _DEEPEST * peaks), peaks, _RAMP * jumps, [_ROOT * roots]])
        sizes = np.ldexp(np.sign(sizes) / 2, np.frexp(np.minimum(sizes, 1e300))[1])
        changed, self._sizes = self.is_used and (sizes != self._sizes).any(), sizes
        if changed:
            for parameter, size in zip(self.parameters, sizes.tolist(), strict=True):
                parameter.value = size
        return bool(changed)

    def with_limits(self, fill: Callable[[], None], values: np.ndarray, state: Halo, slopes: bool = False) -> None:
        """Call `fill`, and replace the values that are not defined at zero by their limits from above.

        A slope that has no limit is replaced by one nearby, or by zero. That can cost steps, but no accuracy.
        """
        fill()
        if math.isfinite(values.sum()):
            return
        found, exact, near = values.copy(), state.values.copy(), []
        levels = state.layout.spread(self._sizes[: len(self._levels)])
        reach = state.layout.spread(np.array([np.inf if one.is_amount else _OVERSHOOT for one in self._levels]))
        has_sign = state.layout.spread(np.array([one._has_sign for one in self._levels]))  # it may be 0/0 anywhere
        for nudge in _NUDGES:
            lifted = np.where((exact < nudge * levels) & (exact > -reach * levels), nudge * levels, exact)
            state.values[:] = np.where(has_sign, exact + nudge * levels, lifted)
            fill()
            near.append(values.copy())
        state.values[:] = exact
        if slopes:
            values[:] = np.where(np.isfinite(found), found, np.where(np.isfinite(near[0]), near[0], 0))
            return
        with np.errstate(invalid="ignore"):
            settled = np.where(abs(near[1] - near[0]) <= 1e-2 * abs(near[0]), near[0], np.nan)
            values[:] = np.where(np.isnan(found), np.where(abs(near[1]) < abs(near[0]) / 2, 0, settled), found)

    def _smooth(self, process: Process | None, node: Expr, operands: list[Expr]) -> Expr:
        name = kind(node)
        if name in ("sqrt", "power"):
            base, exponent = node.ufl_operands[0], operands[1] if name == "power" else ufl.as_ufl(0.5)
            whole = is_literal(exponent) and float(exponent).is_integer()
            varies = not whole and symbols(base, Species) and is_pointwise(base) and not symbols(exponent, Species)
            if varies and not has_pole_at_zero(base):
                return self._power(base, operands[0], exponent, process)
        if name == "division" and self.roots:  # a root's dip below zero must not make a pole of K + √u
            operands[1] = substitute(operands[1], {root: abs(root) for root in self.roots})
        if name == "conditional" and symbols(opened(node.ufl_operands[0]), Species):
            if self._guards_a_root(*operands) and _is_continuous(node):
                return operands[1]
            if process and self.feedback.acts_back(process, node.ufl_operands[0]) and not _is_continuous(node):
                weight, (_, then, otherwise) = self._weight(node.ufl_operands[0], process), operands
                blend = ufl.conditional(ufl.eq(weight, 0), otherwise, otherwise + weight * (then - otherwise))
                return ufl.conditional(ufl.eq(weight, 1), then, blend)
        return rebuild(node, operands)

    def _power(self, written: Expr, base: Expr, exponent: Expr, process: Process | None) -> Expr:
        self.is_used, species = True, symbols(written, Species)
        size = sum(_sensitivity(written, self._levels, one) for one in species) + 1e-140
        width = self._root * size
        x = base / width
        rounded = width**exponent * x * (1 + x**2) ** ((exponent - 1) / 2)
        # A root that drains its species goes on a little below zero. A kink at the very place of rest would chatter.
        drains = process and any(_may_drain(process, one) for one in species)
        foot = -_FOOT * sum(_sensitivity(written, self._peaks, one) for one in species) if drains else 0
        root = ufl.conditional(x > 1e4, base**exponent, ufl.conditional(base >= foot, rounded, 0))
        guarded = ufl.conditional(base > 0, base**exponent, 0)
        if is_literal(exponent):
            smooth = root if float(exponent) < 1 else guarded
        else:
            is_whole = ufl.eq(ufl.sin(np.pi * exponent) ** 2 + 1, 1)
            fractional = ufl.conditional(exponent < 1, root, guarded)
            smooth = ufl.conditional(ufl.Or(exponent <= 0, is_whole), base**exponent, fractional)
        # A concentration that the mesh has let dip below zero counts as none. Any other base must stay near zero.
        if not (all(one.is_amount for one in species) and bounds(written, positive_box(written))[0] >= 0):
            smooth = ufl.conditional(base < -_OVERSHOOT * size, base**exponent, smooth)
        if not is_literal(exponent) or float(exponent) < 1:
            self.roots[smooth] = base
        return smooth

    def _guards_a_root(self, condition: Expr, then: Expr, otherwise: Expr) -> bool:
        """As in `cc.hill`. Such a guard would put the kink back."""
        guards = {ufl.conditional(self.roots[part] > 0, 1, 0) for part in nodes(then) if part in self.roots}
        return isinstance(otherwise, Zero) and ufl.conditional(condition, 1, 0) in guards

    def _weight(self, condition: Expr, process: Process) -> Expr:
        """How far a condition holds, from 0 to 1. Exactly at a threshold it keeps its own value."""
        name, operands = kind(condition), condition.ufl_operands
        if name == "not_condition":
            return 1 - self._weight(operands[0], process)
        if name in ("and_condition", "or_condition"):
            a, b = (self._weight(operand, process) for operand in operands)
            return a * b if name == "and_condition" else 1 - (1 - a) * (1 - b)
        acts_back = name not in ("eq", "ne") and is_pointwise(condition) and self.feedback.acts_back(process, condition)
        if not acts_back or _repels(process, condition):
            return ufl.conditional(condition, 1, 0)
        excess = operands[0] - operands[1] if name in ("gt", "le") else operands[1] - operands[0]
        return self._ramp(excess, process, True) if name in ("gt", "lt") else 1 - self._ramp(excess, process, False)

    def _ramp(self, excess: Expr, process: Process, switches_on: bool) -> Expr:
        """It rises from 0 to 1 as `excess` leaves zero."""
        self.is_used, species = True, symbols(excess, Variable)
        at_zero = len(species) == 1 and vanishes_at_zero(excess)
        sizes = {one: self._peaks[one] if at_zero else abs(one) for one in species}
        ramps = {one: self._ramps[within] for one in species for within in symbols(opened(one), Species)[:1]}
        width = sum(ramp * _sensitivity(excess, sizes, one) for one, ramp in ramps.items())
        excess = self(excess)
        # Where uptake stops at zero, its ramp too goes a little beyond the place of rest.
        drains = at_zero and switches_on and species[0].is_amount and process.changes.get(species[0], 0) < 0
        foot = -0.01 * width if drains else 0
        self.holds.append(hold := Hold("hold", None, varying=True))
        hold.domain, hold.values = process.domain, np.zeros(len(self._spaces[process.domain]))
        hold.place = (excess - foot) / (width - foot)
        rising = excess / width * (2 - excess / width if at_zero else 1)
        held = ufl.And(hold > 0, ufl.And(excess > -2 * width, excess < (1 if at_zero else 3) * width))
        free = ufl.conditional(excess > foot, ufl.conditional(excess < width, rising, 1), 0)
        return ufl.conditional(held, rising, free)


def _sensitivity(expression: Expr, sizes: Mapping[Any, Expr], species: Variable) -> Expr:
    """By how much an expression changes if, with all its species at these sizes, one of them doubles."""
    if symbols(expression, Call):  # their slopes have no slopes
        return sizes[species]
    return abs(substitute(derivative(expression, species), sizes)) * sizes[species]


def _may_drain(process: Process, species: Species) -> bool:
    """Whether a trace of a species may make a process take it away."""
    if species not in process.changes or not is_pointwise(process.rate):
        return False
    slope = process.changes[species] * derivative(without_reciprocals(process.rate), species)
    return not bounds(slope, positive_box(slope) | {species: (np.float64(1e-30),) * 2})[0] >= 0


def _repels(process: Process, comparison: Expr) -> bool:
    """Whether a process, once past its threshold, drives its species further on. Nothing can slide along that."""
    left, right = comparison.ufl_operands
    excess = left - right if kind(comparison) in ("gt", "ge") else right - left
    if not is_pointwise(process.rate) or symbols(excess, Call):
        return False
    push = sum((count * derivative(excess, one) for one, count in process.changes.items()), Zero())
    on, off = (substitute(without_reciprocals(process.rate), {comparison: ufl.lt(0, k)}) for k in (1, -1))
    drive = push * (on - off)
    return not isinstance(drive, Zero) and bool(bounds(drive, positive_box(drive))[0] >= 0)


def _is_continuous(conditional: Expr) -> bool:
    """Whether both branches meet at a constant threshold, as they do where a law guards against negative values."""
    condition, then, otherwise = conditional.ufl_operands
    if kind(condition) not in ("lt", "le", "gt", "ge") or not is_pointwise(conditional):
        return False
    varying, threshold = sorted(condition.ufl_operands, key=is_constant)
    elsewhere = {node for branch in (then, otherwise) for node in nodes(branch, {varying})}
    if not is_constant(threshold) or elsewhere & set(symbols(varying, Species)):
        return False
    values = generic_point(conditional)
    values[varying] = evaluate(threshold, values)
    return bool(evaluate(then, values) == evaluate(otherwise, values))
