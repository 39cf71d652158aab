"""HDF5 files that all ranks write together, once, and that never change afterwards.

The h5py that pip installs has no MPI. So rank 0 makes the file with room for each array, and the ranks fill the
room through MPI-IO. HDF5 is handed files that Python has opened, since it would lock them, and some parallel
file systems have no locks.
"""

import errno
import io
import os
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.errors import OutputError
from calcyte.output.storage.files import write_ranges, writing
from calcyte.parallel import on_root


def save(comm: MPI.Intracomm, path: Path, parts: Mapping[str, np.ndarray]) -> dict[str, int]:
    """Join the ranks' rows of each array, and return how many there are. The file gets its name once it is whole."""
    counts = np.array(comm.allgather([len(part) for part in parts.values()]))
    totals = dict(zip(parts, counts.sum(axis=0).tolist(), strict=True))
    draft = path.with_name(f".{path.name}.draft")
    shapes = {name: ((totals[name], *part.shape[1:]), part.dtype) for name, part in parts.items()}
    earlier = counts[: comm.rank].sum(axis=0).tolist()
    try:
        starts = comm.bcast(on_root(comm, partial(make_room, draft, shapes)))
        places = zip(starts, earlier, parts.values(), strict=True)
        write_ranges(comm, draft, [(start + rows * part[0].nbytes, part) for start, rows, part in places if len(part)])
        on_root(comm, partial(_rename, draft, path))
    except OutputError:
        with suppress(OSError):
            draft.unlink()  # a full disk needs the room
        raise
    return totals


def make_room(path: Path, shapes: Mapping[str, tuple[tuple[int, ...], np.dtype]]) -> list[int]:
    """Make a file of arrays that have no numbers yet, and return the byte at which each starts."""
    import h5py

    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with writing(path), _FailsLate(path, "w+") as stream, h5py.File(stream, "w") as file:
        return [file.create_dataset(name, *shape, dcpl=layout).id.get_offset() for name, shape in shapes.items()]


def load(path: Path, *names: str) -> list[np.ndarray]:
    import h5py

    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            return [file[name][()] for name in names]
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise OutputError(f"{path} is missing or damaged: {error}.") from error


class _FailsLate(io.FileIO):
    """A file that keeps a failure until it is closed. If HDF5 meets one, it may crash when the process ends."""

    _failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            if super().write(data) < len(data):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError as error:
            self._failure = self._failure or error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
        return size or 0

    def __exit__(self, *_: object) -> None:
        self.close()
        if self._failure:
            raise self._failure


def _rename(draft: Path, path: Path) -> None:
    with writing(path):
        os.replace(draft, path)
