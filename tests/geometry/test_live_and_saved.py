"""Meshes from DOLFINx and from a live Gmsh, and geometries that are saved and read again."""

import math
from contextlib import contextmanager
from pathlib import Path

import gmsh
import numpy as np
import pytest
import pyvista
from dolfinx import io, mesh
from mpi4py import MPI
from pytest import approx

from calcyte import geometry
from calcyte.errors import GeometryError, OutputError
from calcyte.geometry.inspection import measure
from calcyte.parallel import on_root

WORLD = MPI.COMM_WORLD
ODD = 'l\'ER "rugueux" <é> & $x$'


def tagged_cube(dim, ghosts=mesh.GhostMode.shared_facet):
    """Region 2 is x > 1/4, and tag 7 is y = 0."""
    create = mesh.create_unit_cube if dim == 3 else mesh.create_unit_square
    cube = create(WORLD, *[4] * dim, ghost_mode=ghosts)
    cells = mesh.locate_entities(cube, dim, lambda x: x[0] > -1)
    values = 1 + (mesh.compute_midpoints(cube, dim, cells)[:, 0] > 0.25).astype(np.int32)
    floor = mesh.locate_entities(cube, dim - 1, lambda x: x[1] < 1e-9)
    return cube, mesh.meshtags(cube, dim, cells, values), mesh.meshtags(cube, dim - 1, floor, 7)


def assert_tagged_cube(cell):
    sizes = [cell.volume("1"), cell.volume("er"), cell.area("1", "er"), cell.area("er", tag=7)]
    assert sizes == approx([0.25, 0.75, 1, 0.75])


@pytest.mark.mpi(2)
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("ghosts", [mesh.GhostMode.none, mesh.GhostMode.shared_facet], ids=str)
def test_from_dolfinx(dim, ghosts):
    assert_tagged_cube(geometry.from_dolfinx(*tagged_cube(dim, ghosts), regions={"er": 2}))


@pytest.mark.mpi(2)
def test_what_from_dolfinx_refuses():
    cube, cells, facets = tagged_cube(2)
    with pytest.raises(GeometryError, match="cell_tags is of dimension 1"):
        geometry.from_dolfinx(cube, facets, cells)
    with pytest.raises(GeometryError, match="another mesh"):
        geometry.from_dolfinx(tagged_cube(2)[0], cells)
    with pytest.raises(GeometryError, match="quadrilateral"):
        geometry.from_dolfinx(mesh.create_unit_square(WORLD, 3, 3, mesh.CellType.quadrilateral))


@pytest.mark.mpi(2)
def test_xdmf_from_dolfinx(shared_path):
    cube, *tags = tagged_cube(3)
    cube.topology.create_connectivity(2, 3)
    with io.XDMFFile(WORLD, shared_path / "cube.xdmf", "w") as file:
        file.write_mesh(cube)
        for part in tags:
            part.name = f"tags {part.dim}"
            file.write_meshtags(part, cube.geometry)
    assert_tagged_cube(geometry.read(shared_path / "cube.xdmf", {"er": 2}))


@contextmanager
def curved_ball(dim):
    """A unit ball or disc in a Gmsh that runs on rank 0."""

    def build():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        for name, value in {"General.Terminal": 0, "Mesh.MeshSizeMin": 0.4, "Mesh.MeshSizeMax": 0.4}.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.occ.addSphere(0, 0, 0, 1) if dim == 3 else gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(dim, [1], 1, ODD)
        gmsh.model.addPhysicalGroup(dim - 1, [1], 5, "pm é")
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.setOrder(2)

    on_root(WORLD, build)
    try:
        yield
    finally:
        on_root(WORLD, gmsh.finalize)


@pytest.mark.mpi(2)
@pytest.mark.parametrize(("dim", "volume"), [(2, math.pi), (3, 4 * math.pi / 3)])
def test_curved_cells_stay_curved_on_every_road(shared_path, dim, volume):
    with curved_ball(dim):
        ball = geometry.from_gmsh(gmsh.model)
        on_root(WORLD, lambda: gmsh.model.removePhysicalName(ODD))  # the files have no way to quote it
        files = [shared_path / f"ball.{suffix}" for suffix in ("msh", "vtk", "mesh")]
        on_root(WORLD, lambda: [gmsh.write(str(file)) for file in files])
    files.append(shared_path / "as Gmsh 4.13 writes it.mesh")
    on_root(WORLD, lambda: files[3].write_text(files[2].read_text().replace("P2", "")))
    # Straight cells would be 2 to 6 % short.
    assert [ball.volume(ODD), ball.area(ODD, tag=5)] == approx([volume, dim * volume], rel=1e-3)
    geometry.save(ball, shared_path / "ball.vtu")
    saved = geometry.read(shared_path / "ball.vtu")
    assert saved.area(ODD, tag=5) == saved.area(ODD, tag="pm é") == approx(ball.area(ODD), rel=1e-12)
    for other in [saved, geometry.from_dolfinx(ball.mesh), *map(geometry.read, files)]:
        assert other.volume(*other.regions) == approx(ball.volume(ODD), rel=1e-9)

    # As ParaView sees it: VTK cuts a curved cell into straight ones, which goes wrong if nodes are out of order.
    seen = pyvista.read(shared_path / "ball.vtu").compute_cell_sizes()["Volume" if dim == 3 else "Area"]
    assert seen.min() >= 0
    assert seen.sum() == approx(volume, rel=0.02)


def test_from_gmsh_needs_a_mesh():
    with pytest.raises(GeometryError, match=r"before gmsh\.finalize"):
        geometry.from_gmsh()
    with curved_ball(2), pytest.raises(GeometryError, match=r"generate\(2\)"):
        gmsh.model.mesh.clear()
        geometry.from_gmsh()


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    "build",
    [
        lambda: geometry.box([2, 1, 1], 0.25, periodic=[1], regions={ODD: ([0.5, 0.25, 0.25], [1, 0.5, 0.5])}),
        lambda: geometry.dendrite(1, 0.5, 2, 0.5, axisymmetric=True),
        lambda: geometry.radial_cell(2, 1, 0.5, symmetry="spherical"),
    ],
    ids=["periodic", "cylindrical", "spherical"],
)
def test_a_saved_geometry_comes_back_whole(shared_path, build):
    geometry.save(before := build(), shared_path / "l'été 2.vtu")
    after = geometry.read(shared_path / "l'été 2.vtu")
    for name in ("regions", "tags", "symmetry", "periodic"):
        assert getattr(after, name) == getattr(before, name)
    for found, expected in zip(measure(after).values(), measure(before).values(), strict=True):
        assert found == approx(expected, rel=1e-12)


@pytest.mark.mpi(2)
def test_saving_overwrites_only_if_asked(shared_path):
    path = shared_path / "box.vtu"
    geometry.save(geometry.box([1], 0.25), path)
    with pytest.raises(OutputError, match="overwrite=True"):
        geometry.save(geometry.box([2], 0.25), path)
    assert geometry.read(path).volume("cytosol") == approx(1)
    geometry.save(geometry.box([2], 0.25), path, overwrite=True)
    assert geometry.read(path).volume("cytosol") == approx(2)
    with pytest.raises(OutputError, match="Could not write"):
        geometry.save(geometry.box([2], 0.25), path / "inside.vtu")


def test_version_1_stays_readable_and_a_later_one_is_refused(tmp_path):
    path = Path(__file__).parent / "samples" / "saved_version_1.vtu"
    cell = geometry.read(path)
    assert [cell.volume("er"), cell.area("cytosol", tag="side")] == approx([math.pi / 2, 4 * math.pi])
    with pytest.raises(GeometryError, match="Leave out length_unit"):
        geometry.read(path, length_unit="nm")
    grid = pyvista.read(path)
    grid.field_data["calcyte"] = np.frombuffer(b'{"version": 2}', dtype=np.uint8).copy()
    grid.save(tmp_path / "later.vtu")
    with pytest.raises(GeometryError, match=r"version 2.*Upgrade"):
        geometry.read(tmp_path / "later.vtu")
