"""Noticing that a file holds only one part of a mesh that was split among processes."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from xml.sax.saxutils import unescape

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.files import text
from calcyte.geometry.files.contents import Contents
from calcyte.parallel import warn


@dataclass(frozen=True)
class Part:
    """A file's place in a split Gmsh mesh."""

    number: int
    count: int | None
    """Version 2 does not tell how many parts there are."""


def warn_of_part(path: Path, mend: str) -> None:
    warn(MPI.COMM_SELF, f"{path.name} holds only a part of a mesh, and its cut faces count as exterior. {mend}")


def gmsh_whole(path: Path, parse: Callable[[Path], tuple[Contents, Part | None]]) -> Contents:
    """The mesh in a file, joined with its other parts if Gmsh split it into NAME_1.msh, NAME_2.msh and so on."""
    contents, part = parse(path)
    if part is None and _dimension(contents):
        return contents
    files = _numbered_like(path, r"(.*_)(\d+)(\.msh(?:\.gz)?)")
    found = {n: (contents, part) if file == path else _parse_beside(file, parse) for n, file in sorted(files.items())}
    # A part in which no cell is in a physical group is saved empty, and does not tell what it is.
    part = part or next((place for _, place in found.values() if place), None)
    if part is None:
        return contents
    placed = {n for n, (_, place) in found.items() if place == Part(n, part.count)}
    if part == Part(1, None) and placed <= {1} and not _has_gaps(contents):
        return contents  # a whole mesh in one partition
    top = max(map(_dimension, [contents, *(one for one, _ in found.values())]))
    belong = placed | {n for n, (one, _) in found.items() if _dimension(one) < top}
    wanted = range(1, 1 + (part.count or max([2, part.number, *placed])))
    complete = path in [files[n] for n in belong] and all(n in belong for n in wanted)
    if complete and (whole := _joined([found[n][0] for n in wanted])):
        doubt = " Their nodes are numbered with gaps, so check that no later file is missing."
        warn(
            MPI.COMM_SELF,
            f"{path.name} is one part of a split mesh, so all of {files[1].name} to {files[wanted[-1]].name} were "
            "read." + doubt * (part.count is None and _has_gaps(whole)),
        )
        return whole
    warn_of_part(
        path,
        f"It is part {part.number} of {part.count or 'several'}. For the whole, put all parts of this mesh in one "
        "folder as NAME_1.msh, NAME_2.msh and so on, or save it with Mesh.PartitionSplitMeshFiles = 0.",
    )
    return contents


def check_neighbours(path: Path) -> None:
    """Warn of a part that only the files around it show to be one."""
    if text.suffix(path) == ".vtu":
        _check_vtu(path)
    # A parallel run of UG4 saves NAME_p0.ugx, NAME_p1.ugx and so on.
    if {0, 1} <= _numbered_like(path, r"(.*_p)(\d+)(\.ugx(?:\.gz)?)").keys():
        warn(MPI.COMM_SELF, f"By its name, {path.name} is one process's part of a mesh. If so, read the run's input.")


def _check_vtu(path: Path) -> None:
    """A .pvtu lies beside its pieces, or ParaView puts it one folder up."""
    file = path.resolve()
    for index in sorted([*file.parent.glob("*.[pP][vV][tT][uU]"), *file.parent.parent.glob("*.[pP][vV][tT][uU]")]):
        try:
            listed = re.findall(r"""<Piece[^>]*Source=(["'])(.*?)\1""", index.read_text("utf-8", "replace"))
        except OSError:  # it may be somebody else's
            continue
        if len(listed) > 1 and file in [(index.parent / unescape(name)).resolve() for _, name in listed]:
            warn_of_part(path, f"For all {len(listed)} parts, read {index}.")
            return


def _numbered_like(path: Path, pattern: str) -> dict[int, Path]:
    """The files beside `path`, and itself, whose names differ from its own only in the pattern's second group."""
    own = re.fullmatch(pattern, path.name, re.IGNORECASE)
    if own is None:
        return {}
    found = {file: re.fullmatch(pattern, file.name, re.IGNORECASE) for file in path.parent.iterdir()}
    return {int(name[2]): file for file, name in found.items() if name and name.group(1, 3) == own.group(1, 3)}


def _parse_beside[T](file: Path, parse: Callable[[Path], T]) -> T:
    try:
        return parse(file)
    except GeometryError as error:
        raise GeometryError(f"It is a part of a split mesh, and {file.name} beside it is unreadable. {error}") from None


def _dimension(contents: Contents) -> int:
    return max((block.dim for block in contents.blocks if len(block.nodes)), default=0)


def _has_gaps(contents: Contents) -> bool:
    """Gmsh numbers the nodes of the whole mesh from 1."""
    return bool(contents.node_numbers.max(initial=0) > len(contents.node_numbers))


def _joined(parts: list[Contents]) -> Contents | None:
    """None if the parts disagree on where a node is, as the files of two meshes do."""
    x = np.concatenate([part.coordinates for part in parts])
    numbers, first, same = np.unique(
        np.concatenate([part.node_numbers for part in parts]), return_index=True, return_inverse=True
    )
    if (x[first][same] != x).any():
        return None
    blocks = [block for part in parts for block in part.blocks]
    return replace(parts[0], node_numbers=numbers, coordinates=x[first], blocks=blocks)
