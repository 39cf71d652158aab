"""A Markov gate rolled out in JAX, stably at any step, so that training can differentiate through it.

The matrices are tiny and many. So their two axes come first, and all the work is elementwise on the others.
"""

from typing import Any

import jax
import jax.numpy as jnp

from calcyte.learn.networks import pairs
from calcyte.learn.response import GAMMA


def rollout(rates: Any, t: Any, states: int) -> Any:
    """P by (sample, recording), from the equilibrium at the first sample. `rates` has one more axis."""
    rate = dict(zip(pairs(states), jnp.moveaxis(rates, -1, 0), strict=True))
    leaving = [sum(rate[here, there] for there in range(states) if there != here) for here in range(states)]
    q = jnp.array([[rate.get((here, there), -leaving[here]) for here in range(states)] for there in range(states)])

    # Half a step at the old rates and half at the new: of second order, and fast states end at the new equilibrium.
    half = jnp.diff(t, axis=0) / 2
    steps = _product(_exponential(half * q[:, :, 1:]), _exponential(half * q[:, :, :-1]))

    def advance(fractions: Any, step: Any) -> tuple[Any, Any]:
        fractions = (step * fractions).sum(axis=1)
        return fractions, fractions[1]

    start = _equilibrium(q[:, :, 0])
    return jnp.concatenate([start[1:2], jax.lax.scan(advance, start, jnp.moveaxis(steps, 2, 0))[1]])


def _equilibrium(q: Any) -> Any:
    """Q y = 0, with the first of these equations giving way to Σ y = 1."""
    return jnp.linalg.inv(jnp.moveaxis(q.at[0].set(1), -1, 0))[:, :, 0].T


def _exponential(a: Any) -> Any:
    """Two steps of the L-stable SDIRK method. Squaring also removes the overshoot of a single one."""
    stage = _inverse(jnp.eye(len(a))[:, :, None, None] - GAMMA / 2 * a)
    step = stage + (1 - GAMMA) / GAMMA * (_product(stage, stage) - stage)
    return _product(step, step)


def _product(a: Any, b: Any) -> Any:
    return sum(a[:, k, None] * b[k] for k in range(len(a)))


@jax.custom_jvp
def _inverse(a: Any) -> Any:
    """Gauss-Jordan in place. The diagonal dominates each column, so no pivoting is needed."""
    rows = [list(row) for row in a]
    for k in range(len(rows)):
        pivot, rows[k][k] = rows[k][k], 1.0
        rows[k] = [entry / pivot for entry in rows[k]]
        for i in range(len(rows)):
            if i != k:
                factor, rows[i][k] = rows[i][k], 0.0
                rows[i] = [entry - factor * above for entry, above in zip(rows[i], rows[k], strict=True)]
    return jnp.array(rows)


@_inverse.defjvp
def _inverse_slope(primals: Any, tangents: Any) -> tuple[Any, Any]:
    inverse = _inverse(primals[0])
    return inverse, -_product(_product(inverse, tangents[0]), inverse)
