"""VTK's PolyData, in a .vtp or a legacy .vtk, read by VTK."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files import text
from calcyte.geometry.surfaces.formats.rows import Polygons, cut_short


def parse(path: Path) -> Polygons:
    import pyvista
    from vtkmodules import vtkIOLegacy, vtkIOXML

    data, legacy = text.read_bytes(path), text.suffix(path) == ".vtk"
    if not legacy and b"</VTKFile>" not in data[-200:]:
        raise cut_short("before </VTKFile>")
    reader: Any = vtkIOLegacy.vtkPolyDataReader() if legacy else vtkIOXML.vtkXMLPolyDataReader()
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "plain")).write_bytes(data)
        reader.SetFileName(str(copy))
        with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as log:
            reader.Update()
    if log.events:
        raise GeometryError("VTK finds it cut short or damaged. Copy or export it again.")
    surface = pyvista.PolyData(reader.GetOutput())
    faces = _rows(surface.GetPolys())
    faces += [strip[k : k + 3][:: (-1) ** k] for strip in _rows(surface.GetStrips()) for k in range(len(strip) - 2)]
    return np.array(surface.points), faces, {}


def _rows(cells: Any) -> list[list[int]]:
    import pyvista

    corners, offsets = map(pyvista.convert_array, (cells.GetConnectivityArray(), cells.GetOffsetsArray()))
    return [row.tolist() for row in np.split(corners, offsets[1:])[:-1]]
