"""Finding which shell lies within which, and refusing those that really cross."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.record import Floats, Indices
from calcyte.geometry.surfaces.shells import Shell, location, nearest_is_cap
from calcyte.parallel import warn

OUTSIDE = -1
_SAMPLES = 4000  # points spread over a shell, since large triangles can cross with no vertex inside


@dataclass(frozen=True)
class Nesting:
    """Shells from the largest to the smallest, so that each comes after those around it."""

    shells: list[Shell]
    parents: list[int]
    """For each shell the smallest one around it, or `OUTSIDE`."""

    def region_inside(self, index: int) -> str | None:
        """The region just inside a shell. A shell in another of its own name is the wall of a cavity."""
        if index == OUTSIDE:
            return None
        name, parent = self.shells[index].name, self.parents[index]
        return self.region_inside(self.parents[parent]) if self.region_inside(parent) == name else name

    def joined(self) -> tuple[Floats, Indices]:
        """The vertices and triangles of all shells."""
        starts = np.cumsum([0] + [len(shell.vertices) for shell in self.shells[:-1]])
        triangles = [shell.triangles + start for shell, start in zip(self.shells, starts, strict=True)]
        return np.vstack([shell.vertices for shell in self.shells]), np.vstack(triangles)

    def region_volumes(self) -> dict[str, float]:
        volumes: dict[str, float] = {}
        for index, (shell, parent) in enumerate(zip(self.shells, self.parents, strict=True)):
            for name, sign in ((self.region_inside(index), 1), (self.region_inside(parent), -1)):
                if name is not None:
                    volumes[name] = volumes.get(name, 0) + sign * shell.volume
        return volumes


def find_nesting(shells: list[Shell]) -> Nesting:
    shells = sorted(shells, key=lambda shell: -shell.volume)
    parents = []
    for index, shell in enumerate(shells):
        points = _samples(shell)
        around = [other for other in range(index) if _lies_within(shell, points, shells[other])]
        parents.append(max(around, default=OUTSIDE))
        if not around and shell.name != shells[0].name:
            raise GeometryError(
                f"The piece of {shell.name!r} at {location(points[0])} lies outside {shells[0].name!r}, the largest "
                "surface. Check that the files have the same origin and unit, or leave it out with geometry.Pieces."
            )
    return Nesting(shells, parents)


def depths(shells: list[Shell]) -> list[int]:
    """How many others lie around each shell, given from the largest to the smallest. Crossings are no error here."""
    samples = [shell.vertices[shell.triangles[:: 1 + len(shell.triangles) // 200]].mean(axis=1) for shell in shells]
    middles = np.array([shell.bounds.mean(axis=0) for shell in shells])
    counts = np.zeros(len(shells), dtype=int)
    for index, large in enumerate(shells):
        near = np.flatnonzero(((large.bounds[0] <= middles) & (middles <= large.bounds[1])).all(axis=1))
        if len(near := near[near > index]):
            depth, _ = large.depth(np.vstack([samples[small] for small in near]))
            counts[near] += np.bincount(np.repeat(range(len(near)), [len(samples[n]) for n in near]), depth) > 0
    return counts.tolist()


def _lies_within(small: Shell, points: Floats, large: Shell) -> bool:
    if (small.bounds[0] > large.bounds[1]).any() or (small.bounds[1] < large.bounds[0]).any():
        return False
    depth, _ = large.depth(points)
    inside, outside = depth.max(), -depth.min()
    pair = f"Two pieces of {small.name!r}" if small.name == large.name else f"{small.name!r} and {large.name!r}"
    noise = 1e-6 * large.diagonal
    if max(inside, outside) <= noise:
        raise GeometryError(f"{pair} have the same surface, at {location(points[0])}. Give each surface once.")

    # An overlap is repaired only if it is small against both the smaller shell's thickness and the larger's size.
    allowed = min(0.5 * small.volume / small.area, 0.005 * large.diagonal)
    within = bool(inside > outside)
    crossing, where = (outside, points[depth.argmin()]) if within else (inside, points[depth.argmax()])
    if within and crossing > allowed and nearest_is_cap([large], points[depth < -allowed]).all():
        allowed = max(allowed, 0.05 * large.diagonal)  # two ragged rims of one cut differ by about a triangle
    if crossing > allowed:
        raise GeometryError(
            f"{pair} overlap: the smaller {'sticks out of' if within else 'reaches into'} the larger by "
            f"{crossing:.3g} µm at {location(where)}, and only {allowed:.3g} µm is repaired. Check that the files have "
            "the same origin and unit, then trim, part or unite the surfaces in a mesh editor."
        )
    if not within and crossing > noise:
        warn(
            MPI.COMM_SELF,
            f"{pair} overlap by {1000 * crossing:.2g} nm at {location(where)}. Repaired: the smaller keeps that part.",
        )
    return within


def _samples(shell: Shell) -> Floats:
    """The vertices, and points scattered evenly between them."""
    import igl

    areas = igl.doublearea(shell.vertices, shell.triangles)
    random = np.random.default_rng(0)
    corners = shell.vertices[random.choice(shell.triangles, _SAMPLES, p=areas / areas.sum())]
    return np.vstack([shell.vertices, np.einsum("pc,pcx->px", random.dirichlet([1, 1, 1], _SAMPLES), corners)])
