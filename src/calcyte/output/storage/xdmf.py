"""The XDMF description of one domain's frames, for ParaView, PyVista and meshio."""

from typing import Any

_TOPOLOGIES = ("Polyvertex", "Polyline", "Triangle", "Tetrahedron")


def document(index: dict[str, Any], k: int) -> str:
    from xml.sax.saxutils import quoteattr  # it loads all of urllib

    domain = index["domains"][k]
    dim, names = domain["dimension"], domain["fields"]
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<Xdmf Version="3.0"><Domain>']
    lines.append('<Grid Name="frames" GridType="Collection" CollectionType="Temporal">')
    for number, frame in enumerate(index["frames"]):
        sizes, mesh = index["meshes"][frame["mesh"]][k], f"mesh{frame['mesh']}.h5"
        points, cells = sizes["points"], sizes["cells"]
        lines += [
            f'<Grid Name="frame" GridType="Uniform"><Time Value="{float(frame["t"])!r}"/>',
            f'<Topology TopologyType="{_TOPOLOGIES[dim]}" NumberOfElements="{cells}" NodesPerElement="{dim + 1}">',
            _numbers(mesh, f"cells-{k}", "Int", f"{cells} {dim + 1}") + "</Topology>",
            '<Geometry GeometryType="XYZ">' + _numbers(mesh, f"points-{k}", "Float", f"{points} 3") + "</Geometry>",
        ]
        for row, name in enumerate(names):
            values = _numbers(f"frame{number}.h5", f"values-{k}-{row}", "Float", str(points))
            lines.append(f'<Attribute Name={quoteattr(name)} AttributeType="Scalar" Center="Node">{values}</Attribute>')
        lines.append("</Grid>")
    return "\n".join([*lines, "</Grid></Domain></Xdmf>\n"])


def _numbers(file: str, array: str, kind: str, shape: str) -> str:
    return (
        f'<DataItem Format="HDF" NumberType="{kind}" Precision="8" Dimensions="{shape}">data/{file}:/{array}</DataItem>'
    )
