"""What calcyte adds to a VTU file of its own: a header of JSON in the field data, and two cell arrays.

`region` is a cell's place in the header's regions, and `tag` a facet's in its tags. Each is -1 on the other kind.
"""

import json
from dataclasses import replace

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files.contents import Block, Contents, Label, rows_by_label
from calcyte.geometry.record import MeshRecord

KEY = "calcyte"
VERSION = 1


def header(record: MeshRecord) -> np.ndarray:
    """The header as an array of bytes, in which VTK alters no character of a name."""
    numbers = {name: int(number) for number, name in record.tag_numbers.items()}
    facts = {
        "version": VERSION,
        "regions": record.regions,
        "tags": [{"name": name, "number": numbers.get(name)} for name in record.tagged],
        "symmetry": record.symmetry,
        "periodic": record.periodic,
    }
    return np.frombuffer(json.dumps(facts).encode(), dtype=np.uint8).copy()


def restore(contents: Contents, header: np.ndarray) -> Contents:
    top = max(block.dim for block in contents.blocks)
    try:
        facts = json.loads(header.astype(np.uint8).tobytes())
        if facts["version"] != VERSION:
            raise GeometryError(f"It is in version {facts['version']} of calcyte's format. Upgrade calcyte to read it.")
        symmetry, periodic = facts["symmetry"], tuple(facts["periodic"])
        if symmetry not in (None, "cylindrical", "spherical") or not set(periodic) <= set(range(top)):
            raise ValueError("an unknown symmetry or axis")
        regions = {Label(n): Label(name=str(name)) for n, name in enumerate(facts["regions"])}
        tags = {Label(n): Label(tag["number"], str(tag["name"])) for n, tag in enumerate(facts["tags"])}
        blocks = []
        for block in contents.blocks:
            array, labels = ("region", regions) if block.dim == top else ("tag", tags)
            members = {labels[place]: rows for place, rows in rows_by_label(block.arrays[array]).items()}
            blocks.append(Block(block.dim, block.nodes, members))
    except (ValueError, LookupError, TypeError) as error:
        raise GeometryError(f"What calcyte saved in it has been changed ({error!r}). Save it again.") from None
    return replace(contents, blocks=blocks, saved=True, symmetry=symmetry, periodic=periodic)
