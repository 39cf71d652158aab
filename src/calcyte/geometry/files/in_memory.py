"""Geometries from meshes that are in memory: a DOLFINx mesh, or a Gmsh model."""

from dataclasses import replace
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import gmsh_session, units
from calcyte.geometry.building.arguments import Length
from calcyte.geometry.files.contents import Block, Contents, Label, from_rows, rows_by_label, unsupported
from calcyte.geometry.files.formats import msh
from calcyte.geometry.files.reading import checked_record
from calcyte.geometry.files.region_names import RegionMap
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition.scatter import distribute, from_slices
from calcyte.geometry.record import Indices, MeshRecord
from calcyte.geometry.topology import corners
from calcyte.parallel import shared_errors


def from_dolfinx(
    mesh: Mesh,
    cell_tags: MeshTags | None = None,
    facet_tags: MeshTags | None = None,
    regions: RegionMap | None = None,
    length_unit: str | Length = "um",
) -> Geometry:
    """Copy a DOLFINx mesh, ghosted or not. All its ranks must call this together.

    `regions` and `length_unit` are as in `read`. The copy is shared among the ranks and numbered anew.
    """
    if not isinstance(mesh, Mesh):
        raise GeometryError(f"mesh is a {type(mesh).__name__}. Give a dolfinx.mesh.Mesh, or use read for a file.")
    dim, scale = mesh.topology.dim, units.microns(length_unit)
    tagged = [("cell_tags", cell_tags, dim), ("facet_tags", facet_tags, dim - 1)]
    with shared_errors(mesh.comm):
        kind, width = mesh.topology.cell_type.name, mesh.geometry.dofmaps[0].shape[1]
        if (kind, width) not in _CELLS:
            raise unsupported(f"cells of type {kind} with {width} nodes")
        for name, tags, expected in tagged:
            _check_tags(name, tags, expected, mesh)

    def own_slice(comm: MPI.Comm) -> MeshRecord:
        nodes, x = mesh.geometry.index_map(), mesh.geometry.x
        numbers = nodes.local_to_global(np.arange(len(x), dtype=np.int32))
        blocks = [Block(dim, numbers[mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local]])]
        for _, tags, tag_dim in tagged:
            if tags is not None:
                mesh.topology.create_connectivity(tag_dim, 0)
                ends = numbers[corners(mesh, tag_dim, tags.indices)]
                blocks.append(Block(tag_dim, ends, rows_by_label(tags.values, comm)))
        contents = from_rows(x[: nodes.size_local], blocks, nodes.local_range[0])
        return checked_record(replace(contents, comm=comm), regions, scale)

    return from_slices(own_slice, mesh.comm)


_CELLS = {("interval", 2), ("interval", 3), ("triangle", 3), ("triangle", 6), ("tetrahedron", 4), ("tetrahedron", 10)}


def _check_tags(name: str, tags: MeshTags | None, dim: int, mesh: Mesh) -> None:
    if tags is None:
        return
    if not isinstance(tags, MeshTags):
        raise GeometryError(f"{name} is a {type(tags).__name__}. Give a dolfinx.mesh.MeshTags, or None.")
    if tags.dim != dim:
        raise GeometryError(f"{name} is of dimension {tags.dim}, not {dim}. Give the cells' tags, then the facets'.")
    if getattr(tags.topology, "_cpp_object", tags.topology) is not mesh.topology._cpp_object:
        raise GeometryError(f"{name} belongs to another mesh. Give the tags that were made for this one.")
    entities = mesh.topology.index_map(dim)
    if ((tags.indices < 0) | (tags.indices >= entities.size_local + entities.num_ghosts)).any():
        raise GeometryError(f"{name} lists entities that this rank lacks. Use each rank's local numbers.")


def from_gmsh(
    model: Any = None,
    regions: RegionMap | None = None,
    length_unit: str | Length = "um",
    *,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """Copy the mesh of `gmsh.model`, which is left as it is. Only rank 0 needs to have made it.

    Physical groups of cells are regions, and those of facets tags. `regions` and `length_unit` are as in `read`.
    """
    return distribute(lambda: checked_record(_gmsh_contents(model), regions, units.microns(length_unit)), comm)


def _gmsh_contents(model: Any) -> Contents:
    if not gmsh_session.in_use():
        raise GeometryError("Gmsh is not running on rank 0. Call from_gmsh before gmsh.finalize().")
    model = gmsh_session.load().model if model is None else model
    if not hasattr(model, "getEntities"):
        raise GeometryError(f"model is {model!r}. Give gmsh.model, or use read for a file.")
    top = model.getDimension()
    blocks = []
    for dim, entity in model.getEntities():
        parent_dim, _ = model.getParent(dim, entity)
        if dim < top - 1 or parent_dim > dim:  # a cut between partitions carries the groups of what it cuts
            continue
        groups = [abs(int(group)) for group in model.getPhysicalGroupsForEntity(dim, entity)]
        labels = [Label(group, model.getPhysicalName(dim, group) or None) for group in groups]
        for kind, _, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            rows = nodes.astype(np.int64).reshape(-1, msh.simplex(kind)[1])
            members: dict[Label, Indices] = {label: np.arange(len(rows)) for label in labels}
            blocks.append(Block(dim, rows, members))
    if not any(block.dim == top for block in blocks):
        raise GeometryError(
            f"The Gmsh model has no cells. Synchronize it, and call model.mesh.generate({top if top > 0 else 3})."
        )
    numbers, coordinates, _ = model.mesh.getNodes()
    return Contents(numbers.astype(np.int64), coordinates.reshape(-1, 3), blocks)
