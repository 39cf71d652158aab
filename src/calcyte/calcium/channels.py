"""The ways in for calcium: channels, leaks and stimuli."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import ufl

from calcyte.calcium.arguments import FLUX, PICOAMPERE, argument, by_density, check_far_side, single_current
from calcyte.calcium.gating import Gate, discrete, keizer_levine
from calcyte.errors import ModelError
from calcyte.model.channels import Cluster
from calcyte.model.laws import bump
from calcyte.model.model import Model
from calcyte.model.parts import Domain, Membrane, Prescribed, Species
from calcyte.model.symbolic.dimensions import convert


def _far_side(mechanism: Any, default: float | None = None) -> tuple[Species | Prescribed | None, Any]:
    """What a flux draws on, if that is a species, and its concentration."""
    if isinstance(mechanism.outside, Species | Prescribed):
        return mechanism.outside, mechanism.outside
    return None, argument(mechanism, "outside", "uM", default)


@dataclass(frozen=True, eq=False)
class Leak:
    """`permeability · (outside - ca)` into `ca`. `outside` is a species or a concentration, by default 1000 µM.

    The default permeability is that of Guan and Queisser's Example 4: 0.038 µm/s between two
    compartments and 0.0045 µm/s on the exterior.
    """

    membrane: Membrane
    ca: Species
    outside: Any = None  # µM
    _: KW_ONLY
    permeability: Any = None  # µm/s
    name: str | None = None

    def declare(self, model: Model) -> None:
        check_far_side(self, "it draws on a bath of 1000 µM")
        source, level = _far_side(self, 1000.0)
        permeability = argument(self, "permeability", "um/s", 0.038 if self.membrane.outside else 0.0045)
        name = self.name or model.unused_name(f"leak_{self.membrane.name}")
        model.flux(self.membrane, source, self.ca, permeability * (level - self.ca), name=name)


@dataclass(frozen=True, eq=False)
class Channel:
    """`permeability · P · (outside - ca)` into `ca`, where `gate` gives the open probability P.

    Declares the gate's states, and P as the observable `channel.open`. In place of `permeability`, give
    the `density` of channels and the `current` of an open one at a difference of `reference`.

    With `clusters` the channels are discrete and open at random. Each open one is a pore of `radius`, whose
    strength is its `current`, or its own `permeability`. The total of `channel.open` is then the open count.

    `membrane` may be a compartment that stands for a flat sheet with calcium on both sides. The `outside`
    then loses `volume_ratio` times the concentration that `ca` gains.
    """

    membrane: Domain
    ca: Species
    outside: Any
    _: KW_ONLY
    gate: Gate
    permeability: Any = None  # µm/s
    density: Any = None  # 1/µm²
    current: Any = None  # µM·µm³/s, which is 1e-21 mol/s; or in pA
    reference: Any = 250.0  # µM
    clusters: Sequence[Cluster] | None = None
    radius: Any = 0.018  # µm, after Nagaiah and others
    volume_ratio: float = 1.0
    name: str | None = None

    _default_permeability: ClassVar[float | None] = None
    _default_current: ClassVar[float | None] = None

    def declare(self, model: Model) -> None:
        name = self.name or model.unused_name(type(self).__name__.lower())
        source, level = _far_side(self)
        if self.clusters is None:
            permeability, opened = self._permeability(), self.gate.open_probability(model, self.membrane, self.ca, name)
            model.observable(f"{name}.open", opened, self.membrane)
        else:
            pore = math.pi * argument(self, "radius", "um") ** 2
            permeability = self._pore_permeability(pore)
            opened = discrete(model, self.membrane, self.gate, self.ca, self.clusters, self.radius, name)
            model.observable(f"{name}.open", opened / pore, self.membrane)
        taken = {} if source is None else {source: self.volume_ratio}
        model.reaction(taken, [self.ca], permeability * opened * (level - self.ca), domain=self.membrane, name=name)

    def _pore_permeability(self, pore: float) -> Any:
        if self.density is not None or (self.permeability is not None and self.current is not None):
            raise ModelError(f"{type(self).__name__} in clusters takes a current or a permeability, and no density.")
        if self.permeability is not None:
            return argument(self, "permeability", "um/s")
        if self.current is None and self._default_current is None:
            raise ModelError(f"{type(self).__name__} in clusters needs the current or the permeability of one channel.")
        return single_current(self, self._default_current) / argument(self, "reference", "uM") / pore

    def _permeability(self) -> Any:
        if (flux := by_density(self, "permeability", self._default_current)) is not None:
            return flux / argument(self, "reference", "uM")
        if self.permeability is None and self._default_permeability is None:
            raise ModelError(f"{type(self).__name__} needs a permeability, or a density and a current.")
        return argument(self, "permeability", "um/s", self._default_permeability)


@dataclass(frozen=True, eq=False)
class RyR(Channel):
    """The ryanodine receptor: a `Channel` from the ER, by default with the gate `keizer_levine()`.

    The default permeability, 0.829468 µm/s, is that of Guan and Queisser's Example 4. The default
    current, 3.4607e-18 mol/s at 250 µM, is from Breit and Queisser's (2018) scripts.
    """

    _: KW_ONLY
    gate: Gate = field(default_factory=keizer_levine)

    _default_permeability = 0.829468
    _default_current = 3460.7


@dataclass(frozen=True, eq=False)
class Stimulus:
    """An influx of `height` from `start` to `end`, on the part of a membrane `where` a condition holds.

    In place of `height`, `current` gives the whole influx in pA, which is shared evenly over that part. `membrane` may
    then also be a compartment, or a point.
    `shape` is "square", "bump" (see `cc.bump`) or "falling", which goes linearly to zero.
    With `count` and `period` it is a train of such pulses.
    """

    membrane: Any
    ca: Species
    _: KW_ONLY
    height: Any = None  # µM·µm/s
    current: Any = None  # pA
    start: Any = 0.0  # s
    end: Any  # s
    shape: str = "square"
    count: int = 1
    period: Any = None  # s
    where: Any = None
    name: str | None = None

    def declare(self, model: Model) -> None:
        start, end = argument(self, "start", "s"), argument(self, "end", "s")
        if isinstance(end - start, float) and end <= start:
            raise ModelError(f"A stimulus must end after it starts, but runs from {start:g} to {end:g} s.")
        if self.count < 1 or (self.count > 1) != (self.period is not None):
            raise ModelError("A train of pulses needs both a `count` above 1 and a `period`.")
        period = argument(self, "period", "s", 0.0)
        pulses = sum(self._pulse(model.t, start + k * period, end + k * period) for k in range(self.count))
        name = self.name or model.unused_name("stimulus")
        if (self.height is None) == (self.current is None):
            raise ModelError("A stimulus needs either a `height`, in µM·µm/s, or a `current`, in pA.")
        if self.current is None:
            rate = convert(self.height, FLUX, "height of Stimulus") * pulses
            model.flux(self.membrane, target=self.ca, rate=rate, where=self.where, name=name)
        else:
            rate = PICOAMPERE * argument(self, "current", "pA") * pulses
            model.source(self.ca, rate, self.membrane, self.where, name=name)

    def _pulse(self, t: Any, start: Any, end: Any) -> Any:
        if self.shape == "bump":
            return bump(t, start, end)
        if self.shape not in ("square", "falling"):
            raise ModelError(f"A stimulus has the shape 'square', 'bump' or 'falling', not {self.shape!r}.")
        level = 1 if self.shape == "square" else (end - t) / (end - start)
        return ufl.conditional(ufl.And(t >= start, t < end), level, 0)
