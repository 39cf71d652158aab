"""Channels from the literature. Their rates are written in 1/ms, as they are published."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ufl import exp

from calcyte.calcium.arguments import argument
from calcyte.model.laws import bernoulli, hill
from calcyte.model.model import Model
from calcyte.model.parts import Membrane, Species, Voltage
from calcyte.neuro.channels import Channel, voltage_of
from calcyte.neuro.gates import Gate


@dataclass(frozen=True, eq=False)
class HodgkinHuxley:
    """The squid axon of Hodgkin and Huxley (1952): `sodium · m³h (v - 50) + potassium · n⁴ (v + 77) + leak (v + 54.3)`.

    Declares the channels `hh.sodium`, `hh.potassium` and `hh.leak`. One whose conductance is 0 is left out.
    The rates are those at 6.3 °C, and rise by `q10` for each 10 K.
    """

    v: Voltage
    _: KW_ONLY
    sodium: Any = 1.2  # nS/µm², which is 120 mS/cm²
    potassium: Any = 0.36
    leak: Any = 0.003
    sodium_reversal: Any = 50.0  # mV
    potassium_reversal: Any = -77.0
    leak_reversal: Any = -54.3
    q10: Any = 3.0
    membrane: Membrane | None = None
    name: str | None = None

    def declare(self, model: Model) -> None:
        name, v = self.name or model.unused_name("hh"), voltage_of(self)
        m = _gate(bernoulli(-(v + 40) / 10), 4 * exp(-(v + 65) / 18), 3, self.q10)
        h = _gate(0.07 * exp(-(v + 65) / 20), 1 / (1 + exp(-(v + 35) / 10)), 1, self.q10)
        n = _gate(0.1 * bernoulli(-(v + 55) / 10), 0.125 * exp(-(v + 65) / 80), 4, self.q10)
        for kind, gates in {"sodium": {"m": m, "h": h}, "potassium": {"n": n}, "leak": {}}.items():
            conductance, reversal = argument(self, kind, "nS/um**2"), getattr(self, f"{kind}_reversal")
            if not isinstance(conductance, float) or conductance:
                place: dict[str, Any] = {"membrane": self.membrane, "name": f"{name}.{kind}"}
                Channel(v, gates, conductance=conductance, reversal=reversal, **place).declare(model)


@dataclass(frozen=True, eq=False)
class HVA:
    """The high-voltage-activated calcium channel: the influx `permeability · p²q · ghk(...)`, and its current.

    The gates are those of Reuveni and others (1993). They do not follow the temperature unless a `q10` is given,
    which counts from 6.3 °C. The GHK law and the default strength are ours.
    """

    v: Voltage
    ca: Species
    permeability: Any = 0.2  # µm/s
    _: KW_ONLY
    outside: Any = 2000.0  # µM, or the species there
    q10: Any = 1.0
    membrane: Membrane | None = None
    name: str | None = None

    def declare(self, model: Model) -> None:
        v = voltage_of(self)
        p = _gate(0.209 * bernoulli(-(v + 27) / 3.8), 0.94 * exp(-(v + 75) / 17), 2, self.q10)
        q = _gate(0.000457 * exp(-(v + 13) / 50), 0.0065 / (1 + exp(-(v + 15) / 28)), 1, self.q10)
        Channel(
            v,
            {"p": p, "q": q},
            permeability=argument(self, "permeability", "um/s"),
            ion=self.ca,
            valence=2,
            outside=self.outside,
            membrane=self.membrane,
            name=self.name or model.unused_name("hva"),
        ).declare(model)


@dataclass(frozen=True, eq=False)
class SK:
    """The small calcium-activated potassium channel: `conductance · z (v - reversal)`.

    z follows `hill(ca, k_half, 4.8)` with the time constant `tau`, after Köhler and others (1996) as Hay and others
    (2011) use it. The default strength, 1 mS/cm², is ours.
    """

    v: Voltage
    ca: Species
    conductance: Any = 0.01  # nS/µm²
    _: KW_ONLY
    reversal: Any = -77.0  # mV
    k_half: Any = 0.43  # µM
    tau: Any = 1e-3  # s
    membrane: Membrane | None = None
    name: str | None = None

    def declare(self, model: Model) -> None:
        z = Gate(steady=hill(self.ca, argument(self, "k_half", "uM"), 4.8), tau=self.tau)
        Channel(
            voltage_of(self),
            {"z": z},
            conductance=argument(self, "conductance", "nS/um**2"),
            reversal=self.reversal,
            membrane=self.membrane,
            name=self.name or model.unused_name("sk"),
        ).declare(model)


def _gate(alpha: Any, beta: Any, power: int, q10: Any) -> Gate:
    return Gate(1000 * alpha, 1000 * beta, power=power, q10=q10)
