"""Reading SWC files, and choosing pieces of them."""

import json
import math

import numpy as np
import pytest
from mpi4py import MPI

from calcyte import CalcyteError
from calcyte.errors import CalcyteWarning
from calcyte.geometry import read_swc

# A soma, a trunk of 4 µm and two daughters of 5 µm, all of radius 0.5.
FORK = "1 1 0 -3 0 2 -1\n2 3 0 0 0 0.5 1\n3 3 0 4 0 0.5 2\n4 3 3 8 0 0.5 3\n5 3 -3 8 0 0.5 3\n"


@pytest.fixture
def read(shared_path):
    def read(text, encoding="utf-8", **options):
        path = shared_path / "a neuron's é.swc"
        if MPI.COMM_WORLD.rank == 0:
            path.write_bytes(text.encode(encoding))
        return read_swc(path, **options)

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (FORK, "utf-8-sig"),
        (FORK, "utf-16"),
        ("# µm\n\n" + FORK.replace("\n", " # note\r\n").replace(" ", "\t"), "latin-1"),
        ("\r".join(reversed(FORK.splitlines())), "utf-8"),
        (FORK.replace(" ", ", "), "utf-8"),
        (FORK.replace("\n", ".0 extra\n"), "utf-8"),
        (FORK.replace("-1", "0"), "utf-8"),
    ],
)
def test_files_are_read_as_they_come(read, text, encoding):
    tree = read(text, encoding)
    assert (tree.length, tree.area, tree.volume) == pytest.approx((14, 14 * math.pi, 3.5 * math.pi))
    assert (tree.roots, tree.branch_points, tree.tips, tree.children(3)) == ([1], [3], [4, 5], [4, 5])


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "no points"),
        (FORK[:-8], "Line 5 has 4 of the 7"),
        (FORK + "6 3 0 0 0 1 9", "Line 6 .* parent 9, which is missing"),
        (FORK + "3 3 0 0 0 1 1", "Line 6 has the id 3, as line 3"),
        (FORK + "6 3 0 0 0 1 7\n7 3 0 0 0 1 8\n8 3 0 0 0 1 7", "Line 7 is part of a cycle"),
        (FORK.replace("0.5", "0,5"), "Line 2 has the radius '0,5'"),
        (FORK.replace("0.5", "-0.5"), "Line 2 .* negative"),
        (FORK.replace(" 8 ", " nan "), "Line 4 has the y 'nan'"),
        (FORK + "6.5 3 0 0 0 1 1", "Line 6 .* whole number"),
    ],
)
def test_a_bad_file_is_an_error_with_its_line(read, text, message):
    with pytest.raises(CalcyteError, match=message):
        read(text)


def test_an_unlikely_unit_is_warned_of(read):
    with pytest.warns(CalcyteWarning, match="length_unit"):
        assert read(FORK, length_unit="mm").length == pytest.approx(14_000)


def test_pieces(read):
    tree = read(FORK)
    assert tree.branch(3).length == pytest.approx(10)
    for centre in (3, (0.1, 4, 0)):
        piece = tree.around(centre, 2)
        assert (piece.length, piece.roots, piece.tips) == (pytest.approx(6), [2], [4, 5])
        assert piece.position(4) == pytest.approx([1.2, 5.6, 0])
    assert np.all(tree.around(3, 4.5).radii == 0.5)  # cut on the way to the soma
    with pytest.raises(CalcyteError, match="no point 9"):
        tree.branch(9)
    with pytest.raises(CalcyteError, match="nearest is 4"):
        tree.around((50, 8, 0), 2)


@pytest.mark.filterwarnings("ignore:.*754538881.*unlike a neuron")
@pytest.mark.parametrize("name", ["c91662", "purkinje", "neurobox_tabs", "754538881", "simple_reversed"])
def test_public_files(shared_data, name):
    expected = json.loads((shared_data / "expected.json").read_text())["files"][f"morphologies/{name}.swc"]
    tree = read_swc(shared_data / "morphologies" / f"{name}.swc")
    for measure in ("length", "area", "volume"):
        assert getattr(tree, measure) == pytest.approx(expected[f"neurite_{measure}"], rel=1e-8)
    counts = [len(found) for found in (tree.ids, tree.roots, tree.branch_points, tree.tips)]
    assert counts == [expected[key] for key in ("points", "roots", "neurite_branch_points", "neurite_tips")]
