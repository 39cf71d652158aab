"""What a gate does under a clamp of calcium or voltage, with no mesh and no model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl

from calcyte.calcium.gating import Markov
from calcyte.errors import ModelError
from calcyte.learn.gates import LearnedGate, OneStepGate
from calcyte.learn.recordings import checked, one_of
from calcyte.learn.senses import CALCIUM, Sense
from calcyte.model.symbolic.expressions import evaluate_all, scalar_form, symbols
from calcyte.model.symbolic.symbols import Call, Constant, Symbol

GAMMA = 1 - 0.5**0.5  # of the two-stage, L-stable SDIRK method
_SUBSTEPS = 8


def respond(gate: Any, t: Any, ca: Any = None, *, v: Any = None) -> np.ndarray:
    """The open probability of a Markov or a learned gate at times `t`, as calcium runs through `ca`.

    For a gate of voltage give `v` instead, in mV. A time that is given twice makes an ideal step of voltage.
    """
    sense, levels = one_of(ca, v, "`respond`")
    if isinstance(gate, LearnedGate) and (own := gate._trained.sense) is not sense:
        raise ModelError(
            f"This gate was trained on {own.noun}, not {sense.noun}. Call respond(gate, t, {own.key}=...)."
        )
    t, levels = checked(sense, t, levels)
    return responses(gate, t, levels, sense)


def responses(gate: Any, t: np.ndarray, levels: np.ndarray, sense: Sense = CALCIUM) -> np.ndarray:
    """As `respond`, for many signals at once. Time is the last axis."""
    if isinstance(gate, OneStepGate):
        return gate.march(t, levels)
    return Clamp(gate, sense).follow(t, levels, _accurate_step)


class Clamp:
    """A Markov gate in NumPy. Fractions are columns: y' = Q y."""

    def __init__(self, gate: Any, sense: Sense = CALCIUM) -> None:
        if not isinstance(gate, Markov):
            raise ModelError(
                f"This needs a Markov gate, such as calcium.keizer_levine(), not {type(gate).__name__}. "
                "For another kind, run it in a model and make a Recording of its traces."
            )
        self._gate, self._unit, self._sensed = gate, sense.unit, Symbol(sense.key, sense.dimension, varying=True)
        rates = gate.rates(self._sensed)
        self._states, self._rates, self._start = gate.states(rates), _plain(rates), _plain(gate.start(rates))
        for symbol in symbols([*self._rates.values(), *self._start.values()]):
            if symbol is not self._sensed and not isinstance(symbol, Constant | Call):
                raise ModelError(f"The gate depends on {symbol} as well as on {sense.noun}. Give it a number for that.")

    def generator(self, levels: np.ndarray) -> np.ndarray:
        q = np.zeros((*levels.shape, len(self._states), len(self._states)))
        for pair, rate in zip(self._rates, self._values(self._rates.values(), levels), strict=True):
            here, there = map(self._states.index, pair)
            q[..., there, here] += rate
            q[..., here, here] -= rate
        return q

    def follow(self, t: np.ndarray, levels: np.ndarray, step: Callable[..., np.ndarray]) -> np.ndarray:
        """P at each sample. `step` gives the matrices that carry the fractions from each to the next."""
        start = self._values([self._start[state] for state in self._states], levels[..., 0])
        fractions = [np.stack(start, axis=-1)[..., None]]
        for matrix in np.moveaxis(step(self.generator, np.diff(t)[..., None, None], levels), -3, 0):
            fractions.append(matrix @ fractions[-1])
        opened = np.concatenate(fractions, axis=-1)[..., [self._states.index(state) for state in self._gate.open], :]
        return self._gate.conducting(np.clip(opened.sum(axis=-2), 0, 1)).clip(0, 1)  # against round-off

    def _values(self, expressions: Any, levels: np.ndarray) -> list[np.ndarray]:
        values = evaluate_all(expressions, {self._sensed: levels})
        found = [np.broadcast_to(value, levels.shape) for value in values]
        for level in levels[~np.all([np.isfinite(value) & (value >= 0) for value in found], axis=0)]:
            raise ModelError(
                f"At {level:g} {self._unit} the gate has a rate that is negative or not finite, or no equilibrium "
                "to start from. Check its rates, or give it `initial` fractions."
            )
        return found


def _plain[K](values: Mapping[K, Any]) -> dict[K, Any]:
    return {key: scalar_form(ufl.as_ufl(value), "A gate") for key, value in values.items()}


def euler_step(generator: Callable[..., np.ndarray], h: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """One backward Euler step, as the paper makes its training set."""
    q = generator(levels[..., 1:])
    return np.linalg.inv(np.eye(q.shape[-1]) - h * q)


def _accurate_step(generator: Callable[..., np.ndarray], h: np.ndarray, levels: np.ndarray) -> np.ndarray:
    def stage(part: float) -> np.ndarray:
        q = generator(levels[..., :-1] + part / _SUBSTEPS * np.diff(levels))
        return np.linalg.inv(np.eye(q.shape[-1]) - GAMMA * h / _SUBSTEPS * q)

    matrix = None
    for k in range(_SUBSTEPS):
        first, second = stage(k + GAMMA), stage(k + 1)
        one = second + (1 - GAMMA) / GAMMA * (second @ first - second)
        matrix = one if matrix is None else one @ matrix
    return np.asarray(matrix)
