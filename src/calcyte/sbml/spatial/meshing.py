"""A mesh of each kind of geometry that a file may have."""

import math
from functools import partial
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
from calcyte.geometry.record import MeshRecord
from calcyte.geometry.solids.builder import cell
from calcyte.parallel import warn
from calcyte.sbml import annotation
from calcyte.sbml.reading.mathml import as_truth, expression, literal
from calcyte.sbml.reading.outline import math_of
from calcyte.sbml.spatial import parametric, solids
from calcyte.sbml.spatial.space import Space
from calcyte.sbml.spatial.walls import with_walls

_ACROSS = {1: 200, 2: 40, 3: 10}  # cells along the longest side of the box, by default


def mesh(space: Space, h: Any, comm: MPI.Comm) -> Geometry:
    """Its walls have the tags of `box`."""
    h = None if h is None else arguments.positive("h", h)
    if space.has_our_mesh or space.kind == "parametricGeometry":
        geometry = distribute(partial(_from_points, space, h), comm)
        if h and (space.has_our_mesh or space.dim == 2):  # the file has the very cells, which can only be split
            geometry = geometry.refined(max(1, cell_size(geometry) / h))
        return with_walls(geometry, space.box)
    if space.kind == "sampledFieldGeometry":
        spacing, origin = space.lattice(space.labels.shape)
        regions = {region: k for k, (name, region) in enumerate(space.names.items()) if name in space.regions}
        image = space.labels.reshape(space.labels.shape[3 - space.dim :])
        return image_in_box(image, regions, spacing, h, origin=origin, box=space.box, comm=comm)
    return _from_conditions(space, h or float(np.ptp(space.box, axis=0).max()) / _ACROSS[space.dim], comm)


def cell_size(geometry: Geometry) -> float:
    """That of a grid with as many cells."""
    count, dim = geometry._extent
    return (math.factorial(dim) * sum(map(geometry.volume, geometry.regions)) / count) ** (1 / dim)


def _from_points(space: Space, h: float | None) -> MeshRecord:
    if space.has_our_mesh:
        return annotation.mesh_in(space.outline.sbml, tuple(space.regions.values()))
    points, triangles = parametric.triangles_of(space.definition, space.names, space.box, space.length)
    if space.dim == 2:
        return parametric.filled(points, triangles)
    around = next((region for region in space.regions.values() if region not in triangles), None)
    return parametric.enclosed(points, triangles, around, space.box, h)


def _from_conditions(space: Space, h: float, comm: MPI.Comm) -> Geometry:
    """Exactly if they are simple shapes, and else from samples."""
    names = [space.names[one.getDomainType()] for one in space.volumes()]
    conditions, failure = [_condition(space, one) for one in space.volumes()], None
    if space.dim > 1 and len(set(names)) == len(names):
        try:
            shapes = [solids.shape_of(condition, space.box) for condition in conditions]
            whole = shapes[:1] if shapes[0] == solids.shape_of(literal(1), space.box) else shapes
            regions = dict(zip(names, [whole, *shapes[1:]], strict=True))
            return with_walls(cell(regions, h, curved=True, comm=comm), space.box)  # type: ignore[arg-type]
        except solids.NoShape:
            pass
        except GeometryError as error:
            failure = error
    labels = {name: [k for k, own in enumerate(names) if own == name] for name in names}
    geometry = from_function(solids.labelling(conditions), labels, space.box, h, comm=comm)
    if failure:
        warn(comm, f"The file's shapes are sampled, which closes gaps of less than {h:.3g} µm. The cause: {failure}")
    return geometry


def _condition(space: Space, volume: Any) -> Expr:
    if space.kind == "csGeometry":
        x = [space.coordinate(axis) if axis < space.dim else literal(0) for axis in range(3)]
        return solids.constructed(volume.getCSGNode(), x, 0 if space.is_vcells else 2)
    what = f"The analytic volume {volume.getId()!r}"
    if not (formula := math_of(volume)):
        raise GeometryError(f"{what} has no formula. Give it one.")
    return as_truth(expression(formula, what, space.outline.functions, partial(_value, space, ())))


def _value(space: Space, users: tuple[str, ...], name: str) -> Expr:
    """What an id stands for in a shape."""
    outline, one = space.outline, space.outline.parameters.get(name)
    if name in space.references or name in (axis.getId() for axis in space.axes):
        return space.meaning(space.references.get(name, name))
    if one is None or name in (*outline.rates, *outline.set_by_events, *users):
        raise GeometryError(f"A shape of the file uses {name!r}, but may use only coordinates and constants.")
    if formula := outline.assigned.get(name) or outline.initials.get(name):
        return expression(
            formula, f"The assignment to {name!r}", outline.functions, partial(_value, space, (*users, name))
        )
    return literal(one.getValue())
