"""Which species may travel as a front: those that take part in a disturbance that grows by itself."""

from typing import Any

import numpy as np

from calcyte.discretize.discretization import Discretization
from calcyte.model.means import opened
from calcyte.model.parts import Process, Source, Species
from calcyte.model.symbolic.expressions import at, derivative, evaluate, is_pointwise, symbols
from calcyte.model.symbolic.symbols import Call, Constant, T

_SAMPLES = 256


def excitable(discrete: Discretization, lows: np.ndarray, highs: np.ndarray, t: float) -> np.ndarray:
    """For each species. The model is taken as well mixed, at sample states between these bounds, all over the cell."""
    species, random = discrete.layout.species, np.random.default_rng(0)
    parts = random.random((len(species), _SAMPLES)) ** random.choice([1, 4], (len(species), _SAMPLES))  # many are low
    state: dict[Any, Any] = dict(zip(species, lows[:, None] + parts * (highs - lows)[:, None], strict=True))
    low, high = discrete.geometry.bounds
    state |= at(random.uniform(low, high, (_SAMPLES, 3))) | {T: t}

    capacities = discrete.system.equations.capacities
    jacobians = np.zeros((_SAMPLES, len(species), len(species)))
    for process in (
        one for one in discrete.model.parts(Process) if is_pointwise(opened(one.rate)) and not isinstance(one, Source)
    ):
        rate = opened(process.rate)
        shut = {one: 0.0 for one in symbols(rate) if not isinstance(one, Constant | Call)}  # discrete channels
        for cause in symbols(rate, Species):
            slope = np.nan_to_num(evaluate(derivative(rate, cause), shut | state), posinf=0, neginf=0)
            for one, count in process.changes.items():
                share = discrete.spaces[process.domain].size / capacities[species.index(one)]
                jacobians[:, species.index(one), species.index(cause)] += count * share * slope

    found = np.zeros(len(species), dtype=bool)
    for loop in np.unique(discrete.system.smoothing.feedback.loops, axis=0):
        if loop.any():
            matrices = jacobians[:, loop][:, :, loop]
            # A species that amplifies itself makes a pattern, if those that hold it back diffuse away.
            rates = np.hstack([np.linalg.eigvals(matrices), np.diagonal(matrices, axis1=1, axis2=2)])
            found[loop] = (rates.real.max(axis=1) > 1e-6 * np.abs(rates).max(axis=1)).any()
    return found
