"""The two networks, written once for NumPy and for JAX: `xp` is either."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, permutations
from typing import Any

import numpy as np

from calcyte.learn.senses import CALCIUM, VOLTAGE, Sense

type Layers = Sequence[tuple[Any, Any]]  # the weights and the biases of each

SLOWEST = 1e-6  # 1/s. With no rate zero, there is always exactly one equilibrium.
FASTEST = {CALCIUM: 1e4, VOLTAGE: 1e6}  # 1/s. The squid's sodium gate shuts at 3e4 at -100 mV, and faster when warm.
GAIN = 4.0  # lets weights of order one span the many decades of a rate


def random_layers(sizes: Sequence[int], rng: np.random.Generator) -> list[tuple[np.ndarray, np.ndarray]]:
    """Glorot's start."""
    return [(rng.uniform(-1, 1, (m, n)) * np.sqrt(6 / (m + n)), np.zeros(n)) for m, n in pairwise(sizes)]


def pairs(states: int) -> list[tuple[int, ...]]:
    """The (from, to) of each output of the rate network. State 0 is closed, and state 1 alone is open."""
    return list(permutations(range(states), 2))


def transition_rates(
    xp: Any, layers: Layers, level: Any, sense: Sense, span: tuple[float, float], settings: Mapping[str, float]
) -> Any:
    """Our network: positive rates in 1/s, along a new last axis.

    It sees voltage as it is, or the logarithm of calcium, which turns linear below a knee so that zero is harmless.
    """
    low, high = span
    if sense is CALCIUM:
        level, (low, high) = xp.arcsinh(level / settings["knee"]), np.arcsinh(np.array(span) / settings["knee"])
    x = (2 * level - low - high) / (high - low)
    x = x / (1 + (x / 1.2) ** 8) ** (1 / 8)  # beyond the data the rates level off, and do not run wild
    logarithm = GAIN * _forward(layers, 2 * x[..., None], xp.tanh)
    return SLOWEST + FASTEST[sense] * (1 + xp.tanh((logarithm - np.log(FASTEST[sense])) / 2)) / 2


def one_step_slope(xp: Any, layers: Layers, p: Any, ca: Any, rise: Any) -> Any:
    """Gurung and Guan's network: dP/dt from P, calcium and its rate of change."""
    return _forward(layers, xp.stack([p, ca, rise], axis=-1), lambda x: x * (x.real > 0))[..., 0]


def _forward(layers: Layers, x: Any, activation: Callable[[Any], Any]) -> Any:
    for weights, biases in layers[:-1]:
        x = activation(x @ weights + biases)
    return x @ layers[-1][0] + layers[-1][1]


def exact_slopes(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """The derivative by each argument, by a complex step. That subtracts nothing, so it is exact to round-off."""

    def slopes(*arguments: np.ndarray) -> np.ndarray:
        nudged = ([x + 1e-30j * (j == k) for j, x in enumerate(arguments)] for k in range(len(arguments)))
        return np.stack([function(*one).imag * 1e30 for one in nudged], axis=-2)

    return slopes
