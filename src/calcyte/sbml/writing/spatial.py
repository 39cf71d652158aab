"""A model and a mesh as SBML with the spatial package."""

from typing import Any

import numpy as np
import ufl
from ufl.classes import Expr, Zero

from calcyte.geometry import Geometry
from calcyte.geometry.partition.gather import gather_record
from calcyte.geometry.shapes.boxes import FACES
from calcyte.model import validation
from calcyte.model.model import Model
from calcyte.model.parts import (
    Compartment,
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
from calcyte.sbml import annotation
from calcyte.sbml.library import libsbml
from calcyte.sbml.reading.places import size_of
from calcyte.sbml.spatial.walls import on_walls
from calcyte.sbml.writing import raster
from calcyte.sbml.writing.core import Writer
from calcyte.sbml.writing.elements import made
from calcyte.sbml.writing.mathml import cannot_say, named, number

_MARGIN = 3  # voxels of outside around the cell
_WORST = 0.05  # the part of its volume by which a region's voxels may be off unremarked


class SpatialWriter(Writer):
    """A flat cell counts as 1 µm deep, which is how VCell writes one."""

    def __init__(self, model: Model, geometry: Geometry) -> None:
        if geometry.symmetry or geometry.periodic or geometry._is_cable:
            kind = (
                "a cable"
                if geometry._is_cable
                else "periodic"
                if geometry.periodic
                else f"of {geometry.symmetry} symmetry"
            )
            raise cannot_say(f"The geometry is {kind}", "Give a flat or a 3D one with walls, or a well-mixed one.")
        super().__init__(model, geometry)
        self._dim = geometry._extent[1]
        self._element = made(self.sbml.getPlugin("spatial").createGeometry(), CoordinateSystem="cartesian")
        self._symbols: dict[Expr, str] = {}  # the parameters that stand for coordinates and for sampled fields
        self._walls: dict[Membrane, str] = {}  # the tag of each membrane that is a wall of the box
        self._ends: dict[str, str] = {}  # the id of each wall
        self._inflows: dict[tuple[Species, str], Expr] = {}  # through the walls

    def _new_document(self) -> Any:
        document = libsbml().SBMLDocument(libsbml().SpatialPkgNamespaces(3, 2, 1))
        document.setPackageRequired("spatial", True)
        return document

    def _write_places(self) -> None:
        geometry, regions = self.geometry, self.geometry.regions
        if len(regions) > 255:
            raise cannot_say(f"The geometry has {len(regions)} regions", "Join some, so that there are under 256.")
        record = geometry.comm.bcast(gather_record(geometry))
        voxel, box = raster.voxel_size(record), geometry.bounds[:, : self._dim].copy()
        walls = self._find_walls(on_walls(geometry, box))
        box += _MARGIN * voxel * np.array([[-1], [1]]) * np.isin(FACES[: self._dim], walls, invert=True).T
        self._counts = np.ceil(np.ptp(box, axis=0) / voxel).astype(int)
        self._centres = raster.centres(box, self._counts)
        image = self._image = raster.labels_at(record, self._centres)
        self.sbml.appendAnnotation(annotation.written(record, image))
        self._write_axes(box)

        shape = made(self._element.createSampledFieldGeometry(), Id=self.ids.new("shape"), IsActive=True)
        made(shape, SampledField=self._field("labels", image, "uint8", "nearestNeighbor"))
        sampled = np.bincount(image, minlength=len(regions) + 1) * np.ptp(box, axis=0).prod() / len(image)
        volumes: dict[str | None, Any] = {}
        for label, region in enumerate([*regions, None][: len(regions) + bool(sampled[-1])]):
            size = sampled[label] if region is None else geometry.volume(region)
            volumes[region] = self._mapped(region or self.model.unused_name("outside"), 3, size)
            made(
                shape.createSampledVolume(),
                Id=self.ids.new("volume"),
                DomainType=_type_of(volumes[region]),
                SampledValue=label,
            )
            if abs(error := sampled[label] / size - 1) > _WORST:
                self.notes.append(
                    f"Other programs read the file's label image, in which {region!r} is off by {error:+.0%}."
                )
        self.compartments = {
            one: volumes[one.name] for one in self.model.parts(Compartment) if geometry.volume(one.name)
        }
        sheets: dict[frozenset[str | None], Any] = {}
        for one in sorted(self.model.parts(Membrane), key=lambda membrane: bool(membrane.conditions)):
            if one not in self._walls and (sides := frozenset(one.place[:2])) not in sheets:
                sheets[sides] = self._mapped(one.name, 2, geometry.area(*one.place))
                for side in one.place[:2]:
                    ends = {"Domain1": f"{_type_of(sheets[sides])}_0", "Domain2": f"{_type_of(volumes[side])}_0"}
                    made(self._element.createAdjacentDomains(), Id=self.ids.new("border"), **ends)
            if one not in self._walls:
                self.compartments[one] = sheets[frozenset(one.place[:2])]

    def _find_walls(self, planes: dict[str, np.ndarray]) -> list[str]:
        """The sides of the box that the mesh is to touch. SBML has whole walls, and whole borders less the walls."""
        geometry, membranes = self.geometry, self.model.parts(Membrane)
        facets = {one: geometry.facets(*one.place) for one in membranes}
        borders = {one: geometry.facets(*one.place[:2]) for one in membranes}
        for one in membranes:
            for tag, plane in planes.items():
                if not geometry._anywhere(np.setxor1d(facets[one], np.intersect1d(plane, borders[one]))):
                    self._walls[one] = tag
        others = [one for one in membranes if one not in self._walls]
        walls = [
            tag
            for tag, plane in planes.items()
            if geometry._anywhere(plane)
            and not any(geometry._anywhere(np.intersect1d(plane, facets[one])) for one in others)
        ]
        on_any = np.concatenate([[], *(planes[tag] for tag in walls)])
        for one in membranes:
            is_whole = not geometry._anywhere(np.setxor1d(facets[one], np.setdiff1d(borders[one], on_any)))
            if not (self._walls[one] in walls if one in self._walls else is_whole):
                raise cannot_say(
                    f"Membrane {one.name!r} is the part of a border that has the tag {one.tag!r}",
                    "Choose it by position, with `where`.",
                )
        return walls

    def _write_axes(self, box: np.ndarray) -> None:
        for axis, letter in enumerate("xyz"[: self._dim]):
            component = made(
                self._element.createCoordinateComponent(),
                Id=self.ids.new(f"{letter}_axis"),
                Type=_axis(axis),
                Unit="unit_of_length",
            )
            for tag, end, value in zip(
                FACES[axis], (component.createBoundaryMin(), component.createBoundaryMax()), box[:, axis], strict=True
            ):
                self._ends[tag] = made(end, Id=self.ids.new(tag), Value=value).getId()
            self._symbols[X[axis]] = self._reference(letter, component.getId())

    def _reference(self, name: str, target: str) -> str:
        parameter = made(self.sbml.createParameter(), Id=self.ids.new(name), Constant=False)
        made(parameter.getPlugin("spatial").createSpatialSymbolReference(), SpatialRef=target)
        return str(made(parameter, Name=parameter.getId()).getId())

    def _field(self, name: str, values: np.ndarray, data_type: str, interpolation: str) -> str:
        field = made(
            self._element.createSampledField(),
            Id=self.ids.new(name),
            DataType=data_type,
            InterpolationType=interpolation,
        )
        made(field, **{f"NumSamples{axis + 1}": count for axis, count in enumerate(self._counts.tolist())})
        return str(
            made(
                field,
                Compression="uncompressed",
                Samples=" ".join(map(repr, values.tolist())),
                SamplesLength=len(values),
            ).getId()
        )

    def _mapped(self, name: str, dimensions: int, size: float) -> Any:
        compartment = self._compartment(name, dimensions, size)
        kind = made(
            self._element.createDomainType(),
            Id=self.ids.new(f"{name}_type"),
            SpatialDimensions=dimensions + self._dim - 3,
        ).getId()
        made(self._element.createDomain(), Id=f"{kind}_0", DomainType=kind)
        made(
            compartment.getPlugin("spatial").createCompartmentMapping(),
            Id=self.ids.new(f"{name}_map"),
            DomainType=kind,
            UnitSize=1,
        )
        return compartment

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
            made(part, Variable=key, Type="anisotropic", CoordinateReference1=_axis(axis))
        for axis, value in enumerate(() if one.velocity is None else one.velocity[: self._dim]):
            made(
                coefficient(f"velocity_{axis}", value).createAdvectionCoefficient(),
                Variable=key,
                Coordinate=_axis(axis),
            )

    def _write_process(self, one: Process) -> Any:
        conditions = [one.where, *(one.domain.conditions if isinstance(one.domain, Membrane) else ())]
        is_narrowed, rate = any(part is not None for part in conditions), one.rate
        if isinstance(one, Source):
            if one.point is not None or is_narrowed:
                raise cannot_say(
                    f"{one.name!r} is a source at a point or in a region", "Write it as a reaction with `where`."
                )
            rate /= size_of(one.domain, self.geometry)
        rate = ufl.conditional(validation.joined(*conditions), rate, 0) if is_narrowed else rate
        if one.domain not in self._walls:
            reaction = self._reaction(one, self.math(rate, f"The rate of {one.name!r}"))
            return made(
                made(reaction, Compartment=self.compartments[one.domain].getId()).getPlugin("spatial"), IsLocal=True
            )
        for species, count in one.changes.items():
            key = species, self._walls[one.domain]
            self._inflows[key] = self._inflows.get(key, Zero()) + count * rate
        if one is [other for other in self.model.parts(Process) if other.domain in self._walls][-1]:
            for (species, wall), inflow in self._inflows.items():
                made(self._boundary(species, inflow, "Neumann", wall), CoordinateBoundary=self._ends[wall])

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
            made(condition, BoundaryDomainType=_type_of(self.compartments[one.domain]))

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


def _axis(number: int) -> str:
    return f"cartesian{'XYZ'[number]}"


def _type_of(compartment: Any) -> str:
    return str(compartment.getPlugin("spatial").getCompartmentMapping().getDomainType())
