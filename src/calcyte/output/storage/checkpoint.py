"""A run's state on disk, from which it can go on with any number of ranks.

    checkpoint/state.json          all plain values, and the name of the folder that holds the arrays
    checkpoint/arrays-3f2a/        points-1.npy and values-1.npy for domain 1; and an adapted mesh's rows

The arrays are written first and state.json is replaced last, so a checkpoint is whole or not there.
Values are stored with their nodes' coordinates, by which other ranks find them again.
"""

import json
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.discretize.discretization import Discretization
from calcyte.discretize.elements.layout import Layout
from calcyte.errors import OutputError
from calcyte.geometry.partition.refinement import MeshArrays
from calcyte.model.parts import Species
from calcyte.output.storage.files import replace_text, save_distributed, writing
from calcyte.parallel import on_root, shared_errors

FORMAT = 1
STATE = "state.json"
_CHUNK = 1_000_000  # rows that a rank looks through at a time


def save(folder: Path, discrete: Discretization, values: Mapping[str, Any], vectors: Mapping[str, np.ndarray]) -> None:
    """`values` are the same on all ranks, and `vectors` are state vectors."""
    layout, comm = discrete.layout, discrete.layout.comm
    arrays = folder / comm.bcast(f"arrays-{secrets.token_hex(4)}")
    files = {}
    for k, species in enumerate(_by_domain(layout)):
        files[f"points-{k}"] = layout.nodes.x[layout.owned_nodes(species[0])]
        files[f"values-{k}"] = np.column_stack(
            [vector[layout.block(one)] for vector in vectors.values() for one in species]
        )
    if discrete.parts:
        files |= {f"mesh-{name}": rows for name, rows in vars(discrete.parts).items()}
    state = {
        "format": FORMAT,
        "arrays": arrays.name,
        "rows": {name: comm.allgather(len(rows)) for name, rows in files.items()},
        "ledgers": {name: comm.allreduce(vector[layout.owned :]).tolist() for name, vector in vectors.items()},
        "values": values,
    }
    try:
        with shared_errors(comm), writing(arrays):
            arrays.mkdir(parents=True, exist_ok=True)
        for name, rows in files.items():
            save_distributed(comm, arrays / f"{name}.npy", rows, durable=True)
        on_root(comm, lambda: replace_text(folder / STATE, json.dumps(state), durable=True))
    except OutputError:
        on_root(comm, lambda: shutil.rmtree(arrays, ignore_errors=True))  # a full disk needs the room
        raise
    for old in folder.glob("arrays-*") if comm.rank == 0 else ():
        if old != arrays:
            shutil.rmtree(old, ignore_errors=True)


class Checkpoint:
    """One that was saved. All ranks read it together."""

    def __init__(self, folder: Path, comm: MPI.Comm) -> None:
        self._folder, self._comm = folder, comm
        with self._reading():
            self._state = json.loads((folder / STATE).read_text(encoding="utf-8"))
            if (found := self._state["format"]) > FORMAT:
                raise OutputError(
                    f"{folder} has checkpoint format {found}, and this calcyte reads up to {FORMAT}. Upgrade it."
                )
            self.values: dict[str, Any] = self._state["values"]

    def parts(self) -> MeshArrays | None:
        """The adapted mesh, if there was one."""
        if "mesh-cells" not in self._state["rows"]:
            return None
        with self._reading():
            return MeshArrays(
                *(np.array(self._load(name)[self._own(name)]) for name in ("mesh-points", "mesh-cells", "mesh-labels"))
            )

    def vectors(self, layout: Layout) -> dict[str, np.ndarray]:
        with self._reading():
            share = float(self._comm.rank == 0)
            vectors = {
                name: np.append(np.zeros(layout.owned), share * np.array(ledger))
                for name, ledger in self._state["ledgers"].items()
            }
            for k, species in enumerate(_by_domain(layout)):
                rows = self._rows_at(f"points-{k}", layout.nodes.x[layout.owned_nodes(species[0])])
                columns = iter(self._load(f"values-{k}")[rows].T)
                for vector in vectors.values():
                    for one in species:
                        vector[layout.block(one)] = next(columns)
        return vectors

    def _rows_at(self, name: str, points: np.ndarray) -> Any:
        from scipy.spatial import KDTree

        saved = self._load(name)
        if np.array_equal(saved[self._own(name)], points):
            return self._own(name)
        if not len(points):
            return slice(0)
        slack = 1e-11 * max(np.abs(points).max(), 1e-9)
        low, high = points.min(axis=0) - slack, points.max(axis=0) + slack
        chunks = ((start, saved[start : start + _CHUNK]) for start in range(0, len(saved), _CHUNK))
        near = np.concatenate([start + np.flatnonzero(((x >= low) & (x <= high)).all(axis=1)) for start, x in chunks])
        distance, nearest = KDTree(saved[near]).query(points, k=2)
        if distance[:, 0].max() > slack or distance[:, 1].min() <= slack:
            raise OutputError(
                f"The mesh has nodes that {self._folder} lacks or has twice. Resume on as many ranks as before."
            )
        return near[nearest[:, 0]]

    def _own(self, name: str) -> slice:
        """The rows that this rank wrote, or an even share if the number of ranks has changed."""
        counts, rank, size = self._state["rows"][name], self._comm.rank, self._comm.size
        ends = np.cumsum([0, *counts]) if len(counts) == size else np.arange(size + 1) * sum(counts) // size
        return slice(ends[rank], ends[rank + 1])

    def _load(self, name: str) -> np.ndarray:
        return np.load(
            self._folder / Path(self._state["arrays"]).name / f"{name}.npy", mmap_mode="r", allow_pickle=False
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with shared_errors(self._comm):
            try:
                yield
            except (OSError, ValueError, LookupError, TypeError, EOFError, StopIteration) as error:
                raise OutputError(
                    f"The checkpoint in {self._folder} is damaged ({error!r}). Restore it, or start anew."
                ) from error


def _by_domain(layout: Layout) -> list[list[Species]]:
    return [
        [one for one in layout.species if one.domain is domain]
        for domain in dict.fromkeys(one.domain for one in layout.species)
    ]
