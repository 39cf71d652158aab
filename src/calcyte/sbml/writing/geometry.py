"""A mesh as the <geometry> of the spatial package, and the compartments that are mapped to it."""

from typing import Any

import numpy as np
from ufl.classes import Expr

from calcyte.geometry import Geometry
from calcyte.geometry.partition.gather import gather_record
from calcyte.geometry.shapes.boxes import FACES
from calcyte.model.model import Model
from calcyte.model.parts import (
    Compartment,
    Membrane,
)
from calcyte.model.symbolic.symbols import X
from calcyte.sbml import annotation
from calcyte.sbml.library import libsbml
from calcyte.sbml.spatial.space import type_of
from calcyte.sbml.spatial.walls import on_walls
from calcyte.sbml.writing import raster
from calcyte.sbml.writing.core import Writer
from calcyte.sbml.writing.elements import made
from calcyte.sbml.writing.mathml import cannot_say

_MARGIN = 3  # voxels of outside around the cell
_WORST = 0.05  # the part of its volume by which a region's voxels may be off unremarked


class GeometryWriter(Writer):
    """A flat cell counts as 1 µm deep, which is how VCell writes one."""

    def __init__(self, model: Model, geometry: Geometry) -> None:
        if geometry.symmetry or geometry.periodic or geometry._is_cable:
            kind = (
                f"of {geometry.symmetry} symmetry"
                if geometry.symmetry
                else "periodic"
                if geometry.periodic
                else "a cable"
            )
            raise cannot_say(f"The geometry is {kind}", "Give a flat or a 3D one with walls, or a well-mixed one.")
        super().__init__(model, geometry)
        self._dim = geometry._extent[1]
        self._element = made(self.sbml.getPlugin("spatial").createGeometry(), CoordinateSystem="cartesian")
        self._symbols: dict[Expr, str] = {}  # the parameters that stand for coordinates and for sampled fields
        self._walls: dict[Membrane, str] = {}  # the tag of each membrane that is a wall of the box
        self._ends: dict[str, str] = {}  # the id of each wall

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
                DomainType=type_of(volumes[region]),
                SampledValue=label,
            )
            if abs(error := sampled[label] / size - 1) > _WORST:
                self.notes.append(
                    f"Other programs read the file's label image, in which {region!r} is off by {error:+.0%}."
                )
        self._write_domains(volumes)

    def _write_domains(self, volumes: dict[str | None, Any]) -> None:
        """Membranes with the same two sides share a compartment."""
        geometry = self.geometry
        for compartment in self.model.parts(Compartment):
            geometry.cells(compartment.name)  # it must be there
            self.compartments[compartment] = volumes[compartment.name]
        sheets: dict[frozenset[str | None], Any] = {}
        for one in sorted(self.model.parts(Membrane), key=lambda membrane: bool(membrane.conditions)):
            if one not in self._walls and (sides := frozenset(one.place[:2])) not in sheets:
                sheets[sides] = self._mapped(one.name, 2, geometry.area(*one.place))
                for side in one.place[:2]:
                    ends = {"Domain1": f"{type_of(sheets[sides])}_0", "Domain2": f"{type_of(volumes[side])}_0"}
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
                Type=axis_name(axis),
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
        made(field, Compression="uncompressed", Samples=" ".join(map(repr, values.tolist())), SamplesLength=len(values))
        return str(field.getId())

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


def axis_name(number: int) -> str:
    return f"cartesian{'XYZ'[number]}"
