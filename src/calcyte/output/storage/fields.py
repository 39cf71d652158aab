"""Writing fields. The numbers are in HDF5 files, and an XDMF file for each domain points into them.

    fields/cytosol.xdmf          what ParaView, PyVista and meshio open
    fields/index.json            the domains, and the time and mesh of each frame
    fields/data/mesh0.h5         mesh 0: points-1 and cells-1 are those of domain 1
    fields/data/frame12.h5       frame 12: values-1-3 is field 3 of domain 1, at each of its points

A frame enters the index only once it is whole, and its file never changes. So a run that dies leaves a readable
folder, and one that goes on does not disturb a reader.
"""

import json
import re
import weakref
from collections.abc import Callable, Iterable
from itertools import permutations, product
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.observer import Observer
from calcyte.geometry.orientation import faces_inward, mirrored, right_handed
from calcyte.model.parts import Compartment, Membrane
from calcyte.output.storage import hdf5, numpy_fields, xdmf
from calcyte.output.storage.files import replace_text, sync_path, writing
from calcyte.output.storage.frames import read_index
from calcyte.parallel import on_root

FORMAT = 2

type Mesh = tuple[np.ndarray, np.ndarray]  # points and cells


class FieldWriter:
    def __init__(self, folder: Path, observer: Observer) -> None:
        self._folder, self._data, self._comm = folder, folder / "data", observer.system.comm
        stems = _file_names([space.domain.name for space in observer.names])
        domains = [
            {"name": space.domain.name, "file": f"{stem}.xdmf", "dimension": space.dim, "fields": names}
            for (space, names), stem in zip(observer.names.items(), stems, strict=True)
        ]
        self.index: dict[str, Any] = {"format": FORMAT, "domains": domains, "meshes": [], "frames": []}
        self._meshed: Callable[[], Observer | None] = lambda: None
        self._unsynced: list[Path] = []
        on_root(self._comm, self._make_folder)

    def write(self, t: float, observer: Observer) -> None:
        """Save the fields that the observer last looked at."""
        meshes, frames = self.index["meshes"], self.index["frames"]
        if observer is not self._meshed():
            self._meshed = weakref.ref(observer)
            meshes.append(self._save_mesh(self._comm, len(meshes), [linear_mesh(space) for space in observer.names]))
        self._save_frame(self._comm, len(frames), (rows[:, : _owned(space)] for space, rows in observer.fields.items()))
        frames.append({"t": float(t), "mesh": len(meshes) - 1})

    def read_back(self, frames: int, meshes: int) -> None:
        """Go on after so many of the frames and meshes that are in the folder. The ranks do not communicate."""
        saved = read_index(self._folder)
        self.index["frames"], self.index["meshes"] = saved["frames"][:frames], saved["meshes"][:meshes]
        if saved["format"] == 1:
            self._convert()

    def publish(self, durable: bool = False) -> None:
        """On rank 0: make the frames so far known to readers. If `durable`, they outlive a crash of the machine."""
        if durable:
            self._sync()
        replace_text(self._folder / "index.json", json.dumps(self.index, ensure_ascii=False), durable)
        for k, domain in enumerate(self.index["domains"]):
            path = self._folder / domain["file"]
            if self.index["frames"]:
                replace_text(path, xdmf.document(self.index, k))
            else:  # a series of no times crashes ParaView
                with writing(path):
                    path.unlink(missing_ok=True)

    def _make_folder(self) -> None:
        with writing(self._folder):
            self._data.mkdir(parents=True, exist_ok=True)

    def _save_mesh(self, comm: MPI.Intracomm, number: int, meshes: list[Mesh]) -> list[dict[str, int]]:
        names = ("points", "cells")
        parts = {f"{name}-{k}": rows for k, mesh in enumerate(meshes) for name, rows in zip(names, mesh, strict=True)}
        sizes = self._save(comm, f"mesh{number}.h5", parts)
        return [{name: sizes[f"{name}-{k}"] for name in names} for k in range(len(meshes))]

    def _save_frame(self, comm: MPI.Intracomm, number: int, fields: Iterable[np.ndarray]) -> None:
        parts = {f"values-{k}-{row}": values for k, rows in enumerate(fields) for row, values in enumerate(rows)}
        self._save(comm, f"frame{number}.h5", parts)

    def _save(self, comm: MPI.Intracomm, name: str, parts: dict[str, np.ndarray]) -> dict[str, int]:
        sizes = hdf5.save(comm, self._data / name, parts)
        if comm.rank == 0:
            self._unsynced.append(self._data / name)
        return sizes

    def _sync(self) -> None:
        with writing(self._data):
            for path in [*self._unsynced, self._data]:
                sync_path(path)
        self._unsynced.clear()

    def _convert(self) -> None:
        """Copy the frames of format 1, which each rank does for a share of them. The old files stay as they are."""
        domains, share = range(len(self.index["domains"])), slice(self._comm.rank, None, self._comm.size)
        for number in range(len(self.index["meshes"]))[share]:
            self._save_mesh(MPI.COMM_SELF, number, [numpy_fields.mesh(self._data, number, k) for k in domains])
        for number in range(len(self.index["frames"]))[share]:
            self._save_frame(MPI.COMM_SELF, number, (numpy_fields.frame(self._data, number, k) for k in domains))
        self._sync()


def _owned(space: Space) -> int:
    return int(space.dofmap.index_map.size_local)


def _file_names(names: list[str]) -> list[str]:
    """Names that are safe in a path and differ even where case does not count."""
    stems: list[str] = []
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_]", "_", name)[:60]
        stems.append(f"{stem}-{len(stems)}" if stem.lower() in map(str.lower, stems) else stem)
    return stems


def linear_mesh(space: Space) -> Mesh:
    """This rank's points and linear cells. Volumes are positive, and a membrane's normals point to its outside."""
    dofmap, pieces = space.dofmap, _linear_pieces(space)
    cells = dofmap.list[:, pieces].reshape(-1, space.dim + 1)
    has_sides = space.geometry._has_space and not space.geometry._is_cable
    if has_sides and isinstance(space.domain, Compartment):
        cells = right_handed(space.x[:, : space.dim], cells)
    elif has_sides and isinstance(space.domain, Membrane):
        corners = dofmap.list[:, : space.dim + 1]
        inward = faces_inward(space.geometry, space.entities, space.x, corners, space.domain.inside.name)
        cells = mirrored(cells, np.repeat(inward, len(pieces)))
    numbers = dofmap.index_map.local_to_global(np.arange(len(space), dtype=np.int32))
    return space.x[: _owned(space)], numbers[cells]


def _linear_pieces(space: Space) -> np.ndarray:
    """A cell of any degree as linear simplices between its nodes (Freudenthal's subdivision), turned as it is."""
    dim, degree = space.dim, space.degree
    if degree == 1 or not dim:
        return np.arange(dim + 1)[None]
    lattice = np.rint(space.element.points * degree).astype(int)
    node = {tuple(np.cumsum(point)): k for k, point in enumerate(lattice)}
    pieces = []
    for corner, axes in product(product(range(degree), repeat=dim), permutations(range(dim))):
        path = np.cumsum([corner, *np.eye(dim, dtype=int)[list(axes)]], axis=0)
        if all(tuple(point) in node for point in path):
            pieces.append([node[tuple(point)] for point in path])
    return right_handed(lattice, np.array(pieces))
