"""From loose triangles to closed pieces whose normals point out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.measures import sizes
from calcyte.geometry.record import Floats, Indices


@dataclass(frozen=True, eq=False)
class Shell:
    """One closed piece of a region's surface, in µm."""

    name: str
    vertices: Floats
    triangles: Indices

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


def location(point: Floats) -> str:
    """A point as it is written in a message."""
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ") µm"


def split_into_shells(name: str, vertices: Floats, triangles: Indices) -> list[Shell]:
    """The closed pieces of a surface. An edge may have any even number of triangles."""
    import igl

    vertices, triangles = _weld(vertices, triangles)
    oriented, patches = igl.bfs_orient(triangles)  # it does not cross an edge with more than two triangles
    pieces, loose = [], np.zeros(len(triangles), dtype=bool)
    for rows in np.split(np.argsort(patches, kind="stable"), np.cumsum(np.bincount(patches))[:-1]):
        if len(_misoriented_edges(oriented[rows])):
            loose[rows] = True
        else:
            pieces.append(oriented[rows])
    # Patches that are closed only together cannot be oriented one by one, so they keep the file's normals.
    if loose.any():
        if len(edges := _misoriented_edges(triangles[loose])):
            raise GeometryError(
                "The surface passes through itself, and has no clear inside at "
                f"{location(vertices[edges[0]].mean(0))}. Repair it there, or make its normals consistent."
            )
        pieces.append(triangles[loose])
    return [_outward(name, vertices, piece) for piece in pieces]


def _weld(vertices: Floats, triangles: Indices) -> tuple[Floats, Indices]:
    """Join corners at the same place, and check that no rim is left."""
    corners = np.asarray(vertices, dtype=float)[triangles].reshape(-1, 3)
    if not (finite := np.isfinite(corners).all(axis=1)).all():
        raise GeometryError(f"A vertex is at {location(corners[~finite][0])}, which is not finite. Export it again.")
    # Rounded, because a seam may be at 1e-17 on one side and at 0 on the other.
    keys = np.round((corners - corners[0]) / (np.ptp(corners, axis=0).max() or 1) * 2**32).astype(np.int64)
    _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    vertices, triangles = corners[first], same.reshape(-1, 3)
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    if len(triangles) == 0:
        raise GeometryError("None of its triangles has an area. Export the surface again.")

    # A triangle that comes twice is a mistake of the exporter, or else a wall between two pieces.
    _, first, copies = np.unique(np.sort(triangles, axis=1), axis=0, return_index=True, return_counts=True)
    for kept in (first, first[copies % 2 == 1]):
        if len(kept) and not len(_open_edges(triangles[kept])):
            return vertices, triangles[np.sort(kept)]
    rim = _open_edges(triangles[first])
    raise GeometryError(
        f"The surface is open: {len(rim)} edges are on the rim of a hole or a flap, one at "
        f"{location(vertices[rim[0]].mean(axis=0))}. Close it in a mesh editor, or check that the file is complete."
    )


def _edges(triangles: Indices) -> tuple[Indices, Floats]:
    """Each edge, and how many more triangles run along it one way than the other."""
    start, end = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    base = triangles.max() + 1
    keys, same = np.unique(np.minimum(start, end) * base + np.maximum(start, end), return_inverse=True)
    return np.column_stack(np.divmod(keys, base)), np.bincount(same, np.sign(end - start)).astype(float)


def _open_edges(triangles: Indices) -> Indices:
    edges, excess = _edges(triangles)
    return edges[excess % 2 == 1]


def _misoriented_edges(triangles: Indices) -> Indices:
    edges, excess = _edges(triangles)
    return edges[excess != 0]


def _outward(name: str, vertices: Floats, triangles: Indices) -> Shell:
    used, same = np.unique(triangles, return_inverse=True)
    shell = Shell(name, vertices[used], same.reshape(-1, 3))
    if abs(shell.volume) <= 1e-9 * shell.area * shell.diagonal:
        raise GeometryError(f"The piece at {location(shell.vertices.mean(axis=0))} encloses no volume. Delete it.")
    return shell if shell.volume > 0 else Shell(name, shell.vertices, shell.triangles[:, ::-1].copy())
