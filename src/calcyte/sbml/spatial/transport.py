"""Diffusion, advection and boundary conditions, which a spatial file gives as parameters."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ufl.classes import Zero

from calcyte.errors import GeometryError, ModelError
from calcyte.geometry.shapes.boxes import FACES
from calcyte.model.parts import Membrane, Species
from calcyte.model.symbolic.units import rounded
from calcyte.sbml.library import word
from calcyte.sbml.reading.mathml import literal, multiply, unsupported
from calcyte.sbml.reading.outline import Outline
from calcyte.sbml.reading.places import Places
from calcyte.sbml.reading.values import Values
from calcyte.sbml.spatial.space import Space
from calcyte.sbml.spatial.walls import REST

_AXES = {"cartesianX": 0, "cartesianY": 1, "cartesianZ": 2}
_EDITORS_OWN = ("StorageValues", "CrossDiffusionConstants", "DiffusionConstantArrays", "AnalyticDiffusionConstants")


def transport_of(outline: Outline) -> Iterator[tuple[str, Any]]:
    """Each such parameter's id, and the element that says what it is."""
    for name, one in outline.parameters.items():
        package = one.getPlugin("spatial")
        parts = package.getDiffusionCoefficient(), package.getAdvectionCoefficient(), package.getBoundaryCondition()
        yield from ((name, part) for part in parts if part is not None)


def declare_transport(places: Places, space: Space, values: Values) -> None:
    outline, tensors, velocities = places.outline, defaultdict(dict), defaultdict(dict)  # type: ignore[var-annotated]
    _refuse_editors_own(outline)
    speed = space.length / outline.units.time
    for name, part in transport_of(outline):
        stored = values.stored.get(part.getVariable())
        if stored is None or not isinstance(species := stored.symbol, Species) or species.mixed:
            continue  # it is constant, or follows a rule, or is well mixed
        if part.getElementName() == "boundaryCondition":
            _declare_boundary(name, part, species, stored.factor, places, space, values)
        elif part.getElementName() == "advectionCoefficient":
            velocities[species][_axis(part.getCoordinate(), name)] = speed * values.now(name)
        else:
            entries = [(k, k) for k in range(3)]
            if word("DiffusionKind", part.getType()) != "isotropic":
                first = _axis(part.getCoordinateReference1(), name)
                second = _axis(part.getCoordinateReference2(), name) if part.isSetCoordinateReference2() else first
                entries = [(first, second), (second, first)]
            tensors[species] |= dict.fromkeys(entries, multiply(literal(speed * space.length), values.now(name)))
    for species, given in tensors.items():
        tensor = [[given.get((i, j), Zero()) for j in range(space.dim)] for i in range(space.dim)]
        is_scalar = all(
            entry == (tensor[0][0] if i == j else Zero()) for i, row in enumerate(tensor) for j, entry in enumerate(row)
        )
        species.diffusion = tensor[0][0] if is_scalar else tensor
    for species, components in velocities.items():
        species.velocity = [components.get(axis, Zero()) for axis in range(space.dim)]


def _axis(kind: int, parameter: str) -> int:
    if (name := word("CoordinateKind", kind)) not in _AXES:
        raise ModelError(f"The coefficient {parameter!r} names no axis. Give it one, such as cartesianX.")
    return _AXES[name]


def _declare_boundary(
    name: str, part: Any, species: Species, factor: float, places: Places, space: Space, values: Values
) -> None:
    kind, what = word("BoundaryKind", part.getType()), f"The boundary condition {name!r}"
    if kind not in ("Neumann", "Dirichlet"):
        raise unsupported(f"{what} is of the type {kind}", "Write it as a Neumann flux that depends on the species.")
    value = values.now(name)
    if kind == "Neumann" and isinstance(value, Zero):
        return
    wall = space.walls.get(part.getCoordinateBoundary())
    if isinstance(species.domain, Membrane):
        if wall and not any(
            _reaches(places, side.name, wall) for side in (species.domain.inside, species.domain.outside) if side
        ):
            return
        raise unsupported(f"{what} is on the rim of the membrane {species.domain.name!r}", "Make it a flux of zero.")
    region = species.domain.name
    if part.isSetCoordinateBoundary():
        if not (wall and _reaches(places, region, wall)):
            return
        membrane = places.membrane(region, None, tag=wall)
    elif region in (found := space.sides(part.getBoundaryDomainType())):
        membrane = places.membrane(*found) if len(found) > 1 else places.membrane(region, None, tag=REST)
    else:
        places.notes.append(
            "The file has boundary conditions on domains that are no boundaries of their species. They have no effect."
        )
        return
    if "spatialModelEditor" in places.outline.sbml.getAnnotationString():
        places.notes.append(
            "The file has boundary conditions. calcyte follows them, but Spatial Model Editor closes all walls."
        )
    if kind == "Dirichlet":
        places.model.fix(species, membrane, multiply(literal(factor), value))
        return
    factor *= space.length / places.outline.units.time
    if space.is_vcells and wall in [high for _, high in FACES]:
        factor = -factor
        places.notes.append(
            f"{what} is taken as VCell means it: a flux out of the wall. By the specification it would flow in."
        )
    places.model.flux(membrane, target=species, rate=multiply(literal(rounded(factor)), value), name=f"{name}.flux")


def _reaches(places: Places, region: str, wall: str) -> bool:
    try:
        places.geometry().facets(region, None, wall)
    except GeometryError:
        return False
    return True


def _refuse_editors_own(outline: Outline) -> None:
    """Spatial Model Editor keeps some of a model in its annotation."""
    for kind in _EDITORS_OWN:
        for section in re.findall(
            rf"<species{kind}[^>/]*>(.*?)</species{kind}>", outline.sbml.getAnnotationString(), re.S
        ):
            given = set(re.findall(r"<value\d*>\s*([^<\s][^<]*?)\s*</value", section))
            if given - ({"1"} if kind == "StorageValues" else {"0"}):
                raise unsupported(
                    f"The file has Spatial Model Editor's own species{kind}",
                    "Remove them there, and set the species' transport in calcyte.",
                )
