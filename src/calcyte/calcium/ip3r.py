"""The IP3 receptor. `ip3` may be a concentration, an expression or a species."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from calcyte.calcium.arguments import non_negative
from calcyte.calcium.channels import Channel
from calcyte.calcium.gating import Gate, Markov, Rates
from calcyte.errors import ModelError
from calcyte.model.laws import hill
from calcyte.model.model import Model
from calcyte.model.parts import Domain

# De Young and Keizer (1992): binding rates in 1/(µM s), and dissociation constants in µM.
_A = (400.0, 0.2, 400.0, 0.2, 20.0)
_D = (0.13, 1.049, 0.9434, 0.1445, 0.08234)


def _five(values: Sequence[Any], letter: str, unit: str) -> list[Any]:
    if len(values) != 5:
        raise ModelError(f"`{letter}` has the five constants {letter}1 to {letter}5, not {len(values)}.")
    return [non_negative(value, unit, f"{letter}{k}") for k, value in enumerate(values, start=1)]


def de_young_keizer(
    ip3: Any, *, a: Sequence[Any] = _A, d: Sequence[Any] = _D, subunits: int = 3, needed: int | None = None
) -> Markov:
    """Subunits with three sites each: for IP3, for activating calcium and for inhibiting calcium.

    A state's name tells which are filled, in that order, and "110" is the open one. `a` and `d` are the
    binding rates and dissociation constants of: 1, IP3; 2, inhibition with IP3 bound; 3, IP3 with
    inhibition; 4, inhibition without IP3; 5, activation. The defaults are De Young and Keizer's (1992).
    """
    ip3, on, constants = non_negative(ip3, "uM", "ip3"), _five(a, "a", "1/(uM*s)"), _five(d, "d", "uM")

    def transitions(ca: Any) -> Rates:
        rates = {}
        bindings = [("0_0", "1_0"), ("1_0", "1_1"), ("0_1", "1_1"), ("0_0", "0_1")]
        steps = [(k, old.replace("_", j), new.replace("_", j)) for j in "01" for k, (old, new) in enumerate(bindings)]
        steps += [(4, f"{i}0{k}", f"{i}1{k}") for i in "01" for k in "01"]
        for k, free, bound in steps:
            rates[free, bound] = on[k] * (ip3 if k in (0, 2) else ca)
            rates[bound, free] = on[k] * constants[k]
        return rates

    return Markov(transitions, open=("110",), subunits=subunits, needed=needed)


def li_rinzel(ip3: Any, *, a: Sequence[Any] = _A, d: Sequence[Any] = _D) -> Gate:
    """Li and Rinzel's reduction of `de_young_keizer`, in which IP3 and activation are at equilibrium.

    P = (m n h)³, with m = ip3 / (ip3 + d1), n = ca / (ca + d5), and h' = a2 (Q (1 - h) - ca h),
    where Q = d2 (ip3 + d1) / (ip3 + d3). h starts at equilibrium.
    """
    return _LiRinzel(non_negative(ip3, "uM", "ip3"), _five(a, "a", "1/(uM*s)")[1], _five(d, "d", "uM"))


@dataclass(frozen=True, eq=False)
class _LiRinzel:
    ip3: Any
    a2: Any
    d: Sequence[Any]

    def open_probability(self, model: Model, domain: Domain, ca: Any, name: str) -> Any:
        d1, d2, d3, _, d5 = self.d
        q = d2 * (self.ip3 + d1) / (self.ip3 + d3)
        h = model.species(f"{name}.h", domain, initial=q / (q + ca), unit="1", scale=1)
        model.reaction([], [h], self.a2 * (q * (1 - h) - ca * h))
        return (hill(self.ip3, d1) * hill(ca, d5) * h) ** 3


@dataclass(frozen=True, eq=False)
class IP3R(Channel):
    """A `Channel` from the ER with the gate `de_young_keizer(ip3)`, or another such as `li_rinzel(ip3)`."""

    _: KW_ONLY
    ip3: Any = None  # µM
    gate: Gate = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if (self.ip3 is None) == (self.gate is None):
            raise ModelError("IP3R takes either `ip3`, or a `gate` that knows it, such as li_rinzel(ip3).")
        if self.gate is None:
            object.__setattr__(self, "gate", de_young_keizer(self.ip3))
