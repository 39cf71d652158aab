"""What `calcyte inspect` tells about a mesh. Lengths are the file's own numbers."""

from itertools import combinations
from typing import Any

import numpy as np

from calcyte.geometry.geometry import Geometry
from calcyte.geometry.measures import BATCH
from calcyte.geometry.record import Floats, MeshRecord
from calcyte.geometry.topology import EXTERIOR

SLIVER = 5  # degrees


def measure(geometry: Geometry) -> dict[str, Any]:
    """Volumes and areas. Collective."""
    names, borders = geometry.regions, geometry._borders

    def touching(sides: np.ndarray) -> list[tuple[int, int]]:
        return sorted(set().union(*geometry.comm.allgather(set(map(tuple, np.unique(sides, axis=0).tolist())))))

    def area(low: int, high: int, tag: str | None = None) -> float:
        return geometry.area(names[high], None if low == EXTERIOR else names[low], tag)

    pairs = touching(borders.sides)
    outer = {names[high]: area(low, high) for low, high in pairs if low == EXTERIOR}
    return {
        "regions": {name: geometry.volume(name) for name in names},
        "interfaces": {f"{names[low]}|{names[high]}": area(low, high) for low, high in pairs if low != EXTERIOR},
        "outer_area": sum(outer.values(), 0.0),
        "outer_areas": outer,
        "tags": {
            tag: sum((area(*pair, tag) for pair in touching(borders.sides[np.isin(borders.facets, facets)])), 0.0)
            for tag, facets in geometry._tagged.items()
        },
    }


def mesh_statistics(record: MeshRecord) -> dict[str, Any]:
    """Counts, extent, and the quality of the cells as their corners span them."""
    corners = record.cells[:, : record.dim + 1]
    batches = [
        _edges_and_angles(record.points[corners[start : start + BATCH]]) for start in range(0, len(corners), BATCH)
    ]
    shortest, longest, angles = (np.concatenate(part) for part in zip(*batches, strict=True))
    quality: dict[str, Any] = {"shortest_edge": float(shortest.min()), "longest_edge": float(longest.max())}
    if record.dim > 1:
        quality |= {
            "min_angle": float(angles.min()),
            "median_min_angle": float(np.median(angles)),
            "slivers": int(np.count_nonzero(angles < SLIVER)),
            "worst_at": record.points[corners[angles.argmin()]].mean(axis=0).tolist(),
        }
    return {
        "dimension": record.dim,
        "degree": record.degree,
        "symmetry": record.symmetry,
        "nodes": len(record.points),
        "cells": len(record.cells),
        "region_cells": dict(zip(record.regions, np.bincount(record.cell_regions).tolist(), strict=True)),
        "bounds": [record.points.min(axis=0).tolist(), record.points.max(axis=0).tolist()],
        "quality": quality,
    }


def _edges_and_angles(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Each cell's shortest and longest edge, and the smallest angle between two of its facets in degrees.

    VTK's `min_angle` is not used because it is over a degree off for about 30 % of random tetrahedra.
    """
    one, other = np.array(list(combinations(range(x.shape[1]), 2))).T
    edges = np.linalg.norm(x[:, one] - x[:, other], axis=2)
    # The gradients of the barycentric coordinates are the facets' inward normals.
    normals = np.linalg.inv(x[:, 1:] - x[:, :1]).transpose(0, 2, 1)
    normals = np.concatenate([-normals.sum(axis=1, keepdims=True), normals], axis=1)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    cosines = -(normals[:, one] * normals[:, other]).sum(axis=2)
    return edges.min(axis=1), edges.max(axis=1), np.degrees(np.arccos(cosines.max(axis=1).clip(-1, 1)))


def describe(facts: dict[str, Any]) -> str:
    """The results of `measure` and `mesh_statistics` together, for a person to read."""
    dim, quality = facts["dimension"], facts["quality"]
    kind = ("curved " if facts["degree"] == 2 else "") + ("intervals", "triangles", "tetrahedra")[dim - 1]
    volume, area = (("length", "points"), ("area", "length"), ("volume", "area"))[2 if facts["symmetry"] else dim - 1]
    ranges = list(zip("xyz", *facts["bounds"], strict=False))
    lines = [
        f"{facts['cells']} {kind} on {facts['nodes']} nodes. Sizes are in the file's own unit.",
        *([f"Symmetry: {facts['symmetry']}"] if facts["symmetry"] else []),
        "Extent: " + " × ".join(f"{high - low:.6g}" for _, low, high in ranges),
        "Bounds: " + ", ".join(f"{axis} from {low:.6g} to {high:.6g}" for axis, low, high in ranges),
        f"Edges: {quality['shortest_edge']:.3g} to {quality['longest_edge']:.3g}",
    ]
    if dim > 1:
        lines.append(
            f"Quality: smallest {'dihedral ' if dim == 3 else ''}angle {quality['min_angle']:.3g}° at "
            f"({', '.join(f'{x:.4g}' for x in quality['worst_at'])}), median {quality['median_min_angle']:.3g}°, "
            f"{quality['slivers']} cells under {SLIVER}°"
        )
    regions = [
        (name, str(facts["region_cells"][name]), size, facts["outer_areas"].get(name, 0.0))
        for name, size in facts["regions"].items()
    ]
    total = ("(all)", str(facts["cells"]), sum(facts["regions"].values()), facts["outer_area"])
    lines += table(("Region", "cells", volume, f"outer {area}"), [*regions, total])
    lines += table(("Interface", area), list(facts["interfaces"].items())) or ["", "No two regions touch."]
    lines += table(("Facet tag", f"{area} on membranes"), list(facts["tags"].items()))
    return "\n".join(lines)


def table(heading: tuple[str, ...], rows: list[Any]) -> list[str]:
    cells = [[value if isinstance(value, str) else f"{value:.6g}" for value in row] for row in [heading, *rows]]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = ["  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells]
    return ["", *lines] if rows else []
