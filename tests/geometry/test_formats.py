"""Medit, TetGen, XDMF, VTU and DOLFIN XML: samples spelled out, and files that other programs write here."""

import gzip
import itertools
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
from dolfinx import io, mesh
from mpi4py import MPI
from pytest import approx

from calcyte import geometry
from calcyte.errors import CalcyteWarning, GeometryError
from calcyte.parallel import on_root

SAMPLES = Path(__file__).parent / "samples"
SUFFIXES = ["mesh", "node", "xml", "xdmf", "vtu"]
POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]], dtype=float)
CELLS = np.array([[0, 1, 2, 3], [1, 3, 2, 4]])


def copied(folder, suffix, change=lambda data: data, rename=lambda name: name):
    """A changed copy of a sample, beside the files that go with it."""

    def copy():
        for file in SAMPLES.glob("two.*"):
            shutil.copy(file, folder / rename(file.name))
        path.write_bytes(change((SAMPLES / f"two.{suffix}").read_bytes()))

    path = folder / rename(f"two.{suffix}")
    on_root(MPI.COMM_WORLD, copy)
    return path


def assert_two_cells(cell, floor=True):
    assert {name: cell.volume(name) for name in cell.regions} == approx({"1": 1 / 6, "2": 1 / 3})
    assert cell.area("1", "2") == approx(3**0.5 / 2)
    assert not floor or cell.area("1", tag=7) == approx(1 / 2)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_samples_under_odd_names(shared_path, suffix):
    assert_two_cells(geometry.read(copied(shared_path, suffix, rename=lambda name: f'l\'été "2".v1 {name}'.upper())))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_as_windows_saves_it(tmp_path, suffix, encoding):
    assert_two_cells(
        geometry.read(copied(tmp_path, suffix, lambda d: d.decode().replace("\n", "\r\n").encode(encoding)))
    )


@pytest.mark.parametrize("suffix", ["mesh", "xml", "vtu"])
def test_gzip(tmp_path, suffix):
    assert_two_cells(geometry.read(copied(tmp_path, suffix, gzip.compress, lambda name: name + ".gz")))


@pytest.mark.parametrize(
    "name", ["a.mesh", "a.meshb", "a.vtu", "a.vtk", "a.xdmf", "a.xml", "a.node"], ids=lambda name: name[2:]
)
def test_files_from_meshio(tmp_path, name):
    meshio.write(tmp_path / name, meshio.Mesh(POINTS, [("tetra", CELLS)], cell_data={"tag": [np.array([1, 2])]}))
    assert_two_cells(geometry.read(tmp_path / name), floor=False)


@pytest.mark.parametrize("suffix", ["mesh", "meshb", "vtu", "xdmf", "xml"])
def test_plane_meshes_are_read_and_surfaces_refused(tmp_path, suffix):
    triangles, tags = [("triangle", np.array([[0, 1, 2], [1, 2, 3]]))], {"tag": [np.array([1, 2])]}
    plane = np.array([[0.0, 0], [1, 0], [0, 1], [2, 2]])
    meshio.write(tmp_path / f"a.{suffix}", meshio.Mesh(plane, triangles, cell_data=tags))
    cell = geometry.read(tmp_path / f"a.{suffix}")
    assert [cell.volume("1"), cell.volume("2"), cell.area("1", "2")] == approx([0.5, 1.5, 2**0.5])
    meshio.write(tmp_path / f"b.{suffix}", meshio.Mesh(POINTS, triangles))
    with pytest.raises(GeometryError, match=r"surface.*geometry\.from_surfaces"):
        geometry.read(tmp_path / f"b.{suffix}")


@pytest.mark.parametrize(("name", "mend"), [("a.STL", "from_surfaces"), ("a.swc", "from_swc"), ("a.pvd", "pvtu")])
def test_other_kinds_of_file_are_sent_to_the_right_door(tmp_path, name, mend):
    (tmp_path / name).write_text("1")
    with pytest.raises(GeometryError, match=mend):
        geometry.read(tmp_path / name)


@pytest.mark.parametrize("suffix", ["mesh", "meshb", "vtu", "xdmf"])
def test_hexahedra_are_not_passed_over(tmp_path, suffix):
    cube = 2.0 + np.array(list(itertools.product([0, 1], repeat=3)))
    cells = [("tetra", CELLS), ("hexahedron", 5 + np.array([[0, 1, 3, 2, 4, 5, 7, 6]]))]
    meshio.write(tmp_path / f"a.{suffix}", meshio.Mesh(np.vstack([POINTS, cube]), cells))
    with pytest.raises(GeometryError, match=r"hexahedr.*Mesh it with tetrahedra"):
        geometry.read(tmp_path / f"a.{suffix}")


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_one_of_several_arrays_must_be_chosen(tmp_path, suffix):
    path, arrays = tmp_path / f"a.{suffix}", {"rank": [np.array([5, 6])], "tag": [np.array([1, 2])]}
    meshio.write(path, meshio.Mesh(POINTS, [("tetra", CELLS)], cell_data=arrays))
    with pytest.raises(GeometryError, match=r"Several arrays.*'rank' \(5, 6\), 'tag' \(1, 2\).*tag_array="):
        geometry.read(path)
    with pytest.raises(GeometryError, match=r"no array 'tags'\. Its arrays: 'rank', 'tag'"):
        geometry.read(path, tag_array="tags")
    assert_two_cells(geometry.read(path, tag_array="tag"), floor=False)


@pytest.mark.parametrize("name", ["a.mesh", "a.meshb", "a.vtu", "a.vtk", "a.xdmf", "a.h5", "a.xml", "a.node", "a.ele"])
def test_a_file_cut_anywhere_is_refused(tmp_path, name):
    path = tmp_path / name.replace("h5", "xdmf").replace("ele", "node")
    meshio.write(path, meshio.Mesh(POINTS, [("tetra", CELLS)], cell_data={"tag": [np.array([1, 2])]}))
    data = (tmp_path / name).read_bytes()
    for length in np.linspace(0, len(data) - (25 if name == "a.node" else 9), 14, dtype=int):
        (tmp_path / name).write_bytes(data[:length])
        with pytest.raises(GeometryError):
            geometry.read(path)


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("mesh", "7.5 7.5 7.5", "7,5 7,5 7,5", r"Vertices \(line 5\).*'7,5' is not a number"),
        ("mesh", "3 5 2", "3 0 2", "node 0 is used but never defined"),
        ("node", "5 3 0 1", "6 3 0 1", "announces 6 rows.*cut short"),
        ("xml", 'index="4" x="1.0"', 'index="4"', "Line 5.*lacks the attribute 'x'"),
        ("xml", '"3" value="7"', '"4" value="7"', "Line 16.*facet that the mesh lacks"),
        ("xml", 'cells size="2"', 'cells size="3"', "Line 11.*announces 3 rows"),
        ("xdmf", '"3" Format="XML">1 7 2', '"3" Format="HDF">gone.h5:/tags', r"gone\.h5, which is missing"),
        ("xdmf", '"3" Format="XML">1 7 2', '"2" Format="XML">1 2', "2 values for 3 cells"),
        ("vtu", "1 3 2 4<", "1 3 2 9<", "node 9 is used but never defined"),
        ("vtu", ">1 7 2<", ">1 7<", "cut short or damaged"),
    ],
)
def test_bad_files(shared_path, suffix, old, new, message):
    with pytest.raises(GeometryError, match=message):
        geometry.read(copied(shared_path, suffix, lambda data: data.replace(old.encode(), new.encode())))


@pytest.mark.parametrize("numbering", [sorted, list], ids=["by corners", "cell by cell"])
def test_dolfin_markers_in_files_beside_the_mesh(tmp_path, numbering):
    cube = mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2)
    x, cells = cube.geometry.x, np.sort(cube.geometry.dofmaps[0], axis=1)
    meshio.write(tmp_path / "cube.xml", meshio.Mesh(x, [("tetra", cells)]))
    facets = numbering(dict.fromkeys(tuple(np.delete(cell, side)) for cell in cells for side in range(4)))
    markers = {
        "physical_region": (3, 1 + (x[cells, 0].mean(axis=1) > 0.5)),
        "facet_region": (2, 7 * (x[np.array(facets), 2].max(axis=1) < 1e-9)),
    }
    for name, (dim, values) in markers.items():
        rows = "".join(f'<entity index="{index}" value="{value}"/>' for index, value in enumerate(values))
        text = f'<dolfin><mesh_function type="uint" dim="{dim}" size="{len(values)}">{rows}</mesh_function></dolfin>'
        (tmp_path / f"cube_{name}.xml").write_text(text)
    cell = geometry.read(tmp_path / "cube.xml")
    assert [cell.volume("2"), cell.area("1", tag=7), cell.area("2", tag=7)] == approx([0.5, 0.5, 0.5])
    assert geometry.read(tmp_path / "cube.xml", tag_files=[]).regions == ("0",)


def test_facets_in_an_xdmf_file_of_their_own(tmp_path):
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(POINTS, [("tetra", CELLS)], cell_data={"f": [np.array([1, 2])]}))
    floor = meshio.Mesh(POINTS[2::-1], [("triangle", np.array([[0, 1, 2]]))], cell_data={"f": [np.array([7])]})
    meshio.write(tmp_path / "facets.xdmf", floor)
    assert_two_cells(geometry.read(tmp_path / "a.xdmf", tag_files=tmp_path / "facets.xdmf"))
    floor.points = floor.points + 1
    meshio.write(tmp_path / "facets.xdmf", floor)
    with pytest.raises(GeometryError, match=r"facets\.xdmf.*another mesh"):
        geometry.read(tmp_path / "a.xdmf", tag_files=tmp_path / "facets.xdmf")


@pytest.mark.mpi(2)
def test_a_vtu_in_pieces_is_joined(shared_path):
    with io.VTKFile(MPI.COMM_WORLD, shared_path / "cube.pvd", "w") as file:
        file.write_mesh(mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2))
    MPI.COMM_WORLD.Barrier()
    cell = geometry.read(next(shared_path.glob("*.pvtu")))
    assert [cell.volume("0"), cell.area("0")] == approx([1, 6])


@pytest.mark.parametrize("folder", ["", "a & b/"])
def test_one_piece_of_a_pvtu_is_reported(tmp_path, folder):
    (tmp_path / folder).mkdir(exist_ok=True)
    for n in (0, 1):
        meshio.write(tmp_path / f"{folder}{n}.vtu", meshio.Mesh(POINTS, [("tetra", CELLS[n : n + 1])]))
    pieces = "".join(f'<Piece Source="{folder.replace("&", "&amp;")}{n}.vtu"/>' for n in (0, 1))
    (tmp_path / "all.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><PPoints><PDataArray type="Float64" '
        f'NumberOfComponents="3"/></PPoints>{pieces}</PUnstructuredGrid></VTKFile>'
    )
    with pytest.warns(CalcyteWarning, match=r"only a part of a mesh.*all 2 parts, read .*all\.pvtu"):
        geometry.read(tmp_path / f"{folder}0.vtu")
    assert geometry.read(tmp_path / "all.pvtu").volume("0") == approx(1 / 2)


SPATIAL = '<Grid CollectionType="Spatial"><include xmlns="http://www.w3.org/2001/XInclude" href="b.xmf"/>'


@pytest.mark.parametrize(
    ("suffix", "change", "message"),
    [
        ("mesh", lambda d: d.replace(b"End", b"ParallelVertexCommunicators\n1\n1 3\nEnd"), "only a part.*ParMmg"),
        (
            "xdmf",
            lambda d: d.replace(b"<Domain>", b"<Domain>" + SPATIAL.encode()).replace(b"</Domain>", b"</Grid></Domain>"),
            r"only a part.*b\.xmf",
        ),
        (
            "xml",
            lambda d: d.replace(b"</dolfin>", b'<mesh celltype="triangle"><vertices/></mesh></dolfin>'),
            "2 meshes",
        ),
    ],
)
def test_a_part_of_a_mesh_is_reported(tmp_path, suffix, change, message):
    with pytest.warns(CalcyteWarning, match=message):
        assert_two_cells(geometry.read(copied(tmp_path, suffix, change)))


def test_one_part_of_a_ugx_is_reported(tmp_path):
    for n in (0, 1):
        shutil.copy(SAMPLES / "two.ugx", tmp_path / f"cell_p{n}.ugx")
    with pytest.warns(CalcyteWarning, match="one process's part"):
        geometry.read(tmp_path / "cell_p1.ugx")
