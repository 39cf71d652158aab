"""A distributed mesh, its regions, and the facets between them."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.communicators import lasting
from calcyte.geometry.enclosure import enclosed
from calcyte.geometry.measures import BATCH, is_curved, mean_weights, quadrature, second_order_nodes, sizes
from calcyte.geometry.packing import PackedMesh, let_go_of_mesh
from calcyte.geometry.record import Floats, Indices, Symmetry
from calcyte.geometry.topology import EXTERIOR, Borders, corners

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Site(NamedTuple):
    """This rank's cells or facets of some regions or of a membrane."""

    dim: int
    entities: Indices
    weights: Any = None  # of each in an integral, if the mesh has fewer dimensions than what it stands for
    sections: Any = None  # the same for what flows along a cable
    radii: Any = None  # of a cable


@dataclass(frozen=True, eq=False, repr=False)
class Geometry:
    """An unghosted simplex mesh in µm, with named regions and tagged facets.

    Get one from a builder or from `read`. All ranks must call `facets`, `volume`, `area` and `refined` together.
    """

    mesh: Mesh
    regions: tuple[str, ...]
    symmetry: Symmetry
    """With a symmetry, x[0] is the radius and integrals are weighed by `weight`."""
    periodic: tuple[int, ...]
    """The axes whose two ends are one and the same place."""
    bounds: Floats
    """The low and the high corner of the whole mesh, shape (2, 3)."""
    _cell_regions: Indices
    _borders: Borders
    _tagged: dict[str, Indices]
    _tag_numbers: dict[int, str]
    # The code that refines makes geometries, so it is handed in and not imported.
    _split: Callable[["Geometry", float], "Geometry"]
    _mesh_anew: Callable[[float, MPI.Comm], "Geometry"] | None = None
    _has_space = True
    _is_cable = False

    @cached_property
    def comm(self) -> MPI.Intracomm:
        """The ranks that share the mesh."""
        return lasting(self.mesh.comm)

    @property
    def tags(self) -> tuple[str, ...]:
        """The names of the tagged sets of facets."""
        return tuple(self._tagged)

    def cells(self, region: str) -> Indices:
        """This rank's cells of a region, sorted."""
        return np.flatnonzero(self._cell_regions == self._index(region)).astype(np.int32)

    def facets(self, inside: str, outside: str | None = None, tag: str | int | None = None) -> Indices:
        """The sorted facets between two regions, or between `inside` and the exterior.

        Each is listed by the one rank that owns it, which may hold the cell on either side or both.
        """
        near, far = self._index(inside), EXTERIOR if outside is None else self._index(outside)
        if near == far:
            raise GeometryError(f"A membrane needs two different regions, but both sides are {inside!r}.")
        facets = self._borders.between(near, far)
        if not self._anywhere(facets):
            raise GeometryError(
                f"Region {inside!r} does not touch {self._side(far)}. It touches {self._neighbours(near)}."
            )
        if tag is None:
            return facets
        narrowed = np.intersect1d(facets, self._tagged[self._tag_name(tag)])
        if not self._anywhere(narrowed):
            there = [name for name in self.tags if self._anywhere(np.intersect1d(facets, self._tagged[name]))]
            raise GeometryError(
                f"No facet between {inside!r} and {self._side(far)} has the tag {tag!r}. "
                f"Tags found there: {_listed(there)}."
            )
        return narrowed

    def weight(self, r: Any) -> Any:
        """The factor in every integral, 2πr, 4πr² or 1, for a UFL expression or an array."""
        if self.symmetry == "cylindrical":
            return 2 * math.pi * r
        if self.symmetry == "spherical":
            return 4 * math.pi * r**2
        return 1.0

    def volume(self, region: str) -> float:
        """The size of a region over all ranks, weighed by the symmetry."""
        return self._measure(self.mesh.topology.dim, self.cells(region))

    def area(self, inside: str, outside: str | None = None, tag: str | int | None = None) -> float:
        """The size of `facets(inside, outside, tag)` over all ranks, weighed by the symmetry."""
        return self._measure(self.mesh.topology.dim - 1, self.facets(inside, outside, tag))

    def refined(self, factor: float = 2) -> "Geometry":
        """A geometry with the same regions and tags, in which the size of every cell is divided by `factor`.

        A builder's shape is meshed anew, so it gets rounder too. The cells of any other mesh, and of one from
        `from_surfaces`, are split, and there `factor` is rounded up to a whole number.
        """
        if isinstance(factor, bool) or not isinstance(factor, Real) or not 1 <= float(factor) <= 1e6:
            raise GeometryError(f"factor is {factor!r}. Give a number from 1 to a million, such as 2 to halve cells.")
        if factor == 1:
            return self
        return self._mesh_anew(float(factor), self.comm) if self._mesh_anew else self._split(self, float(factor))

    def plot(self, path: str | Path | None = None, *, ax: Any = None, cut: Any = None) -> "Figure":
        """Draw the regions, and return the Matplotlib figure. All ranks must call it.

        A 3D shape is see-through, or with a `cut` a slice. The arguments are as for `Result.picture`.
        """
        from calcyte.geometry.files import picture

        return picture.plot(self, path, ax, cut)

    def _repr_html_(self) -> str:
        from calcyte.geometry.files import picture

        return picture.page(self)

    def _solid(self, regions: Sequence[str]) -> Site:
        cells = self.cells(regions[0]) if len(regions) == 1 else np.sort(np.concatenate([*map(self.cells, regions)]))
        return Site(self._extent[1], cells)

    def _sheet(self, inside: str, outside: str | None, tag: str | int | None) -> Site:
        return Site(self._extent[1] - 1, self.facets(inside, outside, tag))

    def _enclosed(self, inside: str, outside: str | None, tag: str | int | None) -> list[str]:
        """The regions within a membrane."""
        facets, far = self.facets(inside, outside, tag), EXTERIOR if outside is None else self._index(outside)
        return [self.regions[k] for k in enclosed(self, self._index(inside), far, facets)]

    def _check_is_no_id(self, point: Floats, what: str) -> None:
        """Only a cable has points with ids."""

    @property
    def _is_meshed_anew(self) -> bool:
        """Whether `refined` takes any factor as it is."""
        return self._mesh_anew is not None

    @cached_property
    def _extent(self) -> tuple[int, int]:
        """The number of cells of all ranks, and their dimension."""
        dim = self.mesh.topology.dim
        return self.mesh.topology.index_map(dim).size_global, dim

    @property
    def _tracing(self) -> list[str]:
        """The morphology of a cable, as the lines of an SWC file."""
        return []

    @property
    def _axes(self) -> int:
        """How many coordinates a model may use."""
        return 3 if self._is_cable else self._extent[1] or 3

    def __repr__(self) -> str:
        count, dim = self._extent
        return f"<Geometry: {count} cells in {dim}D; regions {_listed(self.regions)}; tags {_listed(self.tags)}>"

    def _pack_mesh(self) -> None:
        """Until it is next asked for. Unpacking is collective and asking is not, so this is for one rank alone."""
        if "mesh" in vars(self):
            with suppress(OSError):  # with no room on the disk, it stays in memory
                packed = PackedMesh(self.mesh, self.comm)
                if let_go_of_mesh(self):
                    vars(self)["_packed"] = packed

    def __getattr__(self, name: str) -> Mesh:
        if name != "mesh" or "_packed" not in vars(self):
            raise AttributeError(f"'Geometry' object has no attribute {name!r}", name=name, obj=self)
        vars(self)["mesh"] = vars(self)["_packed"].unpacked()
        del vars(self)["_packed"]
        return self.mesh

    def _measure(self, dim: int, entities: Indices) -> float:
        if is_curved(self.mesh) and dim > 0:
            return self._measure_curved(dim, entities)
        nodes, total = corners(self.mesh, dim, entities), 0.0
        for start in range(0, len(nodes), BATCH):
            x = self.mesh.geometry.x[nodes[start : start + BATCH]]
            total += float(np.sum(sizes(x) * mean_weights(x, self.symmetry)))
        return self.comm.allreduce(total)

    def _measure_curved(self, dim: int, entities: Indices) -> float:
        nodes, total = second_order_nodes(self.mesh, dim, entities), 0.0
        batch = BATCH // 20  # each has many quadrature points
        for start in range(0, len(nodes), batch):
            x, weights = quadrature(self.mesh.geometry.x[nodes[start : start + batch]], dim)
            total += float(np.sum(weights * self.weight(x[:, :, 0])))
        return self.comm.allreduce(total)

    def _index(self, region: str) -> int:
        if region not in self.regions:
            raise GeometryError(
                f"The geometry has no region {region!r}. Its regions are {_listed(self.regions)}. "
                "Use one of these names, or make that region with cell(...), box(..., regions=...) "
                "or read(path, regions=...)."
            )
        return self.regions.index(region)

    def _tag_name(self, tag: str | int) -> str:
        name = self._tag_numbers.get(int(tag)) if isinstance(tag, Integral) else tag
        if not isinstance(name, str) or name not in self._tagged:
            raise GeometryError(f"The geometry has no facet tag {tag!r}. Its tags: {_listed(self.tags)}.")
        return name

    def _anywhere(self, facets: Indices) -> bool:
        return self.comm.allreduce(len(facets)) > 0

    def _side(self, index: int) -> str:
        return "the exterior" if index == EXTERIOR else repr(self.regions[index])

    def _neighbours(self, index: int) -> str:
        sides = self._borders.sides
        here = np.unique(sides[(sides == index).any(axis=1)]).tolist()
        everywhere = set().union(*self.comm.allgather(here)) - {index}
        return ", ".join(self._side(side) for side in sorted(everywhere)) or "nothing"


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names)) or "none"
