"""The submeshes that are put together from arrays are those that DOLFINx would make."""

import numpy as np
import pytest
from dolfinx.mesh import compute_midpoints, create_submesh

from calcyte import geometry
from calcyte.geometry.measures import is_curved
from calcyte.geometry.submeshes import submesh

SHAPES = {
    "line": lambda: geometry.radial_cell(1, 0.5, 0.1),
    "curved disc": lambda: geometry.disc_cell(2, 1, 0.7, curved=True),
    "tube": lambda: geometry.dendrite(0.4, 0.2, 0.5, 0.2),
    "curved tube": lambda: geometry.dendrite(1, 0.5, 1, 1, curved=True),
}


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
