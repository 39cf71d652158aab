"""Medit's .mesh and binary .meshb, as CGAL, Mmg, TetGen, FreeFEM and Gmsh write them.

meshio would round the coordinates of version 1 to single precision, and pass over second-order cells.
"""

import re
from pathlib import Path

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.files import numbers, text
from calcyte.geometry.files.contents import Block, Contents, from_rows, rows_by_label, unsupported
from calcyte.geometry.files.split_files import warn_of_part
from calcyte.parallel import warn

# Keyword: dimension, nodes. Each row ends in a reference, which is the tag.
_SIMPLICES = {
    "edges": (1, 2),
    "edgesp2": (1, 3),
    "triangles": (2, 3),
    "trianglesp2": (2, 6),
    "tetrahedra": (3, 4),
    "tetrahedrap2": (3, 10),
}
_OTHERS = re.compile(r"(quadrilaterals|hexahedra|prisms|pentahedra|pyramids)([pq]\d)?|(triangles|tetrahedra)p[3-9]")
_CODES = {
    **{3: "dimension", 4: "vertices", 5: "edges", 6: "triangles", 7: "quadrilaterals", 8: "tetrahedra", 9: "prisms"},
    **{10: "hexahedra", 24: "trianglesp2", 25: "edgesp2", 30: "tetrahedrap2", 49: "pyramids", 54: "end"},
    **{27: "quadrilateralsq2", 33: "hexahedraq2", 86: "prismsp2", 87: "pyramidsp2"},
}
_KEYWORD = re.compile(rb"[A-Za-z]{3}\w*")


def parse(path: Path) -> Contents:
    data = re.sub(rb"#[^\r\n]*", b"", text.read_bytes(path))
    words = [word for word in _KEYWORD.finditer(data) if word[0].lower() not in (b"nan", b"inf")]
    dim, points, blocks = 3, None, []
    for word, end in zip(words, [*(word.start() for word in words[1:]), len(data)], strict=False):
        keyword = word[0].decode().lower()
        if keyword == "end":
            break
        if keyword not in ("dimension", "vertices", *_SIMPLICES) and not _OTHERS.fullmatch(keyword):
            continue
        try:
            values = numbers.parse(data[word.end() : end])
            if not len(values):
                raise ValueError("it is cut short")
            count = int(numbers.whole(values[:1])[0])
            if keyword == "dimension":
                dim = _dimension(count)
            elif keyword == "vertices":
                points = numbers.table(values[1:], count, dim + 1)[:, :dim]
            elif count:
                blocks.append(_block(keyword, count, numbers.whole(values[1:])))
        except ValueError as error:
            line = len(data[: word.end()].splitlines())
            raise GeometryError(f"Its {word[0].decode()} (line {line}) is damaged: {error}. Export it again.") from None
    else:
        if not any(block.dim == dim for block in blocks) or not data[-1:].isspace():
            raise GeometryError("It has no End, so it is cut short or is no Medit mesh. Copy or export it again.")
        warn(MPI.COMM_SELF, f"{path.name} has no End. If it was cut short, cells or tags may be missing.")
    if re.search(rb"Parallel(Vertex|Triangle)Communicators\s+[1-9]", data):
        warn_of_part(path, "Have ParMmg save the whole mesh in one file.")
    return _contents(points, blocks)


def parse_binary(path: Path) -> Contents:
    data = text.unzipped(path)
    little_endian = data.startswith(b"\1")
    position = 0

    def take(dtype: str | np.dtype, count: int = 1) -> np.ndarray:
        nonlocal position
        kind = np.dtype(dtype).newbyteorder("<" if little_endian else ">")
        if not 0 <= count * kind.itemsize <= len(data) - position:
            raise ValueError("it is cut short")
        values = np.frombuffer(data, kind, count, position)
        position += values.nbytes
        return values

    dim, points, blocks = 3, None, []
    try:
        mark, version = take("i4", 2)
        if mark != 1 or version not in (1, 2, 3, 4):
            raise ValueError("it does not start as a binary Medit mesh does")
        real, offset, integer = (
            f"{kind}{8 if version > last else 4}" for kind, last in zip("fii", (1, 2, 3), strict=True)
        )
        while (keyword := _CODES.get(take("i4")[0])) != "end":
            following = int(take(offset)[0])
            if keyword == "dimension":
                dim = _dimension(int(take("i4")[0]))
            elif keyword == "vertices":
                points = take(np.dtype([("x", real, dim), ("tag", integer)]), int(take(integer)[0]))["x"]
            elif keyword is None:
                if following < position:
                    raise ValueError("a section does not say where it ends")
                position = following
            elif count := int(take(integer)[0]):
                blocks.append(_block(keyword, count, take(integer, count * (_simplex(keyword)[1] + 1))))
    except ValueError as error:
        raise GeometryError(f"It is damaged at byte {position}: {error}. Copy or export it again.") from None
    return _contents(points, blocks)


def _dimension(dim: int) -> int:
    if dim not in (2, 3):
        raise ValueError(f"the dimension is {dim}, not 2 or 3")
    return dim


def _simplex(keyword: str) -> tuple[int, int]:
    if keyword not in _SIMPLICES:
        raise unsupported(keyword)
    return _SIMPLICES[keyword]


def _block(keyword: str, count: int, values: np.ndarray) -> Block:
    dim, width = _simplex(keyword)
    _, curved = _SIMPLICES.get(f"{keyword}p2", (dim, width))
    if len(values) == count * (curved + 1):  # Gmsh 4.13 leaves the P2 out of the keyword
        width = curved
    rows = numbers.table(values, count, width + 1)
    return Block(dim, rows[:, :-1], rows_by_label(rows[:, -1]))


def _contents(points: np.ndarray | None, blocks: list[Block]) -> Contents:
    if points is None:
        raise GeometryError("It has no Vertices, so it is not a Medit mesh. Export it again.")
    return from_rows(points, blocks, first=1)
