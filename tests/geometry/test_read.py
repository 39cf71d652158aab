"""Mesh files: ones that Gmsh writes here, small ones spelled out, and real ones."""

from pathlib import Path

import gmsh
import pint
import pytest
from mpi4py import MPI
from pytest import approx
from support import warns

from calcyte import geometry
from calcyte.errors import CalcyteWarning, GeometryError
from calcyte.parallel import on_root

# Two tetrahedra, of volumes 1/6 and 1/3, share a face of area √3/2. Node 9 is unused.
INP = """\
*Heading
Two cells
** a comment
*Part, name=Cell
*Node
10, 0., 0., 0.
2, 1., 0., 0.
3, 0., 1., 0.
4, 0., 0., 1.
5, 1., 1., 1.
9, 7., 7., 7.
*Element, type=C3D4, elset=Small
1, 10, 2, 3, 4
*Element, type=C3D4H
2, 2, 4,
   3, 5
*Elset, elset="Large, été"
2,
*Elset, elset=_both, internal, generate
1, 2, 1
*Surface, type=ELEMENT, name=floor
small, S1
*End Part
"""
MSH = """\
$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
2 1 "floor"
3 1 "Small"
3 2 "Large, été"
$EndPhysicalNames
$Nodes
6
10 0 0 0
2 1 0 0
3 0 1 0
4 0 0 1
5 1 1 1
9 7 7 7
$EndNodes
$Elements
3
1 2 2 1 0 10 2 3
2 4 2 1 0 10 2 3 4
3 4 2 2 0 2 4 3 5
$EndElements
"""
TEXTS = {"inp": INP, "msh": MSH}


def written(folder, suffix, text, encoding="utf-8"):
    path = folder / f"a 'cell' à deux.{suffix}"
    on_root(MPI.COMM_WORLD, lambda: path.write_bytes(text.encode(encoding)))
    return path


def volumes(cell):
    return {region: cell.volume(region) for region in cell.regions}


def written_by_gmsh(path, dim=3, groups=True, order=1, partitions=0, options=None):
    """A box of 3 × 1 × 1, cut at x = 1. The cut is tag 8, and is in tag 9 with the face x = 0."""

    def write():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            for name, value in {"General.Terminal": 0, "Mesh.MeshSizeMin": 0.7, **(options or {})}.items():
                gmsh.option.setNumber(name, value)
            model, occ = gmsh.model, gmsh.model.occ
            add = occ.addBox if dim == 3 else lambda *box: occ.addRectangle(*box[:5])
            first = add(0, 0, 0, 1, 1, 1)
            second = add(1, 0, 0, 2, 1, 1)
            _, ([(_, near)], [(_, far)]) = occ.fragment([(dim, first)], [(dim, second)])
            occ.synchronize()
            if groups:
                ((_, end),), ((_, cut),) = (
                    model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, dim - 1) for x in (0, 1)
                )
                model.addPhysicalGroup(dim, [near], 1, "near side")
                if groups != "near":
                    model.addPhysicalGroup(dim, [far], 2)
                model.addPhysicalGroup(dim - 1, [cut], 8, "cut")
                model.addPhysicalGroup(dim - 1, [cut, end], 9)
            model.mesh.generate(dim)
            model.mesh.setOrder(order)
            if partitions:
                model.mesh.partition(partitions)
            gmsh.write(str(path))
        finally:
            gmsh.finalize()

    on_root(MPI.COMM_WORLD, write)
    return path


@pytest.mark.mpi(2)
@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("kind", [{}, {"dim": 2}, {"order": 2}, {"partitions": 3}], ids=str)
def test_gmsh_files(shared_path, version, binary, kind):
    options = {"Mesh.MshFileVersion": version, "Mesh.Binary": binary}
    cell = geometry.read(written_by_gmsh(shared_path / "box.msh", options=options, **kind), {"er": 2})
    assert volumes(cell) == approx({"er": 2, "near side": 1})
    assert cell.tags == ("cut", "9")
    for tag in (None, "cut", 8, 9, "9"):
        assert cell.area("er", "near side", tag) == approx(1)
    assert cell.area("near side", tag=9) == approx(1)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("extras", [0, 1], ids=["plain", "binary with ghosts"])
def test_one_file_of_a_split_mesh_brings_the_others(shared_path, version, extras):
    options = {"Mesh.MshFileVersion": version, "Mesh.Binary": extras, "Mesh.PartitionCreateGhostCells": extras}
    written_by_gmsh(shared_path / "box.msh", partitions=3, options=options | {"Mesh.PartitionSplitMeshFiles": 1})
    with warns(r"all of box_1\.msh to box_3\.msh were read\.$"):
        cell = geometry.read(shared_path / "box_2.msh", {"er": 2})
    assert volumes(cell) == approx({"er": 2, "near side": 1})
    assert [cell.area("er"), cell.area("er", "near side", "cut")] == approx([9, 1])

    on_root(MPI.COMM_WORLD, (shared_path / "box_2.msh").unlink)
    with warns("only a part of a mesh.*It is part 1 of"):
        part = geometry.read(shared_path / "box_1.msh")
    assert "0" not in part.regions and sum(volumes(part).values()) < 2


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_split_mesh_may_have_empty_parts(tmp_path, version):
    options = {"Mesh.MshFileVersion": version, "Mesh.PartitionSplitMeshFiles": 1}
    written_by_gmsh(tmp_path / "box.msh", groups="near", partitions=4, options=options)
    for n in range(1, 5):
        with warns("one part of a split mesh"):
            assert volumes(geometry.read(tmp_path / f"box_{n}.msh")) == approx({"near side": 1})
    (tmp_path / "box_2.msh").write_text("$MeshFormat")
    with pytest.raises(GeometryError, match=r"box_2\.msh beside it is unreadable"):
        geometry.read(tmp_path / "box_1.msh")


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_the_parts_of_two_meshes_are_not_joined(tmp_path, version):
    options = {"Mesh.MshFileVersion": version, "Mesh.PartitionSplitMeshFiles": 1}
    written_by_gmsh(tmp_path / "box.msh", partitions=2, options=options)
    written_by_gmsh(tmp_path / "big.msh", partitions=2, options=options | {"Mesh.ScalingFactor": 2})
    (tmp_path / "big_2.msh").replace(tmp_path / "box_2.msh")
    with warns("only a part of a mesh"):
        geometry.read(tmp_path / "box_1.msh")


@pytest.mark.filterwarnings("error::calcyte.CalcyteWarning")
@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("partitions", [0, 1, 3])
def test_a_series_of_whole_meshes_is_no_split_mesh(tmp_path, version, partitions):
    for n in (1, 2):
        written_by_gmsh(tmp_path / f"box_{n}.msh", partitions=partitions, options={"Mesh.MshFileVersion": version})
    for n in (1, 2):
        assert sum(volumes(geometry.read(tmp_path / f"box_{n}.msh")).values()) == approx(3)


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
def test_parametric_nodes(tmp_path, version, binary):
    options = {"Mesh.MshFileVersion": version, "Mesh.Binary": binary, "Mesh.SaveParametric": 1}
    assert volumes(geometry.read(written_by_gmsh(tmp_path / "a.msh", options=options))) == approx(
        {"near side": 1, "2": 2}
    )


@pytest.mark.parametrize(("name", "options"), [("a.unv", {}), ("a.msh", {"Mesh.MshFileVersion": 4.0})])
def test_gmsh_converts_what_we_send_to_it(tmp_path, name, options):
    with pytest.raises(GeometryError, match="Gmsh"):
        geometry.read(written_by_gmsh(tmp_path / name, options=options))
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.open(str(tmp_path / name))
        gmsh.write(str(tmp_path / "new.msh"))
    finally:
        gmsh.finalize()
    assert sum(volumes(geometry.read(tmp_path / "new.msh")).values()) == approx(3)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_file_with_no_groups_is_one_region(tmp_path, version):
    path = written_by_gmsh(tmp_path / "box.msh", groups=False, options={"Mesh.MshFileVersion": version})
    assert volumes(geometry.read(path)) == approx({"0": 3})
    assert volumes(geometry.read(path, {"cytosol": 0})) == approx({"cytosol": 3})


@pytest.mark.parametrize("kind", [{}, {"dim": 2}, {"order": 2}, {"dim": 2, "order": 2}], ids=str)
def test_abaqus_files_from_gmsh_have_its_physical_groups(tmp_path, kind):
    path = written_by_gmsh(tmp_path / "box.inp", **kind)
    noun = "Surface" if kind.get("dim") == 2 else "Volume"
    assert volumes(geometry.read(path)) == approx({"near_side": 1, f"Physical{noun}2": 2})
    cell = geometry.read(path, {"a": f"{noun}1", "b": f"{noun}2"})
    assert volumes(cell) == approx({"a": 1, "b": 2})
    assert cell.area("a", "b", "cut") == approx(1)


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", " \n\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_as_editors_save_it(tmp_path, suffix, newline, encoding):
    cell = geometry.read(written(tmp_path, suffix, TEXTS[suffix].replace("\n", newline), encoding))
    assert volumes(cell) == approx({"Small": 1 / 6, "Large, été": 1 / 3})
    assert cell.area("Small", "Large, été") == approx(3**0.5 / 2)
    assert cell.area("Small", tag="floor") == approx(1 / 2)


def test_regions_can_be_joined_and_units_converted(tmp_path):
    path, units = written(tmp_path, "msh", MSH), pint.get_application_registry()
    for unit, microns in [("um", 1), ("µm", 1), (units.um, 1), (80 * units.nm, 0.08)]:
        cell = geometry.read(path, {"cytosol": [1, "Large, été"]}, unit)
        assert volumes(cell) == approx({"cytosol": microns**3 / 2}, rel=1e-12, abs=0)


@pytest.mark.parametrize(("unit", "microns", "verdict"), [("nm", 1e-3, "small"), ("mm", 1e3, "large")])
def test_an_odd_size_gets_a_warning(tmp_path, unit, microns, verdict):
    with pytest.warns(CalcyteWarning, match=f"very {verdict}.*length_unit='um' would make it 1 µm"):
        cell = geometry.read(written(tmp_path, "msh", MSH), length_unit=unit)
    assert cell.volume("Small") == approx(microns**3 / 6, rel=1e-12, abs=0)


def test_nodes_that_coincide_are_reported(tmp_path):
    apart = MSH.replace("9 7 7 7", "9 1 0 0").replace("0 2 4 3 5", "0 9 4 3 5")
    with pytest.warns(CalcyteWarning, match=r"1 nodes lie on other nodes, the first at \(1, 0, 0\)"):
        geometry.read(written(tmp_path, "msh", apart))


def test_abaqus_instances_are_placed_and_joined(tmp_path):
    (tmp_path / "nodes.inp").write_text("1, 0, 0, 0\n2, 1, 0, 0\n3, 0, 1, 0\n4, 0, 0, 1\n")
    text = """\
*Part, name=Corner
*Node
*Include, input=nodes.inp
*Element, type=C3D4
1, 1, 2, 3, 4
*End Part
*Assembly, name=Cell
*Instance, name=cytosol, part=Corner
5, 0, 0
*End Instance
*Instance, name=second, part=Corner
5, 0, 0
5, 0, 0, 5, 0, 1, 90
*End Instance
*Elset, elset=er, instance=second
1,
*Surface, name=floor
second.1, S1
*End Assembly
"""
    with pytest.warns(CalcyteWarning, match="2 parts .* joined at the 3 nodes"):
        cell = geometry.read(written(tmp_path, "inp", text))
    assert volumes(cell) == approx({"cytosol": 1 / 6, "er": 1 / 6})
    assert [cell.area("cytosol", "er"), cell.area("er", tag="floor")] == approx([0.5, 0.5])
    assert cell.bounds[:, 0] == approx([4, 6])


def test_a_tagged_facet_on_no_cell_is_reported(tmp_path):
    with pytest.warns(CalcyteWarning, match="1 of the facets tagged 1 'floor'"):
        geometry.read(written(tmp_path, "msh", MSH.replace("10 2 3\n", "10 2 9\n")))


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("msh", MSH, "", "empty"),
        ("msh", MSH, "Point(1) = {0, 0, 0};", "not a Gmsh mesh"),
        ("msh", "$EndElements", "", r"inside its \$Elements"),
        ("msh", "2.2 0", "4 0", "Save it as MSH 4.1"),
        ("msh", "5 1 1 1", "5 1,0 1 1", "line 10.*'1,0' is not a number"),
        ("msh", "5 1 1 1", "5 nan 1 1", "not a finite number"),
        ("msh", "5 1 1 1", "5 1 1 -1", "has no volume"),
        ("msh", "\n6\n", "\n5\n", "more numbers than it announces"),
        ("msh", "9 7 7 7", "5 7 7 7", "two nodes numbered 5"),
        ("msh", "4 3 5", "4 3 6", "node 6 is used but never defined"),
        ("msh", "3 4 2 2", "3 5 2 2", "hexahedra"),
        ("msh", "1 2 2 1 0 10 2 3", "1 4 2 1 0 9 2 3 4", "three share a face"),
        ("msh", "1 2 2 1 0 10 2 3", "1 4 2 2 0 2 10 3 4", "share cells"),
        ("msh", "2 4 2 1 0 10 2 3 4\n3 4 2 2 0 2 4 3 5", "2 2 0 2 3 4\n3 2 0 2 3 5", "no volume cells"),
        ("inp", "*End Part", "", "cut short"),
        ("inp", "C3D4H", "C3D8R", "Line 14.*C3D8R is not supported"),
        ("inp", "3, 0., 1., 0.", "3, 0,0, 1,0, 0,0", "Line 8.*expected 4 numbers"),
        ("inp", "1, 10, 2, 3, 4", "1, 10, 2, 3", "Line 13.*expected 5 numbers"),
        ("inp", "\n2,\n", "\n3,\n", "element 3 is used but never defined"),
        ("inp", "1, 2, 1", "1, 99999999999, 1", "no elements 1 to"),
        ("inp", "small, S1", "tiny, S1", "'tiny' is neither"),
        ("inp", "small, S1", "small, S5", "S1 to S4"),
        ("inp", "** a comment", "*Include, input=more.inp", "Line 3.*there is no file"),
        ("inp", "*End Part", "*End Part\n*Instance, part=Cell\n1, 0, 0\n90\n*End Instance", "expected a shift"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files(shared_path, suffix, old, new, message):
    path = written(shared_path, suffix, TEXTS[suffix].replace(old, new))
    with pytest.raises(GeometryError, match=message):
        geometry.read(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "no such.msh"}, "Cannot read no such.msh"),
        ({"path": __file__}, "Only .msh, .inp"),
        ({"regions": {"er": 3}}, "no region 3. Choose from 1 'Small', 2 'Large, été'"),
        ({"regions": {"a": 1, "b": "Small"}}, "'a' and 'b' share cells"),
        ({"regions": {"Small": 2}}, "Two regions would be called 'Small'"),
        ({"regions": {1: "Small"}}, "keys of regions are names"),
        ({"regions": ["Small"]}, "Give a dict"),
        ({"length_unit": "furlong"}, "'nm'"),
    ],
)
def test_bad_arguments(tmp_path, options, message):
    with pytest.raises(GeometryError, match=message):
        geometry.read(**{"path": written(tmp_path, "msh", MSH)} | options)


@pytest.mark.parametrize("suffix", TEXTS)
def test_a_name_in_an_unknown_encoding_is_not_guessed(tmp_path, suffix):
    with pytest.raises(GeometryError, match="Save the file as UTF-8"):
        geometry.read(written(tmp_path, suffix, TEXTS[suffix], "latin-1"))


@pytest.mark.mpi(2)
def test_our_spine():
    spine = geometry.read(Path(__file__).parents[2] / "meshes" / "spine.msh")
    assert (spine.regions, spine.tags) == (("cytosol", "er"), ("pm", "psd", "left", "right"))
    cap = 2 * 3.14159 * 0.25 * 0.07
    assert spine.area("cytosol", tag="psd") == approx(cap, rel=0.03)
    parts = sum(spine.area("cytosol", tag=tag) for tag in ("pm", "left", "right"))
    assert spine.area("cytosol") == approx(parts)
