"""What a step must respect, beyond an error estimate that sees the rates at a few states alone."""

from functools import cache

import numpy as np
from mpi4py import MPI

from calcyte.parallel import anywhere
from calcyte.stepping.control.scales import Scales
from calcyte.stepping.problem import Jacobian, Problem
from calcyte.stepping.step import Step, weights

_THIRDS = (0, 1 / 3, 2 / 3, 1)
_FINE = tuple(k / 16 for k in range(1, 17))
_weights = cache(lambda count, theta: weights(count, np.array(theta)))


class Safeguards:
    """Each check returns the part of a step that is worth trying in its place, or 1 if the step will do."""

    def __init__(self, problem: Problem, scales: Scales, noise: float) -> None:
        """`noise` is the part of a species' level that the linear solver may leave in any of its values."""
        self._problem, self._scales, self._noise = problem, scales, noise

    def stays_positive(self, step: Step, lows: np.ndarray) -> float:
        """No value may fall further below zero than its own rate would take it. `lows` are of the step's start."""
        problem, scales, size = self._problem, self._scales, self._problem.size
        old, new = step.vectors[0, :size], step.new[:size]
        noise = np.maximum(self._noise * scales.levels, scales.negligible)
        allowed = scales.spread(np.where(problem.has_sign, np.inf, noise))
        lowest = np.minimum(old, new) - abs(step.vectors[2:, :size]).sum(axis=0) / 4  # a bound, to begin with
        if len(rows := np.flatnonzero(lowest < -allowed)):
            # With a consistent mass matrix, or in a species with a sign, small values change sign all the time.
            strict = problem.lumped & (lows >= -2 * noise)
            rows = rows[old[rows] > scales.spread(np.where(strict, -np.inf, 1e-2 * scales.levels))[rows]]
            lowest[rows] = (_weights(len(step.vectors), _FINE) @ step.vectors[:, rows]).min(axis=0)
            rows = rows[(lowest[rows] < np.minimum(old[rows], 0) - allowed[rows]) & (problem.mass_diagonal[rows] > 0)]
        if not anywhere(problem.comm, len(rows)):
            return 1.0
        at_zero = step.new.copy()
        at_zero[rows] = start = np.minimum(old[rows], 0)
        rate = problem.residual(step.time(1), at_zero)[rows] / problem.mass_diagonal[rows]
        rows = rows[~(lowest[rows] >= start + 2 * step.length * np.minimum(rate, 0) - allowed[rows])]
        fall = -step.length * step.slope(0)[rows]
        parts = np.where(fall > old[rows], np.clip(0.9 * old[rows] / fall, 0.1, 0.9), 0.5)
        return float(problem.comm.allreduce(np.nan_to_num(parts, nan=0.1).min(initial=1), MPI.MIN))

    def sees_landmarks(self, step: Step, duration: float, rtol: float) -> float:
        """No threshold, peak or pole of a rate may lie unseen between the step's ends."""
        hazards, slack = self._problem.hazards, 1e-2 * rtol
        if not hazards.is_sharp:
            return 1.0
        samples = np.array([step.time(theta) for theta in _THIRDS]), _weights(len(step.vectors), _THIRDS), step.vectors
        return 0.4 if hazards.skips_landmarks(*samples, slack * self._scales.levels, slack**2 * duration) else 1.0

    def keeps_its_slopes(self, step: Step, jacobian: Jacobian, shift: float, holding: bool, rtol: float) -> float:
        """A step damps its own error estimate by the slopes at its start. Where those have gone, look again.

        `holding` says that the step held some ramps, which it may have left.
        """
        problem, size, end = self._problem, self._problem.size, step.time(1)
        if not problem.hazards.is_sharp:
            return 1.0
        if holding:
            held = problem.residual(end, step.new)[:size]
            hold_again = problem.hazards.release_ramps()
        before, after = jacobian.diagonals(shift, end, step.new)
        # On a slope that repels, a long step lands on the unstable point: behind a ramp, or below zero.
        suspect = holding or (step.vectors[0, :size] >= 0) & (step.new[:size] < 0)
        repelled = anywhere(problem.comm, suspect & (before < (inertia := shift * problem.mass_diagonal) / 2))
        after = np.where(inertia > 0, np.maximum(after, inertia), np.inf)
        gone, error = before > 2 * after, 0.0
        if holding or anywhere(problem.comm, gone):
            rates = problem.residual(end, step.new)[:size]
            defect = np.where(gone, rates - problem.mass(step.slope(1))[:size], rates - held if holding else 0)
            error = self._scales.relative(2 * defect / after, step.vectors[0], step.new).max()
        if holding:
            hold_again()
        if repelled:
            return 0.1
        return 1.0 if error <= rtol else float(np.clip(0.7 * rtol / error, 0.1, 0.5))
