"""The SWC format: a line for each point, with its id, type, x, y, z, radius and parent."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files import text
from calcyte.geometry.morphology.tree import NO_PARENT, Morphology

_COLUMNS = ("id", "type", "x", "y", "z", "radius", "parent")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_UNKNOWN = re.compile(r"n/?a|nan|none|null|-1(\.0*)?(e[+-]?0+)?", re.IGNORECASE)  # as programs write an unknown radius


class _Point(NamedTuple):
    line: int
    id: int
    type: int
    position: list[float]
    radius: float
    parent: int


def parse(path: Path, scale: float) -> Morphology:
    """The file's morphology, with its lengths multiplied by `scale`."""
    return from_lines(text.lines(text.read_bytes(path)), scale)


def lines_of(tree: Morphology) -> list[str]:
    parents = np.where(tree.parent_rows == NO_PARENT, -1, tree.ids[tree.parent_rows])
    rows = zip(tree.ids, tree.types, *tree.points.T, tree.radii, parents, strict=True)
    return ["{} {} {:.12g} {:.12g} {:.12g} {:.12g} {}".format(*row) for row in rows]


def from_lines(lines: Iterable[str], scale: float = 1.0) -> Morphology:
    points: dict[int, _Point] = {}
    for number, line in enumerate(lines, start=1):
        content = line.partition("#")[0].strip("\x1a \t")  # DOS ends a file with Ctrl-Z
        # Commas separate only where blanks do not, so that a decimal comma is never taken for one.
        words = content.split(",") if content.count(",") >= 6 and not re.search(r"\d\s+[-\d]", content) else None
        if not (words := words or content.split()):
            continue
        point = _point(number, [word.strip() for word in words])
        if point.id in points:
            raise GeometryError(
                f"Line {number} has the id {point.id}, as line {points[point.id].line} does. "
                "Give each point an id of its own."
            )
        points[point.id] = point
    if not points:
        raise GeometryError("The file has no points. Export the morphology again.")

    ordered = _parents_first(points)
    rows = {point.id: row for row, point in enumerate(ordered)}
    return Morphology(
        ids=np.array([point.id for point in ordered]),
        types=np.array([point.type for point in ordered]),
        points=scale * np.array([point.position for point in ordered]),
        radii=scale * np.array([point.radius for point in ordered]),
        parent_rows=np.array([rows.get(point.parent, NO_PARENT) for point in ordered]),
    )


def _point(line: int, words: list[str]) -> _Point:
    if len(words) < len(_COLUMNS):
        raise GeometryError(
            f"Line {line} has {len(words)} of the 7 columns {', '.join(_COLUMNS)}. "
            "Check that the file is whole, and start comments with #."
        )
    values = []
    for column, word in zip(_COLUMNS, words, strict=False):  # some programs add columns of their own
        if column == "radius" and _UNKNOWN.fullmatch(word):
            values.append(math.nan)
            continue
        value = float(word) if _NUMBER.fullmatch(word) else math.nan
        whole = column in ("id", "type", "parent")
        if not abs(value) < 2**53 or (whole and not value.is_integer()):
            wanted = "a whole number" if whole else "a finite number with a decimal point"
            raise GeometryError(f"Line {line} has the {column} {word[:40]!r}. Give {wanted}, or start comments with #.")
        if column in ("id", "radius") and value < 0:
            raise GeometryError(f"Line {line} has the {column} {word}. It cannot be negative.")
        values.append(value)
    return _Point(line, int(values[0]), int(values[1]), values[2:5], values[5], int(values[6]))


def _parents_first(points: dict[int, _Point]) -> list[_Point]:
    """In an order that does not depend on that of the lines."""
    ordered, children = [], defaultdict(list)
    for _, point in sorted(points.items()):
        if point.parent in points:
            children[point.parent].append(point)
        elif point.parent == -1 or (point.parent == 0 and point.id == min(points)):
            ordered.append(point)
        else:
            raise GeometryError(
                f"Line {point.line} gives point {point.id} the parent {point.parent}, which is missing. "
                "Check that the file is whole, or give -1 to make the point a root."
            )
    for point in ordered:
        ordered += children[point.id]
    if len(ordered) < len(points):
        # What no root reaches hangs from a cycle, which its ancestors lead to.
        point, seen = points[min(points.keys() - {point.id for point in ordered})], set()
        while point.id not in seen:
            seen.add(point.id)
            point = points[point.parent]
        raise GeometryError(
            f"Line {point.line} is part of a cycle: point {point.id} is its own ancestor, through its parent "
            f"{point.parent}. Correct the parents so that they lead to a root, whose parent is -1."
        )
    return ordered
