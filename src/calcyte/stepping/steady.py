"""Finding the state that a model comes to.

The default stepper follows the model, with its clock stopped, until nothing moves. Its last steps are so long
that they are Newton's method. Each keeps the conserved totals, so the state has the totals of the start.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from calcyte.errors import SolverError
from calcyte.stepping.control.safeguards import Safeguards
from calcyte.stepping.control.scales import Scales
from calcyte.stepping.control.timeline import StoppedTimeline
from calcyte.stepping.integrator import Integrator
from calcyte.stepping.linear.solver import LinearSolver
from calcyte.stepping.methods.rosenbrock import Rosenbrock
from calcyte.stepping.methods.rosenbrock_run import RosenbrockRun
from calcyte.stepping.problem import Problem
from calcyte.stepping.statistics import Statistics
from calcyte.stepping.step import Step

_LONG = 1e3  # s. Round-off in the totals grows with the step, so it goes beyond this only for a slow process.
_STILL = 1e-11  # a state that changes by less than this part in each second of a long step is steady
_HORIZON = 1e17  # s
_MOST_STEPS = 20_000

_AIM, _LIMIT = 0.25, 0.7  # the change in one of Newton's steps, as a part of the value
_LONGEST = 1e12
_MOST_NEWTON_STEPS = 1000


class Rest(NamedTuple):
    u: np.ndarray
    doubt: str | None  # why the model does not come to this state by itself


def settle(problem: Problem, t: float, u: np.ndarray, statistics: Statistics) -> Rest:
    """The steady state that `u` leads to, with the clock stopped at `t`. If it leads to none, then another."""
    reached, doubt = _follow(problem, t, u, statistics)
    if doubt is None:
        return Rest(reached, None)
    if reached is not u:
        with suppress(SolverError):
            return Rest(_newton(problem, t, u, statistics), doubt)
    return Rest(_newton(problem, t, reached, statistics), doubt)


def _follow(problem: Problem, t: float, u: np.ndarray, statistics: Statistics) -> Rest:
    """Where it does not settle, the state is one on its cycle, or else `u` itself."""
    run = RosenbrockRun(Rosenbrock(), problem, StoppedTimeline(t, _HORIZON), 0.0, u, statistics)
    scales, stalled = run.scales, 0
    bound = 1e40 * (scales.peaks.max() or np.inf)
    for _ in range(_MOST_STEPS):
        before, highs, rejections = run.u, run.highs, statistics.rejections
        try:
            run.advance()
        except SolverError as error:
            return Rest(u, f"following it in time fails. {error}")
        run.u[problem.size :] = 0
        h = run.span[1] - run.span[0]
        if h >= _LONG:
            still = scales.relative(run.u - before, before, run.u) < np.minimum(h * _round_off(run, t), 1e-5)
            dying = (h >= _LONG**2) & (run.highs < highs) & (np.maximum(run.highs, -run.lows) < 1e-9 * scales.peaks)
            if (still | dying).all():
                return Rest(run.u, None)
        if (k := run.history.oscillating()) is not None:
            return Rest(run.u, f"{problem.names[k]!r} still oscillates after {run.t:.3g} s.")
        # The matrix of so long a step can be singular to round-off.
        stalled += run.t > max(_LONG**3, 100 * h) and statistics.rejections > rejections
        if run.t == _HORIZON or scales.peaks.max() > bound or stalled > 30:
            break
    drift = scales.largest(run.u - before) / scales.sizes * run.t / h
    if run.t > _LONG**3 and drift.max() < 1e-4:
        return Rest(run.u, None)
    return Rest(u, f"{problem.names[drift.argmax()]!r} still changes after {run.t:.3g} s.")


def _round_off(run: Integrator, t: float) -> np.ndarray:
    """The part by which each block can change in each second by round-off in its family's rates alone."""
    problem, scales = run.problem, run.scales
    nodal = problem.gross(t, run.u), problem.mass_diagonal * scales.measure(run.u)
    gross, held = problem.comm.allreduce(np.array([scales.per_block(np.add, values) for values in nodal]))
    return np.clip(1e-15 * scales.of_family(gross) / (scales.of_family(held) + 1e-200), 1e-16, _STILL)


def _newton(problem: Problem, t: float, u: np.ndarray, statistics: Statistics) -> np.ndarray:
    """Implicit steps that grow without bound. They damp every mode, so they also find a state that is unstable."""
    u, segment = u.copy(), StoppedTimeline(t, _HORIZON).segment(0)
    problem.constrain(t, u)
    scales = Scales(problem, u)
    solver = LinearSolver(problem, problem.jacobian(), scales, statistics, 1e-6)
    safeguards = Safeguards(problem, scales, 1e-6)
    h, changes = 1e-6, np.zeros(len(problem.names))
    with statistics.timing("stepping"), np.errstate(all="ignore"):
        for _ in range(_MOST_NEWTON_STEPS):
            if h < 1e-30:
                break
            lows, highs = scales.extremes(u)
            problem.recentre(np.clip(0.0, lows, highs))
            problem.fit_limiter(t, u, scales.signed(lows, highs))
            solver.update(1 / h, t, u)
            step = solver.solve(problem.residual(t, u))
            step[problem.size :] = 0
            scales.seed_levels(scales.largest(u + step))
            before, changes = changes.max(), scales.relative(step, u, u + step, floor=0.1)
            too_far = changes.max() > _LIMIT and scales.peaks[changes > _LIMIT].any()  # zero can only change wholly
            if too_far or safeguards.stays_positive(Step(segment, 0, h, np.array([u, step]), u + step), lows) < 1:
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
        why = (
            "keeps changing. It may oscillate or creep on for ever: run it for a while, and pass that result as `start`"
        )
    raise SolverError(f"No steady state was found: {problem.names[k]!r} {why}.")
