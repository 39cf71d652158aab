"""The XDMF description of one domain's frames, for ParaView and PyVista."""

import sys
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from calcyte.output.storage.files import header

_TOPOLOGIES = ("Polyvertex", "Polyline", "Triangle", "Tetrahedron")


def document(index: dict[str, Any], k: int) -> str:
    domain = index["domains"][k]
    dim, names = domain["dimension"], domain["fields"]
    start = len(header((0, 0), np.dtype(float)))  # NumPy pads it, so that it is the same for any shape
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<Xdmf Version="2.0"><Domain>']
    lines.append('<Grid Name="frames" GridType="Collection" CollectionType="Temporal">')
    for number, frame in enumerate(index["frames"]):
        sizes, mesh = index["meshes"][frame["mesh"]][k], f"data/mesh{frame['mesh']}-{k}"
        points, cells = sizes["points"], sizes["cells"]
        lines += [
            f'<Grid Name="frame" GridType="Uniform"><Time Value="{frame["t"]!r}"/>',
            f'<Topology TopologyType="{_TOPOLOGIES[dim]}" NumberOfElements="{cells}" NodesPerElement="{dim + 1}">',
            _numbers(f"{mesh}-cells.npy", "Int", f"{cells} {dim + 1}", start) + "</Topology>",
            '<Geometry GeometryType="XYZ">'
            + _numbers(f"{mesh}-points.npy", "Float", f"{points} 3", start)
            + "</Geometry>",
        ]
        for row, name in enumerate(names):
            values = _numbers(f"data/frame{number}-{k}.npy", "Float", str(points), start + 8 * row * points)
            lines.append(f'<Attribute Name={quoteattr(name)} AttributeType="Scalar" Center="Node">{values}</Attribute>')
        lines.append("</Grid>")
    return "\n".join([*lines, "</Grid></Domain></Xdmf>\n"])


def _numbers(file: str, kind: str, shape: str, offset: int) -> str:
    return (
        f'<DataItem Format="Binary" NumberType="{kind}" Precision="8" Endian="{sys.byteorder.title()}" '
        f'Dimensions="{shape}" Seek="{offset}">{file}</DataItem>'
    )
