"""The meshes that are put together from arrays are those that DOLFINx would make."""

import numpy as np
import pytest
from dolfinx.mesh import compute_midpoints, create_mesh, create_submesh
from mpi4py import MPI

from calcyte import geometry
from calcyte.geometry.measures import is_curved
from calcyte.geometry.meshes import mesh_on_one_rank, submesh
from calcyte.geometry.partition.gather import gather_record
from calcyte.geometry.partition.local_cells import coordinate_element

SHAPES = {
    "line": lambda: geometry.radial_cell(1, 0.5, 0.1),
    "curved disc": lambda: geometry.disc_cell(2, 1, 0.7, curved=True),
    "tube": lambda: geometry.dendrite(0.4, 0.2, 0.5, 0.2),
    "curved tube": lambda: geometry.dendrite(1, 0.5, 1, 1, curved=True),
}


@pytest.mark.parametrize("build", SHAPES.values(), ids=SHAPES)
def test_a_whole_mesh_is_numbered_as_by_dolfinx(build):
    """Where two nodes lie in one place, an older checkpoint can be matched only by that numbering."""
    record, rng = gather_record(build()), np.random.default_rng(0)
    cells, dim = rng.permutation(record.cells), record.dim

    def arrays(mesh):
        mesh.topology.create_entities(dim - 1)
        links = [mesh.topology.connectivity(dim, other).array for other in (0, dim - 1)]
        nodes = mesh.geometry
        return [*links, mesh.topology.original_cell_index, nodes.x, nodes.dofmaps[0], nodes.input_global_indices]

    theirs = create_mesh(MPI.COMM_SELF, cells, coordinate_element(dim, cells), record.points)
    np.testing.assert_equal(arrays(mesh_on_one_rank(cells, record.points, MPI.COMM_SELF)), arrays(theirs))


@pytest.mark.mpi(2)
@pytest.mark.parametrize("build", SHAPES.values(), ids=SHAPES)
def test_a_submesh_has_the_same_cells_and_leaves_the_edges_alone(build):
    shape = build()
    dim = shape.mesh.topology.dim
    parts = [(dim, shape.cells("er")), (dim - 1, shape.facets("cytosol", "er"))]
    ours = [submesh(shape.mesh, *part) for part in parts]
    assert dim < 3 or is_curved(shape.mesh) or shape.mesh.topology._cpp_object.connectivity(3, 1) is None
    for mesh, (d, entities) in zip(ours, parts, strict=True):
        theirs, rows = create_submesh(shape.mesh, d, entities)[0], np.arange(len(entities), dtype=np.int32)
        np.testing.assert_allclose(compute_midpoints(mesh, d, rows), compute_midpoints(theirs, d, rows), atol=1e-14)
        assert mesh.topology.index_map(0).size_global == theirs.topology.index_map(0).size_global
        assert mesh.geometry.index_map().size_global == theirs.geometry.index_map().size_global
