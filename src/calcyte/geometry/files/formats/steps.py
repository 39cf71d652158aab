"""The XML in which STEPS saves a Tetmesh. Compartments are regions, and patches are facet tags."""

import io
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files import numbers, text
from calcyte.geometry.files.contents import Block, Contents, Label, positions
from calcyte.geometry.record import Floats, Indices

# A table: the tag of its rows, that of the numbers in a row, and how many those are
_TABLES = {"nodes": ("node", "coords", 3), "triangles": ("tri", "nodes", 3), "tetrahedrons": ("tet", "nodes", 4)}
_ROI_OF = {"triangles": "1", "tetrahedrons": "2"}  # the `type` of a region of interest


def parse(path: Path) -> Contents:
    root, rows = _tree(path)
    try:
        for part in root:
            if part.get("size", str(len(part))).strip() != str(len(part)):
                raise ValueError(f"<{part.tag}> announces {part.get('size')} rows but holds {len(part)}")
        node_numbers, coordinates = _table(rows, "nodes")
        blocks = [
            _block(root, rows, "tetrahedrons", "compartments/comp", "tets"),
            _block(root, rows, "triangles", "patches/patch", "tris"),
        ]
    except ValueError as error:
        raise GeometryError(f"It is damaged: {error}. Save it again with STEPS.") from None
    return Contents(node_numbers, coordinates, blocks)


def _tree(path: Path) -> tuple[Element, dict[str, list[str]]]:
    """The XML, and apart from it the rows of each table, which as a tree would take many times the memory."""
    inner = {row: field for row, field, _ in _TABLES.values()}
    rows: dict[str, list[str]] = {row: [] for row in inner}
    with text.xml_errors():
        for _, element in ElementTree.iterparse(io.BytesIO(text.read_bytes(path).lstrip())):
            if element.tag in rows:
                rows[element.tag].append(f"{element.get('idx', '')}, {element.findtext(inner[element.tag], '')}")
                element.clear()
    return element, rows


def _table(rows: dict[str, list[str]], name: str) -> tuple[Indices, Floats]:
    """The number of each row, and the row."""
    tag, _, width = _TABLES[name]
    for row in rows[tag]:
        if len(row.replace(",", " ").split()) != 1 + width:
            raise ValueError(f"a <{tag}> needs an idx and {width} numbers, but one has {row[:80]!r}")
    table = _numbers(" ".join(rows[tag])).reshape(-1, 1 + width)
    return numbers.whole(table[:, 0]), table[:, 1:]


def _block(root: Element, rows: dict[str, list[str]], name: str, groups: str, field: str) -> Block:
    indices, nodes = _table(rows, name)
    dim = nodes.shape[1] - 1
    lists = {Label(name=group.findtext("id", "").strip()): group.findtext(field) for group in root.findall(groups)}
    if len(lists) < len(root.findall(groups)) or Label(name="") in lists:
        raise ValueError(f"its {groups.partition('/')[0]} do not each have an <id> of their own")
    for roi in root.findall(f"ROI_records/ROI[@type='{_ROI_OF[name]}']"):
        called = roi.get("id", "")
        called += "_roi" * (not called or Label(name=called) in lists)
        lists[Label(name=called, on_request=dim == 3)] = roi.findtext("indices")  # it may overlap compartments
    members = {
        label: np.unique(positions(numbers.whole(_numbers(listed or "")), indices, _TABLES[name][0]))
        for label, listed in lists.items()
    }
    return Block(dim, numbers.whole(nodes), dict(members))


def _numbers(listed: str) -> Floats:
    return numbers.parse(listed.replace(",", " ").encode())
