"""Finding a steady state by implicit steps that grow without bound.

The early steps follow the dynamics and the late ones are Newton's method. Each keeps the conserved
totals, so the state that is found is the one with the totals of the start.
"""

import numpy as np

from calcyte.errors import SolverError
from calcyte.stepping.linear import LinearSolver
from calcyte.stepping.problem import Problem
from calcyte.stepping.scales import Scales
from calcyte.stepping.statistics import Statistics

_AIM, _LIMIT = 0.25, 0.7  # the change in one step, as a part of the value
_LONG = 1e3  # s. Round-off in the totals grows with the step, so it goes beyond this only for a slow process.
_STILL = 1e-11  # a state that changes by less than this part in each second of a long step is steady
_LONGEST = 1e12
_MOST_STEPS = 1000


def settle(problem: Problem, t: float, u: np.ndarray, statistics: Statistics) -> np.ndarray:
    """The steady state that `u` leads to, with the clock stopped at `t`."""
    u = u.copy()
    problem.constrain(t, u)
    scales = Scales(problem, u)
    solver = LinearSolver(problem, problem.jacobian(), scales, statistics, 1e-6)
    h, changes = 1e-6, np.zeros(len(problem.names))
    with statistics.timing("stepping"), np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            problem.recentre(scales.largest(u))
            solver.update(1 / h, t, u)
            step = solver.solve(problem.residual(t, u))
            step[problem.size :] = 0
            scales.hint(scales.largest(u + step))
            before, changes = changes.max(), scales.relative(step, u, u + step, floor=0.1)
            if changes.max() > _LIMIT and scales.peaks[changes > _LIMIT].any():  # zero can only change wholly
                statistics.rejections += 1
                h /= 4
                continue
            u += step
            statistics.steps += 1
            scales.accept(scales.largest(u))
            if h >= _LONG and changes.max() < min(_STILL * h, 1e-5):
                return u
            growth = min(_AIM / max(changes.max(), 1e-300), 10)
            h = min(h * max(growth, 0.8), _LONGEST if h >= _LONG and changes.max() > before / 3 else max(h, _LONG))
            if h == _LONGEST:
                break
    k = int(changes.argmax())
    if not np.isfinite(changes[k]):
        why = "has a rate that is not finite. Look in it for a division by zero"
    elif scales.largest(u)[k] == scales.peaks[k]:
        why = f"keeps growing, and has reached {scales.peaks[k]:.3g}. Look for a source with no sink to match"
    else:
        why = "keeps changing. The model may oscillate: run it for a while, and pass that result as `start`"
    raise SolverError(f"No steady state was found: {problem.names[k]!r} {why}.")
