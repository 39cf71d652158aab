"""The calls of `Model` for a membrane's voltage, its currents and electrodes."""

from functools import partial
from typing import Any

import numpy as np
from ufl.classes import Expr, Zero

from calcyte.errors import ModelError
from calcyte.model import validation
from calcyte.model.parts import Compartment, Fixed, Interior, Membrane, Probe, Process, Species, Voltage
from calcyte.model.protocols import Protocols
from calcyte.model.symbolic.dimensions import admit, carries_units, convert
from calcyte.model.symbolic.expressions import evaluate, is_constant, symbols
from calcyte.model.symbolic.symbols import T, number, points_of
from calcyte.model.symbolic.units import CURRENT, FARADAY, LENGTH, PURE, TIME, VOLTAGE, Dimension
from calcyte.parallel import warn_once

TEMPERATURE = 279.45  # K, at which Hodgkin and Huxley measured
_USUAL = {"capacitance": (1e-5, "1 * cc.units('uF/cm**2')"), "resistivity": (1e-3, "100 * cc.units('ohm*cm')")}


class Electrics(Protocols):
    def voltage(
        self,
        name: str,
        membrane: Membrane,
        initial: Any = -65,
        capacitance: Any = 1e-5,
        resistivity: Any = 1e-3,
        *,
        temperature: Any = TEMPERATURE,
    ) -> Voltage:
        """The potential inside a membrane, in mV, with the outside at zero.

        Current flows through all that the membrane encloses, organelles too. The voltage can stand in any rate on that
        membrane or on a patch of it, and in a probe. Its mean is over the membrane, and its total is the charge in pC.

        Args:
            capacitance: Per area, in nF/µm². The default is 1 µF/cm². It may depend on position.
            resistivity: Of the inside, in µm/nS. The default is 100 Ω·cm. It may depend on position.
            temperature: In K, for the mechanisms of `calcyte.neuro`. The default is 6.3 °C.
        """
        self._require(membrane, Membrane, f"The place of voltage {name!r}")
        shared = (one.domain for one in self.parts(Voltage) if one.membrane is membrane)
        v = Voltage(name, VOLTAGE, varying=True)
        v.domain, v.mixed = next(shared, Interior(f"inside {membrane.name}", membrane)), False
        v.capacitance = self._material(capacitance, "capacitance", v, CURRENT * TIME / VOLTAGE / LENGTH**2)
        v.resistivity = self._material(resistivity, "resistivity", v, VOLTAGE * LENGTH / CURRENT)
        v.temperature = kelvin(temperature, f"The temperature of {name!r}")
        v.__dict__.update(diffusion=np.empty((), dtype=object), velocity=None, cross_diffusion={})
        v.diffusion[()] = 1 / v.resistivity
        v._check = partial(self._checked, v)
        v.scale, v.initial = None, initial
        return self._keep(v)

    def current(
        self,
        v: Voltage,
        density: Any,
        where: Any = None,
        *,
        membrane: Membrane | None = None,
        at: Any = None,
        ion: Species | None = None,
        valence: Any = None,
        outside: Species | None = None,
        name: str | None = None,
    ) -> Process:
        """An outward current per area, in pA/µm². Its `rate` in a result is the whole current in pA.

        Args:
            where: A condition, as for a flux.
            membrane: A patch to which the current is confined.
            at: A point or a patch, as for `inject`. `density` is then the whole current there, in pA.
            ion: The species inside that carries it, with its `valence`. The current then moves that species.
            outside: The species that gets what `ion` loses.
        """
        self._require(v, Voltage, "The first argument of a current")
        given = self.unused_name(f"current_{v.name}") if name is None else name
        what = f"Current {given!r}"
        if at is not None and membrane is not None:
            raise ModelError(
                f"{what} has both `membrane`, for a current per area, and `at`, for a whole one. Keep one."
            )
        membrane = _patch_of(v, at if isinstance(at, Membrane | Compartment) else membrane or v.membrane, what)
        self._require(membrane, Membrane, f"The place of {given!r}")
        changes: dict[Species, float] = {v: -1}
        if ion is not None:
            self._require(ion, Species, f"The ion of {given!r}")
            if ion.domain is not v.membrane.inside or not ion.is_amount:
                raise ModelError(f"{what} needs as its ion a concentration in {v.membrane.inside.name!r}.")
            changes[ion] = -1 / (FARADAY * charge(valence, what))
            if outside is not None:
                self._require(outside, Species, f"The outside of {given!r}")
                if outside.domain is not v.membrane.outside:
                    raise ModelError(f"{what} gives to {outside.name!r}, which is not outside {membrane.name!r}.")
                changes[outside] = -changes[ion]
        elif valence is not None or outside is not None:
            raise ModelError(f"{what} has a `valence` or an `outside`, but no `ion`. Name the species that carries it.")
        if at is None:
            rate, fixed = self._rate(density, CURRENT / LENGTH**2, where, membrane, given)
            process = self._keep(Process(given, membrane, changes, rate, fixed, tuple(changes)))
        else:
            process = self._source(given, changes, density, at, where)
        if name is None:
            self._warn_if_repeated([process])
        return process

    def inject(
        self, v: Voltage, current: Any, at: Any = None, where: Any = None, *, name: str | None = None
    ) -> Process:
        """An electrode's inward current, in pA. It may depend on time, and on the voltage there.

        `at` is a point in the cell. Or it is a patch of the membrane, by default all of it, over which the current is
        shared evenly; `where` then narrows that to a region.
        """
        self._require(v, Voltage, "The first argument of inject")
        name = self.unused_name(f"electrode_{v.name}") if name is None else name
        if isinstance(at, Membrane | None):
            at = _patch_of(v, at or v.membrane, f"Electrode {name!r}")
        return self.source(v, current, at, where, name=name)

    def clamp(self, v: Voltage, command: Any, at: Any = None, *, resistance: Any = None) -> Process | Fixed:
        """Hold the voltage at a command, in mV, which may depend on time.

        `result.rate` of what it returns is the current that the electrode gives, in pA.

        Args:
            at: A patch of the membrane, by default all of it; or a point in the cell.
            resistance: Of the pipette, in GΩ. Without it the clamp is ideal, which one at a point cannot be.
        """
        self._require(v, Voltage, "The first argument of a clamp")
        what = f"The clamp of {v.name!r}"
        if resistance is not None:
            command = convert(self._given(command, v, f"The command of {what[0].lower()}{what[1:]}"), "mV")
            resistance = convert(resistance, "Gohm", f"The resistance of {what[0].lower()}{what[1:]}")
            if isinstance(resistance, float) and resistance <= 0:
                raise ModelError(f"{what} needs a resistance above zero. For an ideal clamp of a patch, leave it out.")
            return self.inject(v, (command - v) / resistance, at, name=self.unused_name(f"clamp_{v.name}"))
        if not isinstance(at, Membrane | None):
            raise ModelError(
                f"{what} is ideal, so `at` must be a membrane, such as model.membrane('soma', cytosol, tag='soma'). "
                "At a point, give the pipette's `resistance`, such as 0.005 for 5 MΩ."
            )
        return self.fix(v, _patch_of(v, at or v.membrane, what), command)

    def axial_current(self, name: str, v: Voltage, at: Any) -> Probe:
        """Record the current in pA that flows along a cable towards its tips, in the cell that leads to the point."""
        self._require(v, Voltage, f"The voltage of {name!r}")
        return self._keep(Probe(name, v.domain, v, CURRENT, points_of([at], f"The point of {name!r}"), is_axial=True))

    def _material(self, value: Any, name: str, v: Voltage, dimension: Dimension) -> Expr:
        what = f"The {name} of {v.name!r}"
        found = self._pointwise(admit(value, dimension, what), None, what)
        validation.check_no_means(found, what)
        if T in symbols(found) or symbols(found, Species) or isinstance(found, Zero):
            raise ModelError(f"{what} must be above zero, and may depend on position and parameters alone.")
        if is_constant(found):
            validation.check_positive(size := np.array([evaluate(found)]), what)
            usual, quantity = _USUAL[name]
            if size[0] > 1000 * usual and not carries_units(found):
                warn_once(
                    f"{what} is a bare {size[0]:g}, in units in which {usual:g} is usual. If another unit is meant, "
                    f"write it as in {quantity}."
                )
        return found


def kelvin(temperature: Any, what: str) -> Any:
    """As a number or an expression in K."""
    found = convert(temperature, "K", what)
    if isinstance(found, float) or is_constant(plain := admit(found, None, what)):
        value, mend = found if isinstance(found, float) else evaluate(plain), "write cc.units.Quantity(37, 'degC')"
        if value <= 0:
            raise ModelError(f"{what} is {value:g} K, but must be above absolute zero. For degrees Celsius, {mend}.")
        if value < 200:
            warn_once(f"{what} is {value:g} K, since a bare number is in kelvin. For degrees Celsius, {mend}.")
    return found


def charge(valence: Any, what: str) -> float:
    """The valence of an ion."""
    if valence is None or not (found := number(valence, PURE, f"The valence of {what[0].lower()}{what[1:]}")):
        raise ModelError(f"{what} needs the `valence` of its ion, such as 2 for calcium or -1 for chloride.")
    return found


def _patch_of(v: Voltage, membrane: Membrane | Compartment, what: str) -> Membrane:
    own = v.membrane
    if not isinstance(membrane, Membrane) or {membrane.inside, membrane.outside} != {own.inside, own.outside}:
        raise ModelError(
            f"{what} must be on {own.name!r} or on a patch between the same two sides, not on "
            f"{getattr(membrane, 'name', membrane)!r}. Declare a voltage for that membrane."
        )
    return membrane
