"""A file's <geometry>: its box, its regions, and its samples."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from ufl.classes import Expr

from calcyte.errors import GeometryError
from calcyte.geometry.record import Floats
from calcyte.geometry.shapes.boxes import FACES
from calcyte.model.patterns import Grid
from calcyte.model.symbolic.symbols import X
from calcyte.model.symbolic.units import rounded
from calcyte.sbml import annotation
from calcyte.sbml.reading.mathml import literal, unsupported
from calcyte.sbml.reading.outline import Outline
from calcyte.sbml.spatial.arrays import samples

# Of several active definitions, the first of these is taken, since programs derive the later from the earlier.
_KINDS = ("analyticGeometry", "csGeometry", "sampledFieldGeometry", "parametricGeometry")


def geometry_element(outline: Outline) -> Any:
    package = outline.sbml.getPlugin("spatial")
    return package.getGeometry() if package and package.isSetGeometry() else None


class Space:
    """Lengths are in µm. `names` has the region for each type of domain that is a volume."""

    def __init__(self, outline: Outline) -> None:
        self.element, self.outline = (element := geometry_element(outline)), outline
        self.is_vcells = element.getId() == "vcell" or "projects/vcell" in _descriptions(outline, element)
        self.axes = [element.getCoordinateComponentByKind(k) for k in range(element.getNumCoordinateComponents())]
        if not (self.axes and all(one and one.isSetBoundaryMin() and one.isSetBoundaryMax() for one in self.axes)):
            raise GeometryError("The file's geometry needs the axes x, y and z in that order, each with both ends.")
        declared = outline.units.default("length") or self.axes[0].getUnit() or "length"
        self.length = outline.units.size(declared, (1, 0, 0)) or 1.0  # of the file's unit
        ends = [[one.getBoundaryMin().getValue(), one.getBoundaryMax().getValue()] for one in self.axes]
        self._ends = np.array([[rounded(self.length * end) for end in pair] for pair in ends]).T
        if not (np.isfinite(self._ends).all() and (self._ends[1] > self._ends[0]).all()):
            raise GeometryError("An axis of the file's geometry ends before it starts. Correct its boundaries.")
        self.definition = self._chosen()
        self.kind = self.definition.getElementName()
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
        return self.kind == "sampledFieldGeometry" and annotation.has_mesh_of(self.outline.sbml, self._samples)

    @cached_property
    def regions(self) -> dict[str, str]:
        """As `names`, for the types that have a place in the mesh."""
        if self.has_our_mesh:
            return dict(list(self.names.items())[: annotation.region_count(self.outline.sbml)])
        if self.kind == "sampledFieldGeometry":
            return {name: region for k, (name, region) in enumerate(self.names.items()) if k in self.labels}
        if self.kind != "parametricGeometry":
            return {name: self.names[name] for name in (one.getDomainType() for one in self.volumes())}
        drawn = {one.getDomainType() for one in self.definition.getListOfParametricObjects()}
        rest = [name for name in self.names if name not in drawn and self.dim == 3]
        if len(rest) > 1:
            raise GeometryError(f"The file has no surface for {rest[0]!r} or {rest[1]!r}. Only one can fill the box.")
        return {name: region for name, region in self.names.items() if name in drawn or name in rest}

    def field(self, name: str, region: str | None) -> Expr:
        """A sampled field at `model.x`. If it is for one `region`, its samples outside of that do not count."""
        values = samples(self.element.getSampledField(name))
        if region and self.kind == "sampledFieldGeometry" and values.shape == self.labels.shape:
            from scipy.ndimage import distance_transform_edt

            outside = self.labels != list(self.names.values()).index(region)
            values = values[tuple(distance_transform_edt(outside, return_distances=False, return_indices=True))]
        axes = [axis for axis in range(self.dim) if values.shape[2 - axis] > 1]
        if values.size != math.prod(values.shape[2 - axis] for axis in axes):
            raise GeometryError(f"The sampled field {name!r} has more axes than the geometry. Correct its numSamples.")
        if not axes:
            return literal(values.item())
        spacing, origin = self.lattice(values.shape)
        return Grid(values.squeeze(), spacing[axes], origin=origin[axes])(*(X[axis] for axis in axes))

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
        inside = [one for one in self.outline.compartments.values() if type_of(one) == domain_type]
        first = max(inside, key=lambda one: one.getSpatialDimensionsAsDouble(), default=None)
        return domain_type if first is None else self.outline.name(first)

    def volumes(self) -> list[Any]:
        """Later ones win."""
        is_analytic = self.kind == "analyticGeometry"
        found = self.definition.getListOfAnalyticVolumes() if is_analytic else self.definition.getListOfCSGObjects()
        if not len(found) or any(one.getDomainType() not in self.names for one in found):
            raise GeometryError(f"Each shape of the file's geometry must be of a volume: one of {list(self.names)}.")
        return sorted(found, key=lambda one: one.getOrdinal() if one.isSetOrdinal() else 0)

    @cached_property
    def _samples(self) -> np.ndarray:
        if not (field := self.element.getSampledField(self.definition.getSampledField())):
            raise GeometryError(
                f"The file lacks the sampled field {self.definition.getSampledField()!r} of its geometry."
            )
        return samples(field)

    @cached_property
    def labels(self) -> np.ndarray:
        """For each sample its type's place in `names`, or -1."""
        labels = np.full(self._samples.shape, -1, dtype=np.int32)
        for one in self.definition.getListOfSampledVolumes():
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

    def lattice(self, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
        """The spacing of samples, and the place of the first. VCell's outermost ones lie on the walls."""
        counts, sides = np.array(shape[::-1][: self.dim]), np.ptp(self.box, axis=0)
        on_walls = self.is_vcells & (counts > 1)
        spacing = sides / (counts - on_walls)
        return spacing, self.box[0] + spacing / 2 * ~on_walls


def type_of(compartment: Any) -> str | None:
    """The type of domain that a compartment is mapped to."""
    mapping = compartment.getPlugin("spatial").getCompartmentMapping()
    return mapping.getDomainType() if mapping else None


def _descriptions(outline: Outline, element: Any) -> str:
    parts = (outline.sbml, *outline.compartments.values(), *element.getListOfDomainTypes())
    return "".join(one.getAnnotationString() for one in parts)
