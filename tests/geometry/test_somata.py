"""What a file's points stand for: the ways to write a soma, unknown radii, and Neurolucida's format."""

import math
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from mpi4py import MPI

from calcyte import CalcyteError
from calcyte.errors import CalcyteWarning
from calcyte.geometry import from_swc, read_swc

NEUROLUCIDA = """; radii in µm are half of the fourth column
("CellBody" (Color Red) (CellBody)
  (2 0 0 0.1) (0 2 0 0.1) (-2 0 0 0.1) (0 -2 0 0.1))
((Dendrite) (2 0 0 1) (4 0 0 1) ((4 0 0 0.5) (5 1 0 0.5) | (5 -1 0 1)))
((Axon) (-2 0 0 1) (-3 0 0 1))
"""
SAME_AS_SWC = (
    "1 1 0 0 0 2 -1\n2 3 2 0 0 .5 1\n3 3 4 0 0 .5 2\n4 3 4 0 0 .25 3\n5 3 5 1 0 .25 4\n6 3 5 -1 0 .5 3\n"
    "7 2 -2 0 0 .5 1\n8 2 -3 0 0 .5 7\n"
)


@pytest.fixture
def file(shared_path, monkeypatch):
    monkeypatch.setenv("CALCYTE_CACHE", str(shared_path))

    def file(text, name="cell.swc", encoding="utf-8"):
        if MPI.COMM_WORLD.rank == 0:
            (shared_path / name).write_bytes(text.encode(encoding))
        return shared_path / name

    return file


def warns(message):
    return pytest.warns(CalcyteWarning, match=message) if message and MPI.COMM_WORLD.rank == 0 else nullcontext()


def volume(morphology, **options):
    geometry = from_swc(morphology, **options)
    return geometry.volume("cytosol") + geometry.volume("er")


def ball(radius):
    return 4 / 3 * math.pi * radius**3


def chain(points, radius, parents=None):
    parents = parents or [-1, *range(1, len(points))]
    rows = enumerate(zip(points, parents, strict=True), start=1)
    return "".join(f"{k} 1 {x} {y} {z} {radius} {parent}\n" for k, ((x, y, z), parent) in rows)


def circle(degrees, radius=4, z=0):
    return [(radius * math.cos(angle), radius * math.sin(angle), z) for angle in np.radians(degrees)]


RING = circle(range(0, 360, 30))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (chain([(0, 0, 0)], 4), None),
        (chain([(0, 0, 0), (0, 4, 0), (0, -4, 0)], 4, [-1, 1, 1]), None),
        (chain([(0, -4, 0), (0, 0, 0), (0, 4, 0)], 4), "as a ball of radius 4"),
        (chain(RING, 0.2), "outline"),
        (chain(RING, "NA"), "outline"),
        (chain([*RING, RING[0]], 0.2), "outline"),
        (chain([(0, 0, 0), *RING], 0.2), "outline"),
        (chain([(0, 0, 0), *RING], 0.2, [-1] + [1] * 12), "outline"),
        (chain(RING[:6] + RING[:5:-1], 0.2, [-1, 1, 2, 3, 4, 5, 1, 7, 8, 9, 10, 11]), "outline"),
        (chain(circle([*range(0, 90, 3), *range(90, 360, 15)]), 0.2), "outline"),
    ],
)
def test_the_ways_to_write_a_ball(file, text, message):
    with warns(message):
        geometry = from_swc(file(text))
    assert geometry.volume("er") == pytest.approx(ball(0.35 * 4), rel=0.02)
    assert geometry.volume("cytosol") + geometry.volume("er") == pytest.approx(ball(4), rel=0.02)


def test_a_stack_of_outlines_is_a_ball(file):
    rings = [x for z in (-2, 0, 2) for x in circle(range(0, 360, 30), math.sqrt(16 - z * z), z)]
    with warns("outline"):
        assert volume(file(chain(rings, 0.1) + "37 3 4.5 0 0 0.5 13\n")) == pytest.approx(ball(4), rel=0.03)


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    "points",
    [
        [(0, 0, 0), (4, 0, 0), (4, 4, 0)],
        [(0, 0, 0), (3, 0, 0), (3, 3, 0), (0, 3, 0)],
        [(0, 0, 0), (2, 0, 0), (4, 0, 0), (6, 0, 0)],
        circle(range(0, 200, 20), 3),
    ],
)
def test_a_dendrite_typed_as_soma_stays_a_dendrite(file, points):
    length = np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
    with warns("too long and thin for a soma"):
        assert volume(file(chain(points, 0.5))) == pytest.approx(math.pi / 4 * length + ball(0.5), rel=0.02)


def test_a_stray_point_of_type_1_changes_no_other(file):
    text = chain([(0, 0, 0), (0, 2, 0), (0, -2, 0)], 2, [-1, 1, 1]) + "4 3 3 0 0 0.5 1\n5 1 8 0 0 0.5 4\n"
    with warns("2 separate places, among them at the points 1, 5"):
        assert volume(file(text)) == pytest.approx(ball(2) + math.pi / 4 * 6 + ball(0.5) / 2, rel=0.02)


def test_a_piece_has_all_of_a_soma_that_is_a_ball(file):
    assert volume(read_swc(file(chain([(0, 0, 0), (0, 4, 0), (0, -4, 0)], 4, [-1, 1, 1]))).around(1, 2)) == (
        pytest.approx(ball(4), rel=0.02)
    )
    piece = read_swc(file(chain(RING, 0.2) + "13 3 9 0 0 0.5 1\n14 3 -9 0 0 0.5 7\n")).around(1, 2)
    assert (sorted(piece.ids), piece.position(13).tolist()) == (list(range(1, 14)), [6, 0, 0])


@pytest.mark.parametrize("word", ["NA", "nan", "-1", "-1.000"])
def test_an_unknown_radius_needs_min_radius(file, word):
    path = file(f"1 3 0 0 0 {word} -1\n2 3 1 0 0 {word} 1\n")
    with pytest.raises(CalcyteError, match=r"Point 1 has an unknown radius.*min_radius"):
        from_swc(path)
    assert volume(path, min_radius=0.3) == pytest.approx(0.09 * math.pi + ball(0.3), rel=0.02)


def test_an_unknown_radius_among_wider_ones_is_warned_of(file):
    with warns("Point 2 has an unknown radius"):
        from_swc(file("1 3 0 0 0 0.5 -1\n2 3 1 0 0 NA 1\n"), min_radius=0.3)


@pytest.mark.mpi(2)
@pytest.mark.parametrize(("newline", "encoding"), [("\n", "utf-8"), ("\r\n", "latin-1"), ("\r", "utf-16")])
def test_a_neurolucida_file_is_the_same_tree_as_its_swc_file(file, newline, encoding):
    pytest.importorskip("morphio")
    tree = read_swc(file(NEUROLUCIDA.replace("\n", newline), "a cell é.ASC", encoding), length_unit=2)
    same = read_swc(file(SAME_AS_SWC), length_unit=2)
    rows = np.argsort(same.ids)
    assert np.array_equal(
        np.c_[tree.ids, tree.types, tree.points, tree.radii], np.c_[same.ids, same.types, same.points, same.radii][rows]
    )
    assert [tree.children(point) for point in tree.ids] == [same.children(point) for point in tree.ids]


def test_a_neurolucida_file_is_meshed(file):
    pytest.importorskip("morphio")
    geometry = from_swc(file(NEUROLUCIDA, "cell.asc"))
    assert {"soma", "axon", "basal", "tip 5", "tip 6", "tip 8"} <= set(geometry.tags)
    assert geometry.area("cytosol", tag="soma") == pytest.approx(16 * math.pi, rel=0.05)
    with warns("taken as a ball"):
        read_swc(file(NEUROLUCIDA.replace("(0 2 0", "(0 9 0").replace("(0 -2 0", "(0 -9 0"), "long.asc"))


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NEUROLUCIDA.replace("(5 1 0", "(5 x 0"), 'Line 4: .*"x"'),
        (NEUROLUCIDA[:-10], "whole Neurolucida file"),
        (NEUROLUCIDA * 2, "at most one outline"),
        (NEUROLUCIDA.replace("0 0.5)", "0 -0.5)"), "diameter -0.5"),
        ("; nothing\n", "no cell body|cannot read"),
    ],
)
def test_a_bad_neurolucida_file(file, text, message):
    pytest.importorskip("morphio")
    with pytest.raises(CalcyteError, match=message):
        read_swc(file(text, "cell.asc"))


@pytest.mark.mpi(2)
def test_without_morphio_the_error_names_the_extra(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "morphio", None)
    with pytest.raises(CalcyteError, match=r"calcyte\[neurolucida\]"):
        read_swc(file(NEUROLUCIDA, "cell.asc"))
