"""Writing fields. The numbers are in NumPy files, and an XDMF file for each domain points into them.

    fields/cytosol.xdmf                what ParaView and PyVista open
    fields/index.json                  the domains, and the time and mesh of each frame
    fields/data/mesh0-1-points.npy     mesh 0 of domain 1, with mesh0-1-cells.npy
    fields/data/frame12-1.npy          frame 12 of domain 1: a row for each field, a column for each point

A frame enters the index only once it is whole, so a run that dies leaves a readable folder.
"""

import json
import re
import weakref
from collections.abc import Callable
from itertools import permutations, product
from pathlib import Path
from typing import Any

import numpy as np

from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.observer import Observer
from calcyte.output.storage import xdmf
from calcyte.output.storage.files import replace_text, save_distributed, writing
from calcyte.output.storage.frames import read_index
from calcyte.parallel import on_root


class FieldWriter:
    def __init__(self, folder: Path, observer: Observer) -> None:
        self._folder, self._comm = folder, observer.system.comm
        stems = _file_names([space.domain.name for space in observer.names])
        domains = [
            {"name": space.domain.name, "file": f"{stem}.xdmf", "dimension": space.dim, "fields": names}
            for (space, names), stem in zip(observer.names.items(), stems, strict=True)
        ]
        self.index: dict[str, Any] = {"domains": domains, "meshes": [], "frames": []}
        self._meshed: Callable[[], Observer | None] = lambda: None
        on_root(self._comm, self._make_folder)

    def write(self, t: float, observer: Observer) -> None:
        """Save the fields that the observer last looked at."""
        data = self._folder / "data"
        if observer is not self._meshed():
            self._meshed, mesh = weakref.ref(observer), len(self.index["meshes"])
            self.index["meshes"].append(
                [self._write_mesh(data, f"mesh{mesh}-{k}", s) for k, s in enumerate(observer.names)]
            )
        frame = len(self.index["frames"])
        for k, (space, fields) in enumerate(observer.fields.items()):
            save_distributed(self._comm, data / f"frame{frame}-{k}.npy", fields[:, : _owned(space)], axis=1)
        self.index["frames"].append({"t": t, "mesh": len(self.index["meshes"]) - 1})

    def read_back(self, frames: int, meshes: int) -> None:
        """Go on after so many of the frames and meshes that are in the folder."""
        saved = read_index(self._folder)
        self.index["frames"], self.index["meshes"] = saved["frames"][:frames], saved["meshes"][:meshes]

    def publish(self) -> None:
        """On rank 0: make the frames so far known to readers."""
        replace_text(self._folder / "index.json", json.dumps(self.index, ensure_ascii=False))
        for k, domain in enumerate(self.index["domains"]):
            replace_text(self._folder / domain["file"], xdmf.document(self.index, k))

    def _make_folder(self) -> None:
        with writing(self._folder):
            (self._folder / "data").mkdir(parents=True, exist_ok=True)

    def _write_mesh(self, data: Path, stem: str, space: Space) -> dict[str, int]:
        dofmap = space.functions.dofmap
        numbers = dofmap.index_map.local_to_global(np.arange(len(space), dtype=np.int32))
        cells = numbers[dofmap.list[:, _linear_pieces(space)]].reshape(-1, space.dim + 1)
        return {
            "points": save_distributed(self._comm, data / f"{stem}-points.npy", space.x[: _owned(space)]),
            "cells": save_distributed(self._comm, data / f"{stem}-cells.npy", cells),
        }


def _owned(space: Space) -> int:
    return int(space.functions.dofmap.index_map.size_local)


def _file_names(names: list[str]) -> list[str]:
    """Names that are safe in a path and differ even where case does not count."""
    stems: list[str] = []
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_]", "_", name)[:60]
        stems.append(f"{stem}-{len(stems)}" if stem.lower() in map(str.lower, stems) else stem)
    return stems


def _linear_pieces(space: Space) -> np.ndarray:
    """A cell of any degree as linear simplices between its nodes (Freudenthal's subdivision)."""
    dim, degree = space.dim, space.degree
    if degree == 1 or not dim:
        return np.arange(dim + 1)[None]
    lattice = np.rint(space.functions.ufl_element().basix_element.points * degree).astype(int)
    node = {tuple(np.cumsum(point)): k for k, point in enumerate(lattice)}
    pieces = []
    for corner, axes in product(product(range(degree), repeat=dim), permutations(range(dim))):
        path = np.cumsum([corner, *np.eye(dim, dtype=int)[list(axes)]], axis=0)
        if all(tuple(point) in node for point in path):
            pieces.append([node[tuple(point)] for point in path])
    return np.array(pieces)
