"""Saving a geometry as one VTU file, which `read` and ParaView both open."""

import uuid
from pathlib import Path
from typing import Any

import numpy as np

from calcyte.errors import GeometryError, OutputError
from calcyte.geometry.files.formats import vtu_header
from calcyte.geometry.files.reading import FileName, as_path
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.orientation import right_handed
from calcyte.geometry.partition.gather import gather_record
from calcyte.geometry.record import MeshRecord
from calcyte.parallel import on_root

# (dimension, nodes): VTK's cell type, and its order of our nodes
_VTK = {
    (0, 1): (1, [0]),
    (1, 2): (3, [0, 1]),
    (2, 3): (5, [0, 1, 2]),
    (3, 4): (10, [0, 1, 2, 3]),
    (1, 3): (21, [0, 1, 2]),
    (2, 6): (22, [0, 1, 2, 5, 3, 4]),
    (3, 10): (24, [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]),
}


def save(geometry: Geometry, path: FileName, *, overwrite: bool = False) -> None:
    """Write a geometry to a .vtu file in µm, with all that it knows. All its ranks must call this together."""
    if not isinstance(geometry, Geometry):
        raise GeometryError(f"geometry is a {type(geometry).__name__}. Call save(geometry, path).")
    if not geometry._has_space:
        raise GeometryError("A well-mixed geometry has no mesh to save. Keep the call of well_mixed in your script.")
    if geometry._is_cable:
        raise GeometryError("A cable is not saved as a mesh. Keep its morphology's file, and the call of cable.")
    file = as_path("path", path)
    on_root(geometry.comm, lambda: _check(file, overwrite))
    record = gather_record(geometry)
    on_root(geometry.comm, lambda: _write(record, file))


def as_grid(record: MeshRecord) -> Any:
    """A PyVista grid of the cells, followed by the facets of each tag."""
    import pyvista

    tables = [
        (record.dim, right_handed(record.points, record.cells)),
        *((record.dim - 1, rows) for rows in record.tagged.values()),
    ]
    nodes, types = [], []
    for dim, rows in tables:
        kind, order = _VTK[dim, rows.shape[1]]
        nodes.append(np.column_stack([np.full(len(rows), len(order)), rows[:, order]]).ravel())
        types.append(np.full(len(rows), kind, dtype=np.uint8))
    points = np.pad(record.points, ((0, 0), (0, 3 - record.dim)))
    grid = pyvista.UnstructuredGrid(np.concatenate(nodes), np.concatenate(types), points)
    tags = np.repeat(np.arange(len(tables), dtype=np.int32) - 1, [len(rows) for _, rows in tables])
    regions = np.pad(record.cell_regions.astype(np.int32), (0, len(tags) - len(record.cells)), constant_values=-1)
    grid.cell_data["region"], grid.cell_data["tag"] = regions, tags
    grid.set_active_scalars("region")
    return grid


def _check(file: Path, overwrite: bool) -> None:
    if file.suffix.lower() != ".vtu":
        raise OutputError(f"A geometry is saved as VTU, but the path is {file}. End it in .vtu.")
    if file.exists() and not overwrite:
        raise OutputError(f"{file} exists. Choose another name, or pass overwrite=True.")


def _write(record: MeshRecord, file: Path) -> None:
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    grid = as_grid(record)
    grid.field_data[vtu_header.KEY] = vtu_header.header(record)
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetDataModeToBinary()
    writer.SetHeaderTypeToUInt64()
    writer.WriteToOutputStringOn()  # so that Python does the writing, and says why if it fails
    writer.Write()
    draft = file.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(writer.GetOutputString(), encoding="utf-8")
            draft.replace(file)  # at once, so that a failure leaves an older file whole
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(f"Could not write {file}: {error.strerror}. Check the folder and the room on disk.") from None
