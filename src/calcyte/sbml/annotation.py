"""What we add to a file that we write, for our own reader alone: that it is ours, and the mesh that it was made from.

Version 1 is `<calcyte xmlns="urn:calcyte:sbml:1">`. It may hold a `<mesh>`, whose `samples` is the SHA-256 of the label
image, as bytes, and which has so many `regions`. Its `<points>` in µm, its `<cells>` and their `<labels>` are
rows of numbers, each `width` long.
"""

import hashlib
from typing import Any
from xml.etree import ElementTree

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.record import MeshRecord

NAMESPACE = "urn:calcyte:sbml:1"


def written(record: MeshRecord | None = None, image: Any = None) -> str:
    """The labels of the image are the places of the record's regions."""
    root = ElementTree.Element("calcyte", xmlns=NAMESPACE)
    if record:
        mesh = ElementTree.SubElement(root, "mesh", samples=_digest(image), regions=str(len(record.regions)))
        for tag, rows in (("points", record.points), ("cells", record.cells), ("labels", record.cell_regions[:, None])):
            ElementTree.SubElement(mesh, tag, width=str(rows.shape[1])).text = " ".join(
                map(repr, rows.ravel().tolist())
            )
    return ElementTree.tostring(root, encoding="unicode")


def own_part(model: Any) -> Any:
    """That of a libSBML model's annotation, or None."""
    whole = model.getAnnotation()
    parts = map(whole.getChild, range(whole.getNumChildren())) if whole else ()
    return next((one for one in parts if one.getURI() == NAMESPACE), None)


def has_mesh_of(model: Any, image: np.ndarray) -> bool:
    """Not if another program has changed the image since."""
    own = own_part(model)
    return bool(own and own.hasChild("mesh") and own.getChild("mesh").getAttrValue("samples") == _digest(image))


def region_count(model: Any) -> int:
    """The file may have one more volume, which is the outside."""
    return int(own_part(model).getChild("mesh").getAttrValue("regions"))


def mesh_in(model: Any, regions: tuple[str, ...]) -> MeshRecord:
    def rows(tag: str, kind: type) -> np.ndarray:
        node = own_part(model).getChild("mesh").getChild(tag)
        return np.array(node.getChild(0).getCharacters().split(), dtype=kind).reshape(
            -1, int(node.getAttrValue("width"))
        )

    try:
        points, cells, labels = rows("points", float), rows("cells", np.int64), rows("labels", np.int32).ravel()
        dim, used = points.shape[1], np.unique(cells)
        fits = cells.shape in [(len(labels), width) for width in (dim + 1, (dim + 1) * (dim + 2) // 2)]
        if fits and np.array_equal(used, range(len(points))) and np.isin(labels, range(len(regions))).all():
            return MeshRecord(points, cells, labels, regions)
    except ValueError:
        pass
    raise GeometryError("The mesh in the file's annotation is damaged. Delete <mesh>, and its image will be meshed.")


def _digest(image: np.ndarray) -> str:
    return hashlib.sha256(image.astype(np.uint8).tobytes()).hexdigest()
