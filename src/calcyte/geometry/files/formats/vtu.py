"""VTK's unstructured grids, read by VTK. meshio passes over cell types that it lacks, and over pieces."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files import text
from calcyte.geometry.files.contents import Block, Contents, from_rows, unsupported
from calcyte.geometry.files.conversion import SURFACE_ADVICE
from calcyte.geometry.files.formats import vtu_header
from calcyte.geometry.files.joining import welded

# VTK's cell type: dimension. Linear, quadratic, then Lagrange.
_DIMENSIONS = {1: 0, 3: 1, 5: 2, 10: 3, 21: 1, 22: 2, 24: 3, 68: 1, 69: 2, 71: 3}
_WIDTHS = {0: (1,), 1: (2, 3), 2: (3, 6), 3: (4, 10)}


def parse(path: Path) -> Contents:
    import pyvista

    with tempfile.TemporaryDirectory() as folder:
        grid, pieces = _load(_plain(path, Path(folder)))
    arrays = {name: np.array(values) for name, values in grid.cell_data.items() if _is_scalar(values)}
    connectivity = np.asarray(grid.cell_connectivity)
    offsets = pyvista.convert_array(grid.GetCells().GetOffsetsArray())
    types, widths = np.asarray(grid.celltypes), np.diff(offsets)
    if len(types) != len(widths) or offsets[-1] != len(connectivity) or (widths < 0).any():
        raise GeometryError("Its lists of cells and of cell types do not agree. Export it again.")
    blocks = []
    for kind in np.unique(types).tolist():
        for width in np.unique(widths[types == kind]).tolist():
            if kind not in _DIMENSIONS or width not in _WIDTHS[_DIMENSIONS[kind]]:
                name = next((known.name for known in pyvista.CellType if known == kind), kind)
                raise unsupported(f"cells of type {str(name).lower()} with {width} nodes")
            rows = np.flatnonzero((types == kind) & (widths == width))
            nodes = connectivity[offsets[rows, None] + np.arange(width)]
            blocks.append(Block(_DIMENSIONS[kind], nodes, arrays={name: data[rows] for name, data in arrays.items()}))
    contents = from_rows(np.array(grid.points), blocks)
    if vtu_header.KEY in grid.field_data:
        return vtu_header.restore(contents, np.asarray(grid.field_data[vtu_header.KEY]))
    return welded(contents)[0] if pieces > 1 else contents


def _is_scalar(values: np.ndarray) -> bool:
    return values.ndim == 1 and values.dtype.kind in "iufb"


def _plain(path: Path, folder: Path) -> Path:
    """The file, or a copy in `folder` if it is zipped or is in an encoding that VTK cannot read."""
    with path.open("rb") as file:
        if file.read(2) not in (b"\x1f\x8b", b"\xff\xfe", b"\xfe\xff", b"\0\0"):
            return path
    copy = folder / f"plain{text.suffix(path)}"
    copy.write_bytes(text.read_bytes(path))
    return copy


def _load(path: Path) -> tuple[Any, int]:
    """The grid, and how many pieces it was stored in. VTK does not raise: it logs, and goes on."""
    import pyvista
    from vtkmodules import vtkIOLegacy, vtkIOXML

    suffix = path.suffix.lower()
    reader: Any
    if suffix == ".vtk":
        reader = vtkIOLegacy.vtkUnstructuredGridReader()
        reader.ReadAllScalarsOn()
    else:
        reader = (
            vtkIOXML.vtkXMLPUnstructuredGridReader() if suffix == ".pvtu" else vtkIOXML.vtkXMLUnstructuredGridReader()
        )
    with path.open("rb") as file:
        if re.search(rb'DATASET POLYDATA|type="PolyData"', file.read(1000)):
            raise GeometryError(f"It holds a surface. {SURFACE_ADVICE}")
        file.seek(max(0, path.stat().st_size - 200))
        if suffix != ".vtk" and b"</VTKFile>" not in file.read().replace(b"\0", b""):
            raise GeometryError("It does not end in </VTKFile>, so it is cut short or is not VTU. Export it again.")
    reader.SetFileName(str(path))
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as log:
        reader.Update()
    if log.events:
        cause = " ".join(str(log.events[0].alert).split())[:300].rstrip(".")
        raise GeometryError(f"It is cut short or damaged. VTK says: {cause}. Copy or export it again.")
    grid = pyvista.UnstructuredGrid(reader.GetOutput())
    if not grid.n_cells:
        raise GeometryError("It holds no cells. Export it again as an unstructured grid.")
    return grid, 1 if suffix == ".vtk" else reader.GetNumberOfPieces()
