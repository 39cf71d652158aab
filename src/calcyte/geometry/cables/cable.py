"""`cable`, and the geometry that it returns."""

import os
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments
from calcyte.geometry.building.arguments import Length
from calcyte.geometry.building.running import GRID_BYTES
from calcyte.geometry.cables.segments import Measures, Segments, cell_count, cut_off, segments
from calcyte.geometry.communicators import lasting, make_room_for_a_mesh
from calcyte.geometry.geometry import Geometry, Site
from calcyte.geometry.morphology import swc
from calcyte.geometry.morphology.builders import er_fraction_of, read_swc, with_known_radii, with_round_somata
from calcyte.geometry.morphology.tree import NO_PARENT, SOMA, TYPE_NAMES, Morphology
from calcyte.geometry.partition.local_cells import mesh_in_place
from calcyte.geometry.partition.splitting import split
from calcyte.geometry.record import Floats, Indices
from calcyte.geometry.topology import Borders, nodes_of_vertices
from calcyte.parallel import on_root, warn


def cable(
    morphology: Morphology | str | os.PathLike[str],
    h: Length = 2.0,
    er_fraction: float | None = 0.35,
    *,
    taper: bool = True,
    min_radius: Length | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """A neuron as a branched line, across which all is mixed. Its regions are "cytosol" and "er".

    Each region and membrane counts by the local radius, so the sizes are those of the traced cones. A soma that stands
    for a ball is one compartment. The tags are those of `from_swc`. An end has no cap, unless its tag is asked for.

    Args:
        morphology: One or several trees, or the path of a file in µm.
        h: The longest cell. They shrink to a twelfth of it at forks and the soma. Every traced point is a node.
        er_fraction: The radius of the ER over the local radius, from 0.1 to 0.9. With None or 0 there is no ER.
        taper: With False, each edge is a cylinder with the radius of its own point, and not a cone.
        min_radius: Widen thinner points to this. Without it, an unknown radius is an error.
    """
    tree = morphology if isinstance(morphology, Morphology) else read_swc(morphology, comm=comm)
    h, fraction = arguments.positive("h", h), er_fraction_of(er_fraction)
    tree = with_known_radii(with_round_somata(deepcopy(tree), comm), min_radius, comm, may_be_zero=True)
    if len(points := cut_off(tree, taper)):
        warn(
            comm,
            f"The cone that ends at point {points[0]} has no width ({len(points)} such cones in all), so nothing flows "
            "to what lies beyond it. Pass min_radius to widen it.",
        )
    return _build(tree, h, fraction, bool(taper), 1.0, 1.0, comm)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cable(Geometry):
    """Every region and membrane is all of its cells, each with a weight. Only the end of a branch is a point."""

    _tree: Morphology
    _segments: Segments  # all of them, on every rank
    _own: Indices  # which of those each of this rank's cells is
    _fraction: float
    _is_cable = True

    @property
    def tags(self) -> tuple[str, ...]:
        return (*self._stretches, *self._ends)

    def cells(self, region: str) -> Indices:
        self._index(region)
        return np.arange(len(self._own), dtype=np.int32)

    def facets(self, inside: str, outside: str | None = None, tag: str | int | None = None) -> Indices:
        """The cells along which a membrane runs, or the vertices at the ends that a tag names."""
        return self._sheet(inside, outside, tag).entities

    def volume(self, region: str) -> float:
        return float(self._within([region], "volumes").sum())

    def area(self, inside: str, outside: str | None = None, tag: str | int | None = None) -> float:
        site = self._sheet(inside, outside, tag)
        return float(self.comm.allreduce(np.sum(site.weights * (self._lengths[site.entities] if site.dim else 1))))

    def plot(self, path: Any = None, *, ax: Any = None, cut: Any = None) -> Any:
        """Draw the neuron, coloured by its SWC types."""
        from calcyte.geometry.cables import picture

        return picture.plot(self, path, ax, cut)

    def _repr_html_(self) -> str:
        from calcyte.geometry.cables import picture

        return picture.page(self)

    def __repr__(self) -> str:
        tags = ", ".join(repr(tag) for tag in self.tags if not tag.startswith("tip "))
        regions = ", ".join(map(repr, self.regions))
        return f"<Geometry: a cable of {self._extent[0]} cells; regions {regions}; tags {tags}>"

    def _solid(self, regions: Sequence[str]) -> Site:
        return self._along(self._stretches["outer"], *(self._within(regions, of) for of in ("volumes", "passages")))

    def _sheet(self, inside: str, outside: str | None, tag: str | int | None) -> Site:
        sides = {self.regions[self._index(side)] for side in (inside, outside) if side is not None}
        if tag is not None and tag not in self.tags:
            listed = ", ".join(map(repr, self.tags[:8]))
            raise GeometryError(f"The cable has no tag {tag!r}. Its tags are {listed}{', …' * (len(self.tags) > 8)}.")
        if outside is None and tag in self._ends:
            return self._caps(inside, str(tag))
        if inside == outside or sides == {"er"} or tag in self._ends:
            raise GeometryError(
                f"A cable has no membrane between {inside!r} and {repr(outside) if outside else 'the exterior'}"
                f"{f' at {tag!r}' * (tag is not None)}. It has the cytosol's outer one, the ER's, and its ends."
            )
        wall = self._shapes[len(sides) - 1]
        return self._along(self._stretches[str(tag or "outer")], wall.areas, wall.passages_along_the_wall)

    def _enclosed(self, inside: str, outside: str | None, tag: str | int | None) -> list[str]:
        if not self._sheet(inside, outside, tag).dim or outside == "er":
            return []
        return list(self.regions[self._index(inside) :])

    def _check_is_no_id(self, point: Floats, what: str) -> None:
        """`at=13` is the point (13, 0, 0), which may well lie in the soma."""
        traced = self._tree.points
        is_odd = not point[1:].any() and traced[:, 1:].any() and not (traced == point).all(axis=1).any()
        if is_odd and point[0] in self._tree.ids:
            warn(
                self.comm,
                f"{what} is at the point {point.tolist()}. If the traced point {point[0]:.0f} is meant, write "
                f"at=morphology.position({point[0]:.0f}).",
            )

    def _leading_to(self, point: Floats) -> np.ndarray:
        """A mask of this rank's cells, for the one on which a point lies. At a node it is that from the root."""
        start, end = self._segments.points[self._segments.cells].swapaxes(0, 1)
        along = (((point - start) * (end - start)).sum(axis=1) / self._segments.lengths**2).clip(0, 1)
        return (
            self._own
            == (np.linalg.norm(start + along[:, None] * (end - start) - point, axis=1) - 1e-7 * along).argmin()
        )

    @cached_property
    def _tracing(self) -> list[str]:
        return swc.lines_of(self._tree)

    @cached_property
    def _shapes(self) -> list[Measures]:
        """What the outer membrane encloses, and then the ER."""
        return [self._segments.measures(fraction) for fraction in (1.0, self._fraction)[: len(self.regions)]]

    @cached_property
    def _lengths(self) -> Floats:
        return self._segments.lengths[self._own]

    @cached_property
    def _stretches(self) -> dict[str, np.ndarray]:
        """By tag, a mask of all cells. A joint belongs to the whole alone."""
        types = np.where(self._segments.is_joint, -1, self._tree.types[self._segments.rows])
        found = {name: types == number for number, name in TYPE_NAMES.items()}
        return {"outer": np.ones(len(types), dtype=bool)} | {name: mask for name, mask in found.items() if mask.any()}

    @cached_property
    def _ends(self) -> dict[str, Indices]:
        """By tag, the traced points."""
        tree, nodes = self._tree, self._segments.nodes
        is_end = (np.bincount(self._segments.cells.ravel())[nodes] == 1) & (nodes >= 0) & (tree.types != SOMA)
        roots, tips = (
            np.flatnonzero(is_end & kind) for kind in (tree.parent_rows == NO_PARENT, tree._child_counts == 0)
        )
        found = {"root": roots, "tips": tips} | {f"tip {tree.ids[row]}": np.array([row]) for row in tips}
        return {tag: rows for tag, rows in found.items() if len(rows)}

    def _within(self, regions: Sequence[str], measure: str) -> Floats:
        enclosed = [*(getattr(shape, measure) for shape in self._shapes), 0]
        return np.sum([enclosed[k] - enclosed[k + 1] for k in map(self._index, regions)], axis=0)

    def _along(self, chosen: np.ndarray, sizes: Floats, passages: Floats) -> Site:
        cells = np.flatnonzero(chosen[self._own]).astype(np.int32)
        own, lengths = self._own[cells], self._lengths[cells]
        radii = np.where(self._segments.is_joint, 0, self._segments.radii.max(axis=1))
        return Site(1, cells, sizes[own] / lengths, passages[own] * lengths, radii[own])

    def _caps(self, region: str, tag: str) -> Site:
        """Flat ones."""
        radii = np.zeros(len(self._segments.points))
        radii[self._segments.cells] = self._segments.radii
        nodes = self._segments.nodes[self._ends[tag]]
        if not radii[nodes].all():
            raise GeometryError(f"The end {tag!r} has a radius of zero, and so no area. Pass min_radius to widen it.")
        owned = self.mesh.topology.index_map(0).size_local
        numbers = self.mesh.geometry.input_global_indices[nodes_of_vertices(self.mesh)[:owned]]
        vertices = np.flatnonzero(np.isin(numbers, nodes)).astype(np.int32)
        share = self._fraction**2 if region == "er" else 1 - self._fraction**2
        return Site(0, vertices, share * np.pi * radii[numbers[vertices]] ** 2)


def _build(
    tree: Morphology, h: float, fraction: float, taper: bool, before: float, factor: float, comm: MPI.Comm
) -> Geometry:
    parts, comm = before * factor, lasting(comm)
    on_root(comm, lambda: arguments.limit_size(parts * cell_count(tree, h), arguments.MAX_CELLS, 10 * GRID_BYTES))
    cut = segments(tree, h, parts, taper)
    mesh, own = _shared_out(cut, comm)
    nothing = np.zeros((0, 2), dtype=np.int32)
    ends, reach = cut.points[cut.cells], cut.radii[..., None]
    return Cable(
        mesh=mesh,
        regions=("cytosol", "er")[: 1 + bool(fraction)],
        symmetry=None,
        periodic=(),
        bounds=np.array([(ends - reach).min(axis=(0, 1)), (ends + reach).max(axis=(0, 1))]),
        _cell_regions=np.zeros(len(own), dtype=np.int32),
        _borders=Borders(nothing[:, 0], nothing),
        _tagged={},
        _tag_numbers={},
        _split=split,
        _mesh_anew=partial(_build, tree, h, fraction, taper, parts),
        _tree=tree,
        _segments=cut,
        _own=own,
        _fraction=fraction,
    )


def _shared_out(cut: Segments, comm: MPI.Intracomm) -> tuple[Mesh, Indices]:
    """Each rank gets a stretch of a walk around the trees, so that few nodes are shared. Also returns its cells."""
    count = len(cut.points)
    roots = np.setdiff1d(np.arange(count), cut.cells[:, 1])
    edges = np.vstack([cut.cells, np.column_stack([np.full(len(roots), count), roots])])
    graph = sparse.csr_array((np.ones(len(edges)), edges.T), (count + 1, count + 1))
    turns = np.argsort(depth_first_order(graph, count, return_predecessors=False))
    own = np.array_split(np.argsort(turns[cut.cells[:, 1]], kind="stable"), comm.size)[comm.rank]
    make_room_for_a_mesh(comm)
    mesh, rows = mesh_in_place(cut.cells[own], cut.points[: count * (comm.rank == 0)], comm, is_branched=True)
    mesh.topology.create_connectivity(1, 0)
    return mesh, own[rows]
