"""A file's <geometry>: its box, its regions, and meshes of them."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from ufl.classes import Expr

from calcyte.errors import GeometryError
from calcyte.geometry import Geometry
from calcyte.geometry.building import arguments
from calcyte.geometry.images.builder import image_in_box
from calcyte.geometry.images.functions import from_function
from calcyte.geometry.partition.scatter import distribute
from calcyte.geometry.record import Floats
from calcyte.geometry.shapes.boxes import FACES
from calcyte.geometry.solids.builder import cell
from calcyte.model.patterns import Grid
from calcyte.model.symbolic.symbols import X
from calcyte.sbml import annotation
from calcyte.sbml.reading.mathml import as_truth, expression, literal, unsupported
from calcyte.sbml.reading.outline import Outline, math_of
from calcyte.sbml.spatial import parametric, solids
from calcyte.sbml.spatial.arrays import samples
from calcyte.sbml.spatial.walls import with_walls

# Of several active definitions, the first of these is taken, since programs derive the later from the earlier.
_KINDS = ("analyticGeometry", "csGeometry", "sampledFieldGeometry", "parametricGeometry")
_ACROSS = {1: 200, 2: 40, 3: 10}  # cells along the longest side of the box, by default


def geometry_element(outline: Outline) -> Any:
    package = outline.sbml.getPlugin("spatial")
    return package.getGeometry() if package and package.isSetGeometry() else None


class Space:
    """Lengths are in µm. `names` has the region for each type of domain that is a volume."""

    def __init__(self, outline: Outline, comm: MPI.Comm) -> None:
        self.element, self._outline, self._comm = (element := geometry_element(outline)), outline, comm
        self.is_vcells = element.getId() == "vcell" or "projects/vcell" in _descriptions(outline, element)
        self.axes = [element.getCoordinateComponentByKind(k) for k in range(element.getNumCoordinateComponents())]
        if not (
            1 <= len(self.axes) <= 3
            and all(one and one.isSetBoundaryMin() and one.isSetBoundaryMax() for one in self.axes)
        ):
            raise GeometryError(
                "The file's geometry needs the axes x, y and z in that order, each with both of its ends."
            )
        declared = outline.units.default("length") or self.axes[0].getUnit() or "length"
        self.length = outline.units.size(declared, (1, 0, 0)) or 1.0  # of the file's unit
        ends = [[one.getBoundaryMin().getValue(), one.getBoundaryMax().getValue()] for one in self.axes]
        self._ends = np.array([[float(f"{self.length * end:.14g}") for end in pair] for pair in ends]).T
        if not (np.isfinite(self._ends).all() and (self._ends[1] > self._ends[0]).all()):
            raise GeometryError("An axis of the file's geometry ends before it starts. Correct its boundaries.")
        self._definition = self._chosen()
        self.kind = self._definition.getElementName()
        self.dim = len(self.axes)
        if self.kind == "sampledFieldGeometry" and self.dim == 3 and len(self._samples) == 1:
            self.dim = 2  # one layer of samples
        self.box = self._ends[:, : self.dim]
        self.depth = float(np.prod(np.ptp(self._ends, axis=0)[self.dim :]))
        self.dimensions = {one.getId(): one.getSpatialDimensions() for one in element.getListOfDomainTypes()}
        self.names = {name: self._name(name) for name, count in self.dimensions.items() if count == len(self.axes)}
        self.walls = {
            end.getId(): tag
            for one, tags in zip(self.axes[: self.dim], FACES, strict=False)
            for end, tag in zip((one.getBoundaryMin(), one.getBoundaryMax()), tags, strict=True)
        }
        links = {name: one.getPlugin("spatial").getSpatialSymbolReference() for name, one in outline.parameters.items()}
        self.references = {name: link.getSpatialRef() for name, link in links.items() if link}

    def meaning(self, target: str) -> Expr:
        """The value of an axis, or of one of its ends."""
        for axis, one in enumerate(self.axes):
            if one.getId() == target:
                return self.coordinate(axis)
            for end in (end for end in (one.getBoundaryMin(), one.getBoundaryMax()) if end.getId() == target):
                return literal(end.getValue())
        raise unsupported(f"A parameter refers to {target!r} of the geometry", "Give the parameter a value instead.")

    def sides(self, domain_type: str | None) -> list[str]:
        """The regions beside a type of membrane. One that is not meshed is outside."""
        if self.dimensions.get(domain_type) != len(self.axes) - 1:
            return []
        types = {one.getId(): one.getDomainType() for one in self.element.getListOfDomains()}
        pairs = [
            [types.get(one.getDomain1()), types.get(one.getDomain2())]
            for one in self.element.getListOfAdjacentDomains()
        ]
        beside = dict.fromkeys(one for pair in pairs if domain_type in pair for one in pair if one in self.names)
        if len(beside) > 2:
            raise unsupported(
                f"The membrane {domain_type!r} lies between more than two volumes", "Split it into pairs."
            )
        return [self.regions[name] for name in beside if name in self.regions]

    def coordinate(self, axis: int) -> Expr:
        """In the file's unit. Across a single layer it is that of the middle."""
        return (X[axis] if axis < self.dim else literal(self._ends[:, axis].mean())) / self.length

    @cached_property
    def has_our_mesh(self) -> bool:
        return self.kind == "sampledFieldGeometry" and annotation.has_mesh_of(self._outline.sbml, self._samples)

    @cached_property
    def regions(self) -> dict[str, str]:
        """As `names`, for the types that have a place in the mesh."""
        if self.has_our_mesh:
            return dict(list(self.names.items())[: annotation.region_count(self._outline.sbml)])
        if self.kind == "sampledFieldGeometry":
            return {name: region for k, (name, region) in enumerate(self.names.items()) if k in self._labels}
        if self.kind != "parametricGeometry":
            return {name: self.names[name] for name in (one.getDomainType() for one in self._volumes())}
        drawn = {one.getDomainType() for one in self._definition.getListOfParametricObjects()}
        rest = [name for name in self.names if name not in drawn and self.dim == 3]
        if len(rest) > 1:
            raise GeometryError(f"The file has no surface for {rest[0]!r} or {rest[1]!r}. Only one can fill the box.")
        return {name: region for name, region in self.names.items() if name in drawn or name in rest}

    def field(self, name: str, region: str | None) -> Expr:
        """A sampled field at `model.x`. If it is for one `region`, its samples outside of that do not count."""
        values = samples(self.element.getSampledField(name))
        if region and self.kind == "sampledFieldGeometry" and values.shape == self._labels.shape:
            from scipy.ndimage import distance_transform_edt

            outside = self._labels != list(self.names.values()).index(region)
            values = values[tuple(distance_transform_edt(outside, return_distances=False, return_indices=True))]
        axes = [axis for axis in range(self.dim) if values.shape[2 - axis] > 1]
        if values.size != math.prod(values.shape[2 - axis] for axis in axes):
            raise GeometryError(f"The sampled field {name!r} has more axes than the geometry. Correct its numSamples.")
        if not axes:
            return literal(values.item())
        spacing, origin = self._lattice(values.shape)
        return Grid(values.squeeze(), spacing[axes], origin=origin[axes])(*(X[axis] for axis in axes))

    def mesh(self, h: Any) -> Geometry:
        """Its walls have the tags of `box`."""
        h = None if h is None else arguments.positive("h", h)
        if self.kind == "sampledFieldGeometry" and not self.has_our_mesh:
            spacing, origin = self._lattice(self._labels.shape)
            regions = {region: k for k, (name, region) in enumerate(self.names.items()) if name in self.regions}
            image = self._labels.reshape(self._labels.shape[3 - self.dim :])
            return image_in_box(image, regions, spacing, h, origin=origin, box=self.box, comm=self._comm)
        if self.kind == "parametricGeometry" or self.has_our_mesh:
            return with_walls(self._given(h), self.box)
        h = h or float(np.ptp(self.box, axis=0).max()) / _ACROSS[self.dim]
        volumes = self._volumes()
        names, conditions = (
            [self.names[one.getDomainType()] for one in volumes],
            [self._condition(one) for one in volumes],
        )
        with suppress(solids.NoShape, GeometryError):  # then it is sampled, which rounds its edges off
            if self.dim > 1 and len(set(names)) == len(names):
                return with_walls(self._shapes(names, conditions, h), self.box)
        labels = {name: [k for k, own in enumerate(names) if own == name] for name in names}
        return from_function(solids.labelling(conditions), labels, self.box, h, comm=self._comm)

    def _shapes(self, names: list[str], conditions: list[Expr], h: float) -> Geometry:
        shapes = [solids.shape_of(condition, self.box) for condition in conditions]
        first = shapes[:1] if shapes[0] == solids.shape_of(literal(1), self.box) else shapes
        return cell(dict(zip(names, [first, *shapes[1:]], strict=True)), h, curved=True, comm=self._comm)

    def _given(self, h: float | None) -> Geometry:
        """From the file's own points. Cells that it has can only be split."""

        def make() -> Any:
            if self.has_our_mesh:
                return annotation.mesh_in(self._outline.sbml, tuple(self.regions.values()))
            points, triangles = parametric.triangles_of(self._definition, self.names, self.box, self.length)
            if self.dim == 2:
                return parametric.filled(points, triangles)
            around = next((region for region in self.regions.values() if region not in triangles), None)
            return parametric.enclosed(points, triangles, around, self.box, h)

        geometry = distribute(make, self._comm)
        if h is None or (self.dim == 3 and not self.has_our_mesh):
            return geometry
        return geometry.refined(max(1, cell_size(geometry) / h))

    def _chosen(self) -> Any:
        definitions = list(self.element.getListOfGeometryDefinitions())
        active = [one for one in definitions if one.getIsActive()] or definitions
        for definition in (one for kind in _KINDS for one in active if one.getElementName() == kind):
            return definition
        found = f"a {active[0].getElementName()}" if active else "no geometry definition"
        raise GeometryError(
            f"The file has {found}. calcyte reads an analytic, constructive, sampled or parametric one."
        )

    def _name(self, domain_type: str) -> str:
        """That of the first compartment in it, with the largest dimension."""
        inside = [one for one in self._outline.compartments.values() if type_of(one) == domain_type]
        first = max(inside, key=lambda one: one.getSpatialDimensionsAsDouble(), default=None)
        return domain_type if first is None else self._outline.name(first)

    def _volumes(self) -> list[Any]:
        """Later ones win."""
        is_analytic = self.kind == "analyticGeometry"
        found = self._definition.getListOfAnalyticVolumes() if is_analytic else self._definition.getListOfCSGObjects()
        if not len(found) or any(one.getDomainType() not in self.names for one in found):
            raise GeometryError(f"Each shape of the file's geometry must be of a volume: one of {list(self.names)}.")
        return sorted(found, key=lambda one: one.getOrdinal() if one.isSetOrdinal() else 0)

    def _condition(self, volume: Any) -> Expr:
        if self.kind == "csGeometry":
            x = [self.coordinate(axis) if axis < self.dim else literal(0) for axis in range(3)]
            return solids.constructed(volume.getCSGNode(), x, 0 if self.is_vcells else 2)
        if not (formula := math_of(volume)):
            raise GeometryError(f"The analytic volume {volume.getId()!r} has no formula. Give it one.")
        return as_truth(
            expression(formula, f"The analytic volume {volume.getId()!r}", self._outline.functions, self._fixed)
        )

    def _fixed(self, name: str) -> Expr:
        """What an id stands for in a shape."""
        outline, one = self._outline, self._outline.parameters.get(name)
        if name in self.references or name in (axis.getId() for axis in self.axes):
            return self.meaning(self.references.get(name, name))
        if one is None or name in outline.rates or name in outline.set_by_events:
            raise GeometryError(
                f"A shape of the file uses {name!r}, but may use only coordinates and constant parameters."
            )
        if formula := outline.assigned.get(name) or outline.initials.get(name):
            return expression(formula, f"The assignment to {name!r}", outline.functions, self._fixed)
        return literal(one.getValue())

    @cached_property
    def _samples(self) -> np.ndarray:
        if not (field := self.element.getSampledField(self._definition.getSampledField())):
            raise GeometryError(
                f"The file lacks the sampled field {self._definition.getSampledField()!r} of its geometry."
            )
        return samples(field)

    @cached_property
    def _labels(self) -> np.ndarray:
        """For each sample its type's place in `names`, or -1."""
        labels = np.full(self._samples.shape, -1, dtype=np.int32)
        for one in self._definition.getListOfSampledVolumes():
            if one.getDomainType() not in self.names:
                raise GeometryError(
                    f"The sampled volume {one.getId()!r} must be of a volume: one of {list(self.names)}."
                )
            if one.isSetSampledValue():
                inside = self._samples == one.getSampledValue()
            else:
                inside = (self._samples >= one.getMinValue()) & (self._samples < one.getMaxValue())
            labels[inside] = list(self.names).index(one.getDomainType())
        if labels.max() < 0:
            raise GeometryError("No sample of the file's image is in a sampled volume. Correct their values.")
        return labels

    def _lattice(self, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
        """The spacing of samples, and the place of the first. VCell's outermost ones lie on the walls."""
        counts, sides = np.array(shape[::-1][: self.dim]), np.ptp(self.box, axis=0)
        on_walls = self.is_vcells & (counts > 1)
        spacing = sides / (counts - on_walls)
        return spacing, self.box[0] + spacing / 2 * ~on_walls


def cell_size(geometry: Geometry) -> float:
    """That of a grid with as many cells."""
    count, dim = geometry._extent
    return (math.factorial(dim) * sum(map(geometry.volume, geometry.regions)) / count) ** (1 / dim)


def type_of(compartment: Any) -> str | None:
    """The type of domain that a compartment is mapped to."""
    mapping = compartment.getPlugin("spatial").getCompartmentMapping()
    return mapping.getDomainType() if mapping else None


def _descriptions(outline: Outline, element: Any) -> str:
    parts = (outline.sbml, *outline.compartments.values(), *element.getListOfDomainTypes())
    return "".join(one.getAnnotationString() for one in parts)
