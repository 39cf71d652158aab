"""A channel with any gates, and a leak, which has none."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from calcyte.calcium.arguments import argument
from calcyte.calcium.gating import discrete
from calcyte.errors import ModelError
from calcyte.model.channels import Cluster
from calcyte.model.electrics import charge
from calcyte.model.model import Model
from calcyte.model.parts import Membrane, Species, Voltage
from calcyte.model.symbolic.dimensions import convert
from calcyte.model.symbolic.units import FARADAY
from calcyte.neuro.gates import Gate, as_scheme
from calcyte.neuro.laws import ghk, nernst


@dataclass(frozen=True, eq=False)
class Channel:
    """The outward current `conductance · P · (v - reversal)`, or with a `permeability` that of `neuro.ghk`.

    P is the product of the gates, and is declared as the observable `channel.open`.

    Args:
        gates: One gate, or a dict of them by name. Each is a `neuro.Gate`, a `calcium.Markov` or a learned one.
        reversal: By default, the Nernst potential of `ion`.
        ion: The species that carries the current, with its `valence`. `outside` is its concentration or species there.
        senses: What the gates' functions are given, if it is not the voltage.
        membrane: A patch to which the channel is confined.
        clusters: The channels are then discrete, and open at random. `conductance` is that of one in nS, and
            `permeability` is in µm³/s. The total of `channel.open` is the open count.
    """

    v: Voltage
    gates: Any = None
    _: KW_ONLY
    conductance: Any = None  # nS/µm²
    reversal: Any = None  # mV
    permeability: Any = None  # µm/s
    ion: Species | None = None
    valence: int | None = None
    outside: Any = None  # µM
    senses: Any = None
    membrane: Membrane | None = None
    clusters: Sequence[Cluster] | None = None
    radius: Any = 0.018  # µm, of the membrane that a discrete channel's current is spread over
    name: str | None = None

    def declare(self, model: Model) -> None:
        name, v = self.name or model.unused_name("channel"), voltage_of(self)
        membrane, sensed = self.membrane or v.membrane, v if self.senses is None else self.senses
        gates = self.gates if isinstance(self.gates, Mapping) else {} if self.gates is None else {"gate": self.gates}
        for gate in (gate for gate in gates.values() if not hasattr(gate, "open_probability")):
            raise ModelError(f"{gate!r} is no gate. Give a neuro.Gate or a calcium.Markov, or a dict of them by name.")
        current = self._when_open()
        if self.clusters is None:
            opened = math.prod(
                gate.open_probability(model, membrane, sensed, f"{name}.{k}") for k, gate in gates.items()
            )
        else:
            is_plain = bool(gates) and all(isinstance(gate, Gate) for gate in gates.values())
            scheme = as_scheme(gates, sensed) if is_plain else self.gates
            opened = discrete(model, membrane, scheme, sensed, self.clusters, self.radius, name)
            opened /= math.pi * argument(self, "radius", "um") ** 2
        if gates:
            model.observable(f"{name}.open", opened, membrane)
        far = self.outside if isinstance(self.outside, Species) else None
        model.current(
            v, opened * current, membrane=membrane, ion=self.ion, valence=self.valence, outside=far, name=name
        )

    def _when_open(self) -> Any:
        is_ohmic, has_sides = self.conductance is not None, self.ion is not None and self.outside is not None
        if is_ohmic == (self.permeability is not None) or not (is_ohmic or self.reversal is None):
            raise ModelError("A channel needs either a `conductance` with a `reversal`, or a `permeability`.")
        if self.reversal is None and not has_sides:
            raise ModelError(
                f"This channel needs {'a `reversal`, or ' * is_ohmic}an `ion`, its `valence` and `outside`."
            )
        valence: Any = self.valence
        if self.reversal is not None:
            drive = self.v - convert(self.reversal, "mV", "reversal of a channel")
        elif is_ohmic:
            drive = self.v - nernst(self.ion, self.outside, valence, self.v.temperature)
        else:
            drive = -FARADAY * charge(valence, "A channel") * ghk(self.v, self.ion, self.outside, valence)
        units = ("nS/um**2", "um/s") if self.clusters is None else ("nS", "um**3/s")
        return drive * argument(self, "conductance" if is_ohmic else "permeability", units[not is_ohmic])


@dataclass(frozen=True, eq=False)
class Leak:
    """The outward current `conductance · (v - reversal)`. The defaults are Hodgkin and Huxley's.

    For a membrane resistance, give its inverse, as in `1 / (20_000 * cc.units("ohm*cm**2"))`.
    """

    v: Voltage
    conductance: Any = 0.003  # nS/µm²
    reversal: Any = -54.3  # mV
    _: KW_ONLY
    membrane: Membrane | None = None
    name: str | None = None

    def declare(self, model: Model) -> None:
        name, conductance = self.name or model.unused_name("leak"), argument(self, "conductance", "nS/um**2")
        v = voltage_of(self)
        Channel(v, conductance=conductance, reversal=self.reversal, membrane=self.membrane, name=name).declare(model)


def voltage_of(mechanism: Any) -> Voltage:
    if not isinstance(mechanism.v, Voltage):
        raise ModelError(
            f"{type(mechanism).__name__} first takes a voltage, as model.voltage returns it, not {mechanism.v!r}."
        )
    return mechanism.v
