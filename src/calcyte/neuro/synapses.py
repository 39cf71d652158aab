"""Glutamate receptors, after Destexhe, Mainen and Sejnowski. Each presynaptic spike is a square pulse of glutamate."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import ufl

from calcyte.calcium.arguments import argument
from calcyte.errors import ModelError
from calcyte.model.model import Model
from calcyte.model.parts import Species, Voltage
from calcyte.model.symbolic.dimensions import convert
from calcyte.model.symbolic.symbols import number, positive
from calcyte.model.symbolic.units import FARADAY, TIME
from calcyte.neuro.channels import voltage_of
from calcyte.neuro.laws import ghk

_REST, _BATH = -65.0, 2000.0  # mV and µM, at which calcium's share of a current is given


@dataclass(frozen=True, eq=False, kw_only=True)
class _Synapse:
    """r obeys `r' = k_on · glutamate · (1 - r) - k_off · r`. That is solved exactly, so a synapse adds no unknown."""

    spikes: Any  # s
    at: Any = None
    reversal: Any = 0.0  # mV
    glutamate: Any = 1000.0  # µM
    duration: Any = 1e-3  # s
    delay: Any = 0.0  # s
    name: str | None = None

    def _open(self, model: Model) -> Any:
        """r as an expression in time."""
        t, k_off = model.t - convert(self.delay, "s", "The delay of a synapse"), argument(self, "k_off", "1/s")
        binding = argument(self, "k_on", "1/(uM*s)") * argument(self, "glutamate", "uM")
        pulses, pieces, r = self._pulses(), [], 0.0
        if isinstance(speed := binding + k_off, float) and not speed:
            return 0.0

        def rise(start: Any, since: Any) -> Any:
            return binding / speed + (start - binding / speed) * ufl.exp(-speed * since)

        for (start, end), (next_start, _) in zip(pulses, [*pulses[1:], (math.inf, math.inf)], strict=False):
            pieces.append(ufl.conditional(ufl.And(t >= start, t < end), rise(r, t - start), 0))
            r, falls = rise(r, end - start), t >= end if next_start == math.inf else ufl.And(t >= end, t < next_start)
            pieces.append(ufl.conditional(falls, r * ufl.exp(-k_off * (t - end)), 0))
            r = r * ufl.exp(-k_off * min(next_start - end, 1e9))
        return sum(pieces, 0.0)

    def _pulses(self) -> list[tuple[float, float]]:
        """Those that overlap are one."""
        given = self.spikes if np.iterable(getattr(self.spikes, "magnitude", self.spikes)) else [self.spikes]
        duration = positive(self.duration, TIME, "The duration of a synapse's pulse")
        pulses: list[tuple[float, float]] = []
        for start in sorted(number(one, TIME, "Each of a synapse's `spikes`") for one in given):
            first = pulses.pop()[0] if pulses and start <= pulses[-1][1] else start
            pulses.append((first, start + duration))
        return pulses

    def _conduct(self, model: Model, conductance: Any, name: str) -> None:
        v = voltage_of(self)
        drive = v - convert(self.reversal, "mV", "reversal of a synapse")
        model.current(v, conductance * drive, at=v.membrane if self.at is None else self.at, name=name)


@dataclass(frozen=True, eq=False)
class AMPA(_Synapse):
    """The outward current `conductance · r · (v - reversal)`, where r is the part of the receptors that is bound.

    `spikes` are the times of release, each of `glutamate` for `duration`, and all later by `delay`. `at` is a point,
    or a patch of the membrane that shares the conductance evenly; by default it is all of the membrane.
    """

    v: Voltage
    _: KW_ONLY
    conductance: Any = 1.0  # nS
    k_on: Any = 1.1  # 1/(µM s)
    k_off: Any = 190.0  # 1/s

    def declare(self, model: Model) -> None:
        conductance = argument(self, "conductance", "nS") * self._open(model)
        self._conduct(model, conductance, self.name or model.unused_name("ampa"))


@dataclass(frozen=True, eq=False)
class NMDA(_Synapse):
    """As `AMPA`, but slower, and times the part that magnesium leaves open: `1 / (1 + exp(-0.062 v) · Mg / 3.57 mM)`.

    That is from Jahr and Stevens (1990). With `ca`, the source `nmda.calcium` brings in calcium by the GHK law. It is
    `calcium_share` of the current at -65 mV with 2 mM outside, and is a part of that current, not added to it.
    """

    v: Voltage
    ca: Species | None = None
    _: KW_ONLY
    conductance: Any = 5.0  # nS
    k_on: Any = 0.072  # 1/(µM s)
    k_off: Any = 6.6  # 1/s
    magnesium: Any = 1000.0  # µM
    calcium_share: Any = 0.1
    outside: Any = _BATH  # µM

    def declare(self, model: Model) -> None:
        name, v = self.name or model.unused_name("nmda"), voltage_of(self)
        unblocked = 1 / (1 + ufl.exp(-0.062 * v) * argument(self, "magnesium", "uM") / 3570)
        conductance = argument(self, "conductance", "nS") * self._open(model) * unblocked
        self._conduct(model, conductance, name)
        if self.ca is None:
            return
        if isinstance(share := argument(self, "calcium_share", "1"), float) and share > 1:
            raise ModelError(f"calcium_share of NMDA is a part of its current, such as 0.1, not {share:g}.")
        per_conductance = share * -_REST / (2 * FARADAY * ghk(_REST, 0, _BATH, 2, v.temperature))
        influx, at = per_conductance * conductance * ghk(v, self.ca, self.outside, 2), model[name].domain
        at = at if (point := model[name].point) is None else point
        model.source(self.ca, influx, at, name=f"{name}.calcium")
        if isinstance(self.outside, Species):
            model.source(self.outside, -influx, at, name=f"{name}.calcium_outside")
