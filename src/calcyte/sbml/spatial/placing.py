"""Where the compartments of a spatial file lie: in the file's own geometry."""

import math
from functools import cached_property
from typing import Any

from mpi4py import MPI
from ufl.classes import Expr

from calcyte.errors import ModelError
from calcyte.geometry import Geometry
from calcyte.geometry.building.layers import layered
from calcyte.geometry.partition.gather import gather_record
from calcyte.geometry.partition.scatter import distribute
from calcyte.model.parts import Compartment, Domain, Membrane, Species
from calcyte.model.symbolic.expressions import evaluate, is_constant
from calcyte.sbml.reading.mathml import unsupported
from calcyte.sbml.reading.outline import Outline
from calcyte.sbml.reading.places import Places, size_of
from calcyte.sbml.reading.units import dimensions
from calcyte.sbml.reading.values import Values
from calcyte.sbml.spatial.meshing import cell_size, mesh
from calcyte.sbml.spatial.space import Space, type_of
from calcyte.sbml.spatial.transport import declare_transport, transport_of
from calcyte.sbml.spatial.walls import REST, with_walls

_FEW_CELLS = 20_000  # up to so many, elements of degree 2 cost about a minute at most
_LAYER = 0.25  # the part of a cell that is cut off along the membranes, for what diffuses less far than that


class Spatial(Places):
    """A compartment's share follows from the units alone, so the model is the same on every mesh."""

    def __init__(self, outline: Outline, comm: MPI.Comm) -> None:
        super().__init__(outline, comm)
        self.space = Space(outline)
        # Programs write a zero for each wall, flow and diffusion that a species lacks. As plain numbers, they drop out.
        self.numbers = {name for name, _ in transport_of(outline) if not outline.parameters[name].getValue()}

    def geometry(self, h: Any = None) -> Geometry:
        return self._default_mesh if h is None else mesh(self.space, h, self.comm)

    def setting(self, h: Any, span: float) -> tuple[Geometry, int]:
        """It takes more care than a `Simulation` would, except with a mesh of ours, which is run as it was written."""
        geometry = self.geometry(h)
        if self.space.has_our_mesh:
            return geometry, 1
        degree = 2 if geometry._extent[0] <= _FEW_CELLS else 1
        solutes = [one.diffusion for one in self.model.parts(Species) if isinstance(one.domain, Compartment)]
        speeds = [evaluate(one.item()) for one in solutes if not one.shape and is_constant(one.item())]
        slowest = min(filter(None, speeds), default=math.inf)
        depth = math.sqrt(slowest * span)  # to which a flux gets by the first record
        if depth < _LAYER * cell_size(geometry) and len(geometry.regions) > 1:
            record = gather_record(geometry)
            geometry = with_walls(distribute(lambda: layered(record, _LAYER), self.comm), self.space.box)
        return geometry, degree

    def begin(self) -> None:
        for name in self.space.regions.values():
            self.region(name)
        for name, one in self.outline.compartments.items():
            if domain := self.domain_of(type_of(one), self.outline.name(one)):
                self.domains[name] = domain
        for name, one in self.outline.species.items():
            if one.getCompartment() not in self.domains:
                raise ModelError(
                    f"Species {name!r} is in {one.getCompartment()!r}, which has no place in the file's geometry. "
                    "Map it to a domain."
                )

    def finish(self, values: Values) -> None:
        for name in filter(values.moves, self.domains):
            raise unsupported(
                f"Compartment {name!r} changes its size in space", "Meshes do not move, so make it constant."
            )
        declare_transport(self, self.space, values)

    def domain_of(self, domain_type: str | None, name: str) -> Domain | None:
        """A membrane is declared under the name."""
        if domain_type in self.space.regions:
            return self.region(self.space.regions[domain_type])
        if not (found := self.space.sides(domain_type)):
            return None
        return self.membrane(found[0], found[1], name) if len(found) > 1 else self.membrane(found[0], None, name, REST)

    def share(self, compartment: str) -> float:
        one, space = self.outline.compartments[compartment], self.space
        mapping = one.getPlugin("spatial").getCompartmentMapping()
        missing = dimensions(one) - space.dimensions[mapping.getDomainType()]  # each counts as one unit of length
        part = mapping.getUnitSize() if mapping.isSetUnitSize() else 1
        return part * space.depth * space.length**missing / self.unit(compartment)

    def unit(self, compartment: str) -> float:
        """Programs give rates on a membrane by the square of the unit of length, whatever that of area is."""
        count = dimensions(self.outline.compartments[compartment])
        return (count == 3 and super().unit(compartment)) or self.space.length**count

    def measure(self, domain: Domain) -> float:
        """As the file has it, if it does. A rate for a whole compartment has that size in it."""
        for name, own in self.domains.items():
            if own is domain and self.outline.compartments[name].isSetSize():
                return self.size(name) / self.share(name)
        return size_of(domain, self._default_mesh)

    def touch(self, one: str, other: str) -> bool:
        return any({*membrane.place} == {one, other, None} for membrane in self.model.parts(Membrane))

    def missing_size(self, compartment: str) -> float:
        if compartment not in self.domains:
            return super().missing_size(compartment)
        return self.share(compartment) * size_of(self.domains[compartment], self._default_mesh)

    def sized_by_file(self) -> list[str]:
        return [name for name, one in self.outline.compartments.items() if name not in self.domains and one.isSetSize()]

    def sized_by_mesh(self, geometry: Geometry) -> dict[str, float]:
        return {name: self.share(name) * size_of(domain, geometry) for name, domain in self.domains.items()}

    def meaning(self, name: str) -> Expr | None:
        if (target := self.space.references.get(name)) is None:
            return None
        if self.space.element.getSampledField(target):
            return self.space.field(target, self._region_that_uses(name))
        return self.space.meaning(target)

    def is_mixed(self, name: str) -> bool:
        one = self.outline.species.get(name)
        return bool(one and one.getPlugin("spatial").isSetIsSpatial() and not one.getPlugin("spatial").getIsSpatial())

    @cached_property
    def _default_mesh(self) -> Geometry:
        return mesh(self.space, None, self.comm)

    def _region_that_uses(self, field: str) -> str | None:
        """If only the species of one region do, in their initial values and their transport."""
        outline, formulas = self.outline, self.outline.initials | self.outline.assigned
        if any(field in outline.uses(law.names, outline.assigned) for law in (outline.laws | outline.rates).values()):
            return None
        users = [(key, key) for key in outline.species]
        users += [(key, part.getVariable()) for key, part in transport_of(outline)]
        homes = {
            self.domains[outline.species[species].getCompartment()]
            for key, species in users
            if species in outline.species and field in outline.uses([key], formulas)
        }
        return next(iter(homes)).name if len(homes) == 1 and isinstance(next(iter(homes)), Compartment) else None
