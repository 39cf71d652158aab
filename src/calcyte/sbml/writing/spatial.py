"""A model in space, as SBML with the spatial package."""

from collections import defaultdict
from typing import Any

import numpy as np
import ufl
from ufl.classes import Expr, Zero

from calcyte.model import validation
from calcyte.model.parts import (
    Event,
    Fixed,
    Mean,
    Membrane,
    Observable,
    Probe,
    Process,
    Source,
    Species,
    Voltage,
)
from calcyte.model.symbolic.expressions import at, evaluate, symbols
from calcyte.model.symbolic.symbols import Call, Symbol, X
from calcyte.sbml.reading.places import size_of
from calcyte.sbml.spatial.space import type_of
from calcyte.sbml.writing.elements import made
from calcyte.sbml.writing.geometry import GeometryWriter, axis_name
from calcyte.sbml.writing.mathml import cannot_say, named, number


class SpatialWriter(GeometryWriter):
    def _leaf(self, symbol: Symbol, what: str) -> Any:
        if isinstance(symbol, Mean):
            raise cannot_say(f"{what} uses {symbol} in space", "Take it out with model.remove.")
        if (
            isinstance(symbol, Call)
            and symbol not in self._symbols
            and all(one in X or isinstance(one, Call) for one in symbols(symbol))
        ):
            values = np.where(self._image < len(self.geometry.regions), evaluate(symbol, at(self._centres)), 0)
            self._symbols[symbol] = self._reference(
                symbol.name, self._field(f"{symbol.name}_field", values, "double", "linear")
            )
            self.notes.append(
                f"{what} uses {symbol.name!r}, which is written as its values at the voxels of the file's image."
            )
        if symbol in self._symbols:
            return named(self._symbols[symbol])
        return number(0) if symbol in X else super()._leaf(symbol, what)

    def _write_voltage(self, v: Voltage) -> None:
        raise cannot_say(
            f"{v.name!r} is a voltage in space", "Give a well-mixed geometry, or take it out with model.remove."
        )

    def _write_species(self, one: Species) -> Any:
        if one.cross_diffusion:
            raise cannot_say(f"{one.name!r} has cross-diffusion", "Leave that out.")
        if isinstance(one.domain, Membrane) and (one.domain.conditions or one.domain in self._walls):
            raise cannot_say(f"{one.name!r} lives on a patch or a wall", "Put it on the whole membrane.")
        made(super()._write_species(one).getPlugin("spatial"), IsSpatial=not one.mixed)
        what, key = f"The transport of {one.name!r}", self.ids[one]

        def coefficient(name: str, value: Expr) -> Any:
            return self.parameter(f"{one.name}.{name}", value, what).getPlugin("spatial")

        if not one.diffusion.shape and not one.mixed:
            made(
                coefficient("diffusion", one.diffusion.item()).createDiffusionCoefficient(),
                Variable=key,
                Type="isotropic",
            )
        for axis, row in enumerate(one.diffusion[: self._dim] if one.diffusion.shape else ()):
            if not all(isinstance(entry, Zero) for entry in row[:axis]):  # libSBML finds both kinds together invalid
                raise cannot_say(f"The diffusion of {one.name!r} has entries off its diagonal", "Turn the geometry.")
            part = coefficient(f"diffusion_{'xyz'[axis]}", row[axis]).createDiffusionCoefficient()
            made(part, Variable=key, Type="anisotropic", CoordinateReference1=axis_name(axis))
        for axis, value in enumerate(() if one.velocity is None else one.velocity[: self._dim]):
            made(
                coefficient(f"velocity_{axis}", value).createAdvectionCoefficient(),
                Variable=key,
                Coordinate=axis_name(axis),
            )

    def _write_processes(self) -> None:
        """All that flows through a wall into a species is one boundary condition."""
        inflows: dict[tuple[Species, str], Expr] = defaultdict(Zero)
        for one in self.model.parts(Process):
            if one.domain in self._walls:
                for species, count in one.changes.items():
                    inflows[species, self._walls[one.domain]] += count * self._local_rate(one)
            else:
                reaction = self._reaction(one, self.math(self._local_rate(one), f"The rate of {one.name!r}"))
                made(reaction, Compartment=self.compartments[one.domain].getId())
                made(reaction.getPlugin("spatial"), IsLocal=True)
        for (species, wall), inflow in inflows.items():
            made(self._boundary(species, inflow, "Neumann", wall), CoordinateBoundary=self._ends[wall])

    def _local_rate(self, one: Process) -> Expr:
        conditions = [one.where, *(one.domain.conditions if isinstance(one.domain, Membrane) else ())]
        is_narrowed, rate = any(part is not None for part in conditions), one.rate
        if isinstance(one, Source):
            if one.point is not None or is_narrowed:
                raise cannot_say(
                    f"{one.name!r} is a source at a point or in a region", "Write it as a reaction with `where`."
                )
            rate /= size_of(one.domain, self.geometry)
        return ufl.conditional(validation.joined(*conditions), rate, 0) if is_narrowed else rate

    def _write_fixed(self, one: Fixed) -> None:
        assert isinstance(one.domain, Membrane)
        if one.domain.conditions or isinstance(one.species.domain, Membrane):
            raise cannot_say(
                f"{one.name!r} is fixed on a patch, or on its own membrane", "Fix it on a whole membrane beside it."
            )
        condition = self._boundary(one.species, one.value, "Dirichlet", one.domain.name)
        if one.domain in self._walls:
            made(condition, CoordinateBoundary=self._ends[self._walls[one.domain]])
        else:
            made(condition, BoundaryDomainType=type_of(self.compartments[one.domain]))

    def _boundary(self, species: Species, value: Expr, kind: str, place: str) -> Any:
        parameter = self.parameter(
            f"{species.name}.{kind.lower()}_{place}", value, f"What {species.name!r} has on {place!r}"
        )
        return made(parameter.getPlugin("spatial").createBoundaryCondition(), Variable=self.ids[species], Type=kind)

    def _write_recorded(self, one: Observable | Probe) -> None:
        if isinstance(one, Probe):
            raise cannot_say(f"{one.name!r} is a probe", "Take it out with model.remove.")
        super()._write_recorded(one)

    def _write_event(self, one: Event, place: int) -> None:
        if one.domain is not None:
            raise cannot_say(
                f"Event {one.name!r} waits for a species anywhere in space", "Give it times, or take it out."
            )
        super()._write_event(one, place)
