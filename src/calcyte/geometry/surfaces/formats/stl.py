"""STL, as text or binary.

VTK's reader is not used because it rounds text to single precision, which moves a vertex at 10,000 by up to 0.0005.
"""

from pathlib import Path

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files import text
from calcyte.geometry.record import Floats
from calcyte.geometry.surfaces.formats.rows import Polygons, Rows, cut_short

_HEADER = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def parse(path: Path) -> Polygons:
    data = text.unzipped(path)
    count = int.from_bytes(data[_HEADER - 4 : _HEADER], "little")
    held = (len(data) - _HEADER) // _FACET.itemsize
    solids: dict[str, list[int]] = {}
    # A binary file may start with "solid" too, so only its length tells it from text.
    if held == count:
        corners = np.frombuffer(data, _FACET, count, _HEADER)["corners"].reshape(-1, 3)
    elif b"\0" in (data := text.read_bytes(path) if any(data[:4]) and all(data[:2]) else data):
        raise GeometryError(
            f"This binary STL announces {count} triangles and holds {max(held, 0)}: it is cut short or damaged. "
            "Copy or export it again."
        )
    else:
        corners = _text_corners(Rows(data), solids)
    return corners, np.arange(len(corners)).reshape(-1, 3).tolist(), solids


def _text_corners(rows: Rows, solids: dict[str, list[int]]) -> Floats:
    """Also note in `solids` which triangles each name has."""
    corners, keyword, solid = list[list[float]](), "", ""
    for words in rows:
        keyword = words[0].lower()
        if keyword == "solid":
            solid = " ".join(words[1:])
        elif keyword == "vertex":
            if len(corners) % 3 == 0:
                solids.setdefault(solid, []).append(len(corners) // 3)
            corners.append(rows.numbers(words[1:], float, 3))
        elif keyword in ("endloop", "endsolid") and len(corners) % 3:
            raise rows.error("a facet does not have three vertices")
        elif keyword not in ("facet", "outer", "endloop", "endfacet", "endsolid"):
            raise rows.error(f"{words[0][:20]!r} is not a word of STL")
    if keyword != "endsolid":
        raise cut_short(f"at line {rows.line}, before 'endsolid'")
    return np.array(corners)
