"""Keeping steps short enough for a disturbance that is still too small for error control to see.

An L-stable step damps every mode that is fast on its scale, also one that should grow. So steps are held to the
time scale of each mode that grows, and of each oscillation that dies away so slowly that it may yet grow again.
"""

import math
from typing import Any

import numpy as np

from calcyte.stepping.problem import Jacobian, Problem
from calcyte.stepping.step import Step

_RINGING = 0.2  # an oscillation whose decay rate is below this part of its frequency is followed
_LIFETIME = 30.0  # after growing by so many powers of e, even round-off would have shown
_NEUTRAL = 1e-4  # a mode does not count as growing below this part of the least speed that matters
_RUNGS = 1.4  # the ratio of one squared wave number that is tried to the next
_INTERVAL = 8  # the most steps between two looks
_SETTLED = 32  # and while the steps follow a growing mode that stays much the same, as that of a travelling front


class Growth:
    """`reach` is how far the method can follow a mode in one step: the greatest h·|λ|."""

    def __init__(self, problem: Problem, jacobian: Jacobian, reach: float, span: float, ringing: bool) -> None:
        self._problem, self._jacobian, self._reach, self._span = problem, jacobian, reach, span
        self._ringing = _RINGING * ringing
        self.restart()

    def restart(self) -> None:
        self._speed = self._rate = 0.0  # |λ| and Re λ of the fastest mode that is followed
        self._first_speed = 0.0  # its |λ| when it was found
        self._age = 0.0  # by how many powers of e it would have changed while it alone held the steps back
        self._followed = 0  # the steps since it was found
        self._looked = [0.0, 0.0, 0]  # the last look's time and step, and the steps since

    def snapshot(self) -> list[Any]:
        return [self._speed, self._rate, self._first_speed, self._age, list(self._looked), self._followed]

    def restore(self, saved: list[Any]) -> None:
        self._speed, self._rate, self._first_speed, self._age, self._looked = saved[:5]
        self._followed = saved[5] if len(saved) > 5 else 0

    @property
    def longest(self) -> float:
        """The longest step. A mode that never shows has no seed, or is only local, and slowly loses its hold."""
        if not self._speed or (self._rate <= 0 and self._age > _LIFETIME):
            return math.inf
        return self._reach / self._speed * max(1, self._age / _LIFETIME)

    def follows(self, step: Step, absent: np.ndarray, ignored: np.ndarray | None) -> float:
        """The part of a step that suits the modes at its end, or 1.

        Blocks that are `absent` have no seed, and the unknowns that are `ignored` are left to other steps.
        """
        h, end, (then, last_h, count) = step.length, step.start + step.length, self._looked
        is_recent = count < _INTERVAL and end - then < self._span / 200
        is_settled = self._rate > 0 and h < self.longest / 2 and count < min(self._followed, _SETTLED)
        if h < 2 * last_h and (is_recent or is_settled):
            return 1.0
        blocks, matrices, longest_wave = self._jacobian.local_modes(step.time(1), step.new, ignored)
        present = np.flatnonzero(~absent[blocks])
        own = _fastest(matrices[..., present[:, None], present], longest_wave, self._reach / h / 4, self._ringing)
        speed, rate = max(self._problem.comm.allgather(own))
        if not self._first_speed / 2 < speed < 2 * self._first_speed or (rate > 0) != (self._rate > 0):
            self._first_speed, self._age, self._followed = speed, 0.0, 0
        self._speed, self._rate, self._looked = speed, rate, [end, h, 0]
        if h <= 1.5 * (longest := self.longest):
            return 1.0
        self._speed, self._looked = 0.0, [0.0, 0.0, 0]  # a shorter step may end before the mode appears
        return max(longest / h, 0.03)

    def accept(self, h: float) -> None:
        self._looked[2] += 1
        self._followed += 1
        if h > self.longest / 2:
            self._age += h * max(abs(self._rate), 0.01 * self._speed)


def _fastest(matrices: np.ndarray, longest_wave: float, slow: float, ringing: float) -> tuple[float, float]:
    """|λ| and Re λ of the fastest mode that grows or rings. Modes with |λ| below `slow` may be overlooked."""
    matrices = matrices[:, np.isfinite(matrices).all(axis=(0, 2, 3))]
    if not matrices.size:
        return 0.0, 0.0
    uniform, layer, transport = matrices
    waves, nodes = _worth_trying(layer, transport, longest_wave, slow)
    roots, waves = np.sqrt(waves.clip(max=1))[:, None, None], waves[:, None, None]
    tried = uniform[nodes] + roots * layer[nodes] - waves * transport[nodes]
    is_uniform = waves.ravel() == 0

    # Eigenvalues are dear. They are not needed where the diagonal outweighs the rest, as M-matrices tell.
    identity = np.eye(uniform.shape[-1])
    comparison = np.where(identity, slow - tried, -abs(tried))
    try:
        in_doubt = ~(np.linalg.solve(comparison, np.ones(len(identity))) > 0).all(axis=-1)
    except np.linalg.LinAlgError:
        in_doubt = np.ones(len(tried), dtype=bool)
    uneven = in_doubt & ~is_uniform
    in_doubt[uneven] = ~_decay(tried[uneven], _NEUTRAL * slow)
    if not in_doubt.any():
        return 0.0, 0.0
    values = np.linalg.eigvals(tried[in_doubt])
    noise = 1e-13 * abs(values).max(axis=1, keepdims=True)
    rings = is_uniform[in_doubt, None] & (values.real > -ringing * abs(values.imag))
    values = values[(values.real > noise) | (rings & (abs(values) > noise))]
    if not len(values):
        return 0.0, 0.0
    fastest = values[abs(values).argmax()]
    return float(abs(fastest)), float(values.real[abs(values) > abs(fastest) / 2].max())


def _worth_trying(
    layer: np.ndarray, transport: np.ndarray, longest_wave: float, slow: float
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a squared wave number and a node. A narrow band of waves can grow only where two species move."""
    if not transport.any():
        waves = np.array([0.0, 1.0][: 1 + layer.any()])
        return waves.repeat(len(layer)), np.tile(np.arange(len(layer)), len(waves))
    waves = np.append(0, 2 * _RUNGS ** -np.arange(math.log(2 / longest_wave, _RUNGS)))
    movers = (waves[:, None, None] * abs(transport).max(axis=2) > slow / 4).sum(axis=2)
    # Where transport is too slow to count, only the layer tells one rung from the next, by the root of their ratio.
    rungs, has_layer = np.arange(len(waves))[:, None], layer.any(axis=(1, 2))
    chosen = (rungs == 0) | (movers > 1) | ((movers > 0) & (rungs % 6 == 1)) | (has_layer & (rungs % 3 == 0))
    rungs, nodes = np.nonzero(chosen)
    return waves[rungs], nodes


def _decay(matrices: np.ndarray, margin: float) -> np.ndarray:
    """Whether every eigenvalue is sure to lie left of `margin`: a high power of the Cayley transform is then small."""
    identity = np.eye(matrices.shape[-1])
    stiffness = np.maximum(abs(matrices * identity).max(axis=(1, 2), keepdims=True, initial=0), margin)
    middle = np.sqrt(stiffness * margin)
    try:
        powers = 2 * middle * np.linalg.inv((middle + margin) * identity - matrices) - identity
    except np.linalg.LinAlgError:
        return np.zeros(len(matrices), dtype=bool)
    for _ in range(min(5 + int(math.log2(middle.max(initial=margin) / margin)), 32)):
        powers = powers @ powers
        powers += 1e-100  # denormal numbers are slow
    return abs(powers).sum(axis=2).max(axis=1) < 0.5
