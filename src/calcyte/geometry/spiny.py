"""A dendrite with spines, meshed by Gmsh."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.geometry import arguments, sizing, tubes
from calcyte.geometry.arguments import MAX_CELLS, Length
from calcyte.geometry.cache import cached
from calcyte.geometry.distribute import distribute
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.gmsh_session import harvest, load, scratch_model
from calcyte.geometry.record import Floats, MeshRecord
from calcyte.geometry.sizing import CIRCLE_SEGMENTS, SLOPE, SPHERE_SEGMENTS
from calcyte.geometry.spines import Spine, checked, head_height


def spiny_dendrite(
    radius: Length,
    er_radius: Length,
    length: Length,
    h: Length,
    spines: Sequence[Spine],
    *,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """A 3D `dendrite` with spines, whose ER, where they have one, is joined to the dendrite's.

    "side" is all the plasma membrane but the ends, "left" and "right". Within it, "synapse_0",
    "synapse_1", ... are the caps of the heads, and "synapses" is all of those.
    """
    radius, er_radius = arguments.radii(radius, er_radius)
    length, h = arguments.positive("length", length), arguments.positive("h", h)
    spines = checked(spines, radius, er_radius, length)
    arguments.limit_size(_estimate_cells(radius, er_radius, length, h, spines), max_cells)
    return distribute(lambda: cached(_spiny_tubes, radius, er_radius, length, h, spines), comm)


def _spiny_tubes(radius: float, er_radius: float, length: float, h: float, spines: Sequence[Spine]) -> MeshRecord:
    # Gmsh's tolerances are absolute, so it gets a dendrite of radius 1.
    inner, length, h = er_radius / radius, length / radius, h / radius
    spines = [_scaled(spine, 1 / radius) for spine in spines]
    with scratch_model() as model:
        occ = model.occ
        cell = _body(occ, 1, length, [(spine, spine.neck_radius, spine.head_radius) for spine in spines])
        er = _body(occ, inner, length, [(s, s.er_neck_radius, s.er_head_radius) for s in spines if s.er_neck_radius])
        _, (both, core, *_) = occ.fragment(cell, er + [_synapse_rim(occ, spine) for spine in spines])
        occ.synchronize()

        # These two cost the same for any number of necks. `scratch_model` sets them back.
        load().option.setNumber("Mesh.MeshSizeFromCurvature", _segments(1, inner, spines))
        load().option.setNumber("Mesh.MeshSizeExtendFromBoundary", 1)
        sizing.generate(model, 3, h, [field for spine in spines for field in _head_fields(model, spine, h)])

        regions, tags = tubes.parts(model, both, core, length)
        record = harvest(model, 3, regions, tags | _synapses(occ, tags["side"], spines))
    return replace(record, points=record.points * radius)


def _scaled(spine: Spine, factor: float) -> Spine:
    return replace(spine, **{name: value * factor for name, value in vars(spine).items() if value and name != "angle"})


def _on_axis(spine: Spine, height: float) -> Floats:
    return np.array([height * math.cos(spine.angle), height * math.sin(spine.angle), spine.position])


def _rim_height(spine: Spine) -> float:
    return head_height(spine, 1) + math.sqrt(spine.head_radius**2 - (spine.synapse_radius or 0) ** 2)


def _stand_up(occ: Any, entities: tubes.Entities, spine: Spine) -> tubes.Entities:
    """Move shapes from the z axis to a spine's. Made there, a head has its poles on that axis."""
    occ.rotate(entities, 0, 0, 0, 0, 1, 0, math.pi / 2)
    occ.rotate(entities, 0, 0, 0, 0, 0, 1, spine.angle)
    occ.translate(entities, 0, 0, spine.position)
    return entities


def _body(occ: Any, shaft: float, length: float, branches: list[tuple[Spine, float, float | None]]) -> tubes.Entities:
    """The cell or its ER: a shaft, and for some spines the radius of a neck and of a head."""
    solid, pieces = [(3, occ.addCylinder(0, 0, 0, 0, 0, length, shaft))], []
    for spine, neck, head in branches:
        foot, centre = math.sqrt(shaft**2 - neck**2) / 2, head_height(spine, 1)  # the foot is well inside the shaft
        shapes = [occ.addCylinder(0, 0, foot, 0, 0, centre - foot, neck)]
        shapes += [occ.addSphere(0, 0, centre, head)] if head else []
        pieces += _stand_up(occ, [(3, shape) for shape in shapes], spine)
    return occ.fuse(solid, pieces)[0] if pieces else solid


def _synapse_rim(occ: Any, spine: Spine) -> tuple[int, int]:
    return _stand_up(occ, [(1, occ.addCircle(0, 0, _rim_height(spine), spine.synapse_radius))], spine)[0]


def _synapses(occ: Any, surfaces: list[int], spines: Sequence[Spine]) -> dict[str, list[int]]:
    """Each cap is known by its centroid, which is halfway between its rim and its top."""
    centroids = np.array([occ.getCenterOfMass(2, surface) for surface in surfaces])
    caps = []
    for spine in spines:
        centroid = _on_axis(spine, (_rim_height(spine) + head_height(spine, 1) + spine.head_radius) / 2)
        caps.append(surfaces[np.linalg.norm(centroids - centroid, axis=1).argmin()])
    return {f"synapse_{k}": [cap] for k, cap in enumerate(caps)} | ({"synapses": caps} if caps else {})


def _segments(radius: float, er_radius: float, spines: Sequence[Spine]) -> int:
    """How many go around each tube: more than the fewest if some ER is close to the plasma membrane."""
    pairs = [(radius, er_radius), *((s.neck_radius, s.er_neck_radius) for s in spines if s.er_neck_radius)]
    return max(CIRCLE_SEGMENTS, *(math.ceil(2 * math.pi * math.sqrt(r / (r - inner))) for r, inner in pairs))


def _balls(spine: Spine, h: float) -> list[tuple[float, float]]:
    """The radius of the head and of the ER in it, each with the size of the cells on it."""
    gap = spine.head_radius - (spine.er_head_radius or 0)
    return [(r, sizing.round_size(r, gap, h, SPHERE_SEGMENTS)) for r in (spine.head_radius, spine.er_head_radius) if r]


def _head_fields(model: Any, spine: Spine, h: float) -> Iterator[int]:
    x, y, z = _on_axis(spine, head_height(spine, 1))
    for r, size in _balls(spine, h):
        ramp = {"Radius": r, "Thickness": (h - size) / SLOPE, "VIn": size, "VOut": h}
        yield sizing.add_field(model, "Ball", XCenter=x, YCenter=y, ZCenter=z, **ramp)


def _estimate_cells(radius: float, er_radius: float, length: float, h: float, spines: Sequence[Spine]) -> float:
    h, turn = max(h, 1e-90), 2 * math.pi / _segments(radius, er_radius, spines)
    cylinders = [(radius, length), (er_radius, length)]
    cylinders += [(spine.neck_radius, spine.neck_length) for spine in spines]
    cylinders += [(s.er_neck_radius, head_height(s, radius) - er_radius) for s in spines if s.er_neck_radius]
    # Each part is counted as if it were alone. That counts the ER twice, which stands for the fine cells around it.
    volumes = [math.pi * r**2 * extent / min(h, turn * r) ** 3 for r, extent in cylinders]
    volumes += [4 / 3 * math.pi * (r / size) ** 3 for spine in spines for r, size in _balls(spine, h)]
    return 2 * sizing.DENSITY[3] * sum(volumes)
