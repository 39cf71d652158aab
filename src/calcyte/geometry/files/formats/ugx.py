"""UG4's .ugx, as ProMesh and NeuroBox write it. Subsets of cells are regions, and subsets of facets are facet tags."""

from collections import Counter
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.files import numbers, text
from calcyte.geometry.files.contents import Block, Contents, Label, from_rows, positions, unsupported
from calcyte.geometry.record import Floats, Indices
from calcyte.parallel import warn

# By dimension: what the grid calls its simplices, and what a subset calls them
_SIMPLICES = {1: ("edges", "edges"), 2: ("triangles", "faces"), 3: ("tetrahedrons", "volumes")}
_OTHERS = ("quadrilaterals", "hexahedrons", "prisms", "pyramids", "octahedrons")


def parse(path: Path) -> Contents:
    with text.xml_errors():
        grid = ElementTree.fromstring(text.read_bytes(path).lstrip())
    vertices = grid.find("vertices")
    if grid.tag != "grid" or vertices is None:
        raise GeometryError("It has no <grid> with <vertices>, so it is not a mesh of UG4. Export it again.")
    for part in grid:
        if part.tag in _OTHERS and (part.text or "").strip():
            raise unsupported(part.tag)
        if part.tag.startswith("constrain") and (part.text or "").strip():
            raise GeometryError("It has hanging nodes, as after adaptive refinement. Read the grid from before that.")
    try:
        if (axes := vertices.get("coords", "").strip()) not in ("1", "2", "3"):
            raise ValueError(f"its <vertices> have coords={axes!r}, not 1, 2 or 3")
        points = _rows(grid, "vertices", int(axes))
        subsets = _subsets(grid, path)
        blocks = [_block(0, np.arange(len(points))[:, None], subsets, "vertices")]
        for dim, (simplices, noun) in _SIMPLICES.items():
            if len(nodes := numbers.whole(_rows(grid, simplices, dim + 1))):
                blocks.append(_block(dim, nodes, subsets, noun))
    except ValueError as error:
        raise GeometryError(f"It is damaged: {error}. Export it again.") from None
    if len(blocks) > 1 and blocks[-2].dim == blocks[-1].dim - 1:
        _untag_inner_facets(blocks[-2], blocks[-1], len(points))
    return from_rows(points, blocks)


def _rows(parent: Element, tag: str, width: int) -> Floats:
    values = numbers.parse(" ".join(part.text or "" for part in parent.findall(tag)).encode())
    if len(values) % width:
        raise ValueError(f"its <{tag}> hold {len(values)} numbers, which do not make rows of {width}")
    return values.reshape(-1, width)


def _subsets(grid: Element, path: Path) -> dict[Label, Element]:
    """Those of the first handler, as in UG4. The others hold ProMesh's marks, or serve refinement."""
    first, *others = grid.findall("subset_handler") or [Element("subset_handler")]
    if any(other.find("subset/volumes") is not None for other in others):
        warn(MPI.COMM_SELF, f"{path.name} divides its cells in several ways. Only {first.get('name')!r} is read.")
    subsets = [(subset.get("name") or "subset", subset) for subset in first.findall("subset")]
    uses = Counter(name for name, _ in subsets)
    return {Label(name=name if uses[name] == 1 else f"{name}_{n}"): subset for n, (name, subset) in enumerate(subsets)}


def _block(dim: int, nodes: Indices, subsets: dict[Label, Element], noun: str) -> Block:
    rows = {label: numbers.whole(_rows(subset, noun, 1)).ravel() for label, subset in subsets.items()}
    return Block(dim, nodes, {label: positions(rows[label], np.arange(len(nodes)), "element") for label in rows})


def _untag_inner_facets(facets: Block, cells: Block, node_count: int) -> None:
    """UG4 wants every facet in a subset, so those within a region are in the region's. They are no membrane."""
    keys = np.random.default_rng(0).integers(2**64, size=node_count, dtype=np.uint64)
    for label, rows in cells.members.items():
        corners, tagged = (
            keys[positions(nodes, np.arange(node_count), "node")]
            for nodes in (cells.nodes[rows], facets.nodes[facets.members[label]])
        )
        faces, uses = np.unique(corners.sum(axis=1)[:, None] - corners, return_counts=True)
        facets.members[label] = facets.members[label][~np.isin(tagged.sum(axis=1), faces[uses > 1])]
