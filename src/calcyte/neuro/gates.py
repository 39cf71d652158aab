"""Gates in the manner of Hodgkin and Huxley."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import product
from numbers import Integral
from typing import Any

from ufl.classes import Expr

from calcyte.calcium.arguments import argument, non_negative
from calcyte.calcium.gating import Markov
from calcyte.errors import ModelError
from calcyte.model.electrics import TEMPERATURE, kelvin
from calcyte.model.model import Model
from calcyte.model.parts import Domain


@dataclass(frozen=True, eq=False)
class Gate:
    """`x' = alpha · (1 - x) - beta · x`, or `x' = (steady - x) / tau`. A channel conducts by `x ** power`.

    Each of the four is a function of the voltage, or an expression, which may use any species at the membrane.

    Args:
        alpha: The rate of opening, in 1/s. Multiply one from a paper by 1000, or by `cc.units("1/ms")`.
        tau: In s.
        q10: The gate is so many times faster for each 10 K by which the voltage's temperature is above `measured_at`.
        initial: By default it starts at its equilibrium.
    """

    alpha: Any = None
    beta: Any = None
    _: KW_ONLY
    steady: Any = None
    tau: Any = None
    power: int = 1
    q10: Any = 1.0
    measured_at: Any = TEMPERATURE  # K
    initial: Any = None

    def __post_init__(self) -> None:
        given = [one is not None for one in (self.alpha, self.beta, self.steady, self.tau)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ModelError("A gate needs either `alpha` and `beta`, or `steady` and `tau`.")
        if isinstance(self.power, bool) or not isinstance(self.power, Integral) or self.power < 1:
            raise ModelError(f"The power of a gate is a whole number above zero, not {self.power!r}.")

    def open_probability(self, model: Model, domain: Domain, v: Any, name: str) -> Any:
        opening, closing, start = self._kinetics(v)
        x = model.species(name, domain, initial=start, unit="1", scale=1)
        model.reaction([], [x], opening * (1 - x) - closing * x, name=f"{name}.opening")
        return x ** int(self.power)

    def _kinetics(self, v: Any) -> tuple[Any, Any, Any]:
        """The rates of opening and of closing, and the first value."""

        def law(field: str, unit: str) -> Any:
            given = getattr(self, field)
            is_function = callable(given) and not isinstance(given, Expr)
            return non_negative(given(v) if is_function else given, unit, f"{field} of a gate")

        if self.steady is None:
            opening, closing = law("alpha", "1/s"), law("beta", "1/s")
            if all(isinstance(rate, float) and not rate for rate in (opening, closing)):
                raise ModelError("A gate whose `alpha` and `beta` are both zero never moves. Leave it out.")
            steady = opening / (opening + closing)
        else:
            steady, tau = law("steady", "1"), law("tau", "s")
            if isinstance(tau, float) and not tau:
                raise ModelError("A gate needs a `tau` above zero. Put one that has none into the conductance.")
            opening, closing = steady / tau, (1 - steady) / tau
        pace = self._pace(v)
        return pace * opening, pace * closing, steady if self.initial is None else argument(self, "initial", "1")

    def _pace(self, v: Any) -> Any:
        if isinstance(q10 := argument(self, "q10", "1"), float) and q10 == 1:
            return 1
        if not hasattr(v, "temperature") or (isinstance(q10, float) and not q10):
            raise ModelError(
                "A `q10` must be above zero, and its gate must sense a voltage, which has the temperature."
            )
        return q10 ** ((v.temperature - kelvin(self.measured_at, "measured_at of a gate")) / 10)


def as_scheme(gates: Mapping[str, Gate], v: Any) -> Markov:
    """That of one channel with all these gates. Its states, such as "m2 h1", count the open particles of each."""

    def name(counts: tuple[int, ...]) -> str:
        return " ".join(f"{gate}{count}" for gate, count in zip(gates, counts, strict=True))

    powers, kinetics = tuple(gate.power for gate in gates.values()), [gate._kinetics(v) for gate in gates.values()]
    transitions, initial = {}, {}
    for counts in product(*(range(power + 1) for power in powers)):
        initial[name(counts)] = 1.0
        for k, (count, power, (opening, closing, x)) in enumerate(zip(counts, powers, kinetics, strict=True)):
            initial[name(counts)] *= math.comb(power, count) * math.prod([x] * count + [1 - x] * (power - count))
            if count < power:
                above = name((*counts[:k], count + 1, *counts[k + 1 :]))
                transitions[name(counts), above] = (power - count) * opening
                transitions[above, name(counts)] = (count + 1) * closing
    return Markov(transitions, open=[name(powers)], initial=initial)
