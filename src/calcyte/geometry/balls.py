"""A ball of ER in a ball of cytosol, in 2D or 3D, meshed by Gmsh."""

import math
from dataclasses import replace

from calcyte.geometry.gmsh_session import harvest, scratch_model
from calcyte.geometry.record import MeshRecord

_SEGMENTS = 24  # the fewest around a circle: its area is then 1.1 % short and its length 0.3 %
_SLOPE = 0.3  # how fast cells grow with the distance from a membrane that needs small ones


def nested_balls(dim: int, radius: float, er_radius: float, h: float) -> MeshRecord:
    """Regions "cytosol" and "er", and the tag "outer"."""
    # Gmsh's tolerances are absolute, so it gets a cell of radius 1.
    inner, h = er_radius / radius, h / radius
    with scratch_model() as model:
        occ = model.occ
        cell, er = (occ.addDisk(0, 0, 0, r, r) if dim == 2 else occ.addSphere(0, 0, 0, r) for r in (1, inner))
        _, (both, core) = occ.fragment([(dim, cell)], [(dim, er)])
        occ.synchronize()

        near = [f"{_size_at(r, 1 - inner, h)!r} + {_SLOPE} * Abs(Sqrt(x^2 + y^2 + z^2) - {r!r})" for r in (1, inner)]
        size = model.mesh.field.add("MathEval")
        model.mesh.field.setString(size, "F", f"Min({h!r}, Min({near[0]}, {near[1]}))")
        model.mesh.field.setAsBackgroundMesh(size)
        model.mesh.generate(dim)

        regions = {
            "cytosol": [tag for _, tag in both if (dim, tag) not in core],
            "er": [tag for _, tag in core],
        }
        outer = [tag for _, tag in model.getBoundary(both, oriented=False)]
        record = harvest(model, dim, regions, {"outer": outer})
    return replace(record, points=record.points * radius)


def estimate_cells(dim: int, radius: float, er_radius: float, h: float) -> float:
    """About how many cells `nested_balls` makes: the bulk, and the finer layers at the membranes."""
    inner, h = er_radius / radius, max(h / radius, 1e-90)
    density = {2: 7.3, 3: 19.0}[dim]  # cells in a unit ball at h = 1, measured
    layers = 0.0
    for r in (1, inner):
        if (size := _size_at(r, 1 - inner, h)) < h:
            layers += dim / (dim - 1) / _SLOPE * (r / size) ** (dim - 1) * (1 - (size / h) ** (dim - 1))
    # Around a small ER, every doubling of the distance adds the same number of cells.
    halo = dim / _SLOPE**dim * math.log(max(1, min(h / _SLOPE, 1) / max(inner, 1e-90)))
    return density * ((1 / min(h, 1)) ** dim + layers + halo)


def _size_at(r: float, gap: float, h: float) -> float:
    """Small enough to be round, and for the chords of one membrane to stay clear of the other."""
    return min(h, 2 * math.pi * r / _SEGMENTS, math.sqrt(r * gap))
