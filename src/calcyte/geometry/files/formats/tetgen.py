"""TetGen's and Triangle's .node and .ele, with the markers in a .face or .edge beside them.

meshio reads neither the markers nor Triangle's files.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files import numbers, text
from calcyte.geometry.files.contents import Block, Contents, rows_by_label, unsupported

_DIMENSIONS = {3: 2, 6: 2, 4: 3, 10: 3}  # by the nodes of a cell


def parse(path: Path) -> Contents:
    """`path` is any one of the files."""
    with _opened(_needed(path, ".node")) as (header, values):
        count, axes, attributes, markers = header + [0, 3, 0, 0][len(header) :]
        if axes not in (2, 3):
            raise ValueError(f"the dimension is {axes}, not 2 or 3")
        nodes = numbers.table(values, count, 1 + axes + attributes + markers)
        node_numbers = numbers.whole(nodes[:, 0])
    with _opened(_needed(path, ".ele")) as (header, values):
        count, width, attributes = header + [0, axes + 1, 0][len(header) :]
        if width not in _DIMENSIONS:
            raise unsupported(f"cells of {width} nodes")
        dim, rows = _DIMENSIONS[width], numbers.table(values, count, 1 + width + attributes)
        cells, columns = numbers.whole(rows[:, 1 : 1 + width]), rows[:, 1 + width :].T
    if attributes == 1:
        blocks = [Block(dim, cells, rows_by_label(columns[0]))]
    else:
        blocks = [Block(dim, cells, arrays={f"attribute {n}": column for n, column in enumerate(columns, 1)})]
    if facets := _beside(path, ".face" if dim == 3 else ".edge"):
        blocks += _marked_facets(facets, dim, second_order=width == 10)
    return Contents(node_numbers, np.pad(nodes[:, 1 : 1 + axes], ((0, 0), (0, 3 - axes))), blocks)


def _marked_facets(path: Path, dim: int, second_order: bool) -> list[Block]:
    """A row is a number, the corners, perhaps edge nodes, the marker, and perhaps the cells on both sides."""
    with _opened(path) as (header, values):
        count, markers = [*header, 0][:2]
        if not count or not markers:
            return []
        width = max(-(-len(values) // count), dim + 2)
        rows = numbers.table(numbers.whole(values), count, width)
        column = 7 if second_order and width >= 8 else 1 + dim
        return [Block(dim - 1, rows[:, 1 : 1 + dim], rows_by_label(rows[:, column]))]


@contextmanager
def _opened(path: Path) -> Iterator[tuple[list[int], np.ndarray]]:
    """The numbers of the first line and all the numbers after it."""
    data = re.sub(rb"#[^\r\n]*", b"", text.read_bytes(path)).replace(b"\r", b"\n")
    header, _, body = data.lstrip().partition(b"\n")
    try:
        if not header:
            raise ValueError("it is empty")
        yield numbers.whole(numbers.parse(header)).tolist(), numbers.parse(body)
    except ValueError as error:
        raise GeometryError(f"{path.name} is damaged: {error}. Copy or export it again.") from None


def _beside(path: Path, suffix: str) -> Path | None:
    stem = path.name[: path.name.lower().rindex(text.suffix(path))]
    names = (stem + ending + zipped for ending in (suffix, suffix.upper()) for zipped in ("", ".gz"))
    return next((file for name in names if (file := path.with_name(name)).is_file()), None)


def _needed(path: Path, suffix: str) -> Path:
    if file := _beside(path, suffix):
        return file
    raise GeometryError(f"There is no {suffix} file of the same name beside it. Copy both the .node and the .ele.")
