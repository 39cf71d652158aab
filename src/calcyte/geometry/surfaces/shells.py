"""From loose triangles to closed pieces whose normals point out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.measures import sizes
from calcyte.geometry.record import Floats, Indices
from calcyte.geometry.surfaces import capping
from calcyte.geometry.surfaces.edges import misoriented_edges, open_edges
from calcyte.parallel import warn


@dataclass(frozen=True, eq=False)
class Shell:
    """One closed piece of a region's surface, in µm."""

    name: str
    vertices: Floats
    triangles: Indices
    file: str = ""
    label: str = ""
    """What the file calls it."""
    picked: bool = False
    """Whether the user chose this piece, and not just its file."""
    caps: tuple[Floats, ...] = ()
    """For each hole that was capped, the corners of the cap's triangles."""

    @cached_property
    def volume(self) -> float:
        """Negative if the normals point in."""
        return float(np.linalg.det((self.vertices - self.vertices[0])[self.triangles]).sum() / 6)

    @cached_property
    def area(self) -> float:
        return float(sizes(self.vertices[self.triangles]).sum())

    @cached_property
    def bounds(self) -> Floats:
        return np.array([self.vertices.min(axis=0), self.vertices.max(axis=0)])

    @property
    def diagonal(self) -> float:
        return float(np.linalg.norm(self.bounds[1] - self.bounds[0]))

    def contains(self, points: Floats) -> np.ndarray:
        """By the winding number, which a surface that folds or crosses itself a little does not upset."""
        import igl

        low, high = self.bounds
        inside = ((low <= points) & (points <= high)).all(axis=1)
        if inside.any():
            # libigl works in single precision here, so it gets a shape of size 1 at the origin.
            vertices, candidates = ((x - low) / self.diagonal for x in (self.vertices, points[inside]))
            inside[inside] = igl.fast_winding_number(vertices, self.triangles, candidates) > 0.5
        return inside

    def depth(self, points: Floats) -> tuple[Floats, Floats]:
        """How far each point is inside (negative if outside), and the direction in which it would get deeper."""
        import igl

        squares, faces, nearest = igl.point_mesh_squared_distance(points, self.vertices, self.triangles)
        depth = np.sqrt(squares) * np.where(self.contains(points), 1, -1)
        inward = -igl.per_face_normals(self.vertices, self.triangles)[faces]
        clear = np.abs(depth) > 1e-6 * self.diagonal  # any closer, and the side is in doubt
        inward[clear] = (points - nearest)[clear] / depth[clear, None]
        return depth, inward


def nearest_is_cap(shells: list[Shell], points: Floats) -> np.ndarray:
    """Whether each point is as near to a cap as to any part of these shells."""
    import igl

    def distances(parts: list[Floats]) -> Floats:
        corners = np.vstack(parts).reshape(-1, 3)
        return np.sqrt(igl.point_mesh_squared_distance(points, corners, np.arange(len(corners)).reshape(-1, 3))[0])

    if not (caps := [cap for shell in shells for cap in shell.caps]):
        return np.zeros(len(points), dtype=bool)
    noise = 1e-9 * max(shell.diagonal for shell in shells)
    return distances(caps) <= distances([shell.vertices[shell.triangles] for shell in shells]) + noise


def location(point: Floats) -> str:
    """A point as it is written in a message."""
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ") µm"


def split_into_shells(
    name: str, vertices: Floats, triangles: Indices, objects: Mapping[str, Indices] | None = None, *, cap: bool = False
) -> list[Shell]:
    """The closed pieces of a surface. An edge may have any even number of triangles."""
    import igl

    labels = np.full(len(triangles), "", dtype=object)
    for label, rows in reversed(list((objects or {}).items())):
        labels[rows] = label
    vertices, triangles, origins = _weld(vertices, triangles)
    if cap and len(open_edges(triangles)):
        vertices, triangles, origins = _capped(name, vertices, triangles, origins)
    if len(rim := open_edges(triangles)):
        raise GeometryError(
            f"The surface is open: {len(rim)} edges are on the rim of a hole or a flap, one at "
            f"{location(vertices[rim[0]].mean(axis=0))}. Check that the file is complete. Then close it "
            + ("in a mesh editor." if cap else "with cap=True.")
        )
    oriented, patches = igl.bfs_orient(triangles)  # it does not cross an edge with more than two triangles
    pieces, loose = [], np.zeros(len(triangles), dtype=bool)
    for rows in np.split(np.argsort(patches, kind="stable"), np.cumsum(np.bincount(patches))[:-1]):
        if len(misoriented_edges(oriented[rows])):
            loose[rows] = True
        else:
            pieces.append((oriented[rows], origins[rows]))
    # Patches that are closed only together cannot be oriented one by one, so they keep the file's normals.
    if loose.any():
        if len(edges := misoriented_edges(triangles[loose])):
            raise GeometryError(
                "The surface passes through itself, and has no clear inside at "
                f"{location(vertices[edges[0]].mean(0))}. Repair it there, or make its normals consistent."
            )
        pieces.append((triangles[loose], origins[loose]))
    shells = []
    for piece, sources in pieces:
        caps = tuple(vertices[piece[sources == hole]] for hole in np.unique(sources[sources < 0]))
        label = labels[sources.max()] if sources.max() >= 0 else ""
        shells.append(replace(_outward(name, vertices, piece), label=label, caps=caps))
    return shells


def _weld(vertices: Floats, triangles: Indices) -> tuple[Floats, Indices, Indices]:
    """Join corners at the same place. Also return the row that each remaining triangle had."""
    corners = np.asarray(vertices, dtype=float)[triangles].reshape(-1, 3)
    if not (finite := np.isfinite(corners).all(axis=1)).all():
        raise GeometryError(f"A vertex is at {location(corners[~finite][0])}, which is not finite. Export it again.")
    # Rounded, because a seam may be at 1e-17 on one side and at 0 on the other.
    keys = np.round((corners - corners[0]) / (np.ptp(corners, axis=0).max() or 1) * 2**32).astype(np.int64)
    _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    vertices, triangles = corners[first], same.reshape(-1, 3)
    rows = np.flatnonzero((triangles != np.roll(triangles, 1, axis=1)).all(axis=1))
    if len(rows) == 0:
        raise GeometryError("None of its triangles has an area. Export the surface again.")
    rows = rows[_without_copies(triangles[rows])]
    return vertices, triangles[rows], rows


def _without_copies(triangles: Indices) -> Indices:
    """The rows to keep. A triangle that comes twice is a mistake of the exporter, or else a wall between two pieces."""
    _, first, copies = np.unique(np.sort(triangles, axis=1), axis=0, return_index=True, return_counts=True)
    choices = [first] if (copies == 1).all() else [kept for kept in (first, first[copies % 2 == 1]) if len(kept)]
    return np.sort(min(choices, key=lambda kept: len(open_edges(triangles[kept]))))


def _capped(name: str, vertices: Floats, triangles: Indices, origins: Indices) -> tuple[Floats, Indices, Indices]:
    """The origin of the first cap's triangles is -1, of the second's -2, and so on."""
    if (scraps := capping.sheets(vertices, triangles)).all():
        raise GeometryError("It is a nearly flat sheet, which no cap would give a volume. Export the whole surface.")
    if scraps.any():
        warn(
            MPI.COMM_SELF,
            f"{scraps.sum()} triangles of {name!r} are flat scraps or flaps, one at "
            f"{location(vertices[triangles[scraps][0]].mean(axis=0))}. Repaired: they are left out.",
        )
    vertices, caps = capping.caps(vertices, triangles[~scraps])
    triangles = np.vstack([triangles[~scraps], *caps])
    origins = np.concatenate([origins[~scraps], *(np.full(len(cap), -1 - hole) for hole, cap in enumerate(caps))])
    kept = _without_copies(triangles)  # a cap can double a triangle that juts out from the rim
    return vertices, triangles[kept], origins[kept]


def _outward(name: str, vertices: Floats, triangles: Indices) -> Shell:
    used, same = np.unique(triangles, return_inverse=True)
    shell = Shell(name, vertices[used], same.reshape(-1, 3))
    if abs(shell.volume) <= 1e-9 * shell.area * shell.diagonal:
        raise GeometryError(f"The piece at {location(shell.vertices.mean(axis=0))} encloses no volume. Delete it.")
    return shell if shell.volume > 0 else Shell(name, shell.vertices, shell.triangles[:, ::-1].copy())
