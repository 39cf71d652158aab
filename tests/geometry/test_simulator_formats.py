"""The meshes of SMART, STEPS and UG4, and the formats that meshio reads for us.

DOLFIN 2019.2 wrote smart.h5: a unit cube whose halves are 1 and 2 in /mf3, with 10 at x = 0 and 12 at x = 0.5 in /mf2.
"""

import gzip
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from mpi4py import MPI
from pytest import approx

from calcyte import geometry
from calcyte.errors import CalcyteWarning, GeometryError
from calcyte.parallel import on_root

SAMPLES = Path(__file__).parent / "samples"
UNITS = {"two.ugx": "um", "steps.xml": "m", "smart.h5": "um"}
POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]], dtype=float)
CELLS = np.array([[0, 1, 2, 3], [1, 3, 2, 4]])
# A file for meshio to write, and the array in which that format has its tags
BY_MESHIO = {
    "a.avs": "avsucd:material",
    "a.bdf": "nastran:ref",
    "a.cgns": None,
    "a.dat": "tag",
    "a.f3grid": None,
    "a.h5m": None,
    "a.hmf": "tag",
    "a.mdpa": None,
    "a.med": "cell_tags",
    "a.msh": None,  # of ANSYS
    "a.post": None,
    "a.su2": None,
    "a.vol.gz": "netgen:index",
    "a.lb8.ugrid": None,
}


def volumes(cell):
    return {region: cell.volume(region) for region in cell.regions}


def changed(folder, name, *swaps, encoding="utf-8"):
    content = (SAMPLES / name).read_text()
    for old, new in zip(swaps[::2], swaps[1::2], strict=True):
        assert old in content
        content = content.replace(old, new)
    on_root(MPI.COMM_WORLD, lambda: (folder / name).write_text(content, encoding))
    return folder / name


def by_meshio(path):
    tags = BY_MESHIO[path.name]
    meshio.write(path, meshio.Mesh(POINTS, [("tetra", CELLS)], cell_data={tags: [np.array([1, 2])]} if tags else {}))
    return path


@pytest.mark.mpi(2)
@pytest.mark.parametrize("name", ["two.ugx", "steps.xml"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_regions_and_tags_keep_their_names(shared_path, name, encoding):
    cell = geometry.read(changed(shared_path, name, encoding=encoding), length_unit=UNITS[name])
    assert volumes(cell) == approx({"er": 1 / 6, "cyt": 1 / 3})
    assert set(cell.tags) == {"floor", "erm"}
    assert [cell.area("er", tag="floor"), cell.area("er", "cyt", "erm")] == approx([1 / 2, 3**0.5 / 2])


def test_a_steps_region_of_interest_is_a_region_on_request():
    assert volumes(geometry.read(SAMPLES / "steps.xml", {"all": "everything"}, "m")) == approx({"all": 1 / 2})
    with pytest.warns(CalcyteWarning, match="length_unit='m' would make it 1 µm"):
        geometry.read(SAMPLES / "steps.xml")


def test_facets_within_a_ugx_region_are_no_tag(tmp_path):
    joined = ["<volumes>0</volumes>", "", "<volumes>1</volumes>", "<volumes>0 1</volumes><faces>1</faces>"]
    cell = geometry.read(changed(tmp_path, "two.ugx", *joined, "\t<faces>1</faces>", ""))
    assert (cell.regions, cell.tags) == (("cyt",), ("floor",))


def test_ugx_subsets_of_one_name_stay_apart(tmp_path):
    cell = geometry.read(changed(tmp_path, "two.ugx", '"er"', '"subset"', '"cyt"', '"subset"'))
    assert volumes(cell) == approx({"subset_0": 1 / 6, "subset_1": 1 / 3})


def test_a_plane_ugx(tmp_path):
    (tmp_path / "a.ugx").write_text(
        '<grid><vertices coords="2">0 0 2 0 0 1</vertices><edges>1 2 0 1</edges><triangles>0 1 2</triangles>'
        '<subset_handler><subset name="in"><faces>0</faces></subset><subset name="floor"><edges>1</edges></subset>'
        "</subset_handler></grid>"
    )
    cell = geometry.read(tmp_path / "a.ugx")
    assert [cell.volume("in"), cell.area("in", tag="floor")] == approx([1, 2])


@pytest.mark.mpi(2)
def test_a_mesh_of_smart():
    cell = geometry.read(SAMPLES / "smart.h5", {"cytosol": 1, "er": 2})
    assert volumes(cell) == approx({"cytosol": 0.5, "er": 0.5})
    assert [cell.area("cytosol", tag=10), cell.area("cytosol", "er", 12)] == approx([1, 1])
    assert geometry.read(SAMPLES / "smart.h5", tag_array="subdomain0_3").regions == ("0", "1")


def test_dolfin_markers_in_a_file_of_their_own(tmp_path):
    with h5py.File(SAMPLES / "smart.h5") as whole:
        for name in ("mesh", "mf3"):
            with h5py.File(tmp_path / f"{name}.h5", "w") as part:
                whole.copy(name, part)
    (tmp_path / "mesh.h5.gz").write_bytes(gzip.compress((tmp_path / "mesh.h5").read_bytes()))
    with pytest.raises(GeometryError, match="tag_files="):
        geometry.read(tmp_path / "mf3.h5")
    assert volumes(geometry.read(tmp_path / "mesh.h5.gz", tag_files=tmp_path / "mf3.h5")) == approx(
        {"1": 0.5, "2": 0.5}
    )


def test_a_second_dolfin_mesh_is_reported(tmp_path):
    with h5py.File(shutil.copy(SAMPLES / "smart.h5", tmp_path), "a") as file:
        file.copy("mesh", "fine")
    with pytest.warns(CalcyteWarning, match="the meshes fine, mesh. Only 'mesh' is read"):
        assert geometry.read(tmp_path / "smart.h5").regions == ("1", "2")


def test_the_arrays_of_an_xdmf_point_to_it(tmp_path):
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(POINTS, [("tetra", CELLS)]))
    with pytest.raises(GeometryError, match=r"Read a\.xdmf"):
        geometry.read(tmp_path / "a.h5")


@pytest.mark.parametrize("name", UNITS)
def test_a_file_cut_anywhere_is_refused(tmp_path, name):
    data = (SAMPLES / name).read_bytes()
    for length in np.linspace(0, len(data) - 2, 30, dtype=int):
        (tmp_path / name).write_bytes(data[:length])
        with pytest.raises(GeometryError, match=r"cut short|empty"):
            geometry.read(tmp_path / name)


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("two.ugx", "3 2 4</tet", "3 2</tet", "7 numbers, which do not make rows of 4"),
        ("two.ugx", "3 2 4</tet", "3 2 5</tet", "node 5 is used but never defined"),
        ("two.ugx", "<volumes>1", "<volumes>-1", "element -1 is used but never defined"),
        ("two.ugx", "1 1 1</v", "1,5 1 1</v", "'1,5' is not a number"),
        ("two.ugx", "<selector", "<prisms>0 1 2 3 4 0</prisms><selector", "It holds prisms"),
        ("two.ugx", "<selector", "<constrained_vertices>0 0 0</constrained_vertices><selector", "hanging nodes"),
        ("steps.xml", '<nodes size = "5"', '<nodes size = "6"', "announces 6 rows but holds 5"),
        ("steps.xml", "1e-06, 0.0, 0.0", "1e-06, 0,0, 0,0", "needs an idx and 3 numbers"),
        ("steps.xml", "<tets>1", "<tets>2", "tet 2 is used but never defined"),
        ("steps.xml", "<id>cyt", "<id>er", "<id> of their own"),
        ("steps.xml", "tetmesh", "sbml", "no mesh of DOLFIN or STEPS"),
    ],
)
def test_bad_files(shared_path, name, old, new, message):
    with pytest.raises(GeometryError, match=message):
        geometry.read(changed(shared_path, name, old, new))


@pytest.mark.parametrize("name", BY_MESHIO)
def test_a_format_of_meshio_is_read_whole_or_refused(tmp_path, name):
    path = by_meshio(tmp_path / name)
    found = volumes(geometry.read(path))
    assert list(found.values()) == approx([1 / 6, 1 / 3] if BY_MESHIO[name] else [1 / 2])
    data = text if (text := path.read_bytes())[:2] != b"\x1f\x8b" else gzip.decompress(text)
    for length in np.linspace(0, len(data) - 1, 25, dtype=int):
        path.write_bytes(data[:length])
        with suppress(GeometryError):
            assert volumes(geometry.read(path)) == approx(found), length


@pytest.mark.mpi(2)
def test_med_groups_are_regions_and_tags(shared_path):
    cells = [("tetra", CELLS), ("triangle", CELLS[:1, :3])]
    mesh = meshio.Mesh(POINTS, cells, cell_data={"cell_tags": [np.array([-1, -2]), np.array([-3])]})
    mesh.cell_tags = {-1: ["er"], -2: ["cyt"], -3: ["floor", "pm"]}
    on_root(MPI.COMM_WORLD, lambda: meshio.write(shared_path / "a.med", mesh))
    cell = geometry.read(shared_path / "a.med")
    assert volumes(cell) == approx({"er": 1 / 6, "cyt": 1 / 3})
    assert [cell.area("er", tag="floor"), cell.area("er", tag="pm")] == approx([0.5, 0.5])


def test_netgen_faces_of_one_name_are_one_tag(tmp_path):
    cells = [("triangle", np.array([[0, 1, 2], [0, 1, 3]])), ("tetra", CELLS)]
    names = {"er": [1, 3], "cyt": [2, 3], "wall": [1, 2], "WALL": [2, 2]}
    mesh = meshio.Mesh(POINTS, cells, cell_data={"netgen:index": [np.array([1, 2])] * 2}, field_data=names)
    meshio.write(path := tmp_path / "a.vol", mesh)
    path.write_text(path.read_text().replace("WALL", "wall"), "utf-16", newline="\r")
    cell = geometry.read(path)
    assert volumes(cell) == approx({"er": 1 / 6, "cyt": 1 / 3})
    assert cell.area("er", tag="wall") == approx(1)


def test_without_meshio_it_says_what_to_install(tmp_path, monkeypatch):
    path = by_meshio(tmp_path / "a.bdf")
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(GeometryError, match="pip install meshio"):
        geometry.read(path)
