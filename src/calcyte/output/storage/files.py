"""Writing files so that a reader never finds half of one, and so that a failure is the same on all ranks."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from mpi4py import MPI

from calcyte.errors import OutputError
from calcyte.parallel import shared_errors


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, MPI.Exception) as error:
        why = error.strerror or error if isinstance(error, OSError) else str(error).rpartition(": ")[2]
        raise OutputError(
            f"Could not write {path}: {why}. Check that the disk has room and that the "
            "folder may be written to. What was written before is whole."
        ) from error


def replace_text(path: Path, text: str, durable: bool = False) -> None:
    """Write a file under another name, and then move it into place."""
    draft = path.with_name(f".{path.name}.draft")
    with writing(path):
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                if durable:
                    sync(file)
            os.replace(draft, path)
        except OSError:
            with suppress(OSError):
                draft.unlink()
            raise
        if durable:
            sync_path(path.parent)


def write_ranges(comm: MPI.Intracomm, path: Path, ranges: list[tuple[int, np.ndarray]], durable: bool = False) -> None:
    """Each rank writes its own arrays into one file, each from the given byte on, and sees no other rank's.

    It goes through MPI-IO, which takes the locks that a network file system needs: there, plain writes of two
    machines to one page overwrite each other.
    """
    with shared_errors(comm), writing(path):
        file = MPI.File.Open(comm, str(path), MPI.MODE_WRONLY | MPI.MODE_CREATE)  # it fails on all ranks or on none
        try:
            for start, values in ranges:
                file.Write_at(start, values.tobytes())
        finally:
            file.Close()
        if durable:
            sync_path(path)


def sync(file: IO[Any]) -> None:
    """See that it is on the disk, and so outlives a crash of the machine."""
    file.flush()
    os.fsync(file.fileno())


def sync_path(path: Path) -> None:
    """The same for a file that is closed, or for the names in a folder."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)
