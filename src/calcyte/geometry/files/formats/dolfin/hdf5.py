"""Legacy DOLFIN's HDF5File, in which SMART saves /mesh, and its markers as /mf3 and /mf2.

A mesh is a group with `coordinates` and `topology`. Markers are a group with `values` and a `topology` of their own.
"""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.files import numbers, text
from calcyte.geometry.files.contents import Block, Contents, from_rows, unsupported
from calcyte.geometry.files.formats.dolfin.xml import DIMENSIONS, UNSET
from calcyte.geometry.files.joining import on_nodes_of
from calcyte.parallel import warn


def parse(path: Path, mesh: Contents | None = None) -> Contents:
    """Read a mesh with its markers, or add the markers to a `mesh` from another file."""
    import h5py

    source = io.BytesIO(text.unzipped(path)) if path.suffix.lower() == ".gz" else path
    try:
        with h5py.File(source, "r") as file:
            names: list[str] = []
            file.visit(names.append)
            groups = {name: file[name] for name in names if f"{name}/topology" in names}
            markers = {name: group for name, group in groups.items() if "values" in group}
            meshes = {name: group for name, group in groups.items() if name not in markers and "coordinates" in group}
            if mesh is None:
                mesh = _mesh(meshes, path)
                markers = {name: group for name, group in markers.items() if len(meshes) == 1 or _fits(group, mesh)}
            elif not markers:
                raise GeometryError("It holds no markers. Give a file to which DOLFIN wrote a MeshFunction.")
            blocks = [block for name, group in markers.items() for block in _marked(name, group, mesh)]
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise GeometryError(f"It is cut short or damaged, or is not HDF5 ({error}). Copy or export it again.") from None
    return replace(mesh, blocks=mesh.blocks + blocks, usual_arrays=("mf3", "mf2", "mf1", "mf0"))


def _mesh(meshes: dict[str, Any], path: Path) -> Contents:
    if not meshes:
        raise GeometryError(f"It holds no mesh in DOLFIN's layout. {_advice(path)}")
    name = "mesh" if "mesh" in meshes else next(iter(meshes))
    if len(meshes) > 1:
        warn(MPI.COMM_SELF, f"{path.name} holds the meshes {', '.join(meshes)}. Only {name!r} is read.")
    topology = meshes[name]["topology"]
    kind = np.asarray(topology.attrs["celltype"]).astype(str).item()
    if kind not in DIMENSIONS:
        raise unsupported(f"cells of type {kind}")
    cells = numbers.whole(topology[()]).reshape(len(topology), DIMENSIONS[kind] + 1)
    return from_rows(meshes[name]["coordinates"][()], [Block(DIMENSIONS[kind], cells)])


def _advice(path: Path) -> str:
    for other in sorted(path.parent.iterdir()):
        if text.suffix(other) in (".xdmf", ".xmf") and f"{path.name}:".encode() in text.read_bytes(other):
            return f"Read {other.name}, which describes its arrays."
    return "If it came with an .xdmf file, read that. If it holds markers, read their mesh with tag_files=."


def _fits(markers: Any, mesh: Contents) -> bool:
    return "coordinates" in markers and np.array_equal(
        from_rows(markers["coordinates"][()], []).coordinates, mesh.coordinates
    )


def _marked(name: str, markers: Any, mesh: Contents) -> list[Block]:
    """A MeshFunction repeats the coordinates, and a MeshValueCollection does not."""
    values = markers["values"][()].ravel()
    nodes = numbers.whole(markers["topology"][()])
    if len(nodes) != len(values):
        raise ValueError(f"{name} has {len(values)} markers for {len(nodes)} elements")
    known = values != UNSET
    if not known.any():
        return []
    nodes = nodes.reshape(len(values), -1)
    block = Block(nodes.shape[1] - 1, nodes[known], arrays={name: values[known].astype(float)})
    if "coordinates" in markers:
        return on_nodes_of(mesh, from_rows(markers["coordinates"][()], [block]), name)
    return [block]
